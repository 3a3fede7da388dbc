"""The passive decoder: who sent each frame, and which reply belongs to which request."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from busbench.decoding import Excerpt, Item
from busbench.lines.stream import Stream, read_stream
from busbench.protocols.owen.frames import TIMEOUT_NS, Frame
from busbench.protocols.owen.listing import describe
from busbench.protocols.owen.messages import Message, gap, split
from busbench.protocols.owen.parameters import N_ERR, Catalog
from busbench.protocols.owen.profile import OwenSettings
from busbench.traces import Capture, Edges, Source, Waveform
from busbench.units import MS

_GENERIC = Catalog({})


@dataclass(eq=False)
class Traffic:
    """One capture, decoded."""

    stream: Stream
    settings: OwenSettings
    messages: list[Message]
    #: The address length: as set, or 11 if any frame proves it.
    bits: int
    #: Whether the log holds an adapter's echo; `None` where nothing shows it.
    echo: bool | None

    @cached_property
    def frames(self) -> list[Message]:
        """What can be judged: whole frames, sound or not."""
        return [each for each in self.messages if not (each.noise or each.cut or each.echo)]

    def subject(self, message: Message) -> Frame | None:
        """The frame whose address says which device a message concerns."""
        return (message.request and message.request.parsed.frame) or message.parsed.frame

    def is_ours(self, message: Message) -> bool:
        """Whether it concerns the device that the settings describe. Without an address, all do."""
        frame, base = self.subject(message), self.settings.address
        if frame is None or base is None or frame.broadcast:
            return True
        return 0 <= frame.address(self.bits) - base < self.settings.channels

    def catalog(self, message: Message) -> Catalog:
        """The parameters of the device that a message concerns."""
        return self.settings.catalog if self.is_ours(message) else _GENERIC

    @property
    def signal(self) -> Waveform | Edges | None:
        return self.stream.signal

    @property
    def summary(self) -> str:
        if not self.frames:
            hint = "Check `channel`, `rate` and `framing`." if self.stream.lanes else "Check --protocol."
            return f"no whole OWEN frame in {len(self.stream)} characters. {hint}"
        lines = {f"{lane.characters.rate:.0f} bit/s {lane.characters.framing}" for lane in self.stream.lanes}
        parts = [
            f"{len(self.frames)} frames" + "".join(f" at {line}" for line in sorted(lines)),
            f"{sum(each.frame is None for each in self.frames)} damaged",
            f"{sum(each.reply is not None for each in self.frames)} requests answered",
            f"{self.bits}-bit addresses",
        ]
        parts += ["senders told from content and order"] * any(not each.labelled for each in self.frames)
        return ", ".join(parts + ["the adapter's echo left out"] * bool(self.echo))

    def items(self) -> Iterator[Item]:
        return map(self._item, self.messages)

    def around(self, time_ns: int) -> Excerpt:
        place = max(0, bisect_right(self.messages, time_ns, key=lambda message: message.time_ns) - 1)
        if not self.messages:
            return Excerpt([], time_ns - MS, time_ns + MS)
        length_ns = round(self.stream.lengths_ns[self.messages[place].places[0]])
        near = self.messages[max(0, place - 2) : place + 3]
        return Excerpt(list(map(self._item, near)), time_ns - length_ns, time_ns + 3 * length_ns)

    def _item(self, message: Message) -> Item:
        return describe(message, self.catalog(message), self.bits)


def decode(capture: Capture, settings: OwenSettings) -> Traffic:
    """Decode one segment of a capture."""
    stream = read_stream(capture, settings)
    messages = split(stream)
    frames = [each for each in messages if not (each.noise or each.cut)]
    echo = False if stream.lanes and len(stream.lanes) == 1 else _drop_echo(stream, frames)
    _pair(stream, [each for each in messages if not each.echo])
    extended = any(each.frame and each.frame.field & 7 and not each.frame.broadcast for each in frames)
    given = settings.address_bits or (None if settings.address is None else settings.bits)
    return Traffic(stream, settings, messages, given or (11 if extended else 8), echo)


def _drop_echo(stream: Stream, frames: list[Message]) -> bool | None:
    """No device answers a read with its copy, so reads show whether a write's copy may be an echo."""
    copies: list[Message] = []
    reads = copied = 0
    for before, after in pairwise([*frames, None]):
        if before is None or before.source is Source.DEVICE or (copies and before is copies[-1]):
            continue
        copy = after is not None and after.wire == before.wire and after.source is not Source.MASTER
        # Without senders' names, a copy that comes late is a retry.
        if after and copy and (after.labelled or gap(stream, before, after)[0] < 5 * MS):
            copies.append(after)
        if before.frame and before.frame.ask and after:
            reads += 1
            copied += bool(copies) and copies[-1] is after
    if not reads:
        return None
    if copied < 0.8 * reads:
        return False
    for each in copies:
        each.echo = True
    return True


def _pair(stream: Stream, messages: list[Message]) -> None:
    #: Requests without a reply, the newest last.
    open_: deque[Message] = deque(maxlen=4)
    last: Message | None = None
    for message in messages:
        if message.noise or message.cut:
            if last and len(message.wire) > 3 and (not message.labelled or message.source is Source.DEVICE):
                last.doubtful = True
            # A master's noise may be a request that is damaged beyond recognition.
            if message.source is Source.MASTER and message.deliberate:
                last = message
                open_.append(message)
            continue
        pending = last if last and open_ and open_[-1] is last else None
        if not message.labelled:
            message.source = _sender(stream, message, pending, last)
        if message.source is Source.MASTER:
            open_.append(message)
        elif message.source is Source.DEVICE:
            # A reply that is so late that the master has moved on is still the reply to its own request.
            request = next((each for each in reversed(open_) if _answers(each, message)), pending)
            if request:
                request.reply, message.request = message, request
                open_.remove(request)
        elif pending:
            pending.doubtful = True
        last = message


def _answers(request: Message, reply: Message) -> bool:
    asked, told = request.parsed.frame, reply.parsed.frame
    if asked is None or told is None or asked.field != told.field:
        return False
    return told.hash == asked.hash or (told.hash == N_ERR and told.data[1:] == asked.hash.to_bytes(2))


def _sender(stream: Stream, message: Message, pending: Message | None, last: Message | None) -> Source:
    """A write, its acknowledgement and its repetition are the same characters; only order and time differ."""
    frame = message.parsed.frame
    asked = pending.parsed.frame if pending else None
    if pending is None or (asked and asked.broadcast):
        if frame is None:
            return Source.UNKNOWN
        if frame.ask:
            return Source.MASTER
        # With no request before it, this may be the reply to one that the capture missed.
        unsure = last is None or last.source is Source.UNKNOWN
        if frame.hash == N_ERR:
            return Source.DEVICE
        repeats = last is not None and last.source is Source.DEVICE and last.request and last.request.frame
        return (
            Source.UNKNOWN
            if unsure or (repeats and repeats.ask and last and last.wire == message.wire)
            else Source.MASTER
        )
    least, most = gap(stream, pending, message)
    if frame is None:
        return Source.DEVICE if most <= TIMEOUT_NS else Source.UNKNOWN
    if frame.ask:
        mistaken = _answers(pending, message) and len(frame.data) not in (0, 2) and most <= TIMEOUT_NS
        return Source.DEVICE if mistaken and message.wire != pending.wire else Source.MASTER
    if frame.hash == N_ERR or (asked and asked.ask and _answers(pending, message)):
        return Source.DEVICE
    if message.wire == pending.wire:
        pending.doubtful = least > TIMEOUT_NS
        return Source.MASTER if pending.doubtful else Source.DEVICE
    if least > TIMEOUT_NS:
        return Source.MASTER
    alike = asked is None or frame.field == asked.field or frame.hash == asked.hash
    return Source.DEVICE if alike and most <= TIMEOUT_NS else Source.UNKNOWN
