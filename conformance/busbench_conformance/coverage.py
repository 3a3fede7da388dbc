"""Which requirements are automated, and why the others are not."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from busbench.drivers.equipment import drivers
from busbench.drivers.wiring import unwired_name
from busbench.model.requirements import Requirement
from busbench.suite import Fault, Suite
from pytest_busbench.marks import Marks, is_for, read_marks
from pytest_busbench.steps import steps_of

_NOT_AUTOMATED = {
    "fixture": "needs a test fixture",
    "manual": "needs a person to inspect or operate the DUT",
}


@dataclass(frozen=True)
class Row:
    """One requirement. `busbench selftest` proves each that is called automated."""

    requirement: Requirement
    automated: bool
    reason: str
    faults: list[Fault]
    #: An operator can be led through it. An automated row may be so too, for a rig without the instrument.
    guided: bool = False


def declared_tests(suite: Suite[Any, Any]) -> list[tuple[Path, Marks]]:
    """The file and the markers of each test of a suite; a parameter with markers counts as a test."""
    found = []
    for path in sorted(suite.folder.glob("test_*.py")):
        module = importlib.import_module(f"{suite.tests}.{path.stem}")
        for name, function in vars(module).items():
            if name.startswith("test_") and callable(function):
                common = _marks(function) + _marks(module)
                tables = [mark.args[1] for mark in common if mark.name == "parametrize"]
                cases = [_marks(case, "marks") for table in tables for case in table if _marks(case, "marks")]
                for marks in [case + common for case in cases] + [common]:
                    if is_for(marks, suite):
                        found.append((path, read_marks(marks, suite, name)))
    return found


def _marks(holder: object, attribute: str = "pytestmark") -> list[pytest.Mark]:
    marks: Any = getattr(holder, attribute, [])
    listed = marks if isinstance(marks, list | tuple) else [marks]
    return [mark.mark if isinstance(mark, pytest.MarkDecorator) else mark for mark in listed]


def coverage(suite: Suite[Any, Any]) -> list[Row]:
    """Automated means: a fault names it, and a test of it needs only what real drivers offer."""
    tests = [marks for _, marks in declared_tests(suite)]
    guided = {*steps_of(suite), *(name for marks in tests if marks.guided for name in marks.judges)}
    tests = [marks for marks in tests if not marks.guided]
    offered = {ability.name for driver in drivers().values() for ability in driver.offers}
    real = frozenset(
        a for marks in tests for group in marks.needs for a in group if unwired_name(a) in offered
    )
    rows = []
    for requirement in suite.requirements.values():
        faults = [fault for fault in suite.faults if requirement.id in fault.fails]
        lacks = [marks.missing(real) for marks in tests if requirement.id in marks.requirements]
        reason = suite.why_not_automated(requirement.id)
        if faults and "" in lacks:
            reason = ""
        elif faults and lacks:
            reason = reason or f"{lacks[0]}, which no real driver offers"
        else:
            reason = reason or _NOT_AUTOMATED.get(
                requirement.needs, "no check with a seeded fault exists yet"
            )
        rows.append(Row(requirement, not reason, reason, faults, requirement.id in guided))
    return rows
