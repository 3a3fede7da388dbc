"""The binary export of Saleae Logic 2, versions 0 and 1: a file for each channel."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from busbench.captures.binary import MAX_RECORDS, Binary
from busbench.captures.logic import check_edge_count, infer_period, inferred_clock
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Edges, Waveform
from busbench.units import SECOND


def _digital(
    file: Binary, version: int, at: int, parts: int, name: str, settings: Settings
) -> Iterator[Edges]:
    total = 0
    for segment in range(parts):  # Between two parts there is no data.
        if version:
            (initial, rate, begin, end, count), at = file.fields(at, "IdddQ"), at + 36
            file.check_scales(begin, 1 / rate if rate else 0.0)
        else:
            (initial, begin, end, count), at = file.fields(at, "IddQ"), at + 28
        times = file.array(at, "f8", count)
        at, total = at + times.nbytes, total + count
        check_edge_count(total, file.path)
        ordered = not count or (begin <= times[0] and times[-1] <= end and (times[1:] >= times[:-1]).all())
        if not (-1e8 < begin <= end < 1e8 and initial in (0, 1) and ordered):
            raise file.refuse("its times are out of order")
        times_ns = np.rint(times * SECOND).astype(np.int64)
        if version:
            interval_ns = SECOND / rate
            clock = Clock("analyser sample clock", interval_ns + (not interval_ns.is_integer()))
        else:
            clock, interval_ns = inferred_clock("analyser time stamps", infer_period([times_ns]), settings)
        yield Edges(
            name=name,
            clock=clock,
            segment=segment,
            times_ns=times_ns,
            initial=bool(initial),
            start_ns=round(begin * SECOND),
            end_ns=round(end * SECOND),
            interval_ns=interval_ns,
        )


def _analog(file: Binary, version: int, at: int, parts: int, name: str) -> Iterator[Waveform]:
    for segment in range(parts):
        if version:
            (begin, _, rate, downsample, count), at = file.fields(at, "dddqQ"), at + 40
        else:
            (begin, rate, downsample, count), at = file.fields(at, "dQQQ"), at + 32
        interval = downsample / rate if rate else 0.0
        file.check_scales(begin, interval)
        samples = file.array(at, "f4", count)
        at += samples.nbytes
        yield file.checked(
            Waveform.from_scope(
                name, "the analyser's", samples, start_s=begin, interval_s=interval, segment=segment
            )
        )


def _read(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    version, analog = file.fields(8, "ii")
    if version not in (0, 1) or analog not in (0, 1):
        raise InputError(
            f"{path} is a Saleae file of version {version}, type {analog}, which is not known. "
            "In Logic 2, export the raw data as binary or CSV."
        )
    parts, at = (file.fields(16, "Q")[0], 24) if version else (1, 16)
    if not 1 <= parts <= MAX_RECORDS:
        raise file.refuse(f"it declares {parts} parts")
    # Only the file's name says which channel it is.
    number = re.search(r"(?:digital|analog)_(\d+)", path.name)
    name = f"Channel {number[1] if number else 0}"
    if analog:
        return Capture(traces=tuple(_analog(file, version, at, parts, name)))
    return Capture(traces=tuple(_digital(file, version, at, parts, name, settings)))


FORMATS = [Format("saleae-bin", lambda head, path: head.startswith(b"<SALEAE>"), _read)]
