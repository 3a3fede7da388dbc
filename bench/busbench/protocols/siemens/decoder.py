"""From a capture to what was said on the line, for all three protocols."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from busbench.decoding import Excerpt, Item
from busbench.lines.stream import Stream
from busbench.protocols.siemens import listing
from busbench.protocols.siemens.ascii import AsciiParameters
from busbench.protocols.siemens.ascii_frames import Frame, Framer
from busbench.protocols.siemens.characters import Characters
from busbench.protocols.siemens.exchanges import Aside, Attempt, Expected, View
from busbench.protocols.siemens.follower import Follower
from busbench.protocols.siemens.jobs import Command, Jobs, Response
from busbench.protocols.siemens.one_sided import OneSided, name_directions
from busbench.traces import Edges, Source, Waveform
from busbench.units import MS


@dataclass(kw_only=True)
class Traffic(ABC):
    """What the three decodings share."""

    chars: Characters
    #: The capture is a run's own evidence, so that its tests have judged what a log cannot show.
    live: bool = False

    @property
    def signal(self) -> Waveform | Edges | None:
        return self.chars.stream.signal

    @abstractmethod
    def items(self) -> Iterator[Item]:
        """Everything, in the order of time."""

    @cached_property
    def _listed(self) -> list[Item]:
        return list(self.items())

    def around(self, time_ns: int) -> Excerpt:
        place = bisect_right(self._listed, time_ns, key=lambda item: item.time_ns)
        reach_ns = round(4 * self.chars.character_ns) or MS
        return Excerpt(self._listed[max(0, place - 5) : place + 3], time_ns - reach_ns, time_ns + reach_ns)


@dataclass(kw_only=True)
class LinkTraffic(Traffic):
    """3964(R); with `frames`, RK 512 too."""

    expected: Expected
    view: View
    found: list[Attempt | Aside]
    #: The log leaves out rows of the handshake.
    gappy: bool = False
    #: The log names no direction: whoever sends a block is called the master.
    guessed: bool = False
    frames: list[Command | Response] = field(default_factory=list)

    @property
    def attempts(self) -> list[Attempt]:
        """Each STX, and each block without one."""
        return [item for item in self.found if isinstance(item, Attempt)]

    @property
    def summary(self) -> str:
        return self.summary_of([self])

    @staticmethod
    def summary_of(segments: Sequence["LinkTraffic"]) -> str:
        """The summary of all the segments of a log."""
        counts = (listing.link_counts(each.chars, each.attempts, each.frames) for each in segments)
        return listing.link_summary(sum(counts, Counter()), {each.view for each in segments})

    def items(self) -> Iterator[Item]:
        return listing.link_items(self.chars, self.found, self.frames)


@dataclass(kw_only=True)
class AsciiTraffic(Traffic):
    """The ASCII driver. `flow` holds the place of each XON and XOFF."""

    parameters: AsciiParameters
    frames: list[Frame]
    flow: list[int]
    #: The length of sent frames, where that is known.
    length: int | None = None

    @property
    def summary(self) -> str:
        return listing.ascii_summary(self.chars, self.frames, self.flow)

    def items(self) -> Iterator[Item]:
        return listing.ascii_items(self.chars, self.frames, self.flow, self.parameters)


def decode_link(
    stream: Stream, expected: Expected, lone: Source, one_sided: bool | None = None
) -> LinkTraffic:
    """`lone` is the sender where the capture names none. `one_sided` is found out if not given."""
    chars = Characters(stream, lone)
    guessed = chars.unnamed and not stream.lanes and not one_sided and name_directions(chars, expected.bcc)
    both = all(chars.places.values()) or len(stream.lanes) > 1 or one_sided is False
    follower = Follower(chars, expected) if both else OneSided(chars, expected)
    if one_sided and not both:
        follower.view = View.ONE
    follower.run()
    return LinkTraffic(
        chars=chars,
        expected=expected,
        view=follower.view,
        found=follower.found,
        gappy=follower.gappy,
        guessed=guessed,
    )


def add_jobs(traffic: LinkTraffic) -> LinkTraffic:
    """Read the blocks as RK 512."""
    jobs = Jobs()
    jobs.follow(traffic.found, View.ONE if traffic.guessed or traffic.gappy else traffic.view)
    traffic.frames = jobs.frames
    return traffic


def decode_ascii(
    stream: Stream, parameters: AsciiParameters, lone: Source, length: int | None
) -> AsciiTraffic:
    """`length` is that of the frames that are sent, where it is known."""
    chars = Characters(stream, lone)
    framers = [Framer(chars, party, parameters, length) for party in chars.places]
    frames = sorted((frame for each in framers for frame in each.frames()), key=lambda frame: frame.places[0])
    flow = sorted(place for each in framers for place in each.flow)
    return AsciiTraffic(chars=chars, parameters=parameters, frames=frames, flow=flow, length=length)
