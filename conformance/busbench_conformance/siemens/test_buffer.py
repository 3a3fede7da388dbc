"""The receive buffer of 3964(R) and of the ASCII driver."""

import pytest

from busbench.drivers.rs485 import LINE, Sent
from busbench.drivers.siemens import PLC
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.siemens.block import DLE, NAK, STX
from busbench.protocols.siemens.exchanges import earliest
from busbench.protocols.siemens.mailbox import Action
from busbench_conformance.siemens import limits
from busbench_conformance.siemens.ascii_dialogue import AsciiDialogue
from busbench_conformance.siemens.dialogue import Dialogue, LinkDialogue
from busbench_conformance.siemens.filling import fill, numbers
from busbench_conformance.siemens.partner import is_a
from busbench_conformance.siemens.settings import nanoseconds
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("3964r", "ascii"), pytest.mark.needs(LINE, PLC)]


@pytest.mark.requirement("PTP-BUF-001")
def test_frames_come_oldest_first(dut: Dialogue, record: Recorder) -> None:
    frames = fill(dut)
    dut.plc.release()
    delivered = dut.plc.frames(len(frames))
    record.expect(
        "frames delivered", numbers(delivered, frames), numbers(frames, frames), basis=Basis.DECLARED
    )


@pytest.mark.requirement("PTP-BUF-002")
def test_frame_for_a_full_buffer(dut: Dialogue, record: Recorder) -> None:
    if dut.common.buffer_overwrite and dut.common.buffer_frames != 1:
        raise NotApplicableError("the manual describes overwriting only for a buffer of one frame")
    frames = fill(dut)
    sent = [*frames, dut.frame(128, len(frames))]
    dut.overfill(sent[-1])
    dut.plc.release()
    due = sent[1:] if dut.common.buffer_overwrite else frames
    record.expect(
        "frames delivered", numbers(dut.plc.frames(len(due)), sent), numbers(due, sent), basis=Basis.DECLARED
    )


@pytest.mark.requirement("PTP-BUF-003")
def test_clearing_keeps_the_frame_that_is_arriving(dut: Dialogue, record: Recorder) -> None:
    sent, late = [dut.frame(8), dut.frame(512, 1)], []

    def clear(going: Sent) -> None:
        dut.plc.do(Action.RES_RCVB)
        late.append(dut.timer.now_ns() >= going.earliest_ns + going.length_ns - dut.line.character_ns)

    dut.require_delivery()
    dut.plc.hold()
    if dut.common.buffer_frames != 1 or not isinstance(dut, LinkDialogue):
        dut.store(sent[0])
    taken = dut.offer(sent[1], clear)
    dut.plc.release()
    delivered = numbers(dut.plc.frames(0 if any(late) or not taken else 1), sent)
    dut.ping()
    if not late:
        raise NotTestedError("the DUT did not take the STX of the frame during which it was to be cleared")
    record.check("a stored frame is cleared", 1 not in delivered, "it was still delivered")
    if not taken:
        record.skipped("the DUT refused the frame that was arriving")
    elif late == [False]:
        record.check("a frame that is arriving is kept", 2 in delivered, "it was lost")
    else:
        record.skipped("the frame had ended before the buffer was cleared")


@pytest.mark.requirement("PTP-BUF-003")
def test_clearing_at_start_up(dut: Dialogue, record: Recorder) -> None:
    dut.rig.require_permission("restart")
    frame = dut.frame(8)
    dut.require_delivery()
    dut.plc.hold()
    dut.store(frame)
    dut.stop()
    dut.resume()
    dut.timer.sleep(nanoseconds(dut.common.ready_time))
    dut.plc.release()
    due = [] if dut.common.buffer_clears_at_start else [frame]
    delivered = dut.plc.frames(len(due))
    dut.begin()
    record.expect("frames after a restart", delivered, due, basis=Basis.DECLARED)


@pytest.mark.protocol("ascii")
@pytest.mark.requirement("PTP-BUF-004")
def test_frames_while_the_cpu_is_in_stop(dut: AsciiDialogue, record: Recorder) -> None:
    settings = dut.settings
    if settings.buffer_clears_at_start or settings.buffer_frames == 1:
        raise NotTestedError("needs a buffer of two frames or more that is not cleared at start-up")
    dut.rig.require_permission("restart")
    sent = [dut.frame(8), dut.frame(8, 1)]
    dut.require_delivery()
    dut.plc.hold()
    dut.store(sent[0])
    dut.stop()
    if settings.flow_control and not settings.stores_in_stop:
        record.check(
            "XOFF holds the partner off", dut.await_code(settings.xoff, dut.quiet_ns), "no XOFF came"
        )
    else:
        dut.offer(sent[1])
    dut.resume()
    dut.timer.sleep(nanoseconds(settings.ready_time))
    dut.plc.release()
    due = [1, 2] if settings.stores_in_stop else [1]
    delivered = numbers(dut.plc.frames(len(due)), sent)
    dut.begin()
    record.expect("frames delivered", delivered, due, basis=Basis.DECLARED)


@pytest.mark.protocol("3964r")
@pytest.mark.requirement("PTP-3964-030")
def test_stx_without_a_free_buffer(dut: LinkDialogue, record: Recorder) -> None:
    if dut.settings.buffer_overwrite:
        raise NotApplicableError("the buffer may be overwritten, so one is always free")
    partner, wait_ns = dut.partner, dut.expected.buffer_wait_ns
    fill(dut)
    stx = partner.put(STX)
    answer = partner.get(partner.answer_ns)
    if is_a(answer, DLE):
        partner.reply_to(partner.put(partner.encode(dut.frame(8))))
        raise NotTestedError("the DUT still had room; check `buffer_frames`")
    refused = is_a(answer, NAK)
    if answer and refused:
        least_ns, most_ns = answer.earliest_ns - stx.latest_ns, answer.latest_ns - stx.earliest_ns
        wait = limits.time_out("wait for a free buffer", wait_ns, dut.line.character_ns)
        for limit in (wait.binding, wait.advisory):
            record.measure_time(limit, (most_ns + least_ns) / 2, (most_ns - least_ns) / 2)
    stx = partner.put(STX)
    early = partner.get_until(stx.earliest_ns + wait_ns / 8)
    dut.plc.allow(1)
    freed = dut.plc.has_fetched()
    in_time = freed and dut.timer.now_ns() - stx.earliest_ns < earliest(wait_ns) * 0.75
    answer = early or partner.get(partner.answer_ns)
    if is_a(answer, DLE):
        partner.reply_to(partner.put(partner.encode(dut.frame(8))))
    dut.begin()
    record.check("NAK follows when no buffer becomes free", refused, "STX had no NAK")
    if in_time or is_a(answer, DLE):
        record.check("DLE follows when a buffer becomes free", is_a(answer, DLE), "STX had no DLE")
    else:
        record.skipped("the test program was too slow to free a buffer in time")
