"""Devices that are wrong in their frames, addresses, timing or network settings."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

from busbench.protocols.owen.frames import Flaw, Frame, Parsed, name_hash
from busbench.protocols.owen.parameters import APLY, NETWORK
from busbench.sim.owen.worlds import DeviceWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.units import MS
from busbench_conformance.owen import limits
from busbench_conformance.owen.faults.common import (
    DEVICE,
    MODULE,
    blind_to_damage,
    faults_of,
    form_faults,
    overlooking,
)
from busbench_conformance.serial_line import line_faults

fault, module_fault = faults_of(DEVICE), faults_of(MODULE)


def replying(edit: Callable[[Frame, Frame], Frame | None]) -> Seed:
    """Change each reply; `edit` gets the request too."""

    def answer(original: Any, parsed: Parsed, now_ns: int) -> Frame | None:
        reply = original(parsed, now_ns)
        return edit(parsed.frame, reply) if reply and parsed.frame else reply

    return wrap("device.answer", answer)


def _no_restart_at_start_marker(world: DeviceWorld) -> None:
    receiver, take = world.device.receiver, world.device.receiver.take
    change(
        "device.receiver.take",
        lambda value, *rest: take(71 if value == 35 and receiver.busy else value, *rest),
    )(world)


def _drops_replies(world: DeviceWorld) -> None:
    numbers = count(1)
    replying(lambda request, reply: reply if next(numbers) % 9 else None)(world)


def _answers_twice(world: DeviceWorld) -> None:
    change("node.transmit", lambda data: world.bus.dut.send(data * 2))(world)


def _takes_foreign_values(world: DeviceWorld) -> None:
    def overhear(original: Any, frame: Frame, address: int) -> None:
        original(frame, address)
        world.device.serve(frame, 0, 0)

    wrap("device.store.overhear", overhear)(world)


def _ignores_extension(world: DeviceWorld) -> None:
    def channel(original: Any, frame: Frame) -> int | None:
        found: int | None = original(frame)
        network = world.device.network
        return (
            0 if found is None and network.bits == 11 and frame.field >> 3 == network.address >> 3 else found
        )

    wrap("device.channel", channel)(world)


def _applies_at_once(world: DeviceWorld) -> None:
    def edit(request: Frame, reply: Frame) -> Frame:
        if not request.ask and request.hash in map(name_hash, NETWORK):
            world.clock.at(world.clock.now_ns() + world.device.delay_ns() + 1, world.device.apply)
        return reply

    replying(edit)(world)


def _keeps_rate(world: DeviceWorld) -> None:
    def apply(original: Any) -> None:
        rate = world.device.network.rate
        original()
        world.device.network = replace(world.device.network, rate=rate)

    wrap("device.apply", apply)(world)


def _forgets_settings(world: DeviceWorld) -> None:
    delivered = dict(world.device.store.values)
    wrap("device.restart", lambda restart: (world.device.store.values.update(delivered), restart()))(world)


FAULTS = [
    *line_faults(DEVICE, limits.LINE),
    *form_faults(DEVICE, "device"),
    fault("crc-unchecked", overlooking("device", Flaw.CRC), "FRM-009"),
    fault("letters-unchecked", overlooking("device", Flaw.LETTER), "FRM-010"),
    fault("uart-errors-ignored", blind_to_damage("device"), "FRM-011"),
    fault("length-unchecked", overlooking("device", Flaw.LENGTH, Flaw.ODD, Flaw.OVERFLOW), "FRM-012"),
    fault("no-restart-at-start-marker", _no_restart_at_start_marker, "FRM-013"),
    fault("answers-any-address", change("device.channel", lambda frame: 0), "ADR-003", "ADR-002 ADR-007"),
    fault("takes-foreign-values", _takes_foreign_values, "ADR-004"),
    fault("ignores-extension", _ignores_extension, "ADR-002"),
    fault(
        "broadcast-needs-extension-0",
        change("device.takes_broadcast", lambda frame: frame.field == 0x7F8),
        "ADR-006",
    ),
    fault("network-input-deaf", change("device.store.overhear", lambda frame, address: None), "ADR-007"),
    fault("answers-twice", _answers_twice, "TXN-002"),
    fault("reply-with-request-bit", replying(lambda request, reply: replace(reply, ask=True)), "TXN-002"),
    fault("drops-replies", _drops_replies, "TXN-003"),
    fault("replies-from-address-0", replying(lambda request, reply: replace(reply, field=0)), "TXN-004"),
    fault(
        "empty-acknowledgement",
        replying(lambda request, reply: replace(reply, data=b"") if reply == request else reply),
        "TXN-005",
    ),
    fault("early-reply", change("device.work_ns", -8 * MS), "TIM-001"),
    fault("late-reply", change("device.work_ns", 38 * MS), "TIM-002 TIM-003", "TIM-004"),
    fault("sluggish-reply", change("device.work_ns", 7 * MS), "TIM-003", "TIM-002 TIM-004"),
    fault("fixed-reply-delay", change("device.delay_ns", lambda: 21 * MS), "TIM-004", "TIM-001 TIM-003"),
    fault("impatient-receiver", change("device.receiver.patience_ns", 20 * MS), "TIM-009"),
    fault("applies-at-once", _applies_at_once, "CFG-001"),
    fault("aply-keeps-rate", _keeps_rate, "CFG-002"),
    fault(
        "aply-acknowledged-with-data",
        replying(lambda request, reply: replace(reply, data=b"\0") if reply.hash == APLY else reply),
        "CFG-004",
    ),
    fault("forgets-settings", _forgets_settings, "PAR-011"),
    module_fault("last-channel-missing", change("device.channels", 3), "ADR-005"),
    module_fault("module-ignores-extension", _ignores_extension, "ADR-002", "ADR-003 ADR-005"),
    module_fault("parity-ignored", blind_to_damage("device"), "FRM-011"),
]
