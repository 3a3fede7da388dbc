"""STATUS of the function blocks (6.10.8), and what an engine tells the program above it."""

from dataclasses import dataclass
from enum import IntEnum

from busbench.traces import Damage

#: Bits 15 to 13 are reserved.
MASK = 0x1FFF
#: The event classes, in bits 12 to 8.
CLASSES = frozenset({3, 5, 6, 7, 8, 9, 10, 11})


class Status(IntEnum):
    """It never appears on the line."""

    OK = 0
    BAD_AREA = 0x0301
    NO_ACCESS = 0x0303
    ABORTED_BY_RESTART = 0x0501
    WRONG_MODE = 0x0502
    BAD_LENGTH = 0x050E
    BAD_TYPE = 0x0513
    BAD_FLAG_BIT = 0x0515
    BAD_CPU = 0x0516
    TOO_LONG = 0x0517
    ABORTED_BY_RESET = 0x051D
    SEND_STILL_RUNNING = 0x0522
    COMMAND_BYTE_1 = 0x0601
    COMMAND_BYTE_3 = 0x0602
    CONTINUATION_BYTE_3 = 0x0603
    COMMAND_BYTE_4 = 0x0604
    COMMAND_BLOCK = 0x0606
    COMMAND_ADDRESS = 0x0607
    COMMAND_FLAG = 0x0609
    COMMAND_CPU = 0x060A
    FIRST_REPEAT = 0x0701
    STX_REFUSED = 0x0702
    STX_UNANSWERED = 0x0703
    DISTURBED = 0x0704
    NAK_WHILE_SENDING = 0x0705
    BLOCK_REFUSED = 0x0706
    BLOCK_UNANSWERED = 0x0707
    NO_XON = 0x0708
    NO_CONNECTION = 0x0709
    NO_TRANSMISSION = 0x070A
    BOTH_HIGH = 0x070B
    BOTH_LOW = 0x070C
    REPEAT_AWAITED = 0x0801
    STRAY_CHARACTER = 0x0802
    LONE_DLE = 0x0805
    CHARACTER_DELAY = 0x0806
    EMPTY_FRAME = 0x0807
    WRONG_BCC = 0x0808
    NO_REPEAT = 0x0809
    NO_BUFFER = 0x080A
    CHARACTER_ERROR = 0x080C
    BREAK = 0x080D
    OVERFLOW = 0x080E
    PARITY_ERROR = 0x0810
    FRAMING_ERROR = 0x0811
    DATA_AFTER_XOFF = 0x0812
    FRAMES_LOST = 0x0814
    FRAME_TOO_LONG = 0x0816
    PARTNER_AREA = 0x0902
    PARTNER_BLOCK = 0x0903
    PARTNER_JOB_TYPE = 0x0904
    PARTNER_FAULT = 0x0905
    PARTNER_SEQUENCE = 0x0908
    PARTNER_LOCKED = 0x0909
    PARTNER_BYTE_3 = 0x090A
    PARTNER_LENGTH = 0x090C
    PARTNER_NOT_STARTED = 0x090D
    PARTNER_UNKNOWN = 0x090E
    RESPONSE_BYTE_1 = 0x0A02
    RESPONSE_LENGTH = 0x0A03
    NO_RESPONSE = 0x0A05
    BUFFER_FILLING = 0x0B01
    # The manuals of the CP 341 and CP 441 define these; that of the CPU 31xC does not.
    CONTINUATION_BYTE_4 = 0x0605
    COMMAND_LENGTH = 0x0608
    COMMAND_DATA = 0x060B
    COMMAND_SEQUENCE = 0x060E
    COMMAND_LOCKED = 0x060F
    COMMAND_SHORT = 0x0610
    RESPONSE_UNSENT = 0x0612
    PARTNER_HEADER = 0x090B
    RESPONSE_SEQUENCE = 0x0A01


def status_text(code: int) -> str:
    """As the manual prints it, such as `0703h`."""
    return f"{code:04X}h"


def status_of(damage: Damage) -> Status:
    """The event for a damaged character."""
    if damage & Damage.BREAK:
        return Status.BREAK
    if damage & Damage.PARITY:
        return Status.PARITY_ERROR
    return Status.FRAMING_ERROR if damage & Damage.FRAMING else Status.CHARACTER_ERROR


@dataclass(frozen=True, slots=True)
class Delivered:
    """A block or frame has come in whole."""

    data: bytes


@dataclass(frozen=True, slots=True)
class Finished:
    """The station's own job has ended. `data` is what a FETCH brought."""

    status: Status
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class Reported:
    """An error or a notice."""

    status: Status


Event = Delivered | Finished | Reported
