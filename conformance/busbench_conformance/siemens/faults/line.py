"""Faults of the transceiver and the UART."""

from busbench.suite import Fault
from busbench_conformance.serial_line import line_faults
from busbench_conformance.siemens import limits


def four_wires(rig: str) -> list[Fault]:
    """On RS-422."""
    return [*line_faults(rig, limits.FOUR_WIRES), *line_faults(f"{rig}-open", limits.FOUR_WIRES, load="open")]


#: What both standards share is proven on four wires.
TWO_WIRES = [
    fault
    for fault in (
        *line_faults("ascii-two-wire", limits.TWO_WIRES),
        *line_faults("ascii-two-wire-open", limits.TWO_WIRES, load="open"),
    )
    if not any(fault.fails == other.fails for other in four_wires("ascii"))
]
