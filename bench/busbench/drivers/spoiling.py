"""Sending parity and framing errors with a UART that can only send sound characters of other formats."""

from dataclasses import replace
from itertools import product

from busbench.framing import Framing
from busbench.traces import Damage

#: Formats that USB adapters offer. Not all have mark and space parity, so those come last.
_PENS = [Framing(bits, parity, 1) for parity, bits in product("NEOSM", (8, 7))]
_OPPOSITE = {"E": "O", "O": "E", "M": "S", "S": "M"}


def spoiled_bits(value: int, framing: Framing, damage: Damage) -> list[int]:
    """The levels of a character with this damage. A bit of idle follows a wrong stop bit."""
    bits = framing.bits(value)
    if Damage.PARITY in damage and framing.parity != "N":
        bits[framing.first_stop - 1] ^= 1
    return [*bits[: framing.first_stop], 0, 1] if Damage.FRAMING in damage else bits


def disguise(value: int, framing: Framing, damage: Damage) -> tuple[Framing, bytes] | None:
    """A format, and characters in it, whose waveform is `value` with this damage; `None` if there is none."""
    if damage is Damage.PARITY and framing.parity != "N":
        return replace(framing, parity=_OPPOSITE[framing.parity]), bytes([value])
    if damage is not Damage.FRAMING:
        return None
    wanted = spoiled_bits(value, framing, damage)
    for pen in _PENS:
        bits = wanted + [1] * (-len(wanted) % pen.length)
        cells = [bits[first : first + pen.length] for first in range(0, len(bits), pen.length)]
        cells = [cell for cell in cells if not all(cell)]
        values = [sum(bit << n for n, bit in enumerate(cell[1 : 1 + pen.data_bits])) for cell in cells]
        if cells == [pen.bits(each) for each in values]:
            return pen, bytes(values)
    return None
