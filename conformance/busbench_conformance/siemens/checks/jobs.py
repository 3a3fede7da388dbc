"""The commands and responses of RK 512."""

from busbench.protocols.siemens import block as codec
from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.characters import PARTY_NAMES, other
from busbench.protocols.siemens.decoder import LinkTraffic
from busbench.protocols.siemens.exchanges import earliest
from busbench.protocols.siemens.jobs import Command, Response
from busbench.protocols.siemens.rk512 import (
    CONTINUATION,
    FETCH,
    FIRST,
    FRAME_DATA,
    HEADER,
    SHORT_HEADER,
    Header,
)
from busbench.traces import Source
from busbench.units import hex_text
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.checks.clerk import Clerk, duration
from busbench_conformance.siemens.settings import Rk512Settings

ACTIVE, PASSIVE = Source.MASTER, Source.DEVICE
ENDS_ON_ERROR = "no continuation follows an error number"
ENDS_ON_FLAW = "no continuation follows a faulty response"
_ONE_RESPONSE = "each command has one response"
_ONE_BLOCK = "a frame is one block, and its header is doubled and checked"


def check(traffic: LinkTraffic, settings: Rk512Settings, clerk: Clerk) -> None:
    """Rows of the master bind whoever sends commands, and rows of the device whoever responds."""
    _blocks(traffic, clerk)
    judge, chars = clerk.judge, traffic.chars
    for frame in traffic.frames:
        if not frame.attempt.clear:
            # Its first bytes may be missing.
            continue
        sender, role = frame.attempt.party, ACTIVE if isinstance(frame, Command) else PASSIVE
        if judge.dut is not None and sender != role:
            if judge.judges(PARTY_NAMES[sender]) and not traffic.live:
                judge.note(f"The {judge.dut} also took the other role. To judge that too, leave out `dut`.")
            continue
        checks = _Checks(traffic, settings, clerk, frame.attempt.block.first if frame.attempt.block else 0)
        if isinstance(frame, Response):
            checks.response(frame)
            continue
        if sender not in chars.bench:
            checks.command(frame)
        checks.awaited(frame)


def _blocks(traffic: LinkTraffic, clerk: Clerk) -> None:
    for attempt in traffic.attempts:
        block = attempt.block
        if not (
            block
            and attempt.clear
            and block.reader.complete
            and block.damaged is None
            and attempt.cut_in is None
        ):
            continue
        data, reader = block.data, block.reader
        size = HEADER if data[:1] == b"\0" and not rk512.is_response(data) else SHORT_HEADER
        if reader.lone_dle is not None and reader.lone_dle < size:
            clerk.fail(
                "RK512-002", block.party, _ONE_BLOCK, "a 10h of the header is not doubled", block.first
            )
        elif reader.bcc_wrong and reader.bcc == codec.encode(data[size:])[-1]:
            clerk.fail("RK512-002", block.party, _ONE_BLOCK, "the BCC leaves out the header", block.last)
        elif block.sound:
            seen = f"a block has only {len(data)} bytes"
            clerk.check("RK512-002", block.party, _ONE_BLOCK, len(data) >= SHORT_HEADER, seen, block.first)


def is_well_formed(command: Command) -> bool:
    """Whether a partner must take it for the next step of a job."""
    header, frame = command.header, command.frame
    if header is None or len(frame) < SHORT_HEADER or frame[1:4] != bytes([0, header.job, header.area]):
        return False
    return header.job in rk512.JOBS and header.area_valid and command.moved < header.length


def is_faulty(response: Response) -> bool:
    """Whether the active side must refuse a response without an error number."""
    command = response.command
    if command is None or command.header is None:
        return False
    count, due = len(response.frame) - SHORT_HEADER, command.due if command.header.job == FETCH else 0
    padded = due % 2 and count == due + 1
    return response.frame[0] not in (FIRST, CONTINUATION) or not (count == due or padded)


class _Checks:
    """Of one frame, which starts at `place`."""

    def __init__(self, traffic: LinkTraffic, settings: Rk512Settings, clerk: Clerk, place: int) -> None:
        self.chars, self.settings, self.clerk, self.place = traffic.chars, settings, clerk, place

    def active(self, row: str, rule: str, ok: bool, seen: str) -> bool:
        return self.clerk.check(f"RK512-{row}", ACTIVE, rule, ok, seen, self.place)

    def passive(self, row: str, rule: str, ok: bool, seen: str) -> bool:
        return self.clerk.check(f"RK512-{row}", PASSIVE, rule, ok, seen, self.place)

    def command(self, command: Command) -> None:
        frame = command.frame
        self._sequence(command)
        if command.is_continuation:
            sound = self._continuation(command)
        else:
            seen = f"the command starts {hex_text(frame[:2])} and has {len(frame)} bytes"
            sound = self.active(
                "003",
                "the header has 10 bytes, from 00 00",
                frame[:2] == b"\0\0" and len(frame) >= HEADER,
                seen,
            )
            sound = sound and command.header is not None and self._header(command.header)
        if sound and command.header:
            self._data(command, command.header)

    def _sequence(self, command: Command) -> None:
        previous = command.previous
        if previous is None:
            return
        rule = "a command waits for the last one's response, or for the monitoring time"
        if previous.response:
            self.active("016", rule, True, "")
        elif not previous.troubled:
            wait = self.chars.since(previous.attempt.last, command.attempt.first)
            if wait.high < earliest(self.settings.least_response_ns):
                self.active(
                    "016", rule, False, f"a command came {duration(wait.value)} after an unanswered one"
                )
            elif wait.low < earliest(self.settings.least_response_ns):
                self.clerk.doubt(
                    "RK512-016", ACTIVE, "a command follows an unanswered one, perhaps in time", self.place
                )

    def _header(self, header: Header) -> bool:
        seen = f"byte 3 is {header.job:02X}h"
        if not self.active("004", "byte 3 is A, O or E", header.job in rk512.JOBS, seen):
            return False
        if not self.active(
            "005", "byte 4 is a type of this job", header.area_valid, f"byte 4 is {header.area:02X}h"
        ):
            return False
        seen = f"bytes 9 and 10 are {header.flag_byte:02X} {header.cpu:X}{header.flag_bit:X}"
        if self.active("009", "a flag has a byte and a bit, or neither", header.flag_valid, seen):
            self.active("010", "the CPU is 1 to 4, or 0h with a flag, or Fh without", header.cpu_valid, seen)
        self.clerk.count("RK512-008", ACTIVE, limits.JOB_LENGTH, header.length, self.place)
        return True

    def _continuation(self, command: Command) -> bool:
        frame, previous, header = command.frame, command.previous, command.header
        if previous and previous.response and header:
            error = previous.response.frame[3:4]
            if error not in (b"", b"\0"):
                return self.active(
                    "018", ENDS_ON_ERROR, False, f"the job went on after error {error.hex().upper()}h"
                )
            if is_faulty(previous.response):
                return self.active("019", ENDS_ON_FLAW, False, "the job went on")
            if not previous.leaves_job_open:
                seen = f"the job goes on beyond its {header.length} bytes"
                return self.active("007", "the data matches the announced length", False, seen)
        rule = "a continuation starts FF 00, with bytes 3 and 4 of the first frame"
        if header:
            due = header.continuation()
            return self.active(
                "015", rule, frame[:4] == due, f"it starts {hex_text(frame[:4])}, not {hex_text(due)}"
            )
        if len(frame) < SHORT_HEADER or frame[1] or frame[2] not in rk512.JOBS:
            self.active("015", rule, False, f"it starts {hex_text(frame[:4])}")
        return False

    def _data(self, command: Command, header: Header) -> None:
        count, due = len(command.data), command.due
        rule = "the data matches the announced length"
        if header.job == FETCH:
            self.active("013", "FETCH carries no data", not count, f"it carries {count} bytes")
        elif count > FRAME_DATA:
            self.clerk.count("RK512-014", ACTIVE, limits.FRAME_DATA, count, self.place)
        elif count == due - 1 and command.moved + due == header.length:
            self.active(
                "011", "an odd length is padded", False, f"{count} bytes were sent for {due // 2} words"
            )
        else:
            self.clerk.count("RK512-014", ACTIVE, limits.FRAME_DATA, count, self.place)
            seen = f"a frame of a job of {header.length} bytes carries {count}, not {due}"
            self.active("007", rule, count == due, seen)

    def awaited(self, command: Command) -> None:
        """A command that had no response."""
        if (
            command.response
            or command.troubled
            or not is_well_formed(command)
            or not command.attempt.accepted
        ):
            return
        wait = self.chars.pause(command.attempt.last, command.waited_until)
        if wait.low > earliest(self.settings.response_ns):
            alive = self.clerk.lives_on(other(command.attempt.party), command.attempt.last)
            seen = f"no response came in {duration(wait.value)}"
            self.clerk.silence("RK512-020", PASSIVE, _ONE_RESPONSE, seen, self.place, alive)

    def response(self, response: Response) -> None:
        frame, command = response.frame, response.command
        if response.unasked and response.after_refusal:
            self.passive("028", "a refused block has no response", False, "a response followed its NAK")
        elif response.unasked:
            self.passive("020", _ONE_RESPONSE, False, "a second response came")
        elif command:
            self._timing(response, command)
        expected = command is not None and is_well_formed(command)
        firsts = command.frame[:1] if command and expected else bytes([FIRST, CONTINUATION])
        error = frame[3] if len(frame) >= SHORT_HEADER else None
        if error == rk512.ErrorNumber.SEQUENCE:
            firsts = bytes([FIRST, CONTINUATION])
        sound = error is not None and frame[0] in firsts and frame[1:3] == b"\0\0"
        rule = "the header is byte 1 of the command, 00 00 and the error number"
        if not self.passive("021", rule, sound, f"it is {hex_text(frame[:4])}") or error is None:
            return
        count = len(frame) - SHORT_HEADER
        known = error in list(rk512.ErrorNumber)
        self.passive("025", "the error number is a defined one", known, f"it is {error:02X}h")
        if error:
            self.passive("024", "an error response has no data", not count, f"it has {count} bytes")
        elif count:
            self.clerk.count("RK512-014", PASSIVE, limits.FRAME_DATA, count, self.place)
        if error or not (command and command.header and expected) or count > FRAME_DATA:
            return
        if command.header.job != FETCH:
            self.passive("022", "a response to SEND has no data", not count, f"it has {count} bytes")
        else:
            seen = f"it has {count} bytes, not {command.due}"
            self.passive("023", "a response to FETCH has the data that is due", not is_faulty(response), seen)

    def _timing(self, response: Response, command: Command) -> None:
        if response.after_refusal:
            self.passive("028", "a refused block has no response", True, "")
        if command.troubled:
            return
        wait = self.chars.pause(command.attempt.last, response.attempt.last)
        limit = limits.at_most("time to the response", self.settings.response_ns)
        self.clerk.time("RK512-020", PASSIVE, limit, wait, self.place)
        if self.settings.response_time is None:
            self.clerk.time("RK512-020", PASSIVE, limits.PROMPT_RESPONSE, wait, self.place)
