"""RK 512 with the DUT: the bench as its active partner, and as its passive one."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from busbench.drivers.operator import OPERATOR
from busbench.errors import NotTestedError
from busbench.protocols.siemens import block, rk512
from busbench.protocols.siemens.exchanges import latest
from busbench.protocols.siemens.mailbox import Action
from busbench.protocols.siemens.rk512 import BLOCKS, FRAME_DATA, SHORT_HEADER, Area, ErrorNumber, Header, Job
from busbench.protocols.siemens.rk512_sides import Memory, Passive
from busbench.units import SECOND
from busbench_conformance.power import Power
from busbench_conformance.siemens.dialogue import LinkDialogue
from busbench_conformance.siemens.settings import Region, Rk512Settings
from pytest_busbench.rig import Rig
from pytest_busbench.undo import restorer

#: The block in the bench's own memory that the DUT's jobs name.
BENCH_BLOCK = 10
#: Changes a response before it goes out; `None` leaves the command unanswered.
Tamper = Callable[[bytes], bytes | None]


class Outcome(NamedTuple):
    """How a job of the bench's ended. `error` is `None` where no proper response came."""

    error: int | None
    data: bytes = b""


@restorer
def put_back(dialogue: "JobDialogue", region: str, data: str) -> None:
    """Write the old bytes again."""
    dialogue.power.on()
    dialogue.settle()
    old, where = bytes.fromhex(data), Region.parse(region)
    dialogue.run(where.job(False, len(old)), old)
    if dialogue.run(where.job(True, len(old))) != (0, old):
        raise NotTestedError("the DUT does not hold the old bytes")


@restorer
def clear_flag(dialogue: "JobDialogue", byte: int, bit: int) -> None:
    """Only the DUT's program can."""
    if dialogue.has_plc:
        dialogue.plc.do(Action.CLEAR_FLAG, Job(False, flag=(byte, bit)))
    else:
        dialogue.rig.get(OPERATOR).do("", f"Clear the coordination flag M{byte}.{bit} in the DUT.", live=True)


def refusing(number: int) -> Tamper:
    """Respond with this error number."""
    return lambda response: rk512.response(response, number)


def bench_memory() -> Memory:
    """Every area, with bytes that tell their place."""
    keys = [(area, BENCH_BLOCK if area in BLOCKS else 0) for area in Area]
    return {key: bytearray((place * 7 + key[0]) % 251 for place in range(1600)) for key in keys}


class JobDialogue(LinkDialogue):
    """The bench's blocks are FETCH commands, which change nothing."""

    def __init__(self, rig: Rig, settings: Rk512Settings, power: Power) -> None:
        super().__init__(rig, settings, power)
        self.rk512 = settings
        self.is_device = settings.dut == "device"
        self.passive = Passive(bench_memory(), 1000 * SECOND)

    @property
    def response_ns(self) -> float:
        """How long a response is awaited. A DUT that serves nothing need not give one."""
        if self.is_device or self.rk512.areas:
            return latest(self.rk512.response_ns) + self.line.timeout_ns
        return self.partner.quiet_ns

    def readable(self, size: int = 2, blocks_only: bool = False) -> Region:
        """The first area with so many bytes; a data block if there is one."""
        regions = self.rk512.regions + ([Region.parse(self.rk512.writable)] if self.rk512.writable else [])
        for region in sorted(regions, key=lambda each: each.area is not Area.DB):
            if region.size >= size and (region.area is Area.DB or not blocks_only):
                return region
        raise NotTestedError(
            f'needs an area of {size} bytes that the DUT serves, such as areas = ["DB10:400"]'
        )

    def writable(self, size: int) -> Region:
        """The bytes that may be written. They are saved now, and put back when the test ends."""
        region = Region.parse(self.rk512.writable) if self.rk512.writable else None
        if region is None or region.size < size:
            raise NotTestedError(f'needs {size} bytes that may be written, such as writable = "DB10:0-299"')
        length = min(region.size, block.MAX_LENGTH)
        error, old = self.run(region.job(True, length))
        if error != 0 or len(old) != length:
            raise NotTestedError(f"{self.rk512.writable} cannot be read, so it is not written")
        self.rig.undo.add(put_back, str(self.rk512.writable), region=self.rk512.writable, data=old.hex())
        return region._replace(stop=region.start + length)

    def header(self, job: Job | None = None) -> Header:
        """Of a job of the bench's; without one, of a FETCH of one word."""
        if job is None:
            known = self.rk512.areas or self.rk512.writable
            job = self.readable().job(True, 2) if known else Job(True, Area.DB, 1)
        return Header.of(replace(job, cpu=self.rk512.cpu))

    def payload(self) -> bytes:
        return self.header().first()

    def rival_block(self) -> bytes:
        # A response that nobody awaits draws no answer.
        return rk512.response(b"\0") if self.is_device else self.payload()

    def payload_with_bcc(self, bcc: int) -> bytes:
        variants = (
            replace(self.header(), count=count, address=at) for count, at in product((1, 2, 3), range(256))
        )
        return next(each.first() for each in variants if block.encode(each.first())[-1] == bcc)

    def digest(self) -> int | None:
        count, timeout_ns = 0, self.response_ns
        while count < 8 and (frame := self.partner.receive(timeout_ns)) is not None:
            if rk512.is_response(frame):
                count, timeout_ns = count + 1, 4 * self.line.character_ns + 2 * self.line.latency_ns
            else:
                self.partner.send(self.passive.answer(frame, 0))
        return count if self.is_device or self.rk512.areas else None

    def ask(self, command: bytes) -> bytes | None:
        """Send any frame, and return the response."""
        self.partner.send(command)
        # What the DUT said before is no response to this.
        self.partner.unasked.clear()
        return self._response()

    def _response(self) -> bytes | None:
        response = self.partner.receive(self.response_ns)
        if not self.delivers:
            # It may respond twice, and the second would pass for the next command's response.
            self.settle()
        return response

    def run(self, job: Job, data: bytes = b"") -> Outcome:
        """A whole job of the bench's."""
        fetched = b""
        for number, command in enumerate(self.header(job).commands(data)):
            response = self.ask(command)
            if not number and response and response[3:4] == bytes([ErrorNumber.SEQUENCE]):
                # An earlier test has left a job open, and this has closed it.
                response = self.ask(command)
            if response is None or len(response) < SHORT_HEADER:
                return Outcome(None)
            if response[3]:
                return Outcome(response[3], response[SHORT_HEADER:])
            fetched += response[SHORT_HEADER:]
        return Outcome(0, fetched)

    def round_trip(self, data: bytes) -> bytes | None:
        data = data.ljust(len(data) + len(data) % 2, b"\0")
        region = self.writable(len(data))
        if not self.partner.offer(self.header(region.job(False, len(data))).first(data)):
            return None
        self._response()
        return self.run(region.job(True, len(data))).data

    def provoke(self, data: bytes | None = None, length: int = 8) -> None:
        length = min(length, FRAME_DATA)
        if not self.is_device:
            super().provoke(data, length)
            return
        header = self.header()
        if data is not None:
            region = self.writable(len(data))
            self.run(region.job(False, len(data)), data)
            header = self.header(region.job(True, len(data)))
        elif length > 8:
            header = self.header(self.readable(length).job(True, length))
        self.partner.send(header.first())
        self.first_ns = self.response_ns

    def send_job(self, data: bytes, repeats: int = 0) -> None:
        self.start(Job(False, Area.DB, BENCH_BLOCK, 0, len(data)), data, repeats)

    def start(self, job: Job, data: bytes = b"", repeats: int = 0) -> None:
        """Have the DUT start a job on the bench's memory."""
        self.passive = Passive(bench_memory(), 1000 * SECOND)
        if job.flag:
            self.passive.memory[Area.M, 0][job.flag[0]] = 0
        self.order(Action.FETCH_RK if job.fetch else Action.SEND_RK, job, data, repeats)

    def require_jobs(self) -> None:
        """For a test of how a job ends: a plain one must work first."""
        self.start(Job(True, Area.DB, BENCH_BLOCK, 0, 4))
        commands = self.serve()
        if len(commands) != 1 or self.plc.result(4) != (0, bytes(bench_memory()[Area.DB, BENCH_BLOCK][:4])):
            raise NotTestedError("the DUT does not carry out a plain FETCH")
        self.plc.forget()

    def conclude(self, taken: bytes | None) -> None:
        if taken and not rk512.is_response(taken):
            self.partner.send(self.passive.answer(taken, 0))
            if self.passive.open:
                self.serve()

    def settle(self) -> None:
        self.partner.settle()
        for frame in self.partner.unasked[:]:
            self.conclude(frame)
        self.partner.unasked.clear()

    def serve(self, tamper: Tamper = lambda response: response) -> list[bytes]:
        """Answer the DUT's commands until its job is over, and return them."""
        commands: list[bytes] = []
        timeout_ns = self.first_ns
        while len(commands) < 20 and (command := self.partner.receive(timeout_ns)):
            commands.append(command)
            due = self.passive.answer(command, 0)
            response = tamper(due)
            if response is None:
                break
            self.partner.send(response)
            # After a job's end or a faulty response, only a faulty DUT goes on.
            goes_on = self.passive.open and response == due
            timeout_ns = self.response_ns + self.first_ns if goes_on else self.partner.quiet_ns
        return commands
