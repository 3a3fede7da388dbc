"""What a profile says of a parameter, the mandatory ones (6.1), and how a data field is laid out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from busbench.errors import InputError, choices
from busbench.protocols.owen import formats
from busbench.protocols.owen.codes import CODES
from busbench.protocols.owen.formats import CLOCKS, DECIMALS, FLOATS, INTEGERS, NUMBERS, UNITS, Kind, Value
from busbench.protocols.owen.frames import MOST_DATA, name_hash
from busbench.settings import ANY_CASE, Integer, Seconds, Table

#: Beyond this, an operational value is an exception or a faulty packet (Appendix 2).
NORMAL_RANGE = 2_000_000_000
#: The source prints the hash of the second beside the name of the first, and devices use both.
DELAY_NAMES = ("rS.dL", "rSdL")
N_ERR, APLY, ATTR = name_hash("n.Err"), name_hash("APLY"), name_hash("Attr")
DELAY_HASHES = tuple(map(name_hash, DELAY_NAMES))


def _named(name: str) -> str:
    name_hash(name)
    return name


Name = Annotated[str, AfterValidator(_named)]
Address = Annotated[Integer, Field(ge=0, le=2039)]
Index = Annotated[int, Field(ge=0, le=0xFFFF)]
Given = int | float | str


class Input(Table):
    """Another device's parameter, which a network input takes from the bus (2.6)."""

    address: Address
    name: Name
    type: Annotated[Kind, ANY_CASE]


def _error_code(code: int) -> int:
    if not CODES.get(code):
        raise ValueError(f"0x{code:02X} is no error code of the protocol")
    return code


class Refusal(Table):
    """A request that this device is known to refuse: a write of `value`, or without one a read."""

    code: Annotated[Integer, AfterValidator(_error_code)]
    value: Given | None = None
    index: Index | None = None
    #: Another address than the device's own, such as one behind a bridge.
    address: Address | None = None


class Parameter(Table):
    """One table under `parameters`."""

    type: Annotated[Kind, ANY_CASE]
    #: Bytes of the value alone; for a string, the most.
    size: Annotated[int, Field(ge=1, le=MOST_DATA)] | None = None
    #: The decimal places of a fixed-point decimal.
    point: Annotated[int, Field(ge=0, le=3)] | None = None
    #: The smallest field of a clock.
    unit: Literal["hundredth", "second", "minute", "hour", "day", "month", "year"] = "second"
    min: float | None = None
    max: float | None = None
    #: How many there are, or for a node of a tree the list of them.
    indices: (
        Annotated[int, Field(ge=1, le=0xFFFF)] | Annotated[tuple[Index, ...], Field(min_length=1)] | None
    ) = None
    #: A measurement, state or command: one for each channel's address, and it may give an exception.
    operational: bool = False
    #: It carries a time stamp, which is renewed at least once a `period`.
    time: bool = False
    period: Seconds = 5.0
    writable: bool = False
    #: Tests may write any value of its range. The old one is put back.
    safe: bool = False
    #: Who owns its edit attribute; whether that forbids writes; the level of a group that does.
    attribute: Literal["user", "factory"] | None = None
    locked: bool = False
    locked_by_group: Annotated[int, Field(ge=0, le=7)] | None = None
    #: What a simulated device holds. For a string that is not writable, also what the DUT must say.
    value: Given | None = None
    #: The exception that it gives as the DUT is wired now, such as 0xFD with the sensor off.
    exception: Annotated[Integer, Field(ge=0, lt=1 << 28)] | None = None
    source: Input | None = None
    refusals: tuple[Refusal, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        wrong = {
            "min is above max": self.min is not None and self.max is not None and self.min > self.max,
            "only a number has min and max": self.type not in NUMBERS
            and (self.min, self.max) != (None, None),
            "only a decimal has a point": self.point is not None and self.type not in DECIMALS,
            "a float's size follows from its type": self.size is not None and self.type in FLOATS,
            "an operational parameter has channels, not indices": self.operational
            and self.indices is not None,
            "only an operational parameter gives exceptions": self.exception is not None
            and not self.operational,
            "safe needs a number with min and max": self.safe and (self.min is None or self.max is None),
            "safe needs writable = true, or a source": self.safe and not (self.writable or self.source),
            "a locked parameter is not safe to write": self.safe and not self.editable,
            "a refusal needs an index just where the parameter has them": any(
                (each.index is None) != (self.indices is None) for each in self.refusals
            ),
            "locked needs an attribute": self.locked and not self.attribute,
        }
        if problem := next((text for text in wrong if wrong[text]), None):
            raise ValueError(problem)
        values = [
            self.value,
            *(each.value for each in self.refusals),
            *((self.min, self.max) if self.safe else ()),
        ]
        for value in (value for value in values if value is not None):
            if len(self.pack(value, self.first_index, 0)) > MOST_DATA:
                raise ValueError(f"with its modifiers, {value!r} takes more than {MOST_DATA} bytes")
        return self

    @property
    def editable(self) -> bool:
        """Whether no attribute is declared to forbid writes."""
        return not self.locked and self.locked_by_group is None

    @property
    def index_set(self) -> range | tuple[int, ...]:
        """Its indices; none for a single parameter."""
        return range(self.indices) if isinstance(self.indices, int) else self.indices or ()

    @property
    def first_index(self) -> int | None:
        """The index that tests use."""
        return self.index_set[0] if self.indices else None

    @property
    def exception_code(self) -> int | None:
        """Manuals quote the whole byte, such as 0xFD; the code is what follows the F."""
        return self.exception and (self.exception & 0xF if self.exception >> 4 == 0xF else self.exception)

    def holds(self, value: Value) -> bool:
        """Whether a number lies in the range. A short float may be off by its last place."""
        if not isinstance(value, int | float | Decimal):
            return True
        slack = abs(float(value)) * 2.0**-15 if self.type in FLOATS else 0.0
        low, high = (float(value) + side * slack for side in (-1, 1))
        return (self.min is None or high >= self.min) and (self.max is None or low <= self.max)

    def encode(self, value: Value) -> bytes:
        """The value alone. A clock may be given as text such as `12:30:05`."""
        if self.type in CLOCKS and not isinstance(value, formats.ClockValue):
            unit = list(UNITS).index(self.unit)
            if not re.fullmatch(rf"\d{{1,9}}([:.]\d\d?){{0,{6 - unit}}}", str(value)):
                raise ValueError(
                    f"{value!r} is no clock value that ends with the {self.unit}; write it like 12:30:05"
                )
            value = formats.ClockValue(tuple(map(int, re.split("[:.]", str(value)))), unit)
        return formats.encode(self.type, value, self.size, self.point)

    def pack(self, value: Value, index: int | None = None, stamp: int | None = None) -> bytes:
        """A data field: the value, then the time stamp if it has one, then the index."""
        time = (stamp or 0).to_bytes(2) if self.time else b""
        return self.encode(value) + time + index_bytes(index)

    def decode(self, data: bytes) -> Value:
        """The value alone. Raises `MalformedError`."""
        exact = self.type in INTEGERS
        if self.size and (len(data) != self.size if exact else len(data) > self.size):
            raise formats.SizeError(f"{len(data)} bytes where the profile says {self.size}")
        return formats.decode(self.type, data)

    def unpack(self, data: bytes, *, reply: bool = True) -> "Reading":
        """Read a data field, by the steps of Appendix 2 where it may be an exception."""
        index = stamp = None
        if self.indices and len(data) > 2:
            data, index = data[:-2], int.from_bytes(data[-2:])
        if self.time and len(data) > 2:
            data, stamp = data[:-2], int.from_bytes(data[-2:])
        value, problem = None, None
        try:
            if (self.indices and index is None) or (self.time and stamp is None):
                raise formats.SizeError(f"too short to hold {'a time stamp' if self.time else 'an index'}")
            value = self.decode(data)
        except formats.MalformedError as error:
            problem = error
        if (
            reply
            and self.operational
            and data
            and data[0] >= 0xF0
            and (value is None or not is_normal(value))
        ):
            return Reading(data, None, stamp, index, exception=int(data.hex()[1:], 16))
        return Reading(data, value, stamp, index, problem=problem)


@dataclass(frozen=True, slots=True)
class Reading:
    """A data field, taken apart. `data` is without the modifiers; `stamp` counts hundredths of a second."""

    data: bytes
    value: Value | None
    stamp: int | None = None
    index: int | None = None
    exception: int | None = None
    problem: formats.MalformedError | None = None


def is_normal(value: Value) -> bool:
    """Whether an operational value may be taken as such. No decimal has more than three places."""
    if isinstance(value, Decimal) and int(value.as_tuple().exponent) < -3:
        return False
    return not isinstance(value, int | float | Decimal) or abs(float(value)) <= NORMAL_RANGE


def index_bytes(index: int | None) -> bytes:
    """The end of a data field."""
    return b"" if index is None else index.to_bytes(2)


def _setting(most: int) -> Parameter:
    return Parameter.model_construct(type=Kind.UINT, min=0, max=most, writable=True)


#: The source gives no width for the numbers, and devices differ.
MANDATORY = {
    "dev": Parameter.model_construct(type=Kind.STRING),
    "ver": Parameter.model_construct(type=Kind.STRING),
    "bPS": _setting(8),
    "Len": _setting(1),
    "PrtY": _setting(2),
    "Sbit": _setting(1),
    "A.Len": _setting(1),
    "Addr": _setting(2047),
    "n.Err": Parameter.model_construct(type=Kind.ERROR),
    **dict.fromkeys(DELAY_NAMES, _setting(45)),
    "APLY": Parameter.model_construct(type=Kind.COMMAND),
    "Attr": Parameter.model_construct(type=Kind.COMMAND),
}
#: Those that APLY takes from the stored table into the working one.
NETWORK = ("bPS", "Len", "PrtY", "Sbit", "A.Len", "Addr", *DELAY_NAMES)


class Catalog:
    """One device's parameters by hash: the profile's, and the mandatory ones that it does not describe."""

    def __init__(self, declared: Mapping[str, Parameter]) -> None:
        self._entries = {
            name_hash(name): (name, each) for name, each in (*MANDATORY.items(), *declared.items())
        }

    def __iter__(self) -> Iterator[tuple[str, Parameter]]:
        return iter(self._entries.values())

    def __getitem__(self, name: str) -> Parameter:
        if found := self.get(name_hash(name)):
            return found
        raise InputError(f"The profile has no parameter '{name}'. {choices(name, (n for n, _ in self))}")

    def get(self, hash_: int) -> Parameter | None:
        """The parameter with this hash."""
        return self._entries[hash_][1] if hash_ in self._entries else None

    def name(self, hash_: int) -> str:
        """Its name, or else the hash in hexadecimal."""
        return self._entries[hash_][0] if hash_ in self._entries else f"<{hash_:04X}>"
