"""Logs that show less than the line had: one direction only, or both without saying which."""

from busbench.protocols.siemens import block as codec
from busbench.protocols.siemens.block import DLE, NAK, STX
from busbench.protocols.siemens.characters import Characters
from busbench.protocols.siemens.exchanges import Aside, Attempt, Block, Expected, View
from busbench.protocols.siemens.follower import Follower, Step, read_run
from busbench.traces import Source

#: The longest block, with every byte doubled.
_LONGEST = 2 * codec.MAX_LENGTH + 3
_MOST_TRIES = 4


class OneSided(Follower):
    """One party's characters: its own STX, blocks and NAKs, and its answers to a partner that is not seen."""

    def __init__(self, chars: Characters, expected: Expected) -> None:
        super().__init__(chars, expected)
        self.view = View.ONE if chars.values.strip(bytes([STX, NAK])) else View.UNANSWERED
        self._blocks_only = False
        self._no_run_before = 0

    def read(self, index: int) -> Attempt | Aside:
        chars, party = self.chars, self.chars.parties[index]
        in_a_row = chars.in_rows and not chars.stands_apart(index)
        if chars.is_a(index, STX) and not (self._blocks_only and in_a_row):
            return self._opening(index)
        if chars.is_a(index, NAK, DLE) and not (in_a_row and self._good_block(index)):
            self.anchored.clear()
            return Aside(party, index, index, chars.is_a(index, NAK))
        block = self._up_to_the_next(read_run(chars, index, self.expected))
        # Without STX, only the row shows where a block begins; the first may be the end of a longer one.
        whole_row = chars.in_rows and block.rows == 1 and bool(chars.stamped[index]) and index > 0
        self._blocks_only |= block.sound and whole_row
        self.gappy |= self._blocks_only
        self.lose()
        return Attempt(party, index, block=block, last=block.last, clear=whole_row and self._blocks_only)

    def _good_block(self, index: int) -> bool:
        if index < self._no_run_before:
            return False
        block = read_run(self.chars, index, self.expected)
        if block.last - index > _LONGEST:
            self._no_run_before = block.last - _LONGEST
        return block.sound

    def _opening(self, stx: int) -> Attempt:
        chars, party = self.chars, self.chars.parties[stx]
        attempt = Attempt(party, stx, stx, last=stx, anchored=party in self.anchored)
        attempt.clear = self.step is Step.KNOWN or chars.stands_apart(stx)
        if self._is_data(stx + 1):
            attempt.block = self._up_to_the_next(read_run(chars, stx + 1, self.expected))
            attempt.last = attempt.block.last
            # In the middle of a block, 02h is data.
            attempt.clear &= self.step is Step.KNOWN or attempt.block.sound or self._rested(stx)
            if attempt.block.reader.complete and (attempt.clear or attempt.block.sound):
                self.step = Step.KNOWN
            else:
                self.step = Step.LOST
            self.anchored.clear()
        else:
            attempt.naks = self._naks(stx + 1, party)
            attempt.clear &= self.step is not Step.LOST
        return attempt

    def _rested(self, stx: int) -> bool:
        """Whether a pause lies on both sides of the STX, or it has a row of its own."""
        chars = self.chars
        if chars.in_rows or not chars.character_ns:
            return chars.in_rows and bool(chars.stamped[stx])
        before = chars.pause(stx - 1, stx) if stx else chars.lead()
        return before.low > chars.character_ns or (stx == 0 and not chars.stream.lanes)

    def _is_data(self, index: int) -> bool:
        """Whether a block follows an STX, and not its repeat, a NAK or the DLE of a party that yields."""
        chars = self.chars
        if index >= len(chars):
            return False
        if not chars.is_a(index, STX, NAK, DLE):
            return True
        if chars.is_a(index, STX) and chars.is_a(index + 1, STX) and chars.stands_apart(index):
            # Two more 02h leave the BCC as it is.
            return False
        if self._good_block(index):
            return True
        while chars.is_a(index, NAK) and chars.is_a(index + 1, NAK, STX) and not chars.stands_apart(index):
            index += 1
        return not chars.stands_apart(index)

    def _up_to_the_next(self, block: Block) -> Block:
        """A block that was broken off, or whose rest is missing, runs into the next: part the two."""
        chars = self.chars
        if block.reader.sound or not block.reader.complete or not self.expected.bcc:
            return block
        starts, rest = [], 0
        for start in range(block.last, max(block.first, block.last - _LONGEST), -1):
            # With its BCC, a good block sums to 0.
            rest ^= chars.values[start]
            after_stx = chars.is_a(start - 1, STX) and start - 1 > block.first
            if not rest and (after_stx or (chars.in_rows and chars.stands_apart(start - 1))):
                starts.append((start, start - 1 - after_stx))
        for start, last in reversed(starts[-_MOST_TRIES:]):
            if self._good_block(start):
                return read_run(chars, block.first, self.expected, last)
        return block


def name_directions(chars: Characters, bcc: bool) -> bool:
    """In a log of both directions that names neither, take each block's sender for the master.

    False, with nothing changed, if the log looks like one direction.
    """
    values, parties, index, merged = chars.values, bytearray([Source.MASTER]) * len(chars), 0, 0
    while (index := values.find(bytes([STX]), index) + 1) > 0:
        if not chars.is_a(index, DLE, NAK):
            continue
        parties[index] = Source.DEVICE
        if values[index] != DLE:
            continue
        reader = codec.read(values[index + 1 : index + 1 + _LONGEST], bcc)
        merged += reader.sound and not codec.read(values[index : index + _LONGEST], bcc).sound
        index += 1 + reader.characters
        if reader.complete and chars.is_a(index, DLE, NAK):
            parties[index] = Source.DEVICE
    if merged:
        chars.name_parties(bytes(parties))
    return bool(merged)
