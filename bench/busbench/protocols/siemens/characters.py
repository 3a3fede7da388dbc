"""A line's characters as the decoders walk them. Every time between two of them is a range."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from busbench.errors import InputError
from busbench.lines.stream import Stream
from busbench.traces import Damage, Source
from busbench.units import MS

MOST_CHARACTERS = 5_000_000
#: Twelve bits at 300 bit/s.
_SLOWEST_NS = 40 * MS
PARTY_NAMES: dict[int, str] = {Source.MASTER: "master", Source.DEVICE: "device"}


def other(party: int) -> int:
    """The partner."""
    return Source.DEVICE if party == Source.MASTER else Source.MASTER


class Span(NamedTuple):
    """A time, in nanoseconds, and its uncertainty: infinite in a log without times."""

    value: float
    doubt: float

    @property
    def low(self) -> float:
        """The least that it can be."""
        return self.value - self.doubt

    @property
    def high(self) -> float:
        """The most that it can be."""
        return self.value + self.doubt


class Characters:
    """Columns as plain lists. Where no character names its sender, all are taken to be `lone`'s."""

    def __init__(self, stream: Stream, lone: Source) -> None:
        if len(stream) > MOST_CHARACTERS:
            raise InputError(
                f"The capture holds {len(stream):,} characters; {MOST_CHARACTERS:,} is the most. Split it."
            )
        self.stream = stream
        self.unnamed = not stream.sources.any()
        kept = (stream.sources > 0) | self.unnamed
        #: Before these characters something happened that cannot be followed: a break, or a nameless row.
        self.holes: list[int] = (np.cumsum(kept) - kept)[~kept | (stream.damage & Damage.BREAK > 0)].tolist()
        self.values: bytes = stream.values[kept].tobytes()
        self.damage: bytes = stream.damage[kept].tobytes()
        self.times: list[int] = stream.times_ns[kept].tolist()
        self.stamped: bytes = stream.stamped[kept].tobytes()
        #: The log has rows of several characters.
        self.in_rows: bool = not stream.stamped.all()
        self.name_parties(bytes([lone]) * len(self) if self.unnamed else stream.sources[kept].tobytes())
        #: Whoever sent something wrongly on purpose is the bench.
        self.bench: set[int] = set(stream.sources[stream.deliberate].tolist())
        #: How long a character takes; 0 where the rate is unknown.
        self.character_ns: float = float(stream.lengths_ns.max(initial=0))
        self._spreads: list[float] = stream.spreads_ns[kept].tolist()
        starts = np.flatnonzero(stream.stamped[kept])
        self._within: list[int] = (
            np.arange(len(self)) - np.repeat(starts, np.diff(starts, append=len(self)))
        ).tolist()
        #: The most that a character can take beyond `character_ns`.
        self._unknown_ns: float = 0.0
        if not self.character_ns:
            doubts = stream.clock.uncertainty_ns + 2 * stream.spreads_ns.max(initial=0)
            bounds = (np.diff(stream.times_ns[kept][starts]) + doubts) / np.diff(starts)
            self._unknown_ns = float(bounds.min(initial=_SLOWEST_NS))
        if stream.host_timed:
            self._excuse(np.flatnonzero(stream.deliberate[kept] & (stream.damage[kept] > 0)).tolist())

    def _excuse(self, spoiled: list[int]) -> None:
        """An adapter that sends a damaged character listens in the wrong format meanwhile."""
        damage = bytearray(self.damage)
        for place in spoiled:
            heard = self.next_from(other(self.parties[place]), place)
            if heard is not None and self.pause(place, heard).low < 2 * self.character_ns:
                damage[heard] = 0
        self.damage = bytes(damage)

    def __len__(self) -> int:
        return len(self.values)

    def name_parties(self, parties: bytes) -> None:
        """Say who sent each character."""
        self.parties: bytes = parties
        column = np.frombuffer(parties, np.uint8)
        self.places: dict[int, list[int]] = {
            party: np.flatnonzero(column == party).tolist() for party in PARTY_NAMES
        }

    def is_a(self, index: int | None, *values: int) -> bool:
        """Whether there is such a character, undamaged and one of these."""
        return (
            index is not None
            and index < len(self)
            and self.values[index] in values
            and not self.damage[index]
        )

    def is_from(self, index: int | None, party: int) -> bool:
        """Whether there is such a character, and this party sent it."""
        return index is not None and index < len(self) and self.parties[index] == party

    def next_from(self, party: int, after: int) -> int | None:
        """The party's next character."""
        places = self.places[party]
        found = bisect_right(places, after)
        return places[found] if found < len(places) else None

    def spoke_before(self, party: int, index: int) -> bool:
        """Whether the party has sent anything yet."""
        return bool(self.places[party]) and self.places[party][0] < index

    def has_hole(self, first: int, last: int) -> bool:
        """Whether something between the two cannot be followed."""
        return bisect_left(self.holes, first) < bisect_right(self.holes, last)

    def since(self, first: int, second: int | None, to_end: int = 0) -> Span:
        """From the start of one character to that of another, or to the end of the capture."""
        if second is None or second >= len(self):
            value, doubt = self.stream.end_ns - self.times[first], self._spreads[first]
            ahead = 0
        else:
            value, doubt = (
                self.times[second] - self.times[first],
                self._spreads[first] + self._spreads[second],
            )
            ahead = self._within[second]
        behind = self._within[first] + to_end
        clock = self.stream.clock
        doubt += clock.uncertainty_ns + abs(value) * clock.tolerance + (ahead + behind) * self._unknown_ns / 2
        return Span(value - to_end * self.character_ns + (ahead - behind) * self._unknown_ns / 2, doubt)

    def pause(self, first: int, second: int | None) -> Span:
        """From the end of one character to the start of another, or to the end of the capture."""
        return self.since(first, second, 1)

    def lead(self) -> Span:
        """How long the line was watched before its first character."""
        return Span(self.times[0] - self.stream.start_ns, self.stream.clock.uncertainty_ns)

    def gap(self, first: int, second: int) -> Span:
        """The pause between neighbours of one sender; 0 inside a row, which is one burst."""
        return self.pause(first, second) if self.stamped[second] else Span(0, 0)

    def hidden_gap(self, index: int) -> Span:
        """The most that gaps inside this character's row can add up to: all the time until the next row."""
        following = self.stamped.find(1, index + 1)
        if following < 0:
            return Span(0, math.inf)
        most = max(self.pause(following - 1, following).high, self.stream.clock.uncertainty_ns)
        return Span(most / 2, most / 2) if math.isfinite(most) else Span(0, math.inf)

    def stands_apart(self, index: int) -> bool:
        """Whether the sender paused after this character, as it does when it awaits an answer."""
        following = index + 1
        if not self.is_from(following, self.parties[index]):
            return True
        if self.in_rows:
            return bool(self.stamped[following])
        return self.pause(index, following).value > self.character_ns / 2
