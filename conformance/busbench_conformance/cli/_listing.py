"""Decoded items as text, CSV or JSON lines."""

import csv
import io
import json
from collections.abc import Iterable
from itertools import islice
from typing import TextIO

from busbench.decoding import Item
from busbench.units import SECOND

_BATCH = 500
_EXACT_NS = 10**15
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_items(items: Iterable[Item], form: str, out: TextIO, header: bool = True) -> int:
    """Write a line for each item, and return their number."""
    count, remaining = 0, iter(items)
    if form == "csv" and header:
        out.write("time_s,kind,text,error\n")
    while batch := list(islice(remaining, _BATCH)):
        out.write({"text": _text, "csv": _csv, "jsonl": _jsonl}[form](batch))
        count += len(batch)
    out.flush()
    return count


def _seconds(time_ns: int) -> str:
    """Exact. A float is quicker, but loses the last digits of a time since 1970."""
    if -_EXACT_NS < time_ns < _EXACT_NS:
        return f"{time_ns / SECOND:.9f}"
    digits = str(abs(time_ns)).zfill(10)
    return f"{'-' if time_ns < 0 else ''}{digits[:-9]}.{digits[-9:]}"


def _text(items: list[Item]) -> str:
    lines = [f"{_seconds(i.time_ns):>14}  {i.text}{f'  [{i.error}]' if i.error else ''}" for i in items]
    return "\n".join(lines if "".join(lines).isprintable() else map(_printable, lines)) + "\n"


def _csv(items: list[Item]) -> str:
    rows = ([_seconds(i.time_ns), i.kind, _cell(i.text), _cell(i.error or "")] for i in items)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _jsonl(items: list[Item]) -> str:
    lines = ({"time_s": i.time_ns / SECOND, "kind": i.kind, **i.fields, "error": i.error} for i in items)
    return "\n".join(map(json.dumps, lines)) + "\n"


def _printable(text: str) -> str:
    """A DUT's text must not reach the terminal as control codes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cell(text: str) -> str:
    """Nor a spreadsheet as a formula."""
    return _printable("'" + text if text.startswith(_FORMULA) else text)
