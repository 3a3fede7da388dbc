"""The offline connection set of a faulted device (5.2.4)."""

from collections.abc import Iterator

import pytest

from busbench.drivers.can_port import CAN
from busbench.drivers.instruments import SUPPLY
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import CHANGE_MAC, IDENTIFY, MATCH, WHO, WHO_STEP_MS
from busbench.protocols.devicenet.codec import (
    Claim,
)
from busbench.traces.can import Frame
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Bus, Interval, expect_none
from busbench_conformance.devicenet.dut import CHECK_NS, Dut, claim_id, is_claim
from busbench_conformance.devicenet.settings import BENCH
from busbench_conformance.power import Power
from pytest_busbench.recorder import Recorder
from pytest_busbench.undo import restorer

pytestmark = [
    pytest.mark.protocol("devicenet"),
    pytest.mark.dut("device"),
    pytest.mark.needs(CAN),
    pytest.mark.needs(SUPPLY),
]

_TRIES = 4


def ask(node: Dut, data: bytes) -> tuple[Frame, Frame | None]:
    node.bus.listen(0)
    return node.bus.send(ids.FAULTED_REQUEST, data), node.bus.expect(ids.FAULTED_RESPONSE, node.timeout_ns)


def identify(node: Dut, selector: int, identity: bytes = b"") -> bool:
    return ask(node, bytes([selector, IDENTIFY]) + identity)[1] is not None


def take_ownership(node: Dut) -> None:
    for _ in range(2):
        node.bus.send(ids.OWNERSHIP_REQUEST, bytes([node.client.mac, 0x4B]) + BENCH.encode()[1:])
        if node.bus.expect(ids.OWNERSHIP_RESPONSE, SECOND + 2 * node.bus.port.latency_ns):
            raise NotTestedError("another node owns the offline set")


def fault(node: Dut) -> bytes:
    """Put the DUT in communication fault, and return the vendor ID and serial number that select it."""
    if node.settings.offline_set is False:
        raise NotApplicableError("the DUT has no offline set")
    node.claim()
    if (claim := node.bus.expect(claim_id(node.mac), node.timeout_ns)) is None:
        raise NotTestedError("the DUT does not give its vendor ID and serial number")
    node.claim(response=True)
    if node.alive():
        raise NotTestedError("the DUT does not go to communication fault")
    identity = Claim.parse(claim.data).encode()[1:]
    if not (
        identify(node, 0x3F)
        or identify(node, 0x3F, identity)
        or ask(node, bytes([0x3F, WHO, 0]))[1]
        or node.settings.offline_set
    ):
        raise NotApplicableError("the DUT has no offline set")
    return identity


@pytest.fixture
def identity(node: Dut) -> Iterator[bytes]:
    """The DUT is faulted for the test, and the bench owns the offline set."""
    take_ownership(node)
    try:
        yield fault(node)
    finally:
        node.ready()


def answering(node: Dut) -> None:
    if not identify(node, 0x3F):
        raise NotTestedError("the DUT does not answer Identify")


@pytest.mark.requirement("DNET-OFF-006")
def test_on_line_node_ignores_faulted_requests(node: Dut, record: Recorder) -> None:
    take_ownership(node)
    _, answer = ask(node, bytes([MATCH | node.mac, IDENTIFY]))
    node.prove_alive()
    if answer is None:
        # Without the offline set it would be silent too.
        try:
            fault(node)
        finally:
            node.ready()
    expect_none(record, "an on-line node does not answer", answer)


@pytest.mark.requirement("DNET-OFF-007")
def test_all_requests_are_supported(node: Dut, identity: bytes, record: Recorder) -> None:
    answers = {
        "multicast Identify": identify(node, 0x3F),
        "point-to-point Identify": identify(node, 0x3F, identity),
        "Who": ask(node, bytes([0x3F, WHO, 0]))[1] is not None,
    }
    # To its own MAC ID, so that nothing changes.
    node.bus.send(ids.FAULTED_REQUEST, bytes([node.mac, CHANGE_MAC]) + identity)
    answers["Change MAC ID"] = (
        node.bus.expect(claim_id(node.mac), node.settings.startup_time * SECOND) is not None
    )
    node.await_online()
    node.ready()
    for name, answered in answers.items():
        record.check(f"it takes {name}", answered, f"it ignored {name}")


@pytest.mark.requirement("DNET-OFF-008", "DNET-OFF-009")
def test_selection(node: Dut, identity: bytes, record: Recorder) -> None:
    answering(node)
    lowest_bit = node.mac & -node.mac
    selectors = {
        MATCH | node.mac: True,
        MATCH | node.mac ^ 1: False,
        node.mac: True,
        0x3F ^ lowest_bit: not lowest_bit,
    }
    answers = {selector: identify(node, selector) for selector in selectors}
    other_vendor, other_serial = (
        bytes([identity[0] ^ 1]) + identity[1:],
        identity[:5] + bytes([identity[5] ^ 1]),
    )
    others = {
        "vendor ID": identify(node, 0x3F, other_vendor),
        "serial number": identify(node, 0x3F, other_serial),
    }
    own = identify(node, 0x3F, identity)
    answering(node)
    for selector, due in selectors.items():
        name = "it answers a selector that takes in its MAC ID" if due else "it ignores any other selector"
        did = "answered" if answers[selector] else "ignored"
        record.check(name, answers[selector] == due, f"MAC {node.mac} {did} selector 0x{selector:02X}")
    record.on("DNET-OFF-009").check("it answers its own identity", own, "it ignored its own identity")
    for name, answered in others.items():
        record.on("DNET-OFF-009").check(
            f"it ignores another {name}", not answered, f"it answered another {name}"
        )


@pytest.mark.requirement("DNET-OFF-010")
def test_identify(node: Dut, identity: bytes, record: Recorder) -> None:
    for data in (bytes([MATCH | node.mac, IDENTIFY]), bytes([0x3F, IDENTIFY]) + identity):
        tries = [
            (Interval.between(sent, answer), answer)
            for sent, answer in (ask(node, data) for _ in range(_TRIES))
            if answer
        ]
        if not tries:
            raise NotTestedError("the DUT does not answer Identify")
        # A host can only add delay: the quickest try stands for the DUT, unless it is surely late twice.
        delays = sorted((delay for delay, _ in tries), key=lambda delay: delay.high_ns)
        late = [delay for delay in delays if delay.low_ns > (limits.IDENTIFY.high or 0) * SECOND]
        for delay in late if len(late) > 1 else delays[:1]:
            record.measure_time(limits.IDENTIFY, *delay._replace(low_ns=max(0, delay.low_ns)).measured)
        if len(late) == 1 or len(tries) < _TRIES:
            record.inconclusive(f"of {_TRIES} Identify requests, not all were answered in time; run it again")
        for _, answer in tries:
            record.expect("the response", answer.data, bytes([data[0], IDENTIFY | cip.REPLY]))


@pytest.mark.requirement("DNET-OFF-012")
def test_who(node: Dut, identity: bytes, record: Recorder) -> None:
    # The smallest octet that gives a delay worth measuring.
    offset = 1 + min(range(6), key=lambda n: (identity[n] < 8, abs(identity[n] - 8)))
    due_ns = identity[offset - 1] * WHO_STEP_MS * MS
    node.bus.listen(0)
    sent = node.bus.send(ids.FAULTED_REQUEST, bytes([MATCH | node.mac, WHO, offset]))
    heard = [frame for frame in node.bus.listen(2 * due_ns + 2 * node.timeout_ns) if node.is_own(frame)]
    answering(node)
    if record.expect("identifiers after Who", [f"{frame.id:03X}" for frame in heard], ["7EC"]):
        record.expect(
            "the response",
            bytes([heard[0].data[0] & 0x80]) + heard[0].data[1:] if heard[0].data else b"",
            b"\0" + identity,
        )
        window, delay = limits.who_delay(due_ns / SECOND), Interval.between(sent, heard[0])
        limits.nominal(
            record, "the delay is 50 ms times the selected octet", Basis.STANDARD, window, *delay.measured
        )


@restorer
def move_back(bus: Bus, power: Power, mac: int, spare: int, identity: str) -> None:
    """Fault the DUT wherever it is, and give it its MAC ID again."""
    power.on()
    bus.listen(3 * CHECK_NS)
    for each in (spare, mac):
        bus.send(claim_id(each), BENCH._replace(is_response=True).encode())
    bus.listen(200 * MS)
    bus.send(ids.FAULTED_REQUEST, bytes([mac, CHANGE_MAC]) + bytes.fromhex(identity))
    if bus.expect(claim_id(mac), 10 * SECOND) is None:
        raise NotTestedError(f"the DUT did not start at MAC ID {mac}")
    bus.listen(2 * CHECK_NS)


@pytest.mark.requirement("DNET-OFF-013")
def test_change_mac_id(node: Dut, identity: bytes, record: Recorder) -> None:
    node.rig.require_permission("mac")
    spare = node.second.mac
    node.rig.undo.add(move_back, "the MAC ID", mac=node.mac, spare=spare, identity=identity.hex())
    node.bus.send(ids.FAULTED_REQUEST, bytes([0xC0 | spare, CHANGE_MAC]) + identity)
    first = node.bus.wait(
        lambda frame: is_claim(frame) or frame.id == ids.FAULTED_RESPONSE, node.settings.startup_time * SECOND
    )
    if first is None:
        answering(node)
    if record.expect("next identifier", f"{first.id:03X}" if first else None, f"{claim_id(spare):03X}"):
        node.claim(response=True, mac=spare)
        node.bus.listen(2 * CHECK_NS)
        kept = identify(node, MATCH | spare)
        answering(node)
        record.check(
            "it keeps the new MAC ID when the check fails", kept, "it does not answer Identify there"
        )
