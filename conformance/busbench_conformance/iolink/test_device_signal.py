"""A device's waveform and timing, and its messages in each phase."""

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE
from busbench.drivers.iolink_line import LINE
from busbench.errors import NotTestedError
from busbench.protocols.iolink import dialogues, isdu
from busbench.protocols.iolink.codec import COM3
from busbench.protocols.iolink.pages import Phase
from busbench.units import MS, SECOND
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.fixtures import Watch
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import ANY_ADAPTER
from busbench_conformance.iolink.port import USUAL, ServiceDevice
from busbench_conformance.iolink.settings import IoLinkSettings

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), ANY_ADAPTER]

NAMES = (isdu.VENDOR_NAME, isdu.PRODUCT_NAME, isdu.SERIAL_NUMBER)


def talk(device: Device) -> None:
    """Traffic with many different octets from the device."""
    if isinstance(device, LineMaster):
        device.run(dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS))
        device.make_ready()
    if device.has_isdu:
        for index in NAMES:
            device.read(index)


def record_talk(device: Device, watch: Watch, settings: IoLinkSettings) -> None:
    """Where the rate is not known, the shot is fine enough for the fastest."""
    known = (
        device.rate
        if isinstance(device, LineMaster)
        else settings.rate or (settings.iodd and settings.iodd.rate)
    )
    bit_ns = SECOND / (known or COM3)
    watch.arm(8_000 * bit_ns, bit_ns / 64, before_ns=20 * bit_ns)
    try:
        talk(device)
    finally:
        watch.fetch(**(device.port.lengths() if isinstance(device, ServiceDevice) else {}))


@pytest.mark.provokes("IOL-MSG-002", "IOL-MSG-008", "IOL-MSG-011")
def test_replies_in_each_phase(request: pytest.FixtureRequest, device: Device) -> None:
    if isinstance(device, LineMaster):
        talk(device)
        device.enter(Phase.OPERATE)
        for _ in range(3):
            device.ask(dialogues.IDLE)
    elif isinstance(device, ServiceDevice):
        # A finished master shows no message, so these need an instrument.
        logic, port = request.getfixturevalue("logic"), device.port
        port.observe_start(logic, USUAL)
        port.observe(logic, lambda: talk(device), port.time_for(len(NAMES)) if device.has_isdu else 0)


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("IOL-PHY-029", "IOL-TIM-002", "IOL-TIM-003")
def test_reply_timing(device: Device, watch: Watch, settings: IoLinkSettings) -> None:
    record_talk(device, watch, settings)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("IOL-PHY-028", "IOL-EYE-00*", "IOL-EYE-010")
def test_eye(device: Device, watch: Watch, settings: IoLinkSettings) -> None:
    record_talk(device, watch, settings)


@pytest.mark.needs(LINE, ANALYSER)
@pytest.mark.provokes("IOL-WU-008")
def test_output_is_released_after_a_wake_up(device: LineMaster, watch: Watch) -> None:
    device.fall_back()
    watch.arm(3 * MS, 200, rising=False)
    device.connect()
    if not any(wake.from_high for wake in watch.decoded().stream.wakes):
        raise NotTestedError('needs the switching output on, and wake = "both" at the line adapter')
