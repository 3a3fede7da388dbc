"""The ErrorTypes that any device with ISDUs can be made to give (Annex C)."""

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink.isdu import (
    APPLICATION_TAG,
    DEVICE_ACCESS_LOCKS,
    SYSTEM_COMMAND,
    VENDOR_NAME,
    ErrorType,
)
from busbench_conformance.iolink.line_master import LineMaster
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.needs(LINE), pytest.mark.provokes("IOL-ERR-001")]

#: In the range that Table B.9 reserves, so no device may act on it.
RESERVED_COMMAND = b"\x3f"
LONGEST_TAG = 32


def present(device: LineMaster, index: int) -> bytes | None:
    reply = device.read(index)
    return reply.data if reply.error is None else None


def refusal(device: LineMaster, index: int, data: bytes, before: bytes) -> int | None:
    """Try a write that should fail, and undo it if it does not."""
    try:
        return device.write(index, data).error
    finally:
        if present(device, index) != before:
            device.write(index, before)


def command_refusal(device: LineMaster, data: bytes) -> int | None:
    error = device.write(SYSTEM_COMMAND, data).error
    if error == ErrorType.IDX_NOTAVAIL:
        raise NotApplicableError("the device has no SystemCommand, nor another standard parameter for this")
    return error


@pytest.mark.requirement("IOL-ERR-003")
@pytest.mark.parametrize("index", [0xFF, 0x7F32], ids=hex)
def test_reserved_index_is_not_available(device: LineMaster, record: Recorder, index: int) -> None:
    record.expect("ErrorType", device.read(index).error, ErrorType.IDX_NOTAVAIL)


@pytest.mark.requirement("IOL-ERR-004")
def test_subindex_of_a_string_is_not_available(device: LineMaster, record: Recorder) -> None:
    if present(device, VENDOR_NAME) is None:
        raise NotTestedError("VendorName cannot be read")
    record.expect("ErrorType", device.read(VENDOR_NAME, 2).error, ErrorType.SUBIDX_NOTAVAIL)


@pytest.mark.requirement("IOL-ERR-008")
def test_write_to_read_only_parameter_is_refused(device: LineMaster, record: Recorder) -> None:
    name = present(device, VENDOR_NAME)
    if name is None:
        raise NotTestedError("VendorName cannot be read")
    # Its own value: harmless if it is taken, and of a length that cannot be the ground for refusal.
    record.expect("ErrorType", device.write(VENDOR_NAME, name).error, ErrorType.ACCESS_DENIED)


@pytest.mark.requirement("IOL-ERR-012")
def test_write_with_too_many_octets_is_refused(device: LineMaster, record: Recorder) -> None:
    locks = present(device, DEVICE_ACCESS_LOCKS)
    if locks is not None:
        error = refusal(device, DEVICE_ACCESS_LOCKS, locks + b"\0", locks)
    elif (tag := present(device, APPLICATION_TAG)) is not None:
        error = refusal(device, APPLICATION_TAG, b"x" * (LONGEST_TAG + 1), tag)
    else:
        error = command_refusal(device, RESERVED_COMMAND * 2)
        if error == ErrorType.FUNC_NOTAVAIL:
            raise NotTestedError("the device checks a command's value before its length, as it may")
    record.expect("ErrorType", error, ErrorType.VAL_LENOVRRUN)


@pytest.mark.requirement("IOL-ERR-013")
def test_write_with_too_few_octets_is_refused(device: LineMaster, record: Recorder) -> None:
    locks = present(device, DEVICE_ACCESS_LOCKS)
    error = (
        command_refusal(device, b"")
        if locks is None
        else refusal(device, DEVICE_ACCESS_LOCKS, locks[:1], locks)
    )
    record.expect("ErrorType", error, ErrorType.VAL_LENUNDRUN)


@pytest.mark.requirement("IOL-ERR-014")
def test_reserved_command_is_not_available(device: LineMaster, record: Recorder) -> None:
    record.expect("ErrorType", command_refusal(device, RESERVED_COMMAND), ErrorType.FUNC_NOTAVAIL)
