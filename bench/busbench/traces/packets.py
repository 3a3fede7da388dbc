"""Logs of network packets, as Wireshark and tcpdump save them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from busbench.traces.base import Clock, Times, Trace

#: Link types of the pcap formats.
ETHERNET, LINUX_COOKED, LINUX_COOKED_2 = 1, 113, 276


@dataclass(frozen=True, eq=False, kw_only=True)
class Packets(Trace):
    """Packet `i` is `data[offsets[i]:offsets[i] + lengths[i]]`. `data` may be a whole mapped file."""

    kind = "packets"

    times_ns: Times
    offsets: Times
    lengths: NDArray[np.uint32]
    data: NDArray[np.uint8]
    link_type: int = ETHERNET
    #: How many packets the capturing program says that it lost.
    dropped: int = 0
    #: How many packets were stored shorter than they were on the wire.
    shortened: int = 0

    @classmethod
    def from_rows(cls, name: str, clock: Clock, rows: Iterable[tuple[int, bytes]]) -> "Packets":
        """Pack Ethernet frames, each with its time, into columns."""
        times, packets = tuple(zip(*rows, strict=True)) or ((), ())
        lengths = np.array([len(packet) for packet in packets], np.uint32)
        return cls(
            name=name,
            clock=clock,
            times_ns=np.array(times, np.int64),
            offsets=np.cumsum(lengths, dtype=np.int64) - lengths,
            lengths=lengths,
            data=np.frombuffer(b"".join(packets), np.uint8),
        )

    def __len__(self) -> int:
        return len(self.times_ns)

    def rows(self) -> Iterator[tuple[int, bytes]]:
        """Each packet with its time."""
        data = self.data.data
        for first in range(0, len(self), 1 << 16):
            columns = (
                c[first : first + (1 << 16)].tolist() for c in (self.times_ns, self.offsets, self.lengths)
            )
            for time_ns, offset, length in zip(*columns, strict=True):
                yield time_ns, bytes(data[offset : offset + length])
