"""Decoded traffic in words."""

import heapq
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from busbench.decoding import Excerpt, Item
from busbench.model.judge import show
from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import FRAME_BITS, Channel, rate_name
from busbench.protocols.iolink.events import code_name
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Address, Command
from busbench.protocols.iolink.readouts import Signalled
from busbench.protocols.iolink.sequences import Flaw, MSequence, Stray
from busbench.protocols.iolink.settings import LENGTHS_NEEDED
from busbench.protocols.iolink.stream import WakeUp
from busbench.protocols.iolink.transfers import Transfer
from busbench.protocols.iolink.wire import usable_rates
from busbench.units import MS, SECOND, US, format_quantity, hex_text

if TYPE_CHECKING:
    from busbench.protocols.iolink.decoder import Traffic

_FLOW = {isdu.START: "START", isdu.IDLE: "IDLE", isdu.ABORT: "ABORT"}
_PAGE_NAMES = {address.value: address.name for address in Address}
_COMMAND_NAMES = {command.value: command.name for command in Command}


def summary(traffic: "Traffic") -> str:
    """What was found, in a line."""
    whole = [sequence for sequence in traffic.sequences if sequence.device and not sequence.cut]
    phases = Counter(sequence.phase.value if sequence.phase else "phase unknown" for sequence in whole)
    unanswered = sum(sequence.device_flaw is Flaw.MISSING for sequence in traffic.sequences)
    parts = []
    if whole:
        rates = ", ".join(dict.fromkeys(rate_name(sequence.rate) for sequence in whole))
        counts = ", ".join(f"{count} {phase}" for phase, count in phases.items())
        parts.append(f"{_count(len(whole), 'M-sequence')} at {rates} ({counts})")
    others = (
        (unanswered, "unanswered message"),
        (len(traffic.stream.wakes), "wake-up"),
        (len(traffic.transfers) or len(traffic.services), "ISDU"),
        (len(traffic.events), "event"),
        (len(traffic.page_readings) * bool(traffic.entries), "page reading"),
        (len(traffic.stream.garbled), "garbled wake-up octet"),
    )
    parts += [_count(count, noun) for count, noun in others if count]
    if traffic.sequences and traffic.sequences[-1].cut:
        parts.append("the capture ends inside a message")
    if traffic.lacks_lengths:
        parts.append(f"the start-up, which gives the lengths, is missing: {LENGTHS_NEEDED}")
    if not parts:
        parts.append("no IO-Link traffic found; check that the channel is C/Q")
    if traffic.edges is not None and len(usable_rates(traffic.edges)) < 3:
        parts.append("sampled too slowly for COM3, which needs 1 MS/s")
    return "; ".join(parts)


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def items(traffic: "Traffic") -> Iterator[Item]:
    """Wake-ups, M-sequences, ISDUs, events and stray characters, in the order of time."""
    return heapq.merge(
        map(_wake_item, traffic.stream.wakes),
        map(_sequence_item, traffic.sequences),
        map(_transfer_item, traffic.transfers),
        (_service_item(*service) for service in traffic.services if traffic.entries),
        map(_event_item, traffic.events),
        map(_garbled_item, traffic.stream.garbled),
        map(_stray_item, traffic.strays),
        key=lambda item: item.time_ns,
    )


def around(traffic: "Traffic", time_ns: int) -> Excerpt:
    """The M-sequences and pulses next to a time, and the span of the one that holds it."""
    place = bisect_right(traffic.sequences, time_ns, key=lambda sequence: sequence.start_ns)
    near = traffic.sequences[max(0, place - 3) : place + 2]
    first, last = min([time_ns, *(s.start_ns for s in near)]), max([time_ns, *(s.start_ns for s in near)])
    wakes = traffic.stream.wakes
    wakes = wakes[bisect_left(wakes, first, key=lambda wake: wake.start_ns) :][:3]
    found = [*map(_sequence_item, near), *(_wake_item(wake) for wake in wakes if wake.start_ns <= last)]
    found += [_stray_item(stray) for stray in traffic.strays if first <= stray.start_ns <= last][:3]
    span = (time_ns - 100 * US, time_ns + MS)
    if place and (holder := traffic.sequences[place - 1]).rate:
        end_ns = traffic.stream.times_ns[holder.stop - 1] + round((FRAME_BITS + 3) * holder.bit_ns)
        if time_ns <= end_ns:
            frames = round(3 * FRAME_BITS * holder.bit_ns)
            span = (
                max(holder.start_ns - round(3 * holder.bit_ns), time_ns - frames),
                min(end_ns, time_ns + frames),
            )
    return Excerpt(sorted(found, key=lambda item: item.time_ns), *span)


def _wake_item(wake: WakeUp) -> Item:
    width_s = None if wake.width_ns is None else wake.width_ns / SECOND
    text = "wake-up from H" if wake.from_high else "wake-up"
    if width_s:
        text += f", {format_quantity(width_s, 's')}"
    return Item(wake.start_ns, "wake-up", text, fields={"width_s": width_s, "from_high": wake.from_high})


def _stray_item(stray: Stray) -> Item:
    data = hex_text(stray.data)
    return Item(stray.start_ns, "stray", f"stray {data}", "belongs to no M-sequence", {"data": data})


def _garbled_item(garbled: tuple[int, int]) -> Item:
    data = f"{garbled[1]:02X}"
    return Item(
        garbled[0], "garbled", f"{data}: a pulse, or a test message at another rate", None, {"data": data}
    )


def _event_item(signalled: Signalled) -> Item:
    event = signalled.event
    fields = {
        "code": event.code,
        "name": code_name(event.code),
        "qualifier": event.qualifier,
        "type": (None, "notification", "warning", "error")[event.type],
        "mode": (None, "single shot", "disappears", "appears")[event.mode],
    }
    return Item(signalled.time_ns, "event", f"event {event}", None, fields)


def _sequence_item(sequence: MSequence) -> Item:
    flaws = [f"master: {sequence.master_flaw}"] if sequence.master_flaw else []
    if flaw := sequence.device_flaw:
        flaws.append(str(flaw) if flaw is Flaw.MISSING else f"device: {flaw}")
    master, device = hex_text(sequence.master), hex_text(sequence.device)
    phase = sequence.phase.value if sequence.phase else None
    meaning = f"{_meaning(sequence)}{', repeat' if sequence.repeat else ''}"
    rate = rate_name(sequence.rate) if sequence.rate else ""
    text = f"{rate:4} {phase or '':10} {master} > {device or '-'}  {meaning}"
    fields = {"master": master, "device": device, "phase": phase, "rate": sequence.rate or None}
    if sequence.cut:
        return Item(sequence.start_ns, "cut-off", text.strip(), "the capture ends here", fields)
    return Item(sequence.start_ns, "m-sequence", text.strip(), "; ".join(flaws) or None, fields)


def _meaning(sequence: MSequence) -> str:
    request = sequence.request
    if request is None:
        return ""
    if sequence.command is not None:
        return _COMMAND_NAMES.get(sequence.command, "reserved command")
    names = {Channel.PAGE: _PAGE_NAMES, Channel.ISDU: _FLOW}.get(request.channel, {})
    channel = "ISDU" if request.channel is Channel.ISDU else request.channel.name.lower()
    return f"{'read' if request.read else 'write'} {channel} {names.get(request.address, request.address)}"


def _transfer_item(transfer: Transfer) -> Item:
    if request := transfer.request:
        return _service_item(transfer.start_ns, request, transfer.reply)
    error = "unsound request" if transfer.is_awaited else "unfinished request"
    return Item(transfer.start_ns, "isdu", f"ISDU {hex_text(transfer.request_octets)}", error)


def _service_item(time_ns: int, request: IsduRequest, reply: IsduReply | None) -> Item:
    asked = f"{'read' if request.data is None else 'write'} {request.index}.{request.subindex}"
    if request.data is not None:
        asked += f" = {_value(request.data)}"
    answer = (
        "?"
        if reply is None
        else show(reply.error)
        if reply.error is not None
        else _value(reply.data) or "done"
    )
    fields = {
        "index": request.index,
        "subindex": request.subindex,
        "write": request.data is not None,
        "data": hex_text(request.data or (reply.data if reply else b"")),
        "error_type": reply.error if reply else None,
    }
    return Item(time_ns, "isdu", f"ISDU {asked} > {answer}", None if reply else "no sound response", fields)


def _value(data: bytes) -> str:
    text = data.rstrip(b"\0")
    return (
        f'"{text.decode()}"'
        if len(text) > 2 and text.isascii() and text.decode().isprintable()
        else hex_text(data)
    )
