"""Keysight and Agilent InfiniiVision."""

from collections.abc import Sequence

from busbench.drivers.instruments import Trigger
from busbench.drivers.visa.dialect import MAX_POINTS, Dialect, Record, State
from busbench.units import SECOND

_RUNNING = 8


class InfiniiVision(Dialect):
    name = "keysight"
    pattern = r"(KEYSIGHT|AGILENT).*,((EDU|DSO|MSO)-?X[1-6]\d\d\d|(DSO|MSO)[5-7]\d\d\d[ABL])"
    has_fine_time_base = True
    _armed = False

    def prepare(self, channels: Sequence[int]) -> None:
        self.link.write(":STOP", ":TIM:MODE MAIN", ":TIM:REF CENT", ":ACQ:TYPE NORM")
        self.link.write(*(f":CHAN{n}:DISP {'ON' if n in channels else 'OFF'}" for n in self.inputs(channels)))

    def set_channel(self, channel: int, probe: float, scale: float, centre: float) -> tuple[float, float]:
        name = f":CHAN{channel}"
        self.link.write(f"{name}:PROB {probe:g}", f"{name}:COUP DC", f"{name}:IMP ONEM", f"{name}:BWL 0")
        self.link.write(f"{name}:INV 0", f"{name}:RANG {8 * scale:g}", f"{name}:OFFS {centre:g}")
        self.confirm(f"{name}:PROB?", probe)
        self.confirm(f"{name}:COUP?", "DC")
        return self.link.number(f"{name}:RANG?") / 8, self.link.number(f"{name}:OFFS?")

    def set_time_base(self, scale: float, delay: float) -> float:
        self.link.write(f":TIM:RANG {scale * self.divisions:g}", f":TIM:POS {delay:.9g}")
        return self.link.number(":TIM:RANG?") / self.divisions

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        return [MAX_POINTS]  # The scope always uses all that it has.

    def set_depth(self, points: int) -> float:
        self.link.write(":RUN")  # While stopped, the rate is that of the last shot.
        rate = self.link.number(":ACQ:SRAT?")
        self.stop()
        return rate

    def set_trigger(self, channel: int, trigger: Trigger) -> float:
        mode, slope = "EDGE" if trigger.width_ns is None else "GLIT", "POS" if trigger.rising else "NEG"
        self.link.write(":TRIG:SWE NORM", f":TRIG:MODE {mode}", f":TRIG:{mode}:SOUR CHAN{channel}")
        if trigger.width_ns is None:
            self.link.write(f":TRIG:EDGE:SLOP {slope}")
        else:
            low, high = (width / SECOND for width in trigger.width_ns)
            self.link.write(
                f":TRIG:GLIT:POL {slope}", ":TRIG:GLIT:QUAL RANG", f":TRIG:GLIT:RANG {high:g},{low:g}"
            )
        self.link.write(f":TRIG:{mode}:LEV {trigger.level:g}")
        self.confirm(":TRIG:MODE?", mode)
        self.confirm(f":TRIG:{mode}:SOUR?", f"CHAN{channel}")
        return self.link.number(f":TRIG:{mode}:LEV?")

    def single(self) -> None:
        self.stop()
        for query in ("*OPC?", ":AER?", ":TER?"):  # Reading the two events clears them.
            self.link.query(query)
        self._armed = False
        self.link.write(":SING")

    def state(self) -> State:
        if not self._armed and self.link.number(":AER?"):
            self._armed = True
            return State.WAITING
        if not int(self.link.number(":OPER:COND?")) & _RUNNING:
            return State.STOPPED
        return State.WAITING if self._armed else State.BUSY

    def force(self) -> None:
        self.link.write(":TRIG:FORC")

    def stop(self) -> None:
        self.link.write(":STOP")

    def download(self, channel: int) -> Record:
        self.link.write(f":WAV:SOUR CHAN{channel}", ":WAV:FORM BYTE", ":WAV:UNS ON")
        self.link.write(":WAV:POIN:MODE RAW", ":WAV:POIN MAX")
        self.confirm(":WAV:SOUR?", f"CHAN{channel}")
        self.confirm(":WAV:FORM?", "BYTE")
        _, _, points, _, interval, x_origin, x_reference, gain, y_origin, y_reference = self.preamble()
        codes = self.read_whole(":WAV:DATA?", points, "u1")
        offset = y_origin - y_reference * gain  # This y origin is in volts.
        return Record(codes, gain, offset, x_origin - x_reference * interval, interval)
