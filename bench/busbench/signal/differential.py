"""Edges of a differential pair, which has a third level near 0 V while nobody drives it."""

from dataclasses import replace

import numpy as np

from busbench.signal.edges import edges_to, find_edges
from busbench.signal.levels import find_levels
from busbench.traces import Edges, Floats, Waveform

_SAMPLE = 200_000


def _spread(waveform: Waveform) -> Floats:
    volts = waveform.volts(slice(0, len(waveform), max(1, len(waveform) // _SAMPLE)))
    return volts[np.isfinite(volts)]


def is_differential(waveform: Waveform) -> bool:
    """Whether it swings about as far to each side of 0 V, unlike a single wire or a logic signal."""
    volts = _spread(waveform)
    highs, lows = volts[volts > 0.15], volts[volts < -0.15]
    return min(len(highs), len(lows)) >= 8 and bool(0.4 < highs.max() / -lows.min() < 2.5)


def slice_pair(waveform: Waveform) -> Edges:
    """Two levels as a fail-safe receiver gives them: an undriven line is idle, and a weak sender is read."""
    levels = find_levels(waveform)
    if not is_differential(waveform):
        return find_edges(waveform, levels)
    volts = _spread(waveform)
    levels = replace(levels, low=float(np.median(volts[volts < -0.15])), high=float(volts.max()))
    band = max(0.1, 8 * levels.noise, 2 * levels.quantum)
    near = volts[np.abs(volts) < min(0.6, 0.3 * levels.high)]
    rest = float(np.median(near)) if len(near) > 0.01 * len(volts) else 0.0
    if len(near) <= 0.01 * len(volts) or np.median(np.abs(near - rest)) > band / 2:
        return find_edges(waveform, levels, 0.0, band)
    below, above = (find_edges(waveform, levels, rest + side * 1.5 * band, band) for side in (-1, 1))
    # A driver lets go after a stop bit, so the rests follow logic 1, and the cut goes on the other side.
    every = np.sort(np.concatenate([below.times_ns, above.times_ns, [waveform.end_ns + 1]]))
    rested = [
        np.sum(every[np.searchsorted(every, leaving, "right")] - leaving)
        for leaving in (edges_to(below, True), edges_to(above, False))
    ]
    # A short shot may hold no rest after a character; the bias then shows which side is idle.
    unseen = max(rested) < 1.25 * min(rested)
    if rest >= 0 if unseen else rested[1] >= rested[0]:
        return find_edges(waveform, levels, min(0.0, rest - 1.5 * band), band)
    return find_edges(waveform, levels, max(0.0, rest + 1.5 * band), band)
