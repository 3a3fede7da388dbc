"""The rules on single frames and on explicit messages: DNET-CAN, EXP, UCM, PMS and HBT."""

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import EXPLICIT
from busbench.protocols.devicenet.codec import FRAG, MAC_MASK, PRODUCING, XID, Choice, Request
from busbench.protocols.devicenet.links import Asked, Origin, Step
from busbench.protocols.devicenet.network import Network
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench.units import SECOND
from busbench_conformance.devicenet.checks.book import Book
from busbench_conformance.devicenet.limits import ADVISORY, REFERENCED

_RESERVED = "a reserved message ID carries only its own traffic"
_HEADER = "the header holds the MAC ID of the end that is not in the identifier"
_OPENED = "an opened connection is used on the identifiers that the Open gave it"
_UCMM_REPLIES = (cip.OPEN | cip.REPLY, cip.CLOSE | cip.REPLY, cip.ERROR_REPLY)


def check(seen: Seen, network: Network, book: Book) -> None:
    """Judge a frame of an explicit connection or an unconnected port."""
    data, link = seen.frame.data, seen.link
    (book.clients if seen.from_client else book.servers).add(seen.sender)
    if link is None:
        _check_port(seen, book)
    elif not book.rule("DNET-EXP-005", seen, "an explicit frame has a header and a service", len(data) > 1):
        return
    elif link.origin is not Origin.PRESUMED and (seen.from_client or seen.step is not Step.WHOLE):
        in_identifier = seen.from_client and ids.split(seen.frame.id)[0] != 2
        header = data[0] & MAC_MASK
        # On group 2 another master's request looks like a wrong header.
        if not (seen.from_client and header in book.clients - {link.client} and not in_identifier):
            book.rule(
                "DNET-EXP-001",
                seen,
                _HEADER,
                header == (link.server if in_identifier else link.client),
                sequence=True,
            )
    if link and link.instance == EXPLICIT:
        (book.masters if seen.from_client else book.slaves).add(seen.sender)
    if seen.body is None:
        return
    name = "R/R is 0 in a request" if seen.from_client else "R/R is 1 in a response"
    if book.rule("DNET-EXP-005", seen, name, (seen.body[0] < cip.REPLY) == seen.from_client):
        if not seen.from_client:
            _check_response(seen, seen.body, network, book)
        elif seen.asked:
            _check_request(seen, seen.asked, book)


def check_unconnected_io(seen: Seen, network: Network, book: Book) -> None:
    """A frame on an identifier of no connection may be a message that has missed its own."""
    if seen.bypassed:
        book.rule("DNET-UCM-009", seen, _OPENED, False, sequence=True)
    elif seen.asked:
        _check_route(seen, seen.asked, seen.frame.data[1], network, book)


def _check_port(seen: Seen, book: Book) -> None:
    data = seen.frame.data
    service = data[1] if len(data) > 1 and not data[0] & FRAG else None
    if seen.kind is Kind.UNCONNECTED:
        book.masters.add(seen.sender)
        ok = book.rule(
            "DNET-PMS-008",
            seen,
            "only Allocate and Release go to the group 2 only port",
            service in (cip.ALLOCATE, cip.RELEASE),
        )
    elif seen.from_client:
        fragmented_open = len(data) > 1 and data[1] == cip.OPEN and data[0] & FRAG
        if fragmented_open:
            book.rule("DNET-UCM-003", seen, "an Open request is not fragmented", False)
            return
        ok = book.rule(
            "DNET-UCM-001", seen, "only Open and Close are UCMM requests", service in (cip.OPEN, cip.CLOSE)
        )
    else:
        ok = book.rule(
            "DNET-UCM-002",
            seen,
            "only Open, Close and error responses come from UCMM",
            service in _UCMM_REPLIES,
        )
    book.rule("DNET-CAN-006", seen, _RESERVED, ok)


def _check_request(seen: Seen, asked: Asked, book: Book) -> None:
    body, link, request = asked.body, asked.link, asked.request
    if seen.kind is Kind.UCMM:
        if body[0] == cip.CLOSE:
            book.rule("DNET-UCM-010", seen, "a Close request has 4 octets", len(body) == 3)
        elif body[0] == cip.OPEN:
            _check_open(seen, body, book)
        return
    if link and link.form is not None and link.origin is not Origin.PRESUMED:
        evident = codec.evident_format(body)
        whole = request is not None and (request.data or request.service not in (cip.GET, cip.SET))
        # Some products take 16-bit attributes, so a longer Get is wrong only if plainly in another format.
        plain = request is not None and (
            len(request.data) == 1 or (len(request.data) == 2 and all((request.instance, request.data[0])))
        )
        fits = whole and (evident in (None, link.form) or (plain and body[0] == cip.GET))
        if not book.rule(
            "DNET-EXP-006", seen, "class and instance are in the connection's body format", fits
        ):
            return
        if link.origin is Origin.OPENED:
            book.rule("DNET-UCM-009", seen, _OPENED, True, sequence=True)
    if request and (request.service, request.class_id, request.data[:1]) == (
        cip.SET,
        cip.CONNECTION,
        bytes([cip.EPR]),
    ):
        cut = seen.step is Step.WHOLE and len(body) == 7 and len(request.data) < 3
        if cut:
            book.rule("DNET-FRG-001", seen, "a message that does not fit one frame is fragmented", False)
    on_set = link is None or (request is not None and request.class_id == cip.DEVICENET)
    if on_set and body[0] in (cip.ALLOCATE, cip.RELEASE):
        book.masters.add(seen.sender)
        _check_choice(seen, body[0], request, book)


def _check_open(seen: Seen, body: bytes, book: Book) -> None:
    sound = len(body) == 3 and body[1] in codec.FORMAT_NAMES and body[2] >> 4 in ids.SELECTED_GROUP
    name = (
        "an Open request has 4 octets, another node's MAC ID, a format of 0 to 4 and group select 0, 1 or 3"
    )
    if book.rule("DNET-UCM-003", seen, name, sound and seen.frame.data[0] & MAC_MASK != seen.sender):
        group, source = ids.SELECTED_GROUP[body[2] >> 4], body[2] & 15
        name = "the source message ID is 0 for group 2, and else not reserved"
        book.rule("DNET-UCM-004", seen, name, source == 0 if group == 2 else source in ids.FREE_IDS[group])


def _check_choice(seen: Seen, service: int, request: Request | None, book: Book) -> None:
    data = request.data if request and (request.class_id, request.instance) == (cip.DEVICENET, 1) else b""
    choice = Choice(data[0] if data else 0)
    if service == cip.RELEASE:
        requirement, name = "DNET-PMS-007", "a Release names class 3, instance 1 and a valid choice"
        book.rule(
            requirement,
            seen,
            name,
            len(data) == 1 and choice & ~Choice.SUPPRESS and Choice.RESERVED not in choice,
        )
    else:
        requirement, name = "DNET-PMS-004", "an Allocate names class 3, instance 1, a choice and a MAC ID"
        if not book.rule("DNET-PMS-003", seen, name, len(data) == 2 and data[1] in ids.MACS):
            return
        lone_suppress = Choice.SUPPRESS in choice and not choice & PRODUCING
        valid = choice and Choice.RESERVED not in choice and PRODUCING not in choice and not lone_suppress
        book.rule(requirement, seen, "the allocation choice is valid", valid)
    if Choice.MULTICAST in choice:
        book.rule(
            requirement,
            seen,
            "bit 3 of the choice is 0 (later editions use it for multicast poll)",
            False,
            ADVISORY,
        )


def _check_route(seen: Seen, asked: Asked, service: int, network: Network, book: Book) -> bool:
    """Whether a response came back where it was due."""
    ok = seen.frame.id == asked.response_id
    if service == cip.ERROR_REPLY:
        book.rule("DNET-EXP-011", seen, "an error goes back the way that the request came", ok, sequence=True)
    elif asked.link and asked.link.origin is Origin.OPENED:
        book.rule("DNET-UCM-009", seen, _OPENED, ok, sequence=True)
    elif ids.split(asked.response_id)[:2] == (2, ids.RESPONSE):
        name = "explicit responses of the predefined set use group 2 message ID 3"
        book.rule("DNET-PMS-001", seen, name, ok, sequence=True)
        if asked.link is None or network.allocations.setup(seen.sender, EXPLICIT).group_2_only:
            book.rule("DNET-PMS-002", seen, name, ok, sequence=True)
    return ok


def _check_response(seen: Seen, body: bytes, network: Network, book: Book) -> None:
    asked, header = seen.asked, seen.header
    if body[0] == cip.ERROR_REPLY:
        book.rule(
            "DNET-EXP-010", seen, "an error response holds a general and an additional code", len(body) == 3
        )
        if len(body) > 1 and book.rule(
            "DNET-EXP-012", seen, "the general code of an error is not 0", body[1], REFERENCED
        ):
            book.rule(
                "DNET-EXP-012",
                seen,
                "the general code is 0x01 to 0x2E, or 0xD0 and above",
                not 0x2E < body[1] < 0xD0,
                ADVISORY,
            )
    elif seen.kind is Kind.UCMM:
        _check_ucmm_response(seen, body, book)
    if asked is None or asked.body[0] & cip.REPLY or not _check_route(seen, asked, body[0], network, book):
        return
    # The first response on a connection that is older than the capture may answer a request that is too.
    unsure = seen.link and seen.link.origin is Origin.PRESUMED and asked.link and not seen.in_step
    if unsure and not (asked.fits(body[0]) and header & ~FRAG == asked.xid | asked.client):
        return
    book.rule("DNET-EXP-001", seen, _HEADER, header & MAC_MASK == asked.client, sequence=True)
    book.rule(
        "DNET-EXP-003",
        seen,
        "a response echoes the XID of its request",
        header & XID == asked.xid,
        sequence=True,
    )
    name = "a success response repeats the service of its request"
    if (
        body[0] != cip.ERROR_REPLY
        and book.rule("DNET-EXP-009", seen, name, asked.fits(body[0]), sequence=True)
        and asked.request
    ):
        _check_success(seen, body, asked, asked.request, book)


def _check_ucmm_response(seen: Seen, body: bytes, book: Book) -> None:
    if body[0] == cip.CLOSE | cip.REPLY:
        book.rule("DNET-UCM-010", seen, "a Close response has 2 octets", len(body) == 1)
    elif body[0] == cip.OPEN | cip.REPLY:
        name = "an Open response has 6 octets and a format of 0 to 4"
        if not book.rule(
            "DNET-UCM-006", seen, name, len(body) == 5 and body[1] in codec.FORMAT_NAMES
        ) or not (seen.opened and seen.asked):
            return
        link, group = seen.opened, ids.SELECTED_GROUP[seen.asked.body[2] >> 4]
        given = [body[2] & 15, body[2] >> 4] if group == 2 else [body[2] & 15]
        book.rule(
            "DNET-CAN-006",
            seen,
            "no connection is given a reserved message ID",
            all(n in ids.FREE_IDS[group] for n in given),
        )
        if group != 2:
            book.rule("DNET-UCM-008", seen, "the destination message ID is 0 in groups 1 and 3", body[2] < 16)
        # Only a connection that has just been used is sure not to have timed out.
        old, recent_ns = seen.displaced, seen.frame.time_ns - SECOND // 10
        alive = old is not None and old.origin is Origin.OPENED and (old.answered_ns or recent_ns) > recent_ns
        shared = (
            alive
            and old is not None
            and old.server == link.server
            and old.client != link.client
            and group == 2
        )
        name = "no identifier is given to two producers"
        book.rule(
            "DNET-CAN-007", seen, name, link.request_id != link.response_id and not shared, sequence=True
        )


def _check_success(seen: Seen, body: bytes, asked: Asked, request: Request, book: Book) -> None:
    service, class_id, _, data = request
    if (class_id, service) == (cip.DEVICENET, cip.ALLOCATE):
        book.slaves.add(seen.sender)
        name = "an Allocate response has 3 octets and a format of 0 to 4"
        if book.rule("DNET-PMS-005", seen, name, len(body) == 2 and body[1] in codec.FORMAT_NAMES):
            over = asked.link
            if over and over.instance != EXPLICIT and over.form is not None:
                book.rule(
                    "DNET-PMS-006",
                    seen,
                    "over UCMM, Allocate gives that connection's format",
                    body[1] == over.form,
                )
    elif (class_id, service) == (cip.DEVICENET, cip.RELEASE):
        book.rule("DNET-PMS-007", seen, "a Release response has 2 octets", len(body) == 1)
    elif (class_id, service, data[:1]) == (cip.CONNECTION, cip.SET, bytes([cip.EPR])) and len(data) == 3:
        # The top of the range may have to be rounded down.
        wanted = codec.number(data[1:])
        returned = len(body) == 3 and (codec.number(body[1:]) >= wanted or wanted > 0xFF00)
        book.rule(
            "DNET-CON-010",
            seen,
            "setting the EPR returns a UINT that is no less",
            returned,
            REFERENCED,
            sequence=True,
        )
    elif request == Request(cip.GET, cip.IDENTITY, 1, bytes([cip.NAME])) and len(body) == 7 and body[1] > 5:
        book.rule("DNET-FRG-001", seen, "a message that does not fit one frame is fragmented", False)


def check_announcement(seen: Seen, network: Network, book: Book) -> None:
    """A heartbeat or a shutdown message."""
    data, on_ucmm = seen.frame.data, ids.split(seen.frame.id)[0] == 3
    name = "a heartbeat or shutdown is unfragmented, with the sender's own MAC ID in the header"
    book.rule("DNET-HBT-001", seen, name, data[0] & ~XID == seen.sender)
    has_ucmm = seen.sender in network.with_ucmm
    if has_ucmm != network.allocations.setup(seen.sender, EXPLICIT).group_2_only:
        book.rule("DNET-HBT-001", seen, "it comes from UCMM exactly if the node has one", on_ucmm == has_ucmm)
    if seen.kind is Kind.HEARTBEAT:
        book.rule(
            "DNET-HBT-002",
            seen,
            "a heartbeat has 8 octets, with EV and the reserved flags 0",
            len(data) == 8 and data[5] < 8,
        )
    else:
        code = codec.number(data[6:])
        sound = len(data) == 8 and (code in cip.SHUTDOWN_CODES or 0x200 <= code <= 0x4FF)
        book.rule("DNET-HBT-005", seen, "a shutdown message has 8 octets and a defined code", sound)
