"""The device's side of Data Storage (10.4, Table 96)."""

import zlib
from typing import TYPE_CHECKING

from busbench.protocols.iolink import indices
from busbench.protocols.iolink.events import Event, EventCode, EventMode, EventType
from busbench.protocols.iolink.indices import Lock, Storage, StorageCommand, StorageState
from busbench.protocols.iolink.isdu import DEVICE_ACCESS_LOCKS, ErrorType, IsduRequest

if TYPE_CHECKING:
    from busbench.protocols.iolink.parameters import Parameters

_STATE_AFTER = {
    StorageCommand.UPLOAD_START.value: StorageState.UPLOAD,
    StorageCommand.DOWNLOAD_START.value: StorageState.DOWNLOAD,
}


class DataStorage:
    """Index 3. Without Data Storage its list is empty."""

    def __init__(self, parameters: "Parameters") -> None:
        self.parameters = parameters
        self.state = StorageState.INACTIVE
        #: DS_UPLOAD_FLAG
        self.flag = False
        self.entries: list[int] = []
        room = indices.MOST_STORED_OCTETS if parameters.description.data_storage else 0
        for index, each in sorted(parameters.variables.items()):
            kept = each.access == "rw" and not (each.unstored or each.dynamic or index == DEVICE_ACCESS_LOCKS)
            if kept and 4 + each.type.size <= room and len(self.entries) < indices.MOST_LIST_ENTRIES:
                self.entries.append(index)
                room -= 4 + each.type.size

    @property
    def locked(self) -> bool:
        """Whether the Data Storage lock is set."""
        return self.parameters.is_locked(Lock.DATA_STORAGE)

    def refusal(self, request: IsduRequest) -> int | None:
        """The ErrorType that a request for Index 3 earns, if any."""
        if request.subindex > Storage.INDEX_LIST:
            return ErrorType.SUBIDX_NOTAVAIL
        if request.data is None:
            return None
        if request.subindex != Storage.COMMAND or self.locked:
            return ErrorType.ACCESS_DENIED
        if len(request.data) != 1:
            return ErrorType.VAL_LENOVRRUN if request.data else ErrorType.VAL_LENUNDRUN
        return None if request.data[0] in set(StorageCommand) else ErrorType.FUNC_NOTAVAIL

    def read(self, subindex: int) -> bytes:
        """One Subindex, or all for 0."""
        state = StorageState.LOCKED if self.locked else self.state
        parts = (
            b"\0",
            bytes([state << 1 | indices.UPLOAD_FLAG * self.flag]),
            self.size().to_bytes(4),
            self.checksum().to_bytes(4),
            self.index_list(),
        )
        return b"".join(parts[subindex - 1 : subindex] if subindex else parts)

    def size(self) -> int:
        """Data_Storage_Size, for the longest values."""
        return sum(4 + self.parameters.variables[index].type.size for index in self.entries)

    def checksum(self) -> int:
        """Parameter_Checksum."""
        return zlib.crc32(b"\xff".join(self.parameters.values[index] for index in self.entries))

    def index_list(self) -> bytes:
        """Index_List, with its end marker."""
        return b"".join(index.to_bytes(2) + b"\0" for index in self.entries) + bytes(2)

    def command(self, value: int) -> int | None:
        """A DS_Command."""
        self.state = _STATE_AFTER.get(value, StorageState.INACTIVE)
        if value not in (StorageCommand.UPLOAD_END, StorageCommand.DOWNLOAD_END):
            self.parameters.discard()
        elif self.parameters.commit():
            self.flag = False
        else:
            return ErrorType.PAR_SETINCONSIST
        return None

    def request_upload(self) -> None:
        """T2 and T7."""
        if self.entries:
            self.flag = True
            if not self.locked:
                self.announce()

    def unlocked(self) -> None:
        """T3 and T4."""
        if self.flag:
            self.announce()

    def announce(self) -> None:
        """Ask the master for an upload."""
        self.parameters.signal(
            Event.of(EventMode.SINGLE_SHOT, EventType.NOTIFICATION, EventCode.DS_UPLOAD_REQ)
        )

    def link_lost(self) -> None:
        """T10."""
        self.state = StorageState.INACTIVE
