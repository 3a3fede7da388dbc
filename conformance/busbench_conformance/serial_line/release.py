"""How soon a driver lets go of a two-wire line, from its enable pin or from the fall to the bias level."""

import numpy as np
from numpy.typing import NDArray

from busbench.lines.stream import Stream
from busbench.model.figures import Band
from busbench.signal.edges import edges_to, find_edges
from busbench.signal.measure import volts_at
from busbench.signal.pictures import stretch
from busbench.traces import Edges, Times, Waveform
from busbench.units import MS, SECOND, format_quantity
from busbench_conformance.serial_line.sender import Sender

#: A party that is silent for this long has ended its message.
_PAUSE_NS = 100 * MS
_UNSEEN = "the driver's release does not show: needs both wires with the termination on, or the enable pin"


def check_release(
    sender: Sender, stream: Stream, sent: NDArray[np.bool_], ends: NDArray[np.bool_] | None
) -> None:
    """Judge the time after each message."""
    case, limit = sender.on(sender.rules.release), sender.rules.release_limit
    if case is None or limit is None:
        return
    following = np.append(stream.times_ns[1:], stream.end_ns)
    if ends is None:
        ends = ~np.append(sent[1:], False) | (following - stream.times_ns > _PAUSE_NS)
        open_end = following[-1] - stream.times_ns[-1] <= _PAUSE_NS
    else:
        open_end = False
    places = sender.lane.places[sender.own & ends[sender.lane.places]]
    if not len(places):
        return
    starts = stream.times_ns[places]
    pin = (
        stream.enable if stream.enable is not None and stream.enable.level_at(starts + 1_000).all() else None
    )
    view = (pin, edges_to(pin, False)) if pin is not None else _falls_to_rest(sender, stream)
    if view is None:
        case.unfit(_UNSEEN) if sender.pair is not None else case.not_tested(_UNSEEN)
        return
    edges, falls = view
    found = sender.lane.characters
    stops = starts + round(found.framing.length * found.bit_ns)
    # The search begins in the stop bit, since some drivers let go there.
    since = starts + round((found.framing.first_stop + 0.4) * found.bit_ns)
    released = np.append(falls, np.iinfo(np.int64).max)[np.searchsorted(falls, since)]
    if pin is None:
        released = np.where(edges.level_at(since) == (sender.sign > 0), released, since)
    # On the wires, the next sender's start edge ends what can be seen.
    until = np.full(len(places), stream.end_ns) if pin is not None else following[places] - found.bit_ns / 2
    seen = released < until
    # The sender's rate is not quite the nominal one.
    doubt = edges.clock.uncertainty_ns + 0.2 * found.bit_ns
    case.measure_time(limit, (released - stops)[seen], doubt, stops[seen])
    for place in np.flatnonzero(~seen & (until - stops - doubt > (limit.high or 0) * SECOND)).tolist():
        if pin is None and places[place] + 1 < len(stream):
            case.inconclusive("the line stayed driven, perhaps by the next sender", int(stops[place]))
        elif not (open_end and places[place] + 1 == len(stream)):
            case.measure_time(limit, until[place] - stops[place], doubt, stops[place])
    if seen.any():
        worst = int(np.argmax(np.where(seen, released - stops, -SECOND)))
        _draw(sender, pin or sender.lane.signal, int(stops[worst]), int(released[worst]), limit.high or 0)


def _falls_to_rest(sender: Sender, stream: Stream) -> tuple[Edges, Times] | None:
    """When the pair leaves the party's logic 1; `None` unless the undriven line looks different."""
    pair = sender.pair
    if pair is None or not sender.bits.any() or sender.settings.load == "open":
        return None
    times = np.linspace(stream.start_ns, stream.end_ns, 20_000)
    last = np.searchsorted(stream.times_ns, times + sender.bit_ns, "right") - 1
    idle = times[(last < 0) | (times > stream.times_ns[last] + stream.lengths_ns[last])]
    mark = sender.states[1]
    volts = sender.sign * volts_at(pair, idle)
    # A character that the capture cuts is not decoded, yet the line is not at rest there.
    zeros, length_ns = idle[volts < -0.6 * mark], float(stream.lengths_ns.max())
    volts = volts[np.searchsorted(zeros, idle - length_ns) == np.searchsorted(zeros, idle + length_ns)]
    rest = float(np.percentile(volts, 2)) if len(volts) else mark
    if not -0.6 * mark < rest < 0.6 * mark - sender.levels.uncertainty:
        return None
    edges = find_edges(pair, sender.levels, sender.sign * (mark + rest) / 2, (mark - rest) / 4)
    return edges, edges_to(edges, sender.sign < 0)


def _draw(sender: Sender, signal: Waveform | Edges, stop_ns: int, released_ns: int, limit_s: float) -> None:
    to_ns = max(released_ns, stop_ns + limit_s * SECOND) + 3 * sender.bit_ns
    figure = stretch(signal, stop_ns - 12 * sender.bit_ns, to_ns, stop_ns, f"Driver release, {sender.party}")
    figure.requirements, figure.party = [str(sender.rules.release)], sender.party
    figure.margin = limit_s - (released_ns - stop_ns) / SECOND
    figure.time_bands = [Band(label=f"at most {format_quantity(limit_s, 's')}", low=0, high=limit_s)]
    sender.judge.figure(figure)
