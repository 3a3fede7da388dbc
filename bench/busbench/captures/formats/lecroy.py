"""Teledyne LeCroy `.trc`, template LECROY_2_3."""

from dataclasses import replace
from pathlib import Path

from busbench.captures.binary import MAX_RECORDS, Binary, pairs_refused, single
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Waveform

_DESCRIPTOR = 346
#: The record types extrema and peak detect.
_PAIRS = (6, 9)


def _read(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    at = file.bytes[:40].tobytes().index(b"WAVEDESC")
    if (template := file.text(at + 16, 16)) != "LECROY_2_3":
        raise InputError(
            f"{path} has the template {template!r}, and only LECROY_2_3 is known. Save it as CSV."
        )
    file.order = "<" if file.fields(at + 34, "B")[0] else ">"
    words, _, descriptor, user_text, _, trigger_times, interleaved, _, data_bytes = file.fields(
        at + 32, "HH7i"
    )
    (points,), (segments,) = file.fields(at + 116, "i"), file.fields(at + 144, "i")
    gain, offset = map(single, file.fields(at + 156, "ff"))
    interval, start = file.fields(at + 176, "fd")
    if file.fields(at + 316, "H")[0] in _PAIRS:
        raise pairs_refused(path)
    if file.text(at + 244, 48).upper() != "S":
        raise InputError(f"{path} is no record against time. Save the channel itself.")
    times_at = at + descriptor + user_text
    codes = file.array(times_at + trigger_times + interleaved, "i2" if words else "i1", points)
    segments = max(1, segments)
    sequence_fits = segments == 1 or (trigger_times == 16 * segments and points % segments == 0)
    if descriptor < _DESCRIPTOR or data_bytes != codes.nbytes or segments > MAX_RECORDS or not sequence_fits:
        raise file.refuse("its descriptor does not fit its samples")
    starts = [start] if segments == 1 else file.array(times_at, "f8", 2 * segments)[1::2].tolist()
    (source,), unit = file.fields(at + 344, "H"), file.text(at + 196, 48)
    name, traces = f"C{source + 1}" if source < 8 else "trace", []
    for segment, (first, part) in enumerate(zip(starts, codes.reshape(segments, -1), strict=True)):
        file.check_scales(first, interval, gain, offset)
        trace = Waveform.from_scope(
            name,
            "the scope's",
            part,
            start_s=first,
            interval_s=single(interval),
            gain=gain,
            offset=-offset,
            segment=segment,
        )
        traces.append(replace(file.checked(trace), volts_trusted=unit == "V"))
    notes = () if unit == "V" else (f"{name} is in {unit!r}, not in volts: only its times are judged.",)
    return Capture(traces=tuple(traces), notes=notes)


FORMATS = [Format("lecroy-trc", lambda head, path: b"WAVEDESC\0" in head[:40], _read)]
