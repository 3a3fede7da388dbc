"""The settings of IO-Link."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from busbench.protocols.iolink.codec import FRAMING, RATES, rate_name
from busbench.settings import Amps, FramingText, Rate, Settings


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


class IoLinkSettings(Settings):
    """`supply` is L+. `invert` is true for a probe on C/Q, and false for one on the UART's side."""

    rate: Annotated[Rate, BeforeValidator(_by_name), AfterValidator(_com_rate)] | None = None
    framing: Annotated[FramingText, AfterValidator(_only_8e1)] | None = None
    #: The current limit of a programmable supply.
    current_limit: Amps = 0.2
