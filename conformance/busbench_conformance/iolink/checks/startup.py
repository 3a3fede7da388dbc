"""IOL-SM-001 to 006: the order of a master's start-up; and how it ends communication."""

from bisect import bisect_left
from itertools import groupby, pairwise

from busbench.model.judge import Case, Judge
from busbench.model.limits import Basis, Limit
from busbench.model.requirements import MASTER
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.dialogues import COMMUNICATION_PARAMETERS
from busbench.protocols.iolink.indices import DATA_STORAGE
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.sequences import MSequence
from busbench.units import MS, SECOND
from busbench_conformance.iolink.checks.rules import check_each
from busbench_conformance.iolink.settings import IoLinkSettings

_COMMANDS = frozenset(Command)
_IDENTITY = range(Address.VENDOR_ID, Address.FUNCTION_ID)
#: Table 84 has it read, but B.1 reserves it and no decision rests on it: to leave it out is a warning.
_FUNCTION_ID = range(Address.FUNCTION_ID, Address.FUNCTION_ID + 2)
#: Longer than any cycle, and than T_SD.
_ENDED_NS, _WATCHED_NS = 200 * MS, 1_100 * MS


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    if not judge.judges(MASTER):
        return
    commands = [sequence for sequence in traffic.paged if sequence.command is not None]
    check_each(
        judge.on("IOL-DPP-002"),
        "MasterCommand is defined",
        commands,
        lambda s: s.command in _COMMANDS,
        lambda s: f"MasterCommand 0x{s.command:02X} is reserved",
    )
    for _, group in groupby(traffic.paged, lambda sequence: sequence.session):
        sequences = list(group)
        # What the listener could not read, the master may have been able to.
        if sequences[0].probe and not _has_gaps(traffic, sequences):
            _check_start_up(traffic, settings, judge, sequences)
    _check_end(traffic, settings, judge, [s for s in commands if s.command == Command.FALLBACK])


def _has_gaps(traffic: Traffic, paged: list[MSequence]) -> bool:
    """Whether a message of this start-up was lost to the listener, and never repeated."""
    last = next((s for s in paged if s.command == Command.DEVICE_OPERATE), paged[-1])
    first, stop = (
        bisect_left(traffic.sequences, s.first, key=lambda each: each.first) for s in (paged[0], last)
    )
    between = traffic.sequences[first : stop + 1]
    lost = any(not a.sound and not b.repeat for a, b in pairwise(between))
    return lost or any(paged[0].start_ns < stray.start_ns < last.start_ns for stray in traffic.strays)


def _check_start_up(
    traffic: Traffic, settings: IoLinkSettings, judge: Judge, sequences: list[MSequence]
) -> None:
    link, written, given = Link(), False, set[int]()
    for sequence in sequences:
        assert sequence.request is not None and sequence.reply is not None
        if not (sequence.request.read or written):
            written = True
            _check_read(judge.on("IOL-SM-001"), link, COMMUNICATION_PARAMETERS, "its first write", sequence)
        command = sequence.command
        if link.phase is Phase.STARTUP and command in (Command.DEVICE_PREOPERATE, Command.DEVICE_OPERATE):
            _check_departure(judge, link, given, sequence)
        if command == Command.DEVICE_OPERATE:
            _check_operate(judge, link, given, sequence)
            _check_storage(traffic, settings, judge, link, sequences[0], sequence)
            return
        if command is not None:
            given.add(command)
        elif sequence.written(Address.MASTER_CYCLE_TIME) is not None:
            given.add(Address.MASTER_CYCLE_TIME)
        link.follow(sequence.request, sequence.reply)


def _check_read(
    case: Case, link: Link, due: range, before: str, at: MSequence, basis: Basis = Basis.STANDARD
) -> None:
    unread = ", ".join(f"0x{address:02X}" for address in due if address not in link.page)
    name = f"addresses 0x{due[0]:02X} to 0x{due[-1]:02X} are read"
    text = f"the master had not read {unread} before {before}"
    case.check(name, not unread, text, at=at.start_ns, basis=basis)


def _check_departure(judge: Judge, link: Link, given: set[int], sequence: MSequence) -> None:
    """The command that ends STARTUP."""
    for due, basis in ((_IDENTITY, Basis.STANDARD), (_FUNCTION_ID, Basis.ADVISORY)):
        _check_read(judge.on("IOL-SM-003"), link, due, "it left STARTUP", sequence, basis)
    at, announced = sequence.start_ns, Command.MASTER_IDENT in given
    command = Command(sequence.command or 0)
    if link.is_legacy:
        text = "MasterIdent was sent to a V1.0 device"
        judge.on("IOL-SM-006").check(
            "no MasterIdent", not announced or Command.DEVICE_IDENT in given, text, at=at
        )
        judge.on("IOL-SM-006").expect("command that ends STARTUP", command, Command.DEVICE_OPERATE, at=at)
    elif Address.REVISION_ID in link.page:
        judge.on("IOL-SM-002").check(
            "MasterIdent is sent", announced, "STARTUP ended without MasterIdent", at=at
        )
        judge.on("IOL-SM-004").expect("command that ends STARTUP", command, Command.DEVICE_PREOPERATE, at=at)


def _check_operate(judge: Judge, link: Link, given: set[int], sequence: MSequence) -> None:
    at, text = sequence.start_ns, "OPERATE was commanded before any MasterCycleTime was written"
    judge.on("IOL-SM-005").check(
        "MasterCycleTime is written first", Address.MASTER_CYCLE_TIME in given, text, at=at
    )
    layout = link.layout_in(Phase.OPERATE)
    if link.page.get(Address.MIN_CYCLE_TIME) != 0:
        judge.on("IOL-TIM-012").not_tested("needs a partner whose MinCycleTime is 0")
    elif layout and link.cycle_ns and sequence.rate:
        longest = max(map(layout.longest_bits, (True, False))) / sequence.rate
        limit = Limit("MasterCycleTime", "s", low=longest, clause="B.1.3", note="the longest M-sequence")
        judge.on("IOL-TIM-012").measure_time(limit, link.cycle_ns, 0, at)


def _check_storage(
    traffic: Traffic, settings: IoLinkSettings, judge: Judge, link: Link, first: MSequence, operate: MSequence
) -> None:
    if link.is_legacy or not link.page.get(Address.CAPABILITY, 0) & pages.ISDU_SUPPORTED:
        return
    before = (each.request for each in traffic.transfers if first.start_ns < each.start_ns < operate.start_ns)
    ran = any(request and request.index == DATA_STORAGE for request in before)
    if ran or settings.data_storage:
        text = "OPERATE was commanded before the Data Storage Index was read"
        judge.on("IOL-DS-015").check("Data Storage runs in PREOPERATE", ran, text, at=operate.start_ns)
    else:
        judge.on("IOL-DS-015").not_tested("if the port has Data Storage enabled, give data_storage=true")


def _check_end(traffic: Traffic, settings: IoLinkSettings, judge: Judge, fallbacks: list[MSequence]) -> None:
    name, stream = "communication ends with Fallback", traffic.stream
    for sequence in fallbacks:
        judge.on("IOL-WU-024").check(name, True, at=sequence.start_ns)
    if settings.port_mode is None:
        judge.on("IOL-WU-023").not_tested(
            "if the port was switched off IO-Link in the capture, give port_mode"
        )
        return
    # The traffic before the switch shows that the probe is on a living port.
    first = next((sequence for sequence in traffic.sequences if sequence.sound), None)
    if first is None:
        return
    last = next(
        s for s in reversed(traffic.sequences) if (s.wakes == first.wakes and not s.probe) or s is first
    )
    quiet_ns = stream.end_ns - last.start_ns
    if settings.port_mode == "fallback":
        if not fallbacks and last.sound and quiet_ns > _ENDED_NS:
            judge.on("IOL-WU-024").check(
                name, False, "communication ended without Fallback", at=last.start_ns
            )
        return
    pulses = [wake.start_ns for wake in stream.wakes[first.wakes :]]
    if pulses or (quiet_ns > _WATCHED_NS and stream.sees_wake_ups):
        name = f"pulses in mode {settings.port_mode.upper()}"
        judge.on("IOL-WU-023").expect(name, len(pulses), 0, at=pulses[0] if pulses else last.start_ns)
    else:
        judge.on("IOL-WU-023").unfit(f"needs {_WATCHED_NS / SECOND:g} s of C/Q after the last message")
