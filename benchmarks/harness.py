"""Times whole processes side by side. Linux only: it reads a child's own resource use."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

BUSBENCH = str(Path(sys.executable).with_name("busbench"))
MB = 1e6


@dataclass(frozen=True)
class Cost:
    """Of one process."""

    seconds: float
    cpu_seconds: float
    #: The largest resident set, with the pages of mapped files.
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:.3f} s ({self.cpu_seconds:.3f} s of CPU, {self.peak_bytes / MB:.0f} MB)"


def cost(command: Sequence[object], output: Path | None = None) -> Cost:
    """Run a command once, with its standard output written to a file. It must succeed."""
    with output.open("wb") if output else tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        started = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{command[0]} ended with status {process.returncode}: {errors.read().decode()[-500:]}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def best(command: Sequence[object], repeats: int = 3, output: Path | None = None) -> Cost:
    """The quickest of several runs."""
    return min((cost(command, output) for _ in range(repeats)), key=lambda run: run.seconds)


def report(work: str, figure: float, unit: str, *, at_most: float | None = None, at_least: float = 0) -> bool:
    """Print a figure beside what it must reach, and say whether it does."""
    met = figure >= at_least and (at_most is None or figure <= at_most)
    bound = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{work}: {figure:.3g} {unit} ({bound}: {'met' if met else 'MISSED'})", flush=True)
    return met
