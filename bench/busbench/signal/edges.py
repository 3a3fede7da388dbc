"""Edges with hysteresis and interpolation, and the pulses between them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from busbench.signal.levels import Levels, find_levels
from busbench.traces import Edges, Floats, Times, Waveform
from busbench.traces.sampled import CHUNK


def to_edges(trace: Waveform | Edges) -> Edges:
    """A channel as two levels, cut half-way between those that it shows, however weak they are."""
    return trace if isinstance(trace, Edges) else find_edges(trace, find_levels(trace))


def find_edges(
    waveform: Waveform,
    levels: Levels,
    threshold: float | None = None,
    hysteresis: float | None = None,
    chunk: int = CHUNK,
) -> Edges:
    """Where the waveform passes `threshold` on its way across a band `hysteresis` volts wide.

    The clock's uncertainty comes from the sample interval, and from noise and quantisation on the slope.
    """
    threshold = levels.at(0.5) if threshold is None else threshold
    if hysteresis is None:
        room = min(threshold - levels.low, levels.high - threshold)
        hysteresis = min(max(0.4 * room, 8 * levels.noise, 2 * levels.quantum), 1.4 * room)
    initial = bool(len(waveform) and waveform.volts(slice(1))[0] > threshold)
    if levels.flat:
        crossed = settled = np.empty(0, np.int64)
    else:
        initial, crossed, settled = _transitions(waveform, threshold, hysteresis, chunk)
    before, after = waveform.volts(crossed - 1), waveform.volts(crossed)
    with np.errstate(invalid="ignore", divide="ignore"):
        position = crossed - 1 + np.nan_to_num((threshold - before) / (after - before), nan=0.5).clip(0, 1)
        slopes = np.abs(waveform.volts(settled) - before) / ((settled - crossed + 1) * waveform.interval_ns)
    slopes = slopes[np.isfinite(slopes)]
    slope = float(np.percentile(slopes, 5)) if slopes.size else np.inf
    slope = min(slope, _slope_under_noise(waveform, crossed, settled))
    # Two edges make an interval; k = 2.
    jitter = 2 * np.sqrt(2 * (levels.noise**2 + levels.quantum**2 / 12)) / slope
    # Interpolation is only a guess where an edge is over within a sample or two.
    resolved = slopes.size and np.percentile(slopes, 95) * waveform.interval_ns < levels.swing / 3
    sampling = waveform.interval_ns / 4 if resolved else waveform.interval_ns
    uncertainty = sampling + max(0.0, waveform.clock.uncertainty_ns - waveform.interval_ns) + float(jitter)
    return Edges(
        name=waveform.name,
        clock=replace(waveform.clock, uncertainty_ns=uncertainty),
        segment=waveform.segment,
        times_ns=waveform.start_ns + np.rint(position * waveform.interval_ns).astype(np.int64),
        initial=initial,
        start_ns=waveform.start_ns,
        end_ns=waveform.end_ns,
        interval_ns=waveform.interval_ns,
    )


def _slope_under_noise(waveform: Waveform, crossed: Times, settled: Times) -> float:
    """Noise makes a slow edge look steep over a few samples, so such edges are measured over many."""
    slow = settled - crossed >= 3
    middle, reach = crossed[slow], 3 * (settled - crossed)[slow]
    early, late = (waveform.volts((middle + side * reach).clip(0, len(waveform) - 1)) for side in (-1, 1))
    slopes = np.abs(late - early) / (2 * reach * waveform.interval_ns)
    slopes = slopes[np.isfinite(slopes) & (slopes > 0)]
    return float(np.median(slopes)) if slopes.size else np.inf


def _transitions(
    waveform: Waveform, threshold: float, hysteresis: float, size: int
) -> tuple[bool, Times, Times]:
    """The first level; for each edge, the first sample past the threshold and the first past the band."""
    bounds = (threshold - hysteresis / 2, threshold, threshold + hysteresis / 2)
    lower, middle, upper = sorted((volts - waveform.offset) / waveform.gain for volts in bounds)
    if waveform.samples.dtype.kind in "iu":
        # Whole numbers keep the comparisons in the samples' own narrow type.
        lower, middle, upper = int(np.ceil(lower)), int(np.floor(middle)), int(np.floor(upper))
    initial = state = bool(waveform.samples[0] > middle)
    last_crossing = 1
    crossed, settled = [], []
    for first in range(1, len(waveform), size):
        samples = np.asarray(waveform.samples[first - 1 : first + size])
        side = samples > middle
        crossings = np.flatnonzero(side[1:] != side[:-1]) + first
        if not crossings.size and side[0] == state:
            continue
        ups, downs = _entries(samples > upper) + first, _entries(samples < lower) + first
        entries = np.concatenate([ups, downs])
        order = np.argsort(entries, kind="stable")
        states = np.concatenate([[state], order < len(ups)])
        entries = entries[order][states[1:] != states[:-1]]
        crossings = np.concatenate([[last_crossing], crossings])
        crossed.append(crossings[np.searchsorted(crossings, entries, side="right") - 1])
        settled.append(entries)
        state, last_crossing = bool(states[-1]), int(crossings[-1])
    none = np.empty(0, np.int64)
    return initial != (waveform.gain < 0), np.concatenate([none, *crossed]), np.concatenate([none, *settled])


def _entries(inside: NDArray[Any]) -> Times:
    return np.flatnonzero(inside[1:] > inside[:-1])


def inverted(edges: Edges) -> Edges:
    """The same edges with the levels swapped."""
    return replace(edges, initial=not edges.initial)


def edges_to(edges: Edges, level: bool) -> Times:
    """The times at which the signal goes to `level`."""
    return edges.times_ns[int(edges.initial == level) :: 2]


def pulses(edges: Edges, level: bool) -> tuple[Times, Times, Floats]:
    """Start, width and the width's uncertainty of each whole pulse at `level`."""
    times = edges.times_ns[int(edges.initial == level) :]
    widths = times[1::2] - times[: len(times) // 2 * 2 : 2]
    return times[: 2 * len(widths) : 2], widths, edges.clock.uncertainty(widths)


def without_glitches(edges: Edges, longest_ns: float) -> Edges:
    """Drop pulses no longer than `longest_ns`, as a receiver's filter does."""
    times = edges.times_ns
    short = np.diff(times) <= longest_ns
    if not short.any():
        return edges
    # A burst of quick edges is one edge if their number is odd, and none if it is even.
    firsts = np.flatnonzero(np.concatenate([[True], ~short]))
    odd = np.diff(firsts, append=len(times)) % 2 == 1
    return replace(edges, times_ns=times[firsts[odd]])
