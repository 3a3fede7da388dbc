"""The C/Q wire: who drives which level when, and what a probe sees of that."""

from bisect import bisect_right, insort
from dataclasses import dataclass, field
from itertools import cycle
from operator import itemgetter

from busbench.sim.analog import Signal, Step
from busbench.sim.uart import Burst
from busbench.units import SECOND

#: A served rig runs for hours; no scope looks further back than this.
_MEMORY_NS = 30 * SECOND
_MOST_CHANGES = 400_000
_TIME = itemgetter(0)


@dataclass
class Stage:
    """One party's output stage, and what it has driven: H, L, or `None` for off."""

    #: Below the supply when driving H.
    drop: float = 0.9
    low: float = 0.6
    rise_ns: float = 380.0
    fall_ns: float = 420.0
    overshoot: float = 0.012
    undershoot: float = 0.012
    #: Further (delay, volts) steps after each edge to H or to L, while the level stands.
    after_high: tuple[tuple[int, float], ...] = ()
    after_low: tuple[tuple[int, float], ...] = ()
    changes: list[tuple[int, bool | None]] = field(default_factory=list)

    def drive(self, time_ns: int, level: bool | None) -> None:
        """Change the output."""
        insort(self.changes, (time_ns, level), key=_TIME)
        if len(self.changes) > _MOST_CHANGES:
            del self.changes[: max(0, bisect_right(self.changes, time_ns - _MEMORY_NS, key=_TIME) - 1)]

    def send(self, burst: Burst) -> None:
        """Drive a burst, logic 0 as H, and then let go."""
        changes: list[tuple[int, bool | None]] = list(zip(burst.times_ns, cycle((True, False))))
        if changes and self.changes and self.changes[-1][0] > changes[0][0]:
            for change in changes:
                self.drive(*change)
        else:
            self.changes += changes
        self.drive(burst.end_ns, None)

    def stop(self, time_ns: int) -> None:
        """Lose power: whatever was still to be sent is not."""
        del self.changes[bisect_right(self.changes, time_ns, key=_TIME) :]
        self.drive(time_ns, None)

    def level(self, time_ns: int) -> bool | None:
        """The output at a time."""
        place = bisect_right(self.changes, time_ns, key=_TIME)
        return self.changes[place - 1][1] if place else None


class Wire:
    """The master's stage is the stronger one. With both off, its current sink holds the line low."""

    def __init__(self, supply: float) -> None:
        self.supply = supply
        self.master = Stage()
        self.device = Stage()
        self.signal = Signal(self._steps, noise=0.05)

    def is_high(self, time_ns: int) -> bool:
        """The line's level."""
        return bool(self._driver(time_ns).level(time_ns))

    def edges(self, from_ns: int, to_ns: int) -> tuple[bool, list[int]]:
        """The level at the start of a stretch, and the times at which it changes."""
        stages = (self.master, self.device)
        changes = [
            (time_ns, party, level)
            for party, stage in enumerate(stages)
            for time_ns, level in stage.changes[
                bisect_right(stage.changes, from_ns, key=_TIME) : bisect_right(
                    stage.changes, to_ns, key=_TIME
                )
            ]
        ]
        levels = [stage.level(from_ns) for stage in stages]
        initial = high = self.is_high(from_ns)
        times: list[int] = []
        for time_ns, party, level in sorted(changes, key=_TIME):
            levels[party] = level
            if high != bool(levels[1] if levels[0] is None else levels[0]):
                high = not high
                if times and times[-1] == time_ns:
                    times.pop()
                else:
                    times.append(time_ns)
        return initial, times

    def _driver(self, time_ns: int) -> Stage:
        return self.device if self.master.level(time_ns) is None else self.master

    def _steps(self, from_ns: int, to_ns: int) -> list[Step]:
        times = {from_ns - 1_000_000}
        for stage in (self.master, self.device):
            first, stop = (
                bisect_right(stage.changes, time, key=_TIME) for time in (from_ns - 1_000_000, to_ns)
            )
            times.update(map(_TIME, stage.changes[first:stop]))
        steps: list[Step] = []
        last: tuple[Stage, bool | None] | None = None
        for time_ns in sorted(times):
            stage = self._driver(time_ns)
            level = stage.level(time_ns)
            if last and last[0] is stage and last[1] == level:
                continue
            last = stage, level
            while steps and steps[-1].time_ns >= time_ns:
                steps.pop()
            if level:
                steps.append(Step(time_ns, self.supply - stage.drop, stage.rise_ns, stage.overshoot, 300.0))
            else:
                steps.append(
                    Step(time_ns, 0.1 if level is None else stage.low, stage.fall_ns, stage.undershoot, 300.0)
                )
            later = stage.after_high if level else () if level is None else stage.after_low
            steps += [Step(time_ns + delay_ns, volts, stage.fall_ns) for delay_ns, volts in later]
        return steps
