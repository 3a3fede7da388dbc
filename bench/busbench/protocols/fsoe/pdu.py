"""The safety PDU and its chain of CRCs (7.1, Annex A). All 16-bit values are low octet first."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

from busbench.units import hex_text

POLYNOMIAL = 0x139B7
LAST_SEQUENCE = 0xFFFF
#: The standard sets no maximum; this is the most that fits an EtherCAT datagram.
MAX_DATA = 740


class Command(IntEnum):
    """Table 5."""

    RESET = 0x2A
    SESSION = 0x4E
    CONNECTION = 0x64
    PARAMETER = 0x52
    PROCESS_DATA = 0x36
    FAIL_SAFE_DATA = 0x08


class Code(IntEnum):
    """Octet 0 of a Reset PDU (Table 28)."""

    NONE = 0
    INVALID_CMD = 1
    UNKNOWN_CMD = 2
    INVALID_CONNID = 3
    INVALID_CRC = 4
    WD_EXPIRED = 5
    INVALID_ADDRESS = 6
    INVALID_DATA = 7
    INVALID_COMMPARALEN = 8
    INVALID_COMPARA = 9
    INVALID_USERPARALEN = 10
    INVALID_USERPARA = 11


COMMAND_NAMES = {int(command): command.name.title().replace("_", "") for command in Command}
DATA_COMMANDS = frozenset({int(Command.PROCESS_DATA), int(Command.FAIL_SAFE_DATA)})
DEVICE_CODES = range(0x80, 0x100)


class Pdu(NamedTuple):
    """The fields of a PDU. Nothing is checked, since a tester must be able to send wrong ones."""

    command: int
    data: bytes
    conn_id: int
    crcs: tuple[int, ...]

    @classmethod
    def parse(cls, raw: bytes) -> "Pdu":
        """Split octets whose length `data_length` accepts."""
        conn_id = raw[-2] | raw[-1] << 8
        if len(raw) <= 7:
            return cls(raw[0], raw[1:-4], conn_id, (raw[-4] | raw[-3] << 8,))
        blocks = range(1, len(raw) - 2, 4)
        data = b"".join([raw[at : at + 2] for at in blocks])
        return cls(raw[0], data, conn_id, tuple([raw[at + 2] | raw[at + 3] << 8 for at in blocks]))

    def encode(self) -> bytes:
        """The octets in wire order."""
        blocks = [self.data[2 * i : 2 * i + 2] + word(crc) for i, crc in enumerate(self.crcs)]
        return b"".join([bytes([self.command]), *blocks, word(self.conn_id)])

    @property
    def label(self) -> str:
        """The command, with the code of a Reset."""
        if self.command == Command.RESET:
            return reset_label(self.data[0])
        return COMMAND_NAMES.get(self.command, f"unknown command 0x{self.command:02X}")

    def __str__(self) -> str:
        if self.command == Command.RESET:
            return self.label
        return f"{self.label} {hex_text(self.data)}, ID {self.conn_id}"


def reset_label(code: int) -> str:
    """A Reset PDU in words."""
    return f"Reset {code} ({Code(code).name})" if 0 < code <= max(Code) else f"Reset {code}"


def word(value: int) -> bytes:
    """A 16-bit value on the wire."""
    return value.to_bytes(2, "little")


def word_at(data: bytes, offset: int) -> int:
    """The 16-bit value at an offset."""
    return int.from_bytes(data[offset : offset + 2], "little")


def pdu_length(data_octets: int) -> int:
    """The length of a PDU that carries this much safety data."""
    return 6 if data_octets == 1 else 2 * data_octets + 3


def data_length(pdu_octets: int) -> int | None:
    """How much safety data a PDU of this length carries; `None` if no PDU is this long."""
    if pdu_octets == 6:
        return 1
    return (pdu_octets - 3) // 2 if 7 <= pdu_octets <= pdu_length(MAX_DATA) and pdu_octets % 4 == 3 else None


def following(sequence: int) -> int:
    """The next sequence number: 1 follows 65535."""
    return sequence % LAST_SEQUENCE + 1


def plain_crc(octets: bytes) -> int:
    """The CRC by its definition, bit by bit, without the three closing zero octets."""
    crc = 0
    for octet in octets:
        crc ^= octet << 8
        for _ in range(8):
            crc = (crc << 1) ^ (POLYNOMIAL if crc & 0x8000 else 0)
    return crc


# The two tables of Annex A. The second has the closing zero octets folded in.
_T1 = [plain_crc(bytes([octet])) for octet in range(256)]
_T2 = [plain_crc(bytes([octet, 0, 0, 0])) for octet in range(256)]


def crcs(command: int, data: bytes, conn_id: int, inherited: int, sequence: int) -> tuple[int, ...]:
    """CRC_0, CRC_1, ... (Tables 6 and 7)."""
    t1, t2, head = _T1, _T2, 0
    for octet in (
        inherited & 255,
        inherited >> 8,
        conn_id & 255,
        conn_id >> 8,
        sequence & 255,
        sequence >> 8,
        command,
    ):
        head = t1[head >> 8] ^ t2[octet] ^ (head & 255) << 8
    crc = head
    for octet in data[:2]:
        crc = t1[crc >> 8] ^ t2[octet] ^ (crc & 255) << 8
    found = [crc]
    for index in range(1, len(data) // 2):
        crc = head
        for octet in (index & 255, index >> 8, data[2 * index], data[2 * index + 1]):
            crc = t1[crc >> 8] ^ t2[octet] ^ (crc & 255) << 8
        found.append(crc)
    return tuple(found)


class Chain(NamedTuple):
    """What enters the CRCs of the next PDU without being sent."""

    #: CRC_0 of the last PDU from the other side.
    inherited: int
    sequence: int
    #: CRC_0 of the last PDU in the same direction; `None` where the repeat rule is off.
    previous: int | None = None

    def sign(self, command: int, data: bytes, conn_id: int) -> tuple[Pdu, int]:
        """The PDU, and the sequence number that it took under the repeat rule (7.1.3.4)."""
        sequence = self.sequence
        while (found := crcs(command, data, conn_id, self.inherited, sequence))[0] == self.previous:
            sequence = following(sequence)
        return Pdu(command, data, conn_id, found), sequence

    def check(self, pdu: Pdu) -> int:
        """The sequence number that the PDU took; 0 if any CRC is wrong."""
        right, sequence = self.sign(pdu.command, pdu.data, pdu.conn_id)
        return sequence if right.crcs == pdu.crcs else 0


#: The chain of every Reset PDU, and of the master's first Session PDU.
START = Chain(0, 1)


def reset(code: int, data_octets: int) -> Pdu:
    """The Reset PDU with this code."""
    return START.sign(Command.RESET, bytes([code]).ljust(data_octets, b"\0"), 0)[0]


def solve_sequence(pdu: Pdu, inherited: int) -> int:
    """The one sequence number, 0 included, that fits CRC_0. One always does, so that proves nothing."""
    pair = pdu.data[:2]
    return _sequences(len(pair))[pdu.crcs[0] ^ crcs(pdu.command, pair, pdu.conn_id, inherited, 0)[0]]


def is_coherent(pdu: Pdu) -> bool:
    """Whether all CRCs fit one chain, whichever that is. With one CRC this is always so."""
    return crcs(pdu.command, pdu.data, pdu.conn_id, 0, solve_sequence(pdu, 0)) == pdu.crcs


@cache
def _sequences(pair_octets: int) -> list[int]:
    """Sequence numbers by what they add to CRC_0. The CRC is linear, so 16 of them give all."""
    shares = [0]
    for bit in range(16):
        share = crcs(0, bytes(pair_octets), 0, 0, 1 << bit)[0]
        shares += [known ^ share for known in shares]
    return sorted(range(len(shares)), key=shares.__getitem__)
