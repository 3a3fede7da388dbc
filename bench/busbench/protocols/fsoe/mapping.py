"""Where a slave's PDO mapping puts safety PDUs. Nothing marks them, so they are told by their shape."""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

#: The objects that assign PDOs to the outputs and to the inputs.
OUTPUTS, INPUTS = 0x1C12, 0x1C13
#: The categories of the slave's EEPROM that describe the same.
EEPROM_CATEGORIES = {OUTPUTS: 51, INPUTS: 50}
_NO_SYNC_MANAGER = 8


class Entry(NamedTuple):
    """One mapped object. Padding has index 0."""

    object: int
    subindex: int
    bits: int

    @classmethod
    def parse(cls, value: int) -> "Entry":
        """From the 32 bits of a mapping object."""
        return cls(value >> 16, value >> 8 & 255, value & 255)


class Place(NamedTuple):
    """Octets in a slave's outputs or inputs."""

    offset: int
    length: int


def assigned_entries(read: Callable[[int, int], int], assignment: int) -> list[Entry]:
    """All entries of one direction, in order. `read(index, subindex)` gives an object's value."""

    def values(index: int) -> list[int]:
        return [read(index, subindex + 1) for subindex in range(read(index, 0) & 255)]

    return [Entry.parse(value) for pdo in values(assignment) if pdo for value in values(pdo)]


def eeprom_entries(category: bytes) -> list[Entry]:
    """The same from a PDO category of the EEPROM, for a slave without a mailbox."""
    entries, at = [], 0
    while at + 8 <= len(category):
        count, sync_manager = category[at + 2], category[at + 3]
        ends = range(at + 16, min(at + 8 * count + 8, len(category)) + 1, 8)
        if sync_manager < _NO_SYNC_MANAGER:
            entries += [Entry(*struct.unpack_from("<HBxxB", category, end - 8)) for end in ends]
        at += 8 * count + 8
    return entries


def safety_places(entries: Sequence[Entry]) -> list[Place]:
    """Each run of an 8-bit command, data of other objects, and 16-bit CRCs up to the connection ID.

    Command, CRCs and ID are parts of one object. Makers number them differently, so only position counts.
    """
    places, offset = [], 0
    for first, entry in enumerate(entries):
        if (
            entry.object
            and entry.bits == 8
            and offset % 8 == 0
            and (bits := _run(entry, entries[first + 1 :]))
        ):
            places.append(Place(offset // 8, bits // 8))
        offset += entry.bits
    return places


def _run(command: Entry, rest: Sequence[Entry]) -> int:
    bits, data_bits = command.bits, 0
    for entry in rest:
        if entry.object != command.object:
            data_bits += entry.bits
            continue
        if entry.bits != 16 or data_bits not in (0, 8, 16) or (bits, data_bits) == (command.bits, 0):
            break
        bits += data_bits + entry.bits
        if not data_bits:
            return bits
        data_bits = 0
    return 0
