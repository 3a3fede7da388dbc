"""What the decoder can be told of a connection. Directions are the slave's: outputs go to it."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from busbench.protocols.fsoe.ends import Declared
from busbench.protocols.fsoe.pdu import MAX_DATA
from busbench.settings import Integer, Seconds, Settings
from busbench.units import hex_text


def _data_length(octets: int) -> int:
    if octets != 1 and (octets % 2 or not 0 < octets <= MAX_DATA):
        raise ValueError(f"safety data are 1 octet or an even number up to {MAX_DATA}, not {octets}")
    return octets


def _hex(given: object) -> object:
    if isinstance(given, int | float):
        raise ValueError(
            f'write the octets as hex text in quotes, such as "00 A5", not as the number {given}'
        )
    try:
        if isinstance(given, list | tuple):
            return hex_text(bytes(given))
        return hex_text(bytes.fromhex(str(given).lower().replace("0x", " ").replace(",", " ")))
    except (TypeError, ValueError):
        raise ValueError(f'{given!r:.40} is not octets in hex; write them like "00 A5"') from None


def _whole_ms(seconds: float) -> float:
    ms = seconds * 1000
    if abs(ms - round(ms)) > 1e-6 or not 1 <= round(ms) <= 0xFFFF:
        raise ValueError(f"a watchdog time is 1 to 65535 whole ms, not {ms:g} ms; write it like 100ms")
    return seconds


DataLength = Annotated[Integer, AfterValidator(_data_length)]
Hex = Annotated[str, BeforeValidator(_hex), Field(max_length=3 * 0xFFFF)]
WatchdogTime = Annotated[Seconds, AfterValidator(_whole_ms)]
_Word = Annotated[Integer, Field(ge=1, le=0xFFFF)]
_Address = Annotated[Integer, Field(ge=0, lt=2**32)]


def milliseconds(seconds: float | None) -> int | None:
    """A watchdog time as the protocol sends it."""
    return None if seconds is None else round(seconds * 1000)


class ConnectionSettings(Settings):
    """Where a capture holds several connections, these describe the one with `connection_id`."""

    address: _Word | None = None
    connection_id: _Word | None = None
    watchdog: WatchdogTime | None = None
    #: The watchdog times that the slave supports.
    watchdog_min: WatchdogTime | None = None
    watchdog_max: WatchdogTime | None = None
    application_parameters: Hex | None = None
    #: Octets of safety data from master to slave, and back.
    safe_outputs: DataLength | None = None
    safe_inputs: DataLength | None = None
    #: Logical addresses in a packet capture, where the PDUs are not found without.
    master_pdu_at: _Address | None = None
    slave_pdu_at: _Address | None = None
    #: The capture is known to hold every PDU, so a broken chain of CRCs is a failure and never a gap.
    complete_trace: bool = False

    @model_validator(mode="after")
    def _agree(self) -> Self:
        placing = (self.master_pdu_at, self.slave_pdu_at, self.safe_outputs, self.safe_inputs)
        if placing[:2] != (None, None) and None in placing:
            raise ValueError("master_pdu_at and slave_pdu_at need each other, safe_outputs and safe_inputs")
        times = [time for time in (self.watchdog_min, self.watchdog, self.watchdog_max) if time is not None]
        if times != sorted(times):
            raise ValueError("watchdog_min, watchdog and watchdog_max must rise in that order")
        return self

    def declared(self) -> Declared:
        """What the state tables need of it."""
        low, high = milliseconds(self.watchdog_min), milliseconds(self.watchdog_max)
        application = self.application_parameters
        return Declared(
            self.address,
            milliseconds(self.watchdog),
            None if application is None else bytes.fromhex(application),
            range(low, high + 1) if low and high else None,
        )
