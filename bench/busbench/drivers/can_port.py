"""A CAN adapter, as tests see it, and what the real and the simulated one share."""

from typing import Protocol

from busbench.drivers.equipment import Ability, Equipment
from busbench.drivers.timer import Timer
from busbench.traces import Capture, Clock
from busbench.traces.can import CanFrames, Frame

#: Between two calls of `take_evidence`: some minutes of a full bus.
MAX_FRAMES = 1_000_000
#: The relative error of the rig's timer.
CLOCK_TOLERANCE = 100e-6


class CanPort(Protocol):
    """An adapter that acknowledges frames. Times are on the rig's timer, each with its spread."""

    rate: float
    #: How long a frame may take between the bus and this program.
    latency_ns: int

    def send(self, identifier: int, data: bytes, marks: int = 0) -> Frame:
        """Send a frame. `marks` may make it extended or remote."""

    def receive(self, timeout_ns: float) -> Frame | None:
        """The next frame of another node, or an error frame; `None` once the time is up."""


CAN = Ability[CanPort]("can", "a CAN adapter")
CAN_ERRORS = Ability[CanPort]("can-errors", "a CAN adapter that reports error frames")


class LoggingPort(Equipment):
    """Keeps all frames of both directions as evidence."""

    def __init__(self, timer: Timer, clock: Clock, rate: float) -> None:
        self.timer, self.clock, self.rate = timer, clock, rate
        self._log: list[Frame] = []
        self._since_ns = timer.now_ns()

    def keep(self, frame: Frame) -> None:
        """Add a frame to the evidence, unless a DUT that never stops has filled it."""
        if self._log and (early_ns := self._log[-1].time_ns - frame.time_ns) > 0:
            # Brackets overlap. The log's times keep the order of the bus, and the spread still covers each.
            frame = frame._replace(time_ns=frame.time_ns + early_ns, spread_ns=frame.spread_ns + early_ns)
        if len(self._log) < MAX_FRAMES:
            self._log.append(frame)

    def take_evidence(self) -> list[Capture]:
        frames, self._log = self._log, []
        start_ns, self._since_ns = self._since_ns, self.timer.now_ns()
        if not frames:
            return []
        full = len(frames) >= MAX_FRAMES
        trace = CanFrames.from_frames(
            "CAN",
            self.clock,
            frames,
            start_ns=start_ns,
            end_ns=frames[-1].time_ns if full else self._since_ns,
            sees_errors=CAN_ERRORS in self.abilities,
            rate=self.rate,
        )
        return [Capture(traces=(trace,), notes=(f"Only the first {MAX_FRAMES:,} frames were kept.",) * full)]
