"""When each side's watchdog expired, and where it should have."""

from itertools import pairwise
from statistics import median

from busbench.protocols.fsoe.messages import Connection
from busbench.traces import Source
from busbench_conformance.fsoe.checks.scope import Scope
from busbench_conformance.fsoe.limits import Watchdog

REQUIREMENTS = {Source.MASTER: "FSOE-WDG-001", Source.DEVICE: "FSOE-WDG-002"}


def check(scope: Scope) -> None:
    """Judge every expiry, and every wait that was too long without one."""
    connection = scope.connection
    replies = {side: _reply_ns(connection, side) for side in {wait.since.side for wait in connection.waits}}
    tick_ns = _tick_ns(connection) if connection.waits else 0
    for since, until, time_ms, expired in connection.waits:
        case = scope.on(REQUIREMENTS[since.side], since.side)
        if not time_ms:
            case.unfit("the watchdog time is not known: capture the start-up, or set `watchdog`")
            continue
        if tick_ns is None:
            case.unfit("all PDUs have the same time")
            continue
        waited_ns = until.time_ns - since.time_ns
        doubt_ns = max(float(connection.clock.uncertainty(waited_ns)), tick_ns)
        doubt_ns += since.spread_ns + until.spread_ns
        watchdog = Watchdog(scope.settings, time_ms, replies[since.side])
        (watchdog.expired if expired else watchdog.ran_on)(case, waited_ns, doubt_ns, until.time_ns)


def _tick_ns(connection: Connection) -> int | None:
    """Where PDUs often share a time with their answers, the clock is coarser than its digits suggest."""
    steps = [b.time_ns - a.time_ns for a, b in pairwise(connection.messages)]
    if not connection.clock.assumed or 4 * steps.count(0) < len(steps):
        return 0
    return min((step for step in steps if step > 0), default=None)


def _reply_ns(connection: Connection, side: Source) -> float:
    times = [m.time_ns - m.cause.time_ns for m in connection.messages if m.side is side and m.cause]
    return max(0.0, median(times)) if times else 0.0
