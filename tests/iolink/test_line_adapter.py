import pytest

from busbench.drivers.iolink_line import LineConfig, SerialLine
from busbench.errors import NotTestedError, RigError
from busbench.sim.iolink.worlds import DeviceWorld
from busbench.units import MS
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.settings import IoLinkSettings
from tests.iolink.captures import edges_of, judged
from tests.records import result


def bench(echoes, powered=True, rate="COM2", **config):
    world = DeviceWorld(IoLinkSettings(rate=rate))
    world.uart.echo, world.device_node.output_high = echoes, False
    world.supply.set_output(24 * powered, 0.2)
    world.clock.sleep(100 * MS)
    line = SerialLine(world.uart, LineConfig(port="sim", **config), world.clock)
    world.clock.sleep(10 * MS)
    return world, LineMaster(line, world.clock, None)


@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize(("rate", "bits"), [("COM1", 4800), ("COM2", 38400), ("COM3", 230400)])
def test_echo_and_rate_are_found(echoes, rate, bits):
    _, master = bench(echoes, rate=rate)
    master.connect()
    assert (master.rate, master.read(0x10).data) == (bits, b"busbench")


@pytest.mark.parametrize(("wake", "width_us"), [("high", 78.1), ("both", 80.0)])
def test_the_wake_up_character_makes_a_legal_pulse(wake, width_us):
    world, master = bench(False, echo=False, wake=wake)
    master.connect()
    (pulse,) = result(judged(edges_of(world)), "IOL-WU-001").measurements
    assert pulse.min == pytest.approx(width_us * 1e-6, abs=1e-7)


def test_an_echo_is_never_taken_for_a_device():
    """`A2 00` is a valid reply to `A2 00`."""
    with pytest.raises(NotTestedError, match="no device"):
        bench(True, powered=False)[1].connect()
    with pytest.raises(RigError, match="Set echo = true"):
        bench(True, powered=False, echo=False)[1].connect()


def test_a_missing_echo_is_the_rig_s_fault():
    with pytest.raises(RigError, match="did not echo"):
        bench(False, echo=True)[1].connect()
