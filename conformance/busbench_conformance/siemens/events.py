"""Each STATUS that the bench can provoke, and how."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from busbench.drivers.equipment import Ability
from busbench.drivers.rs485 import SENDS_BREAK, SENDS_DAMAGE
from busbench.drivers.siemens import PLC
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.siemens.block import DLE, MAX_LENGTH, NAK, STX
from busbench.protocols.siemens.buffer import SIZE
from busbench.protocols.siemens.exchanges import latest, overdue
from busbench.protocols.siemens.mailbox import Action
from busbench.protocols.siemens.rk512 import ACTIVE_STATUS, Area, ErrorNumber, Job
from busbench.protocols.siemens.status import Status
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.siemens import refusals, situations
from busbench_conformance.siemens.ascii_dialogue import AsciiDialogue
from busbench_conformance.siemens.dialogue import Dialogue, LinkDialogue
from busbench_conformance.siemens.filling import fill
from busbench_conformance.siemens.job_dialogue import BENCH_BLOCK, JobDialogue, Tamper, refusing
from busbench_conformance.siemens.partner import is_a
from busbench_conformance.siemens.situations import LONG, STRAY, answer_block, answer_stx, failing

S = Status
LINK, RK512, ASCII = ("3964r", "rk512"), ("rk512",), ("ascii",)
BUFFERED, ALL = ("3964r", "ascii"), ("3964r", "rk512", "ascii")


class Event(NamedTuple):
    """A row of the STATUS table. `codes` meet it; the manual allows `others`, which do not show it."""

    number: int
    protocols: tuple[str, ...]
    provoke: Callable[[Any], object]
    codes: tuple[int, ...]
    others: tuple[int, ...] = ()
    needs: tuple[Ability[Any], ...] = ()


def _stx_fails(value: int | None) -> Callable[[LinkDialogue], None]:
    return lambda dut: failing(dut, answer_stx(dut, value), dut.expected.connection_attempts)


def _block_fails(value: int | None) -> Callable[[LinkDialogue], None]:
    return lambda dut: failing(dut, answer_block(dut, value), dut.expected.transmission_attempts)


def _cut_in(value: int) -> Callable[[LinkDialogue], None]:
    def provoke(dut: LinkDialogue) -> None:
        hits: list[bool] = []
        failing(dut, lambda: hits.append(dut.partner.cut_in(value)), dut.expected.transmission_attempts, LONG)
        # After the block's end, the same character rightly gives another STATUS.
        if not all(hits):
            raise NotTestedError(
                "the block may have ended before the bench's character came; use a lower rate"
            )

    return provoke


def _two_errors(dut: LinkDialogue) -> None:
    """The first STX is refused and the others are not answered, so that the first error is not the last."""
    attempts = dut.expected.connection_attempts
    situations.obstructed(dut, [answer_stx(dut, NAK), *[answer_stx(dut, None)] * 2 * attempts], attempts)
    dut.settle()


def _one_repeat(dut: LinkDialogue) -> None:
    situations.failing_at_first(dut, answer_block(dut, NAK), dut.expected.transmission_attempts)


def _never_yield(dut: LinkDialogue) -> None:
    partner, yields = dut.partner, []

    def step() -> None:
        partner.put(STX, wrong=True)
        if answer := partner.get(dut.expected.least_acknowledgement_ns / 2):
            yields.append(is_a(answer, DLE))
            partner.unget(answer)

    failing(dut, step, dut.expected.connection_attempts)
    if any(yields):
        raise NotTestedError("the DUT yielded, so there was no conflict of high priorities")


def _same_priority(dut: LinkDialogue, high: bool) -> None:
    if dut.settings.priority is None:
        raise NotTestedError('needs the DUT\'s priority, such as priority = "high"')
    if high:
        _never_yield(dut)
    elif situations.conflict(dut):
        dut.partner.put(DLE, wrong=True)
        dut.first_ns = dut.partner.repeat_ns
        dut.take()
    else:
        dut.conclude(dut.partner.accept())
        raise NotTestedError("the DUT did not yield")


def _always(flaw: Callable[[LinkDialogue], object]) -> Callable[[LinkDialogue], None]:
    """A receiver may report its error only once the partner's attempts are used up."""

    def provoke(dut: LinkDialogue) -> None:
        for _ in range(min(dut.expected.transmission_attempts, 12)):
            flaw(dut)
        if dut.expected.transmission_attempts > 12:
            _no_repeat(dut, flaw)

    return provoke


def _no_repeat(dut: LinkDialogue, flaw: Callable[[LinkDialogue], object] = situations.refused_block) -> None:
    flaw(dut)
    dut.partner.settle(overdue(dut.expected.block_wait_ns))


def _empty_block(dut: LinkDialogue) -> None:
    dut.partner.offer_twice(b"")


def _overlong_block(dut: LinkDialogue) -> None:
    dut.partner.offer(dut.payload().ljust(dut.settings.max_length + 2, b"U"))
    dut.partner.settle(latest(dut.expected.block_wait_ns))


def _damaged_frame(damage: Damage) -> Callable[[AsciiDialogue], object]:
    return lambda dut: dut.offer_parts(dut.damaged_frame(damage))


def _unfinished_frame(dut: AsciiDialogue) -> None:
    if len(dut.frame(6)) == 1:
        raise NotApplicableError("a frame of one character cannot be short")
    dut.offer(dut.text(1))


def _some_damage(dut: Dialogue) -> Damage:
    return Damage.PARITY if dut.line.framing.parity != "N" else Damage.FRAMING


def _damaged_while_idle(dut: LinkDialogue) -> None:
    letters, damage = dut.text(62), _some_damage(dut)
    situations.stray_character(dut, letters[dut.partner.spoilable(letters, damage)], damage)


def _line_break(dut: Dialogue) -> None:
    dut.line.send_break(max(100 * MS, 4 * dut.line.character_ns))
    dut.settle()


def _one_frame_more(dut: Dialogue, overflowing: bool = False) -> None:
    frames = fill(dut, SIZE + 1 - len(dut.frame(512)) if overflowing else None)
    if overflowing and (len(frames) + 1) * len(frames[0]) <= SIZE:
        raise NotTestedError("the buffer's frames are counted out before its bytes are")
    dut.plc.forget()
    dut.overfill(dut.frame(len(frames[0])))
    dut.plc.release()


def _data_after_xoff(dut: AsciiDialogue) -> None:
    _one_frame_more(dut)
    if not dut.await_code(dut.settings.xoff, dut.quiet_ns):
        raise NotTestedError("the DUT sent no XOFF")


def _two_thirds_full(dut: Dialogue) -> None:
    fill(dut, SIZE * 2 // 3 + 1)
    dut.plc.release()


def _no_xon(dut: AsciiDialogue) -> None:
    dut.suspended_job()
    dut.timer.sleep(latest(dut.parameters.xon_wait_ns))
    dut.wire.put(dut.settings.xon)


def _order(action: Action, job: Job) -> Callable[[Dialogue], None]:
    """A job that must not start."""

    def provoke(dut: Dialogue) -> None:
        dut.order(action, job, b"" if job.fetch else dut.text(job.length))
        if not dut.has_plc or dut.plc.result() is None:
            dut.take()

    return provoke


def _second_send(dut: Dialogue) -> None:
    data = dut.job_data(128)
    if isinstance(dut, AsciiDialogue):
        dut.require_any_length()
        data = dut.job_data(dut.settings.max_length)
    dut.send_job(data)
    dut.send_job(data)
    dut.take()


def _abort(dut: AsciiDialogue | JobDialogue) -> None:
    if isinstance(dut, AsciiDialogue):
        dut.require_any_length()
        dut.send_job(dut.job_data(dut.settings.max_length))
    else:
        _answered(lambda response: None)(dut)
    dut.plc.do(Action.ABORT)


def _answered(tamper: Tamper) -> Callable[[JobDialogue], None]:
    def provoke(dut: JobDialogue) -> None:
        if dut.has_plc:
            dut.require_jobs()
        dut.start(Job(True, Area.DB, BENCH_BLOCK, 0, 4))
        if not dut.serve(tamper):
            raise NotTestedError("the DUT sent no command for the job")

    return provoke


def _no_response(dut: JobDialogue) -> None:
    _answered(lambda response: None)(dut)
    dut.timer.sleep(latest(dut.rk512.response_ns))


_FETCH = partial(Job, True, Area.DB, BENCH_BLOCK)
_CHARACTER = (S.CHARACTER_ERROR, S.PARITY_ERROR, S.FRAMING_ERROR)
_LOSS = (S.NO_BUFFER, S.OVERFLOW, S.FRAMES_LOST)
_DAMAGE = (SENDS_DAMAGE,)
_PARTNER_ROWS = {
    51: ErrorNumber.AREA,
    52: ErrorNumber.BLOCK,
    53: ErrorNumber.JOB_TYPE,
    54: ErrorNumber.PARTNER_FAULT,
    55: ErrorNumber.SEQUENCE,
    56: ErrorNumber.LOCKED,
    57: ErrorNumber.JOB_LETTER,
    58: ErrorNumber.LENGTH,
    59: ErrorNumber.NOT_STARTED,
}

EVENTS = [
    Event(2, LINK, _two_errors, (S.STX_REFUSED, S.NO_CONNECTION)),
    Event(4, RK512, refusals.missing_block, (S.BAD_AREA,), (S.COMMAND_BLOCK,)),
    Event(7, BUFFERED, _order(Action.FETCH_RK, _FETCH()), (S.WRONG_MODE,)),
    Event(7, RK512, _order(Action.SEND_PTP, Job(False)), (S.WRONG_MODE,)),
    Event(
        8,
        BUFFERED,
        _order(Action.SEND_PTP, Job(False, length=MAX_LENGTH + 1)),
        (S.BAD_LENGTH,),
        (S.TOO_LONG,),
    ),
    Event(9, RK512, _order(Action.SEND_RK, Job(False, Area.M)), (S.BAD_TYPE,)),
    Event(10, RK512, _order(Action.FETCH_RK, _FETCH(flag=(0, 8))), (S.BAD_FLAG_BIT,), (S.BAD_AREA,)),
    Event(11, RK512, _order(Action.FETCH_RK, _FETCH(cpu=5)), (S.BAD_CPU,)),
    Event(12, RK512, _order(Action.FETCH_RK, _FETCH(length=1026)), (S.TOO_LONG,), (S.BAD_LENGTH,)),
    Event(13, ASCII + RK512, _abort, (S.ABORTED_BY_RESET,), (S.ABORTED_BY_RESTART,), (PLC,)),
    Event(14, ALL, _second_send, (S.SEND_STILL_RUNNING,), needs=(PLC,)),
    Event(15, RK512, refusals.bad_byte_1, (S.COMMAND_BYTE_1,)),
    Event(16, RK512, refusals.bad_job_letter, (S.COMMAND_BYTE_3,)),
    Event(17, RK512, refusals.other_job_in_continuation, (S.CONTINUATION_BYTE_3,), (S.COMMAND_BYTE_3,)),
    Event(18, RK512, refusals.bad_type, (S.COMMAND_BYTE_4,), (S.BAD_AREA,)),
    Event(19, RK512, refusals.block_0, (S.COMMAND_BLOCK,), (S.BAD_AREA,)),
    Event(
        20, RK512, partial(refusals.beyond, in_block=True, wholly=True), (S.COMMAND_ADDRESS,), (S.BAD_AREA,)
    ),
    Event(21, RK512, refusals.bad_flag_bit, (S.COMMAND_FLAG,), (S.BAD_AREA,)),
    Event(22, RK512, refusals.bad_cpu, (S.COMMAND_CPU,)),
    Event(23, LINK, _one_repeat, (S.FIRST_REPEAT,)),
    Event(24, LINK, _stx_fails(STRAY), (S.STX_REFUSED,), (S.NO_CONNECTION,)),
    Event(25, LINK, _stx_fails(None), (S.STX_UNANSWERED,), (S.NO_CONNECTION,)),
    Event(26, LINK, _cut_in(STRAY), (S.DISTURBED,), (S.NO_TRANSMISSION,)),
    Event(27, LINK, _cut_in(NAK), (S.NAK_WHILE_SENDING,), (S.NO_TRANSMISSION,)),
    Event(28, LINK, _block_fails(NAK), (S.BLOCK_REFUSED,), (S.NO_TRANSMISSION,)),
    Event(29, LINK, _block_fails(None), (S.BLOCK_UNANSWERED,), (S.NO_TRANSMISSION,)),
    Event(30, ASCII, _no_xon, (S.NO_XON,)),
    Event(31, LINK, _stx_fails(NAK), (S.NO_CONNECTION, S.STX_REFUSED)),
    Event(32, LINK, _block_fails(NAK), (S.NO_TRANSMISSION, S.BLOCK_REFUSED)),
    Event(33, LINK, partial(_same_priority, high=True), (S.BOTH_HIGH,), (S.NO_CONNECTION, S.STX_UNANSWERED)),
    Event(34, LINK, partial(_same_priority, high=False), (S.BOTH_LOW,), (S.CHARACTER_DELAY, S.LONE_DLE)),
    Event(35, LINK, situations.refused_block, (S.REPEAT_AWAITED,)),
    Event(36, LINK, situations.stray_character, (S.STRAY_CHARACTER,)),
    Event(37, LINK, _always(situations.lone_dle), (S.LONE_DLE,)),
    Event(38, LINK, _always(partial(situations.stall, count=1)), (S.CHARACTER_DELAY,)),
    Event(38, ASCII, _unfinished_frame, (S.CHARACTER_DELAY,)),
    Event(39, ("3964r",), _empty_block, (S.EMPTY_FRAME,)),
    Event(40, LINK, _always(situations.wrong_bcc), (S.WRONG_BCC,)),
    Event(41, LINK, _no_repeat, (S.NO_REPEAT,), (S.LONE_DLE,)),
    Event(42, BUFFERED, _one_frame_more, (S.NO_BUFFER,), _LOSS, (PLC,)),
    Event(43, LINK, _damaged_while_idle, _CHARACTER, needs=_DAMAGE),
    Event(43, ASCII, lambda dut: _damaged_frame(_some_damage(dut))(dut), _CHARACTER, needs=_DAMAGE),
    Event(44, ALL, _line_break, (S.BREAK,), needs=(SENDS_BREAK,)),
    Event(45, ASCII, partial(_one_frame_more, overflowing=True), (S.OVERFLOW,), _LOSS, (PLC,)),
    *(
        Event(number, protocols, provoke, (code, S.CHARACTER_ERROR), needs=_DAMAGE)
        for number, damage, code in (
            (46, Damage.PARITY, S.PARITY_ERROR),
            (47, Damage.FRAMING, S.FRAMING_ERROR),
        )
        for protocols, provoke in (
            (LINK, _always(partial(situations.damaged_character, damage=damage))),
            (ASCII, _damaged_frame(damage)),
        )
    ),
    Event(48, ASCII, _data_after_xoff, (S.DATA_AFTER_XOFF,), needs=(PLC,)),
    Event(49, ASCII, _one_frame_more, (S.FRAMES_LOST,), _LOSS, (PLC,)),
    Event(50, LINK, _overlong_block, (S.FRAME_TOO_LONG,)),
    Event(
        50,
        ASCII,
        lambda dut: dut.offer(dut.text(dut.settings.max_length) + dut.frame(4)),
        (S.FRAME_TOO_LONG,),
    ),
    *(
        Event(row, RK512, _answered(refusing(error)), (ACTIVE_STATUS[error],))
        for row, error in _PARTNER_ROWS.items()
    ),
    Event(60, RK512, _answered(refusing(0x77)), (S.PARTNER_UNKNOWN,)),
    Event(61, RK512, _answered(lambda response: b"\x55" + response[1:]), (S.RESPONSE_BYTE_1,)),
    Event(62, RK512, _answered(lambda response: response[:-2]), (S.RESPONSE_LENGTH,)),
    Event(63, RK512, _no_response, (S.NO_RESPONSE,)),
    Event(64, BUFFERED, _two_thirds_full, (S.BUFFER_FILLING,), needs=(PLC,)),
]
