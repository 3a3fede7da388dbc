"""Direct Parameter page 1, and the layouts that follow from it (B.1, Tables A.7 to A.10)."""

from enum import Enum, IntEnum
from functools import cache

from busbench.protocols.iolink.codec import TYPE_0, TYPE_1_2, Layout
from busbench.units import US


class Address(IntEnum):
    """The first octet of each parameter of page 1."""

    MASTER_COMMAND = 0x00
    MASTER_CYCLE_TIME = 0x01
    MIN_CYCLE_TIME = 0x02
    CAPABILITY = 0x03
    REVISION_ID = 0x04
    PROCESS_DATA_IN = 0x05
    PROCESS_DATA_OUT = 0x06
    VENDOR_ID = 0x07
    DEVICE_ID = 0x09
    FUNCTION_ID = 0x0C
    SYSTEM_COMMAND = 0x0F


class Command(IntEnum):
    """MasterCommand (Table B.2)."""

    FALLBACK = 0x5A
    MASTER_IDENT = 0x95
    DEVICE_IDENT = 0x96
    DEVICE_STARTUP = 0x97
    OUTPUTS_VALID = 0x98
    DEVICE_OPERATE = 0x99
    DEVICE_PREOPERATE = 0x9A


class Phase(Enum):
    """The phases of communication."""

    STARTUP = "STARTUP"
    PREOPERATE = "PREOPERATE"
    OPERATE = "OPERATE"


#: Table 43, T3 to T7. A command is answered in the old layout.
PHASE_AFTER: dict[tuple[Phase, int], Phase] = {
    (Phase.STARTUP, Command.DEVICE_PREOPERATE): Phase.PREOPERATE,
    (Phase.PREOPERATE, Command.DEVICE_OPERATE): Phase.OPERATE,
    (Phase.STARTUP, Command.DEVICE_OPERATE): Phase.OPERATE,
    (Phase.PREOPERATE, Command.DEVICE_STARTUP): Phase.STARTUP,
    (Phase.OPERATE, Command.DEVICE_STARTUP): Phase.STARTUP,
}

REVISION_1_0, REVISION_1_1 = 0x10, 0x11
ISDU_SUPPORTED, SIO_SUPPORTED = 0x01, 0x40
STARTUP_RECOVERY_BITS = 100

#: Table A.8: the layout and T_initcyc in bit times, by PREOPERATE code.
_PREOPERATE = (
    (TYPE_0, 100),
    (TYPE_1_2, 100),
    (Layout("TYPE_1_V", 1, 8), 210),
    (Layout("TYPE_1_V", 1, 32), 550),
)
_SHORT_TYPES = {(1, 0): 1, (2, 0): 2, (0, 1): 3, (0, 2): 4, (1, 1): 5}
_OD_BY_CODE = {0: 1, 1: 2, 4: 1, 5: 2, 6: 8, 7: 32}
#: Table B.3: the offset and step of each time base.
_TIME_BASES = ((0, 100 * US), (6_400 * US, 400 * US), (32_000 * US, 1_600 * US))


def cycle_time_ns(octet: int) -> int | None:
    """A cycle time octet; `None` for the reserved time base."""
    if octet >> 6 == 3:
        return None
    offset, step = _TIME_BASES[octet >> 6]
    return offset + (octet & 0x3F) * step


def cycle_time_octet(time_ns: float) -> int:
    """The octet of the shortest cycle time that is at least this long."""
    return next((octet for octet in range(4, 0xC0) if (cycle_time_ns(octet) or 0) >= time_ns), 0xBF)


def pd_bits(octet: int) -> int | None:
    """The length that ProcessDataIn or ProcessDataOut declares; `None` if reserved (Table B.6)."""
    length = octet & 0x1F
    if octet & 0x80:
        return 8 * (length + 1) if length >= 2 else None
    return length if length <= 16 else None


def pd_octet(bits: int) -> int:
    """ProcessDataIn or ProcessDataOut for a length."""
    return bits if bits <= 16 else 0x80 | -(-bits // 8) - 1


def preoperate_layout(capability: int) -> Layout:
    """The PREOPERATE layout of a device."""
    return _PREOPERATE[capability >> 4 & 3][0]


def preoperate_recovery_bits(capability: int) -> int:
    """T_initcyc in PREOPERATE."""
    return _PREOPERATE[capability >> 4 & 3][1]


@cache
def operate_layout(capability: int, pd_in: int, pd_out: int, revision: int = REVISION_1_1) -> Layout | None:
    """The OPERATE layout for these page octets; `None` where Table A.10 (A.9 for V1.0) has no row."""
    code, bits_in, bits_out = capability >> 1 & 7, pd_bits(pd_in), pd_bits(pd_out)
    if bits_in is None or bits_out is None:
        return None
    lengths = (-(-bits_in // 8), -(-bits_out // 8))
    legacy = revision == REVISION_1_0
    if legacy and any(lengths):
        code = 0
    if code not in _OD_BY_CODE or (legacy and code > 1):
        return None
    if lengths == (0, 0):
        variable = Layout("TYPE_1_V", 1, _OD_BY_CODE[code])
        return {0: TYPE_0, 1: TYPE_1_2, 6: variable, 7: variable}.get(code)
    if code == 0 and lengths in _SHORT_TYPES:
        return Layout(f"TYPE_2_{_SHORT_TYPES[lengths]}", 2, 1, *lengths)
    if code == 0 and max(lengths) == 2 and not legacy:
        return Layout("TYPE_2_6", 2, 1, 2, 2)
    if code == 0:
        return Layout("TYPE_1_1/1_2 interleaved", 1, 2, interleaved=lengths)
    if code >= 5 or (code == 4 and max(lengths) >= 3):
        return Layout("TYPE_2_V", 2, _OD_BY_CODE[code], *lengths)
    return None


def unpadded_layout(pd_in: int, pd_out: int) -> Layout:
    """What may stand for TYPE_2_6 from V1.1.3 on: TYPE_2_V, without an octet to fill up the shorter side."""
    inputs, outputs = (-(-(pd_bits(octet) or 0) // 8) for octet in (pd_in, pd_out))
    return Layout("TYPE_2_V", 2, 1, inputs, outputs)


def layout_of(od: int, pd_in: int, pd_out: int) -> Layout:
    """The OPERATE layout with these lengths in octets."""
    type_ = 2 if pd_in or pd_out else 1 if od > 1 else 0
    return Layout(f"TYPE_{type_}", type_, od, pd_in, pd_out)
