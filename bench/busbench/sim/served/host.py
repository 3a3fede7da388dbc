"""Runs a simulated world in step with the host's clock, behind loopback sockets."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from busbench.drivers.timer import HostTimer
from busbench.sim.clock import VirtualClock

LOOPBACK = "127.0.0.1"
_TICK_S = 0.002


class Host:
    """Owns the threads and sockets of a served rig. The world is touched only inside `world()`."""

    def __init__(
        self, clock: VirtualClock, *, network_serial: bool = False, scope_dialect: str = "rigol-ds1000z"
    ) -> None:
        #: The kind of scope that a world should serve.
        self.scope_dialect = scope_dialect
        self.clock = clock
        #: Serve serial ports by RFC 2217, which carries parity, instead of pseudo-terminals.
        self.network_serial = network_serial
        self.stopping = threading.Event()
        self.cleanup = ExitStack()
        self._timer = HostTimer()
        self._origin_ns = clock.now_ns()
        self._lock = threading.RLock()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self.spawn(self._keep_time)
        return self

    def __exit__(self, *error: object) -> None:
        self.stopping.set()
        for thread in self._threads:
            thread.join(timeout=2)
        self.cleanup.close()

    @contextmanager
    def world(self) -> Iterator[None]:
        """Hold the simulated world, brought up to the present."""
        with self._lock:
            self.clock.run_until(self._origin_ns + self._timer.now_ns())
            yield

    def spawn(self, work: Callable[[], None]) -> None:
        """Run `work` in a thread; it must return soon after `stopping` is set."""
        thread = threading.Thread(target=work, daemon=True)
        self._threads.append(thread)
        thread.start()

    def listen(self, serve: Callable[[socket.socket], None]) -> int:
        """Call `serve` in a thread for each connection to a new loopback port, and return the port."""
        listener = self.cleanup.enter_context(socket.create_server((LOOPBACK, 0)))
        listener.settimeout(0.1)

        def attend(connection: socket.socket) -> None:
            # A client that goes away in mid-reply is no fault of the rig.
            with connection, suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                serve(connection)

        def accept() -> None:
            while not self.stopping.is_set():
                with suppress(TimeoutError):
                    connection = listener.accept()[0]
                    self.cleanup.callback(_hang_up, connection)
                    threading.Thread(target=attend, args=(connection,), daemon=True).start()

        self.spawn(accept)
        return int(listener.getsockname()[1])

    def _keep_time(self) -> None:
        while not self.stopping.wait(_TICK_S):
            with self.world():
                pass


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
