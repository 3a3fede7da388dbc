"""Messages that must each be answered once, and the times between messages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from busbench.model.judge import Case
from busbench.model.limits import Limit
from busbench.traces import Times
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.checks.activity import Rows
from busbench_conformance.devicenet.checks.book import Book

PIECE = 1 << 18
#: So many unanswered messages on end may be a connection that timed out and was made again unseen.
_LONG_HOLE = 4
#: A node that sends this long after a message was not unplugged before it could answer.
_ALIVE_NS = 20 * MS
_STARVED = "a node paused, but its partner had answered so late that its own watchdog may have run out"
#: Says after which of some messages their sender may rightly have paused.
Excuse = Callable[[Rows], np.ndarray]


def intervals(book: Book, rows: Rows) -> Iterator[tuple[slice, Times, np.ndarray]]:
    """The time from each row to the next, with its uncertainty, a piece at a time."""
    for first in range(0, len(rows) - 1, PIECE):
        piece = rows[first : first + PIECE + 1]
        yield (
            slice(first, first + len(piece) - 1),
            np.diff(book.frames.times_ns[piece]),
            book.doubt_ns(piece[:-1], piece[1:]),
        )


def measure_intervals(
    book: Book, case: Case, limit: Limit, rows: Rows, judged: np.ndarray, excuse: Excuse | None = None
) -> None:
    """Hold the time after some of the rows against a limit. `excuse` is asked about those that are long."""
    for part, values, doubts in intervals(book, rows):
        chosen = judged[part]
        if excuse and limit.high and len(long := np.flatnonzero(chosen & (values > limit.high * SECOND))):
            excused = long[excuse(rows[part][long])]
            if len(excused):
                case.inconclusive(_STARVED, int(book.frames.times_ns[rows[part][excused[0]]]))
                chosen = chosen.copy()
                chosen[excused] = False
        if book.lossy and limit.high and (values[chosen] > limit.high * SECOND).any():
            case.inconclusive("frames are missing from the log, so a long gap may be the logger's")
        elif chosen.any():
            case.measure_time(limit, values[chosen], doubts[chosen], book.frames.times_ns[rows[part][chosen]])


@dataclass
class Exchange:
    """Messages and their answers, in a stretch of the capture that ends at `end_ns`."""

    book: Book
    messages: Rows
    answers: Rows
    end_ns: int

    def __post_init__(self) -> None:
        self._next = np.empty(len(self.messages), np.int32)
        for first in range(0, len(self.messages), PIECE):
            self._next[first : first + PIECE] = np.searchsorted(
                self.answers, self.messages[first : first + PIECE]
            )
        #: How many answers lie between each message and the next.
        self.counts = np.diff(self._next, append=np.int32(len(self.answers)))
        self.answered = self.counts > 0
        #: From this message on, none was answered.
        self.unanswered_from = (
            len(self.counts) - int(np.argmax(self.answered[::-1])) if self.answered.any() else 0
        )

    def starved(self, watchdog_ns: float, rows: Rows) -> np.ndarray:
        """For some answered messages, whether the answer came a watchdog's time after the one before."""
        following, times = np.searchsorted(self.answers, rows), self.book.frames.times_ns
        answers = self.answers[following]
        before = np.where(following > 0, self.answers[following - 1], self.messages[0])
        return np.asarray(times[answers] - times[before] + self.book.doubt_ns(before, answers) > watchdog_ns)

    def _slowest(self) -> tuple[int, float]:
        times, slowest = self.book.frames.times_ns, (0, 0.0)
        for first in range(0, len(self.messages), PIECE):
            part = slice(first, first + PIECE)
            asked, answers = (
                self.messages[part][self.answered[part]],
                self.answers[self._next[part][self.answered[part]]],
            )
            if len(asked):
                n = int(np.argmax(times[answers] - times[asked]))
                slowest = max(
                    slowest,
                    (
                        int(times[answers[n]] - times[asked[n]]),
                        float(self.book.doubt_ns(asked[n], answers[n])),
                    ),
                )
        return slowest

    def check(self, case: Case, name: str, *, established: bool, lapsed: bool, alive_ns: int | None) -> bool:
        """Judge it, and say whether messages went unanswered up to the end.

        `lapsed`: the answering side's watchdog may have run out. `alive_ns`: when it last sent anything.
        """
        book, count = self.book, len(self.messages)
        some = self.answered.any()
        first = 0 if established or not some else int(np.argmax(self.answered))
        last = self.unanswered_from
        if some:
            self._check_answered(case, name, first, last, established)
        if last == count or lapsed or not (established or some):
            return False
        asked_ns = int(book.frames.times_ns[self.messages[last]])
        doubt_ns = float(book.doubt_ns(self.messages[last], self.messages[-1]))
        if (
            not self.end_ns - asked_ns > book.settings.response_time * SECOND - min(doubt_ns, MS)
            or doubt_ns > SECOND
        ):
            return False
        if established and alive_ns is not None and alive_ns > asked_ns + _ALIVE_NS + doubt_ns:
            book.sequence(case, name, np.zeros(count - last, np.bool_), self.messages[last:])
        else:
            case.inconclusive(
                "a node stopped answering; it may have been switched off or unplugged", asked_ns
            )
        return True

    def _imbalance(self, first: int, last: int) -> tuple[Times, Times]:
        """The messages after which an answer lacks for good, and those with one too many."""
        uneven = first + np.flatnonzero(self.counts[first:last] != 1)
        debt = np.cumsum(1 - self.counts[uneven])
        # No deadline is set, so an answer may come after the next message: only a lasting debt is a loss.
        lasting = np.minimum.accumulate(debt[::-1])[::-1].clip(0)
        # One answer may be owed from before the stretch.
        credit = np.minimum.accumulate(debt).clip(None, -1)
        return uneven[np.diff(lasting, prepend=0) > 0], uneven[np.diff(credit, prepend=-1) < 0]

    def _check_answered(self, case: Case, name: str, first: int, last: int, established: bool) -> None:
        book, times = self.book, self.book.frames.times_ns
        slowest_ns, doubt_ns = self._slowest()
        if np.isfinite(doubt_ns):
            case.measure_time(limits.RESPONSE_TIME, slowest_ns, doubt_ns)
        lost, surplus = self._imbalance(first, last)
        rows, after = self.messages[lost], self.messages[np.minimum(lost + 1, last - 1)]
        waited_ns = times[after] - times[rows]
        settled = (lost + 2 < last) | (self.end_ns - times[self.answers[-1]] > waited_ns)
        sure = settled & (waited_ns - book.doubt_ns(rows, after) > 2 * slowest_ns)
        if (
            not established
            and len(lost) >= _LONG_HOLE
            and (lost[_LONG_HOLE - 1 :] - lost[: 1 - _LONG_HOLE] < _LONG_HOLE).any()
        ):
            sure[:] = False
        if not sure.all():
            reason = (
                "a message was not answered, but the next came too soon or the log ends too soon to be sure"
            )
            case.inconclusive(reason, int(times[rows[np.argmin(sure)]]))
        ok = np.ones(last - first, np.bool_)
        ok[lost[sure] - first] = False
        ok[surplus - first] = False
        book.sequence(case, name, ok, self.messages[first:last])
