"""What all readers of octet logs share: who sent a row, separate excerpts, and what was left out."""

from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from busbench.captures.table import Skipped
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Damage, Octets, Source

MAX_ROWS = 20_000_000
MAX_OCTETS = 500_000_000
MAX_SEGMENTS = 10_000
MAX_SOURCES = 64

NO_TIMES = Clock("none: the log has no times", float("inf"))
_ROLES = {"": Source.UNKNOWN, "?": Source.UNKNOWN, "-": Source.UNKNOWN, "unknown": Source.UNKNOWN}
_ROLES |= dict.fromkeys(("master", "m", "мастер", "ведущий"), Source.MASTER)
_ROLES |= dict.fromkeys(("device", "d", "slave", "s", "gerät", "устройство", "ведомый"), Source.DEVICE)
_PAIRS = ({"tx", "rx"}, {"<", ">"})


class UnnamedMasterError(InputError):
    """The log's directions do not say who is the master."""

    def __init__(self, path: Path, names: list[str], given: str | None) -> None:
        shown = ", ".join(repr(name[:30]) for name in names[:8])
        problem = f"has no source {given!r}" if given else "does not say who is the master"
        super().__init__(
            f"{path} {problem}; its sources are {shown}.\n"
            f'Name the master with --set "master_source={names[0][:30]}", or none if only the device speaks.'
        )
        self.names = names


@dataclass
class _Columns:
    times: "array[int]" = field(default_factory=lambda: array("q"))
    offsets: "array[int]" = field(default_factory=lambda: array("q", [0]))
    spreads: "array[float]" = field(default_factory=lambda: array("d"))
    sources: bytearray = field(default_factory=bytearray)
    damage: bytearray = field(default_factory=bytearray)
    data: bytearray = field(default_factory=bytearray)


class Log:
    """Collects rows, and makes an `Octets` of each stretch that has nothing missing."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path = path
        self.skipped = Skipped()
        self.notes: list[str] = []
        self.cut_off = False
        self._settings = settings
        self._rows = _Columns()
        self._sources: dict[str, int] = {}
        #: The first row of each segment, and the segment's name.
        self._segments: dict[int, str] = {0: ""}
        self._label = ""
        self._steps_back = 0

    def __len__(self) -> int:
        return len(self._rows.times)

    @property
    def times_ns(self) -> np.ndarray[tuple[int], np.dtype[np.int64]]:
        """The stamps so far."""
        return np.array(self._rows.times, np.int64)

    def goes_back(self, time_ns: int) -> bool:
        """Whether a row at this time would be earlier than the last of its segment."""
        times = self._rows.times
        return len(times) not in self._segments and time_ns < times[-1]

    def add(
        self, time_ns: int, source: str, data: bytes, damage: Damage = Damage.NONE, spread_ns: float = 0.0
    ) -> None:
        """The next row. Where time goes back, a new segment starts."""
        rows = self._rows
        if self.goes_back(time_ns):
            self._steps_back += 1
            self.split()
        number = self._sources.setdefault(source, len(self._sources))
        if len(rows.times) >= MAX_ROWS or len(rows.data) > MAX_OCTETS or number >= MAX_SOURCES:
            raise InputError(
                f"{self.path} has over {MAX_ROWS:,} rows, {MAX_OCTETS:,} octets or {MAX_SOURCES} sources. "
                "Check its columns, or split it."
            )
        rows.data += data
        rows.times.append(time_ns)
        rows.offsets.append(len(rows.data))
        rows.spreads.append(spread_ns)
        rows.sources.append(number)
        rows.damage.append(damage)

    def split(self, label: str | None = None) -> None:
        """Start a new segment, unless the label is the present one's."""
        if label != self._label:
            self._label = self._label if label is None else label
            self._segments[len(self)] = self._label
            if len(self._segments) > MAX_SEGMENTS:
                raise InputError(f"{self.path} falls into over {MAX_SEGMENTS} pieces. {self.skipped}")

    def forget_lone_source(self) -> None:
        """For names of tools, not of speakers: a single one says nothing of who speaks."""
        if len(self._sources) == 1:
            self._sources = {"": 0}

    def lose(self, line: int, text: str) -> None:
        """A row of traffic that cannot be read. The log is split there, lest its absence be judged."""
        self.skipped.add(line, text)
        self.split()

    def capture(self, clock: Clock, *, sees_damage: bool = False, rate: float = 0.0) -> Capture:
        """All the rows. Raises if there are none."""
        if not len(self):
            cause = " ".join([f"{self.path} holds no octets.", *self.skipped.notes()])
            raise InputError(f"{cause}\nSave the log again, with the data in hex.")
        rows, times, notes = self._rows, self.times_ns, [*self.notes, *self.skipped.notes()]
        sources = self._roles(notes)[np.frombuffer(rows.sources, np.uint8)]
        offsets, data = np.frombuffer(rows.offsets, np.int64), np.frombuffer(rows.data, np.uint8)
        firsts = [first for first in self._segments if first < len(self)]
        traces = tuple(
            Octets(
                name=self._segments[first] or "log",
                clock=clock,
                segment=number,
                times_ns=times[first:end],
                sources=sources[first:end],
                offsets=offsets[first : end + 1] - offsets[first],
                data=data[offsets[first] : offsets[end]],
                damage=np.frombuffer(rows.damage, np.uint8)[first:end],
                rates=np.full(end - first, rate),
                spreads_ns=np.frombuffer(rows.spreads, np.float64)[first:end],
                deliberate=np.zeros(end - first, np.bool_),
                end_ns=int(times[end - 1]),
                sees_damage=sees_damage,
            )
            for number, (first, end) in enumerate(zip(firsts, [*firsts[1:], len(self)], strict=True))
        )
        if self._steps_back:
            notes.append(f"Rows at which time goes back: {self._steps_back}.")
        if len(traces) > 1:
            notes.append(f"The log is read as {len(traces)} separate segments.")
        return Capture(traces=traces, notes=tuple(notes), cut_off=self.cut_off)

    def _roles(self, notes: list[str]) -> np.ndarray[tuple[int], np.dtype[np.uint8]]:
        """The `Source` of each name, in the order of their numbers."""
        keys = [name.casefold() for name in self._sources]
        strange = [name for name in self._sources if name.casefold() not in _ROLES]
        if not strange:
            return np.array([_ROLES[key] for key in keys], np.uint8)
        given = self._settings.master_source
        master = (given or "").strip().casefold()
        possible = {*keys, "none", *(name for pair in _PAIRS if pair & set(keys) for name in pair)}
        if not master or master not in possible:
            named = [name for name in self._sources if _ROLES.get(name.casefold()) is Source.MASTER]
            raise UnnamedMasterError(self.path, named + strange, given)
        notes.append(f"The master is {given!r}; every other source is read as the device.")
        others = (_ROLES.get(key, Source.DEVICE) for key in keys)
        roles = [Source.MASTER if key == master else other for key, other in zip(keys, others, strict=True)]
        return np.array(roles, np.uint8)
