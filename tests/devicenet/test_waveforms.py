"""Waveforms whose faults no simulated rig can carry, and those at the edge of a verdict."""

from dataclasses import replace

import pytest

from busbench.drivers.instruments import Acquisition, Probe
from busbench.signal.can import wire_bits
from busbench.sim.can import CanBus
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import SimScope
from busbench.traces.can import Frame, Mark
from tests.can.lines import IDLE, acknowledged, edges_of
from tests.devicenet.logs import having, judged
from tests.records import result

REQUEST, RESPONSE = Frame(0, 0x414, bytes.fromhex("000E010103")), Frame(0, 0x413, bytes.fromhex("008E2F00"))


def shot(resolution_ns=10, top=6.0, master=None, **device):
    """A request of master 0 and the response of device 2, at 500 kbit/s."""
    bus = CanBus(VirtualClock(), 500_000)
    vars(bus.dut).update(device, active=True)
    vars(bus.bench).update(master or {})
    scope = SimScope(bus.clock, bus.signals)
    scope.arm(
        Acquisition((Probe("CAN_H", 0, top), Probe("CAN_L", -1, 5)), 500_000, resolution_ns, None, 40_000)
    )
    bus.send(bus.bench, REQUEST)
    bus.clock.at(bus.clock.now_ns() + 1000, lambda: bus.send(bus.dut, RESPONSE))
    return scope.fetch(0).traces


def test_each_transmitter_has_its_own_levels_and_eye():
    """The weak master's ACK is in the device's frame, and must not close the device's eye."""
    record = judged(shot(master={"dominant": (2.9, 2.15)}))
    assert having(record, "fail") == {"PHY-001 master", "PHY-024 master"}
    assert {(figure.party, figure.margin > 0) for figure in record.figures} == {
        ("master", False),
        ("device", True),
    }


def test_channels_are_told_apart_without_their_names():
    low, high = (replace(trace, name=name) for trace, name in zip(shot()[::-1], ("CH1", "CH2"), strict=True))
    assert {f"PHY-00{n} device" for n in range(1, 6)} <= having(judged((low, high)), "pass")


def test_one_wire_gives_only_its_own_levels():
    passed = having(judged(shot()[:1], dut="device"), "pass")
    assert {row for row in passed if "PHY" in row} == {"PHY-002 device", "PHY-004 device"}


@pytest.mark.parametrize(
    ("line", "settings", "row", "verdict"),
    [
        ({"dominant": (3.35, 1.68)}, {}, "PHY-001", "inconclusive"),
        ({"dominant": (3.35, 1.68)}, {"load": "test"}, "PHY-001", "pass"),
        ({"dominant": (4.3, 2.2)}, {}, "PHY-003", "pass"),
        ({"dominant": (4.3, 2.2)}, {"ground": "transceiver"}, "PHY-003", "inconclusive"),
        ({"dominant": (4.3, 2.4)}, {"ground": "transceiver"}, "PHY-003", "fail"),
        ({"top": 3.3}, {}, "PHY-002", "inconclusive"),
        ({"resolution_ns": 400}, {}, "PHY-001", "inconclusive"),
        ({"ack_delay_ns": 400}, {"dut": "device"}, "PHY-006", "not_tested"),
        ({"ack_delay_ns": 400}, {"dut": "device", "ack_test": True}, "PHY-006", "fail"),
        ({"ack_delay_ns": 310, "resolution_ns": 1}, {"mac": 2, "ack_test": True}, "PHY-006", "inconclusive"),
        (
            {"ack_delay_ns": 270, "master": {"ack_delay_ns": 500}},
            {"mac": 2, "ack_test": True},
            "PHY-006",
            "pass",
        ),
    ],
)
def test_verdicts_at_the_edge(line, settings, row, verdict):
    assert result(judged(shot(**line), **settings), f"DNET-{row}", "device").verdict.value == verdict


def test_levels_far_from_the_node_are_only_advice():
    assert result(judged(shot(dominant=(3.1, 1.9)), load="network"), "DNET-PHY-001", "device").advisory


def test_a_rate_that_devicenet_does_not_have():
    record = judged(edges_of(IDLE + acknowledged(*RESPONSE[1:3]), 400_000))
    failed = result(record, "DNET-CAN-001", "device")
    assert (failed.verdict.value, failed.advisory) == ("fail", False)


def test_a_node_that_gets_no_frame_through_fails_and_one_damaged_frame_does_not():
    sound, damaged = acknowledged(*REQUEST[1:3]), wire_bits(*RESPONSE[1:3], Mark.BAD_CRC) + "11" + IDLE
    assert having(judged(edges_of(IDLE + sound + damaged * 3)), "fail") == {"CAN-001 device"}
    record = judged(edges_of(IDLE + sound + damaged + acknowledged(*RESPONSE[1:3])))
    assert (having(record, "fail"), having(record, "inconclusive")) == (set(), {"CAN-001 device"})


def test_unacknowledged_repeats_are_no_requests():
    claim = wire_bits(0x417, bytes.fromhex("002F0032255100")) + "11" + IDLE * 2
    assert having(judged(edges_of(IDLE + claim * 4)), "pass") == {"CAN-001 device"}
