"""Network error codes (Appendix 1, Table 1)."""

from enum import IntEnum


class Code(IntEnum):
    """The table leaves 0x47 to 0x4B without names; theirs are ours."""

    meaning: str

    def __new__(cls, value: int, meaning: str = "") -> "Code":
        member = int.__new__(cls, value)
        member._value_, member.meaning = value, meaning
        return member

    OK = 0x00, "no error"
    PDOT = 0x02, "decimal point position above 3"
    EROM = 0x03, "write to a read-only parameter"
    ESTR = 0x04, "non-integer for a row number or a time"
    EDOT = 0x05, "wrong point position for a fixed-point parameter"
    ERNG = 0x06, "value outside the parameter's limits"
    EOWNER = 0x07, "attribute change by someone who is not the owner"
    EPERM = 0x08, "the parameter has no attributes"
    AFE = 0x21, "hardware framing error"
    B8E = 0x22, "error in the 8th bit"
    B9E = 0x23, "error in the 9th bit"
    SBE = 0x24, "stop byte at the wrong moment"
    OVB = 0x25, "buffer overflow"
    ERS = 0x26, "illegal character"
    CRCE = 0x27, "wrong CRC"
    EDESC = 0x28, "unknown parameter"
    NFNC = 0x29, "the parameter has no network function"
    EDGT = 0x30, "bad digit in a BCD mantissa"
    SZE = 0x31, "data length not as expected"
    EASK = 0x32, "request bit not as expected"
    EACC = 0x33, "locked by the parameter's own attribute"
    IDXOVF = 0x34, "linear index too large"
    IDXLIM = 0x35, "index above its limiter"
    EXTROM = 0x36, "index above its limiter"
    RESERVED = 0x37, "not used"
    LEVGRATT = 0x38, "locked by a group attribute at level 0"
    LEVGRATT1 = 0x39, "locked by a group attribute at level 1"
    LEVGRATT2 = 0x3A, "locked by a group attribute at level 2"
    LEVGRATT3 = 0x3B, "locked by a group attribute at level 3"
    LEVGRATT4 = 0x3C, "locked by a group attribute at level 4"
    LEVGRATT5 = 0x3D, "locked by a group attribute at level 5"
    LEVGRATT6 = 0x3E, "locked by a group attribute at level 6"
    LEVGRATT7 = 0x3F, "locked by a group attribute at level 7"
    LOCKSEG = 0x41, "another task is running"
    FREESEG = 0x42, "the task has not started"
    READYSEG = 0x43, "the task is already running"
    DEBUGSEG = 0x44, "function unknown to the firmware"
    NOWHATCOM = 0x45, "WhatCOMState() is a stub"
    NORUNCOM = 0x46, "RunCOMTask() is a stub"
    COMBINATION = 0x47, "combination of values not allowed"
    EEPROM = 0x48, "EEPROM read error"
    CURVE_ORDER = 0x49, "X nodes of a curve not ascending"
    CURVE_IN_USE = 0x4A, "X written while the node count is not zero"
    PREWRITE = 0x4B, "PrevWriteActions() failed"
    GATE_OVR = 0x50, "bridge or repeater buffer overflow"
    GATE_DERR = 0x51, "time-out or lost packet in the child network"
    GATE_NONET = 0x52, "child subnet not reachable"
    GATE_MERR = 0x53, "the child's reply cannot be passed on"


CODES = {int(code): code for code in Code}
#: A sound device never gives these.
FORBIDDEN = (Code.NFNC, Code.RESERVED)


def code_text(code: int) -> str:
    """Such as `0x28 EDESC (unknown parameter)`."""
    known = CODES.get(code)
    return (
        f"0x{code:02X} (not in the table)"
        if known is None
        else f"0x{code:02X} {known.name} ({known.meaning})"
    )
