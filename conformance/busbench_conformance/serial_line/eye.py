"""The eye: each character folded on its own start edge, against the receiver threshold."""

import numpy as np

from busbench.model.figures import EyeFigure, MaskArea
from busbench.model.limits import Basis
from busbench.signal.eye import fold, mask_windows
from busbench.signal.measure import volts_at
from busbench.traces import Waveform
from busbench_conformance.serial_line.rules import GAIN_ERROR, THRESHOLD_VOLTS
from busbench_conformance.serial_line.sender import Sender

_OPENS, _CLOSES = 0.25, 0.75
_X_RANGE = (-0.25, 1.25)


def check_eye(sender: Sender, pair: Waveform) -> None:
    """Judge every bit, and draw them."""
    case, standard, bit_ns = sender.on(sender.rules.eye), sender.rules.standard, sender.bit_ns
    if case is None:
        return
    worst = []
    for one in (False, True):
        starts, high = sender.bit_starts_ns[sender.bits == one], one == (sender.sign > 0)
        centres = volts_at(pair, starts + bit_ns / 2) * (1 if high else -1)
        case.measure(
            standard.eye_centre, centres, sender.levels.uncertainty + GAIN_ERROR * abs(centres), starts
        )
        timing_ns = sender.lane.edges.clock.uncertainty_ns
        opens, closes = starts + _OPENS * bit_ns, starts + _CLOSES * bit_ns
        windows = mask_windows(pair, sender.levels, opens, closes, high, timing_ns)
        volts = windows.margins(0.0)
        case.measure(standard.eye, volts, windows.uncertainty + GAIN_ERROR * abs(volts), starts)
        place = int(np.argmin(volts))
        worst.append((volts[place], starts[place], windows.worst_time(pair, place), windows.volts[place]))
    least, anchor_ns, time_ns, volts_there = map(float, min(worst))
    # Whole volts, so that the eyes of several shots have the same axes and join.
    reach = float(np.ceil(1.2 * max(map(abs, sender.states)) + 0.1))
    anchors = sender.bit_starts_ns.ravel()
    title = f"Eye, {sender.party} at {sender.lane.characters.rate:.0f} bit/s"
    band = {"y_from": -THRESHOLD_VOLTS, "y_to": THRESHOLD_VOLTS}
    sender.judge.figure(
        EyeFigure(
            key=title,
            title=title,
            requirements=[str(sender.rules.eye)],
            party=sender.party,
            margin=least - THRESHOLD_VOLTS,
            x_range=_X_RANGE,
            y_range=(-reach, reach),
            density=fold(pair, anchors, bit_ns, _X_RANGE, (-reach, reach), anchor_ns),
            mask=[
                MaskArea(x_from=_OPENS, x_to=_CLOSES, basis=Basis.ADVISORY, **band),
                MaskArea(x_from=0.49, x_to=0.51, basis=Basis.REFERENCED, **band),
            ],
            worst=((time_ns - anchor_ns) / bit_ns, volts_there),
            count=len(anchors),
        )
    )
