"""Decoded frames in words, and as the members of JSON lines."""

import struct
from collections import defaultdict
from typing import Any

from busbench.decoding import Item
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import OUTPUT, PRODUCER, UNKNOWN
from busbench.protocols.devicenet.codec import Choice, Claim, Reply, Request
from busbench.protocols.devicenet.links import Step
from busbench.protocols.devicenet.network import Network
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench.protocols.devicenet.transport import Series
from busbench.traces.can import Mark, frame_error, frame_text
from busbench.units import hex_text

_IO_NAMES = {
    (1, ids.MULTICAST_RESPONSE): "multicast poll response",
    (1, ids.PRODUCTION): "change-of-state or cyclic message",
    (1, ids.STROBE_RESPONSE): "bit-strobe response",
    (1, ids.POLL_RESPONSE): "poll response",
    (2, ids.STROBE): "bit-strobe command",
    (2, ids.MULTICAST): "multicast poll command",
    (2, ids.PRODUCTION_ACK): "acknowledge",
    (2, ids.POLL): "poll command",
}
#: The instance that carries them, and whether the device consumes them.
_CARRIERS = {
    (1, ids.PRODUCTION): (PRODUCER, False),
    (1, ids.POLL_RESPONSE): (OUTPUT, False),
    (2, ids.POLL): (OUTPUT, True),
}
_FRAGMENTS = ("first fragment", "middle fragment", "last fragment", "acknowledge of fragment")
_FAULTED = {0x4B: "Who", 0x4C: "Identify", 0x4D: "Change MAC ID"}


def node_name(mac: int) -> str:
    """As findings name a node."""
    return "unknown node" if mac == UNKNOWN else f"MAC {mac}"


class Narrator:
    """Describes the frames that a `Network` has just been fed."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._series: dict[int, Series] = defaultdict(Series)

    def item(self, seen: Seen) -> Item:
        """One line."""
        frame = seen.frame
        fields: dict[str, Any] = {"id": frame.id, "data": hex_text(frame.data)}
        if seen.kind is Kind.OTHER:
            error = frame_error(frame._replace(marks=frame.marks & ~int(Mark.OWN))) or "not a DeviceNet frame"
            return Item(frame.time_ns, seen.kind, frame_text(frame), error, fields)
        group, message, mac = ids.split(frame.id)
        fields |= {"group": group, "message_id": message, "mac": None if mac < 0 else mac}
        fields["sender"] = None if seen.sender == UNKNOWN else seen.sender
        who = node_name(seen.sender) if seen.sender != UNKNOWN else "master" if seen.from_client else "node"
        return Item(
            frame.time_ns,
            seen.kind,
            f"{frame_text(frame):20}  {who}{self._words(seen, fields)}",
            None,
            fields,
        )

    def _words(self, seen: Seen, fields: dict[str, Any]) -> str:
        data = seen.frame.data
        if seen.kind is Kind.DUPLICATE:
            claim = Claim.parse(data)
            fields |= {
                "response": claim.is_response,
                "port": claim.port,
                "vendor": claim.vendor,
                "serial": claim.serial,
            }
            return f": duplicate MAC ID {'response' if claim.is_response else 'request'}, {_claim(claim)}"
        if seen.kind is Kind.HEARTBEAT:
            state, flags = data.ljust(8, b"\0")[4:6]
            return f": heartbeat, state {state}, flags 0x{flags:02X}"
        if seen.kind is Kind.SHUTDOWN:
            class_id, instance, code = struct.unpack("<3H", data.ljust(8, b"\0")[2:])
            cause = cip.SHUTDOWN_CODES.get(code, f"code 0x{code:X}")
            return f": shutdown by class {class_id} instance {instance}, {cause}"
        if seen.kind is Kind.OFFLINE:
            return f": {_offline(seen.frame.id, data)}"
        return self._io(seen, fields) if seen.kind is Kind.IO else _explicit(seen, fields)

    def _io(self, seen: Seen, fields: dict[str, Any]) -> str:
        data, (group, message, mac) = seen.frame.data, ids.split(seen.frame.id)
        name = _IO_NAMES.get((group, message), f"group {group} message {message}")
        if group == 3 and (form := codec.evident_format(data[1:])) is not None:
            return f" to {data[0] & 63}, presumably: {Request.parse(data[1:], form)}"
        to = f" to {mac}" if group == 2 and message > ids.MULTICAST else ""
        if carrier := _CARRIERS.get((group, message)):
            setup = self.network.allocations.setup(mac, carrier[0])
            if carrier[0] == OUTPUT and setup.choice not in (None, Choice.POLL):
                name = "change-of-state or cyclic message" if carrier[1] else "acknowledge"
            if data and (size := (setup.consumed if carrier[1] else setup.produced) or 0) > 8:
                name += f", {_FRAGMENTS[data[0] >> 6]} {data[0] & 63}"
                if whole := self._series[seen.frame.id].io_message(data, size):
                    fields["message"] = hex_text(whole)
                    name += f": {fields['message']}"
        idle = group == 2 and not data and message != ids.PRODUCTION_ACK
        return f"{to}: {name}{' (idle)' * idle}"


def _claim(claim: Claim) -> str:
    return f"port {claim.port}, vendor {claim.vendor}, serial 0x{claim.serial:08X}"


def _offline(identifier: int, data: bytes) -> str:
    if identifier in (ids.OWNERSHIP_REQUEST, ids.OWNERSHIP_RESPONSE):
        return f"offline ownership {'request' if identifier == ids.OWNERSHIP_REQUEST else 'response'}"
    if identifier == ids.FAULTED_RESPONSE:
        return f"Who response, {_claim(Claim.parse(data))}" if len(data) == 7 else "Identify response"
    return f"{_FAULTED.get(data[1] if len(data) > 1 else 0, 'unknown')} request to faulted nodes"


def _explicit(seen: Seen, fields: dict[str, Any]) -> str:
    data, body, (group, _, mac) = seen.frame.data, seen.body, ids.split(seen.frame.id)
    if len(data) < 2:
        return ": an explicit message without a body"
    words = [f" to {mac if group == 2 and seen.from_client else data[0] & 63}:"]
    if data[0] & codec.FRAG:
        full = seen.step is Step.ACK and data[2:3] == b"\1"
        again = " again" * (seen.step is Step.RETRY) + ", too much data" * full
        words.append(f"{_FRAGMENTS[data[1] >> 6]} {data[1] & 63}{again}{':' * bool(body)}")
    elif body is None:
        words.append("a header that does not fit the connection")
    if body:
        fields |= {"message": hex_text(body), "service": body[0] & 0x7F, "response": not seen.from_client}
        words.append(_request(seen, body, fields) if seen.from_client else _response(seen, body, fields))
    return " ".join(words)


def _request(seen: Seen, body: bytes, fields: dict[str, Any]) -> str:
    if seen.kind is Kind.UCMM and len(body) == 3 and body[0] in (cip.OPEN, cip.CLOSE):
        if body[0] == cip.CLOSE:
            return f"Close instance {codec.number(body[1:])}"
        group = ids.SELECTED_GROUP.get(body[2] >> 4, "?")
        return f"Open, format {_format(body[1])}, group {group}, message ID {body[2] & 15}"
    if seen.asked and (request := seen.asked.request):
        fields |= {"class": request.class_id, "instance": request.instance}
        return str(request)
    return f"{cip.service_name(body[0])} {hex_text(body[1:])}"


def _response(seen: Seen, body: bytes, fields: dict[str, Any]) -> str:
    reply, request = Reply(body), seen.asked.request if seen.asked else None
    on_set = request is not None and request.class_id == cip.DEVICENET
    if error := reply.error:
        fields |= dict(zip(("general", "additional"), error, strict=False))
        cause = cip.UCMM_CAUSES.get((error[0], error[-1])) if seen.kind is Kind.UCMM else None
        cause = cause or (cip.SET_CAUSES.get(error[-1]) if on_set else None)
        return f"{reply}: {cause}" if cause else str(reply)
    if link := seen.opened:
        numbers = f"{link.request_id:03X} and {link.response_id:03X}"
        return f"opened instance {link.instance}, format {_format(body[1])}, on {numbers}"
    if on_set and body[0] == cip.ALLOCATE | cip.REPLY and len(body) > 1:
        return f"allocated, format {_format(body[1])}"
    if request == Request(cip.GET, cip.IDENTITY, 1, bytes([cip.NAME])):
        return f"success {body[2:].decode('latin-1')!r}"
    return f"success {codec.number(reply.data)}" if len(reply.data) == 2 and request else str(reply)


def _format(octet: int) -> str:
    return codec.FORMAT_NAMES.get(octet & 15, "reserved")
