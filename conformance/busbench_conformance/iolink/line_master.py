"""The bench as the master of a device on a line adapter: what the `device` fixture gives there."""

from typing import TypeVar

from busbench.drivers.iolink_line import Line
from busbench.drivers.timer import Timer
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import codec, dialogues, isdu, pages
from busbench.protocols.iolink.codec import Channel, Layout, Reply, Request
from busbench.protocols.iolink.dialogues import Dialogue
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.master import ISDU_TIMEOUT_NS
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.traces import Damage
from busbench.units import MS, SECOND, hex_text
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.limits import PULSES, TRANSMISSIONS
from pytest_busbench.undo import Journal

T = TypeVar("T")
#: The MasterCycleTime that it writes. It sends sooner than that, so that a late PC still keeps it.
CYCLE_NS = 128 * MS
#: The longest T_FBD, and a margin.
FALLBACK_NS = 550 * MS
_MOST_READOUTS = 16


class LineMaster(Device):
    """A PC cannot hold a cycle, so it works in STARTUP and PREOPERATE, which have only least times."""

    def __init__(self, line: Line, timer: Timer, rate: float | None, undo: Journal | None = None) -> None:
        super().__init__(timer, undo)
        self.line = line
        #: The rate that the device answered at, or that the settings give.
        self.rate = rate
        self.link = Link()
        #: The event flag of the last reply.
        self.event_flag = False
        self._ready_ns = 0
        self._is_awake = False
        self._process: list[Request] = []

    def connect(self) -> None:
        """Wake the device, find its rate and read its communication parameters. It is then in STARTUP."""
        self.link = Link(unpadded=self.link.unpadded)
        if not (self._is_awake and self.rate and self.probe(self.rate, 1, expected=True)):
            self._wake()
        self._is_awake = True
        self.run(dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS))

    def _wake(self) -> None:
        self._is_awake = False
        for attempt in range(PULSES):
            for rate in [self.rate] if self.rate else codec.RATES:
                self.line.wake_up(rate)
                # A device in a later phase goes to STARTUP on the first, and answers the second.
                if self.probe(rate, 2, expected=attempt > 0 and bool(self.rate)):
                    self.rate = rate
                    return
            self.timer.sleep(40 * MS)
        raise NotTestedError("no device gave a valid reply after the wake-up; check its supply and C/Q")

    def probe(self, rate: float, tries: int, expected: bool = False) -> bool:
        """Whether a test message gets a valid reply. The line must be at this rate."""
        replies = (self._exchange(codec.TEST_MESSAGE, 2, rate, expected) for _ in range(tries))
        return any(len(reply) == 2 and codec.device_checksum_ok(reply) for reply in replies)

    def restart(self) -> None:
        self.connect()
        self.fall_back()
        self.connect()

    def enter(self, phase: Phase) -> None:
        """Lead the device to a phase. In OPERATE its outputs stay invalid."""
        if self.link.phase is phase:
            return
        if phase is Phase.PREOPERATE:
            self.require_preoperate()
        if phase is Phase.STARTUP or self.link.phase is Phase.OPERATE:
            self.ask(dialogues.command(Command.DEVICE_STARTUP))
        if phase is not Phase.STARTUP and self.link.phase is Phase.STARTUP:
            self.identify()
            if not self.is_legacy:
                self.ask(dialogues.command(Command.DEVICE_PREOPERATE))
        if phase is Phase.OPERATE:
            self.operate()

    def require_preoperate(self) -> None:
        """For a test that does not apply to V1.0."""
        if self.is_legacy:
            raise NotApplicableError("a V1.0 device has no PREOPERATE")

    def identify(self) -> None:
        """What a master does last in STARTUP."""
        if not self.is_legacy:
            self.ask(dialogues.command(Command.MASTER_IDENT))
        self.run(dialogues.read_page(dialogues.IDENTITY))

    def operate(self) -> None:
        """Write the cycle time, and command OPERATE."""
        least_ns = pages.cycle_time_ns(self.octet(Address.MIN_CYCLE_TIME) or 0) or 0
        self.ask(
            dialogues.page_write(Address.MASTER_CYCLE_TIME, pages.cycle_time_octet(max(CYCLE_NS, least_ns)))
        )
        self.ask(dialogues.command(Command.DEVICE_OPERATE))
        self._process = []
        # TYPE_2_6 has two forms, and only a reply tells which this device has.
        padded = pages.operate_layout(*(self.link.page[address] for address in (3, 5, 6, 4)))
        if padded and padded.name == "TYPE_2_6" and not self.attempt(dialogues.IDLE):
            self.link.unpadded = not self.link.unpadded
            self.timer.sleep(100 * MS)

    def make_ready(self) -> None:
        """Lead the device to the first phase that has ISDUs and events, unless it is in one."""
        if self.link.phase is Phase.STARTUP:
            self.enter(Phase.OPERATE if self.is_legacy else Phase.PREOPERATE)

    def fall_back(self) -> None:
        """Send the device to SIO, and wait out T_FBD."""
        self.make_ready()
        self.ask(dialogues.command(Command.FALLBACK))
        self.await_sio()

    def await_sio(self) -> None:
        """Wait out T_FBD after a Fallback command."""
        self.timer.sleep(FALLBACK_NS)
        self.link.phase, self._is_awake = Phase.STARTUP, False

    @property
    def layout(self) -> Layout:
        """The layout of the present phase."""
        if self.link.layout is None:
            raise NotTestedError("the device's page gives no M-sequence type for this phase")
        return self.link.layout

    def send(
        self,
        message: bytes,
        length: int = 1,
        *,
        expected: bool = True,
        damage: Damage = Damage.NONE,
        gaps: bool = False,
    ) -> bytes:
        """The raw path: send any octets once, and return what comes back."""
        assert self.rate is not None
        return self._exchange(message, length, self.rate, expected, damage, gaps)

    def attempt(self, request: Request, layout: Layout | None = None, *, gaps: bool = False) -> Reply | None:
        """Send a sound message once; `None` unless a sound reply comes."""
        layout = layout or self.layout
        length = layout.device_length(request.read)
        octets = self.send(layout.encode_request(request), length, gaps=gaps)
        if len(octets) != length or not codec.device_checksum_ok(octets):
            return None
        reply = layout.decode_reply(octets, request.read)
        self.link.follow(request, reply)
        self.event_flag = reply.event
        return reply

    def ask(self, request: Request) -> Reply:
        """Send a message, with the repeats that the standard allows."""
        if (lengths := self.layout.interleaved) and request.channel is not Channel.PROCESS:
            self._process = self._process or dialogues.process_cycle(lengths, b"")
            self.ask(self._process.pop(0))
        for _ in range(TRANSMISSIONS):
            if reply := self.attempt(request):
                return reply
        raise NotTestedError(
            f"the device gave no valid reply to {hex_text(self.layout.encode_request(request))}"
        )

    def run(self, dialogue: Dialogue[T]) -> T:
        """Carry a dialogue through."""
        try:
            request = next(dialogue)
            while True:
                request = dialogue.send(self.ask(request))
        except StopIteration as stop:
            result: T = stop.value
            return result

    def read_page(self, address: int) -> int:
        """One octet of the Direct Parameter pages."""
        return self.ask(dialogues.page_read(address)).od[0]

    def page(self) -> dict[int, int]:
        return {
            address: self.read_page(address)
            for address in range(Address.MIN_CYCLE_TIME, Address.SYSTEM_COMMAND)
        }

    def octet(self, address: int) -> int | None:
        return self.link.page.get(address)

    def inputs(self) -> tuple[bytes, bool]:
        self.enter(Phase.OPERATE)
        reply, (length, _) = self.ask(dialogues.IDLE), self.layout.interleaved or (0, 0)
        parts = [self.ask(request).od for request in dialogues.process_cycle((length, 0), b"")]
        return reply.pd or b"".join(parts)[:length], reply.pd_valid

    def poll_events(self) -> list[Event]:
        self.make_ready()
        found: list[Event] = []
        for _ in range(_MOST_READOUTS):
            if not self.ask(dialogues.IDLE).event:
                break
            found += self.run(dialogues.fetch_events())
        return found

    def transfer(self, request: bytes) -> bytes | None:
        """Send any octets as an ISDU, and fetch the response; `None` if the device stays busy."""
        self.make_ready()
        for segment in dialogues.segments(request, self.layout.od):
            self.ask(segment)
        return self.response()

    def response(self) -> bytes | None:
        """Fetch the response to the request that has just been sent."""
        sent_ns = asked_ns = self.timer.now_ns()
        self.busy_ns = 0

        def timed_out() -> bool:
            # Only a busy reply to a message that left after the time was up shows that it is.
            nonlocal asked_ns
            self.busy_ns, asked_ns = asked_ns - sent_ns, self.timer.now_ns()
            self.timer.sleep(min(self.busy_ns / 10, 100 * MS))
            return self.busy_ns > ISDU_TIMEOUT_NS

        return self.run(dialogues.fetch_response(self.layout.od, timed_out))

    def _request(self, request: IsduRequest) -> IsduReply:
        octets = self.transfer(isdu.encode_request(request))
        reply = isdu.decode_reply(octets or b"", request.data is None)
        if reply is None:
            seen = hex_text(octets) if octets else "busy for over 5.5 s"
            raise NotTestedError(f"the device gave no sound response for Index {request.index}: {seen}")
        return reply

    def _exchange(
        self,
        message: bytes,
        length: int,
        rate: float,
        expected: bool = True,
        damage: Damage = Damage.NONE,
        gaps: bool = False,
    ) -> bytes:
        self.timer.sleep(self._ready_ns - self.timer.now_ns())
        recovery_ns = (self.link.recovery_bits or pages.STARTUP_RECOVERY_BITS) * SECOND / rate
        if self.link.phase is Phase.OPERATE:
            recovery_ns = max(recovery_ns, pages.cycle_time_ns(self.octet(Address.MIN_CYCLE_TIME) or 0) or 0)
        reply = self.line.exchange(message, length, expected=expected, damage=damage, gaps=gaps)
        # Counted from the reply, since USB may have held the message back for any time.
        self._ready_ns = self.timer.now_ns() + round(recovery_ns)
        return reply
