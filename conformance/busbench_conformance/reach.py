"""Which requirements a rig can judge, and what would widen that most."""

from dataclasses import dataclass
from typing import Any

from busbench.drivers.equipment import Ability, drivers
from busbench.suite import Suite
from busbench_conformance.coverage import coverage, declared_tests
from pytest_busbench.rigfile import wiring_places

Abilities = frozenset[Ability[Any]]


@dataclass(frozen=True)
class Reach:
    """The requirements that bind one role, by what it takes to judge them."""

    #: Some test of each can run on this rig.
    judged: list[str]
    #: Automated, but not with this rig; with what each lacks.
    lacking: dict[str, str]
    #: Of those that this rig does not judge, the ones that an operator can.
    guided: list[str]
    total: int
    #: The one piece of equipment that adds most, and what it adds.
    addition: str
    unlocked: list[str]


def reach(suite: Suite[Any, Any], dut: str, abilities: Abilities) -> Reach:
    """Goes by the tests' markers. A test may still miss a feature of the DUT, or a permission."""
    rows = [row for row in coverage(suite) if dut in row.requirement.parties]
    automated = [row.requirement.id for row in rows if row.automated]
    tests = [marks for _, marks in declared_tests(suite) if dut in marks.roles and not marks.guided]

    def within(able: Abilities) -> list[str]:
        reached = {name for marks in tests if not marks.missing(able) for name in marks.requirements}
        return [name for name in automated if name in reached]

    judged = within(abilities)
    lacks = {name: [m.missing(abilities) for m in tests if name in m.requirements] for name in automated}
    wanted = list(dict.fromkeys(a for m in tests for group in m.needs for a in group if a not in abilities))
    # A test load on the line is another rig, not an addition to this one.
    loading = tuple(f"@{place.name}" for place in wiring_places(suite).values() if place.hinders)
    wanted = [ability for ability in wanted if not ability.name.endswith(loading)]
    # One ability, or all that one instrument brings; of equal gains the smallest wish wins.
    additions = [[ability] for ability in wanted]
    additions += [[a for a in wanted if a in driver.offers] for driver in drivers().values()]
    best = max(additions, key=lambda more: (len(within(abilities.union(more))), -len(more)), default=[])
    for ability in list(best):
        if within(abilities.union(best) - {ability}) == within(abilities.union(best)):
            best.remove(ability)
    return Reach(
        judged,
        {name: min(words, key=len) for name, words in lacks.items() if words and name not in judged},
        [row.requirement.id for row in rows if row.guided and row.requirement.id not in judged],
        len(rows),
        ", that is also ".join(ability.description for ability in best),
        [name for name in within(abilities.union(best)) if name not in judged],
    )
