"""The limits of the OWEN protocol description."""

from busbench.model.limits import Basis, Limit
from busbench.protocols.owen.frames import RATES
from busbench_conformance.serial_line import RS485, LineRules

REPLY_TIME = Limit("reply delay", "s", None, 0.050, "2.8")
MASTER_WAIT = Limit("wait for a reply", "s", 0.050, None, "2.8")
PAUSE = Limit("longest pause inside a frame", "s", None, 0.050, "2.9")
RELEASE = Limit("driver release", "s", None, 0.0011, "2.10", note="from the end of the last stop bit")

LINE = LineRules(
    RS485,
    level="OWEN-PHY-001",
    offset="OWEN-PHY-001",
    edges="OWEN-PHY-001",
    eye="OWEN-PHY-001",
    framing="OWEN-PHY-002",
    rate="OWEN-PHY-003",
    release="OWEN-TIM-010",
    release_limit=RELEASE,
    rates=RATES,
)


def least_delay(delay_ms: int) -> Limit:
    """The reply does not start before rS.dL."""
    note = "from the middle of the CR's stop bit, when a UART has it"
    return Limit(
        f"reply delay at rS.dL = {delay_ms}", "s", delay_ms / 1000, None, "2.8", floor=not delay_ms, note=note
    )


def typical_delay(delay_ms: int, strict: bool) -> Limit:
    """The source calls it typical, yet words it as a must."""
    basis = Basis.STANDARD if strict else Basis.ADVISORY
    return Limit(f"typical reply delay at rS.dL = {delay_ms}", "s", None, (delay_ms + 5) / 1000, "2.8", basis)
