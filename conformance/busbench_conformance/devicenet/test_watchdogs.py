"""The states and watchdogs of the predefined connections (5.5.4.3)."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.limits import Limit
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet.cip import Action, State
from busbench.protocols.devicenet.codec import (
    IO_CHOICES,
    Choice,
    uint,
)
from busbench.traces.can import Frame
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Interval, expect_none
from busbench_conformance.devicenet.dut import Dut
from busbench_conformance.devicenet.limits import REFERENCED
from busbench_conformance.devicenet.master import Io, Master
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.dut("device"), pytest.mark.needs(CAN)]

COMMANDED = (Choice.POLL, Choice.STROBE)
_PAST_FIRST_WATCHDOG_NS = 12_500 * MS
#: Where a watchdog leaves a connection, by its action.
_AFTER: dict[int | None, tuple[State, ...]] = {
    Action.TIME_OUT: (State.TIMED_OUT,),
    Action.AUTO_DELETE: (State.NON_EXISTENT,),
    None: (State.TIMED_OUT, State.NON_EXISTENT),
}


def lifetime(master: Master, io: Io, since: Frame, limit: Limit, step_ns: float) -> Interval:
    """How long a connection stays established after a frame, read through the explicit connection."""
    link, longest_ns, low_ns = master.link, 1.5 * (limit.high or 0) * SECOND, 0.0
    while low_ns < longest_ns:
        master.dut.bus.listen(step_ns)
        state = link.state(io.instance)
        assert link.sent and link.heard
        if state is not State.ESTABLISHED:
            return Interval(low_ns, Interval.between(since, link.heard).high_ns, link.heard.time_ns)
        low_ns = Interval.between(since, link.sent).low_ns
    return Interval(low_ns, low_ns)


def timing_out(master: Master) -> Io:
    """An established connection whose watchdog has a visible effect."""
    io = master.connect(master.any_of(*COMMANDED))
    if master.link.number(cip.CONNECTION, io.instance, cip.WATCHDOG_ACTION) == Action.AUTO_RESET:
        raise NotApplicableError("the connection's watchdog only restarts itself")
    io.establish(master.slow_ms)
    return io


def fed(io: Io) -> Frame:
    if io.exchange() is None or io.sent is None:
        raise NotTestedError("the I/O connection does not answer")
    return io.sent


@pytest.mark.requirement("DNET-CON-001", "DNET-CON-002")
@pytest.mark.provokes("DNET-CON-010")
@pytest.mark.parametrize("kind", IO_CHOICES)
def test_configuring_and_established(node: Dut, master: Master, record: Recorder, kind: str) -> None:
    io = master.connect(master.any_of(IO_CHOICES[kind]))
    link, case = master.link, record.on("DNET-CON-002")
    record.expect("state after Allocate", link.state(io.instance), State.CONFIGURING)
    early = io.exchange()
    expect_none(record, "no I/O flows before the EPR is set", early)
    if node.expect_success(
        case, "Set of the EPR", link.set(cip.CONNECTION, io.instance, cip.EPR, uint(1001))
    ):
        case.expect("state after the Set", link.state(io.instance), State.ESTABLISHED)


@pytest.mark.requirement("DNET-CON-004")
def test_configuration_that_cannot_be_applied(node: Dut, master: Master, record: Recorder) -> None:
    io, link = master.connect(master.any_of(Choice.COS)), master.link
    reply = link.set(cip.CONNECTION, io.instance, cip.INHIBIT_TIME, uint(1000))
    if reply is None or not reply.ok:
        raise NotTestedError(
            "the production inhibit time cannot be set, and nothing else surely fails to apply"
        )
    before = link.number(cip.CONNECTION, io.instance, cip.EPR)
    reply = link.set(cip.CONNECTION, io.instance, cip.EPR, uint(100))
    node.expect_error(
        record,
        "an EPR below the inhibit time",
        reply,
        (0x09, cip.INHIBIT_TIME),
        (0x09, cip.EPR),
        basis=REFERENCED,
    )
    if reply and not reply.ok:
        record.expect("EPR afterwards", link.number(cip.CONNECTION, io.instance, cip.EPR), before)


@pytest.mark.requirement("DNET-CON-005")
def test_explicit_connection_starts_established(node: Dut, master: Master, record: Recorder) -> None:
    link = master.take(lasting=False)
    record.expect("state", link.state(1), State.ESTABLISHED)
    epr_ms = link.number(cip.CONNECTION, 1, cip.EPR) or 0
    # A timer's resolution may round the default up.
    record.check(
        "the EPR is 2500 ms at first", 2500 <= epr_ms <= 2600, f"it is {epr_ms} ms", basis=REFERENCED
    )
    master.free()
    link = master.take(lasting=False)
    node.bus.listen((limits.WATCHDOG.high or 0) * max(epr_ms, codec.DEFAULT_EPR_MS) * MS + node.timeout_ns)
    answers = link.answers()
    node.prove_alive()
    record.check(
        "its watchdog runs from the Allocate on", not answers, "it still answered after five times the EPR"
    )


@pytest.mark.requirement("DNET-CON-006")
def test_no_watchdog_while_configuring(node: Dut, master: Master, record: Recorder) -> None:
    io = master.connect(master.any_of(*IO_CHOICES.values()))
    node.bus.listen(_PAST_FIRST_WATCHDOG_NS)
    record.expect("state after 12.5 s", master.link.state(io.instance), State.CONFIGURING)


@pytest.mark.requirement("DNET-CON-007", "DNET-CON-012")
def test_io_watchdog(node: Dut, master: Master, record: Recorder) -> None:
    io, link = timing_out(master), master.link
    action = link.number(cip.CONNECTION, io.instance, cip.WATCHDOG_ACTION)
    limit = limits.WATCHDOG.scaled(io.epr_ms / 1000)
    lived = lifetime(master, io, fed(io), limit, io.epr_ms * MS / 8)
    limits.nominal(record, "the watchdog runs for 4 times the EPR", REFERENCED, limit, *lived.measured)
    state = link.state(io.instance)
    if state is State.ESTABLISHED:
        return
    record.expect("state afterwards", state, *_AFTER.get(action, _AFTER[None]), basis=REFERENCED)
    late = io.exchange()
    expect_none(record, "no I/O flows afterwards", late)
    case = record.on("DNET-CON-012")
    if state is not State.TIMED_OUT:
        case.not_tested("the connection does not stay in the state Timed Out")
    elif node.expect_success(case, "Allocate of a connection that has timed out", master.allocate(io.choice)):
        case.expect("state after that", link.state(io.instance), State.CONFIGURING)


@pytest.mark.requirement("DNET-CON-008")
def test_watchdog_before_the_first_message(master: Master, record: Recorder) -> None:
    io = timing_out(master)
    assert master.link.sent
    limit = limits.FIRST_WATCHDOG.scaled(max(1, codec.WATCHDOG_RATES * io.epr_ms / codec.FIRST_WATCHDOG_MS))
    lived = lifetime(master, io, master.link.sent, limit, 250 * MS)
    limits.nominal(
        record, "the first watchdog runs for 10 s, or 4 times the EPR", REFERENCED, limit, *lived.measured
    )


@pytest.mark.requirement("DNET-CON-009")
def test_epr_0(node: Dut, master: Master, record: Recorder) -> None:
    io = master.connect(master.any_of(*COMMANDED), 0)
    io.exchange()
    node.bus.listen(_PAST_FIRST_WATCHDOG_NS)
    record.expect("state after 12.5 s", master.link.state(io.instance), State.ESTABLISHED, basis=REFERENCED)


@pytest.mark.requirement("DNET-CON-013")
def test_explicit_watchdog(node: Dut, master: Master, record: Recorder) -> None:
    """Asking would feed the watchdog, so one pause stays short of it and one goes past it."""
    link = master.take()
    epr_ns = link.set_epr(1, 2 * master.slow_ms) * MS
    before = link.sent
    node.bus.listen(3.2 * epr_ns)
    asked = link.post()
    if link.reply() is None:
        node.prove_alive()
        assert before
        if Interval.between(before, asked).high_ns < (limits.WATCHDOG.low or 0) * epr_ns:
            record.check(
                "it lasts for 4 times the EPR",
                False,
                "it was gone after 3.2 times the EPR",
                at=asked.time_ns,
                basis=REFERENCED,
            )
        else:
            record.inconclusive("this host was too slow to ask before the watchdog ran out")
        return
    node.bus.listen((limits.WATCHDOG.high or 0) * epr_ns + node.bus.port.latency_ns)
    answers = link.answers()
    node.prove_alive()
    record.check(
        "it is deleted after 4 times the EPR",
        not answers,
        "it still answered after 5 times",
        basis=REFERENCED,
    )


@pytest.mark.requirement("DNET-CON-014")
def test_deferred_delete(node: Dut, master: Master, record: Recorder) -> None:
    io, link = master.connect(master.any_of(*COMMANDED), 0), master.link
    reply = link.set(cip.CONNECTION, 1, cip.WATCHDOG_ACTION, bytes([Action.DEFERRED_DELETE]))
    if reply and not reply.ok:
        raise NotApplicableError("the DUT has no deferred delete")
    pause_ns = 6 * link.set_epr(1, 2 * master.slow_ms) * MS
    node.bus.listen(pause_ns)
    if node.expect_success(
        record, "a Get while an I/O connection is established", link.get(cip.IDENTITY, 1, cip.VENDOR)
    ):
        node.bus.listen(pause_ns)
        master.release(io.choice)
        answers = link.answers()
        node.prove_alive()
        record.check("it goes with the last I/O connection", not answers, "it still answered")


@pytest.mark.requirement("DNET-CON-015")
def test_transport_class(node: Dut, master: Master, record: Recorder) -> None:
    io = master.connect(master.any_of(*COMMANDED))
    for value in (0x03, 0x80):
        reply = master.link.set(cip.CONNECTION, io.instance, cip.TRIGGER, bytes([value]))
        node.expect_error(record, f"Set of transportClass_trigger to 0x{value:02X}", reply, ())


@pytest.mark.requirement("DNET-CON-016")
def test_strobe_size(node: Dut, master: Master, record: Recorder) -> None:
    io = master.connect(master.any_of(Choice.STROBE))
    reply = master.link.set(cip.CONNECTION, io.instance, cip.PRODUCED_SIZE, uint(9))
    node.expect_error(record, "Set of the produced size to 9", reply, ())
