"""What changed between two runs."""

import math
from dataclasses import dataclass

from busbench.errors import InputError
from busbench.model.record import Measurement, Record, Result
from busbench_reports.blocks import joined
from busbench_reports.plain import printable, shortened
from busbench_reports.values import shown

ABSENT = "absent"
_MET = ("pass", "warning")


@dataclass(frozen=True, slots=True)
class Change:
    """A requirement and party whose status differs. A run that has no such result is `ABSENT`."""

    requirement: str
    party: str
    before: str
    after: str
    reason: str

    @property
    def regression(self) -> bool:
        """A new failure, or a requirement that was met and is no longer shown to be."""
        return self.after == "fail" or (self.before in _MET and self.after not in _MET)


@dataclass(frozen=True, slots=True)
class Shrinkage:
    """A margin that fell by more than the two runs' uncertainties explain."""

    requirement: str
    party: str
    before: Measurement
    after: Measurement

    @property
    def lost(self) -> float:
        """The share of the earlier margin that is gone."""
        before, after = self.before.margin or 0.0, self.after.margin or 0.0
        return (before - after) / abs(before) if before else math.inf


@dataclass(frozen=True, slots=True)
class Difference:
    """Changed verdicts, regressions first; then shrinking margins, the greatest loss first."""

    changes: list[Change]
    margins: list[Shrinkage]
    #: What else differs, and might explain a change.
    notes: list[str]

    @property
    def regressions(self) -> list[Change]:
        """The changes for the worse."""
        return [change for change in self.changes if change.regression]


def compare(before: Record, after: Record) -> Difference:
    """Compare an earlier run with a later one."""
    if before.protocol != after.protocol:
        protocols = printable(f"{before.protocol or 'unknown'} and {after.protocol or 'unknown'}")
        raise InputError(f"These runs are of different protocols, {protocols}. Give two runs of one.")
    old, new = ({(r.requirement, r.party): r for r in record.results} for record in (before, after))
    changes, margins = [], []
    for key in old | new:
        was, now = (results[key].status if key in results else ABSENT for results in (old, new))
        if was != now:
            changes.append(Change(*key, was, now, new[key].reason if key in new else ""))
        if key in old and key in new:
            margins += [Shrinkage(*key, a, b) for a, b in _pairs(old[key], new[key]) if _shrank(a, b)]
    changes.sort(key=lambda change: (change.after != "fail", not change.regression))
    margins.sort(key=lambda shrinkage: -shrinkage.lost)
    return Difference(changes, margins, _notes(before, after))


def _pairs(old: Result, new: Result) -> list[tuple[Measurement, Measurement]]:
    """The tightest margin of each quantity in both runs. Limits may differ, as they follow the bit rate."""

    def tightest(result: Result) -> dict[tuple[str, str, str], Measurement]:
        judged = [m for m in result.measurements if m.margin is not None and not m.coarse]
        return {(m.name, m.unit, m.basis): m for m in sorted(judged, key=lambda m: -(m.margin or 0.0))}

    earlier = tightest(old)
    return [(earlier[key], later) for key, later in tightest(new).items() if key in earlier]


def _shrank(a: Measurement, b: Measurement) -> bool:
    before, after = a.margin or 0.0, b.margin or 0.0
    return before - after > max(math.hypot(a.uncertainty or 0, b.uncertainty or 0), 1e-9 * abs(before))


def _notes(before: Record, after: Record) -> list[str]:
    notes = []
    for which, record in (("first", before), ("second", after)):
        if marks := joined("SIMULATED" * record.simulated, "INCOMPLETE" * (not record.complete), by=" and "):
            notes.append(f"The {which} run is {marks}.")
        notes += [f"The {which} run had a bench error: {error}" for error in record.errors[:1]]
    for name, field in (
        ("decision rule", "decision_rule"),
        ("party under test", "dut"),
        ("busbench", "version"),
    ):
        if (was := getattr(before, field)) != (now := getattr(after, field)):
            notes.append(f"Not the same {name}: {was or 'not set'}, then {now or 'not set'}.")
    return notes


def describe(difference: Difference) -> str:
    """The difference as terminal text. The last line has no line end."""
    changes = [
        f"  {'REGRESSION ' * c.regression}{c.requirement} {c.party}: "
        + joined(f"{c.before} -> {c.after}".replace("_", " "), c.reason and f"({c.reason})", by=" ")
        for c in difference.changes
    ]
    margins = [
        f"  {s.requirement} {s.party}: {s.after.name} margin {was.margin} -> {now.margin} "
        f"(value {was.value} -> {now.value}, limit {now.limit})"
        for s in difference.margins
        for was, now in [(shown(s.before), shown(s.after))]
    ]
    total = f"Regressions: {len(difference.regressions)}. Changed verdicts: {len(changes)}."
    parts = [
        changes and ["Changed verdicts", *changes],
        margins and ["Shrinking margins", *margins],
        [*difference.notes, f"{total} Shrinking margins: {len(margins)}."],
    ]
    return "\n\n".join("\n".join(shortened(printable(line), 300) for line in part) for part in parts if part)
