"""What all adapters and instruments share, and how a rig file's `driver` key finds one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

from busbench.discovery import listed
from busbench.drivers.timer import Timer
from busbench.settings import Table
from busbench.traces import Capture

T = TypeVar("T")
C = TypeVar("C", bound=Table)


@dataclass(frozen=True)
class Ability(Generic[T]):
    """Something that a rig can do. `T` is the interface that equipment with this ability has."""

    name: str
    #: Completes "needs ...", such as "an oscilloscope".
    description: str


class Equipment:
    """An open adapter or instrument, real or simulated."""

    #: What this one can do, as it is set up.
    abilities: frozenset[Ability[Any]] = frozenset()
    model: str = ""
    serial: str = ""
    #: It said that it is a simulator, so the report is marked whatever the rig file says.
    simulated: bool = False
    #: What it can observe and how well it can time, for the report.
    notes: tuple[str, ...] = ()

    def take_evidence(self) -> list[Capture]:
        """All that it saw since the last call. Each capture is saved and goes through the passive checks."""
        return []

    def close(self) -> None:
        """Make it safe and let go of it."""


@dataclass(frozen=True)
class Driver(Generic[C]):
    """A module of `busbench.drivers` lists these in `DRIVERS`, and imports its library only in `open`.

    Other packages offer theirs in the entry-point group `busbench.drivers`.
    """

    name: str
    #: The keys of its table in a rig file.
    config: type[C]
    #: Raises `RigError` with the cause and the mend.
    open: Callable[[C, Timer], Equipment]
    #: All that it can offer on some real hardware.
    offers: frozenset[Ability[Any]]


@cache
def drivers() -> dict[str, Driver[Any]]:
    """All drivers by name."""
    return {driver.name: driver for driver in listed("busbench.drivers", "DRIVERS", "busbench.drivers")}
