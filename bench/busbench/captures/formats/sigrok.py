"""sigrok sessions (`.sr`), as PulseView and sigrok-cli save them."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from busbench.captures.binary import (
    Binary,
    expansion_limit,
    member_pieces,
    open_zip,
    small_member,
    spilled,
    zip_names,
)
from busbench.captures.logic import EdgeFinder
from busbench.captures.reading import Format
from busbench.captures.stamps import MAX_NS
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.text import decode_text
from busbench.traces import Capture, Clock, Trace, Waveform
from busbench.units import SECOND, parse_quantity

#: Logic samples are never stored, so only the time to read them sets this limit.
MAX_LOGIC_BYTES = 16 << 30
MAX_CHANNELS = 128
#: The cheap analysers have plain crystals.
SAMPLE_CLOCK_TOLERANCE = 100e-6
#: Stands in for the sample interval of a file without one.
_NOMINAL_NS = 1000.0


def session_metadata(archive: zipfile.ZipFile) -> dict[str, str]:
    """The keys of the first device. `configparser` would take an indented key for a continuation."""
    text = decode_text(small_member(archive, "metadata", 1 << 20))
    section = text.partition("[device 1]")[2].partition("\n[")[0]
    pairs = (line.partition("=") for line in section.split("\n"))
    return {key.strip(): value.strip() for key, equals, value in pairs if equals}


def _chunks(archive: zipfile.ZipFile, stem: str) -> list[str]:
    """The members of one stream, in the order of their numbers."""
    pattern = re.compile(rf"{re.escape(stem)}(?:-(\d{{1,9}}))?")
    numbered = {int(match[1] or 1): name for name in archive.namelist() if (match := pattern.fullmatch(name))}
    if sorted(numbered) != list(range(1, len(numbered) + 1)):
        raise ValueError(f"a part of {stem} is missing")
    return [numbered[number] for number in sorted(numbered)]


def _channels(metadata: dict[str, str], prefix: str) -> dict[int, str]:
    keys = (re.fullmatch(rf"{prefix}([1-9]\d{{0,3}})", key) for key in metadata)
    channels = {int(key[1]): metadata[key[0]] for key in keys if key}
    if len(channels) > MAX_CHANNELS:
        raise ValueError(f"it has over {MAX_CHANNELS} channels")
    return channels


def _size(archive: zipfile.ZipFile, names: list[str]) -> int:
    return sum(archive.getinfo(name).file_size for name in names)


def _logic(archive: zipfile.ZipFile, metadata: dict[str, str], interval_ns: float, path: Path) -> list[Trace]:
    names, probes = _chunks(archive, metadata.get("capturefile", "logic-1")), _channels(metadata, "probe")
    if not (names and probes):
        return []
    unit_size = int(metadata["unitsize"])
    if not 1 <= unit_size <= 64:
        raise ValueError(f"a sample of {unit_size} bytes")
    if _size(archive, names) > min(MAX_LOGIC_BYTES, MAX_NS / interval_ns):
        raise InputError(f"{path} has over {MAX_LOGIC_BYTES >> 30} GB of samples. Save a part of it.")
    bits = {number - 1: name for number, name in probes.items() if number <= 8 * unit_size}
    finder = EdgeFinder(list(bits), unit_size, path)
    for piece in member_pieces(archive, names):
        finder.feed(piece)
    # Times are rounded to whole nanoseconds.
    doubt_ns = interval_ns if interval_ns.is_integer() else interval_ns + 1
    clock = Clock("analyser sample clock", doubt_ns, tolerance=SAMPLE_CLOCK_TOLERANCE)
    return [finder.edges(bit, name, clock, interval_ns) for bit, name in bits.items() if finder.samples]


def _analog(
    archive: zipfile.ZipFile, metadata: dict[str, str], interval_ns: float, path: Path
) -> list[Trace]:
    streams = [(name, _chunks(archive, f"analog-1-{n}")) for n, name in _channels(metadata, "analog").items()]
    if sum(_size(archive, names) for _, names in streams) > (limit := expansion_limit(path)):
        raise InputError(f"{path} expands to over {limit >> 20} MB of analog samples. Save a part of it.")
    traces: list[Trace] = []
    for name, names in streams:
        if _size(archive, names) >= 8:
            with spilled(member_pieces(archive, names), path) as unpacked:
                file = Binary(unpacked)
            file.path = path
            samples = file.array(0, "f4", len(file) // 4)
            trace = Waveform.from_scope(
                name, "the analyser's", samples, start_s=0, interval_s=interval_ns / SECOND
            )
            traces.append(file.checked(trace))
    return traces


def _read(path: Path, settings: Settings) -> Capture:
    with open_zip(path) as archive:
        version = small_member(archive, "version", 1 << 20).strip()
        if version not in (b"1", b"2"):
            raise InputError(f"{path} is a sigrok session of an unknown version. Export it as VCD.")
        metadata = session_metadata(archive)
        rate = parse_quantity(metadata.get("samplerate", 0), "S/s")
        stated = SECOND / rate if rate else (settings.sample_interval or 0) * SECOND
        if stated and not 0.01 <= stated <= 100 * SECOND:
            raise ValueError(f"samples {stated:g} ns apart")
        interval_ns = stated or _NOMINAL_NS
        traces = _logic(archive, metadata, interval_ns, path) + _analog(archive, metadata, interval_ns, path)
    if not traces:
        raise InputError(f"{path} holds no samples. Save the capture again.")
    if stated:
        return Capture(traces=tuple(traces))
    clock = Clock("none: the file has no sample rate", float("inf"))
    return Capture(
        traces=tuple(replace(trace, clock=clock) for trace in traces),
        notes=(
            "The file has no sample rate, so no time can be judged, and samples are shown 1 us apart. "
            "Give the true figure with the setting sample_interval.",
        ),
    )


def _matches(head: bytes, path: Path) -> bool:
    # A cut file has lost its directory, but its first member still tells.
    starts_so = head.startswith(b"PK\x03\x04") and head[26:28] == b"\7\0" and head[30:37] == b"version"
    return starts_so or {"version", "metadata"} <= set(zip_names(head, path))


FORMATS = [Format("sigrok", _matches, _read)]
