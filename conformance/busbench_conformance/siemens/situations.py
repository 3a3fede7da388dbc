"""Situations on a 3964(R) link. Tests of the line and tests of STATUS bring about the same ones."""

from collections.abc import Iterable
from itertools import repeat

from busbench.errors import NotTestedError
from busbench.protocols.siemens.block import DLE, ETX, NAK, STX, checksum
from busbench.protocols.siemens.exchanges import overdue
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.siemens.dialogue import LinkDialogue
from busbench_conformance.siemens.partner import Step, is_a

#: It means nothing to the procedure.
STRAY = 0x55
#: For a character to be sent into a block, even through a slow adapter.
LONG = 400


def stray_character(dut: LinkDialogue, value: int = STRAY, damage: Damage = Damage.NONE) -> None:
    """A character to the idle DUT."""
    dut.partner.settle(dut.expected.character_delay_ns + dut.line.latency_ns)
    dut.partner.put(value, damage, wrong=value != NAK)
    answer = dut.partner.get(dut.partner.quiet_ns)
    if answer and is_a(answer, STX):
        dut.partner.unget(answer)
    elif answer:
        dut.partner.settle(dut.expected.character_delay_ns)


def require_refusal(refused: bool) -> None:
    """For a test of what follows a refusal. Its absence is another row's finding."""
    if not refused:
        raise NotTestedError("the DUT did not refuse the faulty block")


def stall(dut: LinkDialogue, count: int) -> bool:
    """Stop after so many characters of a block, or before its last ones if negative. True if refused."""
    partner, wire = dut.partner, dut.partner.encode(dut.payload())
    partner.open()
    if wire[:count]:
        partner.put(wire[:count], wrong=True)
    patience_ns = max(
        partner.quiet_ns, overdue(dut.expected.acknowledgement_delay_ns) / 2 + dut.line.latency_ns
    )
    if answer := partner.get(patience_ns + len(wire) * dut.line.character_ns):
        return is_a(answer, NAK)
    # The DUT is still receiving, and only the rest of the block gets it out of that.
    if is_a(partner.reply_to(partner.put(wire[count:])), DLE):
        dut.digest()
    return False


def faulty_block(dut: LinkDialogue, head: bytes, spoiled: bytes, tail: bytes, damage: Damage) -> bool:
    """Send a block with a flaw in it, and leave the DUT time to refuse it too early. True if refused."""
    partner = dut.partner
    partner.open()
    partner.put(head)
    sent = partner.put(spoiled, damage, wrong=True)
    if tail:
        pause_ns = min(dut.expected.character_delay_ns / 4, 10 * dut.line.character_ns + 20 * MS)
        early = partner.get_until(sent.end_ns + pause_ns)
        sent = partner.put(tail)
        if early:
            partner.sleep_until(sent.end_ns)
            partner.settle()
            return is_a(early, NAK)
    return is_a(partner.reply_to(sent), NAK)


def wrong_bcc(dut: LinkDialogue, mask: int = 0x01) -> bool:
    """A block whose BCC has these bits wrong."""
    wire = dut.partner.encode(dut.payload())
    return faulty_block(dut, wire[:-1], bytes([wire[-1] ^ mask]), b"", Damage.NONE)


def lone_dle(dut: LinkDialogue) -> bool:
    """A block with a DLE that is not doubled, and a BCC that fits what is on the wire."""
    head = dut.payload().replace(b"\x10", b"\x10\x10")
    spoiled, tail = bytes([DLE, STRAY]), bytes([STRAY, DLE, ETX])
    return faulty_block(
        dut, head, spoiled, tail + bytes([checksum(head + spoiled + tail)]) * dut.expected.bcc, Damage.NONE
    )


def refused_block(dut: LinkDialogue) -> None:
    """A faulty block, for the sake of what follows its refusal."""
    if not (refused := lone_dle(dut)):
        dut.settle()
    require_refusal(refused)


def damaged_character(dut: LinkDialogue, damage: Damage) -> None:
    """A good block, one of whose characters has a parity or framing error."""
    data = dut.payload()
    try:
        place = dut.partner.spoilable(data, damage)
    except NotTestedError:
        data += dut.text(62)
        place = dut.partner.spoilable(data, damage)
    wire = dut.partner.encode(data)
    place += data[:place].count(DLE)
    faulty_block(dut, wire[:place], wire[place : place + 1], wire[place + 1 :], damage)


def obstructed(dut: LinkDialogue, steps: Iterable[Step], attempts: int, length: int = 8) -> int:
    """Have the DUT send, and meet its attempts with these steps. Returns how many came."""
    dut.provoke(length=length)
    return dut.partner.obstruct(steps, dut.first_ns, attempts)


def failing(dut: LinkDialogue, step: Step, attempts: int, length: int = 8) -> None:
    """Let every attempt fail in one way, until the DUT gives up."""
    obstructed(dut, repeat(step, 2 * attempts + 1), attempts, length)
    dut.settle()


def failing_at_first(dut: LinkDialogue, step: Step, attempts: int, length: int = 8) -> None:
    """Let one attempt fail, and take the repeat."""
    obstructed(dut, [step], attempts, length)
    dut.first_ns = dut.partner.repeat_ns
    dut.take()


def answer_stx(dut: LinkDialogue, value: int | None, damage: Damage = Damage.NONE) -> Step:
    """Answer STX with this, or not at all."""
    return lambda: None if value is None else dut.partner.put(value, damage, wrong=value != NAK)


def answer_block(dut: LinkDialogue, value: int | None, damage: Damage = Damage.NONE) -> Step:
    """Take the block, and answer it with this, or not at all."""

    def step() -> None:
        dut.partner.take()
        answer_stx(dut, value, damage)()

    return step


def cut_in(dut: LinkDialogue, value: int) -> Step:
    """Send this into the block."""
    return lambda: dut.partner.cut_in(value)


def conflict(dut: LinkDialogue) -> bool:
    """Answer the DUT's STX with STX. True if it yields; its DLE is then still to be acted on."""
    dut.provoke()
    if not dut.partner.await_stx(dut.first_ns):
        raise NotTestedError("the DUT did not start to send")
    sent = dut.partner.put(STX)
    # A station of low priority has the acknowledgement delay; one of high priority repeats STX after it.
    wait_ns = (
        dut.partner.answer_ns if dut.settings.priority == "low" else dut.expected.least_acknowledgement_ns / 2
    )
    answer = dut.partner.get_until(sent.earliest_ns + wait_ns)
    if answer and not is_a(answer, DLE):
        dut.partner.unget(answer)
        dut.take()
        raise NotTestedError("the DUT neither yielded nor waited")
    return answer is not None
