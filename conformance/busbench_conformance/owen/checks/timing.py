"""Reply delays, the master's wait, and pauses inside frames."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from busbench.drivers.rs485 import HOST
from busbench.protocols.owen.decoder import Traffic
from busbench.protocols.owen.frames import TIMEOUT_NS
from busbench.protocols.owen.messages import Message, end_bounds, gap
from busbench.protocols.owen.parameters import APLY, DELAY_HASHES
from busbench.traces import Source
from busbench.units import MS, SECOND
from busbench_conformance.owen import limits
from busbench_conformance.owen.checks.scene import Scene, Span

_MOST_DELAY_MS = 50


def check_timing(scene: Scene) -> None:
    """Judge all times that the capture shows."""
    for message in scene.messages:
        _check_pauses(scene, message)
    if scene.judge.judges("device"):
        _check_delays(scene)
        _check_readiness(scene)
    if scene.judge.judges("master"):
        _check_wait(scene)


def reply_delay(traffic: Traffic, request: Message, reply: Message) -> Span:
    """From the end of a request's last stop bit to the start of its reply."""
    least, most = gap(traffic.stream, request, reply)
    # A bracket may reach back before the request's end, but the reply that was heard does not.
    least = max(least, min(0.0, most)) if np.isfinite(least) else least
    return Span(least, most, reply.time_ns, request.wire)


def since_received(traffic: Traffic, request: Message, delay: Span) -> Span:
    """The same from the middle of the first stop bit, where a device's timer starts."""
    lanes = traffic.stream.lanes
    framing = lanes[0].characters.framing if lanes else traffic.settings.line_format[1]
    early = traffic.stream.lengths_ns[request.places[-1]] * (framing.stop_bits - 0.5) / framing.length
    return delay._replace(least_ns=delay.least_ns + early, most_ns=delay.most_ns + early)


def _delay_settings(traffic: Traffic) -> Iterator[tuple[Message, int | None]]:
    """Each request with the rS.dL in force. The traffic's own word counts before the setting."""
    requests = [each for each in traffic.frames if each.source is Source.MASTER and traffic.is_ours(each)]

    def device(message: Message) -> int:
        frame = message.parsed.frame
        return frame.field if frame and traffic.settings.address is None else -1

    def changes(message: Message) -> bool:
        frame = message.parsed.frame
        return frame is not None and not frame.ask and frame.hash in (APLY, *DELAY_HASHES)

    def told(message: Message) -> int | None:
        asked, reply = message.frame, message.reply.frame if message.reply else None
        if not (asked and reply and asked.ask and asked.hash == reply.hash and reply.hash in DELAY_HASHES):
            return None
        value = int.from_bytes(reply.data)
        return value if reply.data and value <= _MOST_DELAY_MS else None

    declared = traffic.settings.reply_delay
    default = None if declared is None else round(declared * 1000)
    known: dict[int, int | None] = {}
    for message in requests:
        if changes(message):
            break
        if (value := told(message)) is not None:
            known.setdefault(device(message), value)
    #: Devices whose stored value may not be the one that they work with.
    stored: set[int] = set()
    everyone = set(map(device, requests))
    for message in requests:
        frame = message.parsed.frame
        if frame and changes(message):
            concerned = everyone if frame.broadcast else {device(message)}
            known |= dict.fromkeys(concerned)
            stored = stored - concerned if frame.hash == APLY else stored | concerned
        elif device(message) not in stored and (value := told(message)) is not None:
            known[device(message)] = value
        yield message, known.get(device(message), default)


def _check_delays(scene: Scene) -> None:
    traffic, strict = scene.traffic, scene.settings.strict_delay
    unknown = changed = False
    steady: list[Span] = []
    for request, delay_ms in _delay_settings(traffic):
        reply, asked = request.reply, request.frame
        changed |= bool(asked and not asked.ask and asked.hash in DELAY_HASHES)
        if reply is None or request.deliberate or not (request.frame and reply.frame):
            continue
        if scene.may_be_echo(reply):
            continue
        delay = reply_delay(traffic, request, reply)
        scene.span("TIM-002", Source.DEVICE, limits.REPLY_TIME, delay)
        if traffic.stream.host_timed and not changed:
            steady.append(delay)
        if delay_ms is None:
            unknown = True
            continue
        scene.span(
            "TIM-001", Source.DEVICE, limits.least_delay(delay_ms), since_received(traffic, request, delay)
        )
        if not traffic.stream.host_timed:
            scene.span("TIM-003", Source.DEVICE, limits.typical_delay(delay_ms, strict), delay)
    _doubt_slow_replies(scene, steady)
    for requirement in ("TIM-001", "TIM-003") * unknown:
        scene.on(requirement, Source.DEVICE).not_tested(
            "needs a read of rS.dL in the capture, or reply_delay"
        )


def _doubt_slow_replies(scene: Scene, delays: list[Span]) -> None:
    """Quick replies must not pass a device whose others, such as to writes, are slower and may be late."""
    quickest = min((span.most_ns for span in delays), default=0.0)
    in_time = {span.key for span in delays if span.most_ns <= TIMEOUT_NS}
    for span in delays:
        if span.key not in in_time and quickest < span.least_ns <= TIMEOUT_NS:
            reason = "some replies are slower than others, and may be over 50 ms; use a scope"
            scene.on("TIM-002", Source.DEVICE).inconclusive(reason, span.at_ns)
            return


def _check_readiness(scene: Scene) -> None:
    """A request that follows a reply at once, and is answered, shows that the receiver was on."""
    limit_ns = (limits.RELEASE.high or 0) * SECOND
    for before, after in pairwise(scene.traffic.frames):
        if not (before.request and before.frame and after.reply and after.frame and after.frame.ask):
            continue
        same = before.frame.field == after.frame.field and scene.traffic.is_ours(after)
        if same and gap(scene.traffic.stream, before, after)[1] <= limit_ns:
            scene.rule("TIM-011", after, "a request within 1.1 ms is heard", True, "", source=Source.DEVICE)


def _check_wait(scene: Scene) -> None:
    traffic, stream = scene.traffic, scene.traffic.stream
    requests = [each for each in traffic.frames if each.source is Source.MASTER]
    if stream.clock.source != HOST and all(each.source is not Source.DEVICE for each in traffic.frames):
        if requests:
            scene.on("TIM-006", Source.MASTER).unfit("the capture holds no reply, and may show one side only")
        return
    for before, after in pairwise(requests):
        if before.frame is None or before.frame.broadcast or before.deliberate:
            continue
        reply = before.reply if before.reply and before.reply.time_ns <= after.time_ns else None
        if reply is None and not before.doubtful:
            least, most = gap(stream, before, after)
            scene.span(
                "TIM-006", Source.MASTER, limits.MASTER_WAIT, Span(least, most, after.time_ns, before.wire)
            )
        elif reply and reply.frame and not reply.deliberate and gap(stream, before, reply)[1] <= 50 * MS:
            least, most = gap(stream, reply, after)
            # The end of a stop bit is no part of what a receiver waits for.
            early = stream.lengths_ns[reply.places[-1]] / 5
            if least >= -early or (most < -early and not stream.host_timed):
                text = "a request while the reply was still being sent"
                scene.rule("TIM-006", after, "the master lets a reply end", least >= -early, text)


def _check_pauses(scene: Scene, message: Message) -> None:
    stream, places = scene.traffic.stream, message.places
    stamped = np.flatnonzero(stream.stamped[places[1:]])
    if not len(stamped) or message.frame is None:
        scene.on("TIM-008", message.source).not_tested(
            "needs a time stamp on each character of a sound frame"
        )
        return
    before, after = places[stamped], places[stamped + 1]
    between = stream.times_ns[after] - stream.times_ns[before]
    doubt = stream.clock.uncertainty(between) + stream.spreads_ns[before] + stream.spreads_ns[after]
    if stream.lengths_ns[places[0]]:
        least = most = between - stream.lengths_ns[before]
    else:
        ends = np.array([end_bounds(stream, place, max(0, place - 256)) for place in before.tolist()])
        least, most = stream.times_ns[after] - ends[:, 1], stream.times_ns[after] - ends[:, 0]
    low, high = float(np.max(least - doubt)), float(np.max(most + doubt))
    # Inside a row a pause would not show, so such a frame can fail but not pass.
    if len(stamped) == len(places) - 1 or low > (limits.PAUSE.high or 0) * SECOND:
        span = Span(
            max(low, min(0.0, high)), high, int(stream.times_ns[after[np.argmax(least)]]), message.wire
        )
        scene.span("TIM-008", message.source, limits.PAUSE, span)
