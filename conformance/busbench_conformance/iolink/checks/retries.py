"""IOL-RTY-012 and 016: how often a master repeats a failing message, and what it does then."""

from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.model.judge import Judge
from busbench.model.requirements import MASTER
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.sequences import MSequence, after_fallback
from busbench.units import SECOND, hex_text
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.limits import TRANSMISSIONS
from busbench_conformance.iolink.settings import IoLinkSettings

_COUNT = "transmissions of a failing message"


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    sequences, excused = traffic.sequences, after_fallback(traffic.sequences)
    for place, first in enumerate(sequences):
        if first.sound or first.cut or first.probe or first.repeat or first.master_flaw or place in excused:
            continue
        stop = place + 1
        while stop < len(sequences) and sequences[stop].repeat:
            stop += 1
        # Where the capture opens with failures, earlier ones may have gone before it.
        begun = place > 0 and (sequences[place - 1].sound or not sequences[place - 1].probe)
        _check_run(
            traffic, judge, sequences[place:stop], sequences[stop] if stop < len(sequences) else None, begun
        )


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
    if len(run) > TRANSMISSIONS or (gave_up and begun):
        judge.on("IOL-RTY-012").expect(_COUNT, len(run), TRANSMISSIONS, at=at)
        judge.figure(_timeline(run, wake.start_ns if wake else None))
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
