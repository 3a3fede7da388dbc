"""A limit, written once, with the clause and the authority that it rests on."""

from dataclasses import dataclass, replace
from enum import StrEnum


class Basis(StrEnum):
    """Where a figure comes from."""

    STANDARD = "standard"
    #: Another standard, or a second source.
    REFERENCED = "referenced"
    #: The DUT's profile.
    DECLARED = "declared"
    #: Our proposal, or an unconfirmed figure. A miss is a warning, and fails no run.
    ADVISORY = "advisory"


@dataclass(frozen=True, slots=True)
class Limit:
    """Inclusive bounds in SI base units. With neither bound, the value is only reported."""

    name: str
    unit: str
    low: float | None = None
    high: float | None = None
    clause: str = ""
    basis: Basis = Basis.STANDARD
    #: `low` is only a physical floor, such as a gap of at least 0, and is not guarded.
    floor: bool = False
    #: How the figure was read or the value measured, where the source leaves that open.
    note: str = ""

    def scaled(self, factor: float, name: str | None = None) -> "Limit":
        """The limit for one bit time or cycle time, where the source gives it in multiples of that."""
        low, high = (None if bound is None else bound * factor for bound in (self.low, self.high))
        return replace(self, low=low, high=high, name=name or self.name)
