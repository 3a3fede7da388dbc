"""The procedure 3964(R) (6.9.2): one state machine for both directions, and for both ends of the line."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from busbench.protocols.siemens import block
from busbench.protocols.siemens.block import DLE, NAK, STX, BlockReader
from busbench.protocols.siemens.status import Delivered, Event, Finished, Reported, Status, status_of
from busbench.traces import Damage
from busbench.units import MS, SECOND


@dataclass
class LinkParameters:
    """The settings of 6.3.3, with their defaults."""

    bcc: bool = True
    character_delay_ns: int = 220 * MS
    acknowledgement_delay_ns: int = 2 * SECOND
    block_wait_ns: int = 4 * SECOND
    buffer_wait_ns: int = 400 * MS
    connection_attempts: int = 6
    transmission_attempts: int = 6
    high_priority: bool = True
    max_length: int = block.MAX_LENGTH


class State(Enum):
    """What the station is waiting for."""

    IDLE = auto()
    #: For the end of stray characters.
    JUNK = auto()
    CONNECT = auto()
    SENDING = auto()
    #: For quiet, after a character came while it was sending.
    DISTURBED = auto()
    CONFIRM = auto()
    BUFFER = auto()
    RECEIVING = auto()
    REPEAT = auto()


class Input(Enum):
    """What can happen."""

    JOB = auto()
    STX = auto()
    DLE = auto()
    NAK = auto()
    #: Any other character, or a damaged one. Its row also serves a control character that has none.
    OTHER = auto()
    SENT = auto()
    EXPIRED = auto()
    ROOM = auto()


_CONTROL = {STX: Input.STX, DLE: Input.DLE, NAK: Input.NAK}


class Link:
    """Characters and times go in. Characters to send gather in `outbox`, and news in `events`."""

    def __init__(self, parameters: LinkParameters, has_room: Callable[[], bool] = lambda: True) -> None:
        self.parameters = parameters
        self.has_room = has_room
        self.table = dict(TABLE)
        self.outbox = bytearray()
        self.events: list[Event] = []
        #: When `advance` is next due.
        self.deadline_ns: int | None = None
        self.state = State.IDLE
        self.job: bytes | None = None
        #: Attempts of the present job, and blocks refused in a row.
        self.connections = self.transmissions = self.refusals = 0
        self.reader = BlockReader()
        self.value, self.damage = 0, Damage.NONE
        self._send_error = self._receive_error = Status.OK
        self._now_ns = 0
        self._wait_ns: int | None = None
        self._transmitting = self._yielded = False

    def start(self, now_ns: int) -> None:
        """Power-up or restart."""
        self._now_ns, self.job, self.refusals = now_ns, None, 0
        self.outbox.clear()
        self.transmit(NAK)
        self.enter(State.IDLE)

    def send(self, data: bytes, now_ns: int) -> None:
        """Start a job. There is one at a time; a `Finished` event ends it."""
        self.job, self.connections, self.transmissions, self._send_error = data, 0, 1, Status.OK
        self._step(Input.JOB, now_ns)

    def abort(self, now_ns: int) -> None:
        """Drop the job, and say nothing of it."""
        self._now_ns, self.job = now_ns, None
        if self.state in (State.CONNECT, State.SENDING, State.DISTURBED, State.CONFIRM):
            self.outbox.clear()
            self.transmit(NAK)
            self.enter(State.IDLE)

    def receive(self, value: int, damage: Damage, now_ns: int) -> None:
        """A character has come."""
        self.value, self.damage = value, damage
        if damage & Damage.BREAK:
            self.outbox.clear()
            self.report(Status.BREAK)
            self.end_job(Status.BREAK) if self.job is not None else self.enter(State.IDLE)
            return
        kind = Input.OTHER if damage else _CONTROL.get(value, Input.OTHER)
        self._step(kind if (self.state, kind) in self.table else Input.OTHER, now_ns)

    def take(self, count: int) -> bytes:
        """The next characters for the transmitter."""
        taken = bytes(self.outbox[:count])
        del self.outbox[:count]
        return taken

    def sent(self, now_ns: int) -> None:
        """All that was taken has left, and `outbox` is empty. Timers run from here."""
        self._transmitting = False
        if self._wait_ns is not None:
            self.deadline_ns, self._wait_ns = now_ns + self._wait_ns, None
        self._step(Input.SENT, now_ns)

    def advance(self, now_ns: int) -> None:
        """Let time pass, and look whether a buffer has become free."""
        if self.state is State.BUFFER and self.has_room():
            self._step(Input.ROOM, now_ns)
        elif self.deadline_ns is not None and now_ns >= self.deadline_ns:
            self.deadline_ns = None
            self._step(Input.EXPIRED, now_ns)

    def _step(self, kind: Input, now_ns: int) -> None:
        self._now_ns = now_ns
        if action := self.table.get((self.state, kind)):
            action(self)

    def enter(self, state: State, wait_ns: int | None = None) -> None:
        """Change state and timer. Back in IDLE, a job that was put off starts."""
        self.state, self.deadline_ns, self._wait_ns = state, None, wait_ns
        if wait_ns is not None and not self._transmitting:
            self.deadline_ns, self._wait_ns = self._now_ns + wait_ns, None
        if state is State.IDLE and self.job is not None:
            self._step(Input.JOB, self._now_ns)

    def transmit(self, *values: int) -> None:
        """Queue characters."""
        self.outbox += bytes(values)
        self._transmitting |= bool(values)

    def report(self, status: Status) -> None:
        """Tell the program."""
        self.events.append(Reported(status))

    def connect(self) -> None:
        """One connection attempt."""
        self.connections += 1
        self.transmit(STX)
        self.enter(State.CONNECT, self.parameters.acknowledgement_delay_ns)

    def encode(self, data: bytes) -> bytes:
        """The block on the wire."""
        return block.encode(data, self.parameters.bcc)

    def send_block(self) -> None:
        """The partner is ready."""
        self.transmit(*self.encode(self.job or b""))
        self.enter(State.SENDING)

    def conflict(self) -> None:
        """STX was answered by STX."""
        if self.parameters.high_priority:
            # It shows only if the partner never yields, and the job fails.
            self._send_error = self._send_error or Status.BOTH_HIGH
        else:
            self.connections -= 1
            self.answer_stx()
            self._yielded = True

    def retry_connection(self, error: Status) -> None:
        """The next STX, or the end of the job."""
        self._send_error = self._send_error or error
        if self.connections < self.parameters.connection_attempts:
            self.connect()
        else:
            self.give_up(Status.NO_CONNECTION)

    def retry_block(self, error: Status) -> None:
        """The block once more, from its STX; or the end of the job."""
        self._send_error = self._send_error or error
        if self.transmissions >= self.parameters.transmission_attempts:
            self.give_up(Status.NO_TRANSMISSION)
            return
        if self.transmissions == 1:
            self.report(Status.FIRST_REPEAT)
        self.transmissions, self.connections = self.transmissions + 1, 0
        self.connect()

    def give_up(self, status: Status) -> None:
        """No attempt is left. The job ends with the first error that it met."""
        self.transmit(NAK)
        self.report(status)
        self.end_job(self._send_error)

    def end_job(self, status: Status) -> None:
        """Tell the program, and go idle."""
        self.job = None
        self.events.append(Finished(status))
        self.enter(State.IDLE)

    def cut_block(self) -> None:
        """NAK came while the block was going out."""
        self.outbox.clear()
        self.retry_block(Status.NAK_WHILE_SENDING)

    def disturbed(self) -> None:
        """Another character came while the block was going out."""
        early_dle = self.value == DLE and not self.damage
        self._send_error = self._send_error or (Status.BLOCK_REFUSED if early_dle else Status.DISTURBED)
        self.outbox.clear()
        self.enter(State.DISTURBED, self.parameters.character_delay_ns)

    def after_disturbance(self) -> None:
        """The line is quiet again."""
        if self.transmissions < self.parameters.transmission_attempts:
            self.transmit(NAK)
        self.retry_block(Status.DISTURBED)

    def stray(self) -> None:
        """A character that opens nothing."""
        if self.state is not State.JUNK:
            self.report(Status.CHARACTER_ERROR if self.damage else Status.STRAY_CHARACTER)
        self.enter(State.JUNK, self.parameters.character_delay_ns)

    def refuse(self, status: Status = Status.OK) -> None:
        """NAK, with no repeat awaited."""
        if status:
            self.report(status)
        self.transmit(NAK)
        self.enter(State.IDLE)

    def answer_stx(self) -> None:
        """DLE, as soon as there is a buffer."""
        if not self.has_room():
            self.enter(State.BUFFER, self.parameters.buffer_wait_ns)
            return
        self.reader = BlockReader(self.parameters.bcc, self.parameters.max_length)
        self._receive_error, self._yielded = Status.OK, False
        self.transmit(DLE)
        self.enter(State.RECEIVING, self.parameters.character_delay_ns)

    def store(self) -> None:
        """A character of the block. An error is noted, and answered only at the end."""
        if self.damage:
            self._receive_error = self._receive_error or status_of(self.damage)
        if not self.reader.feed(self.value):
            self.enter(State.RECEIVING, self.parameters.character_delay_ns)
        elif error := self.flaw():
            self.reject(error)
        else:
            self.accept(bytes(self.reader.data))

    def flaw(self) -> Status:
        """What is wrong with the complete block."""
        if self._receive_error:
            return self._receive_error
        if self.reader.lone_dle is not None:
            return Status.LONE_DLE
        if self.reader.bcc_wrong:
            return Status.WRONG_BCC
        return Status.FRAME_TOO_LONG if self.reader.length > self.parameters.max_length else Status.OK

    def accept(self, data: bytes) -> None:
        """Acknowledge and deliver."""
        self.refusals = 0
        self.transmit(DLE)
        self.events.append(Delivered(data) if data else Reported(Status.EMPTY_FRAME))
        self.enter(State.IDLE)

    def time_out(self) -> None:
        """The character delay has expired inside a block."""
        partner_yielded = self._yielded and not self.reader.length and self.reader.due == DLE
        self.reject(Status.BOTH_LOW if partner_yielded else Status.CHARACTER_DELAY)

    def reject(self, error: Status) -> None:
        """NAK, and wait for the repeat while the partner has attempts left."""
        self.transmit(NAK)
        self.report(error)
        self.refusals += 1
        if self.refusals >= self.parameters.transmission_attempts:
            self.refusals = 0
            self.enter(State.IDLE)
            return
        if self.refusals == 1:
            self.report(Status.REPEAT_AWAITED)
        self.enter(State.REPEAT, self.parameters.block_wait_ns)

    def no_repeat(self) -> None:
        """The block wait has expired."""
        self.refusals = 0
        self.report(Status.NO_REPEAT)
        self.enter(State.IDLE)


def _nothing(link: Link) -> None:
    """A row that keeps `Input.OTHER` from serving."""


TABLE: dict[tuple[State, Input], Callable[[Link], None]] = {
    (State.IDLE, Input.JOB): lambda link: link.connect(),
    (State.IDLE, Input.STX): lambda link: link.answer_stx(),
    (State.IDLE, Input.NAK): _nothing,
    (State.IDLE, Input.OTHER): lambda link: link.stray(),
    (State.JUNK, Input.OTHER): lambda link: link.stray(),
    (State.JUNK, Input.EXPIRED): lambda link: link.refuse(),
    (State.CONNECT, Input.DLE): lambda link: link.send_block(),
    (State.CONNECT, Input.STX): lambda link: link.conflict(),
    (State.CONNECT, Input.OTHER): lambda link: link.retry_connection(Status.STX_REFUSED),
    (State.CONNECT, Input.EXPIRED): lambda link: link.retry_connection(Status.STX_UNANSWERED),
    (State.SENDING, Input.SENT): lambda link: link.enter(
        State.CONFIRM, link.parameters.acknowledgement_delay_ns
    ),
    (State.SENDING, Input.NAK): lambda link: link.cut_block(),
    (State.SENDING, Input.OTHER): lambda link: link.disturbed(),
    (State.DISTURBED, Input.OTHER): lambda link: link.disturbed(),
    (State.DISTURBED, Input.EXPIRED): lambda link: link.after_disturbance(),
    (State.CONFIRM, Input.DLE): lambda link: link.end_job(Status.OK),
    (State.CONFIRM, Input.OTHER): lambda link: link.retry_block(Status.BLOCK_REFUSED),
    (State.CONFIRM, Input.EXPIRED): lambda link: link.retry_block(Status.BLOCK_UNANSWERED),
    (State.BUFFER, Input.ROOM): lambda link: link.answer_stx(),
    (State.BUFFER, Input.OTHER): lambda link: link.stray(),
    (State.BUFFER, Input.EXPIRED): lambda link: link.refuse(Status.NO_BUFFER),
    (State.RECEIVING, Input.OTHER): lambda link: link.store(),
    (State.RECEIVING, Input.EXPIRED): lambda link: link.time_out(),
    (State.REPEAT, Input.STX): lambda link: link.answer_stx(),
    (State.REPEAT, Input.NAK): _nothing,
    (State.REPEAT, Input.OTHER): lambda link: link.stray(),
    (State.REPEAT, Input.EXPIRED): lambda link: link.no_repeat(),
}
