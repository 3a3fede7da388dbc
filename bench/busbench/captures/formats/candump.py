"""can-utils' `candump`: its log files, and its screen output with any kind of time stamp or none."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from busbench.captures.can_log import Bus, CanLog, identifier, nanoseconds
from busbench.captures.reading import Format
from busbench.captures.table import head_text
from busbench.settings import Settings
from busbench.text import text_lines
from busbench.traces import Capture
from busbench.traces.can import Mark
from busbench.units import SECOND

_LINE = re.compile(
    r"\s*(?:\((?P<time>[-\d.,: ]{1,40})\)\s+)?(?P<bus>[^\s#()]{1,32})\s+(?:[RT]X [-B] [-E]\s+)?"
    r"(?P<id>[\dA-F]{3}|[\dA-F]{8})"
    r"(?:\#(?P<fd>\#[\dA-F])?(?:R(?P<asked>[0-8]?)|(?P<data>(?:[\dA-F]{2}){0,64}))(?:_[9A-F])?(?P<way>\s+[RT])?\s*$"
    r"|\s+\[(?P<length>\d\d?)\](?P<octets>(?:\s+[\dA-F]{2}\b){0,64})\s*(?P<rest>$|remote|ERRORFRAME|'))",
    re.IGNORECASE | re.ASCII,
)
#: Comments, and the explanations that `candump -e` puts under an error frame.
_REMARK = re.compile(r"\s*$|\s*(#|//|;)|\t[a-z]")
_ERROR_FLAG = 0x20000000
_EXTENDED, _REMOTE, _FD, _ERROR = map(int, (Mark.EXTENDED, Mark.REMOTE, Mark.FD, Mark.ERROR))
_LOOK_BACK = 1000


def _time(text: str | None) -> int:
    if text is None or "-" not in text:
        return nanoseconds(text.strip()) if text else 0
    whole, _, part = text.partition(".")
    seconds = int(datetime.fromisoformat(whole).replace(tzinfo=UTC).timestamp())
    return nanoseconds(f"{seconds}.{part}")


def _add(log: CanLog, found: re.Match[str]) -> Bus:
    time, name, number, fd, asked, packed, _, stated, octets, rest = found.groups()
    data, length = bytes.fromhex(packed or octets or ""), None
    marks = _EXTENDED * (len(number) == 8) | _FD * bool(fd or (stated and len(stated) == 2))
    if asked is not None or (rest or "").lower() == "remote":
        marks, length = marks | _REMOTE, int(asked or stated or 0)
    elif (stated and int(stated) != len(data)) or (len(data) > 8 and not marks & _FD):
        raise ValueError(stated)
    if len(number) == 8 and int(number, 16) >> 29 == 1:
        value, marks = int(number, 16) - _ERROR_FLAG, _ERROR
    else:
        value = identifier(number, len(number) == 8)
    time_ns, bus = _time(time), log.bus(name)
    bus.add(time_ns, value, data, marks, length)
    return bus


def _is_whole(found: re.Match[str], bus: Bus) -> bool:
    """Whether a last line without its line end is known to have all its octets."""
    if found["length"] or found["way"] or bus.lengths[-1] == 8:
        return True
    earlier = range(max(0, len(bus.ids) - _LOOK_BACK), len(bus.ids) - 1)
    last = (bus.ids[-1], bus.lengths[-1], bus.data[-8:])
    return bool(bus.lengths[-1]) and any(
        (bus.ids[n], bus.lengths[n], bus.data[8 * n : 8 * n + 8]) == last for n in earlier
    )


def _add_up_deltas(log: CanLog) -> None:
    """`candump -t d` prints the time since the previous frame, and looks like `-t z`."""
    for bus in log.buses.values():
        times = np.frombuffer(bus.times, np.int64)
        if (
            len(times) > 2
            and times[0] == 0
            and times.max() < 1000 * SECOND
            and np.mean(np.diff(times[:10_000]) < 0) > 0.2
        ):
            # With several buses the deltas interleave, and cannot be added up bus by bus.
            times[:] = np.cumsum(times) if len(log.buses) == 1 else 0
            log.notes.append("The stamps were read as times since the previous frame.")


def _read(path: Path, settings: Settings) -> Capture:
    log, timed = CanLog(path), None
    for number, line in enumerate(text_lines(path, settings.encoding), 1):
        found = _LINE.match(line)
        if found is None and _REMARK.match(line):
            continue
        try:
            if found is None or timed is (found["time"] is None):
                raise ValueError(line)
            bus, timed = _add(log, found), found["time"] is not None
        except (ValueError, OverflowError):
            log.not_understood(number, line)
            continue
        if line[-1] != "\n" and not _is_whole(found, bus):
            bus.marks[-1] |= Mark.CUT
            log.cut_off = True
            log.notes.append(
                "The last line has no line end, so its frame may lack octets and is not judged. "
                "If it is whole, end the line with Enter."
            )
    _add_up_deltas(log)
    return log.capture(
        "the logging host" if timed else "none: the log has no times", 0 if timed else float("inf")
    )


def _matches(head: bytes, path: Path) -> bool:
    return any(_LINE.match(line[:600]) for line in head_text(head).split("\n")[:30])


FORMATS = [Format("candump", _matches, _read, order=20)]
