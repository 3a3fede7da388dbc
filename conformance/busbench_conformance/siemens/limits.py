"""The limits. The source is a product manual, so timers and counts are those that the DUT declares."""

from dataclasses import dataclass

from busbench.model.limits import Basis, Limit
from busbench.protocols.siemens.block import MAX_LENGTH
from busbench.protocols.siemens.exchanges import earliest, latest
from busbench.units import SECOND
from busbench_conformance.serial_line import RS422, RS485, LineRules

RATES = (300.0, 600.0, 1200.0, 2400.0, 4800.0, 9600.0, 19200.0, 38400.0)

BLOCK_LENGTH = Limit("data in a block", "bytes", high=MAX_LENGTH, clause="6.10.3")
FRAME_LENGTH = Limit("frame length", "bytes", high=MAX_LENGTH, clause="6.10.2")
JOB_LENGTH = Limit("job length", "bytes", 1, MAX_LENGTH, "6.10.4")
FRAME_DATA = Limit("data in a frame", "bytes", high=128, clause="6.9.3")
PROMPT_RESPONSE = Limit(
    "time to the response, by the flow charts",
    "s",
    high=10.0,
    basis=Basis.ADVISORY,
    note="the text gives 20 s",
)
AFTER_XOFF = Limit(
    "characters after XOFF",
    "",
    high=50,
    basis=Basis.ADVISORY,
    note="no reaction time is given; a Siemens receiver sends XOFF with 50 bytes to spare",
)


def at_most(name: str, nanoseconds: float) -> Limit:
    """A time that must stay within one of the partner's timers."""
    return Limit(name, "s", high=nanoseconds / SECOND, basis=Basis.DECLARED)


def exactly(name: str, count: int) -> Limit:
    """A declared number of attempts."""
    return Limit(name, "", count, count, basis=Basis.DECLARED)


@dataclass(frozen=True)
class TimeOut:
    """One of the DUT's own timers: early fails, and late is a warning."""

    nominal_ns: float
    binding: Limit
    advisory: Limit


def time_out(
    name: str, nominal_ns: float, character_ns: float, least_ns: float = 0, most_ns: float = 0
) -> TimeOut:
    """Times run from the start of a character. `least_ns` is a second, lower figure of the manual's."""
    least_ns = least_ns or nominal_ns
    binding = Limit(
        name,
        "s",
        earliest(least_ns) / SECOND,
        most_ns / SECOND or None,
        basis=Basis.DECLARED,
        note="the setting, less our allowance of one step: 10 ms, and at most 5 %",
    )
    advisory = Limit(
        f"{name}, closely",
        "s",
        least_ns / SECOND,
        round(latest(nominal_ns) + character_ns, -5) / SECOND,
        basis=Basis.ADVISORY,
        note="no tolerance is given; up to 10 % and 10 ms late is our proposal",
    )
    return TimeOut(nominal_ns, binding, advisory)


FOUR_WIRES = LineRules(
    RS422,
    level="PTP-PHY-019",
    open_level="PTP-PHY-020",
    offset="PTP-PHY-021",
    balance="PTP-PHY-022",
    edges="PTP-PHY-023",
    ringing="PTP-PHY-038",
    eye="PTP-PHY-039",
    polarity="PTP-PHY-005",
    rate="PTP-PHY-001",
    framing="PTP-PHY-002",
    rates=RATES,
)
TWO_WIRES = LineRules(
    RS485,
    level="PTP-PHY-030",
    open_level="PTP-PHY-031",
    offset="PTP-PHY-032",
    balance="PTP-PHY-033",
    edges="PTP-PHY-034",
    ringing="PTP-PHY-038",
    eye="PTP-PHY-039",
    polarity="PTP-PHY-005",
    rate="PTP-PHY-001",
    framing="PTP-PHY-002",
    release="PTP-PHY-006",
    release_limit=Limit("driver release", "s", high=1e-3, clause="6.9.1"),
    rates=RATES,
)
