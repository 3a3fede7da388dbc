"""The decoded line as items to show."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from busbench.decoding import Item
from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.ascii import AsciiParameters, Criterion
from busbench.protocols.siemens.ascii_frames import Frame
from busbench.protocols.siemens.block import CONTROL_NAMES
from busbench.protocols.siemens.characters import PARTY_NAMES, Characters
from busbench.protocols.siemens.exchanges import Aside, Attempt, Block, View
from busbench.protocols.siemens.jobs import Command, Response
from busbench.traces import Damage
from busbench.units import hex_text

_SHOWN = 24
_NOTHING = "no characters; check the channel, and the settings rate and invert"


def brief(data: bytes) -> str:
    """The start of some octets."""
    return hex_text(data[:_SHOWN]) + f" ... ({len(data)} bytes)" * (len(data) > _SHOWN) or "no data"


def flaw(chars: Characters, block: Block) -> str | None:
    """What is wrong with a block, in words."""
    reader = block.reader
    if block.damaged is not None:
        return f"{Damage(chars.damage[block.damaged]).text()} error"
    if not reader.complete:
        return "no BCC" if reader.ended else "no end"
    if reader.lone_dle is not None:
        return "DLE is not doubled"
    return f"BCC is {reader.bcc:02X}h, not {reader.due:02X}h" if reader.bcc_wrong else None


def _item(chars: Characters, place: int, kind: str, text: str, error: str | None, **fields: Any) -> Item:
    source = PARTY_NAMES[chars.parties[place]]
    return Item(chars.times[place], kind, f"{source} {text}", error, {"source": source, **fields})


def _character(chars: Characters, place: int) -> Item:
    value, damage = chars.values[place], Damage(chars.damage[place]).text() or None
    if value in CONTROL_NAMES and not damage:
        return _item(
            chars, place, CONTROL_NAMES[value].lower(), CONTROL_NAMES[value], None, data=f"{value:02X}"
        )
    return _item(chars, place, "stray", f"{value:02X}", damage or "outside a block", data=f"{value:02X}")


def _meaning(frame: Command | Response) -> tuple[str, str, dict[str, Any]]:
    """The kind, the text and the fields of an RK 512 frame."""
    if isinstance(frame, Response):
        error, data = frame.frame[3] if len(frame.frame) > 3 else None, frame.frame[rk512.SHORT_HEADER :]
        text = f"error {rk512.error_text(error)}" if error else "too short" if error is None else "OK"
        fields = {"error_number": error, "payload": hex_text(data)}
        return "response", f"response {text}" + f": {brief(data)}" * bool(data), fields
    text = "continuation" if frame.is_continuation else str(frame.header or f"command {brief(frame.frame)}")
    job = {"job": str(frame.header) if frame.header else None, "payload": hex_text(frame.data)}
    return "command", text + f": {brief(frame.data)}" * bool(frame.data), job


def _block(chars: Characters, block: Block, frame: Command | Response | None) -> Item:
    kind, text, fields = "block", f"block {brief(block.data)}", dict[str, Any]()
    if frame:
        kind, text, fields = _meaning(frame)
    elif not block.reader.complete:
        kind, text = "fragment", f"fragment {brief(block.data)}"
    bcc = None if block.reader.bcc is None else f"{block.reader.bcc:02X}"
    return _item(
        chars, block.first, kind, text, flaw(chars, block), data=hex_text(block.data), bcc=bcc, **fields
    )


def link_items(
    chars: Characters, found: list[Attempt | Aside], frames: list[Command | Response]
) -> Iterator[Item]:
    """Each control character, block and stray character."""
    meanings = {frame.attempt.first: frame for frame in frames}
    for item in found:
        block = item.block if isinstance(item, Attempt) else None
        for place in range(item.first, item.following):
            if block and place == block.first:
                yield _block(chars, block, meanings.get(item.first))
            elif not (block and block.first < place <= block.last and chars.parties[place] == block.party):
                yield _character(chars, place)


def link_counts(chars: Characters, attempts: list[Attempt], frames: list[Command | Response]) -> Counter[str]:
    """What a link's summary tells. Those of a log's segments add up."""
    counts = Counter(characters=len(chars), stx=sum(attempt.stx is not None for attempt in attempts))
    counts.update("commands" if isinstance(frame, Command) else "responses" for frame in frames)
    for block in (attempt.block for attempt in attempts if attempt.block):
        if block.sound:
            counts["joined" if chars.in_rows and block.rows > 1 else "good"] += 1
        else:
            counts["bad" if block.reader.complete else "broken"] += 1
    return counts


def link_summary(counts: Counter[str], views: Collection[View]) -> str:
    """The counts of a link, in words."""
    if not counts["characters"]:
        return _NOTHING
    good, joined = counts["good"], counts["joined"]
    parts = [
        f"{good or joined} good blocks",
        *[f"{joined} more joined from several rows"] * bool(good and joined),
        f"{counts['bad']} bad",
        f"{counts['broken']} without an end",
        f"{counts['stx']} STX",
    ]
    if counts["commands"] or counts["responses"]:
        parts.append(f"{counts['commands']} commands, {counts['responses']} responses")
    return f"{', '.join(parts)}; {' or '.join(view.value for view in View if view in views)}"


def ascii_items(
    chars: Characters, frames: list[Frame], flow: list[int], parameters: AsciiParameters
) -> Iterator[Item]:
    """Each frame, XON and XOFF."""
    found = []
    for place in flow:
        name = "XON" if chars.values[place] == parameters.xon else "XOFF"
        found.append(
            (place, _item(chars, place, name.lower(), name, None, data=f"{chars.values[place]:02X}"))
        )
    for frame in frames:
        data = bytes(frame.data)
        damage = next((Damage(chars.damage[place]) for place in frame.places if chars.damage[place]), None)
        unended = parameters.criterion is Criterion.CHARACTER and not parameters.is_complete(data)
        error = f"{damage.text()} error" if damage else "no end sequence" if unended else None
        text = "".join(chr(value) if 32 <= value < 127 else "." for value in data[:_SHOWN])
        item = _item(chars, frame.places[0], "frame", f"{brief(data)}  |{text}|", error, data=hex_text(data))
        found.append((frame.places[0], item))
    return (item for _, item in sorted(found, key=lambda pair: pair[0]))


def ascii_summary(chars: Characters, frames: list[Frame], flow: list[int]) -> str:
    """The counts of an ASCII line."""
    return (
        f"{len(frames)} frames, {len(flow)} XON or XOFF, {len(chars)} characters" if len(chars) else _NOTHING
    )
