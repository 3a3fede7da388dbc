"""PEAK's traces (`.trc`), versions 1.0 to 2.1, from PCAN-View and PCAN-Explorer."""

import re
from pathlib import Path

from busbench.captures.can_log import Bus, CanLog, identifier, nanoseconds
from busbench.captures.reading import Format
from busbench.captures.table import head_text
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.text import text_lines
from busbench.traces import Capture
from busbench.traces.can import BUS_OFF, CONTROLLER, FD_LENGTHS, Mark
from busbench.units import MS

#: Number, offset, type, bus, identifier, direction, reserved, length code or length, data.
_COLUMNS = {
    "1.0": "NOILD",
    "1.1": "NOTILD",
    "1.2": "NOBTILD",
    "1.3": "NOBTIRLD",
    "2.0": "NOTIdlD",
    "2.1": "NOTBIdRLD",
}
_OLDEST = re.compile(r"\s*\d+\)\s+\d+\s+[\dA-F]{4,8}\s+\d\b")
_FD_TYPES = ("FD", "FB", "FE", "BI")
#: The bits of a PCAN status.
_OVERRUN, _BUS_OFF = 0x42, 0x10


def _status(bus: Bus, time_ns: int, words: list[str]) -> None:
    octets = [word for word in words if re.fullmatch(r"[\dA-Fa-f]{2}", word)]
    if status := int(octets[-1], 16):
        bus.report(time_ns, BUS_OFF if status & _BUS_OFF else CONTROLLER, overflow=bool(status & _OVERRUN))


def _add(log: CanLog, columns: str, words: list[str]) -> None:
    cells, rest = dict(zip(columns[:-1], words, strict=False)), words[len(columns) - 1 :]
    time_ns, kind = nanoseconds(cells["O"], 6), cells["T"] if "T" in columns else "DT"
    if kind in ("EV", "EC"):
        log.skipped["an event or a change of the error counters"] += 1
        return
    bus = log.bus(f"CAN {int(cells['B']) if 'B' in columns else 1}")
    if kind in ("ER", "Error") or "ERROR" in rest:
        bus.report(time_ns)
    elif kind in ("ST", "Warng") or cells["I"] == "FFFFFFFF":
        _status(bus, time_ns, words[3:])
    elif kind in ("DT", "RR", "Rx", "Tx", *_FD_TYPES):
        extended, fd = len(cells["I"]) > 4, kind in _FD_TYPES
        value, marks = identifier(cells["I"], extended), int(Mark.EXTENDED) * extended | int(Mark.FD) * fd
        length = abs(int(cells["l"])) if "l" in columns else FD_LENGTHS[abs(int(cells["L"]))]
        length = length if fd else min(length, 8)
        if kind == "RR" or rest[:1] == ["RTR"]:
            bus.add(time_ns, value, b"", marks | Mark.REMOTE, min(length, 8))
        elif len(data := bytes.fromhex(" ".join(rest[:length]))) == length <= 64:
            bus.add(time_ns, value, data, marks)
        else:
            raise ValueError(length)
    else:
        raise ValueError(kind)


def _read(path: Path, settings: Settings) -> Capture:
    log, columns = CanLog(path), _COLUMNS["1.0"]
    for number, line in enumerate(text_lines(path, settings.encoding), 1):
        key, _, value = line.strip().partition("=")
        if key == ";$FILEVERSION":
            if value not in _COLUMNS:
                raise InputError(f"{path} is a PEAK trace of version {value[:10]!r}. Convert it to 2.1.")
            columns = _COLUMNS[value]
        elif key == ";$COLUMNS":
            columns = value.replace(",", "")
        elif key and key[0] != ";":
            try:
                _add(log, columns, line.split())
            except (ValueError, LookupError):
                log.not_understood(number, line)
    return log.capture("the PCAN adapter", MS if columns == _COLUMNS["1.0"] else MS / 10)


def _matches(head: bytes, path: Path) -> bool:
    text = head_text(head).lstrip()
    return text.startswith(";") and (
        ";$FILEVERSION=" in text or any(map(_OLDEST.match, text.split("\n")[:60]))
    )


FORMATS = [Format("peak-trc", _matches, _read, order=20)]
