"""The DUT as the passive partner in RK 512."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pytest

from busbench.drivers.operator import OPERATOR
from busbench.drivers.rs485 import LINE
from busbench.drivers.siemens import PLC
from busbench.errors import NotTestedError
from busbench.model.judge import Case
from busbench.model.limits import Basis
from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.exchanges import earliest, latest, overdue
from busbench.protocols.siemens.rk512 import FRAME_DATA, SHORT_HEADER, Area, ErrorNumber, Job, error_text
from busbench_conformance.siemens import refusals, situations
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.job_dialogue import JobDialogue, clear_flag
from busbench_conformance.siemens.settings import nanoseconds
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("rk512"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

Refusal = Callable[[JobDialogue], bytes | None]
E = ErrorNumber


def expect_error(dut: JobDialogue, case: Case, response: bytes | None, *allowed: int) -> None:
    """Silence counts once the DUT has shown that it is still there."""
    if response is None:
        dut.ping()
    number = error_text(response[3]) if response and len(response) >= SHORT_HEADER else "no response"
    case.expect("error number", number, *map(error_text, allowed))


def case(number: int, name: str, refusal: Refusal, *allowed: int) -> object:
    return pytest.param(refusal, allowed, id=name, marks=pytest.mark.requirement(f"PTP-RK512-{number:03d}"))


@pytest.mark.provokes("PTP-RK512-002", "PTP-RK512-014", "PTP-RK512-02[0135]")
def test_responses_to_fetch(dut: JobDialogue) -> None:
    dut.ping()
    for length in (FRAME_DATA, 2 * FRAME_DATA + 2):
        dut.run(dut.readable(length).job(True, length))
    dut.ping()


@pytest.mark.requirement("PTP-RK512-026")
@pytest.mark.provokes("PTP-RK512-022")
def test_send_is_stored(dut: JobDialogue, record: Recorder) -> None:
    region = dut.writable(8)
    held = bytearray(dut.run(region.job(True, region.size)).data)
    # The second job leaves a word on either side, which must stay as it is.
    for offset, length in ((0, region.size), (2, 4)):
        data = bytes(value ^ 0xFF ^ place % 5 for place, value in enumerate(held[offset : offset + length]))
        held[offset : offset + length] = data
        if not record.expect(
            "error number of SEND", dut.run(region.job(False, length, offset), data).error, 0
        ):
            return
        stored = dut.run(region.job(True, region.size)).data
        wrong = next((at for at in range(region.size) if stored[at : at + 1] != held[at : at + 1]), 0)
        record.check("FETCH reads back what was sent", stored == held, f"byte {region.start + wrong} differs")
    if region.size <= FRAME_DATA:
        record.skipped(f"needs more than {FRAME_DATA} writable bytes for a continuation")


@pytest.mark.requirement("PTP-RK512-027")
def test_fetch_of_each_area(dut: JobDialogue, record: Recorder) -> None:
    dut.readable()
    for region in dut.rk512.regions:
        length = min(6, region.size - region.size % rk512.unit(region.area))
        error, data = dut.run(region.job(True, length))
        name = f"{region.area.name}{region.block or ''}"
        if record.expect(f"error number of FETCH {name}", error, 0, basis=Basis.DECLARED):
            record.expect(f"bytes of FETCH {name}", len(data), length, length + length % 2)


@pytest.mark.provokes("PTP-RK512-028")
def test_refused_block_has_no_response(dut: JobDialogue) -> None:
    situations.wrong_bcc(dut) if dut.expected.bcc else situations.stall(dut, -1)
    dut.partner.settle(min(dut.expected.acknowledgement_delay_ns, dut.expected.block_wait_ns) / 2)
    dut.partner.unasked.clear()
    dut.ping()
    dut.settle()


@pytest.mark.provokes("PTP-RK512-024", "PTP-RK512-025")
def test_error_response(dut: JobDialogue) -> None:
    refusals.bad_type(dut)


@pytest.mark.parametrize(
    ("refusal", "allowed"),
    [
        case(29, "byte-1", refusals.bad_byte_1, E.HEADER),
        case(30, "job-letter", refusals.bad_job_letter, E.JOB_LETTER),
        case(31, "job-of-continuation", refusals.other_job_in_continuation, E.JOB_LETTER),
        case(32, "type", refusals.bad_type, E.HEADER),
        case(33, "flag-bit", refusals.bad_flag_bit, E.AREA),
        case(34, "cpu", refusals.bad_cpu, E.AREA),
        case(35, "block-0", refusals.block_0, E.BLOCK, E.AREA, E.HEADER),
        case(35, "missing-block", refusals.missing_block, E.BLOCK, E.AREA, E.HEADER),
        case(35, "short-block", partial(refusals.beyond, in_block=True), E.BLOCK, E.AREA, E.HEADER),
        case(36, "short-area", partial(refusals.beyond, in_block=False), E.AREA, E.HEADER),
        case(37, "too-little-data", partial(refusals.wrong_length, extra=-2), E.LENGTH),
        case(37, "too-much-data", partial(refusals.wrong_length, extra=2), E.LENGTH),
        case(38, "continuation-without-job", refusals.continuation_without_job, E.SEQUENCE),
        case(38, "first-frame-inside-job", refusals.first_frame_inside_job, E.SEQUENCE),
    ],
)
def test_faulty_command(
    dut: JobDialogue, record: Recorder, refusal: Refusal, allowed: tuple[int, ...]
) -> None:
    expect_error(dut, record, refusal(dut), *allowed)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-RK512-039")
def test_job_in_stop(dut: JobDialogue, record: Recorder) -> None:
    dut.stop()
    response = dut.partner.receive(dut.response_ns) if dut.offer(dut.payload()) else None
    dut.resume()
    dut.timer.sleep(nanoseconds(dut.settings.ready_time))
    dut.begin()
    record.check("no job is served in STOP", (response or b"")[3:4] != b"\0", "it was served")
    if response is not None:
        expect_error(dut, record, response, E.PARTNER_FAULT, E.NOT_STARTED)


@pytest.mark.needs((PLC, OPERATOR))
@pytest.mark.requirement("PTP-RK512-040", "PTP-RK512-041")
def test_coordination_flag(dut: JobDialogue, record: Recorder) -> None:
    flag = dut.rk512.flag_bit
    if flag is None:
        raise NotTestedError('needs a coordination flag that the bench may set, such as flag = "100.6"')
    region = dut.writable(2) if dut.rk512.writable else dut.readable()
    fetch, sets = replace(region.job(True, 2), flag=flag), record.on("PTP-RK512-041")
    served = any(each.area is Area.M and each.stop > flag[0] for each in dut.rk512.regions)

    def is_set() -> bool | None:
        error, data = dut.run(Job(True, Area.M, 0, flag[0], 1)) if served else (None, b"")
        return bool(data[0] >> flag[1] & 1) if error == 0 and data else None

    if is_set():
        raise NotTestedError(f"the flag {dut.rk512.flag} is set already, so something else uses it")
    with dut.rig.undo.add(clear_flag, f"the flag M{dut.rk512.flag}", byte=flag[0], bit=flag[1]):
        error, before = dut.run(fetch)
        if error != 0:
            raise NotTestedError("the DUT does not serve a job with this flag; check `flag`")
        seen = is_set()
        again = dut.run(fetch)
        if seen is not None:
            sets.check("a finished job sets its flag", seen, "the flag is still clear")
        if seen is False:
            record.not_tested("the flag could not be set")
            return
        for case in [record] if seen else [record, sets]:
            case.expect("error number with the flag set", error_text(again.error or 0), error_text(E.LOCKED))
        if dut.rk512.writable:
            dut.run(replace(fetch, fetch=False), bytes(value ^ 0xFF for value in before))
            record.expect("data after a locked SEND", dut.run(region.job(True, 2)).data, before)
        if seen:
            sets.check("the flag stays set", is_set() is not False, "it was cleared")
    with dut.rig.undo.add(clear_flag, f"the flag M{dut.rk512.flag}", byte=flag[0], bit=flag[1]):
        sets.expect("error number once the flag is cleared", dut.run(fetch).error, 0)


@pytest.mark.requirement("PTP-RK512-042")
def test_continuation_that_comes_late(dut: JobDialogue, record: Recorder) -> None:
    header, settings = refusals.long_fetch(dut), dut.rk512

    def error_after(wait_ns: float) -> tuple[int | None, float]:
        start_ns = dut.timer.now_ns()
        refusals.open_job(dut, header)
        dut.timer.sleep(wait_ns)
        dut.partner.send(header.continuation())
        most_ns = dut.timer.now_ns() - start_ns
        response = dut.partner.receive(dut.response_ns)
        return response[3] if response and len(response) >= SHORT_HEADER else None, most_ns

    exchanges_ns = 300 * dut.line.character_ns + 20 * dut.line.latency_ns
    wait_ns = 0.9 * settings.least_response_ns - exchanges_ns
    error, most_ns = error_after(wait_ns)
    if wait_ns > 0 and (error == 0 or most_ns < earliest(settings.least_response_ns)):
        rule = f"a continuation after {duration(wait_ns)} is served"
        record.check(rule, error == 0, "it was refused", basis=Basis.DECLARED)
    else:
        record.skipped("the continuation could not be sent just within the monitoring time")
    for wait_ns, basis in (
        (latest(settings.response_ns), Basis.ADVISORY),
        (overdue(settings.response_ns), Basis.DECLARED),
    ):
        abandoned = error_after(wait_ns)[0] != 0
        rule = f"a continuation after {duration(wait_ns)} is not served"
        record.check(rule, abandoned, "it was served", basis=Basis.DECLARED if abandoned else basis)
        if abandoned:
            break
    dut.ping()
