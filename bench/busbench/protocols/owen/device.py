"""The device engine: it listens, waits out rS.dL, and answers."""

from dataclasses import dataclass

from busbench.framing import Framing
from busbench.protocols.owen.codes import Code
from busbench.protocols.owen.formats import LastError
from busbench.protocols.owen.frames import RATES, Flaw, Frame, Parsed, name_hash
from busbench.protocols.owen.parameters import APLY, DELAY_HASHES, DELAY_NAMES, N_ERR
from busbench.protocols.owen.profile import OwenSettings
from busbench.protocols.owen.receiver import Receiver
from busbench.protocols.owen.store import RefusedError, Store
from busbench.traces import Damage
from busbench.units import MS, US

PARITIES = "NEO"
_FLAW_CODES = {
    Flaw.CHARACTER: Code.AFE,
    Flaw.LETTER: Code.ERS,
    Flaw.OVERFLOW: Code.OVB,
    Flaw.CRC: Code.CRCE,
}


@dataclass(frozen=True)
class Network:
    """The settings that a device works with."""

    address: int
    bits: int
    rate: float
    framing: Framing
    delay_ms: int = 0

    @classmethod
    def of(cls, settings: OwenSettings) -> "Network":
        """As a rig file gives them. The delay leaves a slow master time to turn round."""
        delay_ms = 20 if settings.reply_delay is None else round(settings.reply_delay * 1000)
        return cls(settings.base, settings.bits, *settings.line_format, delay_ms)

    def codes(self) -> dict[str, int]:
        """Their mandatory parameters, without the delay. A long address needs A.Len written first."""
        return {
            "A.Len": int(self.bits == 11),
            "Addr": self.address,
            "bPS": RATES.index(self.rate),
            "Len": self.framing.data_bits - 7,
            "PrtY": PARITIES.index(self.framing.parity),
            "Sbit": self.framing.stop_bits - 1,
        }

    def __str__(self) -> str:
        return f"address {self.address} ({self.bits} bits), {self.rate:g} bit/s, {self.framing}"


class Device:
    """The device that a profile describes."""

    def __init__(self, settings: OwenSettings) -> None:
        self.network = Network.of(settings)
        self.channels = settings.channels
        self.store = Store(settings.catalog)
        self.receiver = Receiver()
        self.refusals = {settings.request_for(name, each): each.code for name, each in settings.refusals}
        #: Both conform: silence or an error reply to a damaged frame, and silence or a copy to APLY.
        self.reports_damage = False
        self.acknowledges_apply = True
        #: What it takes on top of rS.dL.
        self.work_ns = 1_200 * US
        self.deadline_ns: int | None = None
        self._reply = b""
        self._applying = False
        named = {name_hash(name) for name in settings.parameters}
        self.delay_name = DELAY_NAMES[DELAY_HASHES[1] in named]
        self.store.absent = set(DELAY_HASHES) - {name_hash(self.delay_name)}
        for name, value in (self.network.codes() | {self.delay_name: self.network.delay_ms}).items():
            self.store.set(name, value)
        for name, text in (("dev", "SIM"), ("ver", "V1.00")):
            self.store.set(name, settings.catalog[name].value or text)

    def receive(self, value: int, damage: Damage, at_ns: int) -> bytes:
        """Take a character. A reply is due at `deadline_ns`."""
        if parsed := self.receiver.take(value, damage, at_ns):
            reply = self.answer(parsed, at_ns)
            self._reply = self.encode(reply) if reply else b""
            self.deadline_ns = at_ns + self.delay_ns() if reply or self._applying else None
        return b""

    def advance(self, now_ns: int) -> bytes:
        """Send the reply once its time has come. APLY takes effect only then."""
        if self.deadline_ns is None or now_ns < self.deadline_ns:
            return b""
        self.deadline_ns = None
        if self._applying:
            self._applying = False
            self.apply()
        return self._reply

    def delay_ns(self) -> int:
        """From the last character of a request to the reply."""
        return self.network.delay_ms * MS + self.work_ns

    def encode(self, reply: Frame) -> bytes:
        """The characters of a reply."""
        return reply.wire()

    def channel(self, frame: Frame) -> int | None:
        """The channel that a frame addresses; `None` for another device's."""
        channel = frame.address(self.network.bits) - self.network.address
        return channel if 0 <= channel < self.channels else None

    def takes_broadcast(self, frame: Frame) -> bool:
        """Whether a frame is for all devices."""
        return frame.broadcast

    def answer(self, parsed: Parsed, now_ns: int) -> Frame | None:
        """Act on a frame, and return the reply if there is one."""
        frame = parsed.frame
        if frame is None:
            return None
        channel = self.channel(frame)
        if parsed.flaw:
            code = _FLAW_CODES.get(parsed.flaw, Code.SBE)
            if Damage.PARITY in self.receiver.damage:
                code = Code.B8E if self.network.framing.data_bits == 7 else Code.B9E
            return self.refuse(frame, code) if self.reports_damage and channel is not None else None
        if frame in self.refusals:
            return self.refuse(frame, self.refusals[frame])
        if self.takes_broadcast(frame):
            self.serve(frame, 0, now_ns)
            return None
        if channel is None:
            if not frame.ask:
                self.store.overhear(frame, frame.address(self.network.bits))
            return None
        reply = self.serve(frame, channel, now_ns)
        return None if self._applying and not self.acknowledges_apply else reply

    def serve(self, frame: Frame, channel: int, now_ns: int) -> Frame:
        """Carry out a sound request."""
        try:
            data = self.store.serve(frame, channel, now_ns)
        except RefusedError as refused:
            return self.refuse(frame, refused.code)
        self.note(LastError(Code.OK, frame.hash))
        self._applying |= frame.hash == APLY
        return Frame(frame.field, False, frame.hash, data)

    def refuse(self, frame: Frame, code: int) -> Frame:
        """The error reply (5.4.2)."""
        self.note(LastError(code, frame.hash))
        return Frame(frame.field, False, N_ERR, bytes([code]) + frame.hash.to_bytes(2))

    def note(self, outcome: LastError) -> None:
        """Keep the outcome of an access for n.Err."""
        self.store.last_error = outcome

    def apply(self) -> None:
        """Work with the stored settings (6.2), if they make sense."""
        codes = {name: int(str(self.store.get(name))) for name in (*self.network.codes(), self.delay_name)}
        if (
            codes["bPS"] < len(RATES)
            and codes["PrtY"] < len(PARITIES)
            and max(codes["Len"], codes["Sbit"]) < 2
        ):
            framing = Framing(7 + codes["Len"], PARITIES[codes["PrtY"]], 1 + codes["Sbit"])
            bits = 11 if codes["A.Len"] else 8
            self.network = Network(codes["Addr"], bits, RATES[codes["bPS"]], framing, codes[self.delay_name])

    def restart(self) -> None:
        """Power has come back."""
        self.receiver.reset()
        self.deadline_ns, self._applying = None, False
        self.apply()
