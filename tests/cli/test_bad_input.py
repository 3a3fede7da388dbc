import json
import os
import subprocess

import pytest

from tests.serving import BUSBENCH

RIG = 'protocol = "iolink"\n[line]\ndriver = "iolink-serial"\nport = "no-such-port"\n'
TRACE = "time_s,source,data\n0,master,A2 00\n0.001,device,49 06\n0.004,master,A3 11\n"


def refused(ran, status, *words):
    assert ran.status == status
    assert 1 <= len(ran.err.splitlines()) <= 2, ran.err
    assert all(word in ran.err for word in words), ran.err


@pytest.mark.parametrize(
    ("content", "words"), [(None, "No such file"), (b"", "empty"), (b"\x89PNG\r\n\x1a\n\0\0", "known format")]
)
@pytest.mark.parametrize("command", ["replay", "decode"])
def test_bad_captures(busbench, tmp_path, command, content, words):
    if content is not None:
        (tmp_path / "c.vcd").write_bytes(content)
    refused(busbench(command, "c.vcd", "--protocol", "iolink"), 2, "c.vcd", words)
    assert not (tmp_path / "busbench-runs").exists()


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ("suply = 24\n" + RIG, 2, ["rig.toml", "'suply'", "'supply'"]),
        (RIG.replace("port =", "prot ="), 2, ["[line]", "'prot'", "'port'"]),
        (RIG.replace("iolink-serial", "iolink-seriel"), 2, ["'iolink-serial'"]),
        (RIG.replace('"iolink"', '"profibus"'), 2, ["profibus", "iolink"]),
        (RIG.replace('protocol = "iolink"', ""), 2, ["'protocol' is missing"]),
        ('supply = "24A"\n' + RIG, 2, ["supply", "24A"]),
        ('protocol = "iolink"\n', 2, ["no equipment"]),
        ("protocol = iolink\n", 2, ["line 1"]),
        (RIG, 3, ["no-such-port", "plugged in"]),
    ],
)
def test_bad_rigs(busbench, tmp_path, text, status, words):
    (tmp_path / "rig.toml").write_text(text)
    refused(busbench("run", "rig.toml"), status, *words)
    assert not (tmp_path / "busbench-runs").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "iolink"], ["sim:iolink"]),
        (["run", "sim:iolink-mastr"], ["iolink-master"]),
        (["run", "sim:iolink", "--fault", "long-wake-up"], ["sim:iolink-master"]),
        (["run", "sim:iolink", "--fault", "silnt"], ["'silent'"]),
        (["run", "sim:iolink", "--set", "rate=9600"], ["COM1, COM2 or COM3"]),
        (["run", "sim:iolink", "--set", "rate"], ["KEY=VALUE"]),
        (["replay", "x"], ["--protocol"]),
        (["frobnicate"], ["frobnicate"]),
    ],
)
def test_bad_usage(busbench, arguments, words):
    refused(busbench(*arguments), 2, *words)


def test_a_capture_that_ends_inside_a_message_is_nobody_s_fault(busbench, tmp_path):
    (tmp_path / "t.csv").write_text(TRACE)
    ran = busbench("replay", "t.csv", "--protocol", "iolink", "--no-pdf")
    assert ran.status == 0
    assert "ends inside a message" in ran.out


def test_a_capture_without_traffic_judges_nothing(busbench, tmp_path):
    (tmp_path / "t.vcd").write_text(
        "$timescale 1 ns $end $var wire 1 ! CQ $end $enddefinitions $end\n#0 0!\n#9000000\n"
    )
    ran = busbench("replay", "t.vcd", "--protocol", "iolink", "--no-pdf")
    assert ran.status == 3
    assert "no IO-Link traffic" in ran.out


def test_an_earlier_run_is_never_overwritten(busbench, tmp_path):
    (tmp_path / "t.csv").write_text(TRACE)
    replay = ["replay", "t.csv", "--protocol", "iolink", "--no-pdf"]
    assert [busbench(*replay).status for _ in range(2)] == [0, 0]
    assert len(list(tmp_path.glob("busbench-runs/*/record.json"))) == 2
    busbench(*replay, "--out", "run")
    before = (tmp_path / "run/record.json").read_bytes()
    refused(busbench(*replay, "--out", "run"), 2, "earlier run")
    assert (tmp_path / "run/record.json").read_bytes() == before


def test_serving_never_overwrites_a_user_s_rig_file(busbench, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG)
    refused(busbench("sim", "serve", "iolink", "--write-rig", "rig.toml"), 2, "exists")


def test_coverage_gives_a_fault_or_a_reason_for_every_row(busbench):
    rows = json.loads(busbench("coverage", "--protocol", "iolink", "--format", "json").out)
    assert len(rows) == 316
    assert all(row["faults"] if row["automated"] else row["reason"] for row in rows)
    pulse = next(row for row in rows if row["requirement"] == "IOL-WU-001")
    assert {"name": "long-wake-up", "rig": "sim:iolink-master"} in pulse["faults"]


def test_an_empty_profile_is_refused(busbench, tmp_path):
    (tmp_path / "dut.toml").write_text("")
    refused(busbench("run", "sim:iolink", "--profile", "dut.toml"), 2, "dut.toml", "no setting")


def test_a_narrow_code_page_does_not_stop_the_output(tmp_path):
    (tmp_path / "опыт.csv").write_text(TRACE)
    command = [*BUSBENCH, "replay", "опыт.csv", "--protocol", "iolink", "--no-pdf"]
    ran = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert (ran.returncode, ran.stderr) == (0, b"")


def test_an_assumed_clock_that_decides_nothing_names_the_setting(busbench, tmp_path):
    (tmp_path / "t.csv").write_text(TRACE)
    replay = ["replay", "t.csv", "--protocol", "iolink", "--set", "rate=COM2", "--no-pdf"]
    assert "set time_uncertainty" in busbench(*replay).out
    assert "set time_uncertainty" not in busbench(*replay, "--set", "time_uncertainty=1us").out


def test_pytest_options_in_the_environment_do_not_reach_a_run(busbench, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", "--tb=short --no-such-option")
    assert busbench("selftest", "--protocol", "iolink", "--match", "ignores-subindex").status == 0
