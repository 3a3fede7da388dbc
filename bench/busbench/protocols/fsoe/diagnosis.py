"""Why a PDU's CRCs do not fit, where a known mistake explains them; and what else is wrong with a PDU."""

from collections.abc import Iterable

from busbench.protocols.fsoe.ends import SESSION_OCTETS, End, SlaveEnd
from busbench.protocols.fsoe.messages import Flaw
from busbench.protocols.fsoe.pdu import (
    DATA_COMMANDS,
    DEVICE_CODES,
    LAST_SEQUENCE,
    Chain,
    Code,
    Command,
    Pdu,
    crcs,
    is_coherent,
    reset,
    solve_sequence,
)
from busbench.units import hex_text

Finding = tuple[Flaw, str]
#: How far off a sequence number may be and still count as a miscount. Each step is 1 chance in 65536.
_MISCOUNT = 2


def length_flaw(length: int, usual: int) -> Finding:
    """For a PDU whose length is impossible, or not its direction's."""
    odd = {2 * n + 3 + extra: n for n in range(3, length, 2) for extra in (0, 1)}
    if length == usual and length in odd:
        return (
            Flaw.ODD_DATA,
            f"a PDU of {length} octets holds {odd[length]} data octets, not 1 or an even number",
        )
    expected = "6, 7, 11, 15, ..." if length == usual else f"{usual}, as the others are"
    return Flaw.LAYOUT, f"a PDU is {length} octets long, not {expected}"


def reset_flaw(pdu: Pdu) -> Finding | None:
    """A Reset PDU is a constant for each code."""
    code = pdu.data[0]
    if pdu != (right := reset(code, len(pdu.data))):
        return Flaw.RESET_FORM, f"Reset is {hex_text(pdu.encode())}, not {hex_text(right.encode())}"
    if code > max(Code) and code not in DEVICE_CODES:
        return Flaw.CODE, f"Reset has the undefined code {code}"
    return None


def content_flaw(pdu: Pdu, cause: Pdu | None, end: End) -> Finding | None:
    """For a PDU with sound CRCs, which `end` has just sent."""
    shown = f"{pdu.label} {hex_text(pdu.data)}"
    if pdu.command != Command.SESSION and pdu.conn_id != end.conn_id:
        return Flaw.CONN_ID, f"{pdu.label} has connection ID {pdu.conn_id}, not {end.conn_id}"
    if pdu.command in DATA_COMMANDS:
        unsafe = pdu.command == Command.FAIL_SAFE_DATA and any(pdu.data)
        return (Flaw.FAIL_SAFE, f"{shown}: the data are not all 0") if unsafe else None
    if any(pdu.data[end.chunk :]):
        return Flaw.PADDING, f"{shown}: octets past the first {end.chunk} are not 0"
    if pdu.command == Command.SESSION:
        wrong = pdu.conn_id or any(pdu.data[SESSION_OCTETS:])
        return (Flaw.SESSION_FORM, f"{pdu}: all but the session ID must be 0") if wrong else None
    if isinstance(end, SlaveEnd) and cause is not None and end.is_echo(cause.data, pdu.data) is False:
        flaw = Flaw.CONN_ECHO if pdu.command == Command.CONNECTION else Flaw.PARA_ECHO
        return flaw, f"{shown} is no echo of {hex_text(cause.data[: end.chunk])}"
    return None


def wrong_crc(pdu: Pdu, chain: Chain | None) -> Finding:
    """The plain fact, where nothing explains it."""
    due = (
        f", not 0x{chain.sign(pdu.command, pdu.data, pdu.conn_id)[0].crcs[0]:04X}"
        if chain
        else ", which is wrong"
    )
    return Flaw.CRC, f"{pdu.label} has CRC_0 0x{pdu.crcs[0]:04X}{due}"


def explain_crc(pdu: Pdu, chain: Chain, others: Iterable[int]) -> Finding | None:
    """A mistake that gives exactly these CRCs. `others` are CRC_0 values that may have been inherited."""
    command, data, conn_id, seen = pdu
    right, sequence = chain.sign(command, data, conn_id)
    if seen[0] == right.crcs[0]:
        i = next(i for i, crc in enumerate(seen) if crc != right.crcs[i])
        return Flaw.LATER_CRC, f"{pdu.label} has CRC_{i} 0x{seen[i]:04X}, not 0x{right.crcs[i]:04X}"
    if seen == tuple(crc >> 8 | (crc & 255) << 8 for crc in right.crcs):
        return Flaw.LAYOUT, f"{pdu.label} has its CRCs high octet first"
    if len(data) == 1 and seen == crcs(command, data + b"\0", conn_id, chain.inherited, sequence):
        return (
            Flaw.PADDED_CRC,
            f"CRC_0 of {pdu.label} covers a second data octet, which the PDU does not have",
        )
    if not is_coherent(pdu) or _one_bit_off(pdu, right, chain):
        return wrong_crc(pdu, chain)
    used = solve_sequence(pdu, chain.inherited)
    if used == chain.sequence:
        return Flaw.REPEAT, f"{pdu.label} repeats the last CRC_0, 0x{seen[0]:04X}"
    if sequence == 1 and chain.previous is not None and used in (0, LAST_SEQUENCE):
        return Flaw.WRAP, f"sequence number {used} follows 65535, not 1"
    if abs(used - sequence) <= _MISCOUNT:
        return Flaw.SEQUENCE, f"{pdu.label} has sequence number {used}, not {sequence}"
    for inherited in others:
        if solve_sequence(pdu, inherited) == sequence:
            return Flaw.INHERITED, f"{pdu.label} inherits 0x{inherited:04X}, not 0x{chain.inherited:04X}"
    return None


def differ_by_a_bit(a: bytes, b: bytes) -> bool:
    """Whether one is the other with a single flipped bit."""
    return len(a) == len(b) and (int.from_bytes(a) ^ int.from_bytes(b)).bit_count() == 1


def _one_bit_off(pdu: Pdu, right: Pdu, chain: Chain) -> bool:
    pair = int.from_bytes(pdu.data[:2], "little")
    flipped = ((pair ^ 1 << bit).to_bytes(2, "little")[: len(pdu.data)] for bit in range(16))
    return (pdu.crcs[0] ^ right.crcs[0]).bit_count() == 1 or any(
        chain.sign(pdu.command, data, pdu.conn_id)[0].crcs[0] == pdu.crcs[0] for data in flipped
    )
