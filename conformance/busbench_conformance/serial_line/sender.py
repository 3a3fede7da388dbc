"""One party's characters on one sampled channel, as the checks need them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from busbench.lines.stream import Lane, LineSettings
from busbench.model.judge import Case, Judge
from busbench.signal.differential import is_differential
from busbench.signal.levels import Levels, find_levels
from busbench.signal.measure import volts_at
from busbench.signal.uart import measure_rate, sample_bits
from busbench.traces import Floats, Times, Waveform
from busbench.units import SECOND
from busbench_conformance.serial_line.rules import LineRules

#: Where in a bit its level has settled, even after the slowest legal edge.
_SETTLED = np.linspace(0.45, 0.65, 8)


@dataclass(eq=False)
class Sender:
    """`own` picks the party's characters among the lane's."""

    judge: Judge
    rules: LineRules
    settings: LineSettings
    party: str
    lane: Lane
    own: NDArray[np.bool_]

    def on(self, requirement: str | None) -> Case | None:
        """The party's case, if the protocol has such a requirement and it binds this party."""
        if requirement is None or self.party not in self.judge.requirements[requirement].parties:
            return None
        return self.judge.on(requirement, self.party)

    @cached_property
    def rate(self) -> tuple[float, float] | None:
        """Its true rate, and the uncertainty of that."""
        found, starts = self.lane.characters, self.starts_ns
        # A start edge that leaves from the undriven level comes early, so those inside a message are better.
        inner = starts[1:][np.diff(starts) < (found.framing.length + 1) * found.bit_ns]
        return measure_rate(self.lane.edges, inner if len(inner) > 2 else starts, found.rate, found.framing)

    @cached_property
    def bit_ns(self) -> float:
        """Its true bit time, so that a wrong rate is not found again as a wrong level."""
        nominal = self.lane.characters.rate
        known = self.rate and self.rate[1] < 0.01 * nominal and abs(self.rate[0] / nominal - 1) < 0.06
        return SECOND / (self.rate[0] if self.rate and known else nominal)

    @property
    def sign(self) -> int:
        """Turns the channel's volts into volts that are positive for logic 1."""
        return -1 if self.lane.characters.invert else 1

    @cached_property
    def starts_ns(self) -> Times:
        """The start edges of its sound characters."""
        return np.asarray(self.lane.characters.start_ns[self.own & (self.lane.characters.damage == 0)])

    @cached_property
    def bits(self) -> NDArray[np.bool_]:
        """A row for each of them, without the stop bit, during which a driver may already let go."""
        found = self.lane.characters
        return sample_bits(
            self.lane.edges, self.starts_ns, SECOND / self.bit_ns, found.framing.first_stop, found.invert
        )

    @cached_property
    def bit_starts_ns(self) -> Floats:
        """When each of those bits should begin."""
        return np.asarray(self.starts_ns[:, None] + np.arange(self.bits.shape[1]) * self.bit_ns)

    @cached_property
    def pair(self) -> Waveform | None:
        """The voltage between the wires, if that is what the channel shows."""
        signal = self.lane.signal
        return (
            signal if isinstance(signal, Waveform) and (self.lane.wires or is_differential(signal)) else None
        )

    @cached_property
    def levels(self) -> Levels:
        """The noise and the converter step of the pair."""
        assert self.pair is not None
        return find_levels(self.pair)

    @cached_property
    def volts(self) -> Floats:
        """The settled level of each bit, positive for logic 1."""
        assert self.pair is not None
        return self.sign * self.settled(self.pair)

    @cached_property
    def steady(self) -> NDArray[np.bool_]:
        """The bits to take levels from: those that no edge begins, where both states have some."""
        repeated = np.diff(self.bits, axis=1, prepend=True) == 0
        both = (repeated & self.bits).any() and (repeated & ~self.bits).any()
        return np.asarray(repeated if both else np.ones_like(repeated))

    @cached_property
    def states(self) -> tuple[float, float]:
        """The usual level of logic 0 and of logic 1."""
        zero, one = (float(np.median(self.volts[self.steady & (self.bits == state)])) for state in (0, 1))
        return zero, one

    def settled(self, waveform: Waveform) -> Floats:
        """The mean volts in the middle of each bit."""
        total = sum(volts_at(waveform, self.bit_starts_ns + part * self.bit_ns) for part in _SETTLED)
        return np.asarray(total / len(_SETTLED))

    @property
    def settled_noise(self) -> float:
        """What noise and the converter leave on such a mean."""
        assert self.pair is not None
        count = np.clip(np.ptp(_SETTLED) * self.bit_ns / self.pair.interval_ns, 1, len(_SETTLED))
        return float(4 * self.levels.noise / np.sqrt(count) + self.levels.quantum / 2)
