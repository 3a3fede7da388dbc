"""A master's identity checks (9.2.3) and Data Storage (11.3). Its settings make the partner wrong."""

from dataclasses import replace

import pytest

from busbench.drivers.instruments import ANALYSER
from busbench.drivers.iolink_service import SERVICE, SERVICE_EVENTS
from busbench.errors import NotTestedError
from busbench.model.judge import show
from busbench.protocols.iolink import indices
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.events import EventCode
from busbench.protocols.iolink.indices import DATA_STORAGE, Storage, StorageCommand
from busbench.protocols.iolink.isdu import SERIAL_NUMBER, VENDOR_NAME, IsduRequest
from busbench.protocols.iolink.pages import REVISION_1_0, Address, Command
from busbench.protocols.iolink.port import Inspection, PortConfig, PortState
from busbench.protocols.iolink.readouts import PageReading
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.parameters import must, scratch
from busbench_conformance.iolink.port import Port
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.storage import set_upload_flag
from busbench_conformance.iolink.watch import Watch
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("master"), pytest.mark.needs(SERVICE)]

WATCHED = pytest.mark.needs(ANALYSER)
UPLOAD = [StorageCommand.UPLOAD_START, StorageCommand.UPLOAD_END]
DOWNLOAD = [StorageCommand.DOWNLOAD_START, StorageCommand.DOWNLOAD_END]


@pytest.fixture
def right(port: Port) -> PortConfig:
    """The check that the partner passes. So a fault afterwards is owed to what the test changes."""
    if port.page.get(Address.REVISION_ID) == REVISION_1_0:
        raise NotTestedError("needs a partner of V1.1")
    config = port.checking()
    port.require(config)
    return config


def expect_fault(port: Port, record: Recorder, state: PortState, what: str) -> None:
    if state is PortState.NO_DEVICE or not port.accepted:
        raise NotTestedError("the master refused the configuration, or lost its partner")
    record.check(
        "a fault is reported", state is not PortState.OPERATE, f"the port reports OPERATE despite {what}"
    )


def page_writes(traffic: Traffic, addresses: range) -> bytes:
    return bytes(octet for s in traffic.paged for a in addresses if (octet := s.written(a)) is not None)


def restarts(traffic: Traffic) -> int:
    return sum(sequence.command == Command.DEVICE_IDENT for sequence in traffic.paged)


def last_page(traffic: Traffic) -> PageReading:
    return PageReading(
        0, {a: octet for reading in traffic.page_readings for a, octet in reading.octets.items()}
    )


@pytest.mark.requirement("IOL-SM-009")
def test_a_wrong_vendor_is_reported(port: Port, record: Recorder, right: PortConfig) -> None:
    expect_fault(
        port, record, port.start(replace(right, vendor_id=right.vendor_id ^ 0x0101)), "a wrong VendorID"
    )


@pytest.mark.requirement("IOL-SM-013")
def test_parameters_stay_in_reach_after_a_fault(port: Port, record: Recorder, right: PortConfig) -> None:
    name = port.service.request(IsduRequest(VENDOR_NAME))
    state = port.start(replace(right, vendor_id=right.vendor_id ^ 0x0101))
    if name.error is not None or state in (PortState.OPERATE, PortState.NO_DEVICE):
        raise NotTestedError("needs a partner with ISDUs, and a port that reports it as wrong")
    try:
        read = port.service.request(IsduRequest(VENDOR_NAME)) == name
    except NotTestedError:
        read = False
    record.check("a read works", read, "VendorName cannot be read after the identity fault")


@WATCHED
@pytest.mark.requirement("IOL-SM-010")
def test_a_wrong_device_id_is_written_once_and_then_reported(
    port: Port, logic: Watch, record: Recorder, right: PortConfig
) -> None:
    wrong = right.device_id ^ 0x5A5A5A
    state, traffic = port.observe_start(logic, replace(right, device_id=wrong))
    record.expect(
        "DeviceID written",
        page_writes(traffic, range(Address.DEVICE_ID, Address.FUNCTION_ID)),
        wrong.to_bytes(3),
    )
    record.expect("DeviceIdent commands", restarts(traffic), 1)
    if last_page(traffic).number(Address.DEVICE_ID, 3) != wrong:
        expect_fault(port, record, state, "a wrong DeviceID")


@WATCHED
@pytest.mark.requirement("IOL-SM-008", "IOL-SM-007")
def test_a_wrong_revision_is_written_once_and_then_reported(
    port: Port, logic: Watch, record: Recorder, right: PortConfig
) -> None:
    state, traffic = port.observe_start(logic, replace(right, revision=REVISION_1_0))
    case = record.on("IOL-SM-007")
    case.expect(
        "RevisionID written",
        page_writes(traffic, range(Address.REVISION_ID, Address.REVISION_ID + 1)),
        bytes([REVISION_1_0]),
    )
    case.expect("DeviceIdent commands", restarts(traffic), 1)
    if last_page(traffic).number(Address.REVISION_ID, 1) == REVISION_1_0:
        record.not_tested("the partner took on V1.0, so the mismatch did not last")
        record.judge.note("The partner now speaks V1.0, and will until its supply is switched off.")
        return
    expect_fault(port, record, state, "a wrong revision")
    operated = any(sequence.command == Command.DEVICE_OPERATE for sequence in traffic.paged)
    record.check("process data is withheld", not operated, "OPERATE was commanded despite the wrong revision")


@pytest.mark.requirement("IOL-SM-011")
def test_any_identity_passes_without_a_check(port: Port, record: Recorder, right: PortConfig) -> None:
    wrong = replace(
        right, inspection=Inspection.NO_CHECK, vendor_id=right.vendor_id ^ 1, device_id=right.device_id ^ 1
    )
    record.expect("state of the port", port.start(wrong), PortState.OPERATE)


@pytest.mark.requirement("IOL-SM-012")
def test_a_wrong_serial_number_is_reported_only_at_identical(
    port: Port, record: Recorder, right: PortConfig
) -> None:
    serial = port.service.request(IsduRequest(SERIAL_NUMBER)).data.rstrip(b"\0")
    wrong = replace(right, serial=b"not " + serial[:12])
    expect_fault(
        port, record, port.start(replace(wrong, inspection=Inspection.IDENTICAL)), "a wrong serial number"
    )
    record.expect("state at TYPE_COMP", port.start(wrong), PortState.OPERATE)


@pytest.fixture
def storing(rig: Rig, device: Device, port: Port, right: PortConfig) -> PortConfig:
    """The configuration with Data Storage, under which the master has just uploaded the partner's set."""
    rig.require_permission("data-storage")
    # With the flag set a master must upload, whatever it holds: so nothing old is written to the partner.
    set_upload_flag(device, True)
    config = replace(right, data_storage=True)
    port.require(config)
    return config


def storage_commands(traffic: Traffic) -> list[StorageCommand | int]:
    """The DS_Commands on the wire. The master cannot be judged if the partner refused its part."""
    services = [service for service in traffic.services if service.request.index == DATA_STORAGE]
    if any(service.reply.error is not None for service in services):
        raise NotTestedError("the partner refused an access to its Data Storage Index")
    idle = traffic.isdu_channel.idle
    if traffic.transfers and not (len(idle) > 1 and idle[-2].start_ns > traffic.transfers[-1].start_ns):
        raise NotTestedError("the master was still at work when the shot ended")
    values = [service.request.data[0] for service in services if service.request.data]
    return [StorageCommand(value) if value in set(StorageCommand) else value for value in values]


def require_flag(traffic: Traffic, due: bool) -> None:
    states = [s.reply.data for s in traffic.services if s.request == IsduRequest(DATA_STORAGE, Storage.STATE)]
    if states and bool(int.from_bytes(states[0]) & indices.UPLOAD_FLAG) != due:
        raise NotTestedError(f"the partner's upload flag was {'not ' * due}set")


@WATCHED
@pytest.mark.requirement("IOL-DS-019")
@pytest.mark.provokes("IOL-DS-015")
def test_upload_at_start_up(
    device: Device, port: Port, logic: Watch, record: Recorder, storing: PortConfig
) -> None:
    takes_ns = port.start_up_ns
    port.require(replace(storing, data_storage=False))
    set_upload_flag(device, True)
    port.start_up_ns = takes_ns
    traffic = port.observe_start(logic, storing, data_storage=True)[1]
    require_flag(traffic, True)
    if record.expect("DS_Commands", storage_commands(traffic), UPLOAD):
        lists = [
            s.reply.data
            for s in traffic.services
            if s.request == IsduRequest(DATA_STORAGE, Storage.INDEX_LIST)
        ]
        listed = (indices.decode_index_list(lists[0]) or ([], 0))[0] if lists else []
        read = {service.request for service in traffic.services}
        due = [(DATA_STORAGE, Storage.INDEX_LIST.value), *listed, (DATA_STORAGE, Storage.CHECKSUM.value)]
        unread = [
            f"{index}.{subindex}" for index, subindex in due if IsduRequest(index, subindex) not in read
        ]
        record.check(
            "the list, its entries and the checksum are read", not unread, f"not read: {show(unread[:5])}"
        )


@WATCHED
@pytest.mark.requirement("IOL-DS-021")
def test_nothing_is_transferred_when_the_checksums_match(
    port: Port, logic: Watch, record: Recorder, storing: PortConfig
) -> None:
    traffic = port.observe_start(logic, storing)[1]
    require_flag(traffic, False)
    if not any(service.request.index == DATA_STORAGE for service in traffic.services):
        raise NotTestedError("Data Storage did not run")
    record.expect("DS_Commands", storage_commands(traffic), [])


@WATCHED
@pytest.mark.requirement("IOL-DS-020")
def test_download_when_the_checksums_differ(
    device: Device, port: Port, logic: Watch, record: Recorder, settings: IoLinkSettings, storing: PortConfig
) -> None:
    index, before, other = scratch(device, settings)
    checksum = device.value(DATA_STORAGE, Storage.CHECKSUM)
    must(device.write(index, other).error, "the write")
    if checksum is not None and checksum == device.value(DATA_STORAGE, Storage.CHECKSUM):
        raise NotTestedError(f"a write to Index {index} does not change the partner's checksum")
    traffic = port.observe_start(logic, storing)[1]
    require_flag(traffic, False)
    commands = storage_commands(traffic)
    if checksum is None and not commands:
        raise NotTestedError(
            "the master keeps Index 3 to itself, so it is not known that the checksum changed"
        )
    if record.expect("DS_Commands", commands, DOWNLOAD):
        written = [s.request.data for s in traffic.services if s.request.index == index and s.request.data]
        record.expect(f"value written to Index {index}", written, [before])


@WATCHED
@pytest.mark.requirement("IOL-DS-022")
def test_the_upload_event_starts_an_upload(
    rig: Rig, device: Device, port: Port, logic: Watch, record: Recorder, storing: PortConfig
) -> None:
    # In OPERATE an ISDU may take many times as long as at start-up.
    upload_ns = max(2 * port.start_up_ns, port.time_for(10))

    def ask_for_upload() -> None:
        set_upload_flag(device, True)
        port.timer.sleep(upload_ns)

    traffic = port.observe(logic, ask_for_upload, upload_ns + port.time_for(2))[1]
    asked = [each.readout for each in traffic.events if each.event.code == EventCode.DS_UPLOAD_REQ]
    if not asked:
        raise NotTestedError("the partner's event 0xFF91 was not seen on C/Q")
    record.check(
        "the event is confirmed", bool(asked[0] and asked[0].confirmed), "event 0xFF91 was not confirmed"
    )
    record.expect("DS_Commands", storage_commands(traffic), UPLOAD)
    if rig.has(SERVICE_EVENTS):
        passed_on = any(event.code == EventCode.DS_UPLOAD_REQ for event in device.events())
        record.check("the host is not told", not passed_on, "event 0xFF91 reached the host")
    else:
        record.skipped("this service interface reports no events")
