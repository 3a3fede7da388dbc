"""ISDU services, joined from the M-sequences that carry them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import Channel, Reply, Request
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Phase
from busbench.protocols.iolink.sequences import MSequence

#: No length can be declared past this, so what a broken party sends beyond it is not kept.
_MOST_OCTETS = 320


class Service(NamedTuple):
    """A sound request with its sound response, seen on the wire or by a host."""

    start_ns: int
    request: IsduRequest
    reply: IsduReply


@dataclass
class Transfer:
    """One service, as far as it went."""

    start_ns: int
    request_octets: bytes
    #: The last segment of the request, the last busy reply, and the first segment of the response.
    sent: MSequence
    waited: MSequence | None = None
    answered: MSequence | None = None
    response_octets: bytes = b""
    busy_replies: int = 0
    #: The master's message that ended it before the response was complete.
    ended_by: MSequence | None = None
    #: An event or a command came in between.
    interrupted: bool = False

    @property
    def request(self) -> IsduRequest | None:
        """The request, if it is whole and sound."""
        return isdu.decode_request(self.request_octets)

    @property
    def reply(self) -> IsduReply | None:
        """The response, if both it and the request are whole and sound."""
        request = self.request
        return isdu.decode_reply(self.response_octets, request.data is None) if request else None

    @property
    def is_awaited(self) -> bool:
        """Whether the master went on to read the response, and so took its request for whole."""
        return bool(self.waited or self.answered)

    @property
    def is_done(self) -> bool:
        """Whether all that the response declares was read."""
        return isdu.is_complete(self.response_octets)


@dataclass
class IsduChannel:
    """All that happened on the ISDU channel. A repeated segment counts once."""

    transfers: list[Transfer] = field(default_factory=list)
    #: The messages that came while no service was under way, and that begin none.
    idle: list[MSequence] = field(default_factory=list)
    #: The messages with a reserved FlowCTRL.
    reserved: list[MSequence] = field(default_factory=list)
    _current: Transfer | None = None
    _segment: int = 0
    #: False also where the state is not known.
    _is_idle: bool = False

    def follow(self, sequences: Iterable[MSequence]) -> None:
        """Walk a capture's M-sequences."""
        session, missed = 0, False
        for sequence in sequences:
            request, reply = sequence.request, sequence.reply
            if sequence.session != session or sequence.phase is Phase.STARTUP:
                self._current, self._is_idle, session = None, True, sequence.session
            elif request is None or reply is None:
                # One end may have seen what the other, or the listener, did not.
                missed, self._is_idle = True, False
            elif request.channel is Channel.ISDU:
                if request.address in isdu.RESERVED_FLOW:
                    self.reserved.append(sequence)
                if self._is_idle and request.read:
                    self.idle.append(sequence)
                else:
                    self._take(sequence, request, reply, missed)
                missed = False
            elif self._current and request.channel is not Channel.PROCESS and not self._current.is_done:
                self._current.interrupted = True

    def _take(self, sequence: MSequence, request: Request, reply: Reply, missed: bool) -> None:
        current, flow = self._current, request.address
        if flow == isdu.START and not request.read:
            if current and not current.is_awaited and current.request_octets == request.od:
                return
            self._end(None if missed else sequence)
            self._current, self._segment = Transfer(sequence.start_ns, request.od, sequence), 0
            self.transfers.append(self._current)
        elif current is None:
            if self._is_idle:
                self.idle.append(sequence)
            self._is_idle = flow in (isdu.IDLE, isdu.ABORT)
        elif flow == isdu.START and not (current.answered and self._segment):
            self._segment = 0
            if reply.od[0] == isdu.BUSY:
                current.waited, current.busy_replies = sequence, current.busy_replies + 1
            else:
                current.answered, current.response_octets = current.answered or sequence, reply.od
        elif not self._continues(current, sequence, request, reply):
            self._end(None if missed else sequence)
            self._is_idle = flow == isdu.ABORT or (flow == isdu.IDLE and current.is_done)

    def _continues(self, current: Transfer, sequence: MSequence, request: Request, reply: Reply) -> bool:
        if not (current.answered if request.read else not current.is_awaited):
            return False
        if request.address != isdu.count(self._segment + 1):
            return request.address == isdu.count(self._segment)
        self._segment += 1
        if request.read:
            current.response_octets = (current.response_octets + reply.od)[:_MOST_OCTETS]
        else:
            current.request_octets = (current.request_octets + request.od)[:_MOST_OCTETS]
            current.sent = sequence
        return True

    def _end(self, by: MSequence | None) -> None:
        if self._current and not self._current.is_done:
            self._current.ended_by = by
        self._current, self._is_idle = None, False
