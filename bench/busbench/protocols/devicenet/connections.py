"""Instances of the Connection object, with their watchdogs (5.5.4.3, Figures 45 and 46)."""

from collections.abc import Callable
from dataclasses import dataclass, field

from busbench.protocols.devicenet import codec
from busbench.protocols.devicenet.cip import Action, State
from busbench.protocols.devicenet.transport import Port, Series, Transport

NO_ID = 0xFFFF


@dataclass(eq=False)
class Connection:
    """An explicit connection if it has a `transport`, and else an I/O connection."""

    instance: int
    produced_id: int
    consumed_id: int
    produced_size: int
    consumed_size: int
    trigger: int = 0x83
    state: State = State.CONFIGURING
    epr_ms: int = 0
    action: Action = Action.TIME_OUT
    inhibit_ms: int = 0
    consumed_path: bytes = b""
    transport: Transport | None = None
    #: Of an explicit connection: the client, the body format, and the MAC ID that a request's header holds.
    client: int = 0
    form: int = 0
    header_mac: int = 0
    series: Series = field(default_factory=Series)


class Connections:
    """The connections of a node. `on_loss` is called after the watchdog of one has run out."""

    def __init__(self, port: Port, on_loss: Callable[[Connection], None]) -> None:
        self.port = port
        self.by_instance: dict[int, Connection] = {}
        self.watchdog_rates = float(codec.WATCHDOG_RATES)
        self.first_watchdog_ms = float(codec.FIRST_WATCHDOG_MS)
        self._on_loss = on_loss

    def add(self, connection: Connection) -> Connection:
        """Create a connection. An explicit one is established at once."""
        self.delete(connection.instance)
        self.by_instance[connection.instance] = connection
        if connection.transport:
            connection.state, connection.action = State.ESTABLISHED, Action.AUTO_DELETE
            connection.epr_ms = codec.DEFAULT_EPR_MS
            self.feed(connection)
        return connection

    def delete(self, instance: int) -> None:
        """Remove a connection, if it exists."""
        if connection := self.by_instance.pop(instance, None):
            connection.state = State.NON_EXISTENT
            self.port.cancel(connection)
            if connection.transport:
                connection.transport.stop()

    def is_established(self, instance: int) -> bool:
        """Whether it exists and is established."""
        return instance in self.by_instance and self.by_instance[instance].state is State.ESTABLISHED

    def establish(self, connection: Connection) -> None:
        """Start an I/O connection, with the longer watchdog that runs until its first message."""
        connection.state = State.ESTABLISHED
        self.feed(connection, self.first_watchdog_ms)

    def feed(self, connection: Connection, least_ms: float = 0) -> None:
        """Start its watchdog again."""
        self.port.cancel(connection)
        if connection.epr_ms and connection.consumed_id != NO_ID:
            delay_ms = max(least_ms, self.watchdog_rates * connection.epr_ms)
            self.port.after(connection, delay_ms, lambda: self.expire(connection))

    def expire(self, connection: Connection) -> None:
        """Its watchdog has run out."""
        if connection.action is Action.AUTO_RESET:
            self.feed(connection)
            return
        if connection.action is Action.TIME_OUT:
            connection.state = State.TIMED_OUT
        elif connection.action is Action.DEFERRED_DELETE:
            connection.state = State.DEFERRED_DELETE
        else:
            self.delete(connection.instance)
        self._on_loss(connection)
