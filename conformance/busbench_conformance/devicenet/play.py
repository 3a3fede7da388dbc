"""Playing to a DeviceNet device what the masters in a capture sent it."""

from collections.abc import Callable
from typing import NamedTuple

import pytest

from busbench.errors import InputError, NotTestedError
from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import UNKNOWN
from busbench.protocols.devicenet.codec import FRAG, LAST, MAC_MASK
from busbench.protocols.devicenet.decoder import Traffic, follow
from busbench.protocols.devicenet.network import Network
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench.traces import Source
from busbench.traces.can import Frame, frame_text
from busbench.units import hex_text
from busbench_conformance.devicenet.dut import Dut, is_claim
from busbench_conformance.devicenet.settings import DeviceNetSettings
from busbench_conformance.playing import Cue, Said, Script

_MESSAGES = (Kind.UCMM, Kind.UNCONNECTED, Kind.EXPLICIT, Kind.IO)
#: These only read, or set a connection up.
_HARMLESS = (cip.GET, 0x01, cip.OPEN, cip.CLOSE)


class Context(NamedTuple):
    """What the player must know of the capture."""

    mac: int
    said: Callable[[Frame], Said]
    #: Whether the captured master acknowledged a production like this.
    acknowledged: Callable[[Frame], bool]


def script(traffic: Traffic, settings: DeviceNetSettings, bench: Source) -> Script:
    """Duplicate MAC ID frames, heartbeats and the offline set are left out: they belong to no exchange."""
    if bench is Source.DEVICE:
        raise InputError(
            "A scanner goes by its own timers and transaction bits, which no recording can follow."
        )
    if len(traffic.buses) > 1:
        raise InputError("The capture holds several buses. Choose one with --set channel=NAME.")
    whole = [each for bus in traffic.buses for each in follow(bus, Network(), every=True)]
    if not (whole := [each for each in whole if each.kind in _MESSAGES]):
        return Script([])
    mac = _mac_of(whole, settings)
    start = next((place for place, each in enumerate(whole) if _connects(each) and _is_for(each, mac)), None)
    if start is None:
        raise InputError(
            f"The capture shows no connection to MAC ID {mac} being made. Record from the start-up."
        )
    seen = whole[start:]
    explicit = {each.frame.id for each in seen if each.kind is not Kind.IO}

    def said(frame: Frame) -> Said:
        data = frame.data
        refusal = data[1:2] == bytes([cip.ERROR_REPLY]) and not data[0] & FRAG
        fixed = b"" if frame.id not in explicit else data if refusal else data[:2]
        return Said(frame_text(frame._replace(marks=0)), (frame.id, len(data), fixed), data)

    cues: list[Cue] = []
    writes, acks = [], 0
    for each in seen:
        frame = each.frame
        if each.sender == mac and cues and cues[-1].answers is not None:
            cues[-1].answers.append(said(frame))
            cues[-1].answered_ns = frame.time_ns
        elif frame.id == ids.identifier(2, ids.PRODUCTION_ACK, mac) and each.kind is Kind.IO:
            acks += 1
        elif _is_for(each, mac):
            cues.append(Cue(frame.time_ns, said(frame).text, frame))
            writes.append(_write(each))
    production = ids.identifier(1, ids.PRODUCTION, mac)
    kinds = [each.frame.data[0] >> 6 for each in seen if each.frame.id == production and each.frame.data]
    fragmented = len(kinds) > 1.5 * acks and LAST in kinds

    def acknowledged(frame: Frame) -> bool:
        return acks > 0 and not (fragmented and frame.data and frame.data[0] >> 6 != LAST)

    notes = [f"The {start} frames before the first connection to the DUT were not played."] * bool(start)
    return Script(
        cues, list(filter(None, writes)), notes, drifts=True, context=Context(mac, said, acknowledged)
    )


def _mac_of(seen: list[Seen], settings: DeviceNetSettings) -> int:
    if settings.mac is not None:
        return settings.mac
    macs = sorted({each.sender for each in seen if each.from_client is False} - {UNKNOWN})
    if len(macs) != 1:
        raise InputError(f"The nodes that answer in the capture are {macs}. Name the DUT with --set mac=N.")
    return macs[0]


def _connects(seen: Seen) -> bool:
    """Open and Allocate have one service code."""
    return seen.kind in (Kind.UCMM, Kind.UNCONNECTED) and seen.frame.data[1:2] == bytes([cip.OPEN])


def _is_for(seen: Seen, mac: int) -> bool:
    group, message, named = ids.split(seen.frame.id)
    if group == 2:
        return message == ids.STROBE or named == mac
    has_header = seen.kind is not Kind.IO or group == 3
    return has_header and bool(seen.frame.data) and seen.frame.data[0] & MAC_MASK == mac


def _write(seen: Seen) -> str:
    if seen.kind is Kind.IO:
        group = ids.split(seen.frame.id)[0]
        return (
            ""
            if not seen.frame.data
            else "output data"
            if group == 2
            else "a message on a connection not seen"
        )
    if not seen.body or seen.body[0] in _HARMLESS:
        return ""
    request = seen.asked.request if seen.asked else None
    if request is None:
        return f"{cip.service_name(seen.body[0])} {hex_text(seen.body[1:])}"
    return "" if request.class_id == cip.CONNECTION else str(request)


class CanPlayer:
    """Productions come on the DUT's own clock, so they are acknowledged as they come and never waited for."""

    def __init__(self, context: Context, node: Dut) -> None:
        if node.mac != context.mac:
            raise NotTestedError(f"the DUT has MAC ID {node.mac}, and the capture's node {context.mac}")
        self._context, self._node, self._bus = context, node, node.bus
        self._production = ids.identifier(1, ids.PRODUCTION, node.mac)
        self._heard: list[Said] = []
        self._bus.listen(0)
        self._bus.listeners.append(self._hear)

    def _hear(self, frame: Frame) -> None:
        beat = len(frame.data) == 8 and frame.data[:2] == bytes([self._node.mac, cip.HEARTBEAT])
        if self._node.is_own(frame) and not (beat or is_claim(frame)):
            self._heard.append(self._context.said(frame))
        if frame.id == self._production and self._context.acknowledged(frame):
            self._bus.send(ids.identifier(2, ids.PRODUCTION_ACK, self._node.mac))

    def send(self, cue: Cue) -> None:
        self._bus.send(cue.message.id, cue.message.data)

    def await_answers(self, cue: Cue) -> None:
        due = self._awaited(cue.answers or [])
        patience_ns = self._node.timeout_ns + (cue.answered_ns or cue.time_ns) - cue.time_ns
        if len(self._awaited(self._heard)) < len(due):
            self._bus.wait(lambda _: len(self._awaited(self._heard)) >= len(due), patience_ns)

    def _awaited(self, frames: list[Said]) -> list[Said]:
        return [each for each in frames if not each.text.startswith(f"{self._production:03X}#")]

    def take(self, cue: Cue, until_ns: int) -> list[Said]:
        self._bus.listen(until_ns - self._bus.timer.now_ns())
        heard, self._heard = self._heard, []
        return heard

    def finish(self) -> None:
        self._bus.listeners.remove(self._hear)


def player(script: Script, request: pytest.FixtureRequest) -> CanPlayer:
    """The DUT is on-line, and has no connection."""
    return CanPlayer(script.context, request.getfixturevalue("node"))
