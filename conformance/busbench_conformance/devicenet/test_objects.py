"""Explicit messages, and the objects that every node has."""

import pytest

from busbench.drivers.can_port import CAN
from busbench.errors import NotTestedError
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.cip import State
from busbench.protocols.devicenet.codec import (
    Choice,
)
from busbench.protocols.devicenet.node import SYSTEM_FAULT
from busbench.units import MS, SECOND
from busbench_conformance.devicenet.bus import expect_none
from busbench_conformance.devicenet.client import NO_SUCH_OBJECT, Link, told
from busbench_conformance.devicenet.dut import Dut
from busbench_conformance.devicenet.limits import ADVISORY, DECLARED, REFERENCED
from busbench_conformance.devicenet.master import Master
from busbench_conformance.devicenet.stored import change
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("devicenet"), pytest.mark.needs(CAN)]

#: Codes that CIP reserves, so that no product has them.
_NO_CLASS, _NO_INSTANCE, _NO_SERVICE, _NO_ATTRIBUTE = 0xEE, 0xFA, 0x31, 0x63
_SIZES = {
    cip.VENDOR: ("vendor ID", 2),
    cip.DEVICE_TYPE: ("device type", 2),
    cip.PRODUCT_CODE: ("product code", 2),
    cip.REVISION: ("revision", 2),
    cip.STATUS: ("status", 2),
    cip.SERIAL: ("serial number", 4),
    cip.NAME: ("product name", None),
}


@pytest.mark.requirement("DNET-OBJ-001")
@pytest.mark.provokes("DNET-EXP-001", "DNET-EXP-003", "DNET-EXP-005", "DNET-EXP-009", "DNET-FRG-00[1-58]")
def test_identity(node: Dut, link: Link, record: Recorder) -> None:
    values = {}
    for attribute, (name, size) in _SIZES.items():
        reply = link.get(cip.IDENTITY, 1, attribute)
        if node.expect_success(record, f"Get of the {name}", reply, REFERENCED) and reply:
            due = size or 1 + codec.number(reply.data[:1])
            if record.expect(f"octets of the {name}", len(reply.data), due, basis=REFERENCED):
                values[attribute] = reply.data
    # What the DUT sends next shows whether it had finished the name.
    link.answers()
    settings = node.settings
    if settings.dut == "master":
        return
    major = int(settings.revision.split(".")[0]) if settings.revision else None
    declared = {
        cip.VENDOR: settings.vendor,
        cip.DEVICE_TYPE: settings.device_type,
        cip.PRODUCT_CODE: settings.product_code,
    }
    for attribute, value in declared.items():
        if value is not None and attribute in values:
            record.expect(_SIZES[attribute][0], codec.number(values[attribute]), value, basis=DECLARED)
    if major is not None and cip.REVISION in values:
        record.expect("major revision", values[cip.REVISION][0], major, basis=DECLARED)
    if settings.product_name is not None and cip.NAME in values:
        record.expect(
            "product name", values[cip.NAME][1:].decode("latin-1"), settings.product_name, basis=ADVISORY
        )


@pytest.mark.requirement("DNET-OBJ-002")
def test_devicenet_object(node: Dut, link: Link, record: Recorder) -> None:
    rates = {rate: code for code, rate in enumerate(ids.RATES)}
    for name, attribute, value in (
        ("MAC ID", cip.MAC_ID, node.mac),
        ("baud rate", cip.BAUD_RATE, rates.get(round(node.bus.port.rate))),
    ):
        reply = link.get(cip.DEVICENET, 1, attribute)
        if reply and reply.error[:1] == (cip.Status.ATTRIBUTE_NOT_SUPPORTED,):
            record.skipped(f"the DUT does not give its {name}")
        elif node.expect_success(record, f"Get of the {name}", reply) and reply and value is not None:
            record.expect(name, reply.data, bytes([value]), basis=REFERENCED)


@pytest.mark.requirement("DNET-OBJ-003")
@pytest.mark.provokes("DNET-EXP-010", "DNET-EXP-011", "DNET-EXP-012")
def test_unknown_object(node: Dut, link: Link, record: Recorder) -> None:
    for name, path in (("class", (_NO_CLASS, 1)), ("instance", (cip.IDENTITY, _NO_INSTANCE))):
        node.expect_error(
            record, f"Get of an unknown {name}", link.get(*path, 1), *NO_SUCH_OBJECT, basis=REFERENCED
        )


@pytest.mark.requirement("DNET-OBJ-004")
def test_unsupported_service(node: Dut, link: Link, record: Recorder) -> None:
    node.expect_error(
        record, "a reserved service", link.ask(_NO_SERVICE, cip.IDENTITY, 1), (0x08,), basis=REFERENCED
    )


@pytest.mark.requirement("DNET-OBJ-005")
def test_unsupported_attribute(node: Dut, link: Link, record: Recorder) -> None:
    reply = link.get(cip.IDENTITY, 1, _NO_ATTRIBUTE)
    node.expect_error(record, "Get of a reserved attribute", reply, (0x14,), basis=REFERENCED)


@pytest.mark.requirement("DNET-OBJ-006")
def test_read_only_attribute(node: Dut, link: Link, record: Recorder) -> None:
    """The Connection object surely has the Set service; the Identity object need not."""
    reply = link.set(cip.CONNECTION, link.instance, cip.STATE, bytes([State.ESTABLISHED]))
    node.expect_error(record, "Set of a connection's state", reply, (0x0E,), basis=REFERENCED)


@pytest.mark.requirement("DNET-OBJ-007")
def test_bad_set(node: Dut, link: Link, record: Recorder) -> None:
    link.set_epr(link.instance, 10_000)
    for name, value, code in (("too little", b"\xff", 0x13), ("too much", b"\x10\x27\0", 0x15)):
        reply = link.set(cip.CONNECTION, link.instance, cip.EPR, value)
        if reply is None and len(value) > 2:
            record.skipped("the DUT does not take a request that long")
        else:
            node.expect_error(record, f"Set with {name} data", reply, (code,), basis=REFERENCED)
    reply = link.set(cip.CONNECTION, link.instance, cip.WATCHDOG_ACTION, b"\x09")
    if reply and reply.error[:1] in ((0x0E,), (0x14,)):
        record.skipped("the DUT has no watchdog action to set to a bad value")
    else:
        node.expect_error(record, "Set with a bad value", reply, (0x09,), basis=REFERENCED)


@pytest.mark.requirement("DNET-EXP-002")
def test_wrong_header_is_dropped(node: Dut, link: Link, record: Recorder) -> None:
    if not link.answers():
        raise NotTestedError("the connection does not answer")
    link.post(node.second.mac)
    answer = link.frame()
    if answer is None and not link.answers():
        raise NotTestedError("the connection no longer answers")
    expect_none(record, "a request with another MAC ID in its header is dropped", answer)


@pytest.mark.requirement("DNET-EXP-004")
def test_repeated_xid(node: Dut, link: Link, record: Recorder) -> None:
    if not link.answers():
        raise NotTestedError("the connection does not answer")
    link.xid ^= codec.XID
    node.expect_success(record, "the same request with the same XID", link.get(cip.IDENTITY, 1, cip.VENDOR))


@pytest.mark.requirement("DNET-EXP-007")
def test_instance_0_is_the_class(node: Dut, link: Link, record: Recorder) -> None:
    """No class has an attribute 6 of four octets, which is what the Identity instance has."""
    reply = link.get(cip.IDENTITY, 0, cip.SERIAL)
    if reply is None:
        node.prove_alive()
    record.check(
        "a request to instance 0 is answered for the class",
        bool(reply and (not reply.ok or len(reply.data) != 4)),
        f"Get of attribute 6 gave {told(reply)}",
    )


def heartbeat(node: Dut) -> bytes:
    node.bus.listen(0)
    frame = node.bus.wait(
        lambda f: ids.split(f.id)[2] == node.mac and f.data[1:2] == bytes([cip.HEARTBEAT]),
        3 * SECOND + node.timeout_ns,
    )
    if frame is None or len(frame.data) != 8:
        raise NotTestedError("the DUT sent no whole heartbeat")
    return frame.data


@pytest.mark.requirement("DNET-HBT-003")
@pytest.mark.provokes("DNET-HBT-001", "DNET-HBT-002")
def test_heartbeat(node: Dut, link: Link, record: Recorder) -> None:
    change(node, link, "heartbeat interval", cip.IDENTITY, cip.INTERVAL, b"\1")
    data = heartbeat(node)
    state, consistency = (
        link.number(cip.IDENTITY, codec.number(data[2:4]), n) for n in (cip.DEVICE_STATE, cip.CONSISTENCY)
    )
    record.expect("device state", data[4], 3 if state is None else state)
    record.expect("configuration consistency value", codec.number(data[6:]), consistency or 0)


@pytest.mark.dut("device")
@pytest.mark.requirement("DNET-HBT-004")
def test_heartbeat_after_a_time_out(node: Dut, master: Master, record: Recorder) -> None:
    io = master.connect(master.any_of(Choice.POLL, Choice.STROBE))
    change(node, master.link, "heartbeat interval", cip.IDENTITY, cip.INTERVAL, b"\1")
    io.establish(master.slow_ms)
    io.exchange()
    node.bus.listen(6 * io.epr_ms * MS)
    if master.link.state(io.instance) is not State.TIMED_OUT:
        raise NotTestedError("the I/O connection did not time out")
    record.check(
        "SF is set after a connection has timed out", bool(heartbeat(node)[5] & SYSTEM_FAULT), "SF is 0"
    )
    master.free()
