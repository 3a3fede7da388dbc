"""The CPU on the simulated line: its UART, its timers, its power and its mode."""

from busbench.drivers.equipment import Equipment
from busbench.drivers.siemens import PLC
from busbench.protocols.siemens.status import Finished, Status
from busbench.sim.clock import Alarm
from busbench.sim.rs485 import Station
from busbench.sim.siemens.interfaces import Interface
from busbench.sim.siemens.program import Program
from busbench.sim.uart import Heard
from busbench.units import MS

#: Characters that the UART holds, and that go out whatever comes in.
_FIFO = 4
_BOOT_NS = 100 * MS


class Cpu:
    """A fault may wrap `hear` or `transmit` to filter the wire."""

    def __init__(self, station: Station, interface: Interface, clears_at_start: bool) -> None:
        self.station, self.interface, self.clock = station, interface, station.clock
        self.program = Program(interface)
        self.clears_at_start = clears_at_start
        self.reaction_ns = MS
        self.ready = self.running = self._transmitting = self._powered = False
        self._timer = Alarm(self.clock, self._ring)
        self._boot = Alarm(self.clock, lambda: self.restart())
        station.listener = lambda heard: self.hear(heard)

    def set_supply(self, volts: float) -> None:
        """It needs some time to start."""
        if (volts >= 20) != self._powered:
            self._powered, self.ready, self.running = not self._powered, False, False
            self._boot.set(self.clock.now_ns() + _BOOT_NS if self._powered else None)

    def restart(self) -> None:
        """After power-up, or from STOP."""
        self.ready = self.running = True
        self.interface.abort(self.clock.now_ns())
        self.program.end_job(Finished(Status.ABORTED_BY_RESTART), self.clock.now_ns())
        if self.clears_at_start:
            self.interface.buffer.clear()
        self.interface.restart(self.clock.now_ns())
        self.work()

    def stop(self) -> None:
        """The program stands still; the interface goes on."""
        self.running = False
        self.interface.stop(self.clock.now_ns())
        self._ring()

    def hear(self, heard: Heard) -> None:
        """A character has come."""
        if self.ready:
            self.interface.engine.receive(heard.value, heard.damage, self.clock.now_ns())
            self.work()

    def transmit(self, data: bytes, pause_ns: int) -> None:
        """Put characters on the line."""
        self.station.send(data, pause_ns=pause_ns)

    def work(self) -> None:
        """Run the program, feed the transmitter, and set the timer."""
        if not self.ready:
            return
        self.program.cycle(self.clock.now_ns()) if self.running else self.interface.news(self.clock.now_ns())
        if not self._transmitting:
            self._feed(self.reaction_ns)
        self._timer.set(self.interface.deadline_ns)

    def _feed(self, pause_ns: int) -> None:
        data = self.interface.engine.take(_FIFO)
        self._transmitting = bool(data)
        if data:
            self.transmit(data, pause_ns)
            self.clock.at(self.station.idle_ns, self._drained)

    def _drained(self) -> None:
        self._transmitting = False
        if self.ready:
            self._feed(0)
            if not self._transmitting:
                self.interface.engine.sent(self.clock.now_ns())
                self.work()

    def _ring(self) -> None:
        if self.ready:
            self.interface.advance(self.clock.now_ns())
            self.work()


class SimPlc(Equipment):
    """The CPU's data block and mode, in process."""

    abilities = frozenset({PLC})
    model = "simulated S7 CPU"
    simulated = True

    def __init__(self, cpu: Cpu) -> None:
        self._cpu = cpu

    def read(self, start: int, size: int) -> bytes:
        return bytes(self._cpu.program.block[start : start + size])

    def write(self, start: int, data: bytes) -> None:
        self._cpu.program.block[start : start + len(data)] = data
        self._cpu.work()

    def stop(self) -> None:
        self._cpu.stop()

    def start(self) -> None:
        self._cpu.restart()
