"""The unconnected message manager (5.2.1.5, Table 5, 9.3.3)."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import (
    IO_CHOICES,
    Reply,
    uint,
)
from busbench.traces.can import Frame, frame_text
from busbench_conformance.devicenet.client import Client, told
from busbench_conformance.devicenet.dut import Dut, claim_id
from busbench_conformance.devicenet.master import Master
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN)]

_NO_CONNECTION, _NO_ID = (0x02, 0x02), (0x02, 0x03)


def usable(node: Dut) -> list[int]:
    if not node.groups:
        raise NotTestedError("the DUT opens no connection in any group")
    return node.groups


@pytest.mark.requirement("DNET-UCM-011", "DNET-UCM-012")
@pytest.mark.provokes(
    "DNET-UCM-002", "DNET-UCM-006", "DNET-UCM-008", "DNET-UCM-009", "DNET-UCM-010", "DNET-CAN-00[67]"
)
def test_open_use_and_close(node: Dut, record: Recorder) -> None:
    if not (node.has_ucmm or node.settings.ucmm):
        raise NotApplicableError("the DUT has no UCMM")
    outcomes, worked = [], False
    for group in (1, 2, 3):
        reply, link = node.client.try_open(group)
        works = link is not None and link.answers()
        outcomes.append(f"group {group}: {'opened, but no response on it' if link else told(reply)}")
        worked |= works
        closed = node.client.close(link) if link else None
        if link and works and node.expect_success(record.on("DNET-UCM-012"), "Close", closed):
            link.post()
            node.expect_silence(record.on("DNET-UCM-012"), "a closed connection is silent", link.response_id)
    node.prove_alive()
    record.check("a connection opens and answers in at least one group", worked, "; ".join(outcomes))


@pytest.mark.requirement("DNET-UCM-007")
def test_body_formats(node: Dut, ucmm: Client, record: Recorder) -> None:
    given = {}
    for form in codec.FORMAT_NAMES:
        reply, link = ucmm.try_open(usable(node)[0], form)
        if node.expect_success(record, "Open in any defined format", reply) and link and reply:
            given[form] = reply.data[0] & 15
            record.expect("format given", given[form], *sorted({form, *codec.WIDTHS}))
            # Requests in the path format are DNET-EXP-008.
            if link.form != codec.PATH_FORMAT:
                node.expect_success(
                    record, "a Get in the format given", link.get(cip.IDENTITY, 1, cip.VENDOR)
                )
            ucmm.close(link)
    for form in set(given.values()) & set(given):
        record.expect("format given when a supported one is asked for", given[form], form)


@pytest.mark.requirement("DNET-EXP-008")
def test_path_format(node: Dut, ucmm: Client, record: Recorder) -> None:
    link = ucmm.open(usable(node)[0], codec.PATH_FORMAT)
    if link.form != codec.PATH_FORMAT:
        raise NotApplicableError("the DUT does not use the CIP path format")
    node.expect_success(record, "a Get with 8-bit segments", link.get(cip.IDENTITY, 1, cip.VENDOR))


@pytest.mark.requirement("DNET-UCM-005")
def test_reserved_nibble_is_ignored(node: Dut, ucmm: Client, record: Recorder) -> None:
    node.expect_success(record, "Open with the reserved nibble set", ucmm.try_open(usable(node)[0], 0xF0)[0])


@pytest.mark.provokes("DNET-EXP-010", "DNET-EXP-011", "DNET-EXP-012")
@pytest.mark.parametrize(
    ("name", "body", "codes"),
    [
        pytest.param(
            "a Get sent to UCMM",
            "0E 01 01 01",
            (0x08, 0xFF),
            id="service",
            marks=pytest.mark.requirement("DNET-UCM-013"),
        ),
        pytest.param(
            "Open with group select 2",
            "4B 00 20",
            (0x20, 0x01),
            id="select-2",
            marks=pytest.mark.requirement("DNET-UCM-015"),
        ),
        pytest.param(
            "Open with group select 15",
            "4B 00 F0",
            (0x20, 0x01),
            id="select-15",
            marks=pytest.mark.requirement("DNET-UCM-015"),
        ),
        pytest.param(
            "Close of no instance",
            "4C F0 FF",
            (0x16, 0xFF),
            id="close",
            marks=pytest.mark.requirement("DNET-UCM-020"),
        ),
    ],
)
def test_refusal(
    node: Dut, ucmm: Client, record: Recorder, name: str, body: str, codes: tuple[int, int]
) -> None:
    node.expect_error(record, name, ucmm.ucmm.exchange(bytes.fromhex(body)), codes)


@pytest.mark.requirement("DNET-UCM-014")
def test_unsupported_group(node: Dut, ucmm: Client, record: Recorder) -> None:
    if len(usable(node)) == 3:
        raise NotApplicableError("the DUT supports all three groups")
    for group in sorted({1, 2, 3} - set(node.groups)):
        node.expect_error(
            record, "Open in a group that it does not serve", ucmm.try_open(group)[0], (0x02, 0x01)
        )


@pytest.mark.requirement("DNET-UCM-018")
def test_invalid_source_message_id(node: Dut, ucmm: Client, record: Recorder) -> None:
    if 3 not in usable(node):
        raise NotApplicableError("only group 3 has invalid message IDs, and the DUT does not serve it")
    reply, link = ucmm.request_open(3, 7)
    if link:
        # Its identifier would be one of group 4, on which nothing may be sent.
        ucmm.opened.remove(link)
        ucmm.ucmm.exchange(bytes([cip.CLOSE]) + uint(link.instance))
    node.expect_error(record, "Open in group 3 with source message ID 7", reply, (0x20, 0x02))


@pytest.mark.requirement("DNET-UCM-019")
def test_source_message_id_in_use(node: Dut, ucmm: Client, record: Recorder) -> None:
    if not (groups := [group for group in usable(node) if group != 2]):
        raise NotApplicableError("the DUT serves only group 2, where the client has no message ID")
    first = ucmm.open(groups[0])
    _, other = ucmm.try_open(groups[0])
    if other:
        ucmm.close(other)
    reply, _ = ucmm.request_open(groups[0], ids.split(first.request_id)[1])
    if other is None and reply and reply.error in (_NO_CONNECTION, _NO_ID):
        raise NotTestedError("the DUT has room for one connection only, and gave that as the cause")
    node.expect_error(record, "Open with a source message ID in use", reply, (0x02, 0x04))


def exhaust(node: Dut, group: int) -> tuple[bool, Reply | None]:
    """Open connections from both MAC IDs of the bench until one is refused."""
    for client in (node.client, node.second):
        for _ in ids.FREE_IDS[group]:
            reply, link = client.try_open(group)
            if link is None:
                return True, reply
            node.lasting(link)
    return False, None


@pytest.mark.requirement("DNET-UCM-016", "DNET-UCM-017")
@pytest.mark.provokes("DNET-CAN-007")
def test_exhaustion(node: Dut, ucmm: Client, record: Recorder) -> None:
    """Another group tells the two causes apart: it still serves when only message IDs have run out."""
    connections, message_ids = record.on("DNET-UCM-016"), record.on("DNET-UCM-017")
    connections.not_tested("the DUT's message IDs, or the bench's, ran out before its connections")
    message_ids.not_tested("the DUT's connections ran out before its message IDs")
    for group in usable(node):
        refused, reply = exhaust(node, group)
        others = [each for each in node.groups if each != group]
        if refused and others:
            elsewhere, link = node.second.try_open(others[0])
            if link:
                node.expect_error(message_ids, "Open with no message ID left", reply, _NO_ID)
            else:
                node.expect_error(connections, "Open with no connection left", elsewhere, _NO_CONNECTION)
        elif refused:
            named: dict[tuple[int, ...], list[Case]] = {_NO_CONNECTION: [connections], _NO_ID: [message_ids]}
            for case in named.get(reply.error if reply else (), [connections, message_ids]):
                node.expect_error(case, "Open with nothing left", reply, _NO_CONNECTION, _NO_ID)
                case.skipped("the DUT serves one group, so only its own error code says what ran out")
        node.tidy()


@pytest.mark.requirement("DNET-CAN-005")
def test_own_mac_id_in_groups_1_and_3(node: Dut, record: Recorder) -> None:
    heard: list[Frame] = []
    node.bus.listeners.append(heard.append)
    for group in (1, 3):
        _, link = node.client.try_open(group)
        if link:
            link.answers()
    if node.group_2_only:
        master = Master(node, {})
        for choice in filter(master.supports, IO_CHOICES.values()):
            master.connect(choice, master.slow_ms).exchange()
            master.free()
    for frame in {frame.id: frame for frame in heard if ids.split(frame.id)[0] in (1, 3)}.values():
        mac = ids.split(frame.id)[2]
        # On a shared bus, the frame is another node's if one answers for that MAC ID.
        if mac != node.mac and node.settings.mac is not None:
            node.claim(mac=mac)
            if node.bus.expect(claim_id(mac), node.timeout_ns):
                continue
        record.check(
            "the identifier holds its own MAC ID", mac == node.mac, f"MAC {node.mac} sent {frame_text(frame)}"
        )
