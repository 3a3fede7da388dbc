"""The passive decoder of RK 512: which block is a command, and which response belongs to it."""

from dataclasses import dataclass, field

from busbench.protocols.siemens import rk512
from busbench.protocols.siemens.characters import other
from busbench.protocols.siemens.exchanges import Aside, Attempt, View
from busbench.protocols.siemens.rk512 import CONTINUATION, FIRST, FRAME_DATA, HEADER, SHORT_HEADER, Header
from busbench.traces import Source


@dataclass(slots=True)
class Command:
    """A command that the link has carried, with what went before it in the same direction."""

    attempt: Attempt
    frame: bytes
    #: The job's first header, where that is known; and the bytes that earlier frames have moved.
    header: Header | None = None
    moved: int = 0
    #: The command before it; `None` if that may have been missed.
    previous: "Command | None" = None
    response: "Response | None" = None
    #: The link had trouble before the response came, so that its absence or its delay proves nothing.
    troubled: bool = False
    #: Where the wait for its response was last seen to go on; `None` for the end of the capture.
    waited_until: int | None = None

    @property
    def is_continuation(self) -> bool:
        """By its first byte."""
        return self.frame[0] == CONTINUATION

    @property
    def data(self) -> bytes:
        """What follows its header."""
        return self.frame[SHORT_HEADER if self.is_continuation else HEADER :]

    @property
    def due(self) -> int:
        """The bytes that this pair of frames should move."""
        return max(0, min(FRAME_DATA, self.header.length - self.moved)) if self.header else 0

    @property
    def leaves_job_open(self) -> bool:
        """It was served, and there is more to move."""
        served = self.response is not None and self.response.frame[3:4] == b"\0"
        return served and self.header is not None and self.moved + FRAME_DATA < self.header.length


@dataclass(slots=True)
class Response:
    """A response that the link has carried."""

    attempt: Attempt
    frame: bytes
    command: Command | None = None
    #: It is known that no command awaited it.
    unasked: bool = False
    #: The link had refused a block of the partner's since the last response.
    after_refusal: bool = False


@dataclass
class _Direction:
    """The jobs of one active side."""

    last: Command | None = None
    refused: bool = False


@dataclass
class Jobs:
    """All frames of a capture, in the order of time."""

    frames: list[Command | Response] = field(default_factory=list)
    _directions: dict[int, _Direction] = field(
        default_factory=lambda: {Source.MASTER: _Direction(), Source.DEVICE: _Direction()}
    )

    def follow(self, found: list[Attempt | Aside], view: View) -> None:
        """Read the link's attempts."""
        for item in found:
            if isinstance(item, Aside):
                # A lone NAK is how a station says that it has restarted.
                self._forget()
                continue
            sure = view is View.BOTH and item.clear and item.orderly
            if not sure:
                self._forget()
            if item.block and item.block.sound and item.block.data and (item.accepted or not sure):
                self._frame(item, item.block.data)
                if not sure:
                    self._forget()
            elif sure:
                self._trouble(item)

    def _forget(self) -> None:
        for party, direction in self._directions.items():
            if direction.last and not direction.last.response:
                direction.last.troubled = True
            self._directions[party] = _Direction()

    def _trouble(self, attempt: Attempt) -> None:
        waiting = self._directions[other(attempt.party)].last
        if waiting and not waiting.response:
            waiting.troubled = True
        if attempt.block and attempt.block.reader.complete:
            # Nobody knows what was taken of a faulty block that was acknowledged, or of one without a reply.
            if attempt.accepted or (attempt.reply is None and attempt.cut_in is None):
                self._forget()
            self._directions[attempt.party].refused = True
        elif attempt.block:
            self._directions[attempt.party].refused = True

    def _frame(self, attempt: Attempt, frame: bytes) -> None:
        partner = self._directions[other(attempt.party)]
        awaited = partner.last is not None and partner.last.response is None
        if frame[2:3] and frame[2] in rk512.JOBS:
            is_response = False
        elif attempt.party == Source.DEVICE:
            is_response = awaited or rk512.is_response(frame)
        else:
            is_response = rk512.is_response(frame)
        (self._response if is_response else self._command)(attempt, frame)

    def _command(self, attempt: Attempt, frame: bytes) -> None:
        direction = self._directions[attempt.party]
        previous = direction.last
        command = Command(attempt, frame, previous=previous)
        if frame[0] == FIRST and len(frame) >= HEADER:
            command.header = Header.parse(frame)
        elif command.is_continuation and previous and previous.header and previous.response:
            command.header, command.moved = previous.header, previous.moved + FRAME_DATA
        self.frames.append(command)
        if previous and not previous.response:
            previous.waited_until = attempt.first
            # The next response may be to either of the two.
            command.troubled = True
        direction.last = command

    def _response(self, attempt: Attempt, frame: bytes) -> None:
        direction = self._directions[other(attempt.party)]
        command = direction.last
        response = Response(attempt, frame, after_refusal=direction.refused)
        if command and command.previous and not command.previous.response:
            self._directions[other(attempt.party)] = _Direction()
        elif command and not command.response:
            response.command, command.response = command, response
        else:
            response.unasked = command is not None
        direction.refused = False
        self.frames.append(response)
