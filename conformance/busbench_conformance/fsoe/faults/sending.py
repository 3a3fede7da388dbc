"""Faults in the PDUs that a DUT makes."""

from collections.abc import Callable
from itertools import count

from busbench.protocols.fsoe.ends import safe_para
from busbench.protocols.fsoe.pdu import DATA_COMMANDS, Chain, Command, Pdu, crcs, word
from busbench.protocols.fsoe.steering import Content
from busbench.protocols.fsoe.tables import Row, Send, State
from busbench.sim.fsoe.worlds import World
from busbench.sim.seeding import Seed, change, together, wrap
from busbench_conformance.fsoe.faults.rigs import (
    BOTH,
    BOTH_WIDE,
    LONG,
    MASTER,
    SLAVE,
    WIDE_MASTER,
    WIDE_SLAVE,
    faults,
)
from busbench_conformance.fsoe.faults.rows import replace_row
from busbench_conformance.fsoe.rows import ROWS

Sign = Callable[[Chain, int, bytes, int], tuple[Pdu, int]]


def _content(commands: set[int] | frozenset[int], wrong: Callable[[bytes, int], tuple[bytes, int]]) -> Seed:
    """Other data or another ID in some PDUs, under CRCs that fit."""

    def content(original: Callable[[Row, Pdu | None], Content], row: Row, cause: Pdu | None) -> Content:
        command, data, conn_id = original(row, cause)
        return (command, *wrong(data, conn_id)) if command in commands else (command, data, conn_id)

    return wrap("engine.content", content)


def _chain(wrong: Callable[[Chain], Chain]) -> Seed:
    """Another chain for data PDUs."""

    def sign(original: Sign, chain: Chain, command: int, data: bytes, conn_id: int) -> tuple[Pdu, int]:
        return original(wrong(chain) if command in DATA_COMMANDS else chain, command, data, conn_id)

    return wrap("engine.sign", sign)


def _crcs(wrong: Callable[[Pdu, Chain], tuple[int, ...]]) -> Seed:
    """Other CRCs in data PDUs."""

    def sign(original: Sign, chain: Chain, command: int, data: bytes, conn_id: int) -> tuple[Pdu, int]:
        pdu, sequence = original(chain, command, data, conn_id)
        return pdu._replace(crcs=wrong(pdu, chain)) if command in DATA_COMMANDS else pdu, sequence

    return wrap("engine.sign", sign)


def _odd_length(world: World) -> None:
    wrap("node.encode", lambda encode, pdu: encode(pdu._replace(data=bytes(3), crcs=(0, 0))))(world)
    world.node.shown = bytes(10)


def _longer_than_described(world: World) -> None:
    world.engine.sends, world.engine.data, world.node.shown = 2, b"\x11\x22", bytes(7)
    world.engine.end.chunk = 2


def _own_command(original: Callable[[Row, Pdu | None], Content], row: Row, cause: Pdu | None) -> Content:
    command, data, conn_id = original(row, cause)
    return 0x37 if command == Command.PROCESS_DATA else command, data, conn_id


def _never_skips(original: Sign, chain: Chain, command: int, data: bytes, conn_id: int) -> tuple[Pdu, int]:
    return original(chain._replace(previous=None), command, data, conn_id)


def _wraps_to_zero(original: Sign, chain: Chain, command: int, data: bytes, conn_id: int) -> tuple[Pdu, int]:
    wraps = chain.sequence == 1 and command in DATA_COMMANDS
    return original(chain._replace(sequence=0) if wraps else chain, command, data, conn_id)


def _counts_sessions(world: World) -> None:
    world.engine.new_session = count(0x4000).__next__


def _dirty_last_chunk(original: Callable[[Row, Pdu | None], Content], row: Row, cause: Pdu | None) -> Content:
    command, data, conn_id = original(row, cause)
    return command, data.ljust(4, b"\xaa") if command == Command.PARAMETER else data, conn_id


def _row(party: str, name: str, code: int) -> Seed:
    return replace_row(name, ROWS[party][name]._replace(send=Send.RESET, next=State.RESET, codes=(code,)))


def _conn(conn_id: int, conn_data: bytes) -> Seed:
    return together(change("engine.conn_id", conn_id), change("engine.conn_data", conn_data))


_SESSION, _CONNECTION, _PARAMETER = (
    {int(c)} for c in (Command.SESSION, Command.CONNECTION, Command.PARAMETER)
)
_APPLICATION = bytes.fromhex("A5 01")
FAULTS = [
    *faults("three-data-octets", BOTH, _odd_length, "PDU-001"),
    *faults(
        "big-endian-crc",
        BOTH,
        _crcs(lambda pdu, _: tuple(c >> 8 | (c & 255) << 8 for c in pdu.crcs)),
        "PDU-002",
    ),
    *faults("longer-than-described", SLAVE, _longer_than_described, "PDU-003"),
    *faults("own-command", BOTH, wrap("engine.content", _own_command), "PDU-004"),
    *faults(
        "dirty-padding", BOTH_WIDE, _content(_CONNECTION, lambda d, i: (d.ljust(6, b"\xff"), i)), "PDU-005"
    ),
    *faults("bad-crc", BOTH, _crcs(lambda pdu, _: (pdu.crcs[0] ^ 0x5A5A,)), "CRC-001"),
    *faults(
        "crc-over-a-padded-octet",
        BOTH,
        _crcs(lambda pdu, c: crcs(pdu.command, pdu.data + b"\0", pdu.conn_id, c.inherited, c.sequence)),
        "CRC-002",
    ),
    *faults(
        "crc-without-index",
        BOTH_WIDE,
        _crcs(
            lambda pdu, c: tuple(
                crcs(pdu.command, pdu.data[at : at + 2], pdu.conn_id, c.inherited, c.sequence)[0]
                for at in range(0, len(pdu.data), 2)
            )
        ),
        "CRC-003",
    ),
    *faults("inherits-its-own-crc", BOTH, _chain(lambda c: c._replace(inherited=c.previous or 0)), "CRC-004"),
    *faults("counts-in-twos", BOTH, _chain(lambda c: c._replace(sequence=c.sequence + 1)), "CRC-005"),
    *faults("wraps-to-zero", LONG, wrap("engine.sign", _wraps_to_zero), "CRC-006"),
    *faults("sends-a-repeated-crc", BOTH, wrap("engine.sign", _never_skips), "CRC-007"),
    *faults("reset-with-an-id", BOTH, _content({Command.RESET}, lambda data, _: (data, 7)), "RST-001"),
    *faults("undefined-code", SLAVE, _row("device", "DATA_FAIL1", 0x20), "RST-002", "SSM-056"),
    *faults("undefined-code", MASTER, _row("master", "DATA_FAIL1", 0x20), "RST-002", "MSM-037"),
    *faults("acknowledges-with-a-code", SLAVE, _row("device", "DATA_RESET1", 1), "RST-003", "SSM-059"),
    *faults("acknowledges-with-reset", MASTER, _row("master", "DATA_RESET1", 0), "RST-004", "MSM-038"),
    *faults("session-with-an-id", BOTH, _content(_SESSION, lambda data, _: (data, 7)), "SES-001"),
    *faults("fixed-session-id", BOTH, change("engine.new_session", lambda: 0x4711), "SES-002"),
    *faults("counted-session-id", SLAVE, _counts_sessions, "SES-002"),
    *faults("big-endian-address", MASTER, _conn(7, word(7) + b"\0\x03"), "CON-001"),
    *faults("connection-id-zero", MASTER, _conn(0, word(0) + word(3)), "CON-002"),
    *faults("address-zero", MASTER, _conn(7, word(7) + word(0)), "CON-003"),
    *faults("data-without-an-id", BOTH, _content(DATA_COMMANDS, lambda data, _: (data, 0)), "CON-004"),
    *faults("no-connection-echo", SLAVE, _content(_CONNECTION, lambda _, conn_id: (b"", conn_id)), "CON-005"),
    *faults(
        "communication-length-of-4",
        MASTER,
        change("engine.safe_para", word(4) + safe_para(100, _APPLICATION)[2:]),
        "PAR-001",
    ),
    *faults("dirty-last-parameter", WIDE_MASTER, wrap("engine.content", _dirty_last_chunk), "PAR-002"),
    *faults(
        "watchdog-in-tens-of-ms", MASTER, change("engine.safe_para", safe_para(10, _APPLICATION)), "PAR-003"
    ),
    *faults(
        "no-parameter-echo", WIDE_SLAVE, _content(_PARAMETER, lambda _, conn_id: (b"", conn_id)), "PAR-004"
    ),
    *faults(
        "live-fail-safe-data", BOTH, _content({Command.FAIL_SAFE_DATA}, lambda _, i: (b"\x11", i)), "DAT-001"
    ),
]
