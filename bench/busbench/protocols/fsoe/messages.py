"""What the monitor says of each PDU of a connection."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from busbench.protocols.fsoe.pdu import Pdu, data_length
from busbench.protocols.fsoe.tables import Row
from busbench.traces import Clock, Source

PARTIES = {Source.MASTER: "master", Source.DEVICE: "device"}
OTHER = {Source.MASTER: Source.DEVICE, Source.DEVICE: Source.MASTER}


class Flaw(Enum):
    """What is wrong with a PDU in itself. A PDU gets one flaw at most, so that one fault is one finding."""

    ODD_DATA = auto()
    LAYOUT = auto()
    COMMAND = auto()
    CRC = auto()
    PADDED_CRC = auto()
    LATER_CRC = auto()
    INHERITED = auto()
    SEQUENCE = auto()
    WRAP = auto()
    REPEAT = auto()
    RESET_FORM = auto()
    CODE = auto()
    SESSION_FORM = auto()
    PADDING = auto()
    CONN_ID = auto()
    CONN_ECHO = auto()
    PARA_ECHO = auto()
    FAIL_SAFE = auto()
    UNPROMPTED = auto()
    WATCHDOG_STATE = auto()


class Match(Enum):
    """How a PDU stands to its sender's state table."""

    #: The sender's state was not known, or the table leaves the case open.
    OPEN = auto()
    RIGHT = auto()
    WRONG = auto()
    #: Wrong, unless the capture missed something. Without a row, nothing that was seen prompted it.
    DOUBT = auto()
    #: PDUs are missing before this one.
    GAP = auto()


@dataclass(slots=True, eq=False)
class Message:
    """One new PDU. It first showed within `time_ns` +- `spread_ns`."""

    time_ns: int
    side: Source
    raw: bytes
    spread_ns: float = 0.0
    #: The bench sent it wrongly on purpose, so the receiver is known to have got it as it is.
    deliberate: bool = False
    #: Frames are missing just before it, so PDUs may be missing, or out of their order.
    after_gap: bool = False
    index: int = 0
    #: 0 until its CRCs are proven.
    sequence: int = 0
    #: The repeat rule raised the sequence number; the number went past 65535.
    raised: bool = False
    wrapped: bool = False
    match: Match = Match.OPEN
    #: The transition that it shows, or that was due instead.
    row: Row | None = None
    cause: "Message | None" = None
    flaw: Flaw | None = None
    #: The flaw, or what is amiss with the match, in words.
    problem: str = ""

    @property
    def pdu(self) -> Pdu:
        """Its fields. Its length must be a PDU's."""
        return Pdu.parse(self.raw)

    @property
    def text(self) -> str:
        """What it holds."""
        if not any(self.raw):
            return "all zeros"
        return str(self.pdu) if data_length(len(self.raw)) else f"{len(self.raw)} octets"


class Wait(NamedTuple):
    """A party's watchdog ran from its PDU `since` up to `until`."""

    since: Message
    until: Message
    watchdog_ms: int | None
    #: `until` is its Reset with code 5. Otherwise the watchdog had not expired by then.
    expired: bool


class Sent(NamedTuple):
    """The connection data or parameter data of one start-up, with their padding, and their last PDU."""

    data: bytes
    last: Message


@dataclass
class Connection:
    """The new PDUs of one master and one slave, in the order of time."""

    messages: list[Message]
    clock: Clock
    #: Where it was found, if that is not all of the capture.
    place: str = ""
    #: Until when each side is known to have been reachable with its last PDU.
    watched_ns: dict[Source, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: No PDU can be missing.
    complete: bool = False
    #: The rest is filled in by the monitor. First, the usual PDU length of each side.
    lengths: dict[Source, int] = field(default_factory=dict)
    waits: list[Wait] = field(default_factory=list)
    conn_data: list[Sent] = field(default_factory=list)
    safe_para: list[Sent] = field(default_factory=list)
    #: The connection ID that most PDUs carry; 0 if none does.
    conn_id: int = 0
    #: The settings describe this connection, and not another of the capture.
    described: bool = True
