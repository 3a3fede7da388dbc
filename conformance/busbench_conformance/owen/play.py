"""Playing one side of an OWEN capture."""

import re

import pytest

from busbench.drivers.rs485 import LINE
from busbench.errors import InputError
from busbench.protocols.owen.decoder import Traffic
from busbench.protocols.owen.frames import STOP, TIMEOUT_NS, parse
from busbench.protocols.owen.listing import describe
from busbench.protocols.owen.messages import Message
from busbench.protocols.owen.parameters import N_ERR
from busbench.protocols.owen.profile import OwenSettings
from busbench.traces import Source
from busbench_conformance.playing import Said, Script
from busbench_conformance.serial_line.play import Burst, SerialPlayer, cues_of
from pytest_busbench.rig import Rig

#: A driver that switches may leave a stray character or two.
_PIECE = re.compile(rb"#[^#\r]*\r?|[^#\r]{4,}\r?")


def script(traffic: Traffic, settings: OwenSettings, bench: Source) -> Script:
    """Only what concerns the rig's device is played: a capture may hold a whole bus."""
    frames = [each for each in traffic.frames if each.source is not Source.UNKNOWN]
    ours = [each for each in frames if traffic.is_ours(each)]
    if frames and not ours:
        raise InputError(
            f"The capture has no frame for address {settings.address}. Check the rig's `address`."
        )
    stream = traffic.stream

    def burst(message: Message) -> Burst:
        last = message.places[-1]
        end_ns = round(stream.times_ns[last] + stream.lengths_ns[last])
        return Burst(
            message.time_ns, end_ns, message.source, message.wire, stream.damage[message.places].tobytes()
        )

    def words(wire: bytes, source: Source = bench) -> str:
        message = Message(ours[0].places, 0, wire, parse(wire), source, labelled=True)
        _, first, *rest = describe(message, settings.catalog, traffic.bits).text.split()
        return f"{' '.join(rest)} (address {first})" if message.frame else " ".join([first, *rest])

    def read(heard: bytes) -> list[Said]:
        other = Source.DEVICE if bench is Source.MASTER else Source.MASTER
        return [Said(words(wire, other), _shape(wire), wire) for wire in _PIECE.findall(heard)]

    sent = [each for each in ours if each.source is bench is Source.MASTER]
    left_out = len(traffic.frames) - len(ours)
    return Script(
        cues_of(map(burst, ours), bench, read, words),
        [words(each.wire) for each in sent if each.parsed.frame and not each.parsed.frame.ask],
        [f"{left_out} frames of other devices or of no known sender were not played."] * bool(left_out),
        context=read,
    )


def _shape(wire: bytes) -> object:
    parsed = parse(wire)
    if parsed.flaw or parsed.frame is None:
        return parsed.flaw
    frame = parsed.frame
    return (
        frame.field,
        frame.ask,
        frame.hash,
        frame.data if frame.hash == N_ERR or frame.ask else len(frame.data),
    )


def player(script: Script, rig: Rig, request: pytest.FixtureRequest) -> SerialPlayer:
    """The fixtures set the line up, and power a device."""
    request.getfixturevalue("line_master" if rig.settings.dut == "device" else "line_device")
    return SerialPlayer(
        rig.get(LINE), rig.timer, script.context, lambda said, due: said.data.endswith(STOP), TIMEOUT_NS
    )
