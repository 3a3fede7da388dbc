"""A device's Data Storage Index, as tests use it."""

from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import indices
from busbench.protocols.iolink.indices import (
    DATA_STORAGE,
    Storage,
    StorageCommand,
    StorageState,
    SystemCommand,
)
from busbench.protocols.iolink.isdu import SYSTEM_COMMAND, IsduRequest
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.parameters import must
from pytest_busbench.undo import restorer

_MOST_LISTS = 16


def upload_flag(device: Device) -> bool | None:
    """DS_UPLOAD_FLAG; `None` if State_Property cannot be read."""
    state = device.value(DATA_STORAGE, Storage.STATE)
    return bool(state[0] & indices.UPLOAD_FLAG) if state else None


def keep_upload_flag(device: Device) -> bool | None:
    """Have the flag put back afterwards, for it decides whether the next master uploads or downloads."""
    flag = upload_flag(device)
    if flag is not None and device.undo:
        device.undo.add(put_back_flag, "the upload flag", identity=device.identity, flag=flag)
    return flag


@restorer
def put_back_flag(device: Device, identity: str, flag: bool) -> None:
    """Set or clear the upload flag."""
    device.recover(identity)
    if upload_flag(device) != flag:
        set_upload_flag(device, flag)


def set_upload_flag(device: Device, flag: bool) -> None:
    """An empty block sets it, and an empty upload clears it."""
    place = (SYSTEM_COMMAND, 0) if flag else (DATA_STORAGE, Storage.COMMAND)
    setting = (SystemCommand.PARAM_DOWNLOAD_START, SystemCommand.PARAM_DOWNLOAD_STORE)
    for command in setting if flag else (StorageCommand.UPLOAD_START, StorageCommand.UPLOAD_END):
        must(device.request(IsduRequest(*place, bytes([command]))).error, command.name)


def command(device: Device, value: StorageCommand) -> int | None:
    """Write a DS_Command, and return the ErrorType if it is refused."""
    return device.write(DATA_STORAGE, bytes([value]), Storage.COMMAND).error


def state(device: Device) -> StorageState | None:
    """The state that State_Property shows."""
    octets = device.value(DATA_STORAGE, Storage.STATE)
    return indices.storage_state(octets[0]) if octets else None


def index_lists(device: Device) -> list[bytes | None]:
    """Index_List, and the lists that it leads on to; `None` for one that cannot be read."""
    lists = [device.value(DATA_STORAGE, Storage.INDEX_LIST)]
    while len(lists) < _MOST_LISTS and (
        following := (indices.decode_index_list(lists[-1] or b"") or ([], 0))[1]
    ):
        lists.append(device.value(following))
    return lists


def entries(lists: list[bytes | None]) -> list[tuple[int, int]]:
    """The Index and Subindex of each stored object."""
    return [entry for data in lists for entry in (indices.decode_index_list(data or b"") or ([], 0))[0]]


def require_storage(device: Device, declared: bool | None, through_master: bool) -> list[tuple[int, int]]:
    """The stored objects of a device that has Data Storage. `declared` is what the IODD says."""
    if declared is False or device.is_legacy:
        raise NotApplicableError("the device declares no Data Storage")
    lists = index_lists(device)
    if lists[0] is None and through_master:
        raise NotTestedError("Index 3 cannot be read; a master may keep it to itself")
    if not (declared or entries(lists)):
        raise NotApplicableError("the device has no Data Storage")
    return entries(lists)
