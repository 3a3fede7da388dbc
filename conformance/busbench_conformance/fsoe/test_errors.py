"""The communication errors that the standard guards against (5.3 Table 2), injected in state Data.

Loss and delay are with the watchdog's tests.
"""

from collections.abc import Sequence

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.errors import NotApplicableError
from busbench.model.judge import Case
from busbench.model.requirements import DEVICE
from busbench.protocols.fsoe.pdu import Pdu, following, plain_crc
from busbench.protocols.fsoe.tables import State
from busbench_conformance.fsoe import stimuli
from busbench_conformance.fsoe.peer import IN_DATA, Peer, Stage
from busbench_conformance.fsoe.provoking import errors_table, provoke
from busbench_conformance.fsoe.rows import ROWS, TRANSITION_IDS
from busbench_conformance.fsoe.stimuli import Stimulus, flip_crc, flip_data
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("fsoe"), pytest.mark.needs(CHANNEL)]


def inject(
    peer: Peer,
    record: Recorder,
    error: str,
    how: str,
    sent: Sequence[Stimulus],
    name: str = "DATA_FAIL1",
    case: Case | None = None,
) -> None:
    row = ROWS[peer.dut_party][name]
    stage = IN_DATA if row.state is State.DATA else Stage(row.state, more=False)
    for stimulus in sent:
        if outcome := provoke(peer, case or record, stage, stimulus, row):
            record.figure(errors_table(error, how, outcome))


def after_cycles(peer: Peer, cycles: int) -> list[Pdu]:
    sent = []
    for _ in range(cycles):
        sent.append(peer.due)
        peer.step()
    return sent


@pytest.mark.requirement("FSOE-CRC-010")
def test_corruption(peer: Peer, record: Recorder) -> None:
    def in_crc(i: int) -> Stimulus:
        return Stimulus(f"a wrong bit in CRC_{i}", lambda peer: flip_crc(peer.due, i, (5 * i + 3) % 16))

    def in_data(i: int) -> Stimulus:
        return Stimulus(
            f"a wrong bit in data octet {i}", lambda p: p.due._replace(data=flip_data(p.due.data, i))
        )

    # No bit of ProcessData is flipped: a faulty slave would put out a value that nobody has allowed.
    in_crcs = stimuli.and_live([in_crc(i) for i in range((peer.sends + 1) // 2)])
    sent = [*in_crcs, *map(in_data, range(peer.sends))]
    inject(peer, record, "Corruption", "one bit of each CRC and each data octet", sent)


@pytest.mark.requirement("FSOE-CRC-011")
def test_exchanged_blocks(peer: Peer, record: Recorder) -> None:
    if peer.sends < 4:
        raise NotApplicableError("the PDU that the DUT receives has only one block")

    def exchanged(i: int) -> Stimulus:
        def build(peer: Peer) -> Pdu:
            raw, at = peer.due.encode(), 1 + 4 * i
            return Pdu.parse(raw[:at] + raw[at + 4 : at + 8] + raw[at : at + 4] + raw[at + 8 :])

        return Stimulus(f"blocks {i} and {i + 1} exchanged", build)

    sent = [exchanged(i) for i in range(peer.sends // 2 - 1)]
    inject(peer, record, "Corruption", "neighbouring blocks of data and CRC exchanged", sent)


@pytest.mark.requirement("FSOE-CRC-012")
def test_repetition(peer: Peer, record: Recorder) -> None:
    older = Stimulus("the PDU before the last", lambda peer: after_cycles(peer, 3)[-2])
    inject(peer, record, "Repetition", "the PDU before the last comes again", [older])


@pytest.mark.requirement("FSOE-CRC-012")
def test_insertion(peer: Peer, record: Recorder) -> None:
    def stored(peer: Peer) -> Pdu:
        kept = peer.due
        peer.enter(IN_DATA)
        return kept

    how = "a stored PDU of the last session, with the right sequence number"
    inject(peer, record, "Insertion", how, [Stimulus("a PDU of the last session", stored)])


@pytest.mark.requirement("FSOE-CRC-009")
def test_wrong_order(peer: Peer, record: Recorder) -> None:
    def early(peer: Peer) -> Pdu:
        chain = peer.engine.chain
        return peer.craft(peer.due.command, chain=chain._replace(sequence=following(chain.sequence)))

    how = "a sequence number is skipped"
    inject(peer, record, "Wrong order", how, [Stimulus("a PDU that skips a sequence number", early)])


@pytest.mark.requirement("FSOE-CRC-010")
def test_masquerade(peer: Peer, record: Recorder) -> None:
    def unchained(peer: Peer) -> Pdu:
        due = peer.due
        pairs = (due.data[at : at + 2] for at in range(0, len(due.data), 2))
        return due._replace(crcs=tuple(plain_crc(bytes([due.command]) + pair) for pair in pairs))

    sent = [
        Stimulus("data with zeros for CRCs", lambda peer: peer.due._replace(crcs=(0,) * len(peer.due.crcs))),
        Stimulus("data with plain CRCs", unchained),
    ]
    inject(peer, record, "Masquerade", "standard data with the right command and connection ID", sent)


@pytest.mark.provokes("FSOE-MSM-036", "FSOE-SSM-055", "FSOE-SSM-023")
def test_wrong_addressing(peer: Peer, record: Recorder) -> None:
    def by_row(name: str, how: str, sent: list[Stimulus]) -> None:
        inject(
            peer, record, "Wrong addressing", how, sent, name, record.on(TRANSITION_IDS[peer.dut_party, name])
        )

    by_row("DATA_FAIL2", "a sound PDU of another connection", stimuli.WRONG_ID[:1])
    if peer.dut_party == DEVICE:
        by_row("CONN_FAIL2", "a start-up for another slave address", stimuli.WRONG_ADDRESS[:1])
