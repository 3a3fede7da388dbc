"""The message router, and the Identity, DeviceNet, Connection and Acknowledge Handler objects."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import Action, Refusal, State, Status
from busbench.protocols.devicenet.codec import Choice, Request, uint
from busbench.protocols.devicenet.connections import Connection
from busbench.protocols.devicenet.slave import UNALLOCATED

if TYPE_CHECKING:
    from busbench.protocols.devicenet.node import Node

OPERATIONAL = 3
_INVALID = Status.INVALID_ATTRIBUTE_VALUE


class Attribute(NamedTuple):
    """A value, and how to set it if it can be set. `write` may return the data of the response."""

    value: bytes
    write: Callable[[int], bytes | None] | None = None


def _octet(value: int, write: Callable[[int], bytes | None] | None = None) -> Attribute:
    return Attribute(bytes([value]), write)


def _setter(
    owner: object, name: str, allowed: range | tuple[int, ...], kind: type = int
) -> Callable[[int], None]:
    def write(value: int) -> None:
        if value not in allowed:
            raise Refusal(_INVALID)
        setattr(owner, name, kind(value))

    return write


class Objects:
    """Serves explicit requests."""

    def __init__(self, node: "Node") -> None:
        self.node = node

    def serve(self, request: Request, over: Connection | None) -> bytes:
        """The data of the response."""
        node, (service, class_id, instance, data) = self.node, request
        attributes = self.attributes(class_id, instance)
        if service in (cip.GET, cip.SET):
            return self.access(service, attributes, data)
        if (class_id, instance) == (cip.DEVICENET, 1) and service in (cip.ALLOCATE, cip.RELEASE):
            if not node.product.predefined:
                raise Refusal(Status.SERVICE_NOT_SUPPORTED)
            _check_size(data, 2 if service == cip.ALLOCATE else 1)
            if service == cip.RELEASE:
                node.slave.release(Choice(data[0]))
                return b""
            if data[1] not in ids.MACS:
                raise Refusal(Status.INVALID_PARAMETER)
            node.slave.allocate(Choice(data[0]), data[1], over)
            return bytes([over.form if over else node.product.formats[0]])
        if service == cip.RESET and class_id == cip.IDENTITY and instance:
            node.port.after(cip.RESET, 5, node.restart)
        elif service == cip.RESET and class_id == cip.CONNECTION and instance:
            connection = node.connections.by_instance[instance]
            if connection.state is State.CONFIGURING:
                raise Refusal(Status.OBJECT_STATE_CONFLICT)
            node.slave.start(connection)
        else:
            raise Refusal(Status.SERVICE_NOT_SUPPORTED)
        return b""

    def access(self, service: int, attributes: dict[int, Attribute], data: bytes) -> bytes:
        """Get or set one attribute."""
        if not data:
            raise Refusal(Status.NOT_ENOUGH_DATA)
        if data[0] not in attributes:
            raise Refusal(Status.ATTRIBUTE_NOT_SUPPORTED)
        value, write = attributes[data[0]]
        if service == cip.GET:
            _check_size(data, 1)
            return value
        if write is None:
            raise Refusal(Status.ATTRIBUTE_NOT_SETTABLE)
        _check_size(data, 1 + len(value))
        return write(codec.number(data[1:])) or b""

    def attributes(self, class_id: int, instance: int) -> dict[int, Attribute]:
        """Of one instance. Instance 0 is the class, which has only its revision."""
        node = self.node
        singles = {cip.IDENTITY: self._identity, cip.DEVICENET: self._devicenet}
        if any(bit & codec.PRODUCING for bit in node.product.sizes):
            singles[cip.ACK_HANDLER] = self._ack_handler
        if not instance and class_id in (*singles, cip.CONNECTION):
            return {1: Attribute(uint(2 if class_id == cip.DEVICENET else 1))}
        if class_id == cip.CONNECTION and instance in node.connections.by_instance:
            return self._connection(node.connections.by_instance[instance])
        if class_id in singles and instance == 1:
            return singles[class_id]()
        raise Refusal(Status.OBJECT_DOES_NOT_EXIST)

    def _identity(self) -> dict[int, Attribute]:
        node, product = self.node, self.node.product
        name = product.name.encode("latin-1", "replace")[:255]
        return {
            cip.VENDOR: Attribute(uint(product.vendor)),
            cip.DEVICE_TYPE: Attribute(uint(product.device_type)),
            cip.PRODUCT_CODE: Attribute(uint(product.product_code)),
            cip.REVISION: Attribute(bytes(product.revision)),
            cip.STATUS: Attribute(uint(node.slave.master != UNALLOCATED)),
            cip.SERIAL: Attribute(product.serial.to_bytes(4, "little")),
            cip.NAME: Attribute(bytes([len(name)]) + name),
            cip.DEVICE_STATE: _octet(OPERATIONAL),
            cip.INTERVAL: _octet(node.heartbeat_s, node.set_heartbeat),
        }

    def _devicenet(self) -> dict[int, Attribute]:
        node = self.node
        return {
            cip.MAC_ID: _octet(node.mac),
            cip.BAUD_RATE: _octet(ids.RATES.index(node.rate)),
            cip.ALLOCATION: Attribute(bytes([node.slave.active, node.slave.master])),
            cip.QUICK_CONNECT: _octet(
                node.access.quick_connect, _setter(node.access, "quick_connect", (0, 1))
            ),
        }

    def _ack_handler(self) -> dict[int, Attribute]:
        slave = self.node.slave
        return {
            cip.ACK_TIMER: Attribute(
                uint(slave.ack_timer_ms), _setter(slave, "ack_timer_ms", range(1, 1 << 16))
            ),
            cip.RETRY_LIMIT: _octet(slave.retry_limit, _setter(slave, "retry_limit", range(256))),
            3: Attribute(uint(4)),
        }

    def _connection(self, each: Connection) -> dict[int, Attribute]:
        is_io = each.transport is None
        configuring = is_io and each.state is State.CONFIGURING
        trigger = _setter(each, "trigger", (0x82, 0x83)) if configuring and each.trigger & 0x80 else None
        size = _setter(each, "produced_size", range(9)) if configuring and each.instance == 3 else None
        inhibit = _setter(each, "inhibit_ms", range(1 << 16)) if configuring else None
        return {
            cip.STATE: _octet(each.state),
            2: _octet(is_io),
            cip.TRIGGER: _octet(each.trigger, trigger),
            cip.PRODUCED_ID: Attribute(uint(each.produced_id)),
            cip.CONSUMED_ID: Attribute(uint(each.consumed_id)),
            cip.PRODUCED_SIZE: Attribute(uint(each.produced_size), size),
            cip.CONSUMED_SIZE: Attribute(uint(each.consumed_size)),
            cip.EPR: Attribute(uint(each.epr_ms), lambda asked: self.set_epr(each, asked)),
            cip.WATCHDOG_ACTION: _octet(
                each.action, _setter(each, "action", range(3) if is_io else (1, 3), Action)
            ),
            15: Attribute(uint(len(each.consumed_path))),
            cip.CONSUMED_PATH: Attribute(each.consumed_path),
            cip.INHIBIT_TIME: Attribute(uint(each.inhibit_ms), inhibit),
        }

    def set_epr(self, connection: Connection, asked_ms: int) -> bytes:
        """Set the expected packet rate, which applies the configuration, and return the value in force."""
        step = self.node.product.resolution_ms
        if connection.state is State.TIMED_OUT:
            raise Refusal(Status.OBJECT_STATE_CONFLICT)
        if 0 < asked_ms < connection.inhibit_ms:
            raise Refusal(_INVALID, cip.INHIBIT_TIME)
        connection.epr_ms = min(-(-asked_ms // step) * step, 0xFFFF)
        if connection.state is State.CONFIGURING:
            self.node.slave.start(connection)
        else:
            self.node.connections.feed(connection)
        return uint(connection.epr_ms)


def _check_size(data: bytes, size: int) -> None:
    if len(data) != size:
        raise Refusal(Status.NOT_ENOUGH_DATA if len(data) < size else Status.TOO_MUCH_DATA)
