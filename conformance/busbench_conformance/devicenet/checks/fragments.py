"""Explicit fragments and their acknowledges: DNET-FRG-001 to 010."""

from busbench.protocols.devicenet.codec import ONLY
from busbench.protocols.devicenet.links import Step
from busbench.protocols.devicenet.seen import Seen
from busbench.units import SECOND
from busbench_conformance.devicenet.checks.book import Book

SERIES = "a series is a first fragment, any middle ones, and a last"
FIRST_COUNT = "the count of a first fragment is 0 or 0x3F"
NEXT_COUNT = "the count rises by one"
_ACKNOWLEDGED = "each fragment in sequence is acknowledged, in 3 octets with its count"
_GIVEN_UP = "a fragment is sent at most twice, and then the transfer is given up"


def check(seen: Seen, book: Book) -> None:
    """Judge a frame of an explicit connection."""
    # A response of the group 2 only port merely shares the connection's identifier.
    if seen.link is None or (seen.asked and seen.asked.link is None):
        return
    both_heard = seen.link.requests.heard and seen.link.responses.heard
    step, own, other, data = seen.step, seen.own_fragment, seen.other_fragment, seen.frame.data
    owed = other is not None and other.in_sequence and other.status is None and not other.superseded
    if step is Step.ACK:
        book.rule("DNET-FRG-007", seen, "the status of an acknowledge is 0 or 1", data[2:3] <= b"\1")
        # A fragment that was sent twice may be acknowledged twice.
        if other and owed and (data[1] & 63 != (other.number - 1) % 64 or not other.number):
            book.rule(
                "DNET-FRG-006",
                seen,
                _ACKNOWLEDGED,
                len(data) == 3 and data[1] & 63 == other.number,
                sequence=True,
            )
        return
    if step in (Step.WHOLE, Step.FIRST):
        if owed:
            book.rule("DNET-FRG-006", seen, _ACKNOWLEDGED, False, sequence=True)
        if own and own.in_sequence and own.sends == 2 and own.status is None:
            book.rule("DNET-FRG-010", seen, _GIVEN_UP, True, sequence=True)
        # A series may be broken off after a retry, a refusal or a new request, but not for no reason.
        elif own and own.in_sequence and not own.is_last and (own.sends, own.status) == (1, 0):
            stalled = seen.frame.time_ns - own.time_ns > book.settings.response_time * SECOND
            if stalled or not own.superseded:
                book.rule("DNET-FRG-002", seen, SERIES, False, sequence=True)
        if step is Step.FIRST:
            book.rule("DNET-FRG-003", seen, FIRST_COUNT, data[1] in (0, ONLY))
    elif step is Step.STRAY:
        if seen.in_step:
            book.rule("DNET-FRG-002", seen, SERIES, False, sequence=True)
    elif own is not None and step is Step.RETRY:
        # A client may start the same request anew, which looks like a third try of its first fragment.
        if own.sends == 2 and own.status is None and not (seen.from_client and data[1] < 64):
            book.rule("DNET-FRG-010", seen, _GIVEN_UP, False, sequence=True)
    elif own is not None and own.in_sequence:
        book.rule("DNET-FRG-004", seen, NEXT_COUNT, data[1] & 63 == (own.number + 1) % 64, sequence=True)
        book.rule(
            "DNET-FRG-005",
            seen,
            "all fragments of a message have the same header",
            data[0] == own.data[0],
            sequence=True,
        )
        if own.sends > 1 and own.status is None:
            book.rule("DNET-FRG-010", seen, _GIVEN_UP, False, sequence=True)
        elif both_heard:
            book.rule(
                "DNET-FRG-008",
                seen,
                "the next fragment waits for the acknowledge",
                own.status is not None,
                sequence=True,
            )
    if seen.body and step is not Step.WHOLE:
        book.rule("DNET-FRG-001", seen, "a message that does not fit one frame is fragmented", True)
        book.rule("DNET-FRG-002", seen, SERIES, True, sequence=True)
