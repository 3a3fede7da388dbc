"""Traces from oscilloscopes and logic analysers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from busbench.traces.base import Floats, Times, Trace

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
