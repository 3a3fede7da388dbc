"""What `busbench init` and `busbench doctor` do alike on any RS-485 or RS-422 line."""

from busbench.drivers.rs485 import Line
from busbench.drivers.timer import Timer
from busbench.lines.stream import A, B
from busbench_conformance.doctoring import Trip

CHANNELS = {A: 1, B: 2}
_PROBE = b"U"


def by_echo(line: Line, timer: Timer) -> Trip | None:
    """An adapter that echoes can be timed on its own."""

    def make() -> float:
        began_ns = timer.now_ns()
        line.write(_PROBE, deliberate=True)
        line.drain()
        return timer.now_ns() - began_ns - line.character_ns

    return Trip(line, make, line.latency_ns, echo=True) if getattr(line, "echo", False) else None
