"""Which parameters a test may write, and with what."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.drivers.iolink_service import SERVICE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink import datatypes
from busbench.protocols.iolink.description import Description, TestValue, Variable
from busbench.protocols.iolink.indices import DATA_STORAGE, Lock, SystemCommand
from busbench.protocols.iolink.isdu import (
    APPLICATION_TAG,
    DEVICE_ACCESS_LOCKS,
    SYSTEM_COMMAND,
    ErrorType,
    IsduReply,
)
from busbench_conformance.iolink.access import Device, same_value
from busbench_conformance.iolink.settings import IoLinkSettings, Step

#: For a test that either kind of adapter can run.
ANY_ADAPTER = pytest.mark.needs((LINE, SERVICE))
#: These say that the device's present state bars a request, and nothing of the request itself.
NOT_NOW = (
    ErrorType.SERV_NOTAVAIL,
    ErrorType.SERV_NOTAVAIL_LOCCTRL,
    ErrorType.SERV_NOTAVAIL_DEVCTRL,
    ErrorType.APP_DEVNOTRDY,
)
ABSENT = (ErrorType.IDX_NOTAVAIL, ErrorType.FUNC_NOTAVAIL)


class Scratch(NamedTuple):
    """A parameter that is meant to be written at will, its value, and another that it takes."""

    at: int
    before: bytes
    other: bytes


def require_unlocked(device: Device) -> None:
    """A lock that the owner has set is left alone."""
    if int.from_bytes(device.value(DEVICE_ACCESS_LOCKS) or b"") & (Lock.PARAMETERS | Lock.DATA_STORAGE):
        raise NotTestedError("the device's parameters are locked; clear DeviceAccessLocks (Index 12)")


def scratches(device: Device, settings: IoLinkSettings) -> Iterator[Scratch]:
    """The ApplicationSpecificTag, then what the IODD's `Test` element offers. Each is put back afterwards."""
    require_unlocked(device)
    offered = usable_test_values(settings.iodd) if settings.iodd else []
    choices = [(APPLICATION_TAG, b"busbench"), (APPLICATION_TAG, b"test")]
    for index, other in choices + [(each.index, bytes.fromhex(each.data)) for each in offered]:
        before = None if index in settings.spare else device.keep(index)
        if before is not None and not same_value(before, other):
            yield Scratch(index, before, other)


def scratch(device: Device, settings: IoLinkSettings) -> Scratch:
    """The first of `scratches`."""
    for found in scratches(device, settings):
        return found
    raise NotTestedError("needs an ApplicationSpecificTag, or an IODD whose Test element offers a parameter")


def usable_test_values(iodd: Description) -> list[TestValue]:
    """The values of the `Test` element that do not contradict the variable at their Index."""
    return [
        each
        for each in iodd.test_values
        if each.index > DATA_STORAGE
        and not (
            (type_ := iodd.type_at(each.index, 0)) and datatypes.objection(type_, bytes.fromhex(each.data))
        )
    ]


def readable(iodd: Description, settings: IoLinkSettings) -> list[Variable]:
    """The variables that a test may read."""
    return [
        each for each in iodd.by_index.values() if each.access != "wo" and each.index not in settings.spare
    ]


def restorable(iodd: Description, settings: IoLinkSettings) -> list[Variable]:
    """The writable variables whose old value undoes a write, should one be taken that must be refused."""
    special = (SYSTEM_COMMAND, DEVICE_ACCESS_LOCKS, *(trigger.index for trigger in iodd.triggers))
    return [
        each
        for each in readable(iodd, settings)
        if each.access == "rw" and not (each.side_effects or each.dynamic or each.index in special)
    ]


def require_blocks(device: Device, settings: IoLinkSettings) -> None:
    """Block transfer is optional. ParamBreak, which does nothing outside a block, shows if it is there."""
    if device.is_legacy or (
        settings.iodd and not (settings.iodd.block_parameters or settings.iodd.data_storage)
    ):
        raise NotApplicableError("the device declares no block transfer")
    if settings.iodd is None and device.command(SystemCommand.PARAM_BREAK) in ABSENT:
        raise NotApplicableError("the device has no block transfer")


def must(error: int | None, step: str) -> None:
    """A step that only prepares the test."""
    if error is not None:
        raise NotTestedError(f"the device refused {step} with 0x{error:04X}")


def prepare(device: Device, steps: Sequence[Step], *later: Step) -> None:
    """Make the writes that a vendor has declared. Old values are read first, since a block may bar reads."""
    require_unlocked(device)
    device.keep(
        *(step.index for step in (*steps, *later) if step.data is not None and step.index > DATA_STORAGE)
    )
    for step in steps:
        must(carry_out(device, step).error, f"the declared step for Index {step.index}")


def carry_out(device: Device, step: Step) -> IsduReply:
    """One declared read or write."""
    if step.data is None:
        return device.read(step.index, step.subindex)
    return device.write(step.index, bytes.fromhex(step.data), step.subindex)
