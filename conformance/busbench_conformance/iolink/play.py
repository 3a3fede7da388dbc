"""Playing a master's side of an IO-Link capture to a device."""

from collections import Counter
from contextlib import suppress
from copy import copy
from functools import reduce
from heapq import merge
from operator import or_
from typing import NamedTuple

import pytest

from busbench.drivers.iolink_line import LINE
from busbench.errors import InputError, NotTestedError
from busbench.protocols.iolink import codec, isdu
from busbench.protocols.iolink.codec import Channel
from busbench.protocols.iolink.decoder import Traffic
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.sequences import MSequence
from busbench.settings import Settings
from busbench.traces import Damage, Source
from busbench.units import MS, hex_text
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.playing import Cue, Said, Script
from pytest_busbench.rig import Rig

_WAKE = "wake-up"
_BUSY = 0x01
#: The high nibble of a negative response to a write and to a read.
_REFUSALS = (0x4, 0xC)
_LONGEST_BUSY_NS = 5500 * MS
#: MinCycleTime to DeviceID: what a device is, as against what it is doing.
_CONSTANT = range(0x02, 0x0C)


class Message(NamedTuple):
    """`fixed` is the mask of the reply's leading bits that must be as captured."""

    sequence: MSequence
    damage: Damage
    fixed: bytes


def script(traffic: Traffic, settings: Settings, bench: Source) -> Script:
    """Test messages at other rates are left out, and so are polls that a busy device made necessary."""
    if bench is Source.DEVICE:
        raise InputError("A device answers within ten bit times, which no PC can. Play to a device instead.")
    rates = Counter(each.rate for each in traffic.sequences if each.device and each.sound)
    if not rates:
        return Script([])
    rate = rates.most_common(1)[0][0]
    sequences = [each for each in traffic.sequences if each.rate == rate and each.master and not each.cut]
    cues, refused = [], False
    for each in sequences:
        if _opens_response(each) and each.reply:
            if each.reply.od[0] == _BUSY:
                continue
            refused = each.reply.od[0] >> 4 in _REFUSALS
        damage = Damage(reduce(or_, traffic.stream.damage[each.first : each.turn], 0))
        message = Message(each, damage, _fixed(each, refused))
        answers = (
            None
            if (each.probe and not each.device) or (each.master_flaw and each.device)
            else _said(message, each.device)
        )
        cues.append(Cue(each.start_ns, hex_text(each.master), message, answers))
    wakes = [Cue(wake.start_ns, _WAKE, _WAKE, None) for wake in traffic.stream.wakes]
    cues = list(merge(wakes, cues, key=lambda cue: cue.time_ns))
    # A capture that begins in mid-session needs the device in that phase.
    phase = Phase.STARTUP if not cues or cues[0].message == _WAKE else sequences[0].phase
    return Script(cues, _writes(traffic, sequences), context=(rate, phase))


def _opens_response(sequence: MSequence) -> bool:
    request = sequence.request
    return bool(
        request and request.read and request.channel is Channel.ISDU and request.address == isdu.START
    )


def _fixed(sequence: MSequence, refused: bool) -> bytes:
    request, reply = sequence.request, sequence.reply
    if not (request and reply and request.read):
        return b""
    if request.channel is Channel.PAGE:
        return b"\xff" * (request.address in _CONSTANT)
    if request.channel is not Channel.ISDU or request.address > isdu.START:
        return b""
    if refused:
        # A refusal has four octets; what pads them is free.
        return b"\xff" * min(
            len(reply.od), 4 - (0 if _opens_response(sequence) else request.address * len(reply.od))
        )
    return b"\xf0" * _opens_response(sequence)


def _said(message: Message, reply: bytes) -> list[Said]:
    fixed = bytes(octet & mask for octet, mask in zip(reply, message.fixed, strict=False))
    sound = bool(reply) and codec.device_checksum_ok(reply)
    return [Said(hex_text(reply), (len(reply), sound, fixed), reply)] if reply else []


def _writes(traffic: Traffic, sequences: list[MSequence]) -> list[str]:
    writes = [
        f"ISDU write of Index {request.index}.{request.subindex}: {hex_text(request.data)}"
        for request in (transfer.request for transfer in traffic.transfers)
        if request and request.data is not None
    ]
    for each in sequences:
        request = each.request
        if each.command == Command.OUTPUTS_VALID:
            writes.append("ProcessDataOutputOperate: the captured output data become valid")
        elif request is None and not each.master[0] & 0x80:
            writes.append(f"a write that cannot be read: {hex_text(each.master)}")
        elif (
            request
            and not request.read
            and request.channel is Channel.PAGE
            and request.address > Address.MASTER_CYCLE_TIME
        ):
            writes.append(f"page write of 0x{request.address:02X}: {request.od[0]:02X}")
    return writes


def _phase_of(first: MSequence, known: Link) -> Phase:
    """The phase in which this device's messages have the lengths of the capture's first."""
    link, read = copy(known), bool(first.master[0] & 0x80)
    for link.phase in (Phase.OPERATE, Phase.PREOPERATE, Phase.STARTUP):
        layout = link.layout
        if layout and (layout.master_length(read), layout.device_length(read)) == (
            len(first.master),
            len(first.device),
        ):
            return link.phase
    return Phase.OPERATE


class LinePlayer:
    """Each exchange is waited out as it is sent."""

    def __init__(self, script: Script, device: LineMaster) -> None:
        self._device, self._reply = device, b""
        rate, phase = script.context
        if rate and rate != device.rate:
            raise NotTestedError(f"the capture is at {codec.rate_name(rate)}, and this device is not")
        device.enter(phase or _phase_of(script.cues[0].message.sequence, device.link))

    def send(self, cue: Cue) -> None:
        line, timer = self._device.line, self._device.timer
        self._reply = b""
        if cue.message == _WAKE:
            line.wake_up(self._device.rate or codec.COM2)
            return
        sequence, damage, _ = cue.message
        if damage and not line.can_damage(sequence.master, damage):
            raise NotTestedError(f"the capture has a {damage.text()} error, which this adapter cannot send")
        due = sequence.layout.device_length(bool(sequence.master[0] & 0x80)) if sequence.layout else 1
        length, deadline_ns = max(len(sequence.device), due), timer.now_ns() + _LONGEST_BUSY_NS
        while True:
            self._reply = line.exchange(
                sequence.master, length, expected=bool(sequence.device), damage=damage
            )
            if (
                not (_opens_response(sequence) and self._reply[:1] == bytes([_BUSY]))
                or timer.now_ns() > deadline_ns
            ):
                return
            timer.sleep(sequence.cycle_ns or 50 * MS)

    def await_answers(self, cue: Cue) -> None:
        pass

    def take(self, cue: Cue, until_ns: int) -> list[Said]:
        self._device.timer.sleep(until_ns - self._device.timer.now_ns())
        return [] if cue.message == _WAKE else _said(cue.message, self._reply)

    def finish(self) -> None:
        # Back to STARTUP, where outputs are invalid.
        self._device.timer.sleep(150 * MS)
        with suppress(NotTestedError):
            self._device.connect()


def player(script: Script, rig: Rig, request: pytest.FixtureRequest) -> LinePlayer:
    """Only a line adapter can send M-sequences as they are."""
    rig.get(LINE)
    return LinePlayer(script, request.getfixturevalue("device"))
