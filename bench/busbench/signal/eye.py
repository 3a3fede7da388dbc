"""Eye folding, and margins against a mask."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from busbench.signal.levels import Levels
from busbench.signal.measure import extremes, volts_at
from busbench.traces import Floats, Waveform

_COLUMNS, _ROWS = 220, 120
#: The picture needs no more than this; the margins use every bit.
_MOST_FOLDED = 1_500


def fold(
    waveform: Waveform,
    anchors_ns: ArrayLike,
    bit_ns: float,
    x_range: tuple[float, float],
    y_range: tuple[float, float],
    keep_ns: float | None = None,
) -> list[list[int]]:
    """Lay the stretches after the anchors on one another, as the `density` of an `EyeFigure`.

    The stretch at `keep_ns` is drawn even where the others are thinned out.
    """
    anchors = np.asarray(anchors_ns, np.float64)
    anchors = anchors[:: -(-len(anchors) // _MOST_FOLDED) or 1]
    if keep_ns is not None and keep_ns not in anchors:
        anchors = np.append(anchors, keep_ns)
    # Several points a column draw steep edges as lines.
    points = _COLUMNS * int(np.clip(2_000 // max(1, len(anchors)), 2, 8))
    x = (np.arange(points) + 0.5) / points
    volts = volts_at(waveform, anchors[:, None] + (x_range[0] + x * (x_range[1] - x_range[0])) * bit_ns)
    rows = np.nan_to_num((volts - y_range[0]) / (y_range[1] - y_range[0]) * _ROWS).clip(0, _ROWS - 1)
    cells = rows.astype(np.int64) * _COLUMNS + (x * _COLUMNS).astype(np.int64)
    density: list[list[int]] = (
        np.bincount(cells.ravel(), minlength=_ROWS * _COLUMNS).reshape(_ROWS, -1).tolist()
    )
    return density


@dataclass(frozen=True, eq=False)
class MaskWindows:
    """The worst voltage in each of some windows in which the signal must stay high, or low."""

    from_ns: Floats
    to_ns: Floats
    high: bool
    volts: Floats
    uncertainty: Floats

    def margins(self, bound: float) -> Floats:
        """The distance of each window's worst voltage from a mask's edge: negative inside the mask."""
        return self.volts - bound if self.high else bound - self.volts

    def worst_time(self, waveform: Waveform, index: int) -> float:
        """When one window has its worst voltage."""
        count = int(np.clip((self.to_ns[index] - self.from_ns[index]) / waveform.interval_ns * 2, 2, 20_000))
        times = np.linspace(self.from_ns[index], self.to_ns[index], count)
        volts = volts_at(waveform, times)
        return float(times[np.argmin(volts) if self.high else np.argmax(volts)])


def mask_windows(
    waveform: Waveform, levels: Levels, from_ns: ArrayLike, to_ns: ArrayLike, high: bool, timing_ns: float
) -> MaskWindows:
    """Measure windows whose place is known to `timing_ns`. An edge that near adds to the uncertainty."""
    start, end = np.asarray(from_ns, np.float64), np.asarray(to_ns, np.float64)
    shrink = np.minimum(timing_ns, (end - start) / 2)
    narrow = extremes(waveform, start + shrink, end - shrink, highest=not high)
    pick = np.minimum if high else np.maximum
    wide = pick(narrow, extremes(waveform, start - timing_ns, start + shrink, highest=not high))
    wide = pick(wide, extremes(waveform, end - shrink, end + timing_ns, highest=not high))
    # The truth lies between the two.
    return MaskWindows(start, end, high, (narrow + wide) / 2, np.abs(wide - narrow) / 2 + levels.uncertainty)
