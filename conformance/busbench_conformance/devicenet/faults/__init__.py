"""The seeded faults of DeviceNet."""

from busbench_conformance.devicenet.faults import access, analog, explicit, fragments, predefined, scanner

FAULTS = [
    fault for module in (access, explicit, fragments, predefined, scanner, analog) for fault in module.FAULTS
]
