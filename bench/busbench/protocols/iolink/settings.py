"""The settings that tell the decoder what a capture does not show."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from busbench.protocols.iolink import pages
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address
from busbench.settings import Integer, Seconds, Settings
from busbench.units import SECOND

Edition = Literal["1.1.2", "1.1.3", "1.1.4", "1.1.5"]
PdOctets = Annotated[Integer, Field(ge=0, le=32)]
LENGTHS_NEEDED = (
    "give the IODD with --profile, or the octets in OPERATE with --set od=2 --set pd_in=4 --set pd_out=0"
)


def _edition(given: object) -> object:
    text = str(given).strip().lower().removeprefix("v")
    return {"1": "1.1.2", "2": "1.1.3"}.get(text, text)


def _od(octets: int) -> int:
    if octets not in (1, 2, 8, 32):
        raise ValueError("an M-sequence has 1, 2, 8 or 32 octets of On-request Data")
    return octets


def _cycle_time(seconds: float) -> float:
    time_ns = round(seconds * SECOND)
    nearest_ns = pages.cycle_time_ns(pages.cycle_time_octet(time_ns)) or 0
    if nearest_ns != time_ns:
        raise ValueError(
            f"MasterCycleTime cannot be {seconds * 1e3:g} ms; the nearest is {nearest_ns / 1e6:g} ms"
        )
    return seconds


def _no_file_name(given: object) -> object:
    if isinstance(given, str):
        raise ValueError(
            "an IODD is given as the profile: use --profile FILE, or the key `profile` of a rig file"
        )
    return given


class LinkSettings(Settings):
    """What the wire shows of the page counts before any of these."""

    #: All editions since V1.1 have the same RevisionID. `1` and `2` stand for the editions of IEC 61131-9.
    edition: Annotated[Edition, BeforeValidator(_edition)] | None = None
    iodd: Annotated[Description, BeforeValidator(_no_file_name)] | None = None
    #: Octets of On-request Data, inputs and outputs in OPERATE. If one is given, the others are 1, 0 and 0.
    od: Annotated[Integer, AfterValidator(_od)] | None = None
    pd_in: PdOctets | None = None
    pd_out: PdOctets | None = None
    #: The MasterCycleTime that was written before the capture began.
    cycle_time: Annotated[Seconds, AfterValidator(_cycle_time)] | None = None
    #: The channel of a second port that runs in MessageSync with the first.
    sync_channel: str | None = None

    @property
    def is_later_edition(self) -> bool:
        """Whether the DUT is declared to be of V1.1.3 or later."""
        return self.edition not in (None, "1.1.2")

    def link(self) -> Link:
        """What a listener knows before the first message."""
        link = Link(None, declared=self.iodd.page() if self.iodd else {}, unpadded=self.is_later_edition)
        if (self.od, self.pd_in, self.pd_out) != (None, None, None):
            link.declared_layout = pages.layout_of(self.od or 1, self.pd_in or 0, self.pd_out or 0)
        if self.cycle_time:
            link.declared[Address.MASTER_CYCLE_TIME] = pages.cycle_time_octet(round(self.cycle_time * SECOND))
        return link
