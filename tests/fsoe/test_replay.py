"""Logs of PDUs, judged passively."""

import json
import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.errors import InputError
from busbench.model.record import Record
from busbench.protocols.fsoe import decoder
from busbench.protocols.fsoe.pdu import Chain, Pdu, reset
from busbench.traces import Row
from busbench.units import MS
from tests.fsoe.test_engines import WITH_REPEAT_RULE, vector
from tests.fsoe.traffic import M, S, exchange, failures, flipped, judged, pair, write_trace
from tests.records import having, result, verdicts

PARTY = {M: "master", S: "device"}
SHAPES = [(1, 1), (2, 2), (4, 1), (6, 4)]


def test_recorded_start_up(samples, busbench):
    sample = samples / "fsoe" / "synapticon-startup-8out-12in.txt"
    told = ["address=3", "connection_id=7", "watchdog=100ms", "safe_outputs=8", "safe_inputs=12"]
    options = [word for each in (*told, "application_parameters=") for word in ("--set", each)]
    ran = busbench("replay", sample, "--protocol", "fsoe", "--no-pdf", "--out", "out", *options)
    assert ran.status == 0 and "15 PDUs, 74 CRCs proven" in ran.out
    record = Record.load("out")
    assert not having(record, "fail") | having(record, "inconclusive")
    assert {"FSOE-CRC-003", "FSOE-PDU-003", "FSOE-CON-001", "FSOE-PAR-003", "FSOE-SSM-036"} <= having(
        record, "pass"
    )
    table = next(figure for figure in record.figures if figure.key == "fsoe-connections")
    assert table.rows == [["7", "3", "100 ms", "8", "12", "none"]]
    items = [
        json.loads(line)
        for line in busbench("decode", sample, "--protocol", "fsoe", "--format", "jsonl").out.splitlines()
    ]
    assert [item["sequence"] for item in items] == [1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7]
    assert [item["safe_data"][:5] for item in items[2:4]] == ["11 22", "BD 9A"]
    assert items[9]["safe_data"] == "01 1F 10 20 30 40 50 60 70 80 11 22"


@pytest.mark.parametrize(("setting", "requirement"), [("address=4", "CON-001"), ("watchdog=50ms", "PAR-003")])
def test_recorded_start_up_against_other_values(samples, busbench, setting, requirement):
    sample = samples / "fsoe" / "synapticon-startup-8out-12in.txt"
    options = ["--protocol", "fsoe", "--no-pdf", "--out", "out", "--set", setting, "--set", "dut=master"]
    assert busbench("replay", sample, *options).status == 1
    assert failures(Record.load("out")) == [(requirement, "master")]


def test_worked_repeat_rule():
    record = judged([Row(i * MS, (M, S)[i % 2], raw) for i, raw in enumerate(vector(WITH_REPEAT_RULE))])
    assert not failures(record)
    assert {verdicts(record, party)[f"FSOE-CRC-00{n}"] for party in PARTY.values() for n in (7, 8)} == {
        "pass"
    }


def test_70000_cycles_and_one_flipped_bit(busbench, tmp_path):
    # With this seed, chance brings the repeat rule in both directions.
    rows = exchange(70_000, seed=3)
    trace = write_trace(tmp_path / "long.csv", rows)
    assert busbench("replay", trace, "--protocol", "fsoe", "--no-pdf", "--out", "out").status == 0
    record = Record.load("out")
    assert not having(record, "fail") | having(record, "inconclusive")
    assert {verdicts(record, party)[f"FSOE-CRC-00{n}"] for party in PARTY.values() for n in (6, 7, 8)} == {
        "pass"
    }
    assert result(record, "FSOE-CRC-001", "master").checks[0].count == 69_999
    assert failures(flipped(rows, 135_001, 11)[130_000:]) == [("CRC-001", "device")]


@pytest.mark.parametrize(("outputs", "inputs"), SHAPES[1:3])
def test_any_flipped_bit_is_one_finding_against_its_sender(outputs, inputs):
    rows = exchange(28, outputs, inputs)
    for index in (40, 41):
        for bit in range(8 * len(rows[index].data)):
            found = failures(flipped(rows, index, bit))
            assert [party for _, party in found] == [PARTY[rows[index].source]], (index, bit, found)


@pytest.mark.parametrize(("outputs", "inputs"), SHAPES)
def test_a_flipped_bit_in_any_pdu_is_one_finding(outputs, inputs):
    rows = exchange(22, outputs, inputs)
    for index, row in enumerate(rows):
        found = failures(flipped(rows, index, 8 + index % 24))
        assert [party for _, party in found] == [PARTY[row.source]], (index, found)


@pytest.mark.parametrize(("index", "party", "row"), [(30, "master", "SSM-056"), (31, "device", "MSM-037")])
def test_a_damaged_pdu_that_is_refused_passes_the_receiver(index, party, row):
    rows = exchange(
        40, disturb=lambda i, pdu: pdu._replace(crcs=(pdu.crcs[0] ^ 0x3C3C,)) if i == index else pdu
    )
    record = judged(rows)
    assert failures(record) == [("CRC-001", party)] and f"FSOE-{row}" in having(record, "pass")


def test_a_damaged_pdu_that_is_not_refused_leaves_the_receiver_in_doubt():
    assert having(judged(flipped(exchange(30), 30, 9)), "inconclusive") == {"FSOE-SSM-056"}


@pytest.mark.parametrize(
    ("outputs", "inputs", "count"), [(1, 1, 1), (2, 2, 2), (4, 1, 5), (6, 4, 1), (6, 4, 2)]
)
def test_dropped_pdus_are_never_a_failure(outputs, inputs, count):
    rows = exchange(30, outputs, inputs)
    for first in range(len(rows) - count):
        assert not failures(rows[:first] + rows[first + count :]), first
    for first in (40, 41):
        assert "FSOE-CRC-001" in having(judged(rows[:first] + rows[first + count :]), "inconclusive")


def test_a_trace_that_is_called_complete_has_no_gaps():
    rows = exchange(30)
    assert failures(rows[:30] + rows[32:], complete_trace=True) == [("CRC-001", "master")]


@pytest.mark.parametrize(("outputs", "inputs"), SHAPES)
def test_cutting_a_sound_trace_anywhere_fails_nothing(outputs, inputs):
    rows = exchange(20, outputs, inputs)
    for cut in range(1, len(rows)):
        assert not failures(rows[:cut]) and not failures(rows[cut:]), cut


def test_joining_in_mid_stream_proves_the_chain_but_no_start_up():
    passed = having(judged(exchange(60)[51:]), "pass")
    assert {"FSOE-CRC-005", "FSOE-MSM-034", "FSOE-SSM-053"} <= passed and "FSOE-CON-001" not in passed


def test_made_up_crcs_never_pass():
    noise = random.Random(3)
    rows = [Row(i * MS, (M, S)[i % 2], b"\x36ab" + noise.randbytes(2) + b"\7\0") for i in range(400)]
    record = judged(rows)
    assert not having(record, "pass") and "FSOE-CRC-001" in having(record, "inconclusive")


def test_repeated_rows_are_no_events():
    rows = exchange(20)
    doubled = [each for row in rows for each in (row, row._replace(time_ns=row.time_ns + 1000))]
    assert judged(doubled).counts() == judged(rows).counts()


def expiring(after_ms, side=S, first=0):
    rows = exchange(20)[first : 40 if side is S else 39]
    return [*rows, Row(rows[-1].time_ns + round(after_ms * MS), side, reset(5, 2).encode())]


def expiry(after_ms, side=S, first=0, **settings):
    record = judged(expiring(after_ms, side, first), **settings)
    return result(record, "FSOE-WDG-002" if side is S else "FSOE-WDG-001").status


def test_a_short_watchdog_has_a_short_margin():
    assert [expiry(ms, first=20, watchdog="10ms") for ms in (1, 12, 19)] == ["fail", "pass", "fail"]


def test_a_failed_watchdog_says_whose_margin_it_is():
    assert "the bench's own allowance is 22 ms" in result(judged(expiring(130)), "FSOE-WDG-002").reason


@pytest.mark.parametrize("tick_ms", [62, 1000])
def test_a_clock_that_ticks_slowly_fails_no_watchdog(busbench, tmp_path, tick_ms):
    tick_ns = tick_ms * MS
    rows = [row._replace(time_ns=(row.time_ns + 80 * MS) // tick_ns * tick_ns) for row in expiring(100)]
    busbench(
        "replay", write_trace(tmp_path / "t.csv", rows), "--protocol", "fsoe", "--no-pdf", "--out", "out"
    )
    assert verdicts("out", "device")["FSOE-WDG-002"] == "inconclusive"


@pytest.mark.parametrize(("after_ms", "verdict"), [(2, "pass"), (99, "inconclusive")])
def test_a_session_that_the_watchdog_sent_is_no_answer_to_reset(after_ms, verdict):
    rows = expiring(100, M, first=20)
    session = Chain(0, 1).sign(0x4E, b"\x34\x12", 0)[0]
    for ms, side, pdu in ((1, S, reset(0, 2)), (after_ms, M, session)):
        rows.append(Row(rows[-1].time_ns + ms * MS, side, pdu.encode()))
    assert verdicts(judged(rows, watchdog="100ms"), "master")["FSOE-MSM-001"] == verdict


@pytest.mark.parametrize("side", [M, S])
@pytest.mark.parametrize(
    ("after_ms", "status"),
    [(50, "fail"), (85, "warning"), (99, "pass"), (109, "pass"), (115, "warning"), (130, "fail")],
)
def test_watchdog_without_a_declared_tolerance(side, after_ms, status):
    assert expiry(after_ms, side) == status


def test_watchdog_with_a_declared_tolerance_and_a_coarse_clock():
    assert [expiry(ms, watchdog_tolerance="2ms") for ms in (101, 103)] == ["pass", "fail"]
    assert expiry(140, watchdog_tolerance="50ms") == "pass"
    assert expiry(108, time_uncertainty="5ms") == "inconclusive"


def test_a_connection_that_outlives_a_watchdog_fails_the_side_that_waited():
    rows = [row._replace(time_ns=row.time_ns + 300 * MS * (i >= 30)) for i, row in enumerate(exchange(30))]
    assert failures(rows) == [("WDG-002", "device")]
    rows = [row._replace(time_ns=row.time_ns + 300 * MS * (i >= 31)) for i, row in enumerate(exchange(30))]
    assert failures(rows) == [("WDG-001", "master")]


def test_expiry_in_mid_stream_needs_the_watchdog_time():
    rows = exchange(40)[40:]
    rows.append(Row(rows[-1].time_ns + 100 * MS, S, reset(5, 2).encode()))
    assert result(judged(rows), "FSOE-WDG-002").verdict == "inconclusive"
    assert result(judged(rows, watchdog="100ms"), "FSOE-WDG-002").verdict == "pass"


def test_a_slave_session_with_crc_zero_fails_nobody():
    """The master checks it with the repeat rule on, refuses it, and recovers by its watchdog."""
    session = Chain(0, 1).sign(0x4E, b"\x34\x12", 0)[0].encode()
    raws = [
        (M, reset(0, 2).encode()),
        (S, reset(0, 2).encode()),
        (M, session),
        (S, bytes.fromhex("4EAAC500000000")),
    ]
    rows = [Row(i * MS, side, raw) for i, (side, raw) in enumerate(raws)]
    assert Pdu.parse(rows[-1].data).crcs == (0,)
    assert not failures([*rows, Row(104 * MS, M, reset(5, 2).encode())])


@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.integers(1, 4))
def test_two_sound_engines_on_a_slow_channel_are_never_blamed(seed, shape, slowness):
    """PDUs cross, are overwritten before they are read, and come too late for the watchdogs."""
    chance = random.Random(seed)
    engines = dict(zip((M, S), pair(*shape, seed=seed), strict=True))
    shown = {M: engines[M].local_reset(0), S: None}
    rows, now = [Row(0, M, shown[M].encode())], 0
    for _ in range(150):
        now += MS
        side = chance.choice((M, S))
        engine, other = engines[side], shown[S if side is M else M]
        deadlines = [(e.deadline_ns, s) for s, e in engines.items() if e.deadline_ns is not None]
        if deadlines and (chance.random() < 0.02 * slowness or min(deadlines)[0] <= now):
            now, side = max(now, min(deadlines)[0]), min(deadlines)[1]
            sent = engines[side].advance(now)
        elif chance.random() < 0.02:
            sent = engine.local_reset(now)
        else:
            sent = other and engine.receive(other, now)
        if sent and sent != shown[side]:
            shown[side] = sent
            rows.append(Row(now, side, sent.encode()))
    assert not [found for found in failures(rows) if not found[0].startswith("WDG-00")]


commands = st.sampled_from([b"", b"\x2a", b"\x4e", b"\x64", b"\x52", b"\x36", b"\x08"])
junk = st.tuples(st.integers(0, 59), st.sampled_from([M, S]), commands, st.binary(max_size=11))


@given(st.lists(junk, max_size=12), st.sampled_from(SHAPES))
def test_any_rows_give_a_result_or_an_input_error(extra, shape):
    rows = exchange(30, *shape)
    for index, side, command, rest in extra:
        rows.insert(index, Row(index * MS, side, command + rest))
    with suppress(InputError):
        assert judged(rows).results


def test_other_octets_give_no_connection_and_no_finding():
    record = judged([Row(i * MS, (M, S)[i % 2], bytes([0xA2, i])) for i in range(20)])
    assert not failures(record) and "No FSoE connection" in record.captures[0].summary


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ([row._replace(source=0) for row in exchange(5)], "who sent"),
        ([row._replace(source=M if row.source is S else S) for row in exchange(5)], "Exchange the two words"),
        (
            sorted(exchange(30) + exchange(30, conn_id=8, seed=2), key=lambda row: row.time_ns),
            "file of its own",
        ),
    ],
)
def test_logs_that_cannot_be_judged_are_refused(rows, told):
    with pytest.raises(InputError, match=told):
        judged(rows)


def test_size_limit(monkeypatch):
    monkeypatch.setattr(decoder, "MAX_PDUS", 10)
    with pytest.raises(InputError, match="over 10 PDUs"):
        judged(exchange(6))


@pytest.mark.parametrize(
    ("setting", "told"),
    [
        ("watchdog=100", "write it like 100ms"),
        ("safe_inputs=3", "1 octet or an even number"),
        ("application_parameters=xyz", "octets in hex"),
        ("master_pdu_at=0x1000", "need each other"),
        ("address=0", "address"),
    ],
)
def test_wrong_settings_are_named(busbench, tmp_path, setting, told):
    ran = busbench(
        "replay", write_trace(tmp_path / "t.csv", exchange(5)), "--protocol", "fsoe", "--set", setting
    )
    assert ran.status == 2 and told in ran.err
