"""UART characters from edges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from busbench.errors import InputError
from busbench.framing import Framing
from busbench.signal.edges import edges_to
from busbench.traces import Damage, Edges, Times
from busbench.units import SECOND

STANDARD_RATES = (
    *(110, 300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 57600, 76800),
    *(115200, 230400, 250000, 460800, 500000, 921600, 1000000),
)
_LIKELY_FRAMINGS = (Framing(8, "E", 1), Framing(8, "O", 1), Framing(8, "N", 1), Framing(7, "N", 1))
_SURVEY = 4_000
_BATCH = 1 << 16


@dataclass(frozen=True, eq=False)
class Characters:
    """Characters of one rate and format, as columns. `damage` holds `Damage` flags."""

    start_ns: Times
    values: NDArray[np.uint8]
    damage: NDArray[np.uint8]
    rate: float
    framing: Framing
    #: The line idles low.
    invert: bool = False
    #: The capture ends inside a further character.
    cut_off: bool = False

    def __len__(self) -> int:
        return len(self.start_ns)

    @property
    def bit_ns(self) -> float:
        """The nominal bit time."""
        return SECOND / self.rate


def sample_bits(edges: Edges, starts_ns: Times, rate: float, count: int, invert: bool) -> NDArray[np.bool_]:
    """The logic level in the middle of `count` bits after each start: a row for each start."""
    middles = np.rint((np.arange(count) + 0.5) * SECOND / rate).astype(np.int64)
    return np.asarray(edges.level_at(starts_ns[:, None] + middles) != invert)


def read_bits(bits: NDArray[np.bool_], framing: Framing) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The value and the damage of each row of `sample_bits`. As in a UART, only the first stop bit counts."""
    values = np.packbits(bits[:, 1 : 1 + framing.data_bits], axis=1, bitorder="little")[:, 0]
    damage = np.where(bits[:, framing.first_stop], 0, int(Damage.FRAMING)).astype(np.uint8)
    if framing.parity != "N":
        due = np.array([framing.bits(value)[framing.first_stop - 1] for value in range(256)], np.bool_)
        damage[bits[:, framing.first_stop - 1] != due[values]] |= int(Damage.PARITY)
    return values, damage


def decode_uart(edges: Edges, rate: float, framing: Framing, invert: bool = False) -> Characters:
    """Decode as a receiver does: wait for a start edge, sample mid-bit, and hunt again from the stop bit."""
    bit_ns = SECOND / rate
    starts = edges_to(edges, invert)
    starts = starts[edges.level_at(starts + round(bit_ns / 2)) == invert]
    busy_ns = round((framing.first_stop + 0.5) * bit_ns)
    following = np.searchsorted(starts, starts + busy_ns, side="right").tolist()
    chosen, index = [], 0
    while index < len(following):
        chosen.append(index)
        index = following[index]
    starts = starts[np.array(chosen, np.int64)]
    whole = starts[starts + busy_ns <= edges.end_ns]
    parts = [
        read_bits(
            sample_bits(edges, whole[first : first + _BATCH], rate, framing.first_stop + 1, invert), framing
        )
        for first in range(0, max(1, len(whole)), _BATCH)
    ]
    values, damage = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Characters(whole, values, damage, rate, framing, invert, cut_off=len(whole) < len(starts))


def detect_uart(
    edges: Edges, rate: float | None = None, framing: Framing | None = None, invert: bool | None = None
) -> Characters:
    """Decode, finding whichever of rate, format and polarity is not given by what leaves the least damage.

    Seven data bits with parity cannot be told from 8N1, and are read as 8N1.
    """
    rate = rate or estimate_rate(edges)
    survey = edges
    if len(edges) > _SURVEY:
        survey = Edges(
            name=edges.name,
            clock=edges.clock,
            times_ns=edges.times_ns[:_SURVEY],
            initial=edges.initial,
            start_ns=edges.start_ns,
            end_ns=int(edges.times_ns[_SURVEY]),
        )
    idle = idle_level(survey)
    polarities = (not idle, idle) if invert is None else (invert,)
    formats = (framing,) if framing else _LIKELY_FRAMINGS
    trials = [decode_uart(survey, rate, each, polarity) for polarity in polarities for each in formats]
    best = min(trials, key=lambda trial: _implausibility(trial, survey, idle))
    return best if survey is edges else decode_uart(edges, rate, best.framing, best.invert)


def _implausibility(trial: Characters, edges: Edges, idle: bool) -> float:
    if not len(trial):
        return 2.0
    score = np.count_nonzero(trial.damage) / len(trial) + 0.3 * (trial.invert == idle)
    if trial.framing.parity != "N":
        # The stop bit of 8N1 passes for a parity bit unless some parity bit is 0.
        bits = sample_bits(edges, trial.start_ns, trial.rate, trial.framing.first_stop, trial.invert)
        score += 0.01 * bool(bits[:, -1].all())
    return float(score + 0.05 * (trial.framing.data_bits != 8))


def idle_level(edges: Edges) -> bool:
    """The level of the longest stretch without an edge."""
    lengths = np.diff(edges.times_ns, prepend=edges.start_ns, append=edges.end_ns)
    return bool(np.argmax(lengths) % 2) != edges.initial


def estimate_rate(edges: Edges) -> float:
    """The rate of which the pulse widths are multiples; a standard rate where one lies within 2 %."""
    widths = np.diff(edges.times_ns[:_SURVEY]).astype(np.float64)
    widths = widths[widths > 0]
    if len(widths) < 3:
        raise InputError(
            f"Channel {edges.name} has too few edges to show its rate. Give it: --set rate=9600."
        )

    def fit(bit_ns: float) -> tuple[float, float]:
        counts = np.rint(widths / bit_ns)
        fitting = (counts >= 1) & (counts <= 10) & (np.abs(widths / bit_ns - counts) < 0.25)
        return float(fitting.mean()), float(widths[fitting].sum() / counts[fitting].sum())

    # Glitches make the shortest widths unsafe, so several short ones are tried.
    fits = [
        fit(float(width)) for width in np.quantile(widths, [0, 0.02, 0.05, 0.1, 0.2, 0.35], method="lower")
    ]
    best = max(share for share, _ in fits)
    rate = SECOND / fit(max(bit_ns for share, bit_ns in fits if share >= 0.9 * best))[1]
    nearest = min(STANDARD_RATES, key=lambda standard: abs(standard / rate - 1))
    return float(nearest) if abs(nearest / rate - 1) < 0.02 else rate


def measure_rate(edges: Edges, starts_ns: Times, rate: float, framing: Framing) -> tuple[float, float] | None:
    """The sender's true rate and its uncertainty, from sound characters with these start edges.

    Only edges of one direction are compared, so that unequal rise and fall times cancel. A slow edge also
    shifts with the level that it starts from; the two directions then disagree, and that is added to the
    uncertainty. `None` if the characters have too few edges.
    """
    bit_ns, times = SECOND / rate, edges.times_ns
    first = np.searchsorted(times, starts_ns)
    last = np.searchsorted(times, starts_ns + round((framing.first_stop + 0.5) * bit_ns)) - 1
    estimates, lengths = [], []
    for origin in (np.minimum(first, last), np.minimum(first + 1, last)):
        spans = times[last - (last - origin) % 2] - times[origin]
        # Short spans would only blur what the long ones show.
        spans = spans[spans > max(1.5 * bit_ns, 0.7 * np.percentile(spans, 90) if spans.size else 0)]
        if not spans.size:
            return None
        estimates.append(float(np.rint(spans / bit_ns).sum() / spans.sum() * SECOND))
        lengths.append(float(spans.mean()))
    error = edges.clock.uncertainty_ns / float(np.mean(lengths))
    # Cyclic traffic can be in step with the sampling, so averaging may only refine what is already fine.
    if error < 0.002:
        error /= float(np.clip(np.sqrt(spans.size) / 2, 1, 5))
    measured = float(np.mean(estimates))
    return measured, measured * (error + edges.clock.tolerance) + abs(estimates[0] - estimates[1])
