"""The RS-485 driver on the simulated line."""

import pytest

from busbench.drivers.instruments import Acquisition, Probe, Trigger
from busbench.drivers.rs485 import FULL_DUPLEX, HALF_DUPLEX, LineConfig, SerialLine
from busbench.errors import NotTestedError, RigError
from busbench.framing import Framing
from busbench.lines.stream import LineSettings, read_stream
from busbench.sim.clock import VirtualClock
from busbench.sim.rs485 import Bus
from busbench.traces import Damage, Source
from busbench.units import MS


def rig(wires=2, framing="8E1", echo=False, **keys):
    bus = Bus(VirtualClock(), wires, 9600, Framing.parse(framing), echo)
    line = SerialLine(bus.uart, LineConfig(port="sim", wires=wires, **keys), bus.clock)
    line.configure(9600, Framing.parse(framing), Source.MASTER)
    heard = []
    bus.dut.listener = heard.append
    return bus, line, heard


def rows(line):
    return list(line.take_evidence()[0].traces[0].rows())


@pytest.mark.parametrize("echo", [False, True])
def test_a_copy_of_the_request_is_an_answer_and_an_echo_is_none(echo):
    bus, line, heard = rig(echo=echo)
    assert line.echo is echo
    assert HALF_DUPLEX in line.abilities
    line.write(b"same")
    assert line.read(4, 20 * MS) == b""
    bus.dut.send(b"same")
    assert line.read(4, 20 * MS) == b"same"
    assert bytes(each.value for each in heard) == b"same"
    assert [row.source for row in rows(line)] == [Source.MASTER] * 4 + [Source.DEVICE] * 4


def test_an_echo_that_is_declared_wrongly_is_the_rigs_fault():
    _, line, _ = rig()
    line.echo = True
    line.write(b"x")
    with pytest.raises(RigError, match="did not echo 78"):
        line.drain()
    _, line, _ = rig(echo=True)
    line.echo = False
    line.write(b"x")
    assert line.read(1, 20 * MS) == b"x"
    with pytest.raises(RigError, match="Set echo = true"):
        line.check_echo()
    assert line.take_evidence() == []


def test_a_collision_shows_in_the_echo():
    bus, line, _ = rig(echo=True)
    bus.dut.send(b"ab")
    line.write(b"1234")
    line.drain()
    assert [bool(row.damage) for row in rows(line)] == [True, True, True, False]


@pytest.mark.parametrize("wires", [2, 4])
def test_brackets_hold_the_truth_also_for_what_comes_during_a_sleep(wires):
    bus, line, heard = rig(wires)
    line.write(b"abc")
    bus.clock.sleep(MS if wires == 4 else 10 * MS)
    bus.dut.send(b"xyz")
    start = bus.dut.stage.bursts[0].times_ns[0]
    bus.clock.sleep(500 * MS)
    truth = {each.value: each.start_ns for each in heard}
    truth |= {value: start + place * line.character_ns for place, value in enumerate(b"xyz")}
    found = rows(line)
    assert len(found) == 6
    assert [row.time_ns for row in found] == sorted(row.time_ns for row in found)
    for row in found:
        assert abs(row.time_ns - truth[row.data[0]]) <= row.spread_ns + 2 < 2 * MS
    assert line.read(3, 0) == b"xyz"
    assert (FULL_DUPLEX in line.abilities) == (wires == 4)


@pytest.mark.parametrize("framing", ["8N1", "8E1", "8O2", "7E1", "7O1", "7N2"])
@pytest.mark.parametrize("damage", [Damage.PARITY, Damage.FRAMING])
def test_damage_that_can_be_sent_arrives_as_meant(framing, damage):
    _, line, heard = rig(framing=framing, echo=True)
    values = [value for value in range(1, 128) if line.can_damage(bytes([value]), damage)]
    assert bool(values) == (damage is Damage.FRAMING or "N" not in framing)
    line.write(bytes(values), damage)
    line.write(b"Z")
    line.drain()
    assert [(each.value, each.damage) for each in heard] == [
        *((v, damage) for v in values),
        (90, Damage.NONE),
    ]
    assert all(row.deliberate and row.damage == damage for row in rows(line)[:-1])


def test_damage_that_cannot_be_sent_is_not_tested():
    with pytest.raises(NotTestedError, match="parity error in 8N1"):
        rig(framing="8N1")[1].write(b"a", Damage.PARITY)


def test_break_and_damage_go_both_ways():
    bus, line, heard = rig(4)
    line.send_break(5 * MS)
    assert [each.damage for each in heard] == [Damage.BREAK | Damage.FRAMING]
    bus.dut.send(b"a", Damage.PARITY)
    assert [(each.value, each.damage) for each in line.receive(10 * MS)] == [(97, Damage.PARITY)]


@pytest.mark.parametrize("probes", [("A", "B"), ("RXD",)])
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("level", [2.6, 0.7])
def test_a_scope_shot_gives_both_parties_characters(probes, swapped, level):
    bus, line, _ = rig()
    bus.dut.stage.mark, bus.dut.stage.space = level, -level
    if swapped:
        bus.signals |= {"A": bus.signals["B"], "B": bus.signals["A"]}
    scope = bus.equipment()["scope"]
    wired = tuple(Probe(name, -1, 6) for name in probes)
    scope.arm(Acquisition(wired, 30 * MS, 2_000, Trigger("RXD", 1.5, rising=False), MS))
    line.write(b"Hello ")
    bus.clock.sleep(12 * MS)
    bus.dut.send(b"World")
    stream = read_stream(scope.fetch(100 * MS), LineSettings())
    assert stream.values.tobytes() == b"Hello World"
    assert not stream.damage.any()
    assert stream.lanes[0].characters.invert == (swapped and len(probes) == 2)


def test_a_log_gives_the_same_columns():
    bus, line, _ = rig()
    line.write(b"ab")
    line.drain()
    bus.dut.send(b"c")
    line.read(1, 10 * MS)
    stream = read_stream(line.take_evidence()[0], LineSettings())
    assert (stream.values.tobytes(), stream.sources.tolist(), stream.host_timed) == (b"abc", [1, 1, 2], True)
    assert 0 < stream.uncertainty(1, 2) < 2 * MS
