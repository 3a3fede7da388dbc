"""Characters and wake-up pulses of one C/Q wire, before anybody knows who sent what."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from busbench.protocols.iolink.codec import FRAME_BITS, RATES
from busbench.traces import Clock, Octets, Source
from busbench.units import SECOND


@dataclass(frozen=True, slots=True)
class WakeUp:
    """A wake-up pulse."""

    start_ns: int
    #: `None` where the end does not show: the line stayed low, or the capture is a log.
    width_ns: int | None
    #: The line was H before, and the pulse pulled it low.
    from_high: bool = False
    #: Where the line went back to H: when it fell for good, or the capture ended.
    released_ns: int | None = None


@dataclass
class Stream:
    """Characters as columns."""

    clock: Clock
    start_ns: int
    end_ns: int
    times_ns: list[int] = field(default_factory=list)
    data: bytearray = field(default_factory=bytearray)
    damage: list[int] = field(default_factory=list)
    #: Bit/s; 0 where unknown.
    rates: list[float] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    #: False for the later octets of a row, whose times are only the earliest that they can have had.
    stamped: list[bool] = field(default_factory=list)
    #: Each stamp's own doubt, on top of the clock's.
    spreads_ns: list[float] = field(default_factory=list)
    wakes: list[WakeUp] = field(default_factory=list)
    #: Start and end of each high level that is no character and no wake-up, such as a switching output's.
    noise: list[tuple[int, int]] = field(default_factory=list)
    #: The time and value of each octet that a log shows in place of a pulse, or of a message at another rate.
    garbled: list[tuple[int, int]] = field(default_factory=list)
    sees_damage: bool = True
    #: Pulses and all three rates would have shown.
    sees_wake_ups: bool = True

    def __len__(self) -> int:
        return len(self.data)

    def is_disturbed(self, from_ns: float, to_ns: float) -> bool:
        """Whether something else was on the line, which may have hidden a pulse or a message."""
        place = bisect_right(self.noise, from_ns, key=itemgetter(1))
        return place < len(self.noise) and self.noise[place][0] < to_ns

    def gaps(self) -> list[float]:
        """The pause before each character in bit times: NaN if unknown, infinite across a change of rate."""
        if not self.data:
            return []
        times, rates, spreads = np.array(self.times_ns), np.array(self.rates), np.array(self.spreads_ns)
        stamped = np.array(self.stamped)
        with np.errstate(invalid="ignore"):
            gaps = np.diff(times) * rates[1:] / SECOND - FRAME_BITS
            doubt = (self.clock.uncertainty_ns + spreads[1:] + spreads[:-1]) * rates[1:] / SECOND
            # A coarse clock still shows a long pause.
            gaps = np.where((doubt < 0.5) | (gaps - doubt > 100), gaps, math.nan)
        gaps[~stamped[1:] | (rates[1:] == 0)] = math.nan
        gaps[rates[1:] != rates[:-1]] = math.inf
        after_wake = np.searchsorted(times, [wake.start_ns for wake in self.wakes])
        gaps[after_wake[(after_wake > 0) & (after_wake < len(times))] - 1] = math.inf
        quiet_ns = max([self.start_ns, *(end for _, end in self.noise if end <= self.times_ns[0])])
        return [(self.times_ns[0] - quiet_ns) * self.rates[0] / SECOND, *gaps.tolist()]


def from_log(log: Octets, rate: float | None) -> Stream:
    """The stream of a log. A row without octets is a wake-up pulse."""
    rate = rate or _rate_of(log)
    start_ns = int(log.times_ns[0]) if len(log) else log.end_ns
    stream = Stream(log.clock, start_ns, log.end_ns, sees_damage=log.sees_damage, sees_wake_ups=False)
    for row in log.rows():
        count, row_rate = len(row.data), row.rate or rate
        if not count and row.source is Source.MASTER:
            stream.wakes.append(WakeUp(row.time_ns, None))
        frame_ns = FRAME_BITS * SECOND / row_rate if row_rate else 0
        stream.times_ns += [row.time_ns + round(place * frame_ns) for place in range(count)]
        stream.data += row.data
        stream.damage += [row.damage] * count
        stream.rates += [row_rate] * count
        stream.sources += [row.source] * count
        stream.stamped += [place == 0 for place in range(count)]
        stream.spreads_ns += [row.spread_ns] * count
    return stream


def _rate_of(log: Octets) -> float:
    """The rate that the spacing of a log's single characters shows; 0 if it shows none."""
    pitches = np.diff(log.times_ns)[np.diff(log.offsets)[:-1] == 1]
    for rate in RATES:
        bits = pitches * rate / SECOND
        if pitches.size >= 3 and np.mean((bits > FRAME_BITS - 0.5) & (bits < FRAME_BITS + 3.5)) > 0.25:
            return rate
    return 0.0
