"""The engines against what the manual says that a tester sees."""

import pytest

from busbench.protocols.siemens import block
from busbench.protocols.siemens.ascii import AsciiParameters, Criterion, SendMode
from busbench.protocols.siemens.link import Link, LinkParameters
from busbench.protocols.siemens.rk512 import Area, Job
from busbench.protocols.siemens.rk512_sides import Active, Passive
from busbench.protocols.siemens.status import Delivered, Finished, Status
from busbench.traces import Damage
from busbench.units import MS


def drive(link, answer, start):
    """What the link sends, as (milliseconds, hex); `answer` gives the reply to each."""
    now, sent = 0, []
    start(link)
    while link.outbox or link.deadline_ns is not None:
        if data := link.take(2000):
            sent.append((now // MS, data.hex()))
            link.sent(now)
            for value in answer(data):
                link.receive(value, Damage.NONE, now)
        else:
            now = link.deadline_ns
            link.advance(now)
    return sent


def job(link):
    link.send(b"012", 0)


BLOCK = "303132100320"


@pytest.mark.parametrize(
    ("answers", "sent", "status"),
    [
        ({}, [*((2000 * n, "02") for n in range(6)), (12000, "15")], 0x0703),
        ({"02": b"\x15"}, [*[(0, "02")] * 6, (0, "15")], 0x0702),
        ({"02": b"\x10", BLOCK: b"\x15"}, [*[(0, "02"), (0, BLOCK)] * 6, (0, "15")], 0x0706),
        (
            {"02": b"\x10"},
            [*((2000 * n, each) for n in range(6) for each in ("02", BLOCK)), (12000, "15")],
            0x0707,
        ),
        ({"02": b"\x10", BLOCK: b"\x10"}, [(0, "02"), (0, BLOCK)], 0),
    ],
)
def test_sender(answers, sent, status):
    link = Link(LinkParameters())
    assert drive(link, lambda data: answers.get(data.hex(), b""), job) == sent
    assert link.events[-1] == Finished(Status(status))


@pytest.mark.parametrize(
    ("first", "then", "sent"),
    [
        (0x55, b"", [(220, "15")]),
        (0x15, b"", []),
        (0x02, b"", [(0, "10"), (220, "15")]),
        (0x02, b"01", [(0, "10"), (220, "15")]),
        (0x02, block.encode(b"012")[:-1] + b"!", [(0, "10"), (0, "15")]),
        (0x02, bytes.fromhex("1055100356"), [(0, "10"), (0, "15")]),
    ],
)
def test_receiver_refuses(first, then, sent):
    link = Link(LinkParameters())
    assert (
        drive(link, lambda data: then * (data == b"\x10"), lambda link: link.receive(first, Damage.NONE, 0))
        == sent
    )
    assert not any(isinstance(event, Delivered) for event in link.events)


def test_two_ends_that_start_at_once_both_deliver_the_high_one_first():
    high, low = Link(LinkParameters()), Link(LinkParameters(high_priority=False))
    high.send(b"high\x10", 0)
    low.send(b"low", 0)
    while high.outbox or low.outbox:
        crossing = [(sender, sender.take(100), receiver) for sender, receiver in ((high, low), (low, high))]
        for sender, data, _ in crossing:
            if data:
                sender.sent(0)
        for _, data, receiver in crossing:
            for value in data:
                receiver.receive(value, Damage.NONE, 0)
    assert high.events == [Finished(Status.OK), Delivered(b"low")]
    assert low.events == [Delivered(b"high\x10"), Finished(Status.OK)]


def test_longest_job_takes_eight_pairs_of_frames_and_sets_its_flag():
    memory = {(Area.DB, 5): bytearray(1100), (Area.M, 0): bytearray(4)}
    active, passive, data = Active(), Passive(memory), bytes(range(256)) * 4

    def run(job, data=b""):
        active.start(job, data)
        pairs = 0
        while active.outbox:
            command, pairs = active.outbox.pop(), pairs + 1
            active.acknowledged(Status.OK, 0)
            active.receive(passive.answer(command, 0))
        return pairs, active.events.pop()

    assert run(Job(False, Area.DB, 5, 20, 1024, (2, 6)), data) == (8, Finished(Status.OK))
    assert (memory[Area.DB, 5][20:1044], memory[Area.M, 0][2]) == (data, 0x40)
    assert run(Job(True, Area.DB, 5, 20, 301)) == (3, Finished(Status.OK, data[:301]))
    assert run(Job(True, Area.DB, 5, 0, 2, (2, 6))) == (1, Finished(Status.PARTNER_LOCKED))
    assert run(Job(True, Area.DB, 6)) == (1, Finished(Status.PARTNER_BLOCK))


@pytest.mark.parametrize(
    ("mode", "data", "wire"),
    [
        ("a", b"AB\rCD", b"AB\r"),
        ("a", b"AB", None),
        ("b", b"AB\rCD", b"AB\rCD"),
        ("c", b"AB", b"AB\r"),
        ("c", bytes(1024), None),
    ],
    ids=range(5),
)
def test_ascii_send_modes(mode, data, wire):
    assert AsciiParameters(Criterion.CHARACTER, end=b"\r", send_mode=SendMode(mode)).on_wire(data) == wire
