"""A master and a slave that run the state tables. PDUs and the time go in; PDUs come out."""

from collections.abc import Callable

from busbench.protocols.fsoe.ends import Declared, End, MasterEnd, SlaveEnd, safe_para
from busbench.protocols.fsoe.pdu import START, Chain, Code, Command, Pdu, word, word_at
from busbench.protocols.fsoe.tables import EXPIRY, PARAMETER_CODES, REQUEST, Fact, Row, Send, State
from busbench.units import MS


class Engine:
    """What master and slave share. Each event returns the PDU to show from now on, or `None` if none."""

    def __init__(self, end: End, sends: int, receives: int, new_session: Callable[[], int]) -> None:
        self.end = end
        #: Octets of safety data in each direction.
        self.sends, self.receives = sends, receives
        self.new_session = new_session
        #: What the application gives. Every reset sets the command back to FailSafeData.
        self.data_command: int = Command.FAIL_SAFE_DATA
        self.data = bytes(sends)
        #: What the application gets.
        self.delivered = bytes(receives)
        self.deadline_ns: int | None = None
        #: The last transition, and the chain on which it sent.
        self.row: Row | None = None
        self.chain = START
        self._last: Pdu | None = None
        #: Its own session ID, low octet first.
        self.session = b""

    def receive(self, pdu: Pdu, at_ns: int) -> Pdu | None:
        """The peer shows this PDU."""
        if not self.is_new(pdu):
            return None
        self._last = pdu
        return self.fire(self.end.possible(pdu)[0], pdu, at_ns)

    def is_new(self, pdu: Pdu) -> bool:
        """The transport repeats each PDU; only a change is an event (7.1.1)."""
        return pdu != self._last

    def advance(self, now_ns: int) -> Pdu | None:
        """Let time pass; `deadline_ns` says when to call."""
        if self.deadline_ns is None or now_ns < self.deadline_ns:
            return None
        self.deadline_ns = None
        row = self.end.row_on(EXPIRY)
        return self.fire(row, None, now_ns) if row else None

    def local_reset(self, at_ns: int) -> Pdu:
        """The application asks for a reset, as a master's must at power-on."""
        row = self.end.row_on(REQUEST)
        assert row is not None
        sent = self.fire(row, None, at_ns)
        assert sent is not None
        return sent

    def fire(self, row: Row, cause: Pdu | None, at_ns: int) -> Pdu | None:
        """Carry out one row."""
        self.row, sent = row, None
        if row.send is not Send.NOTHING:
            if row.send is Send.RESET or (row.send is Send.NEW_SESSION and row.name != "RESET_OK"):
                self.data_command = Command.FAIL_SAFE_DATA
            if row.send is Send.NEW_SESSION:
                self.session = word(self.new_session())
            live = row.send is Send.DATA and cause is not None and cause.command == Command.PROCESS_DATA
            self.delivered = cause.data if cause and live else bytes(self.receives)
            self.chain = self.end.outgoing(row, cause)
            command, data, conn_id = self.content(row, cause)
            sent, sequence = self.sign(self.chain, command, data.ljust(self.sends, b"\0"), conn_id)
            self.end.take(row, cause, sent, sequence)
        watchdog_ms = self.watchdog_ms()
        self.deadline_ns = None if watchdog_ms is None else at_ns + round(watchdog_ms * MS)
        return sent

    def sign(self, chain: Chain, command: int, data: bytes, conn_id: int) -> tuple[Pdu, int]:
        """Give a PDU its CRCs."""
        return chain.sign(command, data, conn_id)

    def content(self, row: Row, cause: Pdu | None) -> tuple[int, bytes, int]:
        """The command, data and connection ID field that a row sends."""
        chunk = self.end.chunk
        if row.send is Send.DATA:
            live = self.data_command == Command.PROCESS_DATA
            return self.data_command, self.data if live else b"", self.end.conn_id
        if row.send is Send.RESET:
            return Command.RESET, bytes(row.codes[:1]), 0
        return Command.SESSION, self.session[:chunk] if row.send is Send.NEW_SESSION else self.session[1:], 0

    def watchdog_ms(self) -> float | None:
        """The time that the watchdog is started with in the present state; `None` if it does not run."""
        raise NotImplementedError


class Master(Engine):
    """An FSoE master. `conn_data` and `safe_para` are what its next start-up sends."""

    end: MasterEnd

    def __init__(
        self, sends: int, receives: int, new_session: Callable[[], int], conn_id: int, declared: Declared
    ) -> None:
        super().__init__(MasterEnd(min(sends, receives)), sends, receives, new_session)
        self.conn_id = conn_id
        self.timeout_ms = declared.watchdog_ms or 0
        self.conn_data = word(conn_id) + word(declared.address or 0)
        self.safe_para = safe_para(self.timeout_ms, declared.application or b"")

    def content(self, row: Row, cause: Pdu | None) -> tuple[int, bytes, int]:
        end = self.end
        if row.send is Send.CONNECTION:
            return Command.CONNECTION, self.conn_data[len(end.conn_data) :][: end.chunk], self.conn_id
        if row.send is Send.PARAMETER:
            end.para_octets = len(self.safe_para)
            return Command.PARAMETER, self.safe_para[len(end.safe_para) :][: end.chunk], self.conn_id
        return super().content(row, cause)

    def watchdog_ms(self) -> float | None:
        return self.timeout_ms


class Slave(Engine):
    """An FSoE slave. It takes whatever `declared` leaves open."""

    end: SlaveEnd

    def __init__(self, sends: int, receives: int, new_session: Callable[[], int], declared: Declared) -> None:
        super().__init__(_DecidedSlave(min(sends, receives), declared), sends, receives, new_session)

    def content(self, row: Row, cause: Pdu | None) -> tuple[int, bytes, int]:
        if cause is not None and row.send in (Send.CONNECTION, Send.PARAMETER):
            return cause.command, cause.data[: self.end.chunk], cause.conn_id
        if row.codes == PARAMETER_CODES:
            return Command.RESET, bytes([self.end.refusal() or 0]), 0
        return super().content(row, cause)

    def watchdog_ms(self) -> float | None:
        return word_at(self.end.safe_para, 2) if self.end.state is State.DATA else None


class _DecidedSlave(SlaveEnd):
    """A slave that acts knows its own mind: nothing is unknown."""

    def holds(self, fact: Fact, pdu: Pdu) -> bool:
        if fact is Fact.MORE:
            return self.octets_left() > 0
        return super().holds(fact, pdu) is not False

    def refusal(self) -> int:
        other = self.declared.application not in (None, self.application)
        return super().refusal() or (Code.INVALID_USERPARA if other else Code.NONE)
