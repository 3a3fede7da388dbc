"""Bit rate, levels, the eye and the ACK delay (9.2.7, 9.2.8), and error flags (9.2.10)."""

from collections.abc import Callable

import pytest

from busbench.drivers.can_port import CAN, CAN_ERRORS
from busbench.drivers.instruments import ANALYSER, SCOPE, Acquisition, Probe, Trigger
from busbench.errors import NotTestedError
from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.decoder import Traffic, decode
from busbench.signal.can import wire_bits
from busbench.traces.can import Frame, Mark
from busbench.units import MS, SECOND
from busbench_conformance.devicenet.bus import Interval
from busbench_conformance.devicenet.dut import Dut, claim_id
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN)]

HIGH, LOW, LOGIC = "CAN_H", "CAN_L", "RXD"
_LONGEST_WINDOW_NS = 30 * MS
_TRIES = 5


def shoot(node: Dut, window_ns: float, resolution_ns: float, action: Callable[[], object]) -> Traffic:
    """Record from the next start of frame on."""
    analog = node.rig.has(SCOPE)
    scope = node.rig.get(SCOPE if analog else ANALYSER)
    probes = (Probe(HIGH, 0.0, 6.0), Probe(LOW, -1.0, 5.0)) if analog else (Probe(LOGIC, 0.0, 5.0),)
    bit_ns = SECOND / node.bus.port.rate
    # Where CAN_H rests differs from bus to bus; a second level is tried where the first gives no trigger.
    for level in (3.0, 3.6, 2.65) if analog else (1.5,):
        trigger = Trigger(probes[0].signal, level, rising=analog)
        scope.arm(
            Acquisition(probes, round(window_ns + 12 * bit_ns), resolution_ns, trigger, round(12 * bit_ns))
        )
        action()
        if capture := scope.fetch(round(node.timeout_ns)):
            return decode(capture, node.settings)
    raise NotTestedError(f"the scope saw no frame on {probes[0].signal}; check the probes")


def record_frames(node: Dut, samples_a_bit: int) -> None:
    """The DUT's duplicate MAC ID response: every node has one, and it is long."""

    def provoke() -> Interval:
        asked = node.claim()
        if (answer := node.bus.expect(claim_id(node.mac), node.timeout_ns)) is None:
            raise NotTestedError("the DUT does not answer a duplicate MAC ID request")
        return Interval.between(asked, answer)

    bit_ns = SECOND / node.bus.port.rate
    window_ns = min(provoke().high_ns, _LONGEST_WINDOW_NS) + 200 * bit_ns
    for _ in range(_TRIES):
        frames = shoot(node, window_ns, bit_ns / samples_a_bit, provoke).buses[0].frames()
        if any(
            frame.id == claim_id(node.mac) and frame.data[:1] >= b"\x80" and not frame.marks & Mark.CUT
            for frame in frames
        ):
            return
    raise NotTestedError("no shot of the scope caught the DUT's response")


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("DNET-CAN-001")
def test_bit_rate(node: Dut) -> None:
    record_frames(node, 40)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("DNET-PHY-00[1-5]", "DNET-PHY-024")
def test_levels_and_eye(node: Dut) -> None:
    record_frames(node, 100)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("DNET-PHY-006")
def test_ack_delay(node: Dut) -> None:
    """A Get with no connection open, so that the DUT sends nothing but the ACK."""
    identifier = ids.identifier(2, ids.REQUEST, node.mac)
    requests = (bytes([node.client.mac, cip.GET, 1, 1, attribute]) for attribute in range(1, 100))
    data = next(data for data in requests if wire_bits(identifier, data).endswith("0"))
    for _ in range(_TRIES):
        shot = shoot(node, 110 * SECOND / node.bus.port.rate, 5, lambda: node.bus.send(identifier, data))
        if any(frame.data == data and not frame.marks for frame in shot.buses[0].frames()):
            return
    raise NotTestedError("no shot of the scope caught the bench's frame with its ACK")


@pytest.mark.needs(CAN_ERRORS)
@pytest.mark.requirement("DNET-EMC-006")
def test_traffic_under_disturbance(node: Dut, record: Recorder) -> None:
    if not node.settings.immunity_test:
        raise NotTestedError("needs the disturbances of 9.2.10; while they are applied, set immunity_test")
    link, heard = node.link(), list[Frame]()
    node.bus.listeners.append(heard.append)
    until_ns, answered = node.rig.timer.now_ns() + node.settings.silence * SECOND, True
    while answered and node.rig.timer.now_ns() < until_ns:
        answered = link.answers()
        node.bus.listen(50 * MS)
    restarted = any(frame.id == claim_id(node.mac) for frame in heard)
    record.check(
        "the node stays on-line", answered and not restarted, "it stopped answering, or started again"
    )
    record.skipped(
        "the traffic was explicit requests; 9.2.10 asks for I/O, and for the outputs to be watched"
    )
