"""Explicit fragmentation in both directions (5.2.3)."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet.codec import (
    ACK,
    FIRST,
    FRAG,
    LAST,
    MIDDLE,
    Reply,
    Request,
    uint,
)
from busbench.traces.can import Frame
from busbench.units import SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.bus import Interval, expect_none, shown
from busbench_conformance.devicenet.client import Link, told
from busbench_conformance.devicenet.dut import Dut
from busbench_conformance.devicenet.limits import ADVISORY, DECLARED
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN)]

#: Where a DUT does not give its size, this much is sent to find it.
_LONGEST = 1_200


def long_response(link: Link) -> Frame:
    """Ask for the product name, and return the first fragment without acknowledging it."""
    *leading, last = codec.explicit_frames(
        link.begin(), Request(cip.GET, cip.IDENTITY, 1, bytes([cip.NAME])).encode(link.form)
    )
    for data in leading:
        link.send(data)
        link.frame()
    link.send(last)
    first = link.frame()
    if first and leading:
        first = link.frame()
    if first is None or not first.data[0] & FRAG:
        raise NotTestedError(
            "the product name, the one response that may be long, does not come in fragments"
        )
    return first


def await_retry(node: Dut, link: Link) -> Frame | None:
    declared = node.settings.fragment_timeout
    return link.frame((2 * declared if declared else node.settings.silence) * SECOND + node.timeout_ns)


@pytest.mark.requirement("DNET-FRG-009")
@pytest.mark.provokes("DNET-FRG-010")
def test_unacknowledged_fragment(node: Dut, link: Link, record: Recorder) -> None:
    first = long_response(link)
    retry = await_retry(node, link)
    if retry is None:
        node.prove_alive()
        # The wait is the maker's choice, so only a declared one can be missed for sure.
        basis = DECLARED if node.settings.fragment_timeout else ADVISORY
        record.check(
            "the fragment is sent once more",
            False,
            "no retry came; if it waits longer, set fragment_timeout",
            basis=basis,
        )
        return
    wait = Interval.between(first, retry)
    record.measure_time(limits.FRAGMENT_WAIT, *wait.measured)
    if record.expect("the fragment that is sent again", retry.data, first.data):
        more = [
            frame
            for frame in node.bus.listen(2.5 * wait.high_ns + node.timeout_ns)
            if link.is_response(frame)
        ]
        if not link.answers():
            node.prove_alive()
        record.expect("retries", 1 + sum(frame.data == first.data for frame in more), 1)


@pytest.mark.requirement("DNET-FRG-011")
def test_acknowledge_with_the_wrong_count(node: Dut, link: Link, record: Recorder) -> None:
    first = long_response(link)
    link.acknowledge(first, offset=5)
    following = link.frame()
    # Once the retry is over, the transfer is given up whatever the acknowledge did.
    if following is None or following.data == first.data:
        link.acknowledge(first)
        resumed = link.reply()
        node.prove_alive()
        if following is None and resumed is None:
            record.inconclusive(
                "it neither tried again nor took the right acknowledge afterwards, "
                "so the wrong one may have ended the transfer"
            )
            return
    went_on = following is not None and following.data != first.data
    record.check(
        "an acknowledge with another count is ignored",
        not went_on,
        f"it went on with {shown([following] if following else [])}",
    )


class Parts:
    """A request in three fragments that the DUT is known to answer, and its response."""

    def __init__(self, node: Dut, link: Link) -> None:
        self.node, self.link = node, link
        epr = Request(cip.SET, cip.CONNECTION, link.instance, bytes([cip.EPR]) + uint(10_000)).encode(
            link.form
        )
        padded = Request(cip.GET, cip.IDENTITY, 1, bytes([cip.VENDOR])).encode(link.form).ljust(13, b"\0")
        # A Set shows whether its octets came whole. Not every product takes fragments that are not full.
        for self.pieces in ([epr[:2], epr[2:-2], epr[-2:]], [padded[:6], padded[6:12], padded[12:]]):
            reply = self.whole()
            if reply and (reply.ok or self.pieces[0] == padded[:6]):
                self.response = reply
                return
        node.prove_alive()
        size = link.number(cip.CONNECTION, link.instance, cip.CONSUMED_SIZE)
        if size is not None and size < len(padded):
            raise NotApplicableError(f"the DUT's explicit connection takes only {size} octets")
        raise NotTestedError("the DUT answers no fragmented request")

    def fragment(self, index: int, count: int | None = None) -> bytes:
        """One of the three, with its own count or another."""
        octet = (FIRST, MIDDLE, LAST)[index] << 6 | (index if count is None else count)
        return bytes([self.link.header | FRAG, octet]) + self.pieces[index]

    def whole(self) -> Reply | None:
        """Send them as they should be."""
        self.link.begin()
        return self.link.series([self.fragment(index) for index in range(3)])

    def offer(self, *parts: tuple[int, int]) -> tuple[list[Frame], Reply | None]:
        """Send (index, count) fragments without regard to acknowledges; return those, and any response."""
        link, acks = self.link, list[Frame]()
        link.begin()
        for part in parts:
            link.send(self.fragment(*part))
            if answer := link.frame():
                if not (answer.data[0] & FRAG and answer.data[1] >> 6 == ACK):
                    return acks, link.reply(answer)
                acks.append(answer)
        return acks, link.reply()

    def expect_unprocessed(self, record: Recorder, name: str, reply: Reply | None) -> None:
        """No response came, and a sound series still works."""
        again = self.whole()
        if again is None:
            self.node.prove_alive()
        record.expect(name, told(reply), told(None))
        record.expect("response to a sound series afterwards", told(again), told(self.response))


@pytest.mark.provokes("DNET-FRG-006", "DNET-FRG-007")
def test_fragmented_request(node: Dut, link: Link) -> None:
    Parts(node, link)
    link.answers()


@pytest.mark.requirement("DNET-FRG-012")
def test_fragments_without_a_first(node: Dut, link: Link, record: Recorder) -> None:
    parts = Parts(node, link)
    link.answers()
    acks, reply = parts.offer((1, 1), (2, 2))
    expect_none(record, "they are not acknowledged", *acks)
    parts.expect_unprocessed(record, "response to fragments without a first", reply)


@pytest.mark.requirement("DNET-FRG-013")
def test_first_fragment_with_a_bad_count(node: Dut, link: Link, record: Recorder) -> None:
    parts = Parts(node, link)
    parts.expect_unprocessed(
        record, "response to a series that starts at 5", parts.offer((0, 5), (1, 6), (2, 7))[1]
    )


@pytest.mark.requirement("DNET-FRG-014")
def test_fragment_out_of_sequence(node: Dut, link: Link, record: Recorder) -> None:
    parts = Parts(node, link)
    parts.expect_unprocessed(record, "response to the counts 0, 2, 3", parts.offer((0, 0), (1, 2), (2, 3))[1])


@pytest.mark.requirement("DNET-FRG-015")
def test_repeated_fragment(node: Dut, link: Link, record: Recorder) -> None:
    parts = Parts(node, link)
    acks, reply = parts.offer((0, 0), (1, 1), (1, 1), (2, 2))
    if reply is None:
        node.prove_alive()
    if record.expect("response when a fragment comes twice", told(reply), told(parts.response)):
        record.expect("acknowledges", len(acks), 4, basis=ADVISORY)
    if not parts.response.ok:
        record.skipped(
            "the DUT takes only full fragments, whose response does not show if one was added twice"
        )


@pytest.mark.requirement("DNET-FRG-016")
def test_new_series_replaces_an_unfinished_one(node: Dut, link: Link, record: Recorder) -> None:
    parts = Parts(node, link)
    link.begin()
    link.send(
        bytes([link.header | FRAG, FIRST << 6])
        + Request(cip.GET, cip.IDENTITY, 1).encode(link.form)[:6].ljust(6, b"\1")
    )
    link.frame()
    reply = parts.whole()
    if reply is None:
        node.prove_alive()
    record.expect("response to the second series", told(reply), told(parts.response))


@pytest.mark.requirement("DNET-FRG-017")
def test_too_much_data(node: Dut, link: Link, record: Recorder) -> None:
    size = link.number(cip.CONNECTION, link.instance, cip.CONSUMED_SIZE)
    body = Request(cip.GET, cip.IDENTITY, 1, bytes([cip.VENDOR])).encode(link.form)
    length = min(_LONGEST, (size or _LONGEST) + 13)
    status, sent = None, 0
    for sent, data in enumerate(codec.explicit_frames(link.begin(), body.ljust(length, b"\0")), 1):
        link.send(data)
        answer = link.frame()
        status = (
            answer.data[2]
            if answer and len(answer.data) > 2 and answer.data[1] == ACK << 6 | (sent - 1) & 63
            else None
        )
        if status != 0:
            break
    if status == 0:
        link.reply()
        if not size or size + 13 > _LONGEST:
            raise NotTestedError(
                f"the DUT takes at least {_LONGEST} octets, which is all that the bench sends"
            )
    elif status is None:
        node.prove_alive()
        if sent == 1 and (size or 0) <= 8:
            raise NotApplicableError("the DUT takes no fragments at all")
    record.expect("status of the acknowledge of too much data", status, codec.TOO_MUCH_DATA)
