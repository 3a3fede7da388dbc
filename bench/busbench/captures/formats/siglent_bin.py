"""Siglent's `.bin`. It has no magic number, so each layout is tried against the header."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path

from busbench.captures.binary import Binary
from busbench.captures.reading import Format
from busbench.settings import Settings
from busbench.traces import Capture, Waveform

_DATA = 2048


@dataclass(frozen=True)
class _Layout:
    """The offsets of the fields. A quantity is a value and a magnitude, then unit words."""

    version: int
    flags: int
    quantity_size: int
    time_scale: int
    probes: int | None = None
    divisions: int | None = None

    @property
    def scales(self) -> int:
        return self.flags + 16

    @property
    def points(self) -> int:
        return self.time_scale + 2 * self.quantity_size


_LAYOUTS = (
    _Layout(4, 8, 40, 412, probes=580, divisions=620),
    _Layout(3, 4, 40, 408, probes=576, divisions=616),
    _Layout(2, 4, 40, 408, probes=576),
    _Layout(1, 0, 16, 212),
)


def _layout(head: bytes) -> _Layout | None:
    for layout in _LAYOUTS if len(head) >= 640 else ():
        flags = struct.unpack_from("<4I", head, layout.flags)
        places = (layout.scales, layout.time_scale, layout.points + 4)
        quantities = [struct.unpack_from("<dI", head, place) for place in places]
        if (
            (layout.version == 1 or head[:4] == struct.pack("<I", layout.version))
            and max(flags) == 1
            and all(1e-13 < value < 1e13 and 1 <= magnitude <= 16 for value, magnitude in quantities)
        ):
            return layout
    return None


def _read(path: Path, settings: Settings) -> Capture:
    file = Binary(path)
    layout = _layout(file.bytes[:_DATA].tobytes())
    assert layout is not None

    def quantity(at: int, index: int = 0) -> float:
        value, magnitude = file.fields(at + index * layout.quantity_size, "dI")
        return float(value * 1000.0 ** (min(magnitude, 16) - 8))

    (points,), interval = file.fields(layout.points, "I"), 1 / quantity(layout.points + 4)
    words = layout.probes is not None and file.fields(layout.probes + 32, "B")[0] == 1
    divisions, *per_division = file.fields(layout.divisions, "5i") if layout.divisions else (14, *[25] * 4)
    start = quantity(layout.time_scale, 1) - quantity(layout.time_scale) * divisions / 2
    at = file.fields(4, "I")[0] if layout.version == 4 else _DATA
    traces = []
    for channel, enabled in enumerate(file.fields(layout.flags, "4I")):
        if not enabled:
            continue
        codes = file.array(at, "u2" if words else "u1", points)
        at += codes.nbytes
        probe = file.fields(layout.probes + 8 * channel, "d")[0] if layout.probes else 1.0
        gain = probe * quantity(layout.scales, channel) / (per_division[channel] or float("inf"))
        offset = -probe * quantity(layout.scales, 4 + channel) - gain * (32768 if words else 128)
        file.check_scales(start, interval, gain, offset)
        trace = Waveform.from_scope(
            f"CH{channel + 1}",
            "the scope's",
            codes,
            start_s=start,
            interval_s=interval,
            gain=gain,
            offset=offset,
            step=0 if words else 1,
        )
        traces.append(replace(file.checked(trace), volts_trusted=layout.version == 4))
    note = (
        f"In version {layout.version} of Siglent's .bin, the offset's sign and the probe ratio are not "
        "confirmed: only its times are judged. Save CSV for volts."
    )
    return Capture(traces=tuple(traces), notes=() if layout.version == 4 else (note,))


FORMATS = [Format("siglent-bin", lambda head, path: _layout(head) is not None, _read, order=5)]
