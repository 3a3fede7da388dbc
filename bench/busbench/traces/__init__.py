"""What was seen on a line, with the clock that timed it. Each kind of trace has a module here."""

from busbench.traces.base import Clock, Floats, Times, Trace
from busbench.traces.capture import Capture
from busbench.traces.octets import Damage, Octets, Row, Source
from busbench.traces.sampled import Edges, Waveform

__all__ = [
    "Capture",
    "Clock",
    "Damage",
    "Edges",
    "Floats",
    "Octets",
    "Row",
    "Source",
    "Times",
    "Trace",
    "Waveform",
]
