"""The IO-Link master tests, on one simulated master, through each dialect and the in-process scope."""

import pytest
import tomli_w

from busbench.sim.served.scopes import DIALECTS
from pytest_busbench import rig
from pytest_busbench.rigfile import load_rig
from tests.instruments.rigs import SteppedHost
from tests.records import verdicts

#: It takes the right volts to fail this, and the right times to pass the rest.
FAULT = "overshoot"
#: The other tests switch the partner off at a moment that moves with the time that a scope takes to arm.
SAME_SIGNAL = ("--", "-k", "test_eye or test_wake_up_")
_first = {}


def through(dialect, fault, busbench, out, monkeypatch):
    world = rig.build_world(load_rig("sim:iolink-master", fault))
    with SteppedHost(world.clock, scope_dialect=dialect) as host:
        monkeypatch.setattr(rig, "HostTimer", lambda: host)
        tables = {"protocol": "iolink", "dut": "master", "supply": "24V", **world.serve(host)}
        out.with_name("rig.toml").write_text(tomli_w.dumps(tables))
        busbench("run", "rig.toml", "--out", out, "--no-pdf", *SAME_SIGNAL)
    return verdicts(out)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_verdicts(busbench, tmp_path, monkeypatch, dialect):
    if not _first:
        _first.update(through(next(iter(DIALECTS)), FAULT, busbench, tmp_path / "first", monkeypatch))
    assert "fail" in _first.values()
    assert list(_first.values()).count("pass") > 20
    assert through(dialect, FAULT, busbench, tmp_path / "this", monkeypatch) == _first


def test_the_in_process_scope_agrees_on_the_signal(busbench, tmp_path, monkeypatch):
    """Only its rig learns the device's lengths from the master, so it judges more of the messages."""
    busbench("run", "sim:iolink-master", "--fault", FAULT, "--out", "direct", "--no-pdf", *SAME_SIGNAL)
    served = through("keysight", FAULT, busbench, tmp_path / "served", monkeypatch)
    direct = verdicts(tmp_path / "direct")
    assert {name for name in direct if direct[name] != served[name]} == {
        "IOL-MSG-006",
        "IOL-ISDU-008",
        "IOL-ISDU-009",
    }
