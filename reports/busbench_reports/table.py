"""The record as a pandas DataFrame, and as CSV."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from busbench.files import write_atomically
from busbench.model.record import Record, Result
from busbench_reports.plain import printable
from busbench_reports.values import source_of, status_of

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("min", "max", "worst", "low", "high", "uncertainty", "margin")
COLUMNS = {
    **dict.fromkeys(("requirement", "party", "verdict"), "string"),
    "advisory": "bool",
    **dict.fromkeys(("clause", "text", "reason", "name", "outcome", "unit"), "string"),
    **dict.fromkeys(("count", "failed"), "Int64"),
    **dict.fromkeys(_NUMBERS, "float64"),
    **dict.fromkeys(("basis", "source", "expected", "observed", "waiver", "run"), "string"),
    **dict.fromkeys(("entered", "simulated", "complete"), "bool"),
}
#: Where a spreadsheet would start a formula. One that is set up for semicolons starts a cell after each.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@－＝＋＠])""")


def to_dataframe(record: Record) -> "pd.DataFrame":
    """A row for each measurement and comparison, and one for each result that has neither. SI base units."""
    import pandas as pd

    rows = [
        {
            **result.model_dump(mode="json", include={"requirement", "party", "verdict", "advisory"}),
            "clause": result.clause,
            "text": result.text,
            "reason": result.reason,
            "waiver": "; ".join(f"{w.name}: {w.reason}" for w in record.waivers_of(result)),
            "run": record.id,
            "simulated": record.simulated,
            "complete": record.complete,
            "entered": False,
            **item,
        }
        for result in record.results
        for item in list(_items(result)) or [{}]
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS), dtype=object).astype(COLUMNS)


def _items(result: Result) -> Iterator[dict[str, object]]:
    for m in result.measurements:
        values = m.model_dump(mode="json", include={"name", "unit", "count", "basis", "entered", *_NUMBERS})
        yield values | {"outcome": status_of(m), "failed": m.outside, "source": source_of(m)}
    for check in result.checks:
        yield check.model_dump(mode="json") | {"outcome": status_of(check)}


def write_csv(record: Record, path: Path) -> None:
    """Write the DataFrame as UTF-8 that Excel recognises. No text in it can run as a formula."""
    frame = to_dataframe(record)
    for name in (name for name, kind in COLUMNS.items() if kind == "string"):
        frame[name] = [_FORMULA.sub(r"\1'", printable(text)) for text in frame[name].fillna("")]
    write_atomically(Path(path), frame.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"))
