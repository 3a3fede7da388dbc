"""A served InfiniiVision: no choice of depth, a latched arm event, a first preamble that is a lone 0."""

from collections.abc import Sequence

from busbench.sim.analog import Signal
from busbench.sim.served.host import Host
from busbench.sim.served.scopes.engine import Phase, ServedScope, channel_number, positive
from busbench.sim.served.scpi import Reply, block, choice, switch

_SCREEN_POINTS = 62_500


class InfiniiVision(ServedScope):
    max_rate = 5e9

    def __init__(self, host: Host, signals: Sequence[Signal]) -> None:
        super().__init__(host, signals, ("KEYSIGHT TECHNOLOGIES", "DSO-X 3024T", "07.50.2021102830"))
        self.depth, self.form, self.mode = 4_000_000, "WORD", "NORM"
        self._told_armed = self._described = False
        self.error_queue('+0,"No error"')
        self.field(":CHANnel#:DISPlay", self.channel, "on", switch)
        self.field(":CHANnel#:PROBe", self.channel, "probe", show="{:+E}".format)
        self.field(":CHANnel#:COUPling", self.channel, "coupling", lambda given: choice(given, "AC", "DC"))
        self.accept(":CHANnel#:IMPedance", "ONEMeg")
        self.accept(":CHANnel#:BWLimit", "0", "OFF")
        self.accept(":CHANnel#:INVert", "0", "OFF")
        self.scale_commands(":CHANnel#:RANGe", ":CHANnel#:OFFSet", 1, divisions=8)
        self.accept(":TIMebase:MODE", "MAIN")
        self.accept(":TIMebase:REFerence", "CENTer")
        self.accept(":ACQuire:TYPE", "NORMal")
        self.field(
            ":TIMebase:RANGe",
            lambda: self,
            "time_scale",
            lambda s: min(float(s), 500) / 10,
            lambda s: f"{10 * s:+E}",
        )
        self.field(":TIMebase:POSition", lambda: self, "delay")
        self.on(":ACQuire:SRATe?", lambda: f"{1 / self.interval:+E}")
        self._trigger_commands()
        self.field(":WAVeform:SOURce", lambda: self, "source", channel_number, "CHAN{}".format)
        self.field(":WAVeform:FORMat", lambda: self, "form", lambda given: choice(given, "BYTE"))
        self.field(
            ":WAVeform:POINts:MODE", lambda: self, "mode", lambda given: choice(given, "NORMal", "RAW")
        )
        self.accept(":WAVeform:UNSigned", "ON", "1")
        self.accept(":WAVeform:POINts", "MAXimum")
        self.on(":WAVeform:PREamble?", self._preamble)
        self.on(":WAVeform:DATA?", self._data)

    def _trigger_commands(self) -> None:
        self.accept(":TRIGger:SWEep", "NORMal")
        self.mode_command(":TRIGger:MODE", "GLITch")
        for mode, slope in (("EDGE", "SLOPe"), ("GLITch", "POLarity")):
            self.field(
                f":TRIGger:{mode}:SOURce", lambda: self, "trigger_channel", channel_number, "CHAN{}".format
            )
            self.field(f":TRIGger:{mode}:LEVel", lambda: self, "level")
            self.field(f":TRIGger:{mode}:{slope}", lambda: self, "rising", positive)
        self.accept(":TRIGger:GLITch:QUALifier", "RANGe")
        self.on(":TRIGger:GLITch:RANGe", self._set_widths)
        self.on(":RUN", self.run)
        self.on(":STOP", self.stop)
        self.on(":SINGle", self.single)
        self.on(":TRIGger:FORCe", self.force)
        self.on(":AER?", self._arm_event)
        self.on(":TER?", lambda: "+0")
        self.on(":OPERegister:CONDition?", lambda: "+4128" if self.look() is Phase.STOPPED else "+4136")

    def single(self) -> None:
        super().single()
        self._told_armed = self._described = False

    def _set_widths(self, given: str) -> None:
        self.most_width, self.least_width = map(float, given.split(","))

    def _arm_event(self) -> str:
        self.look()
        armed = self.phase in (Phase.WAITING, Phase.TRIGGERED) or self.has_record
        event, self._told_armed = armed and not self._told_armed, self._told_armed or armed
        return f"+{int(event)}"

    def _stride(self) -> int:
        return 1 if self.mode == "RAW" else -(-self.points // _SCREEN_POINTS)

    def _preamble(self) -> str:
        described, self._described = self._described, True
        if not described:
            return "+0"
        channel, stride = self.channel(self.source), self._stride()
        times = f"{self.interval * stride:+.8E},{self.start:+.8E},+0"
        volts = f"{channel.scale / 25:+.8E},{channel.centre:+.8E},+128"
        return f"+0,+0,{-(-self.points // stride):+},+1,{times},{volts}"

    def _data(self) -> Reply:
        codes = self.codes(25, 128, "u1")
        return block(codes.data if self._stride() == 1 else codes[:: self._stride()].tobytes())
