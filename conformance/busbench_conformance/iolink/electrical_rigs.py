"""Simulated rigs for the electrical tests, and their seeded faults."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from busbench.drivers.equipment import Equipment
from busbench.drivers.resistor import Resistor, ResistorTable
from busbench.drivers.wiring import wire
from busbench.protocols.iolink.isdu import DEVICE_ACCESS_LOCKS
from busbench.settings import Settings
from busbench.sim.analog import Signal, Step
from busbench.sim.dc import DcWorld, SimLoad, SimMeter, drawn
from busbench.sim.instruments import SimScope, SimSupply
from busbench.sim.iolink.worlds import SIGNAL, DeviceWorld, MasterWorld
from busbench.sim.seeding import change, wrap
from busbench.sim.served.host import Host
from busbench.suite import Fault, Simulation
from busbench.units import MS
from busbench_conformance.iolink import electrical as e


@dataclass
class Output:
    """A supply or a driver, as a load sees it."""

    ohms: float
    most_amps: float


class DeviceOutput(DcWorld):
    """A device whose switching output is held H or L."""

    def __init__(self, settings: Settings, *, high: bool) -> None:
        super().__init__()
        self.driver = Output(ohms=18.0, most_amps=0.25)
        load = SimLoad(
            lambda amps: drawn(supply.volts * self.connected, self.driver.ohms, self.driver.most_amps, amps)
        )
        supply: SimSupply = SimSupply(lambda volts: None, lambda: 0.035 + load.measure_amps()[0])
        self.instruments = {"power": (supply, None), "load": (load, e.HIGH if high else e.LOW)}


class Port(DcWorld):
    """A master port as a digital output that is H or L, or as a digital input."""

    def __init__(self, settings: Settings, *, mode: str) -> None:
        super().__init__()
        self.volts = settings.supply or 24.0
        self.rail = Output(ohms=1.5, most_amps=0.5)
        self.driver = Output(ohms=6.0, most_amps=0.6)
        #: The current of its sink at a voltage.
        self.sink: Callable[[float], float] = lambda volts: min(0.008, volts / 400)
        self.instruments = {"rail": (SimLoad(partial(self._drawn, self.rail)), e.RAIL)}
        if mode == "input":
            source: SimSupply = SimSupply(
                lambda volts: None, lambda: self.sink(source.volts) * self.connected
            )
            meter = SimMeter(lambda: source.measure_amps()[0])
            self.instruments |= {"source": (source, e.SOURCE), "meter": (meter, e.SOURCE_LEAD)}
        else:
            self.instruments["load"] = (
                SimLoad(partial(self._drawn, self.driver)),
                e.HIGH if mode == "high" else e.LOW,
            )

    def _drawn(self, output: Output, amps: float) -> tuple[float, float]:
        return drawn(self.volts * self.connected, output.ohms, output.most_amps, amps)


class LoadedPort(MasterWorld):
    """A master that wakes into a resistor, with no device."""

    def __init__(self, settings: Settings, *, sourcing: bool) -> None:
        super().__init__(settings)
        self.driver = Output(ohms=4.0, most_amps=0.62)
        self._sourcing, self._table = sourcing, ResistorTable(ohms=26 if sourcing else 32, tolerance=1)
        self._place = e.WAKE_HIGH if sourcing else e.WAKE_LOW
        self._signals = {SIGNAL: Signal(self._steps, noise=0.05)}
        self.master_node.pulse_level = lambda at_ns: sourcing  # type: ignore[method-assign]

    def equipment(self) -> dict[str, Equipment]:
        self._start()
        return {
            "scope": SimScope(self.clock, self._signals),
            "load": wire(Resistor(self._table), self._place),
        }

    def serve(self, host: Host) -> dict[str, Any]:
        from busbench.sim.served.scopes import serve_scope

        self._start()
        load = {"driver": "resistor", "wired": self._place.name, **self._table.model_dump()}
        return {"scope": serve_scope(host, self._signals, host.scope_dialect), "load": load}

    def _steps(self, from_ns: int, to_ns: int) -> list[Step]:
        supply, ohms = self.wire.supply * self.connected, self._table.ohms
        swing = ohms * min(self.driver.most_amps, supply / (ohms + self.driver.ohms))
        rest, driven = (0.0, swing) if self._sourcing else (supply, supply - swing)
        changes = [
            (at_ns, level) for at_ns, level in self.wire.master.changes if from_ns - MS < at_ns <= to_ns
        ]
        steps = [Step(from_ns - MS, rest, 400.0)]
        for at_ns, level in changes:
            # Its overload protection lets go of a steady level, so only the pulse and the bits show.
            if self._sourcing or level is not False or self.wire.master.level(at_ns + MS // 10) is None:
                steps.append(Step(at_ns, driven if level is self._sourcing else rest, 400.0))
        return steps


def _only_between(low: float, high: float) -> Callable[[Any], None]:
    return wrap("device_node.set_supply", lambda follow, volts: follow(volts if low <= volts <= high else 0))


def _at_power_up(forget: Callable[[Any], object]) -> Callable[[Any], None]:
    def seed(world: Any) -> None:
        wrap("device.power_up", lambda start: (forget(world.device.parameters), start()))(world)

    return seed


_DEVICE, _MASTER = {"dut": "device", "supply": "24V"}, {"dut": "master", "supply": "24V"}
_RIGS: dict[str, tuple[Callable[[Any], Any], dict[str, Any]]] = {
    "iolink-supply": (DeviceWorld, _DEVICE | {"current_limit": "0.4A"}),
    "iolink-output-high": (partial(DeviceOutput, high=True), _DEVICE),
    "iolink-output-low": (partial(DeviceOutput, high=False), _DEVICE),
    "iolink-master-output-high": (partial(Port, mode="high"), _MASTER),
    "iolink-master-output-low": (partial(Port, mode="low"), _MASTER),
    "iolink-master-input": (partial(Port, mode="input"), _MASTER),
    "iolink-master-wake-high": (partial(LoadedPort, sourcing=True), _MASTER),
    "iolink-master-wake-low": (partial(LoadedPort, sourcing=False), _MASTER),
}
SIMULATIONS = [Simulation(name, build, settings, general=False) for name, (build, settings) in _RIGS.items()]
FAULTS = [
    Fault("needs-20-volts", "iolink", _only_between(20, 40), ("IOL-PHY-015",)),
    Fault("stops-above-28-volts", "iolink", _only_between(15, 28), ("IOL-PHY-015",)),
    Fault("slow-start", "iolink", change("device_node.boot_ns", 380 * MS), ("IOL-PHY-025",)),
    Fault(
        "volatile-locks",
        "iolink",
        _at_power_up(lambda parameters: parameters.values.update({DEVICE_ACCESS_LOCKS: bytes(2)})),
        ("IOL-PAR-027",),
    ),
    Fault(
        "volatile-upload-flag",
        "iolink",
        _at_power_up(lambda parameters: setattr(parameters.storage, "flag", False)),
        ("IOL-DS-009",),
    ),
    Fault("hungry", "iolink-supply", change("supply._load_amps", lambda: 0.26), ("IOL-PHY-023",)),
    Fault("weak-high-side", "iolink-output-high", change("driver.ohms", 70.0), ("IOL-PHY-017",)),
    Fault("weak-low-side", "iolink-output-low", change("driver.ohms", 180.0), ("IOL-PHY-018",)),
    Fault("port-at-31-volts", "iolink-master-output-high", change("volts", 31.0), ("IOL-PHY-005",)),
    Fault(
        "port-limits-at-150-ma",
        "iolink-master-output-high",
        change("rail.most_amps", 0.15),
        ("IOL-PHY-005", "IOL-PHY-006"),
    ),
    Fault("weak-port-high-side", "iolink-master-output-high", change("driver.ohms", 35.0), ("IOL-PHY-011",)),
    Fault("weak-port-low-side", "iolink-master-output-low", change("driver.ohms", 35.0), ("IOL-PHY-012",)),
    Fault(
        "type-1-sink",
        "iolink-master-input",
        change("sink", lambda volts: 0.0025),
        ("IOL-PHY-009", "IOL-PHY-010"),
    ),
    Fault(
        "resistor-as-sink",
        "iolink-master-input",
        change("sink", lambda volts: volts / 1000),
        ("IOL-PHY-010",),
    ),
    Fault(
        "greedy-sink",
        "iolink-master-input",
        change("sink", lambda volts: 0.018),
        ("IOL-PHY-008", "IOL-PHY-009", "IOL-PHY-010"),
    ),
    Fault(
        "weak-wake-up-source", "iolink-master-wake-high", change("driver.most_amps", 0.35), ("IOL-WU-004",)
    ),
    Fault("weak-wake-up-sink", "iolink-master-wake-low", change("driver.most_amps", 0.35), ("IOL-WU-005",)),
]
