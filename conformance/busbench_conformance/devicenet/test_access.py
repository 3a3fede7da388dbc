"""The duplicate MAC ID check and network access (5.4, 9.2.3, 9.3.2)."""

from collections.abc import Callable

import pytest

from busbench.drivers.can_port import CAN
from busbench.drivers.instruments import SUPPLY
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import IDENTIFY, MATCH
from busbench.protocols.devicenet.codec import (
    Claim,
    Request,
)
from busbench.traces.can import Frame, frame_text
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Interval, expect_none, shown
from busbench_conformance.devicenet.client import Link
from busbench_conformance.devicenet.dut import CHECK_NS, Dut, claim_id, is_claim
from busbench_conformance.devicenet.stored import change
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN)]

_KNOCK_NS = 10 * MS
#: A request by then can be answered before the second duplicate MAC ID request is due.
_STILL_CHECKING_NS = 700 * MS


def first_request(node: Dut) -> Frame:
    """Start the DUT, and stop at its first duplicate MAC ID request."""
    first: Frame | None = node.restart()
    if first and first.id != claim_id(node.mac):
        first = node.bus.expect(claim_id(node.mac), CHECK_NS)
    if first is None:
        raise NotTestedError("the DUT started without a duplicate MAC ID request")
    return first


def without_quick_connect(node: Dut) -> None:
    if node.settings.quick_connect:
        raise NotApplicableError("the DUT uses quick connect")


def provoke_faulted(node: Dut, mark: Frame) -> list[Frame]:
    """What the DUT sends after `mark`, when it is given every reason to."""
    heard = node.bus.listen(2 * CHECK_NS)
    node.knock()
    node.claim()
    heard += node.bus.listen(max(node.settings.silence * SECOND - 2 * CHECK_NS, node.timeout_ns))
    return [frame for frame in node.sent_after(mark, heard) if frame.id != ids.FAULTED_RESPONSE]


@pytest.mark.needs(SUPPLY)
@pytest.mark.requirement("DNET-MAC-001")
def test_first_frame_after_power_on(node: Dut, record: Recorder) -> None:
    first = node.restart()
    sound = (
        first.id == claim_id(node.mac) and len(first.data) == 7 and not Claim.parse(first.data).is_response
    )
    record.check("the first frame is a duplicate MAC ID request", sound, f"it is {frame_text(first)}")
    record.skipped("the whole network was switched on; joining a live one needs the DUT to be plugged in")
    node.await_online()


@pytest.mark.requirement("DNET-MAC-005")
@pytest.mark.provokes("DNET-MAC-002", "DNET-MAC-003", "DNET-MAC-006", "DNET-MAC-009", "DNET-CAN-00[234]")
def test_undisturbed_check(node: Dut, record: Recorder) -> None:
    first = node.restart()
    requests = [first] * (first.id == claim_id(node.mac)) + node.await_online()
    node.prove_alive()
    record.expect("duplicate MAC ID requests before on-line", len(requests), 2)


@pytest.mark.requirement("DNET-HBT-005")
def test_shutdown_message(node: Dut, link: Link, record: Recorder) -> None:
    node.rig.require_permission("reset")
    node.bus.listen(0)
    link.send(bytes([link.begin()]) + Request(cip.RESET, cip.IDENTITY, 1).encode(link.form))
    if node.bus.expect(claim_id(node.mac), node.settings.startup_time * SECOND):
        node.client.opened.clear()
        node.await_online()
    record.not_tested("the DUT sent no shutdown message, which is optional")


@pytest.mark.requirement("DNET-MAC-007", "DNET-MAC-008", "DNET-MAC-010")
def test_time_to_on_line(node: Dut, record: Recorder) -> None:
    without_quick_connect(node)
    if not node.is_server:
        raise NotTestedError("the DUT answers no request, so the bus does not show when it goes on-line")
    bus, door = node.bus, node.door
    knock = node.knock()
    if (answer := door.frame()) is None:
        raise NotTestedError("the DUT ignores the request that would show when it is on-line")
    slack_ns = Interval.between(knock, answer).high_ns + _KNOCK_NS

    def knock_until(wanted: Callable[[Frame], bool], pause_ns: float) -> tuple[Frame | None, list[Frame]]:
        knocks, until_ns = [], bus.timer.now_ns() + 2 * CHECK_NS + node.timeout_ns
        while bus.timer.now_ns() < until_ns:
            knocks.append(node.knock())
            if found := bus.wait(wanted, pause_ns):
                return found, knocks
        return None, knocks

    first_request(node)
    second, _ = knock_until(lambda f: f.id == claim_id(node.mac) or door.is_response(f), 10 * _KNOCK_NS)
    if second is None:
        raise NotTestedError("the DUT sent no second request")
    name = "requests during the check are discarded"
    if not record.on("DNET-MAC-010").check(name, is_claim(second), f"it answered with {frame_text(second)}"):
        node.await_online()
        return
    answer, knocks = knock_until(lambda f: f.id == claim_id(node.mac) or door.is_response(f), _KNOCK_NS)
    if answer and is_claim(answer):
        node.await_online()
        raise NotTestedError("the DUT sent a third request, so its check did not end after the second")
    bus.listen(node.timeout_ns)
    if answer is None:
        node.prove_alive()
        record.on("DNET-MAC-008").check("it is on-line within 1.5 s", False, "it was not on-line after 3 s")
        return
    # The answer may be to any request that was under way; those before it went unanswered.
    ignored = [each for each in knocks if Interval.between(each, answer).low_ns > slack_ns]
    online = Interval(
        Interval.between(second, ignored[-1]).low_ns if ignored else 0,
        Interval.between(second, answer).high_ns,
        answer.time_ns,
    )
    record.measure_time(limits.ONLINE_EARLIEST, *online.measured)
    record.on("DNET-MAC-008").measure_time(limits.ONLINE_LATEST, *online.measured)


@pytest.mark.needs(SUPPLY)
@pytest.mark.parametrize(
    "response",
    [
        pytest.param(True, id="response", marks=pytest.mark.requirement("DNET-MAC-011")),
        pytest.param(False, id="request", marks=pytest.mark.requirement("DNET-MAC-012")),
    ],
)
def test_duplicate_during_the_check(node: Dut, record: Recorder, response: bool) -> None:
    if not response:
        without_quick_connect(node)
    first = first_request(node)
    mark = node.claim(response)
    if Interval.between(first, mark).high_ns > CHECK_NS:
        raise NotTestedError("this host was too slow to send during the check")
    heard = provoke_faulted(node, mark)
    node.ready()
    expect_none(record, "it goes to communication fault, and is silent", *heard)


@pytest.mark.requirement("DNET-MAC-013", "DNET-MAC-004")
def test_request_while_on_line(node: Dut, record: Recorder) -> None:
    node.claim()
    answer = node.bus.expect(claim_id(node.mac), node.timeout_ns)
    stays = node.alive()
    if not stays:
        node.ready()
    claim = Claim.parse(answer.data) if answer else None
    record.check(
        "it answers with a response",
        bool(claim and claim.is_response),
        f"it sent {shown([answer] if answer else []) or 'nothing'}",
    )
    record.check("it stays on-line", stays, "it answered no request afterwards")
    if claim and node.is_server:
        link = node.link()
        for name, attribute, value in (
            ("vendor ID", cip.VENDOR, claim.vendor),
            ("serial number", cip.SERIAL, claim.serial),
        ):
            if (own := link.number(cip.IDENTITY, 1, attribute)) is not None:
                record.on("DNET-MAC-004").expect(f"{name} in the frame", value, own)


@pytest.mark.requirement("DNET-MAC-015")
def test_frames_for_another_mac_id(node: Dut, record: Recorder) -> None:
    node.bus.listen(0)
    for response in (False, True):
        node.claim(response, node.second.mac)
    heard = [frame for frame in node.bus.listen(node.timeout_ns) if is_claim(frame) and node.is_own(frame)]
    stays = node.alive()
    if not stays:
        node.ready()
    expect_none(record, "it does not answer", *heard)
    record.check("it stays on-line", stays, "it answered no request afterwards")


@pytest.mark.needs(SUPPLY)
@pytest.mark.requirement("DNET-MAC-014", "DNET-MAC-016", "DNET-MAC-020")
def test_response_while_on_line(node: Dut, record: Recorder) -> None:
    heard = provoke_faulted(node, node.claim(response=True))
    answered = [frame for frame in heard if node.door.is_response(frame) or not node.is_server]
    if not expect_none(record, "it goes to communication fault", *answered):
        return
    expect_none(record.on("DNET-MAC-016"), "in communication fault it is silent", *heard)
    node.power.off()
    node.power.on()
    again = node.bus.expect(claim_id(node.mac), node.settings.startup_time * SECOND)
    if again is None:
        # Only its offline set shows that it is still there; being unplugged would explain all its silence.
        node.bus.send(ids.FAULTED_REQUEST, bytes([MATCH | node.mac, IDENTIFY]))
        if node.bus.expect(ids.FAULTED_RESPONSE, node.timeout_ns) is None:
            raise NotTestedError("the DUT did not start again when the network's power came back")
    record.on("DNET-MAC-020").check(
        "it checks again when the power returns", again is not None, "it stayed faulted"
    )
    node.await_online()


@pytest.mark.needs(SUPPLY)
@pytest.mark.requirement("DNET-MAC-021", "DNET-MAC-022")
def test_quick_connect(node: Dut, link: Link, record: Recorder) -> None:
    shipped = link.number(cip.DEVICENET, 1, cip.QUICK_CONNECT)
    if shipped and not node.settings.quick_connect:
        record.check("it is off as shipped", False, "it is on; if somebody switched it on, set quick_connect")
    elif shipped:
        record.skipped("quick connect has been switched on, so how it was shipped does not show")
    change(node, link, "quick connect", cip.DEVICENET, cip.QUICK_CONNECT, b"\1")
    first, case = first_request(node), record.on("DNET-MAC-022")
    node.bus.listen(100 * MS)
    if Interval.between(first, node.knock()).high_ns > _STILL_CHECKING_NS:
        node.await_online()
        raise NotTestedError("this host was too slow to send before the second request")
    answer = node.bus.wait(
        lambda frame: node.door.is_response(frame) or frame.id == claim_id(node.mac), 2 * CHECK_NS
    )
    second = answer if answer and is_claim(answer) else node.bus.expect(claim_id(node.mac), 2 * CHECK_NS)
    node.bus.listen(CHECK_NS)
    if not record.expect(
        "quick connect after a power cycle", node.link().number(cip.DEVICENET, 1, cip.QUICK_CONNECT), 1
    ):
        return
    case.check(
        "it is on-line after its first request", answer is not second, "it answered nothing before its second"
    )
    if case.check("it still sends the second request", second is not None, "it sent only one") and second:
        case.measure_time(limits.REQUEST_INTERVAL, *Interval.between(first, second).measured)
    first_request(node)
    heard = provoke_faulted(node, node.claim(response=True))
    node.ready()
    expect_none(case, "a response faults it", *heard)
