"""What all served scopes do behind their commands: wait for a trigger, and sample simulated signals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from busbench.drivers.instruments import Trigger
from busbench.sim.analog import Signal, Step, constant
from busbench.sim.instruments import find_trigger
from busbench.sim.served.host import Host
from busbench.sim.served.scpi import Instrument, choice
from busbench.units import MS, SECOND

#: The attenuation of the probes that are really plugged in.
PROBE = 10.0
_PIECE = 1 << 18


class Phase(Enum):
    STOPPED = auto()
    RUNNING = auto()
    FILLING = auto()
    WAITING = auto()
    TRIGGERED = auto()


@dataclass
class Channel:
    """As somebody left it: on, AC-coupled and set for the wrong probe."""

    signal: Signal
    on: bool = True
    probe: float = 1.0
    coupling: str = "AC"
    scale: float = 1.0
    #: The volts at the screen's centre.
    centre: float = 0.0


def nearest_step(value: float) -> float:
    """The nearest value of the 1-2-5 series."""
    exponent = math.floor(math.log10(value))
    return min((float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10)), key=lambda step: abs(step - value))


def channel_number(given: str) -> int:
    """The number in `CHAN1`."""
    return int(choice(given, *(f"CHANnel{n}" for n in range(1, 5)))[-1])


def positive(given: str) -> bool:
    """A slope or polarity."""
    return choice(given, "POSitive", "NEGative") == "POS"


class ServedScope(Instrument):
    """Four channels. A dialect adds its commands, and says how codes stand for volts."""

    divisions = 10
    max_rate = 1e9
    bits = 8
    #: The first look after arming still shows the last shot's "stopped".
    stale_looks = 1

    def __init__(self, host: Host, signals: Sequence[Signal], identity: tuple[str, str, str]) -> None:
        super().__init__(*identity)
        wired = [*signals, *[constant(0.0)] * 4][:4]
        self.channels = {number: Channel(signal) for number, signal in enumerate(wired, 1)}
        self.time_scale, self.delay, self.depth = 1e-6, 0.0, 10_000
        self.trigger_channel, self.level, self.rising = 1, 0.0, True
        self.by_width, self.least_width, self.most_width = False, 1e-6, 2e-6
        self.source = 1
        self.phase = Phase.RUNNING
        self._host = host
        self._stale = 0
        self._ready_ns = self._searched_ns = self._fired_ns = 0
        self._seen: dict[int, Sequence[Step]] = {}
        self._codes: dict[tuple[int, float, float, str], NDArray[Any]] = {}

    @property
    def span(self) -> float:
        """The seconds that a record holds."""
        return self.time_scale * self.divisions

    @property
    def points(self) -> int:
        """The length of a record."""
        return max(2, min(self.depth, round(self.max_rate * self.span)))

    @property
    def interval(self) -> float:
        """The seconds between two samples."""
        return self.span / self.points

    @property
    def start(self) -> float:
        """The time of the first sample, from the trigger."""
        return self.delay - self.span / 2

    @property
    def has_record(self) -> bool:
        """Whether the last shot came to its end."""
        return bool(self._seen)

    def scale_commands(self, scale: str, offset: str, sign: int, divisions: int = 1) -> None:
        """Offer a channel's scale over some divisions, and its offset: `sign` times the screen's centre."""
        self.on(scale, lambda n, volts: self.set_scale(n, float(volts) / divisions))
        self.on(f"{scale}?", lambda n: f"{self.channel(n).scale * divisions:E}")
        self.on(offset, lambda n, volts: self.set_centre(n, sign * float(volts)))
        self.on(f"{offset}?", lambda n: f"{sign * self.channel(n).centre:E}")

    def mode_command(self, pattern: str, by_width: str) -> None:
        """Offer the choice between the edge trigger and the one of this name."""
        self.field(
            pattern,
            lambda: self,
            "by_width",
            lambda given: choice(given, "EDGE", by_width) != "EDGE",
            lambda chosen: choice(by_width, by_width) if chosen else "EDGE",
        )

    def channel(self, number: int) -> Channel:
        """Raises `KeyError` for one that does not exist."""
        return self.channels[number]

    def set_scale(self, number: int, volts: float) -> None:
        """The input stage has 1-2-5 steps from 1 mV to 10 V per division."""
        channel = self.channels[number]
        channel.scale = nearest_step(min(max(volts / channel.probe, 1e-3), 10.0)) * channel.probe

    def set_centre(self, number: int, volts: float) -> None:
        """Fine scales allow little offset."""
        channel = self.channels[number]
        reach = channel.probe * (100.0 if channel.scale / channel.probe >= 0.5 else 2.0)
        channel.centre = min(max(volts, -reach), reach)

    def run(self) -> None:
        """Acquire without end."""
        self.phase = Phase.RUNNING

    def stop(self) -> None:
        """Stop where it is."""
        self.phase, self._stale = Phase.STOPPED, 0

    def single(self) -> None:
        """Start one shot."""
        with self._host.world():
            self._ready_ns = self._host.clock.now_ns() + round(max(0.0, -self.start) * SECOND)
        self._searched_ns = self._ready_ns
        self.phase, self._stale = Phase.FILLING, self.stale_looks
        self._seen, self._codes = {}, {}

    def force(self) -> None:
        """Trigger now, if it is waiting."""
        with self._host.world():
            self._advance()
            if self.phase is Phase.WAITING:
                self.phase, self._fired_ns = Phase.TRIGGERED, self._host.clock.now_ns()

    def look(self) -> Phase:
        """The phase, as a status query sees it."""
        if self._stale:
            self._stale -= 1
            return Phase.STOPPED
        before = self.phase
        with self._host.world():
            self._advance()
        # Real scopes take a while to arm, so that is seen at least once.
        return before if before is Phase.FILLING else self.phase

    def codes(self, per_division: float, middle: float, dtype: str) -> NDArray[Any]:
        """The source channel's record; empty if there is none."""
        if self.phase is not Phase.STOPPED or self.source not in self._seen:
            return np.empty(0, dtype)
        key = (self.source, per_division, middle, dtype)
        if key not in self._codes:
            self._codes[key] = self._sample(per_division, middle, np.dtype(dtype))
        return self._codes[key]

    def _advance(self) -> None:
        now = self._host.clock.now_ns()
        if self.phase is Phase.FILLING and now >= self._ready_ns:
            self.phase = Phase.WAITING
        if self.phase is Phase.WAITING:
            channel = self.channels[self.trigger_channel]
            widths = (round(self.least_width * SECOND), round(self.most_width * SECOND))
            trigger = Trigger(
                "", self.level * PROBE / channel.probe, self.rising, widths if self.by_width else None
            )
            # Looking back finds the edge or pulse that was under way at the last look.
            from_ns = max(self._ready_ns, self._searched_ns - widths[1] - MS)
            fired, self._searched_ns = find_trigger(channel.signal, trigger, from_ns, now), now
            if fired is not None:
                self.phase, self._fired_ns = Phase.TRIGGERED, fired
        first_ns = self._fired_ns + round(self.start * SECOND)
        last_ns = first_ns + math.ceil(self.span * SECOND)
        if self.phase is Phase.TRIGGERED and now >= last_ns:
            self.phase = Phase.STOPPED
            self._seen = {
                n: list(c.signal.steps(first_ns, last_ns)) for n, c in self.channels.items() if c.on
            }

    def _sample(self, per_division: float, middle: float, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Runs outside the world, on the steps that were taken inside it."""
        channel, steps = self.channels[self.source], self._seen[self.source]
        first_ns = self._fired_ns + round(self.start * SECOND)
        signal = Signal(lambda from_ns, to_ns: steps, channel.signal.noise)
        volts = signal.render(first_ns, self.interval * SECOND, self.points, abs(first_ns) + self.source)
        if channel.coupling != "DC":
            volts -= volts.mean()
        step = 2 ** max(0, 8 * dtype.itemsize - self.bits)
        limits = np.iinfo(dtype)
        codes = np.empty(len(volts), dtype)
        for first in range(0, len(volts), _PIECE):
            shown = volts[first : first + _PIECE] * (channel.probe / PROBE)
            exact = (shown - channel.centre) * (per_division / channel.scale) + middle
            codes[first : first + _PIECE] = (np.rint(exact / step) * step).clip(
                limits.min, limits.max + 1 - step
            )
        return codes
