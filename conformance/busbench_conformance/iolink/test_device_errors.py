"""ErrorTypes (Annex C): those of any device, those that its IODD implies, and its vendor's declared ones."""

from collections.abc import Iterator

import pytest

from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case, show
from busbench.model.limits import Basis
from busbench.protocols.iolink import datatypes
from busbench.protocols.iolink.datatypes import DataType
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.indices import SystemCommand
from busbench.protocols.iolink.isdu import (
    APPLICATION_TAG,
    DEVICE_ACCESS_LOCKS,
    LONGEST_DATA,
    SYSTEM_COMMAND,
    VENDOR_NAME,
    ErrorType,
    IsduRequest,
)
from busbench_conformance.iolink.access import Device, same_value
from busbench_conformance.iolink.parameters import (
    ANY_ADAPTER,
    NOT_NOW,
    carry_out,
    must,
    prepare,
    readable,
    require_blocks,
    require_unlocked,
    restorable,
    scratch,
)
from busbench_conformance.iolink.settings import IoLinkSettings
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("iolink"), ANY_ADAPTER, pytest.mark.provokes("IOL-ERR-001")]

#: In the range that Table B.9 reserves, so no device may act on it.
RESERVED_COMMAND = b"\x3f"
#: V1.0 allows twice as much.
LONGEST_TAG = 32


def expect_refusal(
    device: Device,
    record: Recorder,
    place: str,
    index: int,
    data: bytes,
    *allowed: ErrorType,
    subindex: int = 0,
) -> None:
    """Try a write that must fail and leave the old value. If it does not, the value is put back at once."""
    before = device.keep(index)
    if before is None:
        record.skipped(f"{place} cannot be read, so it was not written")
        return
    error = device.write(index, data, subindex).error
    after = device.value(index)
    if error in NOT_NOW:
        record.skipped(f"{place} cannot be written in the device's present state")
    else:
        expect_error(record, place, error, *allowed)
    if error is not None:
        text = f"{place} changed from {show(before)} to {show(after)} although the write was refused"
        record.on("IOL-PAR-016").check("the old value stays", same_value(after, before), text)
    if after != before:
        device.write(index, before)


def expect_error(case: Case, place: str, error: int | None, *allowed: ErrorType) -> None:
    """The report shows the code, and for a wrong one also where it was given."""
    case.expect("ErrorType" if error in allowed else f"ErrorType of {place}", error, *allowed)


def command_refusal(device: Device, data: bytes) -> int | None:
    error = device.write(SYSTEM_COMMAND, data).error
    if error == ErrorType.IDX_NOTAVAIL:
        raise NotApplicableError("the device has no SystemCommand, nor another standard parameter for this")
    return error


@pytest.mark.requirement("IOL-ERR-003")
@pytest.mark.parametrize("index", [0xFF, 0x7F32], ids=hex)
def test_reserved_index_is_not_available(device: Device, record: Recorder, index: int) -> None:
    record.expect("ErrorType", device.read(index).error, ErrorType.IDX_NOTAVAIL)


@pytest.mark.requirement("IOL-ERR-004")
def test_subindex_of_a_string_is_not_available(device: Device, record: Recorder) -> None:
    if device.value(VENDOR_NAME) is None:
        raise NotTestedError("VendorName cannot be read")
    record.expect("ErrorType", device.read(VENDOR_NAME, 2).error, ErrorType.SUBIDX_NOTAVAIL)


@pytest.mark.requirement("IOL-ERR-008")
def test_write_to_read_only_parameter_is_refused(device: Device, record: Recorder) -> None:
    name = device.keep(VENDOR_NAME)
    if name is None:
        raise NotTestedError("VendorName cannot be read")
    # Its own value: harmless if it is taken, and of a length that cannot be the ground for refusal.
    record.expect("ErrorType", device.write(VENDOR_NAME, name).error, ErrorType.ACCESS_DENIED)


@pytest.mark.requirement("IOL-ERR-008")
def test_each_read_only_variable_refuses_a_write(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    for variable in readable(iodd, settings):
        if variable.access == "ro" and (value := device.value(variable.index)):
            # Writing its own value changes nothing, so there is nothing to undo.
            error = device.request(IsduRequest(variable.index, 0, value)).error
            # A device's buffer need not hold what it never takes.
            overflows = error == ErrorType.VAL_LENOVRRUN and len(value) > LONGEST_TAG
            if not (error in NOT_NOW or overflows):
                expect_error(record, str(variable), error, ErrorType.ACCESS_DENIED)


@pytest.mark.requirement("IOL-ERR-012", "IOL-PAR-016")
def test_write_with_too_many_octets_is_refused(device: Device, record: Recorder) -> None:
    require_unlocked(device)
    if (locks := device.keep(DEVICE_ACCESS_LOCKS)) is not None:
        expect_refusal(
            device, record, "DeviceAccessLocks", DEVICE_ACCESS_LOCKS, locks + b"\0", ErrorType.VAL_LENOVRRUN
        )
    elif device.keep(APPLICATION_TAG) is not None:
        tag = b"x" * (LONGEST_TAG * (1 + device.is_legacy) + 1)
        expect_refusal(
            device, record, "ApplicationSpecificTag", APPLICATION_TAG, tag, ErrorType.VAL_LENOVRRUN
        )
    elif (error := command_refusal(device, RESERVED_COMMAND * 2)) == ErrorType.FUNC_NOTAVAIL:
        raise NotTestedError("the device checks a command's value before its length, as it may")
    else:
        record.expect("ErrorType", error, ErrorType.VAL_LENOVRRUN)


@pytest.mark.requirement("IOL-ERR-013", "IOL-PAR-016")
def test_write_with_too_few_octets_is_refused(device: Device, record: Recorder) -> None:
    if locks := device.keep(DEVICE_ACCESS_LOCKS):
        expect_refusal(
            device, record, "DeviceAccessLocks", DEVICE_ACCESS_LOCKS, locks[:1], ErrorType.VAL_LENUNDRUN
        )
    else:
        record.expect("ErrorType", command_refusal(device, b""), ErrorType.VAL_LENUNDRUN)


@pytest.mark.parametrize(
    "error",
    [
        pytest.param(
            ErrorType.VAL_LENOVRRUN, marks=pytest.mark.requirement("IOL-ERR-012", "IOL-PAR-016"), id="long"
        ),
        pytest.param(
            ErrorType.VAL_LENUNDRUN, marks=pytest.mark.requirement("IOL-ERR-013", "IOL-PAR-016"), id="short"
        ),
    ],
)
def test_each_variable_refuses_a_wrong_length(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings, error: ErrorType
) -> None:
    require_unlocked(device)
    for variable in restorable(iodd, settings):
        size, long = variable.type.size, error is ErrorType.VAL_LENOVRRUN
        if size < LONGEST_DATA if long else variable.type.is_fixed and size > 1:
            value = device.keep(variable.index) or b""
            data = (
                value.rstrip(b"\0").ljust(size + 1, b"x")
                if long and not variable.type.is_fixed
                else value + b"\0"
            )
            expect_refusal(
                device, record, str(variable), variable.index, data if long else value[: size - 1], error
            )


@pytest.mark.requirement("IOL-ERR-014")
def test_reserved_command_is_not_available(device: Device, record: Recorder) -> None:
    record.expect("ErrorType", command_refusal(device, RESERVED_COMMAND), ErrorType.FUNC_NOTAVAIL)


def wrong_values(type_: DataType, whole: bytes, error: ErrorType) -> Iterator[tuple[str, bytes]]:
    """The whole value with one number wrong. Items of one type are taken to be checked alike."""
    if (value := datatypes.forbidden_values(type_).get(error)) is not None:
        yield f" = {value:g}", datatypes.encode(type_, value)
    for item in {item.type: item for item in type_.members.values() if item.access == "rw"}.values():
        if (value := datatypes.forbidden_values(item.type).get(error)) is not None and len(
            whole
        ) == type_.size:
            yield (
                f", Subindex {item.subindex} = {value:g}",
                datatypes.insert(whole, item, datatypes.encode(item.type, value)),
            )


@pytest.mark.parametrize(
    "error",
    [
        pytest.param(error, marks=pytest.mark.requirement(requirement, "IOL-PAR-016"), id=error.name)
        for error, requirement in (
            (ErrorType.PAR_VALOUTOFRNG, "IOL-ERR-009"),
            (ErrorType.PAR_VALGTLIM, "IOL-ERR-010"),
            (ErrorType.PAR_VALLTLIM, "IOL-ERR-011"),
        )
    ],
)
def test_each_variable_refuses_a_value_that_is_not_permitted(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings, error: ErrorType
) -> None:
    require_unlocked(device)
    record.not_tested("no variable of the IODD has room for such a value")
    # 0x8030 overlaps the other two; and a value in a gap is above one range and below the next.
    overlapping = (
        (ErrorType.PAR_VALGTLIM, ErrorType.PAR_VALLTLIM) if error is ErrorType.PAR_VALOUTOFRNG else ()
    )
    allowed = dict.fromkeys((error, ErrorType.PAR_VALOUTOFRNG, *overlapping))
    for variable in restorable(iodd, settings):
        if next(wrong_values(variable.type, bytes(variable.type.size), error), None):
            for shown, data in wrong_values(variable.type, device.keep(variable.index) or b"", error):
                expect_refusal(device, record, f"{variable}{shown}", variable.index, data, *allowed)


@pytest.mark.requirement("IOL-ERR-007", "IOL-PAR-021")
def test_writes_are_refused_during_an_upload(
    device: Device, record: Recorder, settings: IoLinkSettings
) -> None:
    require_blocks(device, settings)
    index, _, other = scratch(device, settings)
    must(device.command(SystemCommand.PARAM_UPLOAD_START), "ParamUploadStart")
    error = device.write(index, other).error
    for requirement in ("IOL-ERR-007", "IOL-PAR-021"):
        record.on(requirement).expect("ErrorType during an upload", error, ErrorType.SERV_NOTAVAIL_DEVCTRL)
    device.command(SystemCommand.PARAM_UPLOAD_END)


@pytest.mark.parametrize(
    "error",
    [
        pytest.param(error, marks=pytest.mark.requirement(requirement), id=error.name)
        for error, requirement in (
            (ErrorType.APP_DEV, "IOL-ERR-002"),
            (ErrorType.SERV_NOTAVAIL, "IOL-ERR-005"),
            (ErrorType.SERV_NOTAVAIL_DEVCTRL, "IOL-ERR-007"),
            (ErrorType.FUNC_UNAVAILTEMP, "IOL-ERR-015"),
            (ErrorType.PAR_SETINVALID, "IOL-ERR-016"),
            (ErrorType.PAR_SETINCONSIST, "IOL-ERR-017"),
            (ErrorType.APP_DEVNOTRDY, "IOL-ERR-018"),
        )
    ],
)
def test_declared_refusals(
    request: pytest.FixtureRequest, record: Recorder, settings: IoLinkSettings, error: ErrorType
) -> None:
    refusals = [refusal for refusal in settings.refusals if refusal.error == error]
    record.not_tested(
        f"only the vendor knows when 0x{error:04X} is due: declare it under `refusals` in the rig file"
    )
    for refusal in refusals:
        device: Device = request.getfixturevalue("device")
        prepare(device, refusal.given, refusal)
        reply = carry_out(device, refusal)
        record.expect(f"ErrorType for Index {refusal.index}", reply.error, error, basis=Basis.DECLARED)
        if device.undo:
            device.undo.restore()
        device.begin_test()
