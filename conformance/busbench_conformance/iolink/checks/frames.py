"""The analog frames of one party at one rate, cut into runs of equal bits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from busbench.protocols.iolink.codec import FRAME_BITS
from busbench.protocols.iolink.wire import as_received
from busbench.signal.levels import Levels
from busbench.signal.measure import crossings, volts_at
from busbench.signal.uart import sample_bits
from busbench.traces import Edges, Floats, Times, Waveform
from busbench.units import SECOND
from busbench_conformance.iolink.limits import VTHH_MAX, WINDOW_CLOSES

#: An edge with a legal rise or fall time has its foot no further before its middle, in bit times.
_LONGEST_FOOT = 0.25


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of one level: the middle and the foot of the edge that opens each, and its end."""

    edges_ns: Times
    feet_ns: Floats
    ends_ns: Floats


@dataclass(frozen=True, eq=False)
class Frames:
    """`high[i, n]` is the level that bit `n` of frame `i` should have; the stop bit's is L."""

    waveform: Waveform
    levels: Levels
    rate: float
    starts_ns: Times
    high: NDArray[np.bool_]
    #: Where each start bit passes VTHH: the origin of the frame mask.
    anchors_ns: Floats
    #: This party's usual H and L, in volts.
    top: float
    base: float
    runs: dict[bool, Runs]

    @property
    def bit_ns(self) -> float:
        """The receiver's bit time."""
        return SECOND / self.rate


def cut_frames(waveform: Waveform, levels: Levels, edges: Edges, starts_ns: Times, rate: float) -> Frames:
    """Find the runs of the frames with these start edges. A frame without a stop bit gives no runs."""
    bit_ns, edges = SECOND / rate, as_received(edges, rate)
    high = ~sample_bits(edges, starts_ns, rate, FRAME_BITS, invert=True)
    stopped = ~high[:, -1]
    high[:, -1] = False
    some = slice(None, None, max(1, len(starts_ns) // 500))
    middles = volts_at(waveform, starts_ns[some, None] + (np.arange(FRAME_BITS) + 0.55) * bit_ns)
    top, base = float(np.median(middles[high[some]])), float(np.median(middles[~high[some]]))

    frame, bit = np.nonzero(np.diff(high, axis=1, prepend=False) & stopped[:, None])
    rising = high[frame, bit]
    after = np.where(bit == 0, starts_ns[frame], starts_ns[frame] + (bit - 0.5) * bit_ns)
    times = edges.times_ns[np.searchsorted(edges.times_ns, after).clip(max=len(edges) - 1)]
    feet = np.empty(len(times))
    for up, origin, goal in ((True, base, top), (False, top, base)):
        early, later = (
            crossings(waveform, times[rising == up], origin + part * (goal - origin), up, bit_ns)
            for part in (0.15, 0.4)
        )
        feet[rising == up] = early - 0.6 * (later - early)
    feet = np.where(np.isnan(feet), times - 0.05 * bit_ns, np.minimum(feet, times))
    # A run ends where the next edge leaves it; what is known only to a sample is left out.
    leaving = np.maximum(feet, times - _LONGEST_FOOT * bit_ns) - 1.5 * waveform.interval_ns
    frame_ends = starts_ns[frame] + (FRAME_BITS - 1 + WINDOW_CLOSES) * bit_ns
    ends = np.minimum(np.append(leaving[1:], np.inf)[: len(times)], frame_ends)
    anchors = crossings(waveform, starts_ns, VTHH_MAX, True, bit_ns / 2)
    runs = {up: Runs(times[rising == up], feet[rising == up], ends[rising == up]) for up in (True, False)}
    return Frames(
        waveform,
        levels,
        rate,
        starts_ns,
        high,
        np.where(np.isnan(anchors), starts_ns, anchors),
        top,
        base,
        runs,
    )
