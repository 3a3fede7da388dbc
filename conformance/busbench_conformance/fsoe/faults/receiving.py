"""Faults in what a DUT accepts and refuses."""

from collections.abc import Callable
from dataclasses import replace

from busbench.protocols.fsoe.ends import End, SlaveEnd
from busbench.protocols.fsoe.pdu import Code, Command, Pdu, following
from busbench.protocols.fsoe.tables import Fact, Send, State
from busbench.sim.fsoe.worlds import World
from busbench.sim.seeding import Seed, wrap
from busbench_conformance.fsoe.faults.rigs import BOTH, MASTER, SLAVE, faults
from busbench_conformance.fsoe.faults.rows import replace_row
from busbench_conformance.fsoe.rows import ROWS

#: What any PDU with a wrong CRC that is accepted in Data breaks.
_DATA_FAIL1 = "MSM-037 SSM-056"


def _crc_check(accepts: Callable[[End, Pdu], object]) -> Seed:
    """Another check of the CRCs in state Data."""

    def seed(world: World) -> None:
        end = world.engine.end

        def holds(original: Callable[[Fact, Pdu], bool | None], fact: Fact, pdu: Pdu) -> bool | None:
            return (
                bool(accepts(end, pdu))
                if fact is Fact.CRC and end.state is State.DATA
                else original(fact, pdu)
            )

        wrap("engine.end.holds", holds)(world)

    return seed


def _right(end: End, pdu: Pdu) -> tuple[int, ...]:
    return end.incoming.sign(pdu.command, pdu.data, pdu.conn_id)[0].crcs


def _plain(end: End, pdu: Pdu) -> int:
    return end.incoming._replace(previous=None).check(pdu)


def _skipped(end: End, pdu: Pdu) -> int:
    return end.incoming.check(pdu) or end.incoming._replace(sequence=following(end.peer_sequence)).check(pdu)


def _remembers(world: World) -> None:
    """It takes any PDU that it once found valid."""
    valid: set[Pdu] = set()

    def accepts(end: End, pdu: Pdu) -> bool:
        if end.incoming.check(pdu):
            valid.add(pdu)
        return pdu in valid

    _crc_check(accepts)(world)


def _trusts_process_data(*facts: Fact) -> Seed:
    def holds(original: Callable[[Fact, Pdu], bool | None], fact: Fact, pdu: Pdu) -> bool | None:
        return (fact in facts and pdu.command == Command.PROCESS_DATA) or original(fact, pdu)

    return wrap("engine.end.holds", holds)


def _overlooks(code: Code) -> Seed:
    return wrap("engine.end.refusal", lambda refusal: Code.NONE if refusal() == code else refusal())


def _any_address(world: World) -> None:
    assert isinstance(world.engine.end, SlaveEnd)
    world.engine.end.declared = replace(world.engine.end.declared, address=None)


def _fail_safe_is_an_error(party: str) -> Seed:
    row = ROWS[party]["DATA_OK2"]
    return replace_row(row.name, row._replace(send=Send.RESET, next=State.RESET, codes=(Code.NONE,)))


def _shared_buffer(world: World) -> None:
    """Standard outputs overlap the last octet of the safety PDU."""
    wrap("node.decode", lambda decode, raw: decode(raw[:-1] + bytes([raw[-1] | world.node.standard[0]])))(
        world
    )


FAULTS = [
    *faults("no-crc-check", BOTH, _crc_check(lambda end, pdu: True), "CRC-010", f"CRC-009 {_DATA_FAIL1}"),
    *faults(
        "checks-only-crc-0",
        BOTH,
        _crc_check(lambda end, pdu: _right(end, pdu)[0] == pdu.crcs[0]),
        "CRC-010",
        _DATA_FAIL1,
    ),
    *faults("expects-a-repeated-crc", BOTH, _crc_check(_plain), "CRC-008"),
    *faults(
        "accepts-a-repeated-crc",
        BOTH,
        _crc_check(lambda end, pdu: end.incoming.check(pdu) or _plain(end, pdu)),
        "CRC-009",
        _DATA_FAIL1,
    ),
    *faults("accepts-a-skipped-number", BOTH, _crc_check(_skipped), "CRC-009", _DATA_FAIL1),
    *faults(
        "blocks-in-any-order",
        BOTH,
        _crc_check(lambda end, pdu: sorted(_right(end, pdu)) == sorted(pdu.crcs)),
        "CRC-011",
        _DATA_FAIL1,
    ),
    *faults("accepts-old-pdus", BOTH, _remembers, "CRC-012", _DATA_FAIL1),
    *faults("any-id-in-process-data", MASTER, _trusts_process_data(Fact.ID), "MSM-036"),
    *faults(
        "process-data-unchecked",
        SLAVE,
        _trusts_process_data(Fact.ID, Fact.CRC, Fact.ACCEPTED),
        "SSM-039 SSM-040 SSM-041 SSM-055 SSM-056 CRC-010",
    ),
    *faults("any-communication-length", SLAVE, _overlooks(Code.INVALID_COMMPARALEN), "PAR-005", "SSM-040"),
    *faults("any-watchdog-time", SLAVE, _overlooks(Code.INVALID_COMPARA), "PAR-006", "SSM-040"),
    *faults("any-application-length", SLAVE, _overlooks(Code.INVALID_USERPARALEN), "PAR-007", "SSM-040"),
    *faults("any-application-parameters", SLAVE, _overlooks(Code.INVALID_USERPARA), "PAR-008"),
    *faults("any-address", SLAVE, _any_address, "SSM-023"),
    *faults("resets-on-fail-safe-data", SLAVE, _fail_safe_is_an_error("device"), "DAT-002", "SSM-054"),
    *faults("resets-on-fail-safe-data", MASTER, _fail_safe_is_an_error("master"), "DAT-002", "MSM-035"),
    *faults("shared-buffer", BOTH, _shared_buffer, "SYS-007", "MSM-035 SSM-054"),
]
