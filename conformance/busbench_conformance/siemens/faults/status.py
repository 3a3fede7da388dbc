"""Faults of STATUS, and of the receive buffer."""

from typing import Any

from busbench.protocols.siemens.status import Status
from busbench.sim.seeding import Seed, change
from busbench.suite import Fault
from busbench_conformance.siemens.faults.seeds import fault
from busbench_conformance.siemens.rows import ids

#: A DUT that numbers the events of some classes wrongly: the name, the classes, and by rig the rows.
_MISNUMBERED = {
    "job": ((3, 5), {"3964r": "7 8 14", "rk512": "4 7", "rk512-master": "9-14", "ascii": "7 8 13 14"}),
    "command": ((6,), {"rk512": "15-22"}),
    "send": (
        (7,),
        {
            "3964r": "2 23-29 31 32",
            "3964r-master": "33",
            "rk512": "2 23-29 31 32",
            "rk512-master": "33",
            "ascii-master": "30",
        },
    ),
    "receive": (
        (8, 11),
        {
            "3964r": "35-44 46 47 50 64",
            "rk512": "35-38 40 41 43 44 46 47 50",
            "ascii": "42-47 49 50 64",
            "ascii-master": "38 48",
        },
    ),
    "response": ((9, 10), {"rk512-master": "51-63"}),
}


def _reports(classes: tuple[int, ...]) -> Seed:
    return change("cpu.program.status_of", lambda status: status + 0x40 if status >> 8 in classes else status)


def faults(protocol: str, rows: tuple[str, ...]) -> list[Fault]:
    """Of one protocol's rigs."""
    found = [
        Fault(f"wrong-{name}-status", rig, _reports(classes), ids("STAT", numbers))
        for name, (classes, rigs) in _MISNUMBERED.items()
        for rig, numbers in rigs.items()
        if rig.removesuffix("-master") == protocol
    ]
    swapped = change("cpu.program.status_of", lambda status: status >> 8 | status << 8 & 0xFF00)
    found.append(fault("status-bytes-swapped", protocol, swapped, "STAT-001"))
    if "PTP-STAT-034" in rows:
        silent = change(
            "cpu.program.status_of", lambda status: Status.DISTURBED if status is Status.BOTH_LOW else status
        )
        found.append(fault("wrong-conflict-status", protocol, silent, "STAT-034"))
    return found


def _newest_first(world: Any) -> None:
    buffer = world.interface.buffer
    change("interface.buffer.get", lambda: buffer.frames.pop())(world)


def buffer_faults(rig: str) -> list[Fault]:
    """Of a rig whose buffer holds a few frames."""
    return [
        fault("newest-frame-first", rig, _newest_first, "BUF-001"),
        fault("overwrites", rig, change("interface.buffer.overwrite", True), "BUF-002"),
        fault("does-not-clear", rig, change("interface.buffer.clear", lambda: None), "BUF-003"),
    ]
