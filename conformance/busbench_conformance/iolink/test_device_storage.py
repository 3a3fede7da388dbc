"""A device's Data Storage (10.4). The bench plays the master's part by ISDUs to Index 3."""

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import show
from busbench.model.limits import Basis, Limit
from busbench.protocols.iolink import indices
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.events import EventCode
from busbench.protocols.iolink.indices import (
    DATA_STORAGE,
    Lock,
    Storage,
    StorageCommand,
    StorageState,
    SystemCommand,
)
from busbench.protocols.iolink.isdu import DEVICE_ACCESS_LOCKS, ErrorType, IsduRequest
from busbench.units import MS
from busbench_conformance.iolink import storage
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import ANY_ADAPTER, must, require_unlocked, scratch, scratches
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.storage import set_upload_flag, upload_flag
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), ANY_ADAPTER]

Entries = list[tuple[int, int]]
RESERVED_STATE_BITS = 0x79
EVENT_NS = 300 * MS


@pytest.fixture
def stored(device: Device, settings: IoLinkSettings) -> Entries:
    """The stored objects of an unlocked device, whose upload flag is put back afterwards."""
    declared = settings.iodd.data_storage if settings.iodd else None
    found = storage.require_storage(device, declared, not isinstance(device, LineMaster))
    require_unlocked(device)
    storage.keep_upload_flag(device)
    return found


def upload(device: Device, stored: Entries) -> dict[tuple[int, int], bytes | None]:
    must(storage.command(device, StorageCommand.UPLOAD_START), "DS_UploadStart")
    values = {entry: device.value(*entry) for entry in stored}
    storage.command(device, StorageCommand.BREAK)
    return values


def asks_for_upload(device: Device, within_ns: int = EVENT_NS) -> bool:
    return any(event.code == EventCode.DS_UPLOAD_REQ for event in device.events(within_ns))


@pytest.mark.requirement("IOL-DS-001")
def test_structure_of_the_index(device: Device, record: Recorder, stored: Entries) -> None:
    for subindex, size in ((Storage.STATE, 1), (Storage.SIZE, 4), (Storage.CHECKSUM, 4)):
        value = device.value(DATA_STORAGE, subindex)
        record.expect(f"octets of Subindex {subindex:d}", None if value is None else len(value), size)
        if value and subindex is Storage.STATE:
            record.check(
                "reserved bits are 0", not value[0] & RESERVED_STATE_BITS, f"State_Property is {show(value)}"
            )
    record.expect("ErrorType of Subindex 5", device.read(DATA_STORAGE, Storage.INDEX_LIST).error, None)


@pytest.mark.requirement("IOL-DS-002")
def test_the_stated_size(device: Device, record: Recorder, stored: Entries, settings: IoLinkSettings) -> None:
    size, values = device.value(DATA_STORAGE, Storage.SIZE), upload(device, stored)
    if size is None or None in values.values():
        raise NotTestedError("the size or a listed object cannot be read")
    least = sum(4 + len(value or b"") for value in values.values())
    limit = Limit("Data_Storage_Size", "octets", least, indices.MOST_STORED_OCTETS, "10.4.4, Annex F")
    record.measure(limit, int.from_bytes(size), 0)
    # A string may be shorter now than it can be.
    types = [settings.iodd.type_at(*entry) for entry in stored] if settings.iodd else [None]
    if all(types):
        most = sum(4 + type_.size for type_ in types if type_)
        limit = Limit("Data_Storage_Size, by the IODD", "octets", high=max(least, most), basis=Basis.DECLARED)
        record.measure(limit, int.from_bytes(size), 0)
    else:
        record.skipped("without the IODD's length of each object the size is only held to be large enough")


@pytest.mark.requirement("IOL-DS-003")
def test_the_index_list(device: Device, record: Recorder, stored: Entries) -> None:
    lists = storage.index_lists(device)
    decoded = [indices.decode_index_list(data or b"") for data in lists]
    ended = all(decoded) and not (decoded[-1] or ([], 1))[1]
    record.check("it ends with a marker of 0", ended, f"Index_List has no end marker: {show(lists[-1])}")
    limit = Limit("entries in a list", "", high=indices.MOST_LIST_ENTRIES, clause="B.2.3 Table B.11")
    record.measure(limit, [len(each[0]) for each in decoded if each], 0)
    device.restart()
    record.check(
        "it is fixed", storage.index_lists(device) == lists, "Index_List changed with a new start-up"
    )


@pytest.mark.requirement("IOL-DS-004")
@pytest.mark.needs(LINE)
def test_without_data_storage_nothing_is_listed(device: Device, record: Recorder, iodd: Description) -> None:
    if iodd.data_storage or device.is_legacy:
        raise NotApplicableError("the device has Data Storage, or is of V1.0")
    if device.value(DATA_STORAGE, Storage.INDEX_LIST) is None:
        record.check(
            "Index 3 is there",
            False,
            "Index 3 is missing; Table B.8 calls it mandatory",
            basis=Basis.ADVISORY,
        )
        return
    record.expect("entries", len(storage.entries(storage.index_lists(device))), 0)
    record.expect("Data_Storage_Size", device.value(DATA_STORAGE, Storage.SIZE), bytes(4))


@pytest.mark.requirement("IOL-DS-005")
def test_every_entry_is_uploaded_and_downloaded(
    rig: Rig, device: Device, record: Recorder, stored: Entries
) -> None:
    rig.require_permission("parameters")
    values = upload(device, stored)
    unread = [entry for entry, value in values.items() if value is None]
    if not record.check(
        "each entry is read", not unread, f"the listed objects {show(unread[:5])} cannot be read"
    ):
        return
    must(storage.command(device, StorageCommand.DOWNLOAD_START), "DS_DownloadStart")
    for entry, value in values.items():
        error = device.request(IsduRequest(*entry, value)).error
        record.check(
            "each entry is written", error is None, f"Index {entry[0]} is refused with {show(error)}"
        )
    record.expect("ErrorType of DS_DownloadEnd", storage.command(device, StorageCommand.DOWNLOAD_END), None)


@pytest.mark.requirement("IOL-DS-006")
def test_the_checksum_follows_the_parameters(
    device: Device, record: Recorder, stored: Entries, settings: IoLinkSettings
) -> None:
    listed = {index for index, _ in stored}
    written = next((each for each in scratches(device, settings) if each.at in listed), None)
    if written is None:
        raise NotTestedError(
            "Index_List has neither the ApplicationSpecificTag nor an Index of the Test element"
        )
    before = device.value(DATA_STORAGE, Storage.CHECKSUM)
    must(device.write(written.at, written.other).error, "the write")
    changed = device.value(DATA_STORAGE, Storage.CHECKSUM) != before
    record.check(
        "the checksum changes", changed, f"it stayed {show(before)} after a write to Index {written.at}"
    )


@pytest.mark.requirement("IOL-DS-007")
def test_the_state_follows_the_commands(device: Device, record: Recorder, stored: Entries) -> None:
    steps = (
        (StorageCommand.UPLOAD_START, StorageState.UPLOAD),
        (StorageCommand.UPLOAD_END, StorageState.INACTIVE),
        (StorageCommand.DOWNLOAD_START, StorageState.DOWNLOAD),
        (StorageCommand.BREAK, StorageState.INACTIVE),
        (StorageCommand.UPLOAD_START, StorageState.UPLOAD),
    )
    for command, due in steps:
        record.expect(f"ErrorType of {command.name}", storage.command(device, command), None)
        record.expect(f"state after {command.name}", storage.state(device), due)
    device.restart()
    record.expect("state after the link was lost", storage.state(device), StorageState.INACTIVE)


@pytest.mark.requirement("IOL-DS-008")
def test_only_download_store_asks_for_an_upload(
    device: Device, record: Recorder, stored: Entries, settings: IoLinkSettings
) -> None:
    index, before, other = scratch(device, settings)
    # A master keeps the event to itself.
    sees_event = isinstance(device, LineMaster)
    set_upload_flag(device, False)
    if upload_flag(device):
        raise NotTestedError("the upload flag cannot be cleared")
    if sees_event:
        device.events()
    for end, value in (
        (None, other),
        (SystemCommand.PARAM_DOWNLOAD_END, before),
        (SystemCommand.PARAM_DOWNLOAD_STORE, other),
    ):
        if end:
            must(device.command(SystemCommand.PARAM_DOWNLOAD_START), "ParamDownloadStart")
        must(device.write(index, value).error or (device.command(end) if end else None), "the write")
        due, cause = end is SystemCommand.PARAM_DOWNLOAD_STORE, end.name if end else "a single write"
        record.expect(f"upload flag after {cause}", upload_flag(device), due)
        if sees_event:
            record.expect(
                f"event 0xFF91 after {cause}", asks_for_upload(device, 10 * EVENT_NS if due else 0), due
            )
    if not sees_event:
        record.skipped("a master does not pass on the event 0xFF91, so only the flag was seen")


@pytest.mark.requirement("IOL-DS-010")
def test_an_end_clears_the_flag_and_a_break_keeps_it(
    device: Device, record: Recorder, stored: Entries
) -> None:
    transfers = (
        (StorageCommand.UPLOAD_START, StorageCommand.BREAK),
        (StorageCommand.UPLOAD_START, StorageCommand.UPLOAD_END),
        (StorageCommand.DOWNLOAD_START, StorageCommand.DOWNLOAD_END),
    )
    for start, end in transfers:
        set_upload_flag(device, True)
        if not upload_flag(device):
            raise NotTestedError("ParamDownloadStore did not set the upload flag")
        must(storage.command(device, start) or storage.command(device, end), f"{start.name} or {end.name}")
        record.expect(f"upload flag after {end.name}", upload_flag(device), end is StorageCommand.BREAK)


@pytest.mark.requirement("IOL-DS-011", "IOL-DS-012")
@pytest.mark.needs(LINE)
def test_the_data_storage_lock(device: Device, record: Recorder, stored: Entries, iodd: Description) -> None:
    if not iodd.locks & Lock.DATA_STORAGE:
        raise NotApplicableError("the IODD declares no Data Storage lock")
    set_upload_flag(device, False)
    locks = device.keep(DEVICE_ACCESS_LOCKS) or bytes(2)
    must(
        device.write(DEVICE_ACCESS_LOCKS, (int.from_bytes(locks) | Lock.DATA_STORAGE).to_bytes(2)).error,
        "the lock",
    )
    device.events()
    locked = record.expect("state", storage.state(device), StorageState.LOCKED)
    record.expect(
        "ErrorType of a DS_Command", storage.command(device, StorageCommand.BREAK), ErrorType.ACCESS_DENIED
    )
    set_upload_flag(device, True)
    record.expect("event 0xFF91 while locked", asks_for_upload(device), False)
    must(device.write(DEVICE_ACCESS_LOCKS, locks).error, "unlocking")
    if locked and upload_flag(device):
        record.on("IOL-DS-012").expect(
            "event 0xFF91 after unlocking", asks_for_upload(device, 10 * EVENT_NS), True
        )
