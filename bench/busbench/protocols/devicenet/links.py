"""Explicit connections as an onlooker sees them: fragments, their acknowledges, and open requests."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import ACK, FIRST, FRAG, LAST, ONLY, Request

#: Of a reassembled message; what follows is not kept.
MAX_MESSAGE = 1 << 16
_MOST_OPEN = 8


class Step(Enum):
    """What a frame is to the fragmentation of its connection."""

    WHOLE = auto()
    FIRST = auto()
    NEXT = auto()
    RETRY = auto()
    #: A middle or last fragment while no series is open.
    STRAY = auto()
    ACK = auto()


class Fragment(NamedTuple):
    """The latest fragment of one direction."""

    data: bytes
    time_ns: int
    #: It and all before it are in sequence, so the receiver owes an acknowledge.
    in_sequence: bool
    sends: int = 1
    #: Of its acknowledge.
    status: int | None = None
    #: The other end has sent a message since.
    superseded: bool = False

    @property
    def number(self) -> int:
        """Its fragment count."""
        return self.data[1] & 63

    @property
    def is_last(self) -> bool:
        """Whether it ends its series."""
        return self.data[1] >> 6 == LAST or self.data[1] == ONLY


@dataclass(slots=True)
class Way:
    """One direction of an explicit connection."""

    #: No series can have begun unseen.
    in_step: bool
    latest: Fragment | None = None
    body: bytes = b""
    #: Of the first frame of the latest message.
    header: int = 0
    #: Its sender shows in the capture. Some logs hold only what one node received.
    heard: bool = False

    def take(self, data: bytes, time_ns: int) -> tuple[Step, bytes | None]:
        """Take a frame other than an acknowledge, and return the body of the message that it completes."""
        latest = self.latest
        if not data[0] & FRAG:
            self.latest, self.in_step, self.header = None, True, data[0]
            return Step.WHOLE, data[1:]
        kind, count = divmod(data[1], 64)
        if latest and data == latest.data and not (kind == FIRST and (latest.superseded or latest.is_last)):
            self.latest = latest._replace(sends=latest.sends + 1, time_ns=time_ns)
            return Step.RETRY, None
        if kind == FIRST:
            step, sound, self.body, self.in_step = Step.FIRST, count in (0, ONLY), b"", True
            self.header = data[0]
        elif latest is None or latest.is_last:
            step, sound = Step.STRAY, False
        else:
            step, sound = (
                Step.NEXT,
                latest.in_sequence and count == (latest.number + 1) % 64 and not latest.status,
            )
        if len(self.body) < MAX_MESSAGE:
            self.body += data[2:]
        self.latest = Fragment(data, time_ns, sound)
        return step, self.body or None if sound and self.latest.is_last else None

    def acknowledged(self, data: bytes) -> None:
        """The other end has sent this acknowledge."""
        if self.latest and data[1] == ACK << 6 | self.latest.number:
            self.latest = self.latest._replace(status=data[2] if len(data) > 2 else 0)

    def supersede(self) -> None:
        """The other end has sent a message."""
        if self.latest and not self.latest.superseded:
            self.latest = self.latest._replace(superseded=True)


class Origin(Enum):
    """How a connection came to be known."""

    OPENED = auto()
    ALLOCATED = auto()
    #: It was made before the capture began, and shows only in its traffic.
    PRESUMED = auto()


@dataclass(slots=True, eq=False)
class Link:
    """An explicit connection."""

    client: int
    server: int
    request_id: int
    response_id: int
    origin: Origin
    form: int | None = None
    instance: int | None = None
    #: When the server last sent on it.
    answered_ns: int | None = None
    used: bool = False
    requests: Way = field(init=False)
    responses: Way = field(init=False)

    def __post_init__(self) -> None:
        self.requests, self.responses = (Way(self.origin is not Origin.PRESUMED) for _ in range(2))

    @property
    def keys(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The identifier and the header's MAC ID of a request, and of a response."""
        in_header = self.client if ids.split(self.request_id)[0] == 2 else self.server
        return (self.request_id, in_header), (self.response_id, self.client)

    def doubt(self) -> None:
        """Frames are missing, or one end may have started again."""
        self.origin, self.requests, self.responses = Origin.PRESUMED, Way(False), Way(False)


class Links:
    """The open connections. A node may use one identifier for several, which the header tells apart."""

    def __init__(self) -> None:
        self._by_id: dict[int, dict[int, Link]] = defaultdict(dict)

    def __iter__(self) -> Iterator[Link]:
        return iter(dict.fromkeys(link for each in self._by_id.values() for link in each.values()))

    def on(self, identifier: int) -> dict[int, Link]:
        """Those that use an identifier, by the MAC ID in the header."""
        return self._by_id[identifier]

    def add(self, link: Link) -> None:
        """It takes the place of those that cannot exist beside it."""
        exclusive = list(self.on(link.request_id).values()) if ids.split(link.request_id)[0] == 2 else []
        for old in (*exclusive, *(self.on(identifier).get(mac) for identifier, mac in link.keys)):
            if old:
                self.drop(old)
        for identifier, mac in link.keys:
            self.on(identifier)[mac] = link

    def drop(self, link: Link) -> None:
        """Forget one."""
        for identifier in (link.request_id, link.response_id):
            self._by_id[identifier] = {
                mac: each for mac, each in self.on(identifier).items() if each is not link
            }


class Asked(NamedTuple):
    """A request that may yet be answered."""

    client: int
    xid: int
    body: bytes
    #: Where the response is due.
    response_id: int
    #: `None` on the UCMM port, and where the body format is not known.
    request: Request | None
    #: `None` on the unconnected ports.
    link: Link | None

    def fits(self, service: int) -> bool:
        """Whether a response with this service octet can be its answer."""
        return service | cip.REPLY in (self.body[0] | cip.REPLY, cip.ERROR_REPLY)


class OpenRequests:
    """The requests that one server has not answered."""

    def __init__(self) -> None:
        self.waiting: list[Asked] = []

    def add(self, asked: Asked) -> None:
        """A request was sent."""
        self.waiting = [*self.waiting[1 - _MOST_OPEN :], asked]

    def astray(self, client: int, service: int) -> Asked | None:
        """A client's latest request, if this response fits it."""
        latest = next((asked for asked in reversed(self.waiting) if asked.client == client), None)
        return latest if latest and service & cip.REPLY and latest.fits(service) else None

    def answer(self, identifier: int, client: int, xid: int, service: int) -> Asked | None:
        """Take out the request that a response answers, even if its header, service or route is wrong."""
        due = [asked for asked in reversed(self.waiting) if asked.response_id == identifier]
        if len(self.waiting) == len(due) == 1 and due[0].client == client:
            return self.waiting.pop()
        own = [asked for asked in due if asked.client == client]
        found = max(own, key=lambda asked: (asked.fits(service), asked.xid == xid), default=None)
        found = (
            found
            or next((asked for asked in due if asked.fits(service)), None)
            or self.astray(client, service)
        )
        if found:
            at = max(n for n, asked in enumerate(self.waiting) if asked is found)
            # Earlier requests were passed over, unless this is a repetition, which may be answered again.
            kept = [
                asked
                for asked in self.waiting[:at]
                if asked.client != found.client
                or asked == found
                or (asked.link is not None and asked.response_id != found.response_id)
            ]
            self.waiting = kept + self.waiting[at + 1 :]
        return found
