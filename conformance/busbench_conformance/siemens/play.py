"""Playing one station's side of a 3964(R), RK 512 or ASCII capture."""

from collections.abc import Iterator
from functools import partial
from itertools import dropwhile

import pytest

from busbench.errors import InputError
from busbench.protocols.siemens import block
from busbench.protocols.siemens.block import CONTROL_NAMES
from busbench.protocols.siemens.characters import Characters
from busbench.protocols.siemens.decoder import AsciiTraffic, LinkTraffic
from busbench.protocols.siemens.mailbox import FRAME_SLOTS
from busbench.protocols.siemens.rk512 import SHORT_HEADER
from busbench.traces import Source
from busbench.units import SECOND, hex_text
from busbench_conformance.playing import Cue, Said, Script
from busbench_conformance.serial_line.play import Burst, SerialPlayer, cues_of
from busbench_conformance.siemens.dialogue import Dialogue
from busbench_conformance.siemens.settings import LinkSettings, PtpSettings, Rk512Settings

_SHOWN = 24
_BLOCK = "block"


def script(traffic: LinkTraffic | AsciiTraffic, settings: PtpSettings, bench: Source) -> Script:
    """The bench cannot know what a block or frame does in the DUT, so each is a write, but for a FETCH."""
    if traffic.chars.unnamed and len(traffic.chars) and not getattr(traffic, "guessed", False):
        raise InputError("The capture does not say who sent what. Give `master_source`, or both channels.")
    own = [item for item in traffic.items() if item.fields["source"] == bench.name.lower()]
    writes = [
        item.text.removeprefix(f"{bench.name.lower()} ")
        for item in own
        if item.kind in ("block", "frame", "fragment") or (item.kind == "command" and item.fields["payload"])
    ]
    if isinstance(traffic, AsciiTraffic):
        read, starts = _read_frame, {frame.places[0] for frame in traffic.frames}
    else:
        assert isinstance(settings, LinkSettings)
        read, starts = partial(_read_link, bcc=settings.bcc, rk512=isinstance(settings, Rk512Settings)), set()
    # A station sends one NAK as it starts, which the DUT has done before the play.
    bursts = dropwhile(lambda burst: burst.data == bytes([block.NAK]), _bursts(traffic.chars, starts))
    cues = cues_of(bursts, bench, read, lambda data: ", ".join(s.text for s in read(data)))
    return Script(cues, writes, context=read)


def _bursts(chars: Characters, starts: set[int]) -> Iterator[Burst]:
    first = 0
    for place in range(1, len(chars) + 1):
        joined = place < len(chars) and chars.parties[place] == chars.parties[first] and place not in starts
        if not joined or chars.gap(place - 1, place).low > 2 * chars.character_ns:
            end_ns = round(chars.times[place - 1] + chars.character_ns)
            party = Source(chars.parties[first])
            yield Burst(
                chars.times[first], end_ns, party, chars.values[first:place], chars.damage[first:place]
            )
            first = place


def _brief(data: bytes) -> str:
    return hex_text(data[:_SHOWN]) + " ..." * (len(data) > _SHOWN)


def _read_frame(heard: bytes) -> list[Said]:
    """ASCII has no structure to compare, and the length of a reading may change with its value."""
    return [Said(_brief(heard), "frame", heard)] if heard else []


def _read_link(heard: bytes, bcc: bool, rk512: bool) -> list[Said]:
    """One turn: a block with the control characters after it, or control characters alone."""
    if all(value in (block.STX, block.DLE, block.NAK) for value in heard):
        return [Said(CONTROL_NAMES[value], value, bytes([value])) for value in heard]
    reader = block.BlockReader(bcc)
    length = next((place for place, value in enumerate(heard, 1) if reader.feed(value)), 0)
    if not length:
        return [Said(_brief(heard), "no block", heard)]
    data = bytes(reader.data)
    shape = _BLOCK, reader.sound, reader.length, data[:SHORT_HEADER] if rk512 else b""
    said = Said(f"{'block' if reader.sound else 'bad block'} {_brief(data)}", shape, data)
    return [said, *_read_link(heard[length:], bcc, rk512)]


def _is_whole(heard: Said, due: Said) -> bool:
    if due.shape in ("frame", "no block"):
        return len(heard.data) >= len(due.data)
    # The start of a block can look like control characters.
    return isinstance(heard.shape, tuple) or (heard.shape != "no block" and not isinstance(due.shape, tuple))


class StationPlayer(SerialPlayer):
    """Where the bench's test program runs in the DUT, somebody must fetch what it receives."""

    def __init__(self, dialogue: Dialogue, script: Script) -> None:
        dialogue.power.on()
        dialogue.settle()
        settings = dialogue.common
        due_ns = settings.expected.acknowledgement_delay_ns if isinstance(settings, LinkSettings) else SECOND
        self._program = dialogue.plc if dialogue.has_plc and not isinstance(settings, Rk512Settings) else None
        self._unfetched = 0
        if self._program:
            self._program.reset()
        super().__init__(dialogue.line, dialogue.timer, script.context, _is_whole, due_ns)

    def take(self, cue: Cue, until_ns: int) -> list[Said]:
        self._unfetched += cue.message is not None and len(cue.message.data) > 1
        if self._program and self._unfetched >= FRAME_SLOTS // 2:
            self._program.frames()
            self._unfetched = 0
        return super().take(cue, until_ns)


def player(script: Script, request: pytest.FixtureRequest) -> SerialPlayer:
    """A DUT that has just been switched on sends a NAK first, which is not a part of the play."""
    return StationPlayer(request.getfixturevalue("dialogue"), script)
