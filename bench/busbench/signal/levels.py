"""The two levels of a waveform, and how well its volts are known."""

from dataclasses import dataclass

import numpy as np

from busbench.traces import Floats, Waveform

_SAMPLE = 200_000
_NEIGHBOURS = 2_000
#: Fewer samples than this make a spike, not a level.
_LEAST_DWELL = 4


@dataclass(frozen=True, slots=True)
class Levels:
    """In volts. `noise` is RMS; `quantum` is one step of the converter."""

    low: float
    high: float
    noise: float
    quantum: float
    #: The part of the time that is spent on a third level between the two, as a weak driver makes.
    between: float = 0.0

    @property
    def swing(self) -> float:
        """From low to high."""
        return self.high - self.low

    @property
    def flat(self) -> bool:
        """Whether there is nothing but noise."""
        return self.swing <= max(6 * self.noise, 2.5 * self.quantum)

    @property
    def uncertainty(self) -> float:
        """Of one sample. The extreme of a long stretch is judged, so noise counts four times."""
        return 4 * self.noise + self.quantum / 2

    def at(self, part: float) -> float:
        """The voltage this part of the way from low to high."""
        return self.low + part * self.swing


def find_levels(waveform: Waveform) -> Levels:
    """Find both levels, even where one of them is a single pulse in a deep record."""
    if len(waveform) < 2:
        return Levels(0.0, 0.0, 0.0, waveform.quantum)
    stride = max(1, len(waveform) // _SAMPLE)
    index = np.arange(0, len(waveform) - stride, stride)
    # An even stride falls in step with cyclic traffic, and then sees the same part of each edge.
    index += np.arange(len(index)) ** 2 * 7919 % 104_729 % stride
    spread = waveform.volts(index)
    steps = np.abs(waveform.volts(index + 1) - spread)
    sample = np.concatenate([spread, *_around_extremes(waveform)])
    sample, steps = sample[np.isfinite(sample)], steps[np.isfinite(steps)]
    if not sample.size or not steps.size:
        return Levels(0.0, 0.0, 0.0, waveform.quantum)
    low, high = _split(sample)
    quantum = waveform.quantum or _quantum(sample, high - low)
    # Steps on edges are not noise.
    quiet = steps[steps <= max(5 * float(np.median(steps)), 1.5 * quantum)]
    noise = float(np.sqrt(np.mean(quiet**2) / 2))
    return Levels(low, high, noise, quantum, _lingering(spread, low, high))


def is_clipped(waveform: Waveform, lowest: float, highest: float) -> bool:
    """Whether a stretch with these extremes touches the end of the converter's range."""
    slack = waveform.quantum / 2
    return (
        not (np.isfinite(lowest) and np.isfinite(highest))
        or (waveform.clip_low is not None and lowest <= waveform.clip_low + slack)
        or (waveform.clip_high is not None and highest >= waveform.clip_high - slack)
    )


def _around_extremes(waveform: Waveform) -> list[Floats]:
    chunks = [
        (np.fmin.reduce(chunk), np.fmax.reduce(chunk), first, chunk) for first, chunk in waveform.chunks()
    ]
    *_, low_first, low_chunk = min(chunks, key=lambda found: found[0])
    *_, high_first, high_chunk = max(chunks, key=lambda found: found[1])
    places = (low_first + int(np.argmin(low_chunk)), high_first + int(np.argmax(high_chunk)))
    return [waveform.volts(slice(max(0, place - _NEIGHBOURS), place + _NEIGHBOURS)) for place in places]


def _split(sample: Floats) -> tuple[float, float]:
    """The medians of the two classes that the point half-way between them separates."""
    ordered = np.sort(sample)
    spikes = min(_LEAST_DWELL, (len(ordered) - 1) // 2)
    low, high = float(ordered[spikes]), float(ordered[-1 - spikes])
    for _ in range(5):
        cut = int(np.searchsorted(ordered, (low + high) / 2, side="right"))
        if not 0 < cut < len(ordered):
            break
        low, high = float(ordered[cut // 2]), float(ordered[(cut + len(ordered)) // 2])
    return low, high


def _lingering(spread: Floats, low: float, high: float) -> float:
    """Edges spread their samples evenly between the levels; a third level piles them up."""
    if not high > low:
        return 0.0
    parts = (spread[np.isfinite(spread)] - low) / (high - low)
    counts = np.histogram(parts, bins=10, range=(0.12, 0.88))[0]
    return float(counts.sum() / len(spread)) if counts.max() > 2.5 * np.median(counts) + 4 else 0.0


def _quantum(sample: Floats, swing: float) -> float:
    gaps = np.diff(np.unique(sample))
    # A made-up waveform with only a few distinct values has no converter steps to find.
    steps = gaps[gaps < swing / 16]
    return float(np.median(steps)) if steps.size else 0.0
