"""Seeded faults: simulated DUTs that are wrong in one way each."""

from busbench_conformance.iolink.faults import analog, device, master

FAULTS = [*analog.FAULTS, *device.FAULTS, *master.FAULTS]
