"""The DUT as the receiver in 3964(R). What is timed is done twice, so that a miss is confirmed."""

import pytest

from busbench.drivers.instruments import SUPPLY
from busbench.drivers.operator import OPERATOR
from busbench.drivers.rs485 import LINE, SENDS_DAMAGE
from busbench.drivers.siemens import PLC
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.siemens.block import CONTROL_NAMES, DLE, NAK, STX
from busbench.protocols.siemens.exchanges import earliest, overdue
from busbench.protocols.siemens.status import Status
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.siemens import situations
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.dialogue import LinkDialogue
from busbench_conformance.siemens.partner import is_a
from busbench_conformance.siemens.program import SCAN_NS
from busbench_conformance.siemens.settings import nanoseconds
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("3964r", "rk512"), pytest.mark.needs(LINE)]

#: Every control character, and DLE before each of them.
AWKWARD = bytes.fromhex("10 03 02 15 10 10 03 10 02 03 10 15 41 10")


@pytest.mark.provokes("PTP-3964-003", "PTP-3964-011")
def test_good_blocks_are_acknowledged(dut: LinkDialogue) -> None:
    for _ in range(4):
        dut.ping()


@pytest.mark.needs((SUPPLY, PLC, OPERATOR))
@pytest.mark.requirement("PTP-3964-001")
def test_one_nak_after_a_restart(dut: LinkDialogue, record: Recorder) -> None:
    dut.restart()
    deadline_ns = dut.timer.now_ns() + nanoseconds(dut.settings.ready_time) + dut.line.latency_ns
    # A driver that powers up may make a break, or a character of some kind.
    while (first := dut.partner.get_until(deadline_ns)) and not (is_a(first, NAK) or is_a(first, STX)):
        pass
    naks = 0
    while first and is_a(first, NAK) and naks < 100:
        naks, first = naks + 1, dut.partner.get(dut.partner.answer_ns)
    if first:
        dut.partner.unget(first)
    dut.begin()
    record.expect("NAKs after the restart", naks, 1)


@pytest.mark.provokes("PTP-3964-009")
def test_bcc_that_equals_a_control_character_is_accepted(dut: LinkDialogue) -> None:
    for value in CONTROL_NAMES:
        if dut.partner.offer_twice(dut.payload_with_bcc(value)):
            dut.digest()
        else:
            dut.ping()


@pytest.mark.requirement("PTP-3964-010")
def test_control_characters_are_data(dut: LinkDialogue, record: Recorder) -> None:
    record.expect("stored data", dut.round_trip(AWKWARD), AWKWARD)


@pytest.mark.protocol("3964r")
@pytest.mark.requirement("PTP-3964-013")
def test_longest_block(dut: LinkDialogue, record: Recorder) -> None:
    data = (dut.text(dut.settings.max_length - 1) + b"\x10")[: dut.settings.max_length]
    accepted = dut.partner.offer_twice(data)
    rule = f"a block of {len(data)} bytes is accepted"
    if record.check(rule, accepted, "it was not acknowledged", basis=Basis.DECLARED) and dut.has_plc:
        record.check("it is delivered whole", dut.plc.frames(1) == [data], "other data was delivered")


@pytest.mark.requirement("PTP-3964-015")
def test_gaps_just_under_the_character_delay(dut: LinkDialogue, record: Recorder) -> None:
    partner, line, limit_ns = dut.partner, dut.line, earliest(dut.expected.character_delay_ns)
    gap_ns = limit_ns - 2 * line.latency_ns - 3 * line.character_ns - limit_ns / 20
    if gap_ns < limit_ns / 2:
        raise NotTestedError("this adapter's latency leaves no gap near the character delay")
    wire = partner.encode(dut.payload())
    for _ in range(3):
        partner.settle(0)
        partner.put(STX)
        grant = partner.get(partner.answer_ns)
        if grant is None or not is_a(grant, DLE):
            raise NotTestedError("the DUT does not answer STX")
        since_ns, longest_ns, reply = grant.earliest_ns, 0, None
        for part in (wire[:1], wire[1:-1], wire[-1:]):
            if reply := partner.get_until(since_ns + line.character_ns + gap_ns):
                longest_ns = max(longest_ns, reply.latest_ns - since_ns)
                break
            sent = partner.put(part)
            longest_ns = max(longest_ns, sent.latest_ns - since_ns)
            since_ns = sent.earliest_ns + sent.length_ns - line.character_ns
        else:
            reply = partner.reply_to(sent)
        dut.digest() if is_a(reply, DLE) else dut.ping()
        if longest_ns + line.character_ns < limit_ns:
            rule = f"a block with gaps of {duration(gap_ns)} is accepted"
            record.check(rule, is_a(reply, DLE), "it was not acknowledged", basis=Basis.DECLARED)
            return
    record.inconclusive("the host was too busy to keep the gaps under the character delay")


@pytest.mark.provokes("PTP-3964-028")
def test_stray_character_while_idle(dut: LinkDialogue) -> None:
    for value in (situations.STRAY, DLE):
        situations.stray_character(dut, value)
        dut.ping()


@pytest.mark.provokes("PTP-3964-029")
def test_nak_while_idle(dut: LinkDialogue) -> None:
    situations.stray_character(dut, NAK)
    dut.ping()


@pytest.mark.provokes("PTP-3964-031")
def test_no_character_after_dle(dut: LinkDialogue) -> None:
    for _ in range(2):
        situations.stall(dut, 0)
        dut.ping()


@pytest.mark.provokes("PTP-3964-032")
def test_block_that_stops(dut: LinkDialogue) -> None:
    for count in (1, -2, -1):
        situations.stall(dut, count)
        dut.ping()


@pytest.mark.provokes("PTP-3964-033")
def test_wrong_bcc(dut: LinkDialogue) -> None:
    for mask in (0x01, 0x40):
        situations.wrong_bcc(dut, mask)
        dut.settle()
        dut.ping()


@pytest.mark.needs(SENDS_DAMAGE)
@pytest.mark.provokes("PTP-3964-034")
@pytest.mark.parametrize("damage", [Damage.PARITY, Damage.FRAMING], ids=["parity", "framing"])
def test_damaged_character(dut: LinkDialogue, damage: Damage) -> None:
    if damage is Damage.PARITY and dut.line.framing.parity == "N":
        raise NotApplicableError("the character format has no parity")
    situations.damaged_character(dut, damage)
    dut.settle()
    dut.ping()


@pytest.mark.provokes("PTP-3964-035")
def test_lone_dle(dut: LinkDialogue) -> None:
    situations.lone_dle(dut)
    dut.settle()
    dut.ping()


@pytest.mark.requirement("PTP-3964-036")
def test_refused_block_is_not_delivered_and_its_repeat_once(dut: LinkDialogue, record: Recorder) -> None:
    dut.require_delivery()
    situations.require_refusal(situations.wrong_bcc(dut) if dut.expected.bcc else situations.stall(dut, -1))
    # Time for a response to the refused block, but well within the block wait.
    dut.partner.settle(min(dut.expected.acknowledgement_delay_ns, dut.expected.block_wait_ns) / 2)
    accepted = dut.partner.offer(dut.payload())
    count = dut.digest()
    if count is None:
        raise NotTestedError(f"needs {PLC.description}")
    if record.check("the repeat is accepted", accepted, "it was not acknowledged"):
        record.expect("deliveries of a block and its repeat", count, 1)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-3964-037")
def test_receiver_gives_up_without_a_repeat(dut: LinkDialogue, record: Recorder) -> None:
    dut.require_delivery()
    expected, program = dut.expected, dut.plc
    # The text makes the block wait equal to the acknowledgement delay, and the flow chart 4 s.
    declared = "block_wait" in dut.settings.model_fields_set
    least_ns = (
        expected.block_wait_ns if declared else min(expected.block_wait_ns, expected.acknowledgement_delay_ns)
    )
    start_ns = dut.timer.now_ns()
    situations.require_refusal(situations.stall(dut, 1))
    start_ns += round(earliest(expected.character_delay_ns))
    gave_up = Status.NO_REPEAT in program.reported(
        [Status.NO_REPEAT], overdue(expected.block_wait_ns) + SCAN_NS
    )
    most_ns = dut.timer.now_ns() - start_ns
    dut.ping()
    if record.check("it gives up", gave_up, "no STATUS 0809h came"):
        rule = f"it waits {duration(least_ns)} for the repeat"
        record.check(
            rule,
            most_ns >= earliest(least_ns),
            f"it gave up within {duration(most_ns)}",
            basis=Basis.DECLARED,
        )


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-3964-038")
def test_receiver_gives_up_after_its_attempts(dut: LinkDialogue, record: Recorder) -> None:
    """A receiver that has given up awaits no further repeat, so no block wait expires."""
    dut.require_delivery()
    attempts, wait_ns = dut.expected.transmission_attempts, overdue(dut.expected.block_wait_ns) + 100 * MS
    for count in (attempts - 1, attempts)[attempts == 1 :]:
        for _ in range(count):
            dut.plc.forget()
            situations.refused_block(dut)
        waits = Status.NO_REPEAT in dut.plc.reported([Status.NO_REPEAT], wait_ns)
        dut.ping()
        rule = f"after {count} faulty blocks it {'gives up' if count == attempts else 'awaits a repeat'}"
        seen = "it awaited one more" if waits else "it awaited none"
        # The receiver's flow chart can be read as allowing one block more.
        record.check(
            rule, waits != (count == attempts), seen, basis=Basis.ADVISORY if waits else Basis.DECLARED
        )
