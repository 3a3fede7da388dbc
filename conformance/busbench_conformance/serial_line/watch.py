"""Taking shots of the line. Each goes through the passive checks."""

from collections.abc import Callable
from contextlib import suppress

from busbench.drivers.instruments import ANALYSER, SCOPE, Acquisition, Probe, Scope, Trigger
from busbench.errors import NotTestedError
from busbench.lines.stream import DE, RXD, TXD, A, B
from busbench.traces import Capture, Waveform
from busbench.units import SECOND
from pytest_busbench.rig import Rig

#: What 3.3 V and 5 V transceivers need; and the whole common-mode range, for a shot that was clipped.
_USUAL, _WIDE = (-1.5, 6.5), (-10.0, 14.0)
#: Each wire of both kinds of transceiver passes this.
_WIRE_VOLTS, _LOGIC_VOLTS = 2.0, 1.5
_TRIGGER_WAIT_NS = 3 * SECOND


class LineWatch:
    """The scope on A and B, or else a scope or an analyser on RXD."""

    def __init__(self, rig: Rig) -> None:
        self._scope: Scope = rig.get(SCOPE if rig.has(SCOPE) else ANALYSER)
        self._analog = rig.has(SCOPE)

    def record(
        self,
        window_ns: float,
        rate: float,
        action: Callable[[], object],
        *,
        fine: bool = False,
        logic: bool = False,
        both: bool = False,
    ) -> Capture:
        """Record from the first start bit that follows, while `action()` makes traffic. It may run again.

        `fine` samples quickly enough for ringing: keep the window to a few characters. `logic` prefers RXD
        and DE, where only times matter. `both` adds TXD, the bench's pair of a four-wire line.
        """
        bit_ns = SECOND / rate
        resolution_ns = max(20.0, window_ns / 1e6) if fine else bit_ns / (20 if logic else 64)
        volts, triggered = _USUAL, True
        while True:
            for wiring in self._wirings(logic, both):
                probes = tuple(Probe(name, *(volts if name in (A, B) else _USUAL)) for name in wiring)
                trigger = Trigger(A, _WIRE_VOLTS) if A in wiring else Trigger(wiring[0], _LOGIC_VOLTS, False)
                # A rest before the trigger shows the decoder that it is in step.
                before_ns = round(24 * bit_ns)
                plan = Acquisition(
                    probes,
                    round(window_ns) + before_ns,
                    resolution_ns,
                    trigger if triggered else None,
                    before_ns,
                )
                if wiring != self._wirings(logic, both)[-1]:
                    with suppress(NotTestedError):
                        self._scope.arm(plan)
                        break
                else:
                    self._arm_last(plan)
            try:
                action()
            finally:
                capture = self._scope.fetch(_TRIGGER_WAIT_NS + round(window_ns))
            if capture is None and not triggered:
                raise NotTestedError("the scope took no shot; check its probes")
            if capture is None:
                # An offset that is far out may keep the wire from the trigger level.
                triggered = False
            elif volts is _USUAL and any(t.clipped() for t in capture.of_kind(Waveform) if t.name in (A, B)):
                volts = _WIDE
            else:
                return capture

    def _wirings(self, logic: bool, both: bool) -> list[tuple[str, ...]]:
        """Sets of signals, the best first. The rig file may wire only some."""
        wires: list[tuple[str, ...]] = [(A, B)] if self._analog else []
        pins: list[tuple[str, ...]] = [(RXD,)] if both else [(RXD, DE), (RXD,)]
        sets = pins + wires if logic else wires + pins
        return [(TXD, *each) for each in sets] if both else sets

    def _arm_last(self, plan: Acquisition) -> None:
        try:
            self._scope.arm(plan)
        except NotTestedError as error:
            raise NotTestedError(f"needs channels on {A} and {B}, or on {RXD} ({error})") from error
