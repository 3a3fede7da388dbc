"""From a packet capture or a log of PDUs to connections that are followed through their state tables."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import groupby, pairwise

from busbench.decoding import Excerpt, Item
from busbench.errors import InputError
from busbench.protocols.fsoe.ends import Declared
from busbench.protocols.fsoe.images import process_data
from busbench.protocols.fsoe.messages import PARTIES, Connection, Match, Message
from busbench.protocols.fsoe.monitor import follow
from busbench.protocols.fsoe.pairing import connection_at, find_connections
from busbench.protocols.fsoe.pdu import (
    COMMAND_NAMES,
    DATA_COMMANDS,
    START,
    Chain,
    Command,
    data_length,
    pdu_length,
)
from busbench.protocols.fsoe.settings import ConnectionSettings
from busbench.protocols.fsoe.streams import usual_id
from busbench.traces import Capture, Octets, Source
from busbench.traces.packets import Packets
from busbench.units import hex_text

MAX_PDUS = 5_000_000
_CONTEXT = 3
#: Characters of a PDU in hex beside a finding: 64 octets.
_SHOWN = 191
#: Data PDUs with another ID, and no Reset between: more than damage would give.
_INTERLEAVED = 6


@dataclass
class Traffic:
    """The FSoE connections of one capture."""

    connections: list[Connection] = field(default_factory=list)
    #: What the capture holds besides.
    notes: list[str] = field(default_factory=list)
    #: What it held instead, if there is no connection.
    instead: str = ""
    signal: None = None

    @property
    def summary(self) -> str:
        """What was found, in a line."""
        if not self.connections:
            return f"No FSoE connection was found{self.instead}."
        count = len(self.connections)
        shown = "; ".join(map(_describe, self.connections[:4])) + "; ..." * (count > 4)
        return f"{count} FSoE connection{'s' * (count > 1)}: {shown}"

    def items(self) -> Iterator[Item]:
        """Each new PDU."""
        return merge(*map(_items, self.connections), key=lambda item: item.time_ns)

    def around(self, time_ns: int) -> Excerpt:
        """The PDUs around a finding, in the connection that it belongs to."""
        nearest = [
            (min(c.messages, key=lambda m: (abs(m.time_ns - time_ns), not m.problem)), c)
            for c in self.connections
        ]
        if not nearest:
            return Excerpt([], time_ns, time_ns)
        message, connection = min(
            nearest, key=lambda pair: (abs(pair[0].time_ns - time_ns), not pair[0].problem)
        )
        near = connection.messages[max(0, message.index - _CONTEXT) : message.index + _CONTEXT]
        items = [_item(m, connection) for m in near]
        shown = [replace(item, text=f"{item.text}: {item.fields['data']:.{_SHOWN}}") for item in items]
        return Excerpt(shown, near[0].time_ns, near[-1].time_ns)


def decode(capture: Capture, settings: ConnectionSettings) -> Traffic:
    """Read a pcap or pcapng of EtherCAT, or a log with one PDU to a row."""
    traffic = Traffic()
    logs, interfaces = capture.of_kind(Octets), capture.of_kind(Packets)
    if not logs and not interfaces:
        raise InputError(
            f"{capture.name} holds neither Ethernet packets nor octets, so it cannot hold FSoE.\n"
            "Give a pcap or pcapng of the EtherCAT port, or a table time_s,source,data with a PDU a row."
        )
    for packets in interfaces:
        _add_packets(traffic, packets, settings)
    for log in logs:
        _add_log(traffic, log, capture.name)
    for connection in traffic.connections:
        connection.conn_id = usual_id(message.raw for message in connection.messages)
        connection.described = len(traffic.connections) == 1 or connection.conn_id == settings.connection_id
        connection.complete = settings.complete_trace
        _refuse_too_many(len(connection.messages))
        _refuse_swapped(connection, capture.name)
        follow(connection, settings.declared() if connection.described else Declared())
    return traffic


def _add_packets(traffic: Traffic, packets: Packets, settings: ConnectionSettings) -> None:
    data = process_data(packets)
    if data.images and settings.master_pdu_at is not None and settings.slave_pdu_at is not None:
        master = (settings.master_pdu_at, pdu_length(settings.safe_outputs or 1))
        slave = (settings.slave_pdu_at, pdu_length(settings.safe_inputs or 1))
        traffic.connections.append(connection_at(data, master, slave))
    else:
        connections, notes = find_connections(data)
        traffic.connections += connections
        traffic.notes += notes
    if data.frames:
        process = f"{data.logical} datagrams of process data hold no safety PDU"
        traffic.instead = (
            f" in {data.frames} EtherCAT frames: {process if data.logical else 'none has process data'}"
        )
        for station, (outputs, inputs) in data.mapped_pdus().items():
            traffic.instead += (
                f". Station 0x{station:04X} maps a safety PDU of {outputs[0].length} octets out "
                f"and {inputs[0].length} in"
            )
    elif not traffic.instead:
        traffic.instead = f": none of the {len(packets)} packets is EtherCAT. Capture on the EtherCAT port"


def _add_log(traffic: Traffic, log: Octets, name: str) -> None:
    _refuse_too_many(len(log))
    messages: list[Message] = []
    shown: dict[Source, bytes] = {}
    for row in log.rows():
        if row.source is Source.UNKNOWN:
            raise InputError(f"{name} does not say who sent each PDU. Fill in `source`: master or device.")
        if row.data != shown.get(row.source):
            shown[row.source] = row.data
            messages.append(Message(row.time_ns, row.source, row.data, row.spread_ns, row.deliberate))
    if not any(_looks_like_a_pdu(message.raw) for message in messages):
        traffic.instead = f": none of the {len(log)} rows is a safety PDU. Put one whole PDU in each row"
        return
    if _has_several(messages):
        raise InputError(
            f"{name} interleaves several connection IDs. Give each connection a file of its own."
        )
    traffic.connections.append(Connection(messages, log.clock))


def _looks_like_a_pdu(raw: bytes) -> bool:
    # A DUT whose PDUs have an impossible length still begins with a Reset, and is judged for it.
    if data_length(len(raw)):
        return raw[0] in COMMAND_NAMES
    return len(raw) > pdu_length(1) and raw[0] == Command.RESET and not any(raw[-2:])


def _has_several(messages: list[Message]) -> bool:
    for side in PARTIES:
        own = (m.raw for m in messages if m.side is side and m.raw)
        for is_data, run in groupby(own, lambda raw: raw[0] in DATA_COMMANDS):
            ids = Counter(conn_id for conn_id, _ in groupby(raw[-2:] for raw in run)).most_common(2)
            if is_data and len(ids) == 2 and ids[1][1] >= _INTERLEAVED:
                return True
    return False


def _refuse_too_many(count: int) -> None:
    if count > MAX_PDUS:
        raise InputError(f"A connection has over {MAX_PDUS:,} PDUs. Split the capture.")


def _refuse_swapped(connection: Connection, name: str) -> None:
    """Only a master begins a session. If it is always the device that does, the two are misnamed."""
    sessions = [m for m in connection.messages if data_length(len(m.raw)) and m.raw[0] == Command.SESSION]
    beginners = {
        first.side
        for first, second in pairwise(sessions)
        if first.side is not second.side
        and START.check(first.pdu)
        and Chain(first.pdu.crcs[0], 1).check(second.pdu)
    }
    if beginners == {Source.DEVICE}:
        swapped = "master_pdu_at and slave_pdu_at" if connection.place else "the two words in `source`"
        raise InputError(
            f"In {name}, the PDUs that are called the device's are the FSoE master's.\nExchange {swapped}."
        )


def _describe(connection: Connection) -> str:
    proven = sum(len(m.raw) // 4 for m in connection.messages if m.sequence)
    errors = sum(m.raw[0] == Command.RESET and m.raw[1] != 0 for m in connection.messages if m.sequence)
    parts = [f"ID {connection.conn_id}" if connection.conn_id else "no ID yet", connection.place]
    parts += [f"{len(connection.messages)} PDUs", f"{proven} CRCs proven"]
    parts += [f"{errors} Reset{'s' * (errors > 1)} with an error code"] * bool(errors)
    return ", ".join(filter(None, parts))


def _items(connection: Connection) -> Iterator[Item]:
    return (_item(message, connection) for message in connection.messages)


def _item(message: Message, connection: Connection) -> Item:
    party = PARTIES[message.side]
    transition = message.row.name if message.row and message.match in (Match.RIGHT, Match.OPEN) else None
    fields: dict[str, object] = {"source": party, "data": hex_text(message.raw)}
    if data_length(len(message.raw)):
        pdu = message.pdu
        fields |= {
            "command": COMMAND_NAMES.get(pdu.command, f"0x{pdu.command:02X}"),
            "safe_data": hex_text(pdu.data),
            "connection_id": pdu.conn_id,
            "sequence": message.sequence or None,
            "transition": transition,
        }
    if connection.place:
        fields["connection"] = connection.place
    remarks = [f"sequence {message.sequence}" if message.sequence else "CRCs not proven", transition]
    remarks += ["repeat rule"] * message.raised + ["on purpose"] * message.deliberate
    text = f"{party} {message.text} ({', '.join(filter(None, remarks))})"
    return Item(message.time_ns, "pdu", text, message.problem or None, fields)
