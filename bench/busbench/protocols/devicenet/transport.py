"""What every engine stands on: a port with timers, and fragmentation (5.2.3)."""

from collections.abc import Callable, Hashable

from busbench.protocols.devicenet import codec
from busbench.protocols.devicenet.codec import ACK, FIRST, FRAG, LAST, MAC_MASK, ONLY, XID
from busbench.units import MS


class Port:
    """The frames that a node wants to send, and its timers. Whoever runs the node sets the time."""

    def __init__(self) -> None:
        self.now_ns = 0
        self.outbox: list[tuple[int, bytes]] = []
        self._timers: dict[Hashable, tuple[int, Callable[[], object]]] = {}

    def send(self, identifier: int, data: bytes) -> None:
        """Queue a frame."""
        self.outbox.append((identifier, data))

    def after(self, key: Hashable, delay_ms: float, action: Callable[[], object]) -> None:
        """Start a timer, in the place of any with the same key."""
        self._timers[key] = self.now_ns + round(delay_ms * MS), action

    def cancel(self, *keys: Hashable) -> None:
        """Stop some timers."""
        for key in keys:
            self._timers.pop(key, None)

    def reset(self) -> None:
        """Stop all timers."""
        self._timers.clear()

    @property
    def deadline_ns(self) -> int | None:
        """When to call `advance`."""
        return min((due for due, _ in self._timers.values()), default=None)

    def advance(self, now_ns: int) -> None:
        """Run the timers that are due."""
        self.now_ns = max(self.now_ns, now_ns)
        while (due := self.deadline_ns) is not None and due <= self.now_ns:
            key = next(key for key, timer in self._timers.items() if timer[0] == due)
            self._timers.pop(key)[1]()


class Series:
    """The receiver of a series of fragments, explicit or I/O."""

    def __init__(self) -> None:
        self.data = b""
        #: Of the last fragment that was taken; `None` while no series is open.
        self.count: int | None = None

    def add(self, fragment: bytes) -> bool:
        """Take a fragment if it is in sequence. If not, the series is dropped."""
        kind, count = divmod(fragment[0], 64)
        if kind == FIRST:
            taken, self.data = count in (0, ONLY), b""
        else:
            taken = kind != ACK and self.count is not None and count == (self.count + 1) % 64
        self.data = self.data + fragment[1:] if taken else b""
        self.count = count if taken and kind != LAST and fragment[0] != ONLY else None
        return taken

    def io_message(self, data: bytes, size: int) -> bytes | None:
        """The message that a frame of an I/O connection of this size completes."""
        if size <= 8 or not data:
            return data
        if self.add(data) and len(self.data) > size:
            self.count = None
        elif self.data and self.count is None:
            return self.data
        return None


class Transport:
    """One end of an explicit connection: it sends on `identifier`, and puts `header_mac` in the header."""

    #: Transmissions of one fragment.
    tries = 2

    def __init__(self, port: Port, identifier: int, header_mac: int, size: int, timeout_ms: float) -> None:
        self.port, self.identifier, self.header_mac = port, identifier, header_mac
        self.size, self.timeout_ms = size, timeout_ms
        self.series = Series()
        self.unsent: list[bytes] = []
        self._previous = b""

    def send(self, xid: int, body: bytes) -> None:
        """Send a message, in the place of any that is under way."""
        self.stop()
        frames = codec.explicit_frames(xid | self.header_mac, body)
        if len(frames) == 1:
            self.port.send(self.identifier, frames[0])
        else:
            self.unsent = frames
            self.transmit(1)

    def stop(self) -> None:
        """Give up the message that is under way."""
        self.unsent = []
        self.port.cancel(self)

    def transmit(self, attempt: int) -> None:
        """Send the next fragment, or give up."""
        if self.unsent and attempt <= self.tries:
            self.port.send(self.identifier, self.unsent[0])
            self.port.after(self, self.timeout_ms, lambda: self.transmit(attempt + 1))
        else:
            self.stop()

    def acknowledged(self, count: int, status: int) -> None:
        """An acknowledge came."""
        if self.unsent and count == self.unsent[0][1] & 63:
            self.unsent = [] if status else self.unsent[1:]
            self.transmit(1)

    def receive(self, data: bytes) -> bytes | None:
        """Take a frame, and return the body of the message that it completes."""
        if len(data) < 2:
            return None
        if not data[0] & FRAG:
            self._previous, self.series.count = b"", None
            return data[1:]
        if data[1] >> 6 == ACK:
            if len(data) > 2:
                self.acknowledged(data[1] & MAC_MASK, data[2])
            return None
        return self.fragment(data)

    def fragment(self, data: bytes) -> bytes | None:
        """Take a fragment. A repeated one is acknowledged again, and is not added twice."""
        if data == self._previous and data[1] >> 6 != FIRST:
            self.acknowledge(data, 0)
            return None
        self._previous = b""
        if not self.series.add(data[1:]):
            return None
        if len(self.series.data) > self.size:
            self.series.count = None
            self.acknowledge(data, codec.TOO_MUCH_DATA)
            return None
        self._previous = data
        self.acknowledge(data, 0)
        return self.series.data or None if self.series.count is None else None

    def acknowledge(self, fragment: bytes, status: int) -> None:
        """Acknowledge a fragment."""
        self.port.send(
            self.identifier, codec.acknowledge(fragment[0] & XID | self.header_mac, fragment[1], status)
        )
