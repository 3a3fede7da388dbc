"""From the edges of C/Q to characters and wake-up pulses, at whichever of the three rates each was sent.

C/Q idles low and is the inverse of the UART's level, so everything starts on a rising edge.
"""

from dataclasses import dataclass

import numpy as np

from busbench.protocols.iolink.codec import COM2, COM3, FRAME_BITS, FRAMING, RATES
from busbench.protocols.iolink.stream import Stream, WakeUp
from busbench.signal.edges import edges_to, without_glitches
from busbench.signal.uart import read_bits, sample_bits
from busbench.traces import Edges, Source
from busbench.units import MS, SECOND, US

#: A pulse this wide is a wake-up whatever follows. Before a message it may be as wrong as `ANY_WIDTH`.
_USUAL_WIDTH = (60 * US, 100 * US)
ANY_WIDTH = (5 * US, 1_500 * US)
#: The same for a shot that holds nothing else: less than a bit of COM1 with the slowest edges.
_LONE_WIDTH = (20 * US, 160 * US)
#: A device waits at least this long for its first message (T_DSIO).
_PATIENCE_NS = 60 * MS
#: A high level this long is a switching output, and no character at COM2 or COM3.
_STANDING_NS = 300 * US


@dataclass(frozen=True)
class _Reading:
    """What a UART at one rate would read from each rising edge."""

    bit_ns: float
    values: list[int]
    damage: list[int]
    #: The start bit holds, and the character ends inside the capture.
    begins: list[bool]
    #: No damage, and no more edges than the bits account for.
    clean: list[bool]
    #: The first rising edge after the middle of the stop bit.
    following: list[int]


def usable_rates(edges: Edges) -> list[float]:
    """The rates that the capture samples at least four times a bit."""
    return [rate for rate in RATES if edges.interval_ns * rate <= SECOND / 4]


def as_received(edges: Edges, rate: float) -> Edges:
    """The edges without what a receiver at this rate must ignore: pulses of up to t_ND, 1/16 bit."""
    return without_glitches(edges, SECOND / rate / 16)


def read_wire(edges: Edges, first_rate: float | None = None) -> Stream:
    """Decode a C/Q wire whose high level is logic 0. `first_rate` helps where it starts in mid-message."""
    return _Walk(as_received(edges, COM3), first_rate).run()


class _Walk:
    def __init__(self, edges: Edges, first_rate: float | None) -> None:
        self.edges = edges
        self._rising = edges_to(edges, True)
        self.rises: list[int] = self._rising.tolist()
        #: `falls[i]` ends the pulse of `rises[i]`; the last may be the end of the capture.
        self.falls: list[int] = [*edges_to(edges, False)[int(edges.initial) :].tolist(), edges.end_ns]
        self.rates = usable_rates(edges)
        self.readings = {rate: self._read(rate) for rate in self.rates}
        self.rate = first_rate if first_rate in self.rates else None
        self._may_be_com2 = first_rate in (None, COM2)
        self.stream = Stream(edges.clock, edges.start_ns, edges.end_ns, sees_wake_ups=len(self.rates) == 3)
        #: When the last character or pulse ended.
        self.quiet_ns = edges.start_ns

    def run(self) -> Stream:
        index = 0
        if self.edges.initial and len(self.edges):
            self.quiet_ns = int(self.edges.times_ns[0])
            self.stream.noise.append((self.edges.start_ns, self.quiet_ns))
            index = self._low_pulse(self.edges.start_ns, self.quiet_ns, 0) or 0
        while index < len(self.rises):
            index = self._step(index)
        count = len(self.stream)
        self.stream.sources, self.stream.stamped = [Source.UNKNOWN] * count, [True] * count
        self.stream.spreads_ns = [0.0] * count
        return self.stream

    def _step(self, index: int) -> int:
        """Take what starts at one rising edge, and return the next edge to look at."""
        reading = self.readings[self.rate] if self.rate else None
        near = bool(self.stream.data) and reading is not None and self._bits_since_last(index, reading) < 36
        if reading and reading.clean[index] and (near or self._speaks(index, reading)):
            return self._take(index, reading)
        if rate := self._speech(index):
            self.rate = rate
            return self._take(index, self.readings[rate])
        start, end = self.rises[index], self.falls[index]
        in_reply = near and reading is not None and self._bits_since_last(index, reading) < 22
        if not in_reply and self._is_high_pulse(index):
            return self._wake(WakeUp(start, end - start), end, index + 1)
        character = reading is not None and reading.begins[index] and end - start < 12 * reading.bit_ns
        if reading and character and (near or reading.clean[index] or self._goes_on(index, reading)):
            return self._take(index, reading)
        if not (reading and start + FRAME_BITS * reading.bit_ns > self.edges.end_ns):
            self.stream.noise.append((start, end))
        self.quiet_ns = end
        return self._low_pulse(start, end, index + 1) or index + 1

    def _read(self, rate: float) -> _Reading:
        bit_ns, starts = SECOND / rate, self._rising
        edges = as_received(self.edges, rate)
        bits = sample_bits(edges, starts, rate, FRAME_BITS, invert=True)
        values, damage = read_bits(bits, FRAMING)
        stops = starts + round((FRAME_BITS - 0.5) * bit_ns)
        begins = ~bits[:, 0] & (stops <= edges.end_ns)
        inner = np.searchsorted(edges.times_ns, stops) - np.searchsorted(edges.times_ns, starts, "right")
        clean = begins & (damage == 0) & (inner == np.count_nonzero(bits[:, 1:] != bits[:, :-1], axis=1))
        following = np.searchsorted(starts, stops, "right")
        return _Reading(
            bit_ns, values.tolist(), damage.tolist(), begins.tolist(), clean.tolist(), following.tolist()
        )

    def _take(self, index: int, reading: _Reading) -> int:
        self.stream.times_ns.append(self.rises[index])
        self.stream.data.append(reading.values[index])
        self.stream.damage.append(reading.damage[index])
        self.stream.rates.append(self.rate or 0.0)
        self.quiet_ns = self.rises[index] + round(FRAME_BITS * reading.bit_ns)
        return reading.following[index]

    def _wake(self, wake: WakeUp, end_ns: int, following: int) -> int:
        self.stream.wakes.append(wake)
        self.rate, self.quiet_ns = None, end_ns
        return following

    def _bits_since_last(self, index: int, reading: _Reading) -> float:
        return (self.rises[index] - self.stream.times_ns[-1]) / reading.bit_ns

    def _goes_on(self, index: int, reading: _Reading) -> bool:
        """Whether another character follows this one as closely as in a message."""
        after = reading.following[index]
        return (
            after < len(self.rises)
            and reading.begins[after]
            and (self.rises[after] - self.rises[index] < 16 * reading.bit_ns)
        )

    def _speaks(self, index: int, reading: _Reading) -> bool:
        """Whether two clean characters start here, as at the start of any master message."""
        second = reading.following[index]
        if not (reading.clean[index] and self._goes_on(index, reading) and reading.clean[second]):
            return False
        # Two bits of a slower rate also read as two clean characters, but of one pulse each.
        return reading.following[second] - index > 2

    def _speech(self, index: int) -> float | None:
        """The rate at which a message starts here, if one does."""
        if index >= len(self.rises):
            return None
        return next((rate for rate, reading in self.readings.items() if self._speaks(index, reading)), None)

    def _is_high_pulse(self, index: int) -> bool:
        start, end = self.rises[index], self.falls[index]
        last = index + 1 == len(self.rises)
        next_ns = self.edges.end_ns if last else self.rises[index + 1]
        if not ANY_WIDTH[0] <= end - start <= ANY_WIDTH[1] or end == self.edges.end_ns:
            return False
        quiet = start - self.quiet_ns
        if (rate := self._speech(index + 1)) and next_ns - start < _PATIENCE_NS:
            # Too soon after other edges, or the start of the capture, it may be the tail of a character.
            bit_ns = SECOND / rate
            return end - start > FRAME_BITS * bit_ns or quiet > 12 * bit_ns
        if len(self.rises) == 1 and not self.edges.initial:
            return _LONE_WIDTH[0] <= end - start <= _LONE_WIDTH[1] and not self._is_fragment(start, end)
        alone = min(quiet, next_ns - end) > _STANDING_NS
        return alone and _USUAL_WIDTH[0] <= end - start <= _USUAL_WIDTH[1]

    def _is_fragment(self, start_ns: int, end_ns: int) -> bool:
        """Whether a capture's only pulse may be a few bits out of a message at COM2."""
        before, bits, after = np.diff([self.quiet_ns, start_ns, end_ns, self.edges.end_ns]) * COM2 / SECOND
        # Its start bit would have shown by then. So would a parity bit, or else the next character.
        alone = before + bits > 9.5 and bits + after > (9.5 if round(bits) % 2 else 12.5)
        return bool(self._may_be_com2 and abs(bits - round(bits)) < 0.04 and not alone)

    def _low_pulse(self, high_ns: int, fall_ns: int, following: int) -> int | None:
        """Take the fall of a standing high level as a wake-up if it is one, and return the next edge."""
        if following >= len(self.rises):
            return None
        # A shot of nothing but the pulse may show the standing level only after it.
        lone = len(self.edges) == 2 and self.edges.initial
        after_ns = self.edges.end_ns - self.rises[following] if lone else 0
        if max(fall_ns - high_ns, after_ns) < _STANDING_NS:
            return None
        delay = self.rises[following] - fall_ns
        if rate := self._speech(following):
            # The line stayed low. Only a fall about T_REN before a first test message is a pulse.
            hidden = rate == COM3 and 400 * US <= delay <= 1_000 * US
            return self._wake(WakeUp(fall_ns, None, True), fall_ns, following) if hidden else None
        released = self.falls[following]
        answered = self._speech(following + 1) == COM3 and released - fall_ns < 2 * MS
        low, high = (20 * US, 200 * US) if answered else _LONE_WIDTH if lone else _USUAL_WIDTH
        if low <= delay <= high:
            return self._wake(WakeUp(fall_ns, delay, True, released), released, following + 1)
        return None
