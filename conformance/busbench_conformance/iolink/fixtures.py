"""The IO-Link fixtures. The plugin loads them for any test that runs on an IO-Link rig."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE, Scope
from busbench.drivers.iolink_line import LINE
from busbench.drivers.iolink_service import SERVICE, SERVICE_EVENTS
from busbench.errors import NotTestedError
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.pages import Phase
from busbench.units import MS
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.port import USUAL, Port, ServiceDevice
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.watch import SIGNAL as SIGNAL
from busbench_conformance.iolink.watch import Watch as Watch
from busbench_conformance.power import Power
from pytest_busbench.rig import Rig


@pytest.fixture(scope="session")
def settings(rig: Rig) -> IoLinkSettings:
    """The rig's settings."""
    return cast(IoLinkSettings, rig.settings)


@pytest.fixture
def iodd(settings: IoLinkSettings) -> Description:
    """What the IODD says of the device. Without one the test is not run."""
    if settings.iodd is None:
        raise NotTestedError("needs the device's IODD: give it as `profile` in the rig file")
    return settings.iodd


@pytest.fixture(scope="session")
def power(rig: Rig, settings: IoLinkSettings) -> Power:
    """Switches the device, be it the DUT or a master's partner."""
    # T_RDL, and a supply's own ramp.
    return Power(rig, settings.current_limit, ready_ns=400 * MS)


@pytest.fixture(scope="session")
def line_master(rig: Rig, settings: IoLinkSettings) -> LineMaster:
    """The bench's master, which remembers the device's rate."""
    return LineMaster(rig.get(LINE), rig.timer, settings.rate, rig.undo)


@pytest.fixture(scope="session")
def service_device(rig: Rig) -> ServiceDevice:
    """The device on the service adapter's port, not yet started."""
    return ServiceDevice(Port(rig.get(SERVICE), rig.timer), rig.undo, rig.has(SERVICE_EVENTS))


@pytest.fixture
def device(
    request: pytest.FixtureRequest, rig: Rig, settings: IoLinkSettings, power: Power
) -> Iterator[Device]:
    """The device, proven alive; with a master under test, its partner.

    On a line adapter it is a `LineMaster` in STARTUP, and is led back there after the test.
    """
    through_master = rig.has(SERVICE) and (settings.dut == "master" or not rig.has(LINE))
    found: Device = request.getfixturevalue("service_device" if through_master else "line_master")
    power.on()
    found.begin_test()
    found.connect()
    yield found
    if isinstance(found, LineMaster):
        with suppress(NotTestedError):
            found.enter(Phase.STARTUP)


@pytest.fixture
def port(service_device: ServiceDevice, power: Power) -> Port:
    """The service adapter's port, in OPERATE with its device."""
    power.on()
    service_device.port.ensure()
    return service_device.port


@pytest.fixture
def port_is_on(request: pytest.FixtureRequest, rig: Rig, settings: IoLinkSettings) -> None:
    """A master under test is set to IO-Link if the bench can reach it; else it is taken to be."""
    if settings.dut == "master" and rig.has(SERVICE):
        own: Port = request.getfixturevalue("service_device").port
        if own.config != USUAL:
            own.configure()


@pytest.fixture
def watch(rig: Rig, settings: IoLinkSettings, port_is_on: None) -> Watch:
    """The scope, or else the logic analyser."""
    return Watch(rig.get(SCOPE if rig.has(SCOPE) else ANALYSER), settings)


@pytest.fixture
def logic(rig: Rig, settings: IoLinkSettings, port_is_on: None) -> Watch:
    """For long shots that need only times: the logic analyser, or else the scope."""
    analysers = [
        each for each in rig.equipment.values() if ANALYSER in each.abilities and SCOPE not in each.abilities
    ]
    return Watch(cast(Scope, analysers[0]) if analysers else rig.get(ANALYSER), settings)
