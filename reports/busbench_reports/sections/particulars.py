"""Who tested what, with which rig and settings, and from which captures."""

from collections import Counter

from busbench.model.record import CaptureInfo, Record
from busbench.units import format_quantity
from busbench_reports.blocks import Block, Cell, Group, Section, Table, Text, fields, joined
from busbench_reports.lab import missing_fields
from busbench_reports.plain import shortened
from busbench_reports.sections.common import cited
from busbench_reports.words import Words, moment, typeset

#: With more captures than this, each gets one line on paper.
_FEW_CAPTURES = 8
_MOST_NOTES = 20
_LONGEST_SETTING = 200


def particulars(record: Record, say: Words) -> Section:
    """The fields of ISO/IEC 17025:2017, 7.8.2.1."""
    lab, item, report = record.lab, record.item, record.report
    missing = missing_fields(record)

    def needed(value: str, key: str) -> str:
        return say("missing ({key} in the lab file)", key=key) if key in missing else value

    run = joined(*dict.fromkeys((moment(record.started), moment(record.finished))), by=" – ")
    method = say(
        "Tests and checks of busbench {version} for {standard}",
        version=record.version,
        standard=cited(record),
    )
    blocks = fields(
        [
            (say("Laboratory"), needed(lab.name, "lab.name")),
            (say("Address"), needed(lab.address, "lab.address")),
            (say("Place of testing"), needed(lab.location, "lab.location")),
            (say("Customer"), needed(record.customer.name, "customer.name")),
            (say("Customer's contact"), needed(record.customer.contact, "customer.contact")),
            (say("Item under test"), needed(item.description, "item.description")),
            (say("Manufacturer"), item.manufacturer),
            (say("Model"), item.model),
            (say("Serial number"), needed(item.serial, "item.serial")),
            (say("Hardware version"), item.hardware),
            (say("Firmware version"), item.firmware),
            (say("Condition"), item.condition),
            (say("Received"), item.received),
            (say("Sampled"), item.sampled),
            (say("Sampling"), report.sampling),
            (say("Tested"), report.tested),
            (say("Run") if record.rig else say("Captures judged"), run),
            (say("Environment"), report.environment),
            (say("Method"), joined(method, report.method, by="\n")),
            (say("Additions, deviations and exclusions"), report.deviations),
            (say("Results from outside providers"), report.external),
            (say("Replaces report"), report.replaces),
            (say("Run record"), record.id),
        ]
    )
    if record.identity:
        blocks.append(Text(say("What the item said of itself"), "heading"))
        blocks += fields([(say.known(key), value) for key, value in record.identity.items()])
    return Section(say("Laboratory, customer and item"), blocks)


def setup(record: Record, say: Words) -> Section:
    """The rig, the settings, and how open points of the standard were read."""
    blocks: list[Block] = []
    if record.equipment:
        unknown = say("not stated")
        groups = [
            Group(
                [
                    [
                        Cell(e.name, e.driver, style="bold"),
                        Cell(e.model or unknown, joined(", ".join(e.abilities), *e.notes, by="\n")),
                        Cell(e.serial or unknown),
                        Cell(e.calibrated or unknown),
                    ]
                ]
            )
            for e in record.equipment
        ]
        columns = [say("Equipment"), say("Model and abilities"), say("Serial number"), say("Calibrated")]
        blocks.append(Table(columns, [17, 51, 18, 14], groups))
    elif not record.rig:
        blocks.append(
            Text(say("Captures were replayed. The record does not say which instruments took them."))
        )
    blocks += fields([(say("Operator"), record.operator)])
    settings = [
        f"{k} = {_brief(v, say)}" for k, v in record.settings.items() if v not in (None, "", [], (), {})
    ]
    if settings:
        blocks += [Text(say("Settings"), "heading"), Text("; ".join(settings))]
        blocks.append(
            Text(say("Numbers are in SI base units. Limits marked declared rest on these settings."), "note")
        )
    if record.readings:
        blocks.append(Text(say("How open points of the standard were read"), "heading"))
        blocks += fields(list(record.readings.items()))
    for title, lines in ((say("Notes"), record.notes), (say("Bench errors"), record.errors)):
        if lines:
            blocks += [Text(title, "heading"), Table([], [1], [Group([[Cell(line)]]) for line in lines])]
    return Section(say("Rig and method"), blocks)


def _brief(value: object, say: Words) -> str:
    text = _setting(value)
    if len(text) > _LONGEST_SETTING and isinstance(value, dict | list | tuple):
        return say("(entries in the run record: {count})", count=len(value))
    return shortened(text, _LONGEST_SETTING)


def _setting(value: object) -> str:
    if isinstance(value, dict) and value.get("name"):
        # A whole device description. The record has the rest.
        return str(value["name"])
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_setting(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_setting, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def captures(record: Record, say: Words, *, paper: bool) -> Section:
    """The SHA-256 of each capture, with its clock."""
    title, every = say("Captures"), record.captures
    if not every:
        return Section(title, [])
    columns = [say("Capture"), "SHA-256"]
    if len(every) <= _FEW_CAPTURES or not paper:
        groups = [
            Group(
                [
                    [Cell(c.name, style="bold"), Cell(c.sha256, style="code")],
                    [Cell(c.summary, joined(_clock(c, say), *c.notes, by="\n"), span=2)],
                ]
            )
            for c in every
        ]
        return Section(title, [Table(columns, [44, 56], groups)])
    kinds = Counter(_clock(c, say) for c in every).most_common(_MOST_NOTES)
    notes = Counter(note for c in every for note in dict.fromkeys(c.notes)).most_common(_MOST_NOTES)
    shared = [Group([[Cell(text), Cell(str(count))]]) for text, count in kinds + notes if text]
    digests = [Group([[Cell(c.name), Cell(c.sha256, style="code")]]) for c in every]
    return Section(
        title,
        [
            Text(say("The attached record has each capture's summary and all its notes."), "note"),
            Table([say("Clocks and notes"), say("Captures")], [88, 12], shared, dense=True),
            Table(columns, [53, 47], digests, dense=True),
        ],
    )


def _clock(capture: CaptureInfo, say: Words) -> str:
    doubt = ""
    # A trace whose stamps each carry their own uncertainty states 0, and explains that in a note.
    if capture.time_uncertainty:
        doubt = say(
            "time uncertainty {value}", value=typeset(format_quantity(capture.time_uncertainty, "s", 2))
        )
        doubt += f" ({say('assumed')})" * capture.assumed
    return joined(capture.format, capture.clock and say("clock: {name}", name=capture.clock), doubt, by="; ")


def authorisation(record: Record, say: Words) -> Section:
    """Opinions, who released the report, and its end."""
    missing = say("missing")
    blocks: list[Block] = []
    if record.report.opinions:
        blocks += [Text(say("Opinions and interpretations"), "heading"), Text(record.report.opinions)]
    blocks.append(
        Text(say("The results relate only to the item tested. This report may be reproduced only in full."))
    )
    blocks += fields(
        [
            (say("Authorised by"), joined(record.authoriser.name or missing, record.authoriser.function)),
            (say("Date of issue"), record.report.issued or missing),
            (say("Signature"), "\N{NO-BREAK SPACE}\n\N{NO-BREAK SPACE}\n\N{NO-BREAK SPACE}"),
        ]
    )
    return Section(say("Authorisation"), blocks)
