"""IOL-TIM: gaps, the response time, recovery and the cycle; and the spacing of repeats."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from busbench.drivers.iolink_line import HOST_CLOCK
from busbench.model.judge import Judge
from busbench.model.requirements import MASTER
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import FRAME_BITS
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.pages import Address, Phase
from busbench.protocols.iolink.sequences import Flaw, MSequence
from busbench.traces import Floats, Times
from busbench.units import SECOND
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.settings import IoLinkSettings

_IN_BITS = ("IOL-TIM-001", "IOL-TIM-002", "IOL-TIM-003", "IOL-TIM-006", "IOL-TIM-007")


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    by_rate = defaultdict(list)
    for sequence in traffic.sequences:
        if not sequence.cut:
            by_rate[sequence.rate].append(sequence)
    if by_rate.pop(0.0, None):
        for case in judge.each(_IN_BITS):
            case.not_tested("the log does not show the rate: give it as rate=COM2")
    if traffic.stream.clock.source == HOST_CLOCK:
        by_rate.clear()
        for case in judge.each(_IN_BITS[:3]):
            case.not_tested("a host's time stamps cannot show bit times; it takes a scope or an analyser")
    for rate, sequences in by_rate.items():
        _check_gaps(traffic, judge, rate, sequences)
    if judge.judges(MASTER):
        _check_spacing(traffic, settings, judge)
        _check_cycle_time(traffic, judge)


def _check_gaps(traffic: Traffic, judge: Judge, rate: float, sequences: list[MSequence]) -> None:
    """The end of a stop bit has no edge: a gap is the time between two start edges, less eleven bits."""
    stream, bit_ns = traffic.stream, SECOND / rate
    times, stamped = np.array(stream.times_ns, np.int64), np.array(stream.stamped)
    spreads = np.array(stream.spreads_ns)

    def gaps(positions: list[int]) -> tuple[Times, Floats, Floats]:
        after = np.array(positions, np.int64)
        after = after[stamped[after]]
        pitch = times[after] - times[after - 1]
        doubt = stream.clock.uncertainty(pitch) + spreads[after] + spreads[after - 1]
        return after, pitch - FRAME_BITS * bit_ns, doubt

    # A damaged character may have made the decoder take a data edge for a start bit.
    masters = [s for s in sequences if s.master_flaw is not Flaw.CHARACTER]
    replies = [s for s in masters if s.device and s.device_flaw is not Flaw.CHARACTER]
    inner = (
        ("IOL-TIM-001", limits.MASTER_GAP, [i for s in masters for i in range(s.first + 1, s.turn)]),
        ("IOL-TIM-002", limits.DEVICE_GAP, [i for s in replies for i in range(s.turn + 1, s.stop)]),
    )
    for requirement, limit, positions in inner:
        after, gap, doubt = gaps(positions)
        own = stamped[after - 1]
        # A sender whose clock is a little fast shows a negative gap where it has none.
        gap = np.where(gap > -limits.SPEED_ALLOWANCE * FRAME_BITS * bit_ns, np.maximum(gap, 0), gap)
        judge.on(requirement).measure_time(
            limits.at_rate(limit, rate), gap[own], doubt[own], times[after][own]
        )
        if positions and not own.any():
            judge.on(requirement).not_tested("the log has no time for each character")
    replies = [sequence for sequence in replies if stamped[sequence.turn]]
    after, gap, doubt = gaps([sequence.turn for sequence in replies])
    # Where a row holds a whole message, each of its gaps may have taken up to one bit.
    hidden = (
        np.array([s.turn - s.first - sum(stream.stamped[s.first : s.turn]) for s in replies]) * bit_ns / 2
    )
    limit = limits.at_rate(limits.RESPONSE_TIME, rate)
    judge.on("IOL-TIM-003").measure_time(limit, gap - hidden, doubt + hidden, times[after])


def _check_spacing(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    """From one message to the next. The phase in which the first was sent sets the limit."""
    groups: dict[tuple[str, float, int], list[tuple[MSequence, MSequence]]] = defaultdict(list)
    for before, after in pairwise(traffic.sequences):
        if after.probe or before.rate != after.rate or not traffic.stream.stamped[after.first]:
            continue
        if before.recovery_bits and before.rate:
            first = "IOL-TIM-006" if before.phase is Phase.STARTUP else "IOL-TIM-007"
            groups["IOL-RTY-014" if after.repeat else first, before.rate, before.recovery_bits].append(
                (before, after)
            )
        elif (
            before.phase is after.phase is Phase.OPERATE
            and before.cycle_ns
            and before.cycle_ns == after.cycle_ns
        ):
            groups["IOL-RTY-015" if after.repeat else "IOL-TIM-009", 0, before.cycle_ns].append(
                (before, after)
            )
    spreads = traffic.stream.spreads_ns
    for (requirement, rate, amount), pairs in groups.items():
        cycle = (limits.CYCLE_LATER, limits.CYCLE_LONGEST) if settings.is_later_edition else (limits.CYCLE,)
        bounds = (
            [limits.at_rate(limits.RECOVERY, rate, amount)]
            if rate
            else [c.scaled(amount / SECOND) for c in cycle]
        )
        spacing = np.array([after.start_ns - before.start_ns for before, after in pairs])
        doubt = traffic.stream.clock.uncertainty(spacing) + [
            spreads[a.first] + spreads[b.first] for a, b in pairs
        ]
        for limit in bounds:
            judge.on(requirement).measure_time(limit, spacing, doubt, [after.start_ns for _, after in pairs])
    if any(s.phase in (None, Phase.OPERATE) and not s.cycle_ns for s in traffic.sequences[-2:]):
        for case in judge.each(["IOL-TIM-009", "IOL-RTY-015"]):
            case.not_tested("the capture does not show which MasterCycleTime was written: give cycle_time")


def _check_cycle_time(traffic: Traffic, judge: Judge) -> None:
    least_ns = None
    for sequence in traffic.paged:
        if sequence.master[0] == 0xA0 | Address.MIN_CYCLE_TIME and sequence.reply:
            least_ns = pages.cycle_time_ns(sequence.reply.od[0])
        if (octet := sequence.written(Address.MASTER_CYCLE_TIME)) is None:
            continue
        cycle_ns, at = pages.cycle_time_ns(octet), sequence.start_ns
        text = f"MasterCycleTime 0x{octet:02X} has the reserved time base"
        judge.on("IOL-TIM-011").check("time base is not 3", cycle_ns is not None, text, at=at)
        if cycle_ns is not None:
            judge.on("IOL-TIM-011").measure_time(limits.MASTER_CYCLE_TIME, cycle_ns, 0, at)
            if least_ns:
                judge.on("IOL-TIM-010").measure_time(
                    limits.LEAST_CYCLE_TIME.scaled(least_ns / SECOND), cycle_ns, 0, at
                )
