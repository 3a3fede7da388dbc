"""A simulated CAN bus: arbitration, frame times, the ACK, and the volts on both wires."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

from busbench.drivers.can_port import CAN, CAN_ERRORS, LoggingPort
from busbench.signal.can import wire_bits
from busbench.sim.analog import Signal, Step
from busbench.sim.clock import VirtualClock
from busbench.traces import Clock
from busbench.traces.can import BUS_ERROR, Frame, Mark
from busbench.units import MS, SECOND, US

HIGH, LOW = "CAN_H", "CAN_L"
#: The CRC delimiter, the ACK and its delimiter, the end of frame and the intermission.
_TAIL_BITS = 13
_FLAG_BITS, _SPOILT_AT = 6, 16
_REMEMBERED = 5_000


@dataclass
class Station:
    """A node's controller and transceiver. Volts are (CAN_H, CAN_L)."""

    listener: Callable[[Frame], None] = lambda frame: None
    #: Whether it has power and a cable.
    active: bool = False
    dominant: tuple[float, float] = (3.55, 1.45)
    recessive: tuple[float, float] = (2.5, 2.5)
    edge_ns: float = 60.0
    overshoot: float = 0.06
    ring_ns: float = 150.0
    ack_delay_ns: float = 170.0
    #: Its clock, as a part of the nominal rate.
    speed: float = 1.0
    queue: deque[Frame] = field(default_factory=deque)


class _Sent(NamedTuple):
    start_ns: int
    end_ns: int
    bits: str
    sender: Station
    acknowledger: Station | None


class CanBus:
    """Frames go one at a time, the lowest identifier first. Each station keeps its own order."""

    def __init__(self, clock: VirtualClock, rate: float) -> None:
        self.clock, self.rate = clock, rate
        self.dut, self.bench = Station(), Station(active=True)
        #: Whether interference destroys the next attempt at a frame.
        self.disturbs: Callable[[], bool] = lambda: False
        self.signals = {name: Signal(partial(self._steps, n), 0.008) for n, name in enumerate((HIGH, LOW))}
        self._history: deque[_Sent] = deque(maxlen=_REMEMBERED)
        self._busy = False

    def send(self, station: Station, frame: Frame) -> None:
        """Queue a frame. Every listener, the sender's too, gets it with the time of its start."""
        station.queue.append(frame)
        if not self._busy:
            self._arbitrate()

    def _arbitrate(self) -> None:
        waiting = [station for station in (self.dut, self.bench) if station.queue and station.active]
        self._busy = bool(waiting)
        if not waiting:
            return
        sender = min(waiting, key=lambda station: station.queue[0].id)
        other = self.bench if sender is self.dut else self.dut
        start_ns, frame = self.clock.now_ns(), sender.queue[0]
        bits = wire_bits(frame.id, frame.data, frame.marks & int(Mark.EXTENDED | Mark.REMOTE))
        if spoilt := self.disturbs():
            bits, frame = bits[:_SPOILT_AT] + "0" * _FLAG_BITS, Frame(0, BUS_ERROR, b"", int(Mark.ERROR))
        else:
            # A frame that nobody acknowledges is dropped, where a real controller would repeat it.
            sender.queue.popleft()
        end_ns = start_ns + round((len(bits) + _TAIL_BITS) * SECOND / self.rate / sender.speed)
        self._history.append(
            _Sent(start_ns, end_ns, bits, sender, other if other.active and not spoilt else None)
        )

        def deliver() -> None:
            for station in (self.dut, self.bench):
                if station.active:
                    station.listener(
                        frame._replace(
                            time_ns=start_ns,
                            marks=frame.marks | Mark.OWN.value * (station is sender and not spoilt),
                        )
                    )
            self._arbitrate()

        self.clock.at(end_ns, deliver)

    def _steps(self, wire: int, from_ns: int, to_ns: int) -> list[Step]:
        rest = self.dut.recessive[wire]
        shown = [sent for sent in self._history if sent.end_ns >= from_ns and sent.start_ns <= to_ns]
        steps = [Step(min([from_ns, *(sent.start_ns for sent in shown[:1])]) - US, rest, 1.0)]

        def add(time_ns: float, driver: Station, dominant: bool) -> None:
            volts = driver.dominant[wire] if dominant else rest
            steps.append(Step(round(time_ns), volts, driver.edge_ns, driver.overshoot, driver.ring_ns))

        for sent in shown:
            bit_ns, done = SECOND / self.rate / sent.sender.speed, 0
            for bit, run in groupby(sent.bits + "1"):
                add(sent.start_ns + done * bit_ns, sent.sender, bit == "0")
                done += len(list(run))
            if sent.acknowledger:
                for late, dominant in ((0, True), (1, False)):
                    add(
                        sent.start_ns + (done + late) * bit_ns + sent.acknowledger.ack_delay_ns,
                        sent.acknowledger,
                        dominant,
                    )
        return steps


class SimAdapter(LoggingPort):
    """The bench's adapter, whose stamps are good to a microsecond."""

    abilities = frozenset({CAN, CAN_ERRORS})
    model = "simulated CAN adapter"
    simulated = True
    notes = ("Time stamps: the virtual clock. It reports error frames.",)
    latency_ns = 2 * MS

    def __init__(self, bus: CanBus) -> None:
        super().__init__(bus.clock, Clock("simulated adapter", US), bus.rate)
        self._bus = bus
        self._unread: deque[Frame] = deque()
        self._sent: list[Frame] = []
        bus.bench.listener = self._hear

    def _hear(self, frame: Frame) -> None:
        frame = frame._replace(spread_ns=US)
        self.keep(frame)
        (self._sent if frame.marks & Mark.OWN.value else self._unread).append(frame)

    def send(self, identifier: int, data: bytes, marks: int = 0) -> Frame:
        clock, frame = self._bus.clock, Frame(0, identifier, data, marks)
        self._sent.clear()
        self._bus.send(self._bus.bench, frame)
        # A DUT that floods the bus with a lower identifier keeps the frame waiting.
        clock.run_until(clock.now_ns() + SECOND, lambda: self._sent)
        return self._sent.pop() if self._sent else frame._replace(time_ns=clock.now_ns())

    def receive(self, timeout_ns: float) -> Frame | None:
        clock = self._bus.clock
        clock.run_until(clock.now_ns() + max(0, round(timeout_ns)), lambda: self._unread)
        return self._unread.popleft() if self._unread else None
