"""The clients of a master: a scanner for each device of its scan list, and the owner of the offline set."""

from collections.abc import Generator
from contextlib import suppress

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import CHANGE_MAC, IDENTIFY, WHO
from busbench.protocols.devicenet.codec import (
    INSTANCES,
    MAC_MASK,
    PRODUCING,
    XID,
    Choice,
    Reply,
    Request,
    uint,
)
from busbench.protocols.devicenet.node import Node
from busbench.protocols.devicenet.transport import Series, Transport
from busbench.units import MS

#: A step of a dialogue yields how long it waits, in ms, and is sent the response or `None`.
Dialogue = Generator[float, Reply | None, None]
_Asking = Generator[float, Reply | None, bytes]


class _Lost(Exception):
    """The device did not answer, or refused."""


class Scanner:
    """Connects to one device, exchanges I/O with it, and connects again when it is lost."""

    def __init__(self, node: Node, device: int, choice: Choice, epr_ms: int = 200) -> None:
        self.node, self.port, self.device, self.choice = node, node.port, device, choice
        self.epr_ms, self.scan_ms, self.timeout_ms = epr_ms, epr_ms / 2, 1000.0
        self.form = self.xid = 0
        self.sizes: dict[int, tuple[int, int]] = {}
        self.inputs: dict[int, bytes] = {}
        self.group_2_only = self.exchanging = False
        self._dialogue: Dialogue | None = None
        self._transport: Transport | None = None
        #: The identifier and the service of the response that is due.
        self._awaited = (-1, 0)
        self._series = {instance: Series() for instance in (2, 3, 4)}
        self._heard_ns = 0

    def start(self) -> None:
        self.exchanging, self._dialogue = False, self._run()
        self._step(None)

    def _step(self, reply: Reply | None) -> None:
        assert self._dialogue is not None
        self._awaited = (-1, 0)
        self.port.after(self, self._dialogue.send(reply), lambda: self._step(None))

    def receive(self, identifier: int, data: bytes) -> None:
        group, message, mac = ids.split(identifier)
        if identifier == self._awaited[0] and data and data[0] & MAC_MASK == self.node.mac:
            body = self._transport.receive(data) if self._transport else None
            if body and body[0] in (self._awaited[1] | cip.REPLY, cip.ERROR_REPLY):
                self._step(Reply(body))
        elif self.exchanging and (group, mac) == (1, self.device) and message >= ids.PRODUCTION:
            self.consume({ids.PRODUCTION: 4, ids.STROBE_RESPONSE: 3, ids.POLL_RESPONSE: 2}[message], data)
        elif (group, message) == (3, ids.UCMM_REQUEST) and self.exchanging and self.group_2_only:
            self.stand_in(mac, data)

    def stand_in(self, client: int, data: bytes) -> None:
        """Answer UCMM for a group 2 only server. This scanner has no connection to spare for that."""
        if len(data) > 1 and data[0] & MAC_MASK == self.device:
            refusal = cip.Refusal(
                *((0x02, 0x02) if data[1] == cip.OPEN else (0x16,) if data[1] == cip.CLOSE else (0x08,))
            )
            self.port.send(
                ids.identifier(3, ids.UCMM_RESPONSE, self.device),
                bytes([data[0] & XID | client]) + refusal.body,
            )

    def consume(self, instance: int, data: bytes) -> None:
        """Take a frame of inputs."""
        message = self._series[instance].io_message(data, self.sizes.get(instance, (0, 0))[0])
        if message is not None:
            self.inputs[instance], self._heard_ns = message, self.port.now_ns
            if instance == 4 and Choice.SUPPRESS not in self.choice:
                self.port.send(ids.identifier(2, ids.PRODUCTION_ACK, self.device), b"")

    def scan(self) -> None:
        """Send the outputs, which are all zero."""
        if Choice.STROBE in self.choice:
            self.port.send(ids.identifier(2, ids.STROBE, self.node.mac), bytes(8))
        if 2 in self.sizes:
            for data in codec.io_frames(bytes(self.sizes[2][1]), self.sizes[2][1]):
                self.port.send(ids.identifier(2, ids.POLL, self.device), data)

    def _link(self, identifier: int) -> Transport:
        header_mac = self.node.mac if ids.split(identifier)[0] == 2 else self.device
        return self.node.transport(self.port, identifier, header_mac, 0xFFFF, self.timeout_ms / 4)

    def _exchange(self, way: tuple[int, int], body: bytes) -> _Asking:
        if self._transport:
            self._transport.stop()
        self.xid ^= XID
        self._transport, self._awaited = self._link(way[0]), (way[1], body[0])
        self._transport.send(self.xid, body)
        reply = yield self.timeout_ms
        if reply is None or not reply.ok:
            raise _Lost
        return reply.data

    def encode(self, request: Request) -> bytes:
        """A request in the format of the connection."""
        return request.encode(self.form)

    def _ask(self, way: tuple[int, int], service: int, class_id: int, instance: int, *data: int) -> _Asking:
        return self._exchange(way, self.encode(Request(service, class_id, instance, bytes(data))))

    def _run(self) -> Dialogue:
        mac, device = self.node.mac, self.device
        ucmm = ids.identifier(3, ids.UCMM_REQUEST, mac), ids.identifier(3, ids.UCMM_RESPONSE, device)
        request, response, unconnected = (
            ids.identifier(2, n, device) for n in (ids.REQUEST, ids.RESPONSE, ids.UNCONNECTED)
        )
        while True:
            opened = b""
            for _ in range(2):
                with suppress(_Lost):
                    opened = opened or (yield from self._exchange(ucmm, bytes([cip.OPEN, 2, 0x30])))
            self.group_2_only = len(opened) < 4
            self.form = 0 if self.group_2_only else min(opened[0], codec.PATH_FORMAT)
            way = (
                (unconnected, response)
                if self.group_2_only
                else ids.connection_ids(3, mac, device, 0, opened[1])
            )
            with suppress(_Lost):
                choice = self.choice | Choice.EXPLICIT * self.group_2_only
                given = yield from self._ask(way, cip.ALLOCATE, cip.DEVICENET, 1, choice, mac)
                if self.group_2_only:
                    self.form = min(codec.number(given[:1]), codec.PATH_FORMAT)
                with suppress(_Lost):
                    yield from self._use((request, response) if self.group_2_only else way)
                self.exchanging, self.form = False, 0 if self.group_2_only else self.form
                yield from self._ask(way, cip.RELEASE, cip.DEVICENET, 1, choice & ~Choice.SUPPRESS)
            if not self.group_2_only:
                with suppress(_Lost):
                    yield from self._exchange(ucmm, bytes([cip.CLOSE]) + opened[2:4])
            yield self.timeout_ms

    def _use(self, way: tuple[int, int]) -> Dialogue:
        for attribute in (cip.VENDOR, cip.DEVICE_TYPE, cip.PRODUCT_CODE, cip.NAME):
            yield from self._ask(way, cip.GET, cip.IDENTITY, 1, attribute)
        instances = {INSTANCES[bit] for bit in self.choice & ~Choice.SUPPRESS} | (
            {2} if self.choice & PRODUCING else set()
        )
        self.sizes = {}
        for instance in sorted(instances):
            produced = yield from self._ask(way, cip.GET, cip.CONNECTION, instance, cip.PRODUCED_SIZE)
            consumed = yield from self._ask(way, cip.GET, cip.CONNECTION, instance, cip.CONSUMED_SIZE)
            self.sizes[instance] = codec.number(produced[:2]), codec.number(consumed[:2])
        yield from self.establish(way)
        self._heard_ns = self.port.now_ns
        while self.port.now_ns - self._heard_ns < codec.WATCHDOG_RATES * self.epr_ms * MS:
            self.scan()
            yield self.scan_ms
            # The explicit connection has a watchdog too.
            if self.port.now_ns // MS % 2000 < self.scan_ms:
                yield from self._ask(way, cip.GET, cip.IDENTITY, 1, cip.STATUS)

    def establish(self, way: tuple[int, int]) -> Dialogue:
        """Set the expected packet rate of each I/O connection."""
        for instance in self.sizes:
            yield from self._ask(way, cip.SET, cip.CONNECTION, instance, cip.EPR, *uint(self.epr_ms))
            self.exchanging = True


class OfflineOwner:
    """Takes the offline set (5.2.4.2), looks for faulted nodes, and moves one to a spare MAC ID."""

    def __init__(self, node: Node, spare_mac: int | None = None) -> None:
        self.node, self.port, self.spare_mac = node, node.port, spare_mac
        self.requests, self.wait_ms, self.hold_off_ms = 2, 1050.0, 2200.0
        self.owns = False

    def _send_own(self, identifier: int, service: int) -> None:
        self.port.send(identifier, bytes([self.node.mac, service]) + self.node.access.claim.encode()[1:])

    def start(self, sent: int = 0) -> None:
        self.owns = sent == self.requests
        if self.owns:
            self.port.send(ids.FAULTED_REQUEST, bytes([MAC_MASK, WHO, 0]))
        else:
            self._send_own(ids.OWNERSHIP_REQUEST, 0x4B)
            self.port.after(self, self.wait_ms, lambda: self.start(sent + 1))

    def receive(self, identifier: int, data: bytes) -> None:
        if identifier == ids.OWNERSHIP_RESPONSE and not self.owns:
            self.port.after(self, self.hold_off_ms, self.start)
        elif identifier == ids.OWNERSHIP_REQUEST and self.owns:
            self._send_own(ids.OWNERSHIP_RESPONSE, 0xCB)
        elif identifier == ids.FAULTED_RESPONSE and self.owns and len(data) == 7:
            self.port.send(ids.FAULTED_REQUEST, bytes([MAC_MASK, IDENTIFY]) + data[1:])
            if self.spare_mac is not None:
                self.port.send(ids.FAULTED_REQUEST, bytes([self.spare_mac, CHANGE_MAC]) + data[1:])
