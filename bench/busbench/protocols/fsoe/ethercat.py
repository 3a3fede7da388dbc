"""EtherCAT frames, as far as they carry process data and the reading of a PDO mapping."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from busbench.traces.packets import ETHERNET, LINUX_COOKED, LINUX_COOKED_2

#: The EtherType, and also the UDP port.
ETHERCAT = 0x88A4
_VLAN = (0x8100, 0x88A8)
_IPV4, _UDP = 0x0800, 17
#: Where the EtherType stands, and where the payload starts.
_LINKS = {ETHERNET: (12, 14), LINUX_COOKED: (14, 16), LINUX_COOKED_2: (0, 20)}
_HEADER = struct.Struct("<BBIHH")
_PROBE_MARKS = (bytes.fromhex("01 01 05 10 00 00"), bytes.fromhex("01 01 05 11 00 00"))
_PROBE_BLOCK = 16
COE, SDO_RESPONSE = 3, 3


class Kind(IntEnum):
    """A datagram's command."""

    APRD = 1
    APWR = 2
    FPRD = 4
    FPWR = 5
    BRD = 7
    BWR = 8
    LRD = 10
    LWR = 11
    LRW = 12


LOGICAL = frozenset({Kind.LRD, Kind.LWR, Kind.LRW})


class Datagram(NamedTuple):
    """`address` is logical, or a station in the low half and a register in the high half."""

    kind: int
    address: int
    data: bytes
    #: The working counter: 0 on the way out.
    counter: int
    #: Where `data` stands in the frame.
    offset: int


def without_probe(frame: bytes) -> tuple[bytes, int | None]:
    """A frame without the block that a Beckhoff probe puts before or after it, and that block's time."""
    if len(frame) > _PROBE_BLOCK:
        if frame.startswith(_PROBE_MARKS):
            return frame[_PROBE_BLOCK:], int.from_bytes(frame[8:_PROBE_BLOCK], "little") % 2**63
        if frame.startswith(_PROBE_MARKS, len(frame) - _PROBE_BLOCK):
            return frame[:-_PROBE_BLOCK], int.from_bytes(frame[-8:], "little") % 2**63
    return frame, None


def datagrams(frame: bytes, link_type: int = ETHERNET) -> Iterator[Datagram]:
    """The whole datagrams of a frame; none if it is not EtherCAT."""
    at = _payload(frame, link_type)
    if at is None or len(frame) < at + 2 or frame[at + 1] >> 4 != 1:
        return
    at, more = at + 2, True
    while more and at + _HEADER.size <= len(frame):
        kind, _, address, length, _ = _HEADER.unpack_from(frame, at)
        start, more = at + _HEADER.size, bool(length & 0x8000)
        end = start + (length & 0x7FF)
        if end + 2 > len(frame):
            return
        yield Datagram(kind, address, frame[start:end], frame[end] | frame[end + 1] << 8, start)
        at = end + 2


def _payload(frame: bytes, link_type: int) -> int | None:
    def big(at: int) -> int:
        return int.from_bytes(frame[at : at + 2], "big")

    if link_type not in _LINKS:
        return None
    type_at, at = _LINKS[link_type]
    ether_type = big(type_at)
    while ether_type in _VLAN:
        ether_type, at = big(at + 2), at + 4
    if ether_type == _IPV4 and len(frame) > at + 20 and frame[at + 9] == _UDP:
        at += 4 * (frame[at] & 15)
        return at + 8 if ETHERCAT in (big(at), big(at + 2)) else None
    return at if ether_type == ETHERCAT else None


def uploaded(mailbox: bytes) -> tuple[int, int, int] | None:
    """Index, subindex and value, if a mailbox holds the answer to an SDO upload of up to 4 octets."""
    if len(mailbox) < 16 or mailbox[5] & 15 != COE or mailbox[7] >> 4 != SDO_RESPONSE:
        return None
    specifier, index, subindex = struct.unpack_from("<BHB", mailbox, 8)
    if specifier & 0xF3 != 0x43:
        return None
    return index, subindex, int.from_bytes(mailbox[12 : 16 - (specifier >> 2 & 3)], "little")
