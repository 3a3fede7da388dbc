"""The service adapter: a finished IO-Link master, reached through its host interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from busbench.drivers.equipment import Ability, Equipment
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Address, Command
from busbench.protocols.iolink.port import Counters, PortConfig, PortState
from busbench.traces import Capture, Clock
from busbench.traces.iolink import Action, Entry, ServiceLog
from busbench.units import MS


class Service(Protocol):
    """One port. What this master cannot do, or refuses to, raises `NotTestedError`."""

    def configure(self, config: PortConfig) -> bool:
        """Set the port up and start it anew. False if the master refuses or changes a value."""

    def state(self) -> PortState:
        """Where the port stands."""

    def page(self) -> dict[int, int]:
        """Page 1 from address 2 on, as far as the master tells it."""

    def request(self, request: IsduRequest) -> IsduReply:
        """Read or write a parameter."""

    def inputs(self) -> tuple[bytes, bool]:
        """The input data, and whether it is valid."""


class EventService(Service, Protocol):
    """A master that passes events up."""

    def events(self) -> list[Event]:
        """Those since the last call."""


class ControlService(EventService, Protocol):
    """A master that also stops in PREOPERATE, takes commands and counts repeats."""

    def command(self, command: Command) -> None:
        """Have Fallback sent, or the outputs declared valid (0x98) or invalid (0x99)."""

    def counters(self) -> Counters:
        """The counts since the last call."""


SERVICE = Ability[Service]("iolink-service", "an IO-Link master's service interface")
SERVICE_EVENTS = Ability[EventService]("iolink-service-events", "a service interface that reports events")
SERVICE_CONTROL = Ability[ControlService](
    "iolink-service-control", "a service interface with port commands and counters (a TMG master)"
)


class ServiceAdapter(Equipment, ABC):
    """What all service adapters share: their evidence is a log of what the device answered."""

    def __init__(self, timer: Timer) -> None:
        self.notes = ("It shows the device's answers, but neither the wire nor its timing.",)
        self._timer = timer
        self._entries: list[Entry] = []
        #: Is given settings that the master stores for good, before they are changed. What it returns is
        #: called once they are back.
        self.keeper: Callable[[dict[str, Any]], Callable[[], None]] = lambda found: lambda: None

    def put_back(self, found: dict[str, Any]) -> None:
        """Restore what `keeper` was given, also in an earlier run."""
        raise NotTestedError("another master is connected")

    @abstractmethod
    def _request(self, request: IsduRequest) -> IsduReply:
        """Carry out a request."""

    @abstractmethod
    def _known_page(self) -> tuple[int, bytes]:
        """The first address and the octets of page 1 that the master keeps from its start-up."""

    def request(self, request: IsduRequest) -> IsduReply:
        reply = self._request(request)
        # The master serves the pages itself, so what it says of them is not the device's word.
        if request.index > 1:
            action, data = (Action.READ, reply.data) if request.data is None else (Action.WRITE, request.data)
            self._log(action, data, request.index, request.subindex, reply.error or 0)
        return reply

    def page(self) -> dict[int, int]:
        try:
            whole = self._request(IsduRequest(0)).data
        except NotTestedError:
            whole = b""
        first, octets = (Address.MIN_CYCLE_TIME, whole[2:15]) if len(whole) == 16 else self._known_page()
        self._log(Action.PAGE, octets, first)
        return dict(enumerate(octets, first))

    def take_evidence(self) -> list[Capture]:
        entries, self._entries = self._entries, []
        log = ServiceLog.from_entries("services", Clock("host", 100 * MS, assumed=True), entries)
        return [Capture(traces=(log,))] if entries else []

    def _log(self, action: Action, data: bytes, index: int = 0, subindex: int = 0, error: int = 0) -> None:
        self._entries.append(Entry(self._timer.now_ns(), action, index, subindex, error, data))
