"""A device's pages, phases and tolerance, on the raw line."""

import pytest

from busbench.drivers.iolink_line import LINE, LINE_DAMAGE
from busbench.errors import NotTestedError
from busbench.model.judge import Case
from busbench.protocols.iolink import dialogues, pages
from busbench.protocols.iolink.codec import COM2, Channel, Request
from busbench.protocols.iolink.dialogues import page_read, page_write
from busbench.protocols.iolink.indices import SystemCommand
from busbench.protocols.iolink.isdu import ErrorType
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.units import SECOND, hex_text
from busbench_conformance.iolink import limits
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.parameters import require_blocks, scratch
from busbench_conformance.iolink.settings import IoLinkSettings
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("iolink"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

READ = page_read(Address.MIN_CYCLE_TIME)
RESERVED_ADDRESS, RESERVED_DIAGNOSIS, PAGE_2 = 0x0E, 0x1F, 0x10
#: 64 ms and 132.8 ms, or as near as the device's MinCycleTime allows.
CYCLE_TIMES = (0x94, 0xBF)


def answered(device: LineMaster, case: Case, request: Request, name: str) -> bytes | None:
    """The OD of the reply. One lost reply is another requirement's business, so the message is repeated."""
    for _ in range(limits.TRANSMISSIONS):
        if reply := device.attempt(request):
            break
    case.check(
        name, reply is not None, f"no valid reply to {hex_text(device.layout.encode_request(request))}"
    )
    return reply.od if reply else None


def cycle_times(device: LineMaster) -> list[int]:
    least = min(device.octet(Address.MIN_CYCLE_TIME) or 0, CYCLE_TIMES[1])
    return [max(least, octet) for octet in CYCLE_TIMES]


@pytest.mark.requirement("IOL-MSG-009")
def test_type_0_reads_and_writes(device: LineMaster, record: Recorder) -> None:
    answered(device, record, READ, "a TYPE_0 read is answered")
    answered(
        device, record, page_write(Address.MASTER_CYCLE_TIME, CYCLE_TIMES[1]), "a TYPE_0 write is answered"
    )


@pytest.mark.requirement("IOL-DPP-001")
def test_page_1_is_readable(device: LineMaster, record: Recorder) -> None:
    for address in range(Address.MASTER_CYCLE_TIME, Address.FUNCTION_ID):
        answered(device, record, page_read(address), "each mandatory address is read")


@pytest.mark.requirement("IOL-DPP-004")
def test_master_cycle_time_reads_back(device: LineMaster, record: Recorder) -> None:
    for octet in cycle_times(device):
        device.ask(page_write(Address.MASTER_CYCLE_TIME, octet))
        record.expect("MasterCycleTime", bytes([device.read_page(Address.MASTER_CYCLE_TIME)]), bytes([octet]))


@pytest.mark.requirement("IOL-MSG-013")
def test_only_the_first_octet_of_a_page_write_counts(device: LineMaster, record: Recorder) -> None:
    device.make_ready()
    if device.layout.od == 1:
        device.enter(Phase.OPERATE)
    if device.layout.od == 1:
        raise NotTestedError("the device uses no M-sequence with more than one octet of On-request Data")
    first, before = cycle_times(device)[1], device.read_page(Address.MIN_CYCLE_TIME)
    device.ask(
        Request(
            False, Channel.PAGE, Address.MASTER_CYCLE_TIME, bytes([first]).ljust(device.layout.od, b"\xaa")
        )
    )
    after = bytes(map(device.read_page, (Address.MASTER_CYCLE_TIME, Address.MIN_CYCLE_TIME)))
    record.expect("addresses 1 and 2", after, bytes([first, before]))


@pytest.mark.requirement("IOL-MSG-014")
def test_what_is_not_implemented_reads_as_zero(device: LineMaster, record: Recorder) -> None:
    requests = [page_read(RESERVED_ADDRESS), Request(True, Channel.PROCESS, 0)]
    for request in [*requests, Request(True, Channel.DIAGNOSIS, RESERVED_DIAGNOSIS)]:
        if request.channel is Channel.DIAGNOSIS:
            device.make_ready()
        if od := answered(device, record, request, "the read is answered"):
            record.expect(f"{request.channel.name.lower()} address 0x{request.address:02X}", od[:1], b"\0")


@pytest.mark.requirement("IOL-MSG-015")
def test_writes_to_what_is_not_implemented_are_ignored(device: LineMaster, record: Recorder) -> None:
    before = device.page()
    for address in (RESERVED_ADDRESS, Address.MIN_CYCLE_TIME):
        answered(device, record, page_write(address, before[address] ^ 0x15), "the write is answered")
    answered(
        device, record, Request(False, Channel.PROCESS, RESERVED_ADDRESS, b"\x15"), "the write is answered"
    )
    after = device.page()
    for address in (address for address in before if after[address] != before[address]):
        device.ask(page_write(address, before[address]))
    record.expect("page 1 afterwards", bytes(after.values()), bytes(before.values()))


@pytest.mark.requirement("IOL-DPP-015")
def test_a_device_with_isdus_ignores_commands_in_the_page(
    device: LineMaster, record: Recorder, settings: IoLinkSettings
) -> None:
    require_blocks(device, settings)
    index, before, _ = scratch(device, settings)
    device.ask(page_write(Address.SYSTEM_COMMAND, SystemCommand.PARAM_UPLOAD_START))
    # Had the command been taken, writes would now be refused.
    uploading = device.write(index, before).error == ErrorType.SERV_NOTAVAIL_DEVCTRL
    device.command(SystemCommand.PARAM_BREAK)
    record.check(
        "the command is ignored", not uploading, "ParamUploadStart at page address 0x0F was carried out"
    )


@pytest.mark.requirement("IOL-TIM-005")
@pytest.mark.needs(LINE_DAMAGE)
def test_gaps_of_no_and_of_one_bit_are_accepted(device: LineMaster, record: Recorder) -> None:
    for phase in (Phase.STARTUP, Phase.OPERATE if device.is_legacy else Phase.PREOPERATE):
        device.enter(phase)
        for gaps in (False, True):
            write = page_write(Address.MASTER_CYCLE_TIME, CYCLE_TIMES[1])
            taken = any(device.attempt(write, gaps=gaps) for _ in range(limits.TRANSMISSIONS))
            record.check(
                "the message is answered", taken, f"no reply to a message with t1 = {int(gaps)} T_BIT"
            )
    record.skipped("a USB UART cannot set its rate to within 0.1 %, so only t1 was varied")


@pytest.mark.requirement("IOL-TIM-008")
def test_short_and_long_pauses_are_accepted(device: LineMaster, record: Recorder) -> None:
    for phase in (Phase.STARTUP, Phase.PREOPERATE)[: 1 if device.is_legacy else 2]:
        device.enter(phase)
        for pause_s in (0, 0, 0, max(1.0, 10_000 / (device.rate or COM2))):
            device.timer.sleep(pause_s * SECOND)
            text = (
                f"no reply in {phase.value} after a pause of {f'{pause_s:g} s' if pause_s else 'T_initcyc'}"
            )
            if not record.check("the message is answered", device.attempt(READ) is not None, text):
                return
    record.skipped("a PC counts T_initcyc from the reply, so its shortest pause is longer than the least")


def expect_phase(device: LineMaster, record: Recorder, command: Command) -> None:
    """After a command the new layout must be the one that is answered."""
    if answered(device, record, dialogues.command(command), "the command is answered") is not None:
        name = f"{device.layout.name} is answered after {command.name}"
        taken = device.attempt(READ) is not None
        record.check(name, taken, f"{device.layout.name} got no valid reply after {command.name}")
        if not taken:
            device.link.phase = Phase.STARTUP
            device.probe(device.rate or COM2, 2)


def require_other_layout(device: LineMaster, before: Phase, after: Phase) -> None:
    if device.link.layout_in(before) == device.link.layout_in(after):
        raise NotTestedError(
            f"{before.value} and {after.value} have the same M-sequence, so no change would show"
        )


@pytest.mark.requirement("IOL-SM-015")
def test_device_preoperate(device: LineMaster, record: Recorder) -> None:
    device.require_preoperate()
    require_other_layout(device, Phase.STARTUP, Phase.PREOPERATE)
    device.identify()
    expect_phase(device, record, Command.DEVICE_PREOPERATE)


@pytest.mark.requirement("IOL-SM-016")
def test_device_operate(device: LineMaster, record: Recorder) -> None:
    device.enter(Phase.PREOPERATE)
    require_other_layout(device, Phase.PREOPERATE, Phase.OPERATE)
    device.operate()
    answered(device, record, READ, f"{device.layout.name} is answered after DEVICE_OPERATE")


@pytest.mark.requirement("IOL-SM-018")
@pytest.mark.parametrize("phase", [Phase.PREOPERATE, Phase.OPERATE], ids=lambda phase: phase.value)
def test_device_startup(device: LineMaster, record: Recorder, phase: Phase) -> None:
    device.enter(phase)
    require_other_layout(device, phase, Phase.STARTUP)
    # A device that never got there is the finding of another test.
    device.ask(READ)
    expect_phase(device, record, Command.DEVICE_STARTUP)


@pytest.mark.requirement("IOL-SM-019")
def test_an_unsupported_identity_is_not_taken_on(device: LineMaster, record: Recorder) -> None:
    device.require_preoperate()
    addresses = range(Address.DEVICE_ID, Address.FUNCTION_ID)

    def propose(identity: bytes) -> bytes:
        device.ask(dialogues.command(Command.MASTER_IDENT))
        for address, octet in zip(addresses, identity, strict=True):
            device.ask(page_write(address, octet))
        device.ask(dialogues.command(Command.DEVICE_IDENT))
        device.run(dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS))
        return device.run(dialogues.read_page(addresses))

    native = device.run(dialogues.read_page(addresses))
    try:
        # No device may have the DeviceID 0.
        record.check(
            "a supported DeviceID is shown", any(propose(bytes(3))), "the device took on the DeviceID 0"
        )
    finally:
        record.expect("DeviceID after its own was written", propose(native), native)
        # The way on from CompStartup leads through PREOPERATE.
        device.ask(dialogues.command(Command.DEVICE_PREOPERATE))


@pytest.mark.provokes("IOL-PD-001", "IOL-PD-003", "IOL-MSG-017")
def test_process_data_goes_with_all_on_request_data(device: LineMaster) -> None:
    device.enter(Phase.OPERATE)
    cycle = pages.cycle_time_octet(device.link.cycle_ns or 0)
    for request in (dialogues.IDLE, READ, page_write(Address.MASTER_CYCLE_TIME, cycle), dialogues.IDLE):
        device.ask(request)
    device.inputs()


@pytest.mark.requirement("IOL-EMC-001")
def test_error_count_of_continuous_reads(device: LineMaster, record: Recorder) -> None:
    errors = in_a_row = 0
    for _ in range(limits.EMC_READS[device.rate or COM2]):
        failed = device.attempt(page_read(PAGE_2)) is None
        errors, in_a_row = errors + failed, (in_a_row + 1) * failed
        if in_a_row == limits.TRANSMISSIONS:
            break
    interrupted = in_a_row == limits.TRANSMISSIONS
    if errors <= (limits.EMC_ERRORS.high or 0) and not interrupted:
        raise NotTestedError(
            f"a PC cannot read every 100 T_BIT; at its slower pace there were {errors} errors"
        )
    record.measure(limits.EMC_ERRORS, errors, 0)
    record.check("no interruption", not interrupted, "three replies in a row were faulty or missing")
