"""The data types of Annex E: sizes, coding, the packing of arrays and records, and permitted values."""

import math
import struct
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from busbench.protocols.iolink.isdu import LONGEST_DATA, ErrorType
from busbench.settings import Table

Access = Literal["ro", "wo", "rw"]
Number = int | float
Value = bool | int | float | str | bytes | datetime | timedelta

_EPOCH = datetime(1900, 1, 1, tzinfo=UTC)
#: Seconds below this count from 2036, when the 32 bits have run over (E.2.8).
_YEAR_1984 = 0x9DFF4400
_FRACTION = 1 << 32


class Kind(StrEnum):
    """By their names in an IODD."""

    BOOLEAN = "BooleanT"
    UINTEGER = "UIntegerT"
    INTEGER = "IntegerT"
    FLOAT = "Float32T"
    STRING = "StringT"
    OCTETS = "OctetStringT"
    TIME = "TimeT"
    TIME_SPAN = "TimeSpanT"
    ARRAY = "ArrayT"
    RECORD = "RecordT"


INTEGERS = (Kind.UINTEGER, Kind.INTEGER)
FIXED_BITS = {Kind.BOOLEAN: 1, Kind.FLOAT: 32, Kind.TIME: 64, Kind.TIME_SPAN: 64}


class DataType(Table):
    """A type. An array has one item, which stands for each of its `count` elements."""

    kind: Kind
    bits: Annotated[int, Field(ge=1, le=8 * LONGEST_DATA)]
    #: The permitted values, as inclusive bounds; without any, all are permitted.
    ranges: tuple[tuple[Number, Number], ...] = ()
    ascii: bool = False
    items: "tuple[Item, ...]" = ()
    count: Annotated[int, Field(ge=0, le=255)] = 0
    #: Whether an item can be reached by its Subindex.
    subindices: bool = True
    #: `bits` is only the most that it may have, as for a list of standing events.
    open_ended: bool = False

    @cached_property
    def members(self) -> "dict[int, Item]":
        """The items of a record or the elements of an array, by Subindex."""
        if self.kind is not Kind.ARRAY:
            return {item.subindex: item for item in self.items}
        return {
            n: Item(subindex=n, offset=(self.count - n) * item.type.bits, type=item.type)
            for item in self.items[:1]
            for n in range(1, self.count + 1)
        }

    @property
    def size(self) -> int:
        """Its octets when it is sent alone; for a string, the most."""
        octets = -(-self.bits // 8)
        return 1 << (octets - 1).bit_length() if self.kind in INTEGERS else octets

    @property
    def is_fixed(self) -> bool:
        """Whether it always has `size` octets."""
        return self.kind is not Kind.STRING and not self.open_ended

    def permits(self, number: Number) -> bool:
        """Whether a number is among the permitted values."""
        return not self.ranges or any(low <= number <= high for low, high in self.ranges)


class Item(Table):
    """A part of a record. Offset 0 is the lowest bit of the last octet."""

    subindex: Annotated[int, Field(ge=1, le=255)]
    offset: Annotated[int, Field(ge=0)]
    type: DataType
    access: Access = "rw"


def encode(type_: DataType, value: Value) -> bytes:
    """A simple value, sent alone. Raises `OverflowError` if it does not fit."""
    if isinstance(value, datetime):
        ticks = round((value - _EPOCH) / timedelta(microseconds=1) * _FRACTION / 1_000_000)
        return (ticks % _FRACTION**2).to_bytes(8)
    if isinstance(value, timedelta):
        return round(value.total_seconds() * _FRACTION).to_bytes(8, signed=True)
    if isinstance(value, str | bytes):
        octets = value.encode() if isinstance(value, str) else value
        if len(octets) > type_.size:
            raise OverflowError(f"{len(octets)} octets do not fit in {type_.size}")
        return octets.ljust(type_.size, b"\0") if type_.is_fixed else octets
    if type_.kind is Kind.BOOLEAN:
        return b"\xff" if value else b"\0"
    if type_.kind is Kind.FLOAT:
        return struct.pack(">f", value)
    return int(value).to_bytes(type_.size, signed=type_.kind is Kind.INTEGER)


def decode(type_: DataType, data: bytes) -> Value | dict[int, Value]:
    """The value of octets of the right length; for an array or record, its values by Subindex."""
    if type_.members:
        return {n: _simple(item.type, extract(data, item)) for n, item in type_.members.items()}
    return _simple(type_, data)


def _simple(type_: DataType, data: bytes) -> Value:
    if type_.kind is Kind.STRING:
        return data.rstrip(b"\0").decode(errors="replace")
    if type_.kind is Kind.TIME:
        seconds = int.from_bytes(data) / _FRACTION
        return _EPOCH + timedelta(seconds=seconds + _FRACTION * (seconds < _YEAR_1984))
    if type_.kind is Kind.TIME_SPAN:
        return timedelta(seconds=int.from_bytes(data, signed=True) / _FRACTION)
    if type_.kind is Kind.BOOLEAN:
        return any(data)
    return number(type_, data) if type_.kind in (*INTEGERS, Kind.FLOAT) else data


def number(type_: DataType, data: bytes) -> Number:
    """The value of an integer or a float."""
    if type_.kind is Kind.FLOAT:
        return float(struct.unpack(">f", data)[0])
    return int.from_bytes(data, signed=type_.kind is Kind.INTEGER)


def extract(whole: bytes, item: Item) -> bytes:
    """An item of a packed value, as it is sent alone."""
    type_ = item.type
    raw = int.from_bytes(whole) >> item.offset & (1 << type_.bits) - 1
    if type_.kind is Kind.INTEGER and raw >> type_.bits - 1:
        raw -= 1 << type_.bits
    return encode(type_, raw) if type_.kind in (*INTEGERS, Kind.BOOLEAN) else raw.to_bytes(type_.size)


def insert(whole: bytes, item: Item, alone: bytes) -> bytes:
    """A packed value with one item replaced."""
    mask = (1 << item.type.bits) - 1
    raw = any(alone) if item.type.kind is Kind.BOOLEAN else int.from_bytes(alone.ljust(item.type.size, b"\0"))
    packed = int.from_bytes(whole) & ~(mask << item.offset) | (raw & mask) << item.offset
    return (packed & (1 << 8 * len(whole)) - 1).to_bytes(len(whole))


def objection(type_: DataType, data: bytes) -> ErrorType | None:
    """The ErrorType that a write of these octets earns for its length or value (Table 95)."""
    if len(data) > type_.size:
        return ErrorType.VAL_LENOVRRUN
    if len(data) < type_.size:
        return ErrorType.VAL_LENUNDRUN if type_.is_fixed else None
    if type_.members:
        writable = (item for item in type_.members.values() if item.access != "ro")
        return next(filter(None, (objection(item.type, extract(data, item)) for item in writable)), None)
    if not type_.ranges or type_.kind not in (*INTEGERS, Kind.FLOAT):
        return None
    value = number(type_, data)
    if type_.permits(value) or math.isinf(value):
        return None
    if value > max(high for _, high in type_.ranges):
        return ErrorType.PAR_VALGTLIM
    below = value < min(low for low, _ in type_.ranges)
    return ErrorType.PAR_VALLTLIM if below else ErrorType.PAR_VALOUTOFRNG


def forbidden_values(type_: DataType) -> dict[ErrorType, Number]:
    """A number just above the permitted ones, one just below and one between, where the type has room."""
    if not type_.ranges or type_.kind not in (*INTEGERS, Kind.FLOAT):
        return {}
    spans = sorted(type_.ranges)
    lowest, highest = spans[0][0], max(high for _, high in spans)
    least: Number = -(1 << type_.bits - 1) if type_.kind is Kind.INTEGER else 0
    most: Number = least + (1 << type_.bits) - 1
    step: Number = 1
    if type_.kind is Kind.FLOAT:
        least, most, step = -3e38, 3e38, max(1.0, abs(lowest) / 100, abs(highest) / 100)
    gaps = (high + step for _, high in spans if high + step < highest and not type_.permits(high + step))
    found = {
        ErrorType.PAR_VALGTLIM: highest + step,
        ErrorType.PAR_VALLTLIM: lowest - step,
        ErrorType.PAR_VALOUTOFRNG: next(gaps, None),
    }
    return {error: value for error, value in found.items() if value is not None and least <= value <= most}


def miscoding(type_: DataType, data: bytes) -> str:
    """What is wrong with the coding of these octets, in words; empty if nothing."""
    if len(data) > type_.size or (type_.is_fixed and len(data) < type_.size):
        return f"has {len(data)} octets, not {'' if type_.is_fixed else 'at most '}{type_.size}"
    if type_.kind is Kind.BOOLEAN and data not in (b"\0", b"\xff"):
        return "is neither 00 nor FF"
    if type_.kind in INTEGERS:
        rest = int(number(type_, data)) >> type_.bits - (type_.kind is Kind.INTEGER)
        return "" if rest in (0, -1) else f"is not padded as a value of {type_.bits} bits"
    if type_.kind is Kind.STRING:
        text = data.rstrip(b"\0")
        if b"\0" in text:
            return "has 00 before its end"
        encoding = "ascii" if type_.ascii else "utf-8"
        return "" if text.decode(encoding, "ignore").encode() == text else f"is not {encoding.upper()}"
    if type_.members and type_.is_fixed:
        used = sum((1 << item.type.bits) - 1 << item.offset for item in type_.members.values())
        return "has unused bits that are not 0" if int.from_bytes(data) & ~used else ""
    return ""
