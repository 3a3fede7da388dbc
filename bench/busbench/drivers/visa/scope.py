"""The scope driver: from what a test must see to settings, one shot and its traces."""

import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from typing import Annotated

from pydantic import Field, field_validator

from busbench.drivers.equipment import Equipment
from busbench.drivers.instruments import ANALYSER, SCOPE, Acquisition, Probe, Trigger
from busbench.drivers.shots import crop, find_trigger
from busbench.drivers.visa.dialect import Dialect, State
from busbench.drivers.visa.link import SIMULATOR, VisaTable
from busbench.errors import NotTestedError, RigError
from busbench.traces import Capture, Waveform
from busbench.units import MS, SECOND, format_quantity

_ROWS = 8
_POLL_NS = 5 * MS
#: How long a scope may go on showing the last shot's "stopped", or take to finish a shot.
_SLACK_NS = SECOND

Ratio = Annotated[float, Field(gt=0, le=10_000)]


class ScopeTable(VisaTable):
    """The rig file keys of `visa-scope`."""

    #: The channel that each signal is wired to.
    channels: Annotated[dict[str, Annotated[int, Field(ge=1, le=8)]], Field(min_length=1)]
    #: The probes' attenuation: one for all, or one for each signal.
    probe: Ratio | dict[str, Ratio] = 10.0

    @field_validator("channels")
    @classmethod
    def _one_signal_each(cls, channels: dict[str, int]) -> dict[str, int]:
        if len(set(channels.values())) < len(channels):
            raise ValueError("two signals share a channel; give each its own")
        return channels

    def ratio(self, signal: str) -> float:
        """The attenuation of the probe on a signal."""
        if not isinstance(self.probe, dict):
            return self.probe
        if signal not in self.probe:
            raise RigError(f"The scope's key 'probe' has no ratio for {signal}. Add it to the rig file.")
        return self.probe[signal]


@dataclass(frozen=True)
class _Shot:
    plan: Acquisition
    #: The scope's record, which is longer than the plan's window.
    span_ns: float
    #: The scope triggers on the pulse's last edge, and the driver looks for the pulse.
    searching: bool


class VisaScope(Equipment):
    """A scope of any dialect."""

    abilities = frozenset({SCOPE, ANALYSER})

    def __init__(self, dialect: Dialect, table: ScopeTable) -> None:
        self.dialect = dialect
        self._link = dialect.link
        self._timer = dialect.link.timer
        self._table = table
        self._shot: _Shot | None = None
        self._seen_running = False
        self._last_digest = 0
        self._shots: list[Capture] = []
        identity = self._link.identity
        self.model, self.serial = str(identity), identity.serial
        self.simulated = identity.serial == SIMULATOR
        wiring = (f"{name} on channel {n} at {table.ratio(name):g}:1" for name, n in table.channels.items())
        self.notes = (f"Firmware {identity.firmware}, dialect {dialect.name}; {', '.join(wiring)}.",)

    def arm(self, acquisition: Acquisition) -> None:
        self._shot = None
        trigger, probes = acquisition.trigger, list(acquisition.probes)
        if trigger and trigger.signal not in (probe.signal for probe in probes):
            reach = max(2 * abs(trigger.level), 1.0)
            probes.append(Probe(trigger.signal, trigger.level - reach, trigger.level + reach))
        channels = [self._channel(probe.signal) for probe in probes]
        self.dialect.prepare(channels)
        scales = {probe.signal: self._fit_volts(probe) for probe in probes}
        searching = bool(trigger and trigger.width_ns and not self.dialect.has_width_trigger)
        before_ns = acquisition.before_ns
        if trigger is None:
            # The shot is forced; a level at the edge of the range keeps the signal from firing it first.
            trigger = Trigger(probes[0].signal, probes[0].high)
        elif searching and trigger.width_ns:
            before_ns = max(before_ns, round(1.1 * trigger.width_ns[1]))
            trigger = Trigger(trigger.signal, trigger.level, not trigger.rising)
        level = self.dialect.set_trigger(self._channel(trigger.signal), trigger)
        if acquisition.trigger and abs(level - trigger.level) > 0.1 * scales[trigger.signal]:
            raise self._link.error(f"set its trigger to {level:g} V, not {trigger.level:g} V. Check 'probe'.")
        self.dialect.check_errors()
        span_ns = self._fit_time(acquisition, before_ns, channels)
        shot = _Shot(acquisition, span_ns, searching)
        self._start(shot)
        self._shot = shot

    def fetch(self, timeout_ns: int) -> Capture | None:
        assert self._shot is not None, "fetch() follows arm()"
        shot, self._shot = self._shot, None
        deadline = self._timer.now_ns() + timeout_ns
        missed = False
        # No scope says for certain that it has triggered, so the wait allows for the whole record.
        while self._finished(deadline + shot.span_ns + _SLACK_NS / 4, shot):
            if traces := self._traces(shot):
                notes = [
                    f"{trace.name} is clipped: {n} samples." for trace in traces if (n := trace.clipped())
                ]
                self._shots.append(Capture(traces=traces, notes=tuple(notes), simulated=self.simulated))
                return self._shots[-1]
            missed = True
            if self._timer.now_ns() > deadline:
                break
            self._start(shot)
        self.dialect.stop()
        if missed:
            # The pulse may have come while another was being read, so its absence proves nothing.
            raise NotTestedError("needs a scope with a pulse-width trigger: other pulses came first")
        return None

    def take_evidence(self) -> list[Capture]:
        shots, self._shots = self._shots, []
        return shots

    def close(self) -> None:
        if self._shot is not None:
            with suppress(RigError):
                self.dialect.stop()
        self._link.close()

    def _channel(self, signal: str) -> int:
        for name, channel in self._table.channels.items():
            if name.casefold() == signal.casefold():
                return channel
        raise NotTestedError(f"needs a scope channel on {signal}")

    def _fit_volts(self, probe: Probe) -> float:
        """Choose the finest scale that shows the range. Fine scales allow less offset: try several."""
        channel = self._channel(probe.signal)
        ratio = self._table.ratio(next(name for name, n in self._table.channels.items() if n == channel))
        for wanted in islice(_steps((probe.high - probe.low) / _ROWS), 8):
            scale, centre = self.dialect.set_channel(channel, ratio, wanted, (probe.low + probe.high) / 2)
            if max(probe.high - centre, centre - probe.low) <= scale * _ROWS / 2 * 1.001:
                return scale
        raise NotTestedError(f"needs a scope and probe that show {probe.low:g} to {probe.high:g} V")

    def _fit_time(self, plan: Acquisition, before_ns: int, channels: list[int]) -> float:
        """Choose the shortest record that holds the window at the resolution, and return its length."""
        dialect, after_ns = self.dialect, plan.window_ns - plan.before_ns
        needed_ns = before_ns + after_ns if dialect.has_delay else 2 * max(before_ns, after_ns)
        least = needed_ns / SECOND / dialect.divisions
        for scale in [float(f"{least * 1.06:.2g}")] * dialect.has_fine_time_base + list(
            islice(_steps(least), 2)
        ):
            span = scale * dialect.divisions
            # What the record has to spare goes after the window, but for a little that covers rounding.
            spare = min(span - needed_ns / SECOND, span / 100) / 2
            delay = span / 2 - before_ns / SECOND - spare if dialect.has_delay else 0.0
            if not math.isclose(dialect.set_time_base(scale, delay), scale, rel_tol=1e-3):
                continue
            dialect.check_errors()
            for points in dialect.depths(channels):
                if points * plan.resolution_ns >= span * SECOND * 0.999:
                    rate = dialect.set_depth(points)
                    # A depth that this model lacks is an error in its queue; the rate read back decides.
                    with suppress(RigError):
                        dialect.check_errors()
                    if rate * plan.resolution_ns >= SECOND * 0.999:
                        return span * SECOND
        window, step = (format_quantity(ns / SECOND, "s") for ns in (plan.window_ns, plan.resolution_ns))
        raise NotTestedError(f"needs a scope that records {window} with a sample every {step}")

    def _start(self, shot: _Shot) -> None:
        self.dialect.single()
        began = self._timer.now_ns()
        self._seen_running = False
        while True:
            waited_ns = self._timer.now_ns() - began - shot.span_ns
            state = self.dialect.state()
            # On a busy line the whole shot can be over between two looks.
            if state is State.STOPPED and (self._seen_running or waited_ns > _SLACK_NS):
                return
            self._seen_running |= state is not State.STOPPED
            if state is State.WAITING:
                break
            if waited_ns > _SLACK_NS + self._table.timeout * SECOND:
                raise self._link.error("does not get ready for a trigger. Reset it to its defaults.")
            self._timer.sleep(_POLL_NS)
        if shot.plan.trigger is None:
            self.dialect.force()
            self.dialect.state()  # Its reply shows that the scope has taken the command.

    def _finished(self, deadline_ns: float, shot: _Shot) -> bool:
        if shot.plan.trigger is None:
            deadline_ns += self._table.timeout * SECOND
        while True:
            late = self._timer.now_ns() > deadline_ns
            if self.dialect.state() is State.STOPPED:
                return True
            if late and shot.plan.trigger is None:
                raise self._link.error("did not finish a forced shot. Reset it to its defaults.")
            if late:
                return False
            self._timer.sleep(_POLL_NS)

    def _traces(self, shot: _Shot) -> tuple[Waveform, ...]:
        """The plan's window of each signal; nothing if the record lacks the pulse that was looked for."""
        plan = shot.plan
        whole = {probe.signal: self._download(probe.signal) for probe in plan.probes}
        digest = zlib.crc32(next(iter(whole.values())).samples.data)
        if digest == self._last_digest and not self._seen_running:
            raise self._link.error("did not start a new shot, and sent the last one again. Restart it.")
        self._last_digest = digest
        zero_ns: int | None = 0
        if shot.searching and plan.trigger:
            signal = plan.trigger.signal
            zero_ns = find_trigger(whole[signal] if signal in whole else self._download(signal), plan)
        self.dialect.check_errors()
        if zero_ns is None:
            return ()
        for trace in whole.values():
            slack_ns = 2 * trace.interval_ns + plan.window_ns / 100
            first_ns = zero_ns - plan.before_ns
            if trace.start_ns > first_ns + slack_ns or trace.end_ns < first_ns + plan.window_ns - slack_ns:
                raise self._link.error("recorded another stretch of time than it was set to. Reset it.")
            if trace.interval_ns > plan.resolution_ns * 1.002:
                step = format_quantity(plan.resolution_ns / SECOND, "s")
                raise NotTestedError(f"needs a scope that keeps a sample every {step}")
        return tuple(crop(trace, plan, zero_ns) for trace in whole.values())

    def _download(self, signal: str) -> Waveform:
        record = self.dialect.download(self._channel(signal))
        numbers = (record.gain, record.offset, record.start, record.interval)
        if not (all(abs(number) < 1e6 for number in numbers) and record.gain > 0 and record.interval > 0):
            raise self._link.error("sent a record without a scale. Run the test again.")
        return Waveform.from_scope(
            signal,
            self.model,
            record.codes,
            start_s=record.start,
            interval_s=record.interval,
            gain=record.gain,
            offset=record.offset,
            step=record.step,
        )


def _steps(least: float) -> Iterator[float]:
    """The values of the 1-2-5 series from `least` up."""
    for exponent in count(math.floor(math.log10(least))):
        values = (float(f"{digit}e{exponent}") for digit in (1, 2, 5))
        yield from (value for value in values if value >= least * (1 - 1e-9))
