"""The bench's station of a simulated CAN bus, as an slcan adapter."""

import os
import re
import select
import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from busbench.sim.can import CanBus
from busbench.sim.served.host import LOOPBACK, Host
from busbench.traces.can import Frame, Mark

_RATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000)
_FRAME = re.compile(r"(?:([tr])([0-7][\dA-F]{2})|([TR])([01][\dA-F]{7}))([0-8])((?:[\dA-F]{2})*)", re.ASCII)
_OK, _REFUSED = b"\r", b"\a"
_POLL_S = 0.002
#: A busy host may hold up the server as no adapter would. Past this, the stated latency may not hold.
_HELD_UP_S, _LATENCY = 0.05, "60ms"
#: slcan has no way to say that frames are late. A garbled line makes a driver doubt the next one.
_GARBLED = b"t??\r"
#: The frames that the adapter holds for a host that does not read.
_BUFFER = 1000
_LONGEST = 64


class Slcan:
    """The Lawicel commands `S`, `O`, `L`, `C`, `V` and `N`, and the frames `t`, `T`, `r` and `R`."""

    def __init__(self, bus: CanBus) -> None:
        self.bus, self.rate, self.mode = bus, 0, "C"
        self.replies: deque[bytes] = deque(maxlen=_BUFFER)
        self._line = b""
        bus.bench.listener, bus.bench.active = self._hear, False

    def _hear(self, frame: Frame) -> None:
        if not frame.marks & (Mark.OWN | Mark.ERROR):
            letter = "r" if frame.marks & Mark.REMOTE else "t"
            head = (
                f"{letter.upper()}{frame.id:08X}"
                if frame.marks & Mark.EXTENDED
                else f"{letter}{frame.id:03X}"
            )
            self.replies.append(f"{head}{len(frame.data)}{frame.data.hex().upper()}\r".encode())

    def feed(self, data: bytes) -> None:
        """Take octets from the host."""
        *lines, rest = (self._line + data).split(b"\r")
        self._line = rest[:_LONGEST]
        self.replies.extend(self._command(line.decode("latin-1").strip()) for line in lines)

    def _command(self, line: str) -> bytes:
        if found := _FRAME.fullmatch(line):
            letter, data = found[1] or found[3], bytes.fromhex(found[6])
            if self.mode != "O" or len(data) != (0 if letter in "rR" else int(found[5])):
                return _REFUSED
            if self.bus.bench.active:
                marks = int(Mark.EXTENDED * letter.isupper() | Mark.REMOTE * (letter in "rR"))
                self.bus.send(self.bus.bench, Frame(0, int(found[2] or found[4], 16), data, marks))
            return b"z\r"
        if re.fullmatch(r"S[0-8]", line) and self.mode == "C":
            self.rate = _RATES[int(line[1])]
        elif line == "C" or (line in ("O", "L") and self.mode == "C" and self.rate):
            # At another rate than the bus has, nothing gets through.
            self.mode, self.bus.bench.active = line, line != "C" and self.rate == self.bus.rate
        elif line:
            return {"V": b"V1013\r", "N": b"NSIM0\r"}.get(line, _REFUSED)
        return _OK


def serve_slcan(host: Host, bus: CanBus) -> dict[str, Any]:
    """Serve the adapter on a pseudo-terminal or a loopback socket, and return its table for a rig file."""
    adapter = Slcan(bus)

    def attend(end: Any, read: Callable[[], bytes], write: Callable[[bytes], object]) -> None:
        began = time.monotonic()
        while not host.stopping.is_set():
            # What this turn handles may have waited since the last one began.
            since, began = began, time.monotonic()
            data = read() if select.select([end], [], [], _POLL_S)[0] else None
            if data == b"":
                return
            with host.world():
                adapter.feed(data or b"")
                replies = [adapter.replies.popleft() for _ in range(len(adapter.replies))]
            for reply in replies:
                if select.select([], [end], [], 0)[1]:
                    write(_GARBLED * (time.monotonic() - since > _HELD_UP_S) + reply)

    def attend_socket(connection: socket.socket) -> None:
        attend(connection, lambda: connection.recv(4096), connection.sendall)

    if host.network_serial or sys.platform != "linux":
        channel = f"socket://{LOOPBACK}:{host.listen(attend_socket)}"
    else:
        from busbench.sim.served.serial import open_terminal

        terminal, channel = open_terminal(host)
        host.spawn(
            lambda: attend(terminal, lambda: os.read(terminal, 4096), lambda reply: os.write(terminal, reply))
        )
    table = {
        "driver": "python-can",
        "interface": "slcan",
        "channel": channel,
        "rate": bus.rate,
        "latency": _LATENCY,
    }
    return table | {"options": {"sleep_after_open": 0}}
