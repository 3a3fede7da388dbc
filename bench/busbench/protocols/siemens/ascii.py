"""The ASCII driver (6.9.1): three end criteria, three ways to send, and XON/XOFF."""

from dataclasses import dataclass
from enum import StrEnum

from busbench.protocols.siemens.block import MAX_LENGTH
from busbench.protocols.siemens.buffer import ReceiveBuffer
from busbench.protocols.siemens.status import Event, Finished, Reported, Status, status_of
from busbench.traces import Damage
from busbench.units import MS, SECOND

#: XOFF goes out when only this many bytes of the buffer are free.
XOFF_RESERVE = 50


class Criterion(StrEnum):
    """What ends a frame."""

    DELAY = "delay"
    LENGTH = "length"
    CHARACTER = "character"


class SendMode(StrEnum):
    """How a job is sent under the criterion `character`."""

    #: Up to and with the first end sequence.
    UP_TO_END = "a"
    WHOLE = "b"
    #: All of it, and then the end sequence.
    APPEND = "c"


@dataclass
class AsciiParameters:
    """The settings of 6.3.2, with their defaults."""

    criterion: Criterion = Criterion.DELAY
    character_delay_ns: int = 4 * MS
    fixed_length: int = MAX_LENGTH
    pause: bool = True
    end: bytes = b"\x03"
    check_bytes: int = 0
    send_mode: SendMode = SendMode.UP_TO_END
    flow_control: bool = False
    xon: int = 0x11
    xoff: int = 0x13
    xon_wait_ns: int = 20 * SECOND
    max_length: int = MAX_LENGTH

    @property
    def pauses(self) -> bool:
        """Whether the sender must pause between frames."""
        return self.criterion is Criterion.DELAY or (self.criterion is Criterion.LENGTH and self.pause)

    def is_complete(self, frame: bytes | bytearray) -> bool:
        """Whether a frame that has grown character by character ends here."""
        if self.criterion is Criterion.CHARACTER:
            return frame.endswith(self.end, 0, max(0, len(frame) - self.check_bytes))
        return self.criterion is Criterion.LENGTH and len(frame) >= self.fixed_length

    def on_wire(self, data: bytes) -> bytes | None:
        """What a job sends; `None` if it must be refused."""
        if self.criterion is Criterion.CHARACTER and self.send_mode is SendMode.APPEND:
            data += self.end
        if not 1 <= len(data) <= self.max_length:
            return None
        if self.criterion is Criterion.CHARACTER and self.send_mode is SendMode.UP_TO_END:
            return data[: data.index(self.end) + len(self.end)] if self.end in data else None
        return data


class AsciiDriver:
    """Characters and times go in. Frames go to `buffer`, and news to `events`."""

    def __init__(self, parameters: AsciiParameters, buffer: ReceiveBuffer, character_ns: int) -> None:
        self.parameters = parameters
        self.buffer = buffer
        self.events: list[Event] = []
        self.frame = bytearray()
        #: The rest of the frame that is going out, and the XON or XOFF that goes ahead of it.
        self.outbox, self.flow = bytearray(), bytearray()
        #: We have sent XOFF.
        self.holding_off = False
        #: The CPU is in STOP, and set to take no frames then.
        self.refusing = False
        #: The least pause that the partner is sure to take for the end of a frame.
        self.pause_ns = parameters.character_delay_ns * 5 // 4 + 2 * character_ns
        self._character_ns = character_ns
        self._error = Status.OK
        self._sending = self._suspended = False
        self._frame_ends_ns: int | None = None
        self._gives_up_ns: int | None = None
        self._paused_until_ns: int | None = None

    @property
    def deadline_ns(self) -> int | None:
        """When `advance` is next due."""
        times = (self._frame_ends_ns, self._gives_up_ns, self._paused_until_ns)
        return min((time for time in times if time is not None), default=None)

    def start(self, now_ns: int) -> None:
        """Power-up or restart."""
        self.abort(now_ns)
        self._suspended = False
        if self.parameters.flow_control:
            self.holding_off = self.wants_pause()
            self.flow.append(self.parameters.xoff if self.holding_off else self.parameters.xon)

    def send(self, data: bytes, now_ns: int) -> None:
        """Start a job. There is one at a time; a `Finished` event ends it."""
        wire = self.on_wire(data)
        if wire is None:
            self.events.append(Finished(Status.BAD_LENGTH))
            return
        self.outbox[:], self._sending = wire, True
        if self._suspended:
            self.suspend(now_ns)

    def on_wire(self, data: bytes) -> bytes | None:
        """What a job sends; `None` if it is refused."""
        return self.parameters.on_wire(data)

    def abort(self, now_ns: int) -> None:
        """Drop the job, and say nothing of it."""
        self.outbox.clear()
        self._sending, self._gives_up_ns = False, None

    def take(self, count: int) -> bytes:
        """The next characters for the transmitter."""
        held = self._suspended or self._paused_until_ns is not None
        source = self.flow if self.flow or held else self.outbox
        taken = bytes(source[:count])
        del source[:count]
        return taken

    def sent(self, now_ns: int) -> None:
        """All that was taken has left."""
        if self._sending and not self.outbox:
            self._sending, self._gives_up_ns = False, None
            self._paused_until_ns = now_ns + self.pause_ns if self.parameters.pauses else None
            self.events.append(Finished(Status.OK))

    def suspend(self, now_ns: int) -> None:
        """XOFF has come."""
        self._suspended = True
        if self._sending and self._gives_up_ns is None:
            self._gives_up_ns = now_ns + self.parameters.xon_wait_ns

    def resume(self) -> None:
        """XON has come."""
        self._suspended, self._gives_up_ns = False, None

    def receive(self, value: int, damage: Damage, now_ns: int) -> None:
        """A character has come."""
        parameters = self.parameters
        if parameters.flow_control and not damage and value in (parameters.xon, parameters.xoff):
            self.resume() if value == parameters.xon else self.suspend(now_ns)
            return
        if self.holding_off and not self.frame:
            self.report(Status.DATA_AFTER_XOFF)
        if damage:
            self._error = self._error or status_of(damage)
        self.frame.append(value)
        if len(self.frame) > parameters.max_length:
            self._error = self._error or Status.FRAME_TOO_LONG
            del self.frame[0]
        # The next character is known only once it is complete.
        self._frame_ends_ns = now_ns + parameters.character_delay_ns + self._character_ns
        if self.is_complete():
            self.end_frame(self._error)
        self.regulate()

    def is_complete(self) -> bool:
        """Whether the last character has ended the frame."""
        return self.parameters.is_complete(self.frame)

    def time_out(self) -> None:
        """The character delay has expired."""
        by_delay = self.parameters.criterion is Criterion.DELAY
        self.end_frame(self._error or (Status.OK if by_delay else Status.CHARACTER_DELAY))

    def end_frame(self, error: Status) -> None:
        """Store the frame, or drop it."""
        frame, self._error, self._frame_ends_ns = bytes(self.frame), Status.OK, None
        self.frame.clear()
        if not self.refusing and (status := error or self.buffer.put(frame)):
            self.report(status)
            if status in (Status.OVERFLOW, Status.NO_BUFFER) and not self.parameters.flow_control:
                self.report(Status.FRAMES_LOST)

    def wants_pause(self) -> bool:
        """Whether the partner should stop sending."""
        return self.refusing or self.buffer.full or self.buffer.free - len(self.frame) <= XOFF_RESERVE

    def regulate(self) -> None:
        """Send XOFF or XON, as the buffer fills and empties."""
        if self.parameters.flow_control and self.wants_pause() != self.holding_off:
            self.holding_off = not self.holding_off
            self.flow.append(self.parameters.xoff if self.holding_off else self.parameters.xon)

    def advance(self, now_ns: int) -> None:
        """Let time pass, and look at the buffer."""
        if self._frame_ends_ns is not None and now_ns >= self._frame_ends_ns:
            self._frame_ends_ns = None
            self.time_out()
        if self._paused_until_ns is not None and now_ns >= self._paused_until_ns:
            self._paused_until_ns = None
        if self._gives_up_ns is not None and now_ns >= self._gives_up_ns:
            self.abort(now_ns)
            self.events.append(Finished(Status.NO_XON))
        self.regulate()

    def report(self, status: Status) -> None:
        """Tell the program."""
        self.events.append(Reported(status))
