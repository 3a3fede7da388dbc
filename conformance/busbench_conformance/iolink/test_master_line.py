"""A master on the scope, with a real device as its partner. Switching the partner provokes it."""

from contextlib import suppress

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE, SUPPLY
from busbench.errors import NotTestedError
from busbench.units import MS, US
from busbench_conformance.iolink.watch import COARSE_NS, Watch
from busbench_conformance.power import Power
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("master"), pytest.mark.needs(ANALYSER)]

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
    # The pulse or three bits of the COM2 test message, 1.6 ms after it, set this trigger off.
    with suppress(NotTestedError):
        watch.arm(24 * MS, FINE_NS, before_ns=3 * MS, width_ns=(60 * US, 100 * US))
        if watch.decoded(1_200 * MS).stream.wakes:
            return
    # Any edge catches a pulse of a wrong width, but may come in mid-attempt.
    for _ in range(4):
        watch.arm(22 * MS, FINE_NS)
        if watch.decoded().stream.wakes:
            break
        rig.timer.sleep(200 * MS)


@pytest.mark.needs(SUPPLY)
@pytest.mark.provokes("IOL-WU-01[7-9]", "IOL-WU-020")
def test_wake_up_sequences_without_a_device(rig: Rig, power: Power, logic: Watch) -> None:
    take_partner_away(rig, power)
    logic.arm(2_200 * MS, COARSE_NS, rising=None, before_ns=0)
    logic.fetch()


@pytest.mark.needs(SUPPLY)
@pytest.mark.provokes("IOL-WU-00[23]", "IOL-WU-014", "IOL-MSG-00[13-6]", "IOL-MSG-012", "IOL-PHY-029")
@pytest.mark.provokes("IOL-TIM-00[1679]", "IOL-TIM-01[01]", "IOL-RTY-01[2456]")
@pytest.mark.provokes("IOL-SM-00[1-6]", "IOL-DPP-002", "IOL-MSG-007", "IOL-TIM-004", "IOL-TIM-012")
@pytest.mark.provokes("IOL-RTY-00[7-9]", "IOL-RTY-01[03]", "IOL-MSG-01[67]", "IOL-PD-001")
def test_start_up_cycles_and_loss_of_the_device(rig: Rig, power: Power, logic: Watch) -> None:
    take_partner_away(rig, power)
    logic.arm(RECONNECT_NS + 700 * MS, COARSE_NS, rising=None, before_ns=0)
    power.on(wait=False)
    rig.timer.sleep(RECONNECT_NS + 200 * MS)
    power.off()
    logic.fetch()


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("IOL-PHY-028", "IOL-PHY-030", "IOL-EYE-00*", "IOL-EYE-010")
def test_eye(rig: Rig, power: Power, watch: Watch) -> None:
    power.on()
    rig.timer.sleep(RECONNECT_NS)
    watch.arm(40 * MS, FINE_NS)
    watch.fetch()
