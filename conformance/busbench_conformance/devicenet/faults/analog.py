"""Faults of a transceiver, and of the network supply."""

from itertools import cycle
from typing import Any

from busbench.sim.seeding import Seed, change, together
from busbench.units import MS
from busbench_conformance.devicenet.faults.seeds import fault
from busbench_conformance.devicenet.rigs import DEVICE, LAB, MASTER


def _stage(**values: object) -> Seed:
    return together(*(change(f"bus.dut.{name}", value) for name, value in values.items()))


def _disturbed(world: Any) -> None:
    world.bus.disturbs = cycle([False, False, False, True]).__next__


FAULTS = [
    fault("slow-clock", DEVICE, _stage(speed=0.985), "CAN-001"),
    fault("weak-driver", DEVICE, _stage(dominant=(3.1, 1.9)), "PHY-001"),
    fault("weak-driver", MASTER, _stage(dominant=(3.1, 1.9)), "PHY-001"),
    fault("low-can-h", DEVICE, _stage(dominant=(2.55, 0.7), recessive=(2.15, 2.15)), "PHY-002"),
    fault("low-can-l", DEVICE, _stage(dominant=(3.5, 0.2)), "PHY-003"),
    fault("low-bias", DEVICE, _stage(recessive=(1.7, 1.7)), "PHY-004 PHY-005"),
    fault("slow-isolator", DEVICE, _stage(ack_delay_ns=380), "PHY-006"),
    fault("slow-isolator", MASTER, _stage(ack_delay_ns=380), "PHY-006"),
    fault("ringing", DEVICE, _stage(overshoot=1.2, ring_ns=1_500), "PHY-024", "PHY-00[1-5] CAN-001"),
    fault("error-flags", LAB, _disturbed, "EMC-006"),
    fault("slow-supply", LAB, change("power.rise_ns", 400 * MS), "PWR-006"),
    fault("supply-ripple", LAB, change("power.ripple", 0.5), "PWR-007"),
    fault("supply-overshoot", LAB, change("power.overshoot", 0.02), "PWR-011"),
]
