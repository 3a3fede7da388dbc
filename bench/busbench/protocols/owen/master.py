"""The master engine, and what a master makes of a reply."""

from dataclasses import dataclass
from enum import Enum

from busbench.protocols.owen.codes import code_text
from busbench.protocols.owen.formats import Kind, Value, show
from busbench.protocols.owen.frames import TIMEOUT_NS, Frame, Parsed
from busbench.protocols.owen.parameters import APLY, N_ERR, Parameter, is_normal
from busbench.protocols.owen.receiver import Receiver
from busbench.traces import Damage
from busbench.units import MS, hex_text


class Outcome(Enum):
    """How an exchange ended."""

    VALUE = "value"
    DONE = "acknowledged"
    ERROR = "network error"
    EXCEPTION = "exception"
    FAULTY = "faulty reply"
    SILENCE = "no reply"


@dataclass(frozen=True)
class Answer:
    """`value` is `None` for a parameter of unknown type; `data` is the reply's whole data field."""

    outcome: Outcome
    value: Value | None = None
    error: int | None = None
    exception: int | None = None
    data: bytes = b""
    detail: str = ""
    #: What came was no sound frame.
    damaged: bool = False

    @property
    def ok(self) -> bool:
        """Whether the request was carried out."""
        return self.outcome in (Outcome.VALUE, Outcome.DONE)

    def __str__(self) -> str:
        return f"{self.outcome.value} {self.detail}".strip()


SILENCE = Answer(Outcome.SILENCE)


def exception_text(code: int, data: bytes) -> str:
    """The source quotes the code, and manuals the whole byte."""
    return f"0x{code:X} ({hex_text(data)})"


def is_error_reply(request: Frame, reply: Frame) -> bool:
    """A read of n.Err has that hash too. Only the request tells the two apart."""
    if reply.hash != N_ERR or reply.ask:
        return False
    if request.hash != N_ERR:
        return True
    return reply != request and (
        not request.ask or (reply.data[1:] == N_ERR.to_bytes(2) and reply.data[0] != 0)
    )


def interpret(request: Frame, parsed: Parsed, parameter: Parameter | None) -> Answer:
    """What a reply says."""
    reply = parsed.frame
    if parsed.flaw or reply is None:
        return Answer(
            Outcome.FAULTY, detail=f"({parsed.flaw.value if parsed.flaw else 'too short'})", damaged=True
        )

    def faulty(why: str) -> Answer:
        return Answer(Outcome.FAULTY, data=reply.data, detail=f"({why})")

    if reply.field != request.field or reply.ask:
        return faulty("request bit set" if reply.ask else "another address")
    if is_error_reply(request, reply):
        if not reply.data:
            return faulty("an error reply without a code")
        return Answer(Outcome.ERROR, error=reply.data[0], data=reply.data, detail=code_text(reply.data[0]))
    if reply.hash != request.hash:
        return faulty("another hash")
    if not request.ask and reply == request:
        return Answer(Outcome.DONE, data=reply.data)
    reading = parameter.unpack(reply.data) if parameter else None
    if reading and reading.exception is not None:
        detail = exception_text(reading.exception, reading.data)
        return Answer(Outcome.EXCEPTION, exception=reading.exception, data=reply.data, detail=detail)
    if not request.ask:
        return faulty("no copy of the request")
    if not reply.data.endswith(request.data) or len(reply.data) == len(request.data):
        return faulty("another index, or no value")
    if parameter is None or reading is None or parameter.type is Kind.COMMAND:
        return Answer(Outcome.VALUE, data=reply.data, detail=hex_text(reply.data))
    if reading.value is None or (parameter.operational and not is_normal(reading.value)):
        return faulty(str(reading.problem or "beyond the normal range"))
    return Answer(Outcome.VALUE, reading.value, data=reply.data, detail=show(reading.value, parameter.type))


class Master:
    """One exchange at a time. Call `start`, then `sent` whenever a request has left."""

    def __init__(self) -> None:
        #: The source says 50 ms to the reply's start; its first character has then still to arrive.
        self.timeout_ns = TIMEOUT_NS + 10 * MS
        #: The source leaves retries open.
        self.attempts = 3
        self.retry_pause_ns = 20 * MS
        self.receiver = Receiver()
        self.answer: Answer | None = None
        self.deadline_ns: int | None = None
        self._job: tuple[Frame, Parameter | None] | None = None
        self._left = 0
        self._waiting = False

    def start(self, request: Frame, parameter: Parameter | None) -> bytes:
        """Begin an exchange. It is over when `answer` is set."""
        self._job, self._left, self.answer = (request, parameter), self.attempts, None
        return self._send()

    def stop(self) -> None:
        """Give the exchange up."""
        self._job = self.deadline_ns = None

    def sent(self, now_ns: int) -> bytes:
        """The request has left."""
        self._waiting, self.deadline_ns = True, now_ns + self.timeout_ns
        return b""

    def receive(self, value: int, damage: Damage, at_ns: int) -> bytes:
        """Take a character."""
        if self._job and self._waiting:
            if parsed := self.receiver.take(value, damage, at_ns):
                self._settle(self.interpret(self._job[0], parsed, self._job[1]), at_ns)
            elif self.receiver.busy:
                self.deadline_ns = at_ns + round(self.receiver.patience_ns)
        return b""

    def advance(self, now_ns: int) -> bytes:
        """Give up waiting, or try again."""
        if self._job is None or self.deadline_ns is None or now_ns < self.deadline_ns:
            return b""
        if not self._waiting:
            return self._send()
        self._settle(self.unanswered(self._job[0]), now_ns)
        return b""

    def interpret(self, request: Frame, parsed: Parsed, parameter: Parameter | None) -> Answer:
        """What a reply says."""
        return interpret(request, parsed, parameter)

    def unanswered(self, request: Frame) -> Answer:
        """What silence says. APLY and a broadcast need no reply."""
        return Answer(Outcome.DONE) if request.broadcast or request.hash == APLY else SILENCE

    def encode(self, request: Frame) -> bytes:
        """The characters of a request."""
        return request.wire()

    def _send(self) -> bytes:
        assert self._job is not None
        self._left -= 1
        self._waiting, self.deadline_ns = False, None
        self.receiver.reset()
        return self.encode(self._job[0])

    def _settle(self, answer: Answer, now_ns: int) -> None:
        self._waiting = False
        if answer.outcome in (Outcome.FAULTY, Outcome.SILENCE) and self._left:
            self.deadline_ns = now_ns + self.retry_pause_ns
        else:
            self.answer, self._job, self.deadline_ns = answer, None, None
