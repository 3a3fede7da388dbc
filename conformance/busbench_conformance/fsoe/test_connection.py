"""A sound connection: the start-up, both kinds of data, and session IDs."""

from itertools import pairwise

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.errors import InputError, NotApplicableError, NotTestedError
from busbench.model.limits import Basis
from busbench.protocols.fsoe.pdu import Command, Pdu, word_at
from busbench.protocols.fsoe.tables import State
from busbench_conformance.fsoe import stimuli
from busbench_conformance.fsoe.peer import IN_DATA, DerailedError, FaultyAnswerError, Peer, Stage
from busbench_conformance.fsoe.provoking import Outcome, confirmed
from busbench_conformance.fsoe.settings import PROCESS_DATA, STANDARD_DATA, FsoeSettings
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL)]

CYCLES = 20
SESSIONS = 8


@pytest.mark.provokes("FSOE-PDU-00[1-5]", "FSOE-CRC-00[1-5]", "FSOE-RST-00[1-4]", "FSOE-SES-001")
@pytest.mark.provokes("FSOE-CON-00[1-5]", "FSOE-PAR-00[1-4]", "FSOE-DAT-001")
def test_start_up_and_reset(peer: Peer, record: Recorder) -> None:
    record.judge.identify(peer.dut_party, peer.channel.dut)
    peer.enter(IN_DATA)
    for _ in range(CYCLES):
        peer.step()
    peer.exchange(stimuli.flip_crc(peer.due), deliberate=True)
    peer.enter(IN_DATA)
    peer.exchange(peer.new_reset())


def stays_in_data(peer: Peer, live: list[bool], standard: list[bytes] | None = None) -> Outcome:
    peer.enter(IN_DATA)
    try:
        for cycle, each in enumerate(live):
            if standard:
                peer.channel.set_standard(standard[cycle % len(standard)])
            peer.step(each)
    except DerailedError as error:
        # Neither a faulty answer nor refused ProcessData is what these tests are about.
        if isinstance(error, FaultyAnswerError) or (
            peer.due.command == Command.PROCESS_DATA and not peer.was_late
        ):
            raise
        return Outcome(False, str(error), peer.was_late)
    finally:
        if standard:
            peer.channel.set_standard(bytes(peer.channel.standard_octets))
    return Outcome(True, "")


@pytest.mark.requirement("FSOE-DAT-002")
def test_fail_safe_data_are_no_error(peer: Peer, record: Recorder, settings: FsoeSettings) -> None:
    allowed = PROCESS_DATA in settings.allow
    live = [allowed and cycle % 5 < 2 for cycle in range(CYCLES)]
    if outcome := confirmed(record, "FailSafeData", lambda: stays_in_data(peer, live)):
        record.check("stays in Data while FailSafeData come", outcome.right, outcome.seen)
    if not allowed:
        record.skipped(f'changing between the two commands needs allow = ["{PROCESS_DATA}"] in the rig file')


@pytest.mark.requirement("FSOE-SYS-007")
def test_standard_data_do_not_disturb(peer: Peer, record: Recorder, rig: Rig, settings: FsoeSettings) -> None:
    zeros = bytes(peer.channel.standard_octets)
    if not zeros:
        raise NotApplicableError("the DUT has no standard outputs")
    rig.require_permission(STANDARD_DATA)
    pattern = bytes.fromhex(settings.standard_data or "")
    if not any(pattern):
        raise NotTestedError(f"needs standard_data: {len(zeros)} octets, not all 0, that do the DUT no harm")
    if len(pattern) != len(zeros):
        raise InputError(f"standard_data must be the {len(zeros)} octets of the DUT's standard outputs.")
    quiet = [False] * CYCLES
    if not stays_in_data(peer, quiet).right:
        raise NotTestedError("the connection fails even while the standard data rest")
    if outcome := confirmed(record, "a change", lambda: stays_in_data(peer, quiet, [pattern, zeros])):
        record.check("stays in Data while standard outputs change", outcome.right, outcome.seen)


def session_id(peer: Peer) -> int:
    peer.enter(Stage(State.SESSION))
    octets = Pdu.parse(peer.shown.raw).data[: peer.chunk]
    if peer.chunk == 1:
        peer.step()
        second = Pdu.parse(peer.shown.raw)
        octets += second.data[:1] if second.command == Command.SESSION else b""
    return word_at(octets, 0)


@pytest.mark.requirement("FSOE-SES-002")
def test_session_ids_change(peer: Peer, record: Recorder) -> None:
    ids = [session_id(peer) for _ in range(SESSIONS)]
    shown = ", ".join(f"0x{each:04X}" for each in ids)
    if record.check(
        "the session ID changes", len(set(ids)) > 1, f"{SESSIONS} sessions all had 0x{ids[0]:04X}"
    ):
        # The standard sets no statistical test. By chance, either comes less than once in 10^12 runs.
        plain = len({(b - a) & 0xFFFF for a, b in pairwise(ids)}) == 1 or len(set(ids)) <= SESSIONS // 2
        record.check("the session IDs follow no plain pattern", not plain, shown, basis=Basis.ADVISORY)
