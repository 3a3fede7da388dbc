"""What a receiver owes: DLE or NAK, at the right time."""

from collections import defaultdict

from busbench.model.limits import Basis
from busbench.protocols.siemens.block import CONTROL_NAMES, DLE, NAK, STX, character_name
from busbench.protocols.siemens.characters import PARTY_NAMES, Span, other
from busbench.protocols.siemens.decoder import LinkTraffic
from busbench.protocols.siemens.exchanges import Aside, Attempt, Block, View, earliest, latest, overdue
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.checks.clerk import Clerk, duration

_ROWS = ("003", "011", "028", "029", "031", "032", "033", "035")
_TIMES_OUT = "NAK follows when the character delay expires"
_WAITS = "NAK comes only when the block has ended"


def check(traffic: LinkTraffic, clerk: Clerk) -> None:
    """Judge each attempt's receiver, and what an idle station makes of other characters."""
    if traffic.view is not View.BOTH:
        for party in PARTY_NAMES:
            for row in _ROWS:
                clerk.on(f"3964-{row}", party).not_tested("needs a capture of both directions")
        return
    receiver = _Receiver(traffic, clerk)
    idle = True
    for item in traffic.found:
        if isinstance(item, Aside):
            if item.clear and idle and not traffic.gappy:
                receiver.idle_nak(item) if item.is_nak else receiver.stray(item)
            continue
        idle = item.accepted or (item.block is None and bool(item.naks) and item.answer is not None)
        if item.clear and item.stx is not None:
            receiver.attempt(item)
    receiver.control_bccs()


class _Receiver:
    def __init__(self, traffic: LinkTraffic, clerk: Clerk) -> None:
        self.traffic, self.chars, self.expected, self.clerk = traffic, traffic.chars, traffic.expected, clerk
        delay_ns, acknowledgement_ns = (
            self.expected.character_delay_ns,
            self.expected.acknowledgement_delay_ns,
        )
        self.in_time_ns = earliest(delay_ns)
        #: The answers to good blocks whose BCC is a control character, by receiver and BCC.
        self.replies: dict[tuple[int, int], list[int]] = defaultdict(list)
        # After the acknowledgement delay, the partner no longer waits for the NAK.
        most_ns = max(acknowledgement_ns, overdue(delay_ns))
        self.nak_time = limits.time_out("time to NAK", delay_ns, self.chars.character_ns, most_ns=most_ns)

    def attempt(self, attempt: Attempt) -> None:
        chars, block = self.chars, attempt.block
        if attempt.extra_naks:
            self._note_naks(other(attempt.party), attempt.extra_naks + 1)
        if attempt.rival is None and (block is None or attempt.answer is not None):
            self._stx(attempt)
        if not chars.is_a(attempt.answer, DLE):
            return
        if block and block.reader.complete and attempt.cut_in is None:
            if attempt.surplus is None and (attempt.orderly or not chars.is_a(block.first, STX, NAK)):
                self._block(attempt, block)
        elif attempt.orderly:
            self._unfinished(attempt)

    def _note_naks(self, party: int, count: int) -> None:
        if self.clerk.judge.judges(PARTY_NAMES[party]):
            self.clerk.judge.note(
                f"Warning: the {PARTY_NAMES[party]} sends NAK {count} times where one is due. "
                "A partner takes each further one for the refusal of its next STX."
            )

    def _unanswered(self, row: str, party: int, what: str, place: int) -> None:
        """No answer came before the sender spoke again."""
        chars, expected = self.chars, self.expected
        wait = chars.pause(place, place + 1)
        if wait.low < earliest(expected.acknowledgement_delay_ns) or not chars.spoke_before(party, place):
            return
        # A station that misses several attempts in a row may have been unplugged meanwhile.
        following = chars.next_from(party, place)
        alive = following is not None and following <= place + 3 and self.clerk.lives_on(party, place)
        seen = f"{what} had no answer in {duration(wait.value)}"
        self.clerk.silence(row, party, f"{what} is answered", seen, place, alive)

    def _stx(self, attempt: Attempt) -> None:
        chars, party, stx, answer = self.chars, other(attempt.party), attempt.first, attempt.answer
        if answer is None:
            self._unanswered("3964-003", party, "STX", stx)
        elif chars.is_a(answer, DLE):
            limit = limits.at_most("time from STX to DLE", self.expected.acknowledgement_delay_ns)
            self.clerk.gap("3964-003", party, limit, chars.pause(stx, answer), answer)
        elif not chars.is_a(answer, NAK):
            if not chars.damage[answer]:
                seen = f"STX was answered with {character_name(chars.values[answer])}"
                self.clerk.fail("3964-003", party, "STX is answered with DLE", seen, answer)
        else:
            self.clerk.on("3964-003", party).unfit("STX was answered with NAK, as when no buffer is free")

    def _came_in_time(self, attempt: Attempt, until: int) -> bool:
        """Whether no gap before this character can have made the receiver time out."""
        block = attempt.block
        if block is None or attempt.answer is None or block.first > until:
            return True
        gap = block.gap if block.gap_after < until else Span(0, 0)
        return (
            max(gap.high, self.chars.pause(attempt.answer, block.first).high) + self.chars.character_ns
            < self.in_time_ns
        )

    def _block(self, attempt: Attempt, block: Block) -> None:
        chars, clerk, party, reply = self.chars, self.clerk, other(attempt.party), attempt.reply
        assert attempt.answer is not None
        lead = chars.pause(attempt.answer, block.first)
        if max(lead.low, block.gap.low) > self.in_time_ns:
            if lead.low > block.gap.low:
                self._no_nak("3964-031", party, lead, attempt.answer, reply is not None)
            else:
                self._no_nak("3964-032", party, block.gap, block.gap_after, reply is not None)
            return
        if block.damaged is not None:
            row, what, due = "3964-034", "a block with a damaged character", NAK
        elif block.lone_dle is not None:
            row, what, due = "3964-035", "a block with a lone DLE", NAK
        elif block.reader.bcc_wrong:
            row, what, due = "3964-033", "a block with a wrong BCC", NAK
        elif 0 < block.reader.length <= self.expected.max_length:
            row, what, due = "3964-011", "a good block", DLE
        else:
            return
        rule = f"{what} is answered with {CONTROL_NAMES[due]}"
        in_time = self._came_in_time(attempt, block.last)
        if reply is None:
            self._unanswered(row, party, what, block.last)
        elif chars.is_a(reply, due):
            limit = limits.at_most(
                f"time from the block to {CONTROL_NAMES[due]}", self.expected.acknowledgement_delay_ns
            )
            wait = chars.pause(block.last, reply)
            if due == NAK and 3 * wait.doubt > self.expected.acknowledgement_delay_ns and row != "3964-033":
                # These two rows ask for the NAK, and give it no time.
                clerk.check(row, party, rule, True, "", reply)
            clerk.gap(row, party, limit, wait, reply)
        elif chars.damage[reply]:
            return
        elif due == DLE and not in_time and chars.is_a(reply, NAK):
            clerk.doubt(row, party, f"{what} was refused, but may have had too long a gap", reply)
        else:
            clerk.fail(
                row, party, rule, f"{what} was answered with {character_name(chars.values[reply])}", reply
            )
        if due == DLE and reply is not None and (in_time or attempt.accepted):
            self._transparency(attempt, block, party, reply)

    def _transparency(self, attempt: Attempt, block: Block, party: int, reply: int) -> None:
        if block.reader.bcc in CONTROL_NAMES:
            self.replies[party, block.reader.bcc].append(reply)
        if attempt.accepted and DLE in block.reader.data and not self.traffic.live:
            self.clerk.check("3964-010", party, "a block with a doubled DLE is accepted", True, "", reply)
            self.clerk.on("3964-010", party).skipped("the line does not show what was stored")

    def control_bccs(self) -> None:
        """A receiver that takes such a BCC once has refused the others for another cause."""
        rule = "a BCC that equals a control character is accepted"
        for (party, bcc), replies in self.replies.items():
            accepted = [reply for reply in replies if self.chars.is_a(reply, DLE)]
            seen = f"a block with the BCC {bcc:02X}h was refused"
            for reply in accepted or replies:
                self.clerk.check("3964-009", party, rule, bool(accepted), seen, reply)

    def _unfinished(self, attempt: Attempt) -> None:
        """The receiver spoke before the block's end, or nobody spoke."""
        chars, clerk, party = self.chars, self.clerk, other(attempt.party)
        block, before, cut_in = attempt.block, attempt.before_cut, attempt.cut_in
        row = "3964-031" if before == attempt.answer else "3964-032"
        if not self._came_in_time(attempt, before):
            return
        if cut_in is None:
            self._no_nak(row, party, chars.pause(before, before + 1), before)
            return
        if not chars.is_a(cut_in, NAK):
            if chars.is_a(cut_in, DLE) and block and block.last > cut_in and attempt.rival is None:
                rule = "DLE comes only when the block has ended"
                clerk.fail("3964-011", party, rule, "DLE came inside the block", cut_in)
            return
        waited = chars.since(before, cut_in)
        flaws = {"3964-034": block.damaged, "3964-035": block.lone_dle} if block else {}
        flawed = next((name for name, place in flaws.items() if place is not None and place <= before), None)
        if flawed and waited.high < self.in_time_ns:
            clerk.fail(flawed, party, _WAITS, "NAK came inside the block", cut_in)
        elif not flawed or waited.low >= self.in_time_ns:
            clerk.time_out(row, party, self.nak_time, waited, cut_in)

    def _no_nak(self, row: str, party: int, quiet: Span, place: int, alive: bool | None = None) -> None:
        delay_ns, seen = self.expected.character_delay_ns, f"no NAK came in {duration(quiet.value)}"
        if quiet.low > overdue(delay_ns):
            self.clerk.silence(row, party, _TIMES_OUT, seen, place, alive)
        elif quiet.low > latest(delay_ns) and (alive or self.clerk.lives_on(party, place)):
            self.clerk.fail(row, party, _TIMES_OUT, seen, place, Basis.ADVISORY)

    def stray(self, aside: Aside) -> None:
        chars, party = self.chars, other(aside.party)
        if len(aside.naks) > 1:
            self._note_naks(party, len(aside.naks))
        if aside.naks:
            # Whether a further stray character restarts the timer is not stated.
            since_first = chars.since(aside.first, aside.naks[0])
            if aside.first == aside.last:
                self.clerk.time_out("3964-028", party, self.nak_time, since_first, aside.naks[0])
            elif since_first.high < self.in_time_ns:
                self.clerk.time("3964-028", party, self.nak_time.binding, since_first, aside.naks[0])
        elif chars.is_from(aside.following, party) and chars.is_a(aside.following, DLE):
            seen = f"{character_name(chars.values[aside.last])} was answered with DLE"
            self.clerk.fail(
                "3964-028", party, "a stray character is answered with NAK", seen, aside.following
            )
        elif not chars.is_from(aside.following, party) and chars.spoke_before(party, aside.first):
            self._no_nak("3964-028", party, chars.pause(aside.last, aside.following), aside.last)

    def idle_nak(self, aside: Aside) -> None:
        party, rule = other(aside.party), "NAK to an idle station has no answer"
        quiet = self.chars.pause(aside.last, aside.following)
        if aside.naks:
            self.clerk.fail("3964-029", party, rule, "NAK was answered with NAK", aside.naks[0])
        elif (
            quiet.low > latest(self.expected.character_delay_ns)
            and self.chars.spoke_before(party, aside.first)
            and self.clerk.lives_on(party, aside.last)
        ):
            self.clerk.check("3964-029", party, rule, True, "", aside.last)
