"""IOL-EVT: the event flag and memory, what events say, and how a master fetches them."""

from bisect import bisect_left

from busbench.model.judge import Judge
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.iolink import events
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.events import APPLICATION, DETAILS, EventCode, EventMode, EventType
from busbench.protocols.iolink.pages import REVISION_1_1, Address
from busbench.protocols.iolink.readouts import Readout, Signalled
from busbench.units import SECOND
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.checks.rules import check_by_edition, doubt_ns
from busbench_conformance.iolink.settings import IoLinkSettings

#: An instance of later editions.
_SYSTEM = 5


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    for readout in traffic.readouts:
        if judge.judges(MASTER):
            _check_fetching(traffic, judge, readout)
        _check_memory(traffic, judge, readout)
    if not judge.judges(DEVICE):
        return
    # Without details the master makes up the events.
    own = [each for each in traffic.events if each.readout is None or each.readout.memory[0] & DETAILS]
    if traffic.entries and settings.iodd and settings.iodd.revision != REVISION_1_1:
        own = []
    writes = [service.start_ns for service in traffic.services if service.request.data is not None]
    latest: dict[tuple[int, int], Signalled] = {}
    begun: dict[tuple[int, int], Signalled] = {}
    for signalled in own:
        _check_content(settings, judge, signalled)
        key = signalled.readout.flagged.session if signalled.readout else 0, signalled.event.code
        if key in latest:
            _check_succession(traffic, judge, latest[key], signalled)
        latest[key] = signalled
        if signalled.event.mode != EventMode.DISAPPEARS:
            # What a write has asked for, such as a test event, is not the device's own repetition.
            first = begun.get(key)
            asked = first and bisect_left(writes, first.time_ns) != bisect_left(writes, signalled.time_ns + 1)
            if first and not asked and signalled.event.code != EventCode.DS_UPLOAD_REQ:
                _check_repetition(traffic, settings, judge, first, signalled)
            begun[key] = signalled


def _check_fetching(traffic: Traffic, judge: Judge, readout: Readout) -> None:
    if readout.dropped or not readout.whole:
        return
    end, unread = readout.confirmed or readout.last, readout.unread
    if readout.confirmed or not unread:
        text = f"the master confirmed without reading the addresses {', '.join(map(str, unread))}"
        judge.on("IOL-EVT-016").check("the marked slots are read", not unread, text, at=end.start_ns)
    if readout.confirmed:
        judge.on("IOL-EVT-017").check("the events are confirmed", True, at=end.start_ns)
        return
    stood_ns = end.start_ns - readout.flagged.start_ns
    # A slow cycle takes its time, so the master must also have had turns to spare.
    spare_turns = (end.first - (readout.read or readout.flagged).first) / (end.stop - end.first)
    if stood_ns > (limits.EVENT_HANDLING.high or 0) * SECOND and spare_turns > 20:
        case, doubt = (
            judge.on("IOL-EVT-016" if unread else "IOL-EVT-017"),
            doubt_ns(traffic, readout.flagged, end),
        )
        case.measure_time(limits.EVENT_HANDLING, stood_ns, doubt, end.start_ns)


def _check_memory(traffic: Traffic, judge: Judge, readout: Readout) -> None:
    if not (readout.clear or readout.memory.get(0, 0) & ~DETAILS):
        # A flag may outlast its confirmation by a reply or two.
        return
    if end := readout.dropped or readout.confirmed:
        text = "the event flag was cleared before the StatusCode was written"
        judge.on("IOL-EVT-001").check("the flag stands", not readout.dropped, text, at=end.start_ns)
    status, at = readout.memory.get(0), readout.flagged.start_ns
    if status is None or traffic.link.is_legacy:
        return
    if status & DETAILS or traffic.link.octet(Address.REVISION_ID) is not None:
        text = f"the StatusCode 0x{status:02X} is not of type 2 with a marked slot"
        judge.on("IOL-EVT-004").check("StatusCode type 2", DETAILS < status < 0xC0, text, at=at)
    if slots := len(events.marked_addresses(status)) // 3:
        judge.on("IOL-EVT-013").expect("events at a time", slots, 1, at=at)


def _check_content(settings: IoLinkSettings, judge: Judge, signalled: Signalled) -> None:
    event, at = signalled.event, signalled.time_ns
    coded = bool(event.mode and event.type) and not event.from_master
    check_by_edition(
        judge.on("IOL-EVT-005"),
        settings,
        "the qualifier is defined",
        coded and event.instance in (0, APPLICATION),
        coded and event.instance in (0, APPLICATION, _SYSTEM),
        f"event 0x{event.code:04X} has the qualifier 0x{event.qualifier:02X}",
        at,
    )
    text = f"a device may not send the EventCode 0x{event.code:04X}"
    judge.on("IOL-EVT-006").check("the code is defined", events.is_device_code(event.code), text, at=at)
    if not (event.mode and event.type):
        return
    if listed := events.listed_type(event.code):
        later = EventType.WARNING if event.code in events.MAINTENANCE else listed
        text = f"event {event} should be of type {listed.name.lower()}"
        check_by_edition(
            judge.on("IOL-EVT-007"),
            settings,
            "the listed type",
            event.type == listed,
            event.type == later,
            text,
            at,
        )
    fits = (event.type == EventType.NOTIFICATION) == (event.mode == EventMode.SINGLE_SHOT)
    judge.on("IOL-EVT-008").check("the mode fits the type", fits, f"event {event}", at=at)
    if (
        settings.iodd
        and event.code != EventCode.DS_UPLOAD_REQ
        and event.code not in dict(settings.iodd.events)
    ):
        judge.note(f"The IODD does not list the EventCode 0x{event.code:04X}, which the device sent.")


def _check_succession(traffic: Traffic, judge: Judge, before: Signalled, after: Signalled) -> None:
    old, new, at = before.event, after.event, after.time_ns
    same = (old.type, old.instance) == (new.type, new.instance)
    text = f"event 0x{new.code:04X} came with the qualifiers 0x{old.qualifier:02X} and 0x{new.qualifier:02X}"
    judge.on("IOL-EVT-012").check("type and instance stay", same, text, at=at)
    if old.mode != EventMode.APPEARS or new.mode == EventMode.SINGLE_SHOT:
        return
    alternates = new.mode == EventMode.DISAPPEARS
    judge.on("IOL-EVT-009").check("appears and disappears alternate", alternates, f"event {new} again", at=at)
    if alternates and before.readout and after.readout:
        stood_ns, doubt = _interval(traffic, before.readout, after.readout)
        # One that waited behind another event has stood longer than the wire shows.
        if before.readout.clear or stood_ns - doubt >= (limits.EVENT_STANDS.low or 0) * SECOND:
            judge.on("IOL-EVT-010").measure_time(limits.EVENT_STANDS, stood_ns, doubt, at)


def _check_repetition(
    traffic: Traffic, settings: IoLinkSettings, judge: Judge, before: Signalled, after: Signalled
) -> None:
    if not (before.readout and after.readout):
        return
    case, (apart_ns, doubt) = judge.on("IOL-EVT-011"), _interval(traffic, before.readout, after.readout)
    first, latest = limits.EVENT_REPEAT, limits.EVENT_REPEAT_LATER
    disputed = (latest.low or 0) <= apart_ns / SECOND < (first.low or 0)
    if disputed and settings.edition not in ("1.1.2", "1.1.5"):
        reason = (
            "an event came again within 60 s, which V1.1.5 allows and edition 1 does not: give the edition"
        )
        case.inconclusive(reason, after.time_ns)
    else:
        strict = settings.edition == "1.1.2" or (settings.edition != "1.1.5" and apart_ns > 30 * SECOND)
        case.measure_time(first if strict else latest, apart_ns, doubt, after.time_ns)


def _interval(traffic: Traffic, first: Readout, second: Readout) -> tuple[float, float]:
    """From one rise of the flag to another. Each rose at some time since the reply before."""
    lags = [(each.flagged.start_ns - (each.clear or each.flagged).start_ns) / 2 for each in (first, second)]
    apart_ns = second.flagged.start_ns - first.flagged.start_ns + lags[0] - lags[1]
    return apart_ns, sum(lags) + doubt_ns(traffic, first.flagged, second.flagged)
