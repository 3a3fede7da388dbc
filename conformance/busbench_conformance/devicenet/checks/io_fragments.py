"""I/O frames as messages, and the rules on their fragments: DNET-FRG-002 to 004 and 018 to 020."""

from typing import NamedTuple

import numpy as np

from busbench.model.limits import Basis
from busbench.protocols.devicenet.codec import ACK, FIRST, LAST, ONLY
from busbench_conformance.devicenet.checks.activity import Rows
from busbench_conformance.devicenet.checks.book import Book
from busbench_conformance.devicenet.checks.fragments import FIRST_COUNT, NEXT_COUNT, SERIES

_FRAGMENT_OCTET = "I/O has a fragment octet exactly when the connection's size is over 8"
_SIZE = "an I/O message is no longer than the connection's size"


class Messages(NamedTuple):
    """The rows at which messages begin, and those at which sound ones end."""

    starts: Rows
    ends: Rows


def read_messages(
    book: Book, rows: Rows, mac: int, as_client: bool, size: int | None, basis: Basis
) -> Messages | None:
    """Judge one direction of a connection. `None` where its size is unknown and its frames leave it open."""
    lengths, heads = book.frames.lengths[rows], book.frames.data[rows, 0]
    filled = lengths > 0

    def rule(number: int, name: str, ok: np.ndarray, at: Rows, basis: Basis = Basis.STANDARD) -> None:
        book.sequence(book.case(f"DNET-FRG-{number:03}", mac, as_client), name, ok, at, basis)

    if size is not None and size <= 8:
        headed = ((lengths == size + 1) & (heads == ONLY)) | (
            (lengths == 8)
            & (heads == 0)
            & (size == 8)
            & np.append(heads[1:] == LAST << 6 | 1, False)
            & np.append(lengths[1:] == 2, False)
        )
        rule(18, _FRAGMENT_OCTET, ~headed[filled], rows[filled], basis)
        rule(20, _SIZE, (lengths <= size)[filled & ~headed], rows[filled & ~headed], basis)
        return Messages(rows, rows if (lengths <= size).all() else rows[lengths <= size])
    kinds, counts = heads >> 6, heads & 63
    opens = filled & (kinds == FIRST)
    closes = ~filled | (kinds == LAST) | (heads == ONLY)
    follows = filled & ~opens & (kinds != ACK)
    after_close = np.append(True, closes[:-1])
    counted = np.append(True, counts[1:] == (counts[:-1] + 1) & 63)
    sound_first = (counts == 0) | (counts == ONLY)
    # The frames before the first whole series may belong to one that began before the capture.
    fitting = np.where(follows, ~after_close & counted, ~filled | (opens & sound_first & after_close))
    fitting[:1] |= follows[:1]
    if size is None:
        continued = np.count_nonzero(follows[1:] & fitting[1:] & (lengths[:-1] == 8))
        if continued < 0.2 * len(rows):
            return Messages(rows, rows)
        if np.mean(fitting) < 0.8:
            return None
    elif (
        np.count_nonzero(filled) > 1
        and not (fitting & filled & closes).any()
        and (kinds[filled] == kinds[filled][0]).all()
    ):
        # No series ever gets anywhere: these are bare data.
        bare = filled & (len(rows) > size // 7 + 1 or not fitting.all())
        rule(18, _FRAGMENT_OCTET, ~bare[bare], rows[bare], basis)
        return Messages(rows, rows[:0]) if bare.any() else Messages(rows[opens], rows[:0])
    is_ack = filled & (kinds == ACK)
    rule(19, "I/O fragments are not acknowledged", ~is_ack[filled], rows[filled])
    if is_ack.any():
        return read_messages(book, rows[~is_ack], mac, as_client, size, basis) if len(rows[~is_ack]) else None
    rule(2, SERIES, (follows != after_close)[1:], rows[1:])
    rule(3, FIRST_COUNT, sound_first[opens], rows[opens])
    inside = follows & ~after_close & np.append(False, (follows | sound_first)[:-1])
    rule(4, NEXT_COUNT, counted[inside], rows[inside])

    starts, ends = np.flatnonzero(~follows).astype(np.int32), np.flatnonzero(closes).astype(np.int32)
    ends = ends[ends >= starts[0]] if len(starts) else ends[:0]
    begun = starts[np.searchsorted(starts, ends, side="right") - 1]
    faults = np.cumsum(follows & ~fitting, dtype=np.int32)
    sound = (faults[ends] == faults[begun]) & (sound_first | ~filled)[begun]
    if size is not None:
        octets = np.cumsum(lengths - filled, dtype=np.int32)
        within = octets[ends] - octets[begun] + (lengths - filled)[begun] <= size
        with_data = sound & filled[ends]
        rule(18, _FRAGMENT_OCTET, sound[with_data], rows[ends[with_data]], basis)
        rule(20, _SIZE, within[with_data], rows[ends[with_data]], basis)
        sound &= within
    return Messages(rows[starts], rows[ends[sound]])
