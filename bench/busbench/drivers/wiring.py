"""Where an instrument is wired. A load on C/Q and a load on L+ are different abilities."""

from typing import Any, TypeVar

from busbench.drivers.equipment import Ability, Equipment

T = TypeVar("T")
E = TypeVar("E", bound=Equipment)


def wired(ability: Ability[T], place: str) -> Ability[T]:
    """The ability of an instrument whose table in the rig file says `wired = "place"`."""
    return Ability(f"{ability.name}@{place}", f'{ability.description} with wired = "{place}"')


def wire(equipment: E, place: str) -> E:
    """Put an instrument in its place. A test that asks for the plain ability no longer gets it."""
    equipment.abilities = frozenset(wired(ability, place) for ability in equipment.abilities)
    return equipment


def unwired_name(ability: Ability[Any]) -> str:
    """The name of the ability that a driver must offer for this one."""
    return ability.name.partition("@")[0]
