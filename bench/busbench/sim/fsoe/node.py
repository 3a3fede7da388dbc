"""A simulated safety node behind its process image, and the in-process channel to it."""

from collections import deque
from collections.abc import Callable

from busbench.drivers.fsoe_channel import CHANNEL, Channel, Shown
from busbench.protocols.fsoe.engines import Engine, Master
from busbench.protocols.fsoe.pdu import Command, Pdu, pdu_length
from busbench.protocols.fsoe.tables import State
from busbench.sim.clock import VirtualClock
from busbench.traces import Clock
from busbench.units import MS, US

BUS_CYCLE_NS = MS
#: Standard process data, in each direction.
STANDARD_OCTETS = 2


class Node:
    """Runs an engine on what the bus writes. Its image is all zeros until the engine first sends."""

    def __init__(self, clock: VirtualClock, engine: Engine) -> None:
        self.clock, self.engine = clock, engine
        self.reaction_ns = 400 * US
        self.powered = True
        #: Whether the application's data are valid. If not, it sends FailSafeData.
        self.healthy = True
        self.written = bytes(pdu_length(engine.receives))
        self.shown = bytes(pdu_length(engine.sends))
        self.standard = bytes(STANDARD_OCTETS)
        self.listener: Callable[[], object] = lambda: None
        self._alarm_ns: int | None = None

    def start(self) -> None:
        """A master begins with a Reset; a slave waits for one."""
        if isinstance(self.engine, Master):
            self.local_reset()

    def local_reset(self) -> None:
        """The application asks for a reset."""
        if self.powered:
            self._show(self.engine.local_reset(self.clock.now_ns()))

    def write(self, raw: bytes) -> None:
        """The bus brings the peer's PDU."""
        if raw != self.written:
            self.written = raw
            self.clock.at(self.clock.now_ns() + self.reaction_ns, self.poll)

    def write_standard(self, data: bytes) -> None:
        """The bus brings standard outputs."""
        self.standard = data

    def poll(self) -> None:
        """One turn of the safety application."""
        if self.powered and any(self.written):
            live = self.healthy and self.engine.end.state is State.DATA
            self.engine.data_command = Command.PROCESS_DATA if live else Command.FAIL_SAFE_DATA
            self._show(self.engine.receive(self.decode(self.written), self.clock.now_ns()))

    def decode(self, raw: bytes) -> Pdu:
        """The fields of the peer's PDU."""
        return Pdu.parse(raw)

    def encode(self, pdu: Pdu) -> bytes:
        """The octets of its own."""
        return pdu.encode()

    def _show(self, pdu: Pdu | None) -> None:
        if pdu is not None and (raw := self.encode(pdu)) != self.shown:
            self.shown = raw
            self.listener()
        # One alarm at a time, set again when it rings early: each cycle moves the deadline.
        deadline_ns = self.engine.deadline_ns
        if deadline_ns is not None and (self._alarm_ns is None or deadline_ns < self._alarm_ns):
            self._alarm_ns = deadline_ns
            self.clock.at(deadline_ns, self._ring)

    def _ring(self) -> None:
        now_ns = self.clock.now_ns()
        if now_ns == self._alarm_ns:
            self._alarm_ns = None
            if self.powered:
                self._show(self.engine.advance(now_ns))


class SimChannel(Channel):
    """An EtherCAT cycle on the virtual clock. Only the cycles in which something changes are run."""

    abilities = frozenset({CHANNEL})
    model = "simulated EtherCAT master"
    simulated = True
    notes = ("A PDU's time is known to one bus cycle of 1 ms.",)
    standard_octets = STANDARD_OCTETS
    clock = Clock("simulated; each PDU adds one bus cycle", 0.0, tolerance=0.0)

    def __init__(self, timer: VirtualClock, node: Node) -> None:
        super().__init__()
        self._timer, self._node = timer, node
        self.sends, self.receives = len(node.written), len(node.shown)
        self._shown = node.shown
        self._unread: deque[Shown] = deque()
        node.listener = lambda: timer.at(self._next_frame_ns(), self._read)

    def send(self, raw: bytes, deliberate: bool = False) -> Shown:
        at_ns = self._next_frame_ns()
        self._timer.run_until(at_ns)
        self._node.write(raw)
        shown = Shown(raw, at_ns, at_ns)
        self.note(shown, True, deliberate)
        return shown

    def receive(self, timeout_ns: float) -> Shown | None:
        self._timer.run_until(self._timer.now_ns() + round(timeout_ns), self._unread.__len__)
        return self._unread.popleft() if self._unread else None

    def set_standard(self, data: bytes) -> None:
        self._node.write_standard(data)

    def _next_frame_ns(self) -> int:
        return (self._timer.now_ns() // BUS_CYCLE_NS + 1) * BUS_CYCLE_NS

    def _read(self) -> None:
        if self._node.shown != self._shown:
            self._shown, now_ns = self._node.shown, self._timer.now_ns()
            self._unread.append(Shown(self._shown, now_ns - BUS_CYCLE_NS, now_ns))
            self.note(self._unread[-1], False)
