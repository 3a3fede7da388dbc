"""Where an instrument is wired. A load on C/Q and a load on L+ are different abilities."""

from dataclasses import dataclass
from typing import Any, TypeVar

from busbench.drivers.equipment import Ability, Equipment

T = TypeVar("T")
E = TypeVar("E", bound=Equipment)


#: A rig has this while something on its line would spoil ordinary traffic, and so fail a good DUT.
HINDERED = Ability[None]("hindered", "a line that is free of test loads")


@dataclass(frozen=True)
class Place:
    """A value of the key `wired`. A protocol lists its own in `PLACES` of its module `electrical`."""

    name: str
    #: What to connect, for the rig file's comment.
    how: str
    #: Set where it spoils ordinary traffic. Places that may be wired at the same time share the word.
    hinders: str = ""


def wired(ability: Ability[T], place: str) -> Ability[T]:
    """The ability of an instrument whose table in the rig file says `wired = "place"`."""
    return Ability(f"{ability.name}@{place}", f'{ability.description} with wired = "{place}"')


def wire(equipment: E, place: Place) -> E:
    """Put an instrument in its place. A test that asks for the plain ability no longer gets it."""
    equipment.abilities = frozenset(
        [*(wired(ability, place.name) for ability in equipment.abilities), *[HINDERED] * bool(place.hinders)]
    )
    return equipment


def unwired_name(ability: Ability[Any]) -> str:
    """The name of the ability that a driver must offer for this one."""
    return ability.name.partition("@")[0]


def is_wired(ability: Ability[Any]) -> bool:
    """Whether this ability names a place."""
    return "@" in ability.name
