"""Gathers characters into frames, the same for a master and a device."""

from dataclasses import replace

from busbench.protocols.owen.frames import MOST_LETTERS, START, STOP, TIMEOUT_NS, Flaw, Parsed, parse
from busbench.traces import Damage


class Receiver:
    """`#` always starts anew, and what lies between frames is ignored."""

    def __init__(self, patience_ns: float = TIMEOUT_NS * 1.1) -> None:
        #: A frame is dropped when its next character takes longer than this to arrive.
        self.patience_ns = patience_ns
        #: What the UART found wrong in the frame so far.
        self.damage = Damage.NONE
        self._wire = bytearray()
        self._last_ns = 0

    @property
    def busy(self) -> bool:
        """Whether a frame has begun."""
        return bool(self._wire)

    def reset(self) -> None:
        """Drop a frame that has begun."""
        self._wire.clear()

    def take(self, value: int, damage: Damage, at_ns: int) -> Parsed | None:
        """Take a character, and return the frame that it ends, sound or not."""
        if at_ns - self._last_ns > self.patience_ns or value == START[0]:
            self.reset()
        self._last_ns = at_ns
        if not self._wire:
            if value != START[0]:
                return None
            self.damage = Damage.NONE
        if damage:
            self.damage |= damage
        if value != STOP[0]:
            # The rest of an overlong frame is waited out, so that an answer does not run into it.
            if len(self._wire) <= MOST_LETTERS + 2:
                self._wire.append(value)
            return None
        parsed = self.parse(bytes(self._wire) + STOP)
        self.reset()
        return replace(parsed, flaw=Flaw.CHARACTER) if self.damage else parsed

    def parse(self, wire: bytes) -> Parsed:
        """Read a whole frame."""
        return parse(wire)
