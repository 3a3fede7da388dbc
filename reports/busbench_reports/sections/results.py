"""Results by clause, and what was left without a verdict."""

from busbench.model.record import Check, Measurement, Record, Result
from busbench_reports.blocks import Block, Cell, Group, Section, Table, Text, joined
from busbench_reports.sections.common import anchor, badge, clause_of, clause_order, has_evidence, waived
from busbench_reports.values import UNJUDGED, shown, source_of, status_of
from busbench_reports.words import Words, typeset

_WIDTHS = [23, 14, 8.5, 15, 12.5, 8.5, 18.5]


def results(record: Record, say: Words) -> Section:
    """Each requirement that has evidence, with every value and comparison behind its verdict."""
    judged = sorted((r for r in record.results if r.status not in UNJUDGED), key=clause_order)
    if not judged:
        return Section(say("Results by clause"), [Text(say("Nothing could be judged."))])
    legend = say(
        "Of n values, the one with the least margin is shown, above the range of all. The margin is "
        "positive inside the limits. Only a limit whose basis is “standard” is given by the standard; "
        "“referenced” comes from another standard or a second source, “declared” from the item's profile, "
        "and “advisory” is a proposal or an unconfirmed figure. Requirement texts are paraphrases."
    )
    table = _table([_group(record, result, say) for result in judged], say)
    return Section(say("Results by clause"), [Text(legend, "note"), table])


def figures_behind(result: Result, say: Words) -> list[Block]:
    """The measurements and comparisons of a result that did not pass."""
    rows = _measured_rows([m for m in result.measurements if status_of(m) not in ("pass", "")], say)
    rows += [_checked(check, say) for check in result.checks if check.failed]
    return [_table([Group(rows)], say)] if rows else []


def _table(groups: list[Group], say: Words) -> Table:
    columns = [say("Quantity"), say("Value"), "± U", say("Limit"), say("Margin"), "n", say("Basis")]
    return Table(columns, _WIDTHS, groups)


def _group(record: Record, result: Result, say: Words) -> Group:
    link = anchor(result, "evidence") if has_evidence(result) else ""
    # The measurements below say all that a failure's reason would.
    reason = (
        ""
        if result.status in ("fail", "warning") and (result.measurements or result.checks)
        else result.reason
    )
    head = [
        Cell(
            result.requirement,
            joined(say.known(result.party), clause_of(result, say)),
            link=link,
            style="bold",
        ),
        Cell(result.text, joined(reason, waived(record, result, say), by="\n"), span=5),
        badge(result.status, say),
    ]
    rows = [head, *_measured_rows(result.measurements, say), *(_checked(c, say) for c in result.checks)]
    return Group(rows, result.status, anchor(result, "result"))


def _measured_rows(measurements: list[Measurement], say: Words) -> list[list[Cell]]:
    """A row for each, then each distinct note on how they were measured."""
    notes: dict[str, dict[str, None]] = {}
    for m in measurements:
        notes.setdefault(m.note, {})[m.name] = None
    lines = [
        note if len(notes) == 1 else f"{', '.join(names)}: {note}" for note, names in notes.items() if note
    ]
    return [_measured(m, say) for m in measurements] + [[Cell(note="\n".join(lines), span=7)]] * bool(lines)


def _measured(m: Measurement, say: Words) -> list[Cell]:
    figures = shown(m)
    doubt = say("exact") if m.uncertainty == 0 else typeset(figures.uncertainty) or say("unknown")
    missed = joined(
        say("{count} outside", count=m.outside) if m.outside else "",
        say("{count} borderline", count=m.near) if m.near else "",
        say("instrument too coarse") if m.coarse else "",
        by="\n",
    )
    emphasis = status_of(m) in ("fail", "warning")
    return [
        Cell(m.name, say("entered by the operator") * m.entered),
        Cell(typeset(figures.value), typeset(figures.spread), style="bold" if emphasis else "plain"),
        Cell(doubt),
        Cell(typeset(figures.limit)) if figures.limit else Cell(note=say("reported only")),
        Cell(typeset(figures.margin), missed, style="bold" if emphasis else "plain"),
        Cell(str(m.count)),
        Cell(say.known(m.basis.value), source_of(m)) if figures.limit else Cell(),
    ]


def _checked(check: Check, say: Words) -> list[Cell]:
    name, compared = check.name, ""
    if check.failed and (check.expected or check.observed):
        compared = say(
            "seen {observed}, expected {expected}", observed=check.observed, expected=check.expected
        )
    elif check.observed:
        name += f": {check.observed}" + f" ({say('first case')})" * (check.count > 1)
    missed = Cell(
        say("not met"), say("in {count} of {total}", count=check.failed, total=check.count), style="bold"
    )
    return [
        Cell(name, joined(compared, say("entered by the operator") * check.entered, by="\n"), span=4),
        missed if check.failed else Cell(say("met")),
        Cell(str(check.count)),
        Cell(say.known(check.basis.value)),
    ]


def unjudged(record: Record, say: Words, status: str, *, paper: bool) -> Section:
    """What was not tested, or does not apply, under its reason. On paper the latter is only named."""
    reasons: dict[str, dict[str, list[Result]]] = {}
    for result in record.results:
        if result.status == status:
            reasons.setdefault(result.reason, {}).setdefault(result.requirement, []).append(result)
    groups = []
    widths = [13, 63, 24] if record.dut else [13, 12, 54, 21]
    for reason, requirements in sorted(reasons.items(), key=lambda pair: -len(pair[1])):
        count = sum(map(len, requirements.values()))
        title = f"{reason or say('no reason given')} ({count})"
        groups.append(Group([[Cell(title, style="bold", span=len(widths))]], status, heading=True))
        if paper and status == "not_applicable":
            names = (_named(record, rows, say) for rows in requirements.values())
            groups.append(Group([[Cell(", ".join(names), style="names", span=len(widths))]]))
        else:
            groups += [Group([_line(record, rows, say)], status) for rows in requirements.values()]
    title = say("Not tested") if status == "not_tested" else say("Not applicable")
    # The header tells a reader who opens at a later page what these rows are.
    columns = [say("Requirement"), *[say("Party")] * (not record.dut), title, say("Clause")]
    if paper and status == "not_applicable":
        columns = []
    return Section(title, [Table(columns, [*widths], groups, dense=True)] if groups else [])


def _named(record: Record, rows: list[Result], say: Words) -> str:
    """The id, with the party where the requirement has another verdict for the other one."""
    name = rows[0].requirement
    alone = sum(r.requirement == name for r in record.results) == len(rows)
    return name if alone else f"{name} ({say.known(rows[0].party)})"


def _line(record: Record, rows: list[Result], say: Words) -> list[Cell]:
    first = rows[0]
    parties = say("both") if len(rows) > 1 else say.known(first.party)
    waivers = joined(*dict.fromkeys(waived(record, row, say) for row in rows), by="\n")
    whose = [] if record.dut else [Cell(parties)]
    return [Cell(first.requirement), *whose, Cell(first.text, waivers), Cell(first.clause)]
