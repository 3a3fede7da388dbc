"""The virtual clock: time passes only while somebody waits, and at no cost."""

import heapq
import math
from collections.abc import Callable
from itertools import count


class VirtualClock:
    """A `Timer` that runs scheduled actions in the order of their times."""

    def __init__(self) -> None:
        self._now = 0
        self._order = count()
        self._queue: list[tuple[int, int, Callable[[], object]]] = []

    def now_ns(self) -> int:
        return self._now

    def at(self, time_ns: float, action: Callable[[], object]) -> None:
        """Schedule an action; a time in the past means as soon as possible."""
        heapq.heappush(self._queue, (max(math.ceil(time_ns), self._now), next(self._order), action))

    def sleep(self, duration_ns: float) -> None:
        self.run_until(self._now + max(0, math.ceil(duration_ns)))

    def run_until(self, time_ns: int, done: Callable[[], object] | None = None) -> bool:
        """Let time pass up to `time_ns`, or stop early and return true as soon as `done()` holds."""
        while not (done and done()):
            if not self._queue or self._queue[0][0] > time_ns:
                self._now = max(self._now, time_ns)
                return False
            self._now, _, action = heapq.heappop(self._queue)
            action()
        return True


class Alarm:
    """Calls an engine at its deadline. Setting it again replaces the earlier time."""

    def __init__(self, clock: VirtualClock, action: Callable[[], object]) -> None:
        self._clock = clock
        self._action = action
        self._time_ns: int | None = None

    def set(self, time_ns: int | None) -> None:
        """Ring at this time, or never."""
        if time_ns != self._time_ns:
            self._time_ns = time_ns
            if time_ns is not None:
                self._clock.at(time_ns, lambda: self._ring(time_ns))

    def _ring(self, time_ns: int) -> None:
        if time_ns == self._time_ns:
            self._time_ns = None
            self._action()
