"""Vector's ASCII logs (`.asc`), from CANoe, CANalyzer, python-can and `log2asc`."""

import re
from pathlib import Path

from busbench.captures.can_log import CanLog, identifier, nanoseconds
from busbench.captures.reading import Format
from busbench.captures.table import head_text
from busbench.settings import Settings
from busbench.text import text_lines
from busbench.traces import Capture
from busbench.traces.can import BUS_OFF, CONTROLLER, Mark

_BASE = re.compile(r"\s*base\s+(hex|dec)\b(?:\s+timestamps\s+(absolute|relative))?", re.IGNORECASE)
_HEADING = re.compile(r"\s*($|//|date\s|(no )?internal events|(begin|end) triggerblock)", re.IGNORECASE)
_STAMP = re.compile(r"\d{1,12}[.,]\d+", re.ASCII)
#: With a database, the number of a named frame stands at the end of its line.
_NAMED = re.compile(r"\bID = (\d{1,10}x?)")
_STATUS = re.compile(r"CAN (\d+) Status:(.*)", re.IGNORECASE)
_EDL, _RTR = 0x1000, 0x10


class _Reader:
    def __init__(self, path: Path) -> None:
        self.log = CanLog(path)
        self.base, self.relative, self.time_ns = 16, False, 0

    def event(self, words: list[str], line: str) -> None:
        """One stamped line. Raises `ValueError` or `IndexError` where it is damaged."""
        self.time_ns = nanoseconds(words[0]) + self.time_ns * self.relative
        kinds = [word.lower() for word in words[1:5]]
        if kinds[0] == "canfd":
            self._fd(words[2], words[4:])
        elif kinds[0].isdecimal() and kinds[1] == "errorframe":
            self.log.bus(f"CAN {words[1]}").report(self.time_ns)
        elif kinds[0].isdecimal() and kinds[1] not in ("statistic:", "j1939tp", "overloadframe"):
            if kinds[2] not in ("rx", "tx", "txrq"):
                raise ValueError(line)
            # A transmit request is followed by the frame itself.
            if kinds[2] != "txrq":
                self._classic(words[1], words[2], words[4:], line)
        elif status := _STATUS.search(line):
            state = status[2].lower().replace(" ", "")
            if "active" not in state:
                classes = BUS_OFF if "busoff" in state else CONTROLLER
                self.log.bus(f"CAN {status[1]}").report(self.time_ns, classes, overflow="overrun" in state)
        elif kinds[0] != "start" and kinds[1:2] != ["statistic:"]:
            self.log.skipped["an event that is no CAN frame"] += 1

    def _identifier(self, text: str, base: int) -> tuple[int, int]:
        extended = text[-1] in "xX"
        return identifier(text[:-1] if extended else text, extended, base), int(Mark.EXTENDED) * extended

    def _octets(self, words: list[str], count: int) -> bytes:
        data = bytes.fromhex(" ".join(words[:count])) if self.base == 16 else bytes(map(int, words[:count]))
        if len(data) != count:
            raise ValueError(count)
        return data

    def _classic(self, channel: str, name: str, words: list[str], line: str) -> None:
        named = _NAMED.search(line)
        value, marks = self._identifier(named[1], 10) if named else self._identifier(name, self.base)
        if words[0].lower() == "r":
            length = min(8, int(words[1], 16)) if len(words) > 1 and len(words[1]) == 1 else 0
            self.log.bus(f"CAN {channel}").add(self.time_ns, value, b"", marks | Mark.REMOTE, length)
        elif words[0].lower() == "d":
            data = self._octets(words[2:], min(8, int(words[1], self.base)))
            self.log.bus(f"CAN {channel}").add(self.time_ns, value, data, marks)
        else:
            raise ValueError(line)

    def _fd(self, channel: str, words: list[str]) -> None:
        """A channel in FD mode writes classic frames so too; only its flags tell them apart."""
        bus = self.log.bus(f"CAN {int(channel)}")
        if words[0].lower() == "errorframe":
            bus.report(self.time_ns)
            return
        value, marks = self._identifier(words[0], self.base)
        _, _, code, count, *rest = words[1:] if words[1] in ("0", "1") else words[2:]
        if not 0 <= int(count) <= 64:
            raise ValueError(count)
        data, flags = self._octets(rest, int(count)), int(rest[int(count) + 2], 16)
        if flags & _RTR:
            bus.add(self.time_ns, value, b"", marks | Mark.REMOTE, min(8, abs(int(code, 16))))
        else:
            bus.add(self.time_ns, value, data, marks | Mark.FD * bool(flags & _EDL or len(data) > 8))


def _read(path: Path, settings: Settings) -> Capture:
    reader, in_block = _Reader(path), False
    log = reader.log
    for number, line in enumerate(text_lines(path, settings.encoding), 1):
        words = line.split()
        if words and _STAMP.fullmatch(words[0]):
            try:
                # A number or a flag that is cut short reads as another one.
                if line[-1] != "\n" and (reader.base == 10 or "CANFD" in line or "ID =" in line):
                    raise ValueError(line)
                reader.event(words, line)
            except (ValueError, IndexError, OverflowError):
                log.not_understood(number, line)
        elif base := _BASE.match(line):
            reader.base = 16 if base[1].lower() == "hex" else 10
            reader.relative = (base[2] or "").lower() == "relative"
        elif not (heading := _HEADING.match(line)):
            log.not_understood(number, line)
        elif heading[3]:
            # Nothing is logged between two trigger blocks.
            in_block = heading[3].lower() == "begin"
            log.lose()
    log.cut_off |= in_block
    return log.capture("the logger")


def _matches(head: bytes, path: Path) -> bool:
    return any(_BASE.match(line) for line in head_text(head).split("\n")[:20])


FORMATS = [Format("vector-asc", _matches, _read, order=20)]
