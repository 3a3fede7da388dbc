"""Whole runs: in process, and through the real drivers."""

import sys
from dataclasses import replace
from importlib.resources import files

import pytest

from busbench.drivers.owen_jobs import CommandJobs, Job, JobsConfig, Report
from busbench.drivers.timer import HostTimer
from busbench.errors import RigError
from busbench.framing import Framing
from busbench.model.record import Record
from busbench.sim.seeding import change
from busbench.suite import Fault
from busbench_conformance.coverage import coverage
from busbench_conformance.owen.faults.device import replying
from busbench_conformance.owen.suite import PROFILES, SUITE
from busbench_conformance.runner import run_tests
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from tests.records import having, result, verdicts
from tests.serving import serve


def run(rig, *assignments, seed=None, select="", profile=None):
    """The record of a run in process, and the world that it left."""
    worlds = []
    spec = load_rig(f"sim:{rig}", None, assignments, profile)
    fault = Fault("own", rig, lambda world: (worlds.append(world), seed and seed(world)), ())

    return run_tests(Run(replace(spec, fault=fault), keep=False), ["-k", select], quiet=True), worlds[0]


def test_coverage():
    rows = [row for row in coverage(SUITE) if row.requirement.needs in ("trace", "waveform", "active")]
    assert {row.requirement.id for row in rows if not row.automated} == set(SUITE.not_automated)


@pytest.mark.parametrize("name", ["owen-device", "owen-master"])
def test_the_example_rigs_load(name):
    assert load_rig(str(files("pytest_busbench") / "examples" / f"{name}.toml")).suite is SUITE


@pytest.mark.parametrize(
    ("rig", "name"), [("owen", "rSdL (hash 1E25)"), ("owen-module", "rS.dL (hash CBF5)")]
)
def test_both_hashes_of_the_reply_delay_pass(rig, name):
    record, _ = run(rig, select="reply_delay")
    assert having(record, "pass") >= {"OWEN-PAR-010", "OWEN-TIM-004"}
    assert record.identity["Reply delay parameter"] == name


@pytest.mark.parametrize("line", [("rate=2400", "framing=7O2"), ("rate=115200", "reply_delay=45ms")])
@pytest.mark.parametrize("rig", ["owen", "owen-master"])
def test_sound_duts_pass_with_other_settings(rig, line):
    record, _ = run(rig, *line)
    assert not having(record, "fail") | having(record, "error")
    assert having(record, "pass") >= {"OWEN-PHY-001", "OWEN-PHY-002", "OWEN-TIM-009", "OWEN-TIM-010"}


def test_a_device_without_a_profile_is_still_tested(tmp_path):
    (tmp_path / "bare.toml").write_text(
        (PROFILES / "generic.toml").read_text() + "\nparameters = {}\ncomplete = false\n"
    )
    record, _ = run("owen", profile=tmp_path / "bare.toml")
    assert not having(record, "fail") | having(record, "error")
    assert having(record, "pass") >= {"OWEN-FRM-009", "OWEN-ERR-009", "OWEN-ADR-004", "OWEN-TXN-006"}


@pytest.mark.parametrize(
    "fault",
    [
        None,
        "applies-at-once",
        "aply-keeps-rate",
        "range-unchecked",
        "lock-ignored",
        "drops-replies",
        "no-attr",
        "wrong-fixed-point",
    ],
)
def test_a_run_leaves_the_device_as_it_was(fault):
    record, world = run("owen", seed=fault and SUITE.fault(fault, "owen").seed)
    fresh = SUITE.simulations[0].build(load_rig("sim:owen").settings).device
    assert world.device.network == fresh.network
    for name, parameter in fresh.store.catalog:
        for index in (parameter.index_set or [None]) if parameter.writable else ():
            assert world.device.store.get(name, index) == fresh.store.get(name, index), name
    assert not any(world.device.store.locks.values())
    assert not record.notes


@pytest.mark.parametrize(
    ("name", "select"),
    [
        ("answers-twice", "signal"),
        ("early-reply", "signal"),
        ("applies-at-once", "network"),
        ("replies-from-address-0", "unknown_parameter"),
        ("no-attr", "attribute or unlock"),
        ("unknown-parameter-reads-0", "unknown_parameter or follows"),
    ],
)
def test_a_fault_is_not_charged_to_other_requirements(name, select):
    fault = SUITE.fault(name, "owen")
    failed = having(run("owen", seed=fault.seed, select=select)[0], "fail")
    assert set(fault.fails) <= failed <= {*fault.fails, *fault.also}


def test_a_module_whose_channels_are_not_declared_does_not_fail_for_them():
    rig = load_rig("sim:owen-module")
    values = rig.settings.model_dump(exclude_unset=True, exclude={"channels"})
    rig = replace(
        rig, settings=type(rig.settings)(**values), fault=Fault("own", "", change("device.channels", 4), ())
    )
    record = run_tests(Run(rig, keep=False), ["-k", "network"], quiet=True)
    assert not having(record, "fail")
    assert having(record, "pass") >= {"OWEN-ADR-003", "OWEN-CFG-002"}


def test_address_and_rate_stay_unless_the_rig_file_allows_it():
    networks = set()

    def seed(world):
        apply = world.device.apply
        world.device.apply = lambda: (apply(), networks.add(str(world.device.network)))

    record, _ = run("owen", "allow=", seed=seed)
    assert networks == {"address 1 (8 bits), 9600 bit/s, 8N1"}
    assert result(record, "OWEN-CFG-002").reason == 'needs allow = ["network"] in the rig file'


def test_aply_is_not_sent_while_other_settings_are_stored():
    record, world = run("owen", seed=lambda world: world.device.store.set("bPS", 8), select="not power_cycle")
    assert world.device.network.rate == 9600
    assert "APLY would switch to the stored bPS = 8" in result(record, "OWEN-TIM-004").reason


def test_the_reply_delay_is_put_back_when_a_slow_adapter_drowns_the_replies():
    def seed(world):
        send = world.node.transmit
        world.node.transmit = lambda data: world.device.network.delay_ms > 5 and send(data)

    record, world = run("owen", "turnaround=1ms", seed=seed, select="follows_its_setting")
    unrestored = [note for note in record.notes if "NOT RESTORED" in note]
    assert (world.device.network.delay_ms, world.device.store.get("rSdL"), unrestored) == (20, 20, [])
    assert "raise `turnaround`" in result(record, "OWEN-TIM-004").reason


def test_a_stored_reply_delay_is_put_back_although_reads_give_the_working_one(tmp_path):
    def seed(world):
        read = world.device.store.read
        world.device.store.read = lambda parameter, key, now_ns: (
            bytes([world.device.network.delay_ms]) if key[0] == 0xCBF5 else read(parameter, key, now_ns)
        )

    (tmp_path / "bare.toml").write_text("parameters = {}\ncomplete = false\n")
    record, world = run("owen", seed=seed, select="replaces_the_value", profile=tmp_path / "bare.toml")
    assert (world.device.store.get("rS.dL"), verdicts(record)["OWEN-TXN-006"]) == (20, "not_tested")


def test_aply_is_not_sent_while_a_stored_setting_cannot_be_read():
    def seed(world):
        world.device.store.set("bPS", 8)
        replying(lambda request, reply: None if request.hash == 0xB760 else reply)(world)

    record, world = run("owen", seed=seed, select="follows_its_setting")
    assert world.device.network.rate == 9600
    assert "APLY would switch to the stored bPS" in result(record, "OWEN-TIM-004").reason


def test_a_second_start_marker_may_cost_a_frame():
    seed = SUITE.fault("no-restart-at-start-marker", "owen").seed
    found = result(run("owen", seed=seed, select="after_noise")[0], "OWEN-FRM-013")
    assert {finding.basis.value for finding in found.findings} == {"advisory"}


@pytest.mark.parametrize(("kind", "source"), [("decimal", "float24"), ("float24", "uint")])
def test_a_network_input_of_any_type_gets_its_value_back(tmp_path, kind, source):
    (tmp_path / "input.toml").write_text(
        f'complete = false\n[parameters.In]\ntype = "{kind}"\nmin = -5\nmax = 90\nvalue = 7\nsafe = true\n'
        f'operational = true\nsource = {{ address = 40, name = "PV", type = "{source}" }}\n'
    )
    record, world = run("owen", select="network_inputs", profile=tmp_path / "input.toml")
    assert (verdicts(record)["OWEN-ADR-007"], world.device.store.get("In", 0)) == ("pass", 7)


def test_a_master_that_reports_success_without_a_value_does_not_pass():
    def seed(world):
        report = world.jobs.report
        world.jobs.report = lambda: (told := report()) and (told if told.ok else Report(True, "None"))

    record, _ = run("owen-master", seed=seed, select="error-0x28 or silence_is")
    assert having(record, "inconclusive") >= {"OWEN-ERR-022", "OWEN-TIM-007"}


def test_the_way_back_is_printed_before_the_address_changes(busbench):
    out = busbench("run", "sim:owen", "--out", "run", "--no-pdf", "--", "-k", "change_with_aply").out
    assert "It now has: address 1 (8 bits), 9600 bit/s, 8N1\n  It will have: address 2" in out


def test_a_device_that_stays_deaf_after_its_reply_fails():
    record, _ = run("owen", seed=change("bus.dut.recovery_ns", 4_000_000), select="right_after")
    assert having(record, "fail") == {"OWEN-TIM-011"}


def test_a_device_at_another_rate_or_format_is_found_by_the_scope():
    for seed, name in (
        (change("bus.dut.speed", 2.0), "OWEN-PHY-003"),
        (change("bus.dut.speed", 0.5), "OWEN-PHY-003"),
    ):
        assert name in having(run("owen", seed=seed, select="characters_and_times")[0], "fail")
    assert not having(run("owen", seed=change("bus.dut.framing", Framing(7, "E", 1)))[0], "error")


@pytest.mark.parametrize("pause_ms", [1, 27, 36, 47])
def test_a_retry_that_the_benchs_late_reply_runs_into_is_no_fault(pause_ms):
    seed = change("master.retry_pause_ns", pause_ms * 1_000_000)
    record, _ = run("owen-master", "master_timeout=50ms", seed=seed, select="traffic")
    assert not having(record, "fail")


def test_retries_are_counted_and_timed():
    record, _ = run("owen-master", "most_attempts=2", select="retries")
    measured = {m.name: m for m in result(record, "OWEN-TIM-006").measurements}
    assert (measured["attempts without a reply"].max, measured["attempts without a reply"].verdict) == (
        3,
        "fail",
    )
    assert measured["from a request's end to its repeat, without a reply"].max == pytest.approx(
        0.33, abs=0.002
    )


def test_a_master_that_only_polls_is_judged_on_what_it_sends():
    def seed(world):
        def poll():
            world.jobs.start(Job("read", 1, 8, "PV"))
            world.clock.at(world.clock.now_ns() + 1_100_000_000, poll)

        world.equipment = world.bus.equipment
        world.clock.at(1, poll)

    record, _ = run("owen-master", seed=seed)
    assert having(record, "pass") >= {"OWEN-FRM-004", "OWEN-TIM-006", "OWEN-PHY-001", "OWEN-TIM-010"}
    assert not having(record, "fail")
    assert "owen-command" in result(record, "OWEN-ERR-022").reason


@pytest.mark.parametrize(("rig", "fault"), [("owen", "late-reply"), ("owen-master", "hasty-retry")])
def test_a_replay_of_the_evidence_gives_the_same_passive_verdicts(busbench, tmp_path, rig, fault):
    assert busbench("run", f"sim:{rig}", "--fault", fault, "--out", "run", "--no-pdf").status == 1
    assert busbench("replay", "run", "--protocol", "owen", "--out", "again", "--no-pdf").status == 1
    live, again = verdicts(tmp_path / "run"), verdicts(tmp_path / "again")
    passive = [name for name, row in SUITE.requirements.items() if row.needs in ("trace", "waveform")]
    assert [again.get(name) for name in passive] == [live.get(name) for name in passive]


QUICK = "levels_edges or name_and_version or crc-low-byte or unknown_parameter or (change_with_aply and rate)"


@pytest.mark.parametrize(("rig", "echo"), [("owen", "not detected"), ("owen-echo", "detected and taken out")])
def test_device_tests_through_the_real_drivers(busbench, tmp_path, rig, echo):
    with serve(tmp_path, rig) as (rig_file, _):
        ran = busbench("run", rig_file, "--out", "run", "--no-pdf", "--", "-k", QUICK)
    assert ran.status == 0, ran.out
    record = Record.load(tmp_path / "run")
    line = next(each for each in record.equipment if each.driver == "rs485")
    assert f"Local echo was {echo}." in line.notes
    assert having(record, "pass") >= {
        f"OWEN-{name}" for name in ("PHY-001", "PAR-001", "FRM-009", "TXN-005", "CFG-002")
    }


@pytest.mark.parametrize("declared", ["", "echo = false"])
def test_an_echoing_adapter_with_no_device_passes_nothing(busbench, tmp_path, declared):
    with serve(tmp_path, "owen-echo", "--fault", "silent") as (rig_file, _):
        text = rig_file.read_text().replace("[line]", f"[line]\n{declared}").replace("supply = 24.0\n", "")
        rig_file.write_text(text.replace('timeout = "2s"', 'timeout = "1s"'))
        ran = busbench("run", rig_file, "--out", "run", "--no-pdf", "--", "-k", "not signal")
    assert ran.status == 3
    assert not having(tmp_path / "run", "pass") | having(tmp_path / "run", "fail")
    assert ("Set echo = true" in ran.out) == bool(declared)


def test_a_framing_error_reaches_the_device_through_pyserial(busbench, tmp_path):
    with serve(tmp_path, "owen", "--rfc2217") as (rig_file, _):
        busbench("run", rig_file, "--out", "run", "--no-pdf", "--", "-k", "damaged_character")
    found = result(Record.load(tmp_path / "run"), "OWEN-FRM-011")
    assert found.verdict in ("pass", "inconclusive")
    assert [(check.count, check.failed) for check in found.checks] == [(1, 0), (1, 0)]


def test_master_tests_through_the_real_drivers(busbench, tmp_path):
    with serve(tmp_path, "owen-master", "--fault", "error-read-as-value", "--set", "master_timeout=2s") as (
        rig_file,
        _,
    ):
        busbench("run", rig_file, "--out", "run", "--no-pdf", "--", "-k", "error-0x28 or test_an_exception")
    assert having(tmp_path / "run", "fail") == {"OWEN-ERR-022"}
    assert verdicts(tmp_path / "run")["OWEN-EXC-004"] == "pass"


def test_a_jobs_words_reach_the_command_as_they_are():
    program = "import sys; print('noise'); print(sys.argv[1:]); sys.exit(sys.argv[1] == 'bad' and 'refused')"
    command = (sys.executable, "-c", program, "{name}", "{value}", "{other}")
    jobs = CommandJobs(JobsConfig(read=command, write=command), HostTimer())
    for name, report in (
        ("SP", Report(True, "['SP', '$(x); {name}', '{other}']")),
        ("bad", Report(False, "refused")),
    ):
        jobs.start(Job("write", 1, 8, name, None, "$(x); {name}"))
        while jobs.report() is None:
            HostTimer().sleep(5e6)
        assert jobs.report() == report
    assert not jobs.can(Job("read", 1, 8, "SP", 0)) and not jobs.can(Job("command", 1, 8, "APLY"))
    with pytest.raises(RigError, match="Cannot run no-such-program"):
        CommandJobs(JobsConfig(read=("no-such-program", "{name}")), HostTimer()).start(
            Job("read", 1, 8, "PV")
        )
    jobs.close()
