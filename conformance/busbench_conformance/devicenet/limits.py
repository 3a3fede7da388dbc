"""The limits of DeviceNet. Clauses are those of IEC 62026-3."""

from busbench.model.judge import Case
from busbench.model.limits import Basis, Limit
from busbench.units import SECOND, format_quantity

ADVISORY, DECLARED, REFERENCED = Basis.ADVISORY, Basis.DECLARED, Basis.REFERENCED
_CIP = "IEC 61158, by second sources"

REQUEST_INTERVAL = Limit("time between the two requests", "s", 0.9, 1.5, "Table 12, 9.3.2.4.1")
QUIET_AFTER_REQUEST = Limit("first frame after the second request", "s", 0.9, None, "9.3.2.4.1")
ONLINE_EARLIEST = Limit("on-line after the second request", "s", 0.9, None, "9.3.2.4.1")
ONLINE_LATEST = Limit("on-line after the second request", "s", None, 1.5, "Table 12")
SILENCE_S = 10.0

_TIMER = "The source gives no tolerance; ours allows for the resolution of a timer."
#: In expected packet rates.
WATCHDOG = Limit("watchdog", "s", 3.5, 5.0, basis=ADVISORY, note=_TIMER)
FIRST_WATCHDOG = Limit("watchdog before the first message", "s", 9.0, 12.5, basis=ADVISORY, note=_TIMER)
KEEP_ALIVE = Limit("time between commands", "s", None, 4.0, _CIP, REFERENCED)
PRODUCTION_GAP = Limit(
    "time between productions", "s", None, 4.0, _CIP, REFERENCED, note="The consumer's watchdog."
)
PRODUCTION_PERIOD = Limit("production period", "s", None, 1.25, basis=ADVISORY, note=_TIMER)
CYCLIC_PERIOD = Limit("mean cyclic period", "s", 0.8, 1.25, basis=ADVISORY, note=_TIMER)
#: In acknowledge timers.
RETRY_DELAY = Limit("time to the retry", "s", 0.5, 2.0, basis=ADVISORY, note=_TIMER)
FRAGMENT_WAIT = Limit("wait for the acknowledge", "s", note="The standard leaves it to the application.")
RESPONSE_TIME = Limit("slowest response", "s", note="The standard sets no deadline.")

OWNERSHIP_WAIT = Limit("wait after an ownership request", "s", 0.9, None, basis=ADVISORY, note=_TIMER)
OWNER_RESPONSE = Limit("owner's response", "s", None, 1.0, "5.2.4.3.2")
HOLD_OFF = Limit("hold-off after a response", "s", 2.0, None, "5.2.4.3.2")
IDENTIFY = Limit("Identify response", "s", None, 0.1, "5.2.4.5.3")
ERROR_SHARE = Limit("error flags for each frame", "", None, 0.1, "Table 56")

#: As parts of the nominal rate.
RATE = Limit("bit rate", "bit/s", 0.995, 1.005, basis=ADVISORY, note="The standard gives no tolerance.")
DIFFERENTIAL = Limit("dominant differential output", "V", 1.5, None, "Table 23")
HIGH_DOMINANT = Limit("dominant CAN_H", "V", 2.75, 4.5, "Table 23")
LOW_DOMINANT = Limit("dominant CAN_L", "V", 0.5, 2.0, "Table 23")
HIGH_RECESSIVE = Limit("recessive CAN_H", "V", 2.0, 3.0, "Table 23")
LOW_RECESSIVE = Limit("recessive CAN_L", "V", 2.0, 3.0, "Table 23")
#: The transceiver's ground may lie this far above V-.
DIODE_VOLTS = 0.6
#: ISO 11898-2 allows a dominant CAN_L this much above Table 23.
DISPUTED_VOLTS = 0.25
ACK_DELAY = Limit(
    "ACK delay", "s", None, 302e-9, "5.7.2, 9.2.8", note="Between the half-way points of the edges."
)
DISPUTED_ACK_NS = 312
EYE_DOMINANT = Limit("dominant level in the eye", "V", 0.9, None, basis=ADVISORY)
EYE_RECESSIVE = Limit("recessive level in the eye", "V", None, 0.5, basis=ADVISORY)
#: In bit times after the edge on which a receiver synchronises.
EYE_OPENS, EYE_CLOSES = 0.35, 0.85

SUPPLY_RISE = Limit("rise to 95 %", "s", None, 0.25, "Table 55, 9.2.1.2")
SUPPLY_RIPPLE = Limit("ripple, peak to peak", "V", None, 0.25, "Table 55, 9.2.1.3")
SUPPLY_OVERSHOOT = Limit(
    "turn-on overshoot", "%", None, 0.2, basis=ADVISORY, note="The figure is unconfirmed."
)


def who_delay(due_s: float) -> Limit:
    """A quarter and one step around the delay that is due."""
    slack_s = due_s / 4 + 0.05
    low = max(0.0, due_s - slack_s)
    return Limit("Who delay", "s", low, due_s + slack_s, basis=ADVISORY, floor=not low, note=_TIMER)


def nominal(
    case: Case,
    rule: str,
    basis: Basis,
    window: Limit,
    value_ns: float,
    doubt_ns: float,
    at: int | None = None,
) -> None:
    """Judge a time that a source gives without a tolerance. The `window` is ours; the `rule` is not."""
    case.measure_time(window, value_ns, doubt_ns, at)
    least, most = max(0, value_ns - doubt_ns) / SECOND, (value_ns + doubt_ns) / SECOND
    low, high = window.low or 0, window.high or float("inf")
    if low <= least and most <= high:
        case.check(rule, True, basis=basis)
    elif most < low or high < least:
        seen = f"{window.name} = {format_quantity(value_ns / SECOND, 's')}, but {rule}"
        case.check(rule, False, seen, at=at, basis=basis)
    else:
        case.inconclusive(
            f"{window.name} is uncertain by {format_quantity(doubt_ns / SECOND, 's', 2)}, too much to tell"
        )
