"""Sending a stimulus, and judging the answer so that neither a late host nor a pulled plug fails a DUT."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pytest

from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.figures import TableFigure
from busbench.model.judge import Case
from busbench.model.limits import Basis
from busbench.protocols.fsoe.pdu import COMMAND_NAMES, Command, Pdu
from busbench.protocols.fsoe.tables import COMMANDS_OF, Row, Send, State, due_text
from busbench_conformance.fsoe.peer import IN_DATA, Peer, Stage
from busbench_conformance.fsoe.rows import AS_REQUIRED, ROWS, WRONG, requirements_of, transitions_table
from busbench_conformance.fsoe.settings import PROCESS_DATA
from busbench_conformance.fsoe.stimuli import Stimulus
from pytest_busbench.recorder import Recorder

_TRIES = 4
LATE = "the host was too late for the DUT's watchdog; use a longer watchdog time or a quieter host"


class Outcome(NamedTuple):
    """One try. A wrong one that is `excused` proves nothing."""

    right: bool
    seen: str
    excused: bool = False


def confirmed(case: Case, what: str, attempt: Callable[[], Outcome]) -> Outcome | None:
    """Try until the DUT is right, or wrong twice. `None` if that decides nothing, which is recorded."""
    wrong: Outcome | None = None
    for _ in range(_TRIES):
        try:
            outcome = attempt()
        except NotTestedError:
            if wrong:
                case.inconclusive(f"{what} went wrong once ({wrong.seen}), and that could not be repeated")
            raise
        if outcome.right:
            if wrong:
                case.inconclusive(f"{what} went wrong once ({wrong.seen}), but not when repeated")
            return outcome
        if wrong and not outcome.excused:
            return outcome
        wrong = wrong if outcome.excused else outcome
    case.inconclusive(LATE)
    return None


def fits(answer: Pdu | None, row: Row) -> bool:
    """Whether an answer has the row's command and code. The passive checks judge the rest of it."""
    if answer is None or answer.command not in COMMANDS_OF[row.send]:
        return False
    return answer.command != Command.RESET or answer.data[0] in row.codes


def label(answer: Pdu | None) -> str:
    """An answer, or silence, in words."""
    return answer.label if answer else "nothing"


def provoke(
    peer: Peer, case: Case, stage: Stage, stimulus: Stimulus, row: Row, basis: Basis = Basis.STANDARD
) -> Outcome | None:
    """Send a stimulus at a stage, and judge the answer by a row."""
    if stimulus.live and PROCESS_DATA not in peer.settings.allow:
        case.skipped(f'ProcessData needs allow = ["{PROCESS_DATA}"] in the rig file')
        return None

    if row.codes and stage.state in (State.CONNECTION, State.PARAMETER):
        peer.confirm_settings()

    def attempt() -> Outcome:
        peer.enter(stage, **stimulus.setup(peer))
        before = peer.shown.raw
        answer = peer.exchange(stimulus.build(peer), deliberate=bool(row.codes))
        if answer and answer.command not in COMMAND_NAMES and not row.codes:
            raise NotTestedError(f"the DUT answers with the {answer.label}")
        # One time in 256, a master's new session ID starts with the octet on show, and cannot be seen.
        excused = peer.was_late or (restarts and peer.chunk == 1 and not tries)
        tries.append(answer)
        if not fits(answer, row) and peer.mend(answer):
            # The answer counts only from a slave that takes the rig file's own values.
            peer.enter(IN_DATA)
        elif not fits(answer, row) and restarts:
            peer.enter(stage)
            if peer.shown.raw == before:
                raise NotTestedError("the master's session ID does not change, so no new session can be seen")
        return Outcome(fits(answer, row), label(answer), excused)

    tries: list[Pdu | None] = []
    restarts = row.name == "SESSION_RESET1" and row.send is Send.NEW_SESSION
    outcome = confirmed(case, stimulus.name, attempt)
    # Only a Reset is all that its label says. Any other answer passes once its CRCs and content are proven.
    if outcome and (row.codes or not outcome.right):
        told = f"in state {stage.state.value}, {stimulus.name} was answered with {outcome.seen}"
        case.check(
            f"answers with {due_text(row)}", outcome.right, f"{told}, not {due_text(row)}", basis=basis
        )
    return outcome


class Transition(NamedTuple):
    """How to exercise one row of a party's table."""

    name: str
    stimuli: Sequence[Stimulus]
    #: Whether octets of the state's data must still be to come.
    more: bool | None = None
    #: The row exists only where start-up data go one octet at a time.
    single_octets: bool = False


def cases(party: str, transitions: Sequence[Transition]) -> list[object]:
    """The parameters of a test of transitions, each marked with its requirement."""
    ids = (requirements_of(party, ROWS[party][each.name]) for each in transitions)
    return [
        pytest.param(each, id=each.name, marks=pytest.mark.requirement(*its))
        for each, its in zip(transitions, ids, strict=True)
    ]


def exercise(peer: Peer, record: Recorder, transition: Transition) -> None:
    """Take a row with each of its stimuli."""
    row = ROWS[peer.dut_party][transition.name]
    if transition.single_octets and peer.chunk > 1:
        peer.enter(Stage(State.SESSION))
        raise NotApplicableError("with this DUT, one PDU holds all Session data")
    for stimulus in transition.stimuli:
        outcome = provoke(peer, record, Stage(row.state, transition.more), stimulus, row)
        if outcome and not outcome.right:
            for general in requirements_of(peer.dut_party, row)[1:]:
                told = f"in state {row.state.value}, {stimulus.name} was answered with {outcome.seen}"
                record.on(general).check(f"acknowledges with {due_text(row)}", False, told)
            record.figure(transitions_table(peer.dut_party, [(row, f"{WRONG}: {outcome.seen}")]))
            return


def errors_table(error: str, how: str, outcome: Outcome) -> TableFigure:
    """One injected communication error. The rows are joined over a run."""
    return TableFigure(
        key="fsoe-errors",
        title="Communication errors injected",
        columns=["Error", "How", "The DUT's answer", "Seen"],
        rows=[[error, how, outcome.seen, AS_REQUIRED if outcome.right else WRONG]],
    )
