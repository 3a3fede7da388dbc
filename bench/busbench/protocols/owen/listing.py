"""Messages as lines for people, and as the members of a JSON line."""

import math
from decimal import Decimal
from typing import Any

from busbench.decoding import Item
from busbench.protocols.owen.codes import code_text
from busbench.protocols.owen.formats import Kind, show
from busbench.protocols.owen.frames import Flaw, Frame
from busbench.protocols.owen.master import exception_text, is_error_reply
from busbench.protocols.owen.messages import Message
from busbench.protocols.owen.parameters import ATTR, N_ERR, Catalog
from busbench.traces import Source
from busbench.units import hex_text

_SHOWN = 64


def flaw_text(message: Message) -> str:
    """What is wrong with a frame."""
    parsed = message.parsed
    if parsed.flaw is Flaw.CRC:
        return f"wrong CRC {parsed.check:04X}, expected {parsed.due:04X}"
    if parsed.flaw is Flaw.CHARACTER:
        return f"{message.damage.text()} error"
    return parsed.flaw.value if parsed.flaw else ""


def wire_text(wire: bytes) -> str:
    """The characters, without the CR and with anything unprintable spelt out."""
    return repr(wire.removesuffix(b"\r")[:_SHOWN])[2:-1] + "..." * (len(wire) > _SHOWN + 1)


def describe(message: Message, catalog: Catalog, bits: int) -> Item:
    """One line of the listing."""
    source = "" if message.source is Source.UNKNOWN else message.source.name.lower()
    wire = wire_text(message.wire)
    fields: dict[str, Any] = {"source": source, "wire": wire}
    frame = message.frame
    if message.echo or message.cut or message.noise:
        kind = "echo" if message.echo else "cut" if message.cut else "noise"
        error = {"cut": "cut off by the capture", "noise": "not part of a frame"}.get(kind)
        return Item(message.time_ns, kind, f"{source or '?':6} {kind} {wire}", error, fields)
    if frame is None:
        return Item(message.time_ns, "damaged", f"{source or '?':6} {wire}", flaw_text(message), fields)
    address = frame.address(bits)
    fields |= {"address": address, "ask": int(frame.ask), "hash": f"{frame.hash:04X}"}
    fields |= {"name": catalog.name(frame.hash) if catalog.get(frame.hash) else None}
    fields |= {"data": hex_text(frame.data), "crc": f"{message.parsed.check:04X}"}
    kind, text, error = _content(message, frame, catalog, fields)
    where = "all" if frame.broadcast else address
    return Item(message.time_ns, kind, f"{source or '?':6} {where:>4}  {kind:9} {text}", error, fields)


def _content(
    message: Message, frame: Frame, catalog: Catalog, fields: dict[str, Any]
) -> tuple[str, str, str | None]:
    """The kind of a sound frame, what it says, and what is wrong with its data."""
    name, parameter, data = catalog.name(frame.hash), catalog.get(frame.hash), frame.data
    asked = message.request.parsed.frame if message.request else None
    if frame.ask and len(data) in (0, 2):
        fields["index"] = int.from_bytes(data) if data else None
        return "read", f"{name}[{fields['index']}]" if data else name, None
    if frame.hash == N_ERR and len(data) == 3 and (is_error_reply(asked, frame) if asked else data[0]):
        fields |= {"code": data[0], "code_for": data[1:].hex().upper()}
        return "error", f"{code_text(data[0])} for {catalog.name(int.from_bytes(data[1:]))}", None
    kind = {Source.MASTER: "write", Source.DEVICE: "reply", Source.UNKNOWN: "value"}[message.source]
    kind = "read" if frame.ask and kind != "reply" else "ack" if frame == asked else kind
    if frame.hash == ATTR and len(data) in (3, 5):
        index = f"[{int.from_bytes(data[2:4])}]" if len(data) == 5 else ""
        state = "editable" if data[-1] & 1 else "locked"
        return kind, f"Attr {catalog.name(int.from_bytes(data[:2]))}{index} = {state}", None
    if not data:
        return "command" if kind in ("write", "value") else kind, name, None
    if parameter is None:
        return kind, f"{name} = {hex_text(data)}", None
    reading = parameter.unpack(data, reply=message.source is not Source.MASTER)
    if reading.exception is not None:
        fields["exception"] = reading.exception
        return "exception", f"{name}: {exception_text(reading.exception, reading.data)}", None
    if reading.value is None or parameter.type is Kind.COMMAND:
        return kind, f"{name} = {hex_text(data)}", str(reading.problem)
    value = float(reading.value) if isinstance(reading.value, Decimal) else reading.value
    plain = isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    fields |= {"value": value if plain else str(value), "index": reading.index}
    index = "" if reading.index is None else f"[{reading.index}]"
    text = f"{name}{index} = {show(reading.value, parameter.type)}"
    if reading.stamp is not None:
        fields["stamp_s"] = reading.stamp / 100
        text += f" at {reading.stamp / 100:.2f} s"
    return kind, text, None
