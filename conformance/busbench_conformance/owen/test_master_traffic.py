"""A master's requests, its waveform, its patience and its retries."""

from collections.abc import Callable
from itertools import pairwise, takewhile

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE
from busbench.drivers.owen_jobs import JOBS
from busbench.drivers.rs485 import LINE
from busbench.errors import NotTestedError
from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.model.limits import Basis, Limit
from busbench.protocols.owen.frames import TIMEOUT_NS
from busbench.units import MS, SECOND
from busbench_conformance.owen import limits
from busbench_conformance.owen.checks.scene import Span, judge_spans
from busbench_conformance.owen.line_device import LineDevice, Result, Script, Turn
from busbench_conformance.serial_line import LineWatch
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("master"), pytest.mark.needs(LINE)]

#: How long a master that takes no jobs is listened to.
_LISTEN_NS = 10 * SECOND


def requests(device: LineDevice, count: int, script: Script | None = None) -> list[Turn]:
    """What the master sends for one job, or else the next few of its own polling."""
    if device.jobs:
        return device.run(device.poll(), script).turns
    device.line.receive(0)
    return device.serve(_LISTEN_NS, script, lambda turns: len(turns) >= count)


@pytest.mark.provokes("OWEN-FRM-00[1-8]", "OWEN-ADR-001", "OWEN-DAT-00[1-68]", "OWEN-DAT-010", "OWEN-CFG-003")
def test_requests_of_each_kind(line_device: LineDevice) -> None:
    for job in line_device.all_jobs():
        line_device.run(job)
    if line_device.jobs is None:
        requests(line_device, 100)


def record_request(device: LineDevice, watch: LineWatch, logic: bool) -> None:
    window_ns = 100 * device.line.character_ns + 2 * TIMEOUT_NS
    watch.record(window_ns, device.line.rate, lambda: requests(device, 2), logic=logic)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("OWEN-PHY-001", "OWEN-TIM-010")
def test_levels_edges_and_eye(line_device: LineDevice, watch: LineWatch) -> None:
    record_request(line_device, watch, logic=False)


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("OWEN-PHY-002", "OWEN-TIM-008", "OWEN-TIM-010")
def test_characters_and_times(line_device: LineDevice, watch: LineWatch) -> None:
    record_request(line_device, watch, logic=True)


def report_retries(device: LineDevice, record: Recorder, turns: list[Turn], what: str) -> None:
    """The source leaves retries open, so they are judged only against the profile."""
    attempts = list(takewhile(lambda turn: turn.request == turns[0].request, turns))
    character_ns, most = device.line.character_ns, device.settings.most_attempts
    if device.jobs:
        record.measure(Limit(f"attempts {what}", "", None, most, basis=Basis.DECLARED), len(attempts), 0)
    waits = [
        Span(
            b.first.earliest_ns - a.last.latest_ns - character_ns,
            b.first.latest_ns - a.last.earliest_ns - character_ns,
            None,
        )
        for a, b in pairwise(attempts)
    ]
    judge_spans(record, Limit(f"from a request's end to its repeat, {what}", "s"), waits, host=True)
    origin_ns, length_s = attempts[0].first.latest_ns, len(attempts[0].request.wire()) * character_ns / SECOND
    title = f"Attempts {what}"
    events = [
        TimelineEvent(
            time_s=(turn.first.latest_ns - origin_ns) / SECOND,
            lane="master",
            label=f"attempt {number}",
            duration_s=length_s,
        )
        for number, turn in enumerate(attempts[:10], 1)
    ]
    windows = [Band(label="time for a reply", low=length_s, high=length_s + (limits.REPLY_TIME.high or 0))]
    record.figure(
        TimelineFigure(
            key=title,
            title=title,
            requirements=["OWEN-TIM-006"],
            party="master",
            events=events,
            windows=windows,
        )
    )


@pytest.mark.provokes("OWEN-TIM-006")
def test_retries(line_device: LineDevice, record: Recorder) -> None:
    def damaged(turn: Turn) -> None:
        wire = turn.reply.wire() if turn.reply else b""
        line_device.send(turn, wire[:-2] + (b"H" if wire[-2:-1] == b"G" else b"G") + b"\r")

    for what, script in (("with a wrong CRC", damaged), ("without a reply", lambda turn: None)):
        turns = requests(line_device, 5, script)
        if not turns:
            raise NotTestedError(f"no request for address {line_device.settings.base} was heard")
        report_retries(line_device, record, turns, what)
    # A host-timed miss counts only when it repeats.
    if any(b.first.latest_ns - a.last.earliest_ns < 2 * TIMEOUT_NS for a, b in pairwise(turns)):
        for _ in range(2):
            requests(line_device, 5, lambda turn: None)


@pytest.mark.needs(JOBS)
@pytest.mark.requirement("OWEN-TIM-007")
def test_silence_is_a_failure(master: LineDevice, record: Recorder) -> None:
    result = master.run(master.poll(), lambda turn: None)
    if not result.turns:
        raise NotTestedError("no request was heard")
    record.check(
        "silence gives no value",
        result.report is not None and result.value is None,
        f"after silence, {result}",
    )
    if result.report and result.report.ok and result.value is None:
        record.inconclusive(f"after silence, {result}")
    late = master.run(
        master.poll(), lambda turn: turn.reply and master.send(turn, turn.reply.wire(), 2 * TIMEOUT_NS)
    )
    taken = "takes" if late.value is not None else "does not take"
    record.judge.note(
        f"The master {taken} a reply that starts after 100 ms. Most masters wait longer than 50 ms."
    )


def must_bear(record: Recorder, what: str, attempt: Callable[[int], tuple[Result, Span | None]]) -> None:
    """Something just under 50 ms must be borne at the first attempt. A miss counts only if it repeats."""
    misses = 0
    for aim_ns in (44 * MS,) * 3 + (25 * MS,) * 3:
        result, span = attempt(aim_ns)
        borne = result.value is not None and len(result.turns) == 1
        if borne and span and span.least_ns >= 40 * MS:
            judge_spans(record, Limit(f"{what} that was borne", "s"), [span], host=True)
            record.check(f"a {what} of nearly 50 ms is borne", True)
            return
        if borne:
            break
        misses += span is not None and span.most_ns <= TIMEOUT_NS
        if misses == 2:
            problem = f"with a {what} of {aim_ns // MS} ms it asked {len(result.turns)} times, and {result}"
            record.check(f"a {what} of nearly 50 ms is borne", False, problem)
            return
    record.unfit(f"the adapter and the host cannot make a {what} that is surely just under 50 ms")


@pytest.mark.needs(JOBS)
@pytest.mark.requirement("OWEN-TIM-005")
def test_a_reply_just_in_time(master: LineDevice, record: Recorder) -> None:
    def attempt(delay_ns: int) -> tuple[Result, Span | None]:
        result = master.run(
            master.poll(), lambda turn: turn.reply and master.send(turn, turn.reply.wire(), delay_ns)
        )
        return result, result.turns[0].delay if result.turns else None

    must_bear(record, "reply delay", attempt)


@pytest.mark.needs(JOBS)
@pytest.mark.requirement("OWEN-TIM-009")
def test_pauses_inside_a_reply(master: LineDevice, record: Recorder) -> None:
    def attempt(pause_ns: int) -> tuple[Result, Span | None]:
        pauses: list[Span] = []

        def script(turn: Turn) -> None:
            wire = turn.reply.wire() if turn.reply else b""
            sent = master.send(turn, wire[:1])
            for part in (wire[1:-1], wire[-1:]):
                master.timer.sleep(sent.earliest_ns + sent.length_ns + pause_ns - master.timer.now_ns())
                before, sent = sent, master.line.write(part, deliberate=True)
                least_ns = sent.earliest_ns - before.end_ns
                pauses.append(Span(least_ns, sent.latest_ns - before.earliest_ns - before.length_ns, None))

        result = master.run(master.poll(), script)
        if not pauses or not (master.was_in_time(result) or result.value is not None):
            return result, None
        return result, Span(min(p.least_ns for p in pauses[:2]), max(p.most_ns for p in pauses[:2]), None)

    must_bear(record, "pause", attempt)


@pytest.mark.needs(JOBS)
@pytest.mark.requirement("OWEN-FRM-013")
@pytest.mark.parametrize("junk", [b"\x00\xff", b"#GH"], ids=repr)
def test_a_good_reply_after_noise(master: LineDevice, record: Recorder, junk: bytes) -> None:
    """It may lose this reply and ask again, but the next good one must get through."""
    unsent: list[bytes] = []

    def script(turn: Turn) -> None:
        master.send(turn, (unsent.pop() if unsent else b"") + (turn.reply.wire() if turn.reply else b""))

    for _ in range(2):
        unsent[:] = [junk]
        result = master.run(master.poll(), script)
        if result.value is not None or master.run(master.poll()).value is not None:
            record.check("a good reply after noise is taken", True)
            return
    if master.was_in_time(result):
        record.check(
            "a good reply after noise is taken", False, f"after {junk!r}, {result}, and so for the next job"
        )
    else:
        record.inconclusive("the replies may have come too late")
