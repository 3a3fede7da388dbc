"""The first page."""

from busbench.model.limits import Basis
from busbench.model.record import Record, Result
from busbench.model.verdicts import Verdict
from busbench_reports.blocks import Banner, Block, Cell, Group, Table, Text, fields, joined
from busbench_reports.lab import missing_fields
from busbench_reports.plain import shortened
from busbench_reports.sections.common import anchor, badge, cited, has_evidence, waived
from busbench_reports.values import STATUSES, by_urgency, commonest_reason, shown, status_of, tested_in_part
from busbench_reports.words import Words, moment, typeset

#: How many results the first page has room for, and how many characters of them.
_MOST_LISTED = 10
_MOST_TEXT = 1700


def marks(record: Record, say: Words) -> dict[str, str]:
    """What every page is marked with, and why."""
    found = {}
    if missing_fields(record):
        found[say("DRAFT")] = say("Required particulars are missing; section 2 names them.")
    if record.simulated:
        found[say("SIMULATED")] = say(
            "A simulator took part, so this report says nothing about real hardware."
        )
    if not record.complete:
        found[say("INCOMPLETE")] = say("The run stopped before its end. Only what was finished is shown.")
    return found


def front(record: Record, say: Words) -> list[Block]:
    """The answer: what was tested against what, the verdict, and what failed."""
    standard, item, counts = record.standard, record.item, record.counts()
    identity = [
        f"{say.known(key)}: {value}" for key, value in sorted(record.identity.items(), key=_telling)[:4]
    ]
    dut = joined(item.description, item.manufacturer, item.model, item.serial and f"S/N {item.serial}")
    unnamed = say("a simulator") if record.rig.startswith("sim:") else say("not identified")
    role = say.known(record.dut) if record.dut else say("master and device")
    captures = joined(*(capture.name for capture in record.captures[:3]), "…" * (len(record.captures) > 3))
    blocks = fields(
        [
            (
                say("Item under test"),
                shortened(dut or joined(*identity, by="; "), 260) or unnamed,
            ),
            (say("Role"), role),
            (say("Standard"), joined(standard.name, cited(record) if standard.designation else "")),
            (say("Edition"), standard.edition.removeprefix("edition ")),
            (say("Customer"), shortened(record.customer.name, 160)),
            (say("Tested"), record.report.tested or moment(record.started)),
            (say("Rig"), joined(record.rig, record.fault and say("seeded fault {name}", name=record.fault))),
            (say("Replay of"), "" if record.rig else shortened(captures, 200)),
        ]
    )
    tally = [(badge(status, say), counts[status]) for status in STATUSES]
    blocks.append(
        Banner(say("Overall verdict"), badge(record.verdict.value, say), _scope(record, say), tally)
    )
    blocks += [Text(f"{mark}: {why}") for mark, why in marks(record, say).items()]
    blocks += _attention(record, say)
    blocks += [Text(notice) for notice in standard.notices]
    return blocks


def _telling(fact: tuple[str, str]) -> int:
    """Sorts first what a reader knows a product by."""
    words = ("name", "product", "serial", "firmware", "vendor")
    return next((rank for rank, word in enumerate(words) if word in fact[0].lower()), len(words))


def _scope(record: Record, say: Words) -> str:
    counts = record.counts()
    applicable = len(record.results) - counts["not_applicable"]
    untested = say(
        "{count} of the {total} applicable requirements were not tested.",
        count=counts["not_tested"],
        total=applicable,
    )
    sentence = {
        Verdict.PASS: say("Nothing that was tested failed."),
        Verdict.FAIL: say("Requirements not met: {count}.", count=counts["fail"]),
        Verdict.ERROR: say("The bench failed, which is no fault of the item."),
        Verdict.INCONCLUSIVE: say("Nothing failed, but the evidence does not decide everything."),
    }.get(record.verdict, "")
    if not (counts["pass"] or counts["fail"]) and record.verdict is not Verdict.ERROR:
        sentence = say("Nothing could be judged.")
        if reason := commonest_reason(record):
            sentence += " " + say(
                "The commonest reason: {reason}.", reason=shortened(reason, 200).rstrip(".")
            )
    partly = len(tested_in_part(record))
    caveats = [
        untested * bool(counts["not_tested"]),
        say("Tested in part only: {count}.", count=partly) * bool(partly),
    ]
    return joined(sentence, *caveats, by="\n")


def _attention(record: Record, say: Words) -> list[Block]:
    urgent = by_urgency(record.results)
    groups = [_listed(record, result, say) for result in urgent[:_MOST_LISTED]]
    while sum(len(cell.text) + len(cell.note) for group in groups for cell in group.rows[0]) > _MOST_TEXT:
        groups.pop()
    blocks: list[Block] = []
    if urgent:
        title = say("What failed") if all(r.failed for r in urgent) else say("What failed or needs a look")
        blocks.append(Text(title if urgent[0].failed else say("What needs a look"), "heading"))
        blocks.append(Table([], [16, 64, 20], groups))
    if rest := urgent[len(groups) :]:
        failed = list(dict.fromkeys(r.requirement for r in rest if r.failed))
        also = say("Also failed: {list}.", list=shortened(", ".join(failed), 330)) if failed else ""
        blocks.append(Text(joined(also, say("The results list {count} more.", count=len(rest)), by=" ")))
    blocks += [Text(say("Bench error: {text}", text=shortened(error, 240))) for error in record.errors[:2]]
    return blocks


def _listed(record: Record, result: Result, say: Words) -> Group:
    why = result.reason
    for m in result.measurements:
        if result.verdict is Verdict.FAIL and status_of(m) == result.status:
            figures = shown(m)
            why = say(
                "{name} = {value}, limit {limit}, margin {margin}",
                name=m.name,
                value=typeset(joined(figures.value, figures.uncertainty if m.uncertainty else "", by=" ± ")),
                limit=typeset(figures.limit)
                + f" ({say.known(m.basis.value)})" * (m.basis is not Basis.STANDARD),
                margin=typeset(figures.margin),
            )
            break
    link = anchor(result, "evidence" if has_evidence(result) else "result")
    note = joined(shortened(why, 170), shortened(waived(record, result, say), 170), by="\n")
    return Group(
        [
            [
                Cell(result.requirement, say.known(result.party), link=link, style="bold"),
                Cell(shortened(result.text, 160), note),
                badge(result.status, say),
            ]
        ]
    )
