"""Tables as people and spreadsheets save them: any delimiter, decimal commas, units in titles, hex."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from busbench.errors import InputError
from busbench.text import decode_text, is_text, text_lines

MAX_COLUMNS = 256

#: Nanoseconds in each unit of time.
TIME_UNITS = {
    spelling: ns
    for ns, spellings in {
        1e9: "s sec secs second seconds sek sekunden с сек",
        1e6: "ms msec millis milliseconds мс",
        1e3: "us µs μs usec micros microseconds мкс",
        1.0: "ns nanoseconds нс",
        1e-3: "ps",
        60e9: "min",
    }.items()
    for spelling in spellings.split()
}
VOLT_UNITS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "в": 1.0, "mv": 1e-3, "мв": 1e-3, "kv": 1e3}
VOLT_UNITS |= dict.fromkeys(("uv", "µv", "μv", "мкв"), 1e-6)
TIME_TITLES = {"t", "time", "times", "timestamp", "time stamp", "start", "start time", "x-axis"}
TIME_TITLES |= {"zeit", "temps", "tiempo", "tempo", "время"}

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,15})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_TITLE = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_HEX_PREFIX = re.compile(r"0x|\\x|16#|\$")
_BLANKS = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None, "−": "-"})


class Skipped:
    """Rows that were not understood: they are counted and shown, never dropped in silence."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[str] = []

    def add(self, line: int, text: str) -> None:
        """Count a row, by its line in the file."""
        self.count += 1
        if len(self._first) < 3:
            self._first.append(f"line {line} {text.strip()[:60]!r}")

    def __str__(self) -> str:
        rows = "1 row was" if self.count == 1 else f"{self.count} rows were"
        return f"{rows} not understood: {', '.join(self._first)}{', ...' if self.count > 3 else '.'}"

    def notes(self) -> tuple[str, ...]:
        """For `Capture.notes`."""
        return (str(self),) if self.count else ()


@dataclass(frozen=True)
class Title:
    """A column's title, such as `Time [ms]` or `t_ms`."""

    text: str
    #: Without the unit, in lower case, with blanks for underscores.
    key: str
    unit: str = ""

    @classmethod
    def parse(cls, cell: str) -> "Title":
        """Split the unit off. `text` keeps the rest as it was written."""
        text, unit = cell.strip()[:80].lstrip("#").strip(), ""
        if (match := _TITLE.fullmatch(text)) or (
            (match := re.fullmatch(r"(.+?)(?: in |[_/, ]+)(\w+)", text))
            and (match[2].lower() in TIME_UNITS or match[2].lower() in VOLT_UNITS)
        ):
            text, unit = match[1], match[2].lower()
        return cls(text, " ".join(text.lower().replace("_", " ").split()), unit)


@lru_cache(maxsize=1)
def head_text(head: bytes) -> str:
    """The start of a file as text; empty for a binary file. Cached, since every text reader asks."""
    return decode_text(head) if is_text(head) else ""


def find_delimiter(text: str) -> str:
    """The delimiter of a table that starts so; a blank stands for any run of blanks."""
    if stated := re.match(r'"?sep=(.)', text):
        return stated[1]
    lines = [re.sub(r'"[^"]*"', '""', line).strip() for line in text.split("\n")]
    lines = [line for line in lines if line.strip(",;|\t ") and not re.match(r"#|; |//", line)][-50:]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    # The comma comes last, since it may be the decimal mark.
    most = max(counts.values())
    return (
        next(mark for mark, count in counts.items() if count >= 0.6 * most) if most > len(lines) / 4 else " "
    )


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, trimmed, without the empty ones at its end."""
    if not line.isascii():
        line = line.translate(_BLANKS)
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True), [])
        except (csv.Error, ValueError):
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter, MAX_COLUMNS)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def head_rows(text: str) -> list[list[str]]:
    """The cells of each line at the start of a table."""
    delimiter = find_delimiter(text)
    return [split_cells(line, delimiter) for line in text.split("\n", 400)[:400]]


def table_rows(
    path: Path, delimiter: str, encoding: str | None = None
) -> Iterator[tuple[int, list[str], str]]:
    """Each row that holds anything: its line number, its cells and its text."""
    for number, line in _quoted_lines(text_lines(path, encoding), delimiter):
        if cells := split_cells(line, delimiter):
            yield number, cells, line


def _quoted_lines(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell. A stray quote must not swallow the file, so at most a few."""
    opens = re.compile(rf'(?:^|{re.escape(delimiter)}) ?"(?:[^"]|"")*+\Z')
    held: list[tuple[int, str]] = []
    for numbered in enumerate(lines, 1):
        odd = numbered[1].count('"') % 2
        if held and odd:
            yield held[0][0], "".join(line for _, line in [*held, numbered])
            held = []
        elif held or (odd and opens.search(numbered[1][-4096:])):
            held.append(numbered)
            if len(held) > 3:
                yield from held
                held = []
        else:
            yield numbered
    yield from held


def plain_number(cell: str) -> str | None:
    """A number with a decimal point and no grouping, from any spelling; `None` for other text."""
    if len(cell) > 40:
        return None
    if _NUMBER.fullmatch(cell):
        return cell
    if (grouped := _GROUPED.fullmatch(cell)) and not re.fullmatch(r"[-+]?\d+,\d+", cell):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return cell if _NUMBER.fullmatch(cell) else None


def check_commas(cells: Iterable[str], delimiter: str, path: Path) -> None:
    """Refuse a column in which `1,234` may be a little over one or over a thousand."""
    cells = list(cells)
    commas = [cell for cell in cells if "," in cell and "." not in cell and plain_number(cell)]
    if delimiter != ";" and commas and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        raise InputError(
            f"{path}: in '{commas[0]}' the comma may be a decimal mark or may group thousands. "
            "Save the numbers with a decimal point and without grouping."
        )


def parse_hex(cell: str) -> bytes | None:
    """Octets from `A2 00`, `a200`, `0xA2, 0x00`, `A2:00`, `A2h 00h` and the like; `None` for other text."""
    try:
        return bytes.fromhex(cell)
    except ValueError:
        pass
    # A spreadsheet keeps leading zeros as ="02" or '02, and makes 1.0E+03 of 10E2.
    text = cell.lower().strip("=\"'[]{}() ")
    if re.fullmatch(r"-.*|[\d.,]+e[-+]\d+", text):
        return None
    words = [word.removesuffix("h") for word in re.split(r"[\s,:;_-]+", _HEX_PREFIX.sub(" ", text)) if word]
    try:
        return b"".join(bytes.fromhex(word.zfill(2)) for word in words if word) or None
    except ValueError:
        return None
