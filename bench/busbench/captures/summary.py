"""A capture in a few figures."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from busbench.captures.logs import UnnamedMasterError
from busbench.captures.reading import read_capture
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Edges, Octets, Source, Trace, Waveform
from busbench.units import SECOND, format_quantity

_MOST_SHOWN = 40


def read_for_summary(path: str, settings: Settings) -> Capture:
    """As `read_capture`, but a log need not say yet who is the master."""
    try:
        capture = read_capture(path, settings)
    except UnnamedMasterError as error:
        if settings.master_source:
            raise
        capture = read_capture(path, settings.model_copy(update={"master_source": "none"}))
        traces = [replace(log, sources=np.zeros_like(log.sources)) for log in capture.of_kind(Octets)]
        notes = [note for note in capture.notes if not note.startswith("The master is")]
        hint = f"Its sources are {', '.join(map(repr, error.names))}. To judge it, name one in master_source."
        capture = replace(capture, traces=tuple(traces), notes=(*notes, hint))
    doubt = settings.time_uncertainty
    return capture if doubt is None else capture.with_uncertainty(doubt * SECOND)


def summary(capture: Capture) -> dict[str, Any]:
    """For JSON, in SI base units. `channels` are the sampled traces and `logs` the others."""
    traces = [(isinstance(trace, Waveform | Edges), _figures(trace)) for trace in capture.traces]
    return {
        "format": capture.format,
        "channels": [figures for sampled, figures in traces if sampled],
        "logs": [figures for sampled, figures in traces if not sampled],
        "segments": len({trace.segment for trace in capture.traces}),
        "cut_off": capture.cut_off,
        "simulated": capture.simulated,
        "notes": list(capture.notes),
    }


def summary_text(capture: Capture) -> str:
    """For a terminal. Names come from the file, so control characters are taken out."""
    segments = len({trace.segment for trace in capture.traces})
    marks = [capture.format, *[f"{segments} segments"] * (segments > 1)]
    marks += ["cut off"] * capture.cut_off + ["SIMULATED"] * capture.simulated
    shown = capture.traces[:_MOST_SHOWN]
    names = [f"{trace.name} #{trace.segment + 1}" if segments > 1 else trace.name for trace in shown]
    width = max(map(len, names), default=0)
    lines = [f"{capture.name}: {', '.join(marks)}"]
    lines += [
        f"  {name:{width}}  {_words(_figures(trace))}" for name, trace in zip(names, shown, strict=True)
    ]
    if more := len(capture.traces) - len(shown):
        lines.append(f"  and {more} more; --format json lists all")
    lines += dict.fromkeys(_clock_text(trace.clock) for trace in shown)
    lines += [f"Note: {note}" for note in capture.notes]
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _figures(trace: Trace) -> dict[str, Any]:
    timed = math.isfinite(trace.clock.uncertainty_ns)

    def seconds(ns: float) -> float | None:
        return float(f"{ns / SECOND:.15g}") if timed else None

    figures: dict[str, Any] = {"name": trace.name, "kind": trace.kind, "segment": trace.segment}
    if isinstance(trace, Waveform):
        low, high = (float(f"{volts:.7g}") for volts in trace.extremes())
        figures |= {"points": len(trace), "start_s": seconds(trace.start_ns + trace.start_rest_ns)}
        figures |= {"interval_s": seconds(trace.interval_ns), "min": low, "max": high}
        figures |= {"clipped": trace.clipped(), "volts_trusted": trace.volts_trusted}
    elif isinstance(trace, Edges):
        points = round((trace.end_ns - trace.start_ns) / trace.interval_ns) + 1 if trace.interval_ns else None
        levels = {0, 1} if len(trace) else {int(trace.initial)}
        figures |= {"points": points, "start_s": seconds(trace.start_ns)}
        figures |= {"interval_s": seconds(trace.interval_ns) or None, "min": min(levels), "max": max(levels)}
        figures |= {"edges": len(trace), "initial": int(trace.initial)}
    else:
        times = getattr(trace, "times_ns", [])
        figures |= {"rows": len(times), "start_s": seconds(int(times[0])) if len(times) else None}
        if isinstance(trace, Octets):
            figures |= {"octets": len(trace.data), "damaged_rows": int(np.count_nonzero(trace.damage))}
            figures |= {
                f"{s.name.lower()}_rows": int(np.sum(trace.sources == s))
                for s in (Source.MASTER, Source.DEVICE)
            }
    end_ns = getattr(trace, "end_ns", None)
    figures["end_s"] = None if end_ns is None else seconds(end_ns)
    return figures | {"uncertainty_s": seconds(trace.clock.uncertainty_ns), "assumed": trace.clock.assumed}


def _words(figures: dict[str, Any]) -> str:
    if figures["kind"] == "waveform":
        low, high = (format_quantity(figures[end], "V") for end in ("min", "max"))
        words = [
            f"{figures['points']:,} points",
            f"{low} to {high}" + " (not trusted)" * (not figures["volts_trusted"]),
        ]
    elif figures["kind"] == "edges":
        level = "high" if figures["initial"] else "low"
        words = (
            [f"{figures['edges']:,} edges", f"starts {level}"] if figures["edges"] else [f"always {level}"]
        )
    else:
        words = [f"{figures['rows']:,} rows"]
    counts = {"octets": "octets", "master_rows": "rows of the master", "device_rows": "of the device"}
    counts |= {"damaged_rows": "damaged", "clipped": "clipped"}
    words += [f"{figures[key]:,} {text}" for key, text in counts.items() if figures.get(key)]
    if figures["start_s"] is not None and figures["end_s"] is not None:
        words.append(" to ".join(format_quantity(figures[key], "s", 6) for key in ("start_s", "end_s")))
    if figures.get("interval_s"):
        words.append(f"every {format_quantity(figures['interval_s'], 's')}")
    return ", ".join(words)


def _clock_text(clock: Clock) -> str:
    if not math.isfinite(clock.uncertainty_ns):
        return f"Clock: {clock.source}."
    assumed = " (assumed; the setting time_uncertainty replaces it)" if clock.assumed else ""
    return f"Clock: {clock.source}, within {format_quantity(clock.uncertainty_ns / SECOND, 's')}{assumed}."
