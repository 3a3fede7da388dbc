"""The real drivers, pyserial and python-snap7, against the served simulator."""

import socket
import sys

import pytest

from busbench.drivers.siemens import PlcConfig, Snap7Plc
from busbench.errors import RigError
from busbench.model.record import Record
from busbench.protocols.siemens import mailbox
from busbench.sim.served.host import Host
from pytest_busbench.rig import build_world
from pytest_busbench.rigfile import load_rig
from tests.records import verdicts
from tests.serving import serve
from tests.siemens.lines import found

#: With these, no hold-up of a busy host makes the DUT time out.
PATIENT = ("--set", "character_delay=1s", "--set", "acknowledgement_delay=10s")


@pytest.fixture(autouse=True)
def snap7():
    return pytest.importorskip("snap7", minversion="3", reason="needs python-snap7 3, for its server")


@pytest.mark.parametrize(
    ("rig", "options", "chosen", "passes", "fails"),
    [
        ("3964r", (*PATIENT, "--fault", "accepts-lone-dle"), "test_lone_dle", "", "3964-035"),
        ("rk512-master", PATIENT, "0909", "STAT-056 RK512-003 3964-008", ""),
        ("ascii-master", (), "stops_after_the_end", "ASCII-017", ""),
    ],
    ids=["3964r", "rk512", "ascii"],
)
def test_suite(busbench, tmp_path, rig, options, chosen, passes, fails):
    with serve(tmp_path, rig, *options) as (rig_file, _):
        ran = busbench("run", rig_file, "--out", "out", "--no-pdf", "--", "-k", chosen)
    record = Record.load(tmp_path / "out")
    assert found(record) == {f"{row} {record.dut}" for row in fails.split()}, ran.out
    assert {verdicts(record)[f"PTP-{row}"] for row in passes.split()} <= {"pass"}, ran.out
    assert record.simulated
    assert {"rs485", "snap7"} <= {each.driver for each in record.equipment}


def test_data_block_is_served_on_loopback_only(monkeypatch):
    from busbench.sim.siemens.served import serve_plc

    bound, bind = [], socket.socket.bind
    monkeypatch.setattr(
        socket.socket, "bind", lambda self, address: (bound.append(address), bind(self, address))
    )
    world = build_world(load_rig("sim:3964r-master"))
    with Host(world.clock) as host:
        table = serve_plc(host, world.cpu)
        assert bound == [("127.0.0.1", 0)]
        del table["driver"]
        plc, absent = Snap7Plc(PlcConfig(**table)), Snap7Plc(PlcConfig(**table | {"block": 7}))
        # Longer than one S7 message.
        data = bytes(range(256)) * 4
        plc.write(mailbox.DATA, data)
        assert (plc.read(0, 4), plc.read(mailbox.DATA, 1024)) == (mailbox.MARK, data)
        with pytest.raises(RigError, match="Cannot read DB7"):
            absent.read(0, 4)
        plc.close()
        absent.close()


def test_plc_that_does_not_answer():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        plc = Snap7Plc(PlcConfig(host="127.0.0.1", port=unheard.getsockname()[1], block=1))
        with pytest.raises(RigError, match="Cannot reach the PLC"):
            plc.read(0, 4)


def test_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "snap7.client", None)
    with pytest.raises(RigError, match="pip install python-snap7"):
        Snap7Plc(PlcConfig(host="127.0.0.1", block=1))
