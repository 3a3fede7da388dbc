"""The operator changes an input, and the bench is the master meanwhile."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.drivers.operator import OPERATOR
from busbench.errors import NotTestedError
from busbench.protocols.devicenet.codec import Choice
from busbench.units import SECOND
from busbench_conformance.devicenet.master import Master
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN, OPERATOR)]

_CHANGE_S = 20
#: No heartbeat falls into the wait, so whatever is produced comes of a change.
_EPR_MS = 60_000


@pytest.mark.requirement("DNET-IO-011")
def test_a_change_of_state_is_produced(rig: Rig, master: Master, record: Recorder) -> None:
    operator, bus = rig.get(OPERATOR), master.dut.bus
    master.any_of(Choice.COS)
    operator.do("", f"From 3 s to {_CHANGE_S} s after your answer, change an input of the device.", live=True)
    io = master.connect(Choice.COS, _EPR_MS)
    if io.epr_ms < 1500 * _CHANGE_S:
        raise NotTestedError(f"the device's heartbeat of {io.epr_ms} ms would hide a change")
    before = {frame.data for frame in bus.listen(2 * SECOND, io.response_id)}
    produced = bus.wait(
        lambda frame: frame.id == io.response_id and frame.data not in before, _CHANGE_S * SECOND
    )
    master.dut.prove_alive()
    master.free()
    if not operator.confirm("", "Did you change an input in that time, by more than any dead band?"):
        raise NotTestedError("the operator did not change an input")
    record.check("a change of an input is produced", produced is not None, f"nothing new in {_CHANGE_S} s")
