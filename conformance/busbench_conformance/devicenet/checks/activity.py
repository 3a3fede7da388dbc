"""Where in a capture each I/O identifier occurs, and when each node was heard."""

from array import array
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.network import FOREIGN, UNHEARD
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench.traces.can import CanFrames

Rows = NDArray[np.int32]
BLOCK = 1 << 19
_LEFT_OUT = 0x800


def between(rows: Rows, first: int, stop: int) -> Rows:
    """Those of some sorted rows that lie from `first` up to `stop`."""
    return rows[slice(*np.searchsorted(rows, np.array([first, stop], np.int32)))]


class Activity:
    """Tell it of each frame that the network followed; then `finish` indexes all others."""

    def __init__(self, frames: CanFrames) -> None:
        self.frames = frames
        self._followed = np.zeros(len(frames), np.bool_)
        self._sent: dict[int, array[int]] = defaultdict(lambda: array("i"))
        self._rows, self._starts = np.zeros(0, np.int32), np.zeros(_LEFT_OUT + 2, np.int64)

    def add(self, seen: Seen) -> None:
        """A frame that is no I/O."""
        if seen.kind is not Kind.IO:
            self._followed[seen.row] = True
            if seen.kind not in (Kind.DUPLICATE, Kind.OTHER):
                self._sent[seen.sender].append(seen.row)

    def _keys(self, first: int) -> NDArray[np.uint16]:
        part = slice(first, first + BLOCK)
        left_out = self._followed[part] | (self.frames.marks[part] & (FOREIGN | UNHEARD) != 0)
        return np.where(left_out, _LEFT_OUT, self.frames.ids[part] & 0x7FF).astype(np.uint16)

    def finish(self) -> None:
        """Sort the rows by identifier, a block at a time."""
        blocks = range(0, len(self.frames), BLOCK)
        counts = [np.bincount(self._keys(first), minlength=_LEFT_OUT + 1) for first in blocks]
        self._starts[1:] = np.cumsum(sum(counts, np.zeros(_LEFT_OUT + 1, np.int64)))
        self._rows, filled = np.empty(len(self.frames), np.int32), self._starts[:-1].copy()
        for first, count in zip(blocks, counts, strict=True):
            order = np.argsort(self._keys(first), kind="stable")
            places = np.repeat(filled - (np.cumsum(count) - count), count) + np.arange(len(order))
            self._rows[places] = first + order
            filled += count

    def io(self, group: int, message: int, mac: int) -> Rows:
        """The rows of the I/O frames with one identifier."""
        number = ids.identifier(group, message, mac)
        return self._rows[self._starts[number] : self._starts[number + 1]]

    def dynamic(self, mac: int) -> list[Rows]:
        """A node's I/O on identifiers outside the predefined set."""
        spare = [(1, n) for n in range(ids.MULTICAST_RESPONSE)] + [(3, n) for n in ids.FREE_IDS[3]]
        return [rows for group, message in spare if len(rows := self.io(group, message, mac))]

    def sent(self, mac: int) -> list[Rows]:
        """All that a node is known to have sent, but for duplicate MAC ID frames."""
        if mac not in ids.MACS:
            return []
        predefined = [self.io(1, n, mac) for n in range(ids.MULTICAST_RESPONSE, 16)] + [
            self.io(2, ids.STROBE, mac)
        ]
        return [
            rows
            for rows in (np.frombuffer(self._sent[mac], np.int32), *predefined, *self.dynamic(mac))
            if len(rows)
        ]

    def heard(self, mac: int, first: int, stop: int) -> tuple[int, int] | None:
        """The first and the last row of a stretch in which a node sent something."""
        found = [rows for each in self.sent(mac) if len(rows := between(each, first, stop))]
        return (min(int(r[0]) for r in found), max(int(r[-1]) for r in found)) if found else None
