"""The driver on pyserial, against a pseudo-terminal and a loop-back URL."""

import os
import socket
import sys
import threading
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.drivers import rs485
from busbench.drivers.rs485 import DRIVERS, LineConfig
from busbench.drivers.timer import HostTimer
from busbench.drivers.uart_watch import WatchedSerial, linux_adapter, unmark
from busbench.errors import RigError
from busbench.framing import Framing
from busbench.sim.clock import VirtualClock
from busbench.sim.port import SimUart
from busbench.sim.served.serial import _serve_rfc2217
from busbench.traces import Damage, Source
from busbench.units import MS, SECOND

LONG = 30 * SECOND
BOTH = Damage.PARITY | Damage.FRAMING


@pytest.fixture
def terminal():
    if sys.platform != "linux":
        pytest.skip("needs Linux pseudo-terminals")
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    with open(ours, "r+b", buffering=0) as far, open(theirs, "rb"):
        yield far, os.ttyname(theirs)


@pytest.fixture
def opened():
    lines = []

    def open_(port, **keys):
        lines.append(DRIVERS[0].open(LineConfig(port=port, **keys), timer))
        lines[-1].configure(9600, Framing.parse("8E1"), Source.MASTER)
        return lines[-1]

    open_.timer = timer = HostTimer()
    yield open_
    for line in lines:
        line.close()


def test_a_terminal_carries_octets_and_claims_nothing_more(terminal, opened):
    far, name = terminal
    line = opened(name, wires=4)
    assert line.abilities == {rs485.LINE, rs485.FULL_DUPLEX, rs485.SETS_RATE}
    line.write(b"\r\xff\x00")
    assert far.read(3) == b"\r\xff\x00"
    before_ns = opened.timer.now_ns()
    far.write(b"\n\xff")
    opened.timer.sleep(20 * MS)
    assert line.read(2, LONG) == b"\n\xff"
    (log,) = line.take_evidence()[0].traces
    rows = list(log.rows())
    assert [row.source for row in rows] == [Source.MASTER] * 3 + [Source.DEVICE] * 2
    assert rows[3].time_ns + rows[3].spread_ns >= before_ns
    assert not log.sees_damage


def test_a_port_that_goes_away_is_the_rigs_fault(terminal, opened):
    far, name = terminal
    line = opened(name, wires=4)
    far.close()
    with pytest.raises(RigError, match="failed"):
        line.read(1, LONG)


def test_a_loop_back_is_found_to_echo_and_gives_no_answer(opened):
    line = opened("loop://")
    line.write(b"#GHHGTMOHHRTO\r")
    assert line.echo
    assert line.read(1, 30 * MS) == b""


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"direction": "rts"}, 'cannot switch direction by "rts"'),
        ({"direction": "kernel"}, 'cannot switch direction by "kernel"'),
        ({"errors": True}, "cannot report parity"),
    ],
)
def test_what_a_port_cannot_do_is_said_when_it_opens(terminal, opened, keys, message):
    with pytest.raises(RigError, match=message):
        opened(terminal[1], **keys)


@pytest.mark.parametrize(("direction", "sending"), [("rts", True), ("rts-low", False)])
def test_rts_is_held_while_characters_leave(direction, sending):
    uart = WatchedSerial("loop://", HostTimer(), direction)
    seen = [uart.port.rts]
    write = uart.port.write
    uart.port.write = lambda data: (seen.append(uart.port.rts), write(data))
    uart.write(b"x")
    assert [*seen, uart.port.rts] == [not sending, sending, not sending]
    uart.close()


def test_the_error_marks_survive_a_change_of_settings(terminal):
    import termios

    far, name = terminal
    uart = WatchedSerial(name, HostTimer())
    uart.sees_damage = True
    uart.configure(19200, Framing())
    assert termios.tcgetattr(uart.port.fileno())[0] & termios.PARMRK
    # The kernel now doubles FF, and the driver must undo that.
    far.write(b"\xff\x00A")
    found = []
    while len(found) < 3:
        found += uart.arrivals(LONG)
    uart.close()
    assert [(each.value, each.damage) for each in found] == [(255, 0), (0, 0), (65, 0)]


@given(st.integers(0, 10))
def test_marks_are_read_wherever_a_read_ends(cut):
    data, framing = b"A\xff\xff\xff\x00B\xff\x00\x00C", Framing.parse("8E1")
    first, rest = unmark(data[:cut], framing)
    second, rest = unmark(rest + data[cut:], framing)
    assert (first + second, rest) == ([(65, 0), (255, 0), (66, BOTH), (0, BOTH | Damage.BREAK), (67, 0)], b"")


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_the_ftdi_latency_timer_is_read_from_sysfs(tmp_path):
    device = tmp_path / "ttyUSB7" / "device"
    device.mkdir(parents=True)
    (tmp_path / "ftdi_sio").mkdir()
    (device / "driver").symlink_to(tmp_path / "ftdi_sio")
    (device / "latency_timer").write_text("16\n")
    assert linux_adapter("/dev/ttyUSB7", tmp_path) == ("ftdi_sio", 16)
    assert linux_adapter("COM3", tmp_path) == ("", None)


def test_octets_that_come_together_over_rfc2217_leave_as_one_burst():
    clock, bursts = VirtualClock(), []
    host = SimpleNamespace(stopping=threading.Event(), world=nullcontext, clock=clock)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        # Two octets, a change to even parity, and one more.
        theirs.sendall(b"ab" + bytes([255, 250, 44, 3, 3, 255, 240]) + b"c")
        theirs.shutdown(socket.SHUT_WR)
        _serve_rfc2217(host, SimUart(clock, bursts.append), ours)
    assert [round(each.end_ns * 9600 / 1e9) for each in bursts] == [20, 31]
