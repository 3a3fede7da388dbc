"""The rig of all three protocols: a CPU on a serial line, with a scope, a supply and its data block."""

from typing import Any

from busbench.drivers.equipment import Equipment
from busbench.protocols.siemens.rk512 import Job
from busbench.sim.instruments import SimSupply
from busbench.sim.rs485 import Bus
from busbench.sim.served.host import Host
from busbench.sim.siemens.cpu import Cpu, SimPlc
from busbench.sim.siemens.interfaces import Interface


class CpuWorld:
    """Without `switched` the CPU has a supply of its own."""

    def __init__(self, bus: Bus, interface: Interface, *, switched: bool, clears_at_start: bool) -> None:
        self.clock, self.bus, self.interface = bus.clock, bus, interface
        self.engine = interface.engine
        self.cpu = Cpu(bus.dut, interface, clears_at_start)
        self.supply = SimSupply(lambda volts: self.cpu.set_supply(volts), lambda: 0.15) if switched else None
        #: A plain device sends this by itself, and has no data block.
        self.message: bytes | None = None
        self.period_ns = 0

    def disconnect(self) -> None:
        self.bus.disconnect()

    def equipment(self) -> dict[str, Equipment]:
        self._start()
        equipment = self.bus.equipment()
        if self.supply:
            equipment["power"] = self.supply
        if self.message is None:
            equipment["plc"] = SimPlc(self.cpu)
        return equipment

    def serve(self, host: Host) -> dict[str, Any]:
        from busbench.sim.served.power import serve_supply
        from busbench.sim.siemens.served import serve_plc

        self._start()
        tables = self.bus.serve(host)
        if self.supply:
            tables["power"] = serve_supply(host, self.supply)
        if self.message is None and (plc := serve_plc(host, self.cpu)):
            tables["plc"] = plc
        return tables

    def _start(self) -> None:
        if not self.supply:
            self.cpu.restart()
        if self.message is not None:
            # No program fetches what it receives.
            self.interface.buffer.overwrite = True
            self.clock.at(self.clock.now_ns() + self.period_ns, self._send_message)

    def _send_message(self) -> None:
        if self.cpu.running and self.message and getattr(self.engine, "job", None) is None:
            self.interface.start_job(Job(False), self.message, self.clock.now_ns())
            self.cpu.work()
        self.clock.at(self.clock.now_ns() + self.period_ns, self._send_message)
