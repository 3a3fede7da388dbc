"""M-sequences: rates, the MC, CKT and CKS octets, and the checksum (A.1, A.2)."""

from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import xor
from typing import NamedTuple

from busbench.framing import Framing

COM1, COM2, COM3 = 4_800.0, 38_400.0, 230_400.0
#: In the order in which a master tries them.
RATES = (COM3, COM2, COM1)
FRAMING = Framing(8, "E", 1)
FRAME_BITS = FRAMING.length
LONGEST_MESSAGE = 66
#: The TYPE_0 read of MinCycleTime that follows a wake-up.
TEST_MESSAGE = b"\xa2\x00"

SEED = 0x52
CHECKSUM_MASK = 0x3F
EVENT_FLAG, PD_INVALID_FLAG = 0x80, 0x40


def rate_name(rate: float) -> str:
    """`COM1` to `COM3`."""
    return {COM1: "COM1", COM2: "COM2", COM3: "COM3"}.get(rate, "unknown rate")


def _fold(x: int) -> int:
    b = [x >> place & 1 for place in range(8)]
    bits = (
        b[7] ^ b[5] ^ b[3] ^ b[1],
        b[6] ^ b[4] ^ b[2] ^ b[0],
        b[7] ^ b[6],
        b[5] ^ b[4],
        b[3] ^ b[2],
        b[1] ^ b[0],
    )
    return reduce(lambda value, bit: value << 1 | bit, bits)


#: The six checksum bits for each XOR of a message with the seed.
FOLDED = bytes(_fold(x) for x in range(256))


def sealed(message: bytes, place: int) -> bytes:
    """The message with the right checksum in the octet at `place`: 1 for CKT, -1 for CKS."""
    octets = bytearray(message)
    octets[place] &= ~CHECKSUM_MASK
    octets[place] |= FOLDED[reduce(xor, octets, SEED)]
    return bytes(octets)


def master_checksum_ok(message: bytes) -> bool:
    """Whether a master message's CKT is right."""
    return len(message) >= 2 and sealed(message, 1) == message


def device_checksum_ok(message: bytes) -> bool:
    """Whether a device message's CKS is right."""
    return len(message) >= 1 and sealed(message, -1) == message


class Channel(IntEnum):
    """Bits 6 and 5 of MC."""

    PROCESS = 0
    PAGE = 1
    DIAGNOSIS = 2
    ISDU = 3


class Request(NamedTuple):
    """What a master asks in one M-sequence. On the ISDU channel the address is FlowCTRL."""

    read: bool
    channel: Channel
    address: int
    od: bytes = b""

    @property
    def mc(self) -> int:
        """The first octet of the message."""
        return self.read << 7 | self.channel << 5 | self.address


class Reply(NamedTuple):
    """What a device answers."""

    od: bytes = b""
    pd: bytes = b""
    event: bool = False
    pd_valid: bool = True


_CHANNELS = tuple(Channel)


@dataclass(frozen=True, slots=True)
class Layout:
    """An M-sequence type with its lengths in octets. Only `type` shows on the wire."""

    name: str
    type: int
    od: int
    pd_in: int = 0
    pd_out: int = 0
    #: Input and output octets that go on the process channel, two at a time, in place of OD (7.3.4.2).
    interleaved: tuple[int, int] | None = None

    def master_length(self, read: bool) -> int:
        """Octets in the master's message."""
        return 2 + self.pd_out + (0 if read else self.od)

    def device_length(self, read: bool) -> int:
        """Octets in the device's reply."""
        return (self.od if read else 0) + self.pd_in + 1

    def longest_bits(self, read: bool) -> int:
        """The M-sequence's duration with every gap at its limit, which is the master's time-out (A.3.6)."""
        return 12 * self.master_length(read) + 14 * self.device_length(read) + 6

    def encode_request(self, request: Request, pd: bytes = b"") -> bytes:
        """A master message. Short data is padded with zeros."""
        od = b"" if request.read else request.od.ljust(self.od, b"\0")
        return sealed(
            bytes([request.mc, self.type << 6]) + pd[: self.pd_out].ljust(self.pd_out, b"\0") + od, 1
        )

    def decode_request(self, message: bytes) -> tuple[Request, bytes]:
        """The request and the output data of a master message."""
        mc = message[0]
        request = Request(mc >= 0x80, _CHANNELS[mc >> 5 & 3], mc & 0x1F, message[2 + self.pd_out :])
        return request, message[2 : 2 + self.pd_out]

    def encode_reply(self, reply: Reply, read: bool) -> bytes:
        """A device message. Short data is padded with zeros."""
        od = reply.od[: self.od].ljust(self.od, b"\0") if read else b""
        flags = EVENT_FLAG * reply.event | PD_INVALID_FLAG * (not reply.pd_valid)
        return sealed(od + reply.pd[: self.pd_in].ljust(self.pd_in, b"\0") + bytes([flags]), -1)

    def decode_reply(self, message: bytes, read: bool) -> Reply:
        """The parts of a device message."""
        od, cks = self.od if read else 0, message[-1]
        return Reply(message[:od], message[od:-1], bool(cks & EVENT_FLAG), not cks & PD_INVALID_FLAG)


TYPE_0 = Layout("TYPE_0", 0, 1)
TYPE_1_2 = Layout("TYPE_1_2", 1, 2)


def message_type(message: bytes) -> int:
    """The type bits of a master message's CKT."""
    return message[1] >> 6
