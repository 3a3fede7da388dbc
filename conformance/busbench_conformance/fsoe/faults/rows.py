"""For each row of both state tables, a DUT in which that one row is wrong."""

from busbench.model import requirements
from busbench.protocols.fsoe.pdu import Code
from busbench.protocols.fsoe.tables import LOCAL, RESET, WATCHDOG, Fact, Row, Send, State
from busbench.sim.fsoe.worlds import World
from busbench.sim.seeding import Seed
from busbench.suite import Fault
from busbench_conformance.fsoe.faults.rigs import MASTER, SLAVE, WIDE_MASTER
from busbench_conformance.fsoe.rows import ROWS, TRANSITION_IDS


def replace_row(name: str, wrong: Row) -> Seed:
    """Put another row in the place of one."""

    def seed(world: World) -> None:
        rows = world.engine.end.table[wrong.state]
        rows[[row.name for row in rows].index(name)] = wrong

    return seed


def _wrong(row: Row, table: dict[str, Row]) -> tuple[str, Row]:
    """What a careless author might make of a row, and a word for that."""
    refuses = row._replace(send=Send.RESET, next=State.RESET, codes=(Code.INVALID_CMD,))
    if row.send is Send.NOTHING:
        return "accepted", row._replace(send=Send.CONNECTION, next=State.CONNECTION)
    if not row.codes:
        return "refused", refuses._replace(codes=(Code.INVALID_CRC,))
    if row.on == WATCHDOG or row.codes == (Code.NONE,) or row.codes == (Code.UNKNOWN_CMD,):
        return "wrong-code", refuses
    # The sound row for the same PDU, but for its CRC, its ID or its echo.
    checks = {~Fact.CRC, ~Fact.ID, ~Fact.ECHO, ~Fact.ADDRESS, ~Fact.ACCEPTED}
    rest = {fact for fact in row.when if fact not in checks}
    for sound in table.values():
        alike = sound.state is row.state and sound.on <= row.on and rest <= set(sound.when)
        if alike and not sound.codes and checks & set(row.when):
            return "accepted", row._replace(send=sound.send, next=sound.next, codes=())
    return "ignored", row._replace(send=Send.NOTHING, next=row.state, codes=())


def _fault(party: str, row: Row) -> Fault:
    word, wrong = _wrong(row, ROWS[party])
    rig = SLAVE if party == requirements.DEVICE else WIDE_MASTER if row.send is Send.NOTHING else MASTER
    also = ("FSOE-RST-003", "FSOE-RST-004") if row.on == RESET else ()
    name = f"{row.name.lower().replace('_', '-')}-{word}"
    return Fault(name, rig, replace_row(row.name, wrong), (TRANSITION_IDS[party, row.name],), also)


FAULTS = [_fault(party, row) for party, rows in ROWS.items() for row in rows.values() if row.on != LOCAL]
