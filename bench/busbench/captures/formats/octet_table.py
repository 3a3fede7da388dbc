"""Tables of octets: the plain trace, analysers' exports of decoded characters, and logs kept in a sheet."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

from busbench.captures.logic import infer_period
from busbench.captures.logs import NO_TIMES, Log
from busbench.captures.octet_cells import character_parser, parse_damage, rate_of
from busbench.captures.reading import Format, read_head
from busbench.captures.stamps import Stamps
from busbench.captures.table import (
    TIME_TITLES,
    TIME_UNITS,
    Title,
    check_commas,
    find_delimiter,
    head_rows,
    head_text,
    parse_hex,
    table_rows,
)
from busbench.errors import InputError
from busbench.files import write_atomically
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Damage, Octets, Source
from busbench.units import MS, SECOND, hex_text

_TITLES = {
    "time": TIME_TITLES | {"datetime", "date time"},
    "date": {"date", "datum", "дата"},
    "source": {
        "source",
        "direction",
        "dir",
        "sender",
        "from",
        "quelle",
        "richtung",
        "источник",
        "направление",
    },
    "data": {"data", "hex", "bytes", "octets", "value", "daten", "данные"},
    "error": {"error", "errors", "fehler", "ошибка"},
    "parity": {"parity error"},
    "framing": {"framing error"},
    "segment": {"segment", "sheet", "scenario"},
    "kind": {"kind", "type"},
    "name": {"name"},
    "duration": {"duration"},
    "master": {"master"},
    "device": {"device", "slave"},
    # Such a table holds CAN frames, which another reader takes.
    "can": {"arbitration id", "identifier", "can id", "dlc"},
}
_ROLE_OF = {title: role for role, titles in _TITLES.items() for title in titles}
#: In a table that has them, rows of other kinds are remarks and not traffic.
_TRAFFIC = {"bytes", "data"}
#: What an analyser's log of characters has where there is no header.
_BARE = {"data": 0, "error": 1, "time": 2, "end": 3, "kind": 4}


@dataclass
class _Layout:
    format: str
    #: The column of each role.
    columns: dict[str, int]
    titles: list[Title] = field(default_factory=list)
    #: The header's line; 0 without one.
    line: int = 0

    @property
    def by_analyser(self) -> bool:
        return self.format in ("saleae-serial", "saleae-table", "analyser-log")

    def cells(self, row: list[str]) -> dict[str, str]:
        return {role: row[column] if column < len(row) else "" for role, column in self.columns.items()}

    def unit_ns(self, role: str, path: Path) -> float:
        unit = self.titles[self.columns[role]].unit if self.titles and role in self.columns else ""
        if unit and unit not in TIME_UNITS and ":" not in unit and unit != "utc":
            raise InputError(f"{path}: the time is in '{unit}'. Give it in s, ms, us or ns.")
        return TIME_UNITS.get(unit, SECOND)


def _find_layout(rows: list[list[str]]) -> _Layout | None:
    for line, row in enumerate(rows[:100], 1):
        if len(row) == 5 and row[4].lower() == "data" and ":" in row[2] and ":" in row[3]:
            return _Layout("analyser-log", _BARE)
        titles = [Title.parse(cell) for cell in row]
        columns: dict[str, int] = {}
        for column, title in enumerate(titles):
            if title.key in _ROLE_OF:
                columns.setdefault(_ROLE_OF[title.key], column)
        if "can" in columns:
            return None
        if name := _format_of(columns, titles, rows[line : line + 20]):
            if name == "saleae-table" and "name" in columns:
                columns["source"] = columns["name"]
            return _Layout(name, columns, titles, line)
    return None


def _format_of(columns: dict[str, int], titles: list[Title], rows: list[list[str]]) -> str | None:
    def holds_hex(role: str) -> bool:
        """As against the volts or levels of a channel that happens to have this name."""
        cells = [row[columns[role]] for row in rows if len(row) > columns[role] and row[columns[role]]]
        octets = sum(len(cell) > 1 and parse_hex(cell) is not None and "," not in cell[:3] for cell in cells)
        return titles[columns[role]].unit in ("", "hex") and 2 * octets > len(cells)

    roles = columns.keys()
    if "time" not in roles and 2 * len(roles) < len(titles):
        return None  # A sentence, or some other table, that has one or two of these words.
    if "data" not in roles:
        return "message-table" if {"master", "device"} <= roles and holds_hex("master") else None
    if {"time", "parity", "framing"} <= roles:
        return "saleae-serial"
    if {"time", "kind", "duration"} <= roles:
        return "saleae-table"
    if "source" in roles or (
        "time" in roles and titles[columns["data"]].key != "value" and holds_hex("data")
    ):
        return "plain-trace"
    return None


class _Reader:
    """Takes the rows of one table."""

    def __init__(self, path: Path, settings: Settings, layout: _Layout, head: list[dict[str, str]]) -> None:
        self.layout, self.log = layout, Log(path, settings)
        self.stamps = Stamps(path, layout.unit_ns("time", path))
        self.durations: list[float] = []
        self.remarks: Counter[str] = Counter()
        self.lone_digits = 0
        self._by_analyser = layout.by_analyser
        self.other_damage = ""
        self._last_cells: dict[str, str] = {}
        self._words = {c.get(role, "").lower() for c in head[:-1] for role in ("source", "segment")}
        self._spans = Stamps(path, layout.unit_ns("duration", path))
        self._has_kinds = layout.by_analyser or any(c.get("kind", "").lower() in _TRAFFIC for c in head)
        self._data_roles = ("master", "device") if layout.format == "message-table" else ("data",)
        self._octets: Callable[[str], bytes | None] = parse_hex
        if layout.by_analyser:
            values = [c["data"] for c in head if c.get("kind", "data").lower() == "data" and c["data"]]
            self._octets = character_parser(values, path)

    def take(self, line: int, row: list[str], text: str) -> None:
        cells, log = self.layout.cells(row), self.log
        self._last_cells = cells
        time_ns: int | None = 0
        if "time" in cells:
            time_ns = self.stamps.parse(f"{cells.get('date', '')} {cells['time']}".strip())
        kind = cells.get("kind", "").lower()
        if self._has_kinds and kind and kind not in _TRAFFIC and time_ns is not None and text[-1] == "\n":
            self.remarks[kind[:20] if len(self.remarks) < 10 else "other"] += 1
            return
        bursts = [(role, self._octets(cells[role])) for role in self._data_roles if cells[role]]
        if self._by_analyser and not bursts and re.search(r'"\s"', text):
            bursts = [("data", re.findall(r'"(\s)"', text)[0].encode())]  # A blank, as a character.
        damage = parse_damage(cells)
        if time_ns is None and not any(data for _, data in bursts):
            log.skipped.add(line, text)
        elif time_ns is None or any(data is None for _, data in bursts) or self._spills(row):
            if "time" in cells or any(data for _, data in bursts) or len(row) > 1:
                log.lose(line, text)
            else:
                log.skipped.add(line, text)
        elif bursts or damage:
            if cells.get("segment"):
                log.split(cells["segment"])
            self._add(line, time_ns, cells, [(role, data or b"") for role, data in bursts], damage)
        else:
            log.lose(line, text)

    def whole(self, row: list[str], text: str) -> bool:
        """Whether a last line without a line end can be trusted: a cut octet would read as another."""
        columns = self.layout.columns
        needed = (columns.get(role, 0) for role in ("time", "source", "segment", "kind", self._data_roles[0]))
        closed = text.rstrip(" ")[-1] in ',;\t|"'
        if text.count('"') % 2 or len(row) + closed <= max(needed):
            return False
        role, cell = next((r for r, c in columns.items() if c == len(row) - 1), ""), row[-1].lower()
        if closed:
            return True
        if role in self._data_roles and self._by_analyser:
            return re.fullmatch(r"0x\w\w", cell) is not None
        if role in self._data_roles:
            return re.search(r"(?:^|[^0-9a-f])(?:[0-9a-f]{2})+h?$", cell[-100:]) is not None
        # A name or a time at the end is whole if it is like those before it.
        if role == "time":
            return len(cell) >= len(self._last_cells.get(role, "?" * 99))
        return role not in ("source", "segment", "kind") or cell in self._words | {
            "master",
            "device",
            *_TRAFFIC,
        }

    def _spills(self, row: list[str]) -> bool:
        """More cells than titles: an unquoted comma has shifted or split the data."""
        width = len(self.layout.titles)
        return bool(width) and len(row) > width and self.layout.columns.get("error") != width - 1

    def _add(
        self, line: int, time_ns: int, cells: dict[str, str], bursts: list[tuple[str, bytes]], damage: Damage
    ) -> None:
        log = self.log
        if log.goes_back(time_ns) and "segment" not in cells:
            raise InputError(
                f"{log.path}, line {line}: the time goes back. "
                "Sort the rows by time, or name separate recordings in a column 'segment'."
            )
        for role, data in bursts or [("data", b"")]:
            self.lone_digits += len(cells.get(role, "")) == 1 and not self._by_analyser
            log.add(time_ns, cells.get("source", "") if role == "data" else role, data, damage)
        if damage is Damage.OTHER and cells["error"].lower() != "other":
            self.other_damage = cells["error"][:40]
        if self._by_analyser and len(self.durations) < 100:
            if "duration" in cells and (span_ns := self._spans.parse(cells["duration"])):
                self.durations.append(span_ns)
            elif "end" in cells and (end_ns := self.stamps.parse(cells["end"])):
                self.durations.append(end_ns - time_ns)


def _read(path: Path, settings: Settings) -> Capture:
    text = read_head(path, settings)
    delimiter, rows = find_delimiter(text), head_rows(text)
    layout = _find_layout(rows)
    if layout is None:
        raise InputError(f"{path} has no header in that encoding. Check the setting 'encoding'.")
    head = [layout.cells(row) for row in rows[layout.line :] if row]
    check_commas((cells.get("time", "") for cells in head), delimiter, path)
    reader = _Reader(path, settings, layout, head)
    header = rows[layout.line - 1] if layout.line else None
    for line, row, row_text in table_rows(path, delimiter, settings.encoding):
        if line <= layout.line or row == header:
            continue
        if not row_text.endswith("\n") and not reader.whole(row, row_text):
            reader.log.cut_off = True
            reader.log.skipped.add(line, row_text)
        else:
            reader.take(line, row, row_text)
    return _finish(reader, settings)


def _finish(reader: _Reader, settings: Settings) -> Capture:
    layout, log, rate = reader.layout, reader.log, 0.0
    if "time" not in layout.columns:
        clock = NO_TIMES
    elif layout.by_analyser:
        period_ns = infer_period([log.times_ns], reader.stamps.resolution_ns)
        clock = Clock("analyser time stamps", 2 * period_ns, assumed=True)
    else:
        clock = Clock("the log's time stamps", max(reader.stamps.resolution_ns, MS), assumed=True)
    if layout.by_analyser and reader.durations and (rate := rate_of(median(reader.durations), settings)):
        log.notes.append(f"The analyser decoded at {rate:.0f} bit/s; the log cannot show the true rate.")
    if reader.remarks:
        kinds = ", ".join(f"{count} {kind!r}" for kind, count in reader.remarks.items())
        log.notes.append(f"Rows that are no traffic were left out: {kinds}.")
    if reader.other_damage:
        log.notes.append(
            f"Any text in the error column marks a row as damaged, such as {reader.other_damage!r}."
        )
    if reader.lone_digits:
        log.notes.append(
            f"Cells of one digit read as one octet: {reader.lone_digits}. A spreadsheet may have "
            "dropped their zeros: format the column as text."
        )
    if layout.format == "saleae-table" and not settings.master_source:
        log.forget_lone_source()
    sees_damage = not {"error", "parity", "framing"}.isdisjoint(layout.columns)
    return replace(log.capture(clock, sees_damage=sees_damage, rate=rate), format=layout.format)


def write_plain_trace(octets: Octets, path: Path) -> None:
    """Save a log as a plain trace. The `error` column is there only if errors would have been seen."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    timed = octets.clock.uncertainty_ns != float("inf")
    kept = slice(0 if timed else 1, 4 if octets.sees_damage or octets.damage.any() else 3)
    writer.writerow(["time_s", "source", "data", "error"][kept])
    for row in octets.rows():
        seconds, fraction = divmod(abs(row.time_ns), SECOND)
        time = f"{'-' if row.time_ns < 0 else ''}{seconds}.{fraction:09d}"
        source = "" if row.source is Source.UNKNOWN else row.source.name.lower()
        writer.writerow([time, source, hex_text(row.data), row.damage.text()][kept])
    write_atomically(path, text.getvalue().encode())


def _matches(head: bytes, path: Path) -> bool:
    return _find_layout(head_rows(head_text(head))) is not None


FORMATS = [Format("plain-trace", _matches, _read, order=60)]
