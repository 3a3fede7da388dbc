"""IOL-RTY-007 to 016 and IOL-TIM-004: when a master repeats, how often, and what it does then."""

from bisect import bisect_left
from itertools import pairwise

import numpy as np

from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.model.judge import Judge
from busbench.model.requirements import MASTER
from busbench.protocols.iolink import dialogues
from busbench.protocols.iolink.codec import FRAME_BITS, FRAMING, TEST_MESSAGE
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.pages import Phase
from busbench.protocols.iolink.sequences import Flaw, MSequence, after_fallback
from busbench.signal.uart import read_bits, sample_bits
from busbench.traces import Damage
from busbench.units import MS, SECOND, hex_text
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.limits import TRANSMISSIONS
from busbench_conformance.iolink.settings import IoLinkSettings

_COUNT = "transmissions of a failing message"
_IDLE_MC = dialogues.IDLE.mc
#: Longer than any cycle or recovery time.
_STOPPED_NS = 200 * MS


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    if not judge.judges(MASTER):
        return
    sequences, excused = traffic.sequences, after_fallback(traffic.sequences)
    _check_extremes(traffic, judge)
    for place, first in enumerate(sequences):
        if (
            first.reply
            or first.sound
            or first.cut
            or first.probe
            or first.repeat
            or first.master_flaw
            or place in excused
        ):
            continue
        if _is_marginal(traffic, first):
            judge.on(_rule_for(traffic, first)).unfit("a receiver may read the damaged reply as sound")
            continue
        stop = place + 1
        while stop < len(sequences) and sequences[stop].repeat:
            stop += 1
        # Where the capture opens with failures, earlier ones may have gone before it.
        begun = place > 0 and (sequences[place - 1].sound or not sequences[place - 1].probe)
        _check_run(
            traffic, judge, sequences[place:stop], sequences[stop] if stop < len(sequences) else None, begun
        )


def _is_marginal(traffic: Traffic, failed: MSequence) -> bool:
    """Whether a reply's characters are sound at one end of the window in which a receiver may sample."""
    if traffic.edges is None or failed.device_flaw is not Flaw.CHARACTER:
        return False
    starts = np.array(traffic.stream.times_ns[failed.turn : failed.stop], np.int64)
    for phase in (limits.WINDOW_OPENS, limits.WINDOW_CLOSES):
        shifted = starts + round((phase - 0.5) * failed.bit_ns)
        bits = sample_bits(traffic.edges, shifted, failed.rate, FRAME_BITS, invert=True)
        if not read_bits(bits, FRAMING)[1].any():
            return True
    return False


def _check_run(
    traffic: Traffic, judge: Judge, run: list[MSequence], following: MSequence | None, begun: bool
) -> None:
    """`run` is a message that failed, with its repeats."""
    last, at = run[-1], run[0].start_ns
    wake = next(iter(traffic.stream.wakes[last.wakes :]), None)
    if wake and following and following.start_ns < wake.start_ns:
        wake = None
    gave_up = not (last.sound or last.cut) and (
        wake is not None or (following is not None and not following.cut)
    )
    went_on = gave_up and len(run) == 1 and wake is None and following is not None and not following.probe
    # One idle message is like the next, so it shows a repeat only if the master then gives up.
    if went_on or (len(run) > 1 and (gave_up or run[0].master[0] != _IDLE_MC)):
        text = f"{hex_text(run[0].master)} was not repeated ({run[0].device_flaw})"
        judge.on(_rule_for(traffic, run[0])).check("the message is repeated", not went_on, text, at=at)
    if last.sound and len(run) <= TRANSMISSIONS and (wake or (following and not following.cut)):
        text = "the master began anew although its repeat was answered"
        judge.on("IOL-RTY-013").check("communication goes on", wake is None, text, at=last.start_ns)
    if len(run) > TRANSMISSIONS or (gave_up and begun and not went_on):
        judge.on("IOL-RTY-012").expect(_COUNT, len(run), TRANSMISSIONS, at=at)
        judge.figure(_timeline(run, wake.start_ns if wake else None))
    silent = not (last.sound or wake or following) and traffic.stream.end_ns - last.start_ns > _STOPPED_NS
    if silent and begun and len(run) < TRANSMISSIONS:
        text = f"the master fell silent after {len(run)} of {TRANSMISSIONS} transmissions, or was stopped"
        judge.on("IOL-RTY-012").inconclusive(text, at)
    if not gave_up or len(run) < TRANSMISSIONS:
        return
    case, name = judge.on("IOL-RTY-016"), "a wake-up follows the last failure"
    if wake or following is None:
        case.check(name, True, at=last.start_ns)
    elif traffic.stream.sees_wake_ups and not traffic.stream.is_disturbed(last.start_ns, following.start_ns):
        case.check(
            name,
            False,
            f"{hex_text(following.master)} follows the last failure, with no wake-up",
            at=following.start_ns,
        )
    else:
        case.not_tested("the capture cannot show whether a wake-up pulse was sent")


def _rule_for(traffic: Traffic, failed: MSequence) -> str:
    if failed.device_flaw is Flaw.CHARACTER:
        framing = any(flags & Damage.FRAMING for flags in traffic.stream.damage[failed.turn : failed.stop])
        return "IOL-RTY-010" if framing else "IOL-RTY-009"
    return "IOL-RTY-008" if failed.device_flaw is Flaw.CHECKSUM else "IOL-RTY-007"


def _check_extremes(traffic: Traffic, judge: Judge) -> None:
    """In STARTUP each message differs from the one before, so it shows whether a reply was taken."""
    case, stream, sequences = judge.on("IOL-TIM-004"), traffic.stream, traffic.sequences
    case.not_tested("needs a partner that replies within half a bit time of a limit of t_A or t2")
    for sequence in (each for each in traffic.paged if each.phase is Phase.STARTUP and each.rate):
        place = bisect_left(sequences, sequence.first, key=lambda each: each.first)
        doubt = 2 * (stream.clock.uncertainty_ns + stream.spreads_ns[sequence.turn]) / sequence.bit_ns
        times = stream.times_ns[sequence.turn - 1 : sequence.stop]
        response, *gaps = (
            (later - earlier) / sequence.bit_ns - FRAME_BITS for earlier, later in pairwise(times)
        )
        legal = 1 + doubt <= response <= 10 - doubt and max(gaps, default=0) <= 3 - doubt
        extreme = not 1.5 < response < 9.5 or max(gaps, default=0) > 2.5
        timed = all(stream.stamped[sequence.turn - 1 : sequence.stop])
        if not (legal and extreme and timed and place + 1 < len(sequences)) or sequences[place + 1].cut:
            continue
        following = sequences[place + 1]
        again = following.master == sequence.master != TEST_MESSAGE
        text = f"a valid reply after {response:.1f} bit times was not taken"
        case.check(
            "the reply is taken", following.rate == sequence.rate and not again, text, at=sequence.start_ns
        )
        case.skipped("only the extremes that this partner shows were tried")


def _timeline(run: list[MSequence], wake_ns: int | None) -> TimelineFigure:
    origin, shown = run[0].start_ns, run[:6]
    times = [(sequence.start_ns - origin) / SECOND for sequence in shown]
    events = [
        TimelineEvent(
            time_s=time, lane=MASTER, label=f"repeat {n}" if n else "message", bad=n >= TRANSMISSIONS
        )
        for n, time in enumerate(times)
    ]
    if wake_ns is not None:
        events.append(TimelineEvent(time_s=(wake_ns - origin) / SECOND, lane=MASTER, label="wake-up"))
    windows = []
    if run[0].cycle_ns and not run[0].recovery_bits:
        cycle = limits.CYCLE.scaled(run[0].cycle_ns / SECOND)
        windows = [
            Band(label=cycle.name, low=t + (cycle.low or 0), high=t + (cycle.high or 0)) for t in times[:2]
        ]
    return TimelineFigure(
        key="retries",
        title=f"Repeats of the failing message {hex_text(run[0].master[:6])}",
        requirements=["IOL-RTY-012", "IOL-RTY-015", "IOL-RTY-016"],
        party=MASTER,
        margin=-abs(len(run) - TRANSMISSIONS) - 0.1 * bool(windows),
        origin_s=origin / SECOND,
        events=events,
        windows=windows,
    )
