"""Supplies, electronic loads and meters. Their dialects differ only in spelling, so each is a table row."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from busbench.drivers.equipment import Equipment
from busbench.drivers.instruments import LOAD, METER, SUPPLY
from busbench.drivers.visa.link import SIMULATOR, Link, VisaTable
from busbench.errors import NotTestedError, RigError
from busbench.settings import Amps, Volts
from busbench.units import MS, format_quantity


class MeterTable(VisaTable):
    """The rig file keys of `visa-meter`."""

    #: From the data sheet or the calibration. Without them, cautious figures are assumed.
    volts_uncertainty: Annotated[Volts, Field(gt=0)] | None = None
    amps_uncertainty: Annotated[Amps, Field(gt=0)] | None = None


class LoadTable(MeterTable):
    """The rig file keys of `visa-load`."""

    max_amps: Annotated[Amps, Field(gt=0)]


class SupplyTable(LoadTable):
    """The rig file keys of `visa-supply`."""

    max_volts: Annotated[Volts, Field(gt=0)]
    channel: Annotated[int, Field(ge=1, le=4)] = 1


@dataclass(frozen=True)
class Spelling:
    """Command templates; `{n}` is the channel and `{value}` the setting."""

    name: str
    pattern: str
    #: Assumed uncertainty: a part of the reading, plus volts or amps.
    accuracy: tuple[float, float, float]
    measure_volts: str = ":MEAS:VOLT?"
    measure_amps: str = ":MEAS:CURR?"
    #: Sent before each group of commands: another user of the instrument may have changed it.
    select: tuple[str, ...] = ()
    #: Each setting is a command and its query.
    volts: tuple[str, str] = ("", "")
    amps: tuple[str, str] = ("", "")
    amps_range: str = ""
    on: str = ""
    off: str = ""
    is_on: str = ""
    #: `is_on` gives a status word in hex, in which this bit, plus the channel, tells.
    status_bit: int | None = None
    pause_ns: int = 0


SUPPLIES = (
    Spelling(
        "rigol-dp800",
        r"RIGOL.*,DP[789]\d\d",
        (0.002, 0.02, 0.005),
        select=(":INST:NSEL {n}",),
        volts=(":SOUR:VOLT {value}", ":SOUR:VOLT?"),
        amps=(":SOUR:CURR {value}", ":SOUR:CURR?"),
        on=":OUTP ON",
        off=":OUTP OFF",
        is_on=":OUTP?",
    ),
    Spelling(
        "siglent-spd",
        r"SIGLENT.*,SPD3303",
        (0.005, 0.02, 0.02),
        "MEAS:VOLT? CH{n}",
        "MEAS:CURR? CH{n}",
        volts=("CH{n}:VOLT {value}", "CH{n}:VOLT?"),
        amps=("CH{n}:CURR {value}", "CH{n}:CURR?"),
        on="OUTP CH{n},ON",
        off="OUTP CH{n},OFF",
        is_on="SYST:STAT?",
        status_bit=3,
        pause_ns=20 * MS,
    ),
    Spelling(
        "keysight-e36300",
        r"(KEYSIGHT|AGILENT).*,E?D?U?E?363[01]\dA",
        (0.002, 0.02, 0.005),
        "MEAS:VOLT? (@{n})",
        "MEAS:CURR? (@{n})",
        volts=("VOLT {value}, (@{n})", "VOLT? (@{n})"),
        amps=("CURR {value}, (@{n})", "CURR? (@{n})"),
        on="OUTP 1, (@{n})",
        off="OUTP 0, (@{n})",
        is_on="OUTP? (@{n})",
    ),
)
LOADS = tuple(
    Spelling(
        name,
        pattern,
        (0.002, 0.05, 0.005),
        select=(":SOUR:FUNC CURR",),
        amps=(f":SOUR:CURR:{level} {{value}}", f":SOUR:CURR:{level}?"),
        amps_range=f":SOUR:CURR:{amps_range} {{value}}",
        on=":SOUR:INP:STAT 1",
        off=":SOUR:INP:STAT 0",
        is_on=":SOUR:INP:STAT?",
    )
    for name, pattern, level, amps_range in (
        ("siglent-sdl", r"SIGLENT.*,SDL1\d\d\dX", "LEV", "IRANG"),
        ("rigol-dl3000", r"RIGOL.*,DL3\d\d\d", "LEV:IMM", "RANG"),
    )
)
METERS = (
    Spelling(
        "34401a",
        r"(KEYSIGHT|AGILENT|HEWLETT).*,344\d\dA|SIGLENT.*,SDM3\d\d\d",
        (0.002, 0.001, 0.00005),
        "MEAS:VOLT:DC? DEF,DEF",
        "MEAS:CURR:DC? DEF,DEF",
    ),
)


class VisaMeter(Equipment):
    """A multimeter; supplies and loads measure in the same way."""

    abilities = frozenset({METER})

    def __init__(self, link: Link, spelling: Spelling, table: MeterTable) -> None:
        self._link, self._spelling = link, spelling
        self._channel = getattr(table, "channel", 1)
        link.pause_ns = spelling.pause_ns
        part, volts, amps = spelling.accuracy
        self._doubts = {
            "V": (0.0, table.volts_uncertainty) if table.volts_uncertainty else (part, volts),
            "A": (0.0, table.amps_uncertainty) if table.amps_uncertainty else (part, amps),
        }
        self.model, self.serial = str(link.identity), link.identity.serial
        self.simulated = link.identity.serial == SIMULATOR
        doubts = (
            f"{part * 100:g} % + {format_quantity(floor, unit)} (assumed)"
            if part
            else format_quantity(floor, unit)
            for unit, (part, floor) in self._doubts.items()
        )
        self.notes = (f"Firmware {link.identity.firmware}; readings within {' and '.join(doubts)}.",)

    def measure_volts(self) -> tuple[float, float]:
        return self._measure(self._spelling.measure_volts, "V")

    def measure_amps(self) -> tuple[float, float]:
        return self._measure(self._spelling.measure_amps, "A")

    def close(self) -> None:
        self._link.close()

    def _measure(self, query: str, unit: str) -> tuple[float, float]:
        self._select()
        value = self._link.number(self._spell(query))
        part, floor = self._doubts[unit]
        return value, part * abs(value) + floor

    def _select(self) -> None:
        self._link.write(*map(self._spell, self._spelling.select))

    def _spell(self, template: str, value: float = 0.0) -> str:
        return template.format(n=self._channel, value=f"{value:.4f}")


class _Switched(VisaMeter):
    """An instrument that can do harm: it is off after any error, and once closed."""

    def off(self) -> None:
        self._select()
        self._switch(False)

    def close(self) -> None:
        try:
            self.off()
        except RigError as error:
            raise RigError(f"{error}\nIt may still be on: switch it off by hand.") from error
        finally:
            super().close()

    def _apply(self, *settings: tuple[tuple[str, str], float]) -> None:
        try:
            self._select()
            for (command, query), value in settings:
                self._link.write(self._spell(command, value))
                taken = self._link.number(self._spell(query))
                if abs(taken - value) > 0.006 + 0.001 * value:  # The coarsest models step by 0.01.
                    raise self._link.error(
                        f"holds {taken:g} after {self._spell(command, value)}. Check the channel's range."
                    )
            self._link.check_errors("SYST:ERR?")
            self._switch(True)
        except RigError:
            self.off()
            raise

    def _switch(self, on: bool) -> None:
        spelling = self._spelling
        self._link.write(self._spell(spelling.on if on else spelling.off))
        reply = self._link.query(self._spell(spelling.is_on)).upper()
        state = {"ON": True, "1": True, "OFF": False, "0": False}.get(reply)
        if spelling.status_bit is not None:
            try:
                state = bool(int(reply, 16) >> (spelling.status_bit + self._channel) & 1)
            except ValueError:
                state = None
        if state is not on:
            raise self._link.error(
                f"did not switch {'on' if on else 'off'}. Check whether a protection tripped."
            )


def _allowed(value: float, ceiling: float, unit: str, key: str) -> None:
    if not 0 <= value <= ceiling:  # Written so, it refuses NaN too.
        raise NotTestedError(
            f"needs {value:g} {unit}, and the rig file's {key} allows 0 to {ceiling:g} {unit}"
        )


class VisaSupply(_Switched):
    """One channel of a supply."""

    abilities = frozenset({SUPPLY})

    def __init__(self, link: Link, spelling: Spelling, table: SupplyTable) -> None:
        super().__init__(link, spelling, table)
        self._table = table

    def set_output(self, volts: float, limit_amps: float) -> None:
        _allowed(volts, self._table.max_volts, "V", "max_volts")
        _allowed(limit_amps, self._table.max_amps, "A", "max_amps")
        self._apply((self._spelling.amps, limit_amps), (self._spelling.volts, volts))

    def _select(self) -> None:
        super()._select()
        if self._spelling.select and self._link.number(":INST:NSEL?") != self._channel:
            raise self._link.error(f"has no channel {self._channel}. Correct 'channel' in the rig file.")


class VisaLoad(_Switched):
    """An electronic load at constant current."""

    abilities = frozenset({LOAD})

    def __init__(self, link: Link, spelling: Spelling, table: LoadTable) -> None:
        super().__init__(link, spelling, table)
        self._table = table
        self.off()
        # Once and first: a change of range can reset the level.
        link.write(self._spell(spelling.amps_range, table.max_amps))

    def set_current(self, amps: float) -> None:
        _allowed(amps, self._table.max_amps, "A", "max_amps")
        self._apply((self._spelling.amps, amps))
