"""Ways to hold many items to one rule."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from busbench.model.judge import Case
from busbench.model.limits import Basis
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.sequences import MSequence
from busbench_conformance.iolink.settings import IoLinkSettings


class Timed(Protocol):
    """Anything with a place in the capture."""

    @property
    def start_ns(self) -> int: ...


T = TypeVar("T", bound=Timed)


def check_each(
    case: Case,
    name: str,
    items: Sequence[T],
    ok: Callable[[T], object],
    otherwise: Callable[[T], str],
    basis: Basis = Basis.STANDARD,
) -> None:
    """Hold each of some items to a rule."""
    if items:
        check_among(case, name, len(items), [item for item in items if not ok(item)], otherwise, basis)


def check_among(
    case: Case,
    name: str,
    count: int,
    offenders: Sequence[T],
    otherwise: Callable[[T], str],
    basis: Basis = Basis.STANDARD,
) -> None:
    """The same where the offenders among `count` items are known already."""
    ok, at = np.arange(count) >= len(offenders), [offender.start_ns for offender in offenders]
    case.check_all(name, ok, lambda place: otherwise(offenders[place]), at=at, basis=basis)


def check_by_edition(
    case: Case, settings: IoLinkSettings, name: str, first: bool, later: bool, otherwise: str, at: int
) -> None:
    """A rule that V1.1.3 has changed. Where that matters and the edition is not given, nothing is decided."""
    if settings.edition is None and first != later:
        case.inconclusive(
            f"{otherwise}, which only some editions allow: give edition=1.1.2 or a later one", at
        )
    else:
        case.check(name, later if settings.is_later_edition else first, otherwise, at=at)


def doubt_ns(traffic: Traffic, first: MSequence, second: MSequence) -> float:
    """The uncertainty of the time from one M-sequence to another."""
    stream = traffic.stream
    spreads = stream.spreads_ns[first.first] + stream.spreads_ns[second.first]
    return float(stream.clock.uncertainty(second.start_ns - first.start_ns)) + spreads
