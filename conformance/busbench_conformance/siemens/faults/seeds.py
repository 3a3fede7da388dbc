"""What the faults share."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.siemens.link import Input, Link, State
from busbench.sim.seeding import Seed
from busbench.suite import Fault


def fault(name: str, rig: str, seed: Callable[[Any], object], fails: str, also: str = "") -> Fault:
    """Rows are given as words without `PTP-`."""
    return Fault(name, rig, seed, *(tuple(f"PTP-{row}" for row in text.split()) for text in (fails, also)))


def row(state: State, event: Input, action: Callable[[Link], object]) -> Seed:
    """Replace a row of the link's state table."""

    def seed(world: Any) -> None:
        world.engine.table[state, event] = action

    return seed


def with_world(make: Callable[[Any], Seed]) -> Seed:
    """A seed that needs the world to act."""
    return lambda world: make(world)(world)
