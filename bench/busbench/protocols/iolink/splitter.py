"""Where messages begin and end in a stream. Lengths and checksums decide; pauses and sources help.

A pause of 1 to 3 bits can lie inside a reply or before it, so pauses alone cannot split a stream (A.3).
"""

from itertools import accumulate
from operator import xor

from busbench.protocols.iolink.codec import CHECKSUM_MASK, FOLDED, LONGEST_MESSAGE, SEED, TYPE_0, Layout
from busbench.protocols.iolink.stream import Stream
from busbench.traces import Source

#: In bit times: the least t_A, the longest t2 and the longest t_A, each with room for sampling.
_TURN, _INNER, REPLY_WINDOW = 0.8, 3.3, 10.5
#: After a pause this long a valid master message is taken for one, even where it would do as a late reply.
_APART = 25
#: No pause this long lies inside a message or before its reply, however wrong they are.
_BREAK = 200


class Splitter:
    """Positions are indices into the stream. `layout` is that of the phase, where it is known."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.data = bytes(stream.data)
        self.gaps = stream.gaps()
        self.layout: Layout | None = None
        self._sums = [0, *accumulate(self.data, xor)]
        self._in_rows = not all(stream.stamped)

    def layout_at(self, first: int) -> Layout | None:
        """The layout of the master message that starts here, if its type tells."""
        kind = self.data[first + 1] >> 6 if first + 1 < len(self.data) else None
        if self.layout and kind in (None, self.layout.type):
            return self.layout
        return TYPE_0 if kind == 0 else None

    def master_ok(self, first: int, stop: int) -> bool:
        """Whether these octets have a master's checksum."""
        return first + 2 <= stop <= len(self.data) and self._sum_ok(first, stop, first + 1)

    def reply_ok(self, first: int, stop: int) -> bool:
        """Whether these octets have a device's checksum."""
        return first < stop <= len(self.data) and self._sum_ok(first, stop, stop - 1)

    def _sum_ok(self, first: int, stop: int, place: int) -> bool:
        sent = self.data[place] & CHECKSUM_MASK
        return FOLDED[SEED ^ self._sums[first] ^ self._sums[stop] ^ sent] == sent

    def run_end(self, first: int, longest_gap: float) -> int:
        """The end of the characters that one party can have sent in one go."""
        sources, limit = self.stream.sources, min(len(self.data), first + LONGEST_MESSAGE + 4)
        breaks = (
            i for i in range(first + 1, limit) if self.gaps[i] > longest_gap or sources[i] != sources[first]
        )
        return next(breaks, limit)

    def _may_turn(self, index: int) -> bool:
        """Whether the other party may start here."""
        if index == len(self.data) or self.gaps[index] >= _TURN:
            return True
        if self.stream.sources[index] != self.stream.sources[index - 1]:
            return True
        unknown = self.gaps[index] != self.gaps[index]
        return unknown and (self.stream.stamped[index] or not self._in_rows)

    def is_blind(self, index: int) -> bool:
        """Whether neither pauses nor rows show where messages end here."""
        gap = self.gaps[min(index + 1, len(self.gaps) - 1)]
        return gap != gap and not self._in_rows

    def starts_message(self, first: int) -> bool:
        """Whether a valid master message starts here."""
        if first + 2 > len(self.data) or self.stream.sources[first] == Source.DEVICE:
            return False
        limit = self.run_end(first, REPLY_WINDOW)
        if layout := self.layout_at(first):
            stop = first + layout.master_length(self.data[first] >= 0x80)
        else:
            stop = next((i for i in range(first + 2, limit) if self.gaps[i] >= _TURN), limit)
        return stop <= limit and self.master_ok(first, stop)

    def is_whole(self, first: int, layout: Layout) -> bool:
        """Whether a sound M-sequence of just this layout starts here."""
        read = self.data[first] >= 0x80
        turn = first + layout.master_length(read)
        stop = turn + layout.device_length(read)
        return (
            self.layout_at(first) == layout
            and self.master_ok(first, turn)
            and self.reply_ok(turn, stop)
            and self._may_turn(turn)
            and self.master_end(first) == turn
            and self.reply_end(turn, stop - turn, self.data[first:turn]) == stop
        )

    def master_end(self, first: int) -> int:
        """The end of the master message that starts here, be it sound or not."""
        layout, read = self.layout_at(first), self.data[first] >= 0x80
        due = first + layout.master_length(read) if layout else None
        limit = self.run_end(first, _APART)
        whole = layout is not None and due is not None and due <= limit and self.master_ok(first, due)
        if (
            layout
            and due
            and whole
            and (self._may_turn(due) or self.reply_ok(due, due + layout.device_length(read)))
        ):
            return due
        turns = [index for index in range(first + 1, limit) if self._may_turn(index)] + [limit]
        valid = [stop for stop in turns if self.master_ok(first, stop)]
        if due is None:
            return (valid or [stop for stop in turns if stop > first + 1] or turns)[0]
        shorter = [stop for stop in turns if stop < due and (stop in valid or self.starts_message(stop))]
        if due in turns:
            # The expected length is confirmed, unless a real pause splits off something valid.
            return next((stop for stop in shorter if self.gaps[stop] >= _TURN), due)
        if shorter and not whole:
            return shorter[0]
        return valid[0] if valid else min(due, limit)

    def reply_end(self, first: int, length: int | None, message: bytes) -> int:
        """The end of the reply to `message` that starts here; `first` if there is none."""
        if first == len(self.data) or self.stream.sources[first] == Source.MASTER:
            return first
        if self.stream.sources[first] == Source.DEVICE:
            return first if self.gaps[first] == float("inf") else self.run_end(first, _BREAK)
        gap, limit = self.gaps[first], self.run_end(first, _APART)
        due = first + (length or 0)
        fits = due <= limit and self.reply_ok(first, due)
        if not gap <= REPLY_WINDOW:
            repeated = self.data.startswith(message, first)
            # A two-octet message is valid in both directions: only the time, or its being a repeat, tells.
            doubtful = self.starts_message(first) and (gap > _APART or repeated or not fits)
            if doubtful or gap > (_BREAK if fits else _APART):
                return first
        if fits and (due == limit or not self.gaps[due] <= _INNER or self.starts_message(due)):
            return due
        stops = [index for index in range(first + 1, limit) if self._ends_reply(index)] + [limit]
        valid = [stop for stop in stops if self.reply_ok(first, stop)]
        if length and due in stops:
            return due
        return valid[0] if valid else stops[0]

    def _ends_reply(self, index: int) -> bool:
        return self.gaps[index] > REPLY_WINDOW or (self._may_turn(index) and self.starts_message(index))
