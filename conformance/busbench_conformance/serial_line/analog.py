"""What only an oscilloscope shows: levels, offset, polarity, edges, ringing and the eye."""

import numpy as np

from busbench.lines.stream import A, B
from busbench.model.judge import Case
from busbench.signal.levels import is_clipped
from busbench.signal.measure import extremes, transition_times
from busbench.traces import Floats, Times, Waveform
from busbench.units import SECOND
from busbench_conformance.serial_line.eye import check_eye
from busbench_conformance.serial_line.rules import GAIN_ERROR
from busbench_conformance.serial_line.sender import Sender

#: Ringing on a cable of a few metres shows at this sample interval, however quick the edge.
_FINE_NS = 20


def check_analog(sender: Sender) -> None:
    """Judge a party's output stage."""
    rules, pair = sender.rules, sender.pair
    names = (
        rules.level,
        rules.open_level,
        rules.offset,
        rules.balance,
        rules.edges,
        rules.ringing,
        rules.eye,
    )
    cases = [case for case in map(sender.on, dict.fromkeys((*names, rules.polarity))) if case]
    if pair is None or not sender.bits.any():
        for each in cases:
            each.not_tested("needs both wires of the pair on an oscilloscope, or a differential probe")
        return
    _check_polarity(sender, pair)
    if not pair.volts_trusted or is_clipped(pair, *pair.extremes()):
        for each in filter(None, map(sender.on, names)):
            each.unfit("the signal is clipped, or its volts cannot be trusted")
        return
    check_eye(sender, pair)
    if (case := sender.on(rules.open_level)) and sender.settings.load != "open":
        case.not_tested('needs a driver without load: take off the termination, and set load = "open"')
    elif case:
        case.measure(rules.standard.open_level, *_magnitudes(sender))
    if case := _loaded(sender, rules.level):
        case.measure(rules.standard.level, *_magnitudes(sender))
    _check_offset(sender)
    _check_edges(sender, pair)


def _loaded(sender: Sender, requirement: str | None) -> Case | None:
    """The case of a limit that holds only into the test load."""
    case, load = sender.on(requirement), sender.rules.standard.load
    if case and sender.settings.load not in (None, "test"):
        case.skipped(f'driver limits need the probe at the DUT, a load of {load}, and load = "test"')
        return None
    if case and sender.settings.load is None:
        case.skipped(f'the load is not declared, and was taken to be {load}; if it is, set load = "test"')
    return case


def _magnitudes(sender: Sender) -> tuple[Floats, Floats, Floats]:
    volts = np.where(sender.bits, sender.volts, -sender.volts)[sender.steady]
    return volts, sender.settled_noise + GAIN_ERROR * np.abs(volts), sender.bit_starts_ns[sender.steady]


def _check_polarity(sender: Sender, pair: Waveform) -> None:
    case = sender.on(sender.rules.polarity)
    if case and (pair.name.upper() != f"{B}-{A}" or sender.settings.invert is not None):
        case.not_tested(f"needs channels named {A} and {B}, on the wires of those names")
    elif case:
        at_ns = int(sender.starts_ns[0])
        case.check("logic 1 has B above A", sender.sign > 0, "logic 1 has A above B", at=at_ns)


def _check_offset(sender: Sender) -> None:
    standard, wires, at_ns = sender.rules.standard, sender.lane.wires, sender.starts_ns[0]
    offset, balance = _loaded(sender, sender.rules.offset), _loaded(sender, sender.rules.balance)
    step = sender.levels.quantum
    if balance:
        change = abs(sum(sender.states))
        balance.measure(standard.level_change, change, step + GAIN_ERROR * change, at_ns)
    if wires is None:
        for case in filter(None, (offset, balance)):
            case.skipped("the offset needs each wire on a channel of its own")
        return
    volts = (sender.settled(wires[0]) + sender.settled(wires[1])) / 2
    if offset:
        doubt = sender.settled_noise / 2 + GAIN_ERROR * np.abs(volts)
        offset.measure(standard.offset, volts.ravel(), doubt.ravel(), sender.bit_starts_ns.ravel())
    if balance:
        change = abs(float(np.median(volts[sender.bits]) - np.median(volts[~sender.bits])))
        balance.measure(standard.offset_change, change, step / 2 + GAIN_ERROR * change, at_ns)


def _inner_edges(sender: Sender, to_one: bool) -> Times:
    """Edges between driven bits. A start edge may leave from the undriven level."""
    chosen = (sender.bits[:, 1:] == to_one) & (sender.bits[:, :-1] != to_one)
    times = sender.lane.edges.times_ns
    middles = sender.bit_starts_ns[:, 1:][chosen] - sender.bit_ns / 2
    return np.asarray(times[np.searchsorted(times, middles).clip(0, len(times) - 1)])


def _check_edges(sender: Sender, pair: Waveform) -> None:
    standard, bit_ns = sender.rules.standard, sender.bit_ns
    edges, ringing = _loaded(sender, sender.rules.edges), _loaded(sender, sender.rules.ringing)
    for to_one, name in ((True, "rise time"), (False, "fall time")):
        times = _inner_edges(sender, to_one)
        if not len(times):
            continue
        start, end = (sender.sign * level for level in sender.states[:: 1 if to_one else -1])
        step = end - start
        taken, doubt = transition_times(
            pair, sender.levels, times, start + step / 10, end - step / 10, bit_ns
        )
        if edges:
            edges.measure_time(standard.edge.scaled(bit_ns / SECOND, name), taken, doubt, times)
        if not ringing:
            continue
        # Beyond the level at any time, or back short of it once the edge is over.
        over_ns = times + np.minimum(np.nan_to_num(taken) + 2 * pair.interval_ns, 0.45 * bit_ns)
        peak = extremes(pair, times, times + bit_ns / 2, highest=step > 0)
        dip = extremes(pair, over_ns, times + bit_ns / 2, highest=step < 0)
        percent = 100 * np.maximum((peak - end) / step, np.where(taken < bit_ns / 3, (end - dip) / step, 0))
        blur = 100 * sender.levels.uncertainty / abs(step)
        resolved = pair.interval_ns <= _FINE_NS or np.median(np.nan_to_num(taken)) >= 2 * pair.interval_ns
        if resolved or (percent - blur > (standard.ringing.high or 0)).any():
            ringing.measure(standard.ringing, percent.clip(0), blur, times)
        else:
            ringing.unfit(f"ringing needs a sample interval of {_FINE_NS} ns, or several samples on an edge")
