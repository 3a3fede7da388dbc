"""Rigol's `.wfm` of the DS1000Z and of the DHO800 and 900. Rigol documents neither."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from busbench.captures.binary import PIECE, Binary, single
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Waveform

_MAX_BLOCKS = 1000
_CHANNEL_BLOCK = 5
_DHO_TICK_S = 0.8e-9


def _read_ds1000z(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    scale_ps, delay_ps = file.fields(64, "Qq")
    (mask,), (total, giga_rate) = file.fields(88, "B"), file.fields(116, "If")
    channels = [n for n in range(4) if mask >> n & 1]
    if not channels or not giga_rate > 0:
        raise file.refuse("it has no channel or no sample rate")
    stride = {1: 1, 2: 2}.get(len(channels), 4)
    codes = file.array(sum(file.fields(256, "II")), "u1", total - total % stride)
    traces = []
    for rank, channel in enumerate(channels):
        # The higher channel comes first. Of four places, each channel has its own.
        place = 3 - channel if stride == 4 else stride - 1 - rank
        scale, offset = file.fields(124 + 28 * channel + 8, "ff")
        start, interval, gain = (delay_ps - 6 * scale_ps) * 1e-12, 1e-9 / single(giga_rate), scale / 25
        file.check_scales(start, interval, gain, offset)
        trace = Waveform.from_scope(
            f"CH{channel + 1}",
            "the scope's",
            codes[place::stride],
            start_s=start,
            interval_s=interval,
            gain=gain,
            offset=-127 * gain - offset,
            step=1,
        )
        traces.append(replace(file.checked(trace), volts_trusted=False))
    note = "A DS1000Z .wfm lacks the scope's calibration: only its times are judged. Save CSV for volts."
    return Capture(traces=tuple(traces), notes=(note,))


def _dho_blocks(file: Binary) -> tuple[dict[tuple[int, int], bytes], int]:
    """The settings by their type and number, and where they end."""
    blocks: dict[tuple[int, int], bytes] = {}
    at = 24
    for _ in range(_MAX_BLOCKS):
        number, kind, size, packed_size, stored_size, _ = file.fields(at, "6H")
        if not stored_size:
            return blocks, at
        content = file.array(at + 12, "u1", min(packed_size, stored_size)).tobytes()
        try:
            blocks[kind, number] = zlib.decompressobj().decompress(content, size or 1)
        except zlib.error:  # Short blocks are stored as they are.
            blocks[kind, number] = content
        at += 12 + stored_size
    raise file.refuse(f"it has over {_MAX_BLOCKS} blocks of settings")


def _read_dho(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    blocks, at = _dho_blocks(file)
    channels = {
        n: blocks[_CHANNEL_BLOCK, n] for n in range(1, 5) if len(blocks.get((_CHANNEL_BLOCK, n), b"")) >= 42
    }
    if not channels:  # The DHO1000 keeps them in other blocks, and counts time in other ticks.
        raise InputError(
            f"{path} is a .wfm of a Rigol model whose scaling is not known. Save it as .bin or CSV."
        )
    at += int(np.argmax(file.bytes[at : at + PIECE] != 0))  # Zeros pad the settings.
    total, _, ticks, _, points = file.fields(at, "QQIII")
    enabled = [n for n, block in channels.items() if block[0]]
    if not points or round(total / points) != len(enabled) or not enabled:
        raise file.refuse("its channels do not fit its samples")
    codes = file.array(at + 40, "u2", points * len(enabled))
    traces = []
    for place, channel in enumerate(enabled):
        scale_nv, offset_nv = struct.unpack_from("<q29xi", channels[channel], 1)
        gain, interval = scale_nv * 1e-9 / 7500, ticks * _DHO_TICK_S
        file.check_scales(0.0, interval, gain)
        trace = Waveform.from_scope(
            f"CH{channel}",
            "the scope's",
            codes[place :: len(enabled)],
            start_s=-points / 2 * interval,
            interval_s=interval,
            gain=gain,
            offset=-offset_nv * 1e-9 - 32768 * gain,
        )
        traces.append(replace(file.checked(trace), volts_trusted=False))
    note = (
        "The scaling of a DHO .wfm is undocumented: only its times are judged, counted from the middle of "
        "the record. Save .bin for volts."
    )
    return Capture(traces=tuple(traces), notes=(note,))


def _is_dho(head: bytes, path: Path) -> bool:
    # Siglent's files can start with the same word, but have no zlib stream after it.
    return head.startswith(b"\2\0\0\0") and head[36:38] == b"\x78\x9c"


FORMATS = [
    Format("rigol-ds1000z-wfm", lambda head, path: head.startswith(b"\x01\xff\xff\xff"), _read_ds1000z),
    Format("rigol-dho-wfm", _is_dho, _read_dho),
]
