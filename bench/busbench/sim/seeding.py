"""Ways to make a simulated DUT wrong without putting a fault flag into its engine."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

Seed = Callable[[Any], None]


def change(path: str, value: object) -> Seed:
    """Set an attribute of the world, such as `master.timing.pulse_ns`. A function replaces a method."""

    def seed(world: Any) -> None:
        owner, name = _locate(world, path)
        setattr(owner, name, value)

    return seed


def wrap(path: str, wrapper: Callable[..., Any]) -> Seed:
    """Put `wrapper(original, *arguments)` in the place of a method of the world."""

    def seed(world: Any) -> None:
        owner, name = _locate(world, path)
        setattr(owner, name, partial(wrapper, getattr(owner, name)))

    return seed


def together(*seeds: Callable[[Any], object]) -> Seed:
    """Several changes as one."""

    def seed(world: Any) -> None:
        for each in seeds:
            each(world)

    return seed


def _locate(world: Any, path: str) -> tuple[Any, str]:
    *parents, name = path.split(".")
    owner = reduce(getattr, parents, world)
    # A misspelt name would seed nothing, and say nothing.
    getattr(owner, name)
    return owner, name
