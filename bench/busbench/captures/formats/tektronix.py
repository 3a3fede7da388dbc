"""Tektronix `.isf` and `.wfm`."""

import re
from dataclasses import replace
from pathlib import Path

from busbench.captures.binary import MAX_RECORDS, Binary, pairs_refused
from busbench.captures.reading import Format
from busbench.captures.table import plain_number
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Waveform

_MAX_ISF_HEADER = 8192
_PAIR = re.compile(r'(?:^|;)(?::\w+:)?(\w+) +("[^"]*"|[^;]*)')
_WFM_TYPES = {0: "i2", 1: "i4", 4: "f4", 5: "f8", 6: "u1", 7: "i1"}
_VECTOR = 2


def _in_unit(traces: list[Waveform], unit: str) -> Capture:
    if unit.upper() in ("V", "VOLTS", ""):
        return Capture(traces=tuple(traces))
    return Capture(
        traces=tuple(replace(trace, volts_trusted=False) for trace in traces),
        notes=(f"{traces[0].name} is in {unit!r}, not in volts: only its times are judged.",),
    )


def _read_isf(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    head = file.bytes[:_MAX_ISF_HEADER].tobytes().decode("latin-1")
    curve = re.search(r":CURVE? +#([1-9])", head)
    digits = head[curve.end() :][: int(curve[1])] if curve else ""
    if curve is None or not re.fullmatch("[0-9]+", digits):
        raise file.refuse("it has no binary curve")
    pairs = {key.upper(): value.strip('" ') for key, value in _PAIR.findall(head[: curve.start()])}

    def text(key: str, default: str | None = None) -> str:
        """Keys come in full or shortened; this is the short form."""
        found = next((value for name, value in pairs.items() if name.startswith(key)), default)
        if found is None:
            raise file.refuse(f"its header lacks {key}")
        return found

    def number(key: str, default: str | None = None) -> float:
        if (found := plain_number(text(key, default))) is None:
            raise file.refuse(f"its {key} is no number")
        return float(found)

    if text("PT_F", "Y") != "Y":
        raise pairs_refused(path)
    if text("XUN", "s").lower() != "s":
        raise InputError(f"{path} is no record against time. Save the channel itself.")
    dtype = {"RI": "i", "RP": "u", "FP": "f"}.get(text("BN_F"), "?") + text("BYT_N")
    if dtype not in ("i1", "i2", "i4", "u1", "u2", "f4") or int(digits) != number("NR_P") * int(dtype[1]):
        raise file.refuse("its header does not fit its curve")
    first = curve.end() + len(digits)
    file.order = ">" if text("BYT_O") == "MSB" else "<"
    codes = file.array(first, dtype, int(digits) // int(dtype[1]))
    interval, gain = number("XIN"), number("YMU")
    start, offset = number("XZE") - number("PT_O", "0") * interval, number("YZE") - number("YOF") * gain
    file.check_scales(start, interval, gain, offset)
    name = text("WFI", "").split(",")[0].upper()
    trace = Waveform.from_scope(
        name if name.isalnum() else "CH1",
        "the scope's",
        codes,
        start_s=start,
        interval_s=interval,
        gain=gain,
        offset=offset,
    )
    return _in_unit([file.checked(trace)], text("YUN", "V"))


def _read_wfm(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    file.order = "<" if file.bytes[0] == 0x0F else ">"
    if (version := file.text(3, 7)) != "WFM#003":
        raise InputError(
            f"{path} is a Tektronix {version}, and only WFM#003 is known. Save it as .isf or CSV."
        )
    (width, buffer_at), (more_frames,), (kind,) = (
        file.fields(15, "Bi"),
        file.fields(72, "I"),
        file.fields(122, "i"),
    )
    (gain, offset), (sample_type,) = file.fields(168, "dd"), file.fields(240, "i")
    (interval, start), (first, end, frame_size) = file.fields(488, "dd"), file.fields(822, "3I")
    if kind != _VECTOR or file.text(508, 20).lower() not in ("s", ""):
        raise InputError(f"{path} is no analog record against time. Save the channel itself, or as CSV.")
    dtype = _WFM_TYPES.get(sample_type, "?0")
    overlapping = more_frames and frame_size < end
    if not width or int(dtype[1]) != width or more_frames >= MAX_RECORDS or overlapping:
        raise file.refuse("its header does not fit its samples")
    file.check_scales(start, interval, gain, offset)
    traces = [
        Waveform.from_scope(
            "CH1",
            "the scope's",
            file.array(buffer_at + frame * frame_size + first, dtype, (end - first) // width),
            start_s=start,
            interval_s=interval,
            gain=gain,
            offset=offset,
            segment=frame,
        )
        for frame in range(more_frames + 1)
    ]
    return _in_unit([file.checked(trace) for trace in traces], file.text(188, 20))


def _is_wfm(head: bytes, path: Path) -> bool:
    return head[:2] in (b"\x0f\x0f", b"\xf0\xf0") and head[2:9] == b":WFM#00"


FORMATS = [
    Format("tektronix-isf", lambda head, path: head.startswith((b":WFMP", b":WFMO")), _read_isf),
    Format("tektronix-wfm", _is_wfm, _read_wfm),
]
