"""Line drivers, what they have driven, and what probes on a pair of wires see of that."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from busbench.sim.analog import Signal, Step
from busbench.sim.uart import Burst
from busbench.units import SECOND, US

#: A served rig runs for hours; no scope looks further back than this.
_MEMORY_NS = 60 * SECOND
_MOST_BURSTS = 20_000
#: A pair that nobody drives: V(B) - V(A) from the bias, and the mean of the two.
_BIAS_VOLTS, _BIAS_OFFSET = 0.3, 2.5
_LOGIC_VOLTS = 3.3


@dataclass
class Stage:
    """One driver. Levels are V(B) - V(A) into the line's load; offsets are the mean of the two wires."""

    mark: float = 2.6
    space: float = -2.6
    mark_offset: float = 2.4
    space_offset: float = 2.4
    rise_ns: float = 800.0
    fall_ns: float = 800.0
    overshoot: float = 0.02
    ring_ns: float = 1_000.0
    #: Further (delay, V(B) - V(A)) steps after each edge to logic 1, while that level stands.
    after_mark: tuple[tuple[int, float], ...] = ()
    #: How long it drives before the first start bit and after the last stop bit.
    lead_ns: int = 0
    release_ns: int = 60 * US
    #: As on four wires, point to point.
    always_on: bool = False
    bursts: list[Burst] = field(default_factory=list)

    def send(self, burst: Burst) -> None:
        """Drive a burst that begins after all earlier ones."""
        self.bursts.append(burst)
        if len(self.bursts) > _MOST_BURSTS:
            del self.bursts[: bisect_left(self.bursts, burst.end_ns - _MEMORY_NS, key=_end)]

    def drives(self, from_ns: int, to_ns: int) -> bool:
        """Whether it is on at some time in this stretch."""
        return self.always_on or bool(self._near(from_ns, to_ns))

    def changes(self, from_ns: int, to_ns: int) -> list[tuple[int, bool | None]]:
        """Each logic level that it takes around a stretch; `None` is off."""
        rest = True if self.always_on else None
        changes: list[tuple[int, bool | None]] = []
        for burst in self._near(from_ns, to_ns):
            on_ns = burst.times_ns[0] - self.lead_ns
            if changes and changes[-1][0] >= on_ns:
                changes.pop()
            elif self.lead_ns:
                changes.append((on_ns, True))
            changes += [(time_ns, place % 2 == 1) for place, time_ns in enumerate(burst.times_ns)]
            changes.append((burst.end_ns + self.release_ns, rest))
        return changes

    def _near(self, from_ns: int, to_ns: int) -> list[Burst]:
        first = bisect_right(self.bursts, from_ns - self.release_ns, key=_end)
        return self.bursts[first : bisect_right(self.bursts, to_ns + self.lead_ns, key=_start)]


def _start(burst: Burst) -> int:
    return burst.times_ns[0]


def _end(burst: Burst) -> int:
    return burst.end_ns


class Pair:
    """Two wires and the drivers on them. Drivers that fight meet half-way."""

    def __init__(self, *stages: Stage) -> None:
        self.stages = stages
        self.a = self._signal(lambda difference, offset: offset - difference / 2)
        self.b = self._signal(lambda difference, offset: offset + difference / 2)
        #: The output of a receiver on the pair.
        self.received = Signal(self._logic, noise=0.01)

    def _signal(self, volts: Callable[[float, float], float]) -> Signal:
        return Signal(partial(self._analog, volts), noise=0.008)

    def _analog(self, volts: Callable[[float, float], float], from_ns: int, to_ns: int) -> list[Step]:
        return [
            step._replace(volts=volts(step.volts, offset)) for step, offset in self._steps(from_ns, to_ns)
        ]

    def _logic(self, from_ns: int, to_ns: int) -> list[Step]:
        return [
            Step(step.time_ns + round(step.edge_ns / 2), _LOGIC_VOLTS * (step.volts > 0), 20.0)
            for step, _ in self._steps(from_ns, to_ns)
        ]

    def _steps(self, from_ns: int, to_ns: int) -> list[tuple[Step, float]]:
        """Steps of the difference, each with its offset."""
        from_ns -= 1_000_000
        events = sorted(
            (
                (time_ns, place, level)
                for place, stage in enumerate(self.stages)
                for time_ns, level in stage.changes(from_ns, to_ns)
            ),
            key=lambda event: event[0],
        )
        levels: list[bool | None] = [True if stage.always_on else None for stage in self.stages]
        first_ns = min(from_ns, events[0][0] - 1_000_000) if events else from_ns
        steps = self._level(first_ns, levels)[:1]
        for time_ns, place, level in events:
            if level != levels[place]:
                levels[place] = level
                while steps[-1][0].time_ns >= time_ns:
                    steps.pop()
                steps += self._level(time_ns, levels)
        return steps

    def _level(self, time_ns: int, levels: Sequence[bool | None]) -> list[tuple[Step, float]]:
        on = [(stage, level) for stage, level in zip(self.stages, levels, strict=True) if level is not None]
        if not on:
            return [(Step(time_ns, _BIAS_VOLTS, 1_000.0), _BIAS_OFFSET)]
        volts = sum(stage.mark if level else stage.space for stage, level in on) / len(on)
        offset = sum(stage.mark_offset if level else stage.space_offset for stage, level in on) / len(on)
        stage, level = on[-1]
        step = Step(time_ns, volts, stage.rise_ns if level else stage.fall_ns, stage.overshoot, stage.ring_ns)
        later = [Step(time_ns + delay_ns, to, stage.rise_ns) for delay_ns, to in stage.after_mark if level]
        return [(each, offset) for each in (step, *later)]


def enable_signal(stage: Stage) -> Signal:
    """The driver-enable pin of a stage."""

    def steps(from_ns: int, to_ns: int) -> list[Step]:
        changes = stage.changes(from_ns, to_ns)
        first_ns = min([from_ns, *(time_ns for time_ns, _ in changes[:1])]) - 1_000
        found = [Step(first_ns, _LOGIC_VOLTS * stage.always_on, 20.0)]
        return found + [Step(time_ns, _LOGIC_VOLTS * (level is not None), 20.0) for time_ns, level in changes]

    return Signal(steps, noise=0.01)
