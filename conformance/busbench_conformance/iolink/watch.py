"""The instruments around a device: its switched supply, and the scope or analyser on C/Q."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from busbench.drivers.instruments import Acquisition, Probe, Scope, Trigger
from busbench.errors import NotTestedError
from busbench.protocols.iolink.decoder import Traffic, decode
from busbench.traces import Capture
from busbench.units import MS, US
from busbench_conformance.iolink.settings import IoLinkSettings

SIGNAL, SECOND_SIGNAL = "C/Q", "C/Q 2"
#: Enough to decode COM3 and to time it to a quarter bit, and little enough for seconds of traffic.
COARSE_NS = 1 * US
#: Low enough for a signal that is too weak to be legal.
_TRIGGER_VOLTS = 5.0


@dataclass
class Watch:
    """The scope or analyser on C/Q. Each shot goes through the passive checks."""

    scope: Scope
    settings: IoLinkSettings

    def arm(
        self,
        window_ns: float,
        resolution_ns: float,
        *,
        rising: bool | None = True,
        before_ns: float = MS,
        width_ns: tuple[int, int] | None = None,
        signals: Sequence[str] = (SIGNAL,),
    ) -> None:
        """Wait for an edge of C/Q, or for a pulse of this width; with `rising=None`, record at once."""
        probes = tuple(Probe(signal, -6.0, (self.settings.supply or 30.0) + 7) for signal in signals)
        trigger = None if rising is None else Trigger(SIGNAL, _TRIGGER_VOLTS, rising, width_ns)
        self.scope.arm(Acquisition(probes, round(window_ns), resolution_ns, trigger, round(before_ns)))

    def fetch(self, timeout_ns: int = 3_000 * MS, **facts: Any) -> None:
        """Take the shot. `facts` are settings that hold for this shot alone; its evidence keeps them."""
        self._shot(timeout_ns, facts)

    def decoded(self, timeout_ns: int = 3_000 * MS, **facts: Any) -> Traffic:
        """Take the shot, and decode it for a test that must see what it caught."""
        return decode(self._shot(timeout_ns, facts), self.settings.model_copy(update=facts))

    def _shot(self, timeout_ns: int, facts: dict[str, Any]) -> Capture:
        capture = self.scope.fetch(timeout_ns)
        if capture is None:
            raise NotTestedError("the scope saw no edge on C/Q; check the probe and the DUT's supply")
        # The instrument keeps this very capture as its evidence.
        cast(dict[str, Any], capture.settings).update(facts)
        return capture
