"""The passive decoder of 3964(R). It follows both ends, and says when it cannot know their state."""

from enum import Enum, auto

from busbench.protocols.siemens.block import DLE, NAK, STX, BlockReader
from busbench.protocols.siemens.characters import Characters, Span, other
from busbench.protocols.siemens.exchanges import Aside, Attempt, Block, Expected, View, earliest, latest


class Step(Enum):
    """How well the state of the two ends is known."""

    #: The capture may have begun inside a block.
    STARTING = auto()
    KNOWN = auto()
    #: Until a whole exchange, or a long silence.
    LOST = auto()


def extend(chars: Characters, block: Block, index: int) -> bool:
    """Add a character to a block. True once that is complete."""
    if not chars.stamped[index] and block.unstamped is None and index != block.first:
        block.unstamped = index
    block.rows += chars.stamped[index] or index == block.first
    if index != block.first and (gap := chars.gap(block.last, index)).high > block.gap.high:
        block.gap, block.gap_after = gap, block.last
    if chars.damage[index] and block.damaged is None:
        block.damaged = index
    block.last = index
    complete = block.reader.feed(chars.values[index])
    if block.reader.lone_dle is not None and block.lone_dle is None:
        block.lone_dle = index
    return complete


def read_run(chars: Characters, first: int, expected: Expected, last: int | None = None) -> Block:
    """The block that starts here: up to its end, a long pause, a word of the partner's, or `last`."""
    block = Block(chars.parties[first], first, first, BlockReader(expected.bcc))
    index = first
    while not extend(chars, block, index) and index != last and chars.is_from(index + 1, block.party):
        too_late = chars.gap(index, index + 1).low > expected.character_delay_ns
        alone = chars.stands_apart(index + 1) or chars.is_a(index + 2, STX, NAK)
        if too_late and chars.is_a(index + 1, STX, NAK, DLE) and alone:
            break
        index += 1
    return block


class Follower:
    """Reads a capture of both directions into `found`."""

    def __init__(self, chars: Characters, expected: Expected) -> None:
        self.chars, self.expected = chars, expected
        self.view = View.BOTH
        self.found: list[Attempt | Aside] = []
        #: The log leaves out rows of the handshake.
        self.gappy = False
        self.step = Step.STARTING
        self.anchored: set[int] = set()
        #: Parties that may hold a job of which some attempts are used up.
        self._put_off: set[int] = set()
        self._no_block_before = 0

    def run(self) -> None:
        """Read it all."""
        chars, index = self.chars, 0
        while index < len(chars):
            quiet = chars.pause(index - 1, index) if index else chars.lead()
            if quiet.low > self.expected.patience_ns:
                self.step, self.anchored, self._put_off = Step.KNOWN, set(chars.places), set()
            item = self.read(index)
            if chars.has_hole(index, item.following):
                item.clear = False
                self.lose()
            self.found.append(item)
            index = item.following

    def lose(self) -> None:
        """The state of the two ends is no longer known."""
        self.step, self.anchored, self._put_off = Step.LOST, set(), set(self.chars.places)

    def read(self, index: int) -> Attempt | Aside:
        """What starts here."""
        if self.chars.is_a(index, STX):
            return self._attempt(index)
        return self.orphan(index) or self._aside(index)

    def orphan(self, index: int) -> Attempt | None:
        """A block with no STX before it."""
        chars = self.chars
        if index < self._no_block_before or (chars.is_a(index, NAK, DLE) and chars.stands_apart(index)):
            return None
        block = read_run(chars, index, self.expected)
        if not block.reader.complete:
            self._no_block_before = block.last + 1
            return None
        attempt = Attempt(block.party, index, block=block, last=block.last, clear=self.step is Step.KNOWN)
        self._take_reply(attempt)
        # Only a partner that saw STX acknowledges: it is the log that lacks it.
        self.gappy |= attempt.accepted and block.sound and index > 0
        self.lose()
        return attempt

    def _aside(self, index: int) -> Aside:
        chars, party, is_nak = self.chars, self.chars.parties[index], self.chars.is_a(index, NAK)
        last = index
        while chars.is_from(last + 1, party) and chars.is_a(last + 1, NAK) == is_nak:
            apart = chars.gap(last, last + 1).low > earliest(self.expected.character_delay_ns)
            if apart or (chars.is_a(last + 1, STX) and chars.stands_apart(last)):
                break
            last += 1
        aside = Aside(party, index, last, is_nak, clear=self.step is Step.KNOWN)
        soon = chars.pause(last, last + 1).low <= latest(self.expected.character_delay_ns)
        if not is_nak or (soon and aside.clear):
            aside.naks = self._naks(last + 1, other(party))
        if not is_nak:
            aside.clear &= STX not in chars.values[index : last + 1]
            if not (aside.clear and aside.naks):
                self.lose()
        elif self.step is Step.STARTING:
            # As data or as a BCC, 15h would be followed by more data, or by DLE.
            wait = chars.pause(last, last + 1)
            goes_on = chars.is_from(last + 1, party) and wait.low < self.expected.character_delay_ns
            if wait.low > 2 * chars.character_ns and not chars.is_a(last + 1, DLE):
                self.step = self.step if goes_on else Step.KNOWN
        return aside

    def _naks(self, index: int, party: int) -> list[int]:
        """The party's NAKs from here on, as long as they belong together."""
        chars, naks = self.chars, list[int]()
        while chars.is_from(index, party) and chars.is_a(index, NAK):
            if naks and chars.gap(naks[-1], index).low > earliest(self.expected.character_delay_ns):
                break
            naks.append(index)
            index += 1
        return naks

    def _crosses(self, wait: Span) -> bool:
        """Whether an answer may have come as the sender's time ran out. A coarse log gets the benefit."""
        limit = earliest(self.expected.least_acknowledgement_ns)
        return wait.low >= limit or (wait.high >= limit and 3 * wait.doubt < limit)

    def _is_answered(self, index: int) -> bool:
        """Whether the partner speaks next. After a long silence, its STX opens something new."""
        chars = self.chars
        new = chars.is_a(index + 1, STX) and chars.pause(index, index + 1).low > self.expected.patience_ns
        return chars.is_from(index + 1, other(chars.parties[index])) and not new

    def _attempt(self, stx: int) -> Attempt:
        chars, party = self.chars, self.chars.parties[stx]
        attempt = Attempt(party, stx, stx, last=stx, anchored=party in self.anchored)
        if self._is_answered(stx):
            attempt.last = stx + 1
            attempt.orderly = not self._crosses(chars.pause(stx, stx + 1))
            if chars.is_a(stx + 1, STX):
                self._conflict(attempt)
            else:
                attempt.answer = stx + 1
        if chars.is_a(attempt.answer, DLE):
            self._block(attempt)
        elif attempt.rival is None:
            self._skip_extra_naks(attempt)
            if chars.is_from(attempt.last + 1, party) and not chars.is_a(attempt.last + 1, STX, NAK):
                self._block(attempt)
        self._close(attempt)
        return attempt

    def _conflict(self, attempt: Attempt) -> None:
        """Whoever sends DLE has yielded, and the attempt is the other's."""
        chars, first = self.chars, attempt.first
        attempt.rival = first + 1
        if chars.is_a(first + 2, DLE):
            attempt.answer = attempt.last = first + 2
            attempt.orderly &= not self._crosses(chars.pause(first, first + 2))
            if chars.parties[first + 2] == attempt.party:
                attempt.party, attempt.stx, attempt.rival = other(attempt.party), first + 1, first
                attempt.anchored = False

    def _block(self, attempt: Attempt) -> None:
        """Read on from the DLE."""
        chars, party = self.chars, attempt.party
        index = attempt.before_cut = attempt.last
        block = None
        while (index := index + 1) < len(chars):
            if chars.parties[index] != party:
                if attempt.cut_in is None:
                    attempt.cut_in, attempt.last = index, index
                    self._skip_extra_naks(attempt)
                    index = attempt.last
                    continue
                if block is None or block.last < attempt.cut_in:
                    break
                attempt.orderly, attempt.last = False, index
                continue
            if self._starts_anew(attempt, block, index):
                break
            block = block or Block(party, index, index, BlockReader(self.expected.bcc))
            attempt.last = index
            if attempt.cut_in is None:
                attempt.before_cut = index
            if extend(chars, block, index):
                break
        attempt.block = block
        if block and block.reader.complete and attempt.cut_in is None:
            if not chars.is_a(block.first, STX, NAK):
                attempt.orderly = True
            self._take_reply(attempt)

    def _starts_anew(self, attempt: Attempt, block: Block | None, index: int) -> bool:
        """Whether this STX or NAK is no data: the sender has left its block."""
        chars, expected = self.chars, self.expected
        if not chars.is_a(index, STX, NAK):
            return False
        if attempt.cut_in is None:
            waited = chars.gap(attempt.last, index).low > expected.character_delay_ns
            return waited and chars.stands_apart(index)
        if block and block.reader.ended and chars.values[index] == block.reader.due:
            attempt.orderly = False
        if chars.is_a(index, NAK) and chars.is_a(index + 1, STX) and chars.is_from(index + 1, attempt.party):
            index += 1
        if chars.is_from(index + 1, other(attempt.party)):
            # Unless that is the DLE for an STX, this may as well have been data.
            granted = chars.is_a(index, STX) and chars.is_a(index + 1, DLE) and chars.stands_apart(index + 1)
            attempt.orderly &= granted or chars.pause(index, index + 1).low > expected.character_delay_ns
            return True
        return chars.pause(index, index + 1).low > earliest(expected.least_acknowledgement_ns) * 0.9

    def _take_reply(self, attempt: Attempt) -> None:
        chars, end = self.chars, attempt.last
        if self._is_answered(end):
            attempt.reply = attempt.last = end + 1
            attempt.orderly &= not self._crosses(chars.pause(end, end + 1))
            attempt.accepted = chars.is_a(end + 1, DLE)
            self._skip_extra_naks(attempt)
        added = attempt.last + 1
        if attempt.stx is None or not chars.is_from(added, attempt.party) or chars.is_a(added, STX, NAK):
            return
        prompt = chars.pause(end, added).low < earliest(self.expected.character_delay_ns) / 2
        answered_plainly = attempt.reply is None or chars.is_a(attempt.reply, DLE, NAK)
        if prompt and answered_plainly and not read_run(chars, added, self.expected).sound:
            attempt.surplus = attempt.last = added

    def _skip_extra_naks(self, attempt: Attempt) -> None:
        if self.chars.is_a(attempt.last, NAK) and self.chars.parties[attempt.last] != attempt.party:
            naks = self._naks(attempt.last, other(attempt.party))
            attempt.extra_naks, attempt.last = len(naks) - 1, naks[-1]

    def _close(self, attempt: Attempt) -> None:
        """Decide whether the attempt can be judged, and what is known after it."""
        chars, block = self.chars, attempt.block
        if not attempt.accepted:
            attempt.naks = self._naks(attempt.last + 1, attempt.party)
        attempt.clear = self.step is Step.KNOWN or self._speaks_for_itself(attempt)
        granted = chars.is_a(attempt.answer, DLE)
        whole = block is not None and block.reader.complete and attempt.surplus is None
        if attempt.rival is not None and not whole:
            settled = False
        elif attempt.cut_in is not None:
            settled = chars.is_a(attempt.cut_in, NAK) or bool(attempt.naks)
            # What looked like STX may have been data, if the partner spoke again.
            settled &= not chars.is_from(attempt.following + 1, other(attempt.party)) or chars.is_a(
                attempt.following + 1, DLE
            )
        elif granted or block:
            settled = granted and whole and (attempt.accepted or chars.is_a(attempt.reply, NAK))
            settled |= granted and whole and chars.is_from(attempt.last + 1, attempt.party)
        else:
            settled = attempt.answer is None or chars.is_from(attempt.last + 1, attempt.party)
        if not (attempt.clear and attempt.orderly and settled) or attempt.extra_naks:
            self.lose()
            return
        self.step = Step.KNOWN
        self.anchored.discard(attempt.party)
        if attempt.rival is not None:
            self._put_off.add(other(attempt.party))
        if attempt.accepted:
            self._put_off.discard(attempt.party)
            self.anchored = set(chars.places) - self._put_off

    def _speaks_for_itself(self, attempt: Attempt) -> bool:
        """Whether its shape shows that the STX was no data and no BCC."""
        chars, block, stx = self.chars, attempt.block, attempt.first
        granted, starting = chars.is_a(attempt.answer, DLE), self.step is Step.STARTING
        if attempt.rival is not None and not starting:
            return False
        if block is None and granted:
            # A BCC of 02h is acknowledged by DLE too, but no NAK follows then.
            return starting and chars.is_a(attempt.cut_in, NAK)
        if block is None:
            plain = attempt.answer is None or chars.is_a(attempt.answer, NAK)
            return starting and plain and chars.stands_apart(stx)
        if not granted:
            return starting and block.reader.sound and (chars.stands_apart(stx) or attempt.cut_in is not None)
        if attempt.cut_in is not None or not block.reader.complete:
            stalled = block.last < (attempt.cut_in or 0) and chars.is_a(attempt.cut_in, NAK)
            return starting and stalled and not chars.is_a(block.first, STX)
        alone = stx == 0 or chars.stands_apart(stx - 1)
        return block.sound or (
            alone and not chars.is_a(block.first, STX) and block.gap.low <= self.expected.character_delay_ns
        )
