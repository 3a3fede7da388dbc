"""The settings of OWEN, which are also the keys of a device profile."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from busbench.framing import Framing
from busbench.lines.stream import LineSettings
from busbench.protocols.owen.frames import RATES, Frame, name_hash, to_field
from busbench.protocols.owen.parameters import Address, Catalog, Name, Parameter, Refusal, index_bytes
from busbench.settings import Amps, FramingText, Rate, Seconds

#: What a rig assumes where it is not told: the usual factory setting.
USUAL_ADDRESS, USUAL_RATE = 16, 9600.0
MOST_PARAMETERS = 5_000
_MOST_LIKELY_CHANNELS = 32


def _owen_rate(rate: float) -> float:
    if rate not in RATES:
        raise ValueError(f"OWEN has no rate of {rate:g} bit/s; it has {', '.join(f'{r:g}' for r in RATES)}")
    return rate


def _owen_framing(text: str) -> str:
    framing = Framing.parse(text)
    if framing.data_bits < 7 or framing.parity not in "NEO":
        raise ValueError(f"OWEN has no format {text}; it has 7 or 8 data bits, and parity N, E or O")
    return text


def _number(given: object) -> object:
    return int(given) if isinstance(given, str) and given.strip().isdecimal() else given


class OwenSettings(LineSettings):
    """With a master under test, they describe the device that the bench plays."""

    rate: Annotated[Rate, AfterValidator(_owen_rate)] | None = None
    framing: Annotated[FramingText, AfterValidator(_owen_framing)] | None = None
    #: The base address. A replay without it judges every device.
    address: Address | None = None
    address_bits: Annotated[Literal[8, 11], BeforeValidator(_number)] | None = None
    channels: Annotated[int, Field(ge=1, le=256)] = 1
    #: The setting of rS.dL, for traffic that does not show it.
    reply_delay: Annotated[Seconds, Field(le=0.05)] | None = None
    #: Makes rS.dL + 5 ms binding.
    strict_delay: bool = False
    #: How long the device may stay silent after APLY or after power-on.
    restart_time: Seconds = 5.0
    current_limit: Amps = 0.5
    parameters: Annotated[dict[Name, Parameter], Field(max_length=MOST_PARAMETERS)] = {}
    #: The profile lists all parameters, so any other hash is wrong.
    complete: bool = False
    #: How long the bench's adapter goes on driving. rS.dL is not set below it.
    turnaround: Annotated[Seconds, Field(le=0.045)] = 0.0011
    #: For a master: the parameter to have it read, how long it is set to wait, and how often it may ask.
    poll: Name | None = None
    master_timeout: Annotated[Seconds, Field(ge=0.05)] = 0.05
    most_attempts: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        most = 254 if self.bits == 8 else 2039
        addresses = [self.base + self.channels - 1, *(each.address or 0 for _, each in self.refusals)]
        addresses += [each.source.address for each in self.parameters.values() if each.source]
        if max(addresses) > most:
            raise ValueError(f"address {max(addresses)} is beyond {most}, the last with {self.bits} bits")
        seen: dict[int, str] = {}
        for name in self.parameters:
            if (other := seen.setdefault(name_hash(name), name)) != name:
                raise ValueError(f"the parameters '{other}' and '{name}' have the same hash; remove one")
        if self.poll and self.catalog.get(name_hash(self.poll)) is None:
            raise ValueError(f"poll: '{self.poll}' is not among the parameters; describe it there")
        return self

    @cached_property
    def catalog(self) -> Catalog:
        """All parameters, the mandatory ones included."""
        return Catalog(self.parameters)

    @property
    def base(self) -> int:
        """The address that a rig uses."""
        return USUAL_ADDRESS if self.address is None else self.address

    @property
    def bits(self) -> int:
        """The address length that a rig uses."""
        return self.address_bits or (11 if self.base > 254 else 8)

    @property
    def line_format(self) -> tuple[float, Framing]:
        """The rate and format that a rig uses."""
        return self.rate or USUAL_RATE, Framing.parse(self.framing or "8N1")

    @property
    def refusals(self) -> list[tuple[str, Refusal]]:
        """Each declared refusal, with its parameter's name."""
        return [(name, each) for name, parameter in self.parameters.items() for each in parameter.refusals]

    @property
    def reach(self) -> int:
        """How many addresses from the base may be the device's. Without `channels`, it may be a module."""
        return self.channels if "channels" in self.model_fields_set else _MOST_LIKELY_CHANNELS

    def request_for(self, name: str, refusal: Refusal) -> Frame:
        """The frame that provokes a refusal."""
        field = to_field(self.base if refusal.address is None else refusal.address, self.bits)
        if refusal.value is None:
            return Frame(field, True, name_hash(name), index_bytes(refusal.index))
        data = self.catalog[name].pack(refusal.value, refusal.index)
        return Frame(field, False, name_hash(name), data)
