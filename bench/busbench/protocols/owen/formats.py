"""The base data types (5.1). A frame does not say which it carries."""

import math
import struct
from decimal import Decimal, InvalidOperation
from enum import StrEnum
from typing import NamedTuple

from busbench.protocols.owen.frames import MOST_DATA


class Kind(StrEnum):
    """The `type` of a parameter in a profile."""

    FLOAT32 = "float32"
    FLOAT24 = "float24"
    DECIMAL = "decimal"
    DECIMAL_BCD = "decimal-bcd"
    CLOCK = "clock"
    CLOCK_BCD = "clock-bcd"
    UINT = "uint"
    INT = "int"
    BCD = "bcd"
    #: The source's STR: the number of a row in a table of texts.
    ROW = "row"
    #: The source's INCR: shown as one more than is sent.
    INCR = "incr"
    STRING = "string"
    COMMAND = "command"
    #: n.Err: a code, and on some devices the hash that caused it.
    ERROR = "error"


FLOATS = frozenset({Kind.FLOAT32, Kind.FLOAT24})
DECIMALS = frozenset({Kind.DECIMAL, Kind.DECIMAL_BCD})
CLOCKS = frozenset({Kind.CLOCK, Kind.CLOCK_BCD})
INTEGERS = frozenset({Kind.UINT, Kind.INT, Kind.BCD, Kind.ROW, Kind.INCR})
NUMBERS = FLOATS | DECIMALS | INTEGERS
#: Clock fields by their unit code, each with the most that it may hold unless it comes first.
UNITS = {"hundredth": 99, "second": 59, "minute": 59, "hour": 23, "day": 30, "month": 11, "year": 99}


class ClockValue(NamedTuple):
    """A run of fields, the largest first. `unit` is the code of the last."""

    fields: tuple[int, ...]
    unit: int

    def named(self) -> list[tuple[str, int]]:
        """Each field with its unit."""
        return list(
            zip(list(UNITS)[self.unit : self.unit + len(self.fields)][::-1], self.fields, strict=True)
        )

    def __str__(self) -> str:
        return ", ".join(f"{value} {unit}{'s' * (value != 1)}" for unit, value in self.named())


class LastError(NamedTuple):
    """The value of n.Err."""

    code: int
    hash: int | None = None

    def __str__(self) -> str:
        return f"0x{self.code:02X}" + ("" if self.hash is None else f" for hash {self.hash:04X}")


Value = float | int | Decimal | str | ClockValue | LastError


class MalformedError(ValueError):
    """Bytes that are no value of a type."""


class SizeError(MalformedError):
    """Too many or too few of them."""


def decode(kind: Kind, data: bytes) -> Value:
    """The value of these bytes, without time stamp and index."""
    if not data or kind is Kind.COMMAND or (kind in FLOATS and len(data) not in (3, 4)):
        raise SizeError(f"{len(data)} bytes are no {'float' if kind in FLOATS else kind}")
    if kind in FLOATS:
        return float(struct.unpack(">f", data.ljust(4, b"\0"))[0])
    if kind in DECIMALS:
        digits = data.hex()[1:]
        mantissa = _bcd(digits) if kind is Kind.DECIMAL_BCD else int(digits, 16)
        return Decimal((data[0] >> 7, tuple(map(int, str(mantissa))), -(data[0] >> 4 & 7)))
    if kind in CLOCKS:
        return _clock(data, kind is Kind.CLOCK_BCD)
    if kind is Kind.BCD:
        return -_bcd(data.hex()[1:]) if data[0] >= 0xA0 else _bcd(data.hex())
    if kind is Kind.STRING:
        if 0x98 in data:
            raise MalformedError("byte 98 is no character of Windows-1251")
        return data[::-1].decode("cp1251")
    if kind is Kind.ERROR:
        return (
            LastError(data[0], int.from_bytes(data[1:]))
            if len(data) == 3
            else LastError(int.from_bytes(data))
        )
    return int.from_bytes(data, signed=kind is Kind.INT) + (kind is Kind.INCR)


def encode(kind: Kind, value: Value, size: int | None = None, point: int | None = None) -> bytes:
    """The bytes of a value: `size` of them, or as few as will do. Raises `ValueError` if it does not fit."""
    try:
        data = _encode(kind, value, size or 0, point)
    except (OverflowError, InvalidOperation, TypeError, UnicodeError):
        data = None
    if data is None or not 0 < len(data) <= MOST_DATA or (size and len(data) > size):
        raise ValueError(f"{value!r} does not fit a {kind}{f' of {size} bytes' if size else ''}")
    return data


def _encode(kind: Kind, value: Value, size: int, point: int | None) -> bytes | None:
    if isinstance(value, LastError):
        return bytes([value.code]) + (b"" if value.hash is None else value.hash.to_bytes(2))
    if isinstance(value, ClockValue):
        first, *rest = (f"{field:02{'d' if kind is Kind.CLOCK_BCD else 'x'}}" for field in value.fields)
        descriptor = f"{len(value.fields):x}{value.unit:x}"
        return _padded("", first, max(0, size - len(value.fields))) + bytes.fromhex(
            "".join(rest) + descriptor
        )
    if kind is Kind.STRING:
        return str(value).encode("cp1251")[::-1]
    number = Decimal(str(value))
    if kind not in NUMBERS or not number.is_finite() or abs(number.adjusted()) > 50:
        return None
    if kind in FLOATS:
        return struct.pack(">f", float(number))[: 3 if kind is Kind.FLOAT24 else 4]
    if kind in DECIMALS:
        point = min(3, max(0, -int(number.as_tuple().exponent))) if point is None else point
        mantissa = round(abs(number).scaleb(point))
        digits = str(mantissa) if kind is Kind.DECIMAL_BCD else f"{mantissa:x}"
        return _padded(f"{(number < 0) << 3 | point:x}", digits, size)
    whole = int(number) - (kind is Kind.INCR)
    if number != int(number):
        return None
    if kind is Kind.BCD:
        return _padded("a" * (whole < 0), str(abs(whole)), size)
    signed = kind is Kind.INT
    bits = (~whole if whole < 0 else whole).bit_length() + signed
    return whole.to_bytes(size or max(1, math.ceil(bits / 8)), signed=signed)


def _padded(top: str, digits: str, size: int) -> bytes:
    """Nibbles, with zeros between the top one and the digits to make whole bytes."""
    nibbles = max(2 * size, (len(top) + len(digits) + 1) // 2 * 2)
    return bytes.fromhex(top + digits.rjust(nibbles - len(top), "0"))


def _bcd(digits: str) -> int:
    if not digits.isdecimal():
        raise MalformedError(f"{digits.upper()} holds a digit that is not BCD")
    return int(digits)


def _clock(data: bytes, bcd: bool) -> ClockValue:
    count, unit = divmod(data[-1], 16)
    if not (count >= 1 and count + unit <= len(UNITS) and len(data) > count):
        raise SizeError(f"the descriptor {data[-1]:02X} does not fit a clock value of {len(data)} bytes")
    first = len(data) - count
    parts = [data[:first], *(bytes([value]) for value in data[first:-1])]
    return ClockValue(tuple(_bcd(part.hex()) if bcd else int.from_bytes(part) for part in parts), unit)


def encode_exception(code: int, least: int = 1) -> bytes:
    """A code in as few bytes as will do, under the nibble F (Appendix 2)."""
    return _padded("f", f"{code:x}", least)


def show(value: Value, kind: Kind) -> str:
    """A value for people. A float gets the fewest digits that stand for the same bytes."""
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, float):
        place = 2.0 ** (math.frexp(value)[1] - (16 if kind is Kind.FLOAT24 else 24))
        for digits in range(1, 9):
            rounded = float(f"{value:.{digits}g}")
            # Senders round the short form, or cut it.
            if -place / 2 <= abs(rounded) - abs(value) < (place if kind is Kind.FLOAT24 else place / 2):
                return repr(rounded)
    return f"{value:f}" if isinstance(value, Decimal) else str(value)
