"""The physical checks of one party, and those that need only times: rate and character format."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from busbench.errors import InputError
from busbench.lines.stream import Lane, LineSettings, Stream
from busbench.model.judge import Judge
from busbench.model.limits import Basis, Limit
from busbench.signal.uart import estimate_rate
from busbench.traces import Damage
from busbench_conformance.serial_line.analog import check_analog
from busbench_conformance.serial_line.release import check_release
from busbench_conformance.serial_line.rules import RATE_TOLERANCE, LineRules
from busbench_conformance.serial_line.sender import Sender

#: Further off than this, no receiver reads a character.
_UNREADABLE = 0.05
_LEAST_SAMPLES_A_BIT = 4


def check_line(
    judge: Judge,
    rules: LineRules,
    stream: Stream,
    settings: LineSettings,
    party: str,
    sent: NDArray[np.bool_],
    ends: NDArray[np.bool_] | None = None,
) -> None:
    """Judge the characters of the stream that `sent` picks. A log shows nothing of this.

    `ends` picks those that end a message; without it, those after which the party falls silent.
    """
    if not judge.judges(party):
        return
    for lane in stream.lanes:
        sender = Sender(judge, rules, settings, party, lane, sent[lane.places] & _in_step(lane))
        if not sender.own.any():
            continue
        if lane.edges.interval_ns * _LEAST_SAMPLES_A_BIT > sender.bit_ns:
            names = (
                rules.level,
                rules.offset,
                rules.edges,
                rules.eye,
                rules.rate,
                rules.framing,
                rules.release,
            )
            for case in filter(None, map(sender.on, names)):
                case.unfit(f"the capture has fewer than {_LEAST_SAMPLES_A_BIT} samples a bit")
            continue
        _check_rate(sender)
        _check_format(sender)
        check_analog(sender)
        check_release(sender, stream, sent, ends)


def _in_step(lane: Lane) -> NDArray[np.bool_]:
    """A capture may begin inside a character. The decoder is in step after a rest, or a run of sound ones."""
    found = lane.characters
    length_ns = found.framing.length * found.bit_ns
    before = np.diff(found.start_ns, prepend=lane.edges.start_ns - round(length_ns))
    rested = before > 2 * length_ns - 1.5 * found.bit_ns
    sound = np.cumsum(found.damage == 0)
    settled = sound - np.concatenate([np.zeros(8, np.int64), sound])[: len(sound)] == 8
    return np.logical_or.accumulate(rested | settled)


def _check_rate(sender: Sender) -> None:
    case, found, rates = sender.on(sender.rules.rate), sender.lane.characters, sender.rules.rates
    if case is None:
        return
    due = sender.settings.rate or min(rates or [found.rate], key=lambda rate: abs(rate / found.rate - 1))
    at_ns = int(found.start_ns[sender.own][0])
    measured = sender.rate
    if len(sender.starts_ns) < 0.8 * np.count_nonzero(sender.own):
        # What reads as sound at a wrong rate is chance; the widths of its pulses tell instead.
        times, starts = sender.lane.edges.times_ns, found.start_ns
        owner = (np.searchsorted(starts, times, "right") - 1).clip(0)
        try:
            rate = estimate_rate(replace(sender.lane.edges, times_ns=times[sender.own[owner]]))
        except InputError:
            return
        if abs(rate / due - 1) > _UNREADABLE and np.count_nonzero(sender.own) >= 8:
            measured = rate, rate * RATE_TOLERANCE
    if measured is None:
        return
    basis = Basis.DECLARED if sender.settings.rate else Basis.STANDARD
    for name, tolerance, limit_basis, note in (
        ("bit rate", _UNREADABLE, basis, "further than 5 % off, it is another rate: no receiver reads it"),
        ("bit rate, closely", RATE_TOLERANCE, Basis.ADVISORY, "no tolerance is given; 2 % is our proposal"),
    ):
        limit = Limit(name, "bit/s", due * (1 - tolerance), due * (1 + tolerance), "", limit_basis, note=note)
        case.measure(limit, *measured, at=at_ns)


def _check_format(sender: Sender) -> None:
    case, found = sender.on(sender.rules.framing), sender.lane.characters
    if case is None:
        return
    # A break is a signal of its own, not a character.
    picked = sender.own & ~((found.values == 0) & (found.damage & Damage.FRAMING > 0))
    starts, values, damage = found.start_ns[picked], found.values[picked], found.damage[picked]
    case.check_all(
        f"characters are {found.framing}",
        damage == 0,
        lambda i: (
            f"{Damage(int(damage[i])).text()} error in character {values[i]:02X}, read as {found.framing}"
        ),
        at=starts,
    )
    if found.framing.stop_bits > 1:
        spacing = np.diff(starts) / sender.bit_ns
        case.check_all(
            "the second stop bit is sent",
            spacing > found.framing.length - 0.6,
            lambda i: f"the next character starts after {spacing[i]:.1f} bits; {found.framing} takes more",
            at=starts[:-1],
        )
    if not sender.settings.framing:
        case.skipped("needs the format that the DUT is set to, such as framing = 8E1")
