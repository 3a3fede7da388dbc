"""A report as headings, tables and pictures. The PDF and the HTML lay out the same blocks."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, slots=True)
class Cell:
    """Text in a table."""

    text: str = ""
    #: Smaller, below the text.
    note: str = ""
    #: A status makes the text a verdict badge.
    status: str = ""
    #: The anchor that the text leads to.
    link: str = ""
    #: `names` is a list with commas, whose entries stay whole.
    style: Literal["plain", "bold", "code", "names"] = "plain"
    span: int = 1


@dataclass(frozen=True, slots=True)
class Group:
    """Rows that belong together, such as a requirement and its measurements."""

    rows: list[list[Cell]]
    #: What the HTML filters it by.
    status: str = ""
    anchor: str = ""
    #: It heads the groups that follow it.
    heading: bool = False
    #: It is what the reader should look at.
    marked: bool = False


@dataclass(frozen=True, slots=True)
class Table:
    """`widths` are in proportion. Without `columns` there is no header."""

    columns: list[str]
    widths: list[float]
    groups: list[Group]
    dense: bool = False
    kind: str = "table"


@dataclass(frozen=True, slots=True)
class Text:
    """A paragraph."""

    text: str
    style: Literal["plain", "note", "heading"] = "plain"
    link: str = ""
    anchor: str = ""
    kind: str = "text"


@dataclass(frozen=True, slots=True)
class Picture:
    """A plot, as SVG."""

    svg: str
    caption: str
    note: str = ""
    anchor: str = ""
    kind: str = "picture"


@dataclass(frozen=True, slots=True)
class Gallery:
    """Small plots, two abreast."""

    pictures: list[Picture]
    kind: str = "gallery"


@dataclass(frozen=True, slots=True)
class Offender:
    """A finding, with the messages and the signal around it."""

    text: str
    place: str
    anchor: str
    blocks: "list[Block]"
    kind: str = "offender"


@dataclass(frozen=True, slots=True)
class Case:
    """The evidence behind one result."""

    title: str
    badge: Cell
    anchor: str
    blocks: "list[Block]"
    kind: str = "case"


@dataclass(frozen=True, slots=True)
class Banner:
    """The overall verdict, and a badge and a count for each status."""

    label: str
    badge: Cell
    scope: str
    counts: list[tuple[Cell, int]]
    kind: str = "banner"


Block = Table | Text | Picture | Gallery | Offender | Case | Banner


@dataclass(frozen=True, slots=True)
class Section:
    """A numbered part, listed in the contents."""

    title: str
    blocks: list[Block]


@dataclass(frozen=True, slots=True)
class Document:
    """A whole report."""

    title: str
    subtitle: str
    number: str
    language: str
    lab: str
    #: Such as DRAFT, for every page.
    marks: list[str]
    front: list[Block]
    sections: list[Section]
    #: The few words that a layout adds by itself.
    words: dict[str, str] = field(default_factory=dict)


def fields(rows: list[tuple[str, str]]) -> list[Block]:
    """Labelled values; those that are empty are left out."""
    groups = [Group([[Cell(label, style="bold"), Cell(value)]]) for label, value in rows if value]
    return [Table([], [27, 73], groups)] if groups else []


def joined(*parts: str, by: str = ", ") -> str:
    """The parts that are not empty."""
    return by.join(part for part in parts if part)
