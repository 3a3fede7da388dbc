"""What the passive decoder of 3964(R) finds. Numbers are places in `Characters`."""

from dataclasses import dataclass, field
from enum import Enum

from busbench.protocols.siemens.block import BlockReader
from busbench.protocols.siemens.characters import Span
from busbench.protocols.siemens.link import LinkParameters
from busbench.units import MS

#: The timers are set in steps of this.
TIMER_STEP_NS = 10 * MS


def earliest(nominal_ns: float) -> float:
    """A timer may expire one step early, but by no more than 5 %."""
    return nominal_ns - min(TIMER_STEP_NS, nominal_ns / 20)


def latest(nominal_ns: float) -> float:
    """Our proposal for how late a timer may expire; the manual gives no tolerance."""
    return 1.1 * nominal_ns + 10 * MS


def overdue(nominal_ns: float) -> float:
    """Past this, a timer is not late: it is another one, or none."""
    return 2 * nominal_ns + 100 * MS


@dataclass
class Expected(LinkParameters):
    """The declared settings, as a decoder needs them."""

    #: The acknowledgement delay, or the lower figure where the manual gives two.
    least_acknowledgement_ns: int = 2_000 * MS

    @property
    def patience_ns(self) -> float:
        """After this much silence, neither end is still waiting to act."""
        return overdue(max(self.acknowledgement_delay_ns, self.character_delay_ns, self.buffer_wait_ns))


@dataclass(slots=True)
class Block:
    """A block as far as it went."""

    party: int
    first: int
    last: int
    reader: BlockReader
    #: Its first damaged character, and the one after its first lone DLE.
    damaged: int | None = None
    lone_dle: int | None = None
    #: The longest gap between its stamped characters, and the character before that.
    gap: Span = field(default_factory=lambda: Span(0, 0))
    gap_after: int = 0
    #: The first character inside a row of a log, where gaps cannot be seen.
    unstamped: int | None = None
    #: The rows of a log, or the characters, that it spans.
    rows: int = 0

    @property
    def data(self) -> bytes:
        """With doubled DLEs made single."""
        return bytes(self.reader.data)

    @property
    def sound(self) -> bool:
        """A receiver must take it, if it came in time."""
        return self.reader.sound and self.damaged is None


@dataclass(slots=True)
class Attempt:
    """One STX and all that came of it. `stx` is `None` for a block that the log shows without one."""

    party: int
    first: int
    stx: int | None = None
    #: The partner's STX, in an initialisation conflict; and the first thing that either end did about it.
    rival: int | None = None
    answer: int | None = None
    block: Block | None = None
    #: The partner's first character before the block was complete, and the sender's last before that.
    cut_in: int | None = None
    before_cut: int = 0
    reply: int | None = None
    #: NAKs that the partner sent beyond the first.
    extra_naks: int = 0
    #: A character that the sender added to its block.
    surplus: int | None = None
    #: The last character of all that; then come the sender's own NAKs.
    last: int = 0
    naks: list[int] = field(default_factory=list)
    #: Both ends are known to have been ready for it, so that it can be judged.
    clear: bool = False
    #: The partner said nothing that may have crossed with the sender's next step.
    orderly: bool = True
    #: Nothing of the same job can have come before it unseen.
    anchored: bool = False
    #: The partner's DLE has acknowledged the block.
    accepted: bool = False

    @property
    def following(self) -> int:
        """The place after it."""
        return (self.naks[-1] if self.naks else self.last) + 1


@dataclass(slots=True)
class Aside:
    """NAKs or other characters of one party outside any attempt, and what the partner made of them."""

    party: int
    first: int
    last: int
    is_nak: bool
    #: The partner's NAKs.
    naks: list[int] = field(default_factory=list)
    clear: bool = False

    @property
    def following(self) -> int:
        """The place after it."""
        return (self.naks[-1] if self.naks else self.last) + 1


class View(Enum):
    """What a capture shows of the line."""

    BOTH = "both directions"
    ONE = "one direction"
    #: As `ONE`, or else the partner is silent: there is nothing but STX and NAK.
    UNANSWERED = "one party"
