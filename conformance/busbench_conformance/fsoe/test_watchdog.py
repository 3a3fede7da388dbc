"""The watchdogs. The EtherCAT cycle goes on throughout; only the safety PDU is frozen."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import pytest

from busbench.drivers.fsoe_channel import CHANNEL, Shown
from busbench.errors import NotTestedError
from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.model.judge import Case
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.fsoe.ends import safe_para
from busbench.protocols.fsoe.pdu import START, Code, Command, Pdu, reset
from busbench.protocols.fsoe.settings import milliseconds
from busbench.protocols.fsoe.tables import WATCHDOG, Row, State, due_text
from busbench.units import MS, SECOND, format_range
from busbench_conformance.fsoe.peer import ATTEMPTS, IN_DATA, DerailedError, FaultyAnswerError, Peer, Stage
from busbench_conformance.fsoe.provoking import Outcome, confirmed, errors_table, fits, label
from busbench_conformance.fsoe.rows import AS_REQUIRED, ROWS, TRANSITION_IDS, WRONG, transitions_table
from busbench_conformance.fsoe.settings import PROCESS_DATA, FsoeSettings
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL)]

TIMED = {MASTER: "FSOE-WDG-001", DEVICE: "FSOE-WDG-002"}
#: A late PDU comes by this share of T_WD, less twice the time that the DUT takes to answer.
LATE_SHARE = 0.8
RETRIES = 6


def interval(before: Shown, after: Shown, peer: Peer) -> tuple[float, float]:
    """The time between two PDUs, and its uncertainty."""
    shortest, longest = after.earliest_ns - before.latest_ns, after.latest_ns - before.earliest_ns
    return (shortest + longest) / 2, (longest - shortest) / 2 + float(peer.channel.clock.uncertainty(longest))


class Freeze:
    """Leads the DUT to a stage and answers no more. Keeps what the last try saw.

    `cycles` come first, each as `Peer.step` takes it.
    """

    def __init__(self, peer: Peer, stage: Stage, cycles: Sequence[bool] = (), /, **setup: bytes) -> None:
        self.peer, self.stage, self.cycles, self.setup = peer, stage, cycles, setup
        self.answer: Pdu | None = None
        self.waited = (0.0, 0.0)

    def __call__(self) -> Outcome:
        peer = self.peer
        for tries_left in reversed(range(ATTEMPTS)):
            peer.enter(self.stage, **self.setup)
            try:
                for live in self.cycles:
                    peer.step(live)
                break
            except DerailedError:
                if not tries_left:
                    raise
        before = peer.shown
        self.answer = peer.listen(peer.patience_ns)
        self.waited = interval(before, peer.shown, peer) if self.answer else (peer.patience_ns, 0.0)
        row = next(
            r for r in ROWS[peer.dut_party].values() if (r.state, r.on) == (self.stage.state, WATCHDOG)
        )
        # A host that stalled for half the time may have missed a PDU.
        return Outcome(fits(self.answer, row), label(self.answer), self.waited[1] > peer.watchdog_ms * MS / 4)

    def judge_time(self, case: Case) -> None:
        watchdog = self.peer.watchdog
        (watchdog.expired if self.answer else watchdog.ran_on)(case, *self.waited)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, id=f"{party}-{name}", marks=pytest.mark.requirement(requirement))
        for (party, name), requirement in TRANSITION_IDS.items()
        if name.endswith("_WD")
    ],
)
@pytest.mark.provokes("FSOE-WDG-00[12]")
def test_expiry(peer: Peer, record: Recorder, name: str) -> None:
    row = ROWS[peer.dut_party][name]
    expire(peer, record, row, "silence")
    if row.state is not State.DATA:
        return
    # Each row that stays in Data restarts the watchdog by itself.
    expire(peer, record, row, "silence after FailSafeData", [False, False])
    if PROCESS_DATA in peer.settings.allow:
        expire(peer, record, row, "silence after ProcessData", [True, True])
    else:
        record.skipped(f'silence after ProcessData needs allow = ["{PROCESS_DATA}"] in the rig file')


def expire(peer: Peer, record: Recorder, row: Row, what: str, cycles: Sequence[bool] = ()) -> None:
    freeze = Freeze(peer, Stage(row.state), cycles)
    if not (outcome := confirmed(record, what, freeze)):
        return
    told = f"in state {row.state.value}, {what} was answered with {outcome.seen}, not {due_text(row)}"
    record.check(f"sends {due_text(row)}", outcome.right, told)
    seen = AS_REQUIRED if outcome.right else f"{WRONG}: {outcome.seen}"
    record.figure(transitions_table(peer.dut_party, [(row, seen)]))
    if freeze.answer is None and row.codes:
        freeze.judge_time(record.on(TIMED[peer.dut_party]))
    if row.state is State.DATA:
        record.figure(errors_table("Loss", "no new PDU comes", outcome))


@pytest.mark.requirement("FSOE-PDU-006")
@pytest.mark.provokes("FSOE-PDU-00[78]")
def test_unchanged_pdu_is_no_event(peer: Peer, record: Recorder) -> None:
    """It is repeated in every bus cycle, so only the watchdog may end the wait, and it must."""
    freeze = Freeze(peer, IN_DATA)
    if outcome := confirmed(record, "an unchanged PDU", freeze):
        is_reset = freeze.answer is not None and freeze.answer.command == Command.RESET
        if not outcome.right and is_reset and sum(freeze.waited) > LATE_SHARE * peer.watchdog_ms * MS:
            raise NotTestedError(f"the DUT answers silence with {outcome.seen}")
        told = f"while its peer's PDU stood unchanged, it sent {outcome.seen} and not Reset 5"
        record.check("the watchdog alone ends the wait", outcome.right, told)


@pytest.mark.requirement("FSOE-WDG-003")
def test_late_pdu_is_accepted(peer: Peer, record: Recorder, rig: Rig) -> None:
    def attempt() -> Outcome:
        peer.enter(IN_DATA)
        latest_ns = LATE_SHARE * peer.watchdog_ms * MS - 2 * peer.watchdog.reply_ns
        if latest_ns < peer.watchdog_ms * MS / 4:
            raise NotTestedError("the DUT's own answers take most of the watchdog time; set a longer one")
        try:
            peer.step()
        except DerailedError as error:
            if not peer.was_late:
                raise NotTestedError(f"the connection fails even without a delay: {error}") from None
            return Outcome(False, str(error), excused=True)
        # Twice, so that the two delays together are longer than the watchdog time.
        for _ in range(2):
            rig.timer.sleep(peer.shown.earliest_ns + 0.9 * latest_ns - rig.timer.now_ns())
            try:
                peer.step()
            except FaultyAnswerError:
                raise
            except DerailedError:
                excused = peer.delay_ns > latest_ns or peer.was_blind
                return Outcome(False, label(Pdu.parse(peer.shown.raw)), excused)
        return Outcome(True, "data")

    if outcome := confirmed(record, "a late PDU", attempt):
        told = f"a PDU that came within {LATE_SHARE:.0%} of the watchdog time met {outcome.seen}"
        record.check("a late PDU is accepted", outcome.right, told)
        record.figure(errors_table("Delay", "each PDU comes late, but within the watchdog time", outcome))


@pytest.mark.requirement("FSOE-WDG-004")
@pytest.mark.parametrize("state", list(State)[:4], ids=lambda state: state.value)
def test_slave_waits_in_start_up(peer: Peer, record: Recorder, state: State) -> None:
    def attempt() -> Outcome:
        # From a running connection, so that the slave has had a watchdog time.
        peer.enter(IN_DATA)
        peer.enter(Stage(state, more=False))
        if answer := peer.listen(peer.patience_ns):
            return Outcome(False, answer.label)
        peer.step()
        return Outcome(True, "")

    if outcome := confirmed(record, "a pause", attempt):
        record.check(
            "waits without a watchdog", outcome.right, f"in state {state.value} it sent {outcome.seen}"
        )


def other_times(settings: FsoeSettings, usual_ms: int) -> Iterator[int]:
    low, high = milliseconds(settings.watchdog_min) or 1, milliseconds(settings.watchdog_max) or 0xFFFF
    times = (min(2 * usual_ms, high), max(usual_ms // 2, low))
    return (time_ms for time_ms in times if not 0.7 < time_ms / usual_ms < 1.4)


@pytest.mark.requirement("FSOE-WDG-005")
def test_slave_follows_the_watchdog_time(peer: Peer, record: Recorder, settings: FsoeSettings) -> None:
    usual_ms = peer.watchdog_ms
    other_ms = next(other_times(settings, usual_ms), None)
    if other_ms is None:
        raise NotTestedError("the slave supports no watchdog time that differs enough from `watchdog`")
    try:
        for peer.watchdog_ms in (other_ms, usual_ms):
            parameters = safe_para(peer.watchdog_ms, settings.declared().application or b"")
            freeze = Freeze(peer, IN_DATA, safe_para=parameters)
            outcome = confirmed(record, "silence", freeze)
            if outcome and freeze.answer and not outcome.right:
                raise NotTestedError(f"the slave answers silence with {outcome.seen}")
            if outcome:
                freeze.judge_time(record)
    finally:
        peer.watchdog_ms = usual_ms


@pytest.mark.requirement("FSOE-WDG-006")
def test_master_keeps_trying(peer: Peer, record: Recorder) -> None:
    expired = reset(Code.WD_EXPIRED, peer.receives)
    shown: list[Shown] = []

    def attempt() -> Outcome:
        peer.enter(Stage(State.SESSION))
        shown[:] = [peer.shown]
        for turn in range(RETRIES):
            answer = peer.listen(peer.patience_ns)
            shown.append(peer.shown)
            is_session = answer is not None and answer.command == Command.SESSION and START.check(answer)
            if not (is_session if turn % 2 else answer == expired):
                stalled = interval(shown[-2], shown[-1], peer)[1] > peer.watchdog_ms * MS / 4
                return Outcome(False, f"{label(answer)} at change {turn + 1}", bool(answer) and stalled)
        return Outcome(True, "")

    outcome = confirmed(record, "silence", attempt)
    if outcome and record.check("alternates Reset 5 and Session", outcome.right, f"it sent {outcome.seen}"):
        for before, after in pairwise(shown):
            peer.watchdog.expired(record, *interval(before, after, peer))
        record.figure(retries_figure(peer, shown))


def retries_figure(peer: Peer, shown: list[Shown]) -> TimelineFigure:
    times_s = [(each.latest_ns - shown[0].latest_ns) / SECOND for each in shown]
    low, high = peer.watchdog.limit.low or 0, peer.watchdog.limit.high or 0
    missed = [False, *(not low <= after - before <= high for before, after in pairwise(times_s))]
    labels = [Pdu.parse(each.raw).label.partition(" (")[0] for each in shown]
    window = f"T_WD {format_range(low, high, 's')}"
    return TimelineFigure(
        key="fsoe-retries",
        title="The master with a silent slave",
        requirements=["FSOE-WDG-006"],
        party=MASTER,
        origin_s=shown[0].latest_ns / SECOND,
        events=[
            TimelineEvent(time_s=time_s, lane=MASTER, label=text, bad=bad)
            for time_s, text, bad in zip(times_s, labels, missed, strict=True)
        ],
        windows=[Band(label=window, low=time_s + low, high=time_s + high) for time_s in times_s[:-1]],
    )
