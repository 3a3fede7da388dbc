"""The seeded faults of the tests on the supply."""

from busbench.sim.seeding import change, wrap
from busbench.suite import Fault
from busbench_conformance.devicenet.rigs import DEVICE, MASTER

_STOPS = wrap("set_supply", lambda follow, volts: follow(volts if volts < 24.5 else 0))
FAULTS = [
    Fault("needs-12-volts", DEVICE, change("least_volts", 12.0), ("DNET-PWR-001",)),
    Fault("stops-at-25-volts", MASTER, _STOPS, ("DNET-PWR-001",)),
]
