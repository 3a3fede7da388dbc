"""The physical checks, on a line whose only traffic is the DUT's."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE
from busbench.framing import Framing
from busbench.lines.stream import LineSettings, read_stream
from busbench.model.judge import Judge
from busbench.model.limits import Limit
from busbench.model.requirements import Requirement
from busbench.model.verdicts import Rule
from busbench.signal.differential import slice_pair
from busbench.sim.clock import VirtualClock
from busbench.sim.rs485 import Bus
from busbench.traces import Capture, Waveform
from busbench.units import MS
from busbench_conformance.serial_line import RS422, RS485, LineRules, LineWatch, check_line, line_faults

NAMES = ["level", "open_level", "offset", "balance", "edges", "ringing", "eye", "polarity", "rate", "framing"]
TWO = LineRules(
    RS485,
    **{n: n for n in NAMES},
    release="release",
    release_limit=Limit("release", "s", high=1e-3),
    rates=(9600,),
)
RULES = {2: TWO, 4: replace(TWO, standard=RS422, release=None)}


def shoot(wires=2, seed=None, ability=SCOPE, data=b"Us3 \x0f\xf0az", framing="8E1", **options):
    bus = Bus(VirtualClock(), wires, 9600, Framing.parse(framing))
    if seed:
        seed(SimpleNamespace(bus=bus))
    scope = bus.equipment()["scope"]
    rig = SimpleNamespace(has=lambda wanted: wanted is ability, get=lambda wanted: scope)
    return LineWatch(rig).record(14 * MS, 9600, lambda: bus.dut.send(data, pause_ns=MS), **options)


def judged(capture, wires=2, **given):
    settings = LineSettings(**{"rate": 9600, "framing": "8E1", "load": "test"} | given)
    judge = Judge({n: Requirement(n, n) for n in [*NAMES, "release"]}, "device", Rule.GUARDED)
    stream = read_stream(capture, settings)
    check_line(judge, RULES[wires], stream, settings, "device", np.ones(len(stream), bool))
    return {
        t.requirement: t.result(judge.requirements[t.requirement], "") for t in judge.ledger.tallies.values()
    }


def having(results, verdict):
    return {name for name, result in results.items() if result.verdict.value == verdict}


@pytest.mark.parametrize("wires", [2, 4])
def test_a_sound_driver_passes_with_the_figures_that_it_was_given(wires):
    results = judged(shoot(wires, fine=True), wires)
    assert having(results, "pass") == {*NAMES, *["release"] * (wires == 2)} - {"open_level"}
    measured = {m.name: m for result in results.values() for m in result.measurements}
    truth = {"differential output": 2.6, "offset voltage": 2.4, "rise time": 640e-9, "bit rate": 9600}
    for name, value in (truth | ({"release": 60e-6} if wires == 2 else {})).items():
        assert abs(measured[name].worst - value) <= measured[name].uncertainty < 0.4 * value, name


@pytest.mark.parametrize(
    ("wires", "load", "fault"),
    [(w, load, f) for w in (2, 4) for load in ("test", "open") for f in line_faults("", RULES[w], load=load)],
    ids=lambda value: getattr(value, "name", value),
)
def test_each_fault_fails_its_requirement_alone(wires, load, fault):
    failed = having(judged(shoot(wires, fault.seed), wires, load=load), "fail")
    assert set(fault.fails) <= failed <= {*fault.fails, *fault.also}


def test_a_slow_sample_rate_cannot_pass_ringing():
    assert judged(shoot())["ringing"].verdict.value == "inconclusive"


def test_an_analyser_judges_times_and_no_volts():
    late = next(fault for fault in line_faults("", TWO) if fault.name == "late-release")
    assert having(judged(shoot(ability=ANALYSER)), "pass") == {"rate", "framing", "release"}
    assert having(judged(shoot(seed=late.seed, ability=ANALYSER)), "fail") == {"release"}


def test_the_release_shows_in_a_shot_that_ends_inside_a_character():
    bus = Bus(VirtualClock(), 2, 9600, Framing.parse("8E1"))
    scope = bus.equipment()["scope"]
    rig = SimpleNamespace(has=lambda wanted: wanted is SCOPE, get=lambda wanted: scope)
    shot = LineWatch(rig).record(
        14 * MS, 9600, lambda: (bus.dut.send(b"Us3z", pause_ns=MS), bus.dut.send(bytes(20), pause_ns=4 * MS))
    )
    for cut in range(0, 9, 2):
        count = len(shot.traces[0]) * (100 - cut) // 100
        part = replace(shot, traces=tuple(replace(t, samples=t.samples[:count]) for t in shot.traces))
        settings = LineSettings(rate=9600, framing="8E1")
        judge = Judge({"release": Requirement("release", "release")}, "device", Rule.GUARDED)
        stream = read_stream(replace(part, traces=part.traces[:2]), settings)
        rules = LineRules(RS485, release="release", release_limit=TWO.release_limit)
        check_line(
            judge, rules, stream, settings, "device", np.ones(len(stream), bool), stream.values == 0x7A
        )
        (tally,) = judge.ledger.tallies.values()
        assert tally.result(judge.requirements["release"], "").verdict.value == "pass"


def test_driver_limits_need_the_test_load():
    capture = shoot()
    assert not having(judged(capture, load="cable"), "pass") & {"level", "offset", "edges", "balance"}
    assert "the load is not declared" in judged(capture, load=None)["level"].reason
    assert judged(capture, load="open")["open_level"].verdict.value == "pass"


def test_one_wire_alone_is_not_taken_for_the_pair():
    results = judged(Capture(traces=shoot().traces[1:]))
    assert having(results, "pass") == {"rate", "framing"}
    assert not having(results, "fail")


def test_a_clipped_wire_decides_no_level():
    a, b = shoot().traces
    results = judged(Capture(traces=(a, replace(b, clip_high=3.5))))
    assert results["level"].verdict.value == "inconclusive"


def test_a_driver_that_never_lets_go_does_not_pass():
    def always(world):
        world.bus.dut.stage.always_on = True

    assert judged(shoot(seed=always))["release"].verdict.value == "inconclusive"


def test_a_missing_second_stop_bit_and_another_rate_fail():
    assert having(judged(shoot(), framing="8E2"), "fail") == {"framing"}
    assert "rate" in having(judged(shoot(data=b"Us3 az" * 2), rate=19200), "fail")


@pytest.mark.parametrize("first", range(1500, 4500, 211))
def test_a_capture_that_is_cut_anywhere_fails_nothing(first):
    traces = tuple(replace(t, samples=t.samples[first : first + 4000]) for t in shoot().traces)
    assert not having(judged(Capture(traces=traces)), "fail")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bias_is_idle_in_a_shot_without_a_rest_after_a_character(sign):
    # At rest, then driven, then bits. The edges pass the rest a little more slowly in one direction.
    bits = [2.5] * 100 + [0.3] * 9 + [-2.5] * 100 + [0.3] * 10
    volts = sign * np.array([0.3] * 300 + bits * 4 + [2.5] * 100, np.float32)
    wire = shoot().traces[0]
    edges = slice_pair(Waveform(name="pair", clock=wire.clock, samples=volts, start_ns=0, interval_ns=1000))
    assert edges.level_at(np.array([100_000]))[0] == (sign > 0)
