"""The network supply's waveform (9.2.1): DNET-PWR-006, 007 and 011."""

import numpy as np

from busbench.model.judge import Case, Judge
from busbench.signal.levels import find_levels, is_clipped
from busbench.signal.pictures import stretch
from busbench.traces import Floats, Waveform
from busbench.units import MS
from busbench_conformance.devicenet import limits

RISE, RIPPLE, OVERSHOOT = ROWS = "DNET-PWR-006", "DNET-PWR-007", "DNET-PWR-011"
_LEAST_VOLTS = 11.0
#: Two periods of the mains, and time enough to tell a plateau from a slow rise.
_RIPPLE_NS, _PLATEAU_NS = 40 * MS, 100 * MS
_POINTS = 2_000


def check(waveform: Waveform, judge: Judge) -> None:
    """Judge a record of V+ that shows it switching on, or running."""
    cases = {row: judge.each([row]) for row in ROWS}
    group = max(1, len(waveform) // _POINTS)
    pieces = (waveform.volts(slice(n, n + group)) for n in range(0, len(waveform) - group + 1, group))
    means = np.array([piece.mean() for piece in pieces])
    if len(means) < 100 or means[-10:].mean() < _LEAST_VOLTS:
        return
    levels, (lowest, highest) = find_levels(waveform), waveform.extremes()
    step_ns = group * waveform.interval_ns
    from_zero = means[:5].mean() < 0.05 * means[-10:].mean()
    # A close-up of the top shows the overshoot, but not where the rise began.
    switches_on = from_zero or is_clipped(waveform, means[:5].mean(), means[-10:].mean() - 1)
    if not from_zero:
        cases[RISE] = []
    rows = (RISE, OVERSHOOT) if switches_on else (RIPPLE,)
    if not waveform.volts_trusted or is_clipped(waveform, highest if switches_on else lowest, highest):
        for case in (case for row in rows for case in cases[row]):
            case.inconclusive("V+ is clipped, or its volts cannot be trusted")
    elif switches_on:
        _check_start(cases, means, step_ns, waveform, levels.noise / np.sqrt(group) + levels.quantum / 2)
        figure = stretch(waveform, waveform.start_ns, waveform.end_ns, 0, "The network supply switching on")
        if from_zero:
            judge.figure(figure.model_copy(update={"requirements": [RISE, OVERSHOOT]}))
    elif lowest >= _LEAST_VOLTS and len(means) * step_ns >= _RIPPLE_NS:
        # Noise only widens the span, so the true ripple lies below what is seen.
        noise = 8 * levels.noise + levels.quantum
        for case in cases[RIPPLE]:
            case.measure(
                limits.SUPPLY_RIPPLE, max(0.0, highest - lowest - noise / 2), noise / 2 + levels.quantum
            )


def _check_start(
    cases: dict[str, list[Case]], means: Floats, step_ns: float, waveform: Waveform, doubt: float
) -> None:
    tail = means[-max(2, int(_PLATEAU_NS / step_ns)) :]
    final, halves = tail.mean(), np.array_split(tail, 2)
    if abs(halves[1].mean() - halves[0].mean()) > 0.005 * final:
        for case in (*cases[RISE], *cases[OVERSHOOT]):
            case.inconclusive("V+ has not settled by the end of the capture")
        return
    rest = means[:5].mean()
    foot, low, high = (
        int(np.argmax(means >= volts))
        for volts in (rest + 0.02 * final, 0.95 * final - doubt, 0.95 * final + doubt)
    )
    # The rise began before it can be seen: by about 2 % of its time, if it is a ramp.
    rise_ns = ((low + high) / 2 - foot) * step_ns * 1.02
    for case in cases[RISE]:
        case.measure_time(
            limits.SUPPLY_RISE,
            rise_ns,
            ((high - low) / 2 + 2) * step_ns + 0.02 * rise_ns,
            waveform.start_ns + foot * step_ns,
        )
    for case in cases[OVERSHOOT]:
        case.measure(limits.SUPPLY_OVERSHOOT, 100 * (means.max() - tail.max()) / final, 200 * doubt / final)
