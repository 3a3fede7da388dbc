"""The names of CIP. IEC 62026-3 leaves them to IEC 61158, so they come from second sources."""

from enum import IntEnum


class Service(IntEnum):
    """Common services."""

    GET_ATTRIBUTES_ALL = 0x01
    SET_ATTRIBUTES_ALL = 0x02
    GET_ATTRIBUTE_LIST = 0x03
    SET_ATTRIBUTE_LIST = 0x04
    RESET = 0x05
    START = 0x06
    STOP = 0x07
    CREATE = 0x08
    DELETE = 0x09
    MULTIPLE_SERVICE_PACKET = 0x0A
    APPLY_ATTRIBUTES = 0x0D
    GET_ATTRIBUTE_SINGLE = 0x0E
    SET_ATTRIBUTE_SINGLE = 0x10
    FIND_NEXT_OBJECT_INSTANCE = 0x11
    ERROR = 0x14
    RESTORE = 0x15
    SAVE = 0x16
    NO_OPERATION = 0x17
    GET_MEMBER = 0x18
    SET_MEMBER = 0x19
    INSERT_MEMBER = 0x1A
    REMOVE_MEMBER = 0x1B
    GROUP_SYNC = 0x1C


GET, SET, RESET = 0x0E, 0x10, 0x05
#: On the UCMM port the first two mean Open and Close; on class 3, Allocate and Release.
OPEN = ALLOCATE = 0x4B
CLOSE = RELEASE = 0x4C
HEARTBEAT, SHUTDOWN = 0xCD, 0xCE
#: The R/R bit, and the whole service octet of an error response.
REPLY, ERROR_REPLY = 0x80, 0x94
NO_ADDITIONAL = 0xFF

IDENTITY, ROUTER, DEVICENET, ASSEMBLY, CONNECTION, ACK_HANDLER = 1, 2, 3, 4, 5, 0x2B
CLASS_NAMES = {
    IDENTITY: "Identity",
    ROUTER: "Message Router",
    DEVICENET: "DeviceNet",
    ASSEMBLY: "Assembly",
    CONNECTION: "Connection",
    ACK_HANDLER: "Acknowledge Handler",
}

#: Attributes of the Identity object.
VENDOR, DEVICE_TYPE, PRODUCT_CODE, REVISION, STATUS, SERIAL, NAME, DEVICE_STATE, CONSISTENCY, INTERVAL = (
    range(1, 11)
)
#: Attributes of the DeviceNet object.
MAC_ID, BAUD_RATE, ALLOCATION, QUICK_CONNECT = 1, 2, 5, 10
#: Attributes of the Connection object.
STATE, TRIGGER, PRODUCED_ID, CONSUMED_ID, PRODUCED_SIZE, CONSUMED_SIZE, EPR = 1, 3, 4, 5, 7, 8, 9
WATCHDOG_ACTION, CONSUMED_PATH, INHIBIT_TIME = 12, 16, 17
#: Attributes of the Acknowledge Handler.
ACK_TIMER, RETRY_LIMIT = 1, 2


class State(IntEnum):
    """Of a connection."""

    NON_EXISTENT = 0
    CONFIGURING = 1
    WAITING_FOR_ID = 2
    ESTABLISHED = 3
    TIMED_OUT = 4
    DEFERRED_DELETE = 5
    CLOSING = 6


class Action(IntEnum):
    """What a connection does when its watchdog expires."""

    TIME_OUT = 0
    AUTO_DELETE = 1
    AUTO_RESET = 2
    DEFERRED_DELETE = 3


class Status(IntEnum):
    """General status codes."""

    SUCCESS = 0x00
    CONNECTION_FAILURE = 0x01
    RESOURCE_UNAVAILABLE = 0x02
    INVALID_PARAMETER_VALUE = 0x03
    PATH_SEGMENT_ERROR = 0x04
    PATH_DESTINATION_UNKNOWN = 0x05
    PARTIAL_TRANSFER = 0x06
    CONNECTION_LOST = 0x07
    SERVICE_NOT_SUPPORTED = 0x08
    INVALID_ATTRIBUTE_VALUE = 0x09
    ATTRIBUTE_LIST_ERROR = 0x0A
    ALREADY_IN_REQUESTED_STATE = 0x0B
    OBJECT_STATE_CONFLICT = 0x0C
    OBJECT_ALREADY_EXISTS = 0x0D
    ATTRIBUTE_NOT_SETTABLE = 0x0E
    PRIVILEGE_VIOLATION = 0x0F
    DEVICE_STATE_CONFLICT = 0x10
    REPLY_DATA_TOO_LARGE = 0x11
    FRAGMENTATION_OF_A_PRIMITIVE_VALUE = 0x12
    NOT_ENOUGH_DATA = 0x13
    ATTRIBUTE_NOT_SUPPORTED = 0x14
    TOO_MUCH_DATA = 0x15
    OBJECT_DOES_NOT_EXIST = 0x16
    FRAGMENTATION_OUT_OF_SEQUENCE = 0x17
    NO_STORED_ATTRIBUTE_DATA = 0x18
    STORE_OPERATION_FAILED = 0x19
    ROUTING_REQUEST_TOO_LARGE = 0x1A
    ROUTING_RESPONSE_TOO_LARGE = 0x1B
    ATTRIBUTE_LIST_ENTRY_MISSING = 0x1C
    INVALID_ATTRIBUTE_VALUE_LIST = 0x1D
    EMBEDDED_SERVICE_ERROR = 0x1E
    VENDOR_SPECIFIC_ERROR = 0x1F
    INVALID_PARAMETER = 0x20
    WRITE_ONCE_VALUE_ALREADY_WRITTEN = 0x21
    INVALID_REPLY_RECEIVED = 0x22
    BUFFER_OVERFLOW = 0x23
    MESSAGE_FORMAT_ERROR = 0x24
    KEY_FAILURE_IN_PATH = 0x25
    PATH_SIZE_INVALID = 0x26
    UNEXPECTED_ATTRIBUTE_IN_LIST = 0x27
    INVALID_MEMBER_ID = 0x28
    MEMBER_NOT_SETTABLE = 0x29
    GROUP_2_ONLY_SERVER_FAILURE = 0x2A
    UNKNOWN_MODBUS_ERROR = 0x2B
    ATTRIBUTE_NOT_GETTABLE = 0x2C
    INSTANCE_NOT_DELETABLE = 0x2D
    SERVICE_NOT_SUPPORTED_FOR_PATH = 0x2E


_STATUS_NAMES = {int(status): status.name.lower().replace("_", " ") for status in Status}
_SERVICE_NAMES = {int(service): service.name.title() for service in Service}
#: Table 5, and Table 17.
UCMM_CAUSES = {
    (0x02, 0x01): "group not supported",
    (0x20, 0x01): "group select out of range",
    (0x02, 0x02): "no connection left",
    (0x02, 0x03): "no message ID left",
    (0x20, 0x02): "invalid source message ID",
    (0x02, 0x04): "source message ID in use",
}
SET_CAUSES = {
    0x01: "allocation conflict",
    0x02: "invalid choice",
    0x03: "wrong service on the group 2 only port",
    0x04: "resource unavailable",
}
SHUTDOWN_CODES = {
    1: "operator shutdown",
    2: "operator reset",
    3: "remote shutdown",
    4: "remote reset",
    5: "internal diagnostic fault",
    6: "resource allocation fault",
}


def status_name(general: int) -> str:
    """A general status code in words."""
    return _STATUS_NAMES.get(general, "class-specific" if general >= 0xD0 else "undefined")


def service_name(service: int, class_id: int | None = None) -> str:
    """Such as `Get_Attribute_Single`."""
    if class_id == DEVICENET and service in (ALLOCATE, RELEASE):
        return "Allocate" if service == ALLOCATE else "Release"
    return _SERVICE_NAMES.get(service, f"service 0x{service:02X}")


class Refusal(Exception):
    """A request that a server answers with an error response."""

    def __init__(self, general: int, additional: int = NO_ADDITIONAL) -> None:
        super().__init__(general, additional)
        self.body = bytes([ERROR_REPLY, general, additional])
