"""The master's side of Data Storage (11.3, Table 102)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from busbench.protocols.iolink import indices
from busbench.protocols.iolink.dialogues import Dialogue
from busbench.protocols.iolink.indices import DATA_STORAGE, Storage, StorageCommand, StorageState
from busbench.protocols.iolink.isdu import IsduRequest
from busbench.protocols.iolink.pages import Address

if TYPE_CHECKING:
    from busbench.protocols.iolink.master_management import Management

_MOST_LISTS = 16


class _RefusedError(Exception):
    """The device refused a step."""


@dataclass(frozen=True)
class StoredSet:
    """Annex F. `identity` is the VendorID and DeviceID as one number."""

    identity: int | None
    checksum: bytes
    objects: dict[tuple[int, int], bytes]


class MasterStorage:
    """Keeps one port's parameter set."""

    def __init__(self, management: "Management") -> None:
        self.management = management
        self.stored: StoredSet | None = None
        #: The device has asked for an upload.
        self.wanted = False

    def at_start_up(self) -> Dialogue[bool]:
        """Run before OPERATE, if it is enabled; false on a fault."""
        return not self.management.config.data_storage or (yield from self.synchronise())

    def synchronise(self) -> Dialogue[bool]:
        """Upload, download or do nothing; false on a fault."""
        self.wanted = False
        if self.stored and self.stored.identity != self._identity():
            return False
        try:
            size = int.from_bytes((yield from self._ask(DATA_STORAGE, Storage.SIZE)))
            state = int.from_bytes((yield from self._ask(DATA_STORAGE, Storage.STATE)))
            if size > indices.MOST_STORED_OCTETS or indices.storage_state(state) is StorageState.LOCKED:
                return False
            if self.stored is None or state & indices.UPLOAD_FLAG:
                yield from self.upload()
            elif self.differs(self.stored, (yield from self._ask(DATA_STORAGE, Storage.CHECKSUM))):
                yield from self.download(self.stored)
        except _RefusedError:
            stop = IsduRequest(DATA_STORAGE, Storage.COMMAND, bytes([StorageCommand.BREAK]))
            yield from self.management.service(stop)
            return False
        return True

    def differs(self, stored: StoredSet, checksum: bytes) -> bool:
        """Whether the device holds another set."""
        return checksum != stored.checksum

    def upload(self) -> Dialogue[None]:
        """Figure 102."""
        entries: list[tuple[int, int]] = []
        place = (DATA_STORAGE, int(Storage.INDEX_LIST))
        for _ in range(_MOST_LISTS):
            listed, following = indices.decode_index_list((yield from self._ask(*place))) or ([], 0)
            entries, place = entries + listed, (following, 0)
            if not following:
                break
        yield from self.command(StorageCommand.UPLOAD_START)
        objects = {}
        for entry in entries:
            objects[entry] = yield from self._ask(*entry)
        checksum = yield from self._ask(DATA_STORAGE, Storage.CHECKSUM)
        yield from self.command(StorageCommand.UPLOAD_END)
        self.stored = StoredSet(self._identity(), checksum, objects)

    def download(self, stored: StoredSet) -> Dialogue[None]:
        """Figure 104."""
        yield from self.command(StorageCommand.DOWNLOAD_START)
        for (index, subindex), data in stored.objects.items():
            yield from self._ask(index, subindex, data)
        yield from self.command(StorageCommand.DOWNLOAD_END)
        checksum = yield from self._ask(DATA_STORAGE, Storage.CHECKSUM)
        self.stored = StoredSet(stored.identity, checksum, stored.objects)

    def command(self, value: StorageCommand) -> Dialogue[bytes]:
        """Write a DS_Command."""
        return self._ask(DATA_STORAGE, Storage.COMMAND, bytes([value]))

    def _identity(self) -> int | None:
        return self.management.port.link.number(Address.VENDOR_ID, 5)

    def _ask(self, index: int, subindex: int, data: bytes | None = None) -> Dialogue[bytes]:
        reply = yield from self.management.service(IsduRequest(index, subindex, data))
        if reply.error is not None:
            raise _RefusedError
        return reply.data
