"""Faults of explicit messages, UCMM, the objects and the heartbeat."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import Refusal
from busbench.protocols.devicenet.connections import Connection
from busbench.protocols.devicenet.node import Node
from busbench.protocols.devicenet.objects import Attribute
from busbench.sim.seeding import Seed, wrap
from busbench.traces.can import Frame
from busbench_conformance.devicenet.faults.seeds import (
    explicit,
    fault,
    hears,
    longer,
    moved,
    octet,
    on,
    recode,
    sends,
    shorter,
    with_node,
)
from busbench_conformance.devicenet.rigs import DEVICE, SMALL

_GOT, _ERROR = explicit(cip.GET | cip.REPLY), explicit(cip.ERROR_REPLY)
_OPENED, _CLOSED = (on(3, ids.UCMM_RESPONSE, service=code | cip.REPLY) for code in (cip.OPEN, cip.CLOSE))
_BEAT = explicit(cip.HEARTBEAT)


def _attribute(class_id: int, attribute: int, changed: Callable[[Attribute], Attribute]) -> Seed:
    def attributes(original: Callable[[int, int], dict[int, Attribute]], *path: int) -> dict[int, Attribute]:
        found = original(*path)
        return found | {attribute: changed(found[attribute])} if path[0] == class_id and path[1] else found

    return wrap("node.objects.attributes", attributes)


def _takes_any_header(node: Node) -> Seed:
    def consume(original: Callable[[Connection, bytes], None], connection: Connection, data: bytes) -> None:
        original(
            connection,
            bytes([data[0] & 0xC0 | connection.header_mac]) + data[1:] if connection.transport else data,
        )

    return wrap("node.consume", consume)


def _drops_repeats(world: Any) -> None:
    last = [b""]

    def once(frame: Frame) -> Frame | None:
        repeated, last[0] = frame.data == last[0], frame.data
        return None if repeated else frame

    hears(explicit(cip.GET), once)(world)


def _opens_in_group_2_with(given: int) -> Seed:
    return sends(lambda frame: _OPENED(frame) and frame.data[3] > 15, octet(3, given))


def _refuses_opens(open_: Callable[..., bytes], *fields: int) -> bytes:
    raise Refusal(0x02, 0x02)


def _default_is_the_path_format(open_: Callable[..., bytes], client: int, form: int, *fields: int) -> bytes:
    return open_(client, codec.PATH_FORMAT if form == 1 else form, *fields)


def _does_not_close(node: Node) -> Seed:
    def close(original: Callable[[int], None], instance: int) -> None:
        """Only connections of group 3 are really deleted."""
        connection = node.connections.by_instance.get(instance)
        if connection is None or connection.produced_id >= 0x600:
            original(instance)

    return wrap("node.ucmm.close", close)


FAULTS = [
    fault(
        "client-mac-id-in-identifier",
        DEVICE,
        sends(on(1, 0, 1), lambda f: f._replace(id=f.id | 0x3F)),
        "CAN-005",
    ),
    fault("reserved-message-id-given", DEVICE, _opens_in_group_2_with(0x61), "CAN-006"),
    fault("one-identifier-both-ways", DEVICE, _opens_in_group_2_with(0x11), "CAN-007", "EXP-005 UCM-009"),
    fault("own-mac-id-in-header", DEVICE, sends(_GOT, octet(0, lambda header: header & 0xC0 | 2)), "EXP-001"),
    fault("any-header", DEVICE, with_node(_takes_any_header), "EXP-002"),
    fault("xid-not-echoed", DEVICE, sends(_GOT, octet(0, lambda header: header & 0xBF)), "EXP-003"),
    fault("xid-as-duplicate-filter", DEVICE, _drops_repeats, "EXP-004"),
    fault("response-bit-missing", DEVICE, sends(_GOT, octet(1, cip.GET)), "EXP-005"),
    fault(
        "instance-0-as-1",
        DEVICE,
        wrap("node.objects.attributes", lambda find, kind, instance: find(kind, instance or 1)),
        "EXP-007",
    ),
    fault(
        "path-not-understood",
        DEVICE,
        wrap(
            "node.serve", lambda serve, body, over: serve(body[:2] if over and over.form == 4 else body, over)
        ),
        "EXP-008",
    ),
    fault("wrong-service-in-response", DEVICE, sends(_GOT, octet(1, 0x81)), "EXP-009"),
    fault(
        "no-additional-code", DEVICE, sends(explicit(cip.ERROR_REPLY, 0x16), shorter), "EXP-010", "UCM-020"
    ),
    fault("errors-through-ucmm", DEVICE, sends(_ERROR, moved(3, ids.UCMM_RESPONSE)), "EXP-011", "OBJ-003"),
    fault("general-code-0", DEVICE, recode((0x16, 0xFF), (0x00, 0xFF)), "EXP-012", "OBJ-003 UCM-020"),
    fault(
        "get-response-from-ucmm",
        DEVICE,
        sends(explicit(cip.ERROR_REPLY, 0x08), lambda f: f.data[:1] + b"\x8e\xff\xff"),
        "UCM-002 UCM-013 CAN-006",
    ),
    fault(
        "reserved-nibble-checked",
        DEVICE,
        hears(lambda f: on(3, ids.UCMM_REQUEST, service=cip.OPEN)(f) and f.data[2] > 15, longer),
        "UCM-005",
    ),
    fault("open-response-too-long", DEVICE, sends(_OPENED, longer), "UCM-006"),
    fault("path-format-as-default", DEVICE, wrap("node.ucmm.open", _default_is_the_path_format), "UCM-007"),
    fault(
        "destination-id-not-0",
        DEVICE,
        sends(lambda f: _OPENED(f) and f.data[3] < 16, octet(3, lambda both: both | 0x10)),
        "UCM-008",
    ),
    fault("answers-on-another-identifier", DEVICE, sends(on(3, 0), moved(3, 4)), "UCM-009"),
    fault("close-response-too-long", DEVICE, sends(_CLOSED, longer), "UCM-010"),
    fault("opens-nothing", DEVICE, wrap("node.ucmm.open", _refuses_opens), "UCM-011"),
    fault("does-not-close", DEVICE, with_node(_does_not_close), "UCM-012"),
    fault("unsupported-service-code", DEVICE, recode((0x08, 0xFF), (0x16, 0xFF)), "UCM-013 OBJ-004"),
    fault("unsupported-group-code", SMALL, recode((0x02, 0x01), (0x02, 0xFF)), "UCM-014"),
    fault("group-select-code", DEVICE, recode((0x20, 0x01), (0x02, 0x01)), "UCM-015"),
    fault("no-connection-code", DEVICE, recode((0x02, 0x02), (0x02, 0x03)), "UCM-016"),
    fault("no-message-id-code", DEVICE, recode((0x02, 0x03), (0x02, 0x02)), "UCM-017"),
    fault("invalid-source-code", DEVICE, recode((0x20, 0x02), (0x20, 0xFF)), "UCM-018"),
    fault("source-in-use-code", DEVICE, recode((0x02, 0x04), (0x0B, 0xFF)), "UCM-019"),
    fault("no-such-object-code", DEVICE, recode((0x16, 0xFF), (0x08, 0xFF)), "UCM-020 OBJ-003"),
    fault(
        "short-serial-number",
        DEVICE,
        _attribute(cip.IDENTITY, cip.SERIAL, lambda a: Attribute(a.value[:2])),
        "OBJ-001",
    ),
    fault(
        "wrong-baud-rate-shown",
        DEVICE,
        _attribute(cip.DEVICENET, cip.BAUD_RATE, lambda a: Attribute(b"\3")),
        "OBJ-002",
    ),
    fault("unsupported-attribute-code", DEVICE, recode((0x14, 0xFF), (0x16, 0xFF)), "OBJ-005"),
    fault(
        "state-can-be-set",
        DEVICE,
        _attribute(cip.CONNECTION, cip.STATE, lambda a: Attribute(a.value, lambda _: None)),
        "OBJ-006",
    ),
    fault("too-much-data-code", DEVICE, recode((0x15, 0xFF), (0x13, 0xFF)), "OBJ-007"),
    fault("heartbeat-on-group-2", DEVICE, sends(_BEAT, moved(2, ids.RESPONSE)), "HBT-001"),
    fault("heartbeat-ev-set", DEVICE, sends(_BEAT, octet(5, 0x08)), "HBT-002"),
    fault("heartbeat-wrong-state", DEVICE, sends(_BEAT, octet(4, 2)), "HBT-003"),
    fault("heartbeat-without-flags", DEVICE, sends(_BEAT, octet(5, 0)), "HBT-004"),
    fault("shutdown-code-0", DEVICE, sends(explicit(cip.SHUTDOWN), octet(6, 0)), "HBT-005"),
]
