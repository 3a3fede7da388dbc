"""Faults of a device's predefined connection set and its I/O."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import Action, Refusal, State
from busbench.protocols.devicenet.codec import Choice, Request
from busbench.protocols.devicenet.connections import Connection
from busbench.protocols.devicenet.node import Node
from busbench.sim.seeding import Seed, change, together, wrap
from busbench.traces.can import Frame
from busbench_conformance.devicenet.faults.seeds import (
    every,
    explicit,
    fault,
    hears,
    longer,
    moved,
    nothing,
    octet,
    on,
    recode,
    sends,
    with_node,
)
from busbench_conformance.devicenet.rigs import DEVICE, GROUP_2, PEER, SMALL

_ALLOCATED = explicit(cip.ALLOCATE | cip.REPLY)
_POLLED = on(1, ids.POLL_RESPONSE)


def _is_allocate_response(frame: Frame) -> bool:
    return _ALLOCATED(frame) and len(frame.data) == 3


def _allocating(changed: Callable[[Choice], Choice]) -> Seed:
    return wrap("node.slave.allocate", lambda allocate, choice, *rest: allocate(changed(choice), *rest))


def _refuses(*arguments: Any) -> None:
    raise Refusal(0x02, 0x04)


def _keeps(kept: Choice) -> Seed:
    """Release is answered, and the connection lives on once it has been established."""

    def make(node: Node) -> Seed:
        def release(original: Callable[[Choice], None], choice: Choice) -> None:
            if choice != kept or not node.connections.is_established(codec.INSTANCES[kept]):
                original(choice)

        return wrap("node.slave.release", release)

    return with_node(make)


def _bit_by_bit(service: str, order: int) -> Seed:
    def serve(original: Callable[..., None], choice: Choice, *rest: Any) -> None:
        whole = Choice.EXPLICIT in choice and len(choice) == 2
        for bit in list(choice)[::order] if whole else [choice]:
            original(bit, *rest)

    return wrap(f"node.slave.{service}", serve)


def _anybody_allocates(node: Node) -> Seed:
    def allocate(original: Callable[..., None], choice: Choice, master: int, over: Connection | None) -> None:
        if master != node.slave.master:
            node.slave.free()
        original(choice, master, over)

    return wrap("node.slave.allocate", allocate)


def _only_the_master_releases(node: Node) -> Seed:
    def serve(original: Callable[..., bytes], request: Request, over: Connection | None) -> bytes:
        if request.service == cip.RELEASE and over and over.client != node.slave.master:
            raise Refusal(0x0C, 0x01)
        return original(request, over)

    return wrap("node.objects.serve", serve)


def _checks_bit_6(release: Callable[[Choice], None], choice: Choice) -> None:
    release(Choice(0) if Choice.SUPPRESS in choice else choice)


def _stays_owned(after_release: bool) -> Seed:
    def make(node: Node) -> Seed:
        def tidy(original: Callable[[bool], None], released: bool = False) -> None:
            if released != after_release or not node.slave.choice & Choice.POLL:
                original(released)

        return wrap("node.slave.tidy", tidy)

    return with_node(make)


def _created(instance: int, **values: Any) -> Seed:
    def add(original: Callable[[Connection], Connection], connection: Connection) -> Connection:
        original(connection)
        for name, value in values.items() if connection.instance == instance else ():
            setattr(connection, name, value)
        return connection

    return wrap("node.connections.add", add)


def _watchdog_while_configuring(node: Node) -> Seed:
    def create(original: Callable[[Choice], None], bit: Choice) -> None:
        original(bit)
        made = node.connections.by_instance[codec.INSTANCES[bit]]
        if made.state is State.CONFIGURING:
            node.port.after(made, 10_000, lambda: node.connections.expire(made))

    return wrap("node.slave.create", create)


def _deleted_on_time_out(node: Node) -> Seed:
    def expire(original: Callable[[Connection], None], connection: Connection) -> None:
        connection.action = Action.AUTO_DELETE
        original(connection)

    return wrap("node.connections.expire", expire)


def _epr_0_as_default(feed: Callable[..., None], connection: Connection, least_ms: float = 0) -> None:
    connection.epr_ms = connection.epr_ms or codec.DEFAULT_EPR_MS
    feed(connection, least_ms)


def _sets_epr_first(
    set_epr: Callable[[Connection, int], bytes], connection: Connection, asked_ms: int
) -> bytes:
    connection.epr_ms = asked_ms
    return set_epr(connection, asked_ms)


def _takes_any(attribute: int) -> Seed:
    return wrap(
        "node.objects.access",
        lambda access, service, found, data: (
            b"" if (service, data[0]) == (cip.SET, attribute) else access(service, found, data)
        ),
    )


def _idle_times_out(node: Node) -> Seed:
    def consume(original: Callable[[Connection, bytes], None], connection: Connection, data: bytes) -> None:
        original(connection, data)
        if not data:
            node.connections.expire(connection)

    return wrap("node.slave.consume", consume)


def _answers_unallocated(node: Node) -> Seed:
    def answer(frame: Frame) -> Frame:
        if 2 not in node.connections.by_instance:
            node.port.send(ids.identifier(1, ids.POLL_RESPONSE, node.mac), b"")
        return frame

    return hears(on(2, ids.POLL), answer)


def _after_allocation(act: Callable[[Node], object]) -> Seed:
    return with_node(
        lambda node: wrap("node.slave.allocate", lambda allocate, *given: (allocate(*given), act(node)))
    )


def _poll_becomes_acknowledge(node: Node) -> None:
    if {2, 4} <= set(node.connections.by_instance):
        node.connections.by_instance[2].produced_size = 0


def _timer(factor: float) -> Seed:
    """The production timer runs at another speed."""
    return wrap(
        "node.port.after",
        lambda after, key, delay_ms, action: after(key, delay_ms * (factor if key == 4 else 1), action),
    )


FAULTS = [
    fault(
        "poll-response-on-another-identifier",
        DEVICE,
        sends(_POLLED, moved(1, 5)),
        "PMS-001",
        "PMS-011 IO-004",
    ),
    fault(
        "group-2-server-on-group-1",
        GROUP_2,
        sends(on(1, ids.STROBE_RESPONSE), lambda f: [f, moved(1, 5)(f)]),
        "PMS-002",
    ),
    fault("allocate-response-too-long", DEVICE, sends(_is_allocate_response, longer), "PMS-005"),
    fault(
        "allocate-response-default-format",
        DEVICE,
        together(change("node.product.formats", (2,)), sends(_is_allocate_response, octet(2, 0))),
        "PMS-006",
        "PMS-009",
    ),
    fault("release-response-too-long", GROUP_2, sends(explicit(cip.RELEASE | cip.REPLY), longer), "PMS-007"),
    fault("explicit-connection-refused", DEVICE, change("node.slave.allocate", _refuses), "PMS-009 PMS-027"),
    fault("explicit-connection-not-released", DEVICE, _keeps(Choice.EXPLICIT), "PMS-010"),
    fault("no-strobe-response", DEVICE, sends(on(1, ids.STROBE_RESPONSE), nothing), "PMS-011 IO-002"),
    fault("poll-not-released", DEVICE, _keeps(Choice.POLL), "PMS-012"),
    fault("allocates-in-part", DEVICE, _bit_by_bit("allocate", -1), "PMS-013"),
    fault("no-set-code", PEER, recode((0x08, 0xFF), (0x02, 0x02)), "PMS-014"),
    fault("anybody-allocates", DEVICE, with_node(_anybody_allocates), "PMS-015"),
    fault("unsupported-connection-code", SMALL, recode((0x02, 0x02), (0x09, 0x02)), "PMS-016 PMS-029"),
    fault("already-code", DEVICE, recode((0x0B, 0x02), (0x0C, 0x02)), "PMS-017 PMS-031"),
    fault("bad-choice-code", DEVICE, recode((0x09, 0x02), (0x20, 0xFF)), "PMS-018 PMS-019 PMS-020 PMS-030"),
    fault("poll-after-cos-code", DEVICE, recode((0x02, 0x02), (0x0B, 0x02)), "PMS-021"),
    fault("reserved-bit-ignored", DEVICE, _allocating(lambda choice: choice & ~Choice.RESERVED), "PMS-023"),
    fault("io-alone-code", GROUP_2, recode((0x09, 0x02), (0x09, 0xFF)), "PMS-024"),
    fault("unconnected-service-code", GROUP_2, recode((0x02, 0x03), (0x08, 0xFF)), "PMS-025"),
    fault(
        "stale-allocation-information",
        DEVICE,
        sends(explicit(cip.GET | cip.REPLY, 0x03, 62), octet(2, 1)),
        "PMS-026",
    ),
    fault("releases-in-part", DEVICE, _bit_by_bit("release", 1), "PMS-028"),
    fault("only-the-master-releases", DEVICE, with_node(_only_the_master_releases), "PMS-033"),
    fault("release-checks-bit-6", DEVICE, wrap("node.slave.release", _checks_bit_6), "PMS-034"),
    fault("stays-owned-after-release", DEVICE, _stays_owned(after_release=True), "PMS-035"),
    fault("stays-owned-after-time-out", DEVICE, _stays_owned(after_release=False), "PMS-036"),
    fault(
        "strobe-at-another-instance",
        DEVICE,
        wrap("node.objects.attributes", lambda find, kind, n: find(kind, {3: 6, 6: 3}.get(n, n))),
        "PMS-037",
    ),
    fault("established-at-once", DEVICE, _created(2, state=State.ESTABLISHED), "CON-001"),
    fault(
        "epr-does-not-establish",
        DEVICE,
        change("node.slave.start", lambda connection: None),
        "CON-002",
        "IO-010",
    ),
    fault("failed-epr-stays", DEVICE, wrap("node.objects.set_epr", _sets_epr_first), "CON-004"),
    fault("no-explicit-watchdog", DEVICE, _created(1, action=Action.AUTO_RESET), "CON-005 CON-013"),
    fault("watchdog-while-configuring", DEVICE, with_node(_watchdog_while_configuring), "CON-006"),
    fault("hasty-watchdog", DEVICE, change("node.connections.watchdog_rates", 2), "CON-007 CON-013"),
    fault("slow-watchdog", DEVICE, change("node.connections.watchdog_rates", 8), "CON-007 CON-013"),
    fault("watchdog-of-3", DEVICE, change("node.connections.watchdog_rates", 3), "CON-007 CON-013"),
    fault("deleted-on-time-out", DEVICE, with_node(_deleted_on_time_out), "CON-007"),
    fault("no-first-watchdog", DEVICE, change("node.connections.first_watchdog_ms", 0), "CON-008"),
    fault("epr-0-as-default", DEVICE, wrap("node.connections.feed", _epr_0_as_default), "CON-009"),
    fault(
        "epr-rounded-down",
        DEVICE,
        wrap("node.objects.set_epr", lambda set_epr, each, ms: set_epr(each, ms // 4 * 4)),
        "CON-010",
    ),
    fault(
        "timed-out-not-allocated-again",
        DEVICE,
        with_node(
            lambda node: _allocating(
                lambda choice: choice | Choice.EXPLICIT * bool(choice & node.slave.choice)
            )
        ),
        "CON-012",
    ),
    fault("deferred-delete-ignored", DEVICE, _takes_any(cip.WATCHDOG_ACTION), "CON-014"),
    fault("any-trigger", DEVICE, _takes_any(cip.TRIGGER), "CON-015"),
    fault("any-strobe-size", DEVICE, _takes_any(cip.PRODUCED_SIZE), "CON-016"),
    fault("strobe-answered-twice", DEVICE, sends(on(1, ids.STROBE_RESPONSE), lambda f: [f, f]), "IO-002"),
    fault("answers-unallocated", DEVICE, with_node(_answers_unallocated), "IO-003"),
    fault("misses-polls", SMALL, every(3, _POLLED, nothing), "IO-004"),
    fault("idle-times-out", DEVICE, with_node(_idle_times_out), "IO-005", "IO-004"),
    fault(
        "no-output-instance",
        DEVICE,
        _after_allocation(
            lambda node: None if Choice.POLL in node.slave.choice else node.connections.delete(2)
        ),
        "IO-007",
    ),
    fault("wrong-acknowledge-path", DEVICE, _created(4, consumed_path=bytes.fromhex("20042401")), "IO-008"),
    fault("poll-becomes-acknowledge", DEVICE, _after_allocation(_poll_becomes_acknowledge), "IO-009"),
    fault("slow-production", DEVICE, _timer(2), "IO-010"),
    fault("hasty-production", DEVICE, _timer(0.25), "IO-010", "IO-014"),
    fault("stops-producing", DEVICE, _timer(100), "IO-010"),
    fault("master-not-acknowledged", DEVICE, sends(lambda f: _POLLED(f) and not f.data, nothing), "IO-013"),
    fault("suppression-ignored", DEVICE, _allocating(lambda choice: choice & ~Choice.SUPPRESS), "IO-014"),
    fault(
        "no-production-retry",
        DEVICE,
        wrap("node.slave.produce", lambda produce, each, retries=0: retries or produce(each)),
        "IO-015",
    ),
]
