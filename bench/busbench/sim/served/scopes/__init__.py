"""Served oscilloscopes, each with the documented quirks of its dialect."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from busbench.errors import InputError, choices
from busbench.sim.analog import Signal
from busbench.sim.served.host import Host
from busbench.sim.served.scopes import keysight, rigol, siglent, tektronix
from busbench.sim.served.scopes.engine import PROBE, ServedScope

DIALECTS: dict[str, Callable[[Host, Sequence[Signal]], ServedScope]] = {
    "rigol-ds1000z": rigol.Ds1000z,
    "rigol-mso5000": rigol.Mso5000,
    "rigol-dho": rigol.Dho,
    "siglent-xe": siglent.Xe,
    "siglent-xplus": siglent.XPlus,
    "siglent-hd": siglent.Hd,
    "keysight": keysight.InfiniiVision,
    "tektronix": tektronix.Mdo,
    "tektronix-mso": tektronix.Mso,
}


def serve_scope(host: Host, signals: Mapping[str, Signal], dialect: str = "rigol-ds1000z") -> dict[str, Any]:
    """Serve a scope with its probes on the first four signals, and return its table for a rig file."""
    if dialect not in DIALECTS:
        raise InputError(f"There is no served scope '{dialect}'. {choices(dialect, DIALECTS)}")
    scope = DIALECTS[dialect](host, list(signals.values()))
    channels = dict(zip(signals, scope.channels, strict=False))
    return {"driver": "visa-scope", "resource": scope.serve(host), "channels": channels, "probe": PROBE}
