"""The passive decoder: from a capture to all that was said on C/Q."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from busbench.captures.channels import sampled, select_channel
from busbench.decoding import Excerpt, Item
from busbench.errors import InputError
from busbench.protocols.iolink import listing
from busbench.protocols.iolink.codec import COM3
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.sequences import Follower, MSequence, Stray
from busbench.protocols.iolink.stream import Stream, from_log
from busbench.protocols.iolink.transfers import Transfer, find_transfers
from busbench.protocols.iolink.wire import read_wire
from busbench.settings import Settings
from busbench.signal.edges import find_edges, inverted
from busbench.signal.levels import Levels, find_levels
from busbench.signal.uart import idle_level
from busbench.traces import Capture, Edges, Octets, Waveform
from busbench.units import SECOND, US

#: Where else to cut a waveform in which one party is much weaker than the other, as parts of the swing.
_OTHER_THRESHOLDS = (0.25, 0.72, 0.12)
_SURVEY = 6_000


@dataclass
class Traffic:
    """One capture, decoded."""

    stream: Stream
    sequences: list[MSequence]
    strays: list[Stray]
    transfers: list[Transfer]
    #: What was learnt of the device by the end.
    link: Link
    #: The wire as C/Q has it, idling low; `None` for a log.
    edges: Edges | None = None
    #: The channel idles high: it shows the UART's side of a transceiver, or a line that is coded wrongly.
    idles_high: bool = False
    waveform: Waveform | None = None
    levels: Levels | None = None

    @property
    def signal(self) -> Waveform | Edges | None:
        """The channel, with the clock of the edges that were found in it."""
        if self.waveform is not None and self.edges is not None:
            return replace(self.waveform, clock=self.edges.clock)
        return self.edges

    @property
    def summary(self) -> str:
        return listing.summary(self)

    def items(self) -> Iterator[Item]:
        return listing.items(self)

    def around(self, time_ns: int) -> Excerpt:
        return listing.around(self, time_ns)


def decode(capture: Capture, settings: Settings) -> Traffic:
    """Decode the C/Q channel or the log of a capture."""
    if sampled(capture):
        trace = select_channel(capture, settings.channel)
        return (
            _decode_waveform(trace, settings)
            if isinstance(trace, Waveform)
            else _decode_edges(trace, settings)
        )
    logs = capture.of_kind(Octets)
    if len(logs) != 1:
        raise InputError(f"{capture.name} holds no C/Q signal and no single serial log. Check --protocol.")
    return _follow(from_log(logs[0], settings.rate))


def _follow(stream: Stream) -> Traffic:
    follower = Follower(stream, Link(phase=None))
    follower.run()
    return Traffic(
        stream, follower.sequences, follower.strays, find_transfers(follower.sequences), follower.link
    )


def _score(traffic: Traffic) -> int:
    """The valid messages."""
    return sum((not s.master_flaw and not s.cut) + s.sound for s in traffic.sequences)


def _shows_pulse(traffic: Traffic) -> bool:
    """Upside down, a short stretch of any message can look like a pulse: it counts only after a pause."""
    least_ns = 300 * US if traffic.idles_high else 0
    return any(wake.start_ns - traffic.stream.start_ns > least_ns for wake in traffic.stream.wakes)


def _decode_edges(edges: Edges, settings: Settings) -> Traffic:
    def read(part: Edges, idles_high: bool) -> Traffic:
        wire = inverted(part) if idles_high else part
        return replace(_follow(read_wire(wire, settings.rate)), edges=wire, idles_high=idles_high)

    if settings.invert is not None:
        return read(edges, not settings.invert)
    survey = edges
    if len(edges) > _SURVEY:
        survey = replace(edges, times_ns=edges.times_ns[:_SURVEY], end_ns=int(edges.times_ns[_SURVEY]))
    # Without any message the wire is taken for C/Q, unless only the other way round shows a pulse.
    trials = [read(survey, idles_high) for idles_high in (False, True)]
    best = max(trials, key=lambda trial: (_score(trial), _shows_pulse(trial)))
    if survey is edges:
        return best
    return read(edges, best.idles_high if _score(best) else idle_level(edges))


def _decode_waveform(waveform: Waveform, settings: Settings) -> Traffic:
    levels = find_levels(waveform)
    best = _decode_edges(find_edges(waveform, levels), settings)
    assert best.edges is not None
    dwell_ns = levels.between * len(waveform) * waveform.interval_ns / max(1, len(best.edges))
    if dwell_ns > waveform.interval_ns + 0.1 * SECOND / COM3 or any(best.stream.damage):
        # Samples linger between the levels: there may be a third level, from a weak driver.
        others = (find_edges(waveform, levels, levels.at(part)) for part in _OTHER_THRESHOLDS)
        best = max([best, *(_decode_edges(edges, settings) for edges in others)], key=_score)
    return replace(best, waveform=waveform, levels=levels)
