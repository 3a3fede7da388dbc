"""Faults of a master's start-up, repeats, process data, ISDUs, events and Data Storage."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from busbench.protocols.iolink import dialogues, events, isdu
from busbench.protocols.iolink.codec import Channel, Layout, Reply, Request
from busbench.protocols.iolink.dialogues import Dialogue
from busbench.protocols.iolink.isdu import ErrorType, IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.port import Inspection, PortMode, PortState
from busbench.sim.iolink.worlds import MasterWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.sim.uart import Heard
from busbench.suite import Fault
from busbench.traces import Damage
from busbench.units import MS, US
from busbench_conformance.iolink.rigs import LOSSY, MASTER, OLD_PARTNER, SLOW, TWO_PORTS

_MANAGEMENT = "master.management."


def _own(name: str, value: object) -> Seed:
    return change(_MANAGEMENT + name, value)


def _wrapped(name: str, wrapper: Callable[..., Any]) -> Seed:
    return wrap(_MANAGEMENT + name, wrapper)


def _says(*requests: Request, result: object = None) -> Callable[..., Dialogue[object]]:
    """A dialogue of these messages alone."""

    def dialogue(*given: object) -> Dialogue[object]:
        for request in requests:  # noqa: UP028 (a tuple cannot be sent the replies)
            yield request
        return result

    return dialogue


def _then(first: Dialogue[Any], second: Dialogue[Any]) -> Dialogue[Any]:
    yield from first
    return (yield from second)


def _counts_while_busy(world: MasterWorld) -> None:
    was_busy = [False]

    def take(original: Callable[[Request, Reply], None], request: Request, reply: Reply) -> None:
        was_busy[0] = request == _START and reply.od[0] == isdu.BUSY
        original(request, reply)

    wrap("master.take", take)(world)
    _sends(lambda request: request._replace(address=1) if was_busy[0] and request == _START else request)(
        world
    )


def _pages_as_isdus(world: MasterWorld) -> None:
    def page_service(request: IsduRequest) -> Dialogue[IsduReply]:
        response = yield from world.master.management.transfer(isdu.encode_request(request), 1 << 62)
        return isdu.decode_reply(response or b"", request.data is None) or _REFUSED

    _own("page_service", page_service)(world)


def _sends(alter: Callable[[Request], Request]) -> Seed:
    """Each message leaves changed."""
    return wrap("master.encode", lambda encode, request, layout: encode(alter(request), layout))


def _instead(right: Request, wrong: Request) -> Seed:
    return _sends(lambda request: wrong if request == right else request)


def _encodes(alter: Callable[[bytes], bytes]) -> Seed:
    """The request for Index 18 leaves changed."""
    return _wrapped(
        "encode", lambda encode, request: (alter if request.index == 18 else bytes)(encode(request))
    )


def _tells_host(alter: Callable[[IsduRequest, IsduReply], IsduReply]) -> Seed:
    def service(
        original: Callable[[IsduRequest], Dialogue[IsduReply]], request: IsduRequest
    ) -> Dialogue[IsduReply]:
        return alter(request, (yield from original(request)))

    return _wrapped("service", service)


def _takes(bad: Callable[[bytes | None, int], bool]) -> Seed:
    """Once communication stands, such a reply counts as valid."""

    def seed(world: MasterWorld) -> None:
        def accepts(original: Callable[..., bool], reply: bytes | None, layout: Layout, read: bool) -> bool:
            return original(reply, layout, read) or (
                bool(world.master.rate) and bad(reply, layout.device_length(read))
            )

        wrap("master.accepts", accepts)(world)

    return seed


def _overlooks(damage: Damage) -> Seed:
    def is_sound(original: Callable[[Heard], bool], character: Heard) -> bool:
        return original(character._replace(damage=character.damage & ~damage))

    return wrap("master_node.is_sound", is_sound)


def _restarts_after_a_repeat(world: MasterWorld) -> None:
    def exchange(original: Callable[..., Any], request: Request, layout: Layout) -> Any:
        before = world.master.counters.retries
        reply = yield from original(request, layout)
        return reply if world.master.counters.retries == before else None

    wrap("master.exchange", exchange)(world)


def _type_2_6_for_v10(world: MasterWorld) -> None:
    def layout(original: Callable[[], Layout | None]) -> Layout | None:
        return Layout("TYPE_2_V", 2, 1, 3, 1) if world.master.link.phase is Phase.OPERATE else original()

    wrap("master.layout", layout)(world)


def _drops_interrupted_isdu(world: MasterWorld) -> None:
    def interruptible(dialogue: Dialogue[Any]) -> Dialogue[Any]:
        request = next(dialogue)
        while not world.master.event_flag:
            try:
                request = dialogue.send((yield request))
            except StopIteration as stop:
                return stop.value
        yield from world.master.management.urgent()
        return isdu.frame(0x5, b"")

    _own("interruptible", interruptible)(world)


def _never_confirms(world: MasterWorld) -> None:
    def fetch_events() -> Dialogue[list[events.Event]]:
        _own("urgent", _says())(world)
        return events.events_in((yield from dialogues.read_event_memory()))

    _own("fetch_events", fetch_events)(world)


def _reports_operate(world: MasterWorld) -> None:
    def ended(original: Callable[..., None], lost: bool) -> None:
        original(lost=False)
        if lost:
            world.master.management.state = PortState.OPERATE

    _wrapped("ended", ended)(world)


def _takes_as(alter: Callable[[Reply], Reply]) -> Seed:
    return wrap("master.take", lambda take, request, reply: take(request, alter(reply)))


def _configured(alter: Callable[[Any], Any]) -> Seed:
    return wrap("master_node.configure", lambda configure, config: configure(alter(config)))


def _no_services_after_a_fault(world: MasterWorld) -> None:
    wrong = PortState.WRONG_DEVICE
    wrap(
        "master_node.serve",
        lambda serve, request: None if world.master.management.state is wrong else serve(request),
    )(world)


def _storage(name: str, value: object) -> Seed:
    return _own(f"storage.{name}", value)


def _fault(
    name: str, seed: Callable[[Any], object], *fails: str, also: tuple[str, ...] = (), rig: str = MASTER
) -> Fault:
    return Fault(name, rig, seed, fails, also)


_IDENT, _OPERATE = map(dialogues.command, (Command.MASTER_IDENT, Command.DEVICE_OPERATE))
_START, _REFUSED = Request(True, Channel.ISDU, isdu.START), IsduReply(error=ErrorType.APP_DEV)

FAULTS = [
    _fault(
        "wakes-as-an-input",
        _configured(
            lambda config: replace(config, mode=PortMode.OPERATE) if config.mode is PortMode.DI else config
        ),
        "IOL-WU-023",
    ),
    _fault(
        "ends-without-fallback", _instead(dialogues.command(Command.FALLBACK), dialogues.IDLE), "IOL-WU-024"
    ),
    _fault("new-table-for-v10", _type_2_6_for_v10, "IOL-MSG-007", also=("IOL-RTY-015",), rig=OLD_PARTNER),
    _fault(
        "outputs-before-inputs",
        wrap("master.process_cycle", lambda cycle, lengths: cycle(lengths)[::-1]),
        "IOL-MSG-016",
        rig=OLD_PARTNER,
    ),
    _fault(
        "dirty-output-padding",
        _sends(lambda request: request._replace(od=b"\0\xff") if request.mc == 0 else request),
        "IOL-MSG-017",
        rig=OLD_PARTNER,
    ),
    _fault(
        "impatient", change("master_node.patience_bits", 8), "IOL-TIM-004", also=("IOL-WU-01[24]",), rig=SLOW
    ),
    _fault(
        "cycle-shorter-than-sequence",
        change("master.cycle_time", lambda: 0x10),
        "IOL-TIM-012",
        also=("IOL-TIM-009", "IOL-RTY-015"),
        rig=OLD_PARTNER,
    ),
    _fault("takes-any-cycle-time", _own("cycle_time_fits", lambda: True), "IOL-TIM-014"),
    _fault("ports-out-of-step", change("second.timing.sync_ns", 300 * US), "IOL-TIM-015", rig=TWO_PORTS),
    _fault(
        "takes-silence",
        _takes(lambda reply, _: reply == b""),
        "IOL-RTY-007",
        also=("IOL-RTY-01[24]", "IOL-MSG-005"),
        rig=LOSSY,
    ),
    _fault(
        "ignores-checksum",
        _takes(lambda reply, length: len(reply or b"") == length),
        "IOL-RTY-008",
        rig=LOSSY,
    ),
    _fault("ignores-parity", _overlooks(Damage.PARITY), "IOL-RTY-009", rig=LOSSY),
    _fault("ignores-framing", _overlooks(Damage.FRAMING), "IOL-RTY-010", rig=LOSSY),
    _fault("restarts-after-a-repeat", _restarts_after_a_repeat, "IOL-RTY-013", rig=LOSSY),
    _fault("loss-not-reported", _reports_operate, "IOL-RTY-017"),
    _fault("reserved-command", _own("announce", _says(_IDENT, dialogues.command(0x9B))), "IOL-DPP-002"),
    _fault(
        "page-from-subindex-0",
        _wrapped("page_service", lambda serve, request: serve(replace(request, subindex=0))),
        "IOL-DPP-016",
    ),
    _fault(
        "takes-write-to-page-1",
        _tells_host(lambda r, reply: IsduReply() if not r.index and r.data else reply),
        "IOL-DPP-017",
    ),
    _fault(
        "writes-before-reading",
        _wrapped("identify", lambda identify: _then(_says(_IDENT)(), identify())),
        "IOL-SM-001",
    ),
    _fault("no-master-ident", _own("announce", _says()), "IOL-SM-002"),
    _fault(
        "skips-the-identity", _own("read_identity", _says(*map(dialogues.page_read, (7, 8)))), "IOL-SM-003"
    ),
    _fault(
        "skips-preoperate",
        _own("preoperate", _says(dialogues.page_write(Address.MASTER_CYCLE_TIME, 0x28), _OPERATE)),
        "IOL-SM-004",
    ),
    _fault("no-cycle-time", _own("operate", _says(_OPERATE)), "IOL-SM-005"),
    _fault(
        "master-ident-to-v10",
        _wrapped("operate", lambda operate: _then(_says(_IDENT)(), operate())),
        "IOL-SM-006",
        rig=OLD_PARTNER,
    ),
    _fault("ignores-revision", _own("revision_fits", lambda: True), "IOL-SM-007", "IOL-SM-008"),
    _fault("ignores-vendor-id", _own("vendor_fits", lambda: True), "IOL-SM-009"),
    _fault("ignores-device-id", _own("device_fits", lambda: True), "IOL-SM-010"),
    _fault(
        "checks-unasked",
        _configured(
            lambda config: replace(config, inspection=Inspection.TYPE_COMP) if config.vendor_id else config
        ),
        "IOL-SM-011",
    ),
    _fault("ignores-serial-number", _own("check_serial_number", _says(result=True)), "IOL-SM-012"),
    _fault("no-services-after-a-fault", _no_services_after_a_fault, "IOL-SM-013"),
    _fault("swaps-input-octets", _takes_as(lambda reply: reply._replace(pd=reply.pd[::-1])), "IOL-PD-004"),
    _fault(
        "inputs-always-valid", _takes_as(lambda reply: reply._replace(pd_valid=True)), "IOL-PD-004", rig=SLOW
    ),
    _fault(
        "outputs-stay-valid",
        _instead(dialogues.command(Command.OUTPUTS_VALID), dialogues.IDLE),
        "IOL-PD-005",
        rig=OLD_PARTNER,
    ),
    _fault("reserved-service", _encodes(lambda octets: isdu.frame(0x8, octets[1:-1])), "IOL-ISDU-001"),
    _fault("wrong-isdu-length", _encodes(lambda octets: b"\x94\x12\x86"), "IOL-ISDU-003"),
    _fault("always-index-16", _encodes(lambda octets: isdu.frame(0xB, b"\0\x12\0")), "IOL-ISDU-005"),
    _fault("wrong-chkpdu", _encodes(lambda octets: octets[:-1] + b"\0"), "IOL-ISDU-006"),
    _fault(
        "count-skips",
        _instead(Request(True, Channel.ISDU, 2), Request(True, Channel.ISDU, 3)),
        "IOL-ISDU-007",
    ),
    _fault("idles-with-idle-2", _instead(dialogues.IDLE, Request(True, Channel.ISDU, 0x12)), "IOL-ISDU-008"),
    _fault("idles-with-start", _wrapped("step", lambda step: _then(step(), _says(_START)())), "IOL-ISDU-009"),
    _fault("counts-while-busy", _counts_while_busy, "IOL-ISDU-010"),
    _fault("early-isdu-timeout", _own("isdu_timeout_ns", 2_000 * MS), "IOL-ISDU-015", rig=SLOW),
    _fault(
        "cuts-long-responses",
        _tells_host(lambda _, reply: replace(reply, data=reply.data[:13])),
        "IOL-ISDU-021",
    ),
    _fault(
        "pages-as-isdus",
        _pages_as_isdus,
        "IOL-ISDU-023",
    ),
    _fault("drops-interrupted-isdu", _drops_interrupted_isdu, "IOL-ISDU-026"),
    _fault(
        "one-code-for-all-errors",
        _tells_host(lambda _, reply: _REFUSED if reply.error else reply),
        "IOL-ERR-019",
    ),
    _fault(
        "keeps-commands-back",
        wrap("master_node.serve", lambda serve, request: _REFUSED if request.index == 2 else serve(request)),
        "IOL-PAR-014",
    ),
    _fault(
        "skips-the-event-code",
        _instead(Request(True, Channel.DIAGNOSIS, 3), Request(True, Channel.DIAGNOSIS, 2)),
        "IOL-EVT-016",
    ),
    _fault("never-confirms", _never_confirms, "IOL-EVT-017"),
    _fault(
        "changes-event-codes",
        _wrapped("deliver", lambda deliver, event: deliver(event._replace(code=event.code & 0xFF00))),
        "IOL-EVT-018",
    ),
    _fault("no-storage-at-start-up", _storage("at_start_up", _says(result=True)), "IOL-DS-015", "IOL-DS-019"),
    _fault("never-downloads", _storage("differs", lambda stored, checksum: False), "IOL-DS-020"),
    _fault("always-downloads", _storage("differs", lambda stored, checksum: True), "IOL-DS-021"),
    _fault(
        "upload-event-passed-on",
        lambda world: _own("deliver", world.master.management.events.append)(world),
        "IOL-DS-022",
    ),
]
