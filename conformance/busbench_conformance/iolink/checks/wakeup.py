"""IOL-WU: wake-up pulses, the test messages after them, and the sequences that they form."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import groupby, pairwise

from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.model.judge import Case, Judge
from busbench.model.limits import Limit
from busbench.model.requirements import MASTER
from busbench.protocols.iolink.codec import COM1, COM2, COM3, FRAME_BITS, RATES, TEST_MESSAGE, rate_name
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.sequences import MSequence
from busbench.protocols.iolink.stream import WakeUp
from busbench.protocols.iolink.wire import ANY_WIDTH
from busbench.signal.levels import is_clipped
from busbench.signal.measure import held
from busbench.signal.pictures import stretch
from busbench.units import MS, SECOND, US, format_quantity, format_range
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.checks.parties import is_cq
from busbench_conformance.iolink.settings import IoLinkSettings

#: A whole attempt lasts less than this.
_ATTEMPT_NS = 20 * MS
#: Pulses further apart belong to different sequences: T_DWU is at most 50 ms, and T_SD at least 500 ms.
_SEQUENCE_GAP_NS = 150 * MS


@dataclass(frozen=True)
class Attempt:
    """A pulse, and all messages up to the next."""

    wake: WakeUp
    messages: list[MSequence]

    @property
    def probes(self) -> list[MSequence]:
        """Its test messages."""
        soon = self.wake.start_ns + 3 * _ATTEMPT_NS
        return [s for s in self.messages[:8] if s.probe and not s.cut and s.start_ns < soon]

    @property
    def answered(self) -> bool:
        """Whether a device gave a valid reply, or one that the master took."""
        return any(sequence.sound or not sequence.probe for sequence in self.messages)


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    following = {wakes: list(group) for wakes, group in groupby(traffic.sequences, lambda s: s.wakes)}
    attempts = [
        Attempt(wake, following.get(number, [])) for number, wake in enumerate(traffic.stream.wakes, 1)
    ]
    for attempt in attempts:
        _check_pulse(traffic, settings, judge, attempt.wake)
    if not judge.judges(MASTER):
        return
    _explain_lone_pulse(traffic, judge)
    _check_sequences(traffic, judge, attempts)
    for attempt, after in zip(attempts, [*attempts[1:], None], strict=False):
        _check_probing_stops(judge, attempt, after)
        if traffic.stream.sees_wake_ups:
            _check_probes(traffic, judge, attempt, after)
        else:
            _doubt_garbled_probe(traffic, judge, attempt)
    if traffic.stream.sees_wake_ups:
        _check_missing_pulses(traffic, judge)
    else:
        for case in judge.each(f"IOL-WU-{number:03}" for number in (9, 10, 11, 12, 13)):
            case.not_tested("the capture cannot show all three rates")


def _measure(
    traffic: Traffic, judge: Judge, requirement: str, limit: Limit, from_ns: float, to_ns: float
) -> None:
    doubt = traffic.stream.clock.uncertainty(to_ns - from_ns)
    judge.on(requirement).measure_time(limit, to_ns - from_ns, doubt, at=from_ns)


def _check_pulse(traffic: Traffic, settings: IoLinkSettings, judge: Judge, wake: WakeUp) -> None:
    signal, start = traffic.signal, wake.start_ns
    if signal is None:
        return
    requirement = "IOL-WU-002" if wake.from_high else "IOL-WU-001"
    # A master that always pulses high is right on a low line, so only a pulse out of H shows that it looks.
    if wake.from_high:
        judge.on("IOL-WU-003").check("the pulse opposes the line", True, at=start)
    else:
        judge.on("IOL-WU-003").not_tested("no pulse was seen with the line H beforehand")
    if wake.width_ns is None:
        judge.on(requirement).unfit("the line stayed low after the pulse, so its end does not show")
        return
    _measure(traffic, judge, requirement, limits.T_WU, start, start + wake.width_ns)
    if is_cq(traffic, settings.invert) and not traffic.idles_high:
        _check_pulse_level(traffic, judge.on(requirement), wake, start + wake.width_ns)
    low, high = limits.T_WU.low or 0, limits.T_WU.high or 0
    margin = min(wake.width_ns / SECOND - low, high - wake.width_ns / SECOND)
    if wake.released_ns is not None and margin >= 0:
        ended = wake.released_ns == signal.end_ns
        if not ended or wake.released_ns - start > (limits.T_REN.high or 0) * SECOND:
            _measure(traffic, judge, "IOL-WU-008", limits.T_REN, start, wake.released_ns)
    title = f"Wake-up pulse with the line {'H' if wake.from_high else 'L'}"
    # The picture is of a failing pulse, with volts, the worst and the most finely sampled, in this order.
    rank = -2 * (margin < 0) + (traffic.waveform is None) + min(margin, 0)
    rank += signal.clock.uncertainty_ns / SECOND * 1e-3
    shown = judge.ledger.figures.get(title)
    if judge.judges(MASTER) and (shown is None or rank < shown.margin):
        figure = stretch(signal, start - 25 * US, start + max(wake.width_ns, 85 * US) + 35 * US, start, title)
        figure.requirements, figure.party, figure.margin = [requirement], MASTER, rank
        figure.time_bands = [Band(label=f"T_WU {format_range(low, high, 's')}", low=low, high=high)]
        if is_cq(traffic, settings.invert):
            figure.level_bands = [
                Band(label="receiver thresholds", low=limits.VTHL_MIN, high=limits.VTHH_MAX)
            ]
        judge.figure(figure)


def _check_pulse_level(traffic: Traffic, case: Case, wake: WakeUp, end_ns: int) -> None:
    """Only a miss is recorded: a level must not pass a row whose width is in doubt."""
    assert traffic.waveform is not None and traffic.levels is not None
    limit = limits.PULSE_LEVEL_FROM_HIGH if wake.from_high else limits.PULSE_LEVEL
    span_ns = (end_ns - wake.start_ns) / 4
    volts = held(traffic.waveform, wake.start_ns, end_ns, span_ns, highest=not wake.from_high)
    short = volts - limits.VTHL_MIN if wake.from_high else limits.VTHH_MAX - volts
    if short > traffic.levels.uncertainty and not is_clipped(traffic.waveform, volts, volts):
        case.measure(limit, volts, traffic.levels.uncertainty, wake.start_ns)


def _explain_lone_pulse(traffic: Traffic, judge: Judge) -> None:
    """Who has recorded nothing but pulses is told why they were not measured."""
    edges, stream = traffic.edges, traffic.stream
    if edges is None or stream.wakes or traffic.sequences or not 2 <= len(edges) <= 2 * limits.PULSES:
        return
    width_ns = int(edges.times_ns[1] - edges.times_ns[0])
    if ANY_WIDTH[0] <= width_ns <= ANY_WIDTH[1]:
        judge.on("IOL-WU-002" if edges.initial else "IOL-WU-001").unfit(
            f"a pulse of {format_quantity(width_ns / SECOND, 's')} may as well be a part of a character or a "
            "switching output's: record from 0.3 ms before it to 1 ms after it"
        )


def _doubt_garbled_probe(traffic: Traffic, judge: Judge, attempt: Attempt) -> None:
    """A UART at COM2 reads the start of the COM1 test message as 00. That is a hint, and no measurement."""
    stream = traffic.stream
    probe = next((s for s in attempt.probes if s.rate == COM2 and not s.device), None)
    if probe is None or not stream.stamped[probe.turn - 1]:
        return
    end_ns = stream.times_ns[probe.turn - 1] + FRAME_BITS * probe.bit_ns
    place = bisect_left(stream.garbled, (end_ns,))
    if place == len(stream.garbled):
        return
    time_ns, octet = stream.garbled[place]
    if octet != 0 or time_ns - attempt.wake.start_ns > _ATTEMPT_NS:
        return
    bits, doubt = ((ns * COM1 / SECOND) for ns in (time_ns - end_ns, stream.clock.uncertainty_ns))
    low, high = limits.T_DMT.low or 0, limits.T_DMT.high or 0
    if not low - doubt <= bits <= high + doubt:
        judge.on("IOL-WU-011").inconclusive(
            f"garbled octets suggest a T_DMT of {bits:.0f} bit times, not {low:g} to {high:g}: "
            "record the wake-up with a scope or as edges",
            time_ns,
        )


def _check_missing_pulses(traffic: Traffic, judge: Judge) -> None:
    """A pulse that does not oppose the line cannot be seen: then probing starts out of nothing."""
    stream = traffic.stream
    for first, second in zip(traffic.sequences, [*traffic.sequences[1:], None], strict=False):
        start = first.start_ns
        if (
            first.master != TEST_MESSAGE
            or first.rate != COM3
            or first.device
            or start - stream.start_ns < 2 * MS
        ):
            continue
        probing = second is not None and (second.master, second.rate) == (TEST_MESSAGE, COM2)
        # Where the pulse was due, the line stood high.
        covered = stream.is_disturbed(start - 2 * MS, start - MS) and stream.is_disturbed(
            start - 400 * US, start
        )
        announced = first.wakes and start - stream.wakes[first.wakes - 1].start_ns < _ATTEMPT_NS
        if (probing or covered) and not announced:
            text = "probing began, but no pulse against the line's level came before it"
            judge.on("IOL-WU-003").check("the pulse opposes the line", False, text, at=first.start_ns)


def _check_probes(traffic: Traffic, judge: Judge, attempt: Attempt, after: Attempt | None) -> None:
    start, probes = attempt.wake.start_ns, attempt.probes
    probes = [probe for probe in probes if probe.start_ns - start < _ATTEMPT_NS] or probes[:1]
    rates = [rate_name(probe.rate) for probe in probes]
    due = [rate_name(rate) for rate in RATES]
    finished = after is not None or traffic.stream.end_ns - start > _ATTEMPT_NS
    if attempt.answered or not finished:
        due = due[: len(rates)]
    complete = attempt.answered or finished or len(rates) == len(RATES)
    until_ns = probes[-1].start_ns if attempt.answered and probes else start + _ATTEMPT_NS
    if rates != due and traffic.stream.is_disturbed(start + 1, until_ns):
        judge.on("IOL-WU-012").unfit("a switching output or an undecodable signal may hide a test message")
    elif complete or rates != due:
        judge.on("IOL-WU-012").expect("rates tried", rates, due, at=start)
    for probe in probes:
        if not probe.master_flaw:
            judge.on("IOL-WU-013").expect("test message", probe.master, TEST_MESSAGE, at=probe.start_ns)
    if probes and probes[0].rate == COM3:
        for limit in (limits.FIRST_PROBE, limits.FIRST_PROBE_LATEST):
            _measure(traffic, judge, "IOL-WU-009", limit, start, probes[0].start_ns)
    for before, probe in pairwise(probes):
        requirement = dict(zip(pairwise(RATES), ("IOL-WU-010", "IOL-WU-011"), strict=True)).get(
            (before.rate, probe.rate)
        )
        if requirement and not before.device:
            end_ns = traffic.stream.times_ns[before.turn - 1] + FRAME_BITS * before.bit_ns
            _measure(
                traffic, judge, requirement, limits.at_rate(limits.T_DMT, probe.rate), end_ns, probe.start_ns
            )


def _check_probing_stops(judge: Judge, attempt: Attempt, after: Attempt | None) -> None:
    place = next((place for place, sequence in enumerate(attempt.messages) if sequence.sound), None)
    if place is None:
        return
    answered, rest = attempt.messages[place], attempt.messages[place + 1 :]
    case, name = judge.on("IOL-WU-014"), "what follows the first valid reply"
    due = f"a message at {rate_name(answered.rate)}"
    if rest:
        case.expect(name, f"a message at {rate_name(rest[0].rate)}", due, at=rest[0].start_ns)
    elif after and after.wake.start_ns - answered.start_ns < _SEQUENCE_GAP_NS:
        case.expect(name, "a wake-up pulse", due, at=after.wake.start_ns)


def _check_sequences(traffic: Traffic, judge: Judge, attempts: list[Attempt]) -> None:
    sequences: list[list[Attempt]] = []
    for attempt in attempts:
        before = sequences[-1][-1] if sequences else None
        if before and not before.answered and attempt.wake.start_ns - before.wake.start_ns < _SEQUENCE_GAP_NS:
            sequences[-1].append(attempt)
            _measure(traffic, judge, "IOL-WU-017", limits.T_DWU, before.wake.start_ns, attempt.wake.start_ns)
        else:
            sequences.append([attempt])
    for sequence, following in zip(sequences, [*sequences[1:], None], strict=False):
        if not sequence[-1].answered or len(sequence) > limits.PULSES:
            _check_failed_sequence(traffic, judge, sequence, following[0].wake if following else None)


def _check_failed_sequence(
    traffic: Traffic, judge: Judge, sequence: list[Attempt], following: WakeUp | None
) -> None:
    stream, first_ns, last_ns = traffic.stream, sequence[0].wake.start_ns, sequence[-1].wake.start_ns
    earlier = [s for s in traffic.sequences[:1] if s.start_ns < first_ns and not s.probe]
    begun = first_ns - stream.start_ns > _SEQUENCE_GAP_NS or bool(earlier) or len(sequence) >= limits.PULSES
    ended = stream.end_ns - last_ns > _SEQUENCE_GAP_NS
    # A switching output may hide a pulse, or pass for one.
    disturbed = stream.is_disturbed(first_ns - _SEQUENCE_GAP_NS, last_ns + _SEQUENCE_GAP_NS)
    if len(sequence) > limits.PULSES or (begun and ended and not disturbed):
        judge.on("IOL-WU-018").expect(
            "pulses in an unanswered sequence", len(sequence), limits.PULSES, at=first_ns
        )
    if following is None or sequence[-1].answered:
        return
    if begun and len(sequence) >= limits.PULSES and not stream.is_disturbed(first_ns, following.start_ns):
        _measure(traffic, judge, "IOL-WU-019", limits.T_SD, first_ns, following.start_ns)
        judge.figure(_timeline(sequence, following))
    if stream.sees_wake_ups and not stream.is_disturbed(last_ns, following.start_ns):
        late = [s for s in sequence[-1].messages if s.start_ns - last_ns > _ATTEMPT_NS]
        at = late[0].start_ns if late else last_ns
        judge.on("IOL-WU-020").expect("messages until the next sequence", len(late), 0, at=at)


def _timeline(sequence: list[Attempt], following: WakeUp) -> TimelineFigure:
    origin = sequence[0].wake.start_ns
    times = [(attempt.wake.start_ns - origin) / SECOND for attempt in sequence[:6]]
    pause = (following.start_ns - origin) / SECOND
    retry, detection = limits.T_DWU, limits.T_SD
    windows = [
        Band(label="T_DWU", low=time + (retry.low or 0), high=time + (retry.high or 0)) for time in times[:2]
    ]
    windows.append(Band(label="T_SD", low=detection.low or 0, high=detection.high or 0))
    missed = [
        not any(window.low <= time <= window.high for window in windows) for time in (*times[1:], pause)
    ]
    return TimelineFigure(
        key="wake-up sequence",
        title="Unanswered wake-up sequence",
        requirements=["IOL-WU-017", "IOL-WU-018", "IOL-WU-019"],
        party=MASTER,
        margin=-sum(missed),
        origin_s=origin / SECOND,
        events=[
            TimelineEvent(time_s=time, lane=MASTER, label="wake-up", bad=bad)
            for time, bad in zip((*times, pause), (False, *missed), strict=True)
        ],
        windows=windows,
    )
