"""The report as one HTML file that needs no network."""

import base64
import hashlib
from collections import Counter
from html import escape
from importlib.resources import files
from pathlib import Path

from busbench.files import write_atomically
from busbench.model.record import Record
from busbench_reports.blocks import (
    Banner,
    Block,
    Case,
    Cell,
    Document,
    Gallery,
    Group,
    Offender,
    Picture,
    Table,
    Text,
    joined,
)
from busbench_reports.plain import printable
from busbench_reports.values import STATUSES
from busbench_reports.words import Words


def write_html(record: Record, path: Path) -> None:
    """Write the report, whole or not at all."""
    write_atomically(Path(path), render_html(record).encode())


def render_html(record: Record) -> str:
    """The page. The same record gives the same text."""
    from busbench_reports.document import compose

    doc = compose(record, paper=False)
    style, script = (
        (files(__package__) / "assets" / f"report.{end}").read_text("utf-8") for end in ("css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # All text is escaped; the policy is a second lock, and keeps the page off the network.
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    logo = f'<img class="logo" alt="" src="data:image/png;base64,{escape(record.lab.logo)}">'
    contents = "".join(
        f'<li><a href="#section-{n}">{_text(s.title)}</a>' for n, s in enumerate(doc.sections, 1)
    )
    sections = "\n".join(
        f'<section id="section-{n}"><h2>{n}. {_text(section.title)}</h2>\n{_blocks(section.blocks)}</section>'
        for n, section in enumerate(doc.sections, 1)
    )
    return f"""<!DOCTYPE html>
<html lang="{doc.language}"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_text(joined(doc.title, doc.number, *doc.marks, by=" · "))}</title>
<style>{style}</style></head>
<body>{_toolbar(doc, record.counts())}
<main><section>{logo if record.lab.logo else ""}<h1>{_text(doc.title)}</h1>
<p>{_text(joined(doc.number, doc.lab, by=" · "))}</p>
{_blocks(doc.front)}
<h2>{doc.words["contents"]}</h2><ol class="contents">{contents}</ol></section>
{sections}
<p id="none" hidden>{doc.words["none"]}</p><footer>— {doc.words["end"]} —</footer></main>
<script>{script}</script></body></html>
"""


def _text(text: str) -> str:
    return escape(printable(text, lines=True))


def _attributes(**values: object) -> str:
    return "".join(
        f' {name.strip("_").replace("_", "-")}="{_text(str(v))}"' for name, v in values.items() if v
    )


def _toolbar(doc: Document, counts: Counter[str]) -> str:
    say = Words(doc.language)
    buttons = "".join(
        f'<button class="badge {s}" value="{s}" aria-pressed="false">{say.status(s)} {counts[s]}</button>'
        for s in STATUSES
        if counts[s]
    )
    marks = "".join(f'<strong class="mark">{mark}</strong>' for mark in doc.marks)
    search = _attributes(placeholder=doc.words["search"], aria_label=doc.words["search"])
    return (
        f'<nav><input id="search" type="search"{search}>'
        f'<button class="badge" value="" aria-pressed="true">{doc.words["all"]}</button>{buttons}'
        f'<span class="marks">{marks}</span></nav>'
    )


def _blocks(blocks: list[Block]) -> str:
    return "\n".join(map(_block, blocks))


def _block(block: Block) -> str:
    match block:
        case Table():
            return _table(block)
        case Text():
            tag = "h3" if block.style == "heading" else "p"
            text = _linked(block.link, _text(block.text))
            return f"<{tag}{_attributes(class_=block.style, id=block.anchor)}>{text}</{tag}>"
        case Picture():
            # As an image, a plot can neither run a script nor clash with the ids of another.
            source = f"data:image/svg+xml;base64,{base64.b64encode(block.svg.encode()).decode()}"
            image = f'<img src="{source}" alt="{_text(block.caption)}">'
            caption = f"<figcaption>{_text(block.caption)} <small>{_text(block.note)}</small></figcaption>"
            return f"<figure{_attributes(id=block.anchor)}>{image}{caption}</figure>"
        case Gallery():
            return f'<div class="gallery">{"".join(map(_block, block.pictures))}</div>'
        case Offender():
            line = f"{_text(block.text)} <small>{_text(block.place)}</small>"
            if not block.blocks:
                return f'<p class="finding" id="{block.anchor}">{line}</p>'
            inside = f"<summary>{line}</summary>{_blocks(block.blocks)}"
            return f'<details class="finding" id="{block.anchor}">{inside}</details>'
        case Case():
            heading = f"<h3>{_text(block.title)} {_cell(block.badge)}</h3>"
            place = _attributes(id=block.anchor, data_status=block.badge.status)
            return f"<article{place}>{heading}{_blocks(block.blocks)}</article>"
        case Banner():
            counts = "".join(f"<div><b>{count}</b>{_cell(badge)}</div>" for badge, count in block.counts)
            verdict = f'<div class="overall"><small>{block.label}</small>{_cell(block.badge)}</div>'
            scope = f"<p>{_text(block.scope)}</p>"
            return f'<div class="banner">{verdict}{scope}<div class="counts">{counts}</div></div>'


def _linked(anchor: str, markup: str) -> str:
    return f'<a href="#{anchor}">{markup}</a>' if anchor else markup


def _cell(cell: Cell) -> str:
    style = f"badge {cell.status}" if cell.status else cell.style
    text = _text(cell.text) if style == "plain" else f'<span class="{style}">{_text(cell.text)}</span>'
    return _linked(cell.link, text) + (f" <small>{_text(cell.note)}</small>" if cell.note else "")


def _table(table: Table) -> str:
    widths = "".join(f'<col style="width:{100 * width / sum(table.widths):.1f}%">' for width in table.widths)
    header = "".join(f"<th>{_text(name)}</th>" for name in table.columns)
    body = "\n".join(map(_group, table.groups))
    return (
        f"<table><colgroup>{widths}</colgroup>{header and f'<thead><tr>{header}</tr></thead>'}{body}</table>"
    )


def _group(group: Group) -> str:
    rows = (
        "".join(f"<td{_attributes(colspan=cell.span > 1 and cell.span)}>{_cell(cell)}</td>" for cell in row)
        for row in group.rows
    )
    look = "heading" if group.heading else "marked" if group.marked else ""
    place = _attributes(id=group.anchor, class_=look, data_status=group.status)
    return f"<tbody{place}>{''.join(f'<tr>{row}</tr>' for row in rows)}</tbody>"
