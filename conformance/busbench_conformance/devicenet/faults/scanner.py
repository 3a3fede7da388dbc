"""Faults of a scanner."""

from typing import Any

from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import IDENTIFY
from busbench.protocols.devicenet.codec import Choice
from busbench.sim.seeding import change, wrap
from busbench.traces.can import Frame
from busbench.units import MS
from busbench_conformance.devicenet.faults.seeds import (
    Match,
    delayed,
    explicit,
    fault,
    longer,
    nothing,
    octet,
    on,
    sends,
    shorter,
)
from busbench_conformance.devicenet.rigs import MASTER, SUPPRESSING

_OPEN, _CLOSE = (on(3, ids.UCMM_REQUEST, service=code) for code in (cip.OPEN, cip.CLOSE))
_ALLOCATE, _RELEASE = (on(2, ids.UNCONNECTED, service=code) for code in (cip.ALLOCATE, cip.RELEASE))


def _offline(identifier: int, service: int) -> Match:
    return lambda frame: frame.id == identifier and frame.data[1] == service


def _polls_first(world: Any) -> None:
    wrap("scanner.establish", lambda establish, way: (world.scanner.scan(), establish(way))[1])(world)


def _polls_before_allocating(world: Any) -> None:
    """It allocates only the strobe, and polls all the same."""
    world.scanner.choice = Choice.STROBE
    sends(on(2, ids.STROBE), lambda f: [f, Frame(0, ids.identifier(2, ids.POLL, world.scanner.device), b"")])(
        world
    )


def _acknowledges_though_suppressed(world: Any) -> None:
    acknowledge = ids.identifier(2, ids.PRODUCTION_ACK, world.scanner.device)
    wrap(
        "scanner.consume", lambda consume, *frame: (consume(*frame), world.node.port.send(acknowledge, b""))
    )(world)


FAULTS = [
    fault("hasty-second-request", MASTER, change("node.access.waits_ms", [700, 1000]), "MAC-006"),
    fault("scans-during-check", MASTER, change("node.access.waits_ms", [1000, 300]), "MAC-009"),
    fault(
        "own-mac-id-in-header",
        MASTER,
        sends(on(3, 0, service=cip.GET), octet(0, lambda header: header & 0xC0)),
        "EXP-001",
    ),
    fault("always-8-8", MASTER, change("scanner.encode", lambda request: request.encode(0)), "EXP-006"),
    fault(
        "get-sent-to-ucmm",
        MASTER,
        sends(_OPEN, lambda f: [f.data[:1] + bytes([cip.GET, 1, 1, 1]), f]),
        "UCM-001 CAN-006",
    ),
    fault("open-reserved-nibble", MASTER, sends(_OPEN, octet(2, lambda form: form | 0x10)), "UCM-003"),
    fault("open-with-reserved-id", MASTER, sends(_OPEN, octet(3, 0x35)), "UCM-004"),
    fault("other-source-id-than-opened", MASTER, sends(_OPEN, octet(3, 0x34)), "UCM-009"),
    fault("close-too-long", MASTER, sends(_CLOSE, longer), "UCM-010"),
    fault("fragments-unacknowledged", MASTER, sends(explicit(0xC1, fragment=True), nothing), "FRG-006"),
    fault(
        "poll-count-stays",
        MASTER,
        sends(lambda f: on(2, ids.POLL)(f) and f.data[:1] == b"\x82", octet(0, 0x81)),
        "FRG-004",
    ),
    fault("polls-unallocated", MASTER, _polls_before_allocating, "PMS-001"),
    fault("allocate-without-mac-id", MASTER, sends(_ALLOCATE, shorter), "PMS-003"),
    fault("cos-with-cyclic", MASTER, sends(_ALLOCATE, octet(4, lambda choice: choice | 0x30)), "PMS-004"),
    fault("release-with-mac-id", MASTER, sends(_RELEASE, longer), "PMS-007"),
    fault(
        "get-on-message-6",
        MASTER,
        sends(_ALLOCATE, lambda f: [f.data[:1] + bytes([cip.GET, 1, 1, 1]), f]),
        "PMS-008 CAN-006",
    ),
    fault("no-ucmm-for-slaves", MASTER, change("scanner.stand_in", lambda client, data: None), "PMS-038"),
    fault("polls-before-epr", MASTER, _polls_first, "CON-003"),
    fault("scans-too-slowly", MASTER, change("scanner.scan_ms", 900), "CON-011"),
    fault("short-strobe", MASTER, sends(on(2, ids.STROBE), shorter), "IO-001"),
    fault("does-not-acknowledge", MASTER, sends(on(2, ids.PRODUCTION_ACK), nothing), "IO-012"),
    fault("acknowledges-though-suppressed", SUPPRESSING, _acknowledges_though_suppressed, "IO-014"),
    fault(
        "short-ownership-request", MASTER, sends(_offline(ids.OWNERSHIP_REQUEST, 0x4B), shorter), "OFF-001"
    ),
    fault("owner-too-soon", MASTER, change("owner.wait_ms", 400), "OFF-002"),
    fault("owner-after-one-request", MASTER, change("owner.requests", 1), "OFF-002"),
    fault("slow-owner", MASTER, delayed(_offline(ids.OWNERSHIP_RESPONSE, 0xCB), 1300 * MS), "OFF-003"),
    fault("no-hold-off", MASTER, change("owner.hold_off_ms", 500), "OFF-004"),
    fault(
        "identify-with-mac-id", MASTER, sends(_offline(ids.FAULTED_REQUEST, IDENTIFY), octet(0, 2)), "OFF-005"
    ),
]
