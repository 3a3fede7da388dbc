"""The statement of conformity, the decision rule and the waivers."""

from busbench.model.limits import Basis
from busbench.model.record import Record, Result
from busbench.model.verdicts import Rule, Verdict
from busbench_reports.blocks import Block, Cell, Group, Section, Table, Text
from busbench_reports.sections.common import badge, bases, cited
from busbench_reports.sections.front import marks
from busbench_reports.values import by_urgency, tested_in_part
from busbench_reports.words import Words


def conformity(record: Record, say: Words) -> Section:
    """Which results the statement covers, what is met and what is not, and by which rule (17025, 7.8.6)."""
    counts, standard = record.counts(), cited(record)
    failed = by_urgency(record.results, ("fail",))
    ours = [r for r in failed if bases(r) and Basis.STANDARD not in bases(r)]
    lines = []
    if theirs := [r for r in failed if r not in ours]:
        text = say(
            "The item does not conform to {standard}. Not met: {list}.",
            standard=standard,
            list=_ids(theirs, say),
        )
        lines.append(text)
    if ours:
        lines.append(
            say(
                "The item misses limits that were declared for it or come from a referenced source: {list}.",
                list=_ids(ours, say, clauses=False),
            )
        )
    if record.verdict is Verdict.PASS:
        lines.append(
            say(
                "The item meets the {count} requirements marked PASS in this report, tested to {standard}.",
                count=counts["pass"],
                standard=standard,
            )
        )
    else:
        if not failed:
            lines.append(say("No statement of conformity to {standard} can be made.", standard=standard))
        if counts["pass"]:
            lines.append(say("Requirements met, marked PASS in this report: {count}.", count=counts["pass"]))
    if advisory := [r for r in record.results if r.status == "pass" and bases(r) == {Basis.ADVISORY}]:
        lines.append(say("Of these, judged against advisory limits only: {count}.", count=len(advisory)))
    if partly := tested_in_part(record):
        lines.append(say("Of these, tested in part only: {list}.", list=_ids(partly, say, clauses=False)))
    if counts["warning"]:
        lines.append(
            say(
                "Warnings: {count}. A warning is the miss of an advisory limit, and no breach of the "
                "standard.",
                count=counts["warning"],
            )
        )
    if uncovered := [
        f"{say.status(s)} ({counts[s]})" for s in ("not_tested", "inconclusive", "error") if counts[s]
    ]:
        lines.append(
            say("The statement does not cover the requirements marked {list}.", list=", ".join(uncovered))
        )
    if not record.dut:
        lines.append(say("A requirement that binds both parties counts once for each."))
    blocks: list[Block] = [
        Text(f"{mark}: {why}") for mark, why in marks(record, say).items() if mark != say("DRAFT")
    ]
    blocks += [
        *map(Text, lines),
        Text(say("Decision rule"), "heading"),
        Text(_rule(record.decision_rule, say)),
    ]
    blocks.append(
        Text(
            say(
                "U is the uncertainty printed with each value. The risk holds if U is an expanded "
                "uncertainty (about 95 %, k = 2) and errors are normal. Limits are inclusive, and values "
                "are judged before rounding. Codes, counts and checksums are exact. An instrument so coarse "
                "that no value could pass gives INCONCLUSIVE under every rule."
            ),
            "note",
        )
    )
    return Section(say("Statement of conformity"), blocks + _waivers(record, say))


def _ids(results: list[Result], say: Words, clauses: bool = True) -> str:
    names = (f"{r.requirement} ({r.clause})" if clauses and r.clause else r.requirement for r in results)
    return "; ".join(dict.fromkeys(names))


def _rule(rule: Rule, say: Words) -> str:
    return {
        Rule.GUARDED: say(
            "Guarded (non-binary, ILAC-G8:09/2019, 4.2.3, guard band w = U). A value passes when value ± U "
            "lies wholly inside the limits, fails when it lies wholly outside, and is inconclusive "
            "otherwise. The risk that a pass or a fail is wrong is at most 2.5 %."
        ),
        Rule.SIMPLE: say(
            "Simple acceptance (ILAC-G8:09/2019, 4.2.1, no guard band). The measured value alone decides. "
            "For a value at a limit, the risk that a pass or a fail is wrong is up to 50 %."
        ),
        Rule.GUARD_BAND: say(
            "Binary with guard band (ILAC-G8:09/2019, 4.2.2, w = U). A value passes when value ± U lies "
            "wholly inside the limits, and fails otherwise. The risk that a pass is wrong is at most 2.5 %; "
            "an item just inside a limit is likely to be failed."
        ),
    }[rule]


def _waivers(record: Record, say: Words) -> list[Block]:
    groups = []
    for waiver in record.waivers:
        results = [r for r in record.results if waiver in record.waivers_of(r)]
        verdicts = [badge(r.status, say, say.known(r.party)) for r in results] or [
            Cell(say("not in this run"))
        ]
        words = [Cell(waiver.requirement, style="bold"), Cell(waiver.name), Cell(waiver.reason)]
        groups += [Group([[*words, verdict]]) for verdict in verdicts]
    if not groups:
        return []
    return [
        Text(say("Waivers"), "heading"),
        Text(say("A waiver records somebody's decision. It changes no verdict."), "note"),
        Table(
            [say("Requirement"), say("Waived by"), say("Reason"), say("Verdict")], [16, 20, 44, 20], groups
        ),
    ]
