"""The time that drivers and tests wait on: the host's, or the simulator's virtual clock."""

import time
from typing import Protocol

from busbench.units import SECOND


class Timer(Protocol):
    """A monotonic clock."""

    def now_ns(self) -> int:
        """Nanoseconds since the rig was opened."""

    def sleep(self, duration_ns: float) -> None:
        """Wait at least this long."""


class HostTimer:
    """The host's clock."""

    def __init__(self) -> None:
        # perf_counter, because monotonic ticks only every 16 ms on Windows before Python 3.13.
        self._origin = time.perf_counter_ns()

    def now_ns(self) -> int:
        return time.perf_counter_ns() - self._origin

    def sleep(self, duration_ns: float) -> None:
        if duration_ns > 0:
            time.sleep(duration_ns / SECOND)
