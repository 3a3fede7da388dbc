"""What the passive checks share. Cases are gathered and handed in together, so that long logs stay quick."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from busbench.model.judge import Case, Judge
from busbench.model.limits import Basis, Limit
from busbench.model.requirements import DEVICE, MASTER
from busbench.protocols.owen.decoder import Traffic
from busbench.protocols.owen.frames import Frame
from busbench.protocols.owen.messages import Message, gap
from busbench.traces import Source
from busbench.units import SECOND

PARTIES = {Source.MASTER: MASTER, Source.DEVICE: DEVICE}
#: A host may be held up for any time, but hardly this often at the same request.
_REPEATS = 3


class Span(NamedTuple):
    """A time that lies between two bounds. Spans with one `key` are repeats of one situation."""

    least_ns: float
    most_ns: float
    at_ns: int | None
    key: Hashable = None


def judge_spans(case: Case, limit: Limit, spans: Sequence[Span], host: bool) -> None:
    """Judge times. A host's stamps count only where they decide, and a miss only where it repeats."""
    if not spans:
        return
    least, most = (np.array([span[side] for span in spans], np.float64) for side in (0, 1))
    known = np.isfinite(least) & np.isfinite(most)
    if not known.all():
        case.unfit(f"the capture's time stamps do not show the {limit.name}")
    low, high = (bound * SECOND for bound in (limit.low or -np.inf, limit.high or np.inf))
    if host and (limit.low is not None or limit.high is not None):
        missed = known & ((least > high) | (most < low))
        tries, misses = (
            Counter(s.key for s in spans),
            Counter(spans[i].key for i in np.flatnonzero(missed).tolist()),
        )
        sure = {key for key, count in misses.items() if count >= max(_REPEATS, tries[key] / 2)}
        unsure = missed & np.array([span.key not in sure for span in spans])
        for place in np.flatnonzero(unsure)[:1].tolist():
            reason = f"the {limit.name} missed its limit too seldom to rule out a late host; use a scope"
            case.inconclusive(reason, spans[place].at_ns)
        straddling = known & ~missed & ((least < low) | (most > high))
        if straddling.any():
            case.unfit(f"the host's time stamps are too coarse for the {limit.name}; use a scope")
        known &= ~unsure & ~straddling
    chosen = np.flatnonzero(known)
    if len(chosen):
        at = None if spans[0].at_ns is None else [spans[place].at_ns or 0 for place in chosen.tolist()]
        case.measure_time(limit, (least[chosen] + most[chosen]) / 2, (most[chosen] - least[chosen]) / 2, at)


def _disturbed(traffic: Traffic) -> set[Message]:
    """What the bench may have spoiled by sending wrongly on purpose: it is deaf while it sends."""
    found = {each for each in traffic.messages if each.request and each.request.deliberate}
    stream = traffic.stream
    for before, after in pairwise(traffic.messages):
        opposed = before.deliberate != after.deliberate and before.source is not after.source
        if opposed and gap(stream, before, after)[0] < 2 * stream.lengths_ns[after.places[0]]:
            found |= {before, after}
    return found


class Scene:
    """One capture's frames from the parties under test."""

    def __init__(self, traffic: Traffic, judge: Judge) -> None:
        self.traffic, self.judge, self.settings = traffic, judge, traffic.settings
        disturbed = _disturbed(traffic)
        #: The frames of a known sender that are not meant to be wrong, without those of other devices.
        self.messages = [
            each
            for each in traffic.frames
            if each.source in PARTIES
            and not each.deliberate
            and not self.may_be_echo(each)
            and not (each.frame is None and each in disturbed)
            and judge.judges(PARTIES[each.source])
            and (each.source is Source.MASTER or traffic.is_ours(each))
        ]
        self.sound: list[tuple[Message, Frame]] = [(each, f) for each in self.messages if (f := each.frame)]
        self._met: Counter[tuple[str, Source, str, Basis]] = Counter()
        self._broken: dict[tuple[str, Source, str, Basis], list[tuple[Message, str]]] = defaultdict(list)
        self._spans: dict[tuple[str, Source, Limit], list[Span]] = defaultdict(list)

    def may_be_echo(self, message: Message) -> bool:
        """Whether it is the copy of a write, in a log in which no read rules an echo out."""
        return (
            self.traffic.echo is None and message.request is not None and message.request.wire == message.wire
        )

    def on(self, requirement: str, source: Source) -> Case:
        """A party's case of `OWEN-` and this."""
        return self.judge.on(f"OWEN-{requirement}", PARTIES[source])

    def rule(
        self,
        requirement: str,
        message: Message,
        name: str,
        ok: object,
        otherwise: Callable[[], str] | str,
        basis: Basis = Basis.STANDARD,
        source: Source | None = None,
    ) -> bool:
        """One case of a rule, for the message's sender unless another party is named."""
        key = requirement, source or message.source, name, basis
        self._met[key] += bool(ok)
        if not ok:
            frame = self.traffic.subject(message)
            where = f"address {frame.address(self.traffic.bits)}: " if frame else ""
            self._broken[key].append(
                (message, where + (otherwise if isinstance(otherwise, str) else otherwise()))
            )
        return bool(ok)

    def span(self, requirement: str, source: Source, limit: Limit, span: Span) -> None:
        """One time to judge."""
        self._spans[requirement, source, limit].append(span)

    def hand_in(self) -> None:
        """Give all that was gathered to the judge."""
        for key, count in self._met.items():
            requirement, source, name, basis = key
            broken = self._broken.get(key, [])
            texts = [text for _, text in broken]
            self.on(requirement, source).check_all(
                name,
                np.arange(len(broken) + count) >= len(broken),
                texts.__getitem__,
                at=[message.time_ns for message, _ in broken],
                basis=basis,
            )
        for (requirement, source, limit), spans in self._spans.items():
            judge_spans(self.on(requirement, source), limit, spans, self.traffic.stream.host_timed)
