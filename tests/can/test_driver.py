import uuid
from contextlib import closing

import can
import pytest

from busbench.drivers.can_port import CAN_ERRORS
from busbench.drivers.python_can import Bracket, CanConfig, PythonCan
from busbench.drivers.timer import HostTimer
from busbench.errors import InputError, RigError
from busbench.settings import validate
from busbench.sim.can import CanBus, SimAdapter
from busbench.sim.clock import VirtualClock
from busbench.sim.served.host import Host
from busbench.sim.served.slcan import Slcan, serve_slcan
from busbench.traces.can import Frame, Mark
from busbench.units import MS, SECOND


def echoing_bus():
    """Its DUT answers each frame with the next identifier and the data reversed."""
    bus = CanBus(VirtualClock(), 250_000)
    bus.dut.active = True
    bus.dut.listener = lambda f: (
        f.marks & Mark.OWN or bus.send(bus.dut, Frame(0, f.id + 1, f.data[::-1], f.marks))
    )
    return bus


def opened(table):
    return closing(PythonCan(CanConfig(**{k: v for k, v in table.items() if k != "driver"}), HostTimer()))


@pytest.fixture(params=["in process", "pseudo-terminal", "socket"])
def port(request):
    bus = echoing_bus()
    if request.param == "in process":
        yield SimAdapter(bus)
        return
    with (
        Host(bus.clock, network_serial=request.param == "socket") as host,
        opened(serve_slcan(host, bus)) as adapter,
    ):
        yield adapter


def test_every_adapter_keeps_the_contract(port):
    assert port.receive(0) is None
    for frame in [(0x414, b"\1\2\3", 0), (0x412, b"", 0), (0x18EA0000, bytes(range(8)), int(Mark.EXTENDED))]:
        sent = port.send(*frame)
        answer = port.receive(60 * SECOND)
        assert (*answer[1:3], answer.marks & ~Mark.GAP.value) == (frame[0] + 1, frame[1][::-1], frame[2])
        assert answer.time_ns + answer.spread_ns > sent.time_ns - sent.spread_ns
    [capture] = port.take_evidence()
    assert (capture.traces[0].marks & Mark.OWN).astype(bool).tolist() == [True, False] * 3
    assert sorted(capture.traces[0].times_ns) == list(capture.traces[0].times_ns)
    assert port.take_evidence() == []


@pytest.fixture
def virtual():
    channel = uuid.uuid4().hex
    with (
        can.Bus(channel, "virtual", ignore_config=True) as far,
        opened({"interface": "virtual", "channel": channel, "rate": "125k"}) as port,
    ):
        yield port, far


def test_it_says_what_it_can_see(virtual):
    port, _ = virtual
    assert CAN_ERRORS not in port.abilities
    assert port.notes == (
        "Time stamps: the host's clock.",
        "Latency: up to 20 ms (assumed).",
        "It cannot see error frames, and cannot see its own bus-off.",
    )


def test_an_error_frame_is_never_data(virtual):
    port, far = virtual
    far.send(can.Message(arbitration_id=0x40, is_error_frame=True, data=b"\1"))
    assert port.receive(60 * SECOND)[1:4] == (0, b"", Mark.ERROR)


def test_its_own_bus_off_is_a_fault_of_the_rig(virtual):
    port, far = virtual
    port._is_socketcan = True
    far.send(can.Message(arbitration_id=0x40, is_error_frame=True))
    with pytest.raises(RigError, match="went bus-off"):
        port.receive(60 * SECOND)


def test_a_garbled_line_leaves_a_gap():
    bus = echoing_bus()
    with Host(bus.clock, network_serial=True) as host, opened(serve_slcan(host, bus)) as port:
        port.send(1, b"")
        port.receive(60 * SECOND)
        with host.world():
            bus.bench.listener.__self__.replies.extend([b"t4Z\r", b"t4120\r"])
        assert port.receive(60 * SECOND)[1:4] == (0x412, b"", Mark.GAP)


def test_a_frame_that_a_stalled_server_held_back_is_doubted_and_its_bracket_covers_it():
    bus = echoing_bus()
    with Host(bus.clock, network_serial=True) as host, opened(serve_slcan(host, bus)) as port:
        port.send(1, b"")
        port.receive(60 * SECOND)
        with host.world():
            bus.send(bus.dut, Frame(0, 0x417, b""))
            sent_ns = port.timer.now_ns()
            port.timer.sleep(200 * MS)
        late = port.receive(60 * SECOND)
        assert (late.id, late.marks) == (0x417, Mark.GAP)
        assert late.time_ns - late.spread_ns <= sent_ns


def test_errors_name_the_mend(tmp_path):
    with pytest.raises(RigError, match=r"Known: .*slcan"):
        opened({"interface": "slcam", "channel": "x", "rate": 125_000})
    with pytest.raises(RigError, match="Check the channel"):
        opened({"interface": "slcan", "channel": str(tmp_path / "absent"), "rate": 125_000})
    with pytest.raises(InputError, match="would come back"):
        validate(
            CanConfig,
            {
                "interface": "virtual",
                "channel": 0,
                "rate": 125_000,
                "options": {"receive_own_messages": True},
            },
            "rig",
        )


def test_an_adapters_stamp_narrows_a_late_read_and_survives_a_jump():
    bracket = Bracket()
    assert bracket.narrowed(100 * MS, 105 * MS, 7_000 * MS) == (100 * MS, 105 * MS)
    low, high = bracket.narrowed(110 * MS, 400 * MS, 7_050 * MS)
    assert 149 * MS < low <= 150 * MS and 155 * MS <= high < 156 * MS
    assert bracket.narrowed(500 * MS, 505 * MS, 0) == (500 * MS, 505 * MS)


def test_the_served_adapter_is_deaf_at_another_rate_and_refuses_nonsense():
    bus = echoing_bus()
    adapter = Slcan(bus)
    adapter.feed(b"t4120\rS4\rO\rt4120\rt41230\r?\r")
    bus.clock.sleep(SECOND)
    assert b"".join(adapter.replies) == b"\a\r\rz\r\a\a"
