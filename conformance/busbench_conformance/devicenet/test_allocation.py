"""Allocating and releasing the predefined connection set (5.5.3, 9.3.4)."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import State
from busbench.protocols.devicenet.codec import (
    INSTANCES,
    PRODUCING,
    Choice,
    choice_text,
)
from busbench.units import MS
from busbench_conformance.devicenet.client import told
from busbench_conformance.devicenet.dut import Dut
from busbench_conformance.devicenet.master import NO_SET, Master
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.dut("device"), pytest.mark.needs(CAN)]

EXPLICIT, POLL, STROBE, COS, CYCLIC = Choice.EXPLICIT, Choice.POLL, Choice.STROBE, Choice.COS, Choice.CYCLIC
ANY_IO = (POLL, STROBE, COS, CYCLIC)
_UNSUPPORTED, _BAD_CHOICE, _ALREADY = (0x02, 0x02), (0x09, 0x02), (0x0B, 0x02)


def unsupported(master: Master) -> Choice:
    for choice in ANY_IO:
        if not master.supports(choice):
            return choice
    raise NotApplicableError("the DUT supports every I/O connection")


def expect_free(master: Master, record: Recorder, name: str) -> None:
    """Another master can allocate."""
    dut = master.dut
    if dut.expect_success(record, name, master.allocate(EXPLICIT, dut.second)):
        master.release(EXPLICIT, dut.second)


@pytest.mark.requirement("DNET-PMS-009", "DNET-PMS-010", "DNET-PMS-027")
@pytest.mark.provokes("DNET-PMS-001", "DNET-PMS-002", "DNET-PMS-005", "DNET-PMS-006", "DNET-PMS-007")
def test_explicit_connection(node: Dut, master: Master, record: Recorder) -> None:
    reply = master.allocate(EXPLICIT)
    if reply and reply.error[:1] == (0x0B,):
        released, reply = master.release(EXPLICIT), master.allocate(EXPLICIT)
        if reply and reply.error[:1] == (0x0B,):
            record.on("DNET-PMS-010").check(
                "Release ends the connection", False, f"it is still allocated after {told(released)}"
            )
            return
    if reply and reply.error[:1] == (0x08,) and not node.settings.predefined_set:
        raise NotApplicableError(NO_SET)
    if node.has_ucmm:
        node.expect_success(record.on("DNET-PMS-027"), "Allocate of the explicit connection over UCMM", reply)
    else:
        record.on("DNET-PMS-027").not_applicable("the DUT has no UCMM")
    if not node.expect_success(record, "Allocate of the explicit connection", reply):
        return
    link = master.link
    if not node.expect_success(
        record, "a Get on the explicit connection", link.get(cip.IDENTITY, 1, cip.VENDOR)
    ):
        return
    if node.expect_success(record.on("DNET-PMS-010"), "Release", master.release(EXPLICIT)):
        link.post()
        node.expect_silence(record.on("DNET-PMS-010"), "a released connection is silent", link.response_id)


@pytest.mark.requirement("DNET-PMS-014")
def test_node_without_the_set(node: Dut, record: Recorder) -> None:
    if node.settings.predefined_set is not False or not node.has_ucmm:
        raise NotApplicableError("the DUT is not declared to be without the predefined set")
    link = node.link()
    for name, service, data in (
        ("Allocate", cip.ALLOCATE, [EXPLICIT, node.client.mac]),
        ("Release", cip.RELEASE, [EXPLICIT]),
    ):
        node.expect_error(record, name, link.ask(service, cip.DEVICENET, 1, bytes(data)), (0x08,))


@pytest.mark.requirement("DNET-PMS-015")
def test_second_master(node: Dut, master: Master, record: Recorder) -> None:
    master.take()
    node.expect_error(
        record, "Allocate by another master", master.allocate(EXPLICIT, node.second), (0x0C, 0x01)
    )


@pytest.mark.parametrize(
    ("service", "choice", "codes"),
    [
        pytest.param(
            cip.ALLOCATE,
            EXPLICIT,
            _ALREADY,
            id="allocate-again",
            marks=pytest.mark.requirement("DNET-PMS-017"),
        ),
        pytest.param(
            cip.ALLOCATE, 0, _BAD_CHOICE, id="allocate-nothing", marks=pytest.mark.requirement("DNET-PMS-018")
        ),
        pytest.param(
            cip.RELEASE, 0, _BAD_CHOICE, id="release-nothing", marks=pytest.mark.requirement("DNET-PMS-030")
        ),
    ],
)
def test_refused_choice(
    node: Dut, master: Master, record: Recorder, service: int, choice: int, codes: tuple[int, int]
) -> None:
    master.take()
    reply = master.allocate(choice) if service == cip.ALLOCATE else master.release(choice)
    node.expect_error(
        record, f"{cip.service_name(service, cip.DEVICENET)} of {choice_text(choice)}", reply, codes
    )


@pytest.mark.requirement("DNET-PMS-016", "DNET-PMS-029")
def test_unsupported_connection(node: Dut, master: Master, record: Recorder) -> None:
    choice = unsupported(master)
    master.take()
    reply = master.allocate(choice)
    if reply and reply.ok:
        raise NotTestedError(
            f"the DUT has a {choice_text(choice)} connection that its profile does not declare"
        )
    node.expect_error(record, "Allocate of an unsupported connection", reply, _UNSUPPORTED)
    node.expect_error(
        record.on("DNET-PMS-029"),
        "Release of an unsupported connection",
        master.release(choice),
        _UNSUPPORTED,
    )


@pytest.mark.requirement("DNET-PMS-019")
def test_cos_with_cyclic(node: Dut, master: Master, record: Recorder) -> None:
    master.any_of(COS)
    master.any_of(CYCLIC)
    master.take()
    if node.expect_error(
        record, "Allocate of COS and cyclic together", master.allocate(PRODUCING), _BAD_CHOICE
    ):
        node.expect_success(record, "Allocate of COS", master.allocate(COS))
        node.expect_error(record, "Allocate of cyclic after COS", master.allocate(CYCLIC), _BAD_CHOICE)


@pytest.mark.requirement("DNET-PMS-020")
def test_suppression_alone(node: Dut, master: Master, record: Recorder) -> None:
    producing = master.supports(COS) or master.supports(CYCLIC)
    master.take(lasting=False)
    master.free()
    # To a device without either, the bit may as well be an unsupported connection.
    allowed = [_BAD_CHOICE] + [_UNSUPPORTED] * (not producing)
    node.expect_error(
        record, "suppression without COS or cyclic", master.allocate(EXPLICIT | Choice.SUPPRESS), *allowed
    )


@pytest.mark.requirement("DNET-PMS-021")
def test_poll_after_cos(node: Dut, master: Master, record: Recorder) -> None:
    master.any_of(POLL)
    master.take(master.any_of(COS, CYCLIC))
    node.expect_error(record, "Allocate of poll after COS or cyclic", master.allocate(POLL), (0x02,))


@pytest.mark.requirement("DNET-PMS-023")
def test_reserved_bit(node: Dut, master: Master, record: Recorder) -> None:
    master.take()
    node.expect_error(record, "Release with bit 7 set", master.release(EXPLICIT | Choice.RESERVED), ())
    master.free()
    node.expect_error(record, "Allocate with bit 7 set", master.allocate(EXPLICIT | Choice.RESERVED), ())
    record.skipped("bit 3 was not tried, since later editions use it for multicast poll")


@pytest.mark.requirement("DNET-PMS-024")
def test_io_without_the_explicit_connection(node: Dut, master: Master, record: Recorder) -> None:
    reply = master.allocate(master.any_of(*ANY_IO))
    if reply and reply.ok:
        raise NotApplicableError("the DUT does not need the explicit connection for this")
    if node.expect_error(record, "Allocate of I/O alone", reply, ()) and reply:
        record.expect("additional code", reply.error[1:], (0x02,))


@pytest.mark.requirement("DNET-PMS-025")
def test_other_service_on_the_group_2_only_port(node: Dut, record: Recorder) -> None:
    if not node.group_2_only:
        raise NotApplicableError("the DUT is no group 2 only server")
    node.expect_error(
        record,
        "a Get on message ID 6",
        node.client.unconnected.get(cip.IDENTITY, 1, cip.VENDOR),
        (0x02, 0x03),
    )


@pytest.mark.requirement("DNET-PMS-031")
def test_release_of_what_does_not_exist(node: Dut, master: Master, record: Recorder) -> None:
    choice = master.any_of(*ANY_IO)
    master.take()
    node.expect_error(
        record, "Release of a connection that is not allocated", master.release(choice), _ALREADY
    )


@pytest.mark.requirement("DNET-PMS-013")
def test_refused_allocate_allocates_nothing(master: Master, record: Recorder) -> None:
    choice = master.any_of(*ANY_IO)
    link = master.take()
    reply = master.allocate(choice | EXPLICIT)
    if reply is None or reply.ok:
        raise NotTestedError(f"an Allocate that should be refused gave {told(reply)}")
    master.allocated |= choice
    record.expect(
        "state of the other connection in the request", link.state(INSTANCES[choice]), State.NON_EXISTENT
    )


@pytest.mark.requirement("DNET-PMS-028")
def test_refused_release_releases_nothing(node: Dut, master: Master, record: Recorder) -> None:
    choice = master.any_of(*ANY_IO)
    link = master.take()
    reply = master.release(choice | EXPLICIT)
    if reply is None or reply.ok:
        raise NotTestedError(f"a Release that should be refused gave {told(reply)}")
    node.expect_success(
        record, "a Get on the other connection in the request", link.get(cip.IDENTITY, 1, cip.VENDOR)
    )


@pytest.mark.requirement("DNET-PMS-026")
def test_allocation_information(node: Dut, master: Master, record: Recorder) -> None:
    choice = master.any_of(*ANY_IO)
    link = master.take()

    def expect(when: str, due: int) -> None:
        reply = link.get(cip.DEVICENET, 1, cip.ALLOCATION)
        if node.expect_success(record, "Get of the allocation information", reply) and reply:
            record.expect(f"allocation information {when}", reply.data, bytes([due, node.client.mac]))

    expect("at first", EXPLICIT)
    for step, due in ((master.allocate, EXPLICIT | choice), (master.release, EXPLICIT)):
        reply = step(choice)
        if reply is None or not reply.ok:
            raise NotTestedError(f"{step.__name__} of {choice_text(choice)} gave {told(reply)}")
        expect(f"after {step.__name__}", due)


@pytest.mark.requirement("DNET-PMS-033")
def test_release_by_another_node(node: Dut, master: Master, record: Recorder) -> None:
    master.take()
    node.expect_success(
        record, "Release by a node that is not the master", master.release(EXPLICIT, node.second)
    )


@pytest.mark.requirement("DNET-PMS-034")
def test_bit_6_of_a_release(node: Dut, master: Master, record: Recorder) -> None:
    master.take()
    node.expect_success(record, "Release with bit 6 set", master.release(EXPLICIT | Choice.SUPPRESS))


@pytest.mark.requirement("DNET-PMS-035")
def test_release_frees_a_set_with_nothing_established(node: Dut, master: Master, record: Recorder) -> None:
    master.take(master.any_of(*ANY_IO))
    reply = master.release(EXPLICIT)
    if reply is None or not reply.ok:
        raise NotTestedError(f"the Release gave {told(reply)}")
    expect_free(master, record, "Allocate by another master")


@pytest.mark.requirement("DNET-PMS-036")
def test_set_frees_itself(node: Dut, master: Master, record: Recorder) -> None:
    link = master.take(master.any_of(*ANY_IO))
    node.bus.listen(6 * link.set_epr(1, master.slow_ms) * MS)
    if link.answers():
        raise NotTestedError("the explicit connection did not time out")
    expect_free(master, record, "Allocate by another master after the parent has timed out")


@pytest.mark.requirement("DNET-PMS-037")
def test_instance_numbers(node: Dut, master: Master, record: Recorder) -> None:
    """A connection is known by the identifier on which it produces."""
    messages = {
        EXPLICIT: (2, ids.RESPONSE),
        POLL: (1, 0xF),
        STROBE: (1, 0xE),
        COS: (1, 0xD),
        CYCLIC: (1, 0xD),
    }
    for choice in [EXPLICIT, *filter(master.supports, ANY_IO)]:
        link, instance = master.take(choice), INSTANCES[choice]
        exists = link.state(instance) is not State.NON_EXISTENT
        if record.check(
            f"{choice_text(choice)} is instance {instance}", exists, f"instance {instance} does not exist"
        ):
            produced = link.number(cip.CONNECTION, instance, cip.PRODUCED_ID)
            if produced is not None:
                record.expect(
                    f"identifier of instance {instance}",
                    f"{produced:03X}",
                    f"{ids.identifier(*messages[choice], node.mac):03X}",
                )
        master.free()
