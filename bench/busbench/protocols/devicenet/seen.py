"""What the passive decoder makes of one frame."""

from dataclasses import dataclass
from enum import StrEnum

from busbench.protocols.devicenet.allocations import UNKNOWN
from busbench.protocols.devicenet.links import Asked, Fragment, Link, Step
from busbench.traces.can import Frame


class Kind(StrEnum):
    """As `decode` names it."""

    DUPLICATE = "duplicate-mac"
    UCMM = "ucmm"
    #: A request on the group 2 only port.
    UNCONNECTED = "unconnected"
    EXPLICIT = "explicit"
    HEARTBEAT = "heartbeat"
    SHUTDOWN = "shutdown"
    OFFLINE = "offline"
    #: On an identifier of the predefined set, or of a connection that is not known.
    IO = "io"
    #: Not DeviceNet, or never received.
    OTHER = "can"


@dataclass(slots=True)
class Seen:
    """One frame, understood."""

    row: int
    frame: Frame
    kind: Kind = Kind.OTHER
    sender: int = UNKNOWN
    #: Whether the sender acts as a client or master in it; `None` where it does neither.
    from_client: bool | None = None
    link: Link | None = None
    step: Step | None = None
    #: The sender's latest fragment before this frame, and the other end's.
    own_fragment: Fragment | None = None
    other_fragment: Fragment | None = None
    #: No series of the sender's can have begun before the capture.
    in_step: bool = False
    #: Of the message that it completes.
    body: bytes | None = None
    #: Of the response that it completes.
    header: int = 0
    #: The request that it completes, or answers.
    asked: Asked | None = None
    #: The connection that it opens; and an open one whose requests have the same identifier.
    opened: Link | None = None
    displaced: Link | None = None
    #: A request on an identifier of no connection, while this one waits for its first.
    bypassed: Link | None = None
