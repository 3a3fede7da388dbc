"""The plugin, by running pytest inside pytest."""

import subprocess
import sys

import pytest

from busbench.model.record import Record
from tests.records import having, result

HEAD = """
import pytest
from busbench.drivers.equipment import Ability
from busbench.errors import NotApplicableError, NotTestedError, RigError
from busbench.model.limits import Limit
from busbench.protocols.iolink.isdu import VENDOR_NAME, ErrorType
"""


@pytest.fixture
def run(pytester):
    def run(source, *options):
        pytester.makepyfile(test_lab=HEAD + source)
        outcome = pytester.runpytest_inprocess("--rig", "sim:iolink", "--out", "run", "--no-pdf", *options)
        path = pytester.path / "run/record.json"
        return outcome, Record.load(path) if path.exists() else None

    return run


def test_a_lab_s_own_test(run):
    outcome, record = run("""
@pytest.mark.requirement("IOL-ERR-008")
def test_write_to_read_only_parameter_is_refused(device, record):
    reply = device.write(VENDOR_NAME, b"x")
    record.expect("ErrorType", reply.error, ErrorType.ACCESS_DENIED)

@pytest.mark.requirement("LAB-001", text="The name is short")
def test_own(device, record):
    record.measure(Limit("length", "", high=16), len(device.read(VENDOR_NAME).data), 0)
""")
    assert outcome.ret == 0
    assert having(record, "pass") >= {"IOL-ERR-008", "LAB-001", "IOL-MSG-002"}


def test_a_finding_shows_the_traffic_that_led_up_to_it(run):
    _, record = run("""
@pytest.mark.requirement("LAB-001", text="The name is empty")
def test_own(device, record):
    record.expect("name", device.read(VENDOR_NAME).data, b"")
    device.read_page(0x0B)
""")
    (finding,) = result(record, "LAB-001").findings
    assert finding.capture.startswith("evidence/")
    assert "ISDU" in finding.exchange[-1].text


def test_the_summary_shows_value_limit_and_margin(run):
    outcome, _ = run("""
@pytest.mark.requirement("IOL-WU-021")
def test_slow(record):
    record.measure(Limit("T_DSIO", "s", 0.06, 0.3), 0.35, 0.001)
""")
    outcome.assert_outcomes(failed=1)
    outcome.stdout.fnmatch_lines(["*T_DSIO = 350 ms*limit 60 ms .. 300 ms*margin -50 ms*"])


@pytest.mark.parametrize(
    ("body", "verdict", "reason"),
    [
        ("pass", "not_tested", "needs an active test"),
        ("assert 1 == 2, 'wrong'", "fail", "wrong"),
        ("{}['key']", "error", "KeyError"),
        ("pytest.skip('no time')", "not_tested", "no time"),
        ("raise NotApplicableError('no ISDU')", "not_applicable", "no ISDU"),
        ("record.check('half', True); raise NotTestedError('gone')", "inconclusive", "gone"),
        ("record.check('half', False, 'bad'); raise NotTestedError('gone')", "fail", "bad"),
        ("rig.require_permission('factory_reset')", "not_tested", "factory_reset"),
    ],
)
def test_what_a_test_s_ending_means(run, body, verdict, reason):
    outcome, record = run(f'@pytest.mark.requirement("IOL-ERR-002")\ndef test_it(record, rig):\n    {body}\n')
    assert result(record, "IOL-ERR-002").verdict == verdict
    assert reason in result(record, "IOL-ERR-002").reason
    assert outcome.ret == 1


def test_one_rig_takes_one_test_at_a_time_whatever_n_says(run):
    pytest.importorskip("xdist")
    outcome, record = run(
        '@pytest.mark.requirement("IOL-ERR-002")\ndef test_it(record): record.check("x", True)', "-n2"
    )
    assert (outcome.ret, having(record, "pass")) == (0, {"IOL-ERR-002"})


def test_a_missing_ability_is_named(run):
    _, record = run("""
@pytest.mark.requirement("IOL-EMC-005")
@pytest.mark.needs("scope", Ability("burst", "a burst generator"))
def test_it(): assert 0
""")
    found = result(record, "IOL-EMC-005")
    assert (found.verdict, found.reason) == ("not_tested", "needs a burst generator")


def test_a_broken_rig_is_reported_once_and_blames_no_dut(run):
    outcome, record = run("""
@pytest.mark.requirement("IOL-ERR-002")
def test_first(): raise RigError("the port vanished")

@pytest.mark.requirement("IOL-ERR-003")
def test_second(): assert 0
""")
    outcome.assert_outcomes(failed=1, skipped=1)
    assert (having(record, "error"), having(record, "fail")) == ({"IOL-ERR-002"}, set())
    assert "the port vanished" in result(record, "IOL-ERR-003").reason
    assert (record.complete, record.exit_status) == (False, 3)


def test_an_unknown_requirement_is_a_usage_error(run):
    outcome, _ = run('@pytest.mark.requirement("IOL-ERR-999")\ndef test_it(): pass')
    assert outcome.ret == pytest.ExitCode.USAGE_ERROR
    outcome.stderr.fnmatch_lines(["*no requirement 'IOL-ERR-999'*"])


def test_without_a_rig_the_plugin_does_nothing(pytester):
    pytester.makepyfile(
        "import sys\ndef test_it(): assert not {'busbench', 'numpy', 'pydantic'} & set(sys.modules)"
    )
    outcome = pytester.runpytest_subprocess("-p", "no:hypothesispytest")
    outcome.assert_outcomes(passed=1)
    assert not (pytester.path / "busbench-runs").exists()


def pytest_on_the_suite(folder, *options):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "--pyargs",
        "busbench_conformance",
        *options,
    ]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_without_a_rig_the_suite_says_how_to_give_one(tmp_path):
    ran = pytest_on_the_suite(tmp_path)
    assert ran.returncode != 0
    assert "Add --rig RIG" in ran.stdout + ran.stderr


def test_a_silent_bus_is_not_green(tmp_path):
    ran = pytest_on_the_suite(tmp_path, "--rig", "sim:iolink", "--fault", "silent", "--out", "run")
    assert ran.returncode == 1
    assert not having(tmp_path / "run", "pass")
    assert (tmp_path / "run/report.pdf").exists()
