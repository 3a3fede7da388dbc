"""Sending one side of a capture to a DUT, and comparing its answers with the captured ones.

A protocol takes part through a module `play` beside its tests: `script(decoded, settings, bench)` gives a
`Script` for the party `bench`, and `player(script, ...)`, whose further arguments are fixtures, a `Player`.
"""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol

from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.model.figures import TableFigure
from busbench.model.limits import Basis
from busbench.units import MS, SECOND, format_quantity
from pytest_busbench.recorder import Recorder

REQUIREMENT = "PLAY-001"
TEXT = "The DUT answers the played traffic as the captured party did"
#: After so many turns without the answer that was due, the DUT is no longer following.
_MOST_SILENCES = 10
_MOST_LISTED = 200
#: How many turns early or late a message may come that the DUT sends on its own clock.
_DRIFT = 3


class Said(NamedTuple):
    """A message of the DUT, or of the party in whose place it stands."""

    text: str
    #: What stays the same while a process goes on: kind, address, length, error code, soundness.
    shape: object
    data: bytes


@dataclass
class Cue:
    """Something to send, and what the capture shows in answer."""

    time_ns: int
    text: str
    #: For the protocol's player; `None` where the DUT has the first word.
    message: Any
    #: `None` where the capture cannot say what is due.
    answers: list[Said] | None = field(default_factory=list)
    #: When the last answer had ended.
    answered_ns: int | None = None
    #: It follows the answer before it, and so is timed from that, not from the cue before.
    reactive: bool = False


@dataclass
class Script:
    """One segment of a capture."""

    cues: list[Cue]
    #: What may change the DUT or move its outputs, in words.
    writes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The DUT also sends on its own clock, so a message may fall to a neighbouring turn.
    drifts: bool = False
    #: What the protocol's player needs beside the cues.
    context: Any = None


class Player(Protocol):
    """A protocol's way to the line."""

    def send(self, cue: Cue) -> None:
        """Send the cue's message."""

    def await_answers(self, cue: Cue) -> None:
        """Return once as much has come as the capture shows, or when it is overdue."""

    def take(self, cue: Cue, until_ns: int) -> list[Said]:
        """Listen until this time, and return all that came since `send`."""

    def finish(self) -> None:
        """Leave the DUT at rest."""


class Difference(NamedTuple):
    """`in_shape` is false where only a value differs."""

    turn: int
    cue: Cue
    captured: Said | None
    heard: Said | None
    in_shape: bool
    #: By the rig's clock, when the turn had ended.
    at_ns: int = 0

    def cells(self) -> list[str]:
        """Time in the capture, what was sent, the captured answer, and the DUT's."""
        answers = [said.text if said else "nothing" for said in (self.captured, self.heard)]
        return [f"{self.cue.time_ns / SECOND:.6f}", self.cue.text, *answers]

    def __str__(self) -> str:
        time_s, sent, captured, heard = self.cells()
        return f"at {time_s} s, after {sent}: {heard}; in the capture: {captured}"


@dataclass
class Performance:
    """How a play went."""

    differences: list[Difference] = field(default_factory=list)
    #: Turns in which the DUT said what the capture shows, or at least something of that shape.
    alike: int = 0
    heard: int = 0
    lateness_ns: list[int] = field(default_factory=list)
    captured_ns: int = 0
    taken_ns: int = 0
    stopped: str = ""

    def play(self, script: Script, player: Player, timer: Timer) -> None:
        """No gap is ever shortened to catch up, for gaps have least times."""
        found: list[Difference] = []
        began_ns = due_ns = timer.now_ns()
        silences = 0
        for turn, (cue, following) in enumerate(zip_longest(script.cues, script.cues[1:])):
            sent_ns = timer.now_ns()
            if cue.message is not None:
                self.lateness_ns.append(max(0, sent_ns - due_ns))
                player.send(cue)
            player.await_answers(cue)
            if following and following.reactive and cue.answered_ns is not None:
                due_ns = timer.now_ns() + max(0, following.time_ns - cue.answered_ns)
            else:
                due_ns = sent_ns + (max(0, following.time_ns - cue.time_ns) if following else 0)
            heard = player.take(cue, due_ns)
            self.heard += len(heard)
            if cue.answers is not None:
                # The capture does not show what came after its end.
                new = list(
                    _compare(turn, cue, cue.answers, heard if following else heard[: len(cue.answers)])
                )
                self.alike += bool(heard) and not any(each.in_shape for each in new)
                found += [each._replace(at_ns=timer.now_ns() - 1) for each in new]
            silences = 0 if heard else silences + bool(cue.answers)
            if silences == _MOST_SILENCES and following:
                self.stopped = (
                    f"Stopped after {turn + 1} of {len(script.cues)} turns: the DUT had fallen silent."
                )
                break
        self.captured_ns += cue.time_ns - script.cues[0].time_ns
        self.taken_ns += sent_ns - began_ns
        self.differences += _without_drift(found) if script.drifts else found

    def judge(self, record: Recorder, *, exact: bool) -> None:
        """A difference in shape fails; one in a value is a warning, unless the answers must be `exact`."""
        for text in filter(None, (self.timing(), self.stopped)):
            record.judge.note(text)
        if not (self.heard or self.differences):
            record.not_tested("the capture shows no answers, and the DUT gave none")
            return
        if not self.heard:
            raise NotTestedError("the DUT said nothing at all; check the rig with `busbench doctor`")
        record.check_all("answers as in the capture", [True] * self.alike, str, basis=Basis.DECLARED)
        for each in self.differences:
            if each.in_shape or exact:
                record.check(
                    "answers as in the capture", False, str(each), at=each.at_ns, basis=Basis.DECLARED
                )
            else:
                record.check(
                    "values as in the capture", False, str(each), at=each.at_ns, basis=Basis.ADVISORY
                )
        if self.differences:
            columns = ["Time in the capture, s", "Sent", "Captured answer", "The DUT's answer"]
            rows = [each.cells() for each in self.differences[:_MOST_LISTED]]
            title = f"Differences from the capture ({len(rows)} of {len(self.differences)})"
            record.figure(
                TableFigure(key="play", title=title, requirements=[REQUIREMENT], columns=columns, rows=rows)
            )

    def timing(self) -> str:
        """How well the capture's times were kept."""
        if not (late := self.lateness_ns):
            return ""
        return (
            f"Timing: {len(late)} messages went to the adapter {_time(statistics.median(late))} late in the "
            f"median and {_time(max(late))} at worst, {sum(each > MS for each in late)} by over 1 ms. "
            f"The capture's {_time(self.captured_ns)} took {_time(self.taken_ns)}."
        )


def _compare(turn: int, cue: Cue, captured: Sequence[Said], heard: Sequence[Said]) -> Iterator[Difference]:
    """Messages of one shape are paired first, so that one that is missing does not shift all the others."""
    missing, extra = [], list(heard)
    for said in captured:
        place = next((place for place, each in enumerate(extra) if each.shape == said.shape), None)
        if place is None:
            missing.append(said)
        elif (twin := extra.pop(place)).data != said.data:
            yield Difference(turn, cue, said, twin, False)
    yield from (Difference(turn, cue, *pair, True) for pair in zip_longest(missing, extra))


def _without_drift(differences: list[Difference]) -> list[Difference]:
    """Drop a message that is missing from one turn together with its like that is too many in one nearby."""
    left: list[Difference | None] = list(differences)
    for place, missing in enumerate(differences):
        if missing.heard is None and missing.captured is not None:
            for other in range(max(0, place - 4 * _DRIFT), min(len(left), place + 4 * _DRIFT)):
                extra = left[other]
                near = (
                    extra is not None and abs(extra.turn - missing.turn) <= _DRIFT and extra.captured is None
                )
                if near and extra and extra.heard and extra.heard.shape == missing.captured.shape:
                    same = extra.heard.data == missing.captured.data
                    left[place] = None if same else missing._replace(heard=extra.heard, in_shape=False)
                    left[other] = None
                    break
    return [each for each in left if each is not None]


def _time(duration_ns: float) -> str:
    return format_quantity(round(duration_ns, -3) / SECOND, "s", 3)
