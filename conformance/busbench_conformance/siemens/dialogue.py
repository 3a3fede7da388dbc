"""How a test gets frames into and out of the DUT, whatever the protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from busbench.drivers.instruments import SUPPLY
from busbench.drivers.operator import OPERATOR
from busbench.drivers.rs485 import LINE, Sent
from busbench.drivers.siemens import PLC
from busbench.errors import NotTestedError
from busbench.protocols.siemens import block
from busbench.protocols.siemens.block import DLE, STX
from busbench.protocols.siemens.mailbox import Action
from busbench.protocols.siemens.rk512 import Job
from busbench.units import SECOND
from busbench_conformance.power import Power
from busbench_conformance.siemens.partner import Partner, Wire, is_a
from busbench_conformance.siemens.program import BlockProgram, OperatorProgram, Program
from busbench_conformance.siemens.settings import LinkSettings, PtpSettings, nanoseconds
from pytest_busbench.rig import Rig
from pytest_busbench.undo import restorer

NO_JOBS = (
    "needs a way to make the DUT send: its data block (driver snap7), an operator, "
    "or the setting `request` or `sends_every`"
)
#: Long enough for a supply to discharge, and for a program to notice a STOP.
_OFF_NS = 2 * SECOND


@restorer
def start_cpu(rig: Rig) -> None:
    """Leave STOP."""
    rig.get(PLC).start()


class Dialogue(ABC):
    """The DUT as a test sees it."""

    wire: Wire

    def __init__(self, rig: Rig, settings: PtpSettings, power: Power) -> None:
        self.rig, self.power, self.timer, self.line = rig, power, rig.timer, rig.get(LINE)
        self.common = settings
        self.program: Program | None = None
        if rig.has(PLC):
            self.program = BlockProgram(rig.get(PLC), rig.timer)
        elif rig.has(OPERATOR):
            self.program = OperatorProgram(rig.get(OPERATOR))
        #: The longest wait for what `provoke` has asked for.
        self.first_ns: float = 0
        #: This test has had the program start a job.
        self.ordered = False
        #: The last ping was delivered as it should be.
        self.delivers = True

    @property
    def plc(self) -> BlockProgram:
        """The test program, for what no operator could do or tell."""
        if not isinstance(self.program, BlockProgram):
            raise NotTestedError(f"needs {PLC.description}")
        return self.program

    @property
    def has_plc(self) -> bool:
        """Whether there is a data block."""
        return isinstance(self.program, BlockProgram)

    def begin(self) -> None:
        """Bring the DUT to rest, and prove that it is alive."""
        self.ordered = False
        self.wire.require_rest()
        self.power.on()
        self.settle()
        if self.program:
            self.program.reset()
        self.ping()
        if self.has_plc:
            self.plc.forget()

    def require_delivery(self) -> None:
        """For a test that would only repeat what another has found."""
        if not self.delivers:
            raise NotTestedError("the DUT does not deliver a plain frame as it should")

    def order(self, action: Action, job: Job, data: bytes = b"", repeats: int = 0) -> None:
        """Have the DUT start a job."""
        if self.program is None:
            raise NotTestedError(f"needs {PLC.description}, or {OPERATOR.description}")
        self.program.start(action, job, data, repeats)
        self.ordered = True
        self.first_ns = self.program.start_ns + self.line.timeout_ns

    def provoke(self, data: bytes | None = None, length: int = 8) -> None:
        """Make the DUT send: `data` if given, else anything, of about this length if there is a choice."""
        settings = self.common
        if self.has_plc and data is not None:
            self.send_job(data)
        elif data is not None:
            raise NotTestedError(f"needs {PLC.description}")
        elif settings.request and not self.has_plc:
            self.offer(bytes.fromhex(settings.request))
            self.first_ns = Program.start_ns + self.line.timeout_ns
        elif settings.sends_every and not self.has_plc:
            self.first_ns = 2 * nanoseconds(settings.sends_every) + self.line.timeout_ns
        elif self.program:
            self.send_job(self.job_data(min(length, settings.max_length)))
        else:
            raise NotTestedError(NO_JOBS)

    def send_job(self, data: bytes, repeats: int = 0) -> None:
        """Have the DUT send this."""
        self.order(Action.SEND_PTP, Job(False, length=len(data)), data, repeats)

    def text(self, length: int, seed: int = 0) -> bytes:
        """Letters and digits, so that no byte means anything to the protocol."""
        letters = b"U0123456789ABCDEFGHIJKLMNOPQRSTVWXYZabcdefghijklmnopqrstuvwxyz"
        letters = bytes(value for value in letters if value not in self.reserved)
        return bytes(letters[(place + 7 * seed) % len(letters)] for place in range(length))

    @property
    def reserved(self) -> bytes:
        """Codes that user data must not hold."""
        return b""

    def frame(self, length: int, seed: int = 0) -> bytes:
        """A frame that the DUT must take, of about this length."""
        return self.text(min(length, self.common.max_length), seed)

    def job_data(self, length: int) -> bytes:
        """What a job of about this length may send."""
        return self.text(length)

    def overfill(self, frame: bytes) -> None:
        """Send one frame to a full buffer, and return once the DUT has dealt with it."""
        self.offer(frame)

    def stop(self) -> None:
        """Put the CPU in STOP, until `resume` or the end of the test."""
        self.rig.require_permission("restart")
        self._stopped = self.rig.undo.add(start_cpu, "the CPU's mode RUN")
        self.rig.get(PLC).stop()
        self.timer.sleep(_OFF_NS)

    def resume(self) -> None:
        """Leave STOP."""
        if not self._stopped.run():
            raise NotTestedError("the CPU did not leave STOP")

    def restart(self) -> None:
        """Return as the DUT starts anew, with nothing of before left unread."""
        if self.rig.has(SUPPLY):
            self.power.off()
            self.timer.sleep(_OFF_NS)
            self.wire.listen(0, 0)
            self.power.on(wait=False)
        elif self.rig.has(PLC):
            self.stop()
            self.wire.listen(0, 0)
            self.resume()
        else:
            self.rig.get(OPERATOR).do("", "Switch the DUT off and on again, or restart it.", live=True)

    @abstractmethod
    def settle(self) -> None:
        """Take whatever the DUT still has to say."""

    @abstractmethod
    def ping(self) -> None:
        """Prove that the DUT is alive, or raise `NotTestedError`."""

    @abstractmethod
    def offer(self, frame: bytes, meanwhile: Callable[[Sent], object] | None = None) -> bool:
        """Send a frame, and call `meanwhile` while it goes out. False if the DUT has refused it."""

    @abstractmethod
    def store(self, frame: bytes) -> None:
        """Send a frame that a test needs in the DUT's buffer, with care."""

    @abstractmethod
    def take(self) -> bytes | None:
        """What the DUT sends after `provoke`."""


class LinkDialogue(Dialogue):
    """3964(R), with blocks of the user's own."""

    def __init__(self, rig: Rig, settings: LinkSettings, power: Power) -> None:
        super().__init__(rig, settings, power)
        self.settings, self.expected = settings, settings.expected
        self.wire = self.partner = Partner(self.line, self.timer, self.expected)
        self._was_dead = False

    def payload(self) -> bytes:
        """A block that does no harm."""
        return bytes.fromhex(self.settings.probe)

    def rival_block(self) -> bytes:
        """The bench's block in a conflict. What the DUT sends next must be the job that it put off."""
        return self.payload()

    def payload_with_bcc(self, bcc: int) -> bytes:
        """One whose BCC has this value."""
        return with_bcc(self.payload() + b"AA", bcc)

    def settle(self) -> None:
        self.partner.settle()
        self.partner.unasked.clear()

    def ping(self) -> None:
        # One attempt will do to see that a dead DUT still is.
        was_dead, self._was_dead = self._was_dead, True
        self.partner.open(1 if was_dead else 3)
        self._was_dead = False
        if not is_a(self.partner.reply_to(self.partner.put(self.partner.encode(self.payload()))), DLE):
            self.partner.settle()
            self.partner.send(self.payload())
        self.delivers = self.digest() in (None, 1)

    def digest(self) -> int | None:
        """Let the DUT deal with the bench's blocks. How many it has taken, if that can be known."""
        return len(self.plc.frames(1)) if self.has_plc else None

    def offer(self, frame: bytes, meanwhile: Callable[[Sent], object] | None = None) -> bool:
        self.partner.put(STX)
        if not is_a(self.partner.get(self.partner.answer_ns), DLE):
            return False
        sent = self.partner.put(self.partner.encode(frame))
        if meanwhile:
            meanwhile(sent)
        return is_a(self.partner.reply_to(sent), DLE)

    def store(self, frame: bytes) -> None:
        for _ in range(3):
            if self.offer(frame):
                break

    def take(self) -> bytes | None:
        data = self.partner.receive(self.first_ns)
        self.conclude(data)
        return data

    def conclude(self, taken: bytes | None) -> None:
        """Finish the DUT's job, whose block the bench has taken, or has not."""

    def round_trip(self, data: bytes) -> bytes | None:
        """What the DUT stores of a block with this data; `None` if it refuses the block."""
        program = self.plc
        return b"".join(program.frames(1)) if self.partner.offer_twice(data) else None


def with_bcc(data: bytes, bcc: int, before: bytes = b"") -> bytes:
    """The data with its last two bytes changed, so that a block of `before` and it has this BCC."""
    rest = block.encode(before + data[:-2])[-1] ^ bcc
    first = 0x41 if rest ^ 0x41 != DLE else 0x42
    return data[:-2] + bytes([first, first ^ rest])
