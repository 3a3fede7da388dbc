"""Unmodified pysoem against the served EtherCAT slave, on a veth pair in a namespace of the test's own."""

import json
import shutil
import subprocess
import sys
import time
import tomllib
from importlib.util import find_spec

import pytest
import tomli_w

from busbench.captures import read_capture
from busbench.model.record import Record
from busbench.protocols.fsoe.ethercat import Kind, datagrams
from tests.fsoe.namespace import BENCH_END, SLAVE_END, busbench_in, namespace, running, serve
from tests.records import having, verdicts

pytestmark = pytest.mark.skipif(not find_spec("pysoem"), reason="pysoem is not installed")

DESCRIPTION = ("dut", "address", "connection_id", "watchdog", "watchdog_tolerance", "application_parameters")
START_UP = ("--", "-k", "test_start_up_and_reset")
EACH_COMMAND = """
import contextlib, io, json, sys
from busbench_conformance.cli import main
def ran(words):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as error:
        return main(words), error.getvalue()
print(json.dumps([ran(words) for words in json.loads(sys.argv[1])]))
"""
WITHOUT_MAILBOX = """
import sys
from busbench.sim.fsoe import controller
from busbench_conformance.cli import main
controller.Controller.__init__.__defaults__ = (False,)
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def inside():
    with namespace() as words:
        yield words


def variant(rig_file, keys):
    """The rig file with other keys in the driver's table."""
    values = tomllib.loads(rig_file.read_text())
    values["ethercat"] |= keys
    path = rig_file.with_name(f"rig-{len(list(rig_file.parent.iterdir()))}.toml")
    path.write_text(tomli_w.dumps(values))
    return path


def run(inside, rig_file, *arguments, **keys):
    path = variant(rig_file, keys)
    return busbench_in(
        inside, "run", path, "--no-pdf", "--out", path.with_suffix(""), *arguments
    ), path.with_suffix("")


def refusals(inside, folder, commands):
    """The exit status and the error of each command. One process runs them all, which is quicker."""
    words = [*inside, sys.executable, "-c", EACH_COMMAND, json.dumps(commands)]
    return json.loads(subprocess.run(words, cwd=folder, capture_output=True, timeout=500, check=True).stdout)


def ends_in_init(capture):
    """Whether the capture file has the master's last frame yet: a broadcast write of INIT to AL control."""
    last = [packet for _, packet in read_capture(capture).traces[0].rows() if packet[12:14] == b"\x88\xa4"][
        -1
    ]
    return (last[16], last[20:22], last[26]) == (8, b"\x20\x01", 1)


def written_to(capture, register):
    packets = (packet for _, packet in read_capture(capture).traces[0].rows() if packet[16] == Kind.FPWR)
    writes = (each for packet in packets for each in datagrams(packet) if each.counter)
    return [int.from_bytes(each.data, "little") for each in writes if each.address >> 16 == register]


@pytest.mark.skipif(not shutil.which("dumpcap"), reason="dumpcap is not installed")
def test_slave_suite_and_a_capture_of_it(inside, tmp_path, busbench):
    capture = tmp_path / "bus.pcapng"
    dumpcap = [*inside, "dumpcap", "-q", "-B", "64", "-i", BENCH_END, "-w", str(capture)]
    with (
        serve(inside, tmp_path, "fsoe") as (rig_file, _),
        running(dumpcap, lambda: capture.exists() and capture.stat().st_size),
    ):
        ran, folder = run(inside, rig_file)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        for _ in range(300):
            if ends_in_init(capture):
                break
            time.sleep(0.2)
    live = Record.load(folder)
    assert live.simulated and live.equipment[0].driver == "pysoem"
    # EtherCAT's own watchdog is widened to 1 s, and put back to 100 ms.
    assert written_to(capture, 0x0420) == [10_000, 1_000]
    assert live.identity["Product code"] == "0x0000F50E"
    # On a quiet host 94 pass. A busy one may leave some undecided, but never fails any.
    assert len(having(live, "pass")) >= 85 and not having(live, "fail") | having(live, "error")

    told = {key: live.settings[key] for key in (*DESCRIPTION, "safe_outputs", "safe_inputs")}
    (tmp_path / "dut.toml").write_text(tomli_w.dumps(told))
    common = ["--protocol", "fsoe", "--no-pdf", "--out"]
    assert busbench("replay", folder, *common, "evidence").status == 0
    assert busbench("replay", capture, "--profile", tmp_path / "dut.toml", *common, "packets").status == 0
    evidence, packets = verdicts("evidence"), verdicts("packets")
    # The two clocks differ, so a stall of the host may blur a time in one of them only.
    both = {name: (evidence[name], packets[name]) for name in evidence}
    assert not {name: two for name, two in both.items() if two[0] != two[1] and "inconclusive" not in two}
    assert len(having("evidence", "pass") & having("packets", "pass")) >= 72


def test_a_master_whose_mapping_is_in_its_eeprom(inside, tmp_path):
    command, fault = [sys.executable, "-c", WITHOUT_MAILBOX], ("--fault", "data-fail1-accepted")
    with serve(inside, tmp_path, "fsoe-master", *fault, command=command) as (rig_file, _):
        ran, folder = run(inside, rig_file, "--", "-k", "DATA_FAIL1 or CONN_OK")
    assert ran.returncode == 1 and having(folder, "fail") == {"FSOE-MSM-037"}
    assert "FSOE-MSM-014" in having(folder, "pass")


def test_rig_file_keys(inside, tmp_path):
    places = {"position": 0, "output_offset": 0, "output_length": 11, "input_offset": 2, "input_length": 6}
    with serve(inside, tmp_path, "fsoe") as (rig_file, _):
        wrong = {
            "8 octets of inputs, too few": places | {"input_offset": 3},
            "no slave at position 1": {"position": 1},
            "from 0 to 0": {"connection": 1},
            "'absent0' cannot be opened": {"interface": "absent0"},
        }
        # The second run finds the PDU in the wrong place, unless the first has put the assignment back.
        sound = [places | {"output_pdos": [0x1601, 0x1600]}, {}]
        commands = [
            ["run", str(variant(rig_file, keys)), "--no-pdf", *START_UP] for keys in (*sound, *wrong.values())
        ]
        outcomes = refusals(inside, tmp_path, commands)
        assert [status for status, _ in outcomes[:2]] == [0, 0], outcomes
        for told, (status, error) in zip(wrong, outcomes[2:], strict=True):
            assert status == 3 and told in error and len(error.splitlines()) <= 2


def test_a_slave_that_goes_away_is_a_bench_error(inside, tmp_path):
    with serve(inside, tmp_path, "fsoe") as (rig_file, server):
        lab_test = tmp_path / "conftest_plug.py"
        lab_test.write_text(
            "import os, signal\n"
            "def pytest_runtest_call(item):\n"
            f"    if 'session_ids' in item.name: os.kill({server.pid}, signal.SIGKILL)\n"
        )
        words = [*inside, "env", f"PYTHONPATH={tmp_path}"]
        ran, folder = run(
            words, rig_file, "--", "-p", "conftest_plug", "-k", "start_up_and or session_ids", timeout="1s"
        )
    assert ran.returncode == 3 and not having(folder, "fail")
    assert "no longer answers" in Record.load(folder).errors[0]


def test_no_veth_pair_and_no_slave(inside, tmp_path):
    wrong = {
        "needs a veth pair: --set veth=": [],
        "'lo' is not an end of a veth pair": ["--set", f"veth=lo,{BENCH_END}"],
        "'absent0' is not an end of a veth pair": ["--set", f"veth={SLAVE_END},absent0"],
    }
    commands = [["sim", "serve", "fsoe", "--write-rig", "rig.toml", *options] for options in wrong.values()]
    bus = {"driver": "pysoem", "interface": BENCH_END, "timeout": "10ms"}
    alone = {"protocol": "fsoe", "dut": "device", "address": 3, "watchdog": "100ms", "ethercat": bus}
    (tmp_path / "alone.toml").write_text(tomli_w.dumps(alone))
    *outcomes, (status, error) = refusals(inside, tmp_path, [*commands, ["run", "alone.toml"]])
    assert status == 3 and f"No EtherCAT slave answers on {BENCH_END}" in error
    for told, (status, error) in zip(wrong, outcomes, strict=True):
        assert status == 2 and told in error and len(error.splitlines()) == 2
    assert not (tmp_path / "rig.toml").exists()
