"""How checks and tests hand in what they saw. They never name a verdict: `Tally` does."""

from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from busbench.model.figures import EyeFigure, Figure, Stored, TableFigure
from busbench.model.limits import Basis, Limit
from busbench.model.record import CaptureInfo, Check, Finding, Measurement
from busbench.model.requirements import Requirement
from busbench.model.tally import MOST_FINDINGS, Tally, binned, note
from busbench.model.verdicts import Outcome, Rule, Verdict, decide, margins
from busbench.traces import Floats
from busbench.units import SECOND, format_quantity, format_range, hex_text


class Ledger(Stored):
    """Everything gathered so far. Ledgers add up and can be stored, so each test and capture has its own."""

    tallies: dict[str, Tally] = Field(default_factory=dict)
    figures: dict[str, Figure] = Field(default_factory=dict)
    identity: dict[str, str] = Field(default_factory=dict)
    captures: list[CaptureInfo] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    errors: list[str] = Field(default_factory=list)

    def tally(self, requirement: str, party: str) -> Tally:
        """The tally of a requirement and party, made on first use."""
        key = f"{requirement} {party}"
        if key not in self.tallies:
            self.tallies[key] = Tally(requirement=requirement, party=party)
        return self.tallies[key]

    def add_figure(self, figure: Figure) -> None:
        """Keep the worst figure of each key; join tables, and eyes with the same axes."""
        old = self.figures.get(figure.key)
        if isinstance(old, TableFigure) and isinstance(figure, TableFigure):
            rows = dict.fromkeys(map(tuple, old.rows + figure.rows))
            self.figures[figure.key] = old.model_copy(update={"rows": [list(row) for row in rows]})
        elif isinstance(old, EyeFigure) and isinstance(figure, EyeFigure) and _same_axes(old, figure):
            density = np.add(old.density, figure.density).tolist()
            worse = figure if figure.margin < old.margin else old
            self.figures[figure.key] = worse.model_copy(
                update={"density": density, "count": old.count + figure.count}
            )
        elif old is None or figure.margin < old.margin:
            self.figures[figure.key] = figure

    def add(self, other: "Ledger") -> None:
        """Take in another ledger."""
        for tally in other.tallies.values():
            self.tally(tally.requirement, tally.party).add(tally)
        for figure in other.figures.values():
            self.add_figure(figure)
        self.identity = other.identity | self.identity
        self.captures += other.captures
        self.notes = list(dict.fromkeys(self.notes + other.notes))
        self.errors = list(dict.fromkeys(self.errors + other.errors))


class Case:
    """Takes evidence on one requirement for one party. Times `at` are nanoseconds on the capture's axis."""

    def __init__(self, tally: Tally, rule: Rule, node: str = "") -> None:
        self._tally = tally
        self._rule = rule
        self._node = node

    def measure(
        self, limit: Limit, values: ArrayLike, uncertainty: ArrayLike, at: ArrayLike | None = None
    ) -> None:
        """Judge one value or an array of them, in the limit's unit. Counts have an uncertainty of 0."""
        numbers = np.atleast_1d(np.asarray(values, np.float64))
        doubts = np.broadcast_to(np.asarray(uncertainty, np.float64), numbers.shape)
        times = None if at is None else np.broadcast_to(np.asarray(at), numbers.shape)
        outcomes = decide(numbers, doubts, limit, self._rule)
        known = np.isfinite(numbers)
        if not known.all() and (limit.low is not None or limit.high is not None):
            self.inconclusive(f"{limit.name} could not be measured in every case")
        for coarse in (False, True):
            chosen = known & ((outcomes == Outcome.COARSE) == coarse)
            if chosen.any():
                self._tally.add_measurement(
                    _summary(limit, numbers[chosen], doubts[chosen], outcomes[chosen])
                )
        for outcome, verdict in ((Outcome.OUTSIDE, Verdict.FAIL), (Outcome.NEAR, Verdict.INCONCLUSIVE)):
            for index in np.flatnonzero(outcomes == outcome)[:MOST_FINDINGS]:
                text = (
                    f"{limit.name} = {format_quantity(numbers[index], limit.unit)}, "
                    f"limit {format_range(limit.low, limit.high, limit.unit)}"
                )
                self._find(text, verdict, limit.basis, None if times is None else times[index])

    def measure_time(
        self, limit: Limit, values_ns: ArrayLike, uncertainty_ns: ArrayLike, at: ArrayLike | None = None
    ) -> None:
        """`measure` for a limit in seconds and values in nanoseconds."""
        self.measure(
            limit, np.asarray(values_ns, float) / SECOND, np.asarray(uncertainty_ns, float) / SECOND, at
        )

    def expect(
        self,
        name: str,
        observed: object,
        *allowed: object,
        at: int | None = None,
        basis: Basis = Basis.STANDARD,
    ) -> bool:
        """Compare exactly: `observed` must equal one of `allowed`."""
        ok = observed in allowed
        known = next((c for c in self._tally.checks if c.name == name and c.basis is basis), None)
        if ok and known:
            known.count += 1
            return True
        wanted, seen = " or ".join(map(show, allowed)), show(observed)
        self._tally.add_check(
            Check(name=name, count=1, failed=not ok, basis=basis, expected=wanted, observed=seen)
        )
        if not ok:
            self._find(f"{name}: {seen}, expected {wanted}", Verdict.FAIL, basis, at)
        return ok

    def check(
        self,
        name: str,
        ok: bool,
        otherwise: str = "",
        *,
        at: int | None = None,
        basis: Basis = Basis.STANDARD,
    ) -> bool:
        """One case of a rule. `name` says what should hold, and `otherwise` what was seen if it does not."""
        self.check_all(
            name,
            [ok],
            lambda _: otherwise or f"not met: {name}",
            at=None if at is None else [at],
            basis=basis,
        )
        return ok

    def check_all(
        self,
        name: str,
        ok: ArrayLike,
        otherwise: Callable[[int], str],
        *,
        at: ArrayLike | None = None,
        basis: Basis = Basis.STANDARD,
    ) -> None:
        """Many cases of a rule at once; `otherwise(index)` describes an offender. No cases is no evidence."""
        met = np.asarray(ok, np.bool_)
        if not met.size:
            return
        offenders = np.flatnonzero(~met)
        self._tally.add_check(Check(name=name, count=met.size, failed=offenders.size, basis=basis))
        for index in offenders[:MOST_FINDINGS].tolist():
            self._find(otherwise(index), Verdict.FAIL, basis, None if at is None else np.asarray(at)[index])

    def inconclusive(self, reason: str, at: int | None = None) -> None:
        """What was seen may be a fault, but cannot be decided. This bars a pass."""
        note(self._tally.doubts, reason)
        if at is not None:
            self._find(reason, Verdict.INCONCLUSIVE, Basis.STANDARD, at)

    def unfit(self, reason: str) -> None:
        """This evidence could show nothing either way: inconclusive, unless other evidence decides."""
        note(self._tally.unfit, reason)

    def not_tested(self, reason: str) -> None:
        """Why there is no evidence. It shows only if none turns up."""
        note(self._tally.untested, reason)

    def skipped(self, reason: str) -> None:
        """A test of it, or a part of one, could not run. The reason is given even beside a pass."""
        note(self._tally.skipped, reason)

    def not_applicable(self, reason: str) -> None:
        """The DUT's role or declared features exclude the requirement."""
        note(self._tally.excluded, reason)

    def error(self, reason: str) -> None:
        """The bench failed while it tested this."""
        note(self._tally.errors, reason)

    def _find(self, text: str, verdict: Verdict, basis: Basis, at: Any) -> None:
        if self._tally.has_room(verdict, basis):
            self._tally.findings.append(
                Finding(
                    text=f"{self._node}: {text}" if self._node else text,
                    verdict=verdict,
                    basis=basis,
                    time_s=None if at is None else float(at) / SECOND,
                    node=self._node,
                )
            )


class Judge:
    """Hands out cases. What concerns a party that is not the DUT is dropped, so the bench is never judged."""

    def __init__(self, requirements: Mapping[str, Requirement], dut: str | None, rule: Rule) -> None:
        self.requirements = requirements
        self.dut = dut
        self.rule = rule
        self.ledger = Ledger()
        self._dropped = Ledger()

    def judges(self, party: str) -> bool:
        """Whether this party is under test."""
        return self.dut in (None, party)

    def on(self, requirement: str, party: str | None = None, node: str = "") -> Case:
        """The case of a requirement. `party` is needed only where it binds both, and both are judged."""
        parties = self.requirements[requirement].parties
        party = party or (parties[0] if len(parties) == 1 else self.dut)
        if party not in parties:
            raise ValueError(f"{requirement} binds {' and '.join(parties)}, not {party}")
        ledger = self.ledger if self.judges(party) else self._dropped
        return Case(ledger.tally(requirement, party), self.rule, node)

    def each(self, requirements: Iterable[str]) -> list[Case]:
        """The cases of several requirements, for all their parties: to give them one reason."""
        return [self.on(name, party) for name in requirements for party in self.requirements[name].parties]

    def figure(self, figure: Figure) -> None:
        """Add a picture or table to the report."""
        if not figure.party or self.judges(figure.party):
            self.ledger.add_figure(figure)

    def identify(self, party: str, facts: Mapping[str, str]) -> None:
        """Note what a party said of itself."""
        if self.judges(party):
            self.ledger.identity.update(facts)

    def note(self, text: str) -> None:
        """Tell the reader something that belongs to no requirement."""
        if text not in self.ledger.notes:
            self.ledger.notes.append(text)


def show(value: object) -> str:
    """An exact value as a report shows it."""
    if value is None:
        return "none"
    if isinstance(value, bytes | bytearray):
        return hex_text(bytes(value)) or "nothing"
    if isinstance(value, Enum):
        return f"0x{value:02X} {value.name}" if isinstance(value, int) else str(value.name)
    if isinstance(value, list | tuple):
        return ", ".join(map(show, value)) or "none"
    return str(value)


def _same_axes(a: EyeFigure, b: EyeFigure) -> bool:
    return (a.x_range, a.y_range, np.shape(a.density)) == (b.x_range, b.y_range, np.shape(b.density))


def _summary(limit: Limit, values: Floats, doubts: Floats, outcomes: Any) -> Measurement:
    outside, near = outcomes == Outcome.OUTSIDE, outcomes == Outcome.NEAR
    coarse = bool(outcomes[0] == Outcome.COARSE)
    margin = margins(values, limit)
    if limit.floor and limit.low is not None:
        margin = np.where(outside & (values < limit.low), values - limit.low, margin)
    offenders = outside if outside.any() else near if near.any() else np.ones_like(near)
    worst = int(np.flatnonzero(offenders)[np.argmin(margin[offenders])])
    verdict = (
        Verdict.FAIL if outside.any() else Verdict.INCONCLUSIVE if coarse or near.any() else Verdict.PASS
    )
    bounded = limit.low is not None or limit.high is not None
    return Measurement(
        name=limit.name,
        unit=limit.unit,
        count=values.size,
        min=values.min(),
        max=values.max(),
        low=limit.low,
        high=limit.high,
        uncertainty=doubts[worst] if np.isfinite(doubts[worst]) else None,
        basis=limit.basis,
        clause=limit.clause,
        note=limit.note,
        verdict=verdict if bounded else None,
        worst=values[worst],
        margin=margin[worst] if bounded else None,
        outside=int(outside.sum()),
        near=int(near.sum()),
        coarse=coarse and bounded,
        distribution=_distribution(values),
    )


def _distribution(values: Floats) -> list[tuple[float, int]]:
    low, span = values.min(), np.ptp(values)
    if values.size > 100 and span > 0:
        values = low + np.round((values - low) / span * 100) * span / 100
    distinct, counts = np.unique(values, return_counts=True)
    return binned(zip(distinct.tolist(), counts.tolist(), strict=True))
