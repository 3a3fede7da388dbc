"""Simulated DUTs that are wrong in one way each."""

from busbench_conformance.fsoe.faults import receiving, rows, sending, timing

FAULTS = [*sending.FAULTS, *receiving.FAULTS, *timing.FAULTS, *rows.FAULTS]
