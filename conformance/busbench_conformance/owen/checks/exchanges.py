"""Requests with their replies: who speaks when, what a reply repeats, and error replies."""

from collections import defaultdict
from itertools import pairwise

from busbench.protocols.owen.codes import CODES, FORBIDDEN, code_text
from busbench.protocols.owen.formats import Kind, LastError, decode
from busbench.protocols.owen.frames import TIMEOUT_NS, Frame
from busbench.protocols.owen.master import is_error_reply
from busbench.protocols.owen.messages import Message, gap, silence_after
from busbench.protocols.owen.parameters import APLY, N_ERR
from busbench.traces import Source
from busbench.units import hex_text
from busbench_conformance.owen.checks.scene import Scene

_ONLY_ANSWERS = "the device speaks only to answer"


def check_exchanges(scene: Scene) -> None:
    """Judge the device's part in each exchange."""
    if not scene.judge.judges("device"):
        return
    frames = scene.traffic.frames
    first_request = next((each.time_ns for each in frames if each.source is Source.MASTER), None)
    hidden = _after_unreadable(scene)
    for message, frame in scene.sound:
        if message.source is not Source.DEVICE:
            continue
        request = message.request
        if not scene.rule("TXN-002", message, "it sends no request", not frame.ask, "a frame with ASK = 1"):
            continue
        if request is None:
            # Before the first request, the capture may only have missed it.
            if first_request is not None and first_request < message.time_ns and message not in hidden:
                scene.rule("TXN-002", message, _ONLY_ANSWERS, False, "a frame that answers no request")
            continue
        scene.rule("TXN-002", message, _ONLY_ANSWERS, True, "")
        asked = request.frame
        if frame.hash == N_ERR and (asked is None or is_error_reply(asked, frame)):
            _check_error(scene, message, frame, asked)
        elif asked and not request.deliberate:
            _check_reply(scene, message, frame, asked)
    if any(map(scene.may_be_echo, frames)):
        scene.on("TXN-005", Source.DEVICE).unfit("the copy may be an echo; a read in the log would tell")
    if first_request is None and frames:
        scene.on("TXN-002", Source.DEVICE).unfit("the capture holds no request")
    _check_answered(scene)


def _after_unreadable(scene: Scene) -> set[Message]:
    """Messages that follow something which may have been a request."""
    return {
        after
        for before, after in pairwise(scene.traffic.messages)
        if (before.frame is None or before.source is Source.UNKNOWN)
        and before.source is not Source.DEVICE
        and len(before.wire) > 3
    }


def _same_address(scene: Scene, frame: Frame, asked: Frame) -> bool:
    return asked.broadcast or frame.address(scene.traffic.bits) == asked.address(scene.traffic.bits)


def _check_reply(scene: Scene, message: Message, frame: Frame, asked: Frame) -> None:
    catalog = scene.traffic.catalog(message)
    name, parameter = catalog.name(asked.hash), catalog.get(asked.hash)
    same = _same_address(scene, frame, asked) and frame.hash == asked.hash

    def got() -> str:
        address, data = frame.address(scene.traffic.bits), hex_text(frame.data) or "none"
        return f"{name} was answered from address {address} with {catalog.name(frame.hash)}, data {data}"

    if asked.ask:
        if scene.rule("TXN-004", message, "a reply has the request's address and hash", same, got):
            scene.rule("TXN-004", message, "it holds a value", frame.data, got)
        if same and len(asked.data) == 2 and (parameter is None or parameter.indices):
            ok = len(frame.data) > 2 and frame.data.endswith(asked.data)
            scene.rule("TXN-004", message, "it ends with the request's index", ok, got)
        return
    copy = same and frame.data == asked.data
    if asked.hash == APLY:
        scene.rule("CFG-004", message, "an acknowledgement of APLY has no data", same and not frame.data, got)
    elif copy or not (same and frame.data[:1] >= b"\xf0" and (parameter is None or parameter.operational)):
        # A command that cannot be served may get an exception instead.
        scene.rule("TXN-005", message, "a write is acknowledged with its copy", copy, got)


def _check_error(scene: Scene, message: Message, frame: Frame, asked: Frame | None) -> None:
    data = frame.data
    if asked and not _same_address(scene, frame, asked):
        text = f"an error reply from address {frame.address(scene.traffic.bits)}"
        scene.rule("TXN-004", message, "an error reply has the request's address", False, text)
    ok = len(data) == 3 and (asked is None or data[1:] == asked.hash.to_bytes(2))
    text = f"an error reply with the data {hex_text(data) or 'none'}" + (
        f" to hash {asked.hash:04X}" if asked else ""
    )
    scene.rule("ERR-001", message, "an error reply holds the code and the hash that was sent", ok, text)
    if not data:
        return
    text = f"an error reply with {code_text(data[0])}"
    if scene.rule("ERR-003", message, "0x29 and 0x37 never appear", data[0] not in FORBIDDEN, text):
        scene.rule("ERR-002", message, "the code is an error of the table", CODES.get(data[0]), text)


def check_last_error(scene: Scene, message: Message, frame: Frame) -> None:
    """n.Err must not show the forbidden codes either."""
    value = decode(Kind.ERROR, frame.data)
    if isinstance(value, LastError) and value.code in FORBIDDEN:
        scene.rule(
            "ERR-003", message, "0x29 and 0x37 never appear", False, f"n.Err = {code_text(value.code)}"
        )


def _check_answered(scene: Scene) -> None:
    """Silence counts only at an address that answers both before and after it, with no APLY between."""
    traffic, name = scene.traffic, "a sound frame for the device is answered"
    alive: set[int] = set()
    missed: dict[int, list[Message]] = defaultdict(list)
    for message, following in pairwise([*traffic.frames, None]):
        frame = message.frame if message and message.source is Source.MASTER else None
        if message is None or frame is None:
            continue
        address = frame.address(traffic.bits)
        if frame.hash == APLY:
            alive.clear()
        elif (
            frame.broadcast
            or message.deliberate
            or not traffic.is_ours(message)
            or (message.reply and scene.may_be_echo(message.reply))
        ):
            continue
        elif message.reply and message.reply.frame is None and address not in alive:
            # Rubbish on the line is no sign that anybody heard.
            continue
        elif message.reply:
            alive.add(address)
            scene.rule("TXN-003", message, name, True, "", source=Source.DEVICE)
            for each in missed.pop(address, ()):
                text = f"no reply to {traffic.catalog(each).name((each.frame or frame).hash)}"
                scene.rule("TXN-003", each, name, False, text, source=Source.DEVICE)
        elif address in alive and _is_due(scene, message, frame, following):
            missed[address].append(message)
    for address, messages in missed.items():
        if messages:
            reason = f"address {address} stopped answering, and may have been switched off"
            scene.on("TXN-003", Source.DEVICE).inconclusive(reason, messages[0].time_ns)


def _is_due(scene: Scene, message: Message, frame: Frame, following: Message | None) -> bool:
    """Whether the capture shows that a reply was owed, and that none came in time."""
    traffic, stream = scene.traffic, scene.traffic.stream
    parameter = traffic.catalog(message).get(frame.hash)
    # Only operational parameters must be served at a further channel's address.
    base = scene.settings.address
    if base is not None and frame.address(traffic.bits) != base and not (parameter and parameter.operational):
        return False
    places = message.places
    pauses = stream.times_ns[places[1:]] - stream.times_ns[places[:-1]] - stream.lengths_ns[places[1:]]
    timed = stream.clock.uncertainty_ns != float("inf")
    if timed and pauses.max(initial=0) > TIMEOUT_NS:
        return False
    if following is None and traffic.messages[-1].cut:
        # The capture ends inside what may be the reply.
        return False
    waited = gap(stream, message, following)[0] if following else silence_after(stream, message)
    if message.doubtful or (following and not timed):
        reason = "the capture does not show whether a request was answered in time"
        scene.on("TXN-003", Source.DEVICE).inconclusive(reason, message.time_ns)
        return False
    return waited >= TIMEOUT_NS
