"""The order of a report's parts."""

from busbench.model.record import Record
from busbench_reports.blocks import Document, joined
from busbench_reports.plain import shortened
from busbench_reports.sections import conformity, evidence, front, particulars, results
from busbench_reports.sections.common import cited
from busbench_reports.words import Words


def compose(record: Record, *, paper: bool) -> Document:
    """The report of a record. On `paper`, long lists and repeated evidence are kept short."""
    say = Words(record.language)
    sections = [
        conformity.conformity(record, say),
        particulars.particulars(record, say),
        particulars.setup(record, say),
        results.results(record, say),
        evidence.evidence(record, say, paper=paper),
        evidence.figures(record, say),
        results.unjudged(record, say, "not_tested", paper=paper),
        results.unjudged(record, say, "not_applicable", paper=paper),
        particulars.captures(record, say, paper=paper),
        particulars.authorisation(record, say),
    ]
    number = shortened(record.report.number or record.id, 120)
    return Document(
        title=say("Conformance test report"),
        subtitle=shortened(joined(*dict.fromkeys((record.standard.name, cited(record))), by=" · "), 200),
        number=say("Report {number}", number=number) if number else "",
        language=say.language,
        lab=shortened(record.lab.name, 240),
        marks=list(front.marks(record, say)),
        front=front.front(record, say),
        sections=[section for section in sections if section.blocks],
        words={
            "contents": say("Contents"),
            "page": say("Page"),
            "of": say("of"),
            "end": say("End of report"),
            "record": say("The run record that this report shows"),
            "search": say("Search requirements and findings"),
            "all": say("All"),
            "none": say("No result matches."),
        },
    )
