"""Finding the places in the process data that hold safety PDUs. Nothing in a frame marks them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from busbench.protocols.fsoe.images import Image
from busbench.protocols.fsoe.pdu import (
    COMMAND_NAMES,
    DATA_COMMANDS,
    MAX_DATA,
    Command,
    Pdu,
    is_coherent,
    pdu_length,
    reset,
    word_at,
)

_IS_COMMAND = np.isin(np.arange(256), list(COMMAND_NAMES))
_SAMPLE = 24
_FEWEST = 3


@dataclass(eq=False)
class Stream:
    """The new PDUs at one place."""

    image: Image
    offset: int
    length: int
    #: Its CRCs show that it holds PDUs. Otherwise only a partner can.
    proven: bool = True

    @cached_property
    def rows(self) -> list[int]:
        """The rows of the image in which it changes."""
        octets = self.image.octets[:, self.offset : self.offset + self.length]
        return [0, *(np.flatnonzero((octets[1:] != octets[:-1]).any(axis=1)) + 1).tolist()]

    @cached_property
    def pdus(self) -> list[bytes]:
        """Its content in each of those."""
        return [self.image.runs[row].data[self.offset : self.offset + self.length] for row in self.rows]

    @cached_property
    def first_seen(self) -> dict[bytes, int]:
        """When each PDU came, apart from the Resets and zeros that any stream may hold."""
        timed = zip(reversed(self.pdus), self.image.seen_ns[self.rows[::-1]].tolist(), strict=True)
        return {pdu: time_ns for pdu, time_ns in timed if pdu[0] not in (0, Command.RESET)}

    @cached_property
    def conn_id(self) -> int:
        """The connection ID that most of its PDUs carry; 0 if none has one."""
        return usual_id(self.pdus)

    @property
    def address(self) -> int:
        """The logical address."""
        return self.image.address + self.offset


def usual_id(pdus: Iterable[bytes]) -> int:
    """The commonest connection ID other than 0; 0 if there is none."""
    counts = Counter(pdu[-2:] for pdu in pdus if len(pdu) > 2 and any(pdu[-2:]))
    return word_at(counts.most_common(1)[0][0], 0) if counts else 0


def find_streams(images: Iterable[Image]) -> list[Stream]:
    """Every place that may hold PDUs, each once."""
    return without_copies([stream for image in images for stream in _candidates(image)])


def without_copies(streams: list[Stream]) -> list[Stream]:
    """Keep only where each PDU shows first.

    Outputs come back in the returned frame, old inputs go out again, and a PLC copies PDUs between terminals.
    """
    kept: list[Stream] = []
    for stream in streams:
        original = next((other for other in kept if _are_copies(other, stream)), None)
        if original is None:
            kept.append(stream)
        elif _leads(stream, original):
            kept[kept.index(original)] = stream
    return kept


def _are_copies(a: Stream, b: Stream) -> bool:
    if a.length != b.length or (a.image is b.image and a.offset == b.offset):
        return False
    if not a.first_seen or not b.first_seen:
        return a.address == b.address and not a.first_seen and not b.first_seen
    shared = len(a.first_seen.keys() & b.first_seen.keys())
    return 2 * shared > min(len(a.first_seen), len(b.first_seen))


def _leads(a: Stream, b: Stream) -> bool:
    leads = [
        np.sign(b.first_seen[pdu] - time_ns) for pdu, time_ns in a.first_seen.items() if pdu in b.first_seen
    ]
    return bool(sum(leads) > 0) if leads else a.image.returned


def _candidates(image: Image) -> Iterator[Stream]:
    octets = image.octets
    commands = _IS_COMMAND[octets].sum(axis=0)
    for offset in np.flatnonzero(
        (commands > 0) & (2 * commands >= np.count_nonzero(octets, axis=0))
    ).tolist():
        head = octets[:, offset : offset + 5]
        rows = np.flatnonzero(np.append(True, (head[1:] != head[:-1]).any(axis=1)))
        resets = rows[head[rows, 0] == Command.RESET][:_SAMPLE].tolist()
        lengths = Counter(filter(None, (_reset_length(image.runs[row].data[offset:]) for row in resets)))
        if lengths:
            yield Stream(image, offset, lengths.most_common(1)[0][0])
            continue
        data = rows[np.isin(head[rows, 0], list(DATA_COMMANDS))][:_SAMPLE].tolist()
        tails = [image.runs[row].data[offset:] for row in data]
        for length in _data_lengths(tails) if len(tails) >= _FEWEST else ():
            yield Stream(image, offset, length, proven=length > pdu_length(2))


def _reset_length(tail: bytes) -> int:
    """The length of the Reset PDU with which these octets start; 0 if they start with none."""
    found = 0
    for n in (1, *range(2, MAX_DATA + 1, 2)) if len(tail) >= pdu_length(1) else ():
        right = reset(tail[1], n).encode()
        if tail.startswith(right):
            found = len(right)
        elif n > 1:
            break
    return found


def _data_lengths(tails: list[bytes]) -> list[int]:
    """The lengths that most of these data PDUs may have: a PDU's CRCs fit one chain, and the ID stays."""

    def most(votes: Iterable[bool]) -> bool:
        return 4 * sum(votes) >= 3 * len(tails)

    length = pdu_length(2)
    while length + 4 <= len(tails[0]) and most(is_coherent(Pdu.parse(tail[: length + 4])) for tail in tails):
        length += 4
    lengths = [length] if length > pdu_length(2) else [pdu_length(1), length]
    ids = {n: usual_id(tail[:n] for tail in tails) for n in lengths if n <= len(tails[0])}
    return [n for n, usual in ids.items() if usual and most(word_at(tail, n - 2) == usual for tail in tails)]
