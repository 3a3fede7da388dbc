"""What a listener sees of events and of the pages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from busbench.protocols.iolink import events
from busbench.protocols.iolink.codec import Channel
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.pages import Command, Phase
from busbench.protocols.iolink.sequences import MSequence


@dataclass
class Readout:
    """From the first reply with the event flag to the confirmation."""

    flagged: MSequence
    #: The reply before, which had no flag; `None` where the flag's rise was not seen.
    clear: MSequence | None
    #: The capture shows all that the master did about it.
    whole: bool
    #: The last reply that had the flag.
    last: MSequence
    memory: dict[int, int] = field(default_factory=dict)
    read: MSequence | None = None
    confirmed: MSequence | None = None
    #: The reply without the flag that came before any confirmation.
    dropped: MSequence | None = None

    @property
    def unread(self) -> list[int]:
        """The addresses that are still to be read."""
        return [a for a in (0, *events.marked_addresses(self.memory.get(0, 0))) if a not in self.memory]

    @property
    def events(self) -> list[Event]:
        """The events that were read."""
        return events.events_in(self.memory) if 0 in self.memory else []


class Signalled(NamedTuple):
    """An event. `readout` is `None` for one that a host was given."""

    time_ns: int
    event: Event
    readout: Readout | None = None


def find_readouts(sequences: Iterable[MSequence]) -> list[Readout]:
    """Each time that the event flag stood."""
    found: list[Readout] = []
    current: Readout | None = None
    before: MSequence | None = None
    for sequence in sequences:
        request, reply = sequence.request, sequence.reply
        if reply is None or request is None:
            if request is None or (request.channel is Channel.DIAGNOSIS and not request.read):
                # It may have been a confirmation.
                current = before = None
            continue
        if current is None and not reply.event:
            before = sequence
            continue
        if sequence.phase is Phase.STARTUP or (before and before.session != sequence.session):
            current = before = None
        if sequence.phase is Phase.STARTUP or sequence.command in (Command.DEVICE_STARTUP, Command.FALLBACK):
            current, before = None, sequence
            continue
        confirms = request.channel is Channel.DIAGNOSIS and not request.read and request.address == 0
        if current is None:
            if confirms or not reply.event:
                before = sequence
                continue
            rose = before is not None and before.reply is not None and not before.reply.event
            current = Readout(sequence, before if rose else None, before is not None, sequence)
            found.append(current)
        before = sequence
        if confirms:
            current.confirmed, current = sequence, None
        elif not reply.event:
            current.dropped, current = sequence, None
        else:
            current.last = sequence
            if (
                request.channel is Channel.DIAGNOSIS
                and request.read
                and request.address not in current.memory
            ):
                current.memory[request.address], current.read = reply.od[0], sequence
    return found


@dataclass
class PageReading:
    """The first value of each address that was read in one start-up."""

    time_ns: int
    octets: dict[int, int] = field(default_factory=dict)
    #: The master has written an identity, which the device may have taken on.
    rewritten: bool = False

    def number(self, address: int, length: int) -> int | None:
        """A parameter of several octets, if all were read."""
        octets = [self.octets.get(address + offset, -1) for offset in range(length)]
        return None if -1 in octets else int.from_bytes(bytes(octets))


def find_page_readings(paged: Sequence[MSequence]) -> list[PageReading]:
    """From the sound M-sequences of the page channel."""
    found: list[PageReading] = []
    session, rewritten = None, False
    for sequence in paged:
        assert sequence.request is not None and sequence.reply is not None
        identity = not sequence.request.read and sequence.request.address in (4, 9, 10, 11)
        rewritten |= identity
        if sequence.session != session or identity or sequence.command == Command.DEVICE_IDENT:
            found.append(PageReading(sequence.start_ns, rewritten=rewritten))
            session = sequence.session
        if sequence.request.read:
            found[-1].octets.setdefault(sequence.request.address, sequence.reply.od[0])
    return [reading for reading in found if reading.octets]
