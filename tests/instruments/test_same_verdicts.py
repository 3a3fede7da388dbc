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
_in_process = {}


def through(dialect, fault, busbench, tmp_path, monkeypatch):
    world = rig.build_world(load_rig("sim:iolink-master", fault))
    with SteppedHost(world.clock, scope_dialect=dialect) as host:
        monkeypatch.setattr(rig, "HostTimer", lambda: host)
        tables = {"protocol": "iolink", "dut": "master", "supply": "24V", **world.serve(host)}
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(tables))
        busbench("run", "rig.toml", "--out", "served", "--no-pdf", *SAME_SIGNAL)
    return verdicts(tmp_path / "served")


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_verdicts(busbench, tmp_path, monkeypatch, dialect):
    if not _in_process:
        busbench("run", "sim:iolink-master", "--fault", FAULT, "--out", "direct", "--no-pdf", *SAME_SIGNAL)
        _in_process.update(verdicts(tmp_path / "direct"))
    assert "fail" in _in_process.values()
    assert list(_in_process.values()).count("pass") > 20
    assert through(dialect, FAULT, busbench, tmp_path, monkeypatch) == _in_process
