"""What all plots share: one look, fixed margins, and labels that keep out of each other's way."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from busbench.model.figures import Band
from busbench_reports.fonts import in_font
from busbench_reports.plain import shortened
from busbench_reports.words import Words, typeset

INK, SIGNAL, ALLOWED, FORBIDDEN = "#1b1f24", "#17497f", "#1c6b3a", "#b3261e"
#: Sizes are in points; this is the width of a page's text.
FULL_WIDTH = 500.0
LEFT, RIGHT, BOTTOM = 40.0, 12.0, 28.0
LABEL_SIZE = 6.5
LINE = 9.0
_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 7,
    "text.parse_math": False,
    "text.color": INK,
    # Text stays text: small, quick and searchable.
    "svg.fonttype": "none",
    "svg.hashsalt": "busbench",
    # With a fixed place for the unused title, matplotlib does not measure every tick label to find one.
    "axes.titley": 1.0,
    "axes.linewidth": 0.5,
    "axes.edgecolor": "#666666",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 9),
    "axes.axisbelow": True,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.4,
    "hatch.linewidth": 0.4,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our look, whatever the user's matplotlibrc says."""
    defaults: dict[Any, Any] = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    with matplotlib.rc_context():
        # Validating some 300 defaults would cost more than a small plot.
        dict.update(matplotlib.rcParams, defaults)
        matplotlib.rcParams.update(_STYLE)
        yield


def new_axes(
    height: float,
    *,
    width: float = FULL_WIDTH,
    left: float = LEFT,
    right: float = RIGHT,
    top: float = 6,
    bottom: float = BOTTOM,
    reuse: Axes | None = None,
) -> Axes:
    """Axes of that height, with margins and labels at fixed places: finding them would double the time.

    `reuse` is a finished plot to wipe and draw on again, since making axes and their ticks is slow.
    """
    total = height + top + bottom
    axes = reuse or Figure(dpi=72).add_axes((0, 0, 1, 1))
    assert isinstance(axes.figure, Figure)
    for artist in [*axes.lines, *axes.patches, *axes.figure.texts]:
        artist.remove()
    axes.figure.set_size_inches(width / 72, total / 72)
    axes.set_position((left / width, bottom / total, 1 - (left + right) / width, height / total))
    axes.xaxis.set_major_locator(MaxNLocator(int(width / 60), steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(max(3, int(height / 20)), steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_label_coords(0, 0)
    return axes


def name_axes(axes: Axes, x: str, y: str = "") -> None:
    """Name the axes at fixed places, which spares measuring every tick label."""
    box, figure = axes.bbox, axes.figure
    figure.text((box.x0 + box.x1) / 2, box.y0 - 23, x, ha="center", transform=None)
    if y:
        figure.text(
            box.x0 - 33, (box.y0 + box.y1) / 2, y, ha="center", va="center", rotation=90, transform=None
        )


def to_svg(axes: Axes) -> str:
    """The finished plot; the same bytes each time."""
    assert isinstance(axes.figure, Figure)
    text = io.StringIO()
    # `savefig` would draw the plot twice.
    svg: Any = FigureCanvasSVG(axes.figure)
    svg.print_svg(text, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()


def time_unit(seconds: float) -> tuple[float, str]:
    """The factor and unit that suit a stretch of time."""
    for factor, unit in ((1.0, "s"), (1e3, "ms"), (1e6, "µs")):
        if abs(seconds) * factor >= 2:
            return factor, unit
    return 1e9, "ns"


def extent(values: Sequence[float], padding: float) -> tuple[float, float]:
    """An axis that holds all the values, even if there is one or none."""
    known = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    room = (high - low) * padding if high > low else abs(high) * 0.05 or 1.0
    return low - room, high + room


def label_text(text: str, most: int = 48) -> str:
    """A suite's or a DUT's words, fit for a plot."""
    return shortened(typeset(in_font(text)), most)


def text_width(text: str) -> float:
    """A label's width in points, near enough."""
    return sum(0.7 if c.isupper() else 0.33 if c in " .,:il()\xa0" else 0.62 for c in text) * LABEL_SIZE


@dataclass(frozen=True, slots=True)
class Placed:
    """A label, with its centre in points from the left of the axes."""

    text: str
    centre: float
    row: int


def stagger(labels: Sequence[tuple[str, float]], width: float, rows: int) -> list[Placed | None]:
    """Give each (text, place) the lowest row with room. Where none has, it gets `None`."""
    taken: list[list[tuple[float, float]]] = [[] for _ in range(rows)]
    placed: list[Placed | None] = []
    for text, place in labels:
        half = text_width(text) / 2 + 2
        centre = min(max(place, half - 8), width - half + 8)
        free = (i for i, row in enumerate(taken) if all(abs(centre - c) >= half + h for c, h in row))
        row = next(free, None)
        if row is not None:
            taken[row].append((centre, half))
        placed.append(None if row is None else Placed(text, centre, row))
    return placed


class Windows:
    """Stretches of the time axis that a limit allows, with their labels above the axes."""

    def __init__(self, bands: Sequence[Band], ends: tuple[float, float], width: float, say: Words) -> None:
        self._bands = bands
        scale = width / (ends[1] - ends[0])
        labels = [
            (label_text(say.known(b.label), 70), ((b.low + b.high) / 2 - ends[0]) * scale) for b in bands
        ]
        self._labels = stagger(labels, width, 5)
        #: The margin that the labels need.
        self.top = 6 + LINE * max((label.row + 1 for label in self._labels if label), default=0)

    def draw(self, axes: Axes, factor: float) -> None:
        """Draw on axes whose unit is `factor` times smaller than a second."""
        box = axes.bbox
        for band, label in zip(self._bands, self._labels, strict=True):
            colour = INK if band.low == band.high else ALLOWED
            if band.high > band.low:
                axes.axvspan(band.low * factor, band.high * factor, color="#e1ece5", linewidth=0, zorder=0)
            for end in dict.fromkeys((band.low, band.high)):
                axes.axvline(end * factor, color=colour, linewidth=0.6, linestyle=(0, (4, 2)))
            if label:
                x, y = box.x0 + label.centre, box.y1 + 3 + LINE * label.row
                axes.figure.text(x, y, label.text, ha="center", size=LABEL_SIZE, color=colour, transform=None)
