"""A simulated serial adapter behind a pseudo-terminal, or behind RFC 2217 on loopback."""

import os
import select
import socket
import struct
import sys
from collections.abc import Callable
from itertools import groupby
from types import SimpleNamespace
from typing import Any

from busbench.framing import Framing
from busbench.sim.port import SimUart, WatchedSimUart
from busbench.sim.served.host import LOOPBACK, Host

_POLL_S = 0.001
_IDLE_POLL_S = 0.004
#: Linux's TCGETS2, whose `termios2` ends with the rates as plain numbers.
_TCGETS2, _TERMIOS2 = 0x802C542A, 44


def serve_serial(host: Host, uart: SimUart, framing_at: Callable[[float], Framing]) -> str:
    """Serve the adapter, and return the `port` of a rig file for it.

    A pseudo-terminal carries the rate but no character format: `framing_at(rate)` says what to take it for.
    """
    if host.network_serial or sys.platform != "linux":
        port = host.listen(lambda connection: _serve_rfc2217(host, uart, connection))
        return f"rfc2217://{LOOPBACK}:{port}"
    return _serve_terminal(host, uart, framing_at)


def open_terminal(host: Host) -> tuple[int, str]:
    """A raw pseudo-terminal: our end, and the name of the other. POSIX only."""
    import tty

    ours, theirs = os.openpty()
    # Holding the other end open keeps reads working between clients.
    host.cleanup.callback(os.close, theirs)
    host.cleanup.callback(os.close, ours)
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    return ours, os.ttyname(theirs)


def _serve_terminal(host: Host, uart: SimUart, framing_at: Callable[[float], Framing]) -> str:
    import fcntl

    terminal, name = open_terminal(host)

    def work() -> None:
        wait = _POLL_S
        while not host.stopping.is_set():
            data = os.read(terminal, 4096) if select.select([terminal], [], [], wait)[0] else b""
            rate = struct.unpack("I", fcntl.ioctl(terminal, _TCGETS2, bytes(_TERMIOS2))[-4:])[0] or uart.rate
            with host.world():
                uart.configure(rate, framing_at(rate))
                uart.write(data)
                reply, wait = _take(host, uart)
            # With no client the terminal fills up, and what the DUT sends is lost, as on a real port.
            if reply and select.select([], [terminal], [], 0)[1]:
                os.write(terminal, reply)

    host.spawn(work)
    return name


def _serve_rfc2217(host: Host, uart: SimUart, connection: socket.socket) -> None:
    from serial.rfc2217 import PortManager

    port: Any = SimpleNamespace(
        baudrate=round(uart.rate),
        bytesize=8,
        parity="N",
        stopbits=1,
        reset_input_buffer=uart.received.clear,
        reset_output_buffer=lambda: None,
        **dict.fromkeys(
            ("cts", "dsr", "ri", "cd", "rts", "dtr", "xonxoff", "rtscts", "break_condition"), False
        ),
    )

    def line_format() -> tuple[float, Framing]:
        return port.baudrate, Framing(port.bytesize, port.parity, int(port.stopbits))

    sink: Any = SimpleNamespace(write=connection.sendall)
    manager = PortManager(port, sink)
    wait = _POLL_S
    break_ns: int | None = None
    while not host.stopping.is_set():
        wire = connection.recv(4096) if select.select([connection], [], [], wait)[0] else None
        if wire == b"":
            return
        with host.world():
            # Settings travel in line with the data, so each octet goes with those that came before it.
            # Those of one format are one burst: two of them together may be one damaged character.
            for format_, octets in groupby(manager.filter(wire or b""), lambda _: line_format()):
                uart.configure(*format_)
                uart.write(b"".join(octets))
            uart.configure(*line_format())
            # The line needs a break's length, so it gets the break once that is over.
            if port.break_condition and break_ns is None:
                break_ns = host.clock.now_ns()
            elif break_ns is not None and not port.break_condition:
                if isinstance(uart, WatchedSimUart):
                    uart.queue_break(host.clock.now_ns() - break_ns)
                break_ns = None
            reply, wait = _take(host, uart)
        connection.sendall(b"".join(manager.escape(reply)))


def _take(host: Host, uart: SimUart) -> tuple[bytes, float]:
    """What the adapter has received, and how soon to look again."""
    reply = uart.read(len(uart.received), 0)
    busy = reply or host.clock.now_ns() < uart.idle_ns + 20_000_000
    return reply, _POLL_S if busy else _IDLE_POLL_S
