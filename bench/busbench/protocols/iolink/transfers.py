"""ISDU services, joined from the M-sequences that carry them."""

from collections.abc import Iterable
from dataclasses import dataclass

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import Channel
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.sequences import MSequence


@dataclass
class Transfer:
    """One service, as far as it went."""

    start_ns: int
    request_octets: bytes = b""
    response_octets: bytes = b""
    busy_replies: int = 0

    @property
    def request(self) -> IsduRequest | None:
        """The request, if it is whole and sound."""
        return isdu.decode_request(self.request_octets)

    @property
    def reply(self) -> IsduReply | None:
        """The response, if both it and the request are whole and sound."""
        request = self.request
        return isdu.decode_reply(self.response_octets, request.data is None) if request else None


def find_transfers(sequences: Iterable[MSequence]) -> list[Transfer]:
    """All services whose first segment was seen. A repeated segment counts once."""
    transfers: list[Transfer] = []
    current, segment, wakes = None, 0, 0
    for sequence in sequences:
        request, reply = sequence.request, sequence.reply
        if sequence.wakes != wakes or sequence.probe:
            current, wakes = None, sequence.wakes
        if not (request and reply and request.channel is Channel.ISDU):
            continue
        flow = request.address
        if flow == isdu.START and not request.read:
            current, segment = Transfer(sequence.start_ns, request.od), 0
            transfers.append(current)
        elif current is None:
            continue
        elif flow == isdu.START:
            busy, segment = reply.od[0] == isdu.BUSY, 0
            current.busy_replies += busy
            current.response_octets = b"" if busy else reply.od
        elif flow == isdu.count(segment + 1):
            segment += 1
            if request.read:
                current.response_octets += reply.od
            else:
                current.request_octets += request.od
        elif flow != isdu.count(segment):
            current = None
    return transfers
