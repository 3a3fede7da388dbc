"""Served Rigol scopes: paged reads, a depth that is taken only while running, a misleading point count."""

from collections.abc import Sequence

from busbench.sim.analog import Signal
from busbench.sim.served.host import Host
from busbench.sim.served.scopes.engine import Phase, ServedScope, channel_number, nearest_step, positive
from busbench.sim.served.scpi import Reply, block, choice, switch

_STATUS = {Phase.STOPPED: "STOP", Phase.WAITING: "WAIT", Phase.TRIGGERED: "TD"}
_PAGE_BYTES = 250_000


class Ds1000z(ServedScope):
    identity = ("RIGOL TECHNOLOGIES", "DS1104Z", "00.04.04.SP4")
    divisions = 12
    screen_points = 1200

    def __init__(self, host: Host, signals: Sequence[Signal]) -> None:
        super().__init__(host, signals, self.identity)
        self.mode, self.form, self.first, self.last = "NORM", "BYTE", 1, self.screen_points
        self.error_queue()
        self._channel_commands()
        self._trigger_commands()
        self.accept(":TIMebase:MODE", "MAIN")
        self.accept(":ACQuire:TYPE", "NORMal")
        self.field(":TIMebase:SCALe", lambda: self, "time_scale", lambda s: nearest_step(min(float(s), 50)))
        self.field(":TIMebase:MAIN:OFFSet", lambda: self, "delay")
        self.on(":ACQuire:MDEPth", self._set_depth)
        self.on(":ACQuire:MDEPth?", lambda: f"{self.points:.4E}")
        self.on(":ACQuire:SRATe?", lambda: f"{1 / self.interval:e}")
        self.field(":WAVeform:SOURce", lambda: self, "source", channel_number, "CHAN{}".format)
        self.field(":WAVeform:MODE", lambda: self, "mode", lambda given: choice(given, "NORMal", "RAW"))
        self.field(":WAVeform:FORMat", lambda: self, "form", lambda given: choice(given, "BYTE", "WORD"))
        self.field(":WAVeform:STARt", lambda: self, "first", int)
        self.field(":WAVeform:STOP", lambda: self, "last", int)
        self.on(":WAVeform:PREamble?", self._preamble)
        self.on(":WAVeform:DATA?", self._data)

    def _channel_commands(self) -> None:
        self.field(":CHANnel#:DISPlay", self.channel, "on", switch, lambda on: str(int(on)))
        self.field(":CHANnel#:PROBe", self.channel, "probe")
        self.field(":CHANnel#:COUPling", self.channel, "coupling", lambda given: choice(given, "AC", "DC"))
        self.accept(":CHANnel#:BWLimit", "OFF")
        self.accept(":CHANnel#:INVert", "OFF")
        self.scale_commands(":CHANnel#:SCALe", ":CHANnel#:OFFSet", -1)

    def _trigger_commands(self) -> None:
        self.mode_command(":TRIGger:MODE", "PULSe")
        for mode in ("EDGE", "PULSe"):
            self.field(
                f":TRIGger:{mode}:SOURce", lambda: self, "trigger_channel", channel_number, "CHAN{}".format
            )
            self.field(f":TRIGger:{mode}:LEVel", lambda: self, "level")
        self.field(":TRIGger:EDGE:SLOPe", lambda: self, "rising", positive)
        self.field(
            ":TRIGger:PULSe:LWIDth", lambda: self, "least_width", lambda s: min(float(s), self.most_width)
        )
        self.field(
            ":TRIGger:PULSe:UWIDth", lambda: self, "most_width", lambda s: max(float(s), self.least_width)
        )
        self._pulse_commands()
        self.on(":TRIGger:STATus?", lambda: _STATUS.get(self.look(), "RUN"))
        self.on(":RUN", self.run)
        self.on(":STOP", self.stop)
        self.on(":SINGle", self.single)
        self.on(":TFORce", self.force)

    def _pulse_commands(self) -> None:
        self.field(
            ":TRIGger:PULSe:WHEN", lambda: self, "rising", lambda s: choice(s, "PGLess", "NGLess") == "PGL"
        )

    def _depths(self) -> dict[str, int]:
        share = {1: 1, 2: 2}.get(sum(channel.on for channel in self.channels.values()), 4)
        return {str(n // share): n // share for n in (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)}

    def _set_depth(self, given: str) -> None:
        depth = self._depths()[given.upper()]
        if self.phase is Phase.RUNNING:
            self.depth = depth

    def _scaling(self) -> tuple[int, int, str]:
        """Codes per division, the code of the screen's centre, and their type."""
        if self.form == "BYTE":
            return 25, 127, "u1"
        return (7500, 32768, "<u2") if self.bits > 8 else (25, 127, "<u2")

    def _preamble(self) -> str:
        channel, (per_division, middle, _) = self.channel(self.source), self._scaling()
        gain = channel.scale / per_division
        interval = self.interval if self.mode == "RAW" else self.span / self.screen_points
        head = f"{int(self.form == 'WORD')},{2 if self.mode == 'RAW' else 0},{self.screen_points},1"
        return f"{head},{interval:.9e},{self.start:.9e},0,{gain:e},{round(-channel.centre / gain)},{middle}"

    def _data(self) -> Reply:
        channel, (per_division, middle, dtype) = self.channel(self.source), self._scaling()
        # The preamble gives the offset in whole codes, so that is what the converter uses.
        origin = -channel.centre / channel.scale * per_division
        codes = self.codes(per_division, middle + round(origin) - origin, dtype)
        if self.mode != "RAW":
            codes = codes[:: max(1, len(codes) // self.screen_points)].copy()
        page = codes[self.first - 1 : self.last]
        if page.nbytes > _PAGE_BYTES or self.first < 1:
            self.errors.append('-222,"Data out of range"')
            page = page[:0]
        return block(page.view("u1").data)


class Mso5000(Ds1000z):
    identity = ("RIGOL TECHNOLOGIES", "MSO5074", "00.01.03.00.01")
    divisions = 10
    screen_points = 1000
    max_rate = 2e9
    stale_looks = 5

    def _pulse_commands(self) -> None:
        self.accept(":TRIGger:PULSe:WHEN", "GLESs")
        self.field(":TRIGger:PULSe:POLarity", lambda: self, "rising", positive)

    def _depths(self) -> dict[str, int]:
        return {f"{n}K": n * 1000 for n in (1, 10, 100)} | {f"{n}M": n * 10**6 for n in (1, 10, 25, 50)}


class Dho(Mso5000):
    identity = ("RIGOL TECHNOLOGIES", "DHO924", "00.01.02")
    max_rate = 1.25e9
    bits = 12
    stale_looks = 1
