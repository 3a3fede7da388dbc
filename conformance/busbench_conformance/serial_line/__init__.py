"""The physical layer of RS-485 and RS-422, for any protocol that runs on it."""

from busbench_conformance.serial_line.check import check_line
from busbench_conformance.serial_line.faults import line_faults
from busbench_conformance.serial_line.rules import READINGS, RS422, RS485, LineRules
from busbench_conformance.serial_line.watch import LineWatch

__all__ = ["READINGS", "RS422", "RS485", "LineRules", "LineWatch", "check_line", "line_faults"]
