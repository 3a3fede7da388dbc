"""The variables of one end of a connection (Tables 32 and 37), and the conditions that its table asks for.

An engine adds what to send; the monitor compares with what was sent.
"""

from dataclasses import dataclass

from busbench.protocols.fsoe.pdu import START, Chain, Code, Pdu, following, word, word_at
from busbench.protocols.fsoe.tables import MASTER_TABLE, SLAVE_TABLE, Fact, Not, Row, Send, State, Table

SESSION_OCTETS = 2
CONN_DATA_OCTETS = 4
#: Communication parameter length, watchdog time, application parameter length.
SAFE_PARA_HEAD = 6
COMMUNICATION_OCTETS = 2


@dataclass(frozen=True)
class Declared:
    """What is known of a connection from outside. `None` is unknown."""

    address: int | None = None
    watchdog_ms: int | None = None
    application: bytes | None = None
    #: The watchdog times that the slave takes.
    supported_ms: range | None = None


def safe_para(watchdog_ms: int, application: bytes) -> bytes:
    """The parameter data (Table 18)."""
    return word(COMMUNICATION_OCTETS) + word(watchdog_ms) + word(len(application)) + application


class End:
    """What master and slave share."""

    def __init__(self, table: Table, chunk: int) -> None:
        self.table = {state: list(rows) for state, rows in table.items()}
        #: Start-up data travel in chunks of the shorter direction's length.
        self.chunk = chunk
        self.clear()

    def clear(self) -> None:
        """Go to Reset, and forget the connection."""
        self.state = State.RESET
        self.sequence = self.peer_sequence = 1
        self.own_crc = self.peer_crc = 0
        self.conn_id = 0
        #: The chunks that have gone by, with their padding. `session` is this end's own.
        self.session = self.conn_data = self.safe_para = b""

    @property
    def incoming(self) -> Chain:
        """The chain of the PDU that is due from the peer."""
        return Chain(self.own_crc, self.peer_sequence, self.peer_crc)

    def outgoing(self, row: Row, cause: Pdu | None) -> Chain:
        """The chain of the PDU that a row sends."""
        if row.send is Send.RESET or cause is None:
            return START
        return Chain(cause.crcs[0], self.sequence, self.own_crc)

    def possible(self, pdu: Pdu) -> list[Row]:
        """The rows that may apply to a PDU: one, unless some fact is unknown."""
        rows = []
        known: dict[Fact, bool | None] = {}
        for row in self.table[self.state]:
            if pdu.command in row.on and (met := self._meets(row, pdu, known)) is not False:
                rows.append(row)
                if met:
                    break
        return rows

    def row_on(self, event: int) -> Row | None:
        """The row of the watchdog or of a local reset, if the state has one."""
        return next((row for row in self.table[self.state] if event in row.on), None)

    def holds(self, fact: Fact, pdu: Pdu) -> bool | None:
        """Whether a condition of the table holds; `None` if that cannot be known."""
        if fact is Fact.CRC:
            return bool(self.incoming.check(pdu))
        if fact is Fact.START_CRC:
            return bool(START.check(pdu))
        if fact is Fact.ID:
            return pdu.conn_id == self.conn_id
        return self.octets_left() > 0

    def octets_left(self) -> int:
        """How much of this state's data has yet to go by; the last chunk's padding makes it negative."""
        if self.state is State.SESSION:
            return SESSION_OCTETS - len(self.session)
        if self.state is State.CONNECTION:
            return CONN_DATA_OCTETS - len(self.conn_data)
        stated = word_at(self.safe_para, 4) if len(self.safe_para) >= SAFE_PARA_HEAD else 0
        return SAFE_PARA_HEAD + stated - len(self.safe_para)

    def is_echo(self, sent: bytes, echo: bytes) -> bool | None:
        """Whether the last chunk came back; `None` if only its padding differs, where stacks disagree."""
        used = self.chunk + min(0, self.octets_left())
        if sent[: self.chunk] == echo[: self.chunk]:
            return True
        return None if sent[:used] == echo[:used] else False

    def take(self, row: Row, cause: Pdu | None, sent: Pdu, sequence: int) -> None:
        """Carry out a row: `cause` came, and `sent` went with this sequence number."""
        if row.send is Send.RESET or row.send is Send.NEW_SESSION:
            self.clear()
        elif cause is not None:
            self.peer_sequence = following(self.incoming.check(cause) or self.peer_sequence)
            self.peer_crc = cause.crcs[0]
        if row.send is not Send.RESET:
            self.own_crc, self.sequence = sent.crcs[0], following(sequence)
        if row.next is State.SESSION:
            self.session += sent.data[: self.chunk]
        self.state = row.next

    def _store(self, pdu: Pdu) -> None:
        if self.state is State.CONNECTION:
            self.conn_id = self.conn_id if self.conn_data else pdu.conn_id
            self.conn_data += pdu.data[: self.chunk]
        elif self.state is State.PARAMETER:
            self.safe_para += pdu.data[: self.chunk]

    def _meets(self, row: Row, pdu: Pdu, known: dict[Fact, bool | None]) -> bool | None:
        sure = True
        for condition in row.when:
            negated = isinstance(condition, Not)
            facts = condition.facts if isinstance(condition, Not) else (condition,)
            for fact in facts:
                if fact not in known:
                    known[fact] = self.holds(fact, pdu)
            values = [known[fact] for fact in facts]
            if False not in values and None in values:
                sure = False
            elif (False in values) != negated:
                return False
        return True if sure else None


class MasterEnd(End):
    """The master's variables."""

    def __init__(self, chunk: int) -> None:
        super().__init__(MASTER_TABLE, chunk)
        #: How many parameter octets it has to send. A monitor has only their length field to go by.
        self.para_octets: int | None = None

    def octets_left(self) -> int:
        if self.state is State.PARAMETER and self.para_octets is not None:
            return self.para_octets - len(self.safe_para)
        return super().octets_left()

    def outgoing(self, row: Row, cause: Pdu | None) -> Chain:
        return START if row.send is Send.NEW_SESSION else super().outgoing(row, cause)

    def holds(self, fact: Fact, pdu: Pdu) -> bool | None:
        if fact is Fact.SECOND:
            return len(self.session) > self.chunk
        if fact is Fact.ECHO:
            sent = self.conn_data if self.state is State.CONNECTION else self.safe_para
            return self.is_echo(sent[-self.chunk :], pdu.data)
        return super().holds(fact, pdu)

    def take(self, row: Row, cause: Pdu | None, sent: Pdu, sequence: int) -> None:
        super().take(row, cause, sent, sequence)
        self._store(sent)


class SlaveEnd(End):
    """The slave's variables."""

    def __init__(self, chunk: int, declared: Declared) -> None:
        super().__init__(SLAVE_TABLE, chunk)
        self.declared = declared

    def outgoing(self, row: Row, cause: Pdu | None) -> Chain:
        if row.send is Send.NEW_SESSION and cause is not None:
            return Chain(cause.crcs[0], 1)
        return super().outgoing(row, cause)

    def octets_left(self) -> int:
        # A slave counts by the size that it expects, not by the length fields.
        if self.state is State.PARAMETER and self.declared.application is not None:
            return SAFE_PARA_HEAD + len(self.declared.application) - len(self.safe_para)
        return super().octets_left()

    def holds(self, fact: Fact, pdu: Pdu) -> bool | None:
        if fact is Fact.ID and self.state is State.SESSION:
            return pdu.conn_id != 0
        if fact is Fact.INNER_ID:
            return word_at(self.conn_data, 0) == self.conn_id
        if fact is Fact.ADDRESS:
            own = self.declared.address
            return None if own is None else word_at(self.conn_data, 2) == own
        if fact is Fact.ACCEPTED:
            return None if (code := self.refusal()) is None else code == Code.NONE
        if fact is Fact.MORE and self.declared.application is None and len(self.safe_para) >= SAFE_PARA_HEAD:
            return None
        return super().holds(fact, pdu)

    def refusal(self) -> int | None:
        """The code for the parameters that came: 0 if they are known to be good, `None` if not known."""
        declared, (length, watchdog_ms, stated) = (
            self.declared,
            (word_at(self.safe_para, i) for i in (0, 2, 4)),
        )
        if length != COMMUNICATION_OCTETS:
            return Code.INVALID_COMMPARALEN
        if declared.application is not None and stated != len(declared.application):
            return Code.INVALID_USERPARALEN
        if declared.supported_ms is not None and watchdog_ms not in declared.supported_ms:
            return Code.INVALID_COMPARA
        good_time = declared.supported_ms is not None or watchdog_ms == declared.watchdog_ms
        return Code.NONE if good_time and self.application == declared.application else None

    @property
    def application(self) -> bytes:
        """The application parameters that came."""
        return self.safe_para[SAFE_PARA_HEAD:][: word_at(self.safe_para, 4)]

    def take(self, row: Row, cause: Pdu | None, sent: Pdu, sequence: int) -> None:
        super().take(row, cause, sent, sequence)
        if cause is not None:
            if row.send is Send.NEW_SESSION:
                self.peer_sequence, self.peer_crc = 2, cause.crcs[0]
            self._store(cause)
