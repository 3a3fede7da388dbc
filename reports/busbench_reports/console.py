"""The record as plain text, for the end of a run or a replay."""

from collections import Counter

from busbench.model.limits import Basis
from busbench.model.record import Measurement, Record, Result
from busbench.model.verdicts import Verdict
from busbench_reports.plain import printable, shortened
from busbench_reports.values import STATUSES, by_urgency, commonest_reason, shown, status_of, tested_in_part

_MOST_CAPTURES = 6
_MOST_NOTES = 8
_MOST_REASONS = 8
_MOST_DETAILS = 4
_MOST_IDS = 4
_LONGEST_LINE = 400
_INDENT = "    "


def summary(record: Record) -> str:
    """What was read, what needs a look, and the verdict. The last line has no line end."""
    parts = [
        _heading(record) + _captures(record) + _notes(record),
        [line for r in by_urgency(record.results, ("fail", "warning")) for line in details(record, r)],
        _in_short(record, "inconclusive")
        + _in_short(record, "error")
        + [f"ERROR {e}" for e in record.errors],
        _verdict(record),
    ]
    return "\n\n".join(
        "\n".join(shortened(printable(line), _LONGEST_LINE) for line in part) for part in parts if part
    )


def details(record: Record, result: Result) -> list[str]:
    """A result's heading, then the figures and offenders behind it."""
    # An advisory limit is ours, so no clause is cited for missing it.
    clause = f" [{result.clause}]" if result.clause and not result.advisory else ""
    missed = [m for m in result.measurements if status_of(m) in ("fail", "warning")]
    missed.sort(key=lambda m: m.basis is Basis.ADVISORY)
    lines = [measurement_line(m) for m in missed]
    offenders = [f for f in result.findings if f.verdict is Verdict.FAIL]
    # A measurement's own offenders would only repeat its line.
    others = [
        f for f in offenders if not any(f"{m.name} = " in f.text and m.basis is f.basis for m in missed)
    ]
    lines += dict.fromkeys(f"{f.text}{' (advisory)' if f.basis is Basis.ADVISORY else ''}" for f in others)
    lines = _first(lines, _MOST_DETAILS, "more") or [result.reason]
    if offenders:
        first = offenders[0]
        places = [first.node, "" if first.time_s is None else f"at {first.time_s:.6f} s"]
        places.append(f"in {first.capture or first.test}" if first.capture or first.test else "")
        if any(places):
            lines.append(f"first seen: {' '.join(filter(None, places))}")
    lines += [
        f"entered by the operator: {check.name}" for check in result.checks if check.entered and check.failed
    ]
    lines += [f"waived by {w.name}: {w.reason} (the verdict stands)" for w in record.waivers_of(result)]
    heading = f"{result.status.upper()} {result.requirement} {result.party}: {result.text}{clause}"
    return [heading, *(_INDENT + line for line in lines if line)]


def measurement_line(m: Measurement) -> str:
    """Such as `T_WU = 90 us +/- 40 ns, limit 75 us .. 85 us, margin -5 us (3 of 3 outside)`."""
    figures = shown(m)
    line = f"{m.name} = {figures.value}"
    if m.uncertainty != 0:
        line += f" +/- {figures.uncertainty or 'unknown'}"
    if figures.limit:
        line += f", limit {figures.limit}" + ("" if m.basis is Basis.STANDARD else f" ({m.basis})")
    if figures.margin:
        line += f", margin {figures.margin}"
    line += ", entered by the operator" * m.entered
    return line + (f" ({m.outside} of {m.count} outside)" if m.outside and m.count > 1 else "")


def _marks(record: Record) -> list[str]:
    return ["SIMULATED"] * record.simulated + ["INCOMPLETE"] * (not record.complete)


def _heading(record: Record) -> list[str]:
    standard = record.standard
    facts = [
        " ".join(filter(None, (standard.name or record.protocol, standard.designation))),
        record.rig and f"rig {record.rig}",
        record.fault and f"seeded fault {record.fault}",
        record.dut and f"{record.dut} under test",
        record.operator and f"operator {record.operator}",
    ]
    line = "  ".join([*_marks(record), ", ".join(filter(None, facts))]).strip()
    return [line] if line else []


def _captures(record: Record) -> list[str]:
    captures = record.captures
    if len(captures) <= _MOST_CAPTURES:
        return [
            line
            for c in captures
            for line in [
                f"{c.name}: {c.summary}" if c.summary else c.name,
                *(_INDENT + note for note in _first(c.notes, _MOST_NOTES, "more notes")),
            ]
        ]
    notes = Counter(note for capture in captures for note in dict.fromkeys(capture.notes))
    lines = [f"{note} ({count} of {len(captures)})" for note, count in notes.most_common()]
    return [f"{len(captures)} captures judged", *(_INDENT + line for line in _first(lines, 3, "more notes"))]


def _notes(record: Record) -> list[str]:
    return _first([f"Note: {note}" for note in record.notes], _MOST_NOTES, "more notes")


def _in_short(record: Record, status: str) -> list[str]:
    """One line for each reason: a broken rig gives the same one a hundred times."""
    groups: dict[str, list[str]] = {}
    for result in by_urgency(record.results, (status,)):
        groups.setdefault(result.reason, []).append(f"{result.requirement} {result.party}")
    lines = [
        f"{status.upper()} {', '.join(_first(names, _MOST_IDS, 'more'))}: {reason}"
        for reason, names in groups.items()
    ]
    return _first(lines, _MOST_REASONS, f"more reasons for {status} results")


def _verdict(record: Record) -> list[str]:
    counts = record.counts()
    tally = ", ".join(f"{counts[s]} {s.replace('_', ' ')}" for s in STATUSES if counts[s]) or "no results"
    line = " ".join([f"Verdict: {record.verdict.value.replace('_', ' ').upper()}", *_marks(record)])
    if record.verdict is Verdict.PASS and (untested := counts["not_tested"]):
        line += f" (on what was tested; {untested} not tested)"
    if partly := len(tested_in_part(record)):
        tally += f" ({partly} of the passes tested in part only)"
    if not record.complete:
        line += " (the run stopped before its end)"
    if counts["pass"] or counts["fail"]:
        return [tally, line]
    reason = commonest_reason(record)
    return [tally, "Nothing could be judged." + (f" The commonest reason: {reason}" if reason else ""), line]


def _first(lines: list[str], most: int, rest: str) -> list[str]:
    return lines if len(lines) <= most + 1 else [*lines[:most], f"and {len(lines) - most} {rest}"]
