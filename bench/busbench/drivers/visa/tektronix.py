"""Tektronix TBS and MDO, and the 2, 4, 5 and 6 Series MSO."""

import math
from collections.abc import Sequence

from busbench.drivers.instruments import Trigger
from busbench.drivers.visa.dialect import MAX_POINTS, Dialect, Record, State
from busbench.drivers.visa.link import Link, parse_number
from busbench.units import SECOND

#: The bits of the event status register for query, device, execution and command errors.
_ERRORS = 0x3C


class Mdo(Dialect):
    name = "tektronix"
    pattern = r"TEKTRONIX,(TBS2\d\d\d|TBS1\d\d\dC|MDO3\d|MDO4\d\d\d|(MSO|DPO)[34]\d\d\d)"
    has_width_trigger = False
    _dtype, _step = "i1", 1

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.write("HEAD 0")
        self._has_50_ohms = not link.identity.model.startswith(("TBS", "MSO2"))

    def prepare(self, channels: Sequence[int]) -> None:
        self.link.write("ACQ:STATE STOP", "ACQ:MOD SAM", "ACQ:STOPA SEQ", "TRIG:A:MOD NORM")
        self.link.write(*(self._switch(n, "ON" if n in channels else "OFF") for n in self.inputs(channels)))

    def set_channel(self, channel: int, probe: float, scale: float, centre: float) -> tuple[float, float]:
        name = f"CH{channel}"
        self._set_probe(name, probe)
        self.link.write(*[f"{name}:TERM 1E+6"] * self._has_50_ohms, f"{name}:COUP DC", f"{name}:BAN FUL")
        self.link.write(f"{name}:SCA {scale:g}", f"{name}:POS 0", f"{name}:OFFS {centre:g}")
        self.confirm(f"{name}:COUP?", "DC")
        return self.link.number(f"{name}:SCA?"), self.link.number(f"{name}:OFFS?")

    def set_time_base(self, scale: float, delay: float) -> float:
        self.link.write(f"HOR:SCA {scale:g}", "HOR:DEL:MOD ON", f"HOR:DEL:TIM {delay:.9g}")
        return self.link.number("HOR:SCA?")

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        # The scope takes the nearest length that it has.
        return [digit * 10**power for power in range(3, 8) for digit in (1, 2, 5)]

    def set_depth(self, points: int) -> float:
        self.link.write(f"HOR:RECO {points}")
        return self.link.number("HOR:SAMPLER?")

    def set_trigger(self, channel: int, trigger: Trigger) -> float:
        if trigger.width_ns is None:
            slope = "RIS" if trigger.rising else "FALL"
            self.link.write("TRIG:A:TYP EDGE", f"TRIG:A:EDGE:SOU CH{channel}", f"TRIG:A:EDGE:SLO {slope}")
            self.confirm("TRIG:A:EDGE:SOU?", f"CH{channel}")
        else:
            low, high = (width / SECOND for width in trigger.width_ns)
            polarity = "POS" if trigger.rising else "NEG"
            settings = (f"SOU CH{channel}", f"POL {polarity}", "WHE WIT", f"HIGHL {high:g}", f"LOWL {low:g}")
            self.link.write("TRIG:A:TYP WID", *(f"TRIG:A:PULSEW:{setting}" for setting in settings))
            self.confirm("TRIG:A:PULSEW:HIGHL?", high)
        self.link.write(f"TRIG:A:LEV:CH{channel} {trigger.level:g}")
        self.confirm("TRIG:A:TYP?", "EDG" if trigger.width_ns is None else "WID")
        return self.link.number(f"TRIG:A:LEV:CH{channel}?")

    def single(self) -> None:
        self.link.write("ACQ:STATE ON")

    def state(self) -> State:
        # Three letters, since replies are short or long as `VERBose` says.
        return {"REA": State.WAITING, "SAV": State.STOPPED}.get(
            self.link.query("TRIG:STATE?")[:3], State.BUSY
        )

    def force(self) -> None:
        self.link.write("TRIG FORC")

    def stop(self) -> None:
        self.link.write("ACQ:STATE STOP")

    def check_errors(self) -> None:
        if int(self.link.number("*ESR?")) & _ERRORS:
            events = self.link.query("ALLEV?")
            raise self.link.error(
                f"refused a command: {events!r:.100}. Check the key 'dialect' and its firmware."
            )

    def download(self, channel: int) -> Record:
        self.link.write(f"DAT:SOU CH{channel}", "DAT:ENC SRI", f"DAT:WID {self._dtype[-1]}", "DAT:STAR 1")
        self.link.write(
            f"DAT:STOP {self.link.number('HOR:RECO?'):.0f}"
        )  # The point count is that of this window.
        self.confirm("DAT:SOU?", f"CH{channel}")
        self.confirm("DAT:WID?", int(self._dtype[-1]))
        # One at a time: the whole preamble has other fields on each firmware.
        points, interval, x_zero, gain, y_offset, y_zero = (
            self.link.number(f"WFMO:{field}?")
            for field in ("NR_P", "XINCR", "XZERO", "YMULT", "YOFF", "YZERO")
        )
        first = parse_number(self.link.optional("WFMO:PT_OFF?") or "") or 0.0
        codes = self.read_whole("CURV?", points, self._dtype)
        return Record(codes, gain, y_zero - y_offset * gain, x_zero - first * interval, interval, self._step)

    def _switch(self, channel: int, state: str) -> str:
        return f"SEL:CH{channel} {state}"

    def _set_probe(self, name: str, probe: float) -> None:
        self.link.write(f"{name}:PRO:GAIN {1 / probe:g}", f"{name}:INV OFF")
        self.confirm(f"{name}:PRO:GAIN?", 1 / probe)


class Mso(Mdo):
    name = "tektronix-mso"
    pattern = r"TEKTRONIX,MSO[2456]\d(?!\d)"
    has_width_trigger = has_fine_time_base = True
    _dtype, _step = "<i2", 0  # The converter has 8 to 12 bits, as the model and the rate allow.
    _span = 1.0

    def set_time_base(self, scale: float, delay: float) -> float:
        # In manual mode the scale follows from the rate and the length, which `set_depth` sets.
        self._span = scale * self.divisions
        self.link.write("HOR:MODE MAN", "HOR:DEL:MOD ON", f"HOR:DEL:TIM {delay:.9g}")
        return scale

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        return [round(1.25 * points) for points in super().depths(channels)]

    def set_depth(self, points: int) -> float:
        self.link.write(f"HOR:MODE:SAMPLER {points / self._span:.9g}")
        rate = self.link.number("HOR:SAMPLER?")
        needed = min(MAX_POINTS, round(rate * self._span))
        self.link.write(f"HOR:MODE:RECO {needed}")
        return rate if self.link.number("HOR:RECO?") >= needed else 0.0

    def _switch(self, channel: int, state: str) -> str:
        return f"DIS:GLO:CH{channel}:STATE {state}"

    def _set_probe(self, name: str, probe: float) -> None:
        # The scope senses its own probes, and only the rest may be declared. Decibels leave no doubt
        # whether the ratio or its reciprocal is meant.
        self.link.write(f"{name}:PROBEF:EXTDB 0")
        rest = probe * self.link.number(f"{name}:PRO:GAIN?")
        if rest < 0.99:
            raise self.link.error(
                f"senses a stronger probe on {name} than {probe:g}:1. Correct 'probe' in the rig file."
            )
        if rest > 1.01:
            self.link.write(f"{name}:PROBEF:EXTDB {20 * math.log10(rest):.6g}")
            self.confirm(f"{name}:PROBEF:EXTDB?", 20 * math.log10(rest))
