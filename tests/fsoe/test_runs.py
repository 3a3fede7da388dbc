"""Whole runs on the simulated rigs: what the bench sends, and sound DUTs unlike the simulator's."""

import random
from dataclasses import replace
from pathlib import Path

import pytest

import pytest_busbench
from busbench.errors import InputError
from busbench.model.record import Record
from busbench.protocols.fsoe.pdu import Command, following
from busbench.protocols.fsoe.tables import LOCAL, Send, State
from busbench.sim.seeding import change, together, wrap
from busbench.suite import Fault
from busbench.units import MS
from busbench_conformance.coverage import coverage
from busbench_conformance.fsoe.faults.rows import replace_row
from busbench_conformance.fsoe.rows import ROWS
from busbench_conformance.fsoe.suite import SUITE
from busbench_conformance.runner import run_tests
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from tests.records import having, result, verdicts

EXAMPLES = sorted((Path(pytest_busbench.__file__).parent / "examples").glob("fsoe-*.toml"))


def run(rig, seed=None, *assignments, tests="test_", out=None, **settings):
    spec = load_rig(f"sim:{rig}", None, assignments)
    spec = replace(spec, settings=spec.settings.model_copy(update=settings))
    spec = replace(spec, fault=seed and Fault("variant", rig, seed, ()))
    return run_tests(
        Run(spec, out, keep=out is not None, pdf=False), ["-k", f"not guided and ({tests})"], quiet=True
    )


def amiss(record):
    return {r.requirement: r.reason for r in record.results if r.verdict in ("fail", "inconclusive", "error")}


def test_all_priority_1_rows_are_automated():
    rows = [
        r
        for r in coverage(SUITE)
        if r.requirement.priority == 1 and r.requirement.needs in ("trace", "active")
    ]
    assert len(rows) == 143 and all(row.automated for row in rows)


@pytest.mark.parametrize("rig", ["fsoe", "fsoe-master"])
def test_only_fail_safe_data_are_sent_without_leave(rig):
    written = []
    record = run(
        rig,
        together(
            wrap("node.write", lambda write, raw: (written.append(raw), write(raw))),
            wrap("node.write_standard", lambda write, data: pytest.fail("standard outputs were written")),
        ),
        "allow=",
        "process_data=01 02 03 04",
    )
    assert len(written) > 1000 and not any(raw[0] == Command.PROCESS_DATA for raw in written)
    assert not amiss(record)
    live = result(record, "FSOE-SSM-053" if rig == "fsoe" else "FSOE-MSM-034", record.dut)
    assert live.verdict == "not_tested" and 'allow = ["process-data"]' in live.reason
    assert {"FSOE-CRC-007", "FSOE-CRC-008", "FSOE-CRC-009"} <= having(record, "pass")


def test_process_data_reach_the_outputs_and_are_taken_back():
    outputs = []

    def watch(world):
        wrap("node.poll", lambda poll: (poll(), outputs.append(world.engine.delivered)))(world)

    run("fsoe", watch, "process_data=01 02 03 04", tests="DATA_OK1")
    assert outputs[-2:] == [b"\1\2\3\4", bytes(4)]


@pytest.mark.parametrize("rig", ["fsoe", "fsoe-master"])
def test_report_and_replay_of_the_evidence(rig, tmp_path, busbench):
    record = run(rig, out=tmp_path / "live")
    assert "no safety certification" in record.standard.notices[0]
    tables = {figure.key: figure.rows for figure in record.figures if figure.kind == "table"}
    exercised = {
        row[0] for row in tables[f"fsoe-transitions-{record.dut}"] if row[-1].startswith("as required")
    }
    assert exercised == {name for name, row in ROWS[record.dut].items() if row.on != LOCAL}
    assert len({row[0] for row in tables["fsoe-errors"]}) == 8

    assert (
        busbench("replay", tmp_path / "live", "--protocol", "fsoe", "--no-pdf", "--out", "again").status == 0
    )
    live, again = verdicts(record), verdicts(Record.load("again"))
    passive = [name for name in live if SUITE.requirements[name].needs == "trace"]
    assert [again[name] for name in passive] == [live[name] for name in passive]


def changing_data(world):
    noise = random.Random(1)
    wrap(
        "node.poll", lambda poll: (setattr(world.engine, "data", noise.randbytes(world.engine.sends)), poll())
    )(world)


def stale_image(world):
    world.node.shown = bytes([0x36]) + b"\x5a" * (len(world.node.shown) - 1)


def counts_a_refused_session(world):
    """As the rt-labs master does: after SESSION_STAY2 it refuses the right answer too."""

    def fire(original, row, cause, at_ns):
        if row.send is Send.NOTHING:
            world.engine.end.peer_sequence = following(world.engine.end.peer_sequence)
        return original(row, cause, at_ns)

    wrap("engine.fire", fire)(world)


def sends_another_session(world):
    row = ROWS["master"]["SESSION_STAY2"]
    replace_row(row.name, row._replace(send=Send.NEW_SESSION))(world)


SLOW = change("node.reaction_ns", 12 * MS)
MERGED = replace_row("SESSION_FAIL5", ROWS["device"]["SESSION_FAIL5"]._replace(codes=(4,)))


@pytest.mark.parametrize(
    ("rig", "seed", "assignments"),
    [
        ("fsoe", together(SLOW, MERGED, stale_image), ["safe_outputs=1", "safe_inputs=1"]),
        ("fsoe", changing_data, ["safe_outputs=8", "safe_inputs=12", "application_parameters="]),
        ("fsoe", change("node.healthy", False), ["safe_outputs=2", "safe_inputs=2", "watchdog=2s"]),
        ("fsoe-master", together(SLOW, counts_a_refused_session), ["safe_outputs=2", "safe_inputs=2"]),
        ("fsoe-master", together(changing_data, sends_another_session), ["safe_outputs=12", "safe_inputs=8"]),
    ],
)
def test_other_sound_duts_pass(rig, seed, assignments):
    record = run(rig, seed, *assignments, watchdog_tolerance=None)
    assert not amiss(record) and not record.errors and len(having(record, "pass")) > 60


@pytest.mark.parametrize("rig", ["fsoe", "fsoe-master"])
@pytest.mark.parametrize("after_ms", [23, 1507, 4019])
def test_a_dut_that_dies_fails_nothing(rig, after_ms):
    record = run(
        rig, lambda world: world.clock.at(after_ms * MS, world.disconnect), tests="errors or watchdog"
    )
    assert not having(record, "fail") and not record.errors


@pytest.mark.parametrize("rig", ["fsoe", "fsoe-master"])
def test_a_host_that_stalls_fails_nothing(rig):
    def stalls(world):
        chance = random.Random(2)

        def equipment(original):
            channel = original()["ethercat"]
            send = channel.send
            channel.send = lambda *given: (
                world.clock.sleep(chance.choice([0] * 40 + [99, 150]) * MS),
                send(*given),
            )[1]
            return {"ethercat": channel}

        wrap("equipment", equipment)(world)

    record = run(rig, stalls)
    assert not having(record, "fail") and not record.errors and len(having(record, "pass")) > 50


@pytest.mark.parametrize("rig", ["fsoe", "fsoe-master"])
def test_an_answer_that_expired_while_no_frame_came_fails_nothing(rig):
    def blind_in_data(world):
        def equipment(original):
            channel = original()["ethercat"]
            receive = channel.receive

            def late(timeout_ns):
                shown = receive(timeout_ns)
                if shown is None or shown.raw[0] != Command.PROCESS_DATA:
                    return shown
                return receive(150 * MS)._replace(earliest_ns=shown.earliest_ns)

            channel.receive = late
            return {"ethercat": channel}

        wrap("equipment", equipment)(world)

    record = run(rig, blind_in_data, tests="DATA_OK or no_error")
    assert (
        not having(record, "fail") and not record.errors and "FSOE-DAT-002" in having(record, "inconclusive")
    )


@pytest.mark.parametrize(
    ("declared", "told"),
    [
        ({"address": 9}, "check `address`"),
        ({"application": b"\xa5\x02"}, "`application_parameters`"),
        ({"application": b"\xa5"}, "`application_parameters`"),
        ({"application": b"\xa5\x01\x00"}, "`application_parameters`"),
    ],
)
def test_a_wrong_rig_file_fails_no_slave(declared, told):
    def other_slave(world):
        world.engine.end.declared = replace(world.engine.end.declared, **declared)

    record = run(
        "fsoe",
        other_slave,
        tests="CONN_OK or CONN_FAIL3 or PARA_OK or PARA_FAIL4 or PARA_FAIL7 or parameters",
    )
    assert not {r.requirement: r.reason for r in record.results if r.verdict == "fail"}
    assert told in result(record, "FSOE-PAR-005").reason


@pytest.mark.parametrize(
    ("rig", "fault", "tests"),
    [
        ("fsoe", "data-wd-wrong-code", "unchanged"),
        ("fsoe", "data-ok1-refused", "no_error"),
        ("fsoe", "data-ok2-refused", "late_pdu"),
        ("fsoe", "own-command", "no_error or late_pdu or DATA_OK"),
        ("fsoe-master", "no-watchdog", "leads_to_no_connection"),
        ("fsoe-master", "fixed-session-id", "SESSION_RESET1"),
    ],
)
def test_a_fault_is_not_charged_to_the_tests_that_it_blocks(rig, fault, tests):
    seeded = SUITE.fault(fault, rig)
    record = run(rig, seeded.seed, tests=tests)
    assert having(record, "fail") <= set(seeded.fails) and not record.errors


def test_a_fault_that_shows_once_is_no_pass():
    def once(world):
        missed = []

        def poll(original):
            if world.engine.end.state is State.DATA and world.node.written[0] == 0x4F and not missed:
                missed.append(True)
            else:
                original()

        wrap("node.poll", poll)(world)

    assert verdicts(run("fsoe", once, tests="DATA_FAIL6"))["FSOE-SSM-063"] == "inconclusive"


def test_a_rig_must_name_address_and_watchdog():
    with pytest.raises(InputError, match="needs address and watchdog"):
        run("fsoe", address=None, watchdog=None)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_example_rig_files_load(path):
    spec = load_rig(str(path))
    assert spec.equipment[0].driver.name == "pysoem" and not spec.settings.allow


def test_the_driver_has_no_default_interface(tmp_path):
    (tmp_path / "rig.toml").write_text('protocol = "fsoe"\n[bus]\ndriver = "pysoem"\n')
    with pytest.raises(InputError, match="'interface' is missing"):
        load_rig(str(tmp_path / "rig.toml"))
