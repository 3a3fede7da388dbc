"""A DeviceNet node as a server. A scanner is such a node with a client added."""

from collections.abc import Callable
from typing import Protocol

from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import Access, Phase
from busbench.protocols.devicenet.cip import Refusal, State, Status
from busbench.protocols.devicenet.codec import FRAG, MAC_MASK, XID, Request, uint
from busbench.protocols.devicenet.connections import Connection, Connections
from busbench.protocols.devicenet.objects import OPERATIONAL, Objects
from busbench.protocols.devicenet.product import Product
from busbench.protocols.devicenet.slave import Slave
from busbench.protocols.devicenet.transport import Port, Transport
from busbench.protocols.devicenet.ucmm import Ucmm

SYSTEM_FAULT = 0x04
_REMOTE_RESET = 4


class Client(Protocol):
    """A part of a node that acts by itself while the node is on-line."""

    def start(self) -> None:
        """The node has gone on-line."""

    def receive(self, identifier: int, data: bytes) -> None:
        """A frame came."""


class Node:
    """Call `power`, `receive` and `advance` with the time; each returns the frames to send."""

    def __init__(self, product: Product, mac: int, rate: int = ids.RATES[0]) -> None:
        self.product, self.rate = product, rate
        self.port = Port()
        self.access = Access(self.port, product, mac, self._went)
        self.connections = Connections(self.port, self._lost)
        self.slave, self.ucmm, self.objects = Slave(self), Ucmm(self), Objects(self)
        self.transport = Transport
        self.clients: list[Client] = []
        self.heartbeat_s = 0
        self.fault_flags = 0

    @property
    def mac(self) -> int:
        """Its MAC ID."""
        return self.access.mac

    @property
    def deadline_ns(self) -> int | None:
        """When to call `advance`."""
        return self.port.deadline_ns

    def power(self, on: bool, now_ns: int) -> list[tuple[int, bytes]]:
        """Start the duplicate MAC ID check, or stop."""
        self.port.now_ns = now_ns
        self.access.start() if on else self.access.enter(Phase.OFF)
        return self.advance(now_ns)

    def advance(self, now_ns: int) -> list[tuple[int, bytes]]:
        """Let time pass."""
        self.port.advance(now_ns)
        frames, self.port.outbox = self.port.outbox, []
        return frames

    def receive(self, identifier: int, data: bytes, now_ns: int) -> list[tuple[int, bytes]]:
        """Take a frame."""
        self.port.advance(now_ns)
        if self.access.receive(identifier, data):
            self.dispatch(identifier, data)
            for client in self.clients:
                client.receive(identifier, data)
        return self.advance(now_ns)

    def dispatch(self, identifier: int, data: bytes) -> None:
        """Hand a frame to the port or connection that it is for."""
        group, message, mac = ids.split(identifier)
        whole = len(data) > 1 and not data[0] & FRAG
        if (group, message) == (3, ids.UCMM_REQUEST):
            if whole and self.product.ucmm and data[0] & MAC_MASK == self.mac:
                self._unconnected(data[0] & XID | mac, lambda: self.ucmm.serve(mac, data[1:]))
        elif (group, message, mac) == (2, ids.UNCONNECTED, self.mac):
            if whole and not self.product.ucmm:
                self._unconnected(data[0], lambda: self.group_2_only(data[1:]))
        else:
            for connection in list(self.connections.by_instance.values()):
                if connection.consumed_id == identifier:
                    self.consume(connection, data)

    def consume(self, connection: Connection, data: bytes) -> None:
        """Take a frame of a connection."""
        transport = connection.transport
        if transport is None:
            self.slave.consume(connection, data)
        elif data and data[0] & MAC_MASK == connection.header_mac:
            connection.state = State.ESTABLISHED
            self.connections.feed(connection)
            if (body := transport.receive(data)) and not body[0] & cip.REPLY:
                transport.send(data[0] & XID, self.respond(lambda: self.serve(body, connection)))

    def serve(self, body: bytes, over: Connection | None) -> bytes:
        """The body of the success response to a request."""
        request = Request.parse(body, over.form if over else 0)
        if request is None:
            raise Refusal(Status.NOT_ENOUGH_DATA)
        return bytes([request.service | cip.REPLY]) + self.objects.serve(request, over)

    def group_2_only(self, body: bytes) -> bytes:
        """Serve the unconnected port of a node without UCMM (5.5.9)."""
        if body[0] not in (cip.ALLOCATE, cip.RELEASE):
            raise Refusal(Status.RESOURCE_UNAVAILABLE, 0x03)
        return self.serve(body, None)

    def respond(self, serve: Callable[[], bytes]) -> bytes:
        """The body of the success or error response."""
        try:
            return serve()
        except Refusal as refusal:
            return refusal.body

    def add_explicit(self, instance: int, client: int, produced: int, consumed: int, form: int) -> None:
        """Create an explicit connection. A header holds the MAC ID that its identifier does not."""
        size = self.product.explicit_size
        transport = self.transport(self.port, produced, client, size, self.product.fragment_timeout_ms)
        header_mac = client if ids.split(consumed)[0] == 2 else self.mac
        self.connections.add(
            Connection(
                instance,
                produced,
                consumed,
                0xFFFF,
                size,
                transport=transport,
                client=client,
                form=form,
                header_mac=header_mac,
            )
        )

    def _unconnected(self, header: int, serve: Callable[[], bytes]) -> None:
        self._announce(header, self.respond(serve))

    def _announce(self, header: int, body: bytes) -> None:
        group, message = (3, ids.UCMM_RESPONSE) if self.product.ucmm else (2, ids.RESPONSE)
        self.port.send(ids.identifier(group, message, self.mac), bytes([header]) + body)

    def set_heartbeat(self, seconds: int) -> None:
        """Send a heartbeat at this interval; 0 for none."""
        self.heartbeat_s = seconds
        self.port.cancel(cip.HEARTBEAT)
        if seconds:
            self.port.after(cip.HEARTBEAT, 1000 * seconds, self._beat)

    def _beat(self) -> None:
        self._announce(self.mac, bytes([cip.HEARTBEAT, 1, 0, OPERATIONAL, self.fault_flags, 0, 0]))
        self.set_heartbeat(self.heartbeat_s)

    def restart(self) -> None:
        """Say goodbye, and start again as after power-on."""
        self._announce(self.mac, bytes([cip.SHUTDOWN]) + uint(cip.IDENTITY) + uint(1) + uint(_REMOTE_RESET))
        self.access.enter(Phase.OFF)
        self.port.after(cip.RESET, 100, self.access.start)

    def _lost(self, connection: Connection) -> None:
        if connection.transport is None:
            self.fault_flags |= SYSTEM_FAULT
        self.slave.tidy()

    def _went(self, online: bool) -> None:
        for instance in list(self.connections.by_instance):
            self.connections.delete(instance)
        self.slave.free()
        self.fault_flags = 0
        if online:
            self.set_heartbeat(self.heartbeat_s)
            for client in self.clients:
                client.start()
