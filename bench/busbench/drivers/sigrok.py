"""A streaming logic analyser through `sigrok-cli`. Triggers are found in the stream itself."""

import re
import shutil
import subprocess
import tempfile
import threading
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Annotated

from pydantic import BeforeValidator, Field

from busbench.captures.formats.sigrok import SAMPLE_CLOCK_TOLERANCE, session_metadata
from busbench.captures.logic import EdgeFinder
from busbench.drivers.equipment import Driver, Equipment
from busbench.drivers.instruments import ANALYSER, Acquisition
from busbench.drivers.shots import crop_edges, find_trigger
from busbench.drivers.timer import Timer
from busbench.errors import BenchError, NotTestedError, RigError
from busbench.settings import Seconds, Table
from busbench.traces import Capture, Clock, Edges
from busbench.units import SECOND, format_quantity, parse_quantity

#: What common analysers offer, in MHz. Not every model has each.
_RATES = [round(mega * 1e6) for mega in (0.1, 0.2, 0.5, 1, 2, 4, 8, 10, 12, 16, 20, 24, 25, 48, 50, 100, 200)]
_LONGEST_S = 3600


class SigrokTable(Table):
    """The rig file keys of `sigrok`."""

    #: As `sigrok-cli --driver` takes it, such as `fx2lafw` or `fx2lafw:conn=1.4`.
    device: Annotated[str, Field(pattern=r"^\w")]
    #: The analyser's name of the channel that each signal is wired to.
    channels: Annotated[dict[str, Annotated[str, Field(pattern=r"^\w+$")]], Field(min_length=1)]
    #: The fastest rate that it and the host stream without loss.
    max_rate: Annotated[float, BeforeValidator(lambda given: parse_quantity(given, "S/s")), Field(ge=1e5)] = (
        24e6
    )
    program: str = "sigrok-cli"
    timeout: Annotated[Seconds, Field(gt=0)] = 20.0


@dataclass(frozen=True)
class _Mode:
    """How the analyser streams at one rate."""

    rate: float
    unit_size: int
    #: The bit of each channel in a sample.
    bits: dict[str, int]


class _Stream:
    """One running `sigrok-cli`. A thread reads it, keeps the recent edges and cuts the shot out."""

    def __init__(self, command: list[str], mode: _Mode, bits: dict[str, int], plan: Acquisition) -> None:
        self.changed = threading.Condition()
        #: Times in the stream, from its first sample.
        self.seen_ns = 0
        self.armed_ns: int | None = None
        self.fired_ns: int | None = None
        self.shot: tuple[Edges, ...] | None = None
        self.failure = ""
        self._mode, self._bits, self._plan = mode, bits, plan
        self._recent: dict[str, Edges] = {}
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives until `close`.
        self._process = subprocess.Popen(
            command, bufsize=0, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=self._log
        )
        self._thread = threading.Thread(target=self._read, args=(self._process.stdout,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._thread.join()
        self._log.close()

    def _read(self, pipe: IO[bytes]) -> None:
        finder = EdgeFinder(list(set(self._bits.values())), self._mode.unit_size, "The analyser's stream")
        try:
            with pipe:
                while self.shot is None and (data := pipe.read(1 << 20)):
                    finder.feed(data)
                    with self.changed:
                        self._take(finder)
                        self.changed.notify_all()
            self._log.seek(0)
            failure = _last_line(self._log.read(1 << 16)) or "it cannot keep up, so lower 'max_rate'"
        except BenchError as error:
            failure = str(error)
        with self.changed:
            self.failure = failure
            self.changed.notify_all()

    def _take(self, finder: EdgeFinder) -> None:
        plan, interval_ns = self._plan, SECOND / self._mode.rate
        if not finder.samples:
            return
        doubt_ns = interval_ns + (not interval_ns.is_integer())
        clock = Clock("analyser sample clock", doubt_ns, tolerance=SAMPLE_CLOCK_TOLERANCE)
        recent = {name: finder.edges(bit, name, clock, interval_ns) for name, bit in self._bits.items()}
        self.seen_ns = next(iter(recent.values())).end_ns
        if self.armed_ns is None and self.seen_ns >= plan.before_ns:
            self.armed_ns = self.seen_ns
            self.fired_ns = None if plan.trigger else self.armed_ns
        if plan.trigger and self.armed_ns is not None and self.fired_ns is None:
            # The stream goes on, so the window will be there whenever the trigger comes.
            watched = replace(recent[plan.trigger.signal], end_ns=self.seen_ns + plan.window_ns)
            self.fired_ns = find_trigger(watched, plan, self.armed_ns)
        if self.fired_ns is None:
            width_ns = plan.trigger.width_ns[1] if plan.trigger and plan.trigger.width_ns else 0
            finder.forget(int((self.seen_ns - max(plan.before_ns, width_ns)) / interval_ns) - 2)
        elif self.seen_ns >= self.fired_ns - plan.before_ns + plan.window_ns:
            self.shot = tuple(crop_edges(recent[probe.signal], plan, self.fired_ns) for probe in plan.probes)


class SigrokAnalyser(Equipment):
    """It gives times and no volts. Its inputs switch at their own level, whatever the trigger's."""

    abilities = frozenset({ANALYSER})

    def __init__(self, table: SigrokTable, timer: Timer) -> None:
        self._table, self._timer = table, timer
        program = shutil.which(table.program)
        if program is None:
            raise RigError(f"Cannot find {table.program}. Install sigrok-cli, or give its path as 'program'.")
        names = ",".join(dict.fromkeys(table.channels.values()))
        self._command = [program, "--driver", table.device, "--channels", names]
        self._modes: dict[int, _Mode | str] = {}
        self._stream: _Stream | None = None
        self._armed = (0, 0)
        self._shots: list[Capture] = []
        if isinstance(problem := self._mode(1_000_000), str):
            raise RigError(
                f"Cannot capture from the analyser {table.device}: {problem}\n"
                "Check 'device' and 'channels' against `sigrok-cli --scan`."
            )
        self.model = f"{table.device.partition(':')[0]} through sigrok-cli"
        self.simulated = table.device.startswith("demo")
        self.notes = ("It sees logic levels at its own threshold, so it judges times and no volts.",)

    def arm(self, acquisition: Acquisition) -> None:
        self.close()
        signals = [probe.signal for probe in acquisition.probes]
        signals += [acquisition.trigger.signal] if acquisition.trigger else []
        wired = {name.casefold(): channel for name, channel in self._table.channels.items()}
        if missing := [signal for signal in signals if signal.casefold() not in wired]:
            raise NotTestedError(f"needs an analyser channel on {missing[0]}")
        least = SECOND / acquisition.resolution_ns * 0.999
        modes = (self._mode(rate) for rate in _RATES if least <= rate <= self._table.max_rate)
        mode = next((mode for mode in modes if isinstance(mode, _Mode) and mode.rate >= least), None)
        if mode is None:
            step = format_quantity(acquisition.resolution_ns / SECOND, "s")
            raise NotTestedError(f"needs an analyser that takes a sample every {step}")
        command = [
            *self._sampling(round(mode.rate), round(mode.rate * _LONGEST_S)),
            "--output-format",
            "binary",
        ]
        bits = {signal: mode.bits[wired[signal.casefold()]] for signal in signals}
        stream = self._stream = _Stream(command, mode, bits, acquisition)
        with stream.changed:
            while stream.armed_ns is None:
                self._wait(stream)
        self._armed = (self._timer.now_ns(), stream.armed_ns)

    def fetch(self, timeout_ns: int) -> Capture | None:
        stream = self._stream
        assert stream is not None, "fetch() follows arm()"
        # The deadline is in the stream's own time, so samples that are still on their way count.
        deadline_ns = self._armed[1] + self._timer.now_ns() - self._armed[0] + timeout_ns + SECOND // 10
        try:
            with stream.changed:
                while stream.shot is None and (stream.fired_ns is not None or stream.seen_ns < deadline_ns):
                    self._wait(stream)
        finally:
            self.close()
        if stream.shot is None:
            return None
        self._shots.append(Capture(traces=stream.shot, simulated=self.simulated))
        return self._shots[-1]

    def take_evidence(self) -> list[Capture]:
        shots, self._shots = self._shots, []
        return shots

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()

    def _wait(self, stream: _Stream) -> None:
        if stream.failure or not stream.changed.wait(self._table.timeout):
            raise RigError(
                f"The analyser {self._table.device} stopped: {stream.failure or 'no samples come'}."
            )

    def _sampling(self, rate: int, samples: int) -> list[str]:
        return [*self._command, "--config", f"samplerate={rate}", "--samples", str(samples)]

    def _mode(self, rate: int) -> _Mode | str:
        """A short capture shows the layout of a sample and the rate that is really used; or the cause."""
        if rate not in self._modes:
            with tempfile.TemporaryDirectory() as folder:
                session = Path(folder, "probe.sr")
                try:
                    ran = subprocess.run(
                        [*self._sampling(rate, 1000), "--output-file", str(session)],
                        stdin=subprocess.DEVNULL,
                        capture_output=True,
                        timeout=self._table.timeout,
                    )
                except (OSError, subprocess.TimeoutExpired) as error:
                    raise RigError(f"{self._table.program} does not run to its end: {error}") from error
                self._modes[rate] = (
                    self._mode_of(session) or _last_line(ran.stderr) or "it gives no logic samples."
                )
        return self._modes[rate]

    def _mode_of(self, session: Path) -> _Mode | None:
        try:
            with zipfile.ZipFile(session) as archive:
                metadata = session_metadata(archive)
            found = {
                name: int(key[5:]) - 1 for key, name in metadata.items() if re.fullmatch(r"probe\d+", key)
            }
            bits = {channel: found[channel] for channel in self._table.channels.values()}
            return _Mode(parse_quantity(metadata["samplerate"], "S/s"), int(metadata["unitsize"]), bits)
        except (OSError, KeyError, ValueError, zipfile.BadZipFile):
            return None


def _last_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().rpartition("\n")[2][:200]


DRIVERS = [Driver("sigrok", SigrokTable, SigrokAnalyser, SigrokAnalyser.abilities)]
