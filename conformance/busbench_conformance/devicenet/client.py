"""The bench as an explicit client. It takes what a DUT sends leniently: the passive checks judge the form."""

from dataclasses import dataclass, field

from busbench.errors import NotTestedError
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import ACK, FIRST, FRAG, LAST, ONLY, XID, Reply, Request, uint
from busbench.protocols.devicenet.links import MAX_MESSAGE
from busbench.traces.can import Frame
from busbench.units import MS
from busbench_conformance.devicenet.bus import Bus

_NO_ID_LEFT, _SOURCE_IN_USE = (0x02, 0x03), (0x02, 0x04)
NOTHING_LEFT = ((0x02, 0x02), _NO_ID_LEFT)
NO_SUCH_OBJECT = ((0x16,), (0x05,))


def told(reply: Reply | None) -> str:
    """A response, or its absence, in words."""
    return "no response" if reply is None else str(reply)


@dataclass(eq=False)
class Link:
    """An explicit connection, or an unconnected port. `mac` is what a request's header holds."""

    bus: Bus
    request_id: int
    response_id: int
    mac: int
    timeout_ns: float
    form: int = 0
    instance: int = 0
    xid: int = 0
    #: The latest frames of each side.
    sent: Frame | None = None
    heard: Frame | None = None

    @property
    def header(self) -> int:
        """Of the current request."""
        return self.xid | self.mac

    def begin(self) -> int:
        """Pass over what is late for an earlier request, and return the header of a new one."""
        self.bus.listen(0)
        self.xid ^= XID
        return self.header

    def send(self, data: bytes) -> Frame:
        """Send one frame as it is."""
        self.sent = self.bus.send(self.request_id, data)
        return self.sent

    def is_response(self, frame: Frame) -> bool:
        """Whether a frame is the server's, and no heartbeat or shutdown."""
        announcement = len(frame.data) > 3 and frame.data[1] in (cip.HEARTBEAT, cip.SHUTDOWN)
        return frame.id == self.response_id and len(frame.data) > 1 and not announcement

    def frame(self, timeout_ns: float | None = None) -> Frame | None:
        """The server's next frame."""
        found = self.bus.wait(self.is_response, self.timeout_ns if timeout_ns is None else timeout_ns)
        self.heard = found or self.heard
        return found

    def acknowledge(self, fragment: Frame, offset: int = 0) -> Frame:
        """Acknowledge a fragment; with an `offset`, wrongly."""
        return self.send(codec.acknowledge(self.header, fragment.data[1] + offset))

    def reply(self, frame: Frame | None = None) -> Reply | None:
        """The response, which may begin with a frame that has been taken already."""
        body, previous = b"", b""
        for _ in range(MAX_MESSAGE // 6):
            if (frame := frame or self.frame()) is None:
                break
            data = frame.data
            if not data[0] & FRAG:
                return Reply(data[1:])
            if data[1] >> 6 != ACK:
                self.acknowledge(frame)
                if data != previous:
                    body, previous = (b"" if data[1] >> 6 == FIRST else body) + data[2:], data
                if data[1] >> 6 == LAST or data[1] == ONLY:
                    return Reply(body) if body else None
            frame = None
        return None

    def exchange(self, body: bytes) -> Reply | None:
        """Send a request, in fragments if it is long, and take its response."""
        return self.series(codec.explicit_frames(self.begin(), body))

    def series(self, frames: list[bytes]) -> Reply | None:
        """Send frames, each fragment after the acknowledge of the one before."""
        for data in frames:
            self.send(data)
            answer = self.frame()
            if answer is None or not answer.data[0] & FRAG or answer.data[1] >> 6 != ACK:
                return self.reply(answer) if answer else None
            if answer.data[2:3] == bytes([codec.TOO_MUCH_DATA]):
                return None
        return self.reply()

    def ask(self, service: int, class_id: int, instance: int, data: bytes = b"") -> Reply | None:
        """One request in the connection's format."""
        return self.exchange(Request(service, class_id, instance, data).encode(self.form))

    def get(self, class_id: int, instance: int, attribute: int) -> Reply | None:
        """Get_Attribute_Single."""
        return self.ask(cip.GET, class_id, instance, bytes([attribute]))

    def set(self, class_id: int, instance: int, attribute: int, value: bytes) -> Reply | None:
        """Set_Attribute_Single."""
        return self.ask(cip.SET, class_id, instance, bytes([attribute]) + value)

    def post(self, header: int | None = None) -> Frame:
        """Send the first frame of a harmless request, and do not wait."""
        body = Request(cip.GET, cip.IDENTITY, 1, bytes([cip.VENDOR])).encode(self.form)
        return self.send(codec.explicit_frames(self.begin() if header is None else header, body)[0])

    def answers(self) -> bool:
        """Whether a harmless request gets any response."""
        return self.get(cip.IDENTITY, 1, cip.VENDOR) is not None

    def number(self, class_id: int, instance: int, attribute: int) -> int | None:
        """An attribute as a number; `None` if it is refused. Silence stops the test."""
        if (reply := self.get(class_id, instance, attribute)) is None:
            raise NotTestedError(f"the DUT did not answer a Get of class {class_id}, attribute {attribute}")
        return codec.number(reply.data) if reply.ok and reply.data else None

    def state(self, instance: int) -> cip.State | int:
        """Of a connection. Only an error that says so shows that it does not exist."""
        reply = self.get(cip.CONNECTION, instance, cip.STATE)
        if reply and reply.error[:1] in NO_SUCH_OBJECT:
            return cip.State.NON_EXISTENT
        if reply is None or not (reply.ok and reply.data):
            raise NotTestedError(f"a Get of the state of connection {instance} gave {told(reply)}")
        value = codec.number(reply.data)
        return cip.State(value) if value <= max(cip.State) else value

    def set_epr(self, instance: int, milliseconds: int) -> int:
        """Set an expected packet rate that the test needs, and return the one in force."""
        reply = self.set(cip.CONNECTION, instance, cip.EPR, uint(milliseconds))
        if reply is None or not reply.ok:
            raise NotTestedError(f"setting the EPR of connection {instance} gave {told(reply)}")
        return codec.number(reply.data) if len(reply.data) == 2 else milliseconds


@dataclass(eq=False)
class Client:
    """One of the bench's MAC IDs, with the connections that it has opened to the server."""

    bus: Bus
    mac: int
    server: int
    timeout_ns: float
    opened: list[Link] = field(default_factory=list)

    def __post_init__(self) -> None:
        request_id = ids.identifier(3, ids.UCMM_REQUEST, self.mac)
        self.ucmm = self.link(request_id, ids.identifier(3, ids.UCMM_RESPONSE, self.server))
        self.unconnected = self.predefined(ids.UNCONNECTED)

    def link(self, request_id: int, response_id: int, form: int = 0, instance: int = 0) -> Link:
        """A way to the server."""
        header_mac = self.mac if ids.split(request_id)[0] == 2 else self.server
        return Link(self.bus, request_id, response_id, header_mac, self.timeout_ns, form, instance)

    def predefined(self, message: int = ids.REQUEST, form: int = 0) -> Link:
        """The explicit connection of the predefined set."""
        request_id, response_id = (ids.identifier(2, n, self.server) for n in (message, ids.RESPONSE))
        return self.link(request_id, response_id, form, 1)

    def request_open(self, group: int, source: int, form: int = 0) -> tuple[Reply | None, Link | None]:
        """One Open request. A `group` outside 1 to 3 is sent as the group select."""
        reply = self.ucmm.exchange(bytes([cip.OPEN, form, ids.GROUP_SELECT.get(group, group) << 4 | source]))
        if reply is None or not reply.ok or len(reply.data) < 2:
            return reply, None
        numbers = ids.connection_ids(group, self.mac, self.server, source, reply.data[1])
        given = min(reply.data[0] & 15, codec.PATH_FORMAT)
        self.opened.append(self.link(*numbers, given, codec.number(reply.data[2:4])))
        return reply, self.opened[-1]

    def try_open(self, group: int, form: int = 0) -> tuple[Reply | None, Link | None]:
        """Open with a source message ID that is free. A run that was killed may have left one in use."""
        used = {link.request_id for link in self.opened}
        sources = (
            [0]
            if group == 2
            else [n for n in ids.FREE_IDS[group] if ids.identifier(group, n, self.mac) not in used]
        )
        reply, link = None, None
        for source in sources:
            reply, link = self.request_open(group, source, form)
            if reply is None or reply.error != _SOURCE_IN_USE:
                break
        return reply, link

    def open(self, group: int, form: int = 0) -> Link:
        """A connection that the test needs."""
        reply, link = self.try_open(group, form)
        if reply and reply.error == _NO_ID_LEFT:
            # A freed message ID may rest for one watchdog period (5.3.5.2).
            self.bus.listen(codec.FIRST_WATCHDOG_MS * MS)
            reply, link = self.try_open(group, form)
        if link is None:
            raise NotTestedError(f"Open in group {group} gave {told(reply)}")
        return link

    def close(self, link: Link) -> Reply | None:
        """Close a connection. Without a watchdog its message ID is free at once."""
        self.opened.remove(link)
        link.set(cip.CONNECTION, link.instance, cip.EPR, uint(0))
        return self.ucmm.exchange(bytes([cip.CLOSE]) + uint(link.instance))

    def close_all(self) -> None:
        """Close what is open."""
        while self.opened:
            self.close(self.opened[-1])
