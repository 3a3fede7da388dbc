"""The bench holds the connection, and the operator does or sees what the bus cannot."""

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.drivers.operator import OPERATOR
from busbench.errors import NotTestedError
from busbench.protocols.fsoe.pdu import Code, Command, Pdu
from busbench.protocols.fsoe.tables import State
from busbench.units import SECOND
from busbench_conformance.fsoe.peer import ATTEMPTS, IN_DATA, UNDEFINED_COMMAND, DerailedError, Peer, Stage
from busbench_conformance.fsoe.settings import PROCESS_DATA
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL, OPERATOR)]

_REQUEST_S = 20
_SHOW_S = 4
#: Only here does the DUT wait for a person: a master's watchdog runs in every state.
_HELD = {"SSM-019": State.SESSION, "SSM-035": State.CONNECTION, "SSM-052": State.PARAMETER}


def _cycle(rig: Rig, peer: Peer, seconds: float, live: bool = False) -> None:
    deadline_ns = rig.timer.now_ns() + seconds * SECOND
    while rig.timer.now_ns() < deadline_ns:
        rig.timer.sleep(peer.watchdog_ms * SECOND / 20_000)
        peer.step(live)


def _await_reset(rig: Rig, peer: Peer, state: State) -> Pdu | None:
    peer.enter(Stage(state))
    if state is not State.DATA:
        return peer.listen(_REQUEST_S * SECOND)
    try:
        _cycle(rig, peer, _REQUEST_S)
    except DerailedError:
        return Pdu.parse(peer.shown.raw)
    return None


@pytest.mark.parametrize(
    "state",
    [
        pytest.param(state, marks=pytest.mark.requirement(f"FSOE-{row}"), id=row)
        for row, state in _HELD.items()
    ],
)
def test_a_local_reset_request_in_the_start_up(rig: Rig, peer: Peer, record: Recorder, state: State) -> None:
    _judge_request(rig, peer, record, state)


@pytest.mark.requirement("FSOE-SSM-064", "FSOE-MSM-042")
def test_a_local_reset_request_in_data(rig: Rig, peer: Peer, record: Recorder) -> None:
    _judge_request(rig, peer, record, State.DATA)
    safe = rig.get(OPERATOR).confirm("", "Did the DUT's application then get the fail-safe value 0?")
    record.check("its application gets fail-safe values", safe)


def _judge_request(rig: Rig, peer: Peer, record: Recorder, state: State) -> None:
    operator = rig.get(OPERATOR)
    ask = f"The bench will hold the connection in {state.value}. Within {_REQUEST_S} s after your answer"
    # The bench's next PDU can cross the Reset and earn another, so only a wrong code each time counts.
    for _ in range(ATTEMPTS):
        operator.do("", f"{ask}, ask for a reset of the connection at the DUT.", live=True)
        seen = _await_reset(rig, peer, state)
        if seen is None and not operator.confirm("", "No PDU came. Did you ask for the reset in time?"):
            raise NotTestedError("the operator did not ask for a reset")
        if seen is None or (seen.command, seen.data[0]) == (Command.RESET, Code.NONE):
            break
        if peer.was_late:
            raise NotTestedError("the host did not keep the watchdog time")
    record.expect(
        "its answer to the request", seen and (seen.command, seen.data[0]), (Command.RESET, Code.NONE)
    )


@pytest.mark.requirement("FSOE-DAT-004", "FSOE-DAT-005")
def test_live_data_count_only_in_data(rig: Rig, peer: Peer, record: Recorder) -> None:
    operator = rig.get(OPERATOR)
    what = (
        "the DUT's safety outputs" if rig.settings.dut == "device" else "these inputs in the master's program"
    )
    operator.do("", f"Take actuators off the safety outputs, and watch {what}.", live=True)
    rig.require_permission(PROCESS_DATA)
    if not any(bytes.fromhex(peer.settings.process_data or "")):
        raise NotTestedError("needs process_data with some bits set")

    def fail_safe_data() -> None:
        _cycle(rig, peer, _SHOW_S)

    def wrong_command() -> None:
        peer.exchange(peer.craft(UNDEFINED_COMMAND), deliberate=True)
        rig.timer.sleep(_SHOW_S * SECOND)

    def new_start_up() -> None:
        for state in (State.SESSION, State.CONNECTION, State.PARAMETER):
            peer.enter(Stage(state))
            rig.timer.sleep(_SHOW_S * SECOND / 3)

    endings = {"FailSafeData": fail_safe_data, "an error": wrong_command, "a new start-up": new_start_up}
    for cause, ending in endings.items():
        plan = f"They should be on for {_SHOW_S} s and then, after {cause}, off for {_SHOW_S} s."
        operator.do("", f"{plan} Watch from your answer on.", live=True)
        peer.enter(IN_DATA)
        _cycle(rig, peer, _SHOW_S, live=True)
        ending()
        peer.make_safe()
        if not operator.confirm("", "Were they on at first?"):
            raise NotTestedError("the data did not arrive, so nothing shows that they go safe")
        record.check(
            f"safe after {cause}", operator.confirm("", f"Were they off for all of the last {_SHOW_S} s?")
        )
