"""Finding protocols, drivers and readers: our own by their modules, other people's by entry point."""

import importlib
import pkgutil
from collections.abc import Iterator
from importlib.metadata import entry_points
from types import ModuleType
from typing import Any


def modules_of(package: str) -> Iterator[ModuleType]:
    """Import each module of a package, in the order of their names."""
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__):
        yield importlib.import_module(f"{package}.{found.name}")


def listed(package: str, attribute: str, group: str) -> list[Any]:
    """All that the package's modules list in `attribute`, then all that the entry-point group names."""
    own = [item for module in modules_of(package) for item in getattr(module, attribute, ())]
    return own + [point.load() for point in entry_points(group=group)]
