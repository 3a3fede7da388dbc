"""Checking a rig before a run: each piece of equipment, the DUT, and the adapter's latency.

A protocol takes part through a module `doctor` beside its tests. Its functions take fixtures, as tests do:
`greet` returns what shows that the DUT is there, or raises `NotTestedError`; `round_trip` returns a `Trip`.
"""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import pytest

from busbench.drivers.equipment import Ability, Equipment
from busbench.drivers.instruments import SUPPLY
from busbench.drivers.timer import HostTimer
from busbench.drivers.wiring import HINDERED
from busbench.errors import BenchError, NotApplicableError, NotTestedError, RigError
from busbench.judging import now
from busbench.suite import companion
from busbench.units import MS, SECOND, format_quantity
from busbench_conformance.runner import run_errands
from pytest_busbench.errands import Errand
from pytest_busbench.locks import locked, place_of
from pytest_busbench.memory import Latency, Memory
from pytest_busbench.rig import Rig
from pytest_busbench.rigfile import MEMORY, RigSpec
from pytest_busbench.run import Run
from pytest_busbench.undo import call

TRIPS = 40
_LONGEST_NS = 10 * SECOND
#: A sample of round trips does not hold the worst one.
_MARGIN, _FLOOR_NS = 1.5, MS


@dataclass(frozen=True)
class Trip:
    """A way to send something through an adapter and get something back."""

    adapter: object
    #: Makes one trip, and returns how long it took beyond the time of its bits on the line.
    make: Callable[[], float]
    #: The latency that the driver would go by.
    assumed_ns: float
    #: What comes back is the adapter's own echo, so the DUT's time to answer is no part of it.
    echo: bool = False
    #: A smaller latency sharpens verdicts. False where it would only shorten the watch on a silence.
    sharpens: bool = True


class Line(NamedTuple):
    """One finding of the doctor."""

    sound: bool
    subject: str
    text: str


class Doctor:
    """`tell` gets each finding as it is made."""

    def __init__(self, spec: RigSpec, tell: Callable[[Line], None]) -> None:
        self._spec, self._tell = spec, tell
        self._hooks = companion(spec.suite, "doctor")
        self.abilities: frozenset[Ability[Any]] = frozenset()

    def examine(self) -> bool:
        """Go through the rig, and say whether it opened."""
        try:
            run = Run(self._spec, keep=False)
        except RigError as error:
            lines = list(self._each_alone())
            for line in lines if not all(line.sound for line in lines) else [Line(False, "rig", str(error))]:
                self._tell(line)
            return False
        self._run, self.abilities = run, run.rig.abilities
        record = run_errands(run, Errand("doctor", lambda request: self._visit(request)))
        for text in run.rig.undo.report():
            self._tell(Line(not text.startswith("NOT"), "DUT", text))
        for text in record.errors:
            self._tell(Line(False, "rig", text.removeprefix("doctor: ")))
        if not (record.complete or record.errors):
            raise BenchError("Interrupted.")
        return True

    def _each_alone(self) -> Iterator[Line]:
        """A rig stops at its first dead instrument; the user wants to hear of them all."""
        for each in self._spec.equipment:
            try:
                with ExitStack() as stack:
                    if place := place_of(each.config):
                        stack.enter_context(locked(place, self._spec.name))
                    equipment = each.driver.open(each.config, HostTimer())
                    stack.callback(equipment.close)
                yield Line(True, each.name, _described(equipment))
            except RigError as error:
                yield Line(False, each.name, str(error))

    def _visit(self, request: pytest.FixtureRequest) -> None:
        fixture, found = request.getfixturevalue, None
        try:
            if HINDERED in self.abilities:
                found = Line(True, "DUT", "Not asked: the line is wired for electrical tests.")
            elif self._hooks and not self._ceilings_are_too_low():
                found = Line(True, "DUT", call(self._hooks.greet, fixture))
        except (NotTestedError, NotApplicableError) as error:
            found = Line(False, "DUT", str(error))
        finally:
            # Only now, for an adapter learns of its echo when it is first used.
            for name, equipment in self._run.rig.equipment.items():
                self._tell(Line(True, name, _described(equipment)))
        if found:
            self._tell(found)
        if (
            found
            and found.sound
            and HINDERED not in self.abilities
            and self._hooks
            and hasattr(self._hooks, "round_trip")
        ):
            try:
                self._time(call(self._hooks.round_trip, fixture))
            except (NotTestedError, NotApplicableError) as error:
                self._tell(Line(True, "latency", f"not measured: {error}"))

    def _ceilings_are_too_low(self) -> bool:
        volts = self._spec.settings.supply or 0
        for each in self._spec.equipment:
            ceiling = getattr(each.config, "max_volts", volts)
            if SUPPLY in self._run.rig.equipment[each.name].abilities and volts > ceiling:
                self._tell(
                    Line(False, each.name, f"supply is {volts:g} V, and max_volts only {ceiling:g} V.")
                )
                return True
        return False

    def _time(self, trip: Trip) -> None:
        timer, delays = self._run.rig.timer, list[float]()
        deadline_ns = timer.now_ns() + _LONGEST_NS
        while len(delays) < TRIPS and (len(delays) < TRIPS // 4 or timer.now_ns() < deadline_ns):
            delays.append(max(0.0, trip.make()))
        text = (
            f"{len(delays)} round trips {'by echo' if trip.echo else 'through the DUT'} took "
            f"{_time(statistics.median(delays))} beyond the line's time, {_time(max(delays))} at worst. "
        )
        self._tell(Line(True, "latency", text + self._remember(trip, latency_from(delays, trip))))

    def _remember(self, trip: Trip, latency_ns: float | None) -> str:
        path, opened = self._spec.beside(MEMORY), self._run.rig.equipment
        table = next((each for each in self._spec.equipment if opened[each.name] is trip.adapter), None)
        if not (path and table and "latency" in type(table.config).model_fields):
            return "Nothing is stored for this adapter."
        if "latency" in table.config.model_fields_set:
            doubt = " That is less than was seen." * (
                trip.assumed_ns < (latency_ns or 0) / _MARGIN - _FLOOR_NS
            )
            return f"Runs go by the rig file's latency, {_time(trip.assumed_ns)}.{doubt}"
        memory = Memory.load(path)
        memory.latency.pop(table.name, None)
        if latency_ns is not None:
            memory.latency[table.name] = Latency(
                seconds=latency_ns / SECOND, measured=now(), setup=table.setup
            )
        memory.save(path)
        if latency_ns is None:
            return f"Runs go on allowing {_time(trip.assumed_ns)}."
        return f"Later runs allow {_time(latency_ns)} ({path.name})."


def latency_from(delays: list[float], trip: Trip) -> float | None:
    """A bound on the adapter's latency; `None` where the driver's assumption is to stay."""
    bound_ns = _MARGIN * max(delays) + _FLOOR_NS
    disproved = (max(delays) if trip.echo else max(delays) - min(delays)) > trip.assumed_ns
    return bound_ns if disproved or (trip.sharpens and (trip.echo or bound_ns < trip.assumed_ns)) else None


def _time(duration_ns: float) -> str:
    return format_quantity(round(duration_ns, -3) / SECOND, "s", 2)


def _described(equipment: Equipment) -> str:
    serial = f", serial {equipment.serial}" if equipment.serial else ""
    return "\n".join([f"{equipment.model}{serial}", *equipment.notes])


def assumed_latency_ns(rig: Rig, adapter: object) -> float:
    """The latency that an adapter goes by: its own attribute, or else its table's key."""
    table = next((each.config for each in rig.spec.equipment if rig.equipment[each.name] is adapter), None)
    return float(getattr(adapter, "latency_ns", None) or (getattr(table, "latency", None) or 0) * SECOND)
