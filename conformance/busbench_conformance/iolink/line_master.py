"""The bench as the master of a device on a line adapter: what the `device` fixture gives."""

from typing import TypeVar

from busbench.drivers.iolink_line import Line
from busbench.drivers.timer import Timer
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import codec, dialogues, isdu, pages
from busbench.protocols.iolink.codec import Layout, Reply, Request
from busbench.protocols.iolink.dialogues import Dialogue
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.master import ISDU_TIMEOUT_NS
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.traces import Damage
from busbench.units import MS, SECOND, hex_text
from busbench_conformance.iolink.limits import PULSES, TRANSMISSIONS

T = TypeVar("T")


class LineMaster:
    """A PC cannot hold a cycle, so it works in STARTUP and PREOPERATE, which have only least times."""

    def __init__(self, line: Line, timer: Timer, rate: float | None) -> None:
        self.line = line
        self.timer = timer
        #: The rate that the device answered at, or that the settings give.
        self.rate = rate
        self.link = Link()
        self._ready_ns = 0

    def connect(self) -> None:
        """Wake the device, find its rate and read its communication parameters. It is then in STARTUP."""
        for attempt in range(PULSES):
            for rate in [self.rate] if self.rate else codec.RATES:
                self.line.wake_up(rate)
                self.link = Link()
                # A device in a later phase goes to STARTUP on the first, and answers the second.
                for _ in range(2):
                    reply = self._exchange(
                        codec.TEST_MESSAGE, 2, rate, expected=attempt > 0 and bool(self.rate)
                    )
                    if len(reply) == 2 and codec.device_checksum_ok(reply):
                        self.rate = rate
                        self.run(dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS))
                        return
            self.timer.sleep(40 * MS)
        raise NotTestedError("no device gave a valid reply after the wake-up; check its supply and C/Q")

    def enter(self, phase: Phase) -> None:
        """Lead the device to a phase. In OPERATE its outputs stay invalid."""
        if self.link.phase is phase:
            return
        if phase is Phase.STARTUP or self.link.phase is Phase.OPERATE:
            self.ask(dialogues.command(Command.DEVICE_STARTUP))
        if phase is not Phase.STARTUP and self.link.phase is Phase.STARTUP:
            self.ask(dialogues.command(Command.MASTER_IDENT))
            self.run(dialogues.read_page(dialogues.IDENTITY))
            self.ask(dialogues.command(Command.DEVICE_PREOPERATE))
        if phase is Phase.OPERATE:
            self.ask(dialogues.page_write(Address.MASTER_CYCLE_TIME, pages.cycle_time_octet(130 * MS)))
            self.ask(dialogues.command(Command.DEVICE_OPERATE))

    def fall_back(self) -> None:
        """Send the device to SIO, and wait out T_FBD."""
        self.enter(Phase.PREOPERATE)
        self.ask(dialogues.command(Command.FALLBACK))
        self.timer.sleep(550 * MS)
        self.link = Link()

    @property
    def layout(self) -> Layout:
        """The layout of the present phase."""
        if self.link.layout is None:
            raise NotTestedError("the device's page gives no M-sequence type for this phase")
        return self.link.layout

    def send(
        self, message: bytes, length: int = 1, *, expected: bool = True, damage: Damage = Damage.NONE
    ) -> bytes:
        """The raw path: send any octets once, and return what comes back."""
        assert self.rate is not None
        return self._exchange(message, length, self.rate, expected, damage)

    def attempt(self, request: Request, layout: Layout | None = None) -> Reply | None:
        """Send a sound message once; `None` unless a sound reply comes."""
        layout = layout or self.layout
        length = layout.device_length(request.read)
        octets = self.send(layout.encode_request(request), length)
        if len(octets) != length or not codec.device_checksum_ok(octets):
            return None
        reply = layout.decode_reply(octets, request.read)
        self.link.follow(request, reply)
        return reply

    def ask(self, request: Request) -> Reply:
        """Send a message, with the repeats that the standard allows."""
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

    def read(self, index: int, subindex: int = 0) -> IsduReply:
        """Read a parameter."""
        return self._service(IsduRequest(index, subindex))

    def write(self, index: int, data: bytes, subindex: int = 0) -> IsduReply:
        """Write a parameter."""
        return self._service(IsduRequest(index, subindex, data))

    def _service(self, request: IsduRequest) -> IsduReply:
        if not self.link.page[Address.CAPABILITY] & pages.ISDU_SUPPORTED:
            raise NotApplicableError("the device declares no ISDU support")
        if self.link.phase is Phase.STARTUP:
            self.enter(Phase.PREOPERATE)
        due_ns = self.timer.now_ns() + ISDU_TIMEOUT_NS
        octets = self.run(
            dialogues.transfer(
                isdu.encode_request(request), self.layout.od, lambda: self.timer.now_ns() > due_ns
            )
        )
        reply = isdu.decode_reply(octets or b"", request.data is None)
        if reply is None:
            seen = hex_text(octets) if octets else "busy for over 5.5 s"
            raise NotTestedError(f"the device gave no sound response for Index {request.index}: {seen}")
        return reply

    def _exchange(
        self, message: bytes, length: int, rate: float, expected: bool = True, damage: Damage = Damage.NONE
    ) -> bytes:
        self.timer.sleep(self._ready_ns - self.timer.now_ns())
        recovery_ns = (self.link.recovery_bits or pages.STARTUP_RECOVERY_BITS) * SECOND / rate
        if self.link.phase is Phase.OPERATE:
            recovery_ns = self.link.cycle_ns or recovery_ns
        reply = self.line.exchange(message, length, expected=expected, damage=damage)
        # Counted from the reply, since USB may have held the message back for any time.
        self._ready_ns = self.timer.now_ns() + round(recovery_ns)
        return reply
