"""The two OWEN rigs: a device, and a master for which the bench plays the device."""

import socket
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from busbench.drivers.equipment import Equipment
from busbench.drivers.owen_jobs import JOBS, Action, Job, Report
from busbench.errors import InputError
from busbench.protocols.owen.device import Device
from busbench.protocols.owen.frames import Frame, name_hash, to_field
from busbench.protocols.owen.master import Master
from busbench.protocols.owen.parameters import index_bytes
from busbench.protocols.owen.profile import OwenSettings
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import SimSupply
from busbench.sim.rs485 import Bus, Node
from busbench.sim.uart import Heard
from busbench.units import MS, SECOND

if TYPE_CHECKING:
    from busbench.sim.served.host import Host

_LEAST_VOLTS = 10.0
_BOOT_NS = 150 * MS


class DeviceNode(Node):
    """A device that can lose power, and whose UART follows its network settings."""

    def __init__(self, bus: Bus, device: Device) -> None:
        super().__init__(bus.dut, device)
        self.device = device
        self._ready_ns: int | None = 0
        self.on_sent = self._retune

    def set_supply(self, volts: float) -> None:
        """Switch it."""
        if volts < _LEAST_VOLTS:
            self._ready_ns = self.device.deadline_ns = None
        elif self._ready_ns is None:
            self._ready_ns = self.station.clock.now_ns() + _BOOT_NS
            self.device.restart()
            self._retune(0)

    def hear(self, heard: Heard) -> None:
        if self._ready_ns is not None and heard.start_ns >= self._ready_ns:
            super().hear(heard)
            if self.device.deadline_ns is not None:
                # An APLY that gets no reply changes the settings too.
                self.station.clock.at(self.device.deadline_ns + 1, lambda: self._retune(0))

    def _retune(self, now_ns: int) -> bytes:
        self.station.rate, self.station.framing = self.device.network.rate, self.device.network.framing
        return b""


class DeviceWorld:
    """`sim:owen`: the device that the settings describe. It starts switched on."""

    def __init__(self, settings: OwenSettings, echo: bool = False) -> None:
        self.clock = VirtualClock()
        self.bus = Bus(self.clock, 2, *settings.line_format, echo=echo)
        self.device = Device(settings)
        self.node = DeviceNode(self.bus, self.device)
        self.supply = SimSupply(lambda volts: self.node.set_supply(volts), lambda: 0.06)
        self.supply.set_output(settings.supply or 24.0, settings.current_limit)

    def disconnect(self) -> None:
        self.bus.disconnect()

    def equipment(self) -> dict[str, Equipment]:
        return {"power": self.supply, **self.bus.equipment()}

    def serve(self, host: "Host") -> dict[str, Any]:
        from busbench.sim.served.power import serve_supply

        return {"power": serve_supply(host, self.supply), **self.bus.serve(host)}


class SimJobs(Equipment):
    """The simulated master's user interface."""

    abilities = frozenset({JOBS})
    model = "simulated master's console"
    simulated = True
    timeout_ns = 10 * SECOND

    def __init__(self, node: Node, master: Master, settings: OwenSettings) -> None:
        self._node, self._master, self._catalog = node, master, settings.catalog

    def can(self, job: Job) -> bool:
        return True

    def request(self, job: Job) -> Frame:
        """The frame for a job."""
        data = self._catalog[job.name].pack(job.value, job.index) if job.action == "write" else b""
        field, ask = to_field(job.address, job.bits), job.action == "read"
        return Frame(field, ask, name_hash(job.name), index_bytes(job.index) if ask else data)

    def start(self, job: Job) -> None:
        self._node.act(lambda now_ns: self._master.start(self.request(job), self._catalog[job.name]))

    def report(self) -> Report | None:
        answer = self._master.answer
        return (
            None
            if answer is None
            else Report(answer.ok, answer.detail.strip('"') if answer.ok else str(answer))
        )

    def abandon(self) -> None:
        self._master.stop()


class MasterWorld:
    """`sim:owen-master`: a master that carries out jobs."""

    def __init__(self, settings: OwenSettings) -> None:
        self.clock = VirtualClock()
        self.bus = Bus(self.clock, 2, *settings.line_format)
        self.master = Master()
        self.master.timeout_ns = round(settings.master_timeout * SECOND) + 10 * MS
        self.node = Node(self.bus.dut, self.master)
        self.node.on_sent = lambda now_ns: self.master.sent(now_ns)
        self.jobs = SimJobs(self.node, self.master, settings)

    def disconnect(self) -> None:
        self.bus.disconnect()

    def equipment(self) -> dict[str, Equipment]:
        return {**self.bus.equipment(), "master": self.jobs}

    def serve(self, host: "Host") -> dict[str, Any]:
        one_at_a_time = threading.Lock()

        def attend(connection: socket.socket) -> None:
            words = connection.makefile("rb").readline(4096).decode(errors="replace").rstrip("\n").split("\t")
            with one_at_a_time:
                report = self._carry_out(host, words)
            connection.sendall(f"{'+' if report.ok else '-'}{report.text}\n".encode())

        program = [
            sys.executable,
            "-I",
            "-S",
            str(Path(__file__).with_name("ask.py")),
            str(host.listen(attend)),
        ]
        places = ["{address}", "{bits}", "{name}", "{index}", "{value}"]
        commands = {action: [*program, action, *places] for action in ("read", "write", "command")}
        return {**self.bus.serve(host), "master": {"driver": "owen-command", **commands}}

    def _carry_out(self, host: "Host", words: list[str]) -> Report:
        try:
            action, address, bits, name, index, value = words
            job = Job(
                cast(Action, action), int(address), int(bits), name, int(index) if index else None, value
            )
            with host.world():
                self.jobs.start(job)
        except (ValueError, OverflowError, InputError) as error:
            return Report(False, str(error))
        while not host.stopping.wait(0.005):
            with host.world():
                if report := self.jobs.report():
                    return report
        return Report(False, "the server has stopped")
