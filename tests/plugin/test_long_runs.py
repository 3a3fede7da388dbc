"""Nothing is lost and no DUT is blamed, however a run ends. The rig is served, so the drivers are real."""

import errno
import json
import signal
from pathlib import Path

import pytest
from pypdf import PdfReader

from busbench.errors import RigError
from busbench.model.record import Record
from pytest_busbench import terminal
from pytest_busbench.pace import Pace
from pytest_busbench.rig import Rig
from pytest_busbench.rigfile import load_rig
from pytest_busbench.signals import interruptible, shielded
from tests.plugin.lab import HEAD, halted, pytest_in, supply_is_on
from tests.records import having, result
from tests.serving import serve

pytestmark = pytest.mark.skipif(
    not hasattr(signal, "SIGKILL"), reason="needs POSIX signals and pseudo-terminals"
)

TESTS = (
    HEAD
    + """
@restorer
def put_back(device, index, data):
    if device.write(index, bytes.fromhex(data)).error:
        raise NotTestedError("refused")

@pytest.mark.requirement("LAB-1", text="The tag is as delivered")
def test_first(device, record):
    with open("first-ran", "a") as file:
        file.write("x")
    record.expect("tag", device.read(APPLICATION_TAG).data, b"***")

@pytest.mark.requirement("LAB-2", text="The tag can be written")
def test_write(device, record, rig):
    old = device.read(APPLICATION_TAG).data
    rig.undo.add(put_back, "the tag", index=APPLICATION_TAG, data=old.hex())
    device.write(APPLICATION_TAG, b"changed")
    record.check("no fault of the rig counts", not os.path.exists("blame"))
    halt()
    record.expect("tag", device.read(APPLICATION_TAG).data, b"changed")

@pytest.mark.requirement("LAB-3", text="The tag is as delivered")
def test_last(device, record):
    record.expect("tag", device.read(APPLICATION_TAG).data, b"***")
"""
)
LAB = {"LAB-1", "LAB-2", "LAB-3"}


@pytest.fixture(scope="module")
def rig_file(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("rig"), "iolink") as (path, _):
        yield path


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "test_lab.py").write_text(TESTS)
    return tmp_path


def test_a_kill_loses_nothing_and_the_resumed_run_restores_the_parameter(lab, rig_file, busbench):
    with halted(lab, "--rig", rig_file, "--out", "run") as run:
        with pytest.raises(RigError, match=rf"in use by another run \(process {run.pid}"):
            Rig(load_rig(str(rig_file)))
        run.kill()
    record = Record.load(lab / "run")
    assert (record.complete, having(record, "pass") & LAB, having(record, "fail")) == (
        False,
        {"LAB-1"},
        set(),
    )
    assert result(record, "LAB-3").reason == "the run stopped before its test"
    assert busbench("report", lab / "run").status == 0
    assert "INCOMPLETE" in PdfReader(lab / "run/report.pdf").pages[0].extract_text()
    assert json.loads(Path(f"{rig_file}.undo.json").read_text())[0]["values"]["data"] == b"***".hex()

    with (lab / "run/progress.jsonl").open("a") as file:
        file.write('{"test": "cut sho')
    ran = pytest_in(lab, "--rig", rig_file, "--resume", "run")
    assert ran.returncode == 0, ran.stdout
    resumed = Record.load(lab / "run")
    assert resumed.complete and having(resumed, "pass") >= LAB
    assert "Restored the tag, which an earlier run had left changed." in resumed.notes
    assert (resumed.started, (lab / "first-ran").read_text()) == (record.started, "x")
    assert {path.name for path in (lab / "run").iterdir()} == {"record.json", "evidence"}
    assert len({capture.name for capture in resumed.captures}) == len(list(lab.glob("run/evidence/*")))
    assert not Path(f"{rig_file}.undo.json").exists()
    assert not supply_is_on(rig_file)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_in_mid_write_restores_the_parameter_and_switches_off(lab, rig_file, name):
    if signal.getsignal(getattr(signal, name)) is signal.SIG_IGN:
        pytest.skip(f"{name} is ignored here, as in a background job")
    with halted(lab, "--rig", rig_file, "--out", "run") as run:
        assert supply_is_on(rig_file)
        run.send_signal(getattr(signal, name))
        said = run.communicate(timeout=200)[0]
    assert not supply_is_on(rig_file)
    assert not Path(f"{rig_file}.undo.json").exists()
    record = Record.load(lab / "run")
    assert (record.complete, having(record, "pass") & LAB, having(record, "fail")) == (
        False,
        {"LAB-1"},
        set(),
    )
    assert "--resume run" in said
    if name == "SIGTERM":
        assert pytest_in(lab, "--rig", rig_file, "--out", "again", "-k", "last").returncode == 0


def test_a_hang_up_interrupts_and_nothing_interrupts_the_switching_off():
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with interruptible():
        with shielded():
            signal.raise_signal(signal.SIGHUP)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGHUP)
    assert signal.signal(signal.SIGHUP, before) is signal.SIG_DFL


def test_a_rig_that_vanishes_in_mid_test_is_one_error_and_fails_no_dut(lab):
    (lab / "blame").touch()
    with serve(lab, "iolink") as (path, server), halted(lab, "--rig", path, "--out", "run") as run:
        server.kill()
        server.wait()
        (lab / "halt").unlink()
        said = run.communicate(timeout=200)[0]
    record = Record.load(lab / "run")
    assert (having(record, "pass") & LAB, having(record, "error"), having(record, "fail")) == (
        {"LAB-1"},
        {"LAB-2"},
        set(),
    )
    assert (record.complete, record.exit_status) == (False, 3)
    assert "1 failed, 1 passed, 1 skipped in" in said
    assert "NOT RESTORED: the tag" in said
    assert "switch it off by hand" in said


@pytest.fixture
def simulated(pytester):
    def run(source, *options):
        pytester.makepyfile(test_lab=source)
        return pytester.runpytest_inprocess("--rig", "sim:iolink", "--no-pdf", *options)

    return run


def test_a_full_disk_stops_the_run_and_leaves_a_record(simulated, monkeypatch):
    opened = Path.open

    def open_on_a_full_disk(path, mode="r", *rest, **options):
        # There is room again only once the spare file has been given up.
        if mode[0] in "wa" and "test_write" in path.name:
            open_on_a_full_disk.full = True
        if mode[0] in "wa" and open_on_a_full_disk.full and Path("run/.spare").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *rest, **options)

    open_on_a_full_disk.full = False
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_on_a_full_disk)
        simulated(TESTS, "--out", "run").stdout.fnmatch_lines(["*No space left on device*"])
    record = Record.load("run")
    assert (record.complete, having(record, "pass") & LAB, having(record, "fail")) == (
        False,
        {"LAB-1"},
        set(),
    )
    assert simulated(TESTS, "--out", "run", "--resume").ret == 0
    assert having(Path("run"), "pass") >= LAB


STOPS = """
import os, pytest
@pytest.mark.requirement("LAB-1", text="One")
def test_one(record):
    record.judge.identify("device", {"SerialNumber": os.environ["SERIAL"]})
    record.check("fine", False, "bad")
@pytest.mark.requirement("LAB-2", text="Two")
def test_two(record):
    record.judge.identify("device", {"SerialNumber": os.environ["SERIAL"]})
    record.check("fine", True)
"""


def test_a_resumed_run_keeps_its_failures_its_settings_and_its_dut(simulated, monkeypatch):
    monkeypatch.setenv("SERIAL", "1")
    simulated(STOPS, "-x")
    simulated(STOPS, "--resume", "--rig-set", "supply=20V").stderr.fnmatch_lines(
        ["*supply = 24.0, not 20.0*"]
    )
    monkeypatch.setenv("SERIAL", "2")
    simulated(STOPS, "--resume").stdout.fnmatch_lines(["*another DUT: its SerialNumber is '2', and was '1'*"])
    monkeypatch.setenv("SERIAL", "1")
    assert simulated(STOPS, "--resume").ret == 1
    (folder,) = Path("busbench-runs").iterdir()
    assert (Record.load(folder).complete, having(folder, "fail"), having(folder, "pass")) == (
        True,
        {"LAB-1"},
        {"LAB-2"},
    )
    simulated(STOPS, "--resume", str(folder)).stderr.fnmatch_lines(
        ["*is complete, so there is nothing to resume*"]
    )


def test_progress_gives_the_time_left(simulated, monkeypatch):
    pace = Pace("abcd", {"d": 3600})
    pace.done("a", 30)
    assert str(pace) == "1 of 4 tests done, about 1 h 1 min left"
    monkeypatch.setattr(terminal, "PROGRESS_EVERY_S", 0)
    simulated(TESTS).stdout.fnmatch_lines(["-- 2 of 3 tests done, about * left"])
