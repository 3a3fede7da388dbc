"""Rigol DS1000Z, MSO5000 and DHO."""

from collections.abc import Sequence

from busbench.drivers.instruments import Trigger
from busbench.drivers.visa.dialect import Dialect, Record, State, depth_name
from busbench.drivers.visa.link import parse_number
from busbench.units import SECOND

_PAGE_BYTES = 250_000


class Ds1000z(Dialect):
    name = "rigol-ds1000z"
    pattern = r"RIGOL.*,(DS|MSO)1\d\d\dZ"
    divisions = 12
    _form, _dtype, _step = "BYTE", "u1", 1

    def prepare(self, channels: Sequence[int]) -> None:
        self.link.write(":STOP", ":TIM:MODE MAIN", ":ACQ:TYPE NORM")
        for channel in self.inputs(channels):
            self.link.write(f":CHAN{channel}:DISP {'ON' if channel in channels else 'OFF'}")

    def set_channel(self, channel: int, probe: float, scale: float, centre: float) -> tuple[float, float]:
        name = f":CHAN{channel}"
        self.link.write(f"{name}:PROB {probe:g}", f"{name}:COUP DC", f"{name}:BWL OFF", f"{name}:INV OFF")
        self.link.write(f"{name}:SCAL {scale:g}", f"{name}:OFFS {-centre:g}")
        self.confirm(f"{name}:PROB?", probe)
        self.confirm(f"{name}:COUP?", "DC")
        return self.link.number(f"{name}:SCAL?"), -self.link.number(f"{name}:OFFS?")

    def set_time_base(self, scale: float, delay: float) -> float:
        self.link.write(f":TIM:SCAL {scale:g}", f":TIM:MAIN:OFFS {delay:.9g}")
        return self.link.number(":TIM:SCAL?")

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        share = {1: 1, 2: 2}.get(len(channels), 4)
        return [points // share for points in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)]

    def set_depth(self, points: int) -> float:
        # The depth is taken only while running.
        self.link.write(":RUN", f":ACQ:MDEP {self._depth(points)}")
        rate = self.link.number(":ACQ:SRAT?")
        self.stop()
        return rate

    def set_trigger(self, channel: int, trigger: Trigger) -> float:
        mode = "EDGE" if trigger.width_ns is None else "PULS"
        self.link.write(f":TRIG:MODE {mode}", f":TRIG:{mode}:SOUR CHAN{channel}")
        if trigger.width_ns is None:
            self.link.write(f":TRIG:EDGE:SLOP {'POS' if trigger.rising else 'NEG'}")
        else:
            low, high = (width / SECOND for width in trigger.width_ns)
            self.link.write(*self._pulse(trigger.rising))
            # Each bound is held to its side of the other, so the upper is set before and after.
            upper = f":TRIG:PULS:UWID {high:g}"
            self.link.write(upper, f":TRIG:PULS:LWID {low:g}", upper)
            self.confirm(":TRIG:PULS:UWID?", high)
        self.link.write(f":TRIG:{mode}:LEV {trigger.level:g}")
        self.confirm(":TRIG:MODE?", mode)
        self.confirm(f":TRIG:{mode}:SOUR?", f"CHAN{channel}")
        return self.link.number(f":TRIG:{mode}:LEV?")

    def single(self) -> None:
        self.link.write(":SING", "*WAI")

    def state(self) -> State:
        return {"WAIT": State.WAITING, "STOP": State.STOPPED}.get(self.link.query(":TRIG:STAT?"), State.BUSY)

    def force(self) -> None:
        self.link.write(":TFOR")

    def stop(self) -> None:
        self.link.write(":STOP")

    def download(self, channel: int) -> Record:
        # Going through NORM resets the point count of a DHO.
        self.link.write(
            f":WAV:SOUR CHAN{channel}", ":WAV:MODE NORM", ":WAV:MODE RAW", f":WAV:FORM {self._form}"
        )
        self.confirm(":WAV:SOUR?", f"CHAN{channel}")
        self.confirm(":WAV:FORM?", self._form)
        *_, interval, x_origin, x_reference, gain, y_origin, y_reference = self.preamble()
        # The preamble's own count may be the screen's or one page's.
        points = parse_number(self.link.query(":ACQ:MDEP?"))
        if points is None:  # AUTO
            points = self.link.number(":ACQ:SRAT?") * self.link.number(":TIM:SCAL?") * self.divisions
        codes = self.memory(points, self._dtype)
        done = 0
        while done < len(codes):
            last = min(len(codes), done + _PAGE_BYTES // codes.itemsize)
            request = f":WAV:STAR {done + 1}\n:WAV:STOP {last}\n*WAI\n:WAV:DATA?"
            received = self.link.block(request, codes[done:last].data.cast("B")) // codes.itemsize
            if not received:
                raise self.cut_short(done, len(codes))
            done += received
        offset = -(y_origin + y_reference) * gain  # This y origin is in codes.
        return Record(codes, gain, offset, x_origin - x_reference * interval, interval, self._step)

    def _depth(self, points: int) -> str:
        return str(points)

    def _pulse(self, positive: bool) -> list[str]:
        return [f":TRIG:PULS:WHEN {'PGL' if positive else 'NGL'}"]


class Mso5000(Ds1000z):
    name = "rigol-mso5000"
    pattern = r"RIGOL.*,MSO5\d\d\d"
    divisions = 10

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        return [thousands * 1000 for thousands in (1, 10, 100, 1000, 10_000, 25_000, 50_000, 100_000)]

    def _depth(self, points: int) -> str:
        return depth_name(points)

    def _pulse(self, positive: bool) -> list[str]:
        return [":TRIG:PULS:WHEN GLES", f":TRIG:PULS:POL {'POS' if positive else 'NEG'}"]


class Dho(Mso5000):
    name = "rigol-dho"
    pattern = r"RIGOL.*,[DH][HD]O\d{3,4}"
    _form, _dtype, _step = "WORD", "<u2", 16
