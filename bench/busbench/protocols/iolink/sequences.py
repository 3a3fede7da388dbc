"""M-sequences from a stream, following STARTUP, PREOPERATE and OPERATE."""

from bisect import bisect_left
from dataclasses import dataclass
from enum import StrEnum

from busbench.protocols.iolink import codec
from busbench.protocols.iolink.codec import FRAME_BITS, Channel, Layout, Reply, Request
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.splitter import REPLY_WINDOW, Splitter
from busbench.protocols.iolink.stream import Stream
from busbench.traces import Source
from busbench.units import SECOND


class Flaw(StrEnum):
    """The first thing that is wrong with a message."""

    CHARACTER = "parity or framing error"
    TYPE = "wrong type"
    LENGTH = "wrong length"
    CHECKSUM = "bad checksum"
    MISSING = "no reply"


@dataclass(slots=True)
class MSequence:
    """A message and its reply: the stream's characters `first` to `turn`, and `turn` to `stop`."""

    first: int
    turn: int
    stop: int
    start_ns: int
    rate: float
    master: bytes
    device: bytes
    #: The phase in which it was sent, and the layout, recovery time and cycle time that held then.
    phase: Phase | None
    layout: Layout | None
    recovery_bits: int | None
    cycle_ns: int | None
    master_flaw: Flaw | None = None
    device_flaw: Flaw | None = None
    #: Sent before communication was established, or after it was lost: no reply is due.
    probe: bool = False
    #: The message before it failed, and this one asks the same.
    repeat: bool = False
    #: The capture ends before it could be complete. What is missing is nobody's fault.
    cut: bool = False
    #: The number of wake-up pulses before it.
    wakes: int = 0
    #: The number of start-ups that have begun.
    session: int = 0
    #: What it says, where the layout is known and the message is sound.
    request: Request | None = None
    reply: Reply | None = None

    @property
    def sound(self) -> bool:
        """Both messages are there and valid."""
        return not (self.master_flaw or self.device_flaw or self.cut)

    @property
    def bit_ns(self) -> float:
        """The nominal bit time; NaN where the rate is unknown."""
        return SECOND / self.rate if self.rate else float("nan")

    @property
    def command(self) -> int | None:
        """The MasterCommand that it carries."""
        return self.written(Address.MASTER_COMMAND)

    def written(self, address: int) -> int | None:
        """What it writes to this address of the pages."""
        request = self.request
        if request and not request.read and request.channel is Channel.PAGE and request.address == address:
            return request.od[0]
        return None


@dataclass(frozen=True, slots=True)
class Stray:
    """Characters that belong to no M-sequence. `source` is `DEVICE` only where that is certain."""

    start_ns: int
    data: bytes
    source: Source
    #: Seen while the link was up, so not the remains of a message before the capture or of a wake-up.
    in_session: bool


class Follower:
    """Walks a stream once. `link` may come with what a profile says of the device."""

    def __init__(self, stream: Stream, link: Link) -> None:
        self.stream = stream
        self.link = link
        self.sequences: list[MSequence] = []
        self.strays: list[Stray] = []
        self._splitter = Splitter(stream)
        self._splitter.layout = link.layout
        self._wake_times = [wake.start_ns for wake in stream.wakes]
        self._wakes = self._session = 0
        #: Whether a message has shown how this link sends TYPE_2_6.
        self._padding_is_known = False
        self._established = False
        self._in_step = False

    def run(self) -> None:
        """Fill `sequences` and `strays`."""
        position = 0
        while position < len(self.stream):
            wakes = bisect_left(self._wake_times, self.stream.times_ns[position] + 1)
            if wakes != self._wakes:
                self._wakes, self._in_step = wakes, True
                self._restart()
            position = self._step(position)

    def _restart(self) -> None:
        self._established, self._session = False, self._session + 1
        self.link.page.pop(Address.MASTER_CYCLE_TIME, None)
        self.link.declared.pop(Address.MASTER_CYCLE_TIME, None)
        self._enter(Phase.STARTUP)

    def _enter(self, phase: Phase | None) -> None:
        self.link.phase = phase
        self._splitter.layout = self.link.layout

    def _step(self, first: int) -> int:
        split, source = self._splitter, self.stream.sources[first]
        if source == Source.DEVICE:
            return self._stray(first, split.run_end(first, REPLY_WINDOW), Source.DEVICE)
        if self.link.phase is None:
            self._find_phase(first)
        elif self.link.phase is Phase.OPERATE and not self._padding_is_known:
            self._padding_is_known = bool(self._fitting(first, Phase.OPERATE))
            self._splitter.layout = self.link.layout
        if source == Source.UNKNOWN and self._is_lost(first):
            return self._stray(first, first + 1, Source.UNKNOWN)
        turn = split.master_end(first)
        layout, read = split.layout_at(first), split.data[first] >= 0x80
        master = split.data[first:turn]
        stop = split.reply_end(turn, layout.device_length(read) if layout else None, master)
        if source == Source.UNKNOWN and not self._is_master(first, turn, stop, layout):
            if not self._in_step and not split.gaps[first] > REPLY_WINDOW:
                return self._stray(first, first + 1, Source.UNKNOWN)
            again = bool(self.sequences) and master == self.sequences[-1].device
            certain = again or (len(master) > 1 and split.reply_ok(first, turn))
            return self._stray(first, turn, Source.DEVICE if certain else Source.UNKNOWN)
        self._in_step = True
        self._add(first, turn, stop)
        return stop

    def _is_lost(self, first: int) -> bool:
        """With no pauses, rows or lengths to go by, one in 64 of all splits has a right checksum."""
        split = self._splitter
        if self.link.phase or split.layout or not split.is_blind(first):
            return False
        return not (split.data.startswith(codec.TEST_MESSAGE, first) and split.is_whole(first, codec.TYPE_0))

    def _find_phase(self, first: int) -> None:
        """Where the capture opens in mid-stream, take the declared layout that the M-sequence here fits."""
        layouts = {phase: self._fitting(first, phase) for phase in (Phase.PREOPERATE, Phase.OPERATE)}
        fitting = {phase: layout for phase, layout in layouts.items() if layout}
        self._splitter.layout = next(iter(fitting.values()), None)
        # TYPE_0 is also that of STARTUP, and a few octets out of a message can pass for it.
        if len(fitting) == 1 and self._splitter.layout != codec.TYPE_0:
            self._enter(*fitting)

    def _fitting(self, first: int, phase: Phase) -> Layout | None:
        """A phase's layout if a sound M-sequence of it starts here. TYPE_2_6 is tried in both forms."""
        link, split, tried = self.link, self._splitter, None
        for _ in range(2):
            split.layout = layout = link.layout_in(phase)
            if layout and layout != tried and split.is_whole(first, layout):
                return layout
            tried, link.unpadded = layout, not link.unpadded
        return None

    def _is_master(self, first: int, turn: int, stop: int, layout: Layout | None) -> bool:
        """Whether characters of no stated source are a master's message."""
        split = self._splitter
        valid = split.master_ok(first, turn)
        if not (valid or self._established or self.stream.sees_wake_ups):
            # A log at one rate: it may be what remains of a pulse, or of a message at another rate.
            return False
        if not (self._in_step or split.gaps[first] > REPLY_WINDOW):
            # The capture may have begun inside an M-sequence.
            at_edge = first == 0 or not split.gaps[first] < 3
            return (
                at_edge and valid and split.reply_ok(turn, stop) and not any(self.stream.damage[first:stop])
            )
        if valid or stop > turn or (stop == len(self.stream) and self._is_cut(stop)):
            return True
        return layout is not None and turn - first == layout.master_length(split.data[first] >= 0x80)

    def _stray(self, first: int, stop: int, source: Source) -> int:
        self.strays.append(
            Stray(self.stream.times_ns[first], self._splitter.data[first:stop], source, self._established)
        )
        return stop

    def _is_cut(self, stop: int) -> bool:
        """Whether the capture ends before one more character, after the longest pause, could be in."""
        rate = self.stream.rates[stop - 1] or codec.COM1
        due_ns = self.stream.times_ns[stop - 1] + (2 * FRAME_BITS + REPLY_WINDOW) * SECOND / rate
        return due_ns >= self.stream.end_ns

    def _add(self, first: int, turn: int, stop: int) -> None:
        data, before = self._splitter.data, self.sequences[-1] if self.sequences else None
        master = data[first:turn]
        if master == codec.TEST_MESSAGE and self._opens_startup(first):
            self._restart()
        elif before and before.probe and before.device and before.rate == self.stream.rates[first]:
            # The master goes on, so it has taken a reply that looks damaged here.
            self._established |= before.master == codec.TEST_MESSAGE and before.wakes == self._wakes
        link = self.link
        sequence = MSequence(
            first,
            turn,
            stop,
            self.stream.times_ns[first],
            self.stream.rates[first],
            master,
            data[turn:stop],
            link.phase,
            self._splitter.layout,
            link.recovery_bits,
            link.cycle_ns,
            probe=not self._established and link.phase is Phase.STARTUP,
            wakes=self._wakes,
            session=self._session,
        )
        if before and not before.sound and not sequence.probe and _asks_the_same(before, master):
            # A wrong type has sent the device to STARTUP, but the master still repeats in its own phase.
            sequence.repeat, sequence.phase, sequence.layout = True, before.phase, before.layout
            sequence.recovery_bits = before.recovery_bits
        self._inspect(sequence)
        self.sequences.append(sequence)
        self._follow(sequence)

    def _opens_startup(self, first: int) -> bool:
        """Whether a test message is the first of a start-up whose pulse was not seen."""
        if not self._established or self.sequences[-1].rate != self.stream.rates[first]:
            return True
        blind = not self.stream.sees_wake_ups or not self.sequences[-1].sound
        return blind and self._splitter.layout != codec.TYPE_0

    def _inspect(self, sequence: MSequence) -> None:
        split, damage = self._splitter, self.stream.damage
        master, read = sequence.master, sequence.master[0] >= 0x80
        kind = codec.message_type(master) if len(master) > 1 else None
        layout = sequence.layout or (codec.TYPE_0 if kind == 0 else None)
        summed = split.master_ok(sequence.first, sequence.turn)
        right_length = len(master) == layout.master_length(read) if layout else len(master) > 1
        if any(damage[sequence.first : sequence.turn]):
            sequence.master_flaw = Flaw.CHARACTER
        elif summed and (kind == 3 or (layout and kind != layout.type)):
            sequence.master_flaw = Flaw.TYPE
        elif not right_length:
            sequence.master_flaw = Flaw.LENGTH
        elif not summed:
            sequence.master_flaw = Flaw.CHECKSUM
        elif layout:
            sequence.request = layout.decode_request(master)[0]
        if not sequence.device:
            sequence.device_flaw = Flaw.MISSING
        elif any(damage[sequence.turn : sequence.stop]):
            sequence.device_flaw = Flaw.CHARACTER
        elif layout and sequence.request and len(sequence.device) != layout.device_length(read):
            sequence.device_flaw = Flaw.LENGTH
        elif not split.reply_ok(sequence.turn, sequence.stop):
            sequence.device_flaw = Flaw.CHECKSUM
        elif layout and sequence.request:
            sequence.reply = layout.decode_reply(sequence.device, read)
        if sequence.stop == len(self.stream) and not sequence.sound and self._is_cut(sequence.stop):
            whole = layout is not None and len(sequence.device) >= layout.device_length(read)
            if not (whole and sequence.request):
                sequence.cut, sequence.device_flaw = True, None
                sequence.master_flaw = sequence.master_flaw if sequence.device and summed else None

    def _follow(self, sequence: MSequence) -> None:
        self._established |= sequence.sound
        request = sequence.request
        # A device whose reply to a write was damaged has still carried the write out.
        if (
            request
            and request.channel is Channel.PAGE
            and (sequence.reply or (sequence.device and not request.read))
        ):
            self.link.follow(request, sequence.reply or Reply())
            self._enter(self.link.phase)
        if sequence.master_flaw is Flaw.TYPE and not sequence.device:
            self._enter(Phase.STARTUP)


def _asks_the_same(before: MSequence, message: bytes) -> bool:
    """A repeat keeps MC and OD; whether it may carry fresh output data is left open."""
    skipped = 2 + before.layout.pd_out if before.layout else len(message)
    return len(message) == len(before.master) and (message[0], message[skipped:]) == (
        before.master[0],
        before.master[skipped:],
    )


def after_fallback(sequences: list[MSequence]) -> set[int]:
    """The positions of the M-sequences that follow a Fallback command, when a device may have gone to SIO."""
    found, wakes = set(), None
    for position, sequence in enumerate(sequences):
        if sequence.wakes == wakes and not sequence.probe:
            found.add(position)
        else:
            wakes = sequence.wakes if sequence.command == Command.FALLBACK and sequence.device else None
    return found
