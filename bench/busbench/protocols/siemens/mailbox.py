"""The data block through which the bench and the DUT's test program talk. docs/siemens.md has it as a table.

Words are big-endian, and counters wrap at 65536. Each side writes its data first and its counter last.
"""

import struct
from enum import IntEnum

from busbench.protocols.siemens.rk512 import NO_FLAG, Job

#: `BB`, and the layout's version.
MARK = b"BB\x00\x01"

# The bench writes these.
ORDER = 4
ALLOWED = 6
REQUEST = 8
# The program writes these.
TAKEN = 22
FINISHED = 24
RESULT = 26
EVENT_COUNT = 28
FRAME_COUNT = 30
EVENTS, EVENT_SLOTS = 32, 32
#: What a job sends or has fetched. It is longer than a job may be, so that a job can be too long.
DATA, DATA_SIZE = 96, 1056
#: Each slot holds a length and a frame.
FRAMES, FRAME_SLOTS, SLOT_SIZE = DATA + DATA_SIZE, 4, 2 + DATA_SIZE
SIZE = FRAMES + FRAME_SLOTS * SLOT_SIZE

_REQUEST = struct.Struct(">BBHHHBBBBH")


class Action(IntEnum):
    """What an order asks for."""

    SEND_PTP = 1
    RES_RCVB = 2
    SEND_RK = 3
    FETCH_RK = 4
    #: Set the input R of the running job.
    ABORT = 5
    #: Clear the coordination flag that the request names.
    CLEAR_FLAG = 6


def pack_request(action: Action, job: Job, repeats: int = 0) -> bytes:
    """The request. `repeats` asks for the same job again, as soon as it has ended."""
    flag_byte, flag_bit = job.flag or (NO_FLAG, 0)
    fields = (job.area, job.block, job.offset, job.length, flag_byte, flag_bit, job.cpu, repeats)
    return _REQUEST.pack(action, *fields, 0)


def unpack_request(block: bytes | bytearray) -> tuple[int, Job, int]:
    """The action, the job and the repeats that a whole data block holds."""
    action, area, number, offset, length, byte, bit, cpu, repeats, _ = _REQUEST.unpack_from(block, REQUEST)
    flag = None if byte == NO_FLAG else (byte, bit)
    return action, Job(action == Action.FETCH_RK, area, number, offset, length, flag, cpu), repeats


def word(data: bytes | bytearray, at: int) -> int:
    """The word at a byte address."""
    return int.from_bytes(data[at : at + 2])


def as_word(value: int) -> bytes:
    """A counter or a code."""
    return (value & 0xFFFF).to_bytes(2)
