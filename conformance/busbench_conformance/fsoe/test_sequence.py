"""The two rare turns of the sequence number: the repeat rule, and the wrap."""

from collections.abc import Iterator
from itertools import chain, cycle, islice

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.errors import NotTestedError
from busbench.protocols.fsoe.pdu import DATA_COMMANDS, LAST_SEQUENCE, Command, Pdu, word
from busbench.protocols.fsoe.steering import Content, chain_of, steer
from busbench.protocols.fsoe.tables import State
from busbench_conformance.fsoe.peer import IN_DATA, BenchMaster, DerailedError, Peer, Stage
from busbench_conformance.fsoe.provoking import Outcome, confirmed, fits, label
from busbench_conformance.fsoe.rows import ROWS
from busbench_conformance.fsoe.settings import PROCESS_DATA, FsoeSettings
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL)]

#: Some bits of the difference between two CRC_0 depend on data and sequence number alone, so a repeat may lie
#: hundreds of cycles ahead, or out of reach.
MOST_STEPS = 2_000
UNFORESEEN = (
    f"no repeat of CRC_0 could be brought about within {MOST_STEPS // 2} cycles; "
    "that takes safety data that stay the same meanwhile"
)


def go_on(peer: Peer, alternate: bool) -> None:
    peer.step(live=alternate and peer.due.command == Command.FAIL_SAFE_DATA)


def rehearse(peer: Peer, alternate: bool) -> list[Pdu]:
    """Both sides' PDUs from Connection on, up to two cycles that are taken to repeat for ever."""
    peer.enter(Stage(State.SESSION, more=False))
    while peer.stage.state is not State.DATA:
        go_on(peer, alternate)
    for _ in range(4):
        go_on(peer, alternate)
    return list(peer.history)


def script(peer: Peer, rehearsed: list[Pdu], value: int) -> Iterator[Content]:
    """The PDUs from the due one on, if the bench's free value is this."""
    pdus = chain(rehearsed, cycle(rehearsed[-4:]))
    if not isinstance(peer, BenchMaster):
        yield Command.SESSION, word(value)[: peer.chunk].ljust(peer.sends, b"\0"), 0
        yield from (pdu[:3] for pdu in pdus)
        return
    conn_data = word(value) + peer.engine.conn_data[2:]
    for index, (command, data, _, _) in enumerate(pdus):
        if command == Command.CONNECTION:
            data = conn_data[index // 2 * peer.chunk :][: peer.chunk].ljust(len(data), b"\0")
        yield command, data, value


def approach_once(peer: Peer, own: bool, in_data: bool, alternate: bool) -> bool:
    try:
        rehearsed = rehearse(peer, alternate)
    except DerailedError:
        return False
    peer.enter(Stage(State.SESSION, more=False))
    is_master = isinstance(peer, BenchMaster)
    first = next(i for i, pdu in enumerate(rehearsed) if pdu.command in DATA_COMMANDS) + 2 + (not is_master)
    inherited, sequence, _ = peer.engine.chain

    def foreseen(value: int) -> Iterator[int]:
        return chain_of(script(peer, rehearsed, value), inherited, 2 * sequence + (not is_master))

    def wanted(index: int) -> bool:
        return index % 2 != own and (not in_data or index >= first)

    found = steer(foreseen, 16 if is_master or peer.chunk > 1 else 8, wanted, MOST_STEPS)
    if found is None:
        return False
    value, index = found
    if isinstance(peer, BenchMaster):
        peer.engine.conn_id, peer.engine.conn_data = value, word(value) + peer.engine.conn_data[2:]
    else:
        peer.next_session, peer.engine.session = value, peer.engine.session[:1] + word(value)[:1]
    peer.revise()
    try:
        for _ in range(index // 2):
            go_on(peer, alternate)
    except DerailedError:
        return False
    return without_rule(peer).crcs[0] == next(islice(foreseen(value), index - index % 2, None))


def approach(peer: Peer, own: bool, in_data: bool, alternate: bool = False) -> None:
    """Go on until the due PDU needs the repeat rule (`own`), or else until the DUT's answer to it should.

    With `alternate`, the bench changes between its two data commands.
    """
    ways = (alternate, PROCESS_DATA in peer.settings.allow, alternate)
    if not any(approach_once(peer, own, in_data, way) for way in ways):
        raise NotTestedError(UNFORESEEN)


def without_rule(peer: Peer) -> Pdu:
    return peer.craft(peer.due.command, chain=peer.engine.chain._replace(previous=None))


_PHASES = pytest.mark.parametrize("in_data", [False, True], ids=["soonest", "in-data"])


@_PHASES
@pytest.mark.requirement("FSOE-CRC-007")
def test_sender_applies_the_repeat_rule(peer: Peer, record: Recorder, in_data: bool) -> None:
    """Without the rule, a PDU with the same data is the same PDU, and seems never to come."""

    def attempt() -> Outcome:
        approach(peer, own=False, in_data=in_data)
        try:
            peer.step()
        except DerailedError as error:
            return Outcome(False, f"where its CRC_0 would have repeated, {error}", peer.was_late)
        return Outcome(True, "")

    # The passive checks see whether the number was raised, and give the pass.
    outcome = confirmed(record, "a PDU whose answer repeats CRC_0", attempt)
    if outcome and not outcome.right:
        record.check("answers with a new CRC_0", False, outcome.seen)


@_PHASES
@pytest.mark.requirement("FSOE-CRC-008")
def test_receiver_accepts_a_raised_number(peer: Peer, record: Recorder, in_data: bool) -> None:
    def attempt() -> Outcome:
        approach(peer, own=True, in_data=in_data)
        try:
            # The second cycle shows that it has kept the skip.
            peer.step()
            peer.step()
        except DerailedError as error:
            return Outcome(False, str(error), peer.was_late)
        return Outcome(True, "")

    if outcome := confirmed(record, "a raised sequence number", attempt):
        record.check("goes on after a raised sequence number", outcome.right, outcome.seen)


@pytest.mark.requirement("FSOE-CRC-009")
def test_repeated_crc_is_refused(peer: Peer, record: Recorder, rig: Rig) -> None:
    # Something else must change, or the PDU would be no event at all.
    rig.require_permission(PROCESS_DATA)

    def attempt() -> Outcome:
        approach(peer, own=True, in_data=True, alternate=True)
        answer = peer.exchange(without_rule(peer), deliberate=True)
        return Outcome(fits(answer, ROWS[peer.dut_party]["DATA_FAIL1"]), label(answer), peer.was_late)

    if outcome := confirmed(record, "a repeated CRC_0", attempt):
        told = f"a PDU that repeats the last CRC_0 was answered with {outcome.seen}"
        record.check("a repeated CRC_0 is refused with Reset 4", outcome.right, told)


@pytest.mark.provokes("FSOE-CRC-006")
def test_sequence_number_wraps(peer: Peer, settings: FsoeSettings) -> None:
    if not settings.wrap_test:
        raise NotTestedError("needs wrap_test = true; it runs 65536 cycles")
    peer.enter(IN_DATA)
    for _ in range(LAST_SEQUENCE):
        peer.step()
