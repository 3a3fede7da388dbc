"""IOL-EYE-001 to 010: rise and fall, the bit mask (Figure 19) and the frame mask (Figure 20)."""

from dataclasses import replace

import numpy as np

from busbench.model.judge import Case, Judge
from busbench.model.limits import Limit
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.iolink.codec import FRAME_BITS, rate_name
from busbench.protocols.iolink.decoder import LOGIC_HIGH, Traffic
from busbench.signal.eye import MaskWindows, mask_windows
from busbench.signal.levels import is_clipped
from busbench.signal.measure import crossings, extremes, held, transition_uncertainty
from busbench.traces import Floats
from busbench.units import SECOND
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.checks.eye_figures import Worst, bit_eye, frame_eye, worst_of
from busbench_conformance.iolink.checks.frames import Frames, cut_frames
from busbench_conformance.iolink.checks.parties import characters_of, is_cq
from busbench_conformance.iolink.limits import DETECTION, WINDOW_CLOSES, WINDOW_OPENS
from busbench_conformance.iolink.settings import IoLinkSettings

ALL = [f"IOL-EYE-{number:03}" for number in range(1, 11)]
#: With fewer samples a bit, something as short as t_H or t_ND can fall between two.
_LEAST_SAMPLES = 16


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    waveform, levels, edges = traffic.waveform, traffic.levels, traffic.edges
    if waveform is None or levels is None or edges is None or not is_cq(traffic, settings.invert):
        for case in judge.each([*ALL, "IOL-PHY-028"]):
            case.not_tested("the capture has no volts of C/Q")
        return
    if traffic.idles_high:
        for case in judge.each(ALL):
            case.not_tested("the line idles high, so the masks do not apply")
        return
    if levels.high < LOGIC_HIGH and any(sequence.sound for sequence in traffic.sequences):
        judge.note(
            f"H is only {levels.high:.2g} V, yet the device answers. "
            "Check the probe's factor, and that the probe is on C/Q itself."
        )
    times = np.array(traffic.stream.times_ns, np.int64)
    for party in filter(judge.judges, (MASTER, DEVICE)):
        for rate, positions in characters_of(traffic, party).items():
            starts = times[positions]
            starts = starts[starts + FRAME_BITS * SECOND / rate <= waveform.end_ns]
            if starts.size:
                _Eye(cut_frames(waveform, levels, edges, starts, rate), settings.supply, judge, party).check()


class _Eye:
    """The checks of one party's frames at one rate."""

    def __init__(self, frames: Frames, supply: float | None, judge: Judge, party: str) -> None:
        self.frames, self.supply, self.judge, self.party = frames, supply, judge, party
        self.waveform, self.levels, self.bit_ns = frames.waveform, frames.levels, frames.bit_ns

    def on(self, number: int) -> Case:
        return self.judge.on(ALL[number - 1], self.party)

    def check(self) -> None:
        starts = self.frames.starts_ns
        peaks, troughs = (
            extremes(self.waveform, starts, starts + FRAME_BITS * self.bit_ns, up) for up in (True, False)
        )
        if is_clipped(self.waveform, troughs.min(), peaks.max()):
            self._check_rails(peaks, troughs)
            for number in range(1, 11):
                self.on(number).inconclusive("the signal is clipped; record it with more volts a division")
        elif self.bit_ns / self.waveform.interval_ns < _LEAST_SAMPLES:
            self._check_coarsely(peaks)
        else:
            self._check_rails(peaks, troughs)
            bit_worst = [
                self._check_level(high) for high in (True, False) if self.frames.runs[high].feet_ns.size
            ]
            frame_worst = self._check_frame_mask()
            if bit_worst:
                self._check_rise()
                self._check_fall()
                self.judge.figure(bit_eye(self.frames, self.party, self.supply, min(bit_worst)))
            self.judge.figure(frame_eye(self.frames, self.party, self.supply, frame_worst))

    def _check_coarsely(self, peaks: Floats) -> None:
        """Few samples can pass no mask, but a frame that never gets near VTHH is still too weak."""
        weak = peaks + self.levels.uncertainty < limits.VTHH_MAX
        self.on(3).measure(
            limits.H_DETECTED, peaks[weak], self.levels.uncertainty, self.frames.starts_ns[weak]
        )
        needed = _LEAST_SAMPLES * self.frames.rate / 1e6
        for number in range(1, 11):
            self.on(number).unfit(
                f"the masks at {rate_name(self.frames.rate)} need at least {needed:.2g} MS/s"
            )

    def _check_rails(self, peaks: Floats, troughs: Floats) -> None:
        # Without the setting, V+ is known only to lie between the H level and the highest supply.
        lowest = self.supply or max(self.frames.top, self.levels.high)
        highest = self.supply or max(limits.SUPPLY_MAX, lowest + limits.RESIDUAL)
        doubt, at = self.levels.uncertainty, self.frames.starts_ns
        limit = limits.OVERSHOOT
        if self.supply is None:
            limit = replace(limit, note="V+ was not given; it is at least the H level and at most 30 V")
        too_high = peaks - highest - doubt > (limit.high or 0)
        sure = too_high | (peaks - lowest + doubt <= (limit.high or 0)) | (self.supply is not None)
        self.on(7).measure(limit, (peaks - np.where(too_high, highest, lowest))[sure], doubt, at[sure])
        if not sure.all():
            self.on(7).inconclusive("the overshoot cannot be judged without V+: give it as supply=24V")
        self.on(8).measure(limits.UNDERSHOOT, troughs, doubt, at)

    def _check_rise(self) -> None:
        self._check_edge(1, limits.RISE, True, (limits.RESIDUAL,) * 2, limits.VTHH_MAX)

    def _check_fall(self) -> None:
        if self.supply:
            origins = (self.supply - limits.RESIDUAL,) * 2
        else:
            origins = (self.frames.top, max(self.frames.top, self.levels.high) - limits.RESIDUAL)
        self._check_edge(2, limits.FALL, False, origins, limits.VTHL_MIN)

    def _check_edge(
        self, number: int, limit: Limit, rising: bool, origins: tuple[float, float], goal: float
    ) -> None:
        """`origins` bound the voltage where the time starts. An edge from past it counts from its foot."""
        runs, level = self.frames.runs[rising], self.frames.base if rising else self.frames.top
        if (goal - level) * (1 if rising else -1) <= self.levels.uncertainty:
            self.on(number).not_tested(f"the level before the edge is not clear of {goal:g} V")
            return
        starts = []
        for origin in set(origins):
            clear = (origin - level) * (1 if rising else -1) > self.levels.uncertainty
            passed = (
                crossings(self.waveform, runs.edges_ns, origin, rising, self.bit_ns)
                if clear
                else runs.feet_ns
            )
            starts.append(np.where(np.isnan(passed), runs.feet_ns, passed))
        start = np.mean(starts, axis=0)
        # An edge that never gets there takes at least its whole bit.
        reached = np.fmin(
            crossings(self.waveform, runs.edges_ns, goal, rising, self.bit_ns), start + self.bit_ns
        )
        durations = np.maximum(reached - start, 0)
        doubt = (
            transition_uncertainty(self.waveform, self.levels, durations, 10.0) + np.ptp(starts, axis=0) / 2
        )
        self.on(number).measure_time(limits.at_rate(limit, self.frames.rate), durations, doubt, runs.edges_ns)

    def _windows(self, from_ns: Floats, to_ns: Floats, high: bool) -> MaskWindows:
        return mask_windows(self.waveform, self.levels, from_ns, to_ns, high, self.waveform.interval_ns / 2)

    def _check_level(self, high: bool) -> Worst:
        """The bit mask: the level is reached for the detection time, and then kept to the end of its run."""
        runs = self.frames.runs[high]
        reached, in_time, kept = (
            (limits.H_DETECTED, limits.H_DETECTED_IN_TIME, limits.H_HELD)
            if high
            else (limits.L_DETECTED, limits.L_DETECTED_IN_TIME, limits.L_HELD)
        )
        opens = runs.feet_ns + WINDOW_OPENS * self.bit_ns
        detection = self._windows(opens, opens + DETECTION * self.bit_ns, high)
        # The standard's limit is that the level is reached at all; where in the bit is our reading.
        best = detection.volts.copy()
        for index in np.flatnonzero(detection.margins(_bound(reached)) < detection.uncertainty):
            foot = runs.feet_ns[index]
            best[index] = held(self.waveform, foot, foot + self.bit_ns, DETECTION * self.bit_ns, highest=high)
        case = self.on(3 if high else 5)
        case.measure(reached, best, self.levels.uncertainty, runs.edges_ns)
        case.measure(in_time, detection.volts, detection.uncertainty, runs.edges_ns)
        rest = self._windows(detection.to_ns, np.maximum(runs.ends_ns, detection.to_ns), high)
        self._check_held(self.on(4 if high else 6), kept, rest)
        spans = ((detection, reached), (rest, kept))
        return min(worst_of(self.waveform, windows, _bound(limit), runs.feet_ns) for windows, limit in spans)

    def _check_frame_mask(self) -> Worst:
        found = []
        for number, high in ((9, True), (10, True), (10, False)):
            chosen = self.frames.high == high
            chosen[:, slice(1, None) if number == 9 else 0] = False
            frame, bit = np.nonzero(chosen)
            if not frame.size:
                continue
            anchors = self.frames.anchors_ns[frame]
            # The start bit's window opens on its own edge, so its first t_ND is left out.
            opens = (
                DETECTION * self.bit_ns + self.waveform.interval_ns
                if number == 9
                else WINDOW_OPENS * self.bit_ns
            )
            windows = self._windows(
                anchors + bit * self.bit_ns + opens, anchors + (bit + WINDOW_CLOSES) * self.bit_ns, high
            )
            limit, worst = (
                (limits.H_WINDOW, limits.H_WINDOW_WORST) if high else (limits.L_WINDOW, limits.L_WINDOW_WORST)
            )
            self._check_held(self.on(number), limit, windows, shown_apart=False)
            self.on(number).measure(worst, windows.volts, windows.uncertainty, windows.from_ns)
            found.append(worst_of(self.waveform, windows, _bound(worst), anchors))
        return min(found)

    def _check_held(self, case: Case, limit: Limit, windows: MaskWindows, shown_apart: bool = True) -> None:
        """A receiver must tolerate an excursion of t_ND, so one is a warning and a longer one a failure."""
        volts, doubt = windows.volts.copy(), windows.uncertainty.copy()
        suspect = np.flatnonzero(windows.margins(_bound(limit)) < doubt)
        span_ns = DETECTION * self.bit_ns
        for index in suspect:
            # Reaching past the window tells a short excursion from an edge that came too early or too late.
            start, end = windows.from_ns[index] - span_ns, windows.to_ns[index] + span_ns
            filtered = held(self.waveform, start, end, span_ns, highest=not windows.high)
            volts[index] = (max if windows.high else min)(volts[index], filtered)
        case.measure(limit, volts, doubt, windows.from_ns)
        if shown_apart and (short := suspect[np.abs(volts - windows.volts)[suspect] > doubt[suspect]]).size:
            brief = replace(limit, name="excursion shorter than t_ND", basis=limits.ADVISORY, note="")
            case.measure(brief, windows.volts[short], doubt[short], windows.from_ns[short])


def _bound(limit: Limit) -> float:
    bound = limit.low if limit.high is None else limit.high
    assert bound is not None
    return bound
