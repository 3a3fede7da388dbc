"""The passive checks on typed logs, on sampled channels, and on anything at all."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.errors import InputError
from busbench.protocols.siemens import characters
from busbench.protocols.siemens.block import BlockReader
from busbench.sim.uart import burst
from busbench.suite import load_suite
from busbench.traces import Capture, Clock, Damage, Edges, Row, Source
from busbench.units import MS, SECOND
from busbench_conformance.siemens.settings import DEFAULT_FRAMING
from tests.siemens.lines import (
    CHARACTER_NS,
    HELLO,
    capture_of,
    exchange,
    found,
    judged,
    typed,
    with_unruly_partner,
)

BYE = exchange(60_000, "m", "41")


def stx(*seconds):
    return "".join(f"{1000 * each} m 02;" for each in seconds)


@pytest.mark.parametrize(
    ("log", "fails"),
    [
        (HELLO + stx(1, 3, 5, 7, 9, 11) + "13000 m 15", ""),
        (HELLO + stx(1, 2.9, 4.8, 6.7, 8.6, 10.5) + "12400 m 15", "016 master"),
        (HELLO + stx(1, 2.995), "016 master?"),
        (HELLO + stx(1, 3, 5) + "7000 m 15", "018 master"),
        (stx(0, 2, 4, 6, 8, 10, 12) + "14000 m 15", "018 master"),
        (stx(0, 1, 2, 3), "016 master"),
        (HELLO + "100 m 02; 2300 d 10", "003 device"),
        (HELLO + "100 m 02; 105 d 06", "003 device"),
        (HELLO + "100 m 02; 105 d 10; 400 m 30 10 03 23; 420 d 10", "004 master,031 device?"),
        (HELLO + "100 m 02; 105 d 10; 110 m 30; 900 m 10 03 23; 920 d 10", "005 master,032 device"),
        (HELLO + "100 m 02; 105 d 10; 110 m 30 10 03 24; 120 d 10", "008 master,033 device"),
        (HELLO + "100 m 02; 105 d 10; 110 m 03 10 03 10 10; 120 d 10", "009 master"),
        (HELLO + "100 m 02; 105 d 10; 110 m 30 10 03 23; 120 d 15", "011 device"),
        (HELLO + "100 m 02; 105 d 10; 110 m 30 10 03 23!; 120 d 10", "034 device"),
        (HELLO + "100 m 02; 105 d 10; 110 m 30 10 03; 120 d 10;" + BYE, "007 master"),
        (HELLO + "500 m 30 10 03 23; 730 d 15", "002 master"),
        (HELLO + "500 m 02 30 10 03 23; 510 d 10", "002 master"),
        # A nameless row may be the answer.
        (HELLO + "100 m 02; 105 ? 15; 110 m 02; 115 d 10", ""),
    ],
)
def test_typed_logs(log, fails):
    assert found(judged(log)) == {f"3964-{each}" for each in fails.split(",") if each}


def test_3964_has_no_bcc_and_times_out_from_500_ms():
    log = "0 m 02; 5 d 10; 10 m 30 10 03; 20 d 10;" + stx(1, 1.5, 2.05)
    record = judged(log, bcc=False)
    assert not found(record)
    assert {"3964-007 master", "3964-016 master"} <= found(record, "pass")
    assert "3964-008 master" in found(record, "not_applicable")


def test_three_attempts_that_may_have_begun_before_the_log_are_not_failed():
    record = judged(stx(0, 2, 4) + "6000 m 15")
    assert (found(record), found(record, "inconclusive")) == (set(), {"3964-018 master"})


def test_the_right_number_of_attempts_passes_only_if_the_start_was_seen():
    six = stx(1, 3, 5, 7, 9, 11) + "13000 m 15"
    # Seven attempts look just so in a log that starts after the first.
    assert "3964-018 master" in found(judged(six), "inconclusive")
    for start in (HELLO, "0 m 15;", "0 m 02; 10 m 30 10 03 23;"):
        assert "3964-018 master" in found(judged(start + six), "pass")
    refused = "".join(
        f"{t} m 02; {t + 5} d 10; {t + 10} m 30 10 03 23; {t + 20} d 15;" for t in range(50, 350, 50)
    )
    assert "3964-022 master" in found(judged(refused + "330 m 15"), "inconclusive")
    assert "3964-022 master" in found(judged(HELLO + refused + "330 m 15"), "pass")


def test_early_stx_fails_only_where_a_log_can_show_a_silent_partner():
    named = stx(0, 1, 2, 3)
    nameless = named.replace(" m ", " ? ")
    assert any("set one_sided=true" in note for note in judged(named).notes)
    for record in (judged(nameless, dut="master"), judged(named, one_sided=True)):
        assert (found(record), found(record, "inconclusive")) == (set(), {"3964-016 master"})
    assert found(judged(nameless, dut="master", one_sided=False)) == {"3964-016 master"}


def test_a_station_that_falls_silent_for_good_is_neither_failed_nor_passed():
    record = judged(HELLO + stx(1, 3, 5, 7, 9, 11) + "13000 m 15")
    assert "3964-003 device" in found(record, "inconclusive")


def test_one_miss_by_a_hosts_clock_needs_a_second():
    late = "{0} m 02; {1} d 10; {2} m 30 10 03 23; {3} d 10;"
    once, again = (late.format(start, start + 2200, start + 2205, start + 2215) for start in (100, 5000))
    assert "3964-003 device" in found(judged(capture_of(typed(HELLO + once), clock="host")), "inconclusive")
    assert "3964-003 device" in found(judged(capture_of(typed(HELLO + once + again), clock="host")))


def test_declared_priority_decides_who_must_yield():
    log = HELLO + "100 m 02; 101 d 02; 105 d 10; 110 m 30 10 03 23; 120 d 10; 125 d 02"
    assert found(judged(log), "pass") >= {"3964-040 device", "3964-041 device", "3964-042 master"}
    assert found(judged(log, dut="device", priority="high")) == {"3964-042 device"}


def test_one_direction_shows_the_blocks_but_no_answers():
    log = "0 m 02; 10 m 30 31 32 10 03 20; 50 m 02; 60 m 02; 70 m 30 10 03 24; 90 m 02; 95 m 31 10 03 22"
    record = judged(log)
    assert found(record) == {"3964-008 master"}
    assert "3964-016 master" in found(record, "inconclusive")
    assert not found(record, "pass", "device")


def test_both_directions_without_names():
    log = (
        (HELLO + "100 m 02; 105 d 10; 110 m 30 10 03 24; 120 d 15")
        .replace(" m ", " ? ")
        .replace(" d ", " ? ")
    )
    assert found(judged(log)) == {"3964-008 master"}
    assert not found(judged(log, dut="device"), "pass")


def test_a_log_without_times_passes_no_timer():
    rows = [row._replace(time_ns=0) for row in typed(HELLO + "1 m 02; 1 d 10; 1 m 30 10 03 24; 1 d 10")]
    record = judged(capture_of(rows, float("inf")), rate=None)
    assert found(record) == {"3964-008 master", "3964-033 device"}
    assert {"3964-003 device", "3964-004 master", "3964-011 device"} <= found(record, "inconclusive")


def test_two_sampled_channels():
    def channel(name, source):
        rows = [
            row
            for row in typed(HELLO + "40 m 02; 45 d 10; 50 m 30 10 03 24; 60 d 10")
            if row.source is source
        ]
        bursts = [burst(row.time_ns, 9600, map(DEFAULT_FRAMING.bits, row.data)) for row in rows]
        times = np.array([time for each in bursts for time in each.times_ns])
        clock = Clock("analyser", 1000)
        return Edges(name=name, clock=clock, times_ns=times, initial=True, start_ns=-5 * MS, end_ns=80 * MS)

    def capture(first, second):
        return Capture(traces=(channel(first, Source.MASTER), channel(second, Source.DEVICE)))

    fails = {"3964-008 master", "3964-033 device"}
    assert found(judged(capture("Master", "PLC"), framing="8E1")) == fails
    record = judged(capture("D0", "D1"), framing="8E1", master_channel="D0", device_channel="D1")
    assert found(record) == fails
    assert {"3964-005 master", "PHY-001 master", "PHY-002 device"} <= found(record, "pass")
    with pytest.raises(InputError, match="master_channel=NAME"):
        judged(capture("D0", "D1"))


def job(*frames):
    """Frames by turns from the master and the device."""
    return "".join(exchange(300 * n, "md"[n % 2], frame) for n, frame in enumerate(frames) if frame)


FETCH, OK = "0000 4544 0A00 0001 FFFF", "00000000 1234"


@pytest.mark.parametrize(
    ("log", "fails"),
    [
        (job(FETCH, OK, "0000 4144 0A01 0002 FF1F 1234ABCD", "00000000"), ""),
        (
            job(
                "0000 454D 0010 0003 FFFF", "00000000 010203", "0000 454D 0010 0003 FFFF", "00000000 01020300"
            ),
            "",
        ),
        (job("0000 4544 0A00 0041 FFFF", "00000000" + "41" * 128, "FF004544", "FF000000 4141"), ""),
        (job(FETCH, "00000000 12"), "023 device"),
        (job(FETCH, "00000077"), "025 device"),
        (job(FETCH, "FF000000 1234"), "021 device"),
        (job(FETCH, OK, "", OK), "020 device"),
        (job(FETCH, "", FETCH, OK), "016 master"),
        (job(FETCH, OK, "FF004544", "FF000036"), "007 master"),
        (job("0000 4544 0A00 0041 FFFF", "00000014", "FF004544"), "018 master"),
        (job("0000 4544 0A00 0201 FFFF", "00000034"), "008 master"),
        (job("0000 4544 0A00 0001 64FF", "0000000C"), "009 master"),
        (exchange(0, "m", FETCH) + exchange(12_000, "d", OK), "020 device?"),
        (exchange(0, "m", FETCH) + exchange(21_000, "m", FETCH), "020 device"),
        # Both ends are active at once.
        (job(FETCH, FETCH, OK, OK), ""),
    ],
    ids=range(15),
)
def test_rk512_logs(log, fails):
    record = judged(log, "rk512")
    assert found(record) == {f"RK512-{each}" for each in fails.split(",") if each}
    assert "RK512-003 master" in found(record, "pass")


def by_character(rows):
    return [
        row._replace(time_ns=round(row.time_ns + n * CHARACTER_NS), data=bytes([value]))
        for row in rows
        for n, value in enumerate(row.data)
    ]


BY_END = {"end_criterion": "character", "end_characters": "0D"}
FIXED = {"end_criterion": "length", "fixed_length": 3}


@pytest.mark.parametrize(
    ("log", "settings", "fails", "passes"),
    [
        ("0 d 410D; 50 d 4142; 60 d 0D; 90 d 410D", BY_END, "ASCII-003", "ASCII-001"),
        ("0 d 410D; 50 d 41420D 41420D", BY_END, "", "ASCII-003"),
        ("0 d 414243; 50 d 414243; 55 d 414243; 90 d 414243", FIXED, "ASCII-011", "ASCII-003"),
        ("0 d 414243; 50 d 414243; 55 d 414243; 90 d 414243", FIXED | {"pause": False}, "", "ASCII-003"),
        ("0 d 4142; 50 d 4142; 54 d 4142; 90 d 4142", {"send_length": 2}, "ASCII-004", "ASCII-003"),
        (f"0 d 41; 50 d {'41' * 1025}", {}, "ASCII-001", ""),
        (f"0 d {'41' * 100}; 5 m 13; 900 m 11", {"flow_control": True}, "ASCII-025", ""),
        (f"0 d {'41' * 9}; 5 m 13; 900 m 11; 905 d 4141", {"flow_control": True}, "", "ASCII-025"),
        (f"0 m {'41' * 9}; 5 d 4141", {"wires": 2}, "PHY-010", ""),
        (f"0 m {'41' * 9}; 15 d 4141", {"wires": 2}, "", "PHY-010"),
    ],
    ids=range(10),
)
def test_ascii_logs(log, settings, fails, passes):
    record = judged(capture_of(sorted(by_character(typed(log)))), "ascii", **settings)
    assert found(record) == {f"{each} device" for each in fails.split()}
    assert found(record, "pass") >= {f"{each} device" for each in passes.split()}


@pytest.mark.parametrize(("more", "fails"), [("", "ASCII-025 device?"), ("400 d 41;", "ASCII-025 device")])
def test_stopping_late_after_xoff_is_a_warning_and_going_on_fails(more, fails):
    log = f"0 d {'41' * 70}; 5 m 13; {more} 900 m 11; 905 d 4141"
    assert found(judged(capture_of(sorted(by_character(typed(log)))), "ascii", flow_control=True)) == {fails}


def test_pauses_are_not_passed_where_only_a_pause_shows_a_frames_end():
    record = judged(capture_of(by_character(typed("0 d 4142; 50 d 4142; 90 d 4142"))), "ascii")
    assert {"ASCII-003 device", "ASCII-004 device"} <= found(record, "not_tested")


@pytest.mark.parametrize("first", [0, 1], ids=["high", "low"])
def test_a_sound_station_is_never_failed_whatever_its_partner_does(first):
    passed = set()
    for seed in range(first, 80, 2):
        rows, end_ns = with_unruly_partner(seed, high=not first)
        rng = random.Random(seed)
        part = rows[rng.randrange(len(rows) // 2 + 1) :][: rng.randrange(1, len(rows) + 1)]
        for capture in (capture_of(rows, end_ns=end_ns), capture_of(part)):
            record = judged(capture, dut="device", priority="low" if first else "high")
            assert not found(record), seed
            passed |= found(record, "pass")
    assert len(passed) >= 20


@pytest.mark.parametrize("sides", ["md", "m", "d"])
def test_a_sound_log_cut_anywhere_fails_nobody(sides):
    frames = ("0000 4144 0202 0002 FF1F 02151003", "00000000", "0000 4544 0A05 0001 FF1F", "00000000 0011")
    rows = [row for row in by_character(typed(job(*frames * 2))) if row.source.name[0].lower() in sides]
    for cut in range(1, len(rows)):
        for part in (rows[cut:], rows[:cut]):
            assert not found(judged(capture_of(part), "rk512")), cut


def test_the_rows_into_which_a_log_is_broken_change_no_block():
    suite, rows = load_suite("3964r"), typed(HELLO + exchange(100, "d", "02 10 03 15"))

    def items(rows):
        decoded = suite.decode(capture_of(rows), suite.settings(rate=9600))
        return [(item.kind, item.text, item.error) for item in decoded.items()]

    assert items(by_character(rows)) == items(rows)


ROWS = st.tuples(
    st.sampled_from([0, 1, 3, 250, 2100, 30_000]),
    st.sampled_from(list(Source)),
    st.one_of(
        st.sampled_from([b"\x02", b"\x10", b"\x15", b"\x13", b"\x11", b"\x10\x03\x13", b"\xff\x10\x03\xec"]),
        st.binary(max_size=6),
    ),
    st.sampled_from([Damage.NONE] * 9 + [Damage.PARITY, Damage.BREAK]),
)


@pytest.mark.parametrize(
    ("protocol", "settings"),
    [
        ("rk512", {}),
        ("3964r", {"bcc": False, "rate": None}),
        ("ascii", BY_END | {"flow_control": True, "send_length": 2}),
        ("ascii", FIXED | {"wires": 2}),
    ],
    ids=range(4),
)
@given(st.lists(ROWS, min_size=1, max_size=40), st.sampled_from([1000, SECOND, float("inf")]), st.booleans())
def test_any_log_gives_a_record(protocol, settings, steps, uncertainty_ns, nameless):
    times = np.cumsum([step[0] * MS for step in steps]).tolist()
    rows = [
        Row(t, Source.UNKNOWN if nameless else s, data, flaw)
        for t, (_, s, data, flaw) in zip(times, steps, strict=True)
    ]
    assert judged(capture_of(rows, uncertainty_ns), protocol, **settings).model_dump_json()


def test_a_bad_block_full_of_stx_is_read_once(monkeypatch):
    fed, feed = [], BlockReader.feed
    monkeypatch.setattr(BlockReader, "feed", lambda self, value: (fed.append(value), feed(self, value))[1])
    judged(capture_of(by_character(typed("0 m " + "0241" * 1000 + "100301"))))
    assert len(fed) < 5 * 2003


def test_too_many_characters_are_refused(monkeypatch):
    monkeypatch.setattr(characters, "MOST_CHARACTERS", 5)
    with pytest.raises(InputError, match="Split it"):
        judged(HELLO)
