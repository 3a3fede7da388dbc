"""Typed logs: what real networks do differently from the simulator, and what no seeded fault shows."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.protocols.devicenet.decoder import Traffic
from busbench.traces import Capture, Clock
from tests.devicenet.logs import CLAIM, POLL, POLLED, READ, frames_of, having, judged
from tests.records import verdicts

NAME = "414#000E010107 413#80008E0847525431 "
START = "3C5#00 +2000 " + CLAIM + "+1000 " + CLAIM + "+1100 "
BIG = "415#0001020304050607 415#8108090A 3C2#55 +20 "

SOUND = {
    "one identifier towards two servers": "780#024B0030 742#00CB00000A00 780#034B0030 743#00CB00000A00 "
    "600#020E010101 600#430E010101 603#408E2F00 602#008E2F00",
    "an older connection on the same identifier": "780#024B0030 742#00CB00000A00 600#030E010101 603#008E2F00 "
    "600#020E010101 602#008E2F00",
    "one identifier towards two clients": "780#024B0030 742#00CB00000A00 781#024B0030 742#01CB00000B00 "
    "600#020E010101 601#420E010101 602#418E2F00 602#008E2F00",
    "group 2 through UCMM": "780#054B0010 745#00CB00250600 42A#000E010101 42D#008E2F00",
    "a stale connection on the poll identifier": "780#024B0010 742#00CB00510A00 +20000 "
    "780#024B0030 742#00CB00000A00 600#024B03010200 602#00CB00 600#02100502096400 602#00906400 " + POLL * 3,
    "Open unanswered, then the group 2 only port": "780#024B0030 +1000 780#024B0030 +1000 "
    + POLLED
    + POLL * 3,
    "a second master is refused": POLLED + "416#014B03010101 413#01940C01 " + READ,
    "a late response to a repeated request": POLLED
    + "414#000E010101 +900 414#400E010101 413#008E2F00 413#408E2F00",
    "a retry that crosses its acknowledge": POLLED
    + NAME
    + "+1200 413#80008E0847525431 414#80C000 414#80C000 "
    "413#80812D445254 414#80C100 " + READ,
    "a fragment on a connection that has timed out": POLLED + "+20000 414#8000100501090000 +1000 " + POLLED,
    "only what the master received": "413#80008E0847525431 413#80812D445254 3C2#55 3C2#55 413#008E2F00",
    "an acknowledge with the count of a heartbeat": "413#80CD00 413#80CE00",
    "a 16-bit attribute": POLLED + "414#000E64010201 413#008E00",
    "idle, and no valid data": POLLED + "415# 3C2# +20 " * 3,
    "a response after the next poll": POLLED + POLL * 3 + "415#AA +20 415#AA 3C2#55 3C2#55 +20 " + POLL * 3,
    "a device that timed out because its master paused": "780#024B0030 " + POLL * 3 + "+5000 " + CLAIM,
    "the master stops when its device does": POLLED + POLL + "415#AA +9000 780#024B0030",
    "fragmented I/O of unknown size": "415#8108090A 3C2#55 " + BIG * 5,
    "data that merely starts like a fragment": "415#0001020304050607 3C2#55 415#C5 3C2#55 415#41 3C2#55 " * 3,
    "a node defends its MAC ID": START + POLLED + POLL + "417#00010001000000 417#802F0032255100",
    "two starts with nothing between": START + "+5000 " + CLAIM + "+1000 " + CLAIM + "+1100 " + POLLED,
    "a start that is broken off": "3C5#00 +2000 "
    + CLAIM
    + "+400 "
    + CLAIM
    + "+1000 "
    + CLAIM
    + "+1100 "
    + POLLED,
    "a lone node repeats its request": "3C5#00 +2000 " + CLAIM * 30 + "+1000 " + CLAIM + "+1100 " + POLLED,
    "the log starts between the requests": CLAIM + "+1100 " + POLLED + POLL * 40,
    "quick connect was switched on": POLLED
    + "414#001003010A01 413#0090 +3000 "
    + CLAIM
    + POLLED
    + "+1000 "
    + CLAIM
    + READ,
    "the master stands in for UCMM": POLLED
    + "785#024B0030 742#05CB00000A00 605#020E010101 602#058E2F00 413#02CD010003000000",
    "lost frames": POLLED + POLL * 3 + "415#AA +20 ? " + POLL * 3 + NAME + "? 413#80812D445254",
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_traffic_fails_nothing(name):
    record = judged(SOUND[name])
    assert having(record, "fail") == set()
    assert having(record, "pass")


WRONG = {
    "IO-004 device": [
        POLLED + POLL * 2 + "415#AA +20 " + POLL * 2,
        POLL * 2 + "415#AA +20 " + POLL * 2,
        POLLED + POLL + "415#AA +100 " * 12 + READ,
        POLLED + "+600 " + "415#AA +100 " * 12 + READ,
    ],
    "CON-011 master": [POLLED + POLL + "+500 " + POLL, POLLED + POLL + "+500 " + READ],
    "MAC-005 device": ["3C5#00 +2000 " + CLAIM + "+2000 " + POLLED],
    "MAC-006 device": [
        CLAIM + "+500 " + CLAIM,
        CLAIM + "+1600 " + CLAIM,
        CLAIM + "+5000 " + CLAIM + "+1000 " + POLLED,
    ],
    "MAC-009 device": [CLAIM + "+1000 " + CLAIM + "+500 " + POLLED, CLAIM + "342#00 +1000 " + CLAIM],
    "FRG-004 device": [POLLED + NAME + "414#80C000 413#80822D445254"],
    "FRG-003 device": [POLLED + "414#000E010107 413#80018E0847525431 414#80C100 413#80822D445254"],
    "FRG-002 device": [POLLED + "414#000E010107 413#80812D445254"],
    "FRG-004 master": [BIG * 5 + BIG.replace("#81", "#82") + BIG * 5],
    "FRG-006 master": [
        POLLED + NAME + "414#80C500",
        POLLED + NAME + "+1200 413#80008E0847525431 +2000 " + READ,
    ],
    "EXP-003 device": [READ + "414#400E010101 413#008E2F00"],
    "EXP-006 master": [POLLED + "414#000E0100010001", POLLED + "414#000E0101"],
    "FRG-001 master": ["780#024B0230 742#00CB02000A00 600#0210050002000964"],
    "CAN-007 device": [
        "780#054B0010 745#00CB00230600 42A#000E010101 42B#008E2F00 781#054B0010 745#01CB00240700"
    ],
    "PMS-004 master": ["416#004B03014100", "416#004B03010000"],
    "HBT-001 device": ["413#00CD010003000000"],
}


@pytest.mark.parametrize(("row", "log"), [(row, log) for row, logs in WRONG.items() for log in logs])
def test_one_fault_gives_one_finding(row, log):
    assert having(judged(log), "fail") == {row}


@pytest.mark.parametrize(
    "log",
    [
        frames_of(POLLED + POLL * 3 + "415#AA +100 " * 20),
        frames_of(POLL * 3 + "415#AA +20 " * 9 + POLL * 3),
        frames_of(POLLED + POLL * 3 + "415#AA " + POLL * 3),
        frames_of(WRONG["IO-004 device"][0], lossy=True),
    ],
    ids=["unplugged", "perhaps timed out", "polled too soon", "lossy log"],
)
def test_what_may_be_a_fault_bars_a_pass(log):
    record = judged(log)
    assert (having(record, "fail"), having(record, "inconclusive")) == (set(), {"IO-004 device"})


def test_a_device_may_time_out_once_its_master_has_paused():
    assert having(judged(POLLED + POLL + "+500 " + "415#AA +100 " * 12 + READ), "fail") == {"CON-011 master"}


CYCLIC = "416#004B03012100 413#00CB00 414#00100504096400 413#00906400 " + "342#55 412# +98 " * 3


@pytest.mark.parametrize(
    ("row", "prompt", "late"),
    [
        ("CON-011 master", POLLED + POLL * 3 + "415#AA 3C2#55 +900 ", ("3C2#55 +900", "+500 3C2#55 +400")),
        ("IO-010 device", CYCLIC + "342#55 412# +900 ", ("412# +900", "+500 412# +400")),
    ],
)
def test_a_node_may_stop_once_its_partner_has_answered_too_late(row, prompt, late):
    assert having(judged(prompt + READ), "fail") == {row}
    record = judged(prompt.replace(*late) + READ)
    assert (having(record, "fail"), having(record, "inconclusive")) == (set(), {row})


@pytest.mark.parametrize(
    ("last", "status", "verdict"),
    [("413#008E2F00\n", 1, "fail"), ("413#008E2F00", 0, "inconclusive"), ("413#408E2F00", 0, "pass")],
)
def test_a_wrong_last_line_without_its_end_bars_a_pass(busbench, tmp_path, last, status, verdict):
    frames = ["414#000E010103", "413#008E6A00", "414#400E010101", last]
    (tmp_path / "typed.log").write_text("\n".join(f"(1.{n}) can0 {each}" for n, each in enumerate(frames)))
    ran = busbench("replay", "typed.log", "--protocol", "devicenet", "--out", "out", "--no-pdf")
    assert (ran.status, verdicts(tmp_path / "out")["DNET-EXP-003"]) == (status, verdict)


def test_a_log_without_times_judges_no_time():
    log = frames_of(START + POLLED + POLL * 3)
    record = judged(
        frames_of(START + POLLED + POLL * 3, times_ns=log.times_ns * 0, clock=Clock("none", float("inf")))
    )
    assert having(record, "fail") == set()
    assert {"MAC-006 device", "CON-011 master"} <= having(record, "inconclusive")


def test_findings_name_the_mac_id_on_a_network_of_64_nodes():
    scan = "".join(f"{0x405 + 8 * n:X}#AA {0x3C0 + n:X}#55 " for n in range(1, 64))
    log = scan * 2 + scan.replace("3E9#55 ", "") + scan * 2
    [failed] = [r for r in judged(log).results if r.verdict.value == "fail"]
    assert [(f.node, f.text[:15]) for f in failed.findings] == [("MAC 41", "MAC 41: 54D#AA ")]
    assert any("poll command" in line.text for line in failed.findings[0].exchange)
    assert having(judged(log, mac=41), "fail") == {"IO-004 device"}
    assert having(judged(log, mac=40), "fail") == having(judged(log, dut="master"), "fail") == set()


def test_a_frame_of_nobody_is_not_charged_to_a_dut_among_others():
    log = POLLED + "18FF0001#00"
    assert having(judged(log), "fail") == {"CAN-002 master", "CAN-002 device"}
    assert having(judged(log, dut="device"), "inconclusive") == {"CAN-002 device"}


def test_declared_sizes_are_used_only_if_they_are_fixed():
    log = POLLED + "415#AA 3C2#555555 +20 " * 3
    assert having(judged(log, poll_sizes="2,1"), "fail") == {"FRG-020 device"}
    assert having(judged(log, poll_sizes="2,1", fixed_sizes=False), "fail") == set()


def test_no_error_frames_prove_nothing_where_none_could_show():
    log = POLLED + POLL * 10
    assert "EMC-006 device" in having(judged(log, immunity_test=True), "inconclusive")
    assert "EMC-006 device" in having(judged(frames_of(log, sees_errors=True), immunity_test=True), "pass")


WORDS = sorted({word for logs in [SOUND.values(), *WRONG.values()] for log in logs for word in log.split()})
ANY = st.builds(
    "{:03X}#{}".format,
    st.sampled_from(
        [0x342, 0x400, 0x412, 0x413, 0x414, 0x415, 0x416, 0x417, 0x602, 0x742, 0x780, 0x7EC, 0x7ED, 0x7EF]
    ),
    st.binary(max_size=8).map(bytes.hex),
)


@given(st.lists(st.one_of(st.sampled_from([*WORDS, POLLED, BIG]), ANY), min_size=20, max_size=80))
def test_any_frames_give_verdicts_and_a_listing(words):

    log = frames_of(CLAIM + " ".join(words))
    assert having(judged(log), "error") == set()
    assert len(list(Traffic([log], Capture(traces=())).items())) == len(log)
