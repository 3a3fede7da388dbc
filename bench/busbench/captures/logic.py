"""What the readers of logic analysers' files share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Clock, Edges, Times
from busbench.units import SECOND, US

#: In one file, over all its channels.
MAX_EDGES = 100_000_000
_MANY = 32
#: Sample rates whose periods are no round numbers, so that rounded times hide them from a gcd.
_ODD_RATES = [
    digits * 10**power for power in range(4, 8) for digits in (12, 15, 16, 24, 30, 32, 48, 60, 64, 80, 96)
]


def check_edge_count(count: int, where: object) -> None:
    """Refuse a file with more edges than the limit."""
    if count > MAX_EDGES:
        raise InputError(f"{where} has over {MAX_EDGES:,} edges. Export only the channels and time needed.")


def infer_period(channels: Sequence[Times], tick_ns: float = 1.0) -> float:
    """The sample period behind the times of some edges, which the file gives in steps of `tick_ns`."""
    times = np.unique(np.concatenate([np.empty(0, np.int64), *(times[:100_000] for times in channels)]))
    step = float(np.gcd.reduce(np.diff(times))) if len(times) > 1 else US
    if len(times) < _MANY:
        # A few edges lie on a coarse grid by chance, or because somebody typed round numbers.
        return max(min(step, US), tick_ns, 1.0)
    offsets = (times[:1000] - times[0]).astype(np.float64)
    for period in (SECOND / rate for rate in _ODD_RATES):
        if period >= 4 * step and np.ptp(offsets - period * np.rint(offsets / period)) <= step * 1.01:
            return float(period)
    return max(step, tick_ns)


def inferred_clock(source: str, period_ns: float, settings: Settings) -> tuple[Clock, float]:
    """The clock of a file that does not state its sample rate, and the sample interval to go by."""
    clock = Clock(source, 2 * period_ns, assumed=True)
    if settings.time_uncertainty is not None:  # The user knows better than the grid.
        period_ns = min(period_ns, max(1.0, settings.time_uncertainty * SECOND / 2))
    return clock, period_ns


def changes(times_ns: Times, levels: NDArray[np.bool_]) -> Times:
    """The times at which the level differs from before. Of several levels at one time, the last holds."""
    last = np.append(times_ns[1:] != times_ns[:-1], True)
    times_ns, levels = times_ns[last], levels[last]
    return np.asarray(times_ns[1:][levels[1:] != levels[:-1]])


def first_level(times_ns: Times, levels: NDArray[np.bool_]) -> bool:
    """The level that holds at the first time."""
    return bool(levels[np.searchsorted(times_ns, times_ns[0], side="right") - 1])


class EdgeFinder:
    """Turns logic samples into edges, chunk by chunk. Channel `n` is bit `n` of a little-endian sample."""

    def __init__(self, bits: Sequence[int], unit_size: int, where: object) -> None:
        self.samples = 0
        self._unit_size, self._where = unit_size, where
        self._found: dict[int, list[Times]] = {bit: [np.empty(0, np.int64)] for bit in bits}
        self._initial: dict[int, bool] = {}
        self._last: dict[int, int] = {}
        self._rest = b""
        self._count = self._first = 0

    def feed(self, data: bytes) -> None:
        """Take the next bytes, which need not end with a sample."""
        data = self._rest + data if self._rest else data
        count = len(data) // self._unit_size
        self._rest = data[count * self._unit_size :]
        if not count:
            return
        samples = np.frombuffer(data, np.uint8, count * self._unit_size).reshape(count, self._unit_size)
        for lane in {bit // 8 for bit in self._found}:
            bits = [bit for bit in self._found if bit // 8 == lane]
            self._feed_lane(np.ascontiguousarray(samples[:, lane]), lane, bits)
        self.samples += count

    def _feed_lane(self, values: NDArray[np.uint8], lane: int, bits: list[int]) -> None:
        if lane not in self._last:
            self._last[lane] = int(values[0])
            self._initial |= {bit: bool(values[0] >> bit % 8 & 1) for bit in bits}
        # One pass over the samples serves all eight channels.
        at = np.flatnonzero(values[1:] != values[:-1]) + 1
        flips = np.append(values[0] ^ np.uint8(self._last[lane]), values[at] ^ values[at - 1])
        at = np.append(0, at) + self.samples
        self._last[lane] = int(values[-1])
        flipped = int(np.bitwise_or.reduce(flips))
        for bit in bits:
            if flipped >> bit % 8 & 1:
                self._found[bit].append(at[flips & (1 << bit % 8) != 0])
                self._count += len(self._found[bit][-1])
                check_edge_count(self._count, self._where)

    def forget(self, before: int) -> None:
        """Drop the edges up to this sample, so that an endless stream does not fill memory."""
        self._first = max(self._first, before)
        for bit, pieces in self._found.items():
            found = np.concatenate(pieces)
            dropped = int(np.searchsorted(found, self._first, side="right"))
            self._found[bit] = [found[dropped:]]
            self._initial[bit] ^= dropped % 2 == 1
            self._count -= dropped

    def edges(self, bit: int, name: str, clock: Clock, interval_ns: float) -> Edges:
        """One channel, as far as it has come."""
        pieces = self._found[bit]
        times_ns, done = np.empty(sum(map(len, pieces)), np.int64), 0
        for piece in pieces:
            times_ns[done : done + len(piece)] = np.rint(piece * interval_ns)
            done += len(piece)
        return Edges(
            name=name,
            clock=clock,
            times_ns=times_ns,
            initial=self._initial.get(bit, False),
            start_ns=round(self._first * interval_ns),
            end_ns=round(max(0, self.samples - 1) * interval_ns),
            interval_ns=interval_ns,
        )
