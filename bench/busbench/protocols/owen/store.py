"""A device's parameters, and the checks that it makes on each access."""

from decimal import Decimal

from busbench.protocols.owen.codes import Code
from busbench.protocols.owen.formats import (
    CLOCKS,
    DECIMALS,
    INTEGERS,
    Kind,
    LastError,
    SizeError,
    Value,
    decode,
    encode_exception,
)
from busbench.protocols.owen.frames import Frame, name_hash
from busbench.protocols.owen.parameters import ATTR, N_ERR, Catalog, Parameter, index_bytes
from busbench.units import MS

#: A parameter's hash, and its index or its channel.
Key = tuple[int, int | None]


class RefusedError(Exception):
    """An access that gets an error reply."""

    def __init__(self, code: int) -> None:
        self.code = code


class Store:
    """Holds values as their bytes, so that what was written is what is read."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.last_error = LastError(Code.OK, 0)
        #: Mandatory parameters that this device lacks.
        self.absent: set[int] = set()
        self.values: dict[Key, bytes] = {}
        self.locks: dict[Key, bool] = {}

    def get(self, name: str, place: int | None = None) -> Value:
        """A present value."""
        parameter = self.catalog[name]
        return parameter.decode(self._held(parameter, (name_hash(name), place)))

    def set(self, name: str, value: Value, place: int | None = None) -> None:
        """Change a value from inside, with no checks."""
        self.values[name_hash(name), place] = self.catalog[name].encode(value)

    def serve(self, frame: Frame, channel: int, now_ns: int) -> bytes:
        """Carry out a request, and return the data of the reply. Raises `RefusedError`."""
        parameter = self.find(frame.hash)
        if parameter.type is Kind.COMMAND:
            self.require(not frame.ask, Code.EASK)
            if frame.hash == ATTR:
                self.set_attribute(frame.data)
            else:
                self.require(not frame.data, Code.SZE)
            return frame.data
        indexed = 2 * bool(parameter.indices)
        self.require(len(frame.data) == indexed if frame.ask else len(frame.data) > indexed, Code.SZE)
        index = int.from_bytes(frame.data[-2:]) if indexed else None
        self.require(self.has_index(parameter, index), Code.IDXOVF)
        key = frame.hash, channel if parameter.operational else index
        if frame.ask:
            return self.read(parameter, key, now_ns) + index_bytes(index)
        self.write(parameter, key, frame.data[: len(frame.data) - indexed - 2 * parameter.time])
        return frame.data

    def require(self, holds: bool, code: int) -> None:
        """Refuse with this code unless something holds."""
        if not holds:
            raise RefusedError(code)

    def find(self, hash_: int) -> Parameter:
        """The parameter of a hash."""
        parameter = self.catalog.get(hash_)
        if parameter is None or hash_ in self.absent:
            raise RefusedError(Code.EDESC)
        return parameter

    def has_index(self, parameter: Parameter, index: int | None) -> bool:
        """Whether there is such an instance."""
        return index is None or index in parameter.index_set

    def read(self, parameter: Parameter, key: Key, now_ns: int) -> bytes:
        """The value or the exception, with its time stamp."""
        stamp = self.stamp(now_ns) if parameter.time else b""
        if key[0] == N_ERR:
            return parameter.encode(self.last_error)
        if parameter.exception_code is not None:
            return self.exception(parameter, parameter.exception_code, stamp)
        return self._held(parameter, key) + stamp

    def stamp(self, now_ns: int) -> bytes:
        """The free-running count of hundredths."""
        return (now_ns // (10 * MS) & 0xFFFF).to_bytes(2)

    def exception(self, parameter: Parameter, code: int, stamp: bytes) -> bytes:
        """A float drops its time stamp; an integer keeps it, and takes four bytes."""
        return encode_exception(code, 4) + stamp if parameter.type in INTEGERS else encode_exception(code)

    def write(self, parameter: Parameter, key: Key, data: bytes) -> None:
        """Check rights, form and range, then store."""
        self.require(parameter.writable, Code.EROM)
        self.require(not self.locks.get(key, parameter.locked), Code.EACC)
        self.require(parameter.locked_by_group is None, Code.LEVGRATT + (parameter.locked_by_group or 0))
        # Some devices take a row number in the decimal form too, but only a whole one.
        self.require(not (parameter.type is Kind.ROW and len(data) == 2 and data[0] & 0x70), Code.ESTR)
        try:
            value = parameter.decode(data)
        except ValueError as error:
            self.require(False, Code.SZE if isinstance(error, SizeError) else Code.EDGT)
            return
        if parameter.type in DECIMALS and isinstance(value, Decimal):
            point = -int(value.as_tuple().exponent)
            self.require(point <= 3, Code.PDOT)
            self.require(parameter.point in (None, point), Code.EDOT)
        self.require(parameter.holds(value), Code.ERNG)
        self.values[key] = data

    def set_attribute(self, data: bytes) -> None:
        """The command Attr (6.3)."""
        self.require(len(data) in (3, 5), Code.SZE)
        target = int.from_bytes(data[:2])
        parameter, index = self.find(target), int.from_bytes(data[2:4]) if len(data) == 5 else None
        self.require((index is None) == (parameter.indices is None), Code.SZE)
        self.require(self.has_index(parameter, index), Code.IDXOVF)
        self.require(parameter.attribute is not None, Code.EPERM)
        self.require(parameter.attribute != "factory", Code.EOWNER)
        self.locks[target, index] = not data[-1] & 1

    def overhear(self, frame: Frame, address: int) -> None:
        """Feed network inputs from another device's value."""
        for name, parameter in self.catalog:
            source = parameter.source
            if source and (source.address, name_hash(source.name)) == (address, frame.hash):
                try:
                    value = decode(source.type, frame.data)
                    self.set(name, value, 0 if parameter.operational else parameter.first_index)
                except ValueError:
                    continue

    def _held(self, parameter: Parameter, key: Key) -> bytes:
        if key in self.values:
            return self.values[key]
        if parameter.value is not None:
            return parameter.encode(parameter.value)
        if parameter.type is Kind.STRING or parameter.type in CLOCKS:
            return parameter.encode("0")
        least = int(parameter.type is Kind.INCR)
        return parameter.encode(least if parameter.holds(least) else parameter.min or parameter.max or 0)
