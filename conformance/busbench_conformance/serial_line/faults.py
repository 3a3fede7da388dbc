"""Faults of a DUT's transceiver and UART, for a world whose `bus` is a simulated RS-485 or RS-422 line."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from busbench.sim.rs485 import Bus
from busbench.sim.seeding import Seed, change
from busbench.suite import Fault
from busbench.units import SECOND
from busbench_conformance.serial_line.rules import LineRules


def _stage(values: Callable[[float], Mapping[str, object]]) -> Seed:
    """Change the DUT's driver. `values` gets the bit time."""

    def seed(world: Any) -> None:
        for name, value in values(SECOND / world.bus.dut.rate).items():
            change(f"bus.dut.stage.{name}", value)(world)

    return seed


def _levels(volts: float) -> Seed:
    return _stage(lambda bit: {"mark": volts, "space": -volts})


def _swapped(world: Any) -> None:
    bus: Bus = world.bus
    bus.signals |= {"A": bus.signals["B"], "B": bus.signals["A"]}


def _wrong_format(world: Any) -> None:
    """The opposite parity, or a parity bit where none belongs."""
    station = world.bus.dut
    framing = replace(station.framing, parity="O" if station.framing.parity == "E" else "E")
    station.bits = lambda value, damage: framing.bits(value)


def line_faults(
    rig: str,
    rules: LineRules,
    prefix: str = "",
    *,
    load: str = "test",
    also: Mapping[str, tuple[str, ...]] | None = None,
) -> list[Fault]:
    """A fault for each requirement of the rules that a rig with this `load` can judge.

    `also` gives, by a fault's plain name, the protocol's own requirements that it breaks as well.
    """
    standard = rules.standard
    slow = 1.8 * (standard.edge.high or 0)
    late_ns = round(2 * SECOND * (rules.release_limit.high or 0)) if rules.release_limit else 0
    found: list[tuple[str, Seed, str | None, tuple[str | None, ...]]] = [
        ("weak-driver", _levels(0.75 * (standard.level.low or 0)), rules.level, ()),
        ("high-offset", _stage(lambda bit: {"mark_offset": 3.25, "space_offset": 3.25}), rules.offset, ()),
        ("unbalanced-driver", _stage(lambda bit: {"space": -3.4, "space_offset": 1.8}), rules.balance, ()),
        ("slow-rise", _stage(lambda bit: {"rise_ns": slow * bit}), rules.edges, (rules.eye,)),
        ("slow-fall", _stage(lambda bit: {"fall_ns": slow * bit}), rules.edges, (rules.eye,)),
        ("ringing", _stage(lambda bit: {"overshoot": 0.25, "ring_ns": bit / 20}), rules.ringing, ()),
        (
            "closed-eye",
            _stage(lambda bit: {"after_mark": ((round(0.3 * bit), 0.06), (round(0.42 * bit), 2.6))}),
            rules.eye,
            (rules.ringing, rules.edges),
        ),
        ("swapped-wires", _swapped, rules.polarity, ()),
        ("fast-clock", change("bus.dut.speed", 1.03), rules.rate, ()),
        ("wrong-format", _wrong_format, rules.framing, ()),
        ("late-release", _stage(lambda bit: {"release_ns": late_ns}), rules.release, ()),
    ]
    if load == "open":
        found = [("overdriven", _levels(1.15 * (standard.open_level.high or 0)), rules.open_level, ())]
    return [
        Fault(prefix + name, rig, seed, (fails,), (*filter(None, others), *(also or {}).get(name, ())))
        for name, seed, fails, others in found
        if fails
    ]
