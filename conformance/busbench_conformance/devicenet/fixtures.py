"""The DeviceNet fixtures. The plugin loads them for any test that runs on a DeviceNet rig."""

from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet.codec import Choice
from busbench_conformance.devicenet.bus import Bus
from busbench_conformance.devicenet.client import Client, Link
from busbench_conformance.devicenet.dut import DISCHARGE_NS, HAS_MASTER, Dut
from busbench_conformance.devicenet.master import NO_SET, Master
from busbench_conformance.devicenet.settings import DeviceNetSettings
from busbench_conformance.power import Power
from pytest_busbench.rig import Rig


@pytest.fixture(scope="session")
def settings(rig: Rig) -> DeviceNetSettings:
    """The rig's settings."""
    return cast(DeviceNetSettings, rig.settings)


@pytest.fixture(scope="session")
def power(rig: Rig, settings: DeviceNetSettings) -> Power:
    """Switches the network supply."""
    return Power(rig, settings.current_limit, discharge_ns=DISCHARGE_NS)


@pytest.fixture(scope="session")
def _bus(rig: Rig, settings: DeviceNetSettings) -> Bus:
    port = rig.get(CAN)
    if settings.rate not in (None, port.rate):
        raise NotTestedError(
            f"the setting rate is {settings.rate:.0f}, and the adapter's is {port.rate:.0f}; give one"
        )
    return Bus(port, rig.timer)


@pytest.fixture
def bus(_bus: Bus) -> Iterator[Bus]:
    """Raw frames."""
    yield _bus
    _bus.nodes.clear()
    _bus.listeners.clear()


@pytest.fixture(scope="session")
def _dut(rig: Rig, _bus: Bus, power: Power, settings: DeviceNetSettings) -> Dut:
    return Dut(rig, _bus, power, settings)


@pytest.fixture
def node(_dut: Dut, bus: Bus) -> Iterator[Dut]:
    """The DUT in either role: on-line, proven alive, and with no connection to the bench."""
    _dut.ready()
    bus.lost = False
    yield _dut
    _dut.tidy()


@pytest.fixture
def link(node: Dut) -> Link:
    """An explicit connection to the DUT, through UCMM or else the predefined set."""
    return node.link()


@pytest.fixture
def ucmm(node: Dut) -> Client:
    """The bench as a client of the DUT's UCMM."""
    if node.has_ucmm:
        return node.client
    if node.settings.ucmm:
        raise NotTestedError("the DUT's UCMM does not answer")
    raise NotApplicableError("the DUT has no UCMM")


@pytest.fixture(scope="session")
def _supported() -> dict[Choice, bool]:
    return {}


@pytest.fixture
def master(node: Dut, _supported: dict[Choice, bool]) -> Iterator[Master]:
    """The bench as the master of the DUT's predefined set."""
    if node.settings.predefined_set is False:
        raise NotApplicableError(NO_SET)
    if node.has_master:
        raise NotTestedError(HAS_MASTER)
    bench = Master(node, _supported)
    yield bench
    with suppress(NotTestedError):
        bench.free()
