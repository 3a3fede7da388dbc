"""What every scope must do: each dialect through PyVISA, and the in-process one."""

import numpy as np
import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE, Acquisition, Probe, Trigger
from busbench.errors import NotTestedError
from busbench.sim.analog import constant
from busbench.sim.instruments import SimScope
from busbench.sim.served.scopes import DIALECTS, serve_scope
from busbench.units import MS, SECOND, US
from tests.instruments.rigs import Line

CQ = Probe("cq", -2, 32)
#: Well after any dialect has finished arming.
SOON = 2 * MS


class Bench:
    def __init__(self, name, host, connect):
        self.name = name
        self.timer = host.clock if name == "in-process" else host
        self.cq, self.low = Line(self.timer), Line(self.timer, idle=24.0)
        signals = {"cq": self.cq.signal, "low": self.low.signal, "ripple": constant(24.1)}
        if name == "in-process":
            self.scope = SimScope(host.clock, signals)
        else:
            self.scope = connect(serve_scope(host, signals, name))

    def arm(self, *probes, trigger=None, window_ns=400 * US, before_ns=100 * US, resolution_ns=50):
        self.scope.arm(Acquisition(probes or (CQ,), window_ns, resolution_ns, trigger, before_ns))

    def fetch(self):
        return self.scope.fetch(100 * MS)


@pytest.fixture(params=[*DIALECTS, "in-process"])
def bench(request, host, connect):
    return Bench(request.param, host, connect)


def crossings(trace, level=12.0):
    """In microseconds."""
    high = trace.volts(slice(None)) > level
    times = (trace.start_ns + np.flatnonzero(high[1:] != high[:-1]) * trace.interval_ns) / US
    return times[np.append(True, np.diff(times) > 1)].tolist() if len(times) else []


def test_an_edge_gives_the_window_in_true_volts_and_times(bench):
    bench.arm(CQ, Probe("ripple", 23, 25), trigger=Trigger("cq", 12))
    bench.cq.pulse(SOON, 80 * US)
    capture = bench.fetch()
    cq, ripple = capture.traces
    assert (cq.name, ripple.name) == ("cq", "ripple")
    assert cq.interval_ns <= 50
    assert (cq.start_ns, cq.end_ns) == pytest.approx((-100 * US, 300 * US), abs=100)
    assert crossings(cq) == pytest.approx([0, 80], abs=0.1)
    assert cq.extremes() == pytest.approx((0, 24), abs=0.25)
    assert ripple.volts(slice(None)).mean() == pytest.approx(24.1, abs=0.03)
    assert cq.clipped() == ripple.clipped() == 0
    assert capture.simulated
    assert bench.scope.abilities == {SCOPE, ANALYSER}
    assert bench.scope.take_evidence() == [capture]
    assert bench.scope.take_evidence() == []
    assert bench.name in ("in-process", getattr(bench.scope, "dialect", bench).name)


def test_each_shot_is_new_and_no_trigger_gives_none(bench):
    for width_us in (30, None, 60):
        bench.arm(Probe("low", -2, 32), trigger=Trigger("low", 12, rising=False))
        if width_us is None:
            assert bench.fetch() is None
        else:
            bench.low.pulse(SOON, width_us * US, volts=0)
            assert crossings(bench.fetch().traces[0]) == pytest.approx([0, width_us], abs=0.1)


@pytest.mark.parametrize("positive", [True, False])
def test_a_width_trigger_fires_at_the_end_of_the_right_pulse(bench, positive):
    name, line, volts = ("cq", bench.cq, 24) if positive else ("low", bench.low, 0)
    bench.arm(
        Probe(name, -2, 32), trigger=Trigger(name, 12, positive, (70 * US, 90 * US)), before_ns=200 * US
    )
    # Where the driver searches the record, this first pulse costs it a shot.
    line.pulse(SOON, 10 * US, volts)
    line.pulse(4 * SECOND, 80 * US, volts)
    assert crossings(bench.scope.fetch(5 * SECOND).traces[0]) == pytest.approx([-80, 0], abs=0.25)


def test_without_a_trigger_it_records_from_the_moment_of_arming(bench):
    bench.arm(before_ns=0)
    bench.cq.pulse(150 * US, 50 * US)
    assert crossings(bench.fetch().traces[0]) == pytest.approx([150, 200], abs=0.25)


def test_the_trigger_may_be_on_a_signal_that_is_not_recorded(bench):
    bench.arm(Probe("low", -2, 32), trigger=Trigger("cq", 12))
    bench.cq.pulse(SOON, 10 * US)
    bench.low.pulse(SOON + 50 * US, 10 * US, volts=0)
    (low,) = bench.fetch().traces
    assert crossings(low) == pytest.approx([50, 60], abs=0.1)


def test_clipping_is_detected(bench):
    bench.arm(Probe("cq", -1, 5), trigger=Trigger("cq", 2))
    bench.cq.pulse(SOON, 80 * US)
    (cq,) = bench.fetch().traces
    assert cq.clipped() * cq.interval_ns == pytest.approx(80 * US, rel=0.01)


def test_it_says_what_it_cannot_do_and_goes_on_working(bench):
    with pytest.raises(NotTestedError, match="needs a scope"):
        bench.arm(window_ns=10 * SECOND, resolution_ns=1)
    with pytest.raises(NotTestedError, match="channel on rs485"):
        bench.arm(Probe("rs485", 0, 5))
    bench.arm()
    assert bench.fetch() is not None
