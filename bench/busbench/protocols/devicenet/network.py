"""The passive decoder's state for a network of 64 nodes: it says what each frame is, and who sent it."""

from collections import defaultdict

import numpy as np

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import EXPLICIT, UNKNOWN, Allocations
from busbench.protocols.devicenet.codec import ACK, FRAG, MAC_MASK, XID, Choice, Claim, Request
from busbench.protocols.devicenet.links import Asked, Link, Links, OpenRequests, Origin, Step
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench.traces.can import BROKEN, BUS_OFF, Frame, Mark
from busbench.units import SECOND

#: The marks of frames that are nobody's message.
UNHEARD = BROKEN | int(Mark.ERROR | Mark.OVERLOAD | Mark.NO_ACK | Mark.UNSURE)
FOREIGN = int(Mark.EXTENDED | Mark.REMOTE | Mark.FD)
_LOSS = int(Mark.GAP | Mark.UNSURE) | BROKEN
_SPLIT = [ids.split(number) for number in range(0x800)]
_IO_IDS = (
    (Choice.POLL | codec.PRODUCING, 2, ids.POLL),
    (Choice.POLL | codec.PRODUCING, 1, ids.POLL_RESPONSE),
    (Choice.STROBE, 1, ids.STROBE_RESPONSE),
    (codec.PRODUCING, 1, ids.PRODUCTION),
    (codec.PRODUCING, 2, ids.PRODUCTION_ACK),
)


class Network:
    """Feed it the frames in order. Those whose identifier is not `watched` may be left out."""

    def __init__(self) -> None:
        self.watched = np.array(
            [group not in (1, 2) or (group == 2 and n in (3, 4, 6, 7)) for group, n, _ in _SPLIT], np.bool_
        )
        #: Counts the changes of `watched`.
        self.version = 0
        self.allocations = Allocations()
        self.links = Links()
        #: Nodes that have answered UCMM before any master could stand in for them.
        self.with_ucmm: set[int] = set()
        #: Nodes whose start was seen, and so all their connections.
        self.started: set[int] = set()
        self._open: dict[int, OpenRequests] = defaultdict(OpenRequests)
        #: By sender and header: the latest frame of group 3 that may be a request on an unknown connection.
        self._maybe: dict[tuple[int, int], Frame] = {}
        self._claims: dict[int, Frame] = {}

    def feed(self, row: int, frame: Frame) -> Seen:
        """Take the next frame."""
        self.allocations.row, seen = row, Seen(row, frame)
        if marks := frame.marks:
            if marks & _LOSS or (marks & Mark.ERROR and frame.id & BUS_OFF):
                self._forget()
            if marks & (FOREIGN | UNHEARD):
                if not marks & (Mark.EXTENDED | Mark.ERROR | Mark.OVERLOAD | Mark.CUT):
                    self._attribute(seen)
                return seen
        group, message, mac = _SPLIT[frame.id & 0x7FF]
        if (group, message) == (2, ids.DUPLICATE):
            self._duplicate(seen, mac)
        elif (group, message) in ((3, ids.UCMM_REQUEST), (2, ids.UNCONNECTED)):
            self._unconnected(seen, group, mac)
        elif (group, message) == (3, ids.UCMM_RESPONSE):
            seen.kind, seen.sender, seen.from_client = Kind.UCMM, mac, False
            if not self._is_announcement(seen) and len(frame.data) > 1:
                self._responded(seen, frame.data[1:])
        elif link := self._link(seen, group, message, mac):
            self._explicit(seen, link)
        else:
            self._attribute(seen)
            seen.kind = (
                Kind.OFFLINE if frame.id in range(0x7EC, 0x7F0) else Kind.IO if 0 < group < 4 else Kind.OTHER
            )
        return seen

    def _forget(self) -> None:
        self.allocations.lose()
        for table in (self._open, self._maybe, self._claims, self.started):
            table.clear()
        for link in self.links:
            link.doubt()

    def _attribute(self, seen: Seen) -> None:
        """Who sends a frame, by its identifier alone."""
        frame = seen.frame
        group, message, mac = _SPLIT[frame.id & 0x7FF]
        if group == 2 and message not in (ids.STROBE, ids.RESPONSE, ids.DUPLICATE):
            in_header = message in (ids.REQUEST, ids.UNCONNECTED) and frame.data
            seen.sender = (
                frame.data[0] & MAC_MASK if in_header else self.allocations.setup(mac, EXPLICIT).master
            )
            seen.from_client = True
        elif group == 2:
            seen.sender, seen.from_client = mac, {ids.STROBE: True, ids.RESPONSE: False}.get(message)
        elif frame.id in (ids.OWNERSHIP_REQUEST, ids.OWNERSHIP_RESPONSE):
            seen.sender, seen.from_client = frame.data[0] & MAC_MASK if frame.data else UNKNOWN, True
        elif group == 4:
            seen.from_client = {ids.FAULTED_REQUEST: True, ids.FAULTED_RESPONSE: False}.get(frame.id)
        else:
            seen.sender, seen.from_client = mac, False if group == 1 and message >= ids.PRODUCTION else None

    def _duplicate(self, seen: Seen, mac: int) -> None:
        frame = seen.frame
        seen.kind, seen.sender = Kind.DUPLICATE, mac
        before = self._claims.pop(mac, None)
        if Claim.parse(frame.data).is_response:
            return
        # One request may be an intruder's. Two without a response show that no node was on-line.
        second = (
            before is not None and before.data == frame.data and frame.time_ns - before.time_ns > SECOND // 2
        )
        busy = self.allocations.setup(mac, EXPLICIT).master != UNKNOWN or any(
            link.used and mac in (link.client, link.server) and link.origin is not Origin.PRESUMED
            for link in self.links
        )
        self._claims[mac] = frame
        # With quick connect it went on-line after the first.
        if second and busy:
            return
        self.allocations.restart(mac, surely=second)
        self._open.pop(mac, None)
        self.started = self.started | {mac} if second else self.started - {mac}
        for link in self.links:
            if mac in (link.client, link.server):
                link.doubt()
                if second:
                    self.links.drop(link)

    def _unconnected(self, seen: Seen, group: int, mac: int) -> None:
        data = seen.frame.data
        header = data[0] & MAC_MASK if data else UNKNOWN
        client, server = (mac, header) if group == 3 else (header, mac)
        seen.kind, seen.sender, seen.from_client = Kind.UCMM if group == 3 else Kind.UNCONNECTED, client, True
        if len(data) > 1 and not data[0] & FRAG:
            response_id = ids.identifier(group, ids.UCMM_RESPONSE if group == 3 else ids.RESPONSE, server)
            request = Request.parse(data[1:], 0) if group == 2 else None
            self._asked(seen, server, Asked(client, data[0] & XID, data[1:], response_id, request, None))

    def _asked(self, seen: Seen, server: int, asked: Asked) -> None:
        seen.body, seen.asked = asked.body, asked
        self._open[server].add(asked)
        if asked.request:
            self.allocations.requested(server, asked.request)

    def _is_announcement(self, seen: Seen) -> bool:
        """A heartbeat or a shutdown message, and not the response to a service with the same code."""
        data = seen.frame.data
        if len(data) < 2 or data[1] not in (cip.HEARTBEAT, cip.SHUTDOWN):
            return False
        # An acknowledge with a count of 13 or 14 has the same second octet.
        if data[0] & FRAG and len(data) < 8:
            return False
        if data[0] & MAC_MASK != seen.sender and self._open[seen.sender].astray(data[0] & MAC_MASK, data[1]):
            return False
        seen.kind, seen.from_client = Kind.HEARTBEAT if data[1] == cip.HEARTBEAT else Kind.SHUTDOWN, None
        if seen.kind is Kind.SHUTDOWN:
            self.allocations.restart(seen.sender, surely=False)
        return True

    def _link(self, seen: Seen, group: int, message: int, mac: int) -> Link | None:
        """The connection of a frame, even where its header is wrong."""
        number, data = seen.frame.id, seen.frame.data
        known, header = self.links.on(number), data[0] & MAC_MASK if data else UNKNOWN
        if header in known or (known and group == 2):
            return known.get(header) or next(iter(known.values()))
        if (link := self._presumed(seen, group, message, mac)) or not known:
            return link
        # Another header may also mean a connection to another node that is older than the capture.
        wrong = header in (mac, UNKNOWN) or mac in self.started
        due = (asked.link for asked in self._open[mac].waiting if asked.response_id == number)
        return next(due, None) or (next(iter(known.values())) if wrong else None)

    def _presumed(self, seen: Seen, group: int, message: int, mac: int) -> Link | None:
        """The connection of a frame whose Open or Allocate was not seen."""
        data = seen.frame.data
        header = data[0] & MAC_MASK if data else UNKNOWN
        if group == 2 and message in (ids.REQUEST, ids.RESPONSE):
            return self._add_predefined(header, mac, Origin.PRESUMED, None)
        if group != 3 or len(data) < 2 or data[0] & FRAG or header == mac:
            return None
        if not data[1] & cip.REPLY:
            self._maybe[mac, header] = seen.frame
            if self.started & {mac, header} and data[1] in (cip.GET, cip.SET, cip.ALLOCATE):
                waiting = (
                    k for k in self.links if (k.client, k.server, k.origin) == (mac, header, Origin.OPENED)
                )
                seen.bypassed = next((link for link in waiting if not link.used), None)
            return None
        if astray := self._open[mac].astray(header, data[1]):
            seen.asked = astray
            return None
        # Group 3 may carry I/O too: only a request with its response shows an explicit connection.
        request = self._maybe.pop((header, mac), None)
        if request is None or data[1] not in (request.data[1] | cip.REPLY, cip.ERROR_REPLY):
            return None
        if (form := codec.evident_format(request.data[1:])) is None and request.data[1] not in (
            cip.GET,
            cip.SET,
        ):
            return None
        link = self._add(Link(header, mac, request.id, seen.frame.id, Origin.PRESUMED, form))
        self._explicit(Seen(seen.row, request), link)
        return link

    def _add_predefined(self, master: int, device: int, origin: Origin, form: int | None) -> Link:
        request_id, response_id = (ids.identifier(2, n, device) for n in (ids.REQUEST, ids.RESPONSE))
        return self._add(Link(master, device, request_id, response_id, origin, form, EXPLICIT))

    def _add(self, link: Link) -> Link:
        self.links.add(link)
        for number in (link.request_id, link.response_id):
            self.version += not self.watched[number]
            self.watched[number] = True
        return link

    def _explicit(self, seen: Seen, link: Link) -> None:
        frame, data = seen.frame, seen.frame.data
        from_client = frame.id == link.request_id
        if link.origin is Origin.PRESUMED and link.instance == EXPLICIT and from_client and data:
            link.client = data[0] & MAC_MASK
        seen.kind, seen.link, seen.from_client = Kind.EXPLICIT, link, from_client
        seen.sender = link.client if from_client else link.server
        if len(data) < 2 or (_SPLIT[frame.id][:2] == (2, ids.RESPONSE) and self._is_announcement(seen)):
            return
        own, other = (link.requests, link.responses) if from_client else (link.responses, link.requests)
        if from_client and data[0] & MAC_MASK != (link.client if _SPLIT[frame.id][0] == 2 else link.server):
            return  # The server drops it.
        own.heard = True
        seen.own_fragment, seen.other_fragment, seen.in_step = own.latest, other.latest, own.in_step
        if data[0] & FRAG and data[1] >> 6 == ACK:
            seen.step = Step.ACK
            other.acknowledged(data)
            return
        seen.step, body = own.take(data, frame.time_ns)
        if seen.step in (Step.WHOLE, Step.FIRST):
            other.supersede()
        if body and from_client:
            if link.form is None:
                link.form = codec.evident_format(body)
            request = None if link.form is None else Request.parse(body, link.form)
            link.used = True
            self._asked(
                seen, link.server, Asked(link.client, own.header & XID, body, link.response_id, request, link)
            )
        elif body:
            link.answered_ns = frame.time_ns
            self._responded(seen, body)

    def _responded(self, seen: Seen, body: bytes) -> None:
        frame, server = seen.frame, seen.sender
        seen.body, seen.header = body, seen.link.responses.header if seen.link else frame.data[0]
        asked = seen.asked = self._open[server].answer(
            frame.id, seen.header & MAC_MASK, seen.header & XID, body[0]
        )
        if asked is None:
            return
        on_ucmm = _SPLIT[asked.response_id][:2] == (3, ids.UCMM_RESPONSE)
        if on_ucmm and seen.kind is Kind.UCMM and not self.allocations.setup(server, EXPLICIT).group_2_only:
            self.with_ucmm.add(server)
        if body[0] != asked.body[0] | cip.REPLY or body[0] == cip.ERROR_REPLY:
            return
        if on_ucmm and asked.body[0] == cip.OPEN and len(asked.body) > 2 and len(body) > 2:
            self._opened(seen, asked, body)
        elif on_ucmm and asked.body[0] == cip.CLOSE:
            self._closed(server, codec.number(asked.body[1:3]))
        elif request := asked.request:
            self.allocations.succeeded(server, asked, body[1:])
            self._succeeded(server, request, body)

    def _succeeded(self, server: int, request: Request, body: bytes) -> None:
        choice = request.data[0] if request.class_id == cip.DEVICENET and request.data else 0
        if choice and request.service == cip.ALLOCATE:
            # A connection that had one of the set's identifiers must have timed out.
            for bit, group, message in _IO_IDS:
                for stale in (
                    self.links.on(ids.identifier(group, message, server)).values() if choice & bit else ()
                ):
                    self.links.drop(stale)
            if choice & Choice.EXPLICIT:
                form = body[1] & 15 if len(body) > 1 and body[1] & 15 in codec.FORMAT_NAMES else None
                self._add_predefined(
                    self.allocations.setup(server, EXPLICIT).master, server, Origin.ALLOCATED, form
                )
        elif choice & Choice.EXPLICIT and request.service == cip.RELEASE:
            self._closed(server, EXPLICIT)
        elif (request.class_id, request.service) == (cip.CONNECTION, cip.Service.DELETE):
            self._closed(server, request.instance)

    def _opened(self, seen: Seen, asked: Asked, body: bytes) -> None:
        if (group := ids.SELECTED_GROUP.get(asked.body[2] >> 4)) is None:
            return
        numbers = ids.connection_ids(group, asked.client, seen.sender, asked.body[2] & 15, body[2])
        form = body[1] & 15 if body[1] & 15 in codec.FORMAT_NAMES else None
        seen.displaced = next(iter(self.links.on(numbers[0]).values()), None)
        seen.opened = Link(asked.client, seen.sender, *numbers, Origin.OPENED, form, codec.number(body[3:5]))
        if all(_SPLIT[n][0] == group and _SPLIT[n][1] in ids.FREE_IDS[group] for n in numbers):
            self._add(seen.opened)

    def _closed(self, server: int, instance: int) -> None:
        for link in self.links:
            if (link.server, link.instance) == (server, instance):
                self.links.drop(link)
