"""Logs as users bring them: with and without senders, times and echo."""

import csv
import json
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.captures import read_capture
from busbench.errors import InputError
from busbench.judging import build_record, judge_capture
from busbench.protocols.owen.decoder import decode
from busbench.protocols.owen.frames import Frame, name_hash
from busbench.protocols.owen.profile import OwenSettings
from busbench.settings import validate
from busbench.traces import Capture, Clock, Octets, Row, Source
from busbench.units import MS
from busbench_conformance.owen.suite import PROFILES, SUITE
from tests.records import having, result, verdicts

M, D = Source.MASTER, Source.DEVICE
CHARACTER = 10e9 / 9600


def wire(name, data="", ask=False, address=1):
    return Frame(address << 3, ask, name_hash(name), bytes.fromhex(data)).wire()


READ, VALUE, WRITE = wire("PV", ask=True), wire("PV", "41BC00"), wire("SP", "41C800")
#: Each frame with the pause before it, in milliseconds.
TALK = [(M, READ, 0), (D, VALUE, 21), (M, WRITE, 10), (D, WRITE, 21), (M, READ, 10), (D, VALUE, 21)]


def log(talk, labelled=True, by_character=True, clock=None, tail_ms=200):
    rows, now = [], 0.0
    for source, data, pause_ms in talk:
        now += pause_ms * MS
        for part in [data[n : n + 1] for n in range(len(data))] if by_character else [data]:
            rows.append(Row(round(now), source if labelled else Source.UNKNOWN, part))
            now += len(part) * CHARACTER
    trace = Octets.from_rows(
        "log", clock or Clock("analyser", 10_000), rows, end_ns=round(now) + tail_ms * MS
    )
    return Capture(traces=(trace,))


def judged(capture, **given):
    settings = OwenSettings(**{"rate": 9600} | given)
    return build_record(SUITE, settings, judge_capture(SUITE, capture, settings))


def failed(capture, **given):
    results = judged(capture, **given).results
    return {f"{r.requirement[5:]} {r.party}" for r in results if r.verdict.value == "fail"}


def verdict(capture, name, party="device", **given):
    return verdicts(judged(capture, **given), party)[f"OWEN-{name}"]


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("by_character", [True, False])
def test_sound_traffic(labelled, by_character):
    capture = log(TALK, labelled, by_character)
    assert [each.source for each in decode(capture, OwenSettings(rate=9600)).frames] == [M, D] * 3
    record = judged(capture, reply_delay="20ms")
    assert not having(record, "fail") | having(record, "inconclusive")
    assert having(record, "pass") >= {"OWEN-TXN-005", "OWEN-TIM-001", "OWEN-TIM-003", "OWEN-TIM-006"}
    assert verdicts(record, "device")["OWEN-TIM-008"] == ("pass" if by_character else "not_tested")


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(
    ("talk", "found"),
    [
        ([(M, READ, 10), (D, VALUE, 52)], "TIM-002 device"),
        ([(M, READ, 10), (D, VALUE[:-2] + b"G\r", 21)], "FRM-004 device"),
        ([(M, READ[:-2] + b"G\r", 10), (M, READ, 80), (D, VALUE, 21)], "FRM-004 master"),
        ([(M, READ, 10), (D, VALUE[1:], 21)], "FRM-001 device"),
        ([(M, READ, 10), (M, READ, 80), (D, VALUE, 21)], "TXN-003 device"),
        ([(M, READ, 10), (M, READ, 30), (D, VALUE, 21)], "TIM-006 master"),
        ([(M, READ, 10), (D, wire("SP", "41BC00"), 21)], "TXN-004 device"),
        ([(M, WRITE, 10), (D, wire("SP", "41C801"), 21)], "TXN-005 device"),
        ([(M, READ, 10), (D, VALUE[:9], 21), (D, VALUE[9:], 51)], "TIM-008 device"),
        ([(M, READ, 10), (D, wire("n.Err", "28D681"), 21)], "ERR-001 device"),
    ],
)
def test_one_fault_gives_one_finding(talk, found, labelled):
    assert failed(log(TALK + talk + [(M, READ, 100), (D, VALUE, 21)], labelled)) == {found}


@pytest.mark.parametrize("labelled", [True, False])
def test_an_echo_with_no_device_passes_nothing_for_the_device(labelled):
    for frames in ([READ, WRITE, READ], [WRITE, WRITE]):
        talk = [each for frame in frames for each in ((M, frame, 100), (D, frame, 0))]
        seen = verdicts(judged(log(talk, labelled)), "device")
        assert not {"pass", "fail"} & set(seen.values())


def test_an_echo_beside_real_replies_is_left_out():
    talk = [each for frame in TALK for each in [frame, (D, frame[1], 0)][: 1 + (frame[0] is M)]]
    assert verdict(log(talk), "TXN-005") == "pass"
    assert not failed(log(talk))


def test_a_write_and_its_late_copy_cannot_be_told_from_a_retry():
    talk = [*TALK, (M, WRITE, 10), (M, WRITE, 80), *TALK[-2:]]
    assert verdict(log(talk, labelled=False), "TXN-003") == "inconclusive"


def test_a_device_that_is_switched_off_or_absent_does_not_fail():
    absent = [(M, wire("PV", ask=True, address=9), 10), (M, READ, 60), (D, VALUE, 21)]
    assert verdict(log(TALK + absent), "TXN-003") == "pass"
    assert verdict(log([*TALK, (M, READ, 10), (M, READ, 60)]), "TXN-003") == "inconclusive"


def test_one_side_of_a_line_fails_nothing():
    for side in (M, D):
        assert not failed(log([(source, data, 15) for source, data, _ in TALK if source is side]))


def test_only_the_device_at_the_address_is_judged():
    other = [(M, wire("PV", ask=True, address=9), 10), (D, wire("PV", "41BC00", address=9), 70)]
    assert failed(log(TALK + other)) == {"TIM-002 device"}
    assert not failed(log(TALK + other), address=1)


def test_a_miss_by_the_hosts_clock_counts_only_when_it_repeats():
    host, late = Clock("host", MS), [(M, READ, 10), (D, VALUE, 90)]
    assert verdict(log(TALK + late, clock=host), "TIM-002") == "inconclusive"
    assert verdict(log(TALK + late * 3, clock=host), "TIM-002") == "fail"


def test_quick_reads_do_not_pass_writes_that_may_be_late():
    host = Clock("host", 10 * MS)
    for pause_ms, expected in ((25, "pass"), (55, "inconclusive")):
        talk = [*TALK[:3], (D, WRITE, pause_ms), *TALK[4:]]
        assert verdict(log(talk, clock=host), "TIM-002") == expected


def test_times_decide_nothing_without_a_clock_and_less_without_a_rate():
    timeless = log(TALK, clock=Clock("none", float("inf")))
    assert [verdict(timeless, name) for name in ("TIM-002", "FRM-004")] == ["inconclusive", "pass"]
    for pause_ms, expected in ((21, "pass"), (52, "inconclusive"), (120, "fail")):
        assert (
            verdict(log([(M, READ, 0), (D, VALUE, pause_ms)], by_character=False), "TIM-002", rate=None)
            == expected
        )


@pytest.mark.parametrize("name", ["rS.dL", "rSdL"])
def test_the_reply_delay_is_taken_from_the_traffic_under_either_hash(name):
    told = [(M, wire(name, ask=True), 10), (D, wire(name, "1E"), 31)]
    assert failed(log(TALK + told)) == {"TIM-001 device"}
    # What is stored is not in force before APLY.
    written = [(M, wire(name, "1E"), 10), (D, wire(name, "1E"), 21)]
    assert not failed(log(TALK + written + [(M, told[0][1], 10), (D, told[1][1], 21)]))


def test_a_quick_master_shows_that_the_receiver_is_ready():
    assert verdict(log(TALK), "TIM-011") == "not_tested"
    assert verdict(log([*TALK, (M, READ, 0.5), (D, VALUE, 21)]), "TIM-011") == "pass"


def test_an_adapters_error_flags_fail_a_frame_unless_a_glitch_may_have_set_them():
    def flagged(talk):
        trace = log(talk).traces[0]
        return Capture(traces=(replace(trace, damage=(trace.sources == D).astype("uint8")),))

    assert failed(flagged(TALK)) == {"PHY-002 device"}
    assert verdict(flagged([*TALK[:2], (D, b"\0", 0)]), "PHY-002") == "inconclusive"


@pytest.mark.parametrize(
    ("values", "bases"),
    [
        (["41BC00", "43FA05", "43FA41", "43FAF0"], set()),
        (["43FA41"], {"advisory"}),
        (["50BC41", "51BC41", "52BC41", "53BC41"], {"declared"}),
    ],
)
def test_a_measurement_beyond_its_range_is_not_taken_for_a_wrong_byte_order(values, bases):
    talk = [each for data in values for each in ((M, READ, 10), (D, wire("PV", data), 21))]
    described = {"PV": {"type": "float24", "operational": True, "min": -50, "max": 400}}
    found = result(judged(log(talk), parameters=described), "OWEN-FRM-006", "device")
    assert {finding.basis.value for finding in found.findings} == bases


def test_a_device_is_not_charged_with_the_extension_that_it_repeats():
    read, value = Frame(9, True, 0xB8DF, b"").wire(), Frame(9, False, 0xB8DF, b"A\0\0").wire()
    assert failed(log([*TALK, (M, read, 10), (D, value, 21)]), address_bits=8) == {"ADR-001 master"}


@pytest.mark.parametrize("labelled", [True, False])
def test_a_log_that_ends_inside_a_reply_leaves_no_doubt(labelled):
    capture = log([*TALK, (M, READ, 10), (D, VALUE[:9], 21)], labelled, tail_ms=0)
    assert verdict(capture, "TXN-003") == "pass"


def test_too_many_fragments_are_refused(monkeypatch):
    monkeypatch.setattr("busbench.protocols.owen.messages.MOST_MESSAGES", 100)
    with pytest.raises(InputError, match="over 100 OWEN frames"):
        decode(log([(M, b"#" * 101, 0)]), OwenSettings())


def test_a_stray_character_between_frames_is_no_fault():
    assert not failed(log([each for frame in TALK for each in (frame, (frame[0], b"\xff", 0))]))


@pytest.mark.parametrize("labelled", [True, False])
def test_a_log_that_is_cut_anywhere_fails_nothing(labelled):
    rows = list(log(TALK, labelled).traces[0].rows())
    for cut in range(1, len(rows)):
        for part in (rows[:cut], rows[cut:]):
            capture = Capture(traces=(Octets.from_rows("log", Clock("analyser", 10_000), part),))
            assert not failed(capture, reply_delay="20ms"), cut


@given(st.lists(st.integers(1, 100), max_size=12))
def test_how_a_log_is_cut_into_rows_changes_no_frame(cuts):
    data = b"".join(frame for _, frame, _ in TALK)
    bounds = sorted({0, len(data), *cuts})
    rows = [Row(0, Source.UNKNOWN, data[a:b]) for a, b in pairwise(bounds)]
    traffic = decode(
        Capture(traces=(Octets.from_rows("log", Clock("none", float("inf")), rows),)), OwenSettings()
    )
    assert [(each.source, each.wire) for each in traffic.frames] == [each[:2] for each in TALK]


NAMES = [
    "PV",
    "SP",
    "SL.L",
    "rEAd",
    "n.Err",
    "APLY",
    "Attr",
    "rSdL",
    "dev",
    "DTMR",
    "HYS",
    "Cnt2",
    "rESt",
    "o",
]
pieces = st.binary(max_size=20) | st.builds(
    wire,
    st.sampled_from(NAMES),
    st.binary(max_size=8).map(bytes.hex),
    st.booleans(),
    st.sampled_from([1, 2, 255]),
)


@given(st.lists(st.tuples(st.sampled_from(Source), pieces, st.integers(0, 90)), max_size=12), st.booleans())
def test_any_traffic_is_listed_and_judged(talk, by_character):
    capture = log(talk, by_character=by_character)
    settings = OwenSettings(**SUITE.simulations[0].settings | {"dut": None})
    assert build_record(SUITE, settings, judge_capture(SUITE, capture, settings)).results
    assert all(json.dumps(dict(item.fields), allow_nan=False) for item in decode(capture, settings).items())


def test_the_real_frames_through_the_command(busbench, samples, tmp_path):
    with (samples / "owen" / "frames.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    lines = [f"{n},,{(row['wire'] + chr(13)).encode().hex()}" for n, row in enumerate(rows)]
    (tmp_path / "real.csv").write_text("\n".join(["time_s,source,data", *lines]))
    ran = busbench("decode", "real.csv", "--protocol", "owen", "--format", "jsonl")
    items = [json.loads(line) for line in ran.out.splitlines()]
    assert [(item["wire"], item["error"] is None) for item in items] == [
        (r["wire"], r["valid"] == "yes") for r in rows
    ]
    assert {"ТРМ201", "V03.0004", 20} <= {item.get("value") for item in items}


def test_decoding_shows_names_and_values(busbench, tmp_path):
    talk = [
        READ,
        VALUE,
        wire("PV2", ask=True),
        wire("PV2", "FD"),
        wire("SL.L", "41C8000001"),
        wire("n.Err", "06E17D"),
    ]
    lines = [f"{n / 25},,{frame.hex()}" for n, frame in enumerate(talk)]
    (tmp_path / "log.csv").write_text("\n".join(["time_s,source,data", *lines]))
    out = busbench("decode", "log.csv", "--protocol", "owen", "--profile", PROFILES / "regulator.toml").out
    for text in ("PV = 23.5", "PV2: 0xD (FD)", "SL.L[1] = 25.0", "0x06 ERNG"):
        assert text in out


@pytest.mark.parametrize("logic", [True, False])
def test_a_scope_shot_that_is_cut_anywhere_fails_nothing(busbench, tmp_path, logic):
    test = "characters_and_times" if logic else "levels_edges"
    assert busbench("run", "sim:owen", "--out", "run", "--no-pdf", "--", "-k", test).status == 0
    shot = read_capture(next((tmp_path / "run" / "evidence").glob("*scope*")))
    count = len(shot.traces[0])
    for cut in range(count // 41, count * 2 // 3, count // 41):
        for part in (slice(cut), slice(cut, None)):
            capture = replace(shot, traces=tuple(replace(t, samples=t.samples[part]) for t in shot.traces))
            assert not failed(capture, framing="8N1"), part


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"parameters": {"TOOLONG": {"type": "uint"}}}, "no OWEN name"),
        ({"parameters": {"D.BND": {"type": "uint"}, "STP.D": {"type": "uint"}}}, "the same hash"),
        (
            {"parameters": {"SP": {"type": "uint", "writable": True, "safe": True}}},
            "safe needs a number with min",
        ),
        ({"parameters": {"SP": {"type": "uint", "size": 1, "value": 300}}}, "does not fit"),
        ({"parameters": {"SP": {"type": "uint", "colour": 1}}}, "unknown key"),
        (
            {"parameters": {"PV": {"type": "float24", "operational": True, "indices": 2}}},
            "channels, not indices",
        ),
        ({"poll": "SP"}, "not among the parameters"),
        ({"parameters": {"SP": {"type": "uint", "refusals": [{"code": 1}]}}}, "no error code"),
        ({"address": 250, "address_bits": 8, "channels": 8}, "beyond 254"),
        ({"rate": 1200}, "no rate of 1200"),
        ({"framing": "8M1"}, "no format 8M1"),
    ],
)
def test_a_wrong_profile_is_refused_with_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        validate(OwenSettings, values, "profile.toml")
