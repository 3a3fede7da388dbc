"""A device's application as ISDUs reach it: its variables, block transfer (Table 94) and commands."""

from collections.abc import Callable
from enum import Enum, auto

from busbench.protocols.iolink import datatypes, events, indices
from busbench.protocols.iolink.datatypes import DataType, Kind
from busbench.protocols.iolink.description import Description, Variable
from busbench.protocols.iolink.device_storage import DataStorage
from busbench.protocols.iolink.events import Event, EventMemory, EventMode, EventType
from busbench.protocols.iolink.indices import DATA_STORAGE, Lock, StorageState, SystemCommand
from busbench.protocols.iolink.isdu import (
    DEVICE_ACCESS_LOCKS,
    SYSTEM_COMMAND,
    ErrorType,
    IsduReply,
    IsduRequest,
)

#: The last two of the vendors' codes, for a test event of a device that lists none.
_TEST_EVENTS = ((0x8DFE, EventType.WARNING), (0x8DFF, EventType.WARNING))


class Block(Enum):
    """The parameter manager's state."""

    IDLE = auto()
    UPLOAD = auto()
    DOWNLOAD = auto()


class Parameters:
    """Serves reads and writes as a description says, with the checks of Table 95."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.variables = _with_test_indices(description)
        self.values = self.defaults()
        #: What an open block or download has written.
        self.pending: dict[int, bytes] = {}
        self.block = Block.IDLE
        self.events = EventMemory()
        self.standing: dict[int, Event] = {}
        self.storage = DataStorage(self)
        self.commands = set(description.commands)
        if description.block_parameters or description.data_storage:
            self.commands |= set(range(1, 7))
        #: Values that the rest of the device supplies.
        self.live: dict[int, Callable[[], bytes]] = {
            indices.DEVICE_STATUS: lambda: self.status(),
            indices.DETAILED_STATUS: lambda: self.detailed_status(),
        }
        self.on_reset: Callable[[], None] = lambda: None

    def defaults(self) -> dict[int, bytes]:
        """The factory settings."""
        return {
            index: bytes.fromhex(each.default) or (bytes(each.type.size) if each.type.is_fixed else b"-")
            for index, each in self.variables.items()
        }

    def serve(self, request: IsduRequest) -> IsduReply:
        """Carry out a request."""
        if error := self.refusal(request):
            return IsduReply(error=error)
        if request.data is None:
            return IsduReply(self.read(request.index, request.subindex))
        return IsduReply(error=self.write(request.index, request.subindex, request.data))

    def refusal(self, request: IsduRequest) -> int | None:
        """The ErrorType that a request earns before it is tried, if any."""
        if request.index == DATA_STORAGE and self.description.revision > 0x10:
            return self.storage.refusal(request)
        variable = self.variables.get(request.index)
        if variable is None:
            return ErrorType.IDX_NOTAVAIL
        item = variable.type.members.get(request.subindex) if variable.type.subindices else None
        if request.subindex and not item:
            return ErrorType.SUBIDX_NOTAVAIL
        if ("wo" if request.data is None else "ro") in (variable.access, item and item.access):
            return ErrorType.ACCESS_DENIED
        if request.data is None:
            return None
        if request.index not in (SYSTEM_COMMAND, DEVICE_ACCESS_LOCKS):
            if self.is_locked(Lock.PARAMETERS) and self.storage.state is not StorageState.DOWNLOAD:
                return ErrorType.ACCESS_DENIED
            if self.block is Block.UPLOAD:
                return ErrorType.SERV_NOTAVAIL_DEVCTRL
        if error := datatypes.objection(item.type if item else variable.type, request.data):
            return error
        known = request.index != SYSTEM_COMMAND or request.data[0] in self.commands or self._trigger(request)
        return None if known else ErrorType.FUNC_NOTAVAIL

    def read(self, index: int, subindex: int) -> bytes:
        """The value of an object."""
        if index == DATA_STORAGE:
            return self.storage.read(subindex)
        whole = self.live[index]() if index in self.live else self.values.get(index, b"")
        item = self._item(index, subindex)
        return datatypes.extract(whole, item) if item else whole

    def write(self, index: int, subindex: int, data: bytes) -> int | None:
        """Take a write that has passed the checks; the ErrorType if it fails all the same."""
        if event := self._trigger(IsduRequest(index, subindex, data)):
            self.signal(event)
            return None
        if index in (SYSTEM_COMMAND, DATA_STORAGE):
            action = self.command if index == SYSTEM_COMMAND else self.storage.command
            return action(data[0]) if data else None
        if item := self._item(index, subindex):
            data = datatypes.insert(self.pending.get(index, self.values[index]), item, data)
        self.pending[index] = data
        if self.block is Block.DOWNLOAD or self.storage.state is StorageState.DOWNLOAD:
            return None
        return None if self.commit() else ErrorType.PAR_SETINVALID

    def commit(self) -> bool:
        """Make what is pending the values, unless they contradict each other."""
        was_locked, values = self.is_locked(Lock.DATA_STORAGE), self.values | self.pending
        self.pending = {}
        if not self.is_consistent(values):
            return False
        self.values = values
        if was_locked and not self.is_locked(Lock.DATA_STORAGE):
            self.storage.unlocked()
        return True

    def is_consistent(self, values: dict[int, bytes]) -> bool:
        """An IODD gives no rules between variables; an application may have some."""
        return True

    def command(self, value: int) -> int | None:
        """A SystemCommand."""
        if value in (SystemCommand.PARAM_DOWNLOAD_END, SystemCommand.PARAM_DOWNLOAD_STORE):
            self.block = Block.IDLE
            if not self.commit():
                return ErrorType.PAR_SETINCONSIST
            if value == SystemCommand.PARAM_DOWNLOAD_STORE:
                self.storage.request_upload()
        elif value <= SystemCommand.PARAM_BREAK:
            self.discard()
            starts = {SystemCommand.PARAM_UPLOAD_START.value: Block.UPLOAD, 0x03: Block.DOWNLOAD}
            self.block = starts.get(value, Block.IDLE)
        elif value in (SystemCommand.RESTORE_FACTORY_SETTINGS, SystemCommand.BACK_TO_BOX):
            self.values, self.standing, self.storage.flag = self.defaults(), {}, False
        if value in (SystemCommand.DEVICE_RESET, SystemCommand.BACK_TO_BOX):
            self.on_reset()
        return None

    def discard(self) -> None:
        """Drop an open block."""
        self.pending, self.block = {}, Block.IDLE

    def link_lost(self) -> None:
        """Communication has ended, or begins anew."""
        self.discard()
        self.storage.link_lost()
        self.events.drop()

    def is_locked(self, lock: Lock) -> bool:
        """Whether the device has this lock, and it is set."""
        return bool(int.from_bytes(self.values.get(DEVICE_ACCESS_LOCKS, b"")) & self.description.locks & lock)

    def signal(self, event: Event) -> None:
        """Report an event, unless it only repeats what stands."""
        if event.mode != EventMode.SINGLE_SHOT:
            if (event.mode == EventMode.APPEARS) == (event.code in self.standing):
                return
            if not self.standing.pop(event.code, None):
                self.standing[event.code] = event
        self.events.signal(event)

    def status(self) -> bytes:
        """DeviceStatus."""
        return bytes([max(map(events.device_status, self.standing.values()), default=0)])

    def detailed_status(self) -> bytes:
        """DetailedDeviceStatus."""
        size = self.variables[indices.DETAILED_STATUS].type.size
        return b"".join(map(bytes, self.standing.values())).ljust(size, b"\0")[:size]

    def _item(self, index: int, subindex: int) -> datatypes.Item | None:
        return self.variables[index].type.members.get(subindex) if index in self.variables else None

    def _trigger(self, request: IsduRequest) -> Event | None:
        """The event that a write of the `Test` element's Config7 asks for."""
        for number, trigger in enumerate(self.description.triggers):
            if request.index == trigger.index and request.data in (
                bytes([trigger.appear]),
                bytes([trigger.disappear]),
            ):
                listed = [
                    (code, own or events.listed_type(code) or 0) for code, own in self.description.events
                ]
                lasting = [each for each in listed if each[1] > EventType.NOTIFICATION]
                code, type_ = [*_TEST_EVENTS, *lasting][-2:][number % 2]
                appears = request.data == bytes([trigger.appear])
                return Event.of(EventMode.APPEARS if appears else EventMode.DISAPPEARS, type_, code)
        return None


def _with_test_indices(description: Description) -> dict[int, Variable]:
    """The variables, with those that only the `Test` element or the features imply."""

    def hidden(index: int, size: int, access: datatypes.Access) -> Variable:
        type_ = DataType(kind=Kind.OCTETS, bits=8 * max(1, size))
        return Variable(index=index, name="test", access=access, type=type_, unstored=True)

    implied = [hidden(each.index, 1, "wo") for each in description.triggers]
    implied += [hidden(v.index, len(v.data) // 2, "rw") for v in description.test_values if v.config != 2]
    if description.block_parameters or description.data_storage:
        implied.append(indices.STANDARD_BY_INDEX[SYSTEM_COMMAND])
    return {variable.index: variable for variable in implied} | description.by_index
