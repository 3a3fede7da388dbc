"""The simulated rigs that faults belong to, and the ways to name a fault."""

from busbench.sim.seeding import Seed
from busbench.suite import Fault

#: The DUT receives 4 octets and sends 1, so every row of its table can be reached.
SLAVE, MASTER = "fsoe", "fsoe-master"
#: The DUT sends more than it receives, in PDUs with several CRCs.
WIDE_SLAVE, WIDE_MASTER = "fsoe-wide", "fsoe-master-wide"
#: A slave that is taken through the wrap of the sequence number.
LONG = "fsoe-long"
BOTH, BOTH_WIDE = (SLAVE, MASTER), (WIDE_SLAVE, WIDE_MASTER)


def faults(name: str, rigs: str | tuple[str, ...], seed: Seed, fails: str, also: str = "") -> list[Fault]:
    """One fault for each rig. Requirements are given without their prefix, with spaces between."""
    named, others = (tuple(f"FSOE-{each}" for each in ids.split()) for ids in (fails, also))
    return [Fault(name, rig, seed, named, others) for rig in ((rigs,) if isinstance(rigs, str) else rigs)]
