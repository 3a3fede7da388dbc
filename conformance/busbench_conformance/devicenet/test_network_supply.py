"""The network supply itself (9.2.1)."""

import pytest

from busbench.drivers.instruments import SCOPE, SUPPLY, Acquisition, Probe, Trigger
from busbench.errors import NotTestedError
from busbench.units import MS, SECOND
from busbench_conformance.devicenet.dut import CHECK_NS
from busbench_conformance.devicenet.settings import DeviceNetSettings
from busbench_conformance.power import Power
from pytest_busbench.rig import Rig

pytestmark = pytest.mark.protocol("devicenet")

POWER = "V+"


@pytest.mark.needs(SCOPE, SUPPLY)
@pytest.mark.provokes("DNET-PWR-006", "DNET-PWR-007", "DNET-PWR-011")
def test_network_supply(rig: Rig, power: Power, settings: DeviceNetSettings) -> None:
    if not (settings.supply_test and settings.supply):
        raise NotTestedError("needs a network supply that is loaded as in 9.2.1, and the setting supply_test")
    scope, volts = rig.get(SCOPE), settings.supply
    close_up = Probe(POWER, volts - 1, volts + 1)
    try:
        for probe, level in ((Probe(POWER, -2.0, 1.3 * volts), volts / 10), (close_up, volts - 0.7)):
            power.off()
            scope.arm(Acquisition((probe,), 1200 * MS, 20_000, Trigger(POWER, level), 200 * MS))
            power.on()
            if scope.fetch(3 * SECOND) is None:
                raise NotTestedError("the scope saw no rise on V+; check the probe")
        scope.arm(Acquisition((close_up,), 100 * MS, 1_000))
        scope.fetch(3 * SECOND)
    finally:
        power.on()
        rig.timer.sleep(3 * CHECK_NS)
