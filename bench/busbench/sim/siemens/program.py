"""The test program, as a user writes it for a real CPU: it serves the bench through one data block."""

from busbench.protocols.siemens import mailbox
from busbench.protocols.siemens.mailbox import Action, as_word, word
from busbench.protocols.siemens.rk512 import Area, Job
from busbench.protocols.siemens.status import Finished, Reported, Status
from busbench.sim.siemens.interfaces import Interface


class Program:
    """`cycle` is one scan."""

    def __init__(self, interface: Interface) -> None:
        self.interface = interface
        self.block = bytearray(mailbox.MARK.ljust(mailbox.SIZE, b"\0"))
        #: The running job: its order number, itself, its data, and how often it is still to be repeated.
        self._running: tuple[int, Job, bytes, int] | None = None

    def cycle(self, now_ns: int) -> None:
        """Take a new order, note what has happened, and fetch the frames that the bench has room for."""
        block = self.block
        if (order := word(block, mailbox.ORDER)) != word(block, mailbox.TAKEN):
            self._put(mailbox.TAKEN, order)
            self._obey(order, now_ns)
        while news := self.interface.news(now_ns):
            for event in news:
                if isinstance(event, Reported):
                    self.report(event.status)
                elif isinstance(event, Finished):
                    self.end_job(event, now_ns)
        while self.interface.buffer.frames and (count := word(block, mailbox.FRAME_COUNT)) != word(
            block, mailbox.ALLOWED
        ):
            frame = (self.interface.buffer.get() or b"")[: mailbox.DATA_SIZE]
            start = mailbox.FRAMES + count % mailbox.FRAME_SLOTS * mailbox.SLOT_SIZE
            block[start : start + 2 + len(frame)] = as_word(len(frame)) + frame
            self._put(mailbox.FRAME_COUNT, count + 1)
            self.interface.advance(now_ns)

    def status_of(self, status: Status) -> int:
        """The STATUS output of the function block."""
        return status

    def report(self, status: Status) -> None:
        """Log a STATUS other than 0."""
        count = word(self.block, mailbox.EVENT_COUNT)
        self._put(mailbox.EVENTS + count % mailbox.EVENT_SLOTS * 2, self.status_of(status))
        self._put(mailbox.EVENT_COUNT, count + 1)

    def end_job(self, end: Finished, now_ns: int) -> None:
        """The running job has ended."""
        if self._running is None:
            return
        (order, job, data, repeats), self._running = self._running, None
        if repeats and not end.status:
            self._start(order, job, data, repeats - 1, now_ns)
            return
        self.block[mailbox.DATA : mailbox.DATA + len(end.data)] = end.data
        self._finish(order, end.status)

    def _start(self, order: int, job: Job, data: bytes, repeats: int, now_ns: int) -> None:
        self._running = order, job, data, repeats
        self.interface.start_job(job, data, now_ns)

    def _obey(self, order: int, now_ns: int) -> None:
        action, job, repeats = mailbox.unpack_request(self.block)
        status = Status.OK
        if action == Action.RES_RCVB:
            self.interface.buffer.clear()
            self.interface.advance(now_ns)
        elif action == Action.CLEAR_FLAG:
            flags = self.interface.memory.get((Area.M, 0), bytearray())
            if job.flag and job.flag[0] < len(flags):
                flags[job.flag[0]] &= ~(1 << job.flag[1])
        elif action == Action.ABORT:
            self.interface.abort(now_ns)
            self.end_job(Finished(Status.ABORTED_BY_RESET), now_ns)
        elif action not in self.interface.actions:
            status = Status.WRONG_MODE
        elif self._running:
            status = Status.SEND_STILL_RUNNING
        else:
            data = bytes(self.block[mailbox.DATA : mailbox.DATA + min(job.length, mailbox.DATA_SIZE)])
            self._start(order, job, data, repeats, now_ns)
            return
        self._finish(order, status)

    def _finish(self, order: int, status: Status) -> None:
        if status:
            self.report(status)
        self._put(mailbox.RESULT, self.status_of(status) if status else 0)
        self._put(mailbox.FINISHED, order)

    def _put(self, address: int, value: int) -> None:
        self.block[address : address + 2] = as_word(value)
