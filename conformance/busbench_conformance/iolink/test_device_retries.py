"""IOL-RTY-001 to 006: a device drops what is damaged, in silence, and answers the next good message."""

from collections.abc import Callable
from functools import partial

import pytest

from busbench.drivers.iolink_line import LINE, LINE_DAMAGE
from busbench.errors import NotTestedError
from busbench.protocols.iolink import codec, dialogues, pages
from busbench.protocols.iolink.codec import TYPE_0, TYPE_1_2, Layout
from busbench.protocols.iolink.pages import Address, Phase
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.iolink.line_master import LineMaster
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.needs(LINE)]

READ = dialogues.page_read(Address.MIN_CYCLE_TIME)
TYPE_2 = Layout("TYPE_2_1", 2, 1, pd_in=1)
PHASES = pytest.mark.parametrize("phase", [Phase.STARTUP, Phase.PREOPERATE], ids=lambda phase: phase.value)


def flip_checksum_bit(bit: int, message: bytes) -> bytes:
    return bytes([message[0], message[1] ^ 1 << bit]) + message[2:]


def expect_silence(
    device: LineMaster, record: Recorder, message: bytes, damage: Damage = Damage.NONE
) -> None:
    """The device has just answered, so silence means that it dropped the message."""
    reply = device.send(message, expected=False, damage=damage)
    record.expect("reply to the faulty message", reply, b"")
    if reply:
        # The rest of the reply must not meet the next message.
        device.timer.sleep(200 * MS)


def expect_dropped(
    device: LineMaster, record: Recorder, spoil: Callable[[bytes], bytes], damage: Damage = Damage.NONE
) -> None:
    """A spoilt read gets no reply, and a spoilt write of MasterCycleTime gets none and changes nothing."""

    def first_possible(requests: list[codec.Request]) -> bytes | None:
        messages = (spoil(device.layout.encode_request(request)) for request in requests)
        return next((m for m in messages if not damage or device.line.can_damage(m, damage)), None)

    before = device.read_page(Address.MASTER_CYCLE_TIME)
    slowest_first = range(0xBF, max(3, device.link.page[Address.MIN_CYCLE_TIME]), -1)
    write = first_possible(
        [dialogues.page_write(Address.MASTER_CYCLE_TIME, v) for v in slowest_first if v != before]
    )
    read = first_possible([dialogues.page_read(address) for address in range(Address.MIN_CYCLE_TIME, 0x0E)])
    if not (read or write):
        raise NotTestedError("the adapter cannot send a message of this phase with that fault")

    def recovers(message: bytes) -> bool:
        expect_silence(device, record, message, damage)
        return device.attempt(READ) is not None

    for message in filter(None, (read, write)):
        # A reply that is lost by chance is the finding of IOL-MSG-011, so it must happen again.
        if not (answered := recovers(message)):
            device.ask(READ)
            answered = recovers(message)
        record.check(
            "the next good message is answered", answered, "the next good message got no valid reply"
        )
    if write:
        record.expect(
            "MasterCycleTime after the faulty write", device.read_page(Address.MASTER_CYCLE_TIME), before
        )


@pytest.mark.requirement("IOL-RTY-001")
@pytest.mark.needs(LINE_DAMAGE)
@PHASES
def test_parity_error_is_dropped(device: LineMaster, record: Recorder, phase: Phase) -> None:
    device.enter(phase)
    expect_dropped(device, record, bytes, Damage.PARITY)


@pytest.mark.requirement("IOL-RTY-002")
@pytest.mark.needs(LINE_DAMAGE)
def test_framing_error_is_dropped(device: LineMaster, record: Recorder) -> None:
    expect_dropped(device, record, bytes, Damage.FRAMING)


@pytest.mark.requirement("IOL-RTY-003")
@PHASES
def test_wrong_checksum_is_dropped(device: LineMaster, record: Recorder, phase: Phase) -> None:
    device.enter(phase)
    # Each bit by itself: a device may compare only some.
    for bit in range(6):
        expect_dropped(device, record, partial(flip_checksum_bit, bit))


@pytest.mark.requirement("IOL-RTY-004")
@PHASES
def test_incomplete_message_is_dropped(device: LineMaster, record: Recorder, phase: Phase) -> None:
    device.enter(phase)
    expect_dropped(device, record, lambda message: message[:-1])


@pytest.mark.requirement("IOL-RTY-005")
@pytest.mark.parametrize("phase", [Phase.PREOPERATE, Phase.OPERATE], ids=lambda phase: phase.value)
def test_wrong_type_sends_the_device_to_startup(device: LineMaster, record: Recorder, phase: Phase) -> None:
    def returns() -> bool:
        device.enter(phase)
        own = device.layout
        device.ask(READ)
        # A device may leave OPERATE by itself when the PC is late, and would then rightly answer TYPE_0.
        wrong = TYPE_0 if own.type and phase is Phase.PREOPERATE else TYPE_2 if own.type == 1 else TYPE_1_2
        expect_silence(device, record, wrong.encode_request(READ))
        device.link.phase = Phase.STARTUP
        return device.attempt(READ) is not None

    # If a repeat is answered, the reply may have been lost by chance: then it must happen again.
    answered = returns() or (device.attempt(READ) is not None and returns())
    record.check(
        "TYPE_0 is answered afterwards",
        answered,
        f"TYPE_0 got no valid reply after a wrong type in {phase.value}",
    )


@pytest.mark.requirement("IOL-RTY-006")
def test_other_types_are_not_answered_in_startup(device: LineMaster, record: Recorder) -> None:
    own = [
        pages.preoperate_layout(device.link.page[Address.CAPABILITY]),
        device.link.layout_in(Phase.OPERATE),
    ]
    for layout in dict.fromkeys([TYPE_1_2, TYPE_2, *own]):
        if layout and layout.type:
            expect_silence(device, record, layout.encode_request(READ))
            device.ask(READ)
