"""The line: who hears what, and the bench's equipment on it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from busbench.drivers.equipment import Equipment
from busbench.drivers.rs485 import LineConfig, SerialLine
from busbench.drivers.spoiling import spoiled_bits
from busbench.framing import Framing
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import SimScope
from busbench.sim.port import WatchedSimUart
from busbench.sim.rs485.stage import Pair, Stage, enable_signal
from busbench.sim.uart import Burst, Heard, burst, receive
from busbench.traces import Damage
from busbench.units import SECOND

if TYPE_CHECKING:
    from busbench.sim.served.host import Host


class Station:
    """The DUT's UART and transceiver."""

    def __init__(
        self, clock: VirtualClock, rate: float, framing: Framing, transmit: Callable[[Burst], None]
    ) -> None:
        self.clock = clock
        self.rate, self.framing = rate, framing
        #: The transmitter's true rate as a part of `rate`, and its idle bits between characters.
        self.speed = 1.0
        self.gap_bits = 0.0
        #: On two wires, how long the receiver stays off after the driver has let go.
        self.recovery_ns = 0
        self.connected = True
        self.stage = Stage()
        #: Gets each character in the middle of its stop bit.
        self.listener: Callable[[Heard], object] = lambda heard: None
        #: When all that was sent has left.
        self.idle_ns = 0
        self._transmit = transmit

    @property
    def character_ns(self) -> int:
        """How long one character takes."""
        return round(self.framing.length * SECOND / self.rate)

    def bits(self, value: int, damage: Damage) -> Sequence[int]:
        """The levels of one character."""
        return spoiled_bits(value, self.framing, damage) if damage else self.framing.bits(value)

    def send(self, data: bytes, damage: Damage = Damage.NONE, pause_ns: int = 0) -> int:
        """Queue characters, a pause after what is queued already, and return when they will have left."""
        if data:
            frames = [self.bits(value, damage) for value in data]
            self._queue(burst(self._free_ns() + pause_ns, self.rate * self.speed, frames, self.gap_bits))
        return max(self.idle_ns, self.clock.now_ns())

    def send_break(self, duration_ns: int) -> int:
        """Queue a break, and return when it will be over."""
        start_ns = self._free_ns()
        self._queue(Burst([start_ns, start_ns + duration_ns], start_ns + duration_ns + self.character_ns))
        return self.idle_ns

    def _free_ns(self) -> int:
        return max(self.clock.now_ns(), self.idle_ns)

    def _queue(self, sent: Burst) -> None:
        self.idle_ns = sent.end_ns
        if self.connected:
            self._transmit(sent)


class Bus:
    """Two wires that both ends share, or a pair for each direction. `echo` is the adapter's, on two wires."""

    def __init__(
        self, clock: VirtualClock, wires: Literal[2, 4], rate: float, framing: Framing, echo: bool = False
    ) -> None:
        self.clock, self.wires, self.echo = clock, wires, echo
        self.dut = Station(clock, rate, framing, self._from_dut)
        self.uart = WatchedSimUart(clock, self._from_bench)
        self.bench_stage = Stage(mark=2.9, space=-2.9, mark_offset=2.5, space_offset=2.5, release_ns=0)
        if wires == 2:
            pair = bench_pair = Pair(self.bench_stage, self.dut.stage)
        else:
            self.bench_stage.always_on = self.dut.stage.always_on = True
            pair, bench_pair = Pair(self.dut.stage), Pair(self.bench_stage)
        #: What probes can touch. A served scope gets the first four.
        self.signals = {"A": pair.a, "B": pair.b, "RXD": pair.received}
        extra = {"DE": enable_signal(self.dut.stage), "TXD": bench_pair.received}
        self.signals |= extra if wires == 2 else dict(reversed(extra.items()))

    def disconnect(self) -> None:
        """Take the DUT away."""
        self.dut.connected = self.dut.stage.always_on = False

    def equipment(self) -> dict[str, Equipment]:
        """The adapter and a scope, in process."""
        config = LineConfig(port=self.uart.name, wires=self.wires)
        return {
            "line": SerialLine(self.uart, config, self.clock),
            "scope": SimScope(self.clock, self.signals),
        }

    def serve(self, host: "Host") -> dict[str, Any]:
        """The same behind a port and a socket, as tables of a rig file."""
        from busbench.sim.served.scopes import serve_scope
        from busbench.sim.served.serial import serve_serial

        self.uart.served = True
        self.uart.configure(self.dut.rate, self.dut.framing)
        port = serve_serial(host, self.uart, lambda rate: self.dut.framing)
        # A busy host holds up the server as no adapter would.
        slow = {"latency": "60ms", "send_latency": "60ms", "timeout": "2s"}
        line = {"driver": "rs485", "port": port, "wires": self.wires, **slow}
        return {"line": line, "scope": serve_scope(host, self.signals, host.scope_dialect)}

    def _from_bench(self, sent: Burst) -> None:
        self.bench_stage.send(sent)
        self._deliver(sent, self.dut.rate, self.dut.framing, self._dut_hears)
        if self.echo:
            self._deliver(sent, self.uart.rate, self.uart.framing, self._echo)

    def _from_dut(self, sent: Burst) -> None:
        self.dut.stage.send(sent)
        self._deliver(sent, self.uart.rate, self.uart.framing, self._bench_hears)

    def _deliver(self, sent: Burst, rate: float, framing: Framing, hear: Callable[[Heard], None]) -> None:
        for heard in receive(sent, rate, framing):
            if Damage.FRAMING in heard.damage and not heard.value:
                heard = heard._replace(damage=Damage.FRAMING | Damage.BREAK)
            self.clock.at(heard.at_ns, partial(hear, heard))

    def _dut_hears(self, heard: Heard) -> None:
        deaf = self.wires == 2 and self.dut.stage.drives(heard.start_ns - self.dut.recovery_ns, heard.at_ns)
        if self.dut.connected and not deaf:
            self.dut.listener(heard)

    def _bench_hears(self, heard: Heard) -> None:
        # While the adapter sends it is deaf, or hears the collision as its echo.
        if self.wires == 4 or not self.bench_stage.drives(heard.start_ns, heard.at_ns):
            self.uart.take(heard)

    def _echo(self, heard: Heard) -> None:
        if self.wires == 2 and self.dut.stage.drives(heard.start_ns, heard.at_ns):
            heard = heard._replace(value=heard.value | 0x5A, damage=Damage.FRAMING)
        self.uart.take(heard)
