"""What the ASCII driver delivers to its program."""

import pytest

from busbench.drivers.rs485 import FULL_DUPLEX, LINE, SENDS_DAMAGE
from busbench.drivers.siemens import PLC
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case
from busbench.model.limits import Basis
from busbench.protocols.siemens.listing import brief
from busbench.traces import Damage
from busbench_conformance.siemens.ascii_dialogue import AsciiDialogue
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("ascii"), pytest.mark.needs(LINE, PLC)]

SOUND = Damage.NONE
#: Class 8.
RECEIVE_ERRORS = range(0x0800, 0x0900)


def expect_frames(case: Case, rule: str, delivered: list[bytes], due: list[bytes]) -> None:
    seen = " | ".join(map(brief, delivered[:3])) or "nothing"
    case.check(
        rule,
        delivered == due,
        f"delivered {seen}, expected {' | '.join(map(brief, due)) or 'nothing'}",
        basis=Basis.DECLARED,
    )


def expect_dropped(dut: AsciiDialogue, case: Case, what: str, kept: list[bytes]) -> None:
    """After something that must be dropped, a good frame shows that the DUT is still there."""
    dut.require_delivery()
    good = dut.frame(6, 5)
    dut.offer(good)
    expect_frames(case, f"{what} is discarded", dut.plc.frames(len(kept) + 1), [*kept, good])
    if dut.settings.reports_status:
        codes = dut.plc.reported(RECEIVE_ERRORS)
        case.check(
            f"{what} is reported", any(code in RECEIVE_ERRORS for code in codes), "STATUS showed no error"
        )
    dut.plc.forget()


@pytest.mark.requirement("PTP-ASCII-005")
def test_character_delay_ends_a_frame(dut: AsciiDialogue, record: Recorder) -> None:
    first, second = dut.text(3), dut.text(3, 1)
    dut.offer(first)
    dut.offer(second)
    expect_frames(
        record, "a gap above the character delay ends the frame", dut.plc.frames(2), [first, second]
    )
    if not dut.below_ns:
        record.skipped(
            "this rig cannot make a gap just under the character delay; set the DUT to a longer one"
        )
        return
    delivered = dut.delivered_of([(first, SOUND), (second, SOUND)], dut.below_ns, 1)
    expect_frames(record, "a gap below the character delay does not", delivered, [first + second])


@pytest.mark.requirement("PTP-ASCII-006")
def test_every_code_is_carried(dut: AsciiDialogue, record: Recorder) -> None:
    dut.require_delivery()
    codes = bytes(range(1 << dut.line.framing.data_bits))
    length = len(dut.frame(len(codes)))
    frames = [(codes[start:] + codes * 8)[:length] for start in range(0, len(codes), length)]
    delivered = []
    for frame in frames:
        dut.offer(frame)
        delivered += dut.plc.frames(1)
    expect_frames(record, "each code is delivered unchanged", delivered, frames)


@pytest.mark.needs(SENDS_DAMAGE)
@pytest.mark.requirement("PTP-ASCII-007")
@pytest.mark.parametrize("damage", [Damage.PARITY, Damage.FRAMING], ids=["parity", "framing"])
def test_frame_with_a_damaged_character(dut: AsciiDialogue, record: Recorder, damage: Damage) -> None:
    if damage is Damage.PARITY and dut.line.framing.parity == "N":
        raise NotApplicableError("the character format has no parity")
    delivered = dut.delivered_of(dut.damaged_frame(damage), 0, 0)
    expect_frames(record, "a damaged frame is not delivered", delivered, [])
    expect_dropped(dut, record, "a damaged frame", [])


@pytest.mark.requirement("PTP-ASCII-008")
def test_frame_ends_on_its_last_character(dut: AsciiDialogue, record: Recorder) -> None:
    frames = [dut.frame(0), dut.frame(0, 1)]
    dut.offer(b"".join(frames))
    due = frames[: dut.settings.buffer_frames or 2]
    expect_frames(
        record, "frames without a pause between them are parted", dut.plc.frames(2)[: len(due)], due
    )


@pytest.mark.requirement("PTP-ASCII-009")
def test_short_frame_and_surplus_are_discarded(dut: AsciiDialogue, record: Recorder) -> None:
    frame = dut.frame(0)
    if len(frame) == 1:
        raise NotApplicableError("a frame of one character cannot be short")
    dut.offer(frame[:-1])
    expect_dropped(dut, record, "a short frame", [])
    dut.offer(frame + frame[:1])
    expect_dropped(dut, record, "a surplus", [frame])


@pytest.mark.requirement("PTP-ASCII-010")
def test_short_frame_merges_with_the_next(dut: AsciiDialogue, record: Recorder) -> None:
    short, frame = dut.frame(0)[:-1], dut.frame(0, 1)
    if not short:
        raise NotApplicableError("a frame of one character cannot be short")
    delivered = dut.delivered_of([(short, SOUND), (frame, SOUND)], dut.below_ns, 1)
    expect_frames(record, "the two merge", delivered, [short + frame[:1]])


@pytest.mark.requirement("PTP-ASCII-013")
def test_frame_ends_on_the_end_sequence(dut: AsciiDialogue, record: Recorder) -> None:
    end = dut.parameters.end
    # Of two end characters, neither ends a frame alone.
    halves = b"".join(bytes([value]) + dut.text(1) for value in end) if len(end) == 2 else b""
    frames = [halves + dut.frame(6), dut.frame(9, 1)]
    dut.offer(b"".join(frames))
    due = frames[: dut.settings.buffer_frames or 2]
    expect_frames(record, "each frame is delivered with its end", dut.plc.frames(2)[: len(due)], due)


@pytest.mark.requirement("PTP-ASCII-014")
def test_data_without_an_end_is_discarded(dut: AsciiDialogue, record: Recorder) -> None:
    dut.offer(dut.text(5))
    expect_dropped(dut, record, "data without the end sequence", [])


@pytest.mark.requirement("PTP-ASCII-015")
def test_data_without_an_end_merges_with_the_next(dut: AsciiDialogue, record: Recorder) -> None:
    start, frame = dut.text(5), dut.frame(6, 1)
    delivered = dut.delivered_of([(start, SOUND), (frame, SOUND)], dut.below_ns, 1)
    expect_frames(record, "the two merge", delivered, [start + frame])


@pytest.mark.requirement("PTP-ASCII-016")
def test_check_bytes_are_only_carried(dut: AsciiDialogue, record: Recorder) -> None:
    count, body = dut.parameters.check_bytes, dut.text(4) + dut.parameters.end
    for checks in (dut.text(count, 1), dut.text(count, 2), (dut.parameters.end * 2)[:count]):
        dut.offer(body + checks)
        expect_frames(record, "any check bytes are delivered", dut.plc.frames(1), [body + checks])


@pytest.mark.needs(FULL_DUPLEX)
@pytest.mark.requirement("PTP-PHY-008")
def test_receiving_while_sending(dut: AsciiDialogue, record: Recorder) -> None:
    if dut.line.rate > 19200:
        raise NotApplicableError("at 38400 bit/s the ASCII driver is half duplex")
    dut.require_delivery()
    frame = dut.frame(32)
    dut.provoke(length=400)
    dut.first_character()
    sent = dut.wire.put(frame)
    heard = dut.hear(dut.quiet_ns)
    dut.wire.sleep_until(sent.end_ns + dut.above_ns)
    if not heard or heard[-1].earliest_ns < sent.latest_ns + 2 * dut.line.character_ns:
        raise NotTestedError("the DUT had finished before the bench's frame began")
    expect_frames(record, "a frame that comes meanwhile is delivered", dut.plc.frames(1), [frame])
