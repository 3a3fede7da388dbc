"""What the `device` fixture gives, whichever adapter is wired: parameters, events and the page.

Every write is undone when the test ends, or by the next run if this one is killed.
"""

from abc import ABC, abstractmethod
from functools import cached_property

from busbench.drivers.timer import Timer
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.description import EventTrigger
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.indices import DATA_STORAGE, Storage, StorageCommand, SystemCommand
from busbench.protocols.iolink.isdu import (
    DEVICE_ACCESS_LOCKS,
    SERIAL_NUMBER,
    SYSTEM_COMMAND,
    IsduReply,
    IsduRequest,
)
from busbench.protocols.iolink.pages import Address
from busbench.units import MS
from pytest_busbench.undo import Journal, restorer

_BLOCK_BREAK = IsduRequest(SYSTEM_COMMAND, 0, bytes([SystemCommand.PARAM_BREAK]))
_STORAGE_BREAK = IsduRequest(DATA_STORAGE, Storage.COMMAND, bytes([StorageCommand.BREAK]))
#: The writes that open an upload or a download, which have the same values in both kinds, and what ends each.
_CLOSED_BY = {
    IsduRequest(end.index, end.subindex, bytes([start])): end
    for end in (_BLOCK_BREAK, _STORAGE_BREAK)
    for start in (StorageCommand.UPLOAD_START, StorageCommand.DOWNLOAD_START)
}


class Device(ABC):
    """What a test cannot go on from, such as silence or a master's own error, raises `NotTestedError`."""

    def __init__(self, timer: Timer, undo: Journal | None) -> None:
        self.timer = timer
        self.undo = undo
        #: How long the device is known to have been busy with the last request.
        self.busy_ns = 0
        self._kept: dict[int, bytes | None] = {}
        self._open: dict[IsduRequest, None] = {}

    @abstractmethod
    def connect(self) -> None:
        """Establish communication, unless it stands."""

    @abstractmethod
    def restart(self) -> None:
        """End communication and establish it anew."""

    @abstractmethod
    def page(self) -> dict[int, int]:
        """Read page 1 from address 2 on, as far as the adapter can."""

    @abstractmethod
    def octet(self, address: int) -> int | None:
        """One of the communication parameters, as it was read at start-up."""

    @abstractmethod
    def inputs(self) -> tuple[bytes, bool]:
        """The input data in OPERATE, and whether it is valid."""

    @abstractmethod
    def poll_events(self) -> list[Event]:
        """The device's events since the last call; they are confirmed."""

    @abstractmethod
    def _request(self, request: IsduRequest) -> IsduReply: ...

    @property
    def is_legacy(self) -> bool:
        """Whether it speaks protocol V1.0."""
        return self.octet(Address.REVISION_ID) == pages.REVISION_1_0

    @property
    def has_isdu(self) -> bool:
        """False only if the page says so."""
        capability = self.octet(Address.CAPABILITY)
        return capability is None or bool(capability & pages.ISDU_SUPPORTED)

    def request(self, request: IsduRequest) -> IsduReply:
        """A read or a write that nothing undoes."""
        if not self.has_isdu:
            raise NotApplicableError("the device declares no ISDU support")
        return self._request(request)

    def read(self, index: int, subindex: int = 0) -> IsduReply:
        """Read a parameter."""
        return self.request(IsduRequest(index, subindex))

    def value(self, index: int, subindex: int = 0) -> bytes | None:
        """The value of a parameter; `None` if the read is refused."""
        reply = self.read(index, subindex)
        return reply.data if reply.error is None else None

    def write(self, index: int, data: bytes, subindex: int = 0) -> IsduReply:
        """Write a parameter, having read its old value. A command cannot be undone, but a block is closed."""
        request = IsduRequest(index, subindex, data)
        if index not in (SYSTEM_COMMAND, DATA_STORAGE):
            self.keep(index)
        elif (end := _CLOSED_BY.get(request)) and end not in self._open:
            self._open[end] = None
            self.afterwards(end, "an open transfer")
        return self.request(request)

    def command(self, command: int) -> int | None:
        """Write a SystemCommand, and return the ErrorType if it is refused."""
        return self.write(SYSTEM_COMMAND, bytes([command])).error

    def keep(self, *indices: int) -> bytes | None:
        """Have these parameters put back afterwards, and return the value that the last had at first."""
        new = {index: self.value(index) for index in indices if index not in self._kept}
        self._kept |= new
        values = {index: value for index, value in new.items() if value is not None}
        if values:
            self._put_back_later(values)
            # What bars a write must be lifted first, and the newest undo is the first to run.
            if DEVICE_ACCESS_LOCKS not in new and (locks := self._kept.get(DEVICE_ACCESS_LOCKS)):
                self._put_back_later({DEVICE_ACCESS_LOCKS: locks})
            for end in self._open:
                self.afterwards(end, "an open transfer")
        return self._kept[indices[-1]] if indices else None

    def afterwards(self, write: IsduRequest, what: str) -> None:
        """Have a command written when the test ends. It does not matter if that is refused."""
        if self.undo:
            given = {"index": write.index, "subindex": write.subindex, "data": (write.data or b"").hex()}
            self.undo.add(write_command, what, identity=self.identity, **given)

    def trigger(self, trigger: EventTrigger, appears: bool) -> None:
        """Raise or clear an event of the IODD's `Test` element."""
        clear = IsduRequest(trigger.index, 0, bytes([trigger.disappear]))
        if appears:
            self.afterwards(clear, "a test event")
        reply = self.request(IsduRequest(trigger.index, 0, bytes([trigger.appear])) if appears else clear)
        if reply.error is not None:
            raise NotTestedError(f"the device refused the IODD's event trigger with 0x{reply.error:04X}")

    def events(self, within_ns: int = 0) -> list[Event]:
        """The device's events, waiting at most this long for the first."""
        deadline_ns = self.timer.now_ns() + within_ns
        while not (found := self.poll_events()) and self.timer.now_ns() < deadline_ns:
            self.timer.sleep(10 * MS)
        return found

    @cached_property
    def identity(self) -> str:
        """What tells this device from another, so that old values are never written to a stranger."""
        page = self.page()
        numbers = bytes(page.get(address, 0) for address in range(Address.VENDOR_ID, Address.FUNCTION_ID))
        return (numbers + (self.value(SERIAL_NUMBER) or b"")).hex()

    def begin_test(self) -> None:
        """Forget what the test before has kept."""
        self._kept.clear()
        self._open.clear()

    def recover(self, identity: str) -> None:
        """Make ready for an undo, whatever a test has left half done."""
        try:
            self.value(SERIAL_NUMBER)
        except NotTestedError:
            self.restart()
        if identity != self.identity:
            raise NotTestedError("another device is connected")

    def _put_back_later(self, values: dict[int, bytes]) -> None:
        if self.undo:
            what = f"Index {', '.join(map(str, values))}"
            old = [(index, value.hex()) for index, value in values.items()]
            self.undo.add(put_back, what, identity=self.identity, values=old)


@restorer
def write_command(device: Device, identity: str, index: int, subindex: int, data: str) -> None:
    """End a transfer or an event."""
    device.recover(identity)
    device.request(IsduRequest(index, subindex, bytes.fromhex(data)))


@restorer
def put_back(device: Device, identity: str, values: list[tuple[int, str]]) -> None:
    """Write old values where they no longer stand. One may be refused until another is back."""
    device.recover(identity)
    due = {index: bytes.fromhex(value) for index, value in values}
    for _ in range(len(due) + 1):
        due = {i: old for i, old in due.items() if not same_value(device.value(i), old)}
        errors = {index: device.request(IsduRequest(index, 0, old)).error for index, old in due.items()}
        if None not in errors.values():
            break
    if due:
        raise NotTestedError(
            f"Index {next(iter(due))} did not take its old value {next(iter(due.values())).hex()}"
        )


def same_value(read: bytes | None, written: bytes) -> bool:
    """A string may come back with its padding added or left off."""
    return read is not None and read.rstrip(b"\0") == written.rstrip(b"\0")
