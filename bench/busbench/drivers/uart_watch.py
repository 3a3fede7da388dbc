"""A serial port that is watched all the time, so that each character gets a stamp while a test sleeps."""

import os
import re
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from busbench.drivers.timer import Timer
from busbench.drivers.uart import SerialUart, Uart, line_time_ns
from busbench.errors import RigError
from busbench.framing import Framing
from busbench.traces import Damage
from busbench.units import MS, SECOND

Direction = Literal["hardware", "rts", "rts-low", "kernel"]

_LOOK_S = 0.001
#: Minutes of a babbling DUT at the highest rate.
MOST_UNREAD = 2_000_000
#: Linux drivers that always report parity errors, framing errors and break. Some CP210x chips never do.
_REPORTING_DRIVERS = {"ftdi_sio", "pl2303"}
_MARKED = re.compile(rb"\xff\xff|\xff\x00.|[^\xff]|\xff(?=[^\x00])", re.DOTALL)


class Arrival(NamedTuple):
    """A character that had not reached the host at `after_ns`, and had by `by_ns`."""

    after_ns: int
    by_ns: int
    value: int
    damage: Damage


class WatchedUart(Uart, Protocol):
    """A `Uart` whose input is taken with stamps, in the place of `read`."""

    sees_damage: bool
    sends_break: bool
    sets_rate: bool
    #: The most that the adapter is taken to hold back what it receives, and what it is given to send.
    latency_ns: int
    send_latency_ns: int

    def arrivals(self, timeout_ns: float) -> list[Arrival]:
        """All that came since the last call; if nothing did, wait this long for it."""

    def send_break(self, duration_ns: float) -> None:
        """Hold the line at logic 0 for at least this long, and return when that is over."""


def unmark(data: bytes, framing: Framing) -> tuple[list[tuple[int, Damage]], bytes]:
    """Read what a terminal gives under PARMRK: the characters, and the start of a mark that is cut off."""
    # The mark does not say which of the two errors it was.
    error = Damage.FRAMING if framing.parity == "N" else Damage.PARITY | Damage.FRAMING
    characters, position = [], 0
    while match := _MARKED.match(data, position):
        token, position = match[0], match.end()
        damage = Damage.NONE if len(token) < 3 else error if token[2] else error | Damage.BREAK
        characters.append((token[-1], damage))
    return characters, data[position:]


def linux_adapter(name: str, sysfs: Path = Path("/sys/class/tty")) -> tuple[str, int | None]:
    """The kernel driver of a port, and its latency timer in milliseconds, as far as the system shows them."""
    device = sysfs / os.path.basename(os.path.realpath(name)) / "device"
    driver, timer_ms = "", None
    with suppress(OSError, ValueError):
        driver = (device / "driver").resolve(strict=True).name
        timer_ms = int((device / "latency_timer").read_text())
    return driver, timer_ms


class WatchedSerial(SerialUart):
    """The real one. A thread looks at the port every millisecond."""

    def __init__(
        self, name: str, timer: Timer, direction: Direction = "hardware", errors: bool | None = None
    ) -> None:
        self._rate, self._framing = 9600.0, Framing()
        super().__init__(name, self._rate, self._framing, timer)
        remote = "://" in name
        # These URLs carry octets only; the far end sets the format.
        self.sets_rate = not name.lower().startswith(("socket://", "loop://"))
        self.has_framing &= self.sets_rate
        self.driver, self.timer_ms = ("", None) if remote else linux_adapter(name)
        markable = os.name == "posix" and self.has_framing and not remote
        self.sees_damage = markable and (self.driver in _REPORTING_DRIVERS if errors is None else errors)
        self.sends_break = self.has_framing and not self.driver.startswith("ch341")
        self.latency_ns = (50 if remote else 4 + (16 if self.timer_ms is None else self.timer_ms)) * MS
        self.send_latency_ns = (50 if remote else 2) * MS
        self._direction = direction
        self._lock = threading.Condition()
        self._arrivals: list[Arrival] = []
        self._cut_mark = b""
        self._empty_ns = timer.now_ns()
        self._failure: RigError | None = None
        self._closing = False
        try:
            if errors and not markable:
                raise RigError(
                    f"{name} cannot report parity and framing errors: that takes a local port on Linux or "
                    "macOS. Remove errors = true."
                )
            self._set_direction()
            with self.guarded():
                self._mark_errors()
        except BaseException:
            super().close()
            raise
        self._thread = threading.Thread(target=self._watch, name=f"watch {name}", daemon=True)
        self._thread.start()

    def configure(self, rate: float, framing: Framing) -> None:
        with self._lock:
            self._look()
            super().configure(rate, framing)
            self._rate, self._framing = rate, framing
            with self.guarded():
                self._mark_errors()

    def write(self, data: bytes) -> None:
        self._enable(True)
        try:
            super().write(data)
            if self._direction.startswith("rts"):
                # `flush` may return early or hang, so the line time is waited out.
                self._timer.sleep(line_time_ns(len(data), self._rate, self._framing) + self.send_latency_ns)
        finally:
            self._enable(False)

    def send_break(self, duration_ns: float) -> None:
        self._enable(True)
        with self.guarded():
            self.port.break_condition = True
            try:
                self._timer.sleep(duration_ns + self.send_latency_ns)
            finally:
                self.port.break_condition = False
        self._enable(False)

    def arrivals(self, timeout_ns: float) -> list[Arrival]:
        with self._lock:
            self._lock.wait_for(lambda: self._arrivals or self._failure, max(0, timeout_ns) / SECOND)
            # The thread may have been held up, and silence must be true of this moment.
            self._look()
            found, self._arrivals = self._arrivals, []
            return found

    def close(self) -> None:
        self._closing = True
        self._thread.join(timeout=5)
        super().close()

    def _watch(self) -> None:
        while not (self._closing or self._failure):
            time.sleep(_LOOK_S)
            with self._lock:
                try:
                    self._look()
                except RigError as error:
                    self._failure = error
                if self._arrivals or self._failure:
                    self._lock.notify_all()

    def _look(self) -> None:
        if self._failure:
            raise self._failure
        data, empty_ns = b"", self._timer.now_ns()
        with self.guarded():
            while len(data) < 65_536 and (count := self.port.in_waiting) and (more := self.port.read(count)):
                data += more
        characters = [(value, Damage.NONE) for value in data]
        if self.sees_damage:
            characters, self._cut_mark = unmark(self._cut_mark + data, self._framing)
        now_ns = self._timer.now_ns()
        self._arrivals += [Arrival(self._empty_ns, now_ns, *character) for character in characters]
        if len(data) < 65_536:
            self._empty_ns = empty_ns
        if len(self._arrivals) > MOST_UNREAD:
            raise RigError(
                f"Over {MOST_UNREAD} characters came on {self.name} unasked. Check the line's bias."
            )

    def _enable(self, sending: bool) -> None:
        if self._direction.startswith("rts"):
            with self.guarded():
                self.port.rts = sending == (self._direction == "rts")

    def _set_direction(self) -> None:
        from serial.rs485 import RS485Settings

        try:
            self._enable(False)
            if self._direction == "kernel":
                if "://" in self.name:
                    raise ValueError("a remote port has no such mode")
                self.port.rs485_mode = RS485Settings()
        except (RigError, ValueError, OSError, NotImplementedError) as error:
            raise RigError(
                f'{self.name} cannot switch direction by "{self._direction}". '
                'Most USB adapters do it themselves: set direction = "hardware".'
            ) from error

    def _mark_errors(self) -> None:
        """pyserial clears these flags whenever a setting changes, and damage then arrives as if sound."""
        if self.sees_damage:
            import termios

            flags = termios.tcgetattr(self.port.fileno())
            flags[0] |= termios.INPCK | termios.PARMRK
            flags[0] &= ~(termios.IGNPAR | termios.IGNBRK | termios.BRKINT | termios.ISTRIP)
            termios.tcsetattr(self.port.fileno(), termios.TCSANOW, flags)
