"""A simulated load and meter, and a rig of nothing but DC instruments."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from busbench.drivers.equipment import Equipment
from busbench.drivers.instruments import LOAD, METER
from busbench.drivers.wiring import Place, wire
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import SimSupply

if TYPE_CHECKING:
    from busbench.sim.served.host import Host


class SimLoad(Equipment):
    """`circuit` gives the volts across the load and the current through it, for the current that is asked."""

    abilities = frozenset({LOAD})
    model = "simulated electronic load"
    simulated = True

    def __init__(self, circuit: Callable[[float], tuple[float, float]]) -> None:
        self._circuit = circuit
        self.amps = 0.0

    def set_current(self, amps: float) -> None:
        self.amps = amps

    def off(self) -> None:
        self.amps = 0.0

    def measure_volts(self) -> tuple[float, float]:
        return self._circuit(self.amps)[0], 0.05

    def measure_amps(self) -> tuple[float, float]:
        return self._circuit(self.amps)[1], 0.001

    def close(self) -> None:
        self.off()


class SimMeter(Equipment):
    """An ammeter."""

    abilities = frozenset({METER})
    model = "simulated multimeter"
    simulated = True

    def __init__(self, amps: Callable[[], float]) -> None:
        self._amps = amps

    def measure_volts(self) -> tuple[float, float]:
        return 0.0, 0.001

    def measure_amps(self) -> tuple[float, float]:
        return self._amps(), 0.00005


def drawn(open_volts: float, ohms: float, most_amps: float, amps: float) -> tuple[float, float]:
    """What a constant-current load sees of a source with a resistance and a current limit."""
    if open_volts <= 0:
        return 0.0, 0.0
    most_amps = min(most_amps, open_volts / ohms)
    return (open_volts - ohms * amps, amps) if amps <= most_amps else (0.0, most_amps)


class DcWorld:
    """A subclass fills `instruments` with each one and its place."""

    def __init__(self) -> None:
        self.clock = VirtualClock()
        self.connected = True
        self.instruments: dict[str, tuple[SimSupply | SimLoad | SimMeter, Place | None]] = {}

    def disconnect(self) -> None:
        self.connected = False

    def equipment(self) -> dict[str, Equipment]:
        return {
            name: wire(each, place) if place else each for name, (each, place) in self.instruments.items()
        }

    def serve(self, host: "Host") -> dict[str, Any]:
        from busbench.sim.served.power import serve_load, serve_meter, serve_supply

        tables = {}
        for name, (each, place) in self.instruments.items():
            if isinstance(each, SimSupply):
                tables[name] = serve_supply(host, each)
            else:
                tables[name] = (
                    serve_load(host, each) if isinstance(each, SimLoad) else serve_meter(host, each)
                )
            tables[name] |= {"wired": place.name} if place else {}
        return tables
