"""XON/XOFF."""

import pytest

from busbench.drivers.instruments import SUPPLY
from busbench.drivers.operator import OPERATOR
from busbench.drivers.rs485 import LINE
from busbench.drivers.siemens import PLC
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.siemens.ascii import XOFF_RESERVE
from busbench.protocols.siemens.buffer import SIZE
from busbench.protocols.siemens.exchanges import earliest, latest, overdue
from busbench_conformance.siemens.ascii_dialogue import AsciiDialogue
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.filling import fill, numbers
from busbench_conformance.siemens.program import SCAN_NS, TIMEOUT_NS
from busbench_conformance.siemens.settings import nanoseconds
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("ascii"), pytest.mark.needs(LINE)]


@pytest.mark.needs((SUPPLY, PLC, OPERATOR))
@pytest.mark.requirement("PTP-ASCII-022")
def test_xon_after_a_restart(dut: AsciiDialogue, record: Recorder) -> None:
    dut.restart()
    ready_ns = dut.timer.now_ns() + nanoseconds(dut.settings.ready_time) + dut.line.latency_ns
    came = dut.await_code(dut.settings.xon, ready_ns - dut.timer.now_ns())
    dut.wire.sleep_until(ready_ns)
    dut.begin()
    dut.require_voice()
    record.check("XON is sent once the DUT is ready", came, "no XON came")


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-023", "PTP-ASCII-024")
def test_xoff_and_xon_as_the_buffer_fills_and_empties(dut: AsciiDialogue, record: Recorder) -> None:
    if dut.settings.buffer_overwrite:
        raise NotApplicableError("the buffer may be overwritten, so there is always room")
    dut.require_voice()
    frames = fill(dut)
    if len(frames) != dut.settings.buffer_frames and sum(map(len, frames)) < SIZE - XOFF_RESERVE:
        dut.offer(dut.frame(len(frames[0])))
    stopped = dut.await_code(dut.settings.xoff, TIMEOUT_NS)
    record.check("XOFF is sent when the buffer is full", stopped, "no XOFF came", basis=Basis.DECLARED)
    resumes = record.on("PTP-ASCII-024")
    if not stopped:
        resumes.not_tested("the DUT sent no XOFF")
        return
    resumes.check(
        "no XON comes while it is full", not dut.await_code(dut.settings.xon, dut.quiet_ns), "XON came"
    )
    dut.plc.allow(1)
    if not dut.plc.has_fetched():
        raise NotTestedError("the test program fetched no frame")
    resumed = dut.await_code(dut.settings.xon, dut.quiet_ns)
    if not resumed and not dut.settings.buffer_frames:
        # One frame may leave less than the reserve free.
        dut.plc.release()
        dut.plc.frames(len(frames))
    resumes.check(
        "XON is sent when there is room",
        resumed or dut.await_code(dut.settings.xon, TIMEOUT_NS),
        "no XON came",
    )


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-025")
def test_xoff_suspends_and_xon_resumes(dut: AsciiDialogue, record: Recorder) -> None:
    data = dut.job_data(600)
    dut.provoke(data)
    first = dut.first_character()
    xoff = dut.wire.put(dut.settings.xoff)
    heard = [first, *dut.hear(dut.quiet_ns)]
    due = dut.parameters.on_wire(data) or b""
    in_time = dut.wire.put(dut.settings.xon).end_ns - xoff.earliest_ns < earliest(dut.parameters.xon_wait_ns)
    if len(heard) < len(due) and in_time:
        sent = bytes(each.value for each in heard + dut.hear())
        record.check(
            "the rest follows XON", sent == due, f"{len(sent)} of {len(due)} characters came, or others"
        )
    else:
        record.unfit("the frame was over before XOFF could stop it, or XON came too late")


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-026")
def test_job_is_abandoned_without_xon(dut: AsciiDialogue, record: Recorder) -> None:
    wait_ns, xon = dut.parameters.xon_wait_ns, dut.settings.xon
    dut.require_voice()
    start_ns = dut.suspended_job()
    dut.wire.sleep_until(start_ns + 0.95 * earliest(wait_ns) - 2 * dut.line.latency_ns)
    waited_ns = dut.wire.put(xon).end_ns - start_ns
    resumed = dut.take() is not None
    if resumed or waited_ns < earliest(wait_ns):
        rule = f"XON after about {duration(0.95 * wait_ns)} resumes the job"
        record.check(rule, resumed, "it had been abandoned", basis=Basis.DECLARED)
    else:
        record.skipped("the host was too busy to send XON just in time")
    dut.suspended_job()
    prompt = dut.plc.result(timeout_ns=latest(wait_ns) + SCAN_NS)
    result = prompt or dut.plc.result(timeout_ns=overdue(wait_ns) - latest(wait_ns))
    dut.wire.put(xon)
    late = dut.hear(dut.quiet_ns)
    dut.ping()
    if record.check(
        "without XON the job fails", bool(result and result.status) and not late, "it was still waiting"
    ):
        rule = f"it fails within {duration(latest(wait_ns))}"
        record.check(rule, prompt is not None, "it failed later", basis=Basis.ADVISORY)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-028")
def test_overflow_after_xoff(dut: AsciiDialogue, record: Recorder) -> None:
    if dut.settings.buffer_overwrite:
        raise NotApplicableError("the buffer may be overwritten")
    frames = fill(dut)
    sent = [*frames, dut.frame(len(frames[0]), len(frames))]
    dut.plc.forget()
    dut.overfill(sent[-1])
    dut.plc.release()
    record.expect("frames delivered", numbers(dut.plc.frames(len(frames)), sent), numbers(frames, sent))
    if dut.settings.reports_status:
        errors = range(0x0800, 0x0900)
        reported = any(code in errors for code in dut.plc.reported(errors))
        record.check("the loss is reported", reported, "STATUS showed no error")
