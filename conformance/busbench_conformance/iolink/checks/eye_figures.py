"""The two eye diagrams, under their masks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from busbench.model.figures import EyeFigure, MaskArea
from busbench.model.limits import Basis
from busbench.protocols.iolink.codec import FRAME_BITS, rate_name
from busbench.signal.eye import MaskWindows, fold
from busbench.traces import Floats, Waveform
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.checks.frames import Frames
from busbench_conformance.iolink.limits import DETECTION, WINDOW_CLOSES, WINDOW_OPENS

_BOTTOM = -4.0


class Worst(NamedTuple):
    """The point nearest to a mask, or deepest inside it."""

    margin: float
    time_ns: float
    volts: float
    anchor_ns: float


def worst_of(waveform: Waveform, windows: MaskWindows, bound: float, anchors_ns: Floats) -> Worst:
    """The worst point of some windows."""
    margins = windows.margins(bound)
    index = int(np.argmin(margins))
    time_ns = windows.worst_time(waveform, index)
    return Worst(float(margins[index]), time_ns, float(windows.volts[index]), float(anchors_ns[index]))


def bit_eye(frames: Frames, party: str, supply: float | None, worst: Worst) -> EyeFigure:
    """Each edge from its foot, under the mask of Figure 19."""
    detected = WINDOW_OPENS + DETECTION
    mask = [
        _area(WINDOW_OPENS, detected, limits.VTHL_MIN, limits.VTHH_MAX, Basis.ADVISORY),
        _area(detected, 1, limits.VTHH_MIN, limits.VTHL_MAX),
    ]
    # The worst point may lie in a later bit of its run.
    later_bits = max(0, int((worst.time_ns - worst.anchor_ns) / frames.bit_ns))
    worst = worst._replace(anchor_ns=worst.anchor_ns + later_bits * frames.bit_ns)
    feet = np.sort(np.concatenate([runs.feet_ns for runs in frames.runs.values()]))
    return _figure("Bit mask", range(1, 9), frames, party, supply, feet, (-0.2, 1.3), mask, worst)


def frame_eye(frames: Frames, party: str, supply: float | None, worst: Worst) -> EyeFigure:
    """Each frame from its start edge, under the mask of Figure 20."""
    windows = [(0.0, WINDOW_CLOSES)] + [
        (bit + WINDOW_OPENS, bit + WINDOW_CLOSES) for bit in range(1, FRAME_BITS)
    ]
    mask = [_area(*window, limits.VTHL_MIN, limits.VTHH_MAX, Basis.ADVISORY) for window in windows]
    mask += [_area(*window, limits.VTHH_MIN, limits.VTHL_MAX) for window in windows]
    return _figure("Frame mask", (9, 10), frames, party, supply, frames.anchors_ns, (-0.5, 11.0), mask, worst)


def _area(x_from: float, x_to: float, y_from: float, y_to: float, basis: Basis = Basis.STANDARD) -> MaskArea:
    return MaskArea(x_from=x_from, x_to=x_to, y_from=y_from, y_to=y_to, basis=basis)


def _figure(
    name: str,
    numbers: Sequence[int],
    frames: Frames,
    party: str,
    supply: float | None,
    anchors_ns: Floats,
    x_range: tuple[float, float],
    mask: list[MaskArea],
    worst: Worst,
) -> EyeFigure:
    y_range = (_BOTTOM, (supply or limits.SUPPLY_MAX) + 4)
    rails = [_area(*x_range, _BOTTOM, limits.UNDERSHOOT.low or 0)]
    if supply:
        rails.append(_area(*x_range, supply + (limits.OVERSHOOT.high or 0), y_range[1]))
    title = f"{name}, {party} at {rate_name(frames.rate)}"
    return EyeFigure(
        key=title,
        title=title,
        requirements=[f"IOL-EYE-{number:03}" for number in numbers],
        party=party,
        margin=worst.margin,
        x_range=x_range,
        y_range=y_range,
        density=fold(frames.waveform, anchors_ns, frames.bit_ns, x_range, y_range, worst.anchor_ns),
        mask=mask + rails,
        worst=((worst.time_ns - worst.anchor_ns) / frames.bit_ns, worst.volts),
        count=len(anchors_ns),
    )
