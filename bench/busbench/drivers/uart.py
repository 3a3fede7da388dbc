"""A UART, as the serial drivers see it, and the real one on pyserial."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from busbench.drivers.timer import Timer
from busbench.errors import RigError
from busbench.framing import Framing
from busbench.units import SECOND

_POLL_S = 0.002
_WRITE_TIMEOUT_S = 10


class Uart(Protocol):
    """A serial port. The in-process simulator has one too, so a driver runs there unchanged."""

    name: str
    #: False for a pseudo-terminal, which carries octets and a rate but no parity or word length.
    has_framing: bool

    def configure(self, rate: float, framing: Framing) -> None:
        """Change the format. Characters that are still being sent are damaged."""

    def write(self, data: bytes) -> None:
        """Queue characters to go back to back. They have not left when this returns."""

    def read(self, count: int, timeout_ns: float) -> bytes:
        """Wait for `count` characters; return fewer only once the time is up."""

    def close(self) -> None:
        """Let go of the port."""


class SerialUart:
    """A port name such as `COM3` or `/dev/ttyUSB0`, or a pyserial URL such as `rfc2217://host:port`."""

    def __init__(self, name: str, rate: float, framing: Framing, timer: Timer) -> None:
        import serial

        self.name = name
        self.has_framing = not os.path.realpath(name).startswith(("/dev/pts/", "/dev/ttys"))
        self._timer = timer
        # Changing the time-out would reconfigure the port, so reads poll with a short fixed one.
        options: dict[str, Any] = {"timeout": _POLL_S, **self._options(rate, framing)}
        if "://" not in name:
            options |= {"exclusive": True, "write_timeout": _WRITE_TIMEOUT_S}
        try:
            self.port: Any = serial.serial_for_url(name, **options)
        except Exception as error:
            raise RigError(f"Cannot open the port {name}: {_cause(error)}.\n{_mend(error)}") from error
        # Where it can, this sets an FTDI's 16 ms latency timer to 1 ms.
        with suppress(AttributeError, ValueError, OSError, NotImplementedError):
            self.port.set_low_latency_mode(True)

    def configure(self, rate: float, framing: Framing) -> None:
        with self.guarded():
            self.port.apply_settings(self._options(rate, framing))

    def write(self, data: bytes) -> None:
        with self.guarded():
            self.port.write(data)

    def read(self, count: int, timeout_ns: float) -> bytes:
        deadline = self._timer.now_ns() + timeout_ns
        data = b""
        with self.guarded():
            while len(data) < count:
                # The clock is read first, so that what came while this process was held up still counts.
                late = self._timer.now_ns() >= deadline
                while len(data) < count and self.port.in_waiting:
                    data += self.port.read(min(count - len(data), self.port.in_waiting))
                if late:
                    break
                if len(data) < count:
                    data += self.port.read(1)
        return data

    def close(self) -> None:
        with suppress(OSError):
            self.port.close()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn whatever pyserial or termios raises into a `RigError`."""
        try:
            yield
        except Exception as error:
            raise RigError(f"The port {self.name} failed: {_cause(error)}. Check its cable.") from error

    def _options(self, rate: float, framing: Framing) -> dict[str, Any]:
        # Linux refuses parity on a pseudo-terminal.
        framing = framing if self.has_framing else Framing()
        return {
            "baudrate": round(rate),
            "bytesize": framing.data_bits,
            "parity": framing.parity,
            "stopbits": framing.stop_bits,
        }


def line_time_ns(characters: int, rate: float, framing: Framing) -> int:
    """How long characters take on the line, back to back."""
    return round(characters * framing.length * SECOND / rate)


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return os.strerror(number) if isinstance(number, int) else str(error).rstrip(".")


def _mend(error: Exception) -> str:
    text = str(error).lower()
    if "permission" in text or "denied" in text:
        return "Close any program that holds it; on Linux, join the group that owns it (dialout)."
    if "lock" in text or "busy" in text:
        return "Another program holds it: close that first."
    return "Check that the adapter is plugged in, and the `port` key of the rig file."
