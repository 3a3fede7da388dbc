"""Finding a trigger in a record, and cutting the window out, for instruments that cannot do it themselves."""

import math
from dataclasses import replace

import numpy as np

from busbench.drivers.instruments import Acquisition
from busbench.traces import Edges, Waveform


def find_trigger(trace: Waveform | Edges, plan: Acquisition, from_ns: float = -math.inf) -> int | None:
    """The first time after `from_ns` at which the trigger fires with the whole window inside the record."""
    assert plan.trigger is not None
    edges = trace if isinstance(trace, Edges) else _crossings(trace, plan.trigger.level)
    first = int(edges.initial == plan.trigger.rising)
    times = edges.times_ns[first::2]
    if plan.trigger.width_ns is not None:
        ends = edges.times_ns[first + 1 :: 2]
        widths = ends - times[: len(ends)]
        times = ends[(widths >= plan.trigger.width_ns[0]) & (widths <= plan.trigger.width_ns[1])]
    times = times[times > from_ns]
    slack_ns = 2 * trace.interval_ns + plan.window_ns / 200
    starts = times - plan.before_ns
    times = times[
        (starts >= trace.start_ns - slack_ns) & (starts + plan.window_ns <= trace.end_ns + slack_ns)
    ]
    return int(times[0]) if len(times) else None


def crop_edges(trace: Edges, plan: Acquisition, zero_ns: int) -> Edges:
    """The plan's window around the trigger at `zero_ns`, which becomes time 0."""
    start_ns, end_ns = _window(trace, plan, zero_ns)
    inside = trace.times_ns[(trace.times_ns > start_ns) & (trace.times_ns <= end_ns)]
    return replace(
        trace,
        times_ns=inside - zero_ns,
        initial=bool(trace.level_at(start_ns)),
        start_ns=start_ns - zero_ns,
        end_ns=end_ns - zero_ns,
    )


def crop(trace: Waveform, plan: Acquisition, zero_ns: int) -> Waveform:
    """As `crop_edges`, to the samples on or just outside the window's ends."""
    start_ns, end_ns = _window(trace, plan, zero_ns)
    first, last = math.floor(trace.position(start_ns)), math.ceil(trace.position(end_ns))
    exact_ns = trace.start_ns + trace.start_rest_ns + first * trace.interval_ns - zero_ns
    return replace(
        trace,
        samples=trace.samples[first : last + 1],
        start_ns=round(exact_ns),
        start_rest_ns=exact_ns - round(exact_ns),
    )


def _window(trace: Waveform | Edges, plan: Acquisition, zero_ns: int) -> tuple[int, int]:
    first_ns = zero_ns - plan.before_ns
    return max(trace.start_ns, first_ns), min(trace.end_ns, first_ns + plan.window_ns)


def _crossings(trace: Waveform, level: float) -> Edges:
    """A comparator like a scope's own, with a few steps of hysteresis against noise."""
    band = 3 * max(trace.quantum, (trace.extremes()[1] - trace.extremes()[0]) / 256)
    initial = high = bool(trace.volts(slice(1))[0] >= level)
    found = []
    for first, chunk in trace.chunks():
        volts = chunk * np.float32(trace.gain) + np.float32(trace.offset - level)
        clear = np.flatnonzero(np.abs(volts) > band)
        levels = np.concatenate([[high], volts[clear] > 0])
        found.append(first + clear[levels[1:] != levels[:-1]])
        high = bool(levels[-1])
    times_ns = trace.start_ns + np.rint(np.concatenate(found) * trace.interval_ns).astype(np.int64)
    return Edges(
        name=trace.name,
        clock=trace.clock,
        times_ns=times_ns,
        initial=initial,
        start_ns=trace.start_ns,
        end_ns=trace.end_ns,
    )
