"""A device's standard parameters (B.2), and all that its IODD describes."""

import pytest

from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case, show
from busbench.model.limits import Basis, Limit
from busbench.protocols.iolink import datatypes, indices, isdu, pages
from busbench.protocols.iolink.datatypes import Kind
from busbench.protocols.iolink.description import Description, Variable
from busbench.protocols.iolink.indices import STANDARD_BY_INDEX, SystemCommand
from busbench.protocols.iolink.isdu import APPLICATION_TAG, ErrorType, IsduRequest
from busbench.protocols.iolink.pages import Address
from busbench.units import SECOND
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.access import Device, same_value
from busbench_conformance.iolink.parameters import (
    ANY_ADAPTER,
    NOT_NOW,
    readable,
    require_blocks,
    require_unlocked,
    restorable,
    usable_test_values,
)
from busbench_conformance.iolink.settings import IoLinkSettings
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), ANY_ADAPTER]

DECLARED = Basis.DECLARED


def optional(device: Device, index: int) -> bytes:
    value = device.value(index)
    if value is None:
        raise NotApplicableError(f"the device has no {STANDARD_BY_INDEX[index].name}")
    return value


def expect_read_only(device: Device, case: Case, index: int, value: bytes) -> None:
    variable = STANDARD_BY_INDEX[index]
    case.measure(
        Limit(f"length of {variable.name}", "octets", high=variable.type.size, clause="B.2"), len(value), 0
    )
    refused = device.request(IsduRequest(index, 0, value)).error is not None
    case.check("it is read-only", refused, f"{variable.name} can be written")


@pytest.mark.provokes("IOL-DPP-00[35-9]", "IOL-DPP-01[1-3]", "IOL-MSG-018", "IOL-MEC-007")
def test_page_1(device: Device) -> None:
    device.page()


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(isdu.VENDOR_NAME, marks=pytest.mark.requirement("IOL-PAR-001"), id="VendorName"),
        pytest.param(isdu.PRODUCT_NAME, marks=pytest.mark.requirement("IOL-PAR-002"), id="ProductName"),
    ],
)
def test_mandatory_names(device: Device, record: Recorder, index: int) -> None:
    reply = device.read(index)
    if record.expect("ErrorType", reply.error, None):
        record.measure(Limit("length", "octets", 1, 64, "B.2"), len(reply.data), 0)


@pytest.mark.requirement("IOL-PAR-003")
def test_optional_names(device: Device, record: Recorder) -> None:
    record.not_applicable("the device has none of the optional names")
    for index in (0x11, 0x13, 0x14, 0x16, 0x17):
        if (value := device.value(index)) is not None:
            expect_read_only(device, record, index, value)


@pytest.mark.requirement("IOL-PAR-004")
def test_serial_number(device: Device, record: Recorder) -> None:
    expect_read_only(device, record, isdu.SERIAL_NUMBER, optional(device, isdu.SERIAL_NUMBER))


@pytest.mark.requirement("IOL-PAR-005")
def test_application_tag_holds_16_octets(device: Device, record: Recorder, settings: IoLinkSettings) -> None:
    optional(device, APPLICATION_TAG)
    require_unlocked(device)
    if APPLICATION_TAG in settings.spare:
        raise NotTestedError("the rig file spares the ApplicationSpecificTag")
    tag = b"busbench 16 long"
    if record.expect("ErrorType", device.write(APPLICATION_TAG, tag).error, None):
        read = device.value(APPLICATION_TAG)
        record.check("it reads back", same_value(read, tag), f"the tag reads back as {read!r}")


@pytest.mark.requirement("IOL-PAR-006")
def test_error_count(device: Device, record: Recorder) -> None:
    value = optional(device, indices.ERROR_COUNT)
    record.expect("octets", len(value), 2)
    expect_read_only(device, record, indices.ERROR_COUNT, value)
    record.skipped("that it counts from power-on or reset was not tested")


@pytest.mark.requirement("IOL-PAR-009")
def test_process_data_input_mirrors_the_inputs(device: Device, record: Recorder) -> None:
    optional(device, indices.PD_INPUT)
    before, valid = device.inputs()
    mirror = optional(device, indices.PD_INPUT)
    bits = pages.pd_bits(device.octet(Address.PROCESS_DATA_IN) or 0)
    if not (valid and bits) or device.inputs() != (before, True):
        raise NotTestedError("needs inputs that are valid and hold still")
    octets = -(-bits // 8)
    if mirror == optional(device, indices.PD_INPUT):
        record.expect("ProcessDataInput", mirror, before[-octets:], before[:octets])
    record.skipped("ProcessDataOutput was not tested, since the bench leaves the outputs invalid")


@pytest.mark.requirement("IOL-PAR-010")
def test_offset_time(device: Device, record: Recorder) -> None:
    value = optional(device, indices.OFFSET_TIME)
    # Table B.15: with the last time base the multiplier ends at 32.
    record.check(
        "OffsetTime is validly coded", len(value) == 1 and value[0] <= 0xE0, f"OffsetTime is {show(value)}"
    )
    record.skipped("it was not held against a MasterCycleTime")


@pytest.mark.requirement("IOL-PAR-011")
def test_reserved_indices_are_not_implemented(
    device: Device, record: Recorder, settings: IoLinkSettings
) -> None:
    for index in indices.RESERVED:
        error = device.read(index).error
        if index in indices.LATER and error is None and settings.edition is None:
            record.inconclusive(
                f"Index {index} is reserved only in edition 1: give edition=1.1.2 or a later one"
            )
        elif not (index in indices.LATER and settings.is_later_edition):
            record.check(
                "it is not available", error == ErrorType.IDX_NOTAVAIL, f"Index {index}: {show(error)}"
            )


@pytest.mark.requirement("IOL-PAR-013")
def test_a_system_command_is_acknowledged_in_time(
    device: Device, record: Recorder, settings: IoLinkSettings
) -> None:
    require_blocks(device, settings)
    began_ns = device.timer.now_ns()
    try:
        device.command(SystemCommand.PARAM_BREAK)
    except NotTestedError:
        if device.busy_ns < (limits.COMMAND_TIME.high or 0) * SECOND:
            raise
        record.check("the command is acknowledged", False, "ParamBreak was not acknowledged within 5 s")
        return
    # It took longer than the device was seen busy, and less than the host waited.
    least_ns, most_ns = device.busy_ns, device.timer.now_ns() - began_ns
    record.measure_time(limits.COMMAND_TIME, (least_ns + most_ns) / 2, (most_ns - least_ns) / 2)
    record.skipped("only ParamBreak was timed, which changes nothing")


@pytest.mark.requirement("IOL-MEC-007", "IOL-PAR-012")
@pytest.mark.provokes("IOL-TYP-00[2-6]")
def test_each_variable_reads_as_described(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    for variable in readable(iodd, settings):
        reply = device.read(variable.index)
        if reply.error in NOT_NOW:
            record.skipped(f"{variable} cannot be read in the device's present state")
            continue
        text = f"{variable} is refused with {show(reply.error)}"
        if variable.type.members and reply.error is not None and has_items(device, variable):
            record.on("IOL-PAR-012").check("Subindex 0 is read", False, text)
        elif record.check("each variable is read", reply.error is None, text, basis=DECLARED):
            record.on("IOL-PAR-012").check("Subindex 0 is read", True)
            check_value(device, record, variable, reply.data)
    for variable in iodd.by_index.values():
        if variable.access == "wo" and variable.index not in (isdu.SYSTEM_COMMAND, *settings.spare):
            refused = device.read(variable.index).error is not None
            record.check(
                "a write-only variable is not read", refused, f"{variable} can be read", basis=DECLARED
            )


def has_items(device: Device, variable: Variable) -> bool:
    return device.value(variable.index, next(iter(variable.type.members))) is not None


def check_value(device: Device, record: Recorder, variable: Variable, data: bytes) -> None:
    type_ = variable.type
    if variable.index in (isdu.VENDOR_NAME, isdu.PRODUCT_NAME) and variable.default:
        due = bytes.fromhex(variable.default)
        text = (
            f"{variable} is {datatypes.decode(type_, data)!r}; the IODD has {datatypes.decode(type_, due)!r}"
        )
        record.check(
            "the names are the IODD's",
            same_value(data, due),
            text,
            basis=DECLARED,
        )
    if len(data) != type_.size or not (type_.members and type_.subindices) or variable.dynamic:
        return
    # The first and the last item show the order and the offsets.
    items = [item for item in type_.members.values() if item.access != "wo"]
    for item in {item.subindex: item for item in items[:1] + items[-1:]}.values():
        alone, packed = device.value(variable.index, item.subindex), datatypes.extract(data, item)
        same = same_value(alone, packed) or (
            item.type.kind is Kind.BOOLEAN and alone and any(alone) == any(packed)
        )
        if same or device.value(variable.index) == data:
            text = (
                f"{variable}, Subindex {item.subindex} is {show(alone)} alone and {show(packed)} in the whole"
            )
            record.check("an item is where the IODD puts it", bool(same), text, basis=DECLARED)


@pytest.mark.requirement("IOL-TYP-001")
def test_numbers_are_sent_high_octet_first(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    record.not_tested("no variable has a range and a value that show the order of its octets")
    for variable in readable(iodd, settings):
        type_ = variable.type
        if (
            type_.ranges
            and type_.size > 1
            and (data := device.value(variable.index))
            and len(data) == type_.size
        ):
            forward, backward = (type_.permits(datatypes.number(type_, each)) for each in (data, data[::-1]))
            if forward != backward:
                text = f"{variable} is {show(data)}, which is in its range only when read backwards"
                record.check("high octet first", forward, text)


@pytest.mark.requirement("IOL-MEC-007")
def test_the_values_of_the_test_element_are_taken(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    require_unlocked(device)
    usable = usable_test_values(iodd)
    for each in iodd.test_values:
        place, data = f"Config{each.config} (Index {each.index})", bytes.fromhex(each.data)
        if each not in usable:
            record.judge.note(
                f"The IODD's test value of {place} contradicts the variable there, and was not used."
            )
        elif each.index not in settings.spare:
            error = device.write(each.index, data).error
            # Config2 names an Index of 16 bits even where the device has none.
            absent = each.config == 2 and each.index not in iodd.by_index and error is not None
            text = f"{place} is refused with {show(error)}"
            if not absent and record.check("the test value is taken", error is None, text, basis=DECLARED):
                read = device.value(each.index)
                same = read is None or same_value(read, data) or each.index not in iodd.by_index
                record.check("it reads back", same, f"{place} reads back as {show(read)}", basis=DECLARED)


@pytest.mark.requirement("IOL-MEC-007")
def test_each_writable_variable_takes_its_own_value(
    rig: Rig, device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    rig.require_permission("parameters")
    require_unlocked(device)
    for variable in restorable(iodd, settings):
        if (value := device.value(variable.index)) is not None and not datatypes.objection(
            variable.type, value
        ):
            error = device.request(IsduRequest(variable.index, 0, value)).error
            text = f"{variable} refuses its own value with {show(error)}"
            record.check("each writable variable is written", error in (None, *NOT_NOW), text, basis=DECLARED)
