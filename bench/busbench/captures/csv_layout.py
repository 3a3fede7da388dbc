"""Making sense of the header of a scope's or analyser's CSV. It is found by its text, not by its line."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

from busbench.captures.table import TIME_TITLES, TIME_UNITS, VOLT_UNITS, Title, plain_number

_NO_CHANNELS = {"index", "sample", "samples", "no", "nr", "row", "#", "trigger", "unnamed: 0"}
_UNIT_WORDS = {*TIME_UNITS, *VOLT_UNITS, "sequence", "a", "ma", "ampere", "amp", "w", "watt", "-"}
_OVER_RANGE = re.compile(r"([-+]?)(?:inf|infinity|∞|unendlich)", re.IGNORECASE)
_CLOCK = re.compile(r"(?:\S{6,11}[T ])?\d\d?:\d\d:\d\d\S{0,20}(?: [AP]M)?")


def sample_value(cell: str) -> float | None:
    """A cell's number; infinite where the scope marks it as over range."""
    if (number := plain_number(cell)) is not None:
        return float(number)
    return float(f"{over[1]}inf") if (over := _OVER_RANGE.fullmatch(cell)) else None


@dataclass
class Column:
    """A channel."""

    index: int
    name: str
    #: In lower case; empty where none is stated.
    unit: str


@dataclass
class Layout:
    """Where the numbers are, and what they mean."""

    #: How many lines stand before the data.
    skip: int
    #: The most cells that a row may have.
    width: int
    vendor: str = ""
    channels: list[Column] = field(default_factory=list)
    time_column: int | None = None
    time_unit: str = ""
    #: The time column holds clock times or dates.
    clock_times: bool = False
    #: From the header, in seconds. With `start`, the time column counts samples or is absent.
    interval: float | None = None
    start: float | None = None


def find_layout(rows: list[list[str]]) -> Layout | None:
    """`None` unless the rows hold a table of numbers."""
    shapes = [tuple(i for i, cell in enumerate(row) if _is_value(cell)) for row in rows]
    # Some scopes write their settings beside the first rows of data.
    beside = any(
        row[:1] == ["Record Length"] and {3, 4} <= set(s) for row, s in zip(rows, shapes, strict=True)
    )
    beside |= any(len(row) > 4 and not any(row[:3]) for row in rows[-5:])
    if beside:
        shapes = [tuple(index for index in shape if index >= 3) for shape in shapes]
    counts = Counter(shape for shape in reversed(shapes[-60:]) if shape)
    if not counts:
        return None
    columns, count = counts.most_common(1)[0]
    first = next(n for n, shape in enumerate(shapes) if set(columns) <= set(shape))
    if count < 2 or sum(columns[0] in shape for shape in shapes[first:]) < 0.5 * sum(map(bool, rows[first:])):
        return None
    header_at, titles = _titles(rows[:first], columns)
    # A channel with a lower sample rate has numbers in some rows only.
    sparse = {i for shape in shapes[first:] for i in shape if i < len(titles) and titles[i].key}
    sparse -= {i for row in rows[first:] for i in sparse if i < len(row) and row[i] and not _is_value(row[i])}
    width = len(titles) if header_at is not None else max(len(row) for row in rows[first:])
    # Without a header, the first row with a number is data, sound or not.
    skip = next(n for n, shape in enumerate(shapes) if shape) if header_at is None else header_at + 1
    layout = Layout(skip=skip, width=width)
    titles += [Title("", "")] * (max(columns) + 1 - len(titles))
    settings = {row[0].lower(): row[1:] for row in rows[: 20 if beside else first] if len(row) > 1}
    _place_time(layout, rows[:first], titles, sorted({*columns, *sparse}), settings)
    if layout.time_column is not None:
        layout.clock_times = ":" in "".join(rows[first][layout.time_column :][:1])
    _name_channels(layout, settings, beside)
    return layout if layout.channels else None


def _is_value(cell: str) -> bool:
    return sample_value(cell) is not None or _CLOCK.fullmatch(cell) is not None


def _titles(rows: list[list[str]], columns: tuple[int, ...]) -> tuple[int | None, list[Title]]:
    """The header's last line, and the titles with the units of a second header line."""
    filled = [(n, row) for n, row in enumerate(rows) if len(row) > columns[-1] and _is_header(row, columns)]
    # Decimal commas between commas give more cells than titles. No row is then understood, as is right.
    filled = filled or [
        (n, row) for n, row in enumerate(rows) if len(row) > 1 and _is_time(Title.parse(row[0]))
    ]
    if not filled:
        return None, []
    at, row = filled[-1]
    units = [cell.strip("()[] ").lower() for cell in row]
    columns = tuple(column for column in columns if column < len(row))
    bracketed = all(row[column].startswith(("(", "[")) for column in columns)
    if not (bracketed or all(units[column] in _UNIT_WORDS for column in columns)):
        return at, [Title.parse(cell) for cell in row]
    names = [Title.parse(cell) for cell in filled[-2][1]] if len(filled) > 1 else []
    names += [Title("", "")] * (len(row) - len(names))
    units += [""] * (len(names) - len(units))
    return at, [
        Title(name.text, name.key, "" if unit == "-" else unit)
        for name, unit in zip(names, units, strict=True)
    ]


def _place_time(
    layout: Layout,
    header: list[list[str]],
    titles: list[Title],
    columns: list[int],
    settings: dict[str, list[str]],
) -> None:
    by_key = {title.key: title for title in titles}
    text = " ".join(cell for row in header[-3:] for cell in row)
    stated = [re.search(rf"{key}\s*=\s*([-+\d.,eE]*\d)", text, re.IGNORECASE) for key in ("t0", "tInc")]
    timed = [c for c in columns if titles[c].key in TIME_TITLES and titles[c].key != "start"]
    timed = timed or [c for c in columns if _is_time(titles[c]) and titles[c].key != "start"]
    if "start" in by_key and "increment" in by_key:
        layout.vendor, layout.time_column = "rigol", columns[0]
        layout.start, layout.interval = (_finite(by_key[key].unit) for key in ("start", "increment"))
        layout.start = layout.start or 0.0
    elif stated[0] and stated[1]:
        layout.vendor = "rigol"
        layout.start, layout.interval = _finite(stated[0][1]) or 0.0, _finite(stated[1][1])
    elif timed or (len(columns) > 1 and not _is_channel(titles[columns[0]])):
        layout.time_column = (timed or columns)[0]
        title = titles[layout.time_column]
        layout.time_unit = title.unit or (title.key if title.key in TIME_UNITS else "")
        layout.interval = _finite(settings.get("sample interval", [""])[0].rpartition(":")[2])
        if title.key in _NO_CHANNELS:
            layout.start = 0.0
    layout.channels = [
        Column(column, titles[column].text, titles[column].unit)
        for column in columns
        if column != layout.time_column
        and titles[column].key not in _NO_CHANNELS
        and titles[column].unit not in TIME_UNITS
        and (titles[column].key or column > (layout.time_column or 0) or not any(t.key for t in titles))
    ]
    if "x-axis" in by_key:
        layout.vendor = "keysight"
    elif "model number" in settings and "second" in (layout.time_unit, *by_key):
        layout.vendor = "siglent"
    elif "record length" in settings:
        layout.vendor = "tektronix"


def _is_header(row: list[str], columns: tuple[int, ...]) -> bool:
    """As against a damaged row of data. Channels may be named by bare numbers."""
    cells = [row[column] for column in columns]
    return any(_is_time(Title.parse(cell)) and not cell[:1].isdigit() for cell in cells) or not any(
        map(_is_value, cells)
    )


def _is_time(title: Title) -> bool:
    return title.key in TIME_TITLES or title.unit in TIME_UNITS or title.key in TIME_UNITS


def _is_channel(title: Title) -> bool:
    return title.unit in VOLT_UNITS or re.fullmatch(r"(ch|channel|d|c) ?\d+v?|logic", title.key) is not None


def _name_channels(layout: Layout, settings: dict[str, list[str]], beside: bool) -> None:
    units = settings.get("vertical units", [])
    for number, channel in enumerate(layout.channels):
        if match := re.fullmatch(r"(CH\d)(m?V|m?A)", channel.name, re.IGNORECASE):
            channel.name, channel.unit = match[1], match[2].lower()
        if not channel.name:
            source = settings.get("source", [""])[0] if beside and number == 0 else ""
            channel.name = source or f"CH{number + 1}"
        if not channel.unit and number < len(units) and not _is_value(units[number]):
            channel.unit = units[number].rpartition(":")[2].lower()
        if not channel.unit and channel.name.lower() in VOLT_UNITS:
            channel.unit = channel.name.lower()


def _finite(cell: str) -> float | None:
    value = sample_value(cell)
    return value if value is not None and math.isfinite(value) else None
