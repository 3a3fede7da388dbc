"""What the simulated EtherCAT slave says of itself: its PDO mapping, object dictionary and EEPROM."""

import struct

from busbench.protocols.fsoe.mapping import EEPROM_CATEGORIES, INPUTS, OUTPUTS, Entry
from busbench.sim.fsoe.node import STANDARD_OCTETS

NAME = "busbench simulated FSoE terminal"
MAILBOX_IN, MAILBOX_OUT, MAILBOX_SIZE = 0x1000, 0x1080, 128
BUFFERS = {OUTPUTS: 0x2000, INPUTS: 0x3000}
#: For each direction, its PDOs by index.
Pdos = dict[int, dict[int, list[Entry]]]


def pdos(output_length: int, input_length: int) -> Pdos:
    """Standard data follow the PDU in the outputs, and come before it in the inputs."""
    return {
        OUTPUTS: {0x1600: _safety(0x7000, output_length), 0x1601: [Entry(0x7010, 1, 8 * STANDARD_OCTETS)]},
        INPUTS: {0x1A01: [Entry(0x6010, 1, 8 * STANDARD_OCTETS)], 0x1A00: _safety(0x6000, input_length)},
    }


def _safety(frame: int, length: int) -> list[Entry]:
    entries, left = [Entry(frame, 1, 8)], length - 3
    while left > 2:
        octets = min(2, left - 2)
        entries += [
            Entry(frame + 1, len(entries) // 2 + 1, 8 * octets),
            Entry(frame, len(entries) // 2 + 3, 16),
        ]
        left -= octets + 2
    return [*entries, Entry(frame, 2, 16)]


def size(direction: dict[int, list[Entry]]) -> int:
    """The octets of one direction."""
    return sum(entry.bits for entries in direction.values() for entry in entries) // 8


def dictionary(mapped: Pdos) -> dict[tuple[int, int], bytes]:
    """The objects that describe the sync managers and the mapping."""
    lists = {0x1C00: [bytes([kind]) for kind in (1, 2, 3, 4)]}
    for assignment, direction in mapped.items():
        lists[assignment] = [struct.pack("<H", pdo) for pdo in direction]
        lists |= {pdo: [struct.pack("<BBH", *e[::-1]) for e in entries] for pdo, entries in direction.items()}
    return {
        (index, subindex): value
        for index, values in lists.items()
        for subindex, value in enumerate([bytes([len(values)]), *values])
    }


def eeprom(mapped: Pdos, mailbox: bool) -> bytes:
    """The slave information interface: identity, mailbox, then the categories."""
    head = bytearray(0x80)
    struct.pack_into("<IIII", head, 0x10, 0xFFFFFFFF, 0x0F50E, 1, 1)
    managers = []
    if mailbox:
        struct.pack_into("<5H", head, 0x30, MAILBOX_IN, MAILBOX_SIZE, MAILBOX_OUT, MAILBOX_SIZE, 0x04)
        managers = [(MAILBOX_IN, MAILBOX_SIZE, 0x26, 1), (MAILBOX_OUT, MAILBOX_SIZE, 0x22, 2)]
    categories = {
        10: bytes([1, len(NAME)]) + NAME.encode(),
        30: bytes([0, 0, 1, 1, 0, mailbox]).ljust(32, b"\0"),
        40: bytes([1, 2]),
    }
    for assignment, control, kind in ((OUTPUTS, 0x64, 3), (INPUTS, 0x20, 4)):
        categories[EEPROM_CATEGORIES[assignment]] = b"".join(
            struct.pack("<HBB4x", pdo, len(entries), len(managers))
            + b"".join(struct.pack("<HBxxB2x", *entry) for entry in entries)
            for pdo, entries in mapped[assignment].items()
        )
        managers.append((BUFFERS[assignment], size(mapped[assignment]), control, kind))
    categories[41] = b"".join(
        struct.pack("<HHBxBB", at, n, control, 1, kind) for at, n, control, kind in managers
    )
    for kind, body in sorted(categories.items()):
        words = (len(body) + 1) // 2
        head += struct.pack("<HH", kind, words) + body.ljust(2 * words, b"\0")
    return bytes(head) + b"\xff" * 8
