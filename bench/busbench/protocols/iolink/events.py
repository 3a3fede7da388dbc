"""Events: the qualifier, the EventCodes by name, and the device's event memory (7.3.8, A.6, Annex D)."""

from collections import deque
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

#: The StatusCode has details: it is of type 2.
DETAILS = 0x80
SLOTS = 6
APPLICATION = 4


class EventMode(IntEnum):
    """Bits 7 and 6 of the qualifier."""

    SINGLE_SHOT = 1
    DISAPPEARS = 2
    APPEARS = 3


class EventType(IntEnum):
    """Bits 5 and 4 of the qualifier."""

    NOTIFICATION = 1
    WARNING = 2
    ERROR = 3


class EventCode(IntEnum):
    """Tables D.1 and D.2."""

    NO_MALFUNCTION = 0x0000
    GENERAL_MALFUNCTION = 0x1000
    TEMPERATURE_FAULT = 0x4000
    TEMPERATURE_TOO_HIGH = 0x4210
    TEMPERATURE_TOO_LOW = 0x4220
    HARDWARE_FAULT = 0x5000
    COMPONENT_MALFUNCTION = 0x5010
    MEMORY_LOST = 0x5011
    BATTERIES_LOW = 0x5012
    POWER_SUPPLY_FAULT = 0x5100
    FUSE_BLOWN = 0x5101
    SUPPLY_TOO_HIGH = 0x5110
    SUPPLY_TOO_LOW = 0x5111
    SECONDARY_SUPPLY_FAULT = 0x5112
    SOFTWARE_FAULT = 0x6000
    PARAMETER_ERROR = 0x6320
    PARAMETER_MISSING = 0x6321
    PARAMETER_CHANGED = 0x6350
    WIRE_BREAK = 0x7700
    SHORT_CIRCUIT = 0x7710
    GROUND_FAULT = 0x7711
    APPLICATION_FAULT = 0x8C00
    SIMULATION_ACTIVE = 0x8C01
    ABOVE_RANGE = 0x8C10
    MEASURING_RANGE_EXCEEDED = 0x8C20
    BELOW_RANGE = 0x8C30
    MAINTENANCE_CLEAN = 0x8C40
    MAINTENANCE_REFILL = 0x8C41
    MAINTENANCE_REPLACE = 0x8C42
    NEW_SLAVE = 0xFF21
    DEV_COM_LOST = 0xFF22
    DS_IDENT_MISMATCH = 0xFF23
    DS_BUFFER_OVERFLOW = 0xFF24
    DS_ACCESS_DENIED = 0xFF25
    WRONG_EVENT_SIGNALLING = 0xFF31
    DS_UPLOAD_REQ = 0xFF91


#: Notifications in edition 1, and warnings from V1.1.3 on.
MAINTENANCE = (0x8C40, 0x8C41, 0x8C42)
_NAMES = {code.value: code.name for code in EventCode}
_NAMES |= {0x7700 + number: f"WIRE_BREAK_{number}" for number in range(1, 16)}
_WARNINGS = (0x4210, 0x4220, 0x5012, 0x5110, 0x5111, 0x5112, 0x8C01, 0x8C10, 0x8C30)
_RANGES = {
    range(0x1800, 0x1900): "vendor",
    range(0x8CA0, 0x8E00): "vendor",
    range(0xB000, 0xC000): "profile",
}
#: Table A.16: what bits 4 to 0 of a StatusCode without details stand for.
_LEGACY = ((3, 0xFF10), (3, 0xFF80), (3, 0x6320), (2, 0xFF80), (1, 0xFF80))


def code_name(code: int) -> str:
    """The name of a code or of its range; `reserved` if it has none."""
    return _NAMES.get(code) or next((name for codes, name in _RANGES.items() if code in codes), "reserved")


def is_device_code(code: int) -> bool:
    """Whether a device may send this code."""
    return code_name(code) != "reserved" and (code < 0xFF00 or code == EventCode.DS_UPLOAD_REQ)


def listed_type(code: int) -> EventType | None:
    """The type that edition 1 gives a standard code."""
    if code not in _NAMES:
        return None
    if code in (0, *MAINTENANCE) or code >= 0xFF00:
        return EventType.NOTIFICATION
    return EventType.WARNING if code in _WARNINGS else EventType.ERROR


def device_status(event: "Event") -> int:
    """The DeviceStatus that a standing event brings (Table D.1)."""
    if event.code in (EventCode.SIMULATION_ACTIVE, *MAINTENANCE):
        return 3 if event.code == EventCode.SIMULATION_ACTIVE else 1
    return 4 if event.type == EventType.ERROR else 2


class Event(NamedTuple):
    """A qualifier and a code."""

    qualifier: int
    code: int

    @classmethod
    def of(cls, mode: int, type_: int, code: int, *, from_master: bool = False) -> "Event":
        """An event of the application."""
        return cls(mode << 6 | type_ << 4 | from_master << 3 | APPLICATION, code)

    @property
    def mode(self) -> int:
        """An `EventMode`, or 0."""
        return self.qualifier >> 6

    @property
    def type(self) -> int:
        """An `EventType`, or 0."""
        return self.qualifier >> 4 & 3

    @property
    def from_master(self) -> bool:
        """The source bit."""
        return bool(self.qualifier & 8)

    @property
    def instance(self) -> int:
        """Bits 2 to 0 of the qualifier."""
        return self.qualifier & 7

    def __bytes__(self) -> bytes:
        return bytes([self.qualifier]) + self.code.to_bytes(2)

    def __str__(self) -> str:
        type_ = EventType(self.type).name if self.type else "type 0"
        mode = EventMode(self.mode).name if self.mode else "mode 0"
        return f"0x{self.code:04X} ({code_name(self.code)}) " + f"{type_} {mode}".lower().replace("_", " ")


def marked_addresses(status: int) -> list[int]:
    """The addresses of the slots that a StatusCode marks, three for each."""
    slots = [slot for slot in range(SLOTS) if status & DETAILS and status >> slot & 1]
    return [3 * slot + place for slot in slots for place in (1, 2, 3)]


def events_in(memory: Mapping[int, int]) -> list[Event]:
    """The events of a memory whose StatusCode was read, as far as their slots were read too."""
    status = memory[0]
    if not status & DETAILS:
        marked = (each for bit, each in zip(range(4, -1, -1), _LEGACY, strict=True) if status >> bit & 1)
        return [Event.of(EventMode.SINGLE_SHOT, type_, code) for type_, code in marked]
    return [
        Event(memory[first], memory[first + 1] << 8 | memory[first + 2])
        for first in marked_addresses(status)[::3]
        if all(first + place in memory for place in range(3))
    ]


class EventMemory:
    """The device's side (Table 58): frozen while the flag is set, and refilled once it is confirmed."""

    def __init__(self) -> None:
        self.queue: deque[Event] = deque(maxlen=32)
        self.memory = b""
        #: How many events it reports in one go.
        self.at_once = 1

    def signal(self, event: Event) -> None:
        """Queue an event."""
        self.queue.append(event)

    def flag(self) -> bool:
        """The event flag of the next reply."""
        if self.queue and not self.memory:
            self.memory = self.fill([self.queue.popleft() for _ in range(min(self.at_once, len(self.queue)))])
        return bool(self.memory)

    def fill(self, events: list[Event]) -> bytes:
        """The memory that holds these events."""
        return bytes([DETAILS | (1 << len(events)) - 1]) + b"".join(map(bytes, events))

    def read(self, address: int) -> bytes:
        """One octet; nothing stands for 0."""
        return self.memory[address : address + 1]

    def confirm(self, value: int) -> None:
        """Any write to the StatusCode."""
        self.memory = b""

    def drop(self) -> None:
        """Communication has ended."""
        self.queue.clear()
        self.memory = b""
