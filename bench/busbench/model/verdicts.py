"""The six verdicts and the decision rules."""

from enum import IntEnum, StrEnum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from busbench.model.limits import Limit

if TYPE_CHECKING:
    from busbench.traces import Floats


class Verdict(StrEnum):
    """What can be said of one requirement and one party."""

    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_TESTED = "not_tested"
    NOT_APPLICABLE = "not_applicable"
    ERROR = "error"


class Rule(StrEnum):
    """How uncertainty enters a decision (ILAC-G8:09/2019, 4.2). The guard band equals the uncertainty."""

    #: Pass when wholly inside, fail when wholly outside, else inconclusive.
    GUARDED = "guarded"
    #: The value alone decides.
    SIMPLE = "simple"
    #: Pass when wholly inside, else fail.
    GUARD_BAND = "guard_band"


class Outcome(IntEnum):
    """What one value says."""

    INSIDE = 0
    OUTSIDE = 1
    #: Within its uncertainty of a limit.
    NEAR = 2
    #: From an instrument with which no value could pass.
    COARSE = 3


def margins(values: "Floats", limit: Limit) -> "Floats":
    """The distance to the nearer bound: positive inside. A floor counts only for values below it."""
    margin = np.full(values.shape, np.inf)
    if limit.high is not None:
        margin = limit.high - values
    if limit.low is not None and not (limit.floor and limit.high is not None):
        margin = np.minimum(margin, values - limit.low)
    return margin


def decide(values: "Floats", uncertainty: "Floats", limit: Limit, rule: Rule) -> NDArray[np.uint8]:
    """The `Outcome` of each value. A value or uncertainty that is not a number decides nothing."""
    bounds = [abs(bound) for bound in (limit.low, limit.high) if bound is not None]
    # Limits are inclusive, and a change of unit must not push a value across one.
    rounding = 1e-12 * max(bounds, default=0.0)
    with np.errstate(invalid="ignore"):
        margin = margins(values, limit) + rounding
        inside = margin >= uncertainty
        outside = margin < -uncertainty
        if limit.floor and limit.low is not None:
            outside |= values + uncertainty + rounding < limit.low
            if limit.high is None:
                inside = ~outside
        coarse = ~(np.isfinite(values) & np.isfinite(uncertainty))
        outside &= ~coarse
        if limit.low is not None and limit.high is not None:
            room = (limit.high - limit.low) / (1 if limit.floor else 2)
            coarse |= (uncertainty + rounding >= room) & (uncertainty > 0)
        elif bounds and bounds[0] > 0:
            coarse |= ~inside & (uncertainty >= bounds[0])
        undecided = {
            Rule.GUARDED: np.full(values.shape, Outcome.NEAR),
            Rule.SIMPLE: np.where(margin >= 0, Outcome.INSIDE, Outcome.OUTSIDE),
            Rule.GUARD_BAND: np.full(values.shape, Outcome.OUTSIDE),
        }[rule]
    ranked = [Outcome.OUTSIDE, Outcome.COARSE, Outcome.INSIDE]
    return np.select([outside, coarse, inside], ranked, undecided).astype(np.uint8)
