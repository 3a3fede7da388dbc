"""Characters as levels on a simulated wire, and a receiver that samples them."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from busbench.framing import Framing
from busbench.traces import Damage
from busbench.units import SECOND


class Burst(NamedTuple):
    """What a sender puts on the wire in one go: logic 0 from `times_ns[0]`, then 1 and 0 by turns."""

    times_ns: list[int]
    end_ns: int


class Heard(NamedTuple):
    """A character as a receiver took it. `at_ns` is the middle of its stop bit."""

    start_ns: int
    at_ns: int
    value: int
    damage: Damage


def burst(start_ns: float, rate: float, frames: Iterable[Sequence[int]], gap_bits: float = 0.0) -> Burst:
    """Send frames, each a list of bits as `Framing.bits` gives them, with a gap between them."""
    bit_ns = SECOND / rate
    times, level, position = [], 1, -gap_bits
    for frame in frames:
        if gap_bits > 0 and not level:
            times.append(round(start_ns + position * bit_ns))
            level = 1
        position += gap_bits
        for bit in frame:
            if bit != level:
                times.append(round(start_ns + position * bit_ns))
                level = bit
            position += 1
    end_ns = round(start_ns + position * bit_ns)
    return Burst(times if level else [*times, end_ns], end_ns)


def receive(sent: Burst, rate: float, framing: Framing) -> list[Heard]:
    """What a UART with this setting makes of a burst, whatever the sender's setting was."""
    bit_ns, times = SECOND / rate, sent.times_ns
    heard, index = [], 0
    while index < len(times):
        start = times[index]
        passed = [bisect_right(times, start + (bit + 0.5) * bit_ns) for bit in range(framing.first_stop + 1)]
        bits = [1 - (count & 1) for count in passed]
        if bits[0]:
            index += 2
            continue
        value = sum(bit << place for place, bit in enumerate(bits[1 : 1 + framing.data_bits]))
        damage = Damage.NONE if bits[-1] else Damage.FRAMING
        if bits[:-1] != framing.bits(value)[: framing.first_stop]:
            damage |= Damage.PARITY
        heard.append(Heard(start, round(start + (framing.first_stop + 0.5) * bit_ns), value, damage))
        index = passed[-1] + (passed[-1] & 1)
    return heard
