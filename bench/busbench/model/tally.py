"""All that is known of one requirement for one party, and the one place where that becomes a verdict."""

from collections import Counter
from collections.abc import Iterable

from pydantic import Field

from busbench.model.figures import Stored
from busbench.model.limits import Basis
from busbench.model.record import Check, Finding, Measurement, Result
from busbench.model.requirements import Requirement
from busbench.model.verdicts import Verdict
from busbench.units import format_quantity, format_range

#: Offenders kept for each requirement, party and verdict.
MOST_FINDINGS = 5
_MOST_REASONS = 3
_MOST_BINS = 120
_SEVERITY = {Verdict.FAIL: 2, Verdict.INCONCLUSIVE: 1, Verdict.PASS: 0, None: 0}


class Tally(Stored):
    """Evidence in a form that can be added up, test by test and capture by capture."""

    requirement: str
    party: str
    measurements: list[Measurement] = Field(default_factory=list)
    checks: list[Check] = Field(default_factory=list)
    findings: list[Finding] = Field(default_factory=list)
    #: Evidence that may hide a fault. It bars a pass.
    doubts: list[str] = Field(default_factory=list)
    #: Evidence that could show nothing either way. Better evidence overrules it.
    unfit: list[str] = Field(default_factory=list)
    errors: list[str] = Field(default_factory=list)
    #: Why tests of it did not run. They are named even beside a pass.
    skipped: list[str] = Field(default_factory=list)
    untested: list[str] = Field(default_factory=list)
    excluded: list[str] = Field(default_factory=list)

    def add_measurement(self, new: Measurement) -> None:
        """Count more values of a quantity."""
        for index, old in enumerate(self.measurements):
            if _same_limit(old, new):
                self.measurements[index] = _joined(old, new)
                return
        self.measurements.append(new)

    def add_check(self, new: Check) -> None:
        """Count more cases of a comparison."""
        old = next((c for c in self.checks if c.name == new.name and c.basis == new.basis), None)
        if old is None:
            self.checks.append(new.model_copy())
            return
        if new.failed and not old.failed:
            old.expected, old.observed = new.expected, new.observed
        old.count += new.count
        old.failed += new.failed

    def has_room(self, verdict: Verdict, basis: Basis) -> bool:
        """Whether another offender would be kept. Warnings never crowd out failures."""
        return sum(f.verdict is verdict and f.basis is basis for f in self.findings) < MOST_FINDINGS

    def add(self, other: "Tally") -> None:
        """Take in another tally of the same requirement and party."""
        for measurement in other.measurements:
            self.add_measurement(measurement)
        for check in other.checks:
            self.add_check(check)
        for finding in other.findings:
            if self.has_room(finding.verdict, finding.basis):
                self.findings.append(finding)
        for name in ("doubts", "unfit", "errors", "skipped", "untested", "excluded"):
            for reason in getattr(other, name):
                note(getattr(self, name), reason)

    def verdict(self) -> tuple[Verdict, bool]:
        """The verdict, and whether it is only the miss of an advisory limit."""
        judged = [(m.verdict, m.basis) for m in self.measurements if m.verdict and not m.coarse]
        judged += [(Verdict.FAIL if c.failed else Verdict.PASS, c.basis) for c in self.checks if c.count]
        binding = {verdict for verdict, basis in judged if basis is not Basis.ADVISORY}
        advisory = {verdict for verdict, basis in judged if basis is Basis.ADVISORY}
        if Verdict.FAIL in binding:
            return Verdict.FAIL, False
        if self.errors:
            return Verdict.ERROR, False
        if Verdict.FAIL in advisory:
            return Verdict.FAIL, True
        deciding = binding or advisory
        if self.doubts or Verdict.INCONCLUSIVE in deciding or self._seen_only_coarsely():
            return Verdict.INCONCLUSIVE, False
        if deciding:
            return Verdict.PASS, False
        if self.unfit or any(m.coarse for m in self.measurements):
            return Verdict.INCONCLUSIVE, False
        return (Verdict.NOT_APPLICABLE if self.excluded and not self.skipped else Verdict.NOT_TESTED), False

    def _seen_only_coarsely(self) -> list[Measurement]:
        """Binding quantities that no fit instrument measured: passing the others does not cover them."""
        fit = {m.name for m in self.measurements if not m.coarse}
        return [
            m for m in self.measurements if m.coarse and m.basis is not Basis.ADVISORY and m.name not in fit
        ]

    def result(self, requirement: Requirement, otherwise: str) -> Result:
        """The row of the record. `otherwise` is the reason where nothing at all is known."""
        verdict, advisory = self.verdict()
        fit = {m.name for m in self.measurements if not m.coarse}
        shown = [m for m in self.measurements if not m.coarse or m.name not in fit]
        findings = sorted(self.findings, key=lambda f: (-_SEVERITY[f.verdict], f.basis is Basis.ADVISORY))
        undecided = [describe(m) for m in shown if m.verdict is Verdict.INCONCLUSIVE]
        reasons = {
            Verdict.FAIL: [finding.text for finding in findings[:1]],
            Verdict.ERROR: self.errors,
            Verdict.INCONCLUSIVE: self.doubts + undecided[:_MOST_REASONS] or self.unfit,
            Verdict.PASS: [f"tested in part; the rest: {reason}" for reason in self.skipped[:1]],
            Verdict.NOT_TESTED: self.skipped or self.untested or [otherwise],
            Verdict.NOT_APPLICABLE: self.excluded,
        }[verdict]
        return Result(
            requirement=self.requirement,
            party=self.party,
            verdict=verdict,
            reason="; ".join(reasons),
            measurements=shown,
            checks=self.checks,
            findings=findings,
            advisory=advisory,
            text=requirement.text,
            clause=requirement.clause,
            limit=requirement.limit,
            needs=requirement.needs,
            priority=requirement.priority,
        )


def note(reasons: list[str], reason: str) -> None:
    """Keep a reason, unless it is known or there are enough."""
    if reason not in reasons and len(reasons) < _MOST_REASONS:
        reasons.append(reason)


def describe(m: Measurement) -> str:
    """Why a measurement decides nothing."""
    limits = format_range(m.low, m.high, m.unit)
    if m.uncertainty is None:
        return f"{m.name} has no known uncertainty, so it cannot be judged against {limits}"
    doubt = format_quantity(m.uncertainty, m.unit, 2)
    if m.coarse:
        return f"instrument too coarse: {m.name} is uncertain by {doubt}, and the limit is {limits}"
    return (
        f"{m.name} = {format_quantity(m.worst or 0, m.unit)} is within its uncertainty ({doubt}) of {limits}"
    )


def binned(pairs: Iterable[tuple[float, int]]) -> list[tuple[float, int]]:
    """Join (value, count) pairs, dropping digits until few are left."""
    pairs = list(pairs)
    for digits in range(5, 0, -1):
        bins: Counter[float] = Counter()
        for value, count in pairs:
            bins[float(f"{value:.{digits}g}")] += count
        if len(bins) <= _MOST_BINS:
            break
    return sorted(bins.items())


def _same_limit(a: Measurement, b: Measurement) -> bool:
    return (a.name, a.unit, a.low, a.high, a.basis, a.coarse) == (
        b.name,
        b.unit,
        b.low,
        b.high,
        b.basis,
        b.coarse,
    )


def _joined(a: Measurement, b: Measurement) -> Measurement:
    worse = min(a, b, key=lambda m: (-_SEVERITY[m.verdict], m.margin or 0.0))
    return worse.model_copy(
        update={
            "count": a.count + b.count,
            "min": min(a.min, b.min),
            "max": max(a.max, b.max),
            "outside": a.outside + b.outside,
            "near": a.near + b.near,
            "distribution": binned(a.distribution + b.distribution),
        }
    )
