"""What the faults of both roles share."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from busbench.protocols.owen.frames import Flaw, Frame, Parsed, crc, parse, wrap
from busbench.sim import seeding
from busbench.sim.seeding import Seed
from busbench.suite import Fault
from busbench.traces import Damage
from busbench.units import MS

DEVICE, MODULE, MASTER, MASTER_11 = "owen", "owen-module", "owen-master", "owen-master-module"


def faults_of(rig: str) -> Callable[..., Fault]:
    """`fault(name, seed, fails, also)`, with the ids in one string and without `OWEN-`."""

    def fault(name: str, seed: Seed, fails: str, also: str = "") -> Fault:
        return Fault(
            name, rig, seed, *(tuple(f"OWEN-{each}" for each in ids.split()) for ids in (fails, also))
        )

    return fault


def sending(engine: str, spoil: Callable[[Frame], bytes]) -> Seed:
    """Put other characters on the line for each frame."""
    return seeding.change(f"{engine}.encode", spoil)


def form_faults(rig: str, engine: str) -> list[Fault]:
    """Frames that are badly made."""
    fault = faults_of(rig)

    def low_first(frame: Frame) -> bytes:
        return wrap(frame.body(), int.from_bytes(crc(frame.body()).to_bytes(2), "little"))

    def pausing(world: Any) -> None:
        station = world.bus.dut
        world.node.transmit = lambda data: (station.send(data[:5]), station.send(data[5:], pause_ns=54 * MS))

    def sized_with_hash(frame: Frame) -> bytes:
        return wrap(frame.body()[:1] + bytes([frame.body()[1] + 2]) + frame.body()[2:])

    return [
        fault("line-feed-ends-frame", sending(engine, lambda frame: frame.wire()[:-1] + b"\n"), "FRM-001"),
        fault(
            "small-letters",
            sending(engine, lambda frame: frame.wire()[:9] + frame.wire()[9:].lower()),
            "FRM-002",
        ),
        fault("size-counts-hash", sending(engine, sized_with_hash), "FRM-003"),
        fault(
            "crc-without-address",
            sending(engine, lambda frame: wrap(frame.body(), crc(frame.body()[1:]))),
            "FRM-004",
        ),
        fault("crc-low-byte-first", sending(engine, low_first), "FRM-004 FRM-006"),
        fault(
            "extension-bits-set",
            sending(engine, lambda frame: replace(frame, field=frame.field | 1).wire()),
            "ADR-001",
        ),
        fault("pause-inside-frame", pausing, "TIM-008"),
    ]


def overlooking(engine: str, *flaws: Flaw) -> Seed:
    """A receiver that does not look for these flaws."""

    def lenient(wire: bytes) -> Parsed:
        if Flaw.LETTER in flaws:
            wire = re.sub(rb"[^#\r]", lambda letter: bytes([0x47 + (letter[0][0] - 0x47) % 16]), wire)
        parsed = parse(wire)
        return replace(parsed, flaw=None) if parsed.flaw in flaws else parsed

    return seeding.change(f"{engine}.receiver.parse", lenient)


def blind_to_damage(engine: str) -> Seed:
    """Its UART's error flags are never read."""
    return seeding.wrap(
        f"{engine}.receiver.take", lambda take, value, damage, at_ns: take(value, Damage.NONE, at_ns)
    )
