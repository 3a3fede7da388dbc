"""The standard's Indices and SystemCommands (B.2), and the coding of the Data Storage Index."""

from enum import IntEnum, IntFlag

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.datatypes import Access, DataType, Item, Kind
from busbench.protocols.iolink.description import Variable

DATA_STORAGE = 0x03
ERROR_COUNT, DEVICE_STATUS, DETAILED_STATUS = 0x20, 0x24, 0x25
PD_INPUT, PD_OUTPUT, OFFSET_TIME = 0x28, 0x29, 0x30
#: Table B.8, as far as an 8-bit Index reaches, and the ends of the last range.
RESERVED = (
    *range(0x04, 0x0C),
    *range(0x19, 0x20),
    0x21,
    0x22,
    0x23,
    0x26,
    0x27,
    *range(0x2A, 0x30),
    0x5000,
    0xFFFF,
)
#: FunctionTag, LocationTag and ProductURI, which later editions took from the reserved ones.
LATER = (0x19, 0x1A, 0x1B)


class SystemCommand(IntEnum):
    """Table B.9; Back-to-box is of later editions."""

    PARAM_UPLOAD_START = 0x01
    PARAM_UPLOAD_END = 0x02
    PARAM_DOWNLOAD_START = 0x03
    PARAM_DOWNLOAD_END = 0x04
    PARAM_DOWNLOAD_STORE = 0x05
    PARAM_BREAK = 0x06
    DEVICE_RESET = 0x80
    APPLICATION_RESET = 0x81
    RESTORE_FACTORY_SETTINGS = 0x82
    BACK_TO_BOX = 0x83


class Lock(IntFlag):
    """DeviceAccessLocks (Table B.12)."""

    PARAMETERS = 1
    DATA_STORAGE = 2


class Storage(IntEnum):
    """The Subindices of the Data Storage Index (Table B.10)."""

    COMMAND = 1
    STATE = 2
    SIZE = 3
    CHECKSUM = 4
    INDEX_LIST = 5


class StorageCommand(IntEnum):
    """DS_Command."""

    UPLOAD_START = 1
    UPLOAD_END = 2
    DOWNLOAD_START = 3
    DOWNLOAD_END = 4
    BREAK = 5


class StorageState(IntEnum):
    """Bits 2 and 1 of State_Property."""

    INACTIVE = 0
    UPLOAD = 1
    DOWNLOAD = 2
    LOCKED = 3


UPLOAD_FLAG = 0x80
MOST_STORED_OCTETS, MOST_LIST_ENTRIES = 2048, 70


def storage_state(octet: int) -> StorageState:
    """The state that State_Property shows."""
    return StorageState(octet >> 1 & 3)


def decode_index_list(data: bytes) -> tuple[list[tuple[int, int]], int] | None:
    """The Index and Subindex of each entry, and the Index of the next list or 0; `None` without a marker.

    A list of fixed size is filled up with zeros after its marker.
    """
    entries: list[tuple[int, int]] = []
    for place in range(0, len(data) - 1, 3):
        index = int.from_bytes(data[place : place + 2])
        if not index or place + 2 == len(data):
            return entries, index
        entries.append((index, data[place + 2]))
    return None


def text(octets: int) -> DataType:
    """A string of at most this length."""
    return DataType(kind=Kind.STRING, bits=8 * octets)


def unsigned(bits: int, *ranges: tuple[int, int]) -> DataType:
    """An unsigned integer."""
    return DataType(kind=Kind.UINTEGER, bits=bits, ranges=ranges)


def _list_of(element: DataType, count: int) -> DataType:
    items = (Item(subindex=1, offset=0, type=element),)
    return DataType(
        kind=Kind.ARRAY,
        bits=count * element.bits,
        items=items,
        count=count,
        subindices=False,
        open_ended=True,
    )


_FLAGS = tuple(Item(subindex=n + 1, offset=n, type=DataType(kind=Kind.BOOLEAN, bits=1)) for n in range(4))
_PD = DataType(kind=Kind.OCTETS, bits=256, open_ended=True)
_DYNAMIC = (ERROR_COUNT, DEVICE_STATUS, DETAILED_STATUS, PD_INPUT, PD_OUTPUT)
_STANDARD: tuple[tuple[str, int, Access, DataType], ...] = (
    ("SystemCommand", isdu.SYSTEM_COMMAND, "wo", unsigned(8)),
    (
        "DeviceAccessLocks",
        isdu.DEVICE_ACCESS_LOCKS,
        "rw",
        DataType(kind=Kind.RECORD, bits=16, items=_FLAGS, subindices=False),
    ),
    ("VendorName", isdu.VENDOR_NAME, "ro", text(64)),
    ("VendorText", 0x11, "ro", text(64)),
    ("ProductName", isdu.PRODUCT_NAME, "ro", text(64)),
    ("ProductID", 0x13, "ro", text(64)),
    ("ProductText", 0x14, "ro", text(64)),
    ("SerialNumber", isdu.SERIAL_NUMBER, "ro", text(16)),
    ("HardwareRevision", 0x16, "ro", text(64)),
    ("FirmwareRevision", 0x17, "ro", text(64)),
    ("ApplicationSpecificTag", isdu.APPLICATION_TAG, "rw", text(32)),
    ("ErrorCount", ERROR_COUNT, "ro", unsigned(16)),
    ("DeviceStatus", DEVICE_STATUS, "ro", unsigned(8)),
    ("DetailedDeviceStatus", DETAILED_STATUS, "ro", _list_of(DataType(kind=Kind.OCTETS, bits=24), 64)),
    ("ProcessDataInput", PD_INPUT, "ro", _PD),
    ("ProcessDataOutput", PD_OUTPUT, "ro", _PD),
    ("OffsetTime", OFFSET_TIME, "rw", DataType(kind=Kind.OCTETS, bits=8)),
)
#: By the id under which an IODD refers to them.
STANDARD_VARIABLES = {
    f"V_{name}": Variable(index=index, name=name, access=access, type=type_, dynamic=index in _DYNAMIC)
    for name, index, access, type_ in _STANDARD
}
STANDARD_BY_INDEX = {variable.index: variable for variable in STANDARD_VARIABLES.values()}
# The ids of IODD 1.0.1, where Index 24 could be longer.
STANDARD_VARIABLES |= {
    "V_ProcessDataIn": STANDARD_BY_INDEX[PD_INPUT],
    "V_ProcessDataOut": STANDARD_BY_INDEX[PD_OUTPUT],
    "V_ApplicationSpecificName": STANDARD_BY_INDEX[isdu.APPLICATION_TAG].model_copy(
        update={"type": text(64)}
    ),
}
