"""Faults of a device's wake-up, fallback, pages, phases and process data."""

from collections.abc import Callable
from itertools import count
from typing import Any

from busbench.protocols.iolink import codec
from busbench.protocols.iolink.codec import COM3, Channel, Layout, Request
from busbench.protocols.iolink.device import Mode
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.sim.iolink.worlds import DeviceWorld
from busbench.sim.seeding import Seed, change, together, wrap
from busbench.sim.uart import Burst
from busbench.suite import Fault
from busbench.units import MS, SECOND, US
from busbench_conformance.iolink.rigs import ACTUATOR, DEVICE, LEGACY, TMG

_IODD = ("IOL-MEC-007",)


def page_has(**octets: int) -> Seed:
    """Other octets in page 1, by the names of their parameters."""

    def seed(world: Any) -> None:
        page = bytearray(world.device.native_page)
        for name, octet in octets.items():
            page[Address[name.upper()]] = octet
        world.device.native_page = bytes(page)

    return seed


def _silent_when(case: Callable[[Any, bytes, int], object]) -> Seed:
    """No reply, and no effect, where `case(device, message, at_ns)` holds."""

    def seed(world: Any) -> None:
        def answer(
            original: Callable[..., bytes | None], message: bytes, layout: Layout, at_ns: int
        ) -> bytes | None:
            return None if case(world.device, message, at_ns) else original(message, layout, at_ns)

        wrap("device.answer", answer)(world)

    return seed


def _ignores(command: Command, phase: Phase) -> Seed:
    def seed(world: DeviceWorld) -> None:
        def on_command(original: Callable[[int, int], None], value: int, at_ns: int) -> None:
            if (value, world.device.link.phase) != (command, phase):
                original(value, at_ns)

        wrap("device.command", on_command)(world)

    return seed


def _takes_writes_to(*addresses: int) -> Seed:
    def seed(world: DeviceWorld) -> None:
        def write_page(
            original: Callable[[int, int, int], None], address: int, value: int, at_ns: int
        ) -> None:
            original(address, value, at_ns)
            if address in addresses:
                world.device.link.page[address] = value

        wrap("device.write_page", write_page)(world)

    return seed


def _follows_any_rate(world: DeviceWorld) -> None:
    def hear(original: Callable[[Burst], None], sent: Burst) -> None:
        if len(sent.times_ns) > 2 and world.device.mode is Mode.ESTABLISH:
            rate = 2 * codec.FRAME_BITS * SECOND / (sent.end_ns - sent.times_ns[0])
            world.device.rate = min(codec.RATES, key=lambda known: abs(known - rate))
        original(sent)

    wrap("device_node.hear", hear)(world)


def _counts_from_the_first_pulse(world: DeviceWorld) -> None:
    wrap("device.wake", lambda wake, at_ns: world.device.mode is Mode.ESTABLISH or wake(at_ns))(world)


def _tires_of_waiting(world: DeviceWorld) -> None:
    last = [0]

    def after_a_pause(device: Any, message: bytes, at_ns: int) -> bool:
        pause_ns, last[0] = at_ns - last[0], at_ns
        return device.mode is Mode.COMMUNICATING and pause_ns > 0.8 * SECOND

    _silent_when(after_a_pause)(world)


def _needs_longer_cycles(world: DeviceWorld) -> None:
    cycles = count()
    _silent_when(
        lambda device, message, at_ns: device.link.phase is Phase.OPERATE and next(cycles) % 50 == 49
    )(world)


def _writes_all_octets(world: DeviceWorld) -> None:
    def on_request(original: Callable[..., bytes], request: Request, layout: Layout, at_ns: int) -> bytes:
        if request.mc == 0x20 | Address.MASTER_CYCLE_TIME and any(request.od[1:]):
            request = request._replace(od=request.od[-1:])
        return original(request, layout, at_ns)

    wrap("device.on_request", on_request)(world)


def _commands_in_the_page(world: DeviceWorld) -> None:
    def write_page(original: Callable[[int, int, int], None], address: int, value: int, at_ns: int) -> None:
        original(address, value, at_ns)
        if address == Address.SYSTEM_COMMAND:
            world.device.parameters.command(value)

    wrap("device.write_page", write_page)(world)


def _no_inputs_on_writes(answer: Callable[..., bytes], message: bytes, layout: Layout, at_ns: int) -> bytes:
    reply = answer(message, layout, at_ns)
    return (
        codec.sealed(reply[layout.pd_in :], -1) if message[0] == 0x20 | Address.MASTER_CYCLE_TIME else reply
    )


def _reads(channel: Channel, address: int, od: bytes) -> Seed:
    return wrap(
        "device.on_request",
        lambda serve, request, *rest: (
            od if request == Request(True, channel, address) else serve(request, *rest)
        ),
    )


def _widths(low_ns: int, high_ns: int) -> Seed:
    return change("device_node.wake_widths_ns", (low_ns, high_ns))


FAULTS = [
    Fault("misses-short-pulse", ACTUATOR, _widths(77 * US, 200 * US), ("IOL-WU-006",)),
    Fault("misses-long-pulse", DEVICE, _widths(40 * US, 83 * US), ("IOL-WU-007",), ("IOL-WU-008",)),
    Fault("follows-any-rate", DEVICE, _follows_any_rate, ("IOL-WU-016",)),
    Fault("late-return-to-sio", DEVICE, change("device.timing.sio_ns", 330 * MS), ("IOL-WU-021",)),
    Fault("early-return-to-sio", DEVICE, change("device.timing.sio_ns", 50 * MS), ("IOL-WU-021",)),
    Fault("counts-from-first-pulse", DEVICE, _counts_from_the_first_pulse, ("IOL-WU-022",)),
    Fault("early-fallback", DEVICE, change("device.timing.fallback_ns", 200 * MS), ("IOL-WU-025",)),
    Fault(
        "late-fallback", DEVICE, change("device.timing.fallback_ns", 530 * MS), ("IOL-WU-025", "IOL-WU-026")
    ),
    Fault("ignores-fallback", DEVICE, _ignores(Command.FALLBACK, Phase.PREOPERATE), ("IOL-WU-026",)),
    Fault(
        "deaf-after-fallback",
        DEVICE,
        _silent_when(lambda device, message, at_ns: device.mode is Mode.COMMUNICATING and device.deadline_ns),
        ("IOL-WU-027",),
    ),
    Fault(
        "no-type-0-writes",
        DEVICE,
        _silent_when(lambda _, message, at: message[0] == 0x21),
        ("IOL-MSG-009",),
        ("IOL-MSG-011",),
    ),
    Fault("writes-last-octet", DEVICE, _writes_all_octets, ("IOL-MSG-013",)),
    Fault("unimplemented-reads-ff", DEVICE, _reads(Channel.DIAGNOSIS, 0x1F, b"\xff"), ("IOL-MSG-014",)),
    Fault(
        "writable-min-cycle-time", DEVICE, _takes_writes_to(Address.MIN_CYCLE_TIME), ("IOL-MSG-015",), _IODD
    ),
    Fault("dirty-input-padding", LEGACY, change("device.inputs", b"\x12\x34\x56\xff"), ("IOL-MSG-017",)),
    Fault("v11-interleaves", LEGACY, page_has(revision_id=0x11), ("IOL-MSG-018",), _IODD),
    Fault(
        "short-frame-timer",
        DEVICE,
        change("device.timing.frame_timeout_bits", 11.5),
        ("IOL-TIM-005",),
        ("IOL-MSG-011",),
    ),
    Fault("tires-of-waiting", DEVICE, _tires_of_waiting, ("IOL-TIM-008",), ("IOL-MSG-011",)),
    Fault("needs-longer-cycles", TMG, _needs_longer_cycles, ("IOL-TIM-013",)),
    Fault(
        "unreadable-cycle-time",
        DEVICE,
        _silent_when(lambda _, message, at: message[0] == 0xA1),
        ("IOL-DPP-001",),
        ("IOL-MSG-011",),
    ),
    Fault("min-cycle-time-too-short", DEVICE, page_has(min_cycle_time=0x02), ("IOL-DPP-003",), _IODD),
    Fault(
        "forgets-cycle-time", DEVICE, _reads(Channel.PAGE, Address.MASTER_CYCLE_TIME, b"\0"), ("IOL-DPP-004",)
    ),
    Fault("reserved-capability-bit", DEVICE, page_has(capability=0xA1), ("IOL-DPP-005",), _IODD),
    Fault("undefined-operate-code", DEVICE, page_has(capability=0x25), ("IOL-DPP-006",), _IODD),
    Fault("unknown-revision", DEVICE, page_has(revision_id=0x12), ("IOL-DPP-007",), _IODD),
    Fault("reserved-input-length", DEVICE, page_has(process_data_in=0x58), ("IOL-DPP-008",), _IODD),
    Fault("reserved-output-bit", DEVICE, page_has(process_data_out=0x40), ("IOL-DPP-009",), _IODD),
    Fault("undeclared-sio", DEVICE, page_has(process_data_in=0x10), ("IOL-DPP-010",), _IODD),
    Fault("wrong-vendor-id", DEVICE, page_has(vendor_id=0x01), ("IOL-DPP-011",), _IODD),
    Fault(
        "device-id-zero",
        DEVICE,
        together(*(_reads(Channel.PAGE, address, b"\0") for address in (9, 10, 11))),
        ("IOL-DPP-012",),
        _IODD,
    ),
    Fault("function-id-set", DEVICE, page_has(function_id=0x80), ("IOL-DPP-013",)),
    Fault("commands-in-the-page", DEVICE, _commands_in_the_page, ("IOL-DPP-015",)),
    Fault("other-cycle-than-iodd", DEVICE, page_has(min_cycle_time=0x32), _IODD),
    Fault("other-rate-than-iodd", LEGACY, change("device.rate", COM3), _IODD),
    Fault(
        "stays-in-startup",
        DEVICE,
        _ignores(Command.DEVICE_PREOPERATE, Phase.STARTUP),
        ("IOL-SM-015",),
        ("IOL-MSG-011",),
    ),
    Fault(
        "stays-in-preoperate",
        DEVICE,
        _ignores(Command.DEVICE_OPERATE, Phase.PREOPERATE),
        ("IOL-SM-016",),
        ("IOL-MSG-011",),
    ),
    Fault(
        "stays-in-operate",
        DEVICE,
        _ignores(Command.DEVICE_STARTUP, Phase.OPERATE),
        ("IOL-SM-018",),
        ("IOL-MSG-011",),
    ),
    Fault("takes-any-device-id", DEVICE, _takes_writes_to(9, 10, 11), ("IOL-SM-019",)),
    Fault(
        "no-inputs-on-writes",
        DEVICE,
        wrap("device.answer", _no_inputs_on_writes),
        ("IOL-PD-001",),
        ("IOL-MSG-008",),
    ),
    Fault(
        "inputs-always-valid", DEVICE, change("device.parameters.on_mode", lambda mode: None), ("IOL-PD-002",)
    ),
    Fault("actuator-flags-invalid", ACTUATOR, change("device.inputs_valid", False), ("IOL-PD-003",)),
]
