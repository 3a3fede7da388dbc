"""What the scope driver asks of a vendor's command set."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from busbench.drivers.instruments import Trigger
from busbench.drivers.visa.link import Link, parse_number

MAX_POINTS = 500_000_000


class State(Enum):
    """How far a single shot has come."""

    #: Filling the memory, before or after the trigger.
    BUSY = auto()
    WAITING = auto()
    STOPPED = auto()


@dataclass(frozen=True)
class Record:
    """A channel's memory: volts = code * gain + offset. Times are seconds from the trigger."""

    codes: NDArray[Any]
    gain: float
    offset: float
    start: float
    interval: float
    #: One step of the converter, in codes; 0 where it is not known.
    step: int = 1


class Dialect(ABC):
    """One family of scopes. Each `set_` method reads back, since scopes round or ignore in silence."""

    name: ClassVar[str]
    #: Matches `vendor,model`.
    pattern: ClassVar[str]
    divisions = 10
    #: False where the driver must find a pulse in the record itself.
    has_width_trigger = True
    #: False where the trigger must stay in the middle of the record.
    has_delay = True
    #: True where the time base is not bound to 1-2-5 steps, so that no memory need be wasted.
    has_fine_time_base = False

    def __init__(self, link: Link) -> None:
        self.link = link

    @abstractmethod
    def prepare(self, channels: Sequence[int]) -> None:
        """Stop, choose plain sampling, and switch on just these channels: others would take memory."""

    @abstractmethod
    def set_channel(self, channel: int, probe: float, scale: float, centre: float) -> tuple[float, float]:
        """DC coupling at full bandwidth. Returns the volts per division and at the screen's centre."""

    @abstractmethod
    def set_time_base(self, scale: float, delay: float) -> float:
        """Put the screen's centre `delay` after the trigger. Returns the seconds per division."""

    @abstractmethod
    def depths(self, channels: Sequence[int]) -> Sequence[int]:
        """The record lengths to try, shortest first."""

    @abstractmethod
    def set_depth(self, points: int) -> float:
        """Returns the sample rate."""

    @abstractmethod
    def set_trigger(self, channel: int, trigger: Trigger) -> float:
        """Returns the level."""

    @abstractmethod
    def single(self) -> None:
        """Start one shot."""

    @abstractmethod
    def state(self) -> State:
        """Just after `single`, `STOPPED` may still be that of the shot before."""

    @abstractmethod
    def force(self) -> None:
        """Trigger now."""

    @abstractmethod
    def stop(self) -> None:
        """Give up the shot."""

    @abstractmethod
    def download(self, channel: int) -> Record:
        """Read the whole memory of a channel."""

    def check_errors(self) -> None:
        """Raise if the scope refused a command."""
        self.link.check_errors()

    def inputs(self, channels: Sequence[int]) -> list[int]:
        """All the scope's channels: the last digit of a model's number counts them."""
        digit = re.search(r"\d([2468])(?!\d)", self.link.identity.model)
        inputs = list(range(1, int(digit[1]) + 1 if digit else 5))
        if max(channels) > inputs[-1]:
            raise self.link.error(f"has no channel {max(channels)}. Correct 'channels' in the rig file.")
        return inputs

    def confirm(self, query: str, wanted: float | str) -> None:
        """Raise unless a setting has this value, or its name starts so."""
        reply = self.link.query(query)
        if isinstance(wanted, str):
            taken = reply.split()[-1].upper().startswith(wanted)
        else:
            value = parse_number(reply)
            taken = value is not None and abs(value - wanted) <= 0.02 * abs(wanted)
        if not taken:
            raise self.link.error(
                f"ignored a setting: {query} gives {reply!r:.40}, not {wanted}. Reset it to its defaults."
            )

    def memory(self, points: float, dtype: str) -> NDArray[Any]:
        """Room for a record of the length that the scope states."""
        if not 2 <= points <= MAX_POINTS:
            raise self.link.error(f"states a record of {points:g} points. Run the test again.")
        return np.empty(round(points), dtype)

    def read_whole(self, command: str, points: float, dtype: str) -> NDArray[Any]:
        """A record that comes as one block."""
        codes = self.memory(points, dtype)
        received = self.link.block(command, codes.data.cast("B")) // codes.itemsize
        if received != len(codes):
            raise self.cut_short(received, len(codes))
        return codes

    def cut_short(self, received: int, points: int) -> Exception:
        """The error for a record that did not come whole."""
        return self.link.error(f"sent {received} of {points} points. Run the test again; prefer LAN to USB.")

    def preamble(self) -> list[float]:
        """The ten numbers of `:WAV:PRE?`. Some scopes give a lone 0 at first."""
        for _ in range(3):
            reply = self.link.query(":WAV:PRE?")
            numbers = [number for field in reply.split(",") if (number := parse_number(field)) is not None]
            if len(numbers) == 10:
                return numbers
        raise self.link.error(f"describes its record as {reply!r:.60}. Run the test again.")


def depth_name(points: int) -> str:
    """Such as `10k` or `1.4M`."""
    return f"{points / 1e6:g}M" if points >= 1e6 else f"{points / 1e3:g}k"
