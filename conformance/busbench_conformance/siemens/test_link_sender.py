"""The DUT as the sender in 3964(R): its blocks, its retries, and the initialisation conflict."""

import pytest

from busbench.drivers.rs485 import LINE, SENDS_DAMAGE
from busbench.errors import NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.siemens.block import CONTROL_NAMES, DLE, NAK, STX
from busbench.protocols.siemens.exchanges import earliest
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.siemens import situations
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.dialogue import LinkDialogue, with_bcc
from busbench_conformance.siemens.partner import is_a
from busbench_conformance.siemens.situations import (
    LONG,
    STRAY,
    answer_block,
    answer_stx,
    failing,
    failing_at_first,
)
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("3964r", "rk512"), pytest.mark.needs(LINE)]

AWKWARD = bytes.fromhex("10 03 02 15 41 10 10 42")


def sent_block(dut: LinkDialogue, data: bytes | None = None) -> bytes | None:
    """Have the DUT send, and leave it time to do so without waiting for DLE."""
    dut.provoke(data)
    if stx := dut.partner.await_stx(dut.first_ns):
        dut.timer.sleep(min(50 * MS, dut.expected.least_acknowledgement_ns / 10))
        dut.partner.unget(stx)
    return dut.take()


@pytest.mark.provokes("PTP-3964-002", "PTP-3964-00[4578]", "PTP-3964-012")
def test_blocks(dut: LinkDialogue) -> None:
    for _ in range(2):
        sent_block(dut)
        dut.settle()
    dut.ping()


@pytest.mark.requirement("PTP-3964-006")
def test_only_dle_is_doubled(dut: LinkDialogue, record: Recorder) -> None:
    data = sent_block(dut, AWKWARD)
    if data is None:
        raise NotTestedError("the DUT sent no good block")
    record.expect("the block's data", data[-len(AWKWARD) :], AWKWARD)


@pytest.mark.provokes("PTP-3964-009")
def test_bcc_that_equals_a_control_character_is_sent_once(dut: LinkDialogue) -> None:
    data = dut.text(4)
    first = sent_block(dut, data)
    if first is None:
        raise NotTestedError("the DUT sent no good block")
    for value in CONTROL_NAMES:
        sent_block(dut, with_bcc(data, value, first[: -len(data)]))
        dut.settle()


@pytest.mark.requirement("PTP-3964-014")
def test_late_dle_is_accepted(dut: LinkDialogue, record: Recorder) -> None:
    partner, line, limit_ns = dut.partner, dut.line, earliest(dut.expected.least_acknowledgement_ns)
    delay_ns = 0.97 * limit_ns - 2 * line.latency_ns - 2 * line.character_ns
    if delay_ns < limit_ns / 2:
        raise NotTestedError("this adapter's latency leaves no delay near the acknowledgement delay")
    # A second response would look like a repeat.
    dut.require_delivery()
    dut.provoke()
    stx = partner.await_stx(dut.first_ns)
    if stx is None:
        raise NotTestedError("the DUT did not start to send")
    taken, since_ns = None, stx.earliest_ns
    for what in ("STX", "the block"):
        early = partner.get_until(since_ns + delay_ns)
        waited_ns = (early.latest_ns if early else dut.timer.now_ns() + line.latency_ns) - since_ns
        if early and early.value not in (STX, NAK):
            raise NotTestedError("the DUT does not wait for DLE at all")
        if early:
            heeded = False
            partner.unget(early)
        elif taken is None:
            reader = partner.take()
            heeded, taken, since_ns = reader.ended, bytes(reader.data), partner.last_ns
        else:
            partner.put(DLE)
            repeat = partner.receive(partner.answer_ns)
            heeded = repeat != taken
            if not heeded and dut.settings.sends_every:
                record.skipped("the DUT sends by itself, so its next block cannot be told from a repeat")
                break
        if heeded or waited_ns + line.character_ns < limit_ns:
            rule = f"DLE {duration(delay_ns)} after {what} is accepted"
            record.check(rule, heeded, "the DUT did not wait for it, or passed over it", basis=Basis.DECLARED)
        else:
            record.inconclusive("the host was too busy to send DLE in time")
        if not heeded:
            break
    dut.conclude(taken)
    dut.settle()


@pytest.mark.provokes("PTP-3964-016", "PTP-3964-018", "PTP-3964-019")
def test_stx_is_never_answered(dut: LinkDialogue) -> None:
    for _ in range(1 if dut.expected.connection_attempts > 1 else 2):
        failing(dut, answer_stx(dut, None), dut.expected.connection_attempts)
        dut.ping()


@pytest.mark.provokes("PTP-3964-017", "PTP-3964-018", "PTP-3964-019")
@pytest.mark.parametrize("value", [NAK, STRAY], ids=["nak", "other"])
def test_stx_is_always_refused(dut: LinkDialogue, value: int) -> None:
    failing(dut, answer_stx(dut, value), dut.expected.connection_attempts)
    dut.ping()


@pytest.mark.provokes("PTP-3964-020", "PTP-3964-022", "PTP-3964-023", "PTP-3964-024")
def test_block_is_always_refused(dut: LinkDialogue) -> None:
    failing(dut, answer_block(dut, NAK), dut.expected.transmission_attempts)
    dut.ping()


@pytest.mark.provokes("PTP-3964-020")
@pytest.mark.parametrize("value", [STRAY, STX], ids=["other", "stx"])
def test_block_is_answered_wrongly(dut: LinkDialogue, value: int) -> None:
    failing_at_first(dut, answer_block(dut, value), dut.expected.transmission_attempts)
    dut.ping()


@pytest.mark.needs(SENDS_DAMAGE)
@pytest.mark.provokes("PTP-3964-017", "PTP-3964-020")
def test_damaged_dle_is_no_acknowledgement(dut: LinkDialogue) -> None:
    damage = Damage.PARITY if dut.line.framing.parity != "N" else Damage.FRAMING
    if not dut.line.can_damage(bytes([DLE]), damage):
        raise NotTestedError(f"the adapter cannot send a damaged DLE in {dut.line.framing}")
    failing_at_first(dut, answer_stx(dut, DLE, damage), dut.expected.connection_attempts)
    dut.ping()
    failing_at_first(dut, answer_block(dut, DLE, damage), dut.expected.transmission_attempts)
    dut.ping()


@pytest.mark.provokes("PTP-3964-021", "PTP-3964-022", "PTP-3964-023")
def test_block_is_never_answered(dut: LinkDialogue) -> None:
    for _ in range(1 if dut.expected.transmission_attempts > 1 else 2):
        failing(dut, answer_block(dut, None), dut.expected.transmission_attempts)
        dut.ping()


@pytest.mark.parametrize(
    "value",
    [
        pytest.param(NAK, id="nak", marks=pytest.mark.provokes("PTP-3964-025")),
        pytest.param(STRAY, id="other", marks=pytest.mark.provokes("PTP-3964-026")),
        pytest.param(DLE, id="dle", marks=pytest.mark.provokes("PTP-3964-027")),
    ],
)
def test_character_inside_the_block(dut: LinkDialogue, value: int) -> None:
    for _ in range(2 if value == STRAY else 1):
        failing_at_first(dut, situations.cut_in(dut, value), dut.expected.transmission_attempts, LONG)
        dut.ping()


@pytest.mark.provokes("PTP-3964-040", "PTP-3964-041", "PTP-3964-042")
def test_initialisation_conflict(dut: LinkDialogue, record: Recorder) -> None:
    for _ in range(2):
        if situations.conflict(dut):
            reply = dut.partner.reply_to(dut.partner.put(dut.partner.encode(dut.rival_block())))
            dut.first_ns = dut.partner.repeat_ns
            dut.take()
            dut.settle()
            if dut.has_plc and dut.ordered and is_a(reply, DLE) and dut.settings.priority != "high":
                result = dut.plc.result()
                done = result is not None and not result.status
                record.on("PTP-3964-041").check("the job that was put off is done", done, "it was not")
        else:
            dut.conclude(dut.partner.accept())
            dut.settle()
        dut.ping()
