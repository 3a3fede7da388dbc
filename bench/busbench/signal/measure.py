"""Measurements on many stretches of a waveform at once: levels, extremes, crossings, rise and fall."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from busbench.signal.levels import Levels
from busbench.traces import Floats, Times, Waveform
from busbench.traces.sampled import CHUNK

_FEW = 4


def volts_at(waveform: Waveform, time_ns: ArrayLike) -> Floats:
    """The volts at any times, interpolated between samples."""
    position = waveform.position(time_ns).clip(0, len(waveform) - 1)
    index = np.minimum(position.astype(np.int64), len(waveform) - 2)
    before = waveform.volts(index)
    with np.errstate(invalid="ignore"):
        return np.asarray(before + (waveform.volts(index + 1) - before) * (position - index))


def extremes(waveform: Waveform, from_ns: ArrayLike, to_ns: ArrayLike, highest: bool) -> Floats:
    """The highest or lowest voltage of each stretch, ends included. Stretches are in order of time."""
    pick = np.maximum if highest else np.minimum
    found = pick(volts_at(waveform, from_ns), volts_at(waveform, to_ns))
    first = np.ceil(waveform.position(from_ns)).astype(np.int64).clip(0, len(waveform) - 1)
    stop = (np.floor(waveform.position(to_ns)).astype(np.int64) + 1).clip(0, len(waveform) - 1)
    raw = np.maximum if highest == (waveform.gain > 0) else np.minimum
    lengths = np.maximum(stop - first, 0)
    if lengths.size and np.ptp(lengths) <= _FEW:
        # Stretches of about one length are read as rows, which skips all that lies between them.
        common = int(lengths.min())
        for which, _, rows in windows(waveform, first, common) if common else ():
            inner = raw.reduce(rows, axis=1).astype(np.float64)
            found[which] = pick(found[which], inner * waveform.gain + waveform.offset)
        for step in range(common, int(lengths.max())):
            longer = np.flatnonzero(lengths > step)
            found[longer] = pick(found[longer], waveform.volts(first[longer] + step))
        return np.asarray(found)
    filled = np.flatnonzero(lengths)
    for group in np.split(filled, np.flatnonzero(np.diff(first[filled] // CHUNK)) + 1):
        if group.size:
            origin = first[group].min()
            samples = np.asarray(waveform.samples[origin : stop[group].max() + 1])
            bounds = np.column_stack([first[group], stop[group]]).ravel() - origin
            inner = raw.reduceat(samples, bounds)[::2].astype(np.float64)
            found[group] = pick(found[group], inner * waveform.gain + waveform.offset)
    return np.asarray(found)


def held(waveform: Waveform, from_ns: float, to_ns: float, duration_ns: float, highest: bool) -> float:
    """The highest (or lowest) voltage that a stretch stays at or beyond for `duration_ns` on end."""
    count = max(2, min(int(np.ceil((to_ns - from_ns) / waveform.interval_ns)) + 1, 4096))
    volts = volts_at(waveform, np.linspace(from_ns, to_ns, count))
    width = int(np.clip(round(duration_ns / max(to_ns - from_ns, 1) * (count - 1)) + 1, 1, count))
    spans = sliding_window_view(volts, width)
    return float(spans.min(axis=1).max() if highest else spans.max(axis=1).min())


def windows(waveform: Waveform, first: Times, width: int) -> Iterator[tuple[slice, Times, NDArray[Any]]]:
    """Batches of (which windows, where each really starts, a row of unscaled samples for each)."""
    width = min(width, len(waveform))
    view = sliding_window_view(waveform.samples, width)
    size = max(1, CHUNK // width)
    for start in range(0, len(first), size):
        which = slice(start, start + size)
        origins = first[which].clip(0, len(view) - 1)
        yield which, origins, view[origins]


def crossings(waveform: Waveform, edges_ns: ArrayLike, level: float, rising: bool, reach_ns: float) -> Floats:
    """When each of some rising (or falling) edges passes `level`; NaN if not within `reach_ns`.

    Each search starts on the edge and goes outward, so ringing before or after it does not count.
    """
    centres = np.floor(waveform.position(edges_ns)).astype(np.int64).clip(0, len(waveform) - 1)
    reach = int(np.ceil(reach_ns / waveform.interval_ns)) + 1
    found = np.full(len(centres), np.nan)
    # Nearly all crossings lie close by, so the whole reach is searched only for the others.
    for span in sorted({min(reach, max(8, reach // 8)), reach}):
        open_ = np.flatnonzero(np.isnan(found))
        found[open_] = _nearest_crossing(waveform, centres[open_], level, rising, span)
    return np.asarray(waveform.start_ns + found * waveform.interval_ns)


def _nearest_crossing(waveform: Waveform, centres: Times, level: float, rising: bool, span: int) -> Floats:
    code = (level - waveform.offset) / waveform.gain
    found = np.full(len(centres), np.nan)
    for which, origins, rows in windows(waveform, centres - span, 2 * span + 1):
        past = rows >= code if rising == (waveform.gain > 0) else rows <= code
        line, centre = np.arange(len(rows)), (centres[which] - origins)
        later = np.arange(rows.shape[1]) > centre[:, None]
        ahead, behind = past & later, ~(past | later)
        already = past[line, centre]
        after = np.where(
            already, rows.shape[1] - np.argmax(behind[:, ::-1], axis=1), np.argmax(ahead, axis=1)
        )
        seen = np.where(already, behind.any(axis=1), ahead.any(axis=1))
        after = after.clip(1, rows.shape[1] - 1)
        first, second = rows[line, after - 1].astype(np.float64), rows[line, after].astype(np.float64)
        with np.errstate(invalid="ignore", divide="ignore"):
            found[which] = np.where(seen, origins + after - 1 + (code - first) / (second - first), np.nan)
    return found


def transition_uncertainty(waveform: Waveform, levels: Levels, durations_ns: Floats, volts: float) -> Floats:
    """The uncertainty of times taken to cross `volts`: a sample interval, plus noise on that slope."""
    blur = 2 * np.sqrt(2 * (levels.noise**2 + levels.quantum**2 / 12))
    return np.asarray(waveform.interval_ns + np.abs(durations_ns) * blur / max(abs(volts), blur, 1e-12))


def transition_times(
    waveform: Waveform,
    levels: Levels,
    edges_ns: ArrayLike,
    from_volts: float,
    to_volts: float,
    reach_ns: float,
) -> tuple[Floats, Floats]:
    """The rise or fall time of each edge between two voltages, and its uncertainty; NaN if one is not met."""
    rising = to_volts > from_volts
    start, end = (crossings(waveform, edges_ns, level, rising, reach_ns) for level in (from_volts, to_volts))
    return end - start, transition_uncertainty(waveform, levels, end - start, to_volts - from_volts)
