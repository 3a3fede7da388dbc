"""The bench as a device: it answers a master, rightly or as a test says."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal

from busbench.drivers.owen_jobs import Action, Job, Jobs, Report
from busbench.drivers.rs485 import Line, Received, Sent
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.protocols.owen.device import Device
from busbench.protocols.owen.formats import FLOATS, Kind
from busbench.protocols.owen.frames import Frame
from busbench.protocols.owen.parameters import MANDATORY
from busbench.protocols.owen.profile import OwenSettings
from busbench.protocols.owen.receiver import Receiver
from busbench.traces import Source
from busbench.units import MS, SECOND
from busbench_conformance.owen.checks.scene import Span

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)


@dataclass
class Turn:
    """One request as it was heard, and the right reply to it."""

    request: Frame
    reply: Frame | None
    first: Received
    last: Received
    #: From its end to the start of what was sent back.
    delay: Span | None = None


#: Answers one request, through `LineDevice.send`, or does not.
Script = Callable[[Turn], object]


@dataclass
class Result:
    """A job: what the master sent, and what it reported; `None` if it never came to an end."""

    turns: list[Turn] = field(default_factory=list)
    report: Report | None = None

    @property
    def value(self) -> float | None:
        """The number that the master gave as the outcome."""
        match = _NUMBER.fullmatch(self.report.text) if self.report and self.report.ok else None
        return float(match[0].replace(",", ".")) if match else None

    def __str__(self) -> str:
        if self.report is None:
            return "the master did not finish"
        outcome = "success" if self.report.ok else "failure"
        return f"the master reported {outcome}: {self.report.text[:120] or 'no text'}"


class LineDevice:
    """What the `master` fixture gives: the device that the settings describe, and the master's jobs."""

    def __init__(self, line: Line, timer: Timer, settings: OwenSettings, jobs: Jobs | None) -> None:
        self.line, self.timer, self.settings, self.jobs = line, timer, settings, jobs
        self.device = Device(settings)
        self.delay_ns = self.device.network.delay_ms * MS
        line.configure(*settings.line_format, Source.DEVICE)

    def job(self, action: Action, name: str, value: str = "", index: int | None = None) -> Job:
        """A job for a parameter of the profile."""
        index = self.settings.catalog[name].first_index if index is None else index
        return Job(action, self.settings.base, self.settings.bits, name, index, value)

    def poll(self) -> Job:
        """The read that the tests spoil: of `poll`, or else of the first operational float."""
        floats = (
            name
            for name, each in self.settings.parameters.items()
            if each.operational and each.type in FLOATS and each.exception is None
        )
        if name := self.settings.poll or next(floats, None):
            return self.job("read", name)
        raise NotTestedError("needs a profile with an operational float, or `poll`, for the master to read")

    def all_jobs(self) -> list[Job]:
        """A read and a write of each shape of parameter, and APLY, as far as the master can be given them."""
        shapes = {
            (each.type, each.time, each.operational, each.writable, bool(each.indices)): name
            for name, each in reversed(self.settings.parameters.items())
            if each.exception is None and each.editable and name not in MANDATORY
        }
        jobs = [self.job("read", "dev")]
        for name in reversed(shapes.values()):
            parameter = self.settings.catalog[name]
            index = parameter.index_set[-1] if parameter.indices else None
            if parameter.type is Kind.COMMAND:
                jobs.append(self.job("command", name))
                continue
            jobs.append(self.job("read", name, index=index))
            value = parameter.value if parameter.value is not None else parameter.max
            if parameter.writable and value is not None:
                jobs.append(
                    self.job(
                        "write", name, f"{value:.10g}" if isinstance(value, float) else str(value), index
                    )
                )
        return [job for job in (*jobs, self.job("command", "APLY")) if self.jobs and self.jobs.can(job)]

    def run(self, job: Job, script: Script | None = None) -> Result:
        """Have the master do a job, and answer until it is over."""
        if self.jobs is None or not self.jobs.can(job):
            indexed = " with {index}" if job.index is not None else ""
            raise NotTestedError(f"needs the master's `{job.action}` command{indexed} in the rig file")
        jobs, result = self.jobs, Result()
        self.line.receive(0)
        jobs.start(job)
        try:
            result.turns = self.serve(jobs.timeout_ns, script, lambda turns: jobs.report() is not None)
            result.report = jobs.report()
        finally:
            jobs.abandon()
        # The next job must not run into the end of this one's reply, or into its time-out.
        self.line.drain()
        self.timer.sleep(60 * MS if result.turns and result.turns[-1].delay is None else 5 * MS)
        return result

    def serve(
        self,
        duration_ns: float,
        script: Script | None = None,
        done: Callable[[list[Turn]], bool] | None = None,
    ) -> list[Turn]:
        """Answer requests for this long, or until `done` holds."""
        receiver, turns = Receiver(math.inf), list[Turn]()
        deadline_ns, first = self.timer.now_ns() + duration_ns, None
        while self.timer.now_ns() < deadline_ns and not (done and done(turns)):
            for each in self.line.receive(10 * MS):
                parsed = receiver.take(each.value, each.damage, each.latest_ns)
                first = each if each.value == ord("#") else first
                if parsed and parsed.frame and first and not parsed.flaw:
                    turn = Turn(parsed.frame, self.device.answer(parsed, self.timer.now_ns()), first, each)
                    if turn.reply:
                        turns.append(turn)
                        (script or self.answer)(turn)
        return turns

    def answer(self, turn: Turn) -> None:
        """The right reply, in time."""
        if turn.reply:
            self.send(turn, turn.reply.wire(), deliberate=False)

    def send(
        self, turn: Turn, wire: bytes, delay_ns: float | None = None, *, deliberate: bool = True
    ) -> Sent:
        """Begin a reply this long after the request's end."""
        end_ns = turn.last.latest_ns + self.line.character_ns
        self.timer.sleep(end_ns + (self.delay_ns if delay_ns is None else delay_ns) - self.timer.now_ns())
        sent = self.line.write(wire, deliberate=deliberate)
        most_ns = sent.latest_ns - turn.last.earliest_ns - self.line.character_ns
        turn.delay = Span(sent.earliest_ns - end_ns, most_ns, None)
        return sent

    def gave(self, result: Result, value: object) -> bool:
        """Whether the master reported this number. It may print few digits."""
        if not isinstance(value, int | float | Decimal):
            raise NotTestedError("needs `poll` to name a number")
        return result.value is not None and math.isclose(result.value, value, rel_tol=0.01, abs_tol=0.05)

    def was_in_time(self, result: Result) -> bool:
        """Whether a reply surely came while the master still listened. If not, a refusal proves nothing."""
        patience_ns = self.settings.master_timeout * SECOND
        return any(turn.delay and turn.delay.most_ns <= patience_ns for turn in result.turns)
