"""IO-Link's limits. Those in bit times or cycle times are scaled where they are used."""

from dataclasses import replace

from busbench.model.limits import Basis, Limit
from busbench.protocols.iolink.codec import COM1, COM2, COM3, rate_name

ADVISORY = Basis.ADVISORY
_BIT_MASK, _FRAME_MASK = "5.3.3.2 Figure 19", "5.3.3.2 Figure 20"

T_WU = Limit("T_WU", "s", 75e-6, 85e-6, "5.3.3.3 Table 9", note="measured at half the swing")
T_REN = Limit("T_REN", "s", high=500e-6, clause="5.3.3.3 Table 9", note="pulse start until C/Q is released")
T_DMT = Limit("T_DMT", "s", 27, 37, "7.3.2.2 Table 40")
FIRST_PROBE = Limit("T_REN + T_DMT", "s", low=500e-6 + 27 / COM3, clause="7.3.2.2 Figure 29")
FIRST_PROBE_LATEST = Limit(
    "T_REN + T_DMT, latest",
    "s",
    high=500e-6 + 37 / COM3,
    basis=ADVISORY,
    note="T_REN is a device's maximum, so a master may count from later",
)
T_DWU = Limit("T_DWU", "s", 30e-3, 50e-3, "7.3.2.2 Table 40", note="start to start")
T_SD = Limit("T_SD", "s", 0.5, 1.0, "7.3.2.2 Table 40", note="start to start, as Figure 31 draws it")
PULSES = 3
TRANSMISSIONS = 3

T_DSIO = Limit("T_DSIO", "s", 60e-3, 300e-3, "7.3.2.2 Table 40", note="from the start of the last pulse")
#: The least is three cycles.
T_FBD = Limit(
    "T_FBD", "s", 3, 0.5, "7.3.2.3 Table 41", note="from the end of the reply, as Figure 32 draws it"
)

ISDU_RESPONSE = Limit("ISDU response time", "s", high=5.0, clause="10.7.5 Table 97")
COMMAND_TIME = Limit("SystemCommand time", "s", high=5.0, clause="B.2.2")
ISDU_PATIENCE = Limit(
    "time until ABORT",
    "s",
    5.0,
    6.0,
    basis=ADVISORY,
    note="5.5 s is nominal; the wire does not show whether the host asked for the abort",
)
EVENT_STANDS = Limit("appears to disappears", "s", low=50e-3, clause="10.9.2 Table 97")
EVENT_REPEAT = Limit("time between equal events", "s", low=60.0, clause="10.9.2")
EVENT_REPEAT_LATER = Limit("time between equal events", "s", low=1.0, basis=Basis.REFERENCED, note="V1.1.5")
EVENT_HANDLING = Limit(
    "event flag until confirmation", "s", high=1.0, basis=ADVISORY, note="the standard sets no time"
)
#: Table G.1: the TYPE_0 reads of an EMC test at each rate, and the errors allowed in them.
EMC_READS = {COM1: 350, COM2: 500, COM3: 800}
EMC_ERRORS = Limit("faulty or missing replies", "", high=6, clause="G.1.3 Table G.1")

MASTER_GAP = Limit("t1", "s", 0, 1, "A.3.3", floor=True)
DEVICE_GAP = Limit("t2", "s", 0, 3, "A.3.4", floor=True)
RESPONSE_TIME = Limit("t_A", "s", 1, 10, "A.3.5")
RECOVERY = Limit("T_initcyc", "s", low=1, clause="A.3.9", note="start to start")
CYCLE = Limit("t_CYC", "s", 1, 1.1, "7.3.3.3")
CYCLE_LATER = Limit("t_CYC", "s", 0.99, 1.1, basis=ADVISORY, note="V1.1.3 is said to allow -1 %")
CYCLE_LONGEST = Limit("t_CYC, longest", "s", high=1.1, clause="7.3.3.3")
MASTER_CYCLE_TIME = Limit("MasterCycleTime", "s", 0.4e-3, 132.8e-3, "B.1.3 Table B.3")
#: Scaled by the device's MinCycleTime.
LEAST_CYCLE_TIME = Limit("MasterCycleTime", "s", low=1, clause="A.3.7")
MASTER_RATE = Limit("bit rate", "bit/s", 0.999, 1.001, "5.3.3.2 Table 8")
DEVICE_RATE = Limit("bit rate", "bit/s", note="reported only: a device's rate is bounded by the frame mask")
DEVICE_RATE_BOUNDS = Limit(
    "bit rate",
    "bit/s",
    10 / 10.35,
    10 / 9.78,
    basis=ADVISORY,
    note="what the frame mask allows with ideal edges; the mask itself needs a scope",
)
#: How much faster than nominal a sender may be before its gaps look negative: what the frame mask allows.
SPEED_ALLOWANCE = 0.022

#: Table 5: the bands of a receiver's thresholds, in volts.
VTHH_MIN, VTHH_MAX, VTHL_MIN, VTHL_MAX = 10.5, 13.0, 8.0, 11.5
#: Tables 6 and 7: the most that a driver may stay short of a rail, and the highest supply.
RESIDUAL, SUPPLY_MAX = 3.0, 30.0
#: Table 8, in bit times: t_H, t_L and t_ND; and where a bit's window opens and closes.
DETECTION, WINDOW_OPENS, WINDOW_CLOSES = 1 / 16, 0.35, 0.78

PULSE_LEVEL = Limit(
    "level of the pulse",
    "V",
    low=VTHH_MAX,
    basis=ADVISORY,
    note="every receiver sees this; a device that drives against it may sense the current instead",
)
PULSE_LEVEL_FROM_HIGH = replace(PULSE_LEVEL, low=None, high=VTHL_MIN)

_SHORT = "an edge that never gets there counts as one bit time, which is a lower bound"
RISE = Limit("t_DR", "s", high=0.2, clause="5.3.3.2 Table 8", note="from V0 + 3 V to 13 V; " + _SHORT)
FALL = Limit("t_DF", "s", high=0.2, clause="5.3.3.2 Table 8", note="from V+ - 3 V to 8 V; " + _SHORT)
_INFERRED = "the figure does not dimension where detection starts; 0.35 T_BIT is inferred"
H_DETECTED = Limit("H level held for t_H", "V", low=VTHH_MAX, clause=_BIT_MASK)
H_DETECTED_IN_TIME = Limit("H level at 0.35 T_BIT", "V", low=VTHH_MAX, basis=ADVISORY, note=_INFERRED)
L_DETECTED = Limit("L level held for t_L", "V", high=VTHL_MIN, clause=_BIT_MASK)
L_DETECTED_IN_TIME = Limit("L level at 0.35 T_BIT", "V", high=VTHL_MIN, basis=ADVISORY, note=_INFERRED)
_FILTERED = "excursions no longer than t_ND are left out"
H_HELD = Limit("H level to the bit's end", "V", low=VTHL_MAX, clause=_BIT_MASK, note=_FILTERED)
L_HELD = Limit("L level to the bit's end", "V", high=VTHH_MIN, clause=_BIT_MASK, note=_FILTERED)
OVERSHOOT = Limit("peak above V+", "V", high=1.0, clause="5.3.2.2 Table 5")
UNDERSHOOT = Limit("lowest level", "V", low=-1.0, clause="5.3.2.2 Table 5")
_ANY_RECEIVER = "the frame mask at the thresholds that are easiest to meet; " + _FILTERED
_EVERY_RECEIVER = "the figure gives no heights; the worst-case thresholds are inferred"
H_WINDOW = Limit("H in its window", "V", low=VTHH_MIN, clause=_FRAME_MASK, note=_ANY_RECEIVER)
L_WINDOW = Limit("L in its window", "V", high=VTHL_MAX, clause=_FRAME_MASK, note=_ANY_RECEIVER)
H_WINDOW_WORST = Limit("H in its window, worst case", "V", low=VTHH_MAX, basis=ADVISORY, note=_EVERY_RECEIVER)
L_WINDOW_WORST = Limit(
    "L in its window, worst case", "V", high=VTHL_MIN, basis=ADVISORY, note=_EVERY_RECEIVER
)


def at_rate(limit: Limit, rate: float, bits: float = 1) -> Limit:
    """A limit in bit times (or in multiples of `bits` of them), in seconds."""
    return limit.scaled(bits / rate, f"{limit.name} at {rate_name(rate)}")
