"""Traces from oscilloscopes and logic analysers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from busbench.traces.base import Clock, Floats, Times, Trace

CHUNK = 1 << 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Waveform(Trace):
    """Evenly spaced analog samples: volts = sample * gain + offset. `samples` may be a mapped file."""

    kind = "waveform"

    samples: NDArray[Any]
    start_ns: int
    interval_ns: float
    gain: float = 1.0
    offset: float = 0.0
    #: One step of the converter, in volts; 0 where it must be found from the samples.
    quantum: float = 0.0
    #: A sample at or past these volts is clipped; `None` where the range is unknown.
    clip_low: float | None = None
    clip_high: float | None = None
    #: False where the format's scaling is in doubt: then only times are judged.
    volts_trusted: bool = True
    #: What rounding took from `start_ns`.
    start_rest_ns: float = 0.0

    @classmethod
    def from_scope(
        cls,
        name: str,
        source: str,
        samples: NDArray[Any],
        *,
        start_s: float,
        interval_s: float,
        gain: float = 1.0,
        offset: float = 0.0,
        step: int = 0,
        segment: int = 0,
    ) -> "Waveform":
        """A record as scopes describe it. `step` is the converter's step in codes, where it is known."""
        start_ns, interval_ns = (float(f"{seconds * 1e9:.15g}") for seconds in (start_s, interval_s))
        clips: list[float] | list[None] = [None, None]
        if samples.dtype.kind in "iu":
            # Converters saturate on the last code or the last but one; wider codes are left-aligned.
            codes, edge = np.iinfo(samples.dtype), 1.5 * 256 ** (samples.itemsize - 1)
            clips = sorted(code * gain + offset for code in (codes.min + edge, codes.max - edge))
        return cls(
            name=name,
            clock=Clock(f"{source} time base", interval_ns),
            segment=segment,
            samples=samples,
            start_ns=round(start_ns),
            start_rest_ns=start_ns - round(start_ns),
            interval_ns=interval_ns,
            gain=gain,
            offset=offset,
            quantum=abs(gain) * step,
            clip_low=clips[0],
            clip_high=clips[1],
        )

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def end_ns(self) -> int:
        """The time of the last sample."""
        return self.start_ns + round((len(self) - 1) * self.interval_ns)

    def volts(self, index: slice | NDArray[np.int64]) -> Floats:
        """Some samples, in volts."""
        return np.asarray(self.samples[index], np.float64) * self.gain + self.offset

    def chunks(self, size: int = CHUNK) -> Iterator[tuple[int, NDArray[Any]]]:
        """The unscaled samples piece by piece, each with the index of its first."""
        for first in range(0, len(self), size):
            yield first, np.asarray(self.samples[first : first + size])

    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest volts."""
        with np.errstate(invalid="ignore"):  # A damaged file's NaN comes out as NaN.
            ends = np.array([(chunk.min(), chunk.max()) for _, chunk in self.chunks()] or [(0, 0)], float)
        low, high = sorted(float(code) * self.gain + self.offset for code in (ends.min(), ends.max()))
        return low, high

    def clipped(self) -> int:
        """How many samples lie at the ends of the range."""
        low = -np.inf if self.clip_low is None else self.clip_low
        high = np.inf if self.clip_high is None else self.clip_high
        least, most = self.extremes()
        if low < least and most < high:
            return 0
        pieces = (self.volts(slice(first, first + CHUNK)) for first in range(0, len(self), CHUNK))
        return sum(int(np.count_nonzero((volts <= low) | (volts >= high))) for volts in pieces)

    def position(self, time_ns: ArrayLike) -> Floats:
        """Times as fractional sample indices."""
        return np.asarray((np.asarray(time_ns) - self.start_ns) / self.interval_ns, np.float64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Edges(Trace):
    """A two-level signal: `initial` from `start_ns`, changing at each of `times_ns`, seen until `end_ns`."""

    kind = "edges"

    times_ns: Times
    initial: bool
    start_ns: int
    end_ns: int
    #: The sample interval; 0 where the file does not say.
    interval_ns: float = 0.0

    def __len__(self) -> int:
        return len(self.times_ns)

    def level_at(self, time_ns: ArrayLike) -> NDArray[np.bool_]:
        """The level at these times; at an edge, the new level."""
        passed = np.searchsorted(self.times_ns, np.asarray(time_ns), side="right")
        return np.asarray((passed & 1) != self.initial)
