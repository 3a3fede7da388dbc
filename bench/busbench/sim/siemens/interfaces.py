"""The CPU's serial interface under each of the three protocols."""

from abc import ABC, abstractmethod
from collections import deque

from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.ascii import AsciiDriver, AsciiParameters
from busbench.protocols.siemens.buffer import ReceiveBuffer
from busbench.protocols.siemens.link import Link, LinkParameters
from busbench.protocols.siemens.mailbox import Action
from busbench.protocols.siemens.rk512 import Job
from busbench.protocols.siemens.rk512_sides import Active, Memory, Passive
from busbench.protocols.siemens.status import Delivered, Event, Finished, Reported, Status


def _drained(events: list[Event]) -> list[Event]:
    taken = events[:]
    events.clear()
    return taken


class Interface(ABC):
    """What the function blocks of the program reach."""

    #: It speaks on the line.
    engine: Link | AsciiDriver
    #: The jobs that it can run.
    actions: tuple[Action, ...] = (Action.SEND_PTP,)

    def __init__(self, buffer: ReceiveBuffer) -> None:
        self.buffer = buffer
        self.memory: Memory = {}

    @property
    def deadline_ns(self) -> int | None:
        """When `advance` is next due."""
        return self.engine.deadline_ns

    def advance(self, now_ns: int) -> None:
        """Let time pass."""
        self.engine.advance(now_ns)

    def restart(self, now_ns: int) -> None:
        """Power-up or restart."""
        self.engine.start(now_ns)

    def stop(self, now_ns: int) -> None:
        """The CPU goes to STOP."""
        self.abort(now_ns)

    def abort(self, now_ns: int) -> None:
        """Drop the running job."""
        self.engine.abort(now_ns)

    @abstractmethod
    def start_job(self, job: Job, data: bytes, now_ns: int) -> None:
        """A `Finished` event ends it."""

    @abstractmethod
    def news(self, now_ns: int) -> list[Event]:
        """What the program should hear of."""


class AsciiInterface(Interface):
    """The ASCII driver. `stores_in_stop` is the setting for frames that come while the CPU is in STOP."""

    def __init__(
        self, parameters: AsciiParameters, buffer: ReceiveBuffer, character_ns: int, stores_in_stop: bool
    ) -> None:
        super().__init__(buffer)
        self.engine = self.driver = AsciiDriver(parameters, buffer, character_ns)
        self.stores_in_stop = stores_in_stop

    def restart(self, now_ns: int) -> None:
        self.driver.refusing = False
        super().restart(now_ns)

    def stop(self, now_ns: int) -> None:
        self.driver.refusing = not self.stores_in_stop
        super().stop(now_ns)

    def start_job(self, job: Job, data: bytes, now_ns: int) -> None:
        self.driver.send(data, now_ns)

    def news(self, now_ns: int) -> list[Event]:
        return _drained(self.driver.events)


class LinkInterface(Interface):
    """3964(R)."""

    def __init__(self, parameters: LinkParameters, buffer: ReceiveBuffer) -> None:
        super().__init__(buffer)
        self.engine = self.link = Link(parameters, lambda: not buffer.full)
        self.max_length = parameters.max_length
        self._refused: list[Event] = []

    def start_job(self, job: Job, data: bytes, now_ns: int) -> None:
        if 1 <= len(data) <= self.max_length:
            self.link.send(data, now_ns)
        else:
            self._refused.append(Finished(Status.BAD_LENGTH))

    def deliver(self, data: bytes) -> Status:
        """Store a block for the program."""
        return self.buffer.put(data)

    def news(self, now_ns: int) -> list[Event]:
        news = _drained(self._refused)
        for event in _drained(self.link.events):
            if not isinstance(event, Delivered):
                news.append(event)
            elif status := self.deliver(event.data):
                news.append(Reported(status))
        return news


class Rk512Interface(Interface):
    """RK 512, active and passive at once."""

    actions = (Action.SEND_RK, Action.FETCH_RK)

    def __init__(self, parameters: LinkParameters, memory: Memory, monitoring_ns: int) -> None:
        super().__init__(ReceiveBuffer())
        self.memory = memory
        self.engine = self.link = Link(parameters)
        self.active, self.passive = Active(monitoring_ns), Passive(memory, monitoring_ns)
        self.responses: deque[bytes] = deque(maxlen=8)
        self._sending_command = False

    @property
    def deadline_ns(self) -> int | None:
        times = (self.link.deadline_ns, self.active.deadline_ns)
        return min((time for time in times if time is not None), default=None)

    def advance(self, now_ns: int) -> None:
        self.link.advance(now_ns)
        self.active.advance(now_ns)

    def restart(self, now_ns: int) -> None:
        self.passive.stopped, self.passive.open = False, None
        self.responses.clear()
        super().restart(now_ns)

    def stop(self, now_ns: int) -> None:
        self.passive.stopped = True
        self.abort(now_ns)

    def abort(self, now_ns: int) -> None:
        self.active.end(Status.ABORTED_BY_RESET)
        self.active.events.clear()

    def start_job(self, job: Job, data: bytes, now_ns: int) -> None:
        self.active.start(job, data)

    def deliver(self, frame: bytes, now_ns: int) -> None:
        """Hand a frame to the side that it is for."""
        if rk512.is_response(frame):
            self.active.receive(frame)
        else:
            self.responses.append(self.passive.answer(frame, now_ns))

    def news(self, now_ns: int) -> list[Event]:
        news: list[Event] = []
        for event in _drained(self.link.events):
            if isinstance(event, Delivered):
                self.deliver(event.data, now_ns)
            elif isinstance(event, Reported):
                news.append(event)
            elif self._sending_command:
                self.active.acknowledged(event.status, now_ns)
            elif event.status:
                news += [Reported(event.status), Reported(Status.RESPONSE_UNSENT)]
        if self.link.job is None and (self.responses or self.active.outbox):
            self._sending_command = not self.responses
            self.link.send(self.responses.popleft() if self.responses else self.active.outbox.pop(0), now_ns)
        return news + _drained(self.passive.events) + _drained(self.active.events)
