"""A capture as DeviceNet traffic.

Frames stay in columns. Only those that can change the network's state become objects, one at a time;
cyclic I/O is left to numpy.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from busbench.captures.channels import sampled
from busbench.decoding import Excerpt, Item
from busbench.lines.can import Probed, count_text, logs_of, probe
from busbench.protocols.devicenet.listing import Narrator
from busbench.protocols.devicenet.network import Network
from busbench.protocols.devicenet.seen import Seen
from busbench.settings import Settings
from busbench.traces import Capture, Edges, Waveform
from busbench.traces.can import CanFrames, Mark

BLOCK = 1 << 16
#: The frames that are decoded again to give a finding its context, and how many are shown before and after.
_RUN_UP, _BEFORE, _AFTER = 400, 4, 2
_SHOWN_BITS = 130


def follow(frames: CanFrames, network: Network, every: bool = False, block: int = BLOCK) -> Iterator[Seen]:
    """Feed the network, and yield what it makes of the frames that it watches, or of `every` frame."""
    first = 0
    while first < len(frames):
        part, version = slice(first, first + block), network.version
        chosen = (
            network.watched[frames.ids[part] & 0x7FF]
            | (frames.marks[part] & ~np.uint16(Mark.OWN) != 0)
            | every
        )
        rows, first = first + np.flatnonzero(chosen), first + block
        for row, frame in zip(rows.tolist(), frames.frames(rows), strict=True):
            yield network.feed(row, frame)
            if network.version != version and not every:
                first = row + 1
                break


@dataclass(frozen=True, eq=False)
class Traffic:
    """The buses of a log, or the one bus of a sampled capture."""

    buses: list[CanFrames]
    capture: Capture
    probed: Probed | None = None

    @property
    def signal(self) -> Waveform | Edges | None:
        return self.probed.signal if self.probed else next(iter(sampled(self.capture)), None)

    @property
    def summary(self) -> str:
        if self.probed:
            return count_text(self.probed.bits.frames, self.probed.bits)
        texts = [f"{bus.name}: " * (len(self.buses) > 1) + count_text(bus) for bus in self.buses]
        return ". ".join(texts) or "the network supply, without frames"

    def items(self) -> Iterator[Item]:
        return heapq.merge(*map(self._items, self.buses), key=lambda item: item.time_ns)

    def _items(self, bus: CanFrames) -> Iterator[Item]:
        narrator = Narrator(Network())
        for seen in follow(bus, narrator.network, every=True):
            item = narrator.item(seen)
            yield (
                item
                if len(self.buses) == 1
                else Item(
                    item.time_ns,
                    item.kind,
                    f"{bus.name}  {item.text}",
                    item.error,
                    {**item.fields, "bus": bus.name},
                )
            )

    @cached_property
    def _excerpts(self) -> dict[tuple[int, int], list[Item]]:
        return {}

    def around(self, time_ns: int) -> Excerpt:
        if not any(map(len, self.buses)):
            signal = self.signal
            return Excerpt([], signal.start_ns if signal else time_ns, signal.end_ns if signal else time_ns)
        # A finding's time has been through a float, so the nearest frame is meant.
        _, number, row = min(
            (abs(int(bus.times_ns[row]) - time_ns), number, row)
            for number, bus in enumerate(self.buses)
            for after in [int(np.searchsorted(bus.times_ns, time_ns))]
            for row in range(max(0, after - 1), min(len(bus), after + 1))
        )
        bus = self.buses[number]
        first = max(0, row // _RUN_UP - 1) * _RUN_UP
        if (number, first) not in self._excerpts:
            narrator, frames = Narrator(Network()), bus.frames(slice(first, first + 2 * _RUN_UP + _AFTER))
            self._excerpts[number, first] = [
                narrator.item(narrator.network.feed(n, each)) for n, each in enumerate(frames)
            ]
        items = self._excerpts[number, first][max(0, row - first - _BEFORE) : row - first + _AFTER + 1]
        bit_ns = self.probed.bits.bit_ns if self.probed else 0
        return Excerpt(items, round(time_ns - 10 * bit_ns), round(time_ns + _SHOWN_BITS * bit_ns))


def decode(capture: Capture, settings: Settings) -> Traffic:
    """Find the frames of a log or a sampled capture."""
    if not sampled(capture):
        return Traffic(logs_of(capture, settings.channel), capture)
    probed = probe(capture, settings)
    return Traffic([probed.bits.frames], capture, probed)
