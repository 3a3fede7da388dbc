"""The passive decoder: from a capture to all that was said on C/Q."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from busbench.captures.channels import sampled, select_channel
from busbench.decoding import Excerpt, Item
from busbench.errors import InputError
from busbench.protocols.iolink import listing
from busbench.protocols.iolink.codec import COM3, Channel
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.garbled import set_aside_garbled
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest, error_type
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.readouts import (
    PageReading,
    Readout,
    Signalled,
    find_page_readings,
    find_readouts,
)
from busbench.protocols.iolink.sequences import Follower, MSequence, Stray
from busbench.protocols.iolink.settings import LinkSettings
from busbench.protocols.iolink.stream import Stream, from_log
from busbench.protocols.iolink.transfers import IsduChannel, Service, Transfer
from busbench.protocols.iolink.wire import read_wire
from busbench.settings import Settings
from busbench.signal.edges import find_edges, inverted
from busbench.signal.levels import Levels, find_levels
from busbench.signal.uart import idle_level
from busbench.traces import Capture, Edges, Octets, Waveform
from busbench.traces.iolink import Action, Entry, ServiceLog
from busbench.units import SECOND, US

#: Where else to cut a waveform in which one party is much weaker than the other, as parts of the swing.
_OTHER_THRESHOLDS = (0.25, 0.72, 0.12)
_SURVEY = 6_000
#: Volts. A line that rests at an H below this is the logic side of a transceiver.
LOGIC_HIGH = 6.0


@dataclass
class Traffic:
    """One capture, decoded."""

    stream: Stream
    sequences: list[MSequence]
    strays: list[Stray]
    #: What was learnt of the device by the end.
    link: Link
    #: The wire as C/Q has it, idling low; `None` for a log.
    edges: Edges | None = None
    #: The channel idles high: it shows the UART's side of a transceiver, or a line that is coded wrongly.
    idles_high: bool = False
    waveform: Waveform | None = None
    levels: Levels | None = None
    #: What a host was told, where there is no wire to see.
    entries: list[Entry] = field(default_factory=list)
    #: A second port, on the channel `sync_channel`.
    other_port: "Traffic | None" = None

    @cached_property
    def isdu_channel(self) -> IsduChannel:
        """The ISDU channel."""
        channel = IsduChannel()
        channel.follow(self.sequences)
        return channel

    @property
    def transfers(self) -> list[Transfer]:
        """All ISDUs whose first segment was seen."""
        return self.isdu_channel.transfers

    @cached_property
    def services(self) -> list[Service]:
        """The reads and writes that were answered."""
        seen = ((each.start_ns, each.request, each.reply) for each in self.transfers)
        asked = (_service_of(entry) for entry in self.entries if entry.action in (Action.READ, Action.WRITE))
        return [Service(time_ns, request, reply) for time_ns, request, reply in seen if request and reply] + [
            *asked
        ]

    @cached_property
    def readouts(self) -> list[Readout]:
        """Each time that the event flag stood."""
        return find_readouts(self.sequences)

    @cached_property
    def events(self) -> list[Signalled]:
        """The device's events."""
        seen = [
            Signalled(each.flagged.start_ns, event, each) for each in self.readouts for event in each.events
        ]
        told = (entry for entry in self.entries if entry.action is Action.EVENT and len(entry.data) == 3)
        return seen + [Signalled(e.time_ns, Event(e.data[0], int.from_bytes(e.data[1:]))) for e in told]

    @cached_property
    def paged(self) -> list[MSequence]:
        """The sound M-sequences of the page channel."""
        return [s for s in self.sequences if s.request and s.request.channel is Channel.PAGE and s.reply]

    @cached_property
    def page_readings(self) -> list[PageReading]:
        """The pages, each time that they were read."""
        told = (entry for entry in self.entries if entry.action is Action.PAGE)
        return find_page_readings(self.paged) + [
            PageReading(entry.time_ns, dict(enumerate(entry.data, entry.index_))) for entry in told
        ]

    @cached_property
    def lacks_lengths(self) -> bool:
        """Whether there is traffic whose parts cannot be told for want of the page."""
        blind = sum(s.phase is None and s.sound and not s.request for s in self.sequences[:1_000])
        return blind > 2 or (not self.sequences and len(self.strays) > 2 and self.edges is None)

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
        traffic = _decode_channel(select_channel(capture, settings.channel), settings)
        if isinstance(settings, LinkSettings) and settings.sync_channel:
            traffic.other_port = _decode_channel(select_channel(capture, settings.sync_channel), Settings())
        return traffic
    if services := capture.of_kind(ServiceLog):
        try:
            entries = list(services[0].entries())
        except (ValueError, IndexError, TypeError):
            raise InputError(f"{capture.name} is damaged. Copy it again from its run.") from None
        return Traffic(Stream(services[0].clock, 0, 0), [], [], Link(None), entries=entries)
    logs = capture.of_kind(Octets)
    if len(logs) != 1:
        raise InputError(f"{capture.name} holds no C/Q signal and no single serial log. Check --protocol.")
    stream = from_log(logs[0], settings.rate)
    set_aside_garbled(stream)
    return _follow(stream, settings)


def _decode_channel(trace: Waveform | Edges, settings: Settings) -> Traffic:
    return (
        _decode_waveform(trace, settings) if isinstance(trace, Waveform) else _decode_edges(trace, settings)
    )


def _follow(stream: Stream, settings: Settings) -> Traffic:
    follower = Follower(stream, settings.link() if isinstance(settings, LinkSettings) else Link(phase=None))
    follower.run()
    return Traffic(stream, follower.sequences, follower.strays, follower.link)


def _service_of(entry: Entry) -> Service:
    read = entry.action is Action.READ
    reply = IsduReply(entry.data if read else b"", error_type(entry.error) if entry.error else None)
    return Service(
        entry.time_ns, IsduRequest(entry.index_, entry.subindex, None if read else entry.data), reply
    )


def _score(traffic: Traffic) -> int:
    """The valid messages."""
    return sum((not s.master_flaw and not s.cut) + s.sound for s in traffic.sequences)


def _without_messages(as_cq: Traffic, upside_down: Traffic, high: float | None) -> Traffic:
    """Volts tell C/Q from a transceiver's logic side. Without them, the reading that blames no one wins."""
    if high is not None and high >= LOGIC_HIGH:
        return as_cq
    pulses, stream = as_cq.stream.wakes, upside_down.stream
    # A lone dip in a line that stays high is what the logic side shows when all is well.
    if pulses and all(wake.released_ns == stream.end_ns for wake in pulses):
        return upside_down
    # Upside down, a short stretch of any message can look like a pulse: it counts only after a pause.
    after_pause = any(
        not wake.from_high and wake.start_ns - stream.start_ns > 300 * US for wake in stream.wakes
    )
    return upside_down if after_pause and not pulses else as_cq


def _decode_edges(edges: Edges, settings: Settings, high: float | None = None) -> Traffic:
    """`high` is the H level in volts, where the capture has them."""

    def read(part: Edges, idles_high: bool) -> Traffic:
        wire = inverted(part) if idles_high else part
        return replace(_follow(read_wire(wire, settings.rate), settings), edges=wire, idles_high=idles_high)

    if settings.invert is not None:
        return read(edges, not settings.invert)
    survey = edges
    if len(edges) > _SURVEY:
        survey = replace(edges, times_ns=edges.times_ns[:_SURVEY], end_ns=int(edges.times_ns[_SURVEY]))
    trials = [read(survey, idles_high) for idles_high in (False, True)]
    best = max(trials, key=_score)
    if not _score(best):
        best = _without_messages(trials[0], trials[1], high)
    if survey is edges:
        return best
    return read(edges, best.idles_high if _score(best) else idle_level(edges))


def _decode_waveform(waveform: Waveform, settings: Settings) -> Traffic:
    levels = find_levels(waveform)
    high = levels.high if waveform.volts_trusted else None
    best = _decode_edges(find_edges(waveform, levels), settings, high)
    assert best.edges is not None
    dwell_ns = levels.between * len(waveform) * waveform.interval_ns / max(1, len(best.edges))
    if dwell_ns > waveform.interval_ns + 0.1 * SECOND / COM3 or any(best.stream.damage):
        # Samples linger between the levels: there may be a third level, from a weak driver.
        others = (find_edges(waveform, levels, levels.at(part)) for part in _OTHER_THRESHOLDS)
        best = max([best, *(_decode_edges(edges, settings, high) for edges in others)], key=_score)
    return replace(best, waveform=waveform, levels=levels)
