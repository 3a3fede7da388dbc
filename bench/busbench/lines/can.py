"""`busbench decode --protocol can`, and the way from any capture to CAN frames."""

import heapq
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from busbench.captures.channels import active_channels, difference, sampled, select_channel
from busbench.decoding import Item, Listing
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.signal.can import LEAST_SAMPLES, Bits, detect_can
from busbench.signal.edges import find_edges
from busbench.signal.levels import find_levels
from busbench.traces import Capture, Edges, Waveform
from busbench.traces.can import BROKEN, CanFrames, Frame, Mark, frame_error, frame_text
from busbench.units import hex_text

#: As a part of the swing: about the 0.5 V below which no receiver reads dominant.
_WEAK = 0.25
_UNSOUND = BROKEN | int(Mark.ERROR | Mark.OVERLOAD | Mark.NO_ACK)
_KINDS = {int(Mark.ERROR): "can-error", int(Mark.OVERLOAD): "can-overload", int(Mark.FD): "can-fd"}
_EXTENDED, _REMOTE, _FD = int(Mark.EXTENDED), int(Mark.REMOTE), int(Mark.FD)


@dataclass(frozen=True, eq=False)
class Probed:
    """The sampled channel that frames were read from, and the two wires where they are known."""

    bits: Bits
    signal: Waveform | Edges
    high: Waveform | None = None
    low: Waveform | None = None

    @property
    def differential(self) -> Waveform | None:
        """CAN_H - CAN_L: from both wires, or from a channel that rests near 0 V and is named or set so."""
        if not isinstance(self.signal, Waveform) or not self.bits.invert:
            return None
        both = self.high is not None and self.low is not None
        return self.signal if both or re.search(r"diff|h.*-.*l", self.signal.name, re.I) else None


def _wire(channels: list[Waveform], letter: str) -> Waveform | None:
    named = [trace for trace in channels if re.search(rf"can[ _-]?({letter})$", trace.name, re.IGNORECASE)]
    return named[0] if len(named) == 1 and not re.search(r"h.*-.*l", named[0].name, re.I) else None


def _wires(capture: Capture, channel: str | None) -> tuple[Waveform | None, Waveform | None]:
    """CAN_H and CAN_L by their names, or as the only two analog channels that move against each other."""
    analog = capture.of_kind(Waveform)
    if channel is not None:
        chosen = select_channel(capture, channel)
        if chosen in analog:
            one = [trace for trace in analog if trace is chosen]
            return _wire(one, "h|high"), _wire(one, "l|low")
        pairs = ((a, b) for a in analog for b in analog if f"{a.name}-{b.name}" == chosen.name)
        return next(pairs, (None, None))
    high, low = _wire(analog, "h|high"), _wire(analog, "l|low")
    if high is None and low is None and len(analog) >= 2:
        active = [trace for trace in active_channels(capture) if isinstance(trace, Waveform)]
        if len(active) == 2:
            index = np.arange(0, count := min(map(len, active)), max(1, count // 200_000))
            first, second = (trace.volts(index) for trace in active)
            if np.mean((first - first.mean()) * (second - second.mean())) < -0.5 * first.std() * second.std():
                return (active[0], active[1]) if first.mean() > second.mean() else (active[1], active[0])
    return high, low


def _read(signal: Waveform | Edges, rate: float | None, invert: bool | None) -> Bits:
    """A weak transmitter beside a strong one never gets half-way, so a lower threshold is tried too."""
    if isinstance(signal, Edges):
        return detect_can(signal, rate, invert)
    levels = find_levels(signal)
    usual = detect_can(find_edges(signal, levels), rate, invert)
    threshold = levels.at(_WEAK if usual.invert else 1 - _WEAK)
    weak = detect_can(find_edges(signal, levels, threshold), rate, usual.invert)
    return max(usual, weak, key=lambda bits: np.count_nonzero(bits.frames.marks & _UNSOUND == 0))


def probe(capture: Capture, settings: Settings) -> Probed:
    """Decode the sampled bus of a capture."""
    high, low = _wires(capture, settings.channel)
    signal: Waveform | Edges
    if high is not None and low is not None:
        signal = difference(high, low)
    else:
        signal = (
            high
            if high is not None
            else low
            if low is not None
            else select_channel(capture, settings.channel)
        )
    bits = _read(signal, settings.rate, settings.invert)
    if high is not None and low is not None and not bits.invert and len(bits.frames):
        # The probes are the other way round.
        high, low = low, high
        signal = difference(high, low)
        bits = _read(signal, bits.frames.rate, True)
    return Probed(bits, signal, high, low)


def logs_of(capture: Capture, channel: str | None) -> list[CanFrames]:
    """The buses of a log: all, or the one that the setting `channel` names."""
    logs = capture.of_kind(CanFrames)
    if not logs:
        raise InputError(f"{capture.name} holds no CAN bus. Check --protocol.")
    if channel is None or capture.protocol:
        return logs
    chosen = [
        log for log in logs if channel.casefold() in (log.name.casefold(), log.name.removeprefix("CAN "))
    ]
    if not chosen:
        raise InputError(
            f"{capture.name} has no bus '{channel}'. It has: {', '.join(log.name for log in logs)}."
        )
    return chosen


def frame_item(frame: Frame, key: str, value: object) -> Item:
    """A frame as a line of `decode`, with one more member."""
    marks = frame.marks
    kind = next((name for mark, name in _KINDS.items() if marks & mark), "can") if marks > 3 else "can"
    fields = {
        "id": frame.id,
        "data": hex_text(frame.data),
        "extended": bool(marks & _EXTENDED),
        "remote": bool(marks & _REMOTE),
        "dlc": len(frame.data) if frame.length is None else frame.length,
        key: value,
    }
    return Item(frame.time_ns, kind, frame_text(frame), frame_error(frame), fields)


def count_text(frames: CanFrames, bits: Bits | None = None) -> str:
    """How many frames there are, and of what kinds."""

    def having(marks: int) -> int:
        return int(np.count_nonzero(frames.marks & marks))

    flags, unsure = int(Mark.ERROR | Mark.OVERLOAD), having(int(Mark.UNSURE))
    counts = {
        "damaged or cut off": 0 if unsure else having(BROKEN),
        "not acknowledged": 0 if unsure else having(int(Mark.NO_ACK)),
        "CAN FD": 0 if unsure else having(int(Mark.FD)),
        "error frames or reports": 0 if unsure else having(int(Mark.ERROR)),
        "inconclusive": unsure,
    }
    rate = f" at {frames.rate:.0f} bit/s" if frames.rate and len(frames) else ""
    count = len(frames) - having(flags)
    words = [
        f"{count:,} frame{'s' * (count != 1)}{rate}",
        *(f"{n:,} {text}" for text, n in counts.items() if n),
    ]
    if bits and bits.undersampled:
        samples = bits.bit_ns / bits.edges.interval_ns
        words.append(f"undersampled: {samples:.2g} samples in a bit, and {LEAST_SAMPLES} are needed")
    return "; ".join(words)


@dataclass(frozen=True)
class _Line:
    bits: Bits

    @property
    def summary(self) -> str:
        return count_text(self.bits.frames, self.bits)

    def items(self) -> Iterator[Item]:
        for frame, crc in zip(self.bits.frames.frames(), self.bits.crcs.tolist(), strict=True):
            yield frame_item(frame, "crc", None if frame.marks & _FD else crc)


@dataclass(frozen=True)
class _Logs:
    logs: list[CanFrames]

    @property
    def summary(self) -> str:
        return ". ".join(f"{log.name}: {count_text(log)}" for log in self.logs)

    def items(self) -> Iterator[Item]:
        return heapq.merge(*map(self._items, self.logs), key=lambda item: item.time_ns)

    def _items(self, log: CanFrames) -> Iterator[Item]:
        for frame in log.frames():
            item = frame_item(frame, "bus", log.name)
            yield item if len(self.logs) == 1 else replace(item, text=f"{log.name}  {item.text}")


def decode(capture: Capture, settings: Settings) -> Listing:
    """Frames from a sampled channel or pair, or those of a log as they stand."""
    return (
        _Line(probe(capture, settings).bits)
        if sampled(capture)
        else _Logs(logs_of(capture, settings.channel))
    )


DECODERS = [("can", decode)]
