"""Indexed service data units and their ErrorTypes (A.5, Annex C)."""

from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import xor

#: FlowCTRL (Table 50).
START, IDLE, ABORT = 0x10, 0x11, 0x1F
RESERVED_FLOW = range(IDLE + 1, ABORT)
NO_SERVICE, BUSY = 0x00, 0x01
LONGEST_DATA = 232

SYSTEM_COMMAND, DEVICE_ACCESS_LOCKS = 0x02, 0x0C
VENDOR_NAME, PRODUCT_NAME, SERIAL_NUMBER, APPLICATION_TAG = 0x10, 0x12, 0x15, 0x18

_READ = 0x8
_FAILED, _DONE = 0x4, 0x5


class ErrorType(IntEnum):
    """What a device may answer (Table C.1); 0x8100 to 0x81FF are the vendor's."""

    APP_DEV = 0x8000
    IDX_NOTAVAIL = 0x8011
    SUBIDX_NOTAVAIL = 0x8012
    SERV_NOTAVAIL = 0x8020
    SERV_NOTAVAIL_LOCCTRL = 0x8021
    SERV_NOTAVAIL_DEVCTRL = 0x8022
    ACCESS_DENIED = 0x8023
    IDX_NOT_WRITEABLE = 0x8023
    PAR_VALOUTOFRNG = 0x8030
    PAR_VALGTLIM = 0x8031
    PAR_VALLTLIM = 0x8032
    VAL_LENOVRRUN = 0x8033
    VAL_LENUNDRUN = 0x8034
    FUNC_NOTAVAIL = 0x8035
    FUNC_UNAVAILTEMP = 0x8036
    PAR_SETINVALID = 0x8040
    PAR_SETINCONSIST = 0x8041
    APP_DEVNOTRDY = 0x8082


class MasterError(IntEnum):
    """What a master makes of a failed service (Table C.2); from 0x4001, those of V1.1.3's host interface."""

    COM_ERR = 0x1000
    I_SERVICE_TIMEOUT = 0x1100
    M_ISDU_CHECKSUM = 0x5600
    M_ISDU_ILLEGAL = 0x5700
    ARGBLOCK_NOT_SUPPORTED = 0x4001
    ARGBLOCK_INCONSISTENT = 0x4002
    DEVICE_NOT_ACCESSIBLE = 0x4003
    SERVICE_NOT_SUPPORTED = 0x4004
    DEVICE_NOT_IN_OPERATE = 0x4005
    MEMORY_OVERRUN = 0x4006
    PORT_NUM_INVALID = 0x4011
    ARGBLOCK_LENGTH_INVALID = 0x4034
    SERVICE_TEMP_UNAVAILABLE = 0x4036


_NAMED: dict[int, ErrorType | MasterError] = {code.value: code for code in ErrorType}
_NAMED |= {code.value: code for code in MasterError}


class Code(int):
    """An ErrorType without a name. It shows in hex."""

    def __str__(self) -> str:
        return f"0x{self:04X}"


def error_type(code: int) -> ErrorType | MasterError | Code:
    """A code, by name where it has one."""
    return _NAMED.get(code, Code(code))


def is_device_error(code: int) -> bool:
    """Whether Table C.1 lets a device send this code."""
    return isinstance(error_type(code), ErrorType) or code >> 8 == 0x81


@dataclass(frozen=True, slots=True)
class IsduRequest:
    """A read if `data` is `None`, else a write."""

    index: int
    subindex: int = 0
    data: bytes | None = None


@dataclass(frozen=True, slots=True)
class IsduReply:
    """`error` is `None` for a positive reply."""

    data: bytes = b""
    error: int | None = None


def chkpdu(octets: bytes) -> int:
    """The XOR of the octets; 0 over a whole sound ISDU."""
    return reduce(xor, octets, 0)


def frame(service: int, body: bytes) -> bytes:
    """An ISDU with its length and CHKPDU."""
    length = len(body) + 2
    head = bytes([service << 4 | length]) if length <= 15 else bytes([service << 4 | 1, length + 1])
    return head + body + bytes([chkpdu(head + body)])


def declared_length(octets: bytes) -> int | None:
    """The length that the first octets of an ISDU declare; `None` until they are in."""
    if not octets or (octets[0] & 0xF == 1 and octets[0] != BUSY and len(octets) < 2):
        return None
    return max(1, octets[1] if octets[0] & 0xF == 1 and octets[0] != BUSY else octets[0] & 0xF)


def is_complete(octets: bytes) -> bool:
    """Whether all that the ISDU declares is in."""
    length = declared_length(octets)
    return length is not None and len(octets) >= length


def has_valid_length(octets: bytes) -> bool:
    """Whether Table A.14 allows the length that an ISDU declares."""
    return 17 <= (declared_length(octets) or 0) <= 238 if octets[0] & 0xF == 1 else octets[0] & 0xF >= 2


def _unframe(octets: bytes) -> tuple[int, bytes] | None:
    """The service and body, if length and CHKPDU are right. Padding after the end is ignored."""
    length = declared_length(octets)
    if length is None or not 2 <= length <= len(octets) or chkpdu(octets[:length]):
        return None
    extended = octets[0] & 0xF == 1
    return (octets[0] >> 4, octets[1 + extended : length - 1]) if has_valid_length(octets) else None


def encode_request(request: IsduRequest) -> bytes:
    """A request in the index format of Table A.15."""
    if request.index > 0xFF:
        service, address = 3, request.index.to_bytes(2) + bytes([request.subindex])
    elif request.subindex:
        service, address = 2, bytes([request.index, request.subindex])
    else:
        service, address = 1, bytes([request.index])
    return frame(service | _READ * (request.data is None), address + (request.data or b""))


def decode_request(octets: bytes) -> IsduRequest | None:
    """`None` for anything but a sound request."""
    service, body = _unframe(octets) or (0, b"")
    form, read = service & 7, service & _READ
    if not 1 <= form <= 3 or len(body) < form or (read and len(body) > form):
        return None
    index = int.from_bytes(body[: 2 if form == 3 else 1])
    return IsduRequest(index, body[form - 1] if form > 1 else 0, None if read else body[form:])


def encode_reply(reply: IsduReply, read: bool) -> bytes:
    """A response."""
    if reply.error is not None:
        return frame(_FAILED | _READ * read, reply.error.to_bytes(2))
    return frame(_DONE | _READ * read, reply.data if read else b"")


def decode_reply(octets: bytes, read: bool) -> IsduReply | None:
    """`None` for anything but a sound response to a request of this direction."""
    service, body = _unframe(octets) or (0, b"")
    if service == _FAILED | _READ * read and len(body) == 2:
        return IsduReply(error=error_type(int.from_bytes(body)))
    if service == _DONE | _READ * read and (read or not body):
        return IsduReply(body)
    return None


def count(segment: int) -> int:
    """The FlowCTRL of a request's or response's segment, counted from 0."""
    return segment & 0xF if segment else START
