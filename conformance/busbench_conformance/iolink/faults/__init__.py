"""Seeded faults: simulated DUTs that are wrong in one way each."""

from busbench_conformance.iolink.faults import (
    analog,
    device,
    device_link,
    device_parameters,
    device_services,
    master,
    master_services,
)

FAULTS = [
    fault
    for module in (analog, device, device_link, device_services, device_parameters, master, master_services)
    for fault in module.FAULTS
]
