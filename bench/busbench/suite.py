"""What a protocol offers to the bench. It is found through the entry-point group `busbench.protocols`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from busbench.decoding import Decoded
from busbench.drivers.equipment import Ability, Equipment
from busbench.errors import InputError, choices
from busbench.model.judge import Judge
from busbench.model.record import Standard
from busbench.model.requirements import Requirement
from busbench.settings import Settings
from busbench.sim.clock import VirtualClock
from busbench.traces import Capture

if TYPE_CHECKING:
    from busbench.sim.served.host import Host

GROUP = "busbench.protocols"
SILENT = "silent"

S = TypeVar("S", bound=Settings)
D = TypeVar("D", bound=Decoded)


class World(Protocol):
    """A simulated DUT with its rig. A fault changes it first; then `equipment` or `serve` starts it."""

    clock: VirtualClock

    def disconnect(self) -> None:
        """Take the DUT away: the fault `silent`."""

    def equipment(self) -> dict[str, Equipment]:
        """The in-process adapters and instruments, by name."""

    def serve(self, host: "Host") -> dict[str, Any]:
        """Put the rig behind ports and sockets, and return the equipment tables of a rig file for it."""


@dataclass(frozen=True)
class Simulation(Generic[S]):
    """The rig `sim:NAME`."""

    name: str
    build: Callable[[S], World]
    #: Its settings, as a rig file would give them. `dut` is among them.
    settings: Mapping[str, Any]
    #: False for a rig that is there only to stage a situation: `selftest` runs just the tests of its faults.
    general: bool = True


@dataclass(frozen=True)
class Fault:
    """A simulated DUT that is wrong in one way."""

    name: str
    #: The name of the simulation.
    rig: str
    #: Changes the world before it starts.
    seed: Callable[[Any], object]
    #: It must fail these requirements.
    fails: tuple[str, ...]
    #: It may fail these too (patterns are allowed), because the one cause truly breaks them. No others.
    also: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Suite(Generic[S, D]):
    """A protocol: its requirements, its passive checks, its tests and its simulated rigs."""

    name: str
    standard: Standard
    requirements: Mapping[str, Requirement]
    settings: type[S]
    #: Raises `InputError` for a capture of a kind that the protocol cannot be in.
    decode: Callable[[Capture, S], D]
    #: The passive checks.
    check: Callable[[D, S, Judge], None]
    #: The package that holds the `test_*.py` files.
    tests: str
    #: The module of its pytest fixtures.
    fixtures: str
    simulations: Sequence[Simulation[S]]
    faults: Sequence[Fault]
    #: Why a requirement is not automated, by id or pattern; the first match counts.
    not_automated: Mapping[str, str] = field(default_factory=dict)
    #: Turns a device description that is not TOML, such as an IODD, into settings.
    read_profile: Callable[[Path], Mapping[str, Any]] | None = None
    #: How the standard's open points are read, for the report.
    readings: Callable[[S], Mapping[str, str]] = lambda settings: {}
    #: Raises `InputError` if a rig with these abilities cannot test the protocol at all.
    check_rig: Callable[[S, frozenset[Ability[Any]]], None] = lambda settings, abilities: None

    @property
    def folder(self) -> Path:
        """Where its `test_*.py` files are."""
        return Path(str(import_module(self.tests).__file__)).parent

    def why_not_automated(self, requirement: str) -> str:
        """The suite's own reason for a requirement; empty if it gives none."""
        return next((why for ids, why in self.not_automated.items() if fnmatchcase(requirement, ids)), "")

    def fault(self, name: str, rig: str) -> Fault:
        """A fault of one simulated rig."""
        if name == SILENT:
            return Fault(SILENT, rig, lambda world: world.disconnect(), ())
        named = [fault for fault in self.faults if fault.name == name]
        for fault in named:
            if fault.rig == rig:
                return fault
        if named:
            raise InputError(f"The fault '{name}' belongs to another rig. Use sim:{named[0].rig}.")
        known = [SILENT, *(fault.name for fault in self.faults if fault.rig == rig)]
        raise InputError(f"sim:{rig} has no fault '{name}'. {choices(name, known)}")


def protocol_names() -> list[str]:
    """The installed protocols."""
    return sorted({point.name for point in entry_points(group=GROUP)})


@cache
def load_suite(name: str) -> Suite[Any, Any]:
    """Import one protocol."""
    for point in entry_points(group=GROUP, name=name.lower()):
        suite: Suite[Any, Any] = point.load()
        # The electrical tests build on the protocol's worlds, so the suite cannot list their rigs itself.
        if more := companion(suite, "electrical_rigs"):
            simulations = [*suite.simulations, *getattr(more, "SIMULATIONS", ())]
            return replace(suite, simulations=simulations, faults=[*suite.faults, *more.FAULTS])
        return suite
    raise InputError(f"There is no protocol '{name}'. {choices(name, protocol_names())}")


def companion(suite: Suite[Any, Any], name: str) -> ModuleType | None:
    """An optional module beside a protocol's tests, such as `play` or `doctor`."""
    return import_module(f"{suite.tests}.{name}") if find_spec(f"{suite.tests}.{name}") else None


def load_simulation(name: str) -> tuple[Suite[Any, Any], Simulation[Any]]:
    """The rig `sim:NAME`. Its name is a protocol's, or that and a suffix such as `-master`."""
    protocols = protocol_names()
    known = [f"{protocol}{suffix}" for protocol in protocols for suffix in ("", "-master")]
    for protocol in protocols:
        if f"{name}-".startswith(f"{protocol}-"):
            suite = load_suite(protocol)
            known = [simulation.name for simulation in suite.simulations]
            if name in known:
                return suite, suite.simulations[known.index(name)]
    raise InputError(f"There is no simulated rig '{name}'. {choices(name, known)}")
