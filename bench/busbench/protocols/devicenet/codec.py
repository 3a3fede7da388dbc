"""The layouts of explicit messages, fragments and duplicate MAC ID frames."""

import struct
from enum import IntFlag
from typing import NamedTuple

from busbench.protocols.devicenet import cip
from busbench.units import hex_text

#: The header of an explicit message (Figure 6).
FRAG, XID, MAC_MASK = 0x80, 0x40, 0x3F
#: Fragment types, and the count of a first fragment that is the only one (Table 6).
FIRST, MIDDLE, LAST, ACK = range(4)
ONLY = 0x3F
TOO_MUCH_DATA = 1

#: Body formats (Table 1): the octets of the class and of the instance.
WIDTHS = {0: (1, 1), 1: (1, 2), 2: (2, 2), 3: (2, 1)}
PATH_FORMAT = 4
FORMAT_NAMES = {0: "8/8", 1: "8/16", 2: "16/16", 3: "16/8", PATH_FORMAT: "CIP path"}
_CLASS, _INSTANCE, _ATTRIBUTE = 0x20, 0x24, 0x30

#: The watchdog runs for this many expected packet rates, and at least so long before the first message.
WATCHDOG_RATES, FIRST_WATCHDOG_MS = 4, 10_000
DEFAULT_EPR_MS = 2500


class Choice(IntFlag):
    """The allocation choice (Figure 38)."""

    EXPLICIT = 0x01
    POLL = 0x02
    STROBE = 0x04
    MULTICAST = 0x08
    COS = 0x10
    CYCLIC = 0x20
    SUPPRESS = 0x40
    RESERVED = 0x80


PRODUCING = Choice.COS | Choice.CYCLIC
#: The connection instance of each choice (Table 18).
INSTANCES = {Choice.EXPLICIT: 1, Choice.POLL: 2, Choice.STROBE: 3, Choice.COS: 4, Choice.CYCLIC: 4}
IO_CHOICES = {"poll": Choice.POLL, "strobe": Choice.STROBE, "cos": Choice.COS, "cyclic": Choice.CYCLIC}


def choice_text(choice: int) -> str:
    """Such as `explicit + poll`."""
    return " + ".join(str(bit.name).lower() for bit in Choice(choice)) or "nothing"


def uint(value: int) -> bytes:
    """A UINT."""
    return value.to_bytes(2, "little")


def number(data: bytes) -> int:
    """An unsigned number of any size."""
    return int.from_bytes(data, "little")


class Request(NamedTuple):
    """An explicit request. For the attribute services, `data` starts with the attribute."""

    service: int
    class_id: int
    instance: int
    data: bytes = b""

    def encode(self, form: int) -> bytes:
        """The body in one of the formats."""
        if form != PATH_FORMAT:
            sizes = WIDTHS[form]
            path = self.class_id.to_bytes(sizes[0], "little") + self.instance.to_bytes(sizes[1], "little")
            return bytes([self.service]) + path + self.data
        path, data = _segment(_CLASS, self.class_id) + _segment(_INSTANCE, self.instance), self.data
        if self.service in (cip.GET, cip.SET) and data:
            path, data = path + _segment(_ATTRIBUTE, data[0]), data[1:]
        path += bytes(len(path) % 2)
        return bytes([self.service, len(path) // 2]) + path + data

    @classmethod
    def parse(cls, body: bytes, form: int) -> "Request | None":
        """`None` if the body is too short for its format, or has a path that names no instance."""
        if form == PATH_FORMAT:
            return cls._parse_path(body)
        first, second = WIDTHS[form]
        if len(body) <= first + second:
            return None
        end = 1 + first + second
        return cls(body[0] & 0x7F, number(body[1 : 1 + first]), number(body[1 + first : end]), body[end:])

    @classmethod
    def _parse_path(cls, body: bytes) -> "Request | None":
        if len(body) < 2 or len(body) < 2 + 2 * body[1]:
            return None
        path, parts = body[2 : 2 + 2 * body[1]], {}
        while len(path) > 1:
            size = 1 << (path[0] & 3)
            parts[path[0] & 0xFC], path = path[1 : 1 + size], path[1 + size :]
        if _CLASS not in parts or _INSTANCE not in parts:
            return None
        data = parts.get(_ATTRIBUTE, b"") + body[2 + 2 * body[1] :]
        return cls(body[0] & 0x7F, number(parts[_CLASS]), number(parts[_INSTANCE]), data)

    def __str__(self) -> str:
        name = cip.service_name(self.service, self.class_id)
        if name in ("Allocate", "Release") and self.data:
            return f"{name} {choice_text(self.data[0])}"
        text = f"{name} {cip.CLASS_NAMES.get(self.class_id, f'class 0x{self.class_id:02X}')} {self.instance}"
        if self.service in (cip.GET, cip.SET) and self.data:
            return f"{text} attribute {self.data[0]} {hex_text(self.data[1:])}".strip()
        return f"{text} {hex_text(self.data)}".strip()


def _segment(kind: int, value: int) -> bytes:
    return bytes([kind, value]) if value < 256 else bytes([kind | 1]) + uint(value)


def evident_format(body: bytes) -> int | None:
    """The one format in which a Get, an Allocate or a Release is exactly what such a request must be."""
    sizes = {cip.GET: 1, cip.ALLOCATE: 2, cip.RELEASE: 1}

    def fits(request: Request | None) -> bool:
        if request is None or len(request.data) != sizes.get(request.service):
            return False
        if request.service != cip.GET:
            return (request.class_id, request.instance) == (cip.DEVICENET, 1)
        return 0 < request.class_id < 256 and 0 < request.instance < 256

    forms = [form for form in FORMAT_NAMES if fits(Request.parse(body, form))]
    return forms[0] if len(forms) == 1 else None


class Reply(NamedTuple):
    """The body of an explicit response."""

    body: bytes

    @property
    def ok(self) -> bool:
        """Whether it reports success."""
        return self.body[0] != cip.ERROR_REPLY

    @property
    def data(self) -> bytes:
        """What follows the service octet."""
        return self.body[1:]

    @property
    def error(self) -> tuple[int, ...]:
        """The general and the additional code; empty on success."""
        return () if self.ok else tuple(self.body[1:3])

    def __str__(self) -> str:
        return f"success {hex_text(self.data)}".strip() if self.ok else error_text(*self.error)


def error_text(*codes: int) -> str:
    """Such as `error 0x0C/0x01 (object state conflict)`."""
    named = f" ({cip.status_name(codes[0])})" if codes else "without a code"
    return "error " + "/".join(f"0x{code:02X}" for code in codes) + named


class Claim(NamedTuple):
    """A duplicate MAC ID frame (Figure 36), or a Who response."""

    vendor: int
    serial: int
    is_response: bool = False
    port: int = 0

    def encode(self) -> bytes:
        """Its seven octets."""
        return struct.pack("<BHI", self.is_response << 7 | self.port, self.vendor, self.serial)

    @classmethod
    def parse(cls, data: bytes) -> "Claim":
        """Octets that are missing count as zero."""
        first, vendor, serial = struct.unpack("<BHI", data[:7].ljust(7, b"\0"))
        return cls(vendor, serial, first >= 0x80, first & 0x7F)


def fragments(data: bytes, size: int) -> list[bytes]:
    """Pieces of `size` octets, each after its fragment octet (Figure 17)."""
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    if len(pieces) < 2:
        return [bytes([ONLY]) + data]
    kinds = [FIRST, *[MIDDLE] * (len(pieces) - 2), LAST]
    return [bytes([kinds[count] << 6 | count & 63]) + piece for count, piece in enumerate(pieces)]


def explicit_frames(header: int, body: bytes) -> list[bytes]:
    """The data of the frames of one explicit message."""
    if len(body) <= 7:
        return [bytes([header]) + body]
    return [bytes([header | FRAG]) + piece for piece in fragments(body, 6)]


def io_frames(data: bytes, connection_size: int) -> list[bytes]:
    """The data of the frames of one I/O message. An idle message is one empty frame."""
    return fragments(data, 7) if connection_size > 8 and data else [data]


def acknowledge(header: int, count: int, status: int = 0) -> bytes:
    """The acknowledge of an explicit fragment (Figure 20)."""
    return bytes([header | FRAG, ACK << 6 | count & 63, status])
