"""Retry time lines, and histograms of times between their limits."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from busbench.model.figures import TimelineFigure
from busbench.model.record import Measurement
from busbench_reports.plots import canvas
from busbench_reports.plots.canvas import FORBIDDEN, INK, LABEL_SIZE, LINE, SIGNAL
from busbench_reports.words import Words

_LABEL_ROWS = 4
_BAR = 9.0
_BINS = 48


@canvas.house_style()
def timeline(figure: TimelineFigure, say: Words) -> str:
    """A lane for each sender. What is wrong is hatched and crossed."""
    times = [time for e in figure.events for time in (e.time_s, e.time_s + e.duration_s)]
    ends = canvas.extent([*times, *(end for band in figure.windows for end in (band.low, band.high))], 0.04)
    lanes = {e.lane: canvas.label_text(say.known(e.lane), 18) for e in figure.events}
    left = max((canvas.text_width(name) * 1.1 + 12 for name in lanes.values()), default=canvas.LEFT)
    width = canvas.FULL_WIDTH - left - canvas.RIGHT
    scale = width / (ends[1] - ends[0])
    # Where not all labels fit, those of faults come first.
    events = {
        lane: sorted((e for e in figure.events if e.lane == lane), key=lambda e: not e.bad) for lane in lanes
    }
    labels = {
        lane: canvas.stagger(
            [(canvas.label_text(e.label, 36), (e.time_s + e.duration_s / 2 - ends[0]) * scale) for e in sent],
            width - 8,
            _LABEL_ROWS,
        )
        for lane, sent in events.items()
    }
    heights = {
        lane: _BAR + 12 + LINE * max(p.row + 1 for p in placed if p) for lane, placed in labels.items()
    }
    total = sum(heights.values()) or 30.0
    windows = canvas.Windows(figure.windows, ends, width, say)
    axes = canvas.new_axes(total, left=left, top=windows.top)
    factor, unit = canvas.time_unit(ends[1] - ends[0])
    axes.set(xlim=(ends[0] * factor, ends[1] * factor), ylim=(0, total))
    windows.draw(axes, factor)
    floors = total - np.cumsum(list(heights.values())) + 6
    axes.set_yticks(floors + _BAR / 2, list(lanes.values()))
    axes.grid(True, axis="y")
    for lane, floor in zip(lanes, floors, strict=True):
        for bad, colour in ((False, SIGNAL), (True, FORBIDDEN)):
            bars = [(e.time_s * factor, e.duration_s * factor) for e in events[lane] if e.bad == bad]
            face, hatch = ("white", "xxxxxx") if bad else (colour, None)
            axes.broken_barh(bars, (floor, _BAR), facecolor=face, edgecolor=colour, hatch=hatch, zorder=3)
        crosses = [(e.time_s + e.duration_s / 2) * factor for e in events[lane] if e.bad]
        axes.plot(
            crosses, [floor + _BAR / 2] * len(crosses), "X", color=FORBIDDEN, mec="white", ms=9, zorder=4
        )
        for event, label in zip(events[lane], labels[lane], strict=True):
            if label is None:
                continue
            y = floor + _BAR + 3 + LINE * label.row
            if label.row:
                middle = (event.time_s + event.duration_s / 2) * factor
                axes.plot([middle, middle], [floor + _BAR, y - 1], color="#999999", linewidth=0.4)
            axes.text(
                (ends[0] + label.centre / scale) * factor,
                y,
                label.text,
                ha="center",
                size=LABEL_SIZE,
                color=FORBIDDEN if event.bad else INK,
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.4},
            )
    canvas.name_axes(axes, say("Time ({unit}) from {origin} s", unit=unit, origin=f"{figure.origin_s:.6f}"))
    return canvas.to_svg(axes)


@canvas.house_style()
def histogram(m: Measurement, say: Words) -> str:
    """How the values of a time lie between its limits. What is beyond a limit is hatched."""
    limits = {name: end for name, end in ((say("min"), m.low), (say("max"), m.high)) if end is not None}
    ends = canvas.extent([m.min, m.max, *limits.values()], 0.08)
    factor, unit = canvas.time_unit(max(map(abs, ends)))
    axes = canvas.new_axes(62, width=canvas.FULL_WIDTH / 2 - 5, top=12)
    axes.set_xlim(ends[0] * factor, ends[1] * factor)
    values, counts = np.array(m.distribution).T
    # A bin ends at each limit, so that no bar stands on both sides of one.
    edges = np.union1d(np.linspace(*ends, _BINS + 1), [*limits.values()])
    values = np.clip(values, m.min, m.max)
    if m.high is not None:
        values[values == m.high] = np.nextafter(m.high, -np.inf)
    heights = np.histogram(values, edges, weights=counts)[0]
    # One offender among a million must still show.
    axes.stairs(
        np.where(heights > 0, np.maximum(heights, heights.max() / 30), 0),
        edges * factor,
        fill=True,
        color=SIGNAL,
    )
    axes.set_ylim(0, heights.max() * 1.1)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.ticklabel_format(axis="y", scilimits=(0, 4))
    for limit, end, name in ((m.low, ends[0], say("min")), (m.high, ends[1], say("max"))):
        if limit is not None:
            axes.axvspan(limit * factor, end * factor, fc="none", ec=FORBIDDEN, hatch="////", lw=0, zorder=0)
            axes.axvline(limit * factor, color=FORBIDDEN, linewidth=0.9)
            place = axes.get_xaxis_transform()
            side = "right" if end == ends[0] else "left"
            axes.text(limit * factor, 1.04, name, ha=side, size=LABEL_SIZE, color=FORBIDDEN, transform=place)
    canvas.name_axes(axes, f"{canvas.label_text(m.name, 44)} ({unit})", say("Count"))
    return canvas.to_svg(axes)
