"""Each frame by itself: markers, letters, length, CRC, hash, request bit, and the two commands."""

from itertools import pairwise

from busbench.model.limits import Basis
from busbench.protocols.owen.formats import Kind
from busbench.protocols.owen.frames import Flaw, Frame
from busbench.protocols.owen.listing import flaw_text, wire_text
from busbench.protocols.owen.messages import Message
from busbench.protocols.owen.parameters import APLY, ATTR
from busbench.traces import Damage, Source
from busbench.units import hex_text
from busbench_conformance.owen.checks.scene import PARTIES, Scene

#: In the order in which a receiver meets them. A frame is judged up to its first flaw.
_STEPS = (
    ("FRM-001", "the frame lies between # and CR", (Flaw.NO_START, Flaw.NO_STOP)),
    ("FRM-002", "it holds only pairs of the letters G..V", (Flaw.LETTER, Flaw.ODD)),
    ("FRM-003", "the size nibble is the number of data bytes", (Flaw.LENGTH, Flaw.OVERFLOW)),
    ("FRM-004", "the CRC is right", (Flaw.CRC,)),
)
HIGH_FIRST = "fields of several bytes come high byte first"


def swapped(word: int) -> int:
    """With its two bytes the other way round."""
    return word >> 8 | (word & 0xFF) << 8


def check_frames(scene: Scene) -> None:
    """Judge the form of all frames."""
    # An FTDI chip flags all that shares a USB packet with one bad character, such as a glitch between frames.
    beside_glitch = {
        each
        for pair in pairwise(scene.traffic.messages)
        if any(other.noise and other.damage for other in pair)
        for each in pair
    }
    for message in scene.messages:
        if message.damage and message in beside_glitch and not scene.traffic.stream.lanes:
            reason = (
                "a frame is flagged as damaged, perhaps only for a glitch beside it; check the line's bias"
            )
            scene.on("PHY-002", message.source).inconclusive(reason, message.time_ns)
        else:
            _check_form(scene, message)
    for message in scene.traffic.frames:
        if message.source is Source.UNKNOWN and message.parsed.flaw:
            broken = [name for name, _, flaws in _STEPS if message.parsed.flaw in flaws]
            for case in (scene.on(name, source) for name in broken for source in PARTIES):
                case.inconclusive(
                    f"a frame whose sender is unknown has {flaw_text(message)}", message.time_ns
                )
    for message, frame in scene.sound:
        # A reply only repeats the request's address and hash, and a copy its data.
        asked = message.request.parsed.frame if message.request else None
        rest = frame.field & 7
        own = not (frame.broadcast or (rest and asked and asked.field == frame.field))
        if scene.settings.address_bits == 8 and own and scene.traffic.is_ours(message):
            scene.rule(
                "ADR-001", message, "the address extension is 0", not rest, f"extension bits {rest:03b}"
            )
        if scene.traffic.is_ours(message):
            _check_hash(scene, message, frame, asked)
        if message.source is Source.MASTER:
            _check_request(scene, message, frame)
        if (
            frame.hash == ATTR
            and not frame.ask
            and not (asked and (asked.ask or _attr_problem(scene, message, asked)))
        ):
            problem = _attr_problem(scene, message, frame)
            scene.rule("CFG-006", message, "Attr holds a hash, any index, and one byte", not problem, problem)
    if scene.settings.address_bits is None:
        for source in PARTIES:
            scene.on("ADR-001", source).not_tested("needs the address length: address_bits = 8")
    elif scene.settings.address_bits == 11:
        for source in PARTIES:
            scene.on("ADR-001", source).not_applicable("the DUT has 11-bit addresses")


def _check_form(scene: Scene, message: Message) -> None:
    parsed = message.parsed

    def told() -> str:
        return f"{flaw_text(message)} in {wire_text(message.wire)}"

    if parsed.flaw is Flaw.CHARACTER:
        # A sampled capture has this from the physical checks. Other damage is a collision, or unexplained.
        if not scene.traffic.stream.lanes and message.damage & (Damage.PARITY | Damage.FRAMING):
            scene.rule("PHY-002", message, "no character has a parity or framing error", False, told)
        return
    for requirement, name, flaws in _STEPS:
        if not scene.rule(requirement, message, name, parsed.flaw not in flaws, told):
            break
    if (
        parsed.flaw in (None, Flaw.CRC)
        and parsed.due != swapped(parsed.due)
        and parsed.due in (parsed.check, swapped(parsed.check))
    ):
        scene.rule("FRM-006", message, HIGH_FIRST, not parsed.flaw, "the CRC comes low byte first")


def _check_hash(scene: Scene, message: Message, frame: Frame, asked: Frame | None) -> None:
    catalog = scene.settings.catalog
    known = catalog.get(frame.hash) is not None
    if not known and asked and asked.hash == frame.hash and message.request and message.request.deliberate:
        return
    if not known and scene.settings.complete and catalog.get(swapped(frame.hash)):
        text = f"the hash of {catalog.name(swapped(frame.hash))} comes low byte first"
        scene.rule("FRM-006", message, HIGH_FIRST, False, text)
    elif known or scene.settings.complete:
        text = f"hash {frame.hash:04X} is that of no parameter in the profile"
        scene.rule("FRM-005", message, "the hash is a parameter's", known, text, Basis.DECLARED)
    else:
        scene.on("FRM-005", message.source).skipped(
            "needs a profile with all parameters, and complete = true"
        )


def _check_request(scene: Scene, message: Message, frame: Frame) -> None:
    catalog = scene.traffic.catalog(message)
    parameter, name, size = catalog.get(frame.hash), catalog.name(frame.hash), len(frame.data)
    if frame.hash == APLY:
        text = f"APLY with ASK = {frame.ask:d} and {size} data bytes"
        scene.rule("CFG-003", message, "APLY has ASK = 0 and no data", not (frame.ask or size), text)
    elif frame.ask and frame.hash != ATTR:
        text = f"a read of {name} carries {size} data bytes"
        scene.rule("FRM-007", message, "a read carries at most an index", size in (0, 2), text)
    if frame.hash == APLY or parameter is None:
        return
    if parameter.type is Kind.COMMAND and frame.hash != ATTR:
        scene.rule("FRM-008", message, "a command has ASK = 0", not frame.ask, f"{name} with ASK = 1")
    elif not frame.ask:
        scene.rule("FRM-008", message, "a write carries its data", size, f"a write of {name} without data")


def _attr_problem(scene: Scene, message: Message, frame: Frame) -> str:
    target = scene.traffic.catalog(message).get(int.from_bytes(frame.data[:2]))
    sizes = (3, 5) if target is None else (5,) if target.indices else (3,)
    if len(frame.data) in sizes:
        return ""
    return (
        f"Attr with the data {hex_text(frame.data) or 'none'}; expected {' or '.join(map(str, sizes))} bytes"
    )
