"""The analog picture of a simulated line: levels joined by edges, with ringing and noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Step(NamedTuple):
    """From `time_ns` the line heads for `volts` in a straight ramp that would take `edge_ns`."""

    time_ns: int
    volts: float
    edge_ns: float
    #: Overshoot after the ramp, as a part of the step; it rings out within a few `ring_ns` periods.
    overshoot: float = 0.0
    ring_ns: float = 200.0


@dataclass
class Signal:
    """A point that a probe can touch."""

    #: `steps(from_ns, to_ns)`: the last step before `from_ns`, then all up to `to_ns`, in order.
    steps: Callable[[int, int], Sequence[Step]]
    #: RMS volts.
    noise: float = 0.02

    def triggers(self, from_ns: int, to_ns: int, level: float) -> list[tuple[int, bool]]:
        """When the line passes `level`, and whether it rises."""
        times, volts = corners(self.steps(from_ns, to_ns))
        passing = np.flatnonzero((volts[:-1] < level) != (volts[1:] < level))
        part = (level - volts[passing]) / (volts[passing + 1] - volts[passing])
        when = times[passing] + part * (times[passing + 1] - times[passing])
        rising = volts[passing] < level
        return [
            (round(t), up)
            for t, up in zip(when.tolist(), rising.tolist(), strict=True)
            if from_ns <= t <= to_ns
        ]

    def render(self, start_ns: int, interval_ns: float, count: int, seed: int) -> NDArray[np.float32]:
        """The volts at evenly spaced times."""
        steps = self.steps(start_ns, start_ns + math.ceil(count * interval_ns))
        times, levels = corners(steps)
        volts = np.interp(np.arange(count, dtype=np.float64), (times - start_ns) / interval_ns, levels)
        for before, step in pairwise(steps):
            if step.overshoot:
                settled = (step.time_ns + step.edge_ns - start_ns) / interval_ns
                first = max(0, math.ceil(settled))
                last = min(count, math.ceil(settled + 3 * step.ring_ns / interval_ns))
                if first < last:
                    turns = (np.arange(first, last) - settled) * interval_ns / step.ring_ns
                    ring = np.sin(2 * np.pi * turns) * np.exp(2 * (0.25 - turns))
                    volts[first:last] += (step.volts - before.volts) * step.overshoot * ring
        # Drawing is the dear part, so deep records repeat a block of prime length.
        noise = np.random.default_rng(seed).standard_normal(min(count, 100_003), np.float32) * self.noise
        return np.asarray(volts.astype(np.float32) + np.resize(noise, count), np.float32)


def constant(volts: float) -> Signal:
    """A signal that never changes."""
    return Signal(lambda from_ns, to_ns: [Step(from_ns, volts, 1.0)])


def corners(steps: Sequence[Step]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The polyline of the steps. A ramp that the next step cuts short does not reach its level."""
    times, volts = [float(steps[0].time_ns)], [steps[0].volts]
    for index, step in enumerate(steps[1:], 1):
        start = volts[-1]
        edge_ns = max(step.edge_ns, 1e-3)
        room = steps[index + 1].time_ns - step.time_ns if index + 1 < len(steps) else math.inf
        part = min(1.0, room / edge_ns)
        times += [step.time_ns, step.time_ns + part * edge_ns]
        volts += [start, start + part * (step.volts - start)]
    return np.array(times), np.array(volts)
