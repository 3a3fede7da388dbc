"""Classic CAN frames from edges (ISO 11898-1), and the bits that a frame has on the wire.

The bus is cut where it is idle. Each burst between two such places is one attempt at a frame, so all
bursts of a batch are decoded side by side.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from busbench.errors import InputError
from busbench.signal.edges import without_glitches
from busbench.signal.uart import estimate_rate, idle_level
from busbench.traces import Edges, Floats, Times
from busbench.traces.can import BROKEN, FD_LENGTHS, CanFrames, Mark
from busbench.units import SECOND

STANDARD_RATES = (125_000, 250_000, 500_000, 1_000_000, 800_000, 100_000, 83_333, 50_000, 20_000, 10_000)
#: With fewer samples in a bit, a frame that looks damaged may well be sound.
LEAST_SAMPLES = 4
BATCH = 1 << 17

_POLYNOMIAL = 0x4599
#: No frame has this many recessive bits on end before its ACK delimiter.
_IDLE_BITS = 6.75
_LONGEST_RUN = 16
#: Where in a bit a receiver samples: after the last edge to dominant, and before the next. Where one
#: choice finds damage the next is tried, as receivers on a long bus sample late.
_SAMPLE_POINTS = ((0.55, 0.55), (0.8, 0.8), (0.3, 0.3), (0.3, 0.8), (0.8, 0.3))
_SURVEY = 1_500
_FRAME_BITS = 120
#: What is known of each burst.
_BURST = np.dtype(
    [
        *(("edge", "i8"), ("id", "u4"), ("marks", "u2"), ("length", "u1"), ("data", "u1", 8), ("crc", "u2")),
        *(("own_from", "i8"), ("own_to", "i8"), ("ack_bits", "i8")),
    ]
)


def crc15(bits: str) -> int:
    """The CRC of a frame's unstuffed bits, from the start of frame to the end of the data."""
    crc = 0
    for bit in bits:
        crc = (crc << 1 ^ (_POLYNOMIAL if (crc >> 14) != (bit == "1") else 0)) & 0x7FFF
    return crc


_CRC_TABLE = np.array([crc15(f"{octet:08b}") for octet in range(256)], np.uint16)


@lru_cache(4096)
def wire_bits(identifier: int, data: bytes, marks: int = 0, length: int | None = None) -> str:
    """A frame from its start to the end of its CRC, with stuff bits. `0` is dominant."""
    remote, code = int(bool(marks & Mark.REMOTE)), len(data) if length is None else length
    if marks & Mark.EXTENDED:
        bits = f"0{identifier >> 18:011b}11{identifier & 0x3FFFF:018b}{remote}00{code:04b}"
    else:
        bits = f"0{identifier:011b}{remote}00{code:04b}"
    bits += "".join(f"{octet:08b}" for octet in data)
    wire = ""
    for bit in f"{bits}{crc15(bits) ^ bool(marks & Mark.BAD_CRC):015b}":
        wire += bit
        if wire.endswith(bit * 5):
            wire += "1" if bit == "0" else "0"
    return wire


@dataclass(frozen=True, eq=False)
class Bits:
    """Decoded frames, and where each lies among the `edges`."""

    frames: CanFrames
    #: High is recessive, whatever the probe saw.
    edges: Edges
    crcs: NDArray[np.uint16]
    #: From this edge (to dominant) to that (to recessive), only the frame's transmitter drives the bus.
    own_from: Times
    own_to: Times
    #: The recessive bits between `own_to` and the ACK slot.
    ack_bits: Times
    #: The probe saw dominant as high, as on CAN_H.
    invert: bool

    @property
    def bit_ns(self) -> float:
        """The nominal bit time."""
        return SECOND / self.frames.rate

    @property
    def undersampled(self) -> bool:
        """Whether there are too few samples in a bit to tell damage from sampling."""
        return self.edges.interval_ns * LEAST_SAMPLES > self.bit_ns


def decode_can(edges: Edges, rate: float, invert: bool = False, batch: int = BATCH) -> Bits:
    """Decode at a known rate. Without `invert`, low is dominant, as on a receiver's output."""
    bit_ns = SECOND / rate
    edges = without_glitches(replace(edges, initial=edges.initial != invert), bit_ns / 20)
    skip = 0 if edges.initial else 1
    falls, rises = edges.times_ns[skip::2], edges.times_ns[skip + 1 :: 2]
    idle = (falls[1:] - rises[: len(falls[1:])]) > _IDLE_BITS * bit_ns
    starts = skip + 2 * np.flatnonzero(np.append(True, idle)[: len(falls)])
    groups = np.split(starts, np.flatnonzero(np.diff(starts // batch)) + 1) if len(starts) else []
    stops = [int(group[0]) for group in groups[1:]] + [len(edges)]
    parts = [_decode_batch(edges, group, stop, bit_ns) for group, stop in zip(groups, stops, strict=False)]
    rows = np.concatenate([np.zeros(0, _BURST), *parts])
    marks = rows["marks"]
    if edges.interval_ns * LEAST_SAMPLES > bit_ns:
        doubtful = marks & (BROKEN | int(Mark.NO_ACK | Mark.FD | Mark.ERROR)) != 0
        marks[doubtful] |= int(Mark.UNSURE)
    frames = CanFrames(
        name=edges.name,
        clock=edges.clock,
        segment=edges.segment,
        times_ns=edges.times_ns[rows["edge"]],
        ids=rows["id"].copy(),
        marks=marks.copy(),
        lengths=rows["length"].copy(),
        data=rows["data"].copy(),
        start_ns=edges.start_ns,
        end_ns=edges.end_ns,
        sees_errors=True,
        rate=rate,
    )
    return Bits(frames, edges, rows["crc"], rows["own_from"], rows["own_to"], rows["ack_bits"], invert)


def _decode_batch(edges: Edges, starts: Times, stop: int, bit_ns: float) -> NDArray[Any]:
    first, times = int(starts[0]), edges.times_ns
    closing = [times[stop] if stop < len(times) else edges.end_ns] * (1 + (stop - first) % 2)
    widths = np.diff(np.append(times[first:stop], closing)) / bit_ns
    rows, flags = _read(widths, starts - first, _SAMPLE_POINTS[0], open_end=stop == len(times))
    for point in _SAMPLE_POINTS[1:]:
        if not (wrong := rows["marks"] & (BROKEN | int(Mark.NO_ACK)) != 0).any():
            break
        again, _ = _read(widths, starts - first, point, open_end=stop == len(times))
        # The CRC vouches for another reading; an ACK that one point misses was there all the same.
        better = wrong & (again["marks"] & (BROKEN | int(Mark.FD)) == 0)
        better &= (rows["marks"] & BROKEN != 0) | (again["marks"] & int(Mark.NO_ACK) == 0)
        rows[better] = again[better]
    for row in np.flatnonzero(rows["marks"] & int(Mark.FD)).tolist():
        _read_fd(
            rows[row], widths[rows["edge"][row] : (starts[row + 1] if row + 1 < len(rows) else stop) - first]
        )
    quiet_before = (times[starts] - np.where(starts > 0, times[starts - 1], edges.start_ns)) / bit_ns
    # A capture may begin inside a frame.
    begun = (starts < 2) & (quiet_before < 10) & (rows["marks"] & (BROKEN | int(Mark.FD)) != 0)
    rows["marks"][begun] = int(Mark.CUT)
    rows = _with_flags(rows, np.where(begun, -1, flags), quiet_before)
    for column in ("edge", "own_from", "own_to"):
        rows[column] += first
    return rows


def _with_flags(rows: NDArray[Any], flags: Times, quiet_before: Floats) -> NDArray[Any]:
    """Add a row for each error or overload flag. A burst that is only a flag is no frame."""
    flagged = np.flatnonzero(flags >= 0)
    alone, sound = (flags == rows["edge"])[flagged], rows["marks"][flagged] & (BROKEN | int(Mark.NO_ACK)) == 0
    between_frames = np.where(alone, quiet_before[flagged] < 10, sound)
    extra = np.zeros(len(flagged), _BURST)
    extra["edge"], extra["marks"] = flags[flagged], np.where(between_frames, Mark.OVERLOAD, Mark.ERROR)
    rows = np.concatenate([rows[flags != rows["edge"]], extra])
    return rows[np.argsort(rows["edge"], kind="stable")] if len(extra) else rows


def _counts(widths: Floats, point: tuple[float, float]) -> Times:
    """The bits in each run, dominant and recessive in turn. Receivers synchronise on edges to dominant."""
    counts = np.empty(len(widths), np.int64)
    dominant = np.floor(widths[::2] + 1 - point[0])
    counts[::2] = dominant.clip(1, _LONGEST_RUN)
    counts[1::2] = (np.floor(widths[::2] + widths[1::2] + 1 - point[1]) - dominant).clip(1, _LONGEST_RUN)
    return counts


def _read(
    widths: Floats, starts: Times, point: tuple[float, float], open_end: bool
) -> tuple[NDArray[Any], Times]:
    """Each burst's fields, and the run of its error flag or -1."""
    counts = np.append(_counts(widths, point), [0, 2 * _FRAME_BITS])
    # The first bit after five equal ones is a stuff bit.
    stuffed = np.append(False, counts[:-1] == 5)
    stuffed[-2:] = False
    levels = (np.arange(len(counts)) & 1).astype(np.uint8)
    wire_at, plain_at = np.cumsum(counts) - counts, np.cumsum(counts - stuffed) - (counts - stuffed)
    plain = np.lib.stride_tricks.sliding_window_view(np.repeat(levels, counts - stuffed), _FRAME_BITS)
    bits, rows = plain[plain_at[starts]], np.zeros(len(starts), _BURST)
    extended = bits[:, 13] == 1

    def number(first: int, width: int) -> Times:
        return np.asarray(bits[:, first : first + width] @ (1 << np.arange(width - 1, -1, -1)))

    def on_wire(position: Times) -> tuple[Times, Times]:
        """The run of a bit of each frame, and the bit's place on the wire."""
        run = np.searchsorted(plain_at, plain_at[starts] + position, side="right") - 1
        return run, wire_at[run] + stuffed[run] + plain_at[starts] + position - plain_at[run]

    header = np.where(extended, 39, 19)
    remote = np.where(extended, bits[:, 32], bits[:, 12]) == 1
    length = np.minimum(np.where(extended, number(35, 4), number(15, 4)), 8)
    crc_at = header + 8 * length * ~remote
    rows["edge"], rows["length"] = starts, length
    rows["id"] = np.where(extended, number(1, 11) << 18 | number(14, 18), number(1, 11))
    rows["data"] = np.packbits(np.where(extended[:, None], bits[:, 39:103], bits[:, 19:83]), axis=1)
    rows["crc"] = np.take_along_axis(bits, crc_at[:, None] + np.arange(15), 1) @ (1 << np.arange(14, -1, -1))
    # A frame with its CRC leaves no remainder, and zeros after it change nothing.
    remainder = np.zeros(len(starts), np.uint16)
    for octets in np.packbits(bits & (np.arange(_FRAME_BITS) < crc_at[:, None] + 15), axis=1).T:
        remainder = (remainder << 8 ^ _CRC_TABLE[remainder >> 7 ^ octets]) & 0x7FFF

    last_run, last = on_wire(crc_at + 14)
    delimiter = last + 1 + (last - wire_at[last_run] == 4)
    long_runs = np.flatnonzero(counts > 5)
    violation = wire_at[long_runs[np.searchsorted(long_runs, starts)]] + 5
    wire = np.repeat(levels, counts)
    tail = wire[delimiter[:, None] + np.arange(9)]
    bad_form = (tail[:, 0] == 0) | (tail[:, 2:] == 0).any(axis=1)
    bad_stuffing = violation < delimiter
    marks = np.select([bad_stuffing, remainder != 0], [Mark.BAD_STUFFING, Mark.BAD_CRC], 0)
    # A transmitter that misses the ACK starts its error flag in the delimiter.
    marks = np.where(marks == 0, np.where(tail[:, 1] == 1, Mark.NO_ACK, bad_form * int(Mark.BAD_FORM)), marks)
    marks = np.where((marks == Mark.NO_ACK) & (tail[:, 0] == 0), Mark.BAD_FORM, marks)
    fdf, res = (np.where(extended, bits[:, 33 + n], bits[:, 14 + n]) for n in (0, 1))
    fd = (fdf == 1) & (res == 0) & ~remote & (marks & BROKEN != 0) & (violation > on_wire(header - 4)[1])
    marks = np.where(fd, Mark.FD, marks)
    # Where the capture ends, what was not seen is unknown and not recessive.
    seen = wire_at[-3] + widths[-1] - (widths[-1] == 0)
    if (
        open_end
        and np.where(
            fd, on_wire(header - 4)[1], np.minimum(delimiter + 2, violation + 1 + 99 * ~bad_stuffing)
        )[-1]
        > seen
    ):
        marks[-1] = Mark.CUT
    rows["marks"] = marks | extended * int(Mark.EXTENDED) | remote * int(Mark.REMOTE)
    rows["data"] *= np.arange(8) < (length * ~remote)[:, None]

    # Others drive the bus during arbitration, and in the ACK slot.
    rows["own_from"] = on_wire(header - 7)[0] + 2 & ~1
    own_to = np.minimum(np.searchsorted(wire_at, delimiter, side="right") - 1, len(widths) - 1)
    rows["own_to"], rows["ack_bits"] = own_to, delimiter + 1 - wire_at[own_to]
    flag_runs = np.append(long_runs[long_runs & 1 == 0], len(counts))
    flags = flag_runs[np.searchsorted(flag_runs, starts)]
    return rows, np.where((flags < np.append(starts[1:], len(widths))) & ~fd, flags, -1)


def _read_fd(row: Any, widths: Floats) -> None:
    """The length and first octets of a CAN FD frame, at any data rate. Its CRC is not checked."""
    switch = 35 if row["marks"] & int(Mark.EXTENDED) else 16

    def unstuffed(counts: Any) -> str:
        runs = (str(n & 1) * (c - (n > 0 and counts[n - 1] == 5)) for n, c in enumerate(counts))
        return "".join(runs)

    counts = np.rint(widths[:700]).clip(1, _LONGEST_RUN).astype(int).tolist()
    slow = next((n for n in range(2, min(len(counts), 40)) if len(unstuffed(counts[:n])) > switch), 0)
    if slow and unstuffed(counts[:slow])[switch] == "1" and len(fast := widths[slow:-3][:700]):
        unit = float(np.median(fast[fast <= 1.4 * fast.min()]))
        counts[slow - 1 :] = [1, *np.rint(fast / unit).clip(1, _LONGEST_RUN).astype(int).tolist()]
    found = re.match(r"([01]{4})((?:[01]{8}){0,8})", unstuffed(counts)[switch + 2 :])
    length = FD_LENGTHS[int(found[1], 2)] if found else 0
    octets = [int(found[2][at : at + 8], 2) for at in range(0, len(found[2]), 8)][:length] if found else []
    row["length"], row["data"], row["crc"] = length, octets + [0] * (8 - len(octets)), 0


def detect_can(edges: Edges, rate: float | None = None, invert: bool | None = None) -> Bits:
    """Decode, finding the rate and polarity that are not given by what gives most sound frames."""
    if rate and invert is not None:
        return decode_can(edges, rate, invert)
    survey = edges
    if len(edges) > _SURVEY:
        survey = replace(edges, times_ns=edges.times_ns[:_SURVEY], end_ns=int(edges.times_ns[_SURVEY]))
    idle = idle_level(survey)
    best, chosen = -1.0, (rate or STANDARD_RATES[0], not idle if invert is None else invert)
    for polarity in (not idle, idle) if invert is None else (invert,):
        for each in [rate] if rate else _likely_rates(survey):
            marks = decode_can(survey, each, polarity).frames.marks
            marks = marks[marks & int(Mark.CUT | Mark.ERROR | Mark.OVERLOAD) == 0]
            fd, whole = marks & int(Mark.FD) != 0, marks & (BROKEN | int(Mark.FD)) == 0
            score = whole.sum() + (0.5 * fd.mean() if len(fd) else 0)
            if score > best:
                best, chosen = score, (each, polarity)
            if whole.any() and whole.all():
                return decode_can(edges, each, polarity)
        if best >= 1:
            break
    return decode_can(edges, *chosen)


def _likely_rates(edges: Edges) -> list[float]:
    """The standard rates of which the shortest pulses may be single bits, then the rate that all fit."""
    try:
        fitting = estimate_rate(edges)
    except (InputError, ZeroDivisionError):
        return list(STANDARD_RATES[:1])
    near = sorted(STANDARD_RATES, key=lambda rate: abs(np.log(rate / fitting)))
    odd = [] if abs(near[0] / fitting - 1) < 0.03 else [fitting]
    return [*odd, *map(float, near[:4])]


def measure_rate(bits: Bits, rows: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """The bit rate of each of some sound frames and its uncertainty, between edges of one direction."""
    times, spans, counts = bits.edges.times_ns, [], []
    for first, last in zip(bits.own_from[rows].tolist(), bits.own_to[rows].tolist(), strict=True):
        steps = np.diff(times[first:last:2])
        spans.append(steps.sum())
        counts.append(np.rint(steps / bits.bit_ns).sum())
    span = np.array(spans, np.float64)
    with np.errstate(invalid="ignore", divide="ignore"):
        rates = np.array(counts) / span * SECOND
        return rates, rates * bits.edges.clock.uncertainty(span) / span
