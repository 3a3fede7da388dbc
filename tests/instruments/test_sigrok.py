"""Against sigrok-cli and its demo device, which sends a fixed pattern in real time."""

import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest

from busbench.captures import read_capture
from busbench.drivers.instruments import ANALYSER, Acquisition, Probe, Trigger
from busbench.drivers.timer import HostTimer
from busbench.errors import NotTestedError, RigError
from busbench.units import MS, SECOND, US
from tests.instruments.rigs import open_driver

pytestmark = pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")

TABLE = {"driver": "sigrok", "device": "demo", "channels": {"cq": "D1", "enable": "D0"}}
PROBES = (Probe("cq", 0, 24), Probe("enable", 0, 5))


def sigrok_cli(*arguments):
    command = ["sigrok-cli", "-d", "demo", "-c", "samplerate=200k", "-C", "D0,D1", "--samples", "2000"]
    return subprocess.run([*command, *arguments], capture_output=True, text=True, check=True).stdout


@pytest.fixture(scope="module")
def pattern():
    """The levels of D1 and D0, as sigrok-cli itself prints them."""
    rows = [line.split(",") for line in sigrok_cli("-O", "csv").splitlines() if line[:1] in ("0", "1")]
    return np.array(rows, int).astype(bool)[:, ::-1]


@pytest.fixture(scope="module")
def analyser():
    with closing(open_driver(HostTimer(), TABLE)) as analyser:
        yield analyser


def levels(traces, first_ns, count):
    return np.array([trace.level_at(first_ns + 5 * US * np.arange(count)) for trace in traces]).T


@pytest.mark.parametrize("form", ["srzip", "vcd"])
def test_the_files_of_sigrok_cli_are_read(tmp_path, pattern, form):
    sigrok_cli("-O", form, "-o", tmp_path / "capture")
    traces = read_capture(tmp_path / "capture").traces[::-1]
    assert [(trace.name, trace.interval_ns) for trace in traces] == [("D1", 5 * US), ("D0", 5 * US)]
    assert np.array_equal(levels(traces, 0, len(pattern)), pattern)


@pytest.mark.parametrize(
    "trigger", [None, Trigger("cq", 12, rising=False), Trigger("cq", 12, True, (9 * US, 11 * US))]
)
def test_a_shot_is_a_piece_of_the_pattern_around_its_trigger(analyser, pattern, trigger):
    analyser.arm(Acquisition(PROBES, 2 * MS, 5 * US, trigger, before_ns=MS))
    capture = analyser.fetch(30 * SECOND)
    cq = capture.traces[0]
    assert [(trace.name, trace.start_ns, trace.end_ns) for trace in capture.traces] == [
        ("cq", -MS, MS),
        ("enable", -MS, MS),
    ]
    seen = levels(capture.traces, -MS, 400)
    assert any(np.array_equal(seen, pattern[first : first + 400]) for first in range(1000))
    if trigger:
        assert cq.level_at([-1, 0]).tolist() == [True, False]
    if trigger and trigger.width_ns:
        assert cq.times_ns[cq.times_ns < 0][-1] == -10 * US
    assert (analyser.abilities, capture.simulated, analyser.take_evidence()) == ({ANALYSER}, True, [capture])


def test_no_trigger_gives_none(analyser):
    analyser.arm(Acquisition(PROBES, MS, 10 * US, Trigger("cq", 12, True, (50 * MS, 60 * MS))))
    assert analyser.fetch(MS) is None


def test_it_says_what_it_cannot_do(analyser):
    with pytest.raises(NotTestedError, match="a sample every 10 ns"):
        analyser.arm(Acquisition(PROBES, MS, 10))
    with pytest.raises(NotTestedError, match="channel on can"):
        analyser.arm(Acquisition((Probe("can", 0, 5),), MS, US))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channels": {"cq": "D99"}}, "D99"),
        ({"device": "nonesuch"}, "nonesuch"),
        ({"program": "nonesuch"}, "Install"),
    ],
)
def test_a_wrong_rig_file(changes, words):
    with pytest.raises(RigError, match=words):
        open_driver(HostTimer(), TABLE, **changes)
