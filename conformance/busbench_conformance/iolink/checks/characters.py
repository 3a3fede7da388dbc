"""IOL-PHY-028 to 030: line coding, the character format and the bit rate."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from busbench.model.judge import Judge
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.iolink.codec import FRAMING, rate_name
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.wire import as_received
from busbench.signal.uart import measure_rate
from busbench.traces import Damage, Times
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.checks.parties import characters_of, is_cq
from busbench_conformance.iolink.settings import IoLinkSettings


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    stream = traffic.stream
    times, damage = np.array(stream.times_ns, np.int64), np.array(stream.damage, np.uint8)
    for party in filter(judge.judges, (MASTER, DEVICE)):
        for rate, positions in characters_of(traffic, party).items():
            _check_format(traffic, judge, party, times[positions], damage[positions].tolist())
            if is_cq(traffic, settings.invert):
                idle = "H" if traffic.idles_high else "L"
                judge.on("IOL-PHY-028", party).expect("idle level", idle, "L", at=int(times[positions[0]]))
            if traffic.edges is not None:
                _check_rate(traffic, judge, party, rate, times[positions[damage[positions] == 0]])
    _check_noise(traffic, judge)


def _check_format(traffic: Traffic, judge: Judge, party: str, times: Times, damage: list[int]) -> None:
    case = judge.on("IOL-PHY-029", party)
    if traffic.stream.sees_damage or any(damage):
        sound = [not flags for flags in damage]
        case.check_all("sound characters", sound, lambda i: f"{Damage(damage[i]).text()} error", at=times)
    else:
        case.not_tested("this log does not show parity and framing errors")


def _check_rate(traffic: Traffic, judge: Judge, party: str, rate: float, starts: Times) -> None:
    assert traffic.edges is not None
    measured = measure_rate(as_received(traffic.edges, rate), starts, rate, FRAMING)
    if measured is None:
        return
    value, uncertainty = measured
    name = f"bit rate at {rate_name(rate)}"
    if party == DEVICE:
        judge.on("IOL-EYE-010", DEVICE).measure(replace(limits.DEVICE_RATE, name=name), value, uncertainty)
        bounds = limits.DEVICE_RATE_BOUNDS.scaled(rate, f"{name}, by the frame mask")
        # Times alone cannot pass the mask, but a rate that must break it is not kept quiet.
        if not (bounds.low or 0) - uncertainty <= value <= (bounds.high or 0) + uncertainty:
            judge.on("IOL-EYE-010", DEVICE).measure(bounds, value, uncertainty, at=starts[0])
        return
    limit = limits.MASTER_RATE.scaled(rate, name)
    tolerance = (limit.high or rate) - rate
    # A few coarsely sampled characters cannot show the rate, and must not overrule a finer capture.
    if uncertainty < tolerance / 2 or abs(abs(value - rate) - tolerance) > uncertainty:
        judge.on("IOL-PHY-030").measure(limit, value, uncertainty, at=starts[0])
    else:
        judge.on("IOL-PHY-030").unfit(
            f"too few characters, or too coarsely sampled, to show the {name} to 0.1 %"
        )


def _check_noise(traffic: Traffic, judge: Judge) -> None:
    """Pulses between two sound M-sequences that are no characters: somebody's, but whose cannot be told."""
    sequences = traffic.sequences
    for time_ns, _ in traffic.stream.noise:
        place = bisect_left(sequences, time_ns, key=lambda sequence: sequence.start_ns)
        if 0 < place < len(sequences) and not sequences[place].probe and sequences[place - 1].sound:
            for case in judge.each(["IOL-PHY-029"]):
                case.inconclusive("a pulse that is no character appeared during communication", time_ns)
            return
