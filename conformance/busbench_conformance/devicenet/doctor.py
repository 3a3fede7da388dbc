"""DeviceNet's part in `busbench init` and `busbench doctor`."""

import pytest

from busbench.errors import NotTestedError
from busbench.sim.can import HIGH, LOW
from busbench.units import MS, SECOND
from busbench_conformance.devicenet.dut import Dut, claim_id
from busbench_conformance.doctoring import Trip
from busbench_conformance.setting_up import Parts

#: A duplicate MAC ID request and its response, without stuff bits.
_TRIP_BITS = 2 * 100


def parts(name: str, dut: str) -> Parts:
    """Most devices are delivered at 125 kbit/s."""
    return Parts(
        {"driver": "python-can", "rate": 125_000}, {HIGH: 1, LOW: 2}, {"supply": "24V"}, max_amps="1A"
    )


def greet(request: pytest.FixtureRequest) -> str:
    """Go on-line, and find the node."""
    node: Dut = request.getfixturevalue("node")
    kind = "with UCMM" if node.has_ucmm else "a group 2 only server" if node.group_2_only else "no server"
    return f"The node is on-line at MAC ID {node.mac}, {kind}."


def round_trip(node: Dut) -> Trip:
    """Every node that is on-line answers a duplicate MAC ID request, and stays as it is."""
    bus = node.bus

    def make() -> float:
        bus.listen(10 * MS)
        began_ns = bus.timer.now_ns()
        node.claim()
        if bus.expect(claim_id(node.mac), node.timeout_ns) is None:
            raise NotTestedError("the node does not answer a duplicate MAC ID request")
        return bus.timer.now_ns() - began_ns - _TRIP_BITS * SECOND / bus.port.rate

    return Trip(bus.port, make, bus.port.latency_ns)
