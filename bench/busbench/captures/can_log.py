"""What the readers of CAN logs share: columns that grow, and the checks on a finished log."""

from array import array
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from busbench.captures.table import Skipped
from busbench.errors import InputError
from busbench.traces import Capture, Clock, Times
from busbench.traces.can import CONTROLLER, CanFrames, Mark
from busbench.units import MS

MAX_FRAMES = 200_000_000
MAX_BUSES = 64
#: No log says which clock stamped it. A USB adapter's frames reach the host up to about this much late.
HOST_DOUBT_NS = 2 * MS
#: The scheduler tick of Windows, which some programs use as their clock.
_TICK_NS = 15_625_000
#: In the second octet of a controller's report.
OVERFLOW = 0x03
_BLOCK = 1 << 20


class Bus:
    """The frames of one bus, while they are read."""

    def __init__(self) -> None:
        # These grow in place, so a long log is never in memory twice.
        self.times, self.ids, self.marks = array("q"), array("I"), array("H")
        self.lengths, self.data = bytearray(), bytearray()
        self.lossy = False
        self._gap = 0

    def add(
        self, time_ns: int, identifier: int, data: bytes, marks: int = 0, length: int | None = None
    ) -> None:
        """One frame."""
        self.times.append(time_ns)
        self.ids.append(identifier)
        self.marks.append(marks | self._gap)
        self.lengths.append(len(data) if length is None else length)
        self.data += data[:8].ljust(8, b"\0")
        self._gap = 0

    def extend(
        self,
        times_ns: Times,
        ids: NDArray[Any],
        marks: NDArray[Any],
        lengths: NDArray[Any],
        data: NDArray[Any],
    ) -> None:
        """Many frames. `data` has eight octets for each, as one little-endian number."""
        kept = np.minimum(np.where(marks & Mark.REMOTE, 0, lengths), 8)
        masks = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
        self.times.frombytes(times_ns.tobytes())
        self.ids.frombytes(ids.astype(np.uint32).tobytes())
        self.marks.frombytes(marks.astype(np.uint16).tobytes())
        self.lengths += lengths.astype(np.uint8).tobytes()
        self.data += (data & masks[kept]).astype("<u8").tobytes()

    def report(self, time_ns: int, classes: int = 0, *, overflow: bool = False) -> None:
        """An error frame or a controller's report, in the form that SocketCAN gives it."""
        data = bytes([0, OVERFLOW]) if overflow else b""
        self.add(time_ns, classes | CONTROLLER * overflow, data, int(Mark.ERROR))

    def lose(self) -> None:
        """Something could not be read here, and it may have been a frame."""
        self._gap = int(Mark.GAP)


class CanLog:
    """The buses of one file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.buses: dict[str, Bus] = {}
        self.notes: list[str] = []
        #: What was left out, and how often.
        self.skipped: Counter[str] = Counter()
        self.unread = Skipped()
        self.cut_off = False

    def bus(self, name: str) -> Bus:
        """The bus of this name."""
        if (bus := self.buses.get(name)) is None:
            if len(self.buses) == MAX_BUSES:
                raise InputError(f"{self.path} has over {MAX_BUSES} buses. Save one bus to a file.")
            bus = self.buses[name] = Bus()
        if len(bus.times) > MAX_FRAMES:
            raise InputError(f"{self.path} has over {MAX_FRAMES:,} frames. Split it.")
        return bus

    def lose(self) -> None:
        """Frames may be missing here. Their absence must not be charged to a node."""
        for bus in self.buses.values():
            bus.lose()

    def not_understood(self, number: int, line: str) -> None:
        """Count a line of a text log; if it is the last and unfinished, the file is cut off."""
        if line.endswith("\n"):
            self.unread.add(number, line)
            self.lose()
        else:
            self.cut_off = True

    def capture(self, source: str, resolution_ns: float = 0.0) -> Capture:
        """The finished log."""
        traces = self.traces(source, resolution_ns)
        notes = (*self.unread.notes(), *self.notes)
        if not traces:
            cut = " It is cut off." * self.cut_off
            raise InputError(f"{self.path} holds no CAN frames.{cut} {' '.join(notes)}".strip())
        return Capture(traces=tuple(traces), notes=notes, cut_off=self.cut_off)

    def traces(self, source: str, resolution_ns: float = 0.0) -> list[CanFrames]:
        """One trace for each bus. Completes `notes`."""
        self.notes += [f"Left out: {count:,} x {why}." for why, count in self.skipped.most_common(8)]
        return [
            self._trace(name, bus, source, resolution_ns) for name, bus in self.buses.items() if bus.times
        ]

    def _trace(self, name: str, bus: Bus, source: str, resolution_ns: float) -> CanFrames:
        times, ids = np.frombuffer(bus.times, np.int64), np.frombuffer(bus.ids, np.uint32)
        marks, data = np.frombuffer(bus.marks, np.uint16), np.frombuffer(bus.data, np.uint8).reshape(-1, 8)
        errors = np.flatnonzero(marks & int(Mark.ERROR))
        overflows = errors[(ids[errors] & CONTROLLER != 0) & (data[errors, 1] & OVERFLOW != 0)]
        marks[overflows] |= int(Mark.GAP)
        doubt_ns = HOST_DOUBT_NS + max(resolution_ns, _coarse_step(times))
        jumps = 0
        for first in range(0, len(times), _BLOCK):
            back = first + 1 + np.flatnonzero(np.diff(times[first : first + _BLOCK + 1]) < -doubt_ns)
            marks[back] |= int(Mark.GAP)
            jumps += len(back)
        if len(overflows):
            self.notes.append(f"The adapter of {name} overflowed {len(overflows):,} times, and lost frames.")
        if jumps:
            self.notes.append(
                f"The time of {name} goes back {jumps:,} times. Nothing is judged across such a step."
            )
        return CanFrames(
            name=name,
            clock=Clock(source, doubt_ns, assumed=True, tolerance=100e-6),
            times_ns=times,
            ids=ids,
            marks=marks,
            lengths=np.frombuffer(bus.lengths, np.uint8),
            data=data,
            end_ns=int(times[-1]),
            # A logger may have been told to leave errors out: only one that shows some is known to see them.
            sees_errors=bool(len(errors)),
            lossy=bus.lossy,
        )


def _coarse_step(times: Times) -> float:
    """The step of a clock that is coarser than its digits say. Two frames cannot share an instant."""
    steps = np.diff(times[: 1 << 16])
    moved = steps[steps > 0]
    if not len(moved):
        return float("inf") if len(steps) else 0.0
    if (steps == 0).any():
        least = int(moved.min())
        return least if least < 10 * MS else min(max(least, _TICK_NS), 1000 * MS)
    return MS if not (moved % MS).any() else 0.0


def nanoseconds(number: str, digits: int = 9) -> int:
    """A decimal number of seconds (or, with 6 `digits`, milliseconds), without a float's rounding."""
    whole, _, part = number.replace(",", ".").partition(".")
    value = int(whole + part[:digits].ljust(digits, "0"))
    if not 0 <= value < 1 << 62:
        raise ValueError(number)
    return value


def identifier(text: str, extended: bool, base: int = 16) -> int:
    """An identifier that fits its kind of frame."""
    value = int(text, base)
    if not 0 <= value < 1 << (29 if extended else 11):
        raise ValueError(text)
    return value
