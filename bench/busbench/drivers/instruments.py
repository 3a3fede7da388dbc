"""The abilities of bench instruments. A test says what it must see, and the driver works out the rest."""

from dataclasses import dataclass
from typing import Protocol

from busbench.drivers.equipment import Ability
from busbench.traces import Capture


@dataclass(frozen=True)
class Probe:
    """A signal to record, by the name that the rig file wires to a channel, and the volts that must fit."""

    signal: str
    low: float
    high: float


@dataclass(frozen=True)
class Trigger:
    """An edge through `level`; with `width_ns`, the end of a pulse that began so and lasted that long."""

    signal: str
    level: float
    rising: bool = True
    width_ns: tuple[int, int] | None = None


@dataclass(frozen=True)
class Acquisition:
    """One shot: `window_ns` in all, of which `before_ns` lie before the trigger."""

    probes: tuple[Probe, ...]
    window_ns: int
    #: The longest sample interval that will do.
    resolution_ns: float
    #: `None` records from the moment of arming.
    trigger: Trigger | None = None
    before_ns: int = 0


class Scope(Protocol):
    """An oscilloscope, or a logic analyser. Traces are named after their signals; time 0 is the trigger."""

    def arm(self, acquisition: Acquisition) -> None:
        """Return once it waits for the trigger. Raises `NotTestedError` if it cannot record this."""

    def fetch(self, timeout_ns: int) -> Capture | None:
        """Wait for the shot, keep it as evidence and return it; `None` if no trigger came in time."""


class Supply(Protocol):
    """A programmable supply. It refuses values above the rig's ceilings, and is off once closed."""

    def set_output(self, volts: float, limit_amps: float) -> None:
        """Set the output and switch it on."""

    def off(self) -> None:
        """Switch the output off."""

    def measure_volts(self) -> tuple[float, float]:
        """The output voltage and its uncertainty."""

    def measure_amps(self) -> tuple[float, float]:
        """The output current and its uncertainty."""


class Load(Protocol):
    """An electronic load. It refuses values above the rig's ceilings, and is off once closed."""

    def set_current(self, amps: float) -> None:
        """Sink this current."""

    def off(self) -> None:
        """Switch the input off."""

    def measure_volts(self) -> tuple[float, float]:
        """The input voltage and its uncertainty."""

    def measure_amps(self) -> tuple[float, float]:
        """The input current and its uncertainty."""


class Meter(Protocol):
    """A multimeter."""

    def measure_volts(self) -> tuple[float, float]:
        """A DC voltage and its uncertainty."""

    def measure_amps(self) -> tuple[float, float]:
        """A DC current and its uncertainty."""


SCOPE = Ability[Scope]("scope", "an oscilloscope")
#: Every scope offers this too; a test that needs only times asks for it.
ANALYSER = Ability[Scope]("analyser", "an oscilloscope or a logic analyser")
SUPPLY = Ability[Supply]("supply", "a programmable supply")
LOAD = Ability[Load]("load", "an electronic load")
METER = Ability[Meter]("meter", "a multimeter")
