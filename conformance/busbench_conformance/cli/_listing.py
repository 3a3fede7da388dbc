"""Decoded items as text, CSV or JSON lines."""

import csv
import json
from collections.abc import Iterable
from typing import TextIO

from busbench.decoding import Item
from busbench.units import SECOND

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_items(items: Iterable[Item], form: str, out: TextIO, header: bool = True) -> int:
    """Write a line for each item, and return their number."""
    count = 0
    table = csv.writer(out, lineterminator="\n")
    if form == "csv" and header:
        table.writerow(["time_s", "kind", "text", "error"])
    for item in items:
        count += 1
        time_s = item.time_ns / SECOND
        if form == "jsonl":
            out.write(
                json.dumps({"time_s": time_s, "kind": item.kind, **item.fields, "error": item.error}) + "\n"
            )
        elif form == "csv":
            table.writerow([f"{time_s:.9f}", item.kind, _cell(item.text), _cell(item.error or "")])
        else:
            out.write(
                _printable(f"{time_s:14.9f}  {item.text}{f'  [{item.error}]' if item.error else ''}") + "\n"
            )
    out.flush()
    return count


def _printable(text: str) -> str:
    """A DUT's text must not reach the terminal as control codes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cell(text: str) -> str:
    """Nor a spreadsheet as a formula."""
    return _printable("'" + text if text.startswith(_FORMULA) else text)
