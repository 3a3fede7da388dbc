"""A device's events, raised through the `Test` element of its IODD; and its process data."""

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.drivers.iolink_service import SERVICE_CONTROL, SERVICE_EVENTS
from busbench.errors import NotTestedError
from busbench.model.judge import show
from busbench.model.limits import Basis
from busbench.protocols.iolink import dialogues, events, indices, pages
from busbench.protocols.iolink.description import Description, EventTrigger
from busbench.protocols.iolink.events import Event, EventMode, EventType
from busbench.protocols.iolink.pages import Address
from busbench.units import MS, SECOND
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import ANY_ADAPTER, prepare
from busbench_conformance.iolink.port import Port
from busbench_conformance.iolink.settings import IoLinkSettings
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device")]

SEES_EVENTS = pytest.mark.needs((LINE, SERVICE_EVENTS))
RAW = pytest.mark.needs(LINE)
#: How long an event may take to show, and how long it is left standing.
EVENT_NS, STANDS_NS = 1 * SECOND, 100 * MS
HELD_BACK = "the IODD's trigger raised no event; a device may hold back one that it reported within 60 s"


@pytest.fixture
def triggers(device: Device, iodd: Description) -> tuple[EventTrigger, ...]:
    """The IODD's triggers, with no event waiting."""
    if not iodd.triggers:
        raise NotTestedError("the IODD has no event trigger (Config7 of its Test element)")
    device.events()
    return iodd.triggers


def await_flag(device: LineMaster) -> None:
    deadline_ns = device.timer.now_ns() + EVENT_NS
    while not device.ask(dialogues.IDLE).event:
        if device.timer.now_ns() > deadline_ns:
            raise NotTestedError(HELD_BACK)


def appeared(found: list[Event]) -> Event:
    for event in found:
        if event.mode == EventMode.APPEARS:
            return event
    raise NotTestedError(HELD_BACK)


@SEES_EVENTS
@pytest.mark.provokes("IOL-EVT-001", "IOL-EVT-00[4-9]", "IOL-EVT-01[023]")
def test_events_appear_and_disappear(device: Device, triggers: tuple[EventTrigger, ...]) -> None:
    first, last = triggers[0], triggers[-1]
    # Several before any is fetched, to see whether they are reported one at a time.
    for trigger in dict.fromkeys((first, last)):
        device.trigger(trigger, True)
    found = []
    for trigger in dict.fromkeys((first, last)):
        device.timer.sleep(STANDS_NS)
        device.trigger(trigger, False)
        found += device.events(EVENT_NS)
    if not found + device.events(STANDS_NS):
        raise NotTestedError(HELD_BACK)


@SEES_EVENTS
@pytest.mark.requirement("IOL-PAR-007", "IOL-PAR-008")
@pytest.mark.provokes("IOL-EVT-001")
def test_the_status_shows_a_standing_event(
    device: Device, record: Recorder, triggers: tuple[EventTrigger, ...]
) -> None:
    device.trigger(triggers[0], True)
    event = appeared(device.events(EVENT_NS))
    status, details = device.value(indices.DEVICE_STATUS), device.value(indices.DETAILED_STATUS)
    device.timer.sleep(STANDS_NS)
    device.trigger(triggers[0], False)
    device.events(EVENT_NS)
    if status is None:
        record.not_applicable("the device has no DeviceStatus")
    else:
        record.check(
            "DeviceStatus is defined", len(status) == 1 and status[0] <= 4, f"DeviceStatus is {show(status)}"
        )
        # What status a vendor's own event brings is the vendor's choice.
        if events.listed_type(event.code) in (EventType.WARNING, EventType.ERROR):
            fits = int.from_bytes(status) >= events.device_status(event)
            record.check(
                "it fits the event", fits, f"DeviceStatus is {show(status)} while event {event} stands"
            )
    case = record.on("IOL-PAR-008")
    if details is None:
        case.not_applicable("the device has no DetailedDeviceStatus")
        return
    slots, after = (
        [data[n : n + 3] for n in range(0, len(data), 3)]
        for data in (details, device.value(indices.DETAILED_STATUS) or b"")
    )
    full = bool(slots) and all(map(any, slots))
    case.check(
        "a standing event is listed",
        full or bytes(event) in slots,
        f"event {event} is not in {show(details[:24])}",
    )
    case.check("it is cleared", bytes(event) not in after, f"event {event} is still listed after it has gone")


@RAW
@pytest.mark.requirement("IOL-EVT-002")
def test_the_memory_is_frozen(
    device: LineMaster, record: Recorder, triggers: tuple[EventTrigger, ...]
) -> None:
    device.trigger(triggers[-1], True)
    await_flag(device)
    before = device.run(dialogues.read_event_memory())
    device.timer.sleep(STANDS_NS)
    device.trigger(triggers[-1], False)
    device.timer.sleep(STANDS_NS)
    after = device.run(dialogues.read_event_memory())
    record.expect("the memory after a further event", bytes(after.values()), bytes(before.values()))
    device.events()


@RAW
@pytest.mark.requirement("IOL-EVT-003")
def test_any_value_confirms(device: LineMaster, record: Recorder, triggers: tuple[EventTrigger, ...]) -> None:
    for appears, value in ((True, 0xAA), (False, 0xFF)):
        device.trigger(triggers[0], appears)
        await_flag(device)
        # Further events may be waiting, so the flag need not drop at the first time.
        for _ in range(8):
            device.run(dialogues.read_event_memory())
            device.ask(dialogues.confirmation(value))
            if not device.ask(dialogues.IDLE).event:
                break
        if not record.check(
            "the flag is cleared", not device.event_flag, f"writing 0x{value:02X} left the flag set"
        ):
            return
        device.timer.sleep(STANDS_NS)


@RAW
@pytest.mark.requirement("IOL-EVT-014")
def test_events_do_not_outlive_communication(
    device: LineMaster, record: Recorder, triggers: tuple[EventTrigger, ...]
) -> None:
    device.trigger(triggers[-1], True)
    await_flag(device)
    codes = {event.code for event in events.events_in(device.run(dialogues.read_event_memory()))}
    device.timer.sleep(STANDS_NS)
    # An event that still stood would rightly be reported again.
    device.trigger(triggers[-1], False)
    device.timer.sleep(STANDS_NS)
    device.fall_back()
    device.connect()
    stale = [
        event
        for event in device.events(STANDS_NS)
        if event.code in codes and event.mode != EventMode.SINGLE_SHOT
    ]
    record.expect("events from before", ", ".join(map(str, stale)) or "none", "none")


@RAW
@pytest.mark.provokes("IOL-EVT-007", "IOL-EVT-010", "IOL-EVT-011")
def test_events_that_come_by_themselves(device: LineMaster) -> None:
    deadline_ns = device.timer.now_ns() + 2_600 * MS
    while device.timer.now_ns() < deadline_ns:
        device.poll_events()
        device.timer.sleep(5 * MS)


@ANY_ADAPTER
@pytest.mark.requirement("IOL-PD-002")
def test_invalid_inputs_are_flagged(device: Device, record: Recorder, settings: IoLinkSettings) -> None:
    if not settings.invalid_inputs:
        raise NotTestedError(
            "only the vendor knows what voids the inputs: give the writes as `invalid_inputs`"
        )
    if not device.inputs()[1]:
        raise NotTestedError("the inputs are invalid already")
    prepare(device, settings.invalid_inputs)
    device.timer.sleep(300 * MS)
    record.check(
        "the inputs are flagged", not device.inputs()[1], "the inputs are still valid", basis=Basis.DECLARED
    )


@pytest.mark.requirement("IOL-TIM-013")
@pytest.mark.needs(SERVICE_CONTROL)
def test_no_reply_is_missed_at_the_least_cycle_time(rig: Rig, port: Port, record: Recorder) -> None:
    control, least_ns = (
        rig.get(SERVICE_CONTROL),
        pages.cycle_time_ns(port.page.get(Address.MIN_CYCLE_TIME, 0)),
    )
    if not least_ns:
        raise NotTestedError("the device states no MinCycleTime")
    control.counters()
    began_ns = rig.timer.now_ns()
    rig.timer.sleep(max(SECOND, 100 * least_ns))
    cycles, retries, aborts = control.counters()
    taken_ns = rig.timer.now_ns() - began_ns
    if not cycles:
        raise NotTestedError("the master counted no cycle")
    if taken_ns / cycles > 1.15 * least_ns and not retries + aborts:
        raise NotTestedError(
            f"the master's cycle of about {taken_ns / cycles / MS:.2g} ms is above MinCycleTime"
        )
    record.expect("repeats and losses", retries + aborts, 0)
