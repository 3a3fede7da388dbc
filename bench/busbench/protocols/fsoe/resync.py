"""Finding the sequence numbers in the middle of a connection. They are never sent."""

from collections.abc import Sequence
from itertools import pairwise

from busbench.protocols.fsoe.messages import Message
from busbench.protocols.fsoe.pdu import DATA_COMMANDS, data_length, following, is_coherent, solve_sequence
from busbench.traces import Source

_PROOF = 4
_LOOK_AHEAD = 12


def lock(messages: Sequence[Message], index: int) -> tuple[int, int] | None:
    """The sequence numbers of this data PDU and the next, if both count on in the two after them.

    Any CRC_0 fits some number, so only that is proof: by chance it comes once in 2^32.
    """
    window = messages[index - 1 : index + _PROOF] if index else []
    if len(window) <= _PROOF or not all(data_length(len(message.raw)) for message in window):
        return None
    if any(a.side is b.side or b.raw[0] not in DATA_COMMANDS for a, b in pairwise(window)):
        return None
    pdus = [message.pdu for message in window]
    a, b, c, d = (solve_sequence(pdus[i + 1], pdus[i].crcs[0]) for i in range(_PROOF))
    counts_on = a and b and (c, d) == (following(a), following(b))
    return (a, b) if counts_on and is_coherent(pdus[1]) else None


def are_missing(messages: Sequence[Message], index: int, due: dict[Source, int]) -> bool | None:
    """Whether PDUs are missing before one that does not fit; `None` if what follows cannot tell.

    `due` has each side's next sequence number. A loss breaks the turns, or leaves both numbers ahead.
    """
    due = dict(due)
    for later in range(index + 1, min(index + _LOOK_AHEAD, len(messages))):
        before = messages[later - 1]
        due[before.side] = following(due[before.side])
        if found := lock(messages, later):
            in_turn = all(a.side is not b.side for a, b in pairwise(messages[index - 1 : later + 1]))
            return not in_turn or all(
                number != due[messages[later + i].side] for i, number in enumerate(found)
            )
    return None
