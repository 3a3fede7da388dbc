"""The figures of a run, and the messages and signal around each finding."""

from busbench.model.figures import EyeFigure, Figure, TableFigure, TimelineFigure, WaveformFigure
from busbench.model.limits import Basis
from busbench.model.record import Finding, Line, Measurement, Record, Result
from busbench.model.verdicts import Verdict
from busbench_reports.blocks import (
    Block,
    Case,
    Cell,
    Gallery,
    Group,
    Offender,
    Picture,
    Section,
    Table,
    Text,
    joined,
)
from busbench_reports.plots import signals, timing
from busbench_reports.sections.common import anchor, badge, clause_of, has_evidence, waived
from busbench_reports.sections.results import figures_behind
from busbench_reports.values import STATUSES, by_urgency, shown
from busbench_reports.words import Words, typeset

_MOST_HISTOGRAMS = 8
_MOST_ON_PAPER = 4
_LONGEST_LINE = 360
_KINDS = ("waveform", "eye", "timeline", "table")


def _numbered(record: Record, say: Words) -> list[tuple[Figure, str, str]]:
    """Each figure with its title and anchor. Tables come last, and are counted apart."""
    ordered = sorted(record.figures, key=lambda figure: _KINDS.index(figure.kind))
    plots = [figure for figure in ordered if figure.kind != "table"]
    return [
        (f, say("Figure {number}. {title}", number=n, title=say.known(f.title)), f"figure-{n}")
        for n, f in enumerate(plots, 1)
    ] + [
        (f, say("Table {number}. {title}", number=n, title=say.known(f.title)), f"table-{n}")
        for n, f in enumerate(ordered[len(plots) :], 1)
    ]


def figures(record: Record, say: Words) -> Section:
    """Every figure of the record, then histograms of the times that came nearest to their limits."""
    blocks: list[Block] = []
    for figure, title, place in _numbered(record, say):
        crossed = isinstance(figure, TimelineFigure) and any(event.bad for event in figure.events)
        about = joined(
            say("a cross marks what was refused, damaged or out of time") * crossed,
            say.known(figure.party) if figure.party not in figure.title.lower() else "",
            ", ".join(figure.requirements),
            say("{count} traces folded", count=figure.count)
            if isinstance(figure, EyeFigure) and figure.count
            else "",
            figure.capture,
            by="; ",
        )
        if isinstance(figure, TableFigure):
            blocks += [Text(title, "heading", anchor=place), _table(figure, say)]
        else:
            blocks.append(Picture(_plot(figure, say), title, about, place))
    if chosen := _tightest_times(record):
        pictures = [_histogram(result, m, say) for result, m in chosen]
        blocks += [Text(say("Times nearest to their limits"), "heading"), Gallery(pictures)]
    return Section(say("Figures and tables"), blocks)


def _plot(figure: WaveformFigure | EyeFigure | TimelineFigure, say: Words) -> str:
    if isinstance(figure, WaveformFigure):
        return signals.waveform(figure, say)
    return signals.eye(figure, say) if isinstance(figure, EyeFigure) else timing.timeline(figure, say)


def _table(figure: TableFigure, say: Words) -> Table:
    count = max([1, len(figure.columns), *map(len, figure.rows)])
    header, *rows = (
        row + [""] * (count - len(row)) for row in [list(map(say.known, figure.columns)), *figure.rows]
    )
    if "Requirement" in figure.columns:
        # Rows are joined in the order of the tests, which means nothing to a reader.
        rows.sort(key=lambda row: row[figure.columns.index("Requirement")])
    widths = [3.0 + min(45, max(len(row[i]) for row in [header, *rows])) for i in range(count)]
    return Table(header, widths, [Group([[Cell(text) for text in row]]) for row in rows], dense=True)


def _tightest_times(record: Record) -> list[tuple[Result, Measurement]]:
    def room(pair: tuple[Result, Measurement]) -> tuple[bool, float]:
        m = pair[1]
        scale = abs((m.high or 0) - (m.low or 0)) or abs(m.max) or 1.0
        return m.verdict is not Verdict.FAIL, (m.margin or 0) / scale

    times = [
        (result, m)
        for result in record.results
        for m in result.measurements
        if m.unit == "s" and m.count >= 5 and m.distribution and (m.low or m.high) and not m.coarse
    ]
    # The same values are often judged against several limits; the tightest stands for them all.
    distinct: dict[object, tuple[Result, Measurement]] = {}
    for result, m in sorted(times, key=room):
        distinct.setdefault((result.party, m.count, m.min, m.max), (result, m))
    return list(distinct.values())[:_MOST_HISTOGRAMS]


def _histogram(result: Result, m: Measurement, say: Words) -> Picture:
    limit = f"{typeset(shown(m).limit)} ({say.known(m.basis.value)})"
    note = f"n = {m.count}; {say('Limit').lower()} {limit}"
    return Picture(timing.histogram(m, say), f"{result.requirement}, {say.known(result.party)}", note)


def evidence(record: Record, say: Words, *, paper: bool) -> Section:
    """A case for each result with findings."""
    shown_under: dict[str, Result] = {}
    snippets = signals.Snippets(say)

    def around(result: Result, finding: Finding) -> list[Block]:
        """One fault often breaks several requirements, so paper shows its surroundings once."""
        if not paper or not (finding.exchange or finding.waveform):
            return _surroundings(finding, say, snippets)
        if finding is not result.findings[0] or result.verdict is not Verdict.FAIL:
            return []
        first = shown_under.setdefault(repr((finding.exchange, finding.waveform)), result)
        if first is result:
            return _surroundings(finding, say, snippets)
        same = say("Messages and signal: as for {requirement}.", requirement=first.requirement)
        return [Text(same, "note", anchor(first, "evidence"))]

    cases: list[Block] = []
    for result in filter(has_evidence, by_urgency(record.results, STATUSES)):
        blocks = _opening(record, result, say)
        blocks += [
            Offender(_told(result, f, say), _place(f, say), anchor(result, f"finding{n}"), around(result, f))
            for n, f in enumerate(_few(result.findings) if paper else result.findings, 1)
        ]
        blocks += [
            Text(title, "note", place)
            for figure, title, place in _numbered(record, say)
            if result.requirement in figure.requirements and figure.party in ("", result.party)
        ]
        title = f"{result.requirement}, {say.known(result.party)}"
        cases.append(Case(title, badge(result.status, say), anchor(result, "evidence"), blocks))
    return Section(say("Evidence for findings"), cases)


def _opening(record: Record, result: Result, say: Words) -> list[Block]:
    clause = "" if result.advisory else clause_of(result, say)
    blocks: list[Block] = [Text(joined(result.text, clause and f"({clause})", by=" "))]
    # Measurements give their limits themselves, each with its basis.
    if result.limit and not result.advisory and not result.measurements:
        blocks.append(Text(say("Criterion: {text}", text=result.limit), "note"))
    if waivers := waived(record, result, say):
        blocks.append(Text(waivers))
    told = any(finding.text == result.reason for finding in result.findings)
    return blocks + (figures_behind(result, say) or [Text(result.reason)] * (not told))


def _few(findings: list[Finding]) -> list[Finding]:
    """The first, and then those that say something new."""
    distinct: dict[str, Finding] = {}
    for finding in findings:
        distinct.setdefault(finding.text, finding)
    return list(distinct.values())[:_MOST_ON_PAPER]


def _told(result: Result, finding: Finding, say: Words) -> str:
    measured = any(f"{m.name} = " in finding.text for m in result.measurements)
    kind = joined(
        say("advisory") if finding.basis is Basis.ADVISORY else "",
        say.status("inconclusive").lower() if finding.verdict is Verdict.INCONCLUSIVE else "",
    )
    return joined(typeset(finding.text) if measured else finding.text, kind and f"({kind})", by=" ")


def _place(finding: Finding, say: Words) -> str:
    time = "" if finding.time_s is None else say("at {time} s", time=f"{finding.time_s:.6f}")
    return joined(time, finding.capture or finding.test)


def _surroundings(finding: Finding, say: Words, snippets: signals.Snippets) -> list[Block]:
    blocks: list[Block] = [_exchange(finding, say)] if finding.exchange else []
    if waveform := finding.waveform:
        blocks.append(
            Picture(snippets.draw(waveform), say("Signal around the finding: {name}", name=waveform.title))
        )
    return blocks


def _both_ends(text: str) -> str:
    """A long message without its middle: its end holds the checksum."""
    return text if len(text) <= _LONGEST_LINE else f"{text[: _LONGEST_LINE - 100]} … {text[-97:]}"


def _exchange(finding: Finding, say: Words) -> Table:
    """The decoded lines, with a pointer at the last one that began by the time of the finding."""
    begun = [
        line
        for line in finding.exchange
        if finding.time_s is not None and line.time_s <= finding.time_s + 1e-9
    ]

    def row(line: Line) -> Group:
        here = bool(begun) and line is begun[-1]
        text = joined(_both_ends(line.text), f"✗ {line.error}" if line.error else "", by="  ")
        cells = [
            Cell(f"{line.time_s:.6f}", style="code"),
            Cell(text, style="code"),
        ]
        return Group([[Cell("►" * here), *cells]], marked=here)

    return Table(
        ["", say("Time (s)"), say("Decoded exchange")],
        [2.5, 14, 83.5],
        list(map(row, finding.exchange)),
        dense=True,
    )
