"""The in-process logic analyser. It keeps edges, so seconds of traffic cost little."""

from collections.abc import Mapping

import numpy as np

from busbench.drivers.equipment import Equipment
from busbench.drivers.instruments import ANALYSER, Acquisition
from busbench.errors import NotTestedError
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import find_trigger
from busbench.sim.iolink.wire import Wire
from busbench.traces import Capture, Clock, Edges
from busbench.units import MS

_INTERVAL_NS = 100


class SimAnalyser(Equipment):
    """It samples at 10 MS/s behind ideal receivers, which show each level as it is driven."""

    abilities = frozenset({ANALYSER})
    model = "simulated logic analyser"
    simulated = True

    def __init__(self, clock: VirtualClock, wires: Mapping[str, Wire]) -> None:
        self.clock, self.wires = clock, wires
        self._armed: tuple[Acquisition, int] | None = None
        self._shots: list[Capture] = []

    def arm(self, acquisition: Acquisition) -> None:
        for probe in acquisition.probes:
            if probe.signal not in self.wires:
                raise NotTestedError(f"needs an analyser channel on {probe.signal}")
        self.clock.sleep(acquisition.before_ns)
        self._armed = acquisition, self.clock.now_ns()

    def fetch(self, timeout_ns: int) -> Capture | None:
        assert self._armed is not None, "fetch() follows arm()"
        (plan, armed_ns), self._armed = self._armed, None
        fired: int | None = armed_ns
        deadline = self.clock.now_ns() + timeout_ns
        while trigger := plan.trigger:
            fired = find_trigger(self.wires[trigger.signal].signal, trigger, armed_ns, self.clock.now_ns())
            if fired is not None or self.clock.now_ns() >= deadline:
                break
            self.clock.sleep(20 * MS)
        if fired is None:
            return None
        start_ns = fired - plan.before_ns
        self.clock.run_until(start_ns + plan.window_ns)
        traces = []
        for probe in plan.probes:
            initial, times = self.wires[probe.signal].edges(start_ns, start_ns + plan.window_ns)
            sampled = (np.array(times, np.int64) - fired) // _INTERVAL_NS * _INTERVAL_NS
            traces.append(
                Edges(
                    name=probe.signal,
                    clock=Clock("simulated analyser", _INTERVAL_NS, tolerance=25e-6),
                    times_ns=sampled,
                    initial=initial,
                    start_ns=-plan.before_ns,
                    end_ns=plan.window_ns - plan.before_ns,
                    interval_ns=_INTERVAL_NS,
                )
            )
        self._shots.append(Capture(traces=tuple(traces), simulated=True))
        return self._shots[-1]

    def take_evidence(self) -> list[Capture]:
        shots, self._shots = self._shots, []
        return shots
