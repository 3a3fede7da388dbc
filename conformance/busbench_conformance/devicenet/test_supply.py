"""A node over the range of the bus supply."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.drivers.instruments import SUPPLY
from busbench.model.limits import Limit
from busbench.units import SECOND
from busbench_conformance.devicenet.dut import Dut, claim_id
from busbench_conformance.supplying import Cycler
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN, SUPPLY)]

#: Table 22. The most comes first: where the rig's ceiling forbids it, nothing has been judged yet.
BUS_SUPPLY = (25.0, 11.0)
_QUESTIONS = 10
_MEAN = "A mean of all that the supply feeds. The peak of DNET-PWR-002 needs a current probe."


@pytest.mark.requirement("DNET-PWR-001")
def test_the_node_works_over_the_supply_range(rig: Rig, node: Dut, record: Recorder) -> None:
    cycler = Cycler(rig, node.settings.current_limit)

    def works(volts: float) -> bool:
        cycler.switch_off()
        node.bus.listen(node.bus.port.latency_ns)
        cycler.restart(volts)
        started = node.bus.expect(claim_id(node.mac), node.settings.startup_time * SECOND)
        node.await_online()
        sound = started is not None and all(node.alive() for _ in range(_QUESTIONS))
        cycler.require_holding(volts)
        if sound and volts in BUS_SUPPLY:
            record.measure(Limit(f"current at {volts:g} V", "A", note=_MEAN), *rig.get(SUPPLY).measure_amps())
        return sound

    try:
        cycler.judge_range(record, BUS_SUPPLY, works)
    finally:
        # The next test switches it on again, at its usual voltage.
        node.power.off()
        rig.discard_evidence()
