"""Giving jobs to an OWEN master under test. What it makes of a reply never shows on the line."""

import re
import subprocess
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Annotated, Literal, NamedTuple, Protocol

from pydantic import AfterValidator, Field

from busbench.drivers.equipment import Ability, Driver, Equipment
from busbench.drivers.timer import Timer
from busbench.errors import RigError
from busbench.settings import Seconds, Table
from busbench.units import SECOND

Action = Literal["read", "write", "command"]

_PLACE = re.compile(r"\{(address|bits|name|index|value)\}")
_MOST_OUTPUT = 4_096


@dataclass(frozen=True)
class Job:
    """One exchange for the master to carry out."""

    action: Action
    address: int
    bits: int
    name: str
    index: int | None = None
    value: str = ""


class Report(NamedTuple):
    """Whether the master counts a job as done, and the value or the complaint that it gave."""

    ok: bool
    text: str


class Jobs(Protocol):
    """A master that takes one job at a time."""

    #: How long a job may take, with all its retries.
    timeout_ns: int

    def can(self, job: Job) -> bool:
        """Whether it can be given such a job."""

    def start(self, job: Job) -> None:
        """Begin a job, and return at once."""

    def report(self) -> Report | None:
        """`None` while the job runs."""

    def abandon(self) -> None:
        """End the job, if one runs."""


JOBS = Ability[Jobs](
    "owen-jobs", "a way to give the master jobs and learn their outcome (driver owen-command)"
)


def _names_parameter(words: tuple[str, ...]) -> tuple[str, ...]:
    if not any("{name}" in word for word in words):
        raise ValueError("the command lacks {name}, so it could not be told the parameter")
    return words


Command = Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_names_parameter)]


class JobsConfig(Table):
    """The keys of the driver `owen-command`: a program and its arguments for each kind of job."""

    read: Command
    write: Command | None = None
    command: Command | None = None
    timeout: Seconds = 60.0


class CommandJobs(Equipment):
    """Runs the user's program, without a shell. Exit status 0 means done, and its last line is the report."""

    abilities = frozenset({JOBS})
    model = "the master's own command"

    def __init__(self, config: JobsConfig, timer: Timer) -> None:
        self.timeout_ns = round(config.timeout * SECOND)
        self._commands = {"read": config.read, "write": config.write, "command": config.command}
        self._cleanup = ExitStack()
        self._running: tuple[subprocess.Popen[bytes], list[IO[bytes]]] | None = None

    def can(self, job: Job) -> bool:
        words = self._commands[job.action]
        return words is not None and (job.index is None or any("{index}" in word for word in words))

    def start(self, job: Job) -> None:
        self.abandon()
        values = {key: "" if value is None else str(value) for key, value in vars(job).items()}
        words = [
            _PLACE.sub(lambda place: values[place[1]], word) for word in self._commands[job.action] or ()
        ]
        # Files, since a full pipe would stall the program.
        files: list[IO[bytes]] = [self._cleanup.enter_context(tempfile.TemporaryFile()) for _ in range(2)]  # noqa: SIM115
        try:
            process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=files[0], stderr=files[1])
        except OSError as error:
            raise RigError(
                f"Cannot run {words[0]}: {error.strerror}. Check the key `{job.action}` of the rig file."
            ) from error
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        self._running = process, files

    def report(self) -> Report | None:
        if self._running is None or (status := self._running[0].poll()) is None:
            return None
        out, err = map(_last_line, self._running[1])
        return Report(status == 0, out if status == 0 else err or out)

    def abandon(self) -> None:
        self._running = None
        self._cleanup.close()

    def close(self) -> None:
        self.abandon()


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, 2) - _MOST_OUTPUT))
    return "".join(file.read().decode(errors="replace").strip().splitlines()[-1:]).strip()


DRIVERS = [Driver("owen-command", JobsConfig, CommandJobs, frozenset({JOBS}))]
