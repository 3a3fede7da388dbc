"""A device's ISDU handler: flow control, aborts, damaged requests and long ones."""

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import dialogues, isdu
from busbench.protocols.iolink.codec import Channel, Request
from busbench.protocols.iolink.isdu import APPLICATION_TAG, PRODUCT_NAME, VENDOR_NAME, IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Phase
from busbench.units import SECOND
from busbench_conformance.iolink.access import Device, same_value
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import ANY_ADAPTER, require_unlocked, scratch
from busbench_conformance.iolink.settings import IoLinkSettings
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device")]

RAW = pytest.mark.needs(LINE)
READ_NAME = isdu.encode_request(IsduRequest(VENDOR_NAME))
NO_SERVICE = bytes([isdu.NO_SERVICE])
#: Every ApplicationSpecificTag holds this much.
LEAST_TAG = 16


def flow(control: int) -> Request:
    return Request(True, Channel.ISDU, control)


def known(device: Device, index: int) -> bytes:
    value = device.value(index)
    if value is None:
        raise NotTestedError(f"Index {index} cannot be read")
    return value


def narrowest_phase(device: LineMaster) -> None:
    """Where an ISDU takes the most segments."""
    device.make_ready()
    operate = device.link.layout_in(Phase.OPERATE)
    if operate and operate.od < device.layout.od:
        device.enter(Phase.OPERATE)


def send(device: LineMaster, request: bytes) -> None:
    for segment in dialogues.segments(request, device.layout.od):
        device.ask(segment)


def first_segment(device: LineMaster) -> bytes:
    deadline_ns = device.timer.now_ns() + 6 * SECOND
    while (od := device.ask(flow(isdu.START)).od)[0] == isdu.BUSY:
        if device.timer.now_ns() > deadline_ns:
            raise NotTestedError("the device stayed busy")
    return od


def answer_to(device: LineMaster, request: IsduRequest) -> IsduReply | None:
    return isdu.decode_reply(device.transfer(isdu.encode_request(request)) or b"", request.data is None)


@ANY_ADAPTER
@pytest.mark.provokes("IOL-ISDU-00[2346]", "IOL-ISDU-01[124]")
def test_reads_and_a_refusal(device: Device) -> None:
    for index in (VENDOR_NAME, PRODUCT_NAME, 0xFF):
        device.read(index)
    if isinstance(device, LineMaster):
        device.ask(dialogues.IDLE)


@RAW
@pytest.mark.requirement("IOL-ISDU-013")
def test_reserved_flow_control_is_harmless(device: LineMaster, record: Recorder) -> None:
    device.make_ready()
    for control in range(isdu.IDLE + 1, isdu.ABORT + 1):
        device.ask(dialogues.IDLE)
        answered = device.attempt(flow(control)) is not None
        record.check("the message is answered", answered, f"no valid reply to FlowCTRL 0x{control:02X}")


@RAW
@pytest.mark.requirement("IOL-ISDU-016")
@pytest.mark.parametrize("state", ["request", "wait", "response"])
def test_abort_ends_a_service(device: LineMaster, record: Recorder, state: str) -> None:
    other = known(device, PRODUCT_NAME)
    narrowest_phase(device)
    if state == "request":
        device.ask(dialogues.segments(READ_NAME, device.layout.od)[0])
    else:
        send(device, READ_NAME)
        first_segment(device) if state == "response" else device.ask(flow(isdu.START))
    device.ask(flow(isdu.ABORT))
    record.expect(f"reply after an abort in the {state}", device.ask(flow(isdu.START)).od[:1], NO_SERVICE)
    served = answer_to(device, IsduRequest(PRODUCT_NAME)) == IsduReply(other)
    record.check("the next request is served", served, f"after an abort in the {state} a read went wrong")


@RAW
@pytest.mark.requirement("IOL-ISDU-017")
def test_a_new_request_takes_the_place_of_an_unfinished_one(device: LineMaster, record: Recorder) -> None:
    other = known(device, PRODUCT_NAME)
    narrowest_phase(device)
    device.ask(dialogues.segments(isdu.encode_request(IsduRequest(0x7F32)), device.layout.od)[0])
    served = answer_to(device, IsduRequest(PRODUCT_NAME)) == IsduReply(other)
    record.check("the new request is served", served, "a read after an unfinished request went wrong")


@RAW
@pytest.mark.requirement("IOL-ISDU-018")
def test_a_wrong_chkpdu_is_not_executed(
    device: LineMaster, record: Recorder, settings: IoLinkSettings
) -> None:
    def spoilt(request: bytes) -> bytes | None:
        return device.transfer(request[:-1] + bytes([request[-1] ^ 0x10]))

    known(device, VENDOR_NAME)
    record.expect("response to a read with a wrong CHKPDU", spoilt(READ_NAME), NO_SERVICE)
    try:
        index, before, other = scratch(device, settings)
    except NotTestedError as reason:
        record.skipped(f"no write was tried: {reason}")
        return
    record.expect(
        "response to a write with a wrong CHKPDU",
        spoilt(isdu.encode_request(IsduRequest(index, 0, other))),
        NO_SERVICE,
    )
    record.expect("value afterwards", device.value(index), before)


@RAW
@pytest.mark.requirement("IOL-ISDU-019")
def test_a_broken_sequence_of_segments_writes_nothing(
    device: LineMaster, record: Recorder, settings: IoLinkSettings
) -> None:
    index, before, other = scratch(device, settings)
    narrowest_phase(device)
    first, *rest = dialogues.segments(isdu.encode_request(IsduRequest(index, 0, other)), device.layout.od)
    if not rest:
        raise NotTestedError("the write fits in one M-sequence")
    for segment in [first, *(each._replace(address=each.address + 2 & 0xF) for each in rest)]:
        device.ask(segment)
    device.response()
    record.expect("value afterwards", device.value(index), before)


@RAW
@pytest.mark.requirement("IOL-ISDU-020")
def test_repeated_segments_count_once(device: LineMaster, record: Recorder) -> None:
    name = known(device, PRODUCT_NAME)
    narrowest_phase(device)
    for segment in dialogues.segments(isdu.encode_request(IsduRequest(PRODUCT_NAME)), device.layout.od):
        device.ask(segment)
        device.ask(segment)
    response, od, segment_count = b"", first_segment(device), 0
    while True:
        again = device.ask(flow(isdu.count(segment_count))).od
        # What follows the end of an ISDU is not laid down.
        length = (isdu.declared_length(response + od) or 0xFF) - len(response)
        record.expect("a segment that is read again", again[:length], od[:length])
        response, segment_count = response + od, segment_count + 1
        if isdu.is_complete(response):
            break
        od = device.ask(flow(isdu.count(segment_count))).od
    device.ask(dialogues.IDLE)
    reply = isdu.decode_reply(response, read=True)
    record.expect("value", reply.data if reply else None, name)


@ANY_ADAPTER
@pytest.mark.requirement("IOL-ISDU-021")
def test_long_isdus(device: Device, record: Recorder, settings: IoLinkSettings) -> None:
    require_unlocked(device)
    if APPLICATION_TAG in settings.spare or device.keep(APPLICATION_TAG) is None:
        raise NotTestedError("needs an ApplicationSpecificTag to write")
    declared = settings.iodd.type_at(APPLICATION_TAG, 0) if settings.iodd else None
    longest = declared.size if declared else LEAST_TAG
    if isinstance(device, LineMaster):
        narrowest_phase(device)
    # As a request 12 and 13 octets make ISDUs of 15 and 17; as a response, 13 and 14 do.
    for length in sorted(length for length in {12, 13, 14, longest} if length <= longest):
        value = bytes(0x41 + place % 26 for place in range(length))
        if record.expect("ErrorType of the write", device.write(APPLICATION_TAG, value).error, None):
            read = device.value(APPLICATION_TAG)
            record.check("it reads back", same_value(read, value), f"{length} octets read back as {read!r}")


@RAW
@pytest.mark.requirement("IOL-ISDU-022")
@pytest.mark.parametrize("index", [0, 1])
def test_the_pages_are_refused_as_isdus(device: LineMaster, record: Recorder, index: int) -> None:
    known(device, VENDOR_NAME)
    reply = answer_to(device, IsduRequest(index))
    record.check("the read is refused", reply is None or reply.error is not None, f"Index {index} was read")


@RAW
@pytest.mark.requirement("IOL-ISDU-024")
def test_a_device_without_isdus_answers_no_service(device: LineMaster, record: Recorder) -> None:
    if device.has_isdu:
        raise NotApplicableError("the device supports ISDUs")
    device.make_ready()
    for request in [*dialogues.segments(READ_NAME, device.layout.od), flow(isdu.START), dialogues.IDLE]:
        reply = device.attempt(request)
        record.expect("reply", reply.od[:1] if reply else None, NO_SERVICE if request.read else b"")
