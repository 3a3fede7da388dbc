"""The device's ISDU handler (Table 52)."""

from collections.abc import Callable
from enum import Enum, auto

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import Request
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.units import MS


class State(Enum):
    """Where a service stands."""

    IDLE = auto()
    REQUEST = auto()
    WAIT = auto()
    RESPONSE = auto()


class IsduHandler:
    """Joins a request from its segments, has it served, and hands out the response."""

    def __init__(self, serve: Callable[[IsduRequest], IsduReply]) -> None:
        self.serve = serve
        #: How long the application takes.
        self.busy_ns = 3 * MS
        self.state = State.IDLE
        self._octets = b""
        self.segment = 0
        self._ready_ns = 0

    def reset(self) -> None:
        """Drop the service."""
        self.state = State.IDLE

    def handle(self, request: Request, size: int, at_ns: int) -> bytes:
        """The OD of the reply to one M-sequence of `size` OD octets."""
        if request.address > isdu.START:
            self.reset()
        elif request.read:
            return self._read(request.address, size, at_ns)
        elif request.address == isdu.START:
            self.state, self._octets, self.segment = State.REQUEST, request.od, 0
        elif self.state is State.REQUEST and self.advance(request.address):
            self._octets = self._octets[: min(self.segment * size, 0xFF)] + request.od
        return b""

    def _read(self, flow: int, size: int, at_ns: int) -> bytes:
        if self.state is State.REQUEST and flow == isdu.START:
            self.execute(at_ns)
        if self.state is State.WAIT:
            if at_ns < self._ready_ns:
                return bytes([isdu.BUSY])
            self.state, self.segment = State.RESPONSE, 0
        if self.state is State.RESPONSE and self.advance(flow):
            return self._octets[self.segment * size :][:size]
        return b""

    def decode(self, octets: bytes) -> IsduRequest | None:
        """The request; `None` drops it (T13)."""
        return isdu.decode_request(octets)

    def encode(self, reply: IsduReply, read: bool) -> bytes:
        """The octets of the response."""
        return isdu.encode_reply(reply, read)

    def execute(self, at_ns: int) -> None:
        """T4."""
        request = self.decode(self._octets)
        if request is None:
            self.reset()
            return
        self._octets = self.encode(self.serve(request), request.data is None)
        self.state, self._ready_ns = State.WAIT, at_ns + self.busy_ns

    def advance(self, flow: int) -> bool:
        """Move to the segment that FlowCTRL names: this one again, or the next. Any other ends it all."""
        if flow == isdu.count(self.segment + 1):
            self.segment += 1
        elif flow != isdu.count(self.segment):
            self.reset()
        return self.state is not State.IDLE
