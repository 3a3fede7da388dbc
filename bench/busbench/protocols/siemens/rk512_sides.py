"""The active and the passive side of RK 512 (6.9.3). Frames go in and out; the link carries them."""

from dataclasses import dataclass, field

from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.block import MAX_LENGTH
from busbench.protocols.siemens.rk512 import (
    ACTIVE_STATUS,
    AREAS,
    BLOCKS,
    CONTINUATION,
    FETCH,
    FIRST,
    FRAME_DATA,
    HEADER,
    SHORT_HEADER,
    Area,
    ErrorNumber,
    Header,
    Job,
)
from busbench.protocols.siemens.status import Event, Finished, Reported, Status
from busbench.units import SECOND

MONITORING_NS = 20 * SECOND
#: The bytes of each area, by type and block number; the number is 0 outside blocks.
Memory = dict[tuple[int, int], bytearray]
Refusal = tuple[ErrorNumber, Status]


@dataclass
class Active:
    """Runs one job at a time. Commands gather in `outbox`; a `Finished` event ends the job."""

    monitoring_ns: int = MONITORING_NS
    outbox: list[bytes] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    deadline_ns: int | None = None
    job: Job | None = None
    _commands: list[bytes] = field(default_factory=list)
    _fetched: bytes = b""

    def check(self, job: Job) -> Status:
        """Why a job cannot start."""
        if job.area not in (AREAS if job.fetch else BLOCKS):
            return Status.BAD_TYPE
        if job.flag and job.flag[1] > 7:
            return Status.BAD_FLAG_BIT
        if job.cpu > 4:
            return Status.BAD_CPU
        if not 1 <= job.length <= MAX_LENGTH:
            return Status.TOO_LONG if job.length else Status.BAD_LENGTH
        too_far = job.block > 255 or job.offset > (511 if job.area in BLOCKS else 255)
        return Status.BAD_AREA if too_far else Status.OK

    def commands(self, job: Job, data: bytes) -> list[bytes]:
        """The job's frames."""
        return Header.of(job).commands(data)

    def start(self, job: Job, data: bytes = b"") -> None:
        """Send the first command."""
        if error := self.check(job):
            self.events.append(Finished(error))
            return
        self.job, self._commands, self._fetched = job, self.commands(job, data), b""
        self.proceed()

    def proceed(self) -> None:
        """Send the next command, or end the job."""
        self.deadline_ns = None
        if self._commands:
            self.outbox.append(self._commands.pop(0))
        else:
            self.end(Status.OK)

    def acknowledged(self, status: Status, now_ns: int) -> None:
        """The link has carried the command, or given up."""
        if status:
            self.end(status)
        elif self.job:
            self.deadline_ns = now_ns + self.monitoring_ns

    def flaw(self, frame: bytes, due: int) -> Status:
        """What is wrong with a response that should carry `due` data bytes."""
        if frame[0] not in (FIRST, CONTINUATION):
            return Status.RESPONSE_BYTE_1
        if len(frame) >= SHORT_HEADER and frame[3]:
            return ACTIVE_STATUS.get(frame[3], Status.PARTNER_UNKNOWN)
        return Status.OK if len(frame) == SHORT_HEADER + due else Status.RESPONSE_LENGTH

    def receive(self, frame: bytes) -> None:
        """A response has come."""
        if self.job is None or self.deadline_ns is None:
            self.events.append(Reported(Status.RESPONSE_SEQUENCE))
            return
        due = min(FRAME_DATA, Header.of(self.job).length - len(self._fetched)) if self.job.fetch else 0
        if error := self.flaw(frame, due):
            self.end(error)
        else:
            self._fetched += frame[SHORT_HEADER:]
            self.proceed()

    def advance(self, now_ns: int) -> None:
        """Let time pass."""
        if self.deadline_ns is not None and now_ns >= self.deadline_ns:
            self.end(Status.NO_RESPONSE)

    def end(self, status: Status) -> None:
        """Tell the program. Of whole words, it gets only the bytes that it asked for."""
        if self.job:
            self.events.append(Finished(status, b"" if status else self._fetched[: self.job.length]))
        self.job = self.deadline_ns = None
        self.outbox.clear()


@dataclass
class Passive:
    """Serves the partner's jobs from `memory`."""

    memory: Memory
    monitoring_ns: int = MONITORING_NS
    #: The CPU is in STOP.
    stopped: bool = False
    events: list[Event] = field(default_factory=list)
    #: The job that awaits a continuation, and until when.
    open: Header | None = None
    _until_ns: int = 0
    _moved: int = 0

    def answer(self, frame: bytes, now_ns: int) -> bytes:
        """The response to a command."""
        job, self.open = self.open if now_ns <= self._until_ns else None, None
        refusal = self.check_frame(frame, job)
        if not refusal and frame[0] == FIRST:
            job, self._moved = Header.parse(frame), 0
            refusal = self.check_job(job)
        if not refusal and job:
            data = frame[HEADER if frame[0] == FIRST else SHORT_HEADER :]
            due = min(FRAME_DATA, job.length - self._moved)
            if not (refusal := self.check_data(data, 0 if job.job == FETCH else due)):
                data = self.move(job, self._moved, due, data)
                self._moved += due
                if self._moved < job.length:
                    self.open, self._until_ns = job, now_ns + self.monitoring_ns
                elif job.has_flag:
                    self.set_flag(job)
                return rk512.response(frame, 0, data)
        error, status = refusal or (ErrorNumber.SEQUENCE, Status.COMMAND_SEQUENCE)
        self.events.append(Reported(status))
        return rk512.response(frame, error)

    def check_frame(self, frame: bytes, job: Header | None) -> Refusal | None:
        """The first four bytes, and the frame's place in the sequence."""
        if self.stopped:
            return ErrorNumber.PARTNER_FAULT, Status.WRONG_MODE
        if frame[0] not in (FIRST, CONTINUATION):
            return ErrorNumber.HEADER, Status.COMMAND_BYTE_1
        if len(frame) < (HEADER if frame[0] == FIRST else SHORT_HEADER):
            return ErrorNumber.LENGTH, Status.COMMAND_SHORT
        if frame[2] not in rk512.JOBS:
            return ErrorNumber.JOB_LETTER, Status.COMMAND_BYTE_3
        if (frame[0] == FIRST) != (job is None):
            return ErrorNumber.SEQUENCE, Status.COMMAND_SEQUENCE
        if job and frame[2] != job.job:
            return ErrorNumber.JOB_LETTER, Status.CONTINUATION_BYTE_3
        if job and frame[3] != job.area:
            return ErrorNumber.HEADER, Status.CONTINUATION_BYTE_4
        return None

    def check_job(self, job: Header) -> Refusal | None:
        """The rest of a first command's header."""
        flags, area = self.memory.get((Area.M, 0), b""), self._area(job)
        missing = ErrorNumber.BLOCK if job.area in BLOCKS else ErrorNumber.AREA
        start = job.address * rk512.unit(job.area)
        if not job.area_valid:
            return ErrorNumber.HEADER, Status.COMMAND_BYTE_4
        if not job.flag_valid or (job.has_flag and job.flag_byte >= len(flags)):
            return ErrorNumber.AREA, Status.COMMAND_FLAG
        if not job.cpu_valid:
            return ErrorNumber.AREA, Status.COMMAND_CPU
        if not 1 <= job.length <= MAX_LENGTH:
            return ErrorNumber.LENGTH, Status.COMMAND_LENGTH
        if area is None:
            return missing, Status.COMMAND_BLOCK if job.area in BLOCKS and not job.block else Status.BAD_AREA
        if start + job.length > len(area):
            return missing, Status.COMMAND_ADDRESS if start >= len(area) else Status.BAD_AREA
        if job.has_flag and flags[job.flag_byte] >> job.flag_bit & 1:
            return ErrorNumber.LOCKED, Status.COMMAND_LOCKED
        return None

    def check_data(self, data: bytes, due: int) -> Refusal | None:
        """The data against the announced length."""
        return None if len(data) == due else (ErrorNumber.LENGTH, Status.COMMAND_DATA)

    def move(self, job: Header, moved: int, count: int, data: bytes) -> bytes:
        """Store a SEND's data, or read a FETCH's."""
        area, start = self._area(job) or bytearray(), job.address * rk512.unit(job.area) + moved
        if job.job == FETCH:
            return bytes(area[start : start + count])
        area[start : start + len(data)] = data
        return b""

    def set_flag(self, job: Header) -> None:
        """Only the user program clears it again."""
        self.memory[Area.M, 0][job.flag_byte] |= 1 << job.flag_bit

    def _area(self, job: Header) -> bytearray | None:
        area = Area.DX if job.job == rk512.SEND_DX else job.area
        return self.memory.get((area, job.block if area in BLOCKS else 0))
