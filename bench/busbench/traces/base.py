"""The clock, and what all traces share."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Times = NDArray[np.int64]
Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Clock:
    """What made a trace's time stamps, and how far they can be trusted."""

    source: str
    #: The bound on the error of an interval between two stamps; infinite for a log without times.
    uncertainty_ns: float
    #: The file did not say, so the figure is a cautious one for its format.
    assumed: bool = False
    #: The relative error of the time base.
    tolerance: float = 50e-6

    def uncertainty(self, interval_ns: ArrayLike) -> Floats:
        """The uncertainty of intervals of these lengths, in nanoseconds."""
        return np.asarray(self.uncertainty_ns + np.abs(np.asarray(interval_ns, float)) * self.tolerance)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One channel or log. Fields are arrays, numbers or text, so that evidence can store any kind."""

    #: Every kind by the name under which evidence files store it.
    kinds: ClassVar[dict[str, type["Trace"]]] = {}
    kind: ClassVar[str]

    name: str
    clock: Clock
    #: Segments of one file are separate acquisitions; no interval spans two.
    segment: int = 0

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            Trace.kinds[cls.kind] = cls
