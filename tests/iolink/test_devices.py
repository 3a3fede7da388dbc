"""The suite on devices of each kind, and what it leaves behind in them."""

import os
from dataclasses import replace
from importlib.resources import files
from itertools import count, cycle, product

import pytest

from busbench.errors import NotTestedError
from busbench.protocols.iolink.events import Event, EventMode, EventType
from busbench.protocols.iolink.indices import SystemCommand
from busbench.protocols.iolink.isdu import APPLICATION_TAG, DEVICE_ACCESS_LOCKS
from busbench.protocols.iolink.parameters import Block
from busbench.sim.iolink import example
from busbench.sim.iolink.worlds import DeviceWorld
from busbench.sim.seeding import wrap
from busbench.suite import Fault, load_suite
from busbench.units import MS
from busbench_conformance.coverage import coverage
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.runner import run_tests
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from pytest_busbench.undo import Journal
from tests.iolink.captures import edges_of, judged, running_world
from tests.records import having, result, verdicts

IODDS = [
    "Balluff-BCS",
    "Balluff-BISM",
    "IO-Link-09",
    "IO-Link-10",
    "STEGO",
    "Siemens",
    "ifm-000176",
    "ifm-0002DD",
    "ifm-000469",
]
ADAPTERS = ["iolink-ifm", "iolink-tmg", "iolink"]
#: Each IODD takes one adapter in turn; BUSBENCH_THOROUGH=1 runs all 27 pairs, which takes over a minute.
PAIRS = list(product(IODDS, ADAPTERS) if os.environ.get("BUSBENCH_THOROUGH") else zip(IODDS, cycle(ADAPTERS)))


def run(rig, *arguments, profile=None, settings=(), seed=lambda world: None):
    """The record, and the simulated world before and after."""
    seen = []

    def watch(world):
        seed(world)
        seen.extend((world, dict(world.device.parameters.values), world.device.parameters.storage.flag))

    spec = load_rig(f"sim:{rig}", None, settings, profile)
    record = run_tests(Run(replace(spec, fault=Fault("", rig, watch, ())), keep=False), arguments, quiet=True)
    world, values, flag = seen
    parameters = world.device.parameters
    assert (parameters.values, parameters.storage.flag) == (values, flag), (
        "the device is left as it was found"
    )
    assert (parameters.block, parameters.standing) == (Block.IDLE, {})
    assert not record.errors
    return record


@pytest.mark.parametrize(("name", "adapter"), PAIRS)
def test_the_suite_passes_on_the_device_of_each_iodd(samples, name, adapter):
    (path,) = samples.glob(f"iolink/iodd/{name}*.xml")
    record = run(adapter, profile=path)
    assert (having(record, "fail"), having(record, "inconclusive")) == (set(), set())
    due = {"IOL-MEC-007", "IOL-DPP-011", "IOL-ERR-008", "IOL-ERR-012", "IOL-PAR-016", "IOL-TYP-005"}
    if name != "Siemens":
        due |= {"IOL-DS-005", "IOL-ERR-010", *["IOL-EVT-009"] * (adapter != "iolink-ifm")}
    assert having(record, "pass") >= due


def test_raw_tests_through_the_transparent_mode():
    record = run("iolink-tmg-transparent", "-k", "wrong_checksum or one_rate or abort or frozen or mandatory")
    assert having(record, "pass") >= {
        "IOL-RTY-003",
        "IOL-WU-016",
        "IOL-ISDU-016",
        "IOL-EVT-002",
        "IOL-PAR-001",
    }
    assert (having(record, "fail"), having(record, "inconclusive")) == (set(), set())


def test_a_scope_beside_a_service_adapter_judges_the_device_s_signal():
    record = run("iolink-master-ifm", "-k", "device_signal", settings=["dut=device"])
    assert having(record, "pass") >= {"IOL-EYE-010", "IOL-TIM-003", "IOL-MSG-011", "IOL-ISDU-006"}
    assert (having(record, "fail"), having(record, "inconclusive")) == (set(), set())


LAB_TESTS = """
import pytest
from busbench.protocols.iolink.isdu import APPLICATION_TAG, VENDOR_NAME, ErrorType

@pytest.mark.requirement("IOL-ERR-008")
def test_write_to_read_only_parameter_is_refused(device, record):
    reply = device.write(VENDOR_NAME, b"x")
    record.expect("ErrorType", reply.error, ErrorType.ACCESS_DENIED)

def test_that_breaks_after_a_write(device):
    assert device.write(APPLICATION_TAG, b"changed").error is None
    raise KeyError

def test_the_old_value_is_back(device):
    assert device.value(APPLICATION_TAG) == b"***"
"""


@pytest.mark.parametrize("adapter", [*ADAPTERS, "iolink-tmg-transparent"])
def test_a_lab_s_own_tests_read_alike_on_each_adapter(pytester, adapter):
    pytester.makepyfile(LAB_TESTS)
    ran = pytester.runpytest("--rig", f"sim:{adapter}", "--out", "run", "--no-pdf", "--tb=line")
    ran.assert_outcomes(passed=2, failed=1)
    assert verdicts(pytester.path / "run")["IOL-ERR-008"] == "pass"


@pytest.mark.parametrize(("every", "verdict"), [(50, "fail"), (100, "not_tested")])
def test_the_emc_count_can_fail_at_a_pc_s_pace_but_not_pass(every, verdict):
    reads = count(1)

    def answer(original, message, *rest):
        return None if message[0] == 0xB0 and next(reads) % every == 0 else original(message, *rest)

    record = run("iolink", "-k", "continuous_reads", seed=wrap("device.answer", answer))
    assert verdicts(record)["IOL-EMC-001"] == verdict


def test_a_master_is_provoked_through_iot_core():
    record = run("iolink-master-ifm", "-k", "master_services or master_identity")
    assert having(record, "pass") >= {"IOL-SM-009", "IOL-SM-010", "IOL-DS-020", "IOL-ERR-019", "IOL-WU-023"}
    assert not having(record, "fail")
    assert "TMG" in result(record, "IOL-WU-024").reason


def changed_by_its_owner(world):
    values = world.device.parameters.values
    # The reset point cannot be put back before the switch point is.
    values |= {
        APPLICATION_TAG: b"tank 4",
        example.SWITCH_POINT: b"\x0b\xb8",
        example.RESET_POINT: b"\x0a\x00",
    }
    world.device.parameters.storage.flag = True


def test_an_owner_s_values_outlive_the_factory_reset_and_data_storage():
    record = run("iolink-tmg", "-k", "blocks or storage", seed=changed_by_its_owner)
    assert having(record, "pass") >= {"IOL-PAR-023", "IOL-DS-010"}


def test_values_that_a_bad_device_takes_are_put_back():
    record = run(
        "iolink-tmg", "-k", "errors", seed=load_suite("iolink").fault("takes-too-high-a-value", "iolink").seed
    )
    assert having(record, "fail") == {"IOL-ERR-010"}


def test_without_permission_nothing_is_reset_and_only_the_offered_indices_take_a_write():
    taken = set()

    def note_writes(world):
        wrap("device.parameters.write", lambda write, *given: taken.add(given[::2]) or write(*given))(world)

    record = run(
        "iolink-tmg",
        "-k",
        "not (declared or invalid_inputs or inconsistent)",
        settings=["allow="],
        seed=note_writes,
    )
    assert 'allow = ["factory-reset"]' in result(record, "IOL-PAR-023").reason
    offered = {value.index for value in example.EXAMPLE.test_values} | {example.TEST_EVENT}
    assert {index for index, _ in taken} == offered | {2, 3, DEVICE_ACCESS_LOCKS}
    assert max(data for index, data in taken if index == 2) == bytes([SystemCommand.PARAM_BREAK])


def test_a_locked_device_is_not_failed_for_its_lock():
    def lock(world):
        world.device.parameters.values[DEVICE_ACCESS_LOCKS] = b"\0\3"

    record = run("iolink-tmg", seed=lock)
    assert not having(record, "fail")
    assert "locked" in result(record, "IOL-ERR-010").reason


def test_without_an_iodd_the_standard_s_tests_still_run():
    spec = load_rig("sim:iolink-tmg")
    record = run_tests(Run(replace(spec, settings=IoLinkSettings(dut="device")), keep=False), quiet=True)
    assert not having(record, "fail")
    assert having(record, "pass") >= {"IOL-ERR-003", "IOL-DS-008", "IOL-PAR-020", "IOL-ISDU-021"}
    assert "IODD" in result(record, "IOL-ERR-010").reason


def bench_with_journal(world, path):
    line = world.equipment()["line"]
    journal = Journal(path, "busbench_conformance.iolink", lambda name: device)
    device = LineMaster(line, world.clock, None, journal)
    device.connect()
    return device


@pytest.mark.parametrize("same_device", [True, False])
def test_the_next_run_undoes_what_a_killed_one_left(tmp_path, same_device):
    world = DeviceWorld(IoLinkSettings())
    world.supply.set_output(24, 0.2)
    world.clock.sleep(100 * MS)
    values = dict(world.device.parameters.values)
    killed = bench_with_journal(world, tmp_path / "undo.json")
    killed.write(DEVICE_ACCESS_LOCKS, b"\0\0")
    killed.write(APPLICATION_TAG, b"changed")
    killed.write(DEVICE_ACCESS_LOCKS, b"\0\1")
    killed.command(SystemCommand.PARAM_DOWNLOAD_START)
    if not same_device:
        world.device.parameters.values[0x15] = b"another"
    journal = bench_with_journal(world, tmp_path / "undo.json").undo
    journal.restore()
    assert (world.device.parameters.values == values, not journal.pending) == (same_device, same_device)
    assert same_device or "another device" in journal.report()[0]


def test_a_device_that_stays_busy_does_not_hold_the_bench():
    world = DeviceWorld(IoLinkSettings())
    world.supply.set_output(24, 0.2)
    world.clock.sleep(100 * MS)
    world.device.isdu.busy_ns = 10**12
    with pytest.raises(NotTestedError, match="busy for over"):
        bench_with_journal(world, None).read(16)


@pytest.mark.parametrize(
    ("edition", "verdict"), [(None, "inconclusive"), ("1", "fail"), ("V1.1.3", "pass"), ("1.1.5", "pass")]
)
def test_what_editions_dispute_is_decided_by_the_setting(edition, verdict):
    world = running_world()
    world.device.parameters.signal(Event.of(EventMode.APPEARS, EventType.WARNING, 0x8C40))
    world.clock.sleep(50 * MS)
    record = judged(edges_of(world), **({"edition": edition} if edition else {}))
    assert verdicts(record, "device")["IOL-EVT-007"] == verdict
    assert having(record, "fail") <= {"IOL-EVT-007"}


def test_coverage_meets_its_goal_and_explains_the_rest():
    rows = [
        row
        for row in coverage(load_suite("iolink"))
        if row.requirement.needs in ("trace", "waveform", "active")
    ]
    first = [row.automated for row in rows if row.requirement.priority == 1]
    assert sum(first) >= 0.85 * len(first)
    assert all(row.automated for row in rows if row.requirement.needs != "active")
    assert not [row.requirement.id for row in rows if "no check with a seeded fault" in row.reason]


def test_the_example_rigs_load():
    paths = [
        path for path in (files("pytest_busbench") / "examples").iterdir() if path.name.startswith("iolink-")
    ]
    drivers = {each.driver.name for path in paths for each in load_rig(str(path)).equipment}
    assert drivers >= {"iolink-serial", "iolink-tmg", "iolink-ifm"}
