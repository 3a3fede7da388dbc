"""The format of a UART character."""

import re
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Framing:
    """Data bits, parity (`N`, `E`, `O`, `M` or `S`) and stop bits."""

    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1

    @classmethod
    def parse(cls, text: str) -> "Framing":
        """Read `8E1`, `8-n-1` and the like."""
        match = re.fullmatch(r"([5-8])[-,/ ]?([NEOMS])[-,/ ]?([12])", text.strip().upper())
        if not match:
            raise ValueError(f"'{text}' is not a character format; write it like 8E1, 8N1 or 7O2")
        return cls(int(match[1]), match[2], int(match[3]))

    def __str__(self) -> str:
        return f"{self.data_bits}{self.parity}{self.stop_bits}"

    @property
    def first_stop(self) -> int:
        """The position of the first stop bit, where the start bit is 0."""
        return 1 + self.data_bits + (self.parity != "N")

    @property
    def length(self) -> int:
        """Bits in a character, start and stop included."""
        return self.first_stop + self.stop_bits

    def bits(self, value: int) -> list[int]:
        """The logic levels of one character, in the order of sending."""
        data = [value >> bit & 1 for bit in range(self.data_bits)]
        odd = sum(data) & 1
        parity = {"N": [], "E": [odd], "O": [1 - odd], "M": [1], "S": [0]}[self.parity]
        return [0, *data, *parity, *[1] * self.stop_bits]
