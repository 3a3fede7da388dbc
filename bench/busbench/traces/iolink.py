"""What a host asked of an IO-Link master and was told. It shows the device's answers, but not the wire."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from busbench.traces.base import Clock, Times, Trace


class Action(IntEnum):
    """For `PAGE`, `index` is the address of the first octet; an `EVENT` is its qualifier and code."""

    READ = 0
    WRITE = 1
    PAGE = 2
    EVENT = 3


class Entry(NamedTuple):
    """One service. `data` is what was read or written, and `error` is 0 for a positive reply."""

    time_ns: int
    action: Action
    index_: int = 0
    subindex: int = 0
    error: int = 0
    data: bytes = b""


@dataclass(frozen=True, eq=False, kw_only=True)
class ServiceLog(Trace):
    """`numbers[i]` holds an entry's fields up to `error`; its data is `data[offsets[i]:offsets[i + 1]]`."""

    kind = "iolink-services"

    numbers: Times
    offsets: Times
    data: NDArray[np.uint8]

    @classmethod
    def from_entries(cls, name: str, clock: Clock, entries: Iterable[Entry]) -> "ServiceLog":
        """Pack entries into columns."""
        entries = list(entries)
        return cls(
            name=name,
            clock=clock,
            numbers=np.array([entry[:-1] for entry in entries], np.int64),
            offsets=np.cumsum([0, *(len(entry.data) for entry in entries)], dtype=np.int64),
            data=np.frombuffer(b"".join(entry.data for entry in entries), np.uint8),
        )

    @property
    def times_ns(self) -> Times:
        """When each service ended."""
        return self.numbers[:, 0]

    def __len__(self) -> int:
        return len(self.numbers)

    def entries(self) -> Iterator[Entry]:
        """Each entry as a value."""
        data, offsets = self.data.tobytes(), self.offsets.tolist()
        for place, (time_ns, action, index, subindex, error) in enumerate(self.numbers.tolist()):
            yield Entry(
                time_ns, Action(action), index, subindex, error, data[offsets[place] : offsets[place + 1]]
            )
