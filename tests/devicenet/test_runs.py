"""Whole runs: their evidence, other rigs than the self-test's, and the served one."""

import shutil
import subprocess
from dataclasses import replace
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from busbench.captures import read_capture
from busbench.drivers.can_port import CAN
from busbench.errors import InputError
from busbench.model.judge import Judge
from busbench.model.record import Record
from busbench.protocols.devicenet.codec import Choice
from busbench.protocols.devicenet.decoder import Traffic
from busbench.protocols.devicenet.transport import Transport
from busbench.sim.seeding import change, wrap
from busbench.suite import Fault
from busbench.traces import Capture, Clock
from busbench.traces.can import CanFrames, Mark
from busbench.units import SECOND
from busbench_conformance.devicenet.checks import activity, check_bus, exchanges
from busbench_conformance.devicenet.checks.book import Book
from busbench_conformance.devicenet.settings import DeviceNetSettings
from busbench_conformance.devicenet.suite import SUITE
from busbench_conformance.runner import run_tests
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from tests.devicenet.logs import having, judged
from tests.records import result, verdicts
from tests.serving import serve


def run(rig, rows=None, *assignments, seed=None, out=None):
    spec = load_rig(f"sim:{rig}", None, assignments)
    spec = replace(spec, fault=Fault("staged", rig, seed, ())) if seed else spec
    only = rows and [f"DNET-{row}" for row in rows.split()]
    return run_tests(Run(spec, out, keep=bool(out), pdf=False), quiet=True, only=only)


@pytest.fixture(scope="module")
def scanner_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "out"
    return run("devicenet-master", out=folder), folder


@pytest.fixture(scope="module")
def traffic(scanner_run):
    """A sound scanner and a sound slave, as a third node would have logged them."""
    paths = sorted((scanner_run[1] / "evidence").glob("*test_scanning*"))
    frames = [frame._replace(marks=0) for path in paths for frame in read_capture(path).traces[0].frames()]
    assert len(frames) > 500
    return frames


def log_of(frames):
    return CanFrames.from_frames("can0", Clock("test", 1000), frames)


def test_evidence_replays_to_the_same_passive_verdicts(scanner_run, busbench, tmp_path):
    record, folder = scanner_run
    assert busbench("replay", folder, "--protocol", "devicenet", "--out", "again", "--no-pdf").status == 0
    live, again = verdicts(record), verdicts(tmp_path / "again")
    passive = [
        row.id for row in SUITE.requirements.values() if row.needs in ("trace", "waveform") and row.id in live
    ]
    assert [again[row] for row in passive] == [live[row] for row in passive]
    assert sum(again[row] == "pass" for row in passive) > 45


def test_both_sides_of_sound_traffic_pass(traffic):
    record = judged(log_of(traffic))
    assert having(record, "fail") == set()
    assert {"IO-002 device", "IO-010 device", "IO-012 master", "CON-011 master"} <= having(record, "pass")


@settings(max_examples=120)
@given(st.data())
def test_cutting_sound_traffic_never_fails(traffic, data):
    first = data.draw(st.integers(0, len(traffic) - 1))
    ledger = findings(log_of(traffic[first : first + data.draw(st.integers(1, 400))]))
    assert [key for key, tally in ledger.tallies.items() if tally.verdict()[0].value == "fail"] == []


def findings(log, **options):
    judge, plain = Judge(SUITE.requirements, None, DeviceNetSettings().decision_rule), DeviceNetSettings()
    check_bus(Book(judge, plain, log, live=False), log, **options)
    return judge.ledger


@given(st.data(), st.integers(1, 300))
def test_the_fast_path_and_its_block_sizes_change_no_finding(traffic, data, size):
    frames = list(traffic)
    for row in data.draw(st.lists(st.integers(0, len(frames) - 20), max_size=12)):
        frames[row : row + 1] = data.draw(
            st.sampled_from([[], [frames[row]] * 2, [frames[row]._replace(data=frames[row].data[1:])]])
        )
    log = log_of(frames)

    def outcome(ledger):
        return {
            key: (
                t.verdict(),
                sorted((c.name, c.count, c.failed) for c in t.checks),
                sorted((m.name, m.count, m.min, m.max) for m in t.measurements),
                sorted(f.text for f in t.findings),
            )
            for key, t in ledger.tallies.items()
        }

    plain = outcome(findings(log, every=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(activity, "BLOCK", size + 20)
        patch.setattr(exchanges, "PIECE", size + 10)
        assert outcome(findings(log, block=size)) == plain


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_agrees_on_a_pcap_of_a_run(scanner_run, busbench):
    assert busbench("export", scanner_run[1], "--out", "run.pcap").status == 0
    names = [
        "can_id",
        "src_mac_id",
        *(f"dup_mac_id.{n}" for n in ("rr", "physical_port_number", "vendor", "serial_number")),
    ]
    command = [
        "tshark",
        "-r",
        "run.pcap",
        "--disable-protocol",
        "autosar-nm",
        "-d",
        "can.subdissector,devicenet",
    ]
    command += ["-T", "fields", "-E", "occurrence=f", *(f"-edevicenet.{name}" for name in names)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    theirs = [[int(cell, 0) if cell else None for cell in line.split("\t")] for line in lines]
    items = list(Traffic(list(read_capture("run.pcap").traces), Capture(traces=())).items())
    ours = [
        [item.fields.get(key) for key in ("id", "mac", "response", "port", "vendor", "serial")]
        for item in items
    ]
    claims = [n for n, item in enumerate(items) if item.kind == "duplicate-mac"]
    assert len(theirs) == len(ours) > 2000 and len(claims) > 50
    assert [row[0] for row in theirs] == [row[0] for row in ours]
    assert [row[1] for row in theirs if row[0] < 0x7C0] == [row[1] for row in ours if row[0] < 0x7C0]
    assert [theirs[n] for n in claims] == [ours[n] for n in claims]


def _other_product(world):
    """Other legal choices: the shortest waits, slow answers, few resources, a coarse timer and 16/8."""
    product = world.node.product
    product.formats, product.resolution_ms, product.explicit_size, product.offline_set = (3,), 50, 20, False
    product.ucmm, product.name, product.fragment_timeout_ms = {2: (0, 1, 2, 5)}, "IO", 100
    product.sizes = {Choice.COS: (12, 0), Choice.STROBE: (0, 8)}
    world.node.access.waits_ms, world.reaction_ns = [950, 1400], 12_000_000
    world.node.slave.ack_timer_ms, world.node.slave.retry_limit = 24, 32


@pytest.mark.parametrize(
    ("rig", "seed"), [("devicenet", _other_product), ("devicenet-small", None), ("devicenet-peer", None)]
)
def test_other_sound_products_fail_nothing(rig, seed):
    record = run(rig, None, "rate=125k", seed=seed)
    assert (having(record, "fail"), record.errors) == (set(), [])
    assert len(having(record, "pass")) > 70


def test_an_adapter_alone_finds_the_dut_and_starts_it_by_reset():
    def adapter_alone(world):
        world.set_supply(24)
        world.clock.sleep(5 * SECOND)
        equipment = {"can": world.equipment()["can"]}
        world.equipment = lambda: equipment

    record = run("devicenet-group2", "MAC-006 MAC-007 MAC-011 PMS-009", seed=adapter_alone)
    assert {"MAC-006 device", "MAC-007 device", "PMS-009 device"} <= having(record, "pass")
    assert (having(record, "fail"), record.identity["MAC ID"]) == (set(), "2")
    assert result(record, "DNET-MAC-011").reason == "needs a programmable supply"


def test_the_benchs_own_levels_are_not_charged_to_the_dut():
    record = run("devicenet", "PHY-001", seed=change("bus.bench.dominant", (3.1, 1.9)))
    assert verdicts(record)["DNET-PHY-001"] == "pass"


def test_a_dut_that_is_unplugged_half_way_fails_nothing():
    def unplug(world):
        world.clock.at(15 * SECOND, lambda: (world.disconnect(), world.set_supply(0)))

    record = run("devicenet-group2", "PMS-012 CON-007", seed=unplug)
    assert having(record, "fail") == set()
    assert [verdicts(record)[row] for row in ("DNET-PMS-012", "DNET-CON-007")] == [
        "inconclusive",
        "not_tested",
    ]


def test_a_response_that_the_adapter_lost_is_no_failure():
    def lossy(world):
        marks = [0]

        def hear(original, frame):
            if frame.data[1:] == b"\x94\x14\xff":
                marks[0] = Mark.GAP.value
            elif frame.marks:
                original(frame)
            else:
                original(frame._replace(marks=marks.pop()))
                marks.append(0)

        equipment = world.equipment()
        world.equipment = lambda: equipment
        wrap("bus.bench.listener", hear)(world)

    found = result(run("devicenet", "OBJ-005", seed=lossy), "DNET-OBJ-005")
    assert (found.verdict.value, "lost frames" in found.reason) == ("not_tested", True)


def test_a_device_without_the_offline_set_passes_none_of_its_rows():
    record = run("devicenet", "OFF-006", seed=change("node.product.offline_set", False))
    assert verdicts(record)["DNET-OFF-006"] == "not_applicable"


def test_a_transfer_that_a_wrong_acknowledge_ends_is_no_pass():
    class GivesUp(Transport):
        def acknowledged(self, count, status):
            super().acknowledged(count, status)
            if count == 5:
                self.stop()

    record = run("devicenet", "FRG-011", seed=change("node.transport", GivesUp))
    assert verdicts(record)["DNET-FRG-011"] == "inconclusive"


@pytest.mark.parametrize("name", ["slow-production", "hasty-production"])
def test_a_wrong_cyclic_period_is_more_than_a_warning(busbench, name):
    ran = busbench("run", "sim:devicenet", "--fault", name, "--no-pdf", "--", "-k", "test_production")
    assert ran.status == 1


def test_without_permission_nothing_is_moved_or_stored():
    heard = []
    spy = wrap("hear", lambda hear, frame: (heard.append(frame), hear(frame)))
    record = run("devicenet", "FRG-021 MAC-022 OFF-013 PMS-011 HBT-005", "allow=", seed=spy)
    assert {"FRG-021 device", "MAC-022 device", "OFF-013 device", "HBT-005 device"} <= having(
        record, "not_tested"
    )
    assert {frame.data for frame in heard if frame.id in (0x415, 0x5F0)} == {b""}


def test_what_a_test_stores_is_put_back():
    worlds = []
    record = run("devicenet", "MAC-022 OFF-013 HBT-003 IO-015", seed=worlds.append)
    assert {"MAC-022 device", "OFF-013 device", "HBT-003 device"} <= having(record, "pass")
    node = worlds[0].node
    assert (node.mac, node.access.quick_connect, node.heartbeat_s, record.notes) == (2, False, 0, [])
    assert node.slave.ack_timer_ms == 16


def test_a_device_with_another_master_is_left_alone():
    def owned(world):
        world.clock.at(3 * SECOND, lambda: world.node.slave.allocate(Choice.EXPLICIT, 0, None))

    record = run("devicenet-group2", "PMS-033", seed=owned)
    assert "another master" in result(record, "DNET-PMS-033").reason
    assert having(record, "fail") == set()


def test_the_benchs_mac_id_must_be_free():
    assert "set bench_mac" in result(run("devicenet", "OBJ-001", "mac=62"), "DNET-OBJ-001").reason


def test_the_benchs_slave_needs_a_mac_id_of_its_own():
    assert "slave_mac is" in result(run("devicenet-master", "PMS-038", "slave_mac=62"), "DNET-PMS-038").reason


def test_sizes_come_in_pairs():
    with pytest.raises(InputError, match="poll_sizes: give two numbers"):
        load_rig("sim:devicenet", None, ["poll_sizes=3"])


def test_a_wrong_profile_fails_the_identity():
    record = run("devicenet", "OBJ-001", "vendor=5", seed=change("node.product.vendor", 6))
    assert result(record, "DNET-OBJ-001").reason == "vendor ID: 6, expected 5"


@pytest.mark.parametrize("name", ["devicenet-device.toml", "devicenet-master.toml"])
def test_example_rigs_load(name):
    spec = load_rig(str(files("pytest_busbench") / "examples" / name))
    assert any(CAN in each.driver.offers for each in spec.equipment)


def test_the_real_drivers_against_the_served_rig(busbench, tmp_path):
    """A few tests, with room for a host that is very busy."""
    with serve(tmp_path, "devicenet", "--set", "response_time=20s") as (rig_file, _):
        rig_file.write_text(rig_file.read_text().replace('"60ms"', '"400ms"'))
        chosen = "test_identity or test_refusal or test_levels_and_eye or test_allocation_information"
        ran = busbench("run", rig_file, "--out", "out", "--no-pdf", "--", "-k", chosen)
    record = Record.load(tmp_path / "out")
    assert (ran.status, having(record, "fail"), record.simulated) == (0, set(), True)
    assert {"OBJ-001 device", "UCM-020 device", "PMS-026 device", "EXP-005 device"} <= having(record, "pass")
    assert "python-can" in [each.driver for each in record.equipment]
