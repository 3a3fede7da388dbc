"""Samples as text: the CSV of any scope, PicoScope's text, and the CSV of a logic analyser."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from busbench.captures.csv_layout import Column, Layout, find_layout
from busbench.captures.csv_numbers import Numbers, read_numbers
from busbench.captures.logic import changes, first_level, infer_period, inferred_clock
from busbench.captures.logs import MAX_SEGMENTS
from busbench.captures.reading import Format, read_head
from busbench.captures.stamps import MAX_NS
from busbench.captures.table import TIME_UNITS, VOLT_UNITS, check_commas, find_delimiter, head_rows, head_text
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Edges, Floats, Trace, Waveform
from busbench.traces.sampled import CHUNK
from busbench.units import SECOND

#: A Rigol export of at most this many rows is its screen, drawn from samples that may be 4 ns apart.
_SCREEN_ROWS = 1400


def _read(path: Path, settings: Settings) -> Capture:
    text = read_head(path, settings)
    delimiter, rows = find_delimiter(text), head_rows(text)
    layout = find_layout(rows)
    if layout is None:
        raise InputError(f"{path} has no header in that encoding. Check the setting 'encoding'.")
    for column in range(layout.width):
        check_commas((row[column] for row in rows[layout.skip :] if len(row) > column), delimiter, path)
    numbers = read_numbers(path, layout, delimiter, settings.encoding)
    notes: list[str] = []
    times = _seconds(path, layout, numbers, settings, notes)
    values = numbers.values
    levels_only = bool(((values == 0) | (values == 1) | np.isnan(values)).all())
    if levels_only and not layout.vendor and not any(channel.unit for channel in layout.channels):
        name, traces = "logic-csv", list[Trace](_edges(path, layout, numbers, times, settings))
    else:
        name, traces = (
            f"{layout.vendor or 'scope'}-csv",
            list(_waveforms(path, layout, numbers, times, notes)),
        )
    if not traces:
        raise InputError(f"{path} has no two samples in a row. Export the capture again.")
    if segments := max(trace.segment for trace in traces):
        notes.append(
            f"Time jumps or rows are missing, so the file is read as {segments + 1} separate segments."
        )
    notes += numbers.skipped.notes()
    return Capture(
        traces=tuple(traces), format=name, notes=tuple(dict.fromkeys(notes)), cut_off=numbers.cut_off
    )


def _seconds(path: Path, layout: Layout, numbers: Numbers, settings: Settings, notes: list[str]) -> Floats:
    """The time of each row."""
    times = numbers.times
    if layout.time_column is None or layout.start is not None:
        interval = layout.interval or settings.sample_interval
        if not interval or interval < 0:
            raise InputError(f"{path} states no times. Give them with a setting such as sample_interval=4ns.")
        if layout.time_column is None:
            times = np.arange(len(numbers.values), dtype=np.float64)
            times += np.searchsorted(numbers.breaks, times, side="right")
        with np.errstate(over="ignore"):
            times = (layout.start or 0.0) + times * interval
    elif layout.time_unit in TIME_UNITS:
        with np.errstate(over="ignore"):
            times *= TIME_UNITS[layout.time_unit] / SECOND
    elif layout.time_unit and not layout.clock_times:
        raise InputError(
            f"{path}: its first column is in '{layout.time_unit}', not a time. Export the waveform."
        )
    elif not layout.vendor and not layout.clock_times:
        if np.all(times == np.rint(times)) and len(times) > 2:
            if not settings.sample_interval:
                raise InputError(
                    f"{path}: its times are whole numbers without a unit. Put the unit in the title, as in "
                    "time_us; if they count samples, give a setting such as sample_interval=4ns."
                )
            times = times * settings.sample_interval
        else:
            notes.append("The times have no unit, and are read as seconds.")
    if not max(times.max(), -times.min()) < MAX_NS / SECOND:
        raise InputError(f"{path} has times of over a century. Check the unit of its time column.")
    return times - times[0] if times[0] > 1e8 else times


def _stretches(path: Path, count: int, starts: NDArray[np.int64]) -> list[slice]:
    """The rows of each segment."""
    if len(starts) > min(MAX_SEGMENTS, 3 + count // 16):
        raise InputError(
            f"{path}: its times are not evenly spaced and rising. Export it in the order of time, with a "
            "fixed sample interval and enough digits."
        )
    return [slice(a, b) for a, b in pairwise(sorted({0, *starts.tolist(), count})) if b - a > 1]


def _edges(
    path: Path, layout: Layout, numbers: Numbers, times: Floats, settings: Settings
) -> Iterator[Edges]:
    for row in np.flatnonzero(np.isnan(numbers.values).any(axis=1)).tolist()[: MAX_SEGMENTS + 1]:
        numbers.breaks += [row, row + 1]
    times_ns = np.rint(times * SECOND).astype(np.int64)
    starts = np.append(np.flatnonzero(np.diff(times_ns) < 0) + 1, np.array(numbers.breaks, np.int64))
    # The first and last rows are the ends of the export, and need not lie on the grid.
    clock, interval_ns = inferred_clock("analyser time stamps", infer_period([times_ns[1:-1]]), settings)
    for segment, rows in enumerate(_stretches(path, len(times), starts)):
        for number, channel in enumerate(layout.channels):
            levels = numbers.values[rows, number] == 1
            yield Edges(
                name=channel.name,
                clock=clock,
                segment=segment,
                times_ns=changes(times_ns[rows], levels),
                initial=first_level(times_ns[rows], levels),
                start_ns=int(times_ns[rows][0]),
                end_ns=int(times_ns[rows][-1]),
                interval_ns=interval_ns,
            )


def _waveforms(
    path: Path, layout: Layout, numbers: Numbers, times: Floats, notes: list[str]
) -> Iterator[Waveform]:
    values = numbers.values
    empty = np.isnan(values)
    holes = empty[:, empty.mean(axis=0) < 0.4].any(axis=1)
    if holes.any():
        notes.append(f"Rows left out for an empty cell: {np.count_nonzero(holes)}.")
        times, values = times[~holes], values[~holes]
    for segment, rows in enumerate(_stretches(path, len(times), _jumps(times))):
        for number, channel in enumerate(layout.channels):
            at, samples = times[rows], values[rows, number]
            if (missing := np.isnan(samples)).any():
                at, samples = at[~missing], samples[~missing]
            if len(at) > 1 and at[-1] > at[0]:
                yield replace(_waveform(path, layout, channel, at, samples, notes), segment=segment)


def _jumps(times: Floats) -> NDArray[np.int64]:
    """The rows at which time goes back or skips samples."""
    steps = np.diff(times)
    rising = steps[:: 1 + len(steps) // CHUNK]
    rising = rising[rising > 0]
    if not len(rising):
        return np.arange(len(times))
    # Times printed with few digits repeat, and then step by their last digit, which grows with them.
    rounded = np.count_nonzero(steps == 0) > 3
    longest = np.median(rising) * (10.5 if rounded else 1.6)
    if np.count_nonzero(steps > longest) > len(steps) / 16:  # Rounding can also alternate 1 and 2 digits.
        longest *= 1.3
    return np.flatnonzero((steps < 0) | (steps > longest)) + 1


def _waveform(
    path: Path, layout: Layout, channel: Column, times: Floats, samples: NDArray[np.float32], notes: list[str]
) -> Waveform:
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    if layout.interval and abs(layout.interval - interval) * len(times) < interval:
        interval = layout.interval
    stray = max(
        float(np.abs(part - times[0] - interval * np.arange(first, first + len(part))).max())
        for first in range(0, len(times), CHUNK)
        if len(part := times[first : first + CHUNK])
    )
    if stray > max(2 * interval, 0.01 * (times[-1] - times[0])):
        raise InputError(f"{path}: its times are not evenly spaced. Export it with a fixed sample interval.")
    gain = VOLT_UNITS.get(channel.unit, 1.0)
    samples, clips = _without_infinity(samples)
    trace = Waveform.from_scope(
        channel.name,
        "the scope's",
        samples,
        start_s=float(times[0]),
        interval_s=float(f"{interval:.10g}"),
        gain=gain,
    )
    low, high = (None if clip is None else clip * gain for clip in clips)
    trace = replace(trace, clip_low=low, clip_high=high)
    if stray > 0.1 * interval:
        notes.append("The times are printed coarsely, which adds to their uncertainty.")
        trace = replace(trace, clock=replace(trace.clock, uncertainty_ns=(interval + 2 * stray) * SECOND))
    if layout.vendor == "rigol" and len(samples) <= _SCREEN_ROWS:
        notes.append("This is the scope's screen, not its memory. Save the memory for finer results.")
        if trace.interval_ns < 4:
            trace = replace(trace, clock=replace(trace.clock, uncertainty_ns=4.0, assumed=True))
    if channel.unit and channel.unit not in VOLT_UNITS:
        notes.append(f"{channel.name} is in '{channel.unit}', not in volts: only its times are judged.")
        trace = replace(trace, volts_trusted=False)
    return trace


def _without_infinity(samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], list[float | None]]:
    """Put over-range samples just past all others, and the clipping levels between."""
    samples = np.ascontiguousarray(samples)
    clips: list[float | None] = [None, None]
    over = np.abs(samples) > 1e30
    if over.any():
        rest = samples[~over] if not over.all() else np.zeros(1)
        ends = (float(rest.min()), float(rest.max()))
        margin = max(ends[1] - ends[0], *map(abs, ends), 1e-3) / 256
        for side, sign in enumerate((-1, 1)):
            if (beyond := over & (np.sign(samples) == sign)).any():
                samples[beyond] = ends[side] + sign * margin
                clips[side] = ends[side] + sign * margin / 2
    return samples, clips


def _matches(head: bytes, path: Path) -> bool:
    return find_layout(head_rows(head_text(head))) is not None


FORMATS = [Format("scope-csv", _matches, _read, order=80)]
