"""Simulated IO-Link captures, and judging them."""

from dataclasses import replace
from functools import cache

import numpy as np

from busbench.judging import build_record, judge_capture
from busbench.sim.iolink.worlds import MasterWorld
from busbench.traces import Capture, Clock, Edges, Waveform
from busbench.units import MS
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.suite import SUITE


def judged(*traces, **settings):
    settings = IoLinkSettings(**settings)
    return build_record(SUITE, settings, judge_capture(SUITE, Capture(traces=traces), settings))


def running_world(rate="COM2", seed=None, until_ms=250, output_high=False):
    """A master that finds its device on the third attempt."""
    world = MasterWorld(IoLinkSettings(rate=rate))
    world.device_node.output_high = output_high
    if seed:
        seed(world)
    world.equipment()
    world.clock.sleep(15 * MS)
    world.supply.set_output(24, 0.2)
    world.clock.run_until(until_ms * MS)
    return world


def edges_of(world):
    end_ns = world.clock.now_ns()
    times = np.array([time // 20 * 20 for time, _ in world.wire.signal.triggers(0, end_ns, 12)], np.int64)
    return Edges(
        name="CQ", clock=Clock("analyser", 40), times_ns=times, initial=False, start_ns=0, end_ns=end_ns
    )


def waveform_of(world, from_ms, to_ms, interval_ns):
    count = int((to_ms - from_ms) * MS / interval_ns)
    volts = world.wire.signal.render(int(from_ms * MS), interval_ns, count, 1)
    clock = Clock("scope", interval_ns)
    return Waveform(
        name="CQ", clock=clock, samples=volts, start_ns=int(from_ms * MS), interval_ns=interval_ns
    )


@cache
def sound_edges(rate, output_high=False):
    return edges_of(running_world(rate, until_ms=900 if rate == "COM1" else 200, output_high=output_high))


def cut(edges, from_ns, to_ns):
    first, stop = np.searchsorted(edges.times_ns, [from_ns, to_ns], side="right")
    level = bool(edges.level_at(from_ns))
    return replace(edges, times_ns=edges.times_ns[first:stop], initial=level, start_ns=from_ns, end_ns=to_ns)
