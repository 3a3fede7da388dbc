"""The unconnected message manager of a server (5.2.1.5, Table 5)."""

from typing import TYPE_CHECKING

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import Refusal, Status
from busbench.protocols.devicenet.connections import Connection

if TYPE_CHECKING:
    from busbench.protocols.devicenet.node import Node

#: Lower instances are kept for the predefined set.
FIRST_INSTANCE = 10


class Ucmm:
    """Opens and closes explicit connections."""

    def __init__(self, node: "Node") -> None:
        self.node = node

    @property
    def opened(self) -> list[Connection]:
        """The connections that it made."""
        return [
            each for each in self.node.connections.by_instance.values() if each.instance >= FIRST_INSTANCE
        ]

    def serve(self, client: int, body: bytes) -> bytes:
        """The body of the response to a request."""
        if body[0] not in (cip.OPEN, cip.CLOSE):
            raise Refusal(Status.SERVICE_NOT_SUPPORTED)
        if len(body) != 3:
            raise Refusal(Status.NOT_ENOUGH_DATA if len(body) < 3 else Status.TOO_MUCH_DATA)
        if body[0] == cip.OPEN:
            return self.open(client, body[1] & 15, body[2] >> 4, body[2] & 15)
        self.close(codec.number(body[1:]))
        return bytes([cip.CLOSE | cip.REPLY])

    def open(self, client: int, form: int, select: int, source: int) -> bytes:
        """Open an explicit connection."""
        node, group = self.node, ids.SELECTED_GROUP.get(select)
        if group is None:
            raise Refusal(Status.INVALID_PARAMETER, 0x01)
        if group not in node.product.ucmm:
            raise Refusal(Status.RESOURCE_UNAVAILABLE, 0x01)
        if group != 2 and source not in ids.FREE_IDS[group]:
            raise Refusal(Status.INVALID_PARAMETER, 0x02)
        if group != 2 and any(
            each.consumed_id == ids.identifier(group, source, client) for each in self.opened
        ):
            raise Refusal(Status.RESOURCE_UNAVAILABLE, 0x04)
        if len(self.opened) >= node.product.most_connections:
            raise Refusal(Status.RESOURCE_UNAVAILABLE, 0x02)
        free = self.free_ids(group)
        if len(free) < (2 if group == 2 else 1):
            raise Refusal(Status.RESOURCE_UNAVAILABLE, 0x03)
        given = free[0] << 4 | free[1] if group == 2 else free[0]
        form = form if form in node.product.formats else node.product.formats[0]
        instance = next(n for n in range(FIRST_INSTANCE, 1 << 16) if n not in node.connections.by_instance)
        consumed, produced = ids.connection_ids(group, client, node.mac, source, given)
        node.add_explicit(instance, client, produced, consumed, form)
        return bytes([cip.OPEN | cip.REPLY, form, given]) + codec.uint(instance)

    def free_ids(self, group: int) -> list[int]:
        """The message IDs that it can give out now."""
        node = self.node
        taken = {
            n for each in node.connections.by_instance.values() for n in (each.produced_id, each.consumed_id)
        }
        return [n for n in node.product.ucmm[group] if ids.identifier(group, n, node.mac) not in taken]

    def close(self, instance: int) -> None:
        """Delete a connection."""
        if instance not in self.node.connections.by_instance:
            raise Refusal(Status.OBJECT_DOES_NOT_EXIST)
        self.node.connections.delete(instance)
        self.node.slave.tidy()
