"""The passive decoder of the ASCII driver: each party's frames, and its XON and XOFF."""

import itertools
from bisect import bisect_left
from dataclasses import dataclass, field

from busbench.protocols.siemens.ascii import AsciiParameters, Criterion
from busbench.protocols.siemens.characters import Characters, Span, other


@dataclass(slots=True)
class Frame:
    """Characters of one party that belong together. Numbers are places in `Characters`."""

    party: int
    places: list[int] = field(default_factory=list)
    data: bytearray = field(default_factory=bytearray)
    #: Its start and its end are both known, and fit the criterion.
    whole: bool = False
    #: The gap before each character but the first; `None` where XOFF explains it.
    gaps: list[Span | None] = field(default_factory=list)
    #: The pause since the party's last whole frame.
    pause: Span | None = None
    #: The XON or XOFF that is part of its length, and so is user data.
    flow_code: int | None = None


class Framer:
    """Finds one party's frames. `length` is that of the frames that it sends, where that is known."""

    def __init__(
        self, chars: Characters, party: int, parameters: AsciiParameters, length: int | None
    ) -> None:
        self.chars, self.party, self.parameters, self.length = chars, party, parameters, length
        codes = (parameters.xon, parameters.xoff) if parameters.flow_control else ()
        #: The party's own XON and XOFF.
        self.flow = [place for place in chars.places[party] if codes and chars.is_a(place, *codes)]
        self._stops = [p for p in chars.places[other(party)] if codes and chars.is_a(p, *codes)]

    def frames(self) -> list[Frame]:
        """All of them."""
        flow = set(self.flow)
        bursts = self._bursts(self.chars.places[self.party])
        if self.length:
            # A code is user data where the frame has its length only with it.
            flow -= {place for burst in bursts if len(burst) == self.length > 1 for place in burst}
            self.flow = sorted(flow)
        bursts = self._bursts([place for place in self.chars.places[self.party] if place not in flow])
        if self.length:
            frames = self._by_length(bursts, self.length)
        elif self.parameters.criterion is Criterion.CHARACTER:
            frames = self._by_end(bursts)
        else:
            frames = [self._frame(burst, self._has_start(burst) and self._has_end(burst)) for burst in bursts]
        for before, frame in itertools.pairwise(frames):
            if before.whole and frame.whole:
                frame.pause = self._gap(before.places[-1], frame.places[0])
        return frames

    def _gap(self, first: int, second: int) -> Span | None:
        """`None` if the partner's XON lies between, or its XOFF came last."""
        place = bisect_left(self._stops, second)
        if place and (
            self._stops[place - 1] > first or self.chars.is_a(self._stops[place - 1], self.parameters.xoff)
        ):
            return None
        return self.chars.gap(first, second)

    def _bursts(self, places: list[int]) -> list[list[int]]:
        """Parted where a pause is likely to be longer than the character delay."""
        bursts: list[list[int]] = []
        for place in places:
            gap = self._gap(bursts[-1][-1], place) if bursts else None
            untimed_row = gap is not None and gap.doubt == float("inf") and self.chars.in_rows
            if not bursts or untimed_row or (gap and gap.value > self.parameters.character_delay_ns):
                bursts.append([])
            bursts[-1].append(place)
        return bursts

    def _has_start(self, burst: list[int]) -> bool:
        chars, first = self.chars, burst[0]
        watched = chars.lead().low + (chars.since(0, first).low if first else 0)
        return chars.spoke_before(self.party, first) or watched > self.parameters.character_delay_ns

    def _has_end(self, burst: list[int]) -> bool:
        following = self.chars.next_from(self.party, burst[-1])
        return (
            following is not None
            or self.chars.pause(burst[-1], None).low > self.parameters.character_delay_ns
        )

    def _frame(self, places: list[int], whole: bool) -> Frame:
        chars = self.chars
        frame = Frame(self.party, places, bytearray(chars.values[place] for place in places), whole)
        frame.whole &= not chars.has_hole(places[0], places[-1])
        frame.gaps = [self._gap(first, second) for first, second in itertools.pairwise(places)]
        if self.parameters.flow_control:
            codes = (self.parameters.xon, self.parameters.xoff)
            frame.flow_code = next((place for place in places if chars.is_a(place, *codes)), None)
        return frame

    def _by_length(self, bursts: list[list[int]], length: int) -> list[Frame]:
        """Bursts that add up to one frame are one; a burst of several frames' length is several."""
        frames, index = [], 0
        while index < len(bursts):
            burst, stop = bursts[index], index + 1
            joined = list(burst)
            while len(joined) < length and stop < len(bursts):
                joined += bursts[stop]
                stop += 1
            if len(joined) == length and (stop == index + 1 or self._has_start(burst)):
                frames.append(self._frame(joined, True))
                index = stop
                continue
            if len(burst) % length == 0 and (
                self._has_start(burst) or self._has_end(burst) or self.chars.in_rows
            ):
                frames += [self._frame(burst[at : at + length], True) for at in range(0, len(burst), length)]
            else:
                frames.append(self._frame(burst, False))
            index += 1
        return frames

    def _by_end(self, bursts: list[list[int]]) -> list[Frame]:
        frames, places, data = [], list[int](), bytearray()
        started = bool(bursts) and (self._has_start(bursts[0]) or self.chars.in_rows)
        for burst in bursts:
            for place in burst:
                places.append(place)
                data.append(self.chars.values[place])
                if self.parameters.is_complete(data):
                    frames.append(self._frame(places, started))
                    places, data, started = [], bytearray(), True
            # A job that XOFF has held up may have been abandoned.
            following = self.chars.next_from(self.party, burst[-1])
            if places and following is not None and self._gap(burst[-1], following) is None:
                started = False
        return [*frames, self._frame(places, False)] if places else frames
