"""Typed logs, judged."""

from busbench.judging import build_record, judge_capture
from busbench.traces import Capture, Clock
from busbench.traces.can import CanFrames, Frame, Mark
from busbench_conformance.devicenet.settings import DeviceNetSettings
from busbench_conformance.devicenet.suite import SUITE

#: Master 0 allocates poll in device 2, and sets the EPR to 100 ms.
POLLED = "416#004B03010300 413#00CB00 414#00100502096400 413#00906400 "
POLL = "415#AA 3C2#55 +20 "
READ = "414#000E010101 413#008E2F00 "
CLAIM = "417#002F0032255100 "


def frames_of(text, **columns):
    """Frames 1 ms apart. `+20` lets 20 ms more pass, and `?` stands for frames that were lost."""
    frames, time_ns, marks = [], 0, 0
    for word in text.split():
        if word == "?":
            marks = int(Mark.GAP)
        elif word[0] == "+":
            time_ns += int(word) * 10**6
        else:
            number, data = word.split("#")
            frames.append(Frame(time_ns, int(number, 16), bytes.fromhex(data), marks | (len(number) > 3)))
            time_ns, marks = time_ns + 10**6, 0
    log = CanFrames.from_frames("can0", Clock("test", 50_000), frames, end_ns=time_ns)
    return CanFrames(**vars(log) | columns)


def judged(trace, **settings):
    traces = trace if isinstance(trace, tuple) else (frames_of(trace) if isinstance(trace, str) else trace,)
    settings = DeviceNetSettings(**settings)
    return build_record(SUITE, settings, judge_capture(SUITE, Capture(traces=traces), settings))


def having(record, verdict):
    """Such as `IO-004 device`."""
    return {f"{r.requirement[5:]} {r.party}" for r in record.results if r.verdict.value == verdict}
