"""The slave's state table (7.5), but for its watchdog and its local reset."""

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.model.requirements import DEVICE
from busbench_conformance.fsoe import stimuli as s
from busbench_conformance.fsoe.peer import Peer
from busbench_conformance.fsoe.provoking import Transition, cases, exercise
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL), pytest.mark.dut(DEVICE)]

_RESETS = [s.RESET, s.ERROR_RESET]
TRANSITIONS = [
    Transition("RESET_OK", [s.DUE]),
    Transition("RESET_FAIL1", s.BAD_SESSION),
    Transition("RESET_STAY1", [s.after_error(each) for each in (*_RESETS, *s.BAD_RESET)]),
    Transition("RESET_FAIL2", [s.CONNECTION, s.PARAMETER, *s.DATA]),
    Transition("RESET_FAIL3", s.UNKNOWN),
    Transition("SESSION_OK", [s.DUE], more=False),
    Transition("SESSION_FAIL3", [s.CONNECTION], more=True),
    Transition("SESSION_FAIL2", [s.ZERO_ID], more=False),
    Transition("SESSION_FAIL1", s.BAD_CRC, more=False),
    Transition("SESSION_STAY1", [s.DUE], more=True),
    Transition("SESSION_STAY2", [s.NEW_SESSION]),
    Transition("SESSION_FAIL4", [*s.BAD_SESSION, *s.with_bad_crc(s.SESSION)]),
    Transition("SESSION_FAIL5", [s.SESSION], more=False),
    Transition("SESSION_RESET1", _RESETS),
    Transition("SESSION_FAIL6", s.BAD_RESET),
    Transition("SESSION_FAIL7", [s.PARAMETER, *s.DATA], more=False),
    Transition("SESSION_FAIL8", s.UNKNOWN),
    Transition("CONN_OK", [s.DUE], more=False),
    Transition("CONN_FAIL4", [s.PARAMETER], more=True),
    Transition("CONN_FAIL3", [*s.WRONG_ID, s.WRONG_INNER_ID], more=False),
    Transition("CONN_FAIL2", s.WRONG_ADDRESS, more=False),
    Transition("CONN_FAIL1", s.BAD_CRC, more=False),
    Transition("CONN_STAY1", [s.DUE], more=True),
    Transition("CONN_FAIL6", s.WRONG_ID, more=True),
    Transition("CONN_FAIL5", s.BAD_CRC, more=True),
    Transition("CONN_FAIL7", [s.CONNECTION], more=False),
    Transition("CONN_FAIL10", s.DATA, more=False),
    Transition("CONN_RESET1", _RESETS),
    Transition("CONN_FAIL8", s.BAD_RESET),
    Transition("CONN_RESET2", [s.NEW_SESSION]),
    Transition("CONN_FAIL9", [*s.BAD_SESSION, s.SESSION]),
    Transition("CONN_FAIL11", s.UNKNOWN),
    Transition("PARA_OK1", [s.PROCESS_DATA], more=False),
    Transition("PARA_OK2", [s.DUE], more=False),
    Transition("PARA_FAIL4", s.DATA, more=True),
    Transition("PARA_FAIL3", s.and_live(s.WRONG_ID), more=False),
    Transition("PARA_FAIL2", s.and_live([s.WRONG_COMMUNICATION_LENGTH]), more=False),
    Transition("PARA_FAIL1", s.and_live(s.BAD_CRC), more=False),
    Transition("PARA_STAY1", [s.DUE], more=True),
    Transition("PARA_FAIL6", s.WRONG_ID, more=True),
    Transition("PARA_FAIL5", s.BAD_CRC, more=True),
    Transition("PARA_FAIL7", [s.PARAMETER], more=False),
    Transition("PARA_FAIL10", [s.CONNECTION]),
    Transition("PARA_RESET1", _RESETS),
    Transition("PARA_FAIL8", s.BAD_RESET),
    Transition("PARA_RESET2", [s.NEW_SESSION]),
    Transition("PARA_FAIL9", [*s.BAD_SESSION, s.SESSION]),
    Transition("PARA_FAIL11", s.UNKNOWN),
    Transition("DATA_OK1", [s.PROCESS_DATA]),
    Transition("DATA_OK2", [s.DUE]),
    Transition("DATA_FAIL2", s.and_live(s.WRONG_ID)),
    Transition("DATA_FAIL1", s.and_live(s.BAD_CRC)),
    Transition("DATA_FAIL5", [s.CONNECTION, s.PARAMETER]),
    Transition("DATA_RESET1", _RESETS),
    Transition("DATA_FAIL3", s.BAD_RESET),
    Transition("DATA_RESET2", [s.NEW_SESSION]),
    Transition("DATA_FAIL4", [*s.BAD_SESSION, s.SESSION]),
    Transition("DATA_FAIL6", s.UNKNOWN),
]


@pytest.mark.parametrize("transition", cases(DEVICE, TRANSITIONS))
def test_slave_transition(peer: Peer, record: Recorder, transition: Transition) -> None:
    exercise(peer, record, transition)
