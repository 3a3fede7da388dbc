"""Faults of a device's ISDU handler and of its events."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import Channel, Request
from busbench.protocols.iolink.device_isdu import State
from busbench.protocols.iolink.events import Event, EventCode, EventMode, EventType
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.sim.iolink.worlds import DeviceWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.suite import Fault
from busbench.units import MS
from busbench_conformance.iolink.rigs import ACTUATOR, DEVICE, LEGACY, REMINDER, remind

Handle = Callable[[Request, int, int], bytes]


def _responds(spoil: Callable[[bytes], bytes]) -> Seed:
    """Spoil each refusal; other responses stay sound, so that the tests go on."""
    return wrap(
        "device.isdu.encode",
        lambda encode, reply, read: (spoil if reply.error else bytes)(encode(reply, read)),
    )


def _handler(instead: Callable[[Any, Request], bytes | None]) -> Seed:
    """`instead(handler, request)` may answer a message itself."""

    def seed(world: DeviceWorld) -> None:
        def handle(original: Handle, request: Request, size: int, at_ns: int) -> bytes:
            own = instead(world.device.isdu, request)
            return original(request, size, at_ns) if own is None else own

        wrap("device.isdu.handle", handle)(world)

    return seed


def slow_at(index: int, busy_ns: int) -> Seed:
    """One Index takes the application this long."""

    def seed(world: DeviceWorld) -> None:
        usual_ns = world.device.isdu.busy_ns

        def serve(original: Callable[[IsduRequest], IsduReply], request: IsduRequest) -> IsduReply:
            world.device.isdu.busy_ns = busy_ns if request.index == index else usual_ns
            return original(request)

        wrap("device.isdu.serve", serve)(world)

    return seed


def serves(case: Callable[[IsduRequest], object], reply: IsduReply) -> Seed:
    """Some requests get this reply, and are not carried out."""
    return wrap("device.isdu.serve", lambda serve, request: reply if case(request) else serve(request))


def _silent_on_reserved_flow(answer: Callable[..., bytes], message: bytes, *rest: Any) -> bytes | None:
    return None if message[0] == 0xF5 else answer(message, *rest)


def _mends_chkpdu(decode: Callable[[bytes], IsduRequest | None], octets: bytes) -> IsduRequest | None:
    body = octets[: (isdu.declared_length(octets) or 1) - 1]
    return decode(body + bytes([isdu.chkpdu(body)]))


def _counts_by_itself(repeats_too: bool) -> Seed:
    def seed(world: DeviceWorld) -> None:
        def advance(original: Callable[[int], bool], flow: int) -> bool:
            segment = world.device.isdu.segment
            stays = flow == isdu.START or (flow == isdu.count(segment) and not repeats_too)
            return original(flow if stays else isdu.count(segment + 1))

        wrap("device.isdu.advance", advance)(world)

    return seed


def _events(alter: Callable[[Event], Event]) -> Seed:
    return wrap("device.parameters.events.signal", lambda signal, event: signal(alter(event)))


def _qualifier(clear: int, set_: int, mode: int | None = None) -> Seed:
    return _events(
        lambda e: e._replace(qualifier=e.qualifier & ~clear | set_) if mode in (None, e.mode) else e
    )


def _clears_flag_when_read(world: DeviceWorld) -> None:
    def read(original: Callable[[int], bytes], address: int) -> bytes:
        octet = original(address)
        if address == 3:
            world.device.parameters.events.confirm(0)
        return octet

    wrap("device.parameters.events.read", read)(world)


def _overwrites_memory(world: DeviceWorld) -> None:
    memory = world.device.parameters.events
    change("device.parameters.events.signal", lambda event: setattr(memory, "memory", memory.fill([event])))(
        world
    )


def _flickers(world: DeviceWorld) -> None:
    modes = (EventMode.APPEARS, EventMode.DISAPPEARS)
    remind(world, 1_300 * MS, *(Event.of(mode, EventType.ERROR, EventCode.SHORT_CIRCUIT) for mode in modes))


def _error_without_isdus(serve: Callable[..., bytes], request: Request, *rest: Any) -> bytes:
    return b"\xc4\x80" if request == Request(True, Channel.ISDU, isdu.START) else serve(request, *rest)


FAULTS = [
    Fault(
        "write-response-to-read",
        DEVICE,
        _responds(lambda octets: isdu.frame(0x4, octets[1:3])),
        ("IOL-ISDU-002",),
    ),
    Fault(
        "needless-ext-length", DEVICE, _responds(lambda octets: b"\xc1\x05\x80\x11\x55"), ("IOL-ISDU-003",)
    ),
    Fault(
        "oversize-object",
        DEVICE,
        serves(lambda request: request.index == 0xFF, IsduReply(bytes(234))),
        ("IOL-ISDU-004",),
    ),
    Fault("wrong-chkpdu", DEVICE, _responds(lambda octets: octets[:-1] + b"\0"), ("IOL-ISDU-006",)),
    Fault(
        "no-service-while-busy",
        DEVICE,
        wrap("device.isdu.handle", lambda handle, *given: b"" if (od := handle(*given)) == b"\x01" else od),
        ("IOL-ISDU-011",),
    ),
    Fault(
        "busy-while-idle",
        DEVICE,
        _handler(lambda handler, request: b"\x01" if handler.state is State.IDLE and request.read else None),
        ("IOL-ISDU-012",),
    ),
    Fault(
        "silent-on-reserved-flow",
        DEVICE,
        wrap("device.answer", _silent_on_reserved_flow),
        ("IOL-ISDU-013",),
        ("IOL-MSG-011",),
    ),
    Fault("slow-response", DEVICE, slow_at(isdu.PRODUCT_NAME, 5_300 * MS), ("IOL-ISDU-014",)),
    Fault(
        "ignores-abort",
        DEVICE,
        _handler(lambda handler, request: b"" if request.address == isdu.ABORT else None),
        ("IOL-ISDU-016",),
        ("IOL-ISDU-012",),
    ),
    Fault(
        "ignores-new-start",
        DEVICE,
        _handler(
            lambda handler, request: b"" if handler.state is State.REQUEST and request.mc == 0x70 else None
        ),
        ("IOL-ISDU-017",),
        ("IOL-ISDU-011",),
    ),
    Fault("ignores-chkpdu", DEVICE, wrap("device.isdu.decode", _mends_chkpdu), ("IOL-ISDU-018",)),
    Fault("ignores-flow-control", DEVICE, _counts_by_itself(repeats_too=False), ("IOL-ISDU-019",)),
    Fault(
        "stores-repeats", DEVICE, _counts_by_itself(repeats_too=True), ("IOL-ISDU-020",), ("IOL-ISDU-011",)
    ),
    Fault(
        "cuts-long-writes",
        DEVICE,
        wrap(
            "device.parameters.write", lambda write, index, subindex, data: write(index, subindex, data[:13])
        ),
        ("IOL-ISDU-021",),
    ),
    Fault(
        "pages-as-isdus",
        DEVICE,
        serves(lambda request: request.index < 2, IsduReply(bytes(16))),
        ("IOL-ISDU-022",),
    ),
    Fault(
        "error-without-isdus",
        LEGACY,
        wrap("device.on_request", _error_without_isdus),
        ("IOL-ISDU-024",),
        ("IOL-ISDU-0*",),
    ),
    Fault("clears-flag-when-read", DEVICE, _clears_flag_when_read, ("IOL-EVT-001",)),
    Fault("overwrites-event-memory", DEVICE, _overwrites_memory, ("IOL-EVT-002",)),
    Fault(
        "confirmed-only-by-zero",
        DEVICE,
        wrap("device.parameters.events.confirm", lambda confirm, value: value or confirm(value)),
        ("IOL-EVT-003",),
        ("IOL-EVT-009", "IOL-EVT-011"),
    ),
    Fault(
        "events-without-details",
        DEVICE,
        change("device.parameters.events.fill", lambda events: b"\x02"),
        ("IOL-EVT-004",),
    ),
    Fault("event-from-the-master", DEVICE, _qualifier(0, 0x08), ("IOL-EVT-005",)),
    Fault(
        "reserved-event-code",
        DEVICE,
        _events(lambda event: event._replace(code=event.code ^ 0x0100)),
        ("IOL-EVT-006",),
    ),
    Fault("warning-as-error", DEVICE, _qualifier(0, 0x30), ("IOL-EVT-007",)),
    Fault("single-shot-warning", DEVICE, _qualifier(0x80, 0, EventMode.APPEARS), ("IOL-EVT-008",)),
    Fault("appears-twice", DEVICE, _qualifier(0, 0xC0), ("IOL-EVT-009",)),
    Fault("flickering-event", ACTUATOR, _flickers, ("IOL-EVT-010",)),
    Fault("repeats-events", ACTUATOR, lambda world: remind(world, 400 * MS, REMINDER), ("IOL-EVT-011",)),
    Fault("changes-instance", DEVICE, _qualifier(0x07, 0, EventMode.DISAPPEARS), ("IOL-EVT-012",)),
    Fault("several-events-at-once", DEVICE, change("device.parameters.events.at_once", 6), ("IOL-EVT-013",)),
    Fault(
        "keeps-stale-events", DEVICE, change("device.parameters.events.drop", lambda: None), ("IOL-EVT-014",)
    ),
]
