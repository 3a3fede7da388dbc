"""What a decoder gives: items to show, in the order of time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from busbench.discovery import listed
from busbench.settings import Settings
from busbench.traces import Capture, Edges, Waveform


@dataclass(slots=True)
class Item:
    """One line of `busbench decode`. Not frozen, since that triples the cost of making millions."""

    time_ns: int
    kind: str
    text: str
    error: str | None = None
    #: The further members of its JSON line. Octets are hex text.
    fields: Mapping[str, Any] = field(default_factory=dict)


class Excerpt(NamedTuple):
    """The context of a finding, and the stretch of signal that is worth a picture."""

    items: list[Item]
    from_ns: int
    to_ns: int


class Listing(Protocol):
    """Any decoder's reading of one capture."""

    @property
    def summary(self) -> str:
        """What was found, in a line; or that nothing was, and what might help."""

    def items(self) -> Iterator[Item]:
        """Everything."""


class Decoded(Listing, Protocol):
    """A protocol's reading of one capture, which its passive checks judge."""

    @property
    def signal(self) -> Waveform | Edges | None:
        """The channel that was decoded, for the pictures beside findings."""

    def around(self, time_ns: int) -> Excerpt:
        """The few items around a finding."""


LineDecoder = Callable[[Capture, Settings], Listing]


def line_decoders() -> dict[str, LineDecoder]:
    """Decoders of plain lines, such as `uart`. Modules of `busbench.lines` list (name, decoder) pairs."""
    return dict(listed("busbench.lines", "DECODERS", "busbench.lines"))
