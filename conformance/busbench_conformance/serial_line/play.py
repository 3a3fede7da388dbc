"""Playing a capture on an RS-485 or RS-422 line, whatever its protocol."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from busbench.drivers.rs485 import Line
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.traces import Damage, Source
from busbench.units import MS, SECOND
from busbench_conformance.playing import Cue, Said

#: How long a DUT that has the first word may take over it.
_FIRST_WORD_NS = 30 * SECOND
#: A two-wire party needs this to let go of the line, and a coarse log may show less.
_TURNAROUND_NS = 2 * MS


class Burst(NamedTuple):
    """Characters of one party without a pause."""

    start_ns: int
    end_ns: int
    source: Source
    data: bytes
    #: Of each character.
    damage: bytes


def cues_of(
    bursts: Iterable[Burst],
    bench: Source,
    read: Callable[[bytes], list[Said]],
    describe: Callable[[bytes], str],
) -> list[Cue]:
    """A cue for each burst of the bench's party. `read` cuts the other's characters into messages."""
    cues: list[Cue] = []
    answers: list[bytes] = []
    for burst in bursts:
        if burst.source is bench:
            cues.append(Cue(burst.start_ns, describe(burst.data), burst, reactive=True))
            answers.append(b"")
            continue
        if not cues:
            cues.append(Cue(burst.start_ns, "the start", None))
            answers.append(b"")
        answers[-1] += burst.data
        cues[-1].answered_ns = burst.end_ns
    for cue, data in zip(cues, answers, strict=True):
        cue.answers = read(data)
    return cues


class SerialPlayer:
    """`is_whole` says whether a message that `read` gives has ended; `due_ns` is the protocol's time-out."""

    def __init__(
        self,
        line: Line,
        timer: Timer,
        read: Callable[[bytes], list[Said]],
        is_whole: Callable[[Said, Said], bool],
        due_ns: float,
    ) -> None:
        self._line, self._timer, self._read, self._is_whole, self._due_ns = (
            line,
            timer,
            read,
            is_whole,
            due_ns,
        )
        line.receive(0)
        self._heard = b""
        self._heard_ns = timer.now_ns()

    def send(self, cue: Cue) -> None:
        burst: Burst = cue.message
        self._timer.sleep(self._heard_ns + _TURNAROUND_NS - self._timer.now_ns())
        if not any(burst.damage):
            self._line.write(burst.data)
            return
        for value, flags in zip(burst.data, burst.damage, strict=True):
            damage = Damage(flags)
            if Damage.BREAK in damage:
                self._line.send_break(2 * self._line.character_ns)
            elif not damage or self._line.can_damage(bytes([value]), damage):
                self._line.write(bytes([value]), damage, deliberate=True)
            else:
                raise NotTestedError(
                    f"the capture has a {damage.text()} error, which this adapter cannot send"
                )

    def await_answers(self, cue: Cue) -> None:
        patience_ns = self._due_ns + self._line.timeout_ns + self._line.latency_ns
        span_ns = _FIRST_WORD_NS if cue.message is None else (cue.answered_ns or 0) - cue.time_ns
        deadline_ns = self._timer.now_ns() + span_ns + patience_ns
        while cue.answers and self._timer.now_ns() < deadline_ns:
            heard = self._read(self._heard)
            if len(heard) >= len(cue.answers) and self._is_whole(
                heard[len(cue.answers) - 1], cue.answers[-1]
            ):
                return
            self._listen(deadline_ns)

    def take(self, cue: Cue, until_ns: int) -> list[Said]:
        while self._listen(until_ns) and self._timer.now_ns() < until_ns:
            pass
        # A message that is under way is heard out, but not one without end.
        pause_ns, last_ns = self._line.latency_ns + 3 * self._line.character_ns, self._timer.now_ns() + SECOND
        while (
            self._timer.now_ns() < last_ns
            and not self._has_ended(cue)
            and self._listen(self._heard_ns + pause_ns)
        ):
            pass
        heard, self._heard = self._heard, b""
        return self._read(heard)

    def finish(self) -> None:
        self._line.drain()
        # So that the evidence holds the answer to the last message, or the silence after it.
        self._timer.sleep(self._line.latency_ns + 4 * self._line.character_ns)

    def _has_ended(self, cue: Cue) -> bool:
        heard = self._read(self._heard)
        return self._is_whole(heard[-1], (cue.answers or heard)[-1]) if heard else not self._heard

    def _listen(self, until_ns: float) -> bool:
        new = bytes(each.value for each in self._line.receive(max(0, until_ns - self._timer.now_ns())))
        if new:
            self._heard, self._heard_ns = self._heard + new, self._timer.now_ns()
        return bool(new)
