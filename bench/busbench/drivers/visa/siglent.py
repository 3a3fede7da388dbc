"""Siglent scopes: the older command set of the X-E, and that of the X Plus and HD."""

import struct
from collections.abc import Sequence

import numpy as np

from busbench.drivers.instruments import Trigger
from busbench.drivers.visa.dialect import Dialect, Record, State, depth_name
from busbench.drivers.visa.link import Link
from busbench.units import MS

_STATES = {"READY": State.WAITING, "STOP": State.STOPPED, "FSTOP": State.STOPPED}
_DESCRIPTOR = 346


class Xe(Dialect):
    name = "siglent-xe"
    pattern = r"SIGLENT.*,SDS[12]\d\d\dX-[EU]"
    divisions = 14
    has_width_trigger = False
    has_delay = False  # Sources differ on the sign of the delay.

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.pause_ns = 50 * MS

    def prepare(self, channels: Sequence[int]) -> None:
        self.link.write("CHDR OFF", "STOP", "ACQW SAMPLING")
        self.link.write(*(f"C{n}:TRA {'ON' if n in channels else 'OFF'}" for n in self.inputs(channels)))

    def set_channel(self, channel: int, probe: float, scale: float, centre: float) -> tuple[float, float]:
        name = f"C{channel}"
        self.link.write(f"{name}:ATTN {probe:g}", f"{name}:COUPLING D1M", f"BANDWIDTH_LIMIT {name},OFF")
        self.link.write(f"{name}:INVS OFF", f"{name}:VDIV {scale:g}", f"{name}:OFST {-centre:g}")
        self.confirm(f"{name}:ATTN?", probe)
        self.confirm(f"{name}:COUPLING?", "D1M")
        return self.link.number(f"{name}:VDIV?"), -self.link.number(f"{name}:OFST?")

    def set_time_base(self, scale: float, delay: float) -> float:
        self.link.write(f"TDIV {scale:g}", "TRDL 0")
        self.confirm("TRDL?", 0.0)
        return self.link.number("TDIV?")

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        # Channels 1 and 2 share a converter, and so do 3 and 4.
        shared = len({(channel - 1) // 2 for channel in channels}) < len(channels)
        return [(7000 if shared else 14_000) * 10**power for power in range(4)]

    def set_depth(self, points: int) -> float:
        self.link.write("TRMD AUTO", f"MSIZ {depth_name(points).upper()}")
        rate = self.link.number("SARA?")
        self.stop()
        return rate

    def set_trigger(self, channel: int, trigger: Trigger) -> float:
        slope = "POS" if trigger.rising else "NEG"
        self.link.write(f"TRSE EDGE,SR,C{channel},HT,OFF", f"C{channel}:TRSL {slope}")
        self.link.write(f"C{channel}:TRLV {trigger.level:g}")
        self.confirm("TRSE?", f"EDGE,SR,C{channel}")
        return self.link.number(f"C{channel}:TRLV?")

    def single(self) -> None:
        self.link.write("TRMD SINGLE")

    def state(self) -> State:
        return _STATES.get(self.link.query("SAST?").split()[-1].upper(), State.BUSY)

    def force(self) -> None:
        self.link.write("FRTR", rest=False)  # The window is running.

    def stop(self) -> None:
        self.link.write("STOP")

    def check_errors(self) -> None:
        if code := self.link.number("CMR?"):
            raise self.link.error(
                f"refused a command with code {code:g}. Check the key 'dialect' and its firmware."
            )

    def download(self, channel: int) -> Record:
        self.link.write("WFSU SP,0,NP,0,FP,0")
        scale, offset = self.link.number(f"C{channel}:VDIV?"), self.link.number(f"C{channel}:OFST?")
        span, rate = self.link.number("TDIV?") * self.divisions, self.link.number("SARA?")
        codes = self.read_whole(f"C{channel}:WF? DAT2", span * rate, "i1")
        return Record(codes, scale / 25, -offset, -span / 2, 1 / rate)


class XPlus(Dialect):
    name = "siglent-xplus"
    pattern = r"SIGLENT.*,SDS(2\d\d\dX(PLUS|\+)|5\d\d\dX(?!HD))"
    has_width_trigger = False
    _width, _dtype, _step, _pause_ns = "BYTE", "i1", 1, 50 * MS

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.pause_ns = self._pause_ns
        self._has_queue = link.optional(":SYST:ERR?") is not None

    def prepare(self, channels: Sequence[int]) -> None:
        self.link.write(":TRIG:STOP", ":ACQ:TYPE NORM")
        self.link.write(*(f":CHAN{n}:SWIT {'ON' if n in channels else 'OFF'}" for n in self.inputs(channels)))

    def set_channel(self, channel: int, probe: float, scale: float, centre: float) -> tuple[float, float]:
        name = f":CHAN{channel}"
        self.link.write(f"{name}:PROB VAL,{probe:g}", f"{name}:COUP DC", f"{name}:IMP ONEMEG")
        self.link.write(
            f"{name}:BWLIMIT FULL", f"{name}:INV OFF", f"{name}:SCAL {scale:g}", f"{name}:OFFS {-centre:g}"
        )
        self.confirm(f"{name}:PROB?", probe)
        self.confirm(f"{name}:COUP?", "DC")
        return self.link.number(f"{name}:SCAL?"), -self.link.number(f"{name}:OFFS?")

    def set_time_base(self, scale: float, delay: float) -> float:
        self.link.write(f":TIM:SCAL {scale:g}", f":TIM:DEL {delay:.9g}")
        return self.link.number(":TIM:SCAL?")

    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        # Which of these a model takes depends on the channels that are on.
        return [digit * 10**power for power in range(4, 9) for digit in (1, 2)]

    def set_depth(self, points: int) -> float:
        self.link.write(":TRIG:MODE AUTO", f":ACQ:MDEP {depth_name(points)}")
        rate = self.link.number(":ACQ:SRAT?")
        self.stop()
        return rate

    def set_trigger(self, channel: int, trigger: Trigger) -> float:
        self.link.write(":TRIG:TYPE EDGE", f":TRIG:EDGE:SOUR C{channel}")
        self.link.write(
            f":TRIG:EDGE:SLOP {'RISING' if trigger.rising else 'FALLING'}",
            f":TRIG:EDGE:LEV {trigger.level:g}",
        )
        self.confirm(":TRIG:EDGE:SOUR?", f"C{channel}")
        return self.link.number(":TRIG:EDGE:LEV?")

    def single(self) -> None:
        self.link.write(":TRIG:MODE SINGLE")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIG:STAT?").upper(), State.BUSY)

    def force(self) -> None:
        self.link.write(":TRIG:MODE FTRIG", rest=False)

    def stop(self) -> None:
        self.link.write(":TRIG:STOP")

    def check_errors(self) -> None:
        if self._has_queue:
            super().check_errors()

    def download(self, channel: int) -> Record:
        # These settings last from one capture to the next.
        self.link.write(
            f":WAV:SOUR C{channel}", f":WAV:WIDT {self._width}", ":WAV:INT 1", ":WAV:POIN 0", ":WAV:STAR 0"
        )
        self.confirm(":WAV:SOUR?", f"C{channel}")
        self.confirm(":WAV:WIDT?", self._width)
        descriptor = bytearray(4096)
        if self.link.block(":WAV:PRE?", memoryview(descriptor)) < _DESCRIPTOR:
            raise self.link.error("sent a short description of its record. Run the test again.")
        (points,), (probe,) = (
            struct.unpack_from("<i", descriptor, 116),
            struct.unpack_from("<f", descriptor, 328),
        )
        scale, offset, per_division, bits, interval, delay = struct.unpack_from(
            "<fff4xh2xfd", descriptor, 156
        )
        if self._width == "BYTE" and bits > 8:
            per_division /= 256
        codes = self.memory(points, self._dtype)
        unit, done = self._header_unit(len(codes)), 0
        while done < len(codes):  # A page can be shorter than the scope promises.
            self.link.write(f":WAV:STAR {done}")
            received = self.link.block(":WAV:DATA?", codes[done:].data.cast("B"), lambda count: count * unit)
            if not received:
                raise self.cut_short(done, len(codes))
            done += received // codes.itemsize
        start = delay - self.link.number(":TIM:SCAL?") * self.divisions / 2
        gain = scale / per_division * probe if per_division else 0.0
        return Record(codes, gain, -offset * probe, start, float(str(np.float32(interval))), self._step)

    def _header_unit(self, points: int) -> int:
        """Some firmware counts words, not bytes, in a block's header. The last two words tell."""
        if self._width == "BYTE":
            return 1
        counts: list[int] = []

        def length(count: int) -> int:
            counts.append(count)
            return 4 if count == 2 else count

        self.link.write(f":WAV:STAR {points - 2}")
        self.link.block(":WAV:DATA?", memoryview(bytearray(4)), length)
        return 2 if counts[-1] == 2 else 1


class Hd(XPlus):
    name = "siglent-hd"
    pattern = r"SIGLENT.*,SDS\d{3,4}XHD"
    _width, _dtype, _step, _pause_ns = "WORD", "<i2", 16, 5 * MS
