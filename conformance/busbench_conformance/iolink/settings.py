"""The settings of IO-Link."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from busbench.protocols.iolink.codec import FRAMING, RATES, rate_name
from busbench.protocols.iolink.description import Hex, Index, Octet
from busbench.protocols.iolink.settings import LinkSettings
from busbench.settings import ANY_CASE, COMMA_LIST, Amps, FramingText, Rate, Seconds, Table


def _by_name(given: object) -> object:
    return next((rate for rate in RATES if rate_name(rate) == str(given).strip().upper()), given)


def _com_rate(rate: float) -> float:
    if rate not in RATES:
        raise ValueError(f"IO-Link has no rate of {rate:g} bit/s; give COM1, COM2 or COM3")
    return rate


def _only_8e1(framing: str) -> str:
    if framing != str(FRAMING):
        raise ValueError(f"IO-Link characters are always {FRAMING}; remove the setting")
    return framing


class Step(Table):
    """A write; without `data`, a read."""

    index: Index
    subindex: Octet = 0
    data: Hex | None = None


class Refusal(Step):
    """A request that the vendor says is refused with `error`, once the writes `given` are made."""

    error: Index
    given: tuple[Step, ...] = ()


class IoLinkSettings(LinkSettings):
    """`supply` is L+. `invert` is true for a probe on C/Q, and false for one on the UART's side."""

    rate: Annotated[Rate, BeforeValidator(_by_name), AfterValidator(_com_rate)] | None = None
    framing: Annotated[FramingText, AfterValidator(_only_8e1)] | None = None
    #: The current limit of a programmable supply.
    current_limit: Amps = 0.2
    #: The VendorID that was assigned, where there is no IODD.
    vendor_id: Index | None = None
    #: Indices that no test of the IODD's variables touches.
    spare: Annotated[tuple[Index, ...], COMMA_LIST] = ()
    #: How to bring about the ErrorTypes that depend on the application, and invalid inputs.
    refusals: tuple[Refusal, ...] = ()
    invalid_inputs: tuple[Step, ...] = ()
    #: What the host switched a communicating port to during the capture; `fallback` is SIO by that command.
    port_mode: Annotated[Literal["inactive", "di", "do", "fallback"], ANY_CASE] | None = None
    #: The master's port has Data Storage enabled.
    data_storage: bool = False
    #: The most by which ports in MessageSync start apart, as the master's manual gives it.
    sync_offset: Seconds | None = None
