"""`init` and `doctor`."""

import re
import socket
import tomllib

import pytest

from busbench.drivers import finding
from busbench.suite import load_suite, protocol_names
from busbench.units import MS
from busbench_conformance import setting_up
from busbench_conformance.doctoring import Trip, latency_from
from busbench_conformance.reach import reach
from pytest_busbench.rig import Rig
from pytest_busbench.rigfile import load_rig
from tests.plugin.lab import supply_is_on
from tests.records import having
from tests.serving import serve


def test_serve_init_doctor_run(busbench, tmp_path):
    with serve(tmp_path, "iolink") as (served, _):
        assert "served rig served.toml" in busbench("init").out
        assert load_rig("rig.toml").equipment == load_rig(str(served)).equipment
        ran = busbench("doctor", "rig.toml")
        assert ran.status == 0, ran.out
        assert re.search(
            r"answers at COM2: busbench.*round trips.*can judge \d+ of.*unlocks most", ran.out, re.S
        )
        assert not supply_is_on(served)
        assert (
            busbench("run", "rig.toml", "--out", "run", "--", "-k", "read_only or supply_range").status == 0
        )
        assert "IOL-PHY-015" in having(tmp_path / "run", "pass") and (tmp_path / "run/report.pdf").exists()

        busbench("init", "low.toml", "--like", served, "--max-volts", "25V")
        busbench("run", "low.toml", "--out", "low", "--no-pdf", "--", "-k", "supply_range")
        assert "IOL-PHY-015" in having(tmp_path / "low", "not_tested")
        ran = busbench("doctor", "low.toml", "--set", "supply=28V")
        assert (ran.status, "max_volts only 25 V" in ran.out) == (3, True)


def test_doctor_s_latency_reaches_later_runs_on_that_port_only(busbench, tmp_path):
    with serve(tmp_path, "owen-echo") as (served, _):
        port = tomllib.loads(served.read_text())["line"]["port"]
        options = ["--protocol", "owen", "--port", port, "--set", "address=1", "--set", "line.timeout=2s"]
        assert busbench("init", *options).status == 0
        ran = busbench("doctor", "rig.toml")
        assert (ran.status, "by echo" in ran.out, "Later runs allow" in ran.out) == (0, True, True), ran.out
        with Rig(load_rig("rig.toml")) as rig:
            assert rig.simulated and "measured by busbench doctor" in rig.describe()[0].notes[-1]
    text = (tmp_path / "rig.toml").read_text()
    assert load_rig("rig.toml").equipment[0].config.latency > 0
    (tmp_path / "rig.toml").write_text(text.replace(port, "COM9"))
    assert load_rig("rig.toml").equipment[0].config.latency is None
    (tmp_path / "rig.toml").write_text(text.replace("# latency = ...", 'latency = "7ms"'))
    assert load_rig("rig.toml").equipment[0].config.latency == 0.007


@pytest.mark.parametrize(
    ("delays_ms", "options", "stored_ms"),
    [
        ([1, 2], {"echo": True}, 4),
        ([1, 2], {}, 4),
        ([21, 22], {}, None),
        ([21, 60], {}, 91),
        ([30, 30], {"echo": True}, 46),
        ([1, 2], {"sharpens": False}, None),
    ],
)
def test_which_latency_is_stored(delays_ms, options, stored_ms):
    stored = latency_from([each * MS for each in delays_ms], Trip(None, float, 20 * MS, **options))
    assert stored == (stored_ms and stored_ms * MS)


def test_doctor_names_every_dead_piece(busbench, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        busbench("init", "--port", tmp_path / "no-port", "--supply", f"127.0.0.1:{unheard.getsockname()[1]}")
        ran = busbench("doctor", "rig.toml")
    assert (ran.status, re.findall(r"PROBLEM (\w+)", ran.out)) == (3, ["line", "power"])


@pytest.mark.parametrize("protocol", protocol_names())
@pytest.mark.parametrize("role", ["", "-master"])
def test_doctor_tells_a_dut_from_none(busbench, protocol, role):
    ran = busbench("doctor", f"sim:{protocol}{role}")
    assert (ran.status, "ok      DUT" in ran.out) == (0, True), ran.out
    ran = busbench("doctor", f"sim:{protocol}{role}", "--fault", "silent")
    assert (ran.status, "PROBLEM DUT" in ran.out) == (3, True), ran.out


def test_the_addition_that_unlocks_most():
    with Rig(load_rig("sim:iolink-master")) as rig:
        whole, supply = rig.abilities, rig.equipment["power"].abilities
    found = reach(load_suite("iolink"), "master", supply)
    assert found.unlocked and set(found.unlocked) <= set(reach(load_suite("iolink"), "master", whole).judged)
    assert "oscilloscope" in found.addition and not set(found.unlocked) & set(found.judged)


@pytest.mark.parametrize("protocol", protocol_names())
@pytest.mark.parametrize("dut", ["device", "master"])
def test_init_uses_no_network_and_its_comments_make_a_rig_file(
    busbench, tmp_path, monkeypatch, protocol, dut
):
    for name in ("connect", "sendto", "bind"):
        monkeypatch.setattr(socket.socket, name, lambda *_: pytest.fail("the network was used"))
    assert "still a comment" in busbench("init", "--protocol", protocol, "--dut", dut).out
    head, mark, tables = (tmp_path / "rig.toml").read_text().partition("\n# [")
    (tmp_path / "rig.toml").write_text(head + re.sub(r"(?m)^# ", "", mark + tables))
    assert load_rig("rig.toml").equipment
    assert busbench("init").status == 2


def test_init_asks_at_a_terminal_and_scans_only_when_told(busbench, tmp_path, monkeypatch):
    typed = iter(["iolink", "device", "", "", "127.0.0.1:5025", "", "30V", ""])
    monkeypatch.setattr("click.termui.visible_prompt_func", lambda prompt: next(typed))
    monkeypatch.setattr(finding, "serial_ports", lambda: [finding.Found("COM7", "FT232R")])
    monkeypatch.setattr(finding, "instruments_on_the_network", lambda: [finding.Found("TCPIP::scope::INSTR")])
    setting_up.set_up(tmp_path / "rig.toml", setting_up.Wishes(), ask=True, scan_network=False)
    line, power = (each.config for each in load_rig("rig.toml").equipment)
    assert (line.port, power.resource, power.max_volts) == ("COM7", "TCPIP::127.0.0.1::5025::SOCKET", 30)
    assert "TCPIP::scope" not in busbench("init", "a.toml").out
    assert "TCPIP::scope" in busbench("init", "b.toml", "--scan-network").out


SUPPLY = '[{0}]\ndriver = "visa-supply"\nresource = "none"\nmax_volts = 1\nmax_amps = 1\n'
LOAD = '[{0}]\ndriver = "resistor"\nohms = 26\nwired = "{1}"\n'


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (LOAD.format("a", ""), "the key 'wired' is missing"),
        (SUPPLY.format("a") + SUPPLY.format("b"), "would both feed the DUT"),
        (LOAD.format("a", "C/Q"), "no test uses wired = 'C/Q'"),
        (
            LOAD.format("a", "wake-up load to L-") + LOAD.format("b", "wake-up load to L+"),
            "[a] and [b] would spoil",
        ),
    ],
)
def test_wrong_wiring_is_refused(busbench, tmp_path, tables, said):
    (tmp_path / "rig.toml").write_text(f'protocol = "iolink"\n{tables}')
    assert said in busbench("run", "rig.toml").err


@pytest.mark.parametrize(
    ("rig", "fault", "failed"),
    [
        ("iolink-master-input", "resistor-as-sink", "IOL-PHY-010"),
        ("iolink-master-wake-high", "weak-wake-up-source", "IOL-WU-004"),
    ],
)
def test_electrical_tests_through_the_real_drivers_and_no_others_on_a_loaded_line(
    busbench, tmp_path, rig, fault, failed
):
    with serve(tmp_path, rig, "--fault", fault) as (served, _):
        busbench("run", served, "--out", "run", "--no-pdf", "--", "-k", "not supplies_its_device")
    assert having(tmp_path / "run", "fail") == {failed}
    assert not {name for name in having(tmp_path / "run", "pass") if "PHY" not in name}
