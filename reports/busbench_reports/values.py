"""A measurement in words, the same in every format."""

import math
from collections import Counter
from dataclasses import dataclass

from busbench.model.limits import Basis
from busbench.model.record import Check, Measurement, Record, Result
from busbench.model.verdicts import Verdict
from busbench.units import format_quantity

#: Statuses, the most urgent first.
STATUSES = ("fail", "error", "warning", "inconclusive", "pass", "not_tested", "not_applicable")
#: Those without evidence.
UNJUDGED = ("not_tested", "not_applicable")


@dataclass(frozen=True, slots=True)
class Shown:
    """Rounded, but never so far that a value looks equal to a limit that it misses. Empty where unknown."""

    value: str
    #: From the least to the greatest value, where they differ.
    spread: str
    limit: str
    uncertainty: str
    margin: str


def shown(m: Measurement) -> Shown:
    """The figures of a measurement; `value` is the one with the least margin."""
    worst = m.max if m.worst is None else m.worst
    places = _places(m, worst)
    value, least, most, margin = (
        number if places is None else round(number, places) + 0.0
        for number in (worst, m.min, m.max, _margin(m))
    )
    digits = _digits(m, value)

    def text(number: float) -> str:
        return format_quantity(number, m.unit, digits)

    def between(low: float, high: float) -> str:
        return text(low) if text(low) == text(high) else f"{text(low)} .. {text(high)}"

    if m.low is not None and m.high is not None:
        limit = between(m.low, m.high)
    else:
        limit = "".join(
            f"{sign} {text(end)}" for sign, end in ((">=", m.low), ("<=", m.high)) if end is not None
        )
    spread = between(least, most)
    return Shown(
        value=text(value) if limit else spread,
        spread=spread if limit and spread != text(value) else "",
        limit=limit,
        uncertainty="" if m.uncertainty is None else format_quantity(m.uncertainty, m.unit, 2),
        margin="" if m.margin is None else _signed(margin, m.unit),
    )


def _places(m: Measurement, value: float) -> int | None:
    """The decimal places that the uncertainty's two digits have, unless so few would reach a limit."""
    if not m.uncertainty or not 0 < m.uncertainty < math.inf:
        return None
    places = 1 - math.floor(math.log10(m.uncertainty))
    near = any(end is not None and abs(end - value) < 10.0**-places for end in (m.low, m.high))
    return None if near else places


def _signed(value: float, unit: str) -> str:
    return f"{'+' if value > 0 else ''}{format_quantity(value, unit, 3)}"


def status_of(item: Measurement | Check) -> str:
    """A measurement's or check's own verdict as reports show it; empty for a value that is only reported."""
    if isinstance(item, Check):
        verdict: Verdict | None = Verdict.FAIL if item.failed else Verdict.PASS
    else:
        verdict = item.verdict
    if verdict is Verdict.FAIL and item.basis is Basis.ADVISORY:
        return "warning"
    return verdict.value if verdict else ""


def source_of(m: Measurement) -> str:
    """The clause that gives a limit. None is cited for a figure that is the DUT's or our own."""
    return m.clause if m.basis in (Basis.STANDARD, Basis.REFERENCED) else ""


def by_urgency(results: list[Result], statuses: tuple[str, ...] = STATUSES[:4]) -> list[Result]:
    """The results that need a look, failures first."""
    return [result for status in statuses for result in results if result.status == status]


def tested_in_part(record: Record) -> list[Result]:
    """The passes whose reason says what was left out."""
    return [result for result in record.results if result.status == "pass" and result.reason]


def commonest_reason(record: Record) -> str:
    """Why most requirements have no verdict, where none has."""
    undecided = [r for r in record.results if r.reason and r.status not in ("pass", "not_applicable")]
    # Rows that no run or replay of this kind could test explain nothing.
    beyond = ("manual", "fixture") if record.rig else ("manual", "fixture", "active")
    telling = [r for r in undecided if r.status != "not_tested" or r.needs not in beyond]
    return next((reason for reason, _ in Counter(r.reason for r in telling or undecided).most_common(1)), "")


def _noise(m: Measurement) -> float:
    """What a change of unit can leave of an exact figure."""
    return 1e-12 * max(abs(m.low or 0), abs(m.high or 0))


def _margin(m: Measurement) -> float:
    return m.margin if m.margin and abs(m.margin) > _noise(m) else 0.0


def _digits(m: Measurement, value: float) -> int:
    bounds = [end for end in (m.low, m.high) if end is not None and abs(end - value) > _noise(m)]
    for digits in range(4, 13):
        if all(
            format_quantity(end, m.unit, digits) != format_quantity(value, m.unit, digits) for end in bounds
        ):
            break
    return digits
