"""A SCPI instrument behind a loopback socket."""

import re
import socket
import threading
from collections.abc import Callable
from functools import cache, partial

from busbench.drivers.visa.link import SIMULATOR
from busbench.sim.served.host import LOOPBACK, Host

_MAX_COMMAND = 4096

#: Text is sent with a line end; a list of byte strings is sent as it is.
Reply = str | list[bytes | memoryview] | None


@cache
def spelled(pattern: str) -> re.Pattern[str]:
    """Matches the short and long forms of `:CHANnel#:SCALe`, in any case; `#` is a number."""
    escaped = re.escape(pattern.lstrip(":")).replace(r"\#", "#")
    # As on a Tektronix, any length between the two forms will do.
    forms = re.sub(r"[a-z]+", lambda rest: "".join(f"(?:{c}" for c in rest[0]) + ")?" * len(rest[0]), escaped)
    return re.compile(":?" + forms.replace("#", r"(\d)"), re.IGNORECASE)


def choice(given: str, *options: str) -> str:
    """The short form of the option that `given` spells."""
    for option in options:
        if spelled(option).fullmatch(given.strip()):
            return re.sub("[a-z]", "", option)
    raise ValueError(given)


def switch(given: str) -> bool:
    """A SCPI boolean."""
    return choice(given, "ON", "OFF", "1", "0") in ("ON", "1")


def block(data: bytes | memoryview, *, before: bytes = b"", after: bytes = b"\n", unit: int = 1) -> Reply:
    """A definite-length block, whose header counts in `unit` bytes."""
    return [before + b"#9%09d" % (len(data) // unit), data, after]


class Instrument:
    """Commands by pattern. As on the real ones, a wrong command gets no reply and joins the error queue."""

    def __init__(self, vendor: str, model: str, firmware: str) -> None:
        self.errors: list[str] = []
        self._commands: list[tuple[re.Pattern[str], Callable[..., Reply]]] = []
        self._lock = threading.Lock()
        self.on("*IDN?", lambda: f"{vendor},{model},{SIMULATOR},{firmware}")
        self.on("*CLS", self.errors.clear)
        self.on("*WAI", lambda: None)
        self.on("*OPC?", lambda: "1")

    def on(self, pattern: str, handler: Callable[..., Reply]) -> None:
        """The handler gets the header's numbers, then any argument. The last one added wins."""
        self._commands.insert(0, (spelled(pattern), handler))

    def field(
        self,
        pattern: str,
        owner: Callable[..., object],
        name: str,
        parse: Callable[[str], object] = float,
        show: Callable[..., str] = str,
    ) -> None:
        """A setting and its query, kept in an attribute of `owner(*numbers)`."""
        self.on(pattern, lambda *given: setattr(owner(*given[:-1]), name, parse(given[-1])))
        self.on(f"{pattern}?", lambda *numbers: show(getattr(owner(*numbers), name)))

    def accept(self, pattern: str, *options: str) -> None:
        """A setting that changes nothing here, but must be spelled right."""

        def check(*given: str) -> None:
            choice(given[-1], *options)

        self.on(pattern, check)

    def error_queue(self, empty: str = '0,"No error"') -> None:
        """Offer the errors through `:SYSTem:ERRor?`."""
        self.on(":SYSTem:ERRor?", lambda: self.errors.pop(0) if self.errors else empty)

    def answer(self, line: str) -> Reply:
        """Carry out one command."""
        header, _, argument = line.strip().partition(" ")
        with self._lock:
            for pattern, handler in self._commands:
                if match := pattern.fullmatch(header):
                    try:
                        return handler(*map(int, match.groups()), *([argument.strip()] if argument else []))
                    except (LookupError, TypeError, ValueError):
                        return self._refuse(f'-224,"Illegal parameter value;{line.strip()}"')
            return self._refuse(f'-113,"Undefined header;{header}"') if header else None

    def attend(self, connection: socket.socket) -> None:
        """Serve one client until it goes."""
        with connection.makefile("rb") as lines:
            for line in iter(partial(lines.readline, _MAX_COMMAND), b""):
                reply = self.answer(line.decode("latin-1"))
                for part in [f"{reply}\n".encode("latin-1")] if isinstance(reply, str) else reply or ():
                    connection.sendall(part)

    def serve(self, host: Host) -> str:
        """Listen on a loopback port, and return the VISA resource."""
        return f"TCPIP0::{LOOPBACK}::{host.listen(self.attend)}::SOCKET"

    def _refuse(self, error: str) -> Reply:
        if len(self.errors) < 20:
            self.errors.append(error)
        return None
