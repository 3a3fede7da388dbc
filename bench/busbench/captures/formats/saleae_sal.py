"""Saved captures of Saleae Logic 2 (`.sal`). The layout is undocumented, so only one version is read."""

import json
import re
from array import array
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from busbench.captures.binary import (
    Binary,
    expansion_limit,
    member_pieces,
    open_zip,
    small_member,
    spilled,
    zip_names,
)
from busbench.captures.logic import check_edge_count
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Edges, Times
from busbench.units import SECOND

MAX_CHANNELS = 64
MAX_CHUNK = 16 << 20
_EXPORT = "In Logic 2, export the raw data as binary or CSV."
_MEMBER = re.compile(r"(?:\./)?digital-(\d{1,3})\.bin")
#: The first byte has 6 bits of a run's length and the others 7, each under a flag for "more".
_RUN = re.compile(rb"[\x00-\x3f]|[\x40-\x7f][\x80-\xff]{0,5}[\x00-\x7f]")


@dataclass
class _Channel:
    """In samples."""

    rate: float
    first: int
    end: int
    initial: bool
    edges: Times


@lru_cache(maxsize=1 << 16)
def _run_length(run: bytes) -> int:
    value = run[0] & 0x3F
    for byte in run[1:]:
        value = value << 7 | byte & 0x7F
    return value + 1


def _channel(file: Binary, edges_before: int) -> _Channel:
    magic, version, kind, _, rate = file.fields(0, "8siiBd")
    if (magic, version, kind) != (b"<SALEAE>", 1, 100):
        raise InputError(f"{file.path} has version {version} inside, which is not known. {_EXPORT}")
    file.check_scales(0.0, 1 / rate if rate else 0.0)
    at = 41
    for _ in range(2):  # The trim marks. All that is stored is read, as it may hold the start of the traffic.
        at += 9 if file.fields(at, "B")[0] else 1
    (chunks,), at = file.fields(at, "Q"), at + 8
    edges, starts, level, position = array("q"), list[tuple[int, bool]](), False, 0
    for _ in range(chunks):
        first, end, _, _, _, size = file.fields(at, "6Q")
        if size > MAX_CHUNK or not first < end < min(1 << 60, 1e8 * rate) or (starts and first != position):
            raise file.refuse("its chunks do not follow each other")
        runs = _RUN.findall(file.array(at + 48, "u1", size).tobytes())
        entries, _, _, opening = file.fields(at + 48 + size, "QQQI")
        at += 48 + size + 8 + 20 * entries
        lengths = list(map(_run_length, runs))
        if sum(lengths) != end - first or sum(map(len, runs)) != size:
            raise file.refuse("the runs of a chunk do not add up")
        if not starts:
            starts.append((first, bool(opening)))
        elif bool(opening) != level:
            edges.append(first)
        edges.frombytes((first + np.cumsum(lengths[:-1], dtype=np.int64)).tobytes())
        check_edge_count(edges_before + len(edges), file.path)
        level, position = bool(opening) ^ (len(runs) % 2 == 0), end
    if not starts:
        raise file.refuse("a channel has no samples")
    return _Channel(rate, starts[0][0], position, starts[0][1], np.frombuffer(edges, np.int64))


def _names(meta: bytes) -> dict[int, str]:
    """The names that the user gave; the samples can be read without them."""
    try:
        rows = json.loads(meta)["data"]["rowsSettings"]
        return {int(row["index"]): str(row["name"]) for row in rows if row.get("type") == "Digital"}
    except (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError):
        return {}


def _read(path: Path, settings: Settings) -> Capture:
    channels: dict[int, _Channel] = {}
    with open_zip(path) as archive:
        names = _names(small_member(archive, "meta.json"))
        members = {int(found[1]): name for name in archive.namelist() if (found := _MEMBER.fullmatch(name))}
        analog = sum("analog-" in name for name in archive.namelist())
        if not 1 <= len(members) <= MAX_CHANNELS:
            raise InputError(f"{path} has {len(members)} digital channels. {_EXPORT}")
        if sum(archive.getinfo(name).file_size for name in members.values()) > expansion_limit(path):
            raise InputError(f"{path} expands to over {expansion_limit(path) >> 20} MB. {_EXPORT}")
        for number, member in sorted(members.items()):
            with spilled(member_pieces(archive, [member]), path) as unpacked:
                file = Binary(unpacked)
            file.path = path
            channels[number] = _channel(file, sum(len(channel.edges) for channel in channels.values()))
    origin = min(channel.first / channel.rate for channel in channels.values())
    traces = []
    for number, channel in channels.items():
        interval_ns, zero = SECOND / channel.rate, round(origin * channel.rate)
        traces.append(
            Edges(
                name=names.get(number, f"Channel {number}"),
                clock=Clock("analyser sample clock", interval_ns + (not interval_ns.is_integer())),
                times_ns=np.rint((channel.edges - zero) * interval_ns).astype(np.int64),
                initial=channel.initial,
                start_ns=round((channel.first - zero) * interval_ns),
                end_ns=round((channel.end - zero) * interval_ns),
                interval_ns=interval_ns,
            )
        )
    return Capture(
        traces=tuple(traces), notes=(f"Analog channels left out: {analog}. {_EXPORT}",) * bool(analog)
    )


def _matches(head: bytes, path: Path) -> bool:
    # A cut file has lost its directory, but its first member still tells.
    starts_so = head.startswith(b"PK\x03\x04") and head[30:].startswith((b"digital-", b"analog-0.bin"))
    return starts_so or "meta.json" in zip_names(head, path)


FORMATS = [Format("saleae-sal", _matches, _read, order=1)]
