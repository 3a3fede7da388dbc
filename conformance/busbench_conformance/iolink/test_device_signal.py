"""A device's waveform and timing, and its messages in each phase."""

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE
from busbench.drivers.iolink_line import LINE
from busbench.errors import NotTestedError
from busbench.protocols.iolink import dialogues, isdu, pages
from busbench.protocols.iolink.codec import COM2
from busbench.protocols.iolink.pages import Address, Phase
from busbench.units import MS, SECOND
from busbench_conformance.iolink.fixtures import Watch
from busbench_conformance.iolink.line_master import LineMaster

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]


def talk(device: LineMaster) -> None:
    """Traffic with many different octets from the device."""
    device.run(dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS))
    device.enter(Phase.PREOPERATE)
    if device.link.page[Address.CAPABILITY] & pages.ISDU_SUPPORTED:
        for index in (isdu.VENDOR_NAME, isdu.PRODUCT_NAME, isdu.SERIAL_NUMBER):
            device.read(index)


def record_talk(device: LineMaster, watch: Watch) -> None:
    bit_ns = SECOND / (device.rate or COM2)
    watch.arm(8_000 * bit_ns, bit_ns / 64, before_ns=20 * bit_ns)
    try:
        talk(device)
    finally:
        watch.fetch()


@pytest.mark.provokes("IOL-MSG-002", "IOL-MSG-008", "IOL-MSG-011")
def test_replies_in_each_phase(device: LineMaster) -> None:
    talk(device)
    device.enter(Phase.OPERATE)
    for _ in range(3):
        device.ask(dialogues.IDLE)


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("IOL-PHY-029", "IOL-TIM-002", "IOL-TIM-003")
def test_reply_timing(device: LineMaster, watch: Watch) -> None:
    record_talk(device, watch)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("IOL-PHY-028", "IOL-EYE-00*", "IOL-EYE-010")
def test_eye(device: LineMaster, watch: Watch) -> None:
    record_talk(device, watch)


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("IOL-WU-008")
def test_output_is_released_after_a_wake_up(device: LineMaster, watch: Watch) -> None:
    device.fall_back()
    watch.arm(3 * MS, 200, rising=False)
    device.connect()
    if not any(wake.from_high for wake in watch.decoded().stream.wakes):
        raise NotTestedError('needs the switching output on, and wake = "both" at the line adapter')
