"""The bench on the bus: it sends, waits, and runs the nodes that it plays."""

from collections.abc import Callable
from typing import NamedTuple

from busbench.drivers.can_port import CLOCK_TOLERANCE, CanPort
from busbench.drivers.timer import Timer
from busbench.model.judge import Case
from busbench.protocols.devicenet.node import Node
from busbench.traces.can import Frame, Mark, frame_text


class Interval(NamedTuple):
    """A time of which only bounds are known."""

    low_ns: float
    high_ns: float
    #: When it ended.
    at_ns: int | None = None

    @classmethod
    def between(cls, first: Frame, second: Frame) -> "Interval":
        """From one frame to another."""
        middle = second.time_ns - first.time_ns
        doubt = first.spread_ns + second.spread_ns + abs(middle) * CLOCK_TOLERANCE
        return cls(middle - doubt, middle + doubt, second.time_ns)

    @property
    def measured(self) -> tuple[float, float, int | None]:
        """The value, its uncertainty and its time, as a measurement takes them."""
        return (self.low_ns + self.high_ns) / 2, (self.high_ns - self.low_ns) / 2, self.at_ns


def shown(frames: list[Frame]) -> str:
    """The first few, for a finding."""
    return ", ".join(map(frame_text, frames[:3])) + ", ..." * (len(frames) > 3)


def expect_none(case: Case, name: str, *frames: Frame | None) -> bool:
    """The DUT should have sent none of these."""
    sent = [frame for frame in frames if frame]
    return case.check(name, not sent, f"it sent {shown(sent)}", at=sent[0].time_ns if sent else None)


class Bus:
    """What the `bus` fixture gives. Wait through it, so that its `nodes` and `listeners` can answer."""

    def __init__(self, port: CanPort, timer: Timer) -> None:
        self.port, self.timer = port, timer
        #: The time of the latest frame that was sent.
        self.sent_ns = 0
        #: The adapter has lost frames, or held them back, during this test.
        self.lost = False
        self.nodes: list[Node] = []
        self.listeners: list[Callable[[Frame], None]] = []

    def send(self, identifier: int, data: bytes = b"") -> Frame:
        """Send one frame."""
        frame = self.port.send(identifier, data)
        self.sent_ns = frame.time_ns
        return frame

    def play(self, node: Node) -> None:
        """Switch on a node of the bench, for the rest of the test."""
        self.nodes.append(node)
        self._send_all(node.power(True, self.timer.now_ns()))

    def _send_all(self, frames: list[tuple[int, bytes]]) -> None:
        for frame in frames:
            self.send(*frame)

    def wait(self, wanted: Callable[[Frame], object], timeout_ns: float) -> Frame | None:
        """The first such frame of another node. Those before it are passed over."""
        deadline_ns = self.timer.now_ns() + timeout_ns
        while True:
            for node in self.nodes:
                self._send_all(node.advance(self.timer.now_ns()))
            now_ns = self.timer.now_ns()
            due = [node.deadline_ns for node in self.nodes if node.deadline_ns is not None]
            frame = self.port.receive(min([deadline_ns, *due]) - now_ns)
            self.lost |= bool(frame and frame.marks & Mark.GAP.value)
            if frame and not frame.marks & ~Mark.GAP.value:
                for node in self.nodes:
                    self._send_all(node.receive(frame.id, frame.data, self.timer.now_ns()))
                for listener in self.listeners:
                    listener(frame)
                if wanted(frame):
                    return frame
            # Frames that came in time count, however late this program gets to them.
            if now_ns >= deadline_ns and (frame is None or frame.time_ns - frame.spread_ns > deadline_ns):
                return None

    def expect(self, identifier: int, timeout_ns: float) -> Frame | None:
        """The next frame with this identifier."""
        return self.wait(lambda frame: frame.id == identifier, timeout_ns)

    def listen(self, duration_ns: float, identifier: int | None = None) -> list[Frame]:
        """Let time pass, and return what came: everything, or the frames with one identifier."""
        frames: list[Frame] = []
        self.wait(frames.append, duration_ns)
        return [frame for frame in frames if identifier in (None, frame.id)]
