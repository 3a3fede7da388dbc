"""The RS-485 and RS-422 adapter: raw characters on two or four wires, with bracketed stamps."""

from collections import deque
from typing import Annotated, Literal, NamedTuple, Protocol

from busbench.drivers.equipment import Ability, Driver, Equipment
from busbench.drivers.line_log import Entry, to_rows
from busbench.drivers.spoiling import disguise
from busbench.drivers.timer import Timer
from busbench.drivers.uart import line_time_ns
from busbench.drivers.uart_watch import MOST_UNREAD, Arrival, Direction, WatchedSerial, WatchedUart
from busbench.errors import NotTestedError, RigError
from busbench.framing import Framing
from busbench.settings import ANY_CASE, Seconds, Table
from busbench.traces import Capture, Clock, Damage, Octets, Source
from busbench.units import SECOND, format_quantity, hex_text

#: The `Clock.source` of stamps that software made.
HOST = "host"
#: No message in any protocol of ours, and the same in seven and in eight bits.
_PROBE = b"U*U"


class Sent(NamedTuple):
    """Characters that began to leave between two times, and take `length_ns`."""

    earliest_ns: int
    latest_ns: int
    length_ns: int

    @property
    def end_ns(self) -> int:
        """When they have surely left."""
        return self.latest_ns + self.length_ns


class Received(NamedTuple):
    """A character from the far end, which began between two times."""

    value: int
    damage: Damage
    earliest_ns: int
    latest_ns: int


class Line(Protocol):
    """Raw access to the line. Nothing is checked, repeated or purged; the adapter's echo is taken out."""

    rate: float
    framing: Framing
    #: The most that the adapter and the host add to a time. Watch a silence this much longer.
    latency_ns: int
    #: How long something that is due may take before it counts as missing.
    timeout_ns: int

    @property
    def character_ns(self) -> int:
        """How long one character takes."""

    def configure(self, rate: float, framing: Framing, bench: Source | None = None) -> None:
        """Set the format, once all has left. `bench` is the party that the bench plays from now on."""

    def write(self, data: bytes, damage: Damage = Damage.NONE, *, deliberate: bool = False) -> Sent:
        """Queue characters back to back. With `damage` each has that error, and a pause on either side."""

    def can_damage(self, data: bytes, damage: Damage) -> bool:
        """Whether each of these characters can be sent with this error in the present format."""

    def send_break(self, duration_ns: float) -> Sent:
        """Hold the line at logic 0 for at least this long."""

    def drain(self) -> None:
        """Wait until all that was written has surely left."""

    def receive(self, timeout_ns: float) -> list[Received]:
        """All that is unread; if nothing is, wait this long for the first character."""

    def read(self, count: int, timeout_ns: float) -> bytes:
        """Wait for `count` characters; return fewer only once the time is up."""

    def check_echo(self) -> None:
        """Raise `RigError` if what looks like an answer is an echo that was not expected."""


LINE = Ability[Line]("serial-line", "an RS-485 or RS-422 adapter")
HALF_DUPLEX = Ability[Line]("serial-two-wire", "a two-wire RS-485 adapter")
FULL_DUPLEX = Ability[Line]("serial-four-wire", "a four-wire RS-422 adapter")
SENDS_DAMAGE = Ability[Line]("serial-sends-damage", "an adapter that can send parity and framing errors")
SENDS_BREAK = Ability[Line]("serial-sends-break", "an adapter that can send a break")
SETS_RATE = Ability[Line]("serial-sets-rate", "an adapter whose rate the bench can change")
SEES_DAMAGE = Ability[Line]("serial-sees-damage", "an adapter that reports parity and framing errors")

_Detect = Annotated[Literal["detect"], ANY_CASE]


class LineConfig(Table):
    """The keys of the driver `rs485`."""

    port: str
    wires: Literal[2, 4] = 2
    direction: Annotated[Direction, ANY_CASE] = "hardware"
    #: Whether the adapter hands back what it sends. On four wires `detect` means no.
    echo: bool | _Detect = "detect"
    #: Whether it reports parity errors, framing errors and break.
    errors: bool | _Detect = "detect"
    #: The most that it holds back what it receives, and what it sends. Without them, a figure for its kind.
    latency: Seconds | None = None
    send_latency: Seconds | None = None
    timeout: Seconds = 0.5


class SerialLine(Equipment):
    """A `Line` on any watched UART."""

    def __init__(self, uart: WatchedUart, config: LineConfig, timer: Timer) -> None:
        self._uart, self._config, self._timer = uart, config, timer
        self._hold_ns = uart.latency_ns if config.latency is None else round(config.latency * SECOND)
        self._lag_ns = (
            uart.send_latency_ns if config.send_latency is None else round(config.send_latency * SECOND)
        )
        self.latency_ns = self._hold_ns + self._lag_ns
        self.timeout_ns = max(round(config.timeout * SECOND), self.latency_ns)
        self.rate, self.framing = 9600.0, Framing()
        self.model = "two-wire RS-485 adapter" if config.wires == 2 else "four-wire RS-422 adapter"
        able = {
            SENDS_DAMAGE: uart.has_framing,
            SENDS_BREAK: uart.sends_break,
            SEES_DAMAGE: uart.sees_damage,
            SETS_RATE: uart.sets_rate,
        }
        self.abilities = frozenset(
            {LINE, HALF_DUPLEX if config.wires == 2 else FULL_DUPLEX, *(each for each in able if able[each])}
        )
        self.notes = (
            f"Host time stamps. The adapter is {'taken' if config.latency is None else 'declared'} to hold "
            f"back input for up to {format_quantity(self._hold_ns / SECOND, 's')} and output for up to "
            f"{format_quantity(self._lag_ns / SECOND, 's')}.",
            f"Parity and framing errors of the DUT are {'' if uart.sees_damage else 'not '}seen.",
            *["Direction by RTS from the host, which lets go of the line late."]
            * ("rts" in config.direction),
        )
        #: `None` until the first `configure` has found out.
        self.echo = config.echo if config.echo != "detect" else None if config.wires == 2 else False
        self._bench, self._far = Source.MASTER, Source.DEVICE
        self._entries: list[Entry] = []
        self._unread: deque[Received] = deque(maxlen=MOST_UNREAD)
        #: The echo that is due: each character, or `None` for any, and its entry.
        self._due: deque[tuple[int | None, Entry]] = deque()
        self._earliest_idle_ns = self._latest_idle_ns = 0

    @property
    def character_ns(self) -> int:
        return line_time_ns(1, self.rate, self.framing)

    def configure(self, rate: float, framing: Framing, bench: Source | None = None) -> None:
        if bench is not None:
            self._bench, self._far = bench, Source.DEVICE if bench is Source.MASTER else Source.MASTER
        if (rate, framing) != (self.rate, self.framing):
            self.drain()
            self._uart.configure(rate, framing)
            self.rate, self.framing = rate, framing
        if self.echo is None:
            self.echo = self._echoes()
            self.notes += (f"Local echo was {'detected and taken out' if self.echo else 'not detected'}.",)

    def write(self, data: bytes, damage: Damage = Damage.NONE, *, deliberate: bool = False) -> Sent:
        if self.echo is None:
            self.configure(self.rate, self.framing)
        if not damage or not data:
            return self._send(data, data, self.framing, Damage.NONE, deliberate)
        pens = [disguise(value, self.framing, damage) if self._uart.has_framing else None for value in data]
        sent = []
        for value, pen in zip(data, pens, strict=True):
            if pen is None or None in pens:
                raise NotTestedError(f"the adapter cannot send this {damage.text()} error in {self.framing}")
            self.drain()
            self._uart.configure(self.rate, pen[0])
            sent.append(self._send(bytes([value]), pen[1], pen[0], damage, True))
            self.drain()
            self._uart.configure(self.rate, self.framing)
        return Sent(sent[0].earliest_ns, sent[0].latest_ns, sent[-1].end_ns - sent[0].latest_ns)

    def can_damage(self, data: bytes, damage: Damage) -> bool:
        return self._uart.has_framing and all(disguise(value, self.framing, damage) for value in data)

    def send_break(self, duration_ns: float) -> Sent:
        if not self._uart.sends_break:
            raise NotTestedError(f"needs {SENDS_BREAK.description}")
        self.drain()
        start_ns = self._timer.now_ns()
        self._uart.send_break(duration_ns)
        length_ns = self._timer.now_ns() - start_ns
        damage, latest_ns = Damage.BREAK | Damage.FRAMING, start_ns + max(0, length_ns - round(duration_ns))
        latest_ns += self._lag_ns
        self._entries.append(Entry(start_ns, latest_ns, self._bench, 0, damage, self.rate, True, True))
        if self.echo:
            # Adapters differ in whether a break comes back as a character.
            self._timer.sleep(self.latency_ns)
            heard = self._uart.arrivals(0)
            self._take(heard[1:] if heard and not heard[0].value else heard)
        return Sent(start_ns, latest_ns, round(duration_ns))

    def drain(self) -> None:
        deadline_ns = self._latest_idle_ns + self.timeout_ns
        while self._due and self._timer.now_ns() <= deadline_ns:
            self._collect(deadline_ns + 1 - self._timer.now_ns())
        self._timer.sleep(self._latest_idle_ns - self._timer.now_ns())
        self._collect(0)

    def receive(self, timeout_ns: float) -> list[Received]:
        self._await(1, timeout_ns)
        found = list(self._unread)
        self._unread.clear()
        return found

    def read(self, count: int, timeout_ns: float) -> bytes:
        self._await(count, timeout_ns)
        return bytes(self._unread.popleft().value for _ in range(min(count, len(self._unread))))

    def check_echo(self) -> None:
        if not self.echo and self._echoes():
            # What was logged as the DUT's is the bench's own.
            self._entries.clear()
            raise RigError(f"{self._uart.name} echoes what it sends. Set echo = true in the rig file.")

    def take_evidence(self) -> list[Capture]:
        if self._due:
            self.drain()
        # A character that began later than this may still be in the adapter.
        end_ns = self._timer.now_ns() - self._hold_ns - self.character_ns
        self._collect(0)
        if not self._entries:
            return []
        rows, self._entries = to_rows(self._entries, self._config.wires == 2), []
        clock = Clock(HOST, 0.0, assumed=self._config.latency is None)
        end_ns = max(end_ns, rows[-1].time_ns)
        log = Octets.from_rows("line", clock, rows, end_ns=end_ns, sees_damage=self._uart.sees_damage)
        latency = format_quantity(self.latency_ns / SECOND, "s", 2)
        note = f"Each stamp has its own uncertainty, from the host's delays and {latency} of adapter latency."
        return [Capture(traces=(log,), notes=(note,))]

    def close(self) -> None:
        self._uart.close()

    def _send(self, meant: bytes, octets: bytes, framing: Framing, damage: Damage, deliberate: bool) -> Sent:
        self._collect(0)
        earliest_ns = max(self._timer.now_ns(), self._earliest_idle_ns)
        self._uart.write(octets)
        length_ns, step_ns = (line_time_ns(count, self.rate, framing) for count in (len(octets), 1))
        # With RTS the call has waited until all had left.
        queued_ns = self._timer.now_ns() + (-length_ns if "rts" in self._config.direction else self._lag_ns)
        latest_ns = max(queued_ns, self._latest_idle_ns, earliest_ns)
        # A pseudo-terminal or socket may pass characters faster than any line.
        least_ns = step_ns if self._uart.has_framing else 0
        self._earliest_idle_ns = earliest_ns + least_ns * len(octets)
        self._latest_idle_ns = latest_ns + length_ns
        mask = (1 << self.framing.data_bits) - 1
        for place, value in enumerate(meant):
            times = earliest_ns + place * least_ns, latest_ns + place * step_ns
            entry = Entry(*times, self._bench, value & mask, damage, self.rate, True, deliberate)
            self._entries.append(entry)
            if self.echo:
                self._due += [(None, entry)] * len(octets) if damage else [(value & mask, entry)]
        return Sent(earliest_ns, latest_ns, length_ns)

    def _await(self, count: int, timeout_ns: float) -> None:
        deadline_ns = self._timer.now_ns() + round(timeout_ns)
        self._collect(0)
        while len(self._unread) < count and (left_ns := deadline_ns - self._timer.now_ns()) > 0:
            self._collect(left_ns)

    def _collect(self, timeout_ns: float) -> None:
        overdue = self._timer.now_ns() > self._latest_idle_ns + self.timeout_ns
        self._take(self._uart.arrivals(timeout_ns))
        if self._due and overdue:
            missing = [entry for _, entry in self._due]
            self._due.clear()
            # A collision may swallow characters; then an earlier one came back wrong.
            if not any(entry.own and entry.damage is Damage.OTHER for entry in self._entries[-256:]):
                raise RigError(
                    f"{self._uart.name} did not echo {hex_text(bytes(e.value for e in missing[:8]))}. "
                    "Check the wiring, or set echo = false in the rig file."
                )
            for entry in missing:
                entry.damage |= Damage.OTHER

    def _take(self, arrivals: list[Arrival]) -> None:
        paced = self._uart.has_framing
        # A receiver hands a character over in the middle of its stop bit; a fast sender gets 5 %.
        busy_ns = round(0.95 * (self.framing.first_stop + 0.5) * SECOND / self.rate) if paced else 0
        for after_ns, by_ns, value, damage in arrivals:
            earliest_ns, latest_ns = after_ns - self._hold_ns - self.character_ns, by_ns - busy_ns
            if self._due and by_ns >= self._due[0][1].earliest_ns + busy_ns // 2:
                wanted, entry = self._due.popleft()
                entry.latest_ns = max(entry.earliest_ns, min(entry.latest_ns, latest_ns))
                if wanted is not None and (damage or value != wanted):
                    entry.damage = Damage.OTHER
                if not self._due:
                    self._latest_idle_ns = min(self._latest_idle_ns, by_ns + self.character_ns // 4)
                continue
            self._unread.append(Received(value, damage, earliest_ns, latest_ns))
            self._entries.append(Entry(earliest_ns, latest_ns, self._far, value, damage, self.rate))

    def _echoes(self) -> bool:
        """Send a few characters that mean nothing. What is heard meanwhile is no evidence."""
        self.drain()
        wait_ns = len(_PROBE) * self.character_ns + self.timeout_ns
        for _ in range(3):
            # A talking DUT would spoil the probe, so it goes in a pause.
            deadline_ns = self._timer.now_ns() + self.timeout_ns
            while self._uart.arrivals(3 * self.character_ns) and self._timer.now_ns() < deadline_ns:
                pass
            self._uart.write(_PROBE)
            heard, deadline_ns = b"", self._timer.now_ns() + wait_ns
            while _PROBE not in heard and (left_ns := deadline_ns - self._timer.now_ns()) > 0:
                heard += bytes(arrival.value for arrival in self._uart.arrivals(left_ns))
            if _PROBE in heard or not heard:
                break
        return _PROBE in heard


def _open(config: LineConfig, timer: Timer) -> Equipment:
    errors = None if config.errors == "detect" else config.errors
    uart = WatchedSerial(config.port, timer, config.direction, errors)
    line = SerialLine(uart, config, timer)
    if uart.timer_ms is not None:
        advice = "" if uart.timer_ms <= 1 else "; 1 ms would narrow the stamps"
        line.notes += (f"FTDI latency timer: {uart.timer_ms} ms{advice}.",)
    return line


_OFFERS = frozenset({LINE, HALF_DUPLEX, FULL_DUPLEX, SENDS_DAMAGE, SENDS_BREAK, SEES_DAMAGE, SETS_RATE})
DRIVERS = [Driver("rs485", LineConfig, _open, _OFFERS)]
