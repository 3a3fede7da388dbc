"""A master on the scope, with a real device as its partner. Switching the partner provokes it."""

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE, SUPPLY
from busbench.units import MS, US
from busbench_conformance.iolink.fixtures import Power, Watch
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("master"), pytest.mark.needs(ANALYSER)]

#: Enough to decode COM3 and to time it to a quarter bit, and little enough for seconds of traffic.
COARSE_NS = 1 * US
#: Enough for the masks at COM3.
FINE_NS = 40
#: The longest T_SD, and a start-up after it.
RECONNECT_NS = 1_300 * MS


def take_partner_away(rig: Rig, power: Power) -> None:
    power.off()
    # Three of the longest cycles fail, and the first wake-up sequence passes.
    rig.timer.sleep(600 * MS)


@pytest.mark.needs(SUPPLY)
@pytest.mark.provokes("IOL-WU-001", "IOL-WU-009", "IOL-WU-01[0-3]", "IOL-PHY-030")
def test_wake_up_and_test_messages(rig: Rig, power: Power, watch: Watch) -> None:
    take_partner_away(rig, power)
    # The trigger may come in mid-attempt.
    for _ in range(4):
        watch.arm(22 * MS, FINE_NS)
        if watch.decoded().stream.wakes:
            break
        rig.timer.sleep(200 * MS)


@pytest.mark.needs(SUPPLY)
@pytest.mark.provokes("IOL-WU-01[7-9]", "IOL-WU-020")
def test_wake_up_sequences_without_a_device(rig: Rig, power: Power, watch: Watch) -> None:
    take_partner_away(rig, power)
    watch.arm(2_200 * MS, COARSE_NS, rising=None, before_ns=0)
    watch.fetch()


@pytest.mark.needs(SUPPLY)
@pytest.mark.provokes("IOL-WU-00[23]", "IOL-WU-014", "IOL-MSG-00[13-6]", "IOL-MSG-012", "IOL-PHY-029")
@pytest.mark.provokes("IOL-TIM-00[1679]", "IOL-TIM-01[01]", "IOL-RTY-01[2456]")
def test_start_up_cycles_and_loss_of_the_device(rig: Rig, power: Power, watch: Watch) -> None:
    take_partner_away(rig, power)
    watch.arm(RECONNECT_NS + 700 * MS, COARSE_NS, rising=None, before_ns=0)
    power.on(wait=False)
    rig.timer.sleep(RECONNECT_NS + 200 * MS)
    power.off()
    watch.fetch()


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("IOL-PHY-028", "IOL-PHY-030", "IOL-EYE-00*", "IOL-EYE-010")
def test_eye(rig: Rig, power: Power, watch: Watch) -> None:
    power.on()
    rig.timer.sleep(RECONNECT_NS)
    watch.arm(40 * MS, FINE_NS)
    watch.fetch()
