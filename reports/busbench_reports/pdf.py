"""The report as PDF/A-3, with the record attached."""

import base64
import json
import re
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from busbench.errors import BenchError
from busbench.files import write_atomically
from busbench.model.record import RECORD_FILE, Record
from busbench_reports.fonts import font_folder, in_font
from busbench_reports.lab import missing_fields

_DRAFT = "DRAFT"
#: A word this long might not fit its column. A SHA-256 has a column of its own, and stays searchable.
_LONG_WORD = re.compile(r"(?<!\S)(?![0-9a-f]{64}(?!\S))\S{22,}")
_PIECE = re.compile(r".{1,18}(?:[-_:.,/\\]|$)|.{1,12}")


def write_pdf(record: Record, path: Path) -> None:
    """Write the report, whole or not at all."""
    write_atomically(Path(path), render_pdf(record))


def render_pdf(record: Record) -> bytes:
    """The report. The same record gives the same bytes."""
    import typst

    from busbench_reports.document import compose

    # The template is fixed and reads the text from JSON, so no text is ever taken for markup.
    data = _fit_for_print(asdict(compose(record, paper=True))) | {"logo": bool(record.lab.logo)}
    data["keywords"] = [_DRAFT] if missing_fields(record) else []
    with TemporaryDirectory(prefix="busbench-") as name:
        folder = Path(name)
        (folder / "report.typ").write_bytes((files(__package__) / "assets" / "report.typ").read_bytes())
        (folder / "report.json").write_text(json.dumps(data), "utf-8")
        (folder / RECORD_FILE).write_bytes(record.to_json())
        try:
            (folder / "logo.png").write_bytes(base64.b64decode(record.lab.logo))
            return typst.compile(
                str(folder / "report.typ"),
                font_paths=[str(font_folder())],
                ignore_system_fonts=True,
                pdf_standards=["a-3b"],
                # Tags for some thousand layout cells would double the size, and tell a reader nothing.
                pdf_tags=False,
                timestamp=_timestamp(record),
            )
        except (typst.TypstError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise BenchError(f"Cannot build the PDF: {cause}. Try busbench report --format html.") from error


def is_draft(pdf: bytes) -> bool:
    """Whether a PDF is one of our drafts, in whatever language."""
    return f"<pdf:Keywords>{_DRAFT}</pdf:Keywords>".encode() in pdf


def _fit_for_print(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _fit_for_print(inner, name) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_fit_for_print(inner, key) for inner in value]
    if not isinstance(value, str) or not value or key in ("svg", "anchor", "link"):
        return value
    text = in_font(value, lines=True).replace(" %", "\N{NO-BREAK SPACE}%")
    if key in ("title", "subtitle", "number"):
        return text
    return _LONG_WORD.sub(lambda word: "\N{ZERO WIDTH SPACE}".join(_PIECE.findall(word[0])), text)


def _timestamp(record: Record) -> int:
    """The PDF is dated by its run, not by the clock."""
    try:
        when = datetime.fromisoformat(record.finished or record.started)
    except ValueError:
        return 0
    return max(0, int(when.replace(tzinfo=when.tzinfo or UTC).timestamp()))
