"""A capture of the sound simulated DUT, played to the served one through the real drivers."""

import pytest

from busbench.model.record import Record
from busbench.sim.clock import VirtualClock
from busbench.units import MS
from busbench_conformance.playing import Cue, Performance, Said, Script
from tests.records import having, result
from tests.serving import serve

#: Rig, the test whose evidence is played, a write in it, and a fault that changes an answer in it.
CASES = [
    ("iolink", "read_only_parameter", "ISDU write of Index 16.0", "writable-vendor-name"),
    ("owen", "test_out_of_range", "write ", "range-unchecked"),
    ("devicenet", "unsupported_attribute", None, "unsupported-attribute-code"),
    ("3964r", "control_character_is_accepted", "block 30 31 32", "refuses-control-bcc"),
]


def capture_of(busbench, folder, rig, test):
    busbench("run", f"sim:{rig}", "--out", "captured", "--no-pdf", "--", "-k", test)
    return max(
        folder.glob("captured/evidence/*"), key=lambda path: ("scope" not in path.name, path.stat().st_size)
    )


@pytest.mark.parametrize(("rig", "test", "write", "fault"), CASES, ids=[case[0] for case in CASES])
def test_a_capture_plays_against_the_served_dut_and_a_fault_is_a_difference(
    busbench, tmp_path, rig, test, write, fault
):
    capture = capture_of(busbench, tmp_path, rig, test)
    with serve(tmp_path, rig) as (rig_file, _):
        if write:
            asked = busbench("play", capture, "--rig", rig_file)
            assert (asked.status, write in asked.out, "--yes" in asked.err) == (2, True, True), asked.out
        sound = busbench(
            "play", capture, "--rig", rig_file, *["--yes"] * bool(write), "--out", "sound", "--no-pdf"
        )
    assert (sound.status, "No differences" in sound.out, "Timing: " in sound.out) == (0, True, True), (
        sound.out + sound.err
    )
    assert len(having(tmp_path / "sound", "pass") - {"PLAY-001"}) > 1
    with serve(tmp_path, rig, "--fault", fault) as (rig_file, _):
        faulty = busbench("play", capture, "--rig", rig_file, "--yes", "--out", "faulty", "--no-pdf")
    record = Record.load(tmp_path / "faulty")
    assert (faulty.status, result(record, "PLAY-001").failed) == (1, True), faulty.out
    assert next(figure for figure in record.figures if figure.key == "play").rows

    silent = busbench(
        "play", capture, "--rig", f"sim:{rig}", "--fault", "silent", "--yes", "--out", "silent", "--no-pdf"
    )
    assert (silent.status in (1, 3), result(Record.load(tmp_path / "silent"), "PLAY-001").verdict) == (
        True,
        "not_tested",
    )


def test_a_live_value_is_a_warning_unless_the_answers_must_be_exact(busbench, tmp_path):
    busbench("run", "sim:owen", "--out", "later", "--no-pdf", "--", "-k", "time_stamps or name_and_version")
    play = [
        "play",
        next(tmp_path.glob("later/evidence/*time_stamps*")),
        "--rig",
        "sim:owen",
        "-y",
        "--no-pdf",
    ]
    ran = busbench(*play)
    assert (ran.status, "only in a value" in ran.out) == (0, True), ran.out
    assert busbench(*play, "--exact").status == 1


@pytest.mark.parametrize(
    ("rig", "test", "write"),
    [
        ("devicenet", "exchange_and_release and poll", "output data"),
        ("devicenet", "exchange_and_release and cyclic", ""),
        ("rk512", "test_send_is_stored", "SEND"),
    ],
)
def test_io_and_jobs_play_in_process(busbench, tmp_path, rig, test, write):
    play = ["play", capture_of(busbench, tmp_path, rig, test), "--rig", f"sim:{rig}", "--no-pdf"]
    assert write in busbench(*play).out
    ran = busbench(*play, "--yes")
    assert (ran.status, "No differences" in ran.out) == (0, True), ran.out


def test_what_cannot_be_played_is_refused_with_the_reason(busbench, tmp_path):
    capture = capture_of(busbench, tmp_path, "iolink", "read_only_parameter")
    assert "within ten bit times" in busbench("play", capture, "--rig", "sim:iolink-master").err
    assert "another protocol" in busbench("play", capture, "--rig", "sim:owen").err
    assert not (tmp_path / "busbench-runs").exists()


class Parrot:
    """Takes 3 ms over each message, and answers from a list."""

    def __init__(self, clock, answers):
        self.clock, self.answers, self.sent = clock, iter(answers), []

    def send(self, cue):
        self.sent.append(self.clock.now_ns() // MS)
        self.clock.sleep(3 * MS)

    def await_answers(self, cue):
        pass

    def take(self, cue, until_ns):
        self.clock.run_until(until_ns)
        return [said(text) for text in next(self.answers, [])]


def said(text):
    return Said(text, text[0], text.encode())


def played(times_ms, captured, heard, **options):
    clock, performance = VirtualClock(), Performance()
    cues = [Cue(at * MS, "x", "x", [*map(said, texts)]) for at, texts in zip(times_ms, captured, strict=True)]
    player = Parrot(clock, heard)
    performance.play(Script(cues, **options), player, clock)
    return performance, player.sent


def test_lateness_is_reported_and_no_gap_is_shortened_to_catch_up():
    performance, sent = played([0, 1, 11], [[]] * 3, [])
    assert sent == [0, 3, 13]
    assert "2 ms at worst, 1 by over 1 ms. The capture's 11 ms took 13 ms" in performance.timing()


def test_a_message_on_the_dut_s_own_clock_may_drift_but_not_go_missing():
    captured = [["a1", "h1"], ["a1"], ["a1", "h1"], ["a1"]]
    heard = [["a1"], ["h1", "a2"], ["a1"], ["a1"]]
    performance, _ = played([0, 10, 20, 30], captured, heard, drifts=True)
    assert [(each.turn, each.in_shape) for each in performance.differences] == [(1, False), (2, True)]


def test_a_dut_that_falls_silent_is_not_waited_for_to_the_end():
    performance, sent = played(range(100), [["a"]] * 100, [["a"]])
    assert len(sent) == 11 and "fallen silent" in performance.stopped


def test_fsoe_cannot_be_played(busbench):
    ran = busbench("play", "any.pcap", "--rig", "sim:fsoe")
    assert (ran.status, "cannot be played octet by octet" in ran.err) == (2, True)
