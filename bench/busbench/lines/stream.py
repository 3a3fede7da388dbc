"""The characters of a serial line and who sent them, from a sampled capture or from a log."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from busbench.captures.channels import active_channels, difference, sampled, select_channel
from busbench.errors import InputError
from busbench.framing import Framing
from busbench.settings import ANY_CASE, Settings
from busbench.signal.differential import slice_pair
from busbench.signal.edges import to_edges, without_glitches
from busbench.signal.uart import Characters, decode_uart, detect_uart
from busbench.traces import Capture, Clock, Edges, Floats, Octets, Source, Times, Waveform
from busbench.units import SECOND

#: The names that rig files give to probes: the wires of the pair that the DUT drives, a receiver's output on
#: that pair and on the bench's, and the DUT's driver enable.
A, B, RXD, TXD, DE = "A", "B", "RXD", "TXD", "DE"
MOST_CHARACTERS = 20_000_000


class LineSettings(Settings):
    """The settings of any protocol on RS-485 or RS-422. A channel may be a difference, such as `CH2-CH1`."""

    #: Where each party has a channel of its own.
    master_channel: str | None = None
    device_channel: str | None = None
    #: The DUT's driver enable.
    enable_channel: str | None = None
    #: What the driver works into: the standard's test load, nothing, or a cable, probed anywhere.
    load: Annotated[Literal["test", "open", "cable"], ANY_CASE] | None = None


@dataclass(frozen=True, eq=False)
class Lane:
    """One sampled channel. `places[i]` is where its character `i` stands in the stream."""

    signal: Waveform | Edges
    edges: Edges
    characters: Characters
    source: Source
    #: The two wires, plus first, where `signal` is their difference.
    wires: tuple[Waveform, Waveform] | None = None
    places: Times = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream:
    """Characters in the order of time, as columns."""

    #: Each began within its time +- its spread, apart from the clock's own uncertainty.
    times_ns: Times
    spreads_ns: Floats
    #: False after the first character of a log's row: the time is then only the earliest possible.
    stamped: NDArray[np.bool_]
    #: How long each takes; 0 where the rate is unknown.
    lengths_ns: Floats
    values: NDArray[np.uint8]
    damage: NDArray[np.uint8]
    sources: NDArray[np.uint8]
    deliberate: NDArray[np.bool_]
    clock: Clock
    start_ns: int
    #: Silence proves something only before this time.
    end_ns: int
    sees_damage: bool
    lanes: tuple[Lane, ...] = ()
    enable: Edges | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def host_timed(self) -> bool:
        """Whether software made the stamps, so that one of them may be late by any amount."""
        return not self.lanes and "host" in self.clock.source

    @property
    def signal(self) -> Waveform | Edges | None:
        """The channel to draw beside findings."""
        return self.lanes[0].signal if self.lanes else None

    def uncertainty(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """Of the time between the starts of these characters; infinite where one has no stamp."""
        first, second = np.asarray(first, np.int64), np.asarray(second, np.int64)
        doubt = self.clock.uncertainty(self.times_ns[second] - self.times_ns[first])
        doubt = doubt + self.spreads_ns[first] + self.spreads_ns[second]
        return np.where(self.stamped[first] & self.stamped[second], doubt, np.inf)


def read_stream(
    capture: Capture,
    settings: LineSettings,
    rate: float | None = None,
    framing: Framing | None = None,
    source: Source = Source.UNKNOWN,
) -> Stream:
    """Decode one segment. `rate` and `framing` hold where neither the settings nor the capture show them.

    `source` is the sender on a lone sampled channel; `TXD` beside it then carries the other party.
    """
    if sampled(capture):
        return _from_samples(capture, settings, rate, framing, source)
    if logs := capture.of_kind(Octets):
        framing = Framing.parse(settings.framing) if settings.framing else framing or Framing()
        return _from_logs(logs, settings.rate or rate or 0.0, framing)
    raise InputError(f"{capture.name} holds no serial line. Check --protocol.")


def _from_logs(logs: list[Octets], rate: float, framing: Framing) -> Stream:
    if (count := sum(len(log.data) for log in logs)) > MOST_CHARACTERS:
        raise InputError(f"The log holds {count} characters, and {MOST_CHARACTERS} is the most. Split it.")

    def joined(column: str) -> NDArray[Any]:
        return np.concatenate([getattr(log, column) for log in logs])

    counts = np.concatenate([np.diff(log.offsets) for log in logs])
    order = np.argsort(joined("times_ns"), kind="stable")
    rows = np.repeat(order, counts[order])
    within = np.arange(len(rows)) - np.repeat(np.cumsum(counts[order]) - counts[order], counts[order])
    rates = np.where(joined("rates") > 0, joined("rates"), rate or np.inf)
    lengths = (framing.length * SECOND / rates)[rows]
    times = joined("times_ns")[rows] + (within * lengths).astype(np.int64)
    return Stream(
        times_ns=times,
        spreads_ns=joined("spreads_ns")[rows],
        stamped=within == 0,
        lengths_ns=lengths,
        values=joined("data")[(np.cumsum(counts) - counts)[rows] + within],
        damage=joined("damage")[rows],
        sources=joined("sources")[rows],
        deliberate=joined("deliberate")[rows],
        clock=max((log.clock for log in logs), key=lambda clock: clock.uncertainty_ns),
        start_ns=int(times[0]) if len(times) else 0,
        end_ns=min(log.end_ns for log in logs),
        sees_damage=all(log.sees_damage for log in logs),
    )


def _from_samples(
    capture: Capture, settings: LineSettings, rate: float | None, framing: Framing | None, source: Source
) -> Stream:
    names = {trace.name for trace in sampled(capture)}
    wanted: list[tuple[str | None, Source]] = [
        (name, party)
        for name, party in (
            (settings.master_channel, Source.MASTER),
            (settings.device_channel, Source.DEVICE),
        )
        if name
    ]
    if not wanted:
        wanted = [(settings.channel or _usual_channel(capture, names), source)]
        if TXD in names and wanted[0][0] != TXD and source is not Source.UNKNOWN:
            wanted.append((TXD, Source.DEVICE if source is Source.MASTER else Source.MASTER))
    lanes = [_lane(capture, name, party, settings, rate, framing) for name, party in wanted]
    enable = settings.enable_channel or (DE if DE in names and len(names) > 1 else None)
    counts = [len(lane.characters) for lane in lanes]
    times = np.concatenate([lane.characters.start_ns for lane in lanes])
    order = np.argsort(times, kind="stable")
    places = np.split(np.argsort(order), np.cumsum(counts)[:-1])
    lengths = [lane.characters.framing.length * lane.characters.bit_ns for lane in lanes]
    return Stream(
        times_ns=times[order],
        spreads_ns=np.zeros(len(times)),
        stamped=np.ones(len(times), np.bool_),
        lengths_ns=np.repeat(lengths, counts)[order],
        values=np.concatenate([lane.characters.values for lane in lanes])[order],
        damage=np.concatenate([lane.characters.damage for lane in lanes])[order],
        sources=np.repeat([lane.source for lane in lanes], counts).astype(np.uint8)[order],
        deliberate=np.zeros(len(times), np.bool_),
        clock=max((lane.edges.clock for lane in lanes), key=lambda clock: clock.uncertainty_ns),
        start_ns=max(lane.edges.start_ns for lane in lanes),
        end_ns=min(lane.edges.end_ns for lane in lanes),
        sees_damage=True,
        lanes=tuple(replace(lane, places=each) for lane, each in zip(lanes, places, strict=True)),
        enable=to_edges(select_channel(capture, enable)) if enable else None,
    )


def _usual_channel(capture: Capture, names: set[str]) -> str | None:
    """The probes of a rig, or two analog channels of which one mirrors the other."""
    if {A, B} <= {trace.name for trace in capture.of_kind(Waveform)}:
        return f"{B}-{A}"
    if RXD in names:
        return RXD
    active = active_channels(capture)
    pair = [trace for trace in active if isinstance(trace, Waveform)]
    if len(pair) == len(active) == 2:
        count = min(map(len, pair))
        first, second = (trace.volts(slice(0, count, max(1, count // 100_000))) for trace in pair)
        with np.errstate(invalid="ignore", divide="ignore"):
            if np.corrcoef(first, second)[0, 1] < -0.8:
                return f"{pair[1].name}-{pair[0].name}"
    return None


def _lane(
    capture: Capture,
    name: str | None,
    source: Source,
    settings: LineSettings,
    rate: float | None,
    framing: Framing | None,
) -> Lane:
    wires = _wires(capture, name)
    signal = difference(*wires) if wires else select_channel(capture, name)
    edges = to_edges(signal) if isinstance(signal, Edges) else slice_pair(signal)
    framing = Framing.parse(settings.framing) if settings.framing else framing
    if not settings.rate and len(edges) < 12:
        # Too little to show a rate, as from a silent DUT.
        characters = decode_uart(edges, rate or 9600.0, framing or Framing(), bool(settings.invert))
        return Lane(signal, edges, characters, source, wires)
    rate = settings.rate or detect_uart(edges, None, framing, settings.invert).rate
    # A receiver samples 16 times a bit, and does not see less.
    edges = without_glitches(edges, SECOND / rate / 16)
    invert = _rests_low(edges, rate) if settings.invert is None else settings.invert
    return Lane(signal, edges, detect_uart(edges, rate, framing, invert), source, wires)


def _rests_low(edges: Edges, rate: float) -> bool | None:
    """The polarity, where only one level ever outlasts a character. Damage must not be read away by it."""
    lengths = np.diff(edges.times_ns, prepend=edges.start_ns, append=edges.end_ns)
    levels = {bool(place % 2) != edges.initial for place in np.flatnonzero(lengths > 13 * SECOND / rate)}
    return not levels.pop() if len(levels) == 1 else None


def _wires(capture: Capture, name: str | None) -> tuple[Waveform, Waveform] | None:
    """The two channels of a difference."""
    if name is None or any(trace.name.casefold() == name.casefold() for trace in capture.traces):
        return None
    for place in (place for place, sign in enumerate(name) if sign in "-−"):
        try:
            plus, minus = select_channel(capture, name[:place]), select_channel(capture, name[place + 1 :])
        except InputError:
            continue
        if isinstance(plus, Waveform) and isinstance(minus, Waveform):
            return plus, minus
    return None
