"""The DUT's test program, as the bench reaches it: through its data block, or through the operator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import NamedTuple

from busbench.drivers.operator import Operator
from busbench.drivers.siemens import Plc
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError, RigError
from busbench.protocols.siemens import mailbox
from busbench.protocols.siemens.listing import brief
from busbench.protocols.siemens.mailbox import Action, as_word, word
from busbench.protocols.siemens.rk512 import Area, Job
from busbench.protocols.siemens.status import MASK, status_text
from busbench.units import MS, SECOND, hex_text

#: What a program may take to notice something; and how long the bench waits for what must come.
SCAN_NS = 100 * MS
TIMEOUT_NS = 5 * SECOND
_POLL_NS = 20 * MS


class Result(NamedTuple):
    """How a job ended."""

    status: int
    data: bytes


class Program(ABC):
    """Starts the DUT's jobs, and reads its STATUS."""

    #: How long a job may take to show on the line.
    start_ns = TIMEOUT_NS

    @abstractmethod
    def reset(self) -> None:
        """Forget all that has happened."""

    @abstractmethod
    def start(self, action: Action, job: Job, data: bytes = b"", repeats: int = 0) -> None:
        """Have a job started."""

    @abstractmethod
    def reported(self, codes: Collection[int]) -> list[int]:
        """The codes since `reset`, once the first of these has come or the time is up."""


class BlockProgram(Program):
    """Through the data block."""

    def __init__(self, plc: Plc, timer: Timer) -> None:
        self.plc, self.timer = plc, timer
        self._order = self._events = self._frames = 0
        self._holding = False

    def _head(self) -> bytes:
        head = self.plc.read(0, mailbox.DATA)
        if head[: len(mailbox.MARK)] != mailbox.MARK:
            raise RigError(
                f"The data block starts with {hex_text(head[:4])}, not {hex_text(mailbox.MARK)}, so nothing "
                "was written to it.\nCheck the key `block`, and load the test program."
            )
        return head

    def _await(self, done: Callable[[bytes], object], timeout_ns: float) -> bytes:
        """The head of the block, as soon as `done` holds for it."""
        deadline_ns = self.timer.now_ns() + timeout_ns
        while True:
            late = self.timer.now_ns() >= deadline_ns
            if done(head := self._head()) or late:
                return head
            self.timer.sleep(max(_POLL_NS, timeout_ns / 250))

    def reset(self) -> None:
        head = self._head()
        self._order, self._frames = word(head, mailbox.ORDER), word(head, mailbox.FRAME_COUNT)
        self.release()
        self.frames()
        self.forget()

    def forget(self) -> None:
        """Forget the codes so far."""
        self._events = word(self._head(), mailbox.EVENT_COUNT)

    def start(self, action: Action, job: Job, data: bytes = b"", repeats: int = 0) -> None:
        if data:
            self.plc.write(mailbox.DATA, data)
        self.plc.write(mailbox.REQUEST, mailbox.pack_request(action, job, repeats))
        self._order = (word(self._head(), mailbox.ORDER) + 1) & 0xFFFF
        self.plc.write(mailbox.ORDER, as_word(self._order))
        head = self._await(lambda head: word(head, mailbox.TAKEN) == self._order, TIMEOUT_NS)
        if word(head, mailbox.TAKEN) != self._order:
            raise NotTestedError("the test program takes no order; check that the CPU is in RUN")

    def result(self, length: int = 0, timeout_ns: float = TIMEOUT_NS) -> Result | None:
        """Of the last order, with `length` bytes of its data; `None` while it runs."""
        head = self._await(lambda head: word(head, mailbox.FINISHED) == self._order, timeout_ns)
        if word(head, mailbox.FINISHED) != self._order:
            return None
        return Result(
            word(head, mailbox.RESULT) & MASK, self.plc.read(mailbox.DATA, length) if length else b""
        )

    def do(self, action: Action, job: Job | None = None) -> None:
        """An order that needs no partner."""
        self.start(action, job or Job(False))
        if (result := self.result()) is None or result.status:
            raise NotTestedError(f"the test program did not carry out {action.name}")

    def codes(self, head: bytes | None = None) -> list[int]:
        """The codes since `reset` or `forget`."""
        head = head or self._head()
        count = (word(head, mailbox.EVENT_COUNT) - self._events) & 0xFFFF
        numbers = range(self._events, self._events + count)[-mailbox.EVENT_SLOTS :]
        return [word(head, mailbox.EVENTS + number % mailbox.EVENT_SLOTS * 2) & MASK for number in numbers]

    def reported(self, codes: Collection[int], timeout_ns: float = TIMEOUT_NS) -> list[int]:
        head = self._await(lambda head: not set(codes).isdisjoint(self.codes(head)), timeout_ns)
        found = self.codes(head)
        if len(found) == mailbox.EVENT_SLOTS and set(codes).isdisjoint(found):
            raise NotTestedError("the DUT reported more events than the data block holds")
        return found

    def hold(self) -> None:
        """Stop fetching frames, so that they stay in the DUT's buffer."""
        self._holding = True
        self.plc.write(mailbox.ALLOWED, as_word(self._frames))

    def allow(self, count: int) -> None:
        """Let the program fetch so many more frames than the bench has read."""
        self.plc.write(mailbox.ALLOWED, as_word(self._frames + count))

    def release(self) -> None:
        """Fetch all frames again."""
        self._holding = False
        self.allow(mailbox.FRAME_SLOTS)

    def has_fetched(self) -> bool:
        """Wait until the program has fetched a frame that the bench has not read."""
        head = self._await(lambda head: word(head, mailbox.FRAME_COUNT) != self._frames, TIMEOUT_NS)
        return word(head, mailbox.FRAME_COUNT) != self._frames

    def frames(self, due: int = 0) -> list[bytes]:
        """The frames that were delivered since the last call. It waits for those that are due."""
        found: list[bytes] = []
        while len(found) < 4096:
            timeout_ns = TIMEOUT_NS if len(found) < due else SCAN_NS
            head = self._await(lambda head: word(head, mailbox.FRAME_COUNT) != self._frames, timeout_ns)
            count = (word(head, mailbox.FRAME_COUNT) - self._frames) & 0xFFFF
            if not count:
                break
            if count > mailbox.FRAME_SLOTS:
                raise RigError(
                    "The test program stored more frames than it was allowed. Check its use of word 6."
                )
            for number in range(self._frames, self._frames + count):
                start = mailbox.FRAMES + number % mailbox.FRAME_SLOTS * mailbox.SLOT_SIZE
                length = min(word(self.plc.read(start, 2), 0), mailbox.DATA_SIZE)
                found.append(self.plc.read(start + 2, length) if length else b"")
            self._frames = (self._frames + count) & 0xFFFF
            if not self._holding:
                self.allow(mailbox.FRAME_SLOTS)
        return found


class OperatorProgram(Program):
    """Through a person who has the DUT's engineering tool open."""

    start_ns = 60 * SECOND

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        #: The start of the keys under which an answers file holds this test's codes.
        self.key = "PTP-STAT"

    def reset(self) -> None:
        """A question names its own test."""

    def start(self, action: Action, job: Job, data: bytes = b"", repeats: int = 0) -> None:
        parts = [action.name, f"LEN {job.length}"]
        if action in (Action.SEND_RK, Action.FETCH_RK):
            name = Area(job.area).name if job.area in list(Area) else chr(job.area)
            flag = ".".join(map(str, job.flag)) if job.flag else "none"
            parts += [f"type {name}, block {job.block}, offset {job.offset}, flag {flag}, CPU {job.cpu}"]
        parts += [f"data such as {brief(data)}"] * bool(data) + [f"{repeats + 1} times"] * bool(repeats)
        text = f"Answer, and then within 60 s start this job on the DUT: {'; '.join(parts)}."
        self.operator.do("", text, live=True)

    def reported(self, codes: Collection[int]) -> list[int]:
        for code in codes:
            question = f"Did the DUT show STATUS {status_text(code)} during this test?"
            if self.operator.confirm(f"{self.key}.{code:04X}", question):
                return [code]
        return []
