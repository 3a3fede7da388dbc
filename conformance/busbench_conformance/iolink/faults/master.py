"""Faults of a master's wake-up, messages, timing and retries."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from busbench.protocols.iolink import codec
from busbench.protocols.iolink.codec import COM1, COM2, COM3, TYPE_0, Channel, Layout, Request
from busbench.protocols.iolink.master import Actions, Transmit
from busbench.protocols.iolink.pages import Phase
from busbench.sim.iolink.worlds import MasterWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.suite import Fault
from busbench.units import MS, US
from busbench_conformance.iolink.faults.device import wrong_parity
from busbench_conformance.iolink.rigs import LOSSY

RIG = "iolink-master"


def _layout_in(phase: Phase, wrong: Callable[[Layout], Layout]) -> Seed:
    def seed(world: MasterWorld) -> None:
        wrap(
            "master.layout", lambda layout: wrong(layout()) if world.master.link.phase is phase else layout()
        )(world)

    return seed


def _spacing(phase: Phase, repeats: bool, factor: float) -> Seed:
    def seed(world: MasterWorld) -> None:
        def spacing_ns(original: Callable[[bool], int], repeat: bool) -> int:
            return round(
                original(repeat) * (factor if world.master.link.phase is phase and repeat == repeats else 1)
            )

        wrap("master.spacing_ns", spacing_ns)(world)

    return seed


def _dirty_padding(encode: Callable[[Request, Layout], bytes], request: Request, layout: Layout) -> bytes:
    dirty = request._replace(od=request.od.ljust(layout.od, b"\xaa"))
    return encode(dirty if request.channel is Channel.PAGE else request, layout)


def _bad_checksum(encode: Callable[[Request, Layout], bytes], request: Request, layout: Layout) -> bytes:
    message = encode(request, layout)
    return message if request.read else bytes([message[0], message[1] ^ 4]) + message[2:]


def _talks_in_the_pause(world: MasterWorld) -> None:
    def establish(original: Callable[[], Actions]) -> Actions:
        yield from original()
        if not world.master.rate:
            at_ns = world.master.next_ns - 300 * MS
            yield Transmit(at_ns, COM2, codec.TEST_MESSAGE, at_ns + 2 * MS)

    wrap("master.establish", establish)(world)


def _never_wakes_again(world: MasterWorld) -> None:
    def communicate(original: Callable[[], Actions]) -> Actions:
        yield from original()
        world.master.link.phase = Phase.STARTUP
        yield from original()

    wrap("master.communicate", communicate)(world)


def _deaf_to_probes(world: MasterWorld) -> None:
    def accepts(original: Callable[..., bool], *given: Any) -> bool:
        return bool(world.master.rate) and original(*given)

    wrap("master.accepts", accepts)(world)


def _timing(name: str, value: object) -> Seed:
    return change(f"master.timing.{name}", value)


FAULTS = [
    Fault("long-wake-up", RIG, _timing("pulse_ns", 92 * US), ("IOL-WU-001", "IOL-WU-002")),
    Fault("short-wake-up", RIG, _timing("pulse_ns", 55 * US), ("IOL-WU-001", "IOL-WU-002")),
    Fault("always-pulses-high", RIG, change("master_node.pulse_level", lambda at_ns: True), ("IOL-WU-003",)),
    Fault("early-first-probe", RIG, _timing("ready_ns", 400 * US), ("IOL-WU-009",)),
    Fault("late-com2-probe", RIG, _timing("probe_delay_bits", (32, 45, 32)), ("IOL-WU-010",)),
    Fault("early-com1-probe", RIG, _timing("probe_delay_bits", (32, 32, 22)), ("IOL-WU-011",)),
    Fault("rates-out-of-order", RIG, change("master.rates", (COM3, COM1, COM2)), ("IOL-WU-012",)),
    Fault("skips-com1", RIG, change("master.rates", (COM3, COM2)), ("IOL-WU-012",)),
    Fault("wrong-test-message", RIG, change("master.test_message", b"\xa3\x11"), ("IOL-WU-013",)),
    Fault("keeps-probing", RIG, _deaf_to_probes, ("IOL-WU-014",)),
    Fault("slow-wake-up-retry", RIG, _timing("retry_ns", 60 * MS), ("IOL-WU-017",)),
    Fault("four-pulses", RIG, _timing("pulses", 4), ("IOL-WU-018",)),
    Fault("two-pulses", RIG, _timing("pulses", 2), ("IOL-WU-018",)),
    Fault("short-pause", RIG, _timing("pause_ns", 400 * MS), ("IOL-WU-019",)),
    Fault("talks-in-the-pause", RIG, _talks_in_the_pause, ("IOL-WU-020",)),
    Fault("fast-clock", RIG, change("master_node.transmitter.speed", 1.003), ("IOL-PHY-030",)),
    Fault("wrong-parity", RIG, wrap("master_node.transmitter.frames", wrong_parity), ("IOL-PHY-029",)),
    Fault("bad-checksum", RIG, wrap("master.encode", _bad_checksum), ("IOL-MSG-001",)),
    Fault(
        "reserved-type",
        RIG,
        _layout_in(Phase.OPERATE, lambda right: replace(right, type=3)),
        ("IOL-MSG-003",),
    ),
    Fault(
        "type-1-in-startup", RIG, _layout_in(Phase.STARTUP, lambda right: codec.TYPE_1_2), ("IOL-MSG-004",)
    ),
    Fault(
        "short-od-in-preoperate",
        RIG,
        _layout_in(Phase.PREOPERATE, lambda right: codec.TYPE_1_2),
        ("IOL-MSG-005",),
    ),
    Fault("type-0-in-operate", RIG, _layout_in(Phase.OPERATE, lambda right: TYPE_0), ("IOL-MSG-006",)),
    Fault("dirty-padding", RIG, wrap("master.encode", _dirty_padding), ("IOL-MSG-012",)),
    Fault("long-gaps", RIG, change("master_node.transmitter.gap_bits", 1.6), ("IOL-TIM-001",)),
    Fault("hasty-startup", RIG, _spacing(Phase.STARTUP, False, 0.8), ("IOL-TIM-006",)),
    Fault("hasty-preoperate", RIG, _spacing(Phase.PREOPERATE, False, 0.8), ("IOL-TIM-007",)),
    Fault("slow-cycle", RIG, _spacing(Phase.OPERATE, False, 1.12), ("IOL-TIM-009",)),
    Fault("fast-cycle", RIG, _spacing(Phase.OPERATE, False, 0.95), ("IOL-TIM-009",)),
    Fault("cycle-below-minimum", RIG, change("master.cycle_time", lambda: 0x1E), ("IOL-TIM-010",)),
    Fault("reserved-time-base", RIG, change("master.cycle_time", lambda: 0xC5), ("IOL-TIM-011",)),
    Fault("one-repeat", RIG, _timing("transmissions", 2), ("IOL-RTY-012",)),
    Fault("three-repeats", RIG, _timing("transmissions", 4), ("IOL-RTY-012",)),
    Fault("hasty-repeat", LOSSY, _spacing(Phase.STARTUP, True, 0.7), ("IOL-RTY-014",)),
    Fault("repeat-within-cycle", RIG, _spacing(Phase.OPERATE, True, 0.6), ("IOL-RTY-015",)),
    Fault("no-wake-up-after-loss", RIG, _never_wakes_again, ("IOL-RTY-016",)),
]
