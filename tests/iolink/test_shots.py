"""Short captures as users take them, drawn here from the standard's figures and not by the simulator."""

import numpy as np
import pytest

from busbench.judging import judge_capture
from busbench.model.judge import Ledger
from busbench.traces import Capture, Clock, Edges, Waveform
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.suite import SUITE
from tests.iolink.captures import cut, judged
from tests.records import having, result, verdicts

BIT = 1e6 / 38400
#: A start-up at COM2: the messages and their replies.
DIALOGUE = [("A2 00", "49 06"), ("A3 11", "2B 1B"), ("A4 33", "11 28"), ("A5 22", "89 36")]


def toggles(octets, start_us, bit=BIT):
    bits = []
    for octet in bytes.fromhex(octets):
        bits += [0, *(octet >> place & 1 for place in range(8)), octet.bit_count() % 2, 1]
    return list(start_us + bit * np.flatnonzero(np.diff(bits, prepend=1)))


def dialogue(pairs, start_us=0.0, device_bit=BIT):
    times = []
    for place, (message, reply) in enumerate(pairs):
        at = start_us + place * 110 * BIT
        times += toggles(message, at) + toggles(reply, at + 25 * BIT, device_bit)
    return times


def logic(times_us, from_us, to_us, high=False):
    times = np.rint(np.array(times_us) * 1000).astype(np.int64)
    span = {"start_ns": round(from_us * 1000), "end_ns": round(to_us * 1000)}
    return Edges(name="CQ", clock=Clock("analyser", 20), times_ns=times, initial=high, **span)


def scope(times_us, from_us, to_us, rest=0.5, swing=22.5):
    """RC edges and noise at 4 MS/s. `swing` may be given for each edge."""
    t = np.arange(from_us, to_us, 0.25)
    volts = rest + np.random.default_rng(1).normal(0, 0.03, len(t))
    for place, (edge, step) in enumerate(np.broadcast(times_us, swing)):
        volts -= (-1) ** place * step * np.expm1(-np.maximum(t - edge, 0) / 0.4)
    return Waveform(
        name="CQ", clock=Clock("scope", 250), samples=volts, start_ns=round(from_us * 1000), interval_ns=250
    )


def decided(record):
    return {r.requirement[4:]: r.verdict.value for r in record.results if r.verdict != "not_tested"}


@pytest.mark.parametrize(("width", "verdict"), [(70, "fail"), (80, "pass"), (110, "fail")])
def test_a_lone_pulse_in_each_polarity(width, verdict):
    assert decided(judged(scope([0, width], -50, 450))) == {"WU-001": verdict}
    assert decided(judged(scope([0, width], -50, 450, 23, -22.5))) == {"WU-002": verdict, "WU-003": "pass"}
    # A transceiver's RX pin rests high: that is no device that keeps its output on.
    for rx in (scope([0, width], -600, 600, 3.3, -3.3), logic([0, width], -600, 600, high=True)):
        assert decided(judged(rx)) == {"WU-001": verdict}


def test_a_device_that_keeps_its_output_on_after_a_lone_pulse():
    assert having(judged(scope([0, 80], -600, 600, 23, -22.5)), "fail") == {"IOL-WU-008"}
    assert having(judged(logic([0, 80], -600, 600, high=True), invert=True), "fail") == {"IOL-WU-008"}


def test_a_pulse_of_three_com2_bits_needs_room_around_it():
    pulse = [0, 3 * BIT]
    assert "record from 0.3 ms before" in result(judged(logic(pulse, -50, 400)), "IOL-WU-001").reason
    assert decided(judged(logic(pulse, -50, 400))) == {"WU-001": "inconclusive"}
    assert decided(judged(logic(pulse, -50, 400), rate="COM3")) == {"WU-001": "pass"}
    assert decided(judged(logic(pulse, -200, 260))) == {"WU-001": "pass"}


@pytest.mark.parametrize("high", [False, True])
def test_no_two_edges_of_a_message_are_a_wrong_pulse(high):
    times = dialogue(DIALOGUE[:2])
    whole, around = logic(times, -1000, 6000, high), [-1000, *times, 6000]
    for before, after in zip(around, around[3:], strict=False):
        assert not having(judged(cut(whole, round(before * 1000) + 500, round(after * 1000) - 500)), "fail")


@pytest.mark.parametrize(("rest", "swing", "requirement"), [(0.5, 9, "IOL-WU-001"), (23, -12, "IOL-WU-002")])
def test_a_pulse_that_does_not_reach_the_thresholds_is_a_warning(rest, swing, requirement):
    found = result(judged(scope([0, 80], -50, 450, rest, swing)), requirement)
    assert (found.verdict, found.advisory) == ("fail", True)


def test_the_picture_is_of_a_failing_pulse_and_has_volts_if_it_can():
    def pictured(*shots):
        ledger = Ledger()
        for shot in shots:
            ledger.add(judge_capture(SUITE, Capture(traces=(shot,)), IoLinkSettings()))
        return bool(ledger.figures["Wake-up pulse with the line L"].level_bands)

    analog = {width: scope([0, width], -50, 450) for width in (80, 90)}
    digital = {width: logic([0, width], -50, 450) for width in (80, 91)}
    assert pictured(digital[80], analog[80])
    assert pictured(digital[91], analog[90])
    assert not pictured(analog[80], digital[91])


def test_a_weak_high_level_is_no_slow_fall():
    times = np.array(dialogue(DIALOGUE[:1]))
    record = judged(scope(times, -400, 1800, swing=np.where(times < 24 * BIT, 22.5, 6.5)), supply=24)
    assert [verdicts(record, "device")[f"IOL-EYE-00{n}"] for n in (2, 3)] == ["not_tested", "fail"]


def test_a_wrong_probe_factor_is_pointed_out():
    record = judged(scope(dialogue(DIALOGUE[:1]), -400, 1800, 0.05, 2.25), supply=24)
    assert "IOL-EYE-003" in having(record, "fail")
    assert any("probe's factor" in note for note in record.notes)


def test_a_shot_that_ends_in_the_reply_shows_the_master_s_eye():
    record = judged(scope(dialogue(DIALOGUE[:1]), -400, 40 * BIT), supply=24)
    assert [verdicts(record, party)["IOL-EYE-001"] for party in ("master", "device")] == [
        "pass",
        "not_tested",
    ]


def start_up(pairs, device_bit=BIT, end_us=15_000):
    com3 = toggles("A2 00", 640, BIT / 6)
    return judged(logic([0, 80, *com3, *dialogue(pairs, 1570, device_bit)], -1000, end_us))


@pytest.mark.parametrize(("speed", "warned"), [(0.97, False), (1.015, False), (1.03, True)])
def test_an_analyser_warns_of_a_rate_that_must_break_the_frame_mask(speed, warned):
    found = result(start_up(DIALOGUE, BIT / speed), "IOL-EYE-010", "device")
    assert (found.verdict, found.advisory) == ("fail" if warned else "not_tested", warned)


def test_a_slow_device_is_not_charged_to_the_master_that_understands_it():
    record = start_up(DIALOGUE, BIT / 0.95)
    assert {r.party for r in record.results if r.verdict == "fail"} == {"device"}
    assert verdicts(record, "device")["IOL-PHY-029"] == "fail"


def test_a_master_that_falls_silent_before_its_last_repeat_is_doubted():
    record = start_up([*DIALOGUE, ("A6 12", ""), ("A6 12", "")], end_us=500_000)
    assert verdicts(record, "master")["IOL-RTY-012"] == "inconclusive"
