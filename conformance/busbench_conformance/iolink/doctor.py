"""IO-Link's part in `busbench init` and `busbench doctor`."""

import pytest

from busbench.drivers.instruments import ANALYSER
from busbench.drivers.iolink_line import LINE
from busbench.drivers.iolink_service import SERVICE
from busbench.drivers.uart import line_time_ns
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import codec, isdu
from busbench.protocols.iolink.pages import Phase
from busbench.units import MS, SECOND, US
from busbench_conformance.doctoring import Trip, assumed_latency_ns
from busbench_conformance.iolink import electrical
from busbench_conformance.iolink.fixtures import SIGNAL
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.setting_up import Parts
from pytest_busbench.rig import Rig


def parts(name: str, dut: str) -> Parts:
    """A master is watched with a scope, while a device on a switched supply is its partner."""
    if dut == "master":
        return Parts({}, {SIGNAL: 1}, {"supply": "24V"}, places={"load": electrical.RAIL.name})
    adapter = {"driver": "iolink-serial"}
    return Parts(adapter, {SIGNAL: 1}, {"supply": "24V"}, places={"meter": electrical.FEED.name})


def greet(rig: Rig, request: pytest.FixtureRequest) -> str:
    """Wake the device and read its name, or see the master's pulses."""
    if rig.settings.dut == "master":
        if rig.has(SERVICE):
            request.getfixturevalue("port")
            return "The master answers at its service interface, and its port runs with a device."
        if not rig.has(ANALYSER):
            raise NotTestedError("a master is watched with a scope or a logic analyser, and the rig has none")
        watch = request.getfixturevalue("watch")
        watch.arm(MS, 2 * US)
        watch.fetch()
        return "The master drives C/Q."
    device = request.getfixturevalue("device")
    rate = f" at {codec.rate_name(device.rate)}" if rig.has(LINE) else ""
    try:
        names = [device.read(index).data for index in (isdu.VENDOR_NAME, isdu.PRODUCT_NAME)]
    except NotApplicableError:
        return f"The device answers{rate}."
    return f"The device answers{rate}: {', '.join(name.decode(errors='replace') for name in names if name)}"


def round_trip(rig: Rig, request: pytest.FixtureRequest) -> Trip:
    """A device answers within ten bits, so nearly all of the rest is the adapter's."""
    if rig.settings.dut == "master" or not rig.has(LINE):
        raise NotApplicableError("no verdict rests on this rig's host stamps")
    device: LineMaster = request.getfixturevalue("device")
    device.enter(Phase.STARTUP)
    rate = device.rate or codec.COM2

    def make() -> float:
        rig.timer.sleep(100 * SECOND / rate)
        began_ns = rig.timer.now_ns()
        if len(device.line.exchange(codec.TEST_MESSAGE, 2)) < 2:
            raise NotTestedError("the device stopped answering")
        return rig.timer.now_ns() - began_ns - line_time_ns(4, rate, codec.FRAMING)

    return Trip(device.line, make, assumed_latency_ns(rig, device.line), sharpens=False)
