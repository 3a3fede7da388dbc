"""Filling the DUT's receive buffer."""

from busbench.errors import NotTestedError
from busbench.protocols.siemens.buffer import SIZE
from busbench_conformance.siemens.dialogue import Dialogue

_MOST_FRAMES = 300


def fill(dut: Dialogue, size: int | None = None) -> list[bytes]:
    """Hold the program, and send as many frames as the buffer is declared to take, or `size` bytes."""
    most = dut.common.buffer_frames
    length = 512 if size or not most else 8
    length = len(dut.frame(1024 if size and most and most * length < size else length))
    count = min(most or SIZE, SIZE // length, -(-(size or SIZE) // length))
    if count > _MOST_FRAMES or count * length < (size or 0):
        raise NotTestedError(
            f"frames of {length} bytes cannot fill this buffer so far; check `buffer_frames`"
        )
    frames = [dut.frame(length, seed) for seed in range(count)]
    dut.require_delivery()
    dut.plc.hold()
    for frame in frames:
        dut.store(frame)
    return frames


def numbers(frames: list[bytes], sent: list[bytes]) -> list[int]:
    """Which of the sent frames these are, from 1; 0 for one that was never sent."""
    found: list[int] = []
    for frame in frames:
        same = [number for number, each in enumerate(sent, 1) if each == frame]
        found.append(next((number for number in same if number not in found), same[0] if same else 0))
    return found
