"""CAN frames in columns: a log, what an adapter saw, or what was decoded from a waveform."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntFlag
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from busbench.traces.base import Clock, Times, Trace


class Mark(IntFlag):
    """What is special about a frame. Evidence files store these numbers."""

    NONE = 0
    EXTENDED = 1
    REMOTE = 2
    #: CAN FD. The first eight octets are kept.
    FD = 4
    #: A controller's report, or an error flag on the wire. The identifier is a mask of `ERROR_CLASSES`.
    ERROR = 8
    #: The bench sent it.
    OWN = 16
    #: Frames may be missing before this one.
    GAP = 32
    NO_ACK = 64
    BAD_CRC = 128
    BAD_STUFFING = 256
    BAD_FORM = 512
    #: The capture ends inside it.
    CUT = 1024
    #: There are too few samples in a bit to be sure of it.
    UNSURE = 2048
    OVERLOAD = 4096


#: No receiver accepts such a frame.
BROKEN = int(Mark.BAD_CRC | Mark.BAD_STUFFING | Mark.BAD_FORM | Mark.CUT)
#: The identifier of a SocketCAN error frame (`linux/can/error.h`).
ERROR_CLASSES = {
    0x001: "transmit time-out",
    0x002: "lost arbitration",
    0x004: "controller problem",
    0x008: "protocol violation",
    0x010: "transceiver fault",
    0x020: "no ACK",
    0x040: "bus-off",
    0x080: "bus error",
    0x100: "restarted",
    0x200: "error counters",
}
CONTROLLER, BUS_OFF, BUS_ERROR = 0x004, 0x040, 0x080
_ERRORS = {
    int(Mark.CUT): "cut off",
    int(Mark.UNSURE): "inconclusive: too few samples in a bit",
    int(Mark.FD): "CAN FD frame, not classic CAN",
    int(Mark.BAD_STUFFING): "stuff error",
    int(Mark.BAD_CRC): "CRC error",
    int(Mark.BAD_FORM): "form error",
    int(Mark.NO_ACK): "not acknowledged",
}
_PIECE = 1 << 14
#: The octets of a CAN FD frame, by its length code.
FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)


class Frame(NamedTuple):
    """One frame. A remote frame has no data, and asks for `length` octets."""

    time_ns: int
    id: int
    data: bytes
    marks: int = 0
    #: This stamp's own doubt, on top of the clock's: the frame was on the wire within `time_ns` +- this.
    spread_ns: float = 0.0
    #: Where it differs from that of `data`.
    length: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CanFrames(Trace):
    """Frames in the order of the bus."""

    kind = "can"

    times_ns: Times
    ids: NDArray[np.uint32]
    marks: NDArray[np.uint16]
    lengths: NDArray[np.uint8]
    #: Eight octets for each frame, zero past its length.
    data: NDArray[np.uint8]
    #: How long the bus was watched. Silence proves something only before this time.
    end_ns: int
    #: Since when it was watched, where that is known to be before the first frame.
    start_ns: int | None = None
    #: Empty where all are zero.
    spreads_ns: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32))
    #: Whether error frames would have shown. If not, "none seen" is no pass.
    sees_errors: bool = False
    #: Frames are known to be missing, but not where.
    lossy: bool = False
    #: Bit/s; 0 where unknown.
    rate: float = 0.0

    @classmethod
    def from_frames(
        cls,
        name: str,
        clock: Clock,
        frames: Iterable[Frame],
        *,
        start_ns: int | None = None,
        end_ns: int | None = None,
        sees_errors: bool = False,
        rate: float = 0.0,
    ) -> "CanFrames":
        """Pack frames into columns. Without `end_ns` the log ends at its last frame."""
        times, ids, data, marks, spreads, lengths = tuple(zip(*frames, strict=True)) or ((),) * 6
        padded = b"".join(octets[:8].ljust(8, b"\0") for octets in data)
        return cls(
            name=name,
            clock=clock,
            times_ns=np.array(times, np.int64),
            ids=np.array(ids, np.uint32),
            marks=np.array(marks, np.uint16),
            lengths=np.array(
                [len(d) if n is None else n for d, n in zip(data, lengths, strict=True)], np.uint8
            ),
            data=np.frombuffer(padded, np.uint8).reshape(-1, 8),
            spreads_ns=np.array(spreads if any(spreads) else (), np.float32),
            end_ns=max(times, default=0) if end_ns is None else end_ns,
            start_ns=start_ns,
            sees_errors=sees_errors,
            rate=rate,
        )

    def __len__(self) -> int:
        return len(self.times_ns)

    def frames(self, index: slice | NDArray[np.intp] | None = None) -> Iterator[Frame]:
        """Some frames, or all, as values."""
        if index is None:
            return chain.from_iterable(self.frames(slice(n, n + _PIECE)) for n in range(0, len(self), _PIECE))
        data, marks, lengths = self.data[index].tobytes(), self.marks[index], self.lengths[index]
        kept = np.where(marks & int(Mark.REMOTE), 0, np.minimum(lengths, 8))
        octets = [
            data[at : at + count] for at, count in zip(range(0, len(data), 8), kept.tolist(), strict=True)
        ]
        spreads = self.spreads_ns[index].tolist() if len(self.spreads_ns) else [0.0] * len(kept)
        stated = np.where(kept == lengths, np.array(None), lengths).tolist()
        columns = (
            self.times_ns[index].tolist(),
            self.ids[index].tolist(),
            octets,
            marks.tolist(),
            spreads,
            stated,
        )
        return map(Frame._make, zip(*columns, strict=True))


def frame_text(frame: Frame) -> str:
    """As candump writes it: `413#00CB00`."""
    if not frame.marks:
        return f"{frame.id:03X}#{frame.data.hex().upper()}"
    if frame.marks & (Mark.ERROR | Mark.OVERLOAD):
        return "error frame" if frame.marks & Mark.ERROR else "overload frame"
    body = f"R{frame.length or ''}" if frame.marks & Mark.REMOTE else frame.data.hex().upper()
    more = f"... ({frame.length} octets)" if frame.marks & Mark.FD and frame.length else ""
    return f"{frame.id:0{8 if frame.marks & Mark.EXTENDED else 3}X}#{body}{more}"


def frame_error(frame: Frame) -> str | None:
    """What keeps it from being a sound classic frame."""
    if not frame.marks:
        return None
    if frame.marks & Mark.ERROR:
        return ", ".join(name for bit, name in ERROR_CLASSES.items() if frame.id & bit) or "error flag"
    return next((text for mark, text in _ERRORS.items() if frame.marks & mark), None)
