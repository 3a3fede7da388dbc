"""The pcap and pcapng containers: where each packet lies in the mapped file, and when it was seen."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from busbench.captures.binary import Binary
from busbench.traces import Times
from busbench.units import SECOND

MAX_PACKETS = 200_000_000
MAX_INTERFACES = 256
MAX_PACKET = 16 << 20
BATCH = 1 << 18

#: The byte order, the nanoseconds of a tick and the size of a record's header.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000, 16),
    b"\xa1\xb2\xc3\xd4": (">", 1000, 16),
    b"\x4d\x3c\xb2\xa1": ("<", 1, 16),
    b"\xa1\xb2\x3c\x4d": (">", 1, 16),
    b"\x34\xcd\xb2\xa1": ("<", 1000, 24),
    b"\xa1\xb2\xcd\x34": (">", 1000, 24),
}
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _STATISTICS, _PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
_MOST_OPTIONS = 16


def is_pcap(head: bytes) -> bool:
    """Whether a file that starts so is a pcap or a pcapng."""
    return head[:4] in _PCAP or (head[:4] == b"\n\r\r\n" and head[8:12] in _ORDERS)


@dataclass
class Interface:
    """A network interface on which packets were captured."""

    link_type: int
    order: str
    ticks_per_second: int = 1_000_000
    name: str = ""
    offset_s: int = 0
    #: Packets that the capturing program lost. Final only when all batches have been read.
    dropped: int = 0

    @property
    def resolution_ns(self) -> float:
        """The step of the time stamps."""
        return SECOND / self.ticks_per_second


class Batch(NamedTuple):
    """Some packets of one interface, in the order of the file."""

    interface: int
    times_ns: Times
    offsets: Times
    lengths: NDArray[np.uint32]
    wire_lengths: NDArray[np.uint32]


class Container:
    """A mapped capture file. `interfaces`, `cut_off` and `untimed` fill as `batches` are read."""

    def __init__(self, path: Path) -> None:
        self.file = Binary(path)
        self.interfaces: list[Interface] = []
        self.cut_off = False
        #: Simple packet blocks, which have no time and are left out.
        self.untimed = 0
        self._at = 0

    def numbers(self, offsets: Times, dtype: str) -> NDArray[Any]:
        """The numbers at these places, which need not be aligned."""
        item = np.dtype(dtype)
        count = max(0, len(self.file) - item.itemsize + 1)
        return np.asarray(np.ndarray((count,), item, self.file.bytes, strides=(1,))[offsets])

    def batches(self) -> Iterator[Batch]:
        """All packets, a bounded number at a time."""
        count = 0
        for batch in self._pcap() if self.file.bytes[:4].tobytes() in _PCAP else self._pcapng():
            if (count := count + len(batch.offsets)) > MAX_PACKETS:
                raise self.file.refuse(f"it has over {MAX_PACKETS:,} packets")
            yield batch

    def _walk(self, order: str, length_at: int, extra: int, least: int) -> Iterator[Times]:
        """The starts of whole records, up to the file's end or the next pcapng section."""
        data, size = self.file.bytes.data, len(self.file)
        unpack = struct.Struct(f"{order}I{length_at - 4}xI").unpack_from
        at, more = self._at, True
        while more:
            parts: list[Times] = []
            single: list[int] = []
            previous = alike = room = 0
            while room + len(single) < BATCH:
                kind, length = unpack(data, at) if at + least <= size else (0, least - extra)
                length += extra
                if not extra and kind == _SECTION:
                    more = False
                    break
                if not least <= length <= MAX_PACKET or (not extra and length & 3):
                    raise self.file.refuse(f"the record at byte {at:,} declares {length:,} bytes")
                if at + length > size:
                    self.cut_off, more, at = at < size, False, size
                    break
                alike, previous = (alike + 1 if length == previous else 0), length
                if alike < 32:
                    single.append(at)
                    at += length
                    continue
                # Records of one length come in long runs: guess that this run goes on, and check the guess.
                guess = at + length * np.arange(min(8 * alike, BATCH, (size - at) // length))
                wrong = self.numbers(guess + length_at, order + "u4") != length - extra
                if not extra:
                    wrong |= self.numbers(guess, order + "u4") == _SECTION
                run = guess[: wrong.argmax()] if wrong.any() else guess
                parts += [np.array(single, np.int64), run]
                room, single = room + len(single) + len(run), []
                at, alike = at + length * len(run), alike + len(run)
            self._at = at
            yield np.concatenate([*parts, np.array(single, np.int64)])

    def _pcap(self) -> Iterator[Batch]:
        order, tick_ns, header = _PCAP[self.file.bytes[:4].tobytes()]
        self.file.order, self._at = order, 24
        self.interfaces.append(Interface(self.file.fields(20, "I")[0] & 0xFFFF, order, SECOND // tick_ns))
        for starts in self._walk(order, 8, header, header):
            seconds, ticks, lengths, wire = (self.numbers(starts + at, order + "u4") for at in (0, 4, 8, 12))
            times = seconds.astype(np.int64) * SECOND + ticks.astype(np.int64) * tick_ns
            yield Batch(0, times, starts + header, lengths.astype(np.uint32), wire.astype(np.uint32))

    def _pcapng(self) -> Iterator[Batch]:
        file, sections = self.file, 0
        while self._at < len(file):
            if (sections := sections + 1) > MAX_INTERFACES:
                raise file.refuse(f"it has over {MAX_INTERFACES} sections")
            if self._at + 28 > len(file):
                self.cut_off = True
                return
            order = _ORDERS.get(file.bytes[self._at + 8 : self._at + 12].tobytes())
            file.order = order or "<"
            length = file.fields(self._at + 4, "I")[0]
            if order is None or length < 28:
                raise file.refuse(f"no section starts at byte {self._at:,}")
            self._at, first = self._at + length, len(self.interfaces)
            self.cut_off = self._at > len(file)
            for starts in () if self.cut_off else self._walk(order, 4, 0, 12):
                kinds, sizes = (self.numbers(starts + at, order + "u4").astype(np.int64) for at in (0, 4))
                if (self.numbers(starts + sizes - 4, order + "u4") != sizes).any():
                    raise file.refuse("a block's two lengths differ")
                for row in np.flatnonzero((kinds == _INTERFACE) | (kinds == _STATISTICS)).tolist():
                    self._describe(int(kinds[row]), int(starts[row]), int(sizes[row]), first)
                self.untimed += int(np.count_nonzero(kinds == _SIMPLE_PACKET))
                packets = (kinds == _PACKET) | (kinds == _OLD_PACKET)
                yield from self._packets(starts[packets], sizes[packets], kinds[packets] == _PACKET, first)

    def _options(self, at: int, end: int) -> dict[int, bytes]:
        options: dict[int, bytes] = {}
        for _ in range(_MOST_OPTIONS * 16):
            code, length = self.file.fields(at, "HH") if at + 4 <= end else (0, 0)
            if not code or at + 4 + length > end:
                break
            options[code] = self.file.bytes[at + 4 : at + 4 + length].tobytes()
            at += 4 + (length + 3 & ~3)
        return options

    def _describe(self, kind: int, at: int, size: int, first: int) -> None:
        order = self.file.order
        options = self._options(at + (16 if kind == _INTERFACE else 20), at + size - 4)

        def number(code: int, layout: str) -> int:
            value = options.get(code, b"")
            return int(struct.unpack(order + layout, value)[0]) if len(value) == 8 else 0

        if kind == _STATISTICS:
            if (index := first + self.file.fields(at + 8, "I")[0]) < len(self.interfaces):
                interface = self.interfaces[index]
                interface.dropped = max(interface.dropped, number(5, "Q") + number(7, "Q"))
            return
        power = (options.get(9) or b"\6")[0]
        ticks, offset_s = (2 if power & 0x80 else 10) ** (power & 0x7F), number(14, "q")
        if len(self.interfaces) == MAX_INTERFACES:
            raise self.file.refuse(f"it has over {MAX_INTERFACES} interfaces")
        if ticks > 1 << 62 or abs(offset_s) > 1 << 32:
            raise self.file.refuse("an interface has an impossible time base")
        name = "".join(filter(str.isprintable, options.get(2, b"").decode(errors="replace")))[:80]
        self.interfaces.append(Interface(self.file.fields(at + 8, "H")[0], order, ticks, name, offset_s))

    def _packets(
        self, starts: Times, sizes: Times, enhanced: NDArray[np.bool_], first: int
    ) -> Iterator[Batch]:
        u2, u4 = self.file.order + "u2", self.file.order + "u4"
        if (sizes < 32).any():
            raise self.file.refuse("a packet block is too short")
        high, low, lengths, wire = (
            self.numbers(starts + at, u4).astype(np.uint32) for at in (12, 16, 20, 24)
        )
        numbers = np.where(enhanced, self.numbers(starts + 8, u4), self.numbers(starts + 8, u2))
        if (lengths > sizes - 32).any() or (numbers >= len(self.interfaces) - first).any():
            raise self.file.refuse("a packet is longer than its block, or names no interface")
        drops = self._drop_counts(starts + 28 + (lengths.astype(np.int64) + 3 & ~3), starts + sizes - 4)
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            rows, interface = numbers == number, self.interfaces[first + number]
            interface.dropped += int(drops[rows].sum())
            seconds, rest = np.divmod(
                high[rows].astype(np.uint64) << 32 | low[rows], interface.ticks_per_second
            )
            if seconds.max() > 1 << 32:
                raise self.file.refuse("a packet has an impossible time")
            times = (seconds.astype(np.int64) + interface.offset_s) * SECOND
            times += np.rint(rest * interface.resolution_ns).astype(np.int64)
            yield Batch(first + number, times, starts[rows] + 28, lengths[rows], wire[rows])

    def _drop_counts(self, at: Times, ends: Times) -> Times:
        """The option `epb_dropcount` of each packet."""
        order, drops = self.file.order, np.zeros(len(at), np.int64)
        for _ in range(_MOST_OPTIONS):
            rows = np.flatnonzero(at + 12 <= ends)
            codes, lengths = (self.numbers(at[rows] + n, order + "u2").astype(np.int64) for n in (0, 2))
            counts = rows[(codes == 4) & (lengths == 8)]
            drops[counts] = np.minimum(self.numbers(at[counts] + 4, order + "u8"), 1 << 32)
            at[rows] += 4 + (lengths + 3 & ~3)
            if not len(rows):
                break
        return drops
