"""Block parameters (10.3.5), the parameter lock and the resets."""

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import show
from busbench.protocols.iolink import dialogues
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.indices import Lock, SystemCommand
from busbench.protocols.iolink.isdu import (
    DEVICE_ACCESS_LOCKS,
    LONGEST_DATA,
    SYSTEM_COMMAND,
    VENDOR_NAME,
    ErrorType,
    IsduRequest,
)
from busbench.units import MS, SECOND
from busbench_conformance.iolink.access import Device, same_value
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import (
    ABSENT,
    ANY_ADAPTER,
    Scratch,
    must,
    prepare,
    readable,
    require_blocks,
    require_unlocked,
    scratch,
)
from busbench_conformance.iolink.settings import IoLinkSettings
from busbench_conformance.iolink.storage import keep_upload_flag, upload_flag
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), ANY_ADAPTER]

START, END, BREAK = (
    SystemCommand.PARAM_DOWNLOAD_START,
    SystemCommand.PARAM_DOWNLOAD_END,
    SystemCommand.PARAM_BREAK,
)


@pytest.fixture
def block(device: Device, settings: IoLinkSettings) -> Scratch:
    """An open download in which one parameter has been written."""
    require_blocks(device, settings)
    written = scratch(device, settings)
    device.keep(VENDOR_NAME)
    must(device.command(START), "ParamDownloadStart")
    must(device.write(written.at, written.other).error, "a write inside a block")
    return written


def expect_value(device: Device, record: Recorder, index: int, due: bytes, when: str) -> None:
    read = device.value(index)
    record.check(
        f"value {when}", same_value(read, due), f"Index {index} is {show(read)} {when}, not {show(due)}"
    )


@pytest.mark.requirement("IOL-PAR-015")
def test_block_commands_come_all_or_none(device: Device, record: Recorder, settings: IoLinkSettings) -> None:
    order = (SystemCommand.PARAM_UPLOAD_START, SystemCommand.PARAM_UPLOAD_END, START, END, START, BREAK)
    known = {command: device.command(command) not in ABSENT for command in order}
    missing = ", ".join(command.name for command, has in known.items() if not has)
    record.check(
        "all or none", len(set(known.values())) == 1, f"of the block commands the device lacks {missing}"
    )
    if settings.iodd and settings.iodd.data_storage:
        require_unlocked(device)
        keep_upload_flag(device)
        device.command(START)
        has_store = device.command(SystemCommand.PARAM_DOWNLOAD_STORE) not in ABSENT
        record.check(
            "ParamDownloadStore is there", has_store, "the device has Data Storage, but no ParamDownloadStore"
        )


@pytest.mark.requirement("IOL-PAR-017")
def test_a_block_takes_effect_at_its_end(device: Device, record: Recorder, block: Scratch) -> None:
    if record.expect("ErrorType of ParamDownloadEnd", device.command(END), None):
        expect_value(device, record, block.at, block.other, "after the block")
    record.skipped("what the application uses inside the block cannot be seen")


@pytest.mark.requirement("IOL-PAR-018")
def test_a_refused_write_does_not_end_a_block(
    device: Device, record: Recorder, block: Scratch, settings: IoLinkSettings
) -> None:
    wrong = [IsduRequest(VENDOR_NAME, 0, device.keep(VENDOR_NAME) or b"x")]
    # Longer than any tag, and than what the IODD gives this parameter.
    type_ = settings.iodd.type_at(block.at, 0) if settings.iodd else None
    if (size := max(64, len(block.before), len(block.other), type_.size if type_ else 0)) < LONGEST_DATA:
        wrong.append(IsduRequest(block.at, 0, b"x" * (size + 1)))
    for request in wrong:
        refused = device.request(request).error is not None
        record.check(
            "the write is refused", refused, f"a wrong write to Index {request.index} was taken in a block"
        )
    # Later editions let the end of such a block fail; the write before must then be undone with it.
    due = block.other if device.command(END) is None else block.before
    expect_value(device, record, block.at, due, "after the block")


@pytest.mark.requirement("IOL-PAR-019")
def test_an_inconsistent_block_is_rolled_back(
    device: Device, record: Recorder, settings: IoLinkSettings
) -> None:
    blocks = [
        each
        for each in settings.refusals
        if each.error == ErrorType.PAR_SETINCONSIST and each.index == SYSTEM_COMMAND
    ]
    if not blocks:
        raise NotTestedError("needs an inconsistent block, declared under `refusals` with the error 0x8041")
    flagged = keep_upload_flag(device)
    before = {
        step.index: device.keep(step.index) or b"" for step in blocks[0].given if step.index != SYSTEM_COMMAND
    }
    prepare(device, blocks[0].given)
    if device.command(SystemCommand.PARAM_DOWNLOAD_STORE if flagged is not None else END) is None:
        raise NotTestedError("the device took the block that is declared inconsistent")
    for index, value in before.items():
        expect_value(device, record, index, value, "after a refused block")
    if flagged is False:
        record.check("no upload is asked for", not upload_flag(device), "a refused block set the upload flag")


@pytest.mark.requirement("IOL-PAR-020")
@pytest.mark.parametrize("cause", ["ParamBreak", "ParamDownloadStart", "loss of the link"])
def test_an_open_block_is_discarded(device: Device, record: Recorder, block: Scratch, cause: str) -> None:
    if cause == "loss of the link":
        device.restart()
    else:
        must(device.command(BREAK if cause == "ParamBreak" else START), cause)
    # Were the block still open, this would make it count.
    device.command(END)
    expect_value(device, record, block.at, block.before, f"after {cause}")


@pytest.mark.requirement("IOL-PAR-026")
def test_the_parameter_lock(
    device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    if not iodd.locks & Lock.PARAMETERS:
        raise NotApplicableError("the IODD declares no parameter lock")
    index, before, other = scratch(device, settings)
    locks = device.keep(DEVICE_ACCESS_LOCKS) or bytes(2)
    must(
        device.write(DEVICE_ACCESS_LOCKS, (int.from_bytes(locks) | Lock.PARAMETERS).to_bytes(2)).error,
        "the lock",
    )
    record.expect("ErrorType while locked", device.write(index, other).error, ErrorType.ACCESS_DENIED)
    expect_value(device, record, index, before, "while locked")
    record.expect("ErrorType of unlocking", device.write(DEVICE_ACCESS_LOCKS, locks).error, None)


def reset(device: Device, iodd: Description, settings: IoLinkSettings, command: SystemCommand) -> None:
    """Any reset may touch any parameter, so all are kept."""
    if command not in iodd.commands:
        raise NotApplicableError(f"the IODD does not list the command 0x{command:02X}")
    keep_upload_flag(device)
    device.keep(
        *(each.index for each in readable(iodd, settings) if each.access == "rw" and not each.dynamic)
    )


def stays_up(device: LineMaster, duration_ns: int) -> bool:
    deadline_ns = device.timer.now_ns() + duration_ns
    while device.timer.now_ns() < deadline_ns:
        device.timer.sleep(100 * MS)
        if not any(device.attempt(dialogues.IDLE) for _ in range(3)):
            return False
    return True


@pytest.mark.requirement("IOL-PAR-023")
def test_restore_factory_settings(
    rig: Rig, device: Device, record: Recorder, iodd: Description, settings: IoLinkSettings
) -> None:
    rig.require_permission("factory-reset")
    index, _, other = scratch(device, settings)
    reset(device, iodd, settings, SystemCommand.RESTORE_FACTORY_SETTINGS)
    must(device.write(index, other).error, "the write before the reset")
    record.expect("ErrorType", device.command(SystemCommand.RESTORE_FACTORY_SETTINGS), None)
    # A device may start anew after it.
    device.timer.sleep(SECOND)
    device.restart()
    changed = not same_value(device.value(index), other)
    record.check("parameters are reset", changed, f"Index {index} kept the value {show(other)}")
    record.check(
        "the upload flag is clear", not upload_flag(device), "the upload flag is set after the reset"
    )


@pytest.mark.needs(LINE)
@pytest.mark.parametrize(
    "command",
    [
        pytest.param(
            SystemCommand.APPLICATION_RESET, marks=pytest.mark.requirement("IOL-PAR-024"), id="application"
        ),
        pytest.param(SystemCommand.DEVICE_RESET, marks=pytest.mark.requirement("IOL-PAR-025"), id="device"),
    ],
)
def test_a_reset_keeps_or_drops_the_link(
    rig: Rig,
    device: LineMaster,
    record: Recorder,
    iodd: Description,
    settings: IoLinkSettings,
    command: SystemCommand,
) -> None:
    rig.require_permission("reset")
    reset(device, iodd, settings, command)
    if record.expect("ErrorType", device.command(command), None):
        keeps = command is SystemCommand.APPLICATION_RESET
        stayed = stays_up(device, (1 if keeps else 5) * SECOND)
        record.expect("the link", *("stays" if up else "drops" for up in (stayed, keeps)))
        if not stayed:
            device.timer.sleep(SECOND)
            device.connect()
