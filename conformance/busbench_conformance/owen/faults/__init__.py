"""The seeded faults of OWEN."""

from busbench_conformance.owen.faults import device, device_data, master

FAULTS = [*device.FAULTS, *device_data.FAULTS, *master.FAULTS]
