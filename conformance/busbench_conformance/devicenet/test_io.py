"""Poll, bit-strobe, change of state and cyclic I/O (5.5.6 to 5.5.8, 9.3.5)."""

from contextlib import suppress
from itertools import pairwise

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet.cip import State
from busbench.protocols.devicenet.codec import (
    INSTANCES,
    IO_CHOICES,
    ONLY,
    PRODUCING,
    Choice,
    Request,
    choice_text,
    uint,
)
from busbench.traces.can import Frame
from busbench.units import MS
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Interval, expect_none
from busbench_conformance.devicenet.dut import Dut
from busbench_conformance.devicenet.limits import REFERENCED
from busbench_conformance.devicenet.master import Io, Master
from busbench_conformance.devicenet.stored import change
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.dut("device"), pytest.mark.needs(CAN)]

_CYCLES = 5


def producer(master: Master) -> Choice:
    """Cyclic comes first: its messages do not depend on the inputs."""
    return master.any_of(Choice.CYCLIC, Choice.COS)


def polled(master: Master, least: int) -> Io:
    """An established poll connection that consumes fragments, and has answered."""
    io = master.connect(master.any_of(Choice.POLL), 0)
    if io.consumed < least:
        raise NotApplicableError("the DUT consumes no fragmented I/O")
    if io.exchange(io.frames(run=True)) is None:
        raise NotTestedError("the poll connection does not answer")
    return io


@pytest.mark.requirement("DNET-PMS-011", "DNET-PMS-012")
@pytest.mark.provokes(
    "DNET-IO-002", "DNET-IO-004", "DNET-FRG-00[234]", "DNET-FRG-01[89]", "DNET-FRG-020", "DNET-PMS-00[12]"
)
@pytest.mark.parametrize("kind", IO_CHOICES)
def test_exchange_and_release(node: Dut, master: Master, record: Recorder, kind: str) -> None:
    choice = master.any_of(IO_CHOICES[kind])
    master.take()
    if not node.expect_success(record, f"Allocate of {kind}", master.allocate(choice)):
        return
    io = master.io(choice)
    # A command that gets no response takes a time-out, which the watchdog must outlast.
    io.establish(master.slow_ms if choice & PRODUCING else min(0xFF00, round(node.timeout_ns / MS)))
    flowed = [io.exchange() is not None for _ in range(_CYCLES)]
    master.link.state(io.instance)
    if not record.check(f"{kind} I/O is exchanged", any(flowed), f"nothing came on {io.response_id:03X}"):
        return
    case = record.on("DNET-PMS-012")
    if node.expect_success(case, f"Release of {kind}", master.release(choice)):
        node.bus.listen(50 * MS + node.bus.port.latency_ns)
        io.command()
        node.expect_silence(case, f"{kind} I/O stops after its release", io.response_id)


@pytest.mark.requirement("DNET-IO-003")
def test_commands_before_allocation(node: Dut, master: Master, record: Recorder) -> None:
    link = master.take()
    for choice in (Choice.POLL, Choice.STROBE):
        answer = Io(master, choice, INSTANCES[choice], 0, 0).exchange([b""])
        link.state(1)
        expect_none(record, f"a {choice_text(choice)} command is ignored", answer)


@pytest.mark.requirement("DNET-IO-005")
def test_idle_and_run(node: Dut, master: Master, record: Recorder) -> None:
    io = master.connect(master.any_of(Choice.POLL, Choice.STROBE), 0)
    for name, run in (("an idle", False), ("a run", True), ("an idle", False)):
        if run and "outputs" not in node.settings.allow:
            record.skipped('a run command needs allow = ["outputs"] in the rig file')
            continue
        io.exchange(io.frames(run))
        record.expect(f"state after {name} command", master.link.state(io.instance), State.ESTABLISHED)


@pytest.mark.requirement("DNET-FRG-021")
def test_io_series_with_a_missing_fragment(node: Dut, master: Master, record: Recorder) -> None:
    io = polled(master, 9)
    frames = io.frames(run=True)
    # With two fragments, the one that is missing is a middle one that the last one's count implies.
    broken = (
        [frames[0], *frames[2:]]
        if len(frames) > 2
        else [frames[0], bytes([frames[1][0] + 1]) + frames[1][1:]]
    )
    answer = io.exchange(broken)
    following = io.exchange(frames)
    master.link.state(io.instance)
    record.check("the broken series is dropped", not (answer and io.begins(answer)), "it was answered")
    record.check("the next whole series is taken", following is not None, "it was not answered")


@pytest.mark.requirement("DNET-FRG-022")
def test_only_fragment(node: Dut, master: Master, record: Recorder) -> None:
    io = polled(master, 9)
    answer = io.exchange([bytes([ONLY]) + bytes(7)])
    if answer is None and io.exchange(codec.fragments(bytes(io.consumed - 1), 7)) is None:
        raise NotTestedError("the DUT takes no command shorter than its size, and an only fragment must be")
    master.link.state(io.instance)
    record.check(
        "a first fragment with count 0x3F is a whole message", answer is not None, "it was not answered"
    )


@pytest.mark.requirement("DNET-IO-007", "DNET-IO-008")
def test_instances_of_a_producer(master: Master, record: Recorder) -> None:
    choice = producer(master)
    consumes = master.supports(Choice.POLL) or (master.dut.settings.sizes(choice) or (0, 0))[1]
    link = master.take(choice)
    for instance in (4, 2) if consumes else (4,):
        exists = link.state(instance) is not State.NON_EXISTENT
        record.check(f"instance {instance} exists", exists, f"instance {instance} does not exist")
    path, case = link.get(cip.CONNECTION, 4, cip.CONSUMED_PATH), record.on("DNET-IO-008")
    if master.dut.expect_success(case, "Get of the consumed path of instance 4", path) and path:
        found = Request.parse(
            bytes([0, (len(path.data) + 1) // 2]) + path.data + bytes(len(path.data) % 2), codec.PATH_FORMAT
        )
        case.expect(
            "class and instance of the path", found[1:3] if found else path.data, (cip.ACK_HANDLER, 1)
        )


@pytest.mark.requirement("DNET-IO-009")
def test_poll_beside_a_producer(master: Master, record: Recorder) -> None:
    choice = producer(master)
    inputs = master.connect(master.any_of(Choice.POLL)).produced
    master.free()
    if not inputs:
        raise NotApplicableError("the DUT's poll response is empty anyway")
    master.take(Choice.POLL | choice)
    io = master.io(Choice.POLL)
    io.establish(0)
    answer = io.exchange()
    master.link.state(io.instance)
    record.check(
        "the poll response carries the inputs",
        bool(answer and answer.data),
        "it was empty" if answer else "none came",
    )


@pytest.mark.requirement("DNET-IO-010")
@pytest.mark.parametrize("kind", ["cos", "cyclic"])
def test_production(node: Dut, master: Master, record: Recorder, kind: str) -> None:
    io = master.connect(master.any_of(IO_CHOICES[kind]), master.slow_ms)
    starts = list(filter(io.begins, node.bus.listen((2 * _CYCLES + 0.5) * io.epr_ms * MS)))
    master.link.state(io.instance)
    # A retry follows its message closely.
    new = starts[:1] + [b for a, b in pairwise(starts) if b.time_ns - a.time_ns > io.epr_ms * MS / 3]
    # Without a pause between them, so many are no retries: the bench has acknowledged each.
    new = (starts if len(new) < 2 and len(starts) > 6 * _CYCLES else new)[1:]
    if len(new) < 2:
        return
    span, doubt, at = Interval.between(new[0], new[-1]).measured
    window = (limits.CYCLIC_PERIOD if kind == "cyclic" else limits.PRODUCTION_PERIOD).scaled(io.epr_ms / 1000)
    gaps = [Interval.between(*pair) for pair in pairwise(new)]
    mean = span / len(gaps)
    # Retries, or a host that was held up, may hide a message, and inputs that change add some.
    if all(gap.low_ns < 1.3 * mean and gap.high_ns > mean / 1.3 for gap in gaps) and not any(
        frame.spread_ns > io.epr_ms * MS / 6 for frame in starts
    ):
        rule = "it produces once in each EPR"
        limits.nominal(record, rule, REFERENCED, window, mean, doubt / len(gaps), at)
    elif kind == "cyclic":
        record.inconclusive("its cyclic messages came too unevenly, or were read too late, to give a period")


@pytest.mark.provokes("DNET-IO-013", "DNET-IO-014")
@pytest.mark.parametrize("suppressed", [False, True], ids=["acknowledged", "suppressed"])
def test_messages_of_the_master(node: Dut, master: Master, suppressed: bool) -> None:
    choice = producer(master)
    inputs = master.connect(choice | Choice.SUPPRESS * suppressed, master.slow_ms)
    if master.link.state(2) is not State.NON_EXISTENT:
        outputs = master.io(choice, 2)
        outputs.establish(0)
        for _ in range(3):
            outputs.exchange()
    node.bus.listen(3 * inputs.epr_ms * MS)
    master.link.state(4)


@pytest.mark.requirement("DNET-IO-015")
def test_retry_of_a_production(node: Dut, master: Master, record: Recorder) -> None:
    io, link = master.connect(producer(master)), master.link
    timer_ms, retries = (link.number(cip.ACK_HANDLER, 1, n) for n in (cip.ACK_TIMER, cip.RETRY_LIMIT))
    if not timer_ms or retries is None:
        raise NotTestedError("the DUT's Acknowledge Handler does not give its timer and retry limit")
    if (
        timer_ms < master.slow_ms
        and (retries + 2) * master.slow_ms < 5_000
        and "settings" in node.settings.allow
    ):
        # The usual 16 ms are too short for a host to time.
        with suppress(NotTestedError):
            change(node, link, "acknowledge timer", cip.ACK_HANDLER, cip.ACK_TIMER, uint(master.slow_ms))
        timer_ms = link.number(cip.ACK_HANDLER, 1, cip.ACK_TIMER) or timer_ms
    window_ms = 2 * (retries + 2) * timer_ms + 2 * master.slow_ms
    if window_ms > 15_000:
        raise NotTestedError("the DUT's retries take longer than the longest EPR allows to watch")
    master.acknowledges = False
    heard: list[Frame] = []
    node.bus.listeners.append(heard.append)
    io.establish(2 * window_ms)
    if not any(map(io.begins, heard)) and not node.bus.wait(io.begins, 4 * window_ms * MS):
        raise NotTestedError("the DUT produces nothing")
    node.bus.listen(window_ms * MS)
    starts = list(filter(io.begins, heard))
    starts = [frame for frame in starts if frame.time_ns - starts[0].time_ns < 1.5 * window_ms * MS]
    link.state(io.instance)
    if io.choice is Choice.COS and len({frame.data for frame in starts}) > 1:
        raise NotTestedError("the DUT's inputs changed, so retries cannot be told from new messages")
    record.expect("retries", len(starts) - 1, retries, basis=REFERENCED)
    for before, after in pairwise(starts):
        window, delay = limits.RETRY_DELAY.scaled(timer_ms / 1000), Interval.between(before, after)
        limits.nominal(
            record, "a retry follows after the acknowledge timer", REFERENCED, window, *delay.measured
        )
