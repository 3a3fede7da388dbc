"""Cuts a stream of characters into frames, and what lies between them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from busbench.errors import InputError
from busbench.lines.stream import Stream
from busbench.protocols.owen.frames import MOST_LETTERS, RATES, TIMEOUT_NS, Flaw, Frame, Parsed, parse
from busbench.traces import Damage, Source, Times
from busbench.units import SECOND

#: About fifteen hours of constant polling at the usual rate.
MOST_MESSAGES = 2_000_000
#: A frame, perhaps without its end; one without its start; or noise.
_PIECE = re.compile(rb"#[^#\r]*\r?|(?<![G-V])[G-V]{8,}+\r|(?:[^#G-V]++|(?![G-V]{8,}+\r)[G-V]++)++")
#: How long a character can take, for a log that does not say.
_ANY_LENGTH_NS = 9 * SECOND / RATES[-1], 12 * SECOND / RATES[0]


@dataclass(slots=True, eq=False)
class Message:
    """A frame or noise. `places` are its characters in the stream."""

    places: Times
    time_ns: int
    wire: bytes
    parsed: Parsed
    source: Source
    #: The capture names its sender.
    labelled: bool
    #: Too little of a frame to be taken for one, such as the glitch of a driver that switches on.
    noise: bool = False
    #: The capture begins or ends inside it.
    cut: bool = False
    deliberate: bool = False
    damage: Damage = Damage.NONE
    #: An adapter's copy of the message before it.
    echo: bool = False
    request: "Message | None" = None
    reply: "Message | None" = None
    #: What follows it may be its reply or may not.
    doubtful: bool = False

    @property
    def frame(self) -> Frame | None:
        """The frame, if it is sound."""
        return None if self.parsed.flaw else self.parsed.frame


def split(stream: Stream) -> list[Message]:
    """All messages in the order of their starts. Each sender's characters are read apart."""
    messages: list[Message] = []
    for source in Source:
        places = np.flatnonzero(stream.sources == source)
        values, times = stream.values[places].tobytes(), stream.times_ns[places]
        marked = np.cumsum(np.concatenate([[0], (stream.damage[places] > 0) | stream.deliberate[places]]))
        for match in _PIECE.finditer(values):
            if len(messages) >= MOST_MESSAGES:
                raise InputError(
                    f"The capture holds over {MOST_MESSAGES} OWEN frames and fragments. Split it."
                )
            first, stop = match.span()
            wire = match[0]
            framed = wire.startswith(b"#") or re.fullmatch(rb"[G-V]{8,}\r", wire)
            parsed = parse(wire if len(wire) <= 2 * MOST_LETTERS else wire[: 2 * MOST_LETTERS] + wire[-1:])
            message = Message(places[first:stop], int(times[first]), wire, parsed, source, bool(source))
            message.noise = not framed or len(wire) < 5
            if marked[stop] > marked[first]:
                message.deliberate = bool(stream.deliberate[message.places].any())
                message.damage = Damage(int(np.bitwise_or.reduce(stream.damage[message.places])))
                message.parsed = replace(parsed, flaw=Flaw.CHARACTER) if message.damage else parsed
            if not wire.endswith(b"\r") and stop == len(values):
                message.cut = not silence_after(stream, message) > TIMEOUT_NS
            messages.append(message)
    messages.sort(key=lambda message: message.places[0])
    _mark_start(stream, messages)
    return messages


def _mark_start(stream: Stream, messages: list[Message]) -> None:
    """Until a receiver is in step, what it reads of a frame that had begun may look like anything."""
    for message in messages:
        if message.frame or message.time_ns - stream.start_ns > 5 * TIMEOUT_NS:
            return
        if (
            message.wire.startswith(b"#")
            and not message.damage
            and not message.noise
            and message.parsed.frame
        ):
            return
        message.cut = True
        if message.wire.endswith(b"\r"):
            return


def end_bounds(stream: Stream, place: int, first: int) -> tuple[float, float]:
    """The earliest and latest end of a character. `first` is the start of its message."""
    time_ns, spread = float(stream.times_ns[place]), float(stream.spreads_ns[place])
    if length := float(stream.lengths_ns[place]):
        return time_ns + length - spread, time_ns + length + spread
    count = 1 + int(np.argmax(stream.stamped[first : place + 1][::-1]))
    return time_ns + count * _ANY_LENGTH_NS[0] - spread, time_ns + count * _ANY_LENGTH_NS[1] + spread


def gap(stream: Stream, before: Message, after: Message) -> tuple[float, float]:
    """The least and the most time from one message's end to the next one's start."""
    start = int(after.places[0])
    if not stream.stamped[start] or not np.isfinite(stream.clock.uncertainty_ns):
        return -np.inf, np.inf
    earliest, latest = end_bounds(stream, int(before.places[-1]), max(0, int(before.places[0]) - 256))
    doubt = stream.clock.uncertainty_ns + abs(after.time_ns - latest) * stream.clock.tolerance
    doubt += float(stream.spreads_ns[start])
    return after.time_ns - latest - doubt, after.time_ns - earliest + doubt


def silence_after(stream: Stream, message: Message) -> float:
    """How long the capture surely goes on after a message. It may end inside a further character."""
    last = int(message.places[-1])
    latest = end_bounds(stream, last, max(0, int(message.places[0]) - 256))[1]
    return stream.end_ns - latest - stream.clock.uncertainty_ns - float(stream.lengths_ns[last])
