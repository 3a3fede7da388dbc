"""A protocol's table of testable requirements."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

MASTER = "master"
DEVICE = "device"
_ROLES = {"master": (MASTER,), "device": (DEVICE,), "slave": (DEVICE,)}


@dataclass(frozen=True, slots=True)
class Requirement:
    """One row of a `requirements.csv`. Its id never changes."""

    id: str
    text: str
    clause: str = ""
    #: Who must meet it. A role that either end can take binds both.
    parties: tuple[str, ...] = (MASTER, DEVICE)
    #: `trace`, `waveform`, `active`, `fixture` or `manual`.
    needs: str = "active"
    priority: int = 1
    #: The limit in words, for readers. Checks use `Limit`.
    limit: str = ""


def load_requirements(path: Path, prefixes: tuple[str, ...] = ("",)) -> dict[str, Requirement]:
    """The rows whose id starts with one of the prefixes, by id, in the table's order."""
    with path.open(encoding="utf-8", newline="") as file:
        return {
            row["id"]: Requirement(
                id=row["id"],
                text=row["requirement"],
                clause=row["clause"],
                parties=_ROLES.get(row["role"], (MASTER, DEVICE)),
                needs=row["needs"],
                priority=int(row["priority"]),
                limit=row["limit"],
            )
            for row in csv.DictReader(file)
            if row["id"].startswith(prefixes)
        }


def matching(patterns: Iterable[str], requirements: Mapping[str, Requirement]) -> list[str]:
    """The ids that patterns such as `IOL-EYE-*` stand for."""
    found: list[str] = []
    for pattern in patterns:
        found += (
            [pattern] if pattern in requirements else [i for i in requirements if fnmatchcase(i, pattern)]
        )
    return list(dict.fromkeys(found))
