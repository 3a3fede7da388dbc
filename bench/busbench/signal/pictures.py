"""Stretches of a signal, small enough to keep in the record."""

import numpy as np

from busbench.model.figures import WaveformFigure
from busbench.traces import Edges, Waveform
from busbench.units import SECOND

_POINTS = 800


def stretch(
    trace: Waveform | Edges, from_ns: float, to_ns: float, origin_ns: float, title: str
) -> WaveformFigure:
    """The signal between two times. A long stretch keeps its peaks."""
    from_ns, to_ns = max(from_ns, trace.start_ns), min(to_ns, trace.end_ns)
    if isinstance(trace, Waveform):
        first, stop = (max(0, int(index)) for index in trace.position([from_ns, to_ns]))
        index, values = np.arange(first, stop + 1), trace.volts(slice(first, stop + 1))
        if (group := -(-len(values) // (_POINTS // 2))) > 2:
            rows = values[: len(values) // group * group].reshape(-1, group)
            peaks = np.sort(np.column_stack([rows.argmin(axis=1), rows.argmax(axis=1)]), axis=1)
            kept = (peaks + np.arange(len(rows))[:, None] * group).ravel()
            index, values = index[kept], values[kept]
        seen = np.isfinite(values)
        times, values = (trace.start_ns + index[: len(values)] * trace.interval_ns)[seen], values[seen]
    else:
        first, stop = np.searchsorted(trace.times_ns, [from_ns, to_ns], side="right").tolist()
        inner = trace.times_ns[first : min(stop, first + _POINTS)]
        times = np.concatenate(
            [[from_ns], np.repeat(inner, 2), [to_ns if stop - first <= _POINTS else inner[-1]]]
        )
        values = np.repeat((np.arange(first, first + len(inner) + 1) & 1) != trace.initial, 2).astype(
            np.float64
        )
    return WaveformFigure(
        key=title,
        title=title,
        origin_s=origin_ns / SECOND,
        times_s=np.round((times - origin_ns) / SECOND, 10).tolist(),
        values=np.round(values, 3).tolist(),
        unit="V" if isinstance(trace, Waveform) else "",
    )
