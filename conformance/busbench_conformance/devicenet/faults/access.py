"""Faults of the duplicate MAC ID check and of the offline set."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import IDENTIFY, REACTIONS, WHO, Phase, Reaction
from busbench.protocols.devicenet.node import Node
from busbench.sim.seeding import Seed, change, wrap
from busbench.traces.can import Frame, Mark
from busbench.units import MS
from busbench_conformance.devicenet.faults.seeds import (
    Match,
    delayed,
    explicit,
    fault,
    hears,
    nothing,
    octet,
    on,
    sends,
    shorter,
    with_node,
)
from busbench_conformance.devicenet.rigs import DEVICE, GROUP_2

_CLAIM = on(2, ids.DUPLICATE)


def _reacts(phase: Phase, to_response: bool, reaction: Reaction | None) -> Seed:
    return change("node.access.reactions", REACTIONS | {(phase, to_response): reaction})


def _waits(*milliseconds: float) -> Seed:
    return change("node.access.waits_ms", list(milliseconds))


def _faulted(service: int, length: int | None = None) -> Match:
    return lambda f: f.id == ids.FAULTED_REQUEST and f.data[1] == service and length in (None, len(f.data))


def _answer(length: int) -> Match:
    return lambda frame: frame.id == ids.FAULTED_RESPONSE and len(frame.data) == length


def _every_other_identify_late(world: Any) -> None:
    turns = cycle([False, True])
    delayed(lambda frame: _answer(2)(frame) and next(turns), 150 * MS)(world)


def _hello(frame: Frame) -> Seed:
    """A boot loader sends this before the node starts."""

    def seed(world: Any) -> None:
        wrap("boot", lambda boot: (world.transmit(frame), boot()))(world)

    return seed


def _beside_claims(extra: Frame) -> Seed:
    return sends(_CLAIM, lambda frame: [frame, extra])


def _serves_while_checking(node: Node) -> Seed:
    return wrap(
        "node.access.receive", lambda take, *frame: take(*frame) or node.access.phase is Phase.CHECKING
    )


def _beats_when_faulted(node: Node) -> Seed:
    def enter(original: Callable[[Phase], None], phase: Phase) -> None:
        original(phase)
        if phase is Phase.FAULT:
            node.port.after(
                "beat", 1000, lambda: node.port.send(ids.identifier(1, ids.PRODUCTION, node.mac), b"\0")
            )

    return wrap("node.access.enter", enter)


def _answers_when_on_line(node: Node) -> Seed:
    def receive(original: Callable[[int, bytes], bool], identifier: int, data: bytes) -> bool:
        if identifier == ids.FAULTED_REQUEST and node.access.phase is Phase.ONLINE:
            node.access.faulted_request(data)
        return original(identifier, data)

    return wrap("node.access.receive", receive)


def _forgets_quick_connect(node: Node) -> Seed:
    def start(original: Callable[[], None]) -> None:
        node.access.quick_connect = False
        original()

    return wrap("node.access.start", start)


def _skips_second_request(node: Node) -> Seed:
    def start(original: Callable[[], None]) -> None:
        node.access.waits_ms = [1000.0] * (1 if node.access.quick_connect else 2)
        original()

    return wrap("node.access.start", start)


def _goes_back_after_a_failed_check(node: Node) -> Seed:
    home = node.mac

    def enter(original: Callable[[Phase], None], phase: Phase) -> None:
        original(phase)
        node.access.mac = home if phase is Phase.FAULT else node.mac

    return wrap("node.access.enter", enter)


def _stays_faulted(node: Node) -> Seed:
    """It has a supply of its own, and does not watch that of the network."""
    return wrap(
        "node.power", lambda power, *change: [] if node.access.phase is Phase.FAULT else power(*change)
    )


FAULTS = [
    fault("boot-message", DEVICE, _hello(Frame(0, 0x082, b"\1")), "MAC-001"),
    fault("short-duplicate-frame", DEVICE, sends(_CLAIM, shorter), "MAC-002"),
    fault("port-1", GROUP_2, sends(_CLAIM, octet(0, lambda first: first | 1)), "MAC-003"),
    fault("serial-big-endian", DEVICE, sends(_CLAIM, lambda f: f.data[:3] + f.data[:2:-1]), "MAC-004"),
    fault("one-request", DEVICE, _waits(2000), "MAC-005"),
    fault("three-requests", DEVICE, _waits(1000, 1000, 1000), "MAC-005"),
    fault("hasty-second-request", DEVICE, _waits(700, 1000), "MAC-006"),
    fault("late-second-request", DEVICE, _waits(1700, 1000), "MAC-006"),
    fault("on-line-early", DEVICE, _waits(1000, 500), "MAC-007", "MAC-009"),
    fault("on-line-late", DEVICE, _waits(1000, 1560), "MAC-008"),
    fault("sends-during-check", DEVICE, _beside_claims(Frame(0, 0x082, b"\1")), "MAC-009"),
    fault("serves-during-check", DEVICE, with_node(_serves_while_checking), "MAC-010", "MAC-009"),
    fault("ignores-response-in-check", DEVICE, _reacts(Phase.CHECKING, True, None), "MAC-011"),
    fault("ignores-request-in-check", DEVICE, _reacts(Phase.CHECKING, False, None), "MAC-012"),
    fault("does-not-defend", DEVICE, _reacts(Phase.ONLINE, False, None), "MAC-013"),
    fault("yields-to-a-request", DEVICE, _reacts(Phase.ONLINE, False, Reaction.FAULT), "MAC-013"),
    fault("ignores-response-on-line", DEVICE, _reacts(Phase.ONLINE, True, None), "MAC-014"),
    fault(
        "takes-any-response",
        DEVICE,
        hears(on(2, ids.DUPLICATE), lambda f: f._replace(id=0x417) if f.data[0] else f),
        "MAC-015",
    ),
    fault("produces-when-faulted", DEVICE, with_node(_beats_when_faulted), "MAC-016"),
    fault("stays-faulted", DEVICE, with_node(_stays_faulted), "MAC-020"),
    fault("quick-connect-forgotten", DEVICE, with_node(_forgets_quick_connect), "MAC-021"),
    fault("quick-connect-one-request", DEVICE, with_node(_skips_second_request), "MAC-022", "MAC-005"),
    fault(
        "extended-frame",
        DEVICE,
        sends(explicit(0xCB), lambda f: [f, Frame(0, 0x18FF0002, b"\1", Mark.EXTENDED)]),
        "CAN-002",
    ),
    fault(
        "invalid-identifier", DEVICE, sends(explicit(0xCB), lambda f: [f, Frame(0, 0x7F2, b"")]), "CAN-003"
    ),
    fault("group-3-message-7", DEVICE, sends(explicit(0xCB), lambda f: [f, Frame(0, 0x7C2, b"")]), "CAN-004"),
    fault("identify-on-line", DEVICE, with_node(_answers_when_on_line), "OFF-006"),
    fault("no-who", DEVICE, hears(_faulted(WHO), nothing), "OFF-007 OFF-012"),
    fault(
        "match-read-as-mask",
        DEVICE,
        hears(_faulted(IDENTIFY, 2), octet(0, lambda value: value & 0x3F)),
        "OFF-008",
    ),
    fault("any-identity", DEVICE, hears(_faulted(IDENTIFY, 8), lambda f: f.data[:2]), "OFF-009"),
    fault("slow-identify", DEVICE, delayed(_answer(2), 150 * MS), "OFF-010"),
    fault("identify-often-slow", DEVICE, _every_other_identify_late, "OFF-010"),
    fault("who-without-delay", DEVICE, hears(_faulted(WHO), octet(2, 0)), "OFF-012"),
    fault("new-mac-id-not-kept", DEVICE, with_node(_goes_back_after_a_failed_check), "OFF-013"),
]
