import signal

import pytest

from busbench.model.record import Record
from tests.plugin.lab import HEAD, halted, pytest_in, supply_is_on
from tests.records import having
from tests.serving import serve

pytest.importorskip("xdist")

TESTS = (
    HEAD
    + """
@pytest.mark.dut("device")
@pytest.mark.requirement("LAB-1", text="It has a name")
def test_device(device, record):
    halt()
    record.check("named", bool(device.read(VENDOR_NAME).data))

@pytest.mark.dut("master")
@pytest.mark.requirement("LAB-2", text="It is bad")
def test_master(record):
    record.check("good", False)
"""
)
GONE = 'protocol = "iolink"\n[line]\ndriver = "iolink-serial"\nport = "no-such-port"\n'


def test_each_rig_has_its_worker_and_its_record_and_a_dead_one_stops_no_other(tmp_path):
    (tmp_path / "test_lab.py").write_text(TESTS)
    (tmp_path / "gone.toml").write_text(GONE)
    rigs = ["--rig=sim:iolink", "--rig=gone.toml", "--rig=sim:iolink-master"]
    # The last worker has a folder of its own, as one on another host has.
    places = ["--tx=popen", "--tx=popen", f"--tx=popen//chdir={tmp_path / 'far'}"]
    (tmp_path / "far").mkdir()
    (tmp_path / "far/test_lab.py").write_text(TESTS)
    ran = pytest_in(tmp_path, *rigs, *places, "--out=all", "--ignore=far")
    assert ran.returncode == 1, ran.stdout
    assert "LAB-1" in having(tmp_path / "all/sim-iolink", "pass")
    assert having(tmp_path / "all/sim-iolink-master", "fail") == {"LAB-2"}
    assert (tmp_path / "far/all/sim-iolink-master/record.json").exists()
    assert "Cannot open the port no-such-port" in ran.stdout


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_stopping_the_controller_switches_the_rigs_off_and_they_can_be_resumed(tmp_path):
    (tmp_path / "test_lab.py").write_text(TESTS)
    with serve(tmp_path, "iolink") as (rig_file, _):
        rigs = [f"--rig={rig_file}", "--rig=sim:iolink-master"]
        with halted(tmp_path, *rigs, "--out=all") as run:
            run.terminate()
            run.communicate(timeout=200)
        assert not supply_is_on(rig_file)
        assert not Record.load(tmp_path / "all/served").complete
        ran = pytest_in(tmp_path, *rigs, "--resume=all")
    assert Record.load(tmp_path / "all/served").exit_status == 0, ran.stdout
    assert Record.load(tmp_path / "all/sim-iolink-master").exit_status == 1


def test_the_command_runs_rigs_side_by_side(busbench, tmp_path):
    ran = busbench(
        "run", "sim:iolink", "--rig", "sim:iolink", "--out", "all", "--no-pdf", "--", "-k", "read_only"
    )
    assert ran.status == 0, ran.out + ran.err
    assert sorted(path.parent.name for path in tmp_path.glob("all/*/record.json")) == [
        "sim-iolink-1",
        "sim-iolink-2",
    ]
