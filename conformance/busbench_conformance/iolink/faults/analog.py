"""Faults of an output stage. Each is seeded in the device and in the master, at COM2."""

from dataclasses import replace
from typing import Any

from busbench.sim.analog import Step
from busbench.sim.seeding import Seed, change, together, wrap
from busbench.suite import Fault
from busbench.units import US

_RIGS = {"device": "iolink", "master": "iolink-master"}


def _stage(party: str, **values: object) -> Seed:
    return together(*(change(f"wire.{party}.{name}", value) for name, value in values.items()))


def _upside_down(steps: Any, from_ns: int, to_ns: int) -> list[Step]:
    return [step._replace(volts=24 - step.volts) for step in steps(from_ns, to_ns)]


def _eye(*numbers: int) -> tuple[str, ...]:
    return tuple(f"IOL-EYE-{number:03}" for number in numbers)


def _faults(party: str) -> list[Fault]:
    rig, speed = _RIGS[party], f"{party}_node.transmitter.speed"
    return [
        Fault("slow-rise", rig, _stage(party, rise_ns=14 * US), _eye(1), also=_eye(9, 10)),
        Fault("slow-fall", rig, _stage(party, fall_ns=11 * US), _eye(2)),
        Fault("weak-high", rig, _stage(party, drop=14.5), _eye(1, 3, 4, 9, 10)),
        Fault(
            "sagging-high", rig, _stage(party, after_high=((13 * US, 9.5), (19 * US, 23.1))), _eye(4, 9, 10)
        ),
        Fault("weak-low", rig, _stage(party, low=9.2), _eye(2, 5), also=_eye(10)),
        Fault("bouncing-low", rig, _stage(party, after_low=((13 * US, 12.5), (19 * US, 0.6))), _eye(6, 10)),
        Fault("overshoot", rig, _stage(party, overshoot=0.2, rise_ns=900), _eye(7)),
        Fault("undershoot", rig, _stage(party, undershoot=0.2, fall_ns=900), _eye(8)),
        Fault("slow-clock", rig, change(speed, 0.958), _eye(10), also=("IOL-PHY-030",)),
        Fault("inverted-line", rig, wrap("wire.signal.steps", _upside_down), ("IOL-PHY-028",)),
    ]


_CLOSED_EYE = Fault(
    "closed-eye",
    _RIGS["master"],
    _stage("master", drop=11.8, rise_ns=9 * US, fall_ns=7 * US),
    _eye(1, 3),
    also=("IOL-EYE-*", "IOL-WU-009"),
)
_LONG_PULSE = change("master.timing.pulse_ns", 92 * US)

FAULTS = [
    *_faults("device"),
    *_faults("master"),
    _CLOSED_EYE,
    replace(
        _CLOSED_EYE,
        name="demo",
        seed=together(_CLOSED_EYE.seed, _LONG_PULSE),
        fails=("IOL-WU-001", *_CLOSED_EYE.fails),
        also=("IOL-WU-002", *_CLOSED_EYE.also),
    ),
]
