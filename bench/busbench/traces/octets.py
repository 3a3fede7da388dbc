"""Logs of octets: the plain trace, a serial monitor's log, and what a serial adapter saw."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from busbench.traces.base import Clock, Floats, Times, Trace


class Source(IntEnum):
    """Who sent a row."""

    UNKNOWN = 0
    MASTER = 1
    DEVICE = 2


class Damage(IntFlag):
    """What a receiver found wrong with a character, or with some character of a row."""

    NONE = 0
    PARITY = 1
    FRAMING = 2
    BREAK = 4
    OTHER = 8

    def text(self) -> str:
        """Such as `parity, framing`; empty when sound."""
        return ", ".join(str(flag.name).lower() for flag in self)


class Row(NamedTuple):
    """One character, burst or PDU. Only its start is stamped: never judge gaps inside a row."""

    time_ns: int
    source: Source
    data: bytes
    damage: Damage = Damage.NONE
    #: Bit/s; 0 where unknown.
    rate: float = 0.0
    #: This stamp's own doubt, on top of the clock's: the row began within `time_ns` +- this.
    spread_ns: float = 0.0
    #: The bench sent it wrongly on purpose.
    deliberate: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Octets(Trace):
    """Rows in the order of time, held as columns. Row `i` is `data[offsets[i]:offsets[i + 1]]`."""

    kind = "octets"

    times_ns: Times
    sources: NDArray[np.uint8]
    offsets: Times
    data: NDArray[np.uint8]
    damage: NDArray[np.uint8]
    rates: Floats
    spreads_ns: Floats
    deliberate: NDArray[np.bool_]
    #: How long the line was watched. Silence proves something only before this time.
    end_ns: int
    #: Whether parity and framing errors would have shown. If not, "none seen" is no pass.
    sees_damage: bool = False

    @classmethod
    def from_rows(
        cls,
        name: str,
        clock: Clock,
        rows: Iterable[Row],
        *,
        end_ns: int | None = None,
        sees_damage: bool = False,
    ) -> "Octets":
        """Pack rows into columns. Without `end_ns` the log ends at its last row."""
        times, sources, data, damage, rates, spreads, deliberate = tuple(zip(*rows, strict=True)) or ((),) * 7
        return cls(
            name=name,
            clock=clock,
            times_ns=np.array(times, np.int64),
            sources=np.array(sources, np.uint8),
            offsets=np.cumsum([0, *map(len, data)], dtype=np.int64),
            data=np.frombuffer(b"".join(data), np.uint8),
            damage=np.array(damage, np.uint8),
            rates=np.array(rates, np.float64),
            spreads_ns=np.array(spreads, np.float64),
            deliberate=np.array(deliberate, np.bool_),
            end_ns=max(times, default=0) if end_ns is None else end_ns,
            sees_damage=sees_damage,
        )

    def __len__(self) -> int:
        return len(self.times_ns)

    def rows(self) -> Iterator[Row]:
        """Each row as a value."""
        data, offsets = self.data.tobytes(), self.offsets.tolist()
        columns = (self.times_ns, self.sources, self.damage, self.rates, self.spreads_ns, self.deliberate)
        values = zip(*(column.tolist() for column in columns), strict=True)
        for index, (time_ns, source, damage, *rest) in enumerate(values):
            yield Row(
                time_ns, Source(source), data[offsets[index] : offsets[index + 1]], Damage(damage), *rest
            )
