"""The DUT as the active partner in RK 512. Its jobs go to the bench's own memory."""

import pytest

from busbench.drivers.rs485 import LINE
from busbench.drivers.siemens import PLC
from busbench.errors import NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.exchanges import earliest, latest, overdue
from busbench.protocols.siemens.rk512 import ACTIVE_STATUS, HEADER, Area, Job, error_text
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.checks.jobs import ENDS_ON_ERROR, ENDS_ON_FLAW
from busbench_conformance.siemens.job_dialogue import BENCH_BLOCK, JobDialogue, Tamper, bench_memory, refusing
from busbench_conformance.siemens.program import SCAN_NS
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("rk512"), pytest.mark.needs(LINE)]
master = pytest.mark.dut("master")

LONG_FETCH = Job(True, Area.DB, BENCH_BLOCK, 0, 300)


def played(
    dut: JobDialogue, job: Job, data: bytes = b"", tamper: Tamper = lambda response: response
) -> list[bytes]:
    """The commands of one job."""
    dut.start(job, data)
    commands = dut.serve(tamper)
    if not commands or len(commands[0]) < HEADER:
        raise NotTestedError("the DUT sent no whole command for the job")
    return commands


@master
@pytest.mark.provokes("PTP-RK512-00[2-5]", "PTP-RK512-00[7-9]", "PTP-RK512-010")
def test_commands(dut: JobDialogue) -> None:
    for _ in range(2):
        dut.provoke()
        dut.serve()


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-007", "PTP-RK512-009", "PTP-RK512-010")
@pytest.mark.provokes("PTP-RK512-002", "PTP-RK512-008", "PTP-RK512-013", "PTP-RK512-014", "PTP-RK512-015")
def test_long_jobs(dut: JobDialogue, record: Recorder) -> None:
    data = bytes(range(256)) + dut.text(44)
    # CPU 1 with flag bit 0 makes byte 10 a DLE.
    jobs = {
        Job(False, Area.DB, BENCH_BLOCK, 0, 300, (100, 0), 1): "00 96 64 10",
        Job(True, Area.DB, BENCH_BLOCK, 0, 260, (7, 6)): "00 82 07 06",
        Job(True, Area.M, 0, 0, 258, None, 4): "01 02 FF 4F",
    }
    for job, text in jobs.items():
        first, due = played(dut, job, b"" if job.fetch else data)[0], bytes.fromhex(text)
        record.expect("bytes 7 and 8", first[6:8], due[:2])
        record.on("PTP-RK512-009").expect(
            "flag byte and bit", (first[8], first[9] & 15), (due[2], due[3] & 15)
        )
        record.on("PTP-RK512-010").expect("CPU", first[9] >> 4, due[3] >> 4)
        if not job.fetch and first[:HEADER] == rk512.Header.of(job).first():
            stored = dut.passive.memory[Area.DB, BENCH_BLOCK][: len(data)]
            record.check("SEND moves all of its data", stored == data, "the bench received other data")
    dut.start(Job(True, Area.DB, BENCH_BLOCK, 0, 1026))
    if (result := dut.plc.result(timeout_ns=4 * SCAN_NS)) is None or not result.status:
        dut.serve()


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-006")
@pytest.mark.provokes("PTP-RK512-004", "PTP-RK512-005")
def test_addresses_of_each_area(dut: JobDialogue, record: Recorder) -> None:
    jobs = {
        Job(False, Area.DB, BENCH_BLOCK, 2): "0A 01",
        Job(False, Area.DX, BENCH_BLOCK, 510): "0A FF",
        Job(True, Area.DB, BENCH_BLOCK, 7): "0A 03",
        Job(True, Area.DX, BENCH_BLOCK, 200): "0A 64",
    }
    jobs |= {Job(True, area, 0, 17): "00 11" for area in (Area.M, Area.E, Area.A, Area.Z, Area.T)}
    for job, text in jobs.items():
        dut.start(job, b"" if job.fetch else b"AB")
        name = f"{'FETCH' if job.fetch else 'SEND'} {Area(job.area).name}"
        if not (commands := dut.serve()):
            record.skipped(f"the DUT sent no command for {name}")
        elif job.area in rk512.BLOCKS:
            record.expect(f"bytes 5 and 6 of {name}", commands[0][4:6], bytes.fromhex(text))
        else:
            # The manual does not say in which of the two bytes such an address stands.
            due = bytes.fromhex(text)
            if record.expect(f"bytes 5 and 6 of {name}", commands[0][4:6], due, due[::-1]):
                record.expect("byte 5 outside blocks", commands[0][4], 0, basis=Basis.ADVISORY)


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-011")
def test_odd_send_is_padded(dut: JobDialogue, record: Recorder) -> None:
    first = played(dut, Job(False, Area.DB, BENCH_BLOCK, 0, 3), b"ABCD")[0]
    record.expect("the data", first[HEADER:], b"ABC\x00")


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-012")
def test_odd_fetch_stores_only_what_is_wanted(dut: JobDialogue, record: Recorder) -> None:
    dut.require_jobs()
    first = played(dut, Job(True, Area.DB, BENCH_BLOCK, 0, 3), b"\xee" * 4)[0]
    if record.expect("bytes 7 and 8", first[6:8], b"\x00\x02") and (result := dut.plc.result(4)):
        record.expect(
            "the destination", result.data, bytes(bench_memory()[Area.DB, BENCH_BLOCK][:3]) + b"\xee"
        )


@master
@pytest.mark.needs(PLC)
@pytest.mark.provokes("PTP-RK512-016")
def test_no_command_while_one_is_open(dut: JobDialogue) -> None:
    def slowly(response: bytes) -> bytes:
        dut.partner.settle(min(dut.partner.quiet_ns, dut.rk512.least_response_ns / 4))
        return response

    played(dut, LONG_FETCH, tamper=slowly)


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-017")
def test_response_monitoring(dut: JobDialogue, record: Recorder) -> None:
    dut.require_jobs()
    settings, job = dut.rk512, Job(True, Area.DB, BENCH_BLOCK)
    wait_ns = 0.95 * settings.least_response_ns - 30 * dut.line.character_ns - 6 * dut.line.latency_ns
    dut.start(job)
    command = dut.partner.receive(dut.first_ns)
    if command is None:
        raise NotTestedError("the DUT sent no command for the job")
    start_ns = dut.partner.last_ns
    dut.timer.sleep(wait_ns)
    dut.partner.send(dut.passive.answer(command, 0))
    in_time = dut.timer.now_ns() - start_ns < earliest(settings.least_response_ns)
    result = dut.plc.result()
    served = result is not None and not result.status
    if served or in_time:
        rule = f"a response after {duration(wait_ns)} is taken"
        record.check(rule, served, "the job had been abandoned", basis=Basis.DECLARED)
    else:
        record.skipped("the host was too busy to respond just within the monitoring time")
    played(dut, job, tamper=lambda response: None)
    prompt = dut.plc.result(timeout_ns=latest(settings.response_ns) + SCAN_NS)
    result = prompt or dut.plc.result(timeout_ns=overdue(settings.response_ns) - latest(settings.response_ns))
    if result is None:
        dut.partner.send(rk512.response(b"\0", rk512.ErrorNumber.PARTNER_FAULT))
    dut.ping()
    seen = "it ended as done" if result else f"it still ran after {duration(overdue(settings.response_ns))}"
    if record.check("a job without a response fails", bool(result and result.status), seen):
        rule = f"it fails within {duration(latest(settings.response_ns))}"
        record.check(rule, prompt is not None, "it failed later", basis=Basis.ADVISORY)


def ends_as_failed(
    dut: JobDialogue, record: Recorder, rule: str, what: str, job: Job, tamper: Tamper
) -> None:
    commands = played(dut, job, b"" if job.fetch else dut.text(job.length), tamper)
    result = dut.plc.result()
    record.check(rule, len(commands) == 1, f"the job went on after {what}")
    seen = f"the job {'ended as done' if result else 'did not end'} after {what}"
    record.check("the job ends as failed", bool(result and result.status), seen)


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-018")
def test_each_error_number_ends_the_job(dut: JobDialogue, record: Recorder) -> None:
    dut.require_jobs()
    for number in (*ACTIVE_STATUS, 0x77):
        job = Job(False, Area.DB, BENCH_BLOCK, 0, 130) if number == 0x14 else LONG_FETCH
        ends_as_failed(dut, record, ENDS_ON_ERROR, f"error {error_text(number)}", job, refusing(number))


@master
@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-019")
def test_faulty_response_ends_the_job(dut: JobDialogue, record: Recorder) -> None:
    dut.require_jobs()
    short = Job(True, Area.DB, BENCH_BLOCK, 0, 4)
    flaws: list[tuple[str, Job, Tamper]] = [
        ("a byte 1 of 55h", LONG_FETCH, lambda response: b"\x55" + response[1:]),
        ("too little data", short, lambda response: response[:-2]),
        ("too much data", short, lambda response: response + b"AB"),
    ]
    for what, job, tamper in flaws:
        ends_as_failed(dut, record, ENDS_ON_FLAW, what, job, tamper)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-043")
def test_command_between_a_command_and_its_response(dut: JobDialogue, record: Recorder) -> None:
    dut.require_jobs()
    own = dut.readable().job(True, 2)
    if dut.run(own).error != 0:
        raise NotTestedError("the DUT does not serve a sound FETCH; check `areas` and `cpu`")
    dut.start(Job(True, Area.DB, BENCH_BLOCK, 0, 4))
    command = dut.partner.receive(dut.first_ns)
    if command is None:
        raise NotTestedError("the DUT sent no command for the job")
    dut.partner.send(dut.header(own).first())
    response = dut.partner.receive(min(dut.response_ns, dut.rk512.least_response_ns / 2))
    dut.partner.send(dut.passive.answer(command, 0))
    result = dut.plc.result(4)
    dut.settle()
    seen = "no response came" if response is None else f"the response was {response[:4].hex(' ')}"
    record.check("the partner's command is served", (response or b"")[:4] == bytes(4), seen)
    done = result is not None and result == (0, bytes(bench_memory()[Area.DB, BENCH_BLOCK][:4]))
    record.check("the DUT's own job finishes", done, "it failed, or brought other data")
