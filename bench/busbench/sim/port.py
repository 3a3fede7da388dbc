"""The in-process serial adapter."""

from collections.abc import Callable
from functools import partial

from busbench.drivers.uart_watch import Arrival
from busbench.framing import Framing
from busbench.sim.clock import VirtualClock
from busbench.sim.uart import Burst, Heard, burst, receive
from busbench.traces import Damage
from busbench.units import MS


class SimUart:
    """A `Uart` on a simulated line. The line gets each burst by `transmit`, and hands bursts to `hear`."""

    name = "simulated UART"
    has_framing = True

    def __init__(self, clock: VirtualClock, transmit: Callable[[Burst], None], *, echo: bool = False) -> None:
        self.clock = clock
        self.echo = echo
        self.rate, self.framing = 9600.0, Framing()
        self.received = bytearray()
        #: When all that was written has left.
        self.idle_ns = 0
        self._transmit = transmit

    def configure(self, rate: float, framing: Framing) -> None:
        self.rate, self.framing = rate, framing

    def write(self, data: bytes) -> None:
        if not data:
            return
        sent = burst(max(self.clock.now_ns(), self.idle_ns), self.rate, map(self.framing.bits, data))
        self.idle_ns = sent.end_ns
        self._transmit(sent)
        if self.echo:
            self.hear(sent)

    def hear(self, sent: Burst) -> None:
        """Take a burst from the line. As with pyserial, a damaged character arrives as if it were good."""
        for character in receive(sent, self.rate, self.framing):
            self.clock.at(character.at_ns, partial(self.received.append, character.value))

    def read(self, count: int, timeout_ns: float) -> bytes:
        self.clock.run_until(self.clock.now_ns() + round(timeout_ns), lambda: len(self.received) >= count)
        data = bytes(self.received[:count])
        del self.received[:count]
        return data

    def close(self) -> None:
        """There is nothing to let go of."""


class WatchedSimUart(SimUart):
    """A `WatchedUart`. The line hands it each character by `take`."""

    sees_damage = True
    sends_break = True
    sets_rate = True
    #: It has none, but the driver allows for that of a good real adapter.
    latency_ns = MS
    send_latency_ns = MS // 2

    def __init__(self, clock: VirtualClock, transmit: Callable[[Burst], None]) -> None:
        super().__init__(clock, transmit)
        #: A server reads the plain octets instead.
        self.served = False
        self._arrivals: list[Arrival] = []

    def take(self, heard: Heard) -> None:
        """A character has come."""
        if self.served:
            self.received.append(heard.value)
        else:
            damage = heard.damage if self.sees_damage else Damage.NONE
            self._arrivals.append(Arrival(heard.at_ns, heard.at_ns, heard.value, damage))

    def arrivals(self, timeout_ns: float) -> list[Arrival]:
        self.clock.run_until(self.clock.now_ns() + round(timeout_ns), lambda: self._arrivals)
        found, self._arrivals = self._arrivals, []
        return found

    def send_break(self, duration_ns: float) -> None:
        self.queue_break(duration_ns)
        self.clock.run_until(self.idle_ns)

    def queue_break(self, duration_ns: float) -> None:
        """Begin a break, and return at once."""
        start_ns = max(self.clock.now_ns(), self.idle_ns)
        self.idle_ns = start_ns + round(duration_ns)
        self._transmit(Burst([start_ns, self.idle_ns], self.idle_ns))
