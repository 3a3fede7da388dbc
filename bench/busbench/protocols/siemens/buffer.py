"""The receive buffer of the ASCII driver and of 3964(R) (6.9.1, 6.9.2)."""

from dataclasses import dataclass, field

from busbench.protocols.siemens.status import Status

SIZE = 2048


@dataclass
class ReceiveBuffer:
    """Frames, oldest first. `most_frames` is `None` where the whole buffer is used."""

    most_frames: int | None = None
    overwrite: bool = False
    size: int = SIZE
    frames: list[bytes] = field(default_factory=list)

    @property
    def free(self) -> int:
        """Bytes."""
        return self.size - sum(map(len, self.frames))

    @property
    def full(self) -> bool:
        """Whether a further frame would be lost."""
        counted_out = self.most_frames is not None and len(self.frames) >= self.most_frames
        return not self.overwrite and (counted_out or self.free <= 0)

    def put(self, frame: bytes) -> Status:
        """Store a frame. The status is a warning, or says why the frame was dropped."""
        if self.overwrite:
            while self.frames and (len(frame) > self.free or len(self.frames) == self.most_frames):
                self.frames.pop(0)
        if len(frame) > self.free:
            return Status.OVERFLOW
        if self.full:
            return Status.NO_BUFFER
        self.frames.append(frame)
        return Status.BUFFER_FILLING if 3 * self.free < self.size else Status.OK

    def get(self) -> bytes | None:
        """Take the oldest frame."""
        return self.frames.pop(0) if self.frames else None

    def clear(self) -> None:
        """Drop all stored frames."""
        self.frames.clear()
