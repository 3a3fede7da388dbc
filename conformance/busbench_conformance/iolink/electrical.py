"""Where the electrical tests want their instruments, and the limits that they judge."""

from busbench.drivers.instruments import LOAD, METER, SUPPLY
from busbench.drivers.resistor import RESISTOR
from busbench.drivers.wiring import Place, wired
from busbench.model.limits import Limit

_ALONE = "Take the adapter and any other party off C/Q."
RAIL = Place("L+ to L-", "A load across a master port's supply, with its plus on L+. Feed no device from it.")
FEED = Place("in L+", "An ammeter between the supply and the device's L+, and nothing else behind it.")
HIGH = Place("C/Q to L-", f"A load with its plus on C/Q. {_ALONE} Switch the DUT's output on (SIO).", "high")
LOW = Place(
    "L+ to C/Q", f"A floating load with its minus on C/Q. {_ALONE} Make the DUT drive L (SIO).", "low"
)
SOURCE = Place("source on C/Q", f"A supply from C/Q to L-. {_ALONE} Set the port to digital input.", "sink")
SOURCE_LEAD = Place("in the source's lead", "An ammeter between that supply and C/Q.", "sink")
WAKE_HIGH = Place(
    "wake-up load to L-", f"26 ohm from C/Q to L-. {_ALONE} Set the port to IO-Link.", "wake high"
)
WAKE_LOW = Place(
    "wake-up load to L+", f"32 ohm, 20 W, from C/Q to L+. {_ALONE} Set the port to IO-Link.", "wake low"
)
PLACES = (RAIL, FEED, HIGH, LOW, SOURCE, SOURCE_LEAD, WAKE_HIGH, WAKE_LOW)

RAIL_LOAD, HIGH_LOAD, LOW_LOAD = (wired(LOAD, place.name) for place in (RAIL, HIGH, LOW))
FEED_METER, SOURCE_METER = (wired(METER, place.name) for place in (FEED, SOURCE_LEAD))
CQ_SOURCE = wired(SUPPLY, SOURCE.name)
SOURCING_LOAD, SINKING_LOAD = (wired(RESISTOR, place.name) for place in (WAKE_HIGH, WAKE_LOW))

_MASTER, _DEVICE = "5.3.2.3 Table 6", "5.3.2.4 Table 7"
#: VS_D, the most first: where the rig's ceiling forbids it, nothing has been judged yet.
DEVICE_SUPPLY = (30.0, 18.0)
VS_M = Limit("VS_M", "V", 20, 30, _MASTER)
IS_M = 0.2
VS_M_LOADED = Limit("VS_M at IS_M", "V", 20, clause=_MASTER, note="The least of 10 s at 200 mA.")
IQ_M = 0.1
VRQH_M = Limit("VRQH_M", "V", high=3, clause=_MASTER, note="At 100 mA.")
VRQL_M = Limit("VRQL_M", "V", high=3, clause=_MASTER, note="At 100 mA.")
ILL_LOW = Limit("ILL_M, 0 V to 5 V", "A", 0, 0.015, _MASTER, floor=True)
ILL_MIDDLE = Limit("ILL_M, 5 V to 15 V", "A", 0.005, 0.015, _MASTER)
ILL_HIGH = Limit(
    "ILL_M, 15 V to 30 V", "A", 0.005, 0.015, _MASTER, note="Up to the port's L+, or 20 V if unknown."
)
IQH_D = 0.05
VRQH_D = Limit("VRQH_D", "V", high=3, clause=_DEVICE, note="At 50 mA.")
#: More than a current sink may draw, so whatever holds the line against it is a driver.
PROBING_AMPS = 0.02
VRQL_D = Limit("VRQL_D", "V", high=3, clause=_DEVICE, note="At 20 mA; the standard sets no least current.")
DEVICE_CURRENT = Limit(
    "supply current", "A", high=0.2, clause="5.4.1", note="While communicating, outputs unloaded."
)
T_RDL = Limit("T_RDL", "s", high=0.3, clause="5.4.2 Table 10", note="Bracketed by the host's clock.")
IQ_WU = Limit(
    "IQ_WU", "A", 0.5, clause="5.3.3.3 Table 9", note="From the level across the declared resistor."
)
