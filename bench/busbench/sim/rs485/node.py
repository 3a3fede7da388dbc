"""Hangs a protocol engine, which has no I/O and no clock, on a station."""

from collections.abc import Callable
from typing import Protocol

from busbench.sim.clock import Alarm
from busbench.sim.rs485.bus import Station
from busbench.sim.uart import Heard
from busbench.traces import Damage


class Engine(Protocol):
    """Each call returns the octets to send now."""

    @property
    def deadline_ns(self) -> int | None:
        """When `advance` is due."""

    def receive(self, value: int, damage: Damage, at_ns: int) -> bytes:
        """A character has come."""

    def advance(self, now_ns: int) -> bytes:
        """Time has passed."""


class Node:
    """Runs an engine. A fault may wrap `hear` or `transmit` to filter the wire."""

    def __init__(self, station: Station, engine: Engine) -> None:
        self.station, self.engine = station, engine
        #: Called when all that was sent has left.
        self.on_sent: Callable[[int], bytes] = lambda now_ns: b""
        self._timer = Alarm(station.clock, lambda: self.act(self.engine.advance))
        self._sent = Alarm(station.clock, lambda: self.act(self.on_sent))
        station.listener = lambda heard: self.hear(heard)

    def hear(self, heard: Heard) -> None:
        """Give a character to the engine."""
        self.act(lambda now_ns: self.engine.receive(heard.value, heard.damage, now_ns))

    def transmit(self, data: bytes) -> None:
        """Put the engine's octets on the line."""
        self.station.send(data)

    def act(self, action: Callable[[int], bytes] = lambda now_ns: b"") -> None:
        """Call into the engine now, send what that returns, and keep its next deadline."""
        now_ns = self.station.clock.now_ns()
        if data := action(now_ns):
            self.transmit(data)
            self._sent.set(max(now_ns, self.station.idle_ns))
        self._timer.set(self.engine.deadline_ns)
