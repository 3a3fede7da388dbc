"""Network access (5.4, Figure 37, Table 12), and what a faulted node answers (5.2.4)."""

from collections.abc import Callable
from enum import Enum, auto

from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import MAC_MASK, Claim
from busbench.protocols.devicenet.product import Product
from busbench.protocols.devicenet.transport import Port

WHO, IDENTIFY, CHANGE_MAC = 0x4B, 0x4C, 0x4D
MATCH = 0x40
WHO_STEP_MS = 50


class Phase(Enum):
    """Sending a request and waiting after it are one phase here."""

    OFF = auto()
    CHECKING = auto()
    ONLINE = auto()
    FAULT = auto()


class Reaction(Enum):
    """To a duplicate MAC ID frame for the node's own MAC ID."""

    FAULT = auto()
    RESPOND = auto()


#: By the phase, and whether the frame is a response. Anything else is discarded.
REACTIONS = {
    (Phase.CHECKING, False): Reaction.FAULT,
    (Phase.CHECKING, True): Reaction.FAULT,
    (Phase.ONLINE, False): Reaction.RESPOND,
    (Phase.ONLINE, True): Reaction.FAULT,
}


def selects(selector: int, mac: int) -> bool:
    """Whether a multicast request is for this MAC ID: by match, or by mask (Table 9)."""
    value = selector & MAC_MASK
    return value == mac if selector & MATCH else value & mac == mac


class Access:
    """The duplicate MAC ID check. `on_change` is called when the node goes on-line or off it."""

    def __init__(self, port: Port, product: Product, mac: int, on_change: Callable[[bool], None]) -> None:
        self.port, self.product, self.mac = port, product, mac
        self.phase = Phase.OFF
        self.quick_connect = False
        self.reactions = dict(REACTIONS)
        #: The wait after each request.
        self.waits_ms = [1000.0, 1000.0]
        self._on_change = on_change

    @property
    def claim(self) -> Claim:
        """What its requests say."""
        return Claim(self.product.vendor, self.product.serial)

    @property
    def identifier(self) -> int:
        """Of its duplicate MAC ID frames."""
        return ids.identifier(2, ids.DUPLICATE, self.mac)

    def enter(self, phase: Phase) -> None:
        """Change the phase."""
        was, self.phase = self.phase, phase
        if phase is not Phase.ONLINE:
            self.port.reset()
        if (was is Phase.ONLINE) != (phase is Phase.ONLINE):
            self._on_change(phase is Phase.ONLINE)

    def start(self) -> None:
        """Begin the check."""
        self.enter(Phase.CHECKING)
        self._request(0)
        if self.quick_connect:
            self.enter(Phase.ONLINE)

    def _request(self, sent: int) -> None:
        if sent == len(self.waits_ms):
            self.enter(Phase.ONLINE)
            return
        self.port.send(self.identifier, self.claim.encode())
        self.port.after(self, self.waits_ms[sent], lambda: self._request(sent + 1))

    def receive(self, identifier: int, data: bytes) -> bool:
        """Take a frame, and say whether the rest of the node is to see it."""
        if identifier == self.identifier and data:
            reaction = self.reactions.get((self.phase, Claim.parse(data).is_response))
            if reaction is Reaction.FAULT:
                self.enter(Phase.FAULT)
            elif reaction is Reaction.RESPOND:
                self.port.send(identifier, self.claim._replace(is_response=True).encode())
            return False
        if identifier == ids.FAULTED_REQUEST and self.phase is Phase.FAULT and self.product.offline_set:
            self.faulted_request(data)
        return self.phase is Phase.ONLINE

    def faulted_request(self, data: bytes) -> None:
        """Identify, Who or Change MAC ID."""
        service = data[1] if len(data) > 1 else None
        if not self.is_addressed(data):
            return
        if service == IDENTIFY and len(data) != 3:
            self.port.send(ids.FAULTED_RESPONSE, bytes([data[0], IDENTIFY | 0x80]))
        elif service == WHO and len(data) == 3 and data[2] < 7:
            answer = self.claim.encode()
            self.port.after(
                WHO, answer[data[2]] * WHO_STEP_MS, lambda: self.port.send(ids.FAULTED_RESPONSE, answer)
            )
        elif service == CHANGE_MAC and len(data) == 8:
            self.mac = data[0] & MAC_MASK
            self.start()

    def is_addressed(self, data: bytes) -> bool:
        """Whether a faulted request is for this node."""
        return selects(data[0], self.mac) if len(data) in (2, 3) else data[2:] == self.claim.encode()[1:]
