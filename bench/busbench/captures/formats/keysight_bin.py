"""Keysight's `.bin`, and Rigol's, which follows it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from busbench.captures.binary import MAX_RECORDS, PIECE, Binary, pairs_refused, single
from busbench.captures.logic import EdgeFinder
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Edges, Trace, Waveform

_HEADER = 140
_PEAK_DETECT, _AVERAGE = 2, 3
_FLOATS, _LOGIC = 1, 6
_UNKNOWN_UNIT, _VOLTS, _SECONDS = 0, 1, 2


def _read(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    rigol, version = file.text(0, 2) == "RG", file.text(2, 2)
    if version not in ("01", "03", "10"):
        raise InputError(f"{path} has version {version} of its format, which is not known. Save it as CSV.")
    size = "Q" if version == "03" else "I"
    # The file's own size is wrong on some models, and is not needed.
    count, at = file.fields(4, f"{size}I")[1], 16 if version == "03" else 12
    if not 1 <= count <= MAX_RECORDS:
        raise file.refuse(f"it declares {count} waveforms")
    traces: list[Trace] = []
    notes: list[str] = []
    for number in range(1, count + 1):
        header_size, kind, buffers, points = file.fields(at, "4I")
        interval, origin, x_unit, y_unit = file.fields(at + 32, "ddII")
        name, (segment,) = file.text(at + 112, 16) or f"CH{number}", file.fields(at + 136, "I")
        if kind == _PEAK_DETECT:
            raise pairs_refused(path)
        buffer_header, buffer_kind, width, length = file.fields(at + header_size, f"IHH{size}")
        at += header_size + buffer_header
        file.array(at, "u1", length)
        if (
            buffers != 1
            or length != points * width
            or header_size < _HEADER
            or (rigol and header_size != _HEADER)
        ):
            raise file.refuse(f"the header of {name} does not fit its data")
        if (buffer_kind, width) in ((_FLOATS, 4), (_LOGIC, 1)) and x_unit in (_UNKNOWN_UNIT, _SECONDS):
            start = -single(origin) if rigol else origin  # Rigol stores the time up to the trigger.
            file.check_scales(start, interval)
            samples = file.array(at, "f4" if buffer_kind == _FLOATS else "u1", points)
            trace = file.checked(
                Waveform.from_scope(
                    name, "the scope's", samples, start_s=start, interval_s=single(interval), segment=segment
                )
            )
            doubt = "is an average" if kind == _AVERAGE else "is not in volts" if y_unit > _VOLTS else ""
            if buffer_kind == _LOGIC:
                traces += _logic(trace, path)
            else:
                traces.append(replace(trace, volts_trusted=not doubt))
                notes += [f"{name} {doubt}: only its times are judged."] if doubt else []
        else:
            notes.append(f"{name} is no record of volts or levels against time, and was left out.")
        at += length
    if not traces:
        raise file.refuse("it holds no record of volts or levels against time")
    first = min(trace.segment for trace in traces)
    return Capture(
        traces=tuple(replace(trace, segment=trace.segment - first) for trace in traces),
        format="rigol-bin" if rigol else "keysight-bin",
        notes=tuple(dict.fromkeys(notes)),
    )


def _logic(pod: Waveform, path: Path) -> Iterator[Edges]:
    """A byte a sample: one digital input, or a pod of eight."""
    bits = range(8 if np.max(pod.samples) > 1 else 1)
    finder = EdgeFinder(bits, 1, path)
    for _, chunk in pod.chunks(PIECE):
        finder.feed(chunk.tobytes())
    for bit in bits:
        edges = finder.edges(
            bit, f"{pod.name}.{bit}" if len(bits) > 1 else pod.name, pod.clock, pod.interval_ns
        )
        yield replace(
            edges,
            segment=pod.segment,
            times_ns=edges.times_ns + pod.start_ns,
            start_ns=pod.start_ns,
            end_ns=pod.end_ns,
        )


def _matches(head: bytes, path: Path) -> bool:
    return head[:2] in (b"AG", b"RG") and head[2:4].isdigit() and b"\0" in head[4:16]


FORMATS = [Format("keysight-bin", _matches, _read)]
