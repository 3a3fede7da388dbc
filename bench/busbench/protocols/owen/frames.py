"""Frames, their CRC, name hashes and addresses (clauses 3 and 4)."""

import re
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

from busbench.units import MS

START, STOP = b"#", b"\r"
LETTERS = b"GHIJKLMNOPQRSTUV"
MOST_DATA = 15
MOST_LETTERS = 12 + 2 * MOST_DATA
#: The longest wait for a reply, and the longest pause inside a frame (2.8, 2.9).
TIMEOUT_NS = 50 * MS
#: By their bPS code.
RATES = (2400.0, 4800.0, 9600.0, 14400.0, 19200.0, 28800.0, 38400.0, 57600.0, 115200.0)

_POLYNOMIAL = 0x8F57
_NAME_CHARACTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-_/ "
_TO_LETTERS = bytes.maketrans(b"0123456789abcdef", LETTERS)
_TO_HEX = bytes.maketrans(LETTERS, b"0123456789abcdef")


def feed(register: int, value: int, width: int) -> int:
    """Shift `width` bits into the generator that serves both the CRC and the hash."""
    for place in reversed(range(width)):
        differs = (register >> 15) != (value >> place & 1)
        register = (register << 1 & 0xFFFF) ^ (_POLYNOMIAL if differs else 0)
    return register


_TABLE = [feed(0, value, 8) for value in range(256)]


def crc(data: bytes) -> int:
    """The check word of a frame's bytes."""
    register = 0
    for value in data:
        register = (register << 8 & 0xFFFF) ^ _TABLE[register >> 8 ^ value]
    return register


@lru_cache(maxsize=4096)
def name_hash(name: str) -> int:
    """The hash of a parameter's name. Raises `ValueError` for what is no name."""
    if not re.fullmatch(r"([0-9A-Za-z_/-]\.?){1,4} *", name):
        raise ValueError(
            f"'{name}' is no OWEN name: use up to four of 0-9, Latin A-Z, -, _ and /, and dots after them"
        )
    places = re.findall(r"([^. ])(\.?)", name.upper())
    register = 0
    for character, dot in places + [(" ", "")] * (4 - len(places)):
        register = feed(register, 2 * _NAME_CHARACTERS.index(character) + len(dot), 7)
    return register


def to_field(address: int, bits: int) -> int:
    """An address as the 11 bits that a frame holds: 8-bit address A is the same as 11-bit address 8A."""
    return address << (11 - bits)


def to_letters(data: bytes) -> bytes:
    """Two letters for each byte."""
    return data.hex().encode().translate(_TO_LETTERS)


@dataclass(frozen=True, slots=True)
class Frame:
    """`field` is the address field of 11 bits. `ask` is the request bit, set only in a read."""

    field: int
    ask: bool
    hash: int
    data: bytes = b""

    def address(self, bits: int) -> int:
        """The address, for a device in this mode."""
        return self.field >> (11 - bits)

    @property
    def broadcast(self) -> bool:
        """Whether it is for all devices, whatever the extension bits hold."""
        return self.field >> 3 == 0xFF

    def body(self) -> bytes:
        """The bytes that the CRC covers."""
        if len(self.data) > MOST_DATA:
            raise ValueError(f"a frame holds up to {MOST_DATA} data bytes, not {len(self.data)}")
        head = self.field << 5 | self.ask << 4 | len(self.data)
        return head.to_bytes(2) + self.hash.to_bytes(2) + self.data

    def wire(self) -> bytes:
        """The characters on the line."""
        return wrap(self.body())


def wrap(body: bytes, check: int | None = None) -> bytes:
    """Any bytes between the markers, with their CRC or another. A tester sends wrong frames this way."""
    return START + to_letters(body + (crc(body) if check is None else check).to_bytes(2)) + STOP


class Flaw(Enum):
    """The first thing that is wrong with what should be a frame."""

    CHARACTER = "parity or framing error"
    NO_START = "no # at the start"
    NO_STOP = "no CR at the end"
    LETTER = "a character outside G..V"
    ODD = "an odd number of letters"
    OVERFLOW = "longer than any frame"
    LENGTH = "the length disagrees with the size nibble"
    CRC = "wrong CRC"


@dataclass(frozen=True, slots=True)
class Parsed:
    """With a flaw, `frame` is only what the letters seem to say, if they say enough."""

    frame: Frame | None
    flaw: Flaw | None = None
    #: The CRC that was sent, and the right one.
    check: int = 0
    due: int = 0


@lru_cache(maxsize=4096)
def parse(wire: bytes) -> Parsed:
    """Read the characters of one frame, markers included."""
    letters = wire.removeprefix(START).removesuffix(STOP)
    good = letters[: len(letters) - len(letters.lstrip(LETTERS))]
    raw = bytes.fromhex(good[: min(len(good) // 2 * 2, MOST_LETTERS)].translate(_TO_HEX).decode())
    frame = None
    if len(raw) >= 4:
        data = raw[4 : 4 + (raw[1] & 0xF)]
        frame = Frame(int.from_bytes(raw[:2]) >> 5, bool(raw[1] & 0x10), int.from_bytes(raw[2:4]), data)
    check, due = int.from_bytes(raw[-2:]), crc(raw[:-2])
    flaws = {
        Flaw.NO_START: not wire.startswith(START),
        Flaw.NO_STOP: not wire.endswith(STOP),
        Flaw.LETTER: good != letters,
        Flaw.OVERFLOW: len(letters) > MOST_LETTERS,
        Flaw.ODD: len(letters) % 2 == 1,
        Flaw.LENGTH: len(raw) < 6 or len(raw) != 6 + (raw[1] & 0xF),
        Flaw.CRC: check != due,
    }
    return Parsed(frame, next((flaw for flaw in flaws if flaws[flaw]), None), check, due)
