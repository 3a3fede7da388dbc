"""Which two streams make a connection, and which of them is the master's.

The chain of CRCs decides, never the direction alone: a logic terminal's master PDUs come as inputs.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import combinations

from busbench.errors import InputError
from busbench.protocols.fsoe.images import Image, ProcessData
from busbench.protocols.fsoe.messages import PARTIES, Connection, Message
from busbench.protocols.fsoe.pdu import START, Chain, Command, Pdu, data_length
from busbench.protocols.fsoe.resync import lock
from busbench.protocols.fsoe.streams import Stream, find_streams, without_copies
from busbench.traces import Source

MAX_STREAMS = 1_000
_SAMPLE = 60


def find_connections(data: ProcessData) -> tuple[list[Connection], list[str]]:
    """The connections, and notes on PDUs that belong to none."""
    streams = find_streams(data.images)
    if len(streams) > MAX_STREAMS:
        raise InputError(
            f"Over {MAX_STREAMS:,} places may hold safety PDUs. Give master_pdu_at and slave_pdu_at."
        )
    sessions = {stream: _sessions(stream) for stream in streams}
    starts = {stream: {p.crcs[0] for p in pdus if START.check(p)} for stream, pdus in sessions.items()}
    scored = []
    for a, b in combinations(streams, 2):
        if a.conn_id != b.conn_id and a.conn_id and b.conn_id:
            continue
        numbers = list(_locks(a, b)) if a.conn_id == b.conn_id != 0 else []
        answers = _answers(starts[a], sessions[b]) + _answers(starts[b], sessions[a])
        if numbers or answers:
            scored.append((len(numbers) + answers, a, b, numbers))
    connections, lone = [], list(streams)
    for _, a, b, numbers in sorted(scored, key=lambda pair: -pair[0]):
        if a in lone and b in lone:
            lone = [stream for stream in lone if stream not in (a, b)]
            first, notes = _is_master(a, b, len(starts[a]) - len(starts[b]), numbers)
            connections.append(_connection(data, *((a, b) if first else (b, a)), notes))
    masters = [stream for stream in lone if starts[stream]]
    others = [stream for stream in lone if stream.proven and not starts[stream]]
    if len(masters) == len(others) == 1:
        connections.append(_connection(data, masters.pop(), others.pop(), []))
    connections += [_connection(data, master, None, ["No slave's PDUs were found."]) for master in masters]
    notes = [
        f"Safety PDUs at logical address 0x{s.address:X} have no partner, and are not judged." for s in others
    ]
    return sorted(connections, key=lambda connection: connection.place), notes


def connection_at(data: ProcessData, master: tuple[int, int], slave: tuple[int, int]) -> Connection:
    """The connection whose PDUs have these logical addresses and lengths."""

    def stream(address: int, length: int, returned: bool) -> Stream:
        def covers(image: Image) -> bool:
            return 0 <= address - image.address <= len(image.runs[0].data) - length

        found = without_copies([Stream(i, address - i.address, length) for i in data.images if covers(i)])
        if not found:
            raise InputError(
                f"No datagram has {length} octets at logical address 0x{address:X}. "
                "Check master_pdu_at and slave_pdu_at, or leave them out."
            )
        # With overlapped mapping, inputs replace the outputs at the same address.
        overlap = abs(master[0] - slave[0]) < max(master[1], slave[1]) and len(found) > 1
        return max(found, key=lambda s: (overlap and s.image.returned == returned, len(s.rows)))

    streams = stream(*master, returned=False), stream(*slave, returned=True)
    _refuse_misplaced(data, streams)
    return _connection(data, *streams, [])


def _refuse_misplaced(data: ProcessData, given: tuple[Stream, Stream]) -> None:
    """An offset or a length that is a little off would fail two sound parties."""
    if _form_a_chain(*given):
        return
    found = [s for s in find_streams(data.images) if any(_overlap(s, other) for other in given)]
    for pair in combinations(found[:_SAMPLE], 2):
        if _form_a_chain(*pair):
            places = " and ".join(f"0x{s.address:X} ({data_length(s.length)} data octets)" for s in pair)
            raise InputError(
                f"The PDUs are not where the settings say, but at {places}.\n"
                "Correct master_pdu_at, slave_pdu_at, safe_outputs and safe_inputs, or leave them out."
            )


def _overlap(a: Stream, b: Stream) -> bool:
    return a.address < b.address + b.length and b.address < a.address + a.length


def _form_a_chain(a: Stream, b: Stream) -> bool:
    def answers(master: Stream, slave: Stream) -> int:
        return _answers({pdu.crcs[0] for pdu in _sessions(master) if START.check(pdu)}, _sessions(slave))

    return bool(answers(a, b) or answers(b, a) or list(_locks(a, b)))


def _sessions(stream: Stream) -> list[Pdu]:
    return [Pdu.parse(raw) for raw in [raw for raw in stream.pdus if raw[0] == Command.SESSION][:_SAMPLE]]


def _answers(starts: set[int], sessions: list[Pdu]) -> int:
    """How many of the first Session PDUs are answered. A few are tried, so that chance adds none."""
    return sum(any(Chain(crc, 1).check(pdu) for crc in starts) for pdu in sessions[:4])


def _locks(a: Stream, b: Stream) -> Iterator[int]:
    """Wherever the two form a chain: by how much b's sequence number is ahead of a's just before."""
    start_ns = max(min(stream.first_seen.values(), default=0) for stream in (a, b))
    merged = _merged(*(_timed(s, side, start_ns, _SAMPLE) for s, side in zip((a, b), PARTIES, strict=True)))
    for index, message in enumerate(merged):
        if message.side is Source.MASTER and (found := lock(merged, index)):
            yield found[1] - found[0]


def _is_master(a: Stream, b: Stream, more_starts: int, ahead: list[int]) -> tuple[bool, list[str]]:
    """Whether `a` is the master's, with a note if that is a guess."""
    if more_starts:
        return more_starts > 0, []
    # A slave answers with the master's own sequence number, until the repeat rule lets the two drift apart.
    lead = Counter(ahead).most_common(1)[0][0] if ahead else 0
    if a.image.returned != b.image.returned:
        first, why = b.image.returned, "the EtherCAT master writes them"
    else:
        first, why = lead <= 0, "their sequence numbers lead"
    address = (a if first else b).address
    return first, [
        f"No start-up was captured. The PDUs at 0x{address:X} are taken as the master's, since {why}; "
        "if that is wrong, give master_pdu_at and slave_pdu_at."
    ]


def _timed(stream: Stream, side: Source, from_ns: int, most: int) -> list[tuple[int, Message]]:
    image = stream.image
    first = bisect_left(stream.rows, from_ns, key=lambda row: int(image.seen_ns[row]))
    rows = stream.rows[first : first + most]
    columns = (column[rows].tolist() for column in (image.before_ns, image.seen_ns, image.after_gap))
    return [
        (seen, Message((before + seen) // 2, side, raw, (seen - before) / 2, after_gap=after_gap))
        for before, seen, after_gap, raw in zip(*columns, stream.pdus[first : first + most], strict=True)
    ]


def _merged(*timed: list[tuple[int, Message]]) -> list[Message]:
    return [message for _, message in sorted((pair for pairs in timed for pair in pairs), key=lambda p: p[0])]


def _connection(data: ProcessData, master: Stream, slave: Stream | None, notes: list[str]) -> Connection:
    streams = {Source.MASTER: master} | ({Source.DEVICE: slave} if slave else {})
    return Connection(
        messages=_merged(
            *(_timed(stream, side, -(2**63), len(stream.rows)) for side, stream in streams.items())
        ),
        clock=data.clock,
        place=", ".join(f"{PARTIES[side]} at 0x{stream.address:X}" for side, stream in streams.items()),
        watched_ns={side: stream.image.runs[-1].asked_ns for side, stream in streams.items()},
        notes=notes,
    )
