"""IOL-MSG: checksums, types, lengths, and one reply for each message."""

from itertools import pairwise

from busbench.model.judge import Judge
from busbench.model.requirements import MASTER
from busbench.protocols.iolink import codec
from busbench.protocols.iolink.codec import FRAME_BITS, Channel
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.indices import SystemCommand
from busbench.protocols.iolink.isdu import SYSTEM_COMMAND, IsduRequest
from busbench.protocols.iolink.pages import Phase
from busbench.protocols.iolink.sequences import Flaw, MSequence, after_fallback
from busbench.traces import Damage, Source
from busbench.units import hex_text
from busbench_conformance.iolink.checks.rules import check_each
from busbench_conformance.iolink.settings import IoLinkSettings

_RESETS = [
    IsduRequest(SYSTEM_COMMAND, 0, bytes([command]))
    for command in (
        SystemCommand.DEVICE_RESET,
        SystemCommand.RESTORE_FACTORY_SETTINGS,
        SystemCommand.BACK_TO_BOX,
    )
]
_LAYOUT_RULES = {Phase.STARTUP: "IOL-MSG-004", Phase.PREOPERATE: "IOL-MSG-005", Phase.OPERATE: "IOL-MSG-006"}


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    whole = [sequence for sequence in traffic.sequences if not sequence.cut]
    if judge.judges(MASTER):
        legible = [sequence for sequence in whole if sequence.master_flaw is not Flaw.CHARACTER]
        _check_master(judge, legible, traffic.link.is_legacy)
    _check_replies(
        judge, [s for s in whole if s.device and not s.master_flaw and s.device_flaw is not Flaw.CHARACTER]
    )
    _check_one_reply(traffic, judge)
    _check_damage_is_ignored(traffic, judge)


def _check_master(judge: Judge, sequences: list[MSequence], legacy: bool) -> None:
    check_each(
        judge.on("IOL-MSG-001"),
        "CKT checksum",
        [sequence for sequence in sequences if sequence.master_flaw is not Flaw.LENGTH],
        lambda s: s.master_flaw is not Flaw.CHECKSUM,
        lambda s: f"{hex_text(s.master)} should be {hex_text(codec.sealed(s.master, 1))}",
    )
    sequences = [sequence for sequence in sequences if sequence.master_flaw is not Flaw.CHECKSUM]
    reserved = {id(s) for s in sequences if s.master_flaw is Flaw.TYPE and codec.message_type(s.master) == 3}
    check_each(
        judge.on("IOL-MSG-003"),
        "type is not 3",
        sequences,
        lambda s: id(s) not in reserved,
        lambda s: f"{hex_text(s.master)} has the reserved type 3",
    )
    for phase, requirement in _LAYOUT_RULES.items():
        check_each(
            judge.on("IOL-MSG-007" if legacy and phase is Phase.OPERATE else requirement),
            f"type and length in {phase.value}",
            [s for s in sequences if s.phase is phase and s.layout and id(s) not in reserved],
            lambda s: not s.master_flaw,
            _wrong_layout,
        )
    check_each(
        judge.on("IOL-MSG-012"),
        "unused OD octets are zero",
        [
            s
            for s in sequences
            if s.request and s.request.od[1:] and s.request.channel in (Channel.PAGE, Channel.DIAGNOSIS)
        ],
        lambda s: s.request is not None and not any(s.request.od[1:]),
        lambda s: f"{hex_text(s.master)} has data after its first OD octet",
    )


def _wrong_layout(sequence: MSequence) -> str:
    assert sequence.layout is not None
    length = sequence.layout.master_length(sequence.master[0] >= 0x80)
    return f"{hex_text(sequence.master)} is not {sequence.layout.name} with {length} octets"


def _check_replies(judge: Judge, sequences: list[MSequence]) -> None:
    check_each(
        judge.on("IOL-MSG-002"),
        "CKS checksum",
        [sequence for sequence in sequences if sequence.device_flaw is not Flaw.LENGTH],
        lambda s: s.device_flaw is not Flaw.CHECKSUM,
        lambda s: f"{hex_text(s.device)} should be {hex_text(codec.sealed(s.device, -1))}",
    )
    check_each(
        judge.on("IOL-MSG-008"),
        "reply length",
        [sequence for sequence in sequences if sequence.request],
        lambda s: s.device_flaw is not Flaw.LENGTH,
        lambda s: (
            f"the reply {hex_text(s.device)} has {len(s.device)} octets, "
            f"not {(s.layout or codec.TYPE_0).device_length(s.master[0] >= 0x80)}"
        ),
    )


def _check_one_reply(traffic: Traffic, judge: Judge) -> None:
    case, sequences = judge.on("IOL-MSG-011"), traffic.sequences
    excused = after_fallback(sequences) | _after_reset(traffic)
    due, heard_later = [], False
    for place in reversed(range(len(sequences))):
        sequence = sequences[place]
        if sequence.probe or sequence.cut or sequence.master_flaw or place in excused:
            heard_later &= not sequence.probe
        elif sequence.device:
            heard_later = True
            due.append(sequence)
        elif _came_badly(traffic, place):
            continue
        elif heard_later:
            due.append(sequence)
        else:
            # A crash and a pulled plug look alike.
            case.inconclusive("the device stopped answering, or was taken away", sequence.start_ns)
    check_each(
        case,
        "a reply for each valid message",
        due[::-1],
        lambda s: bool(s.device),
        lambda s: f"no reply to {hex_text(s.master)}",
    )
    for stray in traffic.strays:
        if stray.in_session and stray.source is Source.DEVICE:
            case.check(
                "nothing unasked", False, f"the device sent {hex_text(stray.data)} unasked", at=stray.start_ns
            )
        elif stray.in_session:
            for doubtful in judge.each(["IOL-MSG-001", "IOL-MSG-011"]):
                doubtful.inconclusive("characters were seen whose sender cannot be told", stray.start_ns)


def _after_reset(traffic: Traffic) -> set[int]:
    """The positions of the M-sequences that follow a command to start anew, in the same session."""
    resets = {
        each.sent.session: each.start_ns for each in reversed(traffic.transfers) if each.request in _RESETS
    }
    places = enumerate(traffic.sequences if resets else ())
    return {place for place, s in places if s.start_ns > resets.get(s.session, s.start_ns) and not s.device}


def _came_badly(traffic: Traffic, place: int) -> bool:
    """Whether the master's timing, as far as it shows, excuses a device from answering."""
    sequence, stream = traffic.sequences[place], traffic.stream
    times = stream.times_ns[sequence.first : sequence.turn]
    doubt = stream.clock.uncertainty_ns + 2 * stream.spreads_ns[sequence.first]
    if any(
        later - earlier - doubt > (FRAME_BITS + 1) * sequence.bit_ns for earlier, later in pairwise(times)
    ):
        return True
    before = traffic.sequences[place - 1] if place else None
    least_ns = (before.recovery_bits or 0) * before.bit_ns if before else 0
    return before is not None and sequence.start_ns - before.start_ns + doubt < least_ns


def _check_damage_is_ignored(traffic: Traffic, judge: Judge) -> None:
    """A reply to a damaged message fails the device. To pass takes an active test."""
    for sequence in traffic.sequences:
        if (
            sequence.device
            and not sequence.device_flaw
            and sequence.master_flaw in (Flaw.CHARACTER, Flaw.CHECKSUM)
        ):
            damage = Damage(max(traffic.stream.damage[sequence.first : sequence.turn]))
            requirement = (
                "IOL-RTY-002" if Damage.FRAMING in damage else "IOL-RTY-001" if damage else "IOL-RTY-003"
            )
            judge.on(requirement).expect(
                "reply to a damaged message", sequence.device, b"", at=sequence.start_ns
            )
