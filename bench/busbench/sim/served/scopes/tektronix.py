"""Served Tektronix scopes: headers in replies, a transfer window, a reply left from an earlier client."""

import math
import socket
from collections.abc import Sequence

from busbench.sim.analog import Signal
from busbench.sim.served.host import Host
from busbench.sim.served.scopes.engine import Phase, ServedScope, nearest_step, positive
from busbench.sim.served.scpi import Reply, block, choice, switch

_STATUS = {Phase.STOPPED: "SAV", Phase.WAITING: "REA", Phase.FILLING: "ARM", Phase.TRIGGERED: "TRIG"}


def _channel_number(given: str) -> int:
    return int(choice(given, "CH1", "CH2", "CH3", "CH4")[2])


class Mdo(ServedScope):
    identity = ("TEKTRONIX", "MDO3024", "CF:91.1CT FV:v1.30")
    max_rate = 2.5e9

    def __init__(self, host: Host, signals: Sequence[Signal]) -> None:
        super().__init__(host, signals, self.identity)
        self.headers, self.width, self.first, self.last = True, 1, 1, 2500
        self.field("HEADer", lambda: self, "headers", switch)
        self.on("*ESR?", lambda: "32" if self.errors else "0")
        self.on("ALLEv?", self._events)
        self.field("CH#:COUPling", self.channel, "coupling", lambda given: choice(given, "AC", "DC"))
        self.accept("CH#:TERMination", "1E+6")
        self.accept("CH#:BANdwidth", "FULl")
        self.accept("CH#:POSition", "0")
        self.scale_commands("CH#:SCAle", "CH#:OFFSet", 1)
        self.accept("HORizontal:DELay:MODe", "ON")
        self.field("HORizontal:DELay:TIMe", lambda: self, "delay")
        self.on("HORizontal:SAMPLERate?", lambda: f"{1 / self.interval:.4E}")
        self._family_commands()
        self.on("HORizontal:RECOrdlength?", lambda: str(self.points))
        self._trigger_commands()
        self.field("DATa:SOUrce", lambda: self, "source", _channel_number, "CH{}".format)
        self.accept("DATa:ENCdg", "SRIbinary")
        self.field("DATa:WIDth", lambda: self, "width", lambda given: int(choice(given, "1", "2")))
        self.field("DATa:STARt", lambda: self, "first", int)
        self.field("DATa:STOP", lambda: self, "last", int)
        self.on("WFMOutpre:NR_Pt?", lambda: str(min(self.last, self.points) - self.first + 1))
        self.on("WFMOutpre:XINcr?", lambda: f"{self.interval:.9E}")
        self.on("WFMOutpre:YMUlt?", lambda: f"{self.channel(self.source).scale / self._per_division():.9E}")
        self.on("WFMOutpre:YOFf?", lambda: "0.0E+0")
        self.on("WFMOutpre:YZEro?", lambda: f"{self.channel(self.source).centre:.9E}")
        self.on("CURVe?", self._curve)

    def attend(self, connection: socket.socket) -> None:
        connection.sendall(b"4.0000E-9\n")
        super().attend(connection)

    def answer(self, line: str) -> Reply:
        reply = super().answer(line)
        if self.headers and isinstance(reply, str) and not line.startswith("*"):
            return f":{line.strip().rstrip('?').upper()} {reply}"
        return reply

    def _family_commands(self) -> None:
        lengths = (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)
        self.field("SELect:CH#", self.channel, "on", switch)
        self.field(
            "CH#:PRObe:GAIN", self.channel, "probe", lambda s: 1 / float(s), lambda ratio: str(1 / ratio)
        )
        self.accept("CH#:INVert", "OFF")
        self.field(
            "HORizontal:SCAle", lambda: self, "time_scale", lambda s: nearest_step(min(float(s), 1000))
        )
        self.field(
            "HORizontal:RECOrdlength",
            lambda: self,
            "depth",
            lambda s: min(lengths, key=lambda n: abs(n - int(s))),
        )
        # Like a TBS1000C, this one has no `PT_Off`.
        self.on("WFMOutpre:XZEro?", lambda: f"{self.start:.9E}")

    def _trigger_commands(self) -> None:
        self.accept("ACQuire:MODe", "SAMple")
        self.accept("ACQuire:STOPAfter", "SEQuence")
        self.accept("TRIGger:A:MODe", "NORMal")
        self.mode_command("TRIGger:A:TYPe", "WIDth")
        self.field("TRIGger:A:EDGE:SOUrce", lambda: self, "trigger_channel", _channel_number, "CH{}".format)
        self.field(
            "TRIGger:A:EDGE:SLOpe", lambda: self, "rising", lambda s: choice(s, "RISe", "FALL") == "RIS"
        )
        self.field("TRIGger:A:LEVel:CH#", lambda _: self, "level")
        self.on(
            "ACQuire:STATE",
            lambda given: self.single() if choice(given, "ON", "STOP") == "ON" else self.stop(),
        )
        self.on("TRIGger", lambda given: self.force() if choice(given, "FORCe") else None)
        self.on("TRIGger:STATE?", lambda: _STATUS.get(self.look(), "AUTO"))

    def _events(self) -> str:
        events = ",".join(self.errors) or '0,"No events to report - queue empty"'
        self.errors.clear()
        return events

    def _per_division(self) -> int:
        return 25 if self.width == 1 else 6400

    def _curve(self) -> Reply:
        codes = self.codes(self._per_division(), 0, f"<i{self.width}")
        return block(codes[self.first - 1 : self.last].view("u1").data)


class Mso(Mdo):
    identity = ("TEKTRONIX", "MSO54", "CF:91.1CT FV:2.6.38")
    max_rate = 6.25e9
    bits = 12

    def _family_commands(self) -> None:
        rates = [digits * 10.0**power for power in range(10) for digits in (1.25, 2.5, 3.125, 5, 6.25)]
        self.rate = 1.25e9
        self.field("DISplay:GLObal:CH#:STATE", self.channel, "on", switch)
        self.on("CH#:PRObe:GAIN?", lambda _: "1.0000")  # The probes are none that it senses.
        self.on(
            "CH#:PROBEFunc:EXTDBatten",
            lambda n, db: setattr(self.channel(n), "probe", 10 ** (float(db) / 20)),
        )
        self.on("CH#:PROBEFunc:EXTDBatten?", lambda n: f"{20 * math.log10(self.channel(n).probe):.4f}")
        self.accept("HORizontal:MODE", "MANual")
        self.on(
            "HORizontal:MODE:SAMPLERate",
            lambda given: self._sample_at(min(rates, key=lambda rate: abs(rate - float(given))), self.depth),
        )
        self.on("HORizontal:MODE:RECOrdlength", lambda given: self._sample_at(self.rate, int(given)))
        self.field("TRIGger:A:PULSEWidth:SOUrce", lambda: self, "trigger_channel", _channel_number)
        self.field("TRIGger:A:PULSEWidth:POLarity", lambda: self, "rising", positive)
        self.accept("TRIGger:A:PULSEWidth:WHEn", "WIThin")
        self.field("TRIGger:A:PULSEWidth:LOWLimit", lambda: self, "least_width")
        self.field("TRIGger:A:PULSEWidth:HIGHLimit", lambda: self, "most_width")
        # This family gives the trigger's place in whole points, and the rest as a time.
        self.on("WFMOutpre:PT_Off?", lambda: str(round(-self.start / self.interval)))
        self.on(
            "WFMOutpre:XZEro?",
            lambda: f"{self.start + round(-self.start / self.interval) * self.interval:.4E}",
        )

    def _sample_at(self, rate: float, points: int) -> None:
        self.rate, self.depth = rate, min(max(points, 1000), 62_500_000)
        self.time_scale = self.depth / rate / self.divisions
