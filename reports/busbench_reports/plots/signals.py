"""Waveforms with their limit lines, and eyes under their masks."""

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from busbench.model.figures import Band, EyeFigure, WaveformFigure
from busbench.model.limits import Basis
from busbench.traces import Floats
from busbench_reports.plots import canvas
from busbench_reports.plots.canvas import ALLOWED, FORBIDDEN, INK, LABEL_SIZE, LINE, SIGNAL
from busbench_reports.words import Words

_MOST_POINTS = 3000
_SNIPPET_HEIGHT = 76
_WORST = {"marker": "o", "markersize": 9, "markerfacecolor": "none", "markeredgewidth": 1.3, "linestyle": ""}


@canvas.house_style()
def waveform(figure: WaveformFigure, say: Words, height: float = 130, reuse: Axes | None = None) -> str:
    """A stretch of signal, on new axes or on those of an earlier one."""
    count = min(len(figure.times_s), len(figure.values))
    times, values = thinned(np.array(figure.times_s[:count]), np.array(figure.values[:count]))
    ends = canvas.extent([*times, *(end for b in figure.time_bands for end in (b.low, b.high))], 0.01)
    levels = [canvas.label_text(band.label, 32) for band in figure.level_bands]
    right = max((canvas.text_width(label) + 8 for label in levels), default=canvas.RIGHT)
    windows = canvas.Windows(figure.time_bands, ends, canvas.FULL_WIDTH - canvas.LEFT - right, say)
    axes = canvas.new_axes(height if figure.unit else height / 2, right=right, top=windows.top, reuse=reuse)
    factor, unit = canvas.time_unit(ends[1] - ends[0])
    axes.set_xlim(ends[0] * factor, ends[1] * factor)
    axes.set_ylim(
        canvas.extent([*values, *(end for b in figure.level_bands for end in (b.low, b.high))], 0.08)
    )
    if not figure.unit:
        axes.set_ylim(-0.15, 1.15)
        axes.set_yticks([0, 1])
    axes.grid(True)
    windows.draw(axes, factor)
    _levels(axes, figure.level_bands, levels)
    axes.plot(
        times * factor,
        values,
        color=SIGNAL,
        linewidth=0.8,
        drawstyle="default" if figure.unit else "steps-post",
    )
    canvas.name_axes(
        axes,
        say("Time ({unit}) from {origin} s", unit=unit, origin=f"{figure.origin_s:.6f}"),
        say("Voltage (V)") if figure.unit == "V" else canvas.label_text(figure.unit) or say("Level"),
    )
    return canvas.to_svg(axes)


class Snippets:
    """Draws the small waveforms of a report's findings. There can be hundreds, and many are alike."""

    def __init__(self, say: Words) -> None:
        self._say = say
        self._drawn: dict[str, str] = {}
        with canvas.house_style():
            self._axes = canvas.new_axes(_SNIPPET_HEIGHT)

    def draw(self, figure: WaveformFigure) -> str:
        """The waveform as SVG."""
        key = repr(figure)
        if key not in self._drawn:
            self._drawn[key] = waveform(figure, self._say, _SNIPPET_HEIGHT, self._axes)
        return self._drawn[key]


def thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw, with every peak kept."""
    if times.size <= _MOST_POINTS:
        return times, values
    keep = {0, times.size - 1}
    for part in np.array_split(np.arange(times.size), _MOST_POINTS // 2):
        keep |= {int(part[values[part].argmin()]), int(part[values[part].argmax()])}
    order = sorted(keep)
    return times[order], values[order]


def _levels(axes: Axes, bands: list[Band], labels: list[str]) -> None:
    box, (low, high) = axes.bbox, axes.get_ylim()
    last = -LINE
    for band, label in sorted(zip(bands, labels, strict=True), key=lambda pair: pair[0].low + pair[0].high):
        if band.high > band.low:
            axes.axhspan(band.low, band.high, color="#808080", alpha=0.13, linewidth=0)
        for end in dict.fromkeys((band.low, band.high)):
            axes.axhline(end, color=ALLOWED, linewidth=0.6, linestyle=(0, (1, 1.5)))
        last = max(last + LINE - 1, ((band.low + band.high) / 2 - low) / (high - low) * box.height)
        axes.figure.text(box.x1 + 3, box.y0 + last, label, va="center", size=LABEL_SIZE, transform=None)


@canvas.house_style()
def eye(figure: EyeFigure, say: Words) -> str:
    """Hits on a logarithmic scale, so that a single stray bit still shows."""
    axes = canvas.new_axes(152, top=18)
    hits = np.array(figure.density, np.float64, ndmin=2)
    if hits.size and hits.max() > 0:
        shade = 0.4 + 0.6 * np.log(np.maximum(hits, 1)) / max(np.log(hits.max()), 1.0)
        colours = matplotlib.colormaps["Blues"](shade, bytes=True)
        colours[hits <= 0] = 255
        area = (*figure.x_range, *figure.y_range)
        axes.imshow(colours, origin="lower", extent=area, aspect="auto", interpolation="none")
    x, y = ([point] for point in figure.worst) if figure.worst else ([], [])
    axes.set_xlim(canvas.extent([*figure.x_range, *x], 0))
    axes.set_ylim(canvas.extent([*figure.y_range, *y], 0))
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    legend: dict[str, Artist] = {}
    for mask in figure.mask:
        advisory = mask.basis is Basis.ADVISORY
        x_from, x_to = np.clip((mask.x_from, mask.x_to), left, right)
        y_from, y_to = np.clip((mask.y_from, mask.y_to), bottom, top)
        patch = Rectangle(
            (x_from, y_from),
            x_to - x_from,
            y_to - y_from,
            facecolor="none",
            edgecolor="#9a6700" if advisory else FORBIDDEN,
            hatch="..." if advisory else "////",
            linestyle="--" if advisory else "-",
            linewidth=0.7,
        )
        axes.add_artist(patch)
        legend[say("forbidden area ({basis})", basis=say.known(mask.basis.value))] = patch
    if figure.worst:
        halo = Line2D(x, y, color="white", clip_on=False, zorder=4)
        halo.set(**_WORST | {"markeredgewidth": 3.2})
        ring = Line2D(x, y, color=INK, clip_on=False, zorder=5)
        ring.set(**_WORST)
        axes.add_line(halo)
        axes.add_line(ring)
        legend[say("worst point: {x} bit times, {y} V", x=f"{x[0]:.2f}", y=f"{y[0]:.2f}")] = ring
    if legend:
        axes.legend(
            legend.values(),
            legend.keys(),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            frameon=False,
            borderaxespad=0.2,
            fontsize=LABEL_SIZE,
        )
    canvas.name_axes(axes, say("Time (bit times); darker is more frequent"), say("Voltage (V)"))
    return canvas.to_svg(axes)
