"""A master between its host and its partner: what is on C/Q must be what the host asked, and is told."""

from collections.abc import Callable

import pytest

from busbench.drivers.instruments import ANALYSER, SUPPLY
from busbench.drivers.iolink_service import SERVICE, SERVICE_CONTROL, SERVICE_EVENTS
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import show
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.events import Event, EventCode
from busbench.protocols.iolink.indices import SystemCommand
from busbench.protocols.iolink.isdu import (
    APPLICATION_TAG,
    PRODUCT_NAME,
    SYSTEM_COMMAND,
    VENDOR_NAME,
    IsduReply,
    IsduRequest,
)
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.port import PortConfig, PortMode, PortState
from busbench.units import MS, SECOND
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.port import Port
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.watch import COARSE_NS, SECOND_SIGNAL, SIGNAL, Watch
from busbench_conformance.power import Power
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("master"), pytest.mark.needs(SERVICE)]

WATCHED = pytest.mark.needs(ANALYSER)
#: Three of the longest cycles.
CYCLES_NS = 450 * MS


def relayed(
    port: Port, logic: Watch, requests: list[IsduRequest], services: int = 0
) -> tuple[list[IsduReply], Traffic]:
    """What the host is told of some requests, and what was on the wire meanwhile."""
    if not port.page.get(Address.CAPABILITY, pages.ISDU_SUPPORTED) & pages.ISDU_SUPPORTED:
        raise NotTestedError("needs a partner with ISDUs")
    takes_ns = port.time_for(services or len(requests))
    return port.observe(logic, lambda: [port.service.request(request) for request in requests], takes_ns)


def on_the_wire(traffic: Traffic, request: IsduRequest) -> IsduReply:
    """The partner's response to the request for this Index."""
    for service in traffic.services:
        if service.request.index == request.index:
            return service.reply
    raise NotTestedError(f"no whole service for Index {request.index} was seen on C/Q")


@WATCHED
@pytest.mark.provokes("IOL-ISDU-00[135-9]", "IOL-ISDU-010", "IOL-ISDU-023")
def test_requests_in_each_index_format(port: Port, logic: Watch) -> None:
    relayed(
        port,
        logic,
        [IsduRequest(PRODUCT_NAME), IsduRequest(VENDOR_NAME, 1), IsduRequest(0x7F32), IsduRequest(0, 3)],
    )


@WATCHED
@pytest.mark.requirement("IOL-ERR-019")
def test_error_types_reach_the_host(port: Port, logic: Watch, record: Recorder) -> None:
    requests = [IsduRequest(0xFF), IsduRequest(VENDOR_NAME, 2), IsduRequest(SYSTEM_COMMAND, 0, b"\x3f")]
    replies, traffic = relayed(port, logic, requests)
    for request, reply in zip(requests, replies, strict=True):
        if (sent := on_the_wire(traffic, request).error) is not None:
            record.expect("ErrorType at the host", reply.error, sent)
    record.skipped("only the ErrorTypes that this partner gives were tried")


@WATCHED
@pytest.mark.requirement("IOL-ISDU-021")
def test_long_isdus_are_relayed(device: Device, port: Port, logic: Watch, record: Recorder) -> None:
    if device.keep(APPLICATION_TAG) is None:
        raise NotTestedError("needs a partner with an ApplicationSpecificTag")
    for length in (12, 13, 16):
        write = IsduRequest(APPLICATION_TAG, 0, bytes(range(0x41, 0x41 + length)))
        (_, told), traffic = relayed(port, logic, [write, IsduRequest(APPLICATION_TAG)], 4)
        if len(traffic.transfers) != 2:
            raise NotTestedError("the two services were not seen on C/Q")
        sent, answered = traffic.transfers[0].request, traffic.transfers[1].reply
        record.expect("what was written", sent.data if sent else None, write.data)
        if answered:
            record.expect("what was read", told.data, answered.data)


@WATCHED
@pytest.mark.requirement("IOL-PAR-014")
def test_system_commands_are_sent(port: Port, logic: Watch, record: Recorder) -> None:
    request = IsduRequest(SYSTEM_COMMAND, 0, bytes([SystemCommand.PARAM_BREAK]))
    traffic = relayed(port, logic, [IsduRequest(VENDOR_NAME), request])[1]
    on_the_wire(traffic, IsduRequest(VENDOR_NAME))
    sent = any(transfer.request == request for transfer in traffic.transfers)
    record.check("the command is sent", sent, "ParamBreak did not appear on C/Q")


@WATCHED
@pytest.mark.requirement("IOL-DPP-016")
def test_index_0_is_page_1(port: Port, logic: Watch, record: Recorder) -> None:
    (whole, one), traffic = relayed(
        port, logic, [IsduRequest(0), IsduRequest(0, Address.MIN_CYCLE_TIME + 1)], 3
    )
    if not traffic.page_readings:
        raise NotTestedError("the master read no page for the host; it may have answered from what it keeps")
    seen = traffic.page_readings[0].octets
    record.expect("octets of Subindex 0", len(whole.data), 16)
    record.expect(
        "Subindex 0", whole.data[2:12], bytes(seen.get(a, port.page.get(a, 0)) for a in range(2, 12))
    )
    record.expect("Subindex 3", one.data, whole.data[2:3])


@pytest.mark.requirement("IOL-DPP-017")
def test_a_write_to_index_0_is_refused(port: Port, record: Recorder) -> None:
    # A read-only octet with its own value, so that nothing changes if the write goes through.
    request = IsduRequest(0, Address.MIN_CYCLE_TIME + 1, bytes([port.page.get(Address.MIN_CYCLE_TIME, 0)]))
    try:
        refused = port.service.request(request).error is not None
    except NotTestedError:
        refused = port.service.state() is PortState.OPERATE
    record.check("the write is refused", refused, "the master took a write to Index 0")


@WATCHED
@pytest.mark.provokes("IOL-ISDU-015")
def test_a_partner_that_stays_busy(port: Port, logic: Watch) -> None:
    request, began_ns = IsduRequest(VENDOR_NAME), port.timer.now_ns()
    if port.service.request(request).error is None or port.timer.now_ns() - began_ns < SECOND:
        raise NotTestedError("needs a partner that stays busy, which no sound device does")
    port.observe(logic, lambda: port.service.request(request), 5 * SECOND)


@WATCHED
@pytest.mark.requirement("IOL-PD-004")
def test_inputs_reach_the_host(port: Port, logic: Watch, record: Recorder) -> None:
    layout = Link(page=port.page).layout_in(Phase.OPERATE)
    if not (layout and layout.pd_in):
        raise NotTestedError("needs a partner whose inputs come with each M-sequence")

    def read() -> tuple[bytes, bool]:
        port.timer.sleep(CYCLES_NS / 3)
        return port.service.inputs()

    (data, valid), traffic = port.observe(logic, read, CYCLES_NS / 3)
    replies = [sequence.reply for sequence in traffic.sequences if sequence.reply]
    if not replies:
        raise NotTestedError("no reply was seen on C/Q")
    states = {reply.pd_valid for reply in replies}
    record.expect("validity at the host", valid, *states)
    if valid:
        seen = any(
            reply.pd == data or (layout.name == "TYPE_2_6" and data and data in reply.pd) for reply in replies
        )
        record.check(
            "the inputs are those on C/Q",
            seen,
            f"the host got {show(data)}, and C/Q had {show(replies[-1].pd)}",
        )
    if len(states) == 1:
        record.skipped(f"the partner's inputs were {'valid' if True in states else 'invalid'} throughout")


@WATCHED
@pytest.mark.needs(SERVICE_CONTROL)
@pytest.mark.requirement("IOL-PD-005")
def test_output_validity_is_sent(rig: Rig, port: Port, logic: Watch, record: Recorder) -> None:
    if not pages.pd_bits(port.page.get(Address.PROCESS_DATA_OUT, 0)):
        raise NotTestedError("needs a partner with outputs")
    rig.require_permission("outputs")
    control = rig.get(SERVICE_CONTROL)
    control.command(Command.DEVICE_OPERATE)
    port.timer.sleep(CYCLES_NS)
    due = [Command.OUTPUTS_VALID, Command.DEVICE_OPERATE]

    def switch() -> None:
        for command in due:
            control.command(command)
            port.timer.sleep(CYCLES_NS)

    try:
        traffic = port.observe(logic, switch, 2 * CYCLES_NS)[1]
    finally:
        port.configure()
    sent = [sequence.command for sequence in traffic.paged if sequence.command is not None]
    record.expect("commands on C/Q", bytes(dict.fromkeys(sent)), bytes(due))


def with_event(
    device: Device,
    port: Port,
    logic: Watch,
    iodd: Description,
    take: Callable[[], list[Event]],
    waits_ns: int,
) -> tuple[list[Event], Traffic]:
    if not iodd.triggers:
        raise NotTestedError("the partner's IODD has no event trigger")
    trigger = iodd.triggers[0]

    def raise_event() -> list[Event]:
        device.request(IsduRequest(trigger.index, 0, bytes([trigger.appear])))
        found = []
        for _ in range(4):
            port.timer.sleep(waits_ns / 4)
            found += take()
        return found

    device.afterwards(IsduRequest(trigger.index, 0, bytes([trigger.disappear])), "a test event")
    return port.observe(logic, raise_event, waits_ns + port.time_for(2))


@WATCHED
@pytest.mark.provokes("IOL-EVT-01[67]", "IOL-ISDU-026")
def test_events_are_fetched_and_confirmed(
    rig: Rig, device: Device, port: Port, logic: Watch, iodd: Description
) -> None:
    # A master may hold back its confirmation until the host has taken the event.
    take = device.events if rig.has(SERVICE_EVENTS) else list[Event]
    with_event(device, port, logic, iodd, take, 1_200 * MS)


@WATCHED
@pytest.mark.needs(SERVICE_EVENTS)
@pytest.mark.requirement("IOL-EVT-018")
@pytest.mark.parametrize("mode", [PortMode.OPERATE, PortMode.PREOPERATE], ids=lambda mode: mode.name)
def test_events_reach_the_host(
    device: Device, port: Port, logic: Watch, record: Recorder, iodd: Description, mode: PortMode
) -> None:
    if port.config != PortConfig(mode) and port.start(PortConfig(mode)) is not PortState.PREOPERATE:
        raise NotTestedError("the port does not stop in PREOPERATE with this partner")
    device.events()
    told, traffic = with_event(device, port, logic, iodd, device.events, port.time_for(1) + CYCLES_NS // 3)
    sent = [each.event for each in traffic.events if each.event.code != EventCode.DS_UPLOAD_REQ]
    if not sent:
        raise NotTestedError("no event was seen on C/Q")
    record.check(
        "the host gets the event",
        sent[0] in told,
        f"C/Q had event {sent[0]}, and the host got {show(list(map(str, told)))}",
    )


@pytest.mark.needs(SUPPLY)
@pytest.mark.requirement("IOL-RTY-017")
def test_loss_of_the_device_is_reported(rig: Rig, port: Port, power: Power, record: Recorder) -> None:
    if rig.has(SERVICE_EVENTS):
        rig.get(SERVICE_EVENTS).events()
    power.off()
    rig.timer.sleep(2 * SECOND)
    record.check(
        "the port leaves OPERATE",
        port.service.state() is not PortState.OPERATE,
        "2 s after its partner was switched off the port still reports OPERATE",
    )
    if rig.has(SERVICE_EVENTS):
        reported = any(event.from_master for event in rig.get(SERVICE_EVENTS).events())
        record.check("an event tells of it", reported, "the master raised no event")
    else:
        record.skipped("this service interface reports no events")


@pytest.mark.requirement("IOL-TIM-014")
def test_too_short_a_cycle_time_is_an_error(rig: Rig, port: Port, record: Recorder) -> None:
    if (pages.cycle_time_ns(port.page.get(Address.MIN_CYCLE_TIME, 0)) or 0) <= 0.4 * MS:
        raise NotTestedError("needs a partner whose MinCycleTime is above 0.4 ms")
    events = rig.get(SERVICE_EVENTS).events if rig.has(SERVICE_EVENTS) else list[Event]
    events()
    port.require()
    usual = set(events())
    state = port.start(PortConfig(cycle_ns=round(0.4 * MS)))
    reported = (
        not port.accepted
        or state is not PortState.OPERATE
        or any(e.from_master for e in set(events()) - usual)
    )
    record.check("an error is reported", reported, "a cycle time of 0.4 ms was taken without a word")


@WATCHED
@pytest.mark.provokes("IOL-WU-023")
@pytest.mark.parametrize("mode", [PortMode.INACTIVE, PortMode.DI, PortMode.DO], ids=lambda mode: mode.name)
def test_no_wake_up_in_the_other_modes(rig: Rig, port: Port, logic: Watch, mode: PortMode) -> None:
    if mode is PortMode.DO:
        rig.require_permission("outputs")

    def switch() -> None:
        port.timer.sleep(CYCLES_NS / 3)
        port.configure(PortConfig(mode))
        if not port.accepted:
            raise NotApplicableError(f"the master refuses the mode {mode.name}")

    port.observe(logic, switch, SECOND, port_mode=mode.value)


@WATCHED
@pytest.mark.needs(SERVICE_CONTROL)
@pytest.mark.provokes("IOL-WU-024")
def test_fallback_is_sent(rig: Rig, port: Port, logic: Watch) -> None:
    port.require(PortConfig(may_fall_back=True))

    def fall_back() -> None:
        port.timer.sleep(CYCLES_NS / 3)
        rig.get(SERVICE_CONTROL).command(Command.FALLBACK)

    port.observe(logic, fall_back, CYCLES_NS, port_mode="fallback")


@WATCHED
@pytest.mark.provokes("IOL-TIM-015")
def test_ports_in_message_sync_start_together(port: Port, logic: Watch, settings: IoLinkSettings) -> None:
    if settings.sync_offset is None:
        raise NotTestedError(
            f"needs two ports in MessageSync, the second on the signal {SECOND_SIGNAL}, and sync_offset"
        )
    logic.arm(CYCLES_NS, COARSE_NS, rising=None, before_ns=0, signals=(SIGNAL, SECOND_SIGNAL))
    logic.fetch(channel=SIGNAL, sync_channel=SECOND_SIGNAL)
