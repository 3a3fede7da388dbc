"""What a sender does when an attempt fails: when it repeats, how often, and how it ends."""

from dataclasses import dataclass, field
from enum import Enum

from busbench.protocols.siemens.block import DLE, NAK, STX
from busbench.protocols.siemens.characters import PARTY_NAMES
from busbench.protocols.siemens.decoder import LinkTraffic
from busbench.protocols.siemens.exchanges import Attempt, View, earliest, latest
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.checks.clerk import Clerk, duration
from busbench_conformance.siemens.checks.timeline import Sequence, Window
from busbench_conformance.siemens.limits import TimeOut


class Failure(Enum):
    """How an attempt failed: the row that asks for its repeat, and what happened."""

    STX_UNANSWERED = "3964-016", "STX is not answered"
    STX_REFUSED = "3964-017", "STX is refused"
    BLOCK_REFUSED = "3964-020", "the block is refused"
    BLOCK_UNANSWERED = "3964-021", "the block is not answered"
    NAK_INSIDE = "3964-025", "NAK comes inside the block"
    OTHER_INSIDE = "3964-026", "a character comes inside the block"
    DLE_INSIDE = "3964-027", "DLE comes inside the block"

    def __init__(self, row: str, text: str) -> None:
        self.row, self.text = row, text


@dataclass
class _Counter:
    """Connection attempts, or transmission attempts."""

    name: str
    most: int
    count_row: str
    nak_row: str
    count: int = 0
    #: NAK has followed an attempt that was not the last.
    naks_between: bool = False


@dataclass
class _Run:
    """The attempts of one job."""

    party: int
    anchored: bool
    connections: _Counter
    transmissions: _Counter
    attempts: list[Attempt] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    #: The block that is to be repeated, and the failure that asks for it.
    due: tuple[bytes, Failure] | None = None

    @property
    def mixed(self) -> bool:
        """Some makers count both kinds of attempt together."""
        return (
            len({failure in (Failure.STX_UNANSWERED, Failure.STX_REFUSED) for failure in self.failures}) > 1
        )


def check(traffic: LinkTraffic, clerk: Clerk) -> list[Sequence]:
    """Follow each job from its first STX to its end. Returns the sequences to draw."""
    retries = _Retries(traffic, clerk)
    retries.run()
    return retries.figures


class _Retries:
    def __init__(self, traffic: LinkTraffic, clerk: Clerk) -> None:
        self.traffic, self.chars, self.expected, self.clerk = traffic, traffic.chars, traffic.expected, clerk
        self.at = {attempt.first: attempt for attempt in traffic.attempts}
        self.after_block = {attempt.following for attempt in self.at.values() if attempt.block}
        expected, character_ns = self.expected, self.chars.character_ns
        delays = expected.acknowledgement_delay_ns, character_ns, expected.least_acknowledgement_ns
        self.stx_wait = limits.time_out("wait for DLE after STX", *delays)
        self.block_wait = limits.time_out("wait for DLE after the block", *delays)
        self.quiet_wait = limits.time_out("wait before NAK", expected.character_delay_ns, character_ns)
        self.figures: list[Sequence] = []
        #: Where each party's last job ended, if that was seen.
        self.ended: dict[int, int] = {}

    def run(self) -> None:
        expected, run = self.expected, None
        for attempt in self.at.values():
            if run is None:
                run = _Run(
                    attempt.party,
                    attempt.anchored or self.ended.get(attempt.party) == attempt.first,
                    _Counter("connection attempts", expected.connection_attempts, "3964-018", "3964-019"),
                    _Counter("transmission attempts", expected.transmission_attempts, "3964-022", "3964-023"),
                )
            if not self._step(run, attempt):
                self._close(run)
                run = None

    def _step(self, run: _Run, attempt: Attempt) -> bool:
        """True if the job goes on with the next attempt."""
        if not attempt.clear or attempt.stx is None or attempt.rival is not None:
            return False
        run.attempts.append(attempt)
        run.connections.count += 1
        if attempt.block:
            self._too_many(run, run.connections)
            run.connections.count, run.connections.naks_between = 0, False
            self._same_block(run, attempt)
            run.transmissions.count += 1
        failure = self._failure(attempt)
        if failure is None:
            return False
        run.failures.append(failure)
        if attempt.block and attempt.block.sound:
            run.due = attempt.block.data, failure
        elif attempt.block:
            run.due = run.due or (attempt.block.data[:-1] if attempt.cut_in else b"", failure)
        return self._follow_up(run, attempt, failure, run.transmissions if attempt.block else run.connections)

    def _failure(self, attempt: Attempt) -> Failure | None:
        """`None` for a success, and for an attempt after which the sender's duty is not plain."""
        chars, block, cut_in = self.chars, attempt.block, attempt.cut_in
        if attempt.accepted or not attempt.orderly or attempt.extra_naks or attempt.surplus is not None:
            return None
        if not chars.is_a(attempt.answer, DLE):
            if block:
                return None
            return Failure.STX_UNANSWERED if attempt.answer is None else Failure.STX_REFUSED
        if block is None:
            return None
        if cut_in is None:
            if not block.reader.complete:
                return None
            return Failure.BLOCK_UNANSWERED if attempt.reply is None else Failure.BLOCK_REFUSED
        # A sender cannot tell what comes during its last characters from an answer.
        inside = chars.pause(cut_in, block.last).low > 4 * chars.character_ns and block.last > cut_in
        at_work = chars.pause(attempt.before_cut, cut_in).high < earliest(self.expected.character_delay_ns)
        if not at_work or (block.reader.ended and not inside):
            return None
        if chars.is_a(cut_in, NAK):
            return Failure.NAK_INSIDE
        return Failure.DLE_INSIDE if chars.is_a(cut_in, DLE) else Failure.OTHER_INSIDE

    def _same_block(self, run: _Run, attempt: Attempt) -> None:
        block = attempt.block
        if run.due is None or block is None or not block.sound:
            return
        (data, failure), counter = run.due, run.transmissions
        cut = failure in (Failure.NAK_INSIDE, Failure.OTHER_INSIDE, Failure.DLE_INSIDE)
        same = block.data.startswith(data) if cut else block.data == data
        if not same and counter.count >= counter.most:
            self._last_nak(run, counter, 0, attempt.first)
            counter.count, run.due = 0, None
        elif data and (not same or failure is not Failure.BLOCK_UNANSWERED):
            rule = f"the block is repeated unchanged when {failure.text}"
            self.clerk.check(failure.row, run.party, rule, same, "another block was sent", block.first)

    def _follow_up(self, run: _Run, attempt: Attempt, failure: Failure, counter: _Counter) -> bool:
        chars, expected, party = self.chars, self.expected, run.party
        following, naks = attempt.following, attempt.naks
        quiet = chars.pause(following - 1, following)
        # After a NAK of its own, or a refusal, a sender may take the block wait.
        long_pause = naks or failure is Failure.BLOCK_REFUSED
        patience_ns = expected.patience_ns + (expected.block_wait_ns if long_pause else 0)
        again = following in self.at and chars.is_from(following, party) and chars.is_a(following, STX)
        again &= quiet.low <= patience_ns
        inside = attempt.cut_in is not None
        if naks and not (inside and again and counter.count < counter.most):
            if not self._is_between(run, counter, attempt, again):
                self._wait(run, attempt, failure, naks[0])
                # That the job is over is sure only when no STX follows, or this NAK is not the usual one.
                sure = (
                    counter.count >= counter.most
                    or quiet.low > patience_ns
                    or (counter.count > 1 and not inside)
                )
                if sure:
                    self._end(run, attempt, failure, counter)
                return False
            counter.naks_between = True
            seen = f"NAK follows attempt {counter.count} of {counter.most}"
            self.clerk.fail(counter.nak_row, party, "only STX follows an earlier attempt", seen, naks[0])
        if again:
            self._wait(run, attempt, failure, following)
            self._repeat(run, attempt, failure, following)
            return True
        if quiet.low > patience_ns:
            self._end(run, attempt, failure, counter)
        return False

    def _is_between(self, run: _Run, counter: _Counter, attempt: Attempt, again: bool) -> bool:
        """Whether a NAK is a habit of the sender's between attempts, and not the end of a job."""
        if not again or counter.count >= counter.most or (counter.count > 1 and not counter.naks_between):
            return False
        following = self.at[attempt.following]
        return run.anchored or counter.naks_between or (bool(following.naks) and following.cut_in is None)

    def _wait(self, run: _Run, attempt: Attempt, failure: Failure, until: int) -> None:
        """The sender's own timer, where one had to expire before it spoke."""
        if failure is Failure.STX_UNANSWERED:
            self._time_out(run, failure, self.stx_wait, attempt.first, until)
        elif failure is Failure.BLOCK_UNANSWERED:
            self._time_out(run, failure, self.block_wait, attempt.last, until)

    def _time_out(self, run: _Run, failure: Failure, wait: TimeOut, start: int, until: int) -> None:
        span = self.chars.since(start, until)
        if self.traffic.view is not View.BOTH and span.low < earliest(wait.nominal_ns):
            # A partner refuses STX by the end of its buffer wait, and a log of one direction may hide that.
            refusal_ns = latest(max(self.expected.buffer_wait_ns, self.expected.character_delay_ns))
            early = span.high < earliest(self.expected.least_acknowledgement_ns)
            # One probe, or a log that names no sender, cannot show that the partner was silent.
            one_wire = self.traffic.view is View.ONE or self.chars.unnamed or bool(self.chars.stream.lanes)
            if early and (one_wire or span.low <= refusal_ns):
                reason = (
                    "STX was repeated early, perhaps on a NAK that the log lacks; if not, set one_sided=false"
                )
                self.clerk.doubt(failure.row, run.party, reason, until)
                return
            if early and self.clerk.judge.judges(PARTY_NAMES[run.party]):
                self.clerk.judge.note(
                    f"The log names its senders and has only the {PARTY_NAMES[run.party]}'s STX and NAK, so "
                    "the partner is taken to be silent. If its rows are left out, set one_sided=true."
                )
        self.clerk.time_out(failure.row, run.party, wait, span, until)
        run.windows.append(Window("due", start, wait.binding.low or 0, wait.advisory.high or 0))

    def _repeat(self, run: _Run, attempt: Attempt, failure: Failure, stx: int) -> None:
        chars, clerk, party = self.chars, self.clerk, run.party
        if failure is Failure.STX_REFUSED:
            clerk.check(failure.row, party, f"STX is repeated when {failure.text}", True, "", stx)
        elif failure is Failure.BLOCK_REFUSED and attempt.reply is not None:
            limit = limits.at_most("time from the refusal to STX", self.expected.block_wait_ns)
            clerk.gap("3964-024", party, limit, chars.pause(attempt.reply, stx), stx)
            run.windows.append(Window("block wait", attempt.reply, 0, limit.high or 0))
        elif failure is Failure.OTHER_INSIDE and attempt.cut_in is not None and attempt.block:
            rule = "NAK goes before the new STX"
            if not attempt.naks and self.at[stx].cut_in is not None:
                # With the partner still talking, that STX may have been data.
                return
            if clerk.check(failure.row, party, rule, bool(attempt.naks), "STX came without NAK", stx):
                # The timer may run from the character, or from the end of the block.
                nak, wait = attempt.naks[0], self.quiet_wait
                clerk.time(failure.row, party, wait.binding, chars.since(attempt.cut_in, nak), nak)
                late = chars.since(max(attempt.cut_in, attempt.block.last), nak)
                if late.low > wait.nominal_ns:
                    clerk.time(failure.row, party, wait.advisory, late, nak, wait.nominal_ns)
                run.windows.append(
                    Window("due", attempt.cut_in, wait.binding.low or 0, wait.advisory.high or 0)
                )

    def _end(self, run: _Run, attempt: Attempt, failure: Failure, counter: _Counter) -> None:
        """The sender has given the job up."""
        clerk, party, place = self.clerk, run.party, attempt.following - 1
        self.ended[party] = attempt.following
        if not attempt.naks and not clerk.lives_on(party, place):
            seen = f"nothing followed in {duration(self.chars.pause(place, place + 1).value)}"
            clerk.silence(counter.nak_row, party, "the job goes on, or NAK ends it", seen, place, False)
            return
        if counter.count >= counter.most:
            if counter.count == counter.most and self._is_counted_whole(run, counter):
                limit = limits.exactly(counter.name, counter.most)
                clerk.count(counter.count_row, party, limit, counter.count, place)
            elif counter.count == counter.most:
                self._may_have_begun_earlier(run, counter)
            self._last_nak(run, counter, len(attempt.naks), place)
        elif run.mixed or (self.traffic.view is View.ONE and not run.anchored):
            return
        elif not run.anchored:
            self._may_have_begun_earlier(run, counter)
            if not attempt.naks:
                self._last_nak(run, counter, 0, place)
        elif counter.count == 1:
            seen = f"no STX followed in {duration(self.chars.pause(place, place + 1).value)}"
            clerk.fail(failure.row, party, f"the attempt is repeated when {failure.text}", seen, place)
        else:
            clerk.count(
                counter.count_row, party, limits.exactly(counter.name, counter.most), counter.count, place
            )

    def _is_counted_whole(self, run: _Run, counter: _Counter) -> bool:
        """Whether no attempt of this count can have gone before the first that was followed."""
        chars, first = self.chars, run.attempts[0].first
        # A NAK of the sender's own ends a job, or says that it has restarted.
        if run.anchored or (first > 0 and chars.is_from(first - 1, run.party) and chars.is_a(first - 1, NAK)):
            return True
        # Connection attempts are counted anew after each block.
        return counter is run.connections and (
            first in self.after_block or any(attempt.block for attempt in run.attempts)
        )

    def _may_have_begun_earlier(self, run: _Run, counter: _Counter) -> None:
        reason = f"the job ended after {counter.count} {counter.name}, but its start may be missing"
        self.clerk.on(counter.count_row, run.party).unfit(reason)

    def _last_nak(self, run: _Run, counter: _Counter, count: int, place: int) -> None:
        seen = f"{count} NAKs follow" if count else "no NAK follows"
        # The NAK that a disturbance asks for may come as well.
        ok = count == 1 or (count == 2 and run.attempts[-1].cut_in is not None)
        self.clerk.check(counter.nak_row, run.party, "one NAK follows the last attempt", ok, seen, place)

    def _too_many(self, run: _Run, counter: _Counter) -> None:
        if counter.count > counter.most:
            limit = limits.exactly(counter.name, counter.most)
            self.clerk.count(counter.count_row, run.party, limit, counter.count, run.attempts[-1].first)

    def _close(self, run: _Run) -> None:
        if not run.failures:
            return
        self._too_many(run, run.connections)
        self._too_many(run, run.transmissions)
        if run.party not in self.chars.bench:
            failure = run.failures[0]
            counter = run.connections if run.attempts[0].block is None else run.transmissions
            rows = [
                failure.row,
                counter.count_row,
                counter.nak_row,
                *["3964-024"] * (failure is Failure.BLOCK_REFUSED),
            ]
            title = f"Retries of the {PARTY_NAMES[run.party]} when {failure.text}"
            self.figures.append(Sequence(title, rows, run.attempts, run.windows))
