"""The limits of DeviceNet. Clauses are those of IEC 62026-3."""

from busbench.model.limits import Basis, Limit

ADVISORY, DECLARED, REFERENCED = Basis.ADVISORY, Basis.DECLARED, Basis.REFERENCED
_CIP = "IEC 61158, by second sources"

REQUEST_INTERVAL = Limit("time between the two requests", "s", 0.9, 1.5, "Table 12, 9.3.2.4.1")
QUIET_AFTER_REQUEST = Limit("first frame after the second request", "s", 0.9, None, "9.3.2.4.1")
ONLINE_EARLIEST = Limit("on-line after the second request", "s", 0.9, None, "9.3.2.4.1")
ONLINE_LATEST = Limit("on-line after the second request", "s", None, 1.5, "Table 12")
SILENCE_S = 10.0

_TIMER = "The standard gives no tolerance; this one allows for the resolution of a timer."
#: In expected packet rates.
WATCHDOG = Limit("watchdog", "s", 3.5, 5.0, _CIP, REFERENCED, note=_TIMER)
FIRST_WATCHDOG = Limit("watchdog before the first message", "s", 9.0, 12.5, _CIP, REFERENCED, note=_TIMER)
KEEP_ALIVE = Limit("time between commands", "s", None, 4.0, _CIP, REFERENCED)
PRODUCTION_GAP = Limit(
    "time between productions", "s", None, 4.0, _CIP, REFERENCED, note="The consumer's watchdog."
)
PRODUCTION_PERIOD = Limit("production period", "s", None, 1.25, basis=ADVISORY, note=_TIMER)
CYCLIC_PERIOD = Limit("mean cyclic period", "s", 0.8, 1.25, basis=ADVISORY, note=_TIMER)
#: In acknowledge timers.
RETRY_DELAY = Limit("time to the retry", "s", 0.5, 2.0, _CIP, REFERENCED, note=_TIMER)
FRAGMENT_WAIT = Limit("wait for the acknowledge", "s", note="The standard leaves it to the application.")
RESPONSE_TIME = Limit("slowest response", "s", note="The standard sets no deadline.")

OWNERSHIP_WAIT = Limit(
    "wait after an ownership request", "s", 0.9, None, "5.2.4.2", note="1 s, with the tolerance of Table 12."
)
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
