"""Picking the signal to decode from the channels of a capture, and joining channels from several files."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from busbench.captures.binary import MAX_EXPANDED, Binary, spilled
from busbench.errors import InputError
from busbench.traces import Capture, Edges, Waveform
from busbench.traces.sampled import CHUNK

#: A channel whose swing is under this part of the largest is taken for crosstalk or noise.
_QUIET = 0.1


def sampled(capture: Capture) -> list[Waveform | Edges]:
    """The capture's scope and analyser channels."""
    return [trace for trace in capture.traces if isinstance(trace, Waveform | Edges)]


def active_channels(capture: Capture) -> list[Waveform | Edges]:
    """The channels that carry a signal."""
    channels = sampled(capture)
    swings = {trace: _swing(trace) for trace in channels if isinstance(trace, Waveform)}
    least = _QUIET * max(swings.values(), default=0.0)
    return [
        trace for trace in channels if (swings[trace] > least if isinstance(trace, Waveform) else len(trace))
    ]


def select_channel(capture: Capture, channel: str | None) -> Waveform | Edges:
    """The channel that the `channel` setting names, or else the only one that carries a signal.

    `A-B` is the difference of two analog channels. Of several segments the first is taken.
    """
    capture = capture.segments()[0]
    channels = sampled(capture)
    if not channels:
        raise InputError(f"{capture.name} holds no sampled channel. Give a scope's or an analyser's capture.")
    if channel is None:
        active = channels if len(channels) == 1 else active_channels(capture) or channels[:1]
        if len(active) == 1:
            return active[0]
        raise InputError(
            f"{capture.name} has several channels with a signal: {_names(active)}.\n"
            "Choose one with --set channel=NAME, or a differential pair with channel=A-B."
        )
    if (named := _named(channels, channel)) is not None:
        return named
    for dash in re.finditer("[-−]", channel):
        plus, minus = _named(channels, channel[: dash.start()]), _named(channels, channel[dash.end() :])
        if plus is not None and minus is not None:
            return difference(plus, minus)
    raise InputError(f"{capture.name} has no channel '{channel}'. It has: {_names(channels)}.")


def difference(plus: Waveform | Edges, minus: Waveform | Edges) -> Waveform:
    """The voltage between two channels of one acquisition."""
    name = f"{plus.name}-{minus.name}"
    if not (isinstance(plus, Waveform) and isinstance(minus, Waveform)) or plus is minus:
        raise InputError(f"{name}: a differential pair needs two analog channels. Choose one channel.")
    count = min(len(plus), len(minus))
    drift_ns = abs(plus.interval_ns - minus.interval_ns) * count
    if drift_ns + abs(plus.start_ns - minus.start_ns) > max(plus.interval_ns / 2, 1):
        raise InputError(f"{name}: the two were not sampled at the same times. Save both from one shot.")
    # Where either is clipped the difference is unknown, but it cannot be marked sample by sample.
    trusted = plus.volts_trusted and minus.volts_trusted and not (plus.clipped() or minus.clipped())

    def pieces() -> Iterator[bytes]:
        for first in range(0, count, CHUNK):
            part = slice(first, min(count, first + CHUNK))
            yield (plus.volts(part) - minus.volts(part)).astype("<f4").tobytes()

    if count <= 16 * CHUNK:
        samples = np.frombuffer(b"".join(pieces()), "<f4")
    else:
        with spilled(pieces(), Path(name), MAX_EXPANDED) as path:
            samples = Binary(path).array(0, "f4", count)
    return replace(
        plus,
        name=name,
        samples=samples,
        gain=1.0,
        offset=0.0,
        quantum=plus.quantum + minus.quantum if plus.quantum and minus.quantum else 0.0,
        clip_low=None,
        clip_high=None,
        volts_trusted=trusted,
    )


def merge_captures(captures: Sequence[Capture]) -> Capture:
    """One capture from files that each hold some channels of the same acquisition.

    Channels whose names collide are named after their files.
    """
    if len(captures) == 1:
        return captures[0]
    for capture in captures:
        if len(sampled(capture)) != len(capture.traces):
            raise InputError(
                f"{capture.name} is a log, and only sampled channels can be merged. Give it alone."
            )
        if len(capture.segments()) != len(captures[0].segments()):
            raise InputError(
                f"{capture.name} and {captures[0].name} differ in their segments. Give them apart."
            )
    firsts = [sampled(capture.segments()[0]) for capture in captures]
    if max(min(t.start_ns for t in ts) for ts in firsts) > min(max(t.end_ns for t in ts) for ts in firsts):
        raise InputError("The files to merge have no time in common. Save all channels from one shot.")
    uses = Counter(trace.name.casefold() for traces in firsts for trace in traces)
    stems = [re.sub(r"(\.\w{1,4})?(\.gz)?$", "", Path(capture.name).name, count=1) for capture in captures]
    if len(set(stems)) < len(stems):
        stems = [f"{stem}_{number}" for number, stem in enumerate(stems, 1)]
    traces = [
        trace
        if uses[trace.name.casefold()] == 1
        else replace(trace, name=stem if len(first) == 1 else f"{stem}.{trace.name}")
        for capture, stem, first in zip(captures, stems, firsts, strict=True)
        for trace in capture.traces
    ]
    return replace(
        captures[0],
        traces=tuple(traces),
        name=" + ".join(capture.name for capture in captures),
        format=" + ".join(dict.fromkeys(capture.format for capture in captures)),
        notes=tuple(dict.fromkeys(note for capture in captures for note in capture.notes)),
        cut_off=any(capture.cut_off for capture in captures),
        simulated=any(capture.simulated for capture in captures),
    )


def _names(channels: Sequence[Waveform | Edges]) -> str:
    return ", ".join(trace.name for trace in channels[:20]) + (", ..." if len(channels) > 20 else "")


def _named(channels: Sequence[Waveform | Edges], name: str) -> Waveform | Edges | None:
    """By the exact name, then in any case, then as the scope's panel says it: `2` for `Channel 2`."""

    def short(text: str) -> str:
        return re.sub(
            r"^(channel|kanal|chan|ch|c)(?=\d+$)|^(channel|kanal)(?=\w$)",
            "",
            re.sub(r"[\s_]", "", text.casefold()),
        )

    for key in (str.strip, lambda text: text.strip().casefold(), short):
        found = [trace for trace in channels if key(trace.name) == key(name)]
        if len(found) > 1:
            raise InputError(
                f"Several channels are called '{name}': {_names(found)}. Rename one in the file."
            )
        if found:
            return found[0]
    return None


def _swing(trace: Waveform) -> float:
    """Peak to peak; 0 for a level with nothing but noise on it."""
    low, high = trace.extremes()
    # Noise is told from the typical step between neighbours, or else from the converter's step.
    steps = np.abs(np.diff(trace.volts(slice(CHUNK // 8))))
    noise = max(float(np.median(steps)) if len(steps) else 0.0, trace.quantum / 2)
    return high - low if high - low > 12 * noise else 0.0
