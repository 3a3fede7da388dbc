"""A SCPI conversation over PyVISA that never takes one query's reply for another's."""

import re
import socket
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field

from busbench.drivers.timer import Timer
from busbench.errors import RigError
from busbench.settings import Seconds, Table
from busbench.units import SECOND, format_quantity

#: The serial number of a served instrument.
SIMULATOR = "BUSBENCH-SIMULATOR"
MAX_REPLY = 1 << 16
_PIECE = 1 << 17
_NUMBER = re.compile(
    r"(?:.*\s)?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([pnumkKMG](?!ts))?[A-Za-z/]*"
)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, None: 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_IDENTITY = re.compile(r"(?:\*IDN )?([A-Za-z][^,]*),\s*([^,]+),([^,]*),(.*)")

T = TypeVar("T")


class VisaTable(Table):
    """The rig file keys of every VISA instrument."""

    resource: str
    #: `@py` is PyVISA-py; `@ivi` is the installed vendor library.
    visa_library: str = "@py"
    #: Some Keysight scopes take 10 s over their first reply.
    timeout: Annotated[Seconds, Field(gt=0)] = 15.0
    #: Only for an instrument whose identity is not recognised.
    dialect: str | None = None


class Identity(NamedTuple):
    """The reply to `*IDN?`."""

    vendor: str
    model: str
    serial: str
    firmware: str

    def __str__(self) -> str:
        return f"{self.vendor} {self.model}"

    def fits(self, pattern: str) -> bool:
        """Whether `vendor,model` starts so. A model alone can mislead: two vendors have an MSO5."""
        return re.match(pattern, f"{self.vendor},{self.model.replace(' ', '')}", re.IGNORECASE) is not None


def parse_number(reply: str) -> float | None:
    """The number in `1.0E+00`, `C1:VDIV 500mV` or `SARA 1.00GSa/s`."""
    match = _NUMBER.fullmatch(reply.strip()) if len(reply) < 200 else None
    return float(match[1]) * _PREFIXES[match[2]] if match else None


class Link:
    """One instrument. Every failure is a `RigError` that names it."""

    def __init__(self, table: VisaTable, timer: Timer) -> None:
        import pyvisa

        self.timer = timer
        #: The rest that the instrument needs after a command.
        self.pause_ns = 0
        self._rested_ns = 0
        self._table = table
        self._failures = (pyvisa.Error, OSError)
        self._session: Any = None
        self._greeting = ""
        self._interrupted = False
        self._is_socket = table.resource.upper().endswith("::SOCKET")
        try:
            self._connect()
        except Exception as error:  # The back ends raise anything, plain `Exception` included.
            self.close()
            raise RigError(
                f"Cannot reach the instrument at {table.resource}: {_cause(error)}\n"
                "Check that it is on and connected, and the key 'resource' in the rig file."
            ) from error
        fields = _IDENTITY.fullmatch(self._greeting)
        assert fields is not None
        self.identity = Identity(*(field.strip() for field in fields.groups()))

    def error(self, what: str) -> RigError:
        """An error that names this instrument."""
        return RigError(f"{self.identity} at {self._table.resource} {what}")

    def write(self, *commands: str, rest: bool = True) -> None:
        """Send commands that have no reply; without `rest`, the next may follow at once."""
        for command in commands:
            self._ask(command, lambda: None)
            self._rested_ns = self.timer.now_ns() + self.pause_ns * rest

    def query(self, command: str) -> str:
        """Ask for a line of text."""
        return self._ask(command, self._reply)

    def optional(self, command: str) -> str | None:
        """Ask what not every model knows. An unknown query gets no reply, so `*IDN?` follows it."""

        def read() -> str | None:
            self._session.write("*IDN?")
            lines = (self._line() for _ in range(8))
            return next(iter([line for line in takewhile(self._greeting.__ne__, lines) if line]), None)

        reply = self._ask(command, read)
        if reply is None:
            self.write("*CLS")
        return reply

    def number(self, command: str) -> float:
        """Ask for a number; a header, an SI prefix and a unit may stand around it."""
        reply = self.query(command)
        value = parse_number(reply)
        if value is None or abs(value) >= 9e37:  # SCPI's "no reading".
            raise self.error(f"answered {command} with {reply!r:.60}, which is no reading. Check its range.")
        return value

    def block(self, command: str, into: memoryview, length: Callable[[int], int] = int) -> int:
        """Ask for a binary block, and return its bytes, which `length` works out from the header's count."""
        return self._ask(command, lambda: self._block(into, length))

    def check_errors(self, query: str = ":SYST:ERR?") -> None:
        """Empty the error queue, and raise if it held anything."""
        found: list[str] = []
        while len(found) < 20 and not re.match(r"\+?0\b|no error", reply := self.query(query), re.IGNORECASE):
            found.append(reply)
        if found:
            raise self.error(
                f"refused a command: {found[0]!r:.100}. Check the key 'dialect' and its firmware."
            )

    def close(self) -> None:
        """Let go of the instrument."""
        if self._session is not None:
            with suppress(*self._failures):
                self._session.close()

    def _connect(self) -> None:
        import pyvisa

        # All instruments share one resource manager, so it is never closed.
        manager = pyvisa.ResourceManager(self._table.visa_library)
        timeout_ms = max(1, round(self._table.timeout * 1000))
        self._session = manager.open_resource(self._table.resource, open_timeout=timeout_ms)
        self._session.timeout = timeout_ms
        self._session.read_termination = self._session.write_termination = "\n"
        if self._is_socket:
            _tune_socket(self._session)
        else:
            with suppress(pyvisa.Error, NotImplementedError):
                self._session.clear()
        # Replies to an earlier connection may still be queued: the identity marks their end.
        self._session.write("*IDN?")
        deadline = self.timer.now_ns() + self._table.timeout * SECOND
        while not _IDENTITY.fullmatch(line := self._line()) or self._greeting not in ("", line):
            if self.timer.now_ns() > deadline:
                raise TimeoutError("it sends something, but no identity")
        self._greeting = line
        self._session.write("*CLS")
        self._interrupted = False

    def _send(self, command: str, *, asking: bool = False) -> None:
        if self._interrupted:  # By Ctrl-C, say. The reply must not pass for that to a switch-off.
            self._reconnect()
        self.timer.sleep(self._rested_ns - self.timer.now_ns())
        self._interrupted = asking
        # A socket is a stream, so it can take several lines at once.
        for message in [command] if self._is_socket else command.split("\n"):
            self._session.write(message)

    def _exchange(self, command: str, read: Callable[[], T]) -> T:
        self._send(command, asking=True)
        reply = read()
        self._interrupted = False
        return reply

    def _ask(self, command: str, read: Callable[[], T]) -> T:
        with suppress(*self._failures):
            return self._exchange(command, read)
        # The reply may yet come, and would pass for the next one. A new connection leaves it behind.
        try:
            self._reconnect()
            return self._exchange(command, read)
        except self._failures as error:
            self._interrupted = True
            waited = format_quantity(self._table.timeout, "s")
            raise self.error(
                f"did not answer {command.splitlines()[-1]} within {waited}, twice: {_cause(error)}\n"
                "Check its cable, or raise 'timeout' in the rig file."
            ) from error

    def _reconnect(self) -> None:
        self.close()
        try:
            self._connect()
        except Exception as error:
            self.close()
            raise ConnectionError(_cause(error)) from error

    def _line(self) -> str:
        line: bytes = self._session.read_bytes(MAX_REPLY, break_on_termchar=True)
        return line.decode("latin-1").strip()

    def _reply(self) -> str:
        # Empty lines are the trailers of blocks; an identity is left over from connecting.
        for _ in range(8):
            line = self._line()
            if len(line) >= MAX_REPLY - 1:
                break
            if line not in ("", self._greeting):
                return line
        raise ConnectionError("it sends something that is no reply")

    def _block(self, into: memoryview, length_of: Callable[[int], int]) -> int:
        from pyvisa.constants import ResourceAttribute, StatusCode

        # Samples can equal the line end. Reading by count is also a thousand times faster then.
        self._session.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        try:
            with self._session.ignore_warning(StatusCode.success_max_count_read):
                if not any(self._take(1) == b"#" for _ in range(256)):
                    raise ConnectionError("the reply is no binary block")
                length = length_of(self._digits(self._digits(1)))
                if length > len(into):
                    raise ConnectionError(f"it offers {length} bytes where at most {len(into)} are due")
                for first in range(0, length, _PIECE):
                    last = min(length, first + _PIECE)
                    into[first:last] = self._take(last - first)
                trailer = self._take(1)
        finally:
            self._session.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
        if trailer not in b"\r\n":
            raise ConnectionError("the block is longer than its header says")
        return length

    def _take(self, count: int) -> bytes:
        """Through the library's own `read`, which copies less than `read_bytes` does."""
        data = b""
        while len(data) < count:
            piece, _ = self._session.visalib.read(self._session.session, count - len(data))
            if not piece:
                raise ConnectionError("the block is shorter than its header says")
            data += piece
        return data

    def _digits(self, count: int) -> int:
        if not (digits := self._take(count)).isdigit():
            raise ConnectionError("the block has no length")
        return int(digits)


def _tune_socket(session: Any) -> None:
    """PyVISA-py has no public way to these two settings; without them the link is only slower."""
    with suppress(AttributeError, KeyError, OSError):
        inner = session.visalib.sessions[session.session]
        # Nagle's algorithm holds a query back for 40 ms after each command.
        inner.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        inner.max_recv_size = _PIECE


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or getattr(error, "description", None) or str(error)
    return f"{' '.join(str(text).split()).rstrip('.')}."
