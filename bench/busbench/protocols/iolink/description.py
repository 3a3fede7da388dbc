"""What an IODD says of a device. It is a setting, so evidence carries it and replays without the file."""

from functools import cached_property
from typing import Annotated

from pydantic import AfterValidator, Field

from busbench.protocols.iolink import pages
from busbench.protocols.iolink.datatypes import Access, DataType
from busbench.protocols.iolink.pages import Address
from busbench.settings import Integer, Table
from busbench.units import US

Hex = Annotated[str, AfterValidator(lambda text: bytes.fromhex(text).hex().upper())]
Index = Annotated[Integer, Field(ge=0, le=0xFFFF)]
Octet = Annotated[Integer, Field(ge=0, le=0xFF)]
PdBits = Annotated[int, Field(ge=0, le=256)]


class Variable(Table):
    """One Index."""

    index: Index
    name: str
    access: Access
    type: DataType
    default: Hex = ""
    #: The device changes it by itself.
    dynamic: bool = False
    #: Writing it changes others.
    side_effects: bool = False
    #: Data Storage leaves it out.
    unstored: bool = False

    def __str__(self) -> str:
        return f"{self.name} (Index {self.index})"


class TestValue(Table):
    """A write that the vendor offers to a tester: Config1, 2 or 3 of the `Test` element."""

    __test__ = False

    config: int
    index: Index
    data: Hex


class EventTrigger(Table):
    """Config7: the values that, written to an Index, raise and clear an event."""

    index: Index
    appear: Octet
    disappear: Octet


class Description(Table):
    """`capability` is the M-sequenceCapability octet, which an IODD 1.0.1 does not give."""

    name: str
    vendor_id: Index
    device_id: Annotated[int, Field(ge=0, le=0xFFFFFF)]
    revision: Octet = pages.REVISION_1_1
    #: The IODD's release date, as it is written there: year first.
    released: str = ""
    #: Bit/s; 0 where it is not stated.
    rate: float = 0.0
    min_cycle_us: Annotated[int, Field(ge=0, le=132_800)] = 0
    sio: bool = False
    capability: Octet | None = None
    pd_in_bits: PdBits = 0
    pd_out_bits: PdBits = 0
    block_parameters: bool = False
    data_storage: bool = False
    #: The bits of DeviceAccessLocks that it has.
    locks: int = 0
    #: The SystemCommands that it lists; those of block transfer are not listed.
    commands: Annotated[tuple[Octet, ...], Field(max_length=256)] = ()
    variables: tuple[Variable, ...] = ()
    #: Each EventCode with its type as the qualifier codes it; 0 for that of the standard.
    events: Annotated[tuple[tuple[Index, int], ...], Field(max_length=8192)] = ()
    test_values: Annotated[tuple[TestValue, ...], Field(max_length=16)] = ()
    triggers: Annotated[tuple[EventTrigger, ...], Field(max_length=128)] = ()
    #: What the reader of the file has to say, such as a wrong stamp.
    remarks: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name

    @cached_property
    def by_index(self) -> dict[int, Variable]:
        """The variables that ISDUs reach."""
        return {variable.index: variable for variable in self.variables if variable.index > 1}

    def type_at(self, index: int, subindex: int) -> DataType | None:
        """The type of an object, if it is described."""
        variable = self.by_index.get(index)
        if variable is None or not subindex:
            return variable.type if variable else None
        item = variable.type.members.get(subindex)
        return item.type if item else None

    def page(self) -> dict[int, int]:
        """Page 1 as it is declared. Without a capability octet it is that of a V1.0 device with code 0."""
        capability = (
            pages.ISDU_SUPPORTED * bool(self.by_index) if self.capability is None else self.capability
        )
        octets = [
            pages.cycle_time_octet(self.min_cycle_us * US) if self.min_cycle_us else 0,
            capability,
            self.revision,
            pages.pd_octet(self.pd_in_bits) | pages.SIO_SUPPORTED * self.sio,
            pages.pd_octet(self.pd_out_bits),
            *self.vendor_id.to_bytes(2),
            *self.device_id.to_bytes(3),
        ]
        return dict(enumerate(octets, Address.MIN_CYCLE_TIME))
