"""The frames of RK 512 (6.9.3). Each is the data of one 3964(R) block."""

from dataclasses import dataclass
from enum import IntEnum

from busbench.protocols.siemens.status import Status

FIRST, CONTINUATION = 0x00, 0xFF
SEND, SEND_DX, FETCH = ord("A"), ord("O"), ord("E")
JOBS = (SEND, SEND_DX, FETCH)
HEADER, SHORT_HEADER = 10, 4
#: Data bytes in one frame, before doubling.
FRAME_DATA = 128
NO_FLAG = 0xFF


class Area(IntEnum):
    """Command byte 4."""

    DB = ord("D")
    DX = ord("X")
    M = ord("M")
    E = ord("E")
    A = ord("A")
    Z = ord("Z")
    T = ord("T")


AREAS = frozenset(Area)
BLOCKS = (Area.DB, Area.DX)


def unit(area: int) -> int:
    """The bytes in one unit of an area's addresses and lengths."""
    return 1 if area in (Area.M, Area.E, Area.A) else 2


class ErrorNumber(IntEnum):
    """Response byte 4 (6.7.2)."""

    NONE = 0x00
    PARTNER_FAULT = 0x0A
    AREA = 0x0C
    HEADER = 0x10
    JOB_TYPE = 0x12
    BLOCK = 0x14
    JOB_LETTER = 0x16
    NOT_STARTED = 0x2A
    LOCKED = 0x32
    LENGTH = 0x34
    SEQUENCE = 0x36


#: What the active side makes of each error number.
ACTIVE_STATUS: dict[int, Status] = {
    ErrorNumber.PARTNER_FAULT: Status.PARTNER_FAULT,
    ErrorNumber.AREA: Status.PARTNER_AREA,
    ErrorNumber.HEADER: Status.PARTNER_HEADER,
    ErrorNumber.JOB_TYPE: Status.PARTNER_JOB_TYPE,
    ErrorNumber.BLOCK: Status.PARTNER_BLOCK,
    ErrorNumber.JOB_LETTER: Status.PARTNER_BYTE_3,
    ErrorNumber.NOT_STARTED: Status.PARTNER_NOT_STARTED,
    ErrorNumber.LOCKED: Status.PARTNER_LOCKED,
    ErrorNumber.LENGTH: Status.PARTNER_LENGTH,
    ErrorNumber.SEQUENCE: Status.PARTNER_SEQUENCE,
}


@dataclass(frozen=True, slots=True)
class Job:
    """A SEND or FETCH as the program states it. `offset` is in bytes, or a timer's or counter's number."""

    fetch: bool
    area: int = Area.DB
    block: int = 0
    offset: int = 0
    length: int = 2
    #: The coordination flag, as byte and bit.
    flag: tuple[int, int] | None = None
    cpu: int = 0


@dataclass(frozen=True, slots=True)
class Header:
    """Bytes 3 to 10 of a first command, as they stand. Any values can be sent."""

    job: int
    area: int
    block: int
    address: int
    count: int
    flag_byte: int = NO_FLAG
    flag_bit: int = 0xF
    cpu: int = 0xF

    @classmethod
    def of(cls, job: Job) -> "Header":
        """An odd block offset is rounded down, and an odd length of words up."""
        in_block = job.area in BLOCKS
        letter, area = FETCH, job.area
        if not job.fetch:
            letter, area = SEND_DX if job.area == Area.DX else SEND, Area.DB
        flag_byte, flag_bit = job.flag or (NO_FLAG, 0xF)
        return cls(
            letter,
            area,
            job.block if in_block else 0,
            job.offset // 2 if in_block else job.offset,
            -(-job.length // unit(job.area)),
            flag_byte,
            flag_bit,
            job.cpu or (0 if job.flag else 0xF),
        )

    @classmethod
    def parse(cls, frame: bytes) -> "Header":
        """From a frame of at least ten bytes."""
        count, last = int.from_bytes(frame[6:8]), frame[9]
        return cls(frame[2], frame[3], frame[4], frame[5], count, frame[8], last & 0xF, last >> 4)

    @property
    def length(self) -> int:
        """The whole job, in bytes."""
        return self.count * unit(self.area)

    @property
    def has_flag(self) -> bool:
        """Whether it names a coordination flag."""
        return self.flag_byte != NO_FLAG

    @property
    def flag_valid(self) -> bool:
        """A byte and a bit, or neither."""
        return self.flag_bit <= 7 if self.has_flag else self.flag_bit == 0xF

    @property
    def cpu_valid(self) -> bool:
        """A CPU from 1 to 4; else 0h beside a flag, and Fh without one."""
        return 1 <= self.cpu <= 4 or self.cpu == (0 if self.has_flag else 0xF)

    @property
    def area_valid(self) -> bool:
        """SEND knows only `D`."""
        return self.area in AREAS if self.job == FETCH else self.area == Area.DB

    def first(self, data: bytes = b"") -> bytes:
        """The first command."""
        start = bytes([FIRST, 0, self.job, self.area, self.block, self.address])
        return start + self.count.to_bytes(2) + bytes([self.flag_byte, self.cpu << 4 | self.flag_bit]) + data

    def continuation(self, data: bytes = b"") -> bytes:
        """A further command."""
        return bytes([CONTINUATION, 0, self.job, self.area]) + data

    def commands(self, data: bytes = b"") -> list[bytes]:
        """All commands of the job. A SEND's data is padded to whole words."""
        data = b"" if self.job == FETCH else data.ljust(self.length, b"\0")
        rest = range(FRAME_DATA, self.length, FRAME_DATA)
        return [
            self.first(data[:FRAME_DATA]),
            *(self.continuation(data[at : at + FRAME_DATA]) for at in rest),
        ]

    def __str__(self) -> str:
        job = {FETCH: "FETCH", SEND: "SEND", SEND_DX: "SEND"}.get(self.job, f"job {self.job:02X}h")
        area = Area.DX if self.job == SEND_DX and self.area == Area.DB else self.area
        name = Area(area).name if area in AREAS else f"type {area:02X}h at "
        place = f"{name}{self.block} DW{self.address}" if area in BLOCKS else f"{name}{self.address}"
        size = f"{self.count} {'byte' if unit(area) == 1 else 'word'}{'s' * (self.count != 1)}"
        flag = f", flag {self.flag_byte}.{self.flag_bit}" * self.has_flag
        return f"{job} {place}, {size}{flag}" + f", CPU {self.cpu}" * (self.cpu not in (0, 0xF))


def response(command: bytes, error: int = 0, data: bytes = b"") -> bytes:
    """The response to a command."""
    return bytes([CONTINUATION if command[:1] == b"\xff" else FIRST, 0, 0, error]) + data


def is_response(frame: bytes) -> bool:
    """Byte 3 is a letter in a command."""
    return frame[2:3] == b"\0"


def error_text(number: int) -> str:
    """Such as `32h (locked)`."""
    known = number and number in ACTIVE_STATUS
    return f"{number:02X}h" + (f" ({ErrorNumber(number).name.lower().replace('_', ' ')})" if known else "")
