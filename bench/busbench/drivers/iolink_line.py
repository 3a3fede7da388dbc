"""The IO-Link line adapter: a UART and a transceiver on C/Q, with the bench as the master's link layer."""

from functools import lru_cache
from itertools import product
from typing import Annotated, Literal, Protocol

from busbench.drivers.equipment import Ability, Driver, Equipment
from busbench.drivers.timer import Timer
from busbench.drivers.uart import SerialUart, Uart, line_time_ns
from busbench.errors import RigError
from busbench.framing import Framing
from busbench.protocols.iolink.codec import COM2, FRAMING
from busbench.settings import ANY_CASE, Seconds, Table
from busbench.traces import Capture, Clock, Damage, Octets, Row, Source
from busbench.units import MS, SECOND, hex_text

_8N1, _8E2 = Framing(8, "N", 1), Framing(8, "E", 2)
#: The rate and octet that make a wake-up pulse. `high`: nine bits of H, 78.1 us. `both`: 80 us of H, then
#: 80 us of L while the driver is still enabled, so that one half opposes whatever the device drives.
WAKE_CHARACTERS = {"high": (115_200.0, b"\x00"), "both": (62_500.0, b"\xf0")}
#: Formats that USB adapters offer, for drawing a waveform that 8E1 cannot send.
_PENS = [Framing(*form) for form in product((8, 7), "NEO", (1, 2))]
_MOST_UNASKED = 256
#: The source of the time stamps in its evidence.
HOST_CLOCK = "host"


class Line(Protocol):
    """Raw access to C/Q. Nothing is checked or repeated."""

    def wake_up(self, rate: float, width_ns: float | None = None) -> None:
        """Send a wake-up pulse, wait out T_REN, and go to this rate. A width needs `LINE_PULSE`."""

    def exchange(
        self,
        message: bytes,
        length: int,
        *,
        expected: bool = True,
        damage: Damage = Damage.NONE,
        gaps: bool = False,
    ) -> bytes:
        """Send a message and return what comes back, up to `length` octets.

        A reply that is not `expected` is awaited only for the adapter's latency. With `gaps`, which needs
        `LINE_DAMAGE`, one bit time is left between the characters.
        """

    def can_damage(self, message: bytes, damage: Damage) -> bool:
        """Whether this message can be sent with such a fault."""


LINE = Ability[Line]("iolink-line", "an IO-Link line adapter")
LINE_DAMAGE = Ability[Line](
    "iolink-line-damage", "an IO-Link line adapter that can send parity and framing errors"
)
LINE_PULSE = Ability[Line]("iolink-line-pulse", "an IO-Link line adapter that makes the wake-up pulse itself")


class LineConfig(Table):
    """The keys of the driver `iolink-serial`."""

    port: str
    #: Whether the transceiver hands back what is sent.
    echo: bool | Annotated[Literal["detect"], ANY_CASE] = "detect"
    #: `none` is for a transceiver that makes the pulse itself.
    wake: Annotated[Literal["high", "both", "none"], ANY_CASE] = "high"
    #: The most that USB and the host add to a reply's delay. Silence is watched for this long.
    latency: Seconds = 0.04
    #: How long a reply that is due may take before it counts as missing.
    timeout: Seconds = 0.5


@lru_cache(maxsize=1024)
def draw_framing_error(message: bytes) -> tuple[Framing, bytes] | None:
    """Characters of another format whose waveform is `message` with one stop bit at 0, and all else legal.

    A UART cannot send a wrong stop bit, and a change of format inside a message would leave a long gap.
    """
    frames = [FRAMING.bits(value) for value in message]
    for broken, pen in product(range(len(frames)), _PENS):
        for gaps in product((0, 1), repeat=len(frames) - 1) if len(frames) <= 4 else ():
            bits: list[int] = []
            for place, (frame, gap) in enumerate(zip(frames, (*gaps, 0), strict=True)):
                # The next start bit needs an edge, so a broken stop bit is followed by one bit of idle.
                bits += [*frame[:-1], 0, 1] if place == broken else frame + [1] * gap
            while bits[-1] and (len(bits) - 1) % pen.length == 0:
                bits.pop()
            bits += [1] * (-len(bits) % pen.length)
            cells = [bits[first : first + pen.length] for first in range(0, len(bits), pen.length)]
            values = [sum(bit << n for n, bit in enumerate(cell[1 : 1 + pen.data_bits])) for cell in cells]
            if cells == [pen.bits(value) for value in values]:
                return pen, bytes(values)
    return None


class SerialLine(Equipment):
    """A `Line` on any UART. Its stamps only bracket each message, so timing verdicts need a scope."""

    model = "UART with an IO-Link transceiver"

    def __init__(self, uart: Uart, config: LineConfig, timer: Timer) -> None:
        offered = {LINE: True, LINE_DAMAGE: uart.has_framing, LINE_PULSE: config.wake != "none"}
        self.abilities = frozenset(ability for ability, has in offered.items() if has)
        self.notes = ("Host time stamps; parity and framing errors of the device are not seen.",)
        self._uart, self._config, self._timer = uart, config, timer
        self._latency_ns, self._timeout_ns = config.latency * SECOND, config.timeout * SECOND
        self._rate = COM2
        self._rows: list[Row] = []
        self._echo = self._detect_echo() if config.echo == "detect" else config.echo

    def wake_up(self, rate: float, width_ns: float | None = None) -> None:
        self._collect_unasked()
        start_ns = self._timer.now_ns()
        if self._config.wake != "none":
            wake_rate, character = WAKE_CHARACTERS[self._config.wake]
            bits = _8N1.bits(character[0]).count(0)
            self._uart.configure(round(bits * SECOND / width_ns) if width_ns else wake_rate, _8N1)
            self._uart.write(character)
            # The format must not change before the character has left. A driven line may spoil its echo.
            if self._echo:
                self._uart.read(1, self._timeout_ns)
            self._timer.sleep(MS if self._echo else 5 * MS)
        self._log(start_ns, Source.MASTER, b"")
        self._rate = rate
        self._uart.configure(rate, FRAMING)
        self._timer.sleep(MS)
        # What a switching output looked like to the UART is no traffic.
        self._uart.read(_MOST_UNASKED, 0)

    def exchange(
        self,
        message: bytes,
        length: int,
        *,
        expected: bool = True,
        damage: Damage = Damage.NONE,
        gaps: bool = False,
    ) -> bytes:
        self._collect_unasked()
        framing, octets = (_8E2, message) if gaps else self._encode(message, damage) or (FRAMING, message)
        if framing != FRAMING:
            self._uart.configure(self._rate, framing)
        start_ns = self._timer.now_ns()
        self._uart.write(octets)
        if self._echo:
            self._check_echo(
                octets, self._uart.read(len(octets), self._timeout_ns + self._line_ns(len(octets)))
            )
        wait_ns = self._line_ns(len(octets) + length + 1) + (
            self._timeout_ns if expected else self._latency_ns
        )
        reply = self._uart.read(length, wait_ns)
        self._log(start_ns, Source.MASTER, message, damage)
        if reply:
            self._log(start_ns, Source.DEVICE, reply)
        if framing != FRAMING:
            self._uart.configure(self._rate, FRAMING)
        if not self._echo and len(reply) > 1 and reply == message[: len(reply)] and self._detect_echo():
            raise RigError(f"{self._uart.name} echoes what it sends. Set echo = true in the rig file.")
        return reply

    def can_damage(self, message: bytes, damage: Damage) -> bool:
        return self._uart.has_framing and self._encode(message, damage) is not None

    def take_evidence(self) -> list[Capture]:
        if not self._rows:
            return []
        self._collect_unasked()
        rows, self._rows = self._rows, []
        # Each exchange was waited out, so a silence at the end is a real one.
        end_ns = self._timer.now_ns() + 10 * MS
        return [Capture(traces=(Octets.from_rows("C/Q", Clock(HOST_CLOCK, MS), rows, end_ns=end_ns),))]

    def close(self) -> None:
        self._uart.close()

    def _encode(self, message: bytes, damage: Damage) -> tuple[Framing, bytes] | None:
        if damage is Damage.FRAMING:
            return draw_framing_error(message)
        return {Damage.NONE: (FRAMING, message), Damage.PARITY: (Framing(8, "O", 1), message)}.get(damage)

    def _line_ns(self, characters: int) -> int:
        """Characters with the longest gaps between them."""
        return line_time_ns(characters, self._rate, FRAMING) * 14 // 11

    def _log(self, since_ns: int, source: Source, data: bytes, damage: Damage = Damage.NONE) -> None:
        """Note something that began between `since_ns` and now."""
        spread_ns = (self._timer.now_ns() - since_ns) / 2
        time_ns = max(round(since_ns + spread_ns), self._rows[-1].time_ns + 1 if self._rows else 0)
        self._rows.append(Row(time_ns, source, data, damage, self._rate, spread_ns, deliberate=bool(damage)))

    def _collect_unasked(self) -> None:
        """Log what came after the last reply: the rest of one that was too long, or a late one."""
        data = self._uart.read(_MOST_UNASKED, 0)
        if data and self._rows:
            self._log(self._rows[-1].time_ns, Source.DEVICE, data)

    def _check_echo(self, sent: bytes, heard: bytes) -> None:
        # A wrong echo is a collision, such as with a switching output; then no valid reply follows.
        if not heard:
            raise RigError(
                f"{self._uart.name} did not echo {hex_text(sent)}. "
                "Check the transceiver's supply, or set echo = false in the rig file."
            )

    def _detect_echo(self) -> bool:
        """Send a lone octet, which is no message to any device."""
        self._uart.configure(self._rate, FRAMING)
        self._uart.read(_MOST_UNASKED, 0)
        self._uart.write(b"\x55")
        return self._uart.read(1, self._timeout_ns) == b"\x55"


def _open(config: LineConfig, timer: Timer) -> Equipment:
    uart = SerialUart(config.port, COM2, FRAMING, timer)
    try:
        return SerialLine(uart, config, timer)
    except BaseException:
        uart.close()
        raise


DRIVERS = [Driver("iolink-serial", LineConfig, _open, frozenset({LINE, LINE_DAMAGE, LINE_PULSE}))]
