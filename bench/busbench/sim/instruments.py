"""The in-process scope and supply."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from busbench.drivers.equipment import Equipment
from busbench.drivers.instruments import ANALYSER, SCOPE, SUPPLY, Acquisition, Probe, Trigger
from busbench.errors import NotTestedError
from busbench.sim.analog import Signal
from busbench.sim.clock import VirtualClock
from busbench.traces import Capture, Clock, Waveform
from busbench.units import MS

_CODES = 255


def find_trigger(signal: Signal, trigger: Trigger, from_ns: int, to_ns: int) -> int | None:
    """The first time in this stretch at which the trigger fires."""
    passes = signal.triggers(from_ns, to_ns, trigger.level)
    if trigger.width_ns is None:
        return next((time for time, rising in passes if rising == trigger.rising), None)
    low, high = trigger.width_ns
    pulses = (
        (end - start, end) for (start, rising), (end, _) in pairwise(passes) if rising == trigger.rising
    )
    return next((end for width, end in pulses if low <= width <= high), None)


class SimScope(Equipment):
    """An 8-bit scope whose probes touch simulated signals."""

    abilities = frozenset({SCOPE, ANALYSER})
    model = "simulated oscilloscope"
    simulated = True
    depth = 24_000_000

    def __init__(self, clock: VirtualClock, signals: Mapping[str, Signal]) -> None:
        self.clock = clock
        self.signals = signals
        self._armed: tuple[Acquisition, int] | None = None
        self._shots: list[Capture] = []

    def arm(self, acquisition: Acquisition) -> None:
        for probe in acquisition.probes:
            if probe.signal not in self.signals:
                raise NotTestedError(f"needs a scope channel on {probe.signal}")
        if acquisition.window_ns / acquisition.resolution_ns * len(acquisition.probes) > self.depth:
            raise NotTestedError("needs a scope with deeper memory")
        # A scope fills the part before the trigger first, and only then waits.
        self.clock.sleep(acquisition.before_ns)
        self._armed = acquisition, self.clock.now_ns()

    def fetch(self, timeout_ns: int) -> Capture | None:
        assert self._armed is not None, "fetch() follows arm()"
        (plan, armed_ns), self._armed = self._armed, None
        fired = armed_ns if plan.trigger is None else self._wait(plan.trigger, armed_ns, timeout_ns)
        if fired is None:
            return None
        self.clock.run_until(fired - plan.before_ns + plan.window_ns)
        traces = tuple(self._sample(probe, plan, fired) for probe in plan.probes)
        self._shots.append(Capture(traces=traces, simulated=True))
        return self._shots[-1]

    def take_evidence(self) -> list[Capture]:
        shots, self._shots = self._shots, []
        return shots

    def _wait(self, trigger: Trigger, armed_ns: int, timeout_ns: int) -> int | None:
        deadline, from_ns = self.clock.now_ns() + timeout_ns, armed_ns
        overlap = trigger.width_ns[1] if trigger.width_ns else 0
        while True:
            now = self.clock.now_ns()
            fired = find_trigger(self.signals[trigger.signal], trigger, from_ns, now)
            if fired is not None or now >= deadline:
                return fired
            from_ns = max(armed_ns, now - overlap)
            self.clock.run_until(min(deadline, now + 5 * MS))

    def _sample(self, probe: Probe, plan: Acquisition, fired_ns: int) -> Waveform:
        count = math.ceil(plan.window_ns / plan.resolution_ns)
        volts = self.signals[probe.signal].render(
            fired_ns - plan.before_ns, plan.resolution_ns, count, fired_ns
        )
        quantum = (probe.high - probe.low) / _CODES
        volts -= probe.low
        volts /= quantum
        return Waveform(
            name=probe.signal,
            clock=Clock("simulated scope", plan.resolution_ns, tolerance=25e-6),
            samples=np.rint(volts, out=volts).clip(0, _CODES, out=volts).astype(np.uint8),
            start_ns=-plan.before_ns,
            interval_ns=plan.resolution_ns,
            gain=quantum,
            offset=probe.low,
            quantum=quantum,
            clip_low=probe.low,
            clip_high=probe.high,
        )


class SimSupply(Equipment):
    """A supply that tells the simulated DUT of each change."""

    abilities = frozenset({SUPPLY})
    model = "simulated supply"
    simulated = True

    def __init__(self, on_change: Callable[[float], None], load_amps: Callable[[], float]) -> None:
        self._on_change = on_change
        self._load_amps = load_amps
        self.volts = 0.0
        self.limit_amps = 0.0

    def set_output(self, volts: float, limit_amps: float) -> None:
        self.volts, self.limit_amps = volts, limit_amps
        self._on_change(volts)

    def off(self) -> None:
        self.set_output(0.0, self.limit_amps)

    def measure_volts(self) -> tuple[float, float]:
        return self.volts, 0.02

    def measure_amps(self) -> tuple[float, float]:
        return (min(self._load_amps(), self.limit_amps) if self.volts else 0.0), 0.001

    def close(self) -> None:
        self.off()
