"""The master's state table (7.4), but for its watchdog and its local reset."""

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.errors import NotTestedError
from busbench.model.limits import Basis
from busbench.model.requirements import MASTER
from busbench.protocols.fsoe.pdu import Chain, Command
from busbench.protocols.fsoe.tables import State
from busbench_conformance.fsoe import stimuli as s
from busbench_conformance.fsoe.peer import Peer, Stage
from busbench_conformance.fsoe.provoking import Outcome, Transition, cases, confirmed, exercise, label
from busbench_conformance.fsoe.rows import AS_REQUIRED, ROWS, WRONG, transitions_table
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL), pytest.mark.dut(MASTER)]

_RESETS = [s.RESET, s.ERROR_RESET, *s.BAD_RESET]
TRANSITIONS = [
    Transition("RESET_OK", _RESETS),
    Transition("RESET_STAY1", [s.SESSION, s.CONNECTION, s.PARAMETER, *s.DATA, *s.UNKNOWN]),
    Transition("SESSION_OK", [s.DUE], more=False),
    Transition("SESSION_STAY1", [s.DUE], more=True),
    Transition("SESSION_FAIL1", s.BAD_CRC, more=False, single_octets=True),
    Transition("SESSION_RESET1", _RESETS),
    Transition("SESSION_FAIL3", [s.CONNECTION, s.PARAMETER, *s.DATA]),
    Transition("SESSION_FAIL4", s.UNKNOWN),
    Transition("CONN_OK", [s.DUE], more=False),
    Transition("CONN_STAY1", [s.DUE], more=True),
    Transition("CONN_FAIL3", s.WRONG_ID),
    Transition("CONN_FAIL2", [s.BAD_ECHO]),
    Transition("CONN_FAIL1", s.BAD_CRC),
    Transition("CONN_RESET1", _RESETS),
    Transition("CONN_FAIL4", [s.SESSION, s.PARAMETER, *s.DATA]),
    Transition("CONN_FAIL5", s.UNKNOWN),
    Transition("PARA_OK", [s.DUE], more=False),
    Transition("PARA_STAY1", [s.DUE], more=True),
    Transition("PARA_FAIL3", s.WRONG_ID),
    Transition("PARA_FAIL2", [s.BAD_ECHO], more=False),
    Transition("PARA_FAIL1", s.BAD_CRC),
    Transition("PARA_RESET1", _RESETS),
    Transition("PARA_FAIL4", [s.SESSION, s.CONNECTION, *s.DATA]),
    Transition("PARA_FAIL5", s.UNKNOWN),
    Transition("DATA_OK1", [s.PROCESS_DATA]),
    Transition("DATA_OK2", [s.DUE]),
    Transition("DATA_FAIL2", s.and_live(s.WRONG_ID)),
    Transition("DATA_FAIL1", s.and_live(s.BAD_CRC)),
    Transition("DATA_RESET1", _RESETS),
    Transition("DATA_FAIL3", [s.SESSION, s.CONNECTION, s.PARAMETER]),
    Transition("DATA_FAIL4", s.UNKNOWN),
]


@pytest.mark.parametrize("transition", cases(MASTER, TRANSITIONS))
def test_master_transition(peer: Peer, record: Recorder, transition: Transition) -> None:
    exercise(peer, record, transition)


@pytest.mark.requirement("FSOE-MSM-007")
def test_session_with_a_wrong_crc_leads_to_no_connection(peer: Peer, record: Recorder) -> None:
    """SESSION_STAY2. Stacks differ in what they do instead, so that is only reported."""

    def attempt() -> Outcome:
        peer.enter(Stage(State.SESSION))
        answer = peer.exchange(s.flip_crc(peer.due), deliberate=True)
        if answer and answer.command == Command.SESSION and peer.chunk == 1:
            second = peer.craft(Command.SESSION, b"\x5a", chain=Chain(answer.crcs[0], 2))
            answer = peer.exchange(second, deliberate=True)
        if answer is None:
            raise NotTestedError("the master fell silent, although its watchdog should end the wait")
        refused = answer.command != Command.CONNECTION and not peer.was_late
        return Outcome(refused, label(answer), peer.was_late)

    if outcome := confirmed(record, "Session with a wrong CRC", attempt):
        # With one octet, the second Session PDU stands between; some stacks send that anyway.
        basis = Basis.ADVISORY if peer.chunk == 1 and not outcome.right else Basis.STANDARD
        told = f"a Session PDU with a wrong CRC was followed by {outcome.seen}"
        record.check("does not go on to Connection", outcome.right, told, basis=basis)
        seen = f"{AS_REQUIRED if outcome.right else WRONG}: next came {outcome.seen}"
        record.figure(transitions_table(MASTER, [(ROWS[MASTER]["SESSION_STAY2"], seen)]))
