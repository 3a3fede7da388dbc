"""The traces of one file or one acquisition."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from busbench.traces.base import Clock, Trace

T = TypeVar("T", bound=Trace)


@dataclass(frozen=True, eq=False, kw_only=True)
class Capture:
    """Traces on one time axis."""

    traces: tuple[Trace, ...]
    name: str = ""
    format: str = ""
    #: What the user should know: rows that were not understood, volts that cannot be trusted.
    notes: tuple[str, ...] = ()
    #: The file ends before its own format says that it should.
    cut_off: bool = False
    simulated: bool = False
    #: Evidence remembers the protocol and settings of its run, so that a replay judges alike.
    protocol: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)

    def of_kind(self, kind: type[T]) -> list[T]:
        """The traces of one kind."""
        return [trace for trace in self.traces if isinstance(trace, kind)]

    def segments(self) -> list["Capture"]:
        """One capture for each acquisition in the file."""
        numbers = sorted({trace.segment for trace in self.traces})
        if len(numbers) < 2:
            return [self]
        return [replace(self, traces=tuple(t for t in self.traces if t.segment == n)) for n in numbers]

    def with_uncertainty(self, uncertainty_ns: float) -> "Capture":
        """The same capture, with the time uncertainty that the user states."""

        def stated(clock: Clock) -> Clock:
            has_times = clock.uncertainty_ns != float("inf")
            return replace(clock, uncertainty_ns=uncertainty_ns, assumed=False) if has_times else clock

        return replace(self, traces=tuple(replace(t, clock=stated(t.clock)) for t in self.traces))
