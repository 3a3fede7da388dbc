"""The block of 3964(R) (6.9.2): DLE doubling, the end mark and the block check character."""

from functools import reduce
from operator import xor

STX, ETX, DLE, NAK = 0x02, 0x03, 0x10, 0x15
CONTROL_NAMES = {STX: "STX", ETX: "ETX", DLE: "DLE", NAK: "NAK"}
#: User data in one block or frame, for all three protocols.
MAX_LENGTH = 1024


def checksum(wire: bytes) -> int:
    """The BCC of what follows STX, up to ETX. Both copies of a doubled DLE count."""
    return reduce(xor, wire, 0)


def encode(data: bytes, bcc: bool = True) -> bytes:
    """What follows the receiver's DLE. A BCC of 10h is not doubled."""
    wire = data.replace(b"\x10", b"\x10\x10") + bytes([DLE, ETX])
    return wire + bytes([checksum(wire)]) if bcc else wire


def character_name(value: int) -> str:
    """Such as `NAK` or `55h`."""
    return CONTROL_NAMES.get(value, f"{value:02X}h")


class BlockReader:
    """Takes a block character by character. It counts all data, and keeps at most `most` bytes."""

    def __init__(self, bcc: bool = True, most: int = 4 * MAX_LENGTH) -> None:
        self.data = bytearray()
        #: Of the data, and on the wire.
        self.length = self.characters = 0
        #: DLE ETX has come; and so has the BCC, if there is one.
        self.ended = self.complete = False
        #: Where in the data the first DLE stood that was followed by neither DLE nor ETX.
        self.lone_dle: int | None = None
        self.due = 0
        self.bcc: int | None = None
        self._has_bcc = bcc
        self._most = most
        self._after_dle = False

    @property
    def bcc_wrong(self) -> bool:
        """A BCC has come, and does not fit."""
        return self.bcc not in (None, self.due)

    @property
    def sound(self) -> bool:
        """Complete, and without a flaw."""
        return self.complete and self.lone_dle is None and not self.bcc_wrong

    def feed(self, value: int) -> bool:
        """The next character. True once the block is complete."""
        self.characters += 1
        if self.ended:
            self.bcc, self.complete = value, True
            return True
        self.due ^= value
        if not self._after_dle:
            if value == DLE:
                self._after_dle = True
            else:
                self._store(value)
            return False
        self._after_dle = False
        if value == ETX:
            self.ended, self.complete = True, not self._has_bcc
            return self.complete
        if value != DLE:
            if self.lone_dle is None:
                self.lone_dle = self.length
            self._store(DLE)
        self._store(value)
        return False

    def _store(self, value: int) -> None:
        self.length += 1
        if self.length <= self._most:
            self.data.append(value)


def read(wire: bytes, bcc: bool = True) -> BlockReader:
    """Read one block from the start of `wire`."""
    reader = BlockReader(bcc)
    for value in wire:
        if reader.feed(value):
            break
    return reader
