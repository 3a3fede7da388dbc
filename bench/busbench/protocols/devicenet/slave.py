"""The predefined master/slave connection set in a device (5.5)."""

from typing import TYPE_CHECKING

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import Refusal, State, Status
from busbench.protocols.devicenet.codec import INSTANCES, PRODUCING, Choice
from busbench.protocols.devicenet.connections import NO_ID, Connection

if TYPE_CHECKING:
    from busbench.protocols.devicenet.node import Node

UNALLOCATED = 0xFF
#: Table 17.
_CONFLICT, _BAD_CHOICE = 0x01, 0x02
_EXPLICIT, _OUTPUT, _STROBE, _PRODUCER = 1, 2, 3, 4


class Slave:
    """Allocation, release and the exchange of I/O."""

    def __init__(self, node: "Node") -> None:
        self.node, self.connections = node, node.connections
        self.master = UNALLOCATED
        self.choice = Choice(0)
        self.parent: Connection | None = None
        self.ack_timer_ms, self.retry_limit = 16, 1
        #: The application's data. `outputs` is `None` while the master signals idle.
        self.inputs = bytes(range(1, 256))
        self.outputs: bytes | None = None

    @property
    def active(self) -> Choice:
        """The allocated connections that have not timed out."""
        active, found = self.choice, self.connections.by_instance
        for bit, instance in INSTANCES.items():
            if instance not in found or found[instance].state is State.TIMED_OUT:
                active &= ~bit
        return active if active & PRODUCING else active & ~Choice.SUPPRESS

    def _check_supported(self, choice: Choice) -> None:
        if not choice & ~Choice.SUPPRESS:
            raise Refusal(Status.INVALID_ATTRIBUTE_VALUE, _BAD_CHOICE)
        if any(bit not in (Choice.EXPLICIT, Choice.SUPPRESS, *self.node.product.sizes) for bit in choice):
            raise Refusal(Status.RESOURCE_UNAVAILABLE, _BAD_CHOICE)

    def allocate(self, choice: Choice, master: int, over: Connection | None) -> None:
        """All or nothing (5.5.3.2). `over` is the connection that carried the request."""
        if self.master not in (UNALLOCATED, master):
            raise Refusal(Status.OBJECT_STATE_CONFLICT, _CONFLICT)
        self._check_supported(choice)
        active = self.active
        if choice & active & ~Choice.SUPPRESS:
            raise Refusal(Status.ALREADY_IN_REQUESTED_STATE, _BAD_CHOICE)
        if PRODUCING in choice | active or (Choice.SUPPRESS in choice and not choice & PRODUCING):
            raise Refusal(Status.INVALID_ATTRIBUTE_VALUE, _BAD_CHOICE)
        if Choice.POLL in choice and active & PRODUCING:
            raise Refusal(Status.RESOURCE_UNAVAILABLE, _BAD_CHOICE)
        if over is None and Choice.EXPLICIT not in choice | active:
            raise Refusal(Status.INVALID_ATTRIBUTE_VALUE, _BAD_CHOICE)
        kept = self.choice & ~(PRODUCING | Choice.SUPPRESS) if choice & PRODUCING else self.choice
        self.master, self.choice = master, kept | choice
        for bit in choice & ~Choice.SUPPRESS:
            self.create(bit)
        self.parent = self.connections.by_instance.get(_EXPLICIT, over)

    def create(self, bit: Choice) -> None:
        """Make the connection of one choice, on the identifiers of Table 13."""
        node, mac = self.node, self.node.mac
        if bit is Choice.EXPLICIT:
            produced, consumed = (ids.identifier(2, message, mac) for message in (ids.RESPONSE, ids.REQUEST))
            node.add_explicit(_EXPLICIT, self.master, produced, consumed, node.product.formats[0])
            return
        inputs, outputs = node.product.sizes[bit]
        polled = ids.identifier(1, ids.POLL_RESPONSE, mac), ids.identifier(2, ids.POLL, mac)
        if bit is Choice.POLL:
            self.connections.add(Connection(_OUTPUT, *polled, inputs, outputs))
        elif bit is Choice.STROBE:
            strobed = ids.identifier(1, ids.STROBE_RESPONSE, mac), ids.identifier(2, ids.STROBE, self.master)
            self.connections.add(Connection(_STROBE, *strobed, inputs, 8))
        else:
            silent = Choice.SUPPRESS in self.choice
            acks = NO_ID if silent else ids.identifier(2, ids.PRODUCTION_ACK, mac)
            producer = Connection(_PRODUCER, ids.identifier(1, ids.PRODUCTION, mac), acks, inputs, 0)
            producer.trigger = (0x10 if bit is Choice.COS else 0) | (0 if silent else 3)
            producer.consumed_path = b"" if silent else bytes([0x20, cip.ACK_HANDLER, 0x24, 1])
            self.connections.add(producer)
            if Choice.POLL not in self.choice and (outputs or Choice.POLL in node.product.sizes):
                self.connections.add(
                    Connection(_OUTPUT, NO_ID if silent else polled[0], polled[1], 0, outputs)
                )

    def release(self, choice: Choice) -> None:
        """All or nothing (5.5.3.4)."""
        self._check_supported(choice)
        choice &= ~Choice.SUPPRESS
        if any(
            bit not in self.choice or INSTANCES[bit] not in self.connections.by_instance for bit in choice
        ):
            raise Refusal(Status.ALREADY_IN_REQUESTED_STATE, _BAD_CHOICE)
        for bit in choice:
            self.connections.delete(INSTANCES[bit])
        self.choice &= ~choice
        if not self.choice & (PRODUCING | Choice.POLL):
            self.connections.delete(_OUTPUT)
        self.tidy(released=True)

    def tidy(self, released: bool = False) -> None:
        """After a connection has gone: delete what waited for it, and free a set that nothing holds."""
        if not any(map(self.connections.is_established, (_OUTPUT, _STROBE, _PRODUCER))):
            for each in list(self.connections.by_instance.values()):
                if each.state is State.DEFERRED_DELETE:
                    self.connections.delete(each.instance)
            held = not released and self.parent is not None and self.parent.state is State.ESTABLISHED
            if not (held or self.connections.is_established(_EXPLICIT)):
                self.free()

    def free(self) -> None:
        """Let go of the whole set."""
        for instance in set(INSTANCES.values()):
            self.connections.delete(instance)
        self.master, self.choice, self.parent, self.outputs = UNALLOCATED, Choice(0), None, None

    def start(self, connection: Connection) -> None:
        """Its expected packet rate has been set."""
        self.connections.establish(connection)
        if connection.instance == _PRODUCER:
            self.node.port.after(_PRODUCER, 1, lambda: self.produce(connection))

    def consume(self, connection: Connection, data: bytes) -> None:
        """Take a frame of an I/O connection."""
        if connection.state is not State.ESTABLISHED:
            return
        message = connection.series.io_message(data, connection.consumed_size)
        if message is None:
            return
        self.connections.feed(connection)
        if connection.instance == _PRODUCER:
            self.node.port.cancel(cip.ACK_HANDLER)
            return
        if connection.instance == _OUTPUT:
            self.outputs = message or None
        if connection.produced_id != NO_ID:
            self.send(connection)

    def send(self, connection: Connection) -> None:
        """Send the inputs, or the empty acknowledge of a connection that produces none."""
        size = connection.produced_size
        for data in codec.io_frames(self.inputs[:size].ljust(size, b"\0"), size):
            self.node.port.send(connection.produced_id, data)

    def produce(self, connection: Connection, retries: int = 0) -> None:
        """Send a change-of-state or cyclic message, or send it again."""
        port = self.node.port
        if connection.state is not State.ESTABLISHED:
            return
        self.send(connection)
        if connection.consumed_id != NO_ID and retries < self.retry_limit:
            port.after(cip.ACK_HANDLER, self.ack_timer_ms, lambda: self.produce(connection, retries + 1))
        if connection.epr_ms and not retries:
            port.after(_PRODUCER, connection.epr_ms, lambda: self.produce(connection))

    def set_inputs(self, data: bytes) -> None:
        """The application has new inputs. A change-of-state connection sends them after its inhibit time."""
        changed, self.inputs = data != self.inputs, data
        if changed and Choice.COS in self.active:
            producer = self.connections.by_instance[_PRODUCER]
            self.node.port.after(_PRODUCER, producer.inhibit_ms, lambda: self.produce(producer))
