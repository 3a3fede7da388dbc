"""From captures to a record. A live run and a replay both come this way."""

import math
import uuid
from collections.abc import Iterable, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import Any

from busbench.decoding import Decoded
from busbench.model.figures import Band
from busbench.model.judge import Judge, Ledger
from busbench.model.record import CaptureInfo, Line, Record
from busbench.model.requirements import Requirement
from busbench.model.tally import Tally
from busbench.model.verdicts import Verdict
from busbench.settings import Settings
from busbench.signal.pictures import stretch
from busbench.suite import D, S, Suite
from busbench.traces import Capture
from busbench.units import SECOND

_NO_EVIDENCE = {
    "trace": "the situation did not arise in the traffic that was seen",
    "waveform": "no waveform showed the situation",
    "active": "needs an active test on a rig, and none judged it",
    "fixture": "needs a test fixture",
    "manual": "needs a person to inspect or operate the DUT",
}


def decode_capture(suite: Suite[S, D], capture: Capture, settings: S) -> list[tuple[Capture, D]]:
    """Each segment of a capture, with its decoding."""
    if settings.time_uncertainty is not None:
        capture = capture.with_uncertainty(settings.time_uncertainty * SECOND)
    return [(segment, suite.decode(segment, settings)) for segment in capture.segments()]


def judge_capture(suite: Suite[S, D], capture: Capture, settings: S, sha256: str = "") -> Ledger:
    """Run the passive checks on a capture."""
    total = Ledger()
    segments, clocks = [], []
    for segment, decoded in decode_capture(suite, capture, settings):
        judge = Judge(suite.requirements, settings.dut, settings.decision_rule)
        suite.check(decoded, settings, judge)
        _add_context(judge.ledger, decoded, capture.name)
        total.add(judge.ledger)
        segments.append(decoded)
        clocks += [decoded.signal.clock] if decoded.signal is not None else [t.clock for t in segment.traces]
    info = CaptureInfo(
        name=capture.name,
        format=capture.format,
        sha256=sha256,
        summary=_summary(segments),
        notes=[*capture.notes, *["The file is cut off; what it holds was judged."] * capture.cut_off],
    )
    if clocks:
        worst = max(clocks, key=lambda clock: clock.uncertainty_ns)
        info.clock, info.assumed = worst.source, worst.assumed
        info.time_uncertainty = worst.uncertainty_ns / SECOND if math.isfinite(worst.uncertainty_ns) else None
    if info.assumed and any(m.coarse for tally in total.tallies.values() for m in tally.measurements):
        info.notes.append(
            "Its clock is assumed, and too coarse for some limits. If it is finer, set time_uncertainty."
        )
    total.captures.append(info)
    return total


def _summary(segments: Sequence[Decoded]) -> str:
    """A decoding that can add up its segments has `summary_of`."""
    if len(segments) == 1:
        return segments[0].summary
    add_up = getattr(segments[0], "summary_of", None)
    rest = f"in all: {add_up(segments)}" if add_up else f"the first: {segments[0].summary}"
    return f"{len(segments)} segments; {rest}"


def _add_context(ledger: Ledger, decoded: Decoded, capture: str) -> None:
    """Give each finding its messages, and the first failure of each requirement its stretch of signal."""
    for figure in ledger.figures.values():
        figure.capture = capture
    for tally in ledger.tallies.values():
        signal = decoded.signal
        for finding in tally.findings:
            finding.capture = capture
            if finding.time_s is None:
                continue
            time_ns = round(finding.time_s * SECOND)
            excerpt = decoded.around(time_ns)
            finding.exchange = [
                Line(time_s=i.time_ns / SECOND, text=i.text, error=i.error) for i in excerpt.items
            ]
            if signal is not None and finding.verdict is Verdict.FAIL:
                finding.waveform = stretch(signal, excerpt.from_ns, excerpt.to_ns, time_ns, signal.name)
                finding.waveform.time_bands = [Band(label="finding", low=0, high=0)]
                signal = None


def now() -> str:
    """The present, as a record states it."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def stated(settings: Settings) -> dict[str, Any]:
    """The settings that somebody gave, in a form that JSON can hold and `validate` reads back."""
    return settings.model_dump(mode="json", exclude_unset=True)


def build_record(
    suite: Suite[S, D], settings: S, ledger: Ledger, own: Iterable[Requirement] = (), **facts: Any
) -> Record:
    """A result for every requirement and party. `own` are a lab's requirements; `facts` are record fields."""
    results = []
    for requirement in (*suite.requirements.values(), *own):
        otherwise = suite.why_not_automated(requirement.id) or _NO_EVIDENCE[requirement.needs]
        judged = [party for party in requirement.parties if settings.dut in (None, party)]
        for party in judged or requirement.parties:
            tally = Tally(requirement=requirement.id, party=party)
            if judged:
                tally = ledger.tallies.get(f"{requirement.id} {party}", tally)
            else:
                tally.excluded.append(f"the DUT is a {settings.dut}")
            results.append(tally.result(requirement, otherwise))
    return Record.model_validate(
        {
            "id": uuid.uuid4().hex[:12],
            "version": version("busbench"),
            "finished": now(),
            "protocol": suite.name,
            "standard": suite.standard,
            "dut": settings.dut or "",
            "identity": ledger.identity,
            "decision_rule": settings.decision_rule,
            "settings": stated(settings),
            "readings": dict(suite.readings(settings)),
            "captures": ledger.captures,
            "notes": ledger.notes,
            "errors": ledger.errors,
            "results": results,
            "figures": list(ledger.figures.values()),
        }
        | facts
    )
