"""CAN as an analyser or a scope would record it."""

import numpy as np

from busbench.signal.can import wire_bits
from busbench.traces import Clock, Edges

IDLE = "1" * 11


def acknowledged(identifier, data=b"", marks=0, length=None):
    return wire_bits(identifier, data, marks, length) + "10" + IDLE


def edges_of(bits, rate=500_000, interval_ns=50.0, stretch_ns=0):
    """`stretch_ns` lengthens each dominant run, as a real transceiver does."""
    levels = np.frombuffer(bits.encode(), np.uint8) & 1
    at = np.flatnonzero(np.diff(levels)) + 1
    times = np.ceil((at * 1e9 / rate + stretch_ns * levels[at].astype(int)) / interval_ns) * interval_ns
    return Edges(
        name="RX",
        clock=Clock("test", interval_ns),
        times_ns=times.astype(np.int64),
        initial=bool(levels[0]),
        start_ns=0,
        end_ns=round(len(bits) * 1e9 / rate),
        interval_ns=interval_ns,
    )
