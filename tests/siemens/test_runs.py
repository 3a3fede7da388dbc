"""Whole runs: other DUTs than the self-test's, rigs that lack things, and what a run leaves behind."""

from pathlib import Path

import pytest

import pytest_busbench
from busbench.drivers.operator import Operator
from busbench.drivers.rs485 import FULL_DUPLEX, HALF_DUPLEX, LINE
from busbench.errors import InputError
from busbench.model.record import Record
from busbench.model.requirements import load_requirements
from busbench.protocols.siemens.mailbox import Action
from busbench.protocols.siemens.rk512 import Area, Job
from busbench.settings import validate
from busbench.suite import load_suite
from busbench_conformance.coverage import coverage
from busbench_conformance.runner import run_tests
from busbench_conformance.siemens import rows
from busbench_conformance.siemens.program import BlockProgram
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from tests.records import result, verdicts
from tests.siemens.lines import found

PROTOCOLS = ("3964r", "rk512", "ascii")


def opened(rig, settings="", fault=None, without=()):
    run = Run(load_rig(f"sim:{rig}", fault, settings.split()), keep=False)
    for name in without:
        del run.rig.equipment[name]
    return run


@pytest.mark.parametrize(
    ("rig", "settings"),
    [
        ("rk512", "bcc=false framing=8N1 rate=38400"),
        ("3964r-master", "framing=7O2 rate=300 character_delay=300ms"),
        ("3964r", "connection_attempts=1 transmission_attempts=1 buffer_frames=1 buffer_overwrite=true"),
        ("3964r", "sends_every=3s character_delay=128ms acknowledgement_delay=500ms connection_attempts=3"),
        ("ascii-length", "character_delay=4ms"),
        ("ascii-two-wire", ""),
        ("ascii-master", "buffer_frames=1 stores_in_stop=false framing=7E1 rate=1200 character_delay=100ms"),
    ],
)
def test_other_sound_devices_fail_nothing(rig, settings):
    record = run_tests(opened(rig, settings), quiet=True)
    assert (found(record), record.errors) == (set(), [])
    assert len(found(record, "pass")) >= 30


def test_every_row_belongs_to_a_suite_and_priority_1_is_automated():
    suites = [load_suite(name) for name in PROTOCOLS]
    assert {row for suite in suites for row in suite.requirements} == set(load_requirements(rows.TABLE))
    for suite in suites:
        missing = [row.requirement for row in coverage(suite) if not row.automated]
        assert [
            row.id
            for row in missing
            if row.needs == "trace" or (row.priority == 1 and row.needs in ("active", "waveform"))
        ] == []


def test_status_is_not_tested_without_a_data_block_or_an_operator():
    record = run_tests(opened("rk512", without=("plc", "scope")), quiet=True)
    status = {verdict for row, verdict in verdicts(record).items() if row.startswith("PTP-STAT")}
    assert status == {"not_tested", "not_applicable"}
    assert "driver snap7" in result(record, "PTP-STAT-040").reason
    # A FETCH makes a passive partner send, so its retries need neither.
    assert {"3964-016 device", "3964-026 device", "3964-040 device"} <= found(record, "pass")


def test_operator_starts_the_job_and_reads_status():
    run, asked = opened("3964r", without=("scope",)), []
    plc = run.rig.equipment.pop("plc")

    def ask(prompt):
        asked.append(prompt)
        if "SEND_PTP" in prompt:
            BlockProgram(plc, run.rig.timer).start(Action.SEND_PTP, Job(False), b"AB")
        return "no" if "0808h" in prompt else "yes"

    run.rig.equipment["operator"] = Operator("A. Tester", ask=ask)
    record = run_tests(run, quiet=True, only={"PTP-STAT-025", "PTP-STAT-040"})
    assert (verdicts(record)["PTP-STAT-025"], found(record)) == ("pass", {"STAT-040 device"})
    assert verdicts(record)["PTP-3964-018"] == "pass"
    assert len(asked) == 3


@pytest.mark.parametrize("fault", [None, "any-length", "ignores-flag"])
def test_only_the_named_bytes_are_written_and_all_is_put_back(fault):
    run = opened("rk512", fault=fault, without=("scope",))
    passive = run.rig.equipment["plc"]._cpu.interface.passive
    before, move, written = {key: bytes(area) for key, area in passive.memory.items()}, passive.move, set()

    def watch(job, moved, count, data):
        written.update((job.area, job.block, 2 * job.address + moved + n) for n in range(len(data)))
        return move(job, moved, count, data)

    passive.move = watch
    run_tests(
        run,
        quiet=True,
        only={"PTP-RK512-026", "PTP-RK512-031", "PTP-RK512-037", "PTP-RK512-040", "PTP-3964-006"},
    )
    assert written == {(Area.DB, 10, place) for place in range(20, 320)}
    assert passive.memory == before


def test_a_dut_that_masks_a_bad_flag_bit_is_left_with_no_flag_set():
    run = opened("rk512", without=("scope",))
    passive = run.rig.equipment["plc"]._cpu.interface.passive
    answer = passive.answer
    passive.answer = lambda frame, now_ns: answer(
        frame[:9] + bytes([frame[9] & 0xF7]) if frame[8:9] == b"\x64" else frame, now_ns
    )
    assert found(run_tests(run, quiet=True, only={"PTP-RK512-033"})) == {"RK512-033 device"}
    assert not any(passive.memory[Area.M, 0])


def test_status_of_the_last_error_instead_of_the_first_fails():
    run = opened("3964r", without=("scope",))
    link = run.rig.equipment["plc"]._cpu.interface.link
    retry, last = link.retry_connection, []
    link.retry_connection = lambda error: (last.append(error), retry(error))
    link.give_up = lambda status: (link.transmit(0x15), link.end_job(last[-1]))
    assert found(run_tests(run, quiet=True, only={"PTP-STAT-002"})) == {"STAT-002 device"}


def test_a_character_that_may_have_missed_the_block_fails_no_status():
    run = opened("3964r", "max_length=12", without=("scope",))
    record = run_tests(run, quiet=True, only={"PTP-STAT-026", "PTP-STAT-027"})
    assert found(record) == set()
    assert "may have ended before" in result(record, "PTP-STAT-026").reason


@pytest.mark.parametrize(
    ("rig", "fault", "own", "others"),
    [
        ("3964r", "refuses-good-blocks", "3964-011 device", "3964-009 3964-013 BUF-003 STAT-039"),
        ("3964r", "ignores-some-stx", "3964-003 device", "BUF-003"),
        ("3964r", "accepts-lone-dle", "3964-035 device", "3964-038 STAT-035 STAT-041"),
        ("3964r", "waits-inside-block", "3964-032 device", "3964-037"),
        ("3964r-master", "yields", "3964-042 master", "STAT-033"),
        ("ascii", "long-character-delay", "ASCII-005 device", "BUF-002 STAT-042 STAT-045 STAT-049"),
        ("ascii-master", "no-xoff", "ASCII-023 master", "STAT-048"),
        ("rk512-master", "lower-case-job", "RK512-004 master", "STAT-062"),
        ("rk512-master", "length-in-bytes", "RK512-007 master", "RK512-011"),
        ("rk512", "late-response", "RK512-020 device", "RK512-038"),
        ("rk512", "two-responses", "RK512-020 device", "RK512-029 RK512-030 RK512-035 RK512-042"),
        ("3964r-master", "nak-ends-the-job", "3964-025 master", "STAT-008"),
    ],
)
def test_a_fault_is_not_charged_to_other_rows(rig, fault, own, others):
    only = {f"PTP-{row}" for row in (own.split()[0], *others.split())}
    # What these faults do to a row depends on the tests before it.
    whole = fault in ("refuses-good-blocks", "ignores-some-stx", "nak-ends-the-job")
    run = opened(rig, fault=fault, without=("scope",))
    failed = found(run_tests(run, quiet=True, only=None if whole else only))
    assert own in failed
    assert {each.split()[0] for each in failed}.isdisjoint(others.split())


def test_nothing_is_written_to_a_data_block_without_the_mark():
    run = opened("3964r")
    block = run.rig.equipment["plc"]._cpu.program.block
    block[:4] = b"PROD"
    record = run_tests(run, quiet=True, only={"PTP-3964-003"})
    assert "nothing was written" in record.errors[0]
    assert not any(block[4:])


def test_evidence_replays_to_the_same_passive_verdicts_and_retries_are_drawn(busbench, tmp_path):
    fault, chosen = ("--fault", "early-stx-repeat"), ("--", "-k", "link_sender")
    assert busbench("run", "sim:3964r-master", *fault, "--out", "live", "--no-pdf", *chosen).status == 1
    assert busbench("replay", "live", "--protocol", "3964r", "--out", "again", "--no-pdf").status == 1
    live, again = Record.load(tmp_path / "live"), Record.load(tmp_path / "again")
    passive = [row.requirement for row in live.results if row.needs == "trace"]
    assert [verdicts(again)[row] for row in passive] == [verdicts(live)[row] for row in passive]
    lines = {figure.title: figure for figure in live.figures if figure.kind == "timeline"}
    early = lines["Retries of the master when STX is not answered: 6 attempts"]
    assert [(event.label, event.bad) for event in early.events] == [
        ("STX", False),
        *[("STX", True)] * 5,
        ("NAK", True),
    ]
    assert len(early.windows) == 6
    assert not any(
        event.bad for event in lines["Retries of the master when the block is refused: 6 attempts"].events
    )


def test_two_wires_are_refused_when_the_rig_loads(busbench, tmp_path):
    for protocol in ("3964r", "rk512"):
        (tmp_path / "rig.toml").write_text(
            f'protocol = "{protocol}"\n[line]\ndriver = "rs485"\nport = "loop://"\n'
        )
        ran = busbench("run", "rig.toml")
        assert (ran.status, "A two-wire adapter cannot test 3964(R)" in ran.err) == (2, True)
    suite = load_suite("ascii")
    suite.check_rig(suite.settings(), frozenset({LINE, FULL_DUPLEX}))
    with pytest.raises(InputError, match="declared to have 4 wires"):
        suite.check_rig(suite.settings(), frozenset({LINE, HALF_DUPLEX}))


@pytest.mark.parametrize(
    ("protocol", "values", "mend"),
    [
        ("3964r", {"character_delay": 20}, '"20ms"'),
        ("3964r", {"probe": "3G"}, "octets in hex"),
        ("rk512", {"framing": "7E1"}, "8 data bits"),
        ("rk512", {"writable": "M:0-9"}, "words of a block"),
        ("rk512", {"areas": "DB10"}, "like DB10:400"),
        ("rk512", {"flag": "100.8"}, "no coordination flag"),
        ("ascii", {"end_characters": 13}, "as text in hex"),
        ("ascii", {"wires": "2", "flow_control": True}, "needs four wires"),
    ],
)
def test_wrong_settings_name_the_mend(protocol, values, mend):
    with pytest.raises(InputError, match=mend):
        validate(load_suite(protocol).settings, values, "rig.toml")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_example_rigs_load(protocol):
    (path,) = (Path(pytest_busbench.__file__).parent / "examples").glob(f"{protocol}-*.toml")
    assert load_rig(str(path)).suite.name == protocol
