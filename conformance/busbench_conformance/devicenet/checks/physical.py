"""Bit rate, levels, ACK delay and the eye of each transmitter: DNET-CAN-001, DNET-PHY-001 to 006 and 024."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from busbench.lines.can import Probed
from busbench.model.figures import EyeFigure, MaskArea
from busbench.model.judge import Case
from busbench.model.limits import Limit
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import UNKNOWN
from busbench.protocols.devicenet.listing import node_name
from busbench.protocols.devicenet.seen import Seen
from busbench.signal.can import measure_rate
from busbench.signal.eye import fold, mask_windows
from busbench.signal.levels import Levels, find_levels, is_clipped
from busbench.signal.measure import volts_at
from busbench.traces import Floats, Waveform
from busbench.traces.can import BROKEN, Mark
from busbench.units import format_quantity
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.checks.book import Book

LEVELS = [f"DNET-PHY-{number:03}" for number in (1, 2, 3, 4, 5)]
ACK, EYE = "DNET-PHY-006", "DNET-PHY-024"
#: Samples in a bit, below which a level is mixed with its edges.
_LEAST_SAMPLES = 10
#: The gain error of an ordinary scope.
_GAIN = 0.03
#: Where in a bit its settled level is taken.
_SETTLED = np.linspace(0.55, 0.85, 8)
_ACK_DOUBT_NS = 50
_MOST_EYES = 8
_FEW = 3
#: A transmitter: its MAC ID, whether it acted as a client, and a name where it has no MAC ID.
_Sender = tuple[int, bool | None, str]


class Transmitters:
    """Gathers the frames of each transmitter of a sampled capture; `close` judges them."""

    def __init__(self, book: Book, probed: Probed) -> None:
        self.book, self.probed, self.bits = book, probed, probed.bits
        self.sound: dict[_Sender, list[int]] = defaultdict(list)
        self.broken: dict[_Sender, list[int]] = defaultdict(list)
        self._levels: dict[Waveform, Levels] = {}
        self._eyes = 0

    def add(self, seen: Seen) -> None:
        """Take any frame."""
        frame = seen.frame
        if not frame.marks & (Mark.ERROR | Mark.OVERLOAD | Mark.CUT):
            nameless = seen.sender == UNKNOWN and seen.from_client is None
            sender = (
                seen.sender,
                seen.from_client if seen.sender == UNKNOWN else None,
                f"sender of {frame.id:X}" * nameless,
            )
            if frame.marks & Mark.OWN:
                sender = self.book.settings.bench_mac, None, ""
            (self.broken if frame.marks & BROKEN else self.sound)[sender].append(seen.row)

    def cases(self, requirement: str, sender: _Sender) -> list[Case]:
        """None for a frame that may as well be another node's."""
        return [] if self.book.is_shared(*sender[:2]) else self.book.cases(requirement, *sender)

    def close(self) -> None:
        """Judge them."""
        for sender, broken in self.broken.items():
            self._check_damage(sender, broken)
        for sender, listed in self.sound.items():
            rows = np.array(listed)
            for case in self.cases("DNET-CAN-001", sender):
                self._check_rate(case, rows)
                case.skipped("only the bit rates that were recorded are judged; the DUT may have others")
            rows = rows[self.bits.frames.marks[rows] & int(Mark.FD) == 0]
            self._check_ack(sender, rows)
            if len(rows) and self.cases(EYE, sender):
                self._check_volts(sender, rows)

    def _check_damage(self, sender: _Sender, rows: list[int]) -> None:
        """Anything on the bus can damage a frame, so only a sender that gets none through is failed."""
        at = int(self.bits.frames.times_ns[rows[0]])
        alone = len(rows) >= _FEW and sender not in self.sound and sender[0] != UNKNOWN
        for case in self.cases("DNET-CAN-001", sender):
            if alone and self.sound:
                case.check(
                    "frames have their stuff bits, CRC and form",
                    False,
                    f"all {len(rows)} frames are damaged",
                    at=at,
                )
            else:
                case.inconclusive("a frame is damaged; check the rate, the probe and the terminators", at)

    def _check_rate(self, case: Case, rows: np.ndarray) -> None:
        frames = self.bits.frames
        nominal = min(ids.RATES, key=lambda rate: abs(rate / frames.rate - 1))
        name, at = "the bit rate is 125, 250 or 500 kbit/s", int(frames.times_ns[rows[0]])
        classic = rows[frames.marks[rows] & int(Mark.FD) == 0]
        rates, doubts = measure_rate(self.bits, classic)
        known = np.isfinite(rates)
        rate = float(np.median(rates[known])) if known.any() else frames.rate
        if (
            case.check(name, abs(rate / nominal - 1) < 0.05, f"it sends at {rate:.0f} bit/s", at=at)
            and known.any()
        ):
            case.measure(
                limits.RATE.scaled(nominal), rates[known], doubts[known], frames.times_ns[classic[known]]
            )

    def _check_ack(self, sender: _Sender, rows: np.ndarray) -> None:
        """The frames of others that end on a dominant bit, so that the delimiter alone precedes the ACK."""
        book, bits = self.book, self.bits
        rows = rows[(bits.frames.marks[rows] & int(Mark.NO_ACK) == 0) & (bits.ack_bits[rows] == 1)]
        rows = rows[bits.own_to[rows] + 1 < len(bits.edges)]
        mac = UNKNOWN if book.settings.mac is None else book.settings.mac
        cases = book.cases(ACK, mac, None, "the acknowledging node" * (mac == UNKNOWN))
        if book.live:
            from_tester = sender[0] in book.bench
        else:
            as_master = book.role(*sender[:2]) == "master"
            from_tester = (
                sender[0] != mac
                if mac != UNKNOWN
                else book.role(*sender[:2]) is None or as_master != (book.settings.dut == "master")
            )
        for case in cases if len(rows) and from_tester else ():
            ends = bits.edges.times_ns[bits.own_to[rows]]
            delays = bits.edges.times_ns[bits.own_to[rows] + 1] - ends - bits.bit_ns
            doubt = bits.edges.clock.uncertainty_ns
            if not ((book.live and book.settings.mac is None) or book.settings.ack_test):
                case.measure_time(replace(limits.ACK_DELAY, high=None), delays, doubt)
                case.not_tested("any node may have sent the ACK; if only the DUT did, set ack_test")
                continue
            if doubt > _ACK_DOUBT_NS and not (delays - doubt > limits.DISPUTED_ACK_NS).any():
                case.unfit(f"the ACK delay needs edges that are timed to {_ACK_DOUBT_NS} ns")
                continue
            disputed = (delays - doubt > (limits.ACK_DELAY.high or 0) * 1e9) & (
                delays - doubt <= limits.DISPUTED_ACK_NS
            )
            self._measure(
                case,
                limits.ACK_DELAY,
                delays / 1e9,
                doubt / 1e9,
                ends,
                disputed,
                "other editions allow 312 ns",
            )
            if bits.frames.rate < max(ids.RATES):
                case.skipped("9.2.8 asks for the highest bit rate that the DUT has")

    def _measure(
        self,
        case: Case,
        limit: Limit,
        values: Floats,
        doubt: Floats | float,
        at: np.ndarray,
        disputed: np.ndarray,
        why: str,
    ) -> None:
        if self.book.settings.load == "network":
            limit = replace(limit, basis=limits.ADVISORY, note="The probe was not at the node's connector.")
        case.measure(limit, values[~disputed], np.broadcast_to(doubt, values.shape)[~disputed], at[~disputed])
        if disputed.any():
            value = format_quantity(float(values[disputed][0]), limit.unit)
            case.inconclusive(f"{limit.name} = {value}: {why}", int(at[disputed][0]))

    def _bit_starts(self, rows: np.ndarray) -> tuple[Floats, np.ndarray, np.ndarray]:
        """Each bit that only the transmitter drives: its start for a receiver, its level and its frame."""
        bits = self.bits
        counts = (bits.own_to[rows] - bits.own_from[rows] + 1).clip(0) // 2
        frame = np.repeat(np.arange(len(rows)), counts)
        edge = bits.own_from[rows][frame] + 2 * (np.arange(len(frame)) - (np.cumsum(counts) - counts)[frame])
        times = bits.edges.times_ns
        dominant = np.rint((times[edge + 1] - times[edge]) / bits.bit_ns).astype(np.int64)
        last = edge + 1 == bits.own_to[rows][frame]
        whole = np.rint((times[np.minimum(edge + 2, len(times) - 1)] - times[edge]) / bits.bit_ns)
        whole = np.where(last, dominant, whole).astype(np.int64)
        run = np.repeat(np.arange(len(edge)), whole)
        place = np.arange(len(run)) - (np.cumsum(whole) - whole)[run]
        return times[edge][run] + place * bits.bit_ns, place < dominant[run], frame[run]

    def _check_volts(self, sender: _Sender, rows: np.ndarray) -> None:
        probed, settings = self.probed, self.book.settings
        starts, dominant, frame = self._bit_starts(rows)
        at = self.bits.frames.times_ns[rows]
        wanted = (
            (limits.DIFFERENTIAL, probed.differential, True),
            (limits.HIGH_DOMINANT, probed.high, True),
            (limits.LOW_DOMINANT, probed.low, True),
            (limits.HIGH_RECESSIVE, probed.high, False),
            (limits.LOW_RECESSIVE, probed.low, False),
        )
        for requirement, (limit, waveform, level) in zip(LEVELS, wanted, strict=True):
            cases, chosen = self.cases(requirement, sender), dominant == level
            if waveform is None or not self._is_fit(waveform, cases) or not chosen.any():
                continue
            volts = volts_at(waveform, starts[chosen, None] + _SETTLED * self.bits.bit_ns)
            if is_clipped(waveform, volts.min(), volts.max()):
                for case in cases:
                    case.inconclusive("the signal is clipped; record it with more volts a division")
                continue
            counts = np.bincount(frame[chosen], minlength=len(rows))
            means = np.bincount(frame[chosen], volts.mean(axis=1), len(rows))[counts > 0] / counts[counts > 0]
            levels = self._levels[waveform]
            doubt = _GAIN * np.abs(means) + levels.quantum / 2 + levels.noise
            disputed, why = np.zeros(len(means), np.bool_), ""
            if limit.high is not None and settings.ground == "V-":
                limit = replace(
                    limit,
                    high=limit.high + limits.DIODE_VOLTS,
                    note="Measured against V-, so the maximum is 0.6 V higher.",
                )
            if requirement == "DNET-PHY-003" and limit.high:
                disputed, why = (
                    (means - doubt > limit.high) & (means - doubt <= limit.high + limits.DISPUTED_VOLTS),
                    "ISO 11898-2 allows 0.25 V more",
                )
            elif limit.high is None and limit.low and settings.load == "bus":
                # Two terminators make 60 ohm. Into 50 ohm the output falls by a sixth at the most.
                disputed = (means >= limit.low) & (means - doubt < limit.low * 60 / 50)
                why = 'it may be too low into 50 ohm; use the load of 9.2.7 and set load = "test"'
            for case in cases:
                self._measure(case, limit, means, doubt, at[counts > 0], disputed, why)
        if (
            probed.differential is not None
            and self._is_fit(probed.differential, self.cases(EYE, sender))
            and 0 < dominant.mean() < 1
        ):
            self._check_eye(sender, probed.differential, starts, dominant)

    def _is_fit(self, waveform: Waveform, cases: list[Case]) -> bool:
        reason = ""
        if not waveform.volts_trusted:
            reason = (
                "the volts of the capture cannot be trusted: it is clipped, or its format does not give them"
            )
        elif self.bits.bit_ns < _LEAST_SAMPLES * waveform.interval_ns:
            reason = f"levels need at least {_LEAST_SAMPLES} samples in a bit"
        elif waveform not in self._levels:
            self._levels[waveform] = find_levels(waveform)
        for case in cases if reason else ():
            case.unfit(reason)
        return not reason

    def _check_eye(self, sender: _Sender, waveform: Waveform, starts: Floats, dominant: np.ndarray) -> None:
        bit_ns, worst = self.bits.bit_ns, []
        for limit, high in ((limits.EYE_DOMINANT, True), (limits.EYE_RECESSIVE, False)):
            anchors = starts[dominant == high]
            opens, closes = (anchors + part * bit_ns for part in (limits.EYE_OPENS, limits.EYE_CLOSES))
            windows = mask_windows(
                waveform, self._levels[waveform], opens, closes, high, waveform.interval_ns / 2
            )
            for case in self.cases(EYE, sender):
                case.measure(limit, windows.volts, windows.uncertainty, anchors)
            margins = windows.margins(limit.low or limit.high or 0)
            n = int(np.argmin(margins))
            worst.append(
                (
                    float(margins[n]),
                    anchors[n],
                    (windows.worst_time(waveform, n) - anchors[n]) / bit_ns,
                    windows.volts[n],
                )
            )
        margin, anchor, x, volts = min(worst)
        self._eyes += 1
        if self._eyes > _MOST_EYES and margin > 0:
            return
        name, parties = sender[2] or node_name(sender[0]), self.book.parties(*sender[:2])
        rate = f"{self.bits.frames.rate / 1000:.0f} kbit/s"
        x_range, y_range = (-0.25, 1.25), (-1.0, 3.5)
        mask = MaskArea(
            x_from=limits.EYE_OPENS, x_to=limits.EYE_CLOSES, y_from=0.5, y_to=0.9, basis=limits.ADVISORY
        )
        self.book.judge.figure(
            EyeFigure(
                key=f"eye {name if self._eyes <= _MOST_EYES else 'of the others'} {rate}",
                title=f"Eye of CAN_H - CAN_L, {name}, {rate}, without arbitration and ACK",
                requirements=[EYE],
                party=parties[0] if len(parties) == 1 else "",
                margin=margin,
                x_range=x_range,
                y_range=y_range,
                density=fold(waveform, starts, bit_ns, x_range, y_range, anchor),
                mask=[mask],
                worst=(float(x), float(volts)),
                count=len(starts),
            )
        )
