"""A scanner meets the bench's slave, which must be in its scan list at `slave_mac`."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotTestedError
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import Phase
from busbench.protocols.devicenet.cip import State
from busbench.protocols.devicenet.node import Node
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Interval
from busbench_conformance.devicenet.client import Client
from busbench_conformance.devicenet.dut import CHECK_NS, Dut
from busbench_conformance.devicenet.settings import BENCH
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.dut("master"), pytest.mark.needs(CAN)]

_WATCH_NS = 3 * SECOND
_PASSIVE = (
    *(
        "DNET-EXP-00[156]",
        "DNET-UCM-00[1349]",
        "DNET-UCM-010",
        "DNET-FRG-00[1-8]",
        "DNET-FRG-01[89]",
        "DNET-FRG-020",
    ),
    *(
        "DNET-PMS-00[13478]",
        "DNET-CON-003",
        "DNET-CON-011",
        "DNET-IO-001",
        "DNET-IO-012",
        "DNET-IO-014",
        "DNET-CAN-006",
    ),
)


def scanned(node: Dut, ucmm: bool) -> Node:
    """Play the slave until the scanner has established its I/O."""
    settings, product = node.settings, node.settings.product()
    if settings.slave_mac in (node.mac, node.client.mac, node.second.mac):
        raise NotTestedError("slave_mac is the DUT's MAC ID or one of the bench's; choose another")
    # 16/16 makes the scanner fragment the Set of an EPR.
    product.ucmm, product.formats = ({3: (0, 1, 2)}, (2,)) if ucmm else ({}, (0,))
    slave = Node(product, settings.slave_mac, min(ids.RATES, key=lambda rate: abs(rate - node.bus.port.rate)))
    node.bus.play(slave)
    if not node.bus.wait(
        lambda _: any(map(slave.connections.is_established, (2, 3, 4))),
        2 * SECOND + settings.scan_time * SECOND,
    ):
        raise NotTestedError(
            f"the scanner established no I/O with MAC ID {slave.mac} within scan_time; check its scan list, "
            "and that the profile has the identity and sizes that it expects"
        )
    return slave


@pytest.mark.provokes(*_PASSIVE)
@pytest.mark.parametrize("ucmm", [False, True], ids=["group-2-only", "with-ucmm"])
def test_scanning(node: Dut, ucmm: bool) -> None:
    slave = scanned(node, ucmm)
    for step in range(1, 4):
        node.bus.listen(_WATCH_NS / 3)
        slave.slave.set_inputs(bytes([step]) * 255)
    # A slave whose I/O stops shows how the scanner lets go of it.
    for instance in (2, 3, 4):
        if slave.connections.is_established(instance):
            slave.connections.by_instance[instance].state = State.TIMED_OUT
    node.bus.listen(_WATCH_NS)


@pytest.mark.requirement("DNET-PMS-038")
def test_ucmm_on_behalf_of_a_slave(node: Dut, record: Recorder) -> None:
    slave = scanned(node, ucmm=False)
    node.bus.listen(SECOND)
    client = Client(node.bus, node.client.mac, slave.mac, node.timeout_ns)
    reply = client.try_open(3)[0] or client.try_open(3)[0]
    client.close_all()
    if reply is None and slave.slave.master != node.mac:
        raise NotTestedError("the scanner let go of the slave")
    node.prove_alive()
    record.check("an Open to its slave is answered", reply is not None, "two Open requests got no response")


@pytest.mark.requirement("DNET-OFF-003", "DNET-OFF-004")
@pytest.mark.provokes("DNET-OFF-001", "DNET-OFF-002", "DNET-OFF-005")
def test_offline_client(node: Dut, record: Recorder) -> None:
    bus, patience_ns = node.bus, node.settings.scan_time * SECOND
    faulted = Node(node.settings.product(), node.settings.slave_mac)
    faulted.access.enter(Phase.FAULT)
    bus.nodes.append(faulted)
    own = BENCH.encode()[1:]
    node.restart()
    if bus.expect(ids.OWNERSHIP_REQUEST, 2 * CHECK_NS + patience_ns) is None:
        raise NotTestedError("the DUT did not ask for the offline set within scan_time of its start")
    refusal = bus.send(ids.OWNERSHIP_RESPONSE, bytes([node.client.mac, 0xCB]) + own)
    case = record.on("DNET-OFF-004")
    again = bus.wait(lambda frame: frame.id in (ids.OWNERSHIP_REQUEST, ids.FAULTED_REQUEST), patience_ns)
    if again is None:
        node.prove_alive()
        case.check("it holds off", True)
        record.not_tested("the DUT did not ask again, and so never became the owner")
        return
    case.measure_time(limits.HOLD_OFF, *Interval.between(refusal, again).measured)
    if again.id != ids.FAULTED_REQUEST and bus.expect(ids.FAULTED_REQUEST, patience_ns) is None:
        record.not_tested("the DUT sent no request to faulted nodes, so it may not be the owner")
        return
    bus.listen(200 * MS)
    asked = bus.send(ids.OWNERSHIP_REQUEST, bytes([node.client.mac, 0x4B]) + own)
    if answer := bus.expect(ids.OWNERSHIP_RESPONSE, SECOND + node.timeout_ns):
        record.measure_time(limits.OWNER_RESPONSE, *Interval.between(asked, answer).measured)
    else:
        node.prove_alive()
        record.check("the owner answers an ownership request", False, "it did not answer")
