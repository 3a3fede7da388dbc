"""Bare little-endian float32 volts. Such a file has no header, so the user states its sample interval."""

from pathlib import Path

import numpy as np

from busbench.captures.binary import Binary
from busbench.captures.reading import Format
from busbench.captures.table import head_text
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Waveform


def _matches(head: bytes, path: Path) -> bool:
    """Other bytes, read as floats, soon give a size that no voltage has."""
    sizes = np.abs(np.frombuffer(head, "<f4", len(head) // 4))
    with np.errstate(invalid="ignore"):
        plausible = (sizes == 0) | ((sizes > 1e-20) & (sizes < 1e5))
    return len(sizes) >= 16 and bool(plausible.all()) and not head_text(head).strip("\0")


def _read(path: Path, settings: Settings) -> Capture:
    if settings.sample_interval is None:
        raise InputError(
            f"{path} is in no known format, but may be raw float32 volts.\n"
            "If so, give the time between two samples, such as --set sample_interval=4ns."
        )
    file = Binary(path)
    file.check_scales(0.0, settings.sample_interval)
    samples = file.array(0, "f4", len(file) // 4)
    trace = Waveform.from_scope(
        "CH1", "the scope's", samples, start_s=0.0, interval_s=settings.sample_interval
    )
    return Capture(traces=(file.checked(trace),), cut_off=len(file) % 4 != 0)


FORMATS = [Format("raw-float32", _matches, _read, order=100)]
