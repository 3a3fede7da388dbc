"""What a master says to a device: start-up (Tables 83 to 85), then commands, events and ISDUs (Table 48)."""

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from busbench.protocols.iolink import dialogues, isdu, pages
from busbench.protocols.iolink.codec import TYPE_0
from busbench.protocols.iolink.dialogues import Dialogue
from busbench.protocols.iolink.events import Event, EventCode, EventMode, EventType
from busbench.protocols.iolink.isdu import ErrorType, IsduReply, IsduRequest, MasterError
from busbench.protocols.iolink.master_storage import MasterStorage
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.port import Inspection, PortConfig, PortMode, PortState
from busbench.units import MS

if TYPE_CHECKING:
    from busbench.protocols.iolink.master import MasterPort

ISDU_TIMEOUT_NS = 5_500 * MS
T = TypeVar("T")


@dataclass
class Job:
    """A host's request, and in time its result."""

    request: IsduRequest
    reply: IsduReply | None = None


class Management:
    """The host sets `config`, queues `commands` and `jobs`, and reads `state` and `events`."""

    def __init__(self, port: "MasterPort") -> None:
        self.port = port
        self.config = PortConfig()
        self.state = PortState.NO_DEVICE
        self.commands: deque[int] = deque()
        self.jobs: deque[Job] = deque()
        self.events: deque[Event] = deque(maxlen=64)
        self.storage = MasterStorage(self)
        self.isdu_timeout_ns = ISDU_TIMEOUT_NS

    def dialogue(self) -> Dialogue[None]:
        """From STARTUP until a Fallback."""
        fits = yield from self.identify()
        if not self.port.link.is_legacy:
            yield from self.preoperate()
            fits = (
                fits and (yield from self.check_serial_number()) and (yield from self.storage.at_start_up())
            )
        fits = fits and self.cycle_time_fits()
        if self.port.link.is_legacy or (fits and self.config.mode is PortMode.OPERATE):
            yield from self.operate()
        running = PortState.OPERATE if self.port.link.phase is Phase.OPERATE else PortState.PREOPERATE
        self.state = running if fits else PortState.WRONG_DEVICE
        while Command.FALLBACK not in self.commands:
            yield from self.step()
        yield from self.fall_back()

    def identify(self) -> Dialogue[bool]:
        """Read the page. A wrong revision or DeviceID is overwritten once; false if it stays wrong."""
        link = self.port.link
        for again in (False, True):
            yield from self.read_communication_parameters()
            if not link.is_legacy:
                yield from self.announce()
            revision_fits = link.is_legacy or self.revision_fits()
            if revision_fits or again:
                yield from self.read_identity()
                if not self.vendor_fits():
                    return False
                if again or link.is_legacy or self.device_fits():
                    return revision_fits and self.device_fits()
            yield from self.restart()
        return False

    def read_communication_parameters(self) -> Dialogue[bytes]:
        """Addresses 2 to 6."""
        return dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS)

    def read_identity(self) -> Dialogue[bytes]:
        """Addresses 7 to 13."""
        return dialogues.read_page(dialogues.IDENTITY)

    def announce(self) -> Dialogue[None]:
        """T21."""
        yield dialogues.command(Command.MASTER_IDENT)

    def revision_fits(self) -> bool:
        """Whether the revision is the configured one."""
        return self.config.revision in (0, self.port.link.page.get(Address.REVISION_ID))

    def vendor_fits(self) -> bool:
        """Whether the VendorID passes the inspection."""
        return (
            not self.config.inspection or self.port.link.number(Address.VENDOR_ID, 2) == self.config.vendor_id
        )

    def device_fits(self) -> bool:
        """Whether the DeviceID passes the inspection."""
        return (
            not self.config.inspection or self.port.link.number(Address.DEVICE_ID, 3) == self.config.device_id
        )

    def cycle_time_fits(self) -> bool:
        """Whether the device allows the configured cycle time."""
        least_ns = pages.cycle_time_ns(self.port.link.page.get(Address.MIN_CYCLE_TIME, 0)) or 0
        return not 0 < self.config.cycle_ns < least_ns

    def restart(self) -> Dialogue[None]:
        """Ask the device to take on the configured identity (Figure 74)."""
        yield dialogues.page_write(Address.REVISION_ID, self.config.revision or pages.REVISION_1_1)
        if self.config.inspection:
            for address, octet in enumerate(self.config.device_id.to_bytes(3), Address.DEVICE_ID):
                yield dialogues.page_write(address, octet)
        yield dialogues.command(Command.DEVICE_IDENT)
        yield dialogues.page_read(Address.MIN_CYCLE_TIME)

    def preoperate(self) -> Dialogue[None]:
        """T2."""
        yield dialogues.command(Command.DEVICE_PREOPERATE)

    def check_serial_number(self) -> Dialogue[bool]:
        """Figure 76."""
        reply = yield from self.service(IsduRequest(isdu.SERIAL_NUMBER))
        same = reply.error is None and reply.data.rstrip(b"\0") == self.config.serial
        return same or self.config.inspection is not Inspection.IDENTICAL

    def operate(self) -> Dialogue[None]:
        """T12."""
        yield dialogues.page_write(Address.MASTER_CYCLE_TIME, self.port.cycle_time())
        yield dialogues.command(Command.DEVICE_OPERATE)

    def fall_back(self) -> Dialogue[None]:
        """End communication; the port is then an input."""
        self.config = PortConfig(PortMode.DI)
        yield dialogues.command(Command.FALLBACK)

    def step(self) -> Dialogue[None]:
        """The most urgent piece of work, or else an idle message."""
        yield from self.urgent()
        if self.storage.wanted:
            yield from self.storage.synchronise()
        elif self.jobs:
            self.jobs[0].reply = yield from self.service(self.jobs[0].request)
            self.jobs.popleft()
        else:
            yield dialogues.IDLE

    def urgent(self) -> Dialogue[None]:
        """Commands, then events."""
        while self.commands and self.commands[0] != Command.FALLBACK:
            yield dialogues.command(self.commands.popleft())
        if self.port.event_flag:
            for event in (yield from self.fetch_events()):
                self.deliver(event)

    def fetch_events(self) -> Dialogue[list[Event]]:
        """Read the event memory and confirm it."""
        return dialogues.fetch_events()

    def deliver(self, event: Event) -> None:
        """Pass an event up. The request for an upload is the master's own business (11.5)."""
        if event.code == EventCode.DS_UPLOAD_REQ:
            self.storage.wanted = self.config.data_storage
        else:
            self.events.append(event)

    def service(self, request: IsduRequest) -> Dialogue[IsduReply]:
        """One read or write. Index 0 and 1 are the pages (8.2.2)."""
        if request.index < 2:
            return (yield from self.page_service(request))
        if not self.port.link.page.get(Address.CAPABILITY, 0) & pages.ISDU_SUPPORTED:
            return IsduReply(error=ErrorType.IDX_NOTAVAIL)
        due_ns = self.port.next_ns + self.isdu_timeout_ns
        transfer = self.transfer(self.encode(request), due_ns)
        octets = yield from self.interruptible(transfer)
        if octets is None:
            return IsduReply(error=MasterError.I_SERVICE_TIMEOUT)
        failure = MasterError.M_ISDU_CHECKSUM if isdu.chkpdu(octets) else MasterError.M_ISDU_ILLEGAL
        return isdu.decode_reply(octets, request.data is None) or IsduReply(error=failure)

    def encode(self, request: IsduRequest) -> bytes:
        """The octets of a request."""
        return isdu.encode_request(request)

    def transfer(self, request: bytes, due_ns: int) -> Dialogue[bytes | None]:
        """Send a request and fetch its response."""
        return dialogues.transfer(
            request, (self.port.layout() or TYPE_0).od, lambda: self.port.next_ns > due_ns
        )

    def page_service(self, request: IsduRequest) -> Dialogue[IsduReply]:
        """A host's access to a page: one octet, or all sixteen for Subindex 0."""
        if request.subindex > 16:
            return IsduReply(error=ErrorType.SUBIDX_NOTAVAIL)
        first = 16 * request.index + max(0, request.subindex - 1)
        addresses = range(first, first + (1 if request.subindex else 16))
        if request.data is None:
            return IsduReply((yield from dialogues.read_page(addresses)))
        if request.index == 0:
            return IsduReply(error=ErrorType.ACCESS_DENIED)
        for address, octet in zip(addresses, request.data, strict=False):
            yield dialogues.page_write(address, octet)
        return IsduReply()

    def interruptible(self, dialogue: Dialogue[T]) -> Dialogue[T]:
        """Carry on a dialogue, and let what is more urgent in between its messages."""
        try:
            request = next(dialogue)
            while True:
                yield from self.urgent()
                request = dialogue.send((yield request))
        except StopIteration as stop:
            result: T = stop.value
            return result

    def ended(self, lost: bool) -> None:
        """Communication is over."""
        self.state = PortState.NO_DEVICE
        self.commands.clear()
        while self.jobs:
            self.jobs.popleft().reply = IsduReply(error=MasterError.COM_ERR)
        if lost:
            self.events.append(
                Event.of(
                    EventMode.SINGLE_SHOT, EventType.NOTIFICATION, EventCode.DEV_COM_LOST, from_master=True
                )
            )
