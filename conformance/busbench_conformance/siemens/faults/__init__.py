"""The seeded faults of the three suites."""

from busbench_conformance.siemens import rows
from busbench_conformance.siemens.faults import ascii, jobs, line, link, status

LINK = [
    *link.faults("3964r"),
    *link.BUFFERED,
    *status.buffer_faults("3964r"),
    *status.faults("3964r", rows.LINK),
    *line.four_wires("3964r"),
]
RK512 = [*link.faults("rk512"), *jobs.FAULTS, *status.faults("rk512", rows.RK512), *line.four_wires("rk512")]
ASCII = [
    *ascii.FAULTS,
    *status.buffer_faults("ascii"),
    *status.faults("ascii", rows.ASCII),
    *line.four_wires("ascii"),
    *line.TWO_WIRES,
]
