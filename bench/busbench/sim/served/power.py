"""A served supply, electronic load and meter."""

from collections.abc import Callable
from typing import Any

from busbench.drivers.instruments import Load, Meter
from busbench.sim.instruments import SimSupply
from busbench.sim.served.host import Host
from busbench.sim.served.scpi import Instrument, Reply, choice, switch

_SUPPLIES = {
    "rigol-dp800": ("RIGOL TECHNOLOGIES", "DP832", "00.01.16"),
    "siglent-spd": ("Siglent Technologies", "SPD3303X", "1.01.01.02.05"),
    "keysight-e36300": ("Keysight Technologies", "E36313A", "2.1.0"),
}
_LOADS = {
    "siglent-sdl": (("Siglent Technologies", "SDL1020X", "1.1.1.21"), "LEVel", "IRANGe"),
    "rigol-dl3000": (("RIGOL TECHNOLOGIES", "DL3021", "00.01.05"), "LEVel:IMMediate", "RANGe"),
}


def _reading(host: Host, measure: Callable[[], tuple[float, float]]) -> str:
    with host.world():
        return f"{measure()[0]:.6f}"


class ServedSupply(Instrument):
    """A 32 V, 3.2 A supply with the simulated one on its first channel."""

    def __init__(self, host: Host, supply: SimSupply, dialect: str) -> None:
        super().__init__(*_SUPPLIES[dialect])
        self._host, self._supply = host, supply
        self._selected = 1
        self._channels = {n: {"volts": 0.0, "amps": 0.0, "on": 0.0} for n in (1, 2)}
        self._channels[1] = {"volts": supply.volts, "amps": supply.limit_amps, "on": supply.volts > 0}
        self.error_queue("0  No Error" if dialect == "siglent-spd" else '+0,"No error"')
        for name, word in (("volts", "VOLTage"), ("amps", "CURRent")):
            {"rigol-dp800": self._rigol, "siglent-spd": self._siglent, "keysight-e36300": self._keysight}[
                dialect
            ](name, word)

    def _rigol(self, name: str, word: str) -> None:
        self.field(":INSTrument:NSELect", lambda: self, "_selected", lambda n: int(choice(n, "1", "2")))
        self.on(f":SOURce:{word}", lambda value: self._set(self._selected, name, float(value)))
        self.on(f":SOURce:{word}?", lambda: f"{self._channels[self._selected][name]:.3f}")
        self.on(f":MEASure:{word}?", lambda: self._measure(self._selected, name))
        self.on(":OUTPut", lambda state: self._set(self._selected, "on", switch(state)))
        self.on(":OUTPut?", lambda: "ON" if self._channels[self._selected]["on"] else "OFF")

    def _siglent(self, name: str, word: str) -> None:
        self.on(f"CH#:{word}", lambda n, value: self._set(n, name, float(value)))
        self.on(f"CH#:{word}?", lambda n: f"{self._channels[n][name]:.3f}")
        self.on(f"MEASure:{word}?", lambda channel: self._measure(int(channel[2:]), name))
        self.on("OUTPut", lambda given: self._set(int(given[2]), "on", switch(given[4:])))
        self.on("SYSTem:STATus?", lambda: hex(sum(8 << n for n, c in self._channels.items() if c["on"]) | 4))

    def _keysight(self, name: str, word: str) -> None:
        def listed(given: str) -> int:
            return int(given.partition("(@")[2].removesuffix(")"))

        self.on(word, lambda given: self._set(listed(given), name, float(given.split(",")[0])))
        self.on(f"{word}?", lambda given: f"{self._channels[listed(given)][name]:+.8E}")
        self.on(f"MEASure:{word}?", lambda given: self._measure(listed(given), name))
        self.on("OUTPut", lambda given: self._set(listed(given), "on", switch(given.split(",")[0])))
        self.on("OUTPut?", lambda given: str(int(self._channels[listed(given)]["on"])))

    def _set(self, number: int, name: str, value: float) -> Reply:
        if not 0 <= value <= (32 if name == "volts" else 3.2):
            raise ValueError(value)
        channel = self._channels[number]
        channel[name] = value
        wanted = (channel["volts"] if channel["on"] else 0.0, channel["amps"])
        with self._host.world():
            if number == 1 and wanted != (self._supply.volts, self._supply.limit_amps):
                self._supply.set_output(*wanted)
        return None

    def _measure(self, number: int, name: str) -> str:
        if number != 1:
            return "0.000"
        return _reading(
            self._host, self._supply.measure_volts if name == "volts" else self._supply.measure_amps
        )


class ServedLoad(Instrument):
    """An electronic load whose level falls to 0 when its range is set."""

    def __init__(self, host: Host, load: Load, dialect: str) -> None:
        identity, level, amps_range = _LOADS[dialect]
        super().__init__(*identity)
        self._host, self._load = host, load
        self._amps, self._on = 0.0, False
        self.error_queue()
        self.accept(":SOURce:FUNCtion", "CURRent")
        self.on(f":SOURce:CURRent:{amps_range}", lambda _: self._set(0.0, self._on))
        self.on(f":SOURce:CURRent:{level}", lambda value: self._set(float(value), self._on))
        self.on(f":SOURce:CURRent:{level}?", lambda: f"{self._amps:.6f}")
        self.on(":SOURce:INPut:STATe", lambda state: self._set(self._amps, switch(state)))
        self.on(":SOURce:INPut:STATe?", lambda: str(int(self._on)))
        self.on(":MEASure:VOLTage?", lambda: _reading(host, load.measure_volts))
        self.on(":MEASure:CURRent?", lambda: _reading(host, load.measure_amps))

    def _set(self, amps: float, on: bool) -> Reply:
        self._amps, self._on = amps, on
        with self._host.world():
            if on:
                self._load.set_current(amps)
            else:
                self._load.off()
        return None


def serve_supply(host: Host, supply: SimSupply, dialect: str = "rigol-dp800") -> dict[str, Any]:
    """Serve a simulated supply, and return its table for a rig file."""
    resource = ServedSupply(host, supply, dialect).serve(host)
    return {"driver": "visa-supply", "resource": resource, "max_volts": "32V", "max_amps": "3A"}


def serve_load(host: Host, load: Load, dialect: str = "siglent-sdl") -> dict[str, Any]:
    """Serve a simulated load, and return its table for a rig file."""
    return {"driver": "visa-load", "resource": ServedLoad(host, load, dialect).serve(host), "max_amps": "3A"}


def serve_meter(host: Host, meter: Meter) -> dict[str, Any]:
    """Serve a simulated meter, and return its table for a rig file."""
    served = Instrument("Keysight Technologies", "34461A", "A.03.01")
    served.error_queue()
    served.on("MEASure:VOLTage:DC?", lambda *_: _reading(host, meter.measure_volts))
    served.on("MEASure:CURRent:DC?", lambda *_: _reading(host, meter.measure_amps))
    return {"driver": "visa-meter", "resource": served.serve(host)}
