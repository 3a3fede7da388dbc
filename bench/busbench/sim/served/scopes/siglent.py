"""Served Siglent scopes: headers and units in replies, two line ends after a block, short pages."""

import struct
from collections.abc import Sequence

from busbench.sim.analog import Signal
from busbench.sim.served.host import Host
from busbench.sim.served.scopes.engine import Phase, ServedScope, nearest_step
from busbench.sim.served.scpi import Reply, block, choice, switch

_STATUS = {Phase.STOPPED: "Stop", Phase.WAITING: "Ready", Phase.FILLING: "Arm", Phase.TRIGGERED: "Trig'd"}


def _channel_number(given: str) -> int:
    return int(choice(given, "C1", "C2", "C3", "C4")[1])


def _points(given: str) -> int:
    return round(float(given[:-1]) * {"K": 1e3, "M": 1e6}[given[-1].upper()])


class _Siglent(ServedScope):
    def shares_converter(self) -> bool:
        return any(self.channel(n).on and self.channel(n + 1).on for n in (1, 3))

    def status(self) -> str:
        return _STATUS.get(self.look(), "Auto")

    def set_time_scale(self, given: str) -> None:
        self.time_scale = nearest_step(min(float(given), 100))


class Xe(_Siglent):
    divisions = 14

    def __init__(self, host: Host, signals: Sequence[Signal]) -> None:
        super().__init__(host, signals, ("Siglent Technologies", "SDS1104X-E", "8.2.6.1.37R9"))
        self.headers, self.sparse, self.depth, self.delay = True, 4, 14_000, 1e-6
        self.field("CHDR", lambda: self, "headers", lambda given: choice(given, "OFF", "SHORT") != "OFF")
        self.on("CMR?", self._error_code)
        self.accept("ACQW", "SAMPLING")
        self.accept("BANDWIDTH_LIMIT", *(f"C{n},OFF" for n in self.channels))
        self.accept("C#:INVS", "OFF")
        self.field("C#:TRAce", self.channel, "on", switch)
        self.field("C#:ATTN", self.channel, "probe")
        self.on(
            "C#:COUPLING",
            lambda n, given: setattr(self.channel(n), "coupling", choice(given, "D1M")[0] + "C"),
        )
        self.on("C#:COUPLING?", lambda n: f"{self.channel(n).coupling[0]}1M")
        self.on("C#:VDIV", lambda n, volts: self.set_scale(n, float(volts)))
        self.on("C#:VDIV?", lambda n: self._reply(f"C{n}:VDIV", f"{self.channel(n).scale:.2E}V"))
        self.on("C#:OFST", lambda n, volts: self.set_centre(n, -float(f"{float(volts):.2E}")))
        self.on("C#:OFST?", lambda n: self._reply(f"C{n}:OFST", f"{-self.channel(n).centre:.2E}V"))
        self.on("TDIV", self.set_time_scale)
        self.on("TDIV?", lambda: self._reply("TDIV", f"{self.time_scale:.2E}S"))
        self.field("TRDL", lambda: self, "delay", show=lambda delay: f"{delay * 1e9:.2f}ns")
        self.on("MSIZ", self._set_depth)
        self.on("SARA?", lambda: self._reply("SARA", f"{1e-6 / self.interval:.6g}MSa/s"))
        self.field(
            "TRSE",
            lambda: self,
            "trigger_channel",
            lambda given: _channel_number(given.removeprefix("EDGE,SR,").removesuffix(",HT,OFF")),
            "EDGE,SR,C{},HT,OFF".format,
        )
        self.field("C#:TRSL", lambda _: self, "rising", lambda given: choice(given, "POS", "NEG") == "POS")
        self.field("C#:TRLV", lambda _: self, "level", show="{:.2E}V".format)
        self.on(
            "TRMD", lambda given: self.single() if choice(given, "SINGLE", "AUTO") == "SINGLE" else self.run()
        )
        self.on("STOP", self.stop)
        self.on("FRTR", self.force)
        self.on("SAST?", lambda: self._reply("SAST", self.status()))
        self.field("WFSU", lambda: self, "sparse", lambda given: max(1, int(given.split(",")[1])))
        self.on("C#:WF?", self._data)

    def _reply(self, header: str, value: str) -> str:
        return f"{header} {value}" if self.headers else value

    def _error_code(self) -> str:
        code = int(bool(self.errors))
        self.errors.clear()
        return self._reply("CMR", str(code))

    def _set_depth(self, given: str) -> None:
        least = 7000 if self.shares_converter() else 14_000
        if _points(given) in [least * 10**power for power in range(4)] and self.phase is Phase.RUNNING:
            self.depth = _points(given)

    def _data(self, number: int, part: str) -> Reply:
        self.source = number
        codes = self.codes(25, 0, "i1")
        codes = codes if self.sparse == 1 else codes[:: self.sparse].copy()
        before = self._reply(f"C{number}:WF", f"{choice(part, 'DAT2')},")
        return block(codes.view("u1").data, before=before.encode(), after=b"\n\n")


class XPlus(_Siglent):
    identity = ("Siglent Technologies", "SDS2104X Plus", "5.4.1.5.2R2")
    max_rate = 2e9
    #: It promises more than it sends.
    page_points = 4_999_000
    counts_words = False

    def __init__(self, host: Host, signals: Sequence[Signal]) -> None:
        super().__init__(host, signals, self.identity)
        self.width, self.first, self.sparse = "BYTE", 1000, 2
        self.error_queue()
        self.accept(":ACQuire:TYPE", "NORMal")
        self.field(":CHANnel#:SWITch", self.channel, "on", switch)
        self.field(
            ":CHANnel#:PROBe", self.channel, "probe", lambda given: float(given.upper().split("VAL,")[1])
        )
        self.field(":CHANnel#:COUPling", self.channel, "coupling", lambda given: choice(given, "AC", "DC"))
        self.accept(":CHANnel#:IMPedance", "ONEMeg")
        self.accept(":CHANnel#:BWLimit", "FULL")
        self.accept(":CHANnel#:INVert", "OFF")
        self.scale_commands(":CHANnel#:SCALe", ":CHANnel#:OFFSet", -1)
        self.on(":TIMebase:SCALe", self.set_time_scale)
        self.on(":TIMebase:SCALe?", lambda: f"{self.time_scale:.2E}")
        self.field(":TIMebase:DELay", lambda: self, "delay")
        self.on(":ACQuire:MDEPth", self._set_depth)
        self.on(":ACQuire:SRATe?", lambda: f"{1 / self.interval:.2E}")
        self.accept(":TRIGger:TYPE", "EDGE")
        self.field(":TRIGger:EDGE:SOURce", lambda: self, "trigger_channel", _channel_number, "C{}".format)
        self.field(
            ":TRIGger:EDGE:SLOPe", lambda: self, "rising", lambda s: choice(s, "RISing", "FALLing") == "RIS"
        )
        self.field(":TRIGger:EDGE:LEVel", lambda: self, "level")
        modes = {"SING": self.single, "AUTO": self.run, "FTRIG": self.force}
        self.on(":TRIGger:MODE", lambda given: modes[choice(given, "SINGle", "AUTO", "FTRIG")]())
        self.on(":TRIGger:STOP", self.stop)
        self.on(":TRIGger:STATus?", self.status)
        self.field(":WAVeform:SOURce", lambda: self, "source", _channel_number, "C{}".format)
        self.field(":WAVeform:WIDTh", lambda: self, "width", lambda given: choice(given, "BYTE", "WORD"))
        self.field(":WAVeform:INTerval", lambda: self, "sparse", int)
        self.field(":WAVeform:STARt", lambda: self, "first", int)
        self.accept(":WAVeform:POINt", "0")
        self.on(":WAVeform:MAXPoint?", lambda: "5000000")
        self.on(":WAVeform:PREamble?", self._descriptor)
        self.on(":WAVeform:DATA?", self._data)

    def _set_depth(self, given: str) -> None:
        least = 10_000 if self.shares_converter() or self.bits > 8 else 20_000
        if _points(given) not in [least * 10**power for power in range(4)]:
            raise ValueError(given)
        self.depth = _points(given)

    def _descriptor(self) -> Reply:
        channel, descriptor = self.channel(self.source), bytearray(346)
        descriptor[:8] = b"WAVEDESC"
        for offset, kind, value in (
            (32, "h", int(self.width == "WORD")),
            (116, "i", self.points),
            (156, "f", channel.scale / channel.probe),
            (160, "f", -channel.centre / channel.probe),
            (164, "f", 7680 if self.bits > 8 else 30),
            (172, "h", self.bits),
            (176, "f", self.interval),
            (180, "d", self.delay),
            (328, "f", channel.probe),
        ):
            struct.pack_into(f"<{kind}", descriptor, offset, value)
        return block(bytes(descriptor))

    def _data(self) -> Reply:
        codes = self.codes(7680, 0, "<i2") if self.width == "WORD" else self.codes(30, 0, "i1")
        page = codes[self.first :: self.sparse][: self.page_points]
        page = page if self.sparse == 1 else page.copy()
        unit = codes.itemsize if self.counts_words else 1
        return block(page.view("u1").data, before=b"DAT2,", after=b"\n\n", unit=unit)


class Hd(XPlus):
    identity = ("Siglent Technologies", "SDS2104X HD", "2.5.1.2.2.5")
    bits = 12
    page_points = 2_499_000
    counts_words = True
