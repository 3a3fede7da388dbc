"""Takes the findings of the passive checks by party and place, and knows what a clock can bear."""

from collections import defaultdict

from busbench.model.judge import Case, Judge
from busbench.model.limits import Basis, Limit
from busbench.model.tally import Tally
from busbench.protocols.siemens.block import NAK
from busbench.protocols.siemens.characters import PARTY_NAMES, Characters, Span
from busbench.units import SECOND, format_quantity
from busbench_conformance.siemens.limits import TimeOut


def duration(nanoseconds: float) -> str:
    """A time in words."""
    return format_quantity(nanoseconds / SECOND, "s", 3)


def _outside(limit: Limit, span: Span) -> bool:
    early = limit.low is not None and span.high < limit.low * SECOND
    return early or (limit.high is not None and span.low > limit.high * SECOND)


class Clerk:
    """A row is given without `PTP-`. Times are gathered, and judged by `close`."""

    def __init__(self, chars: Characters, judge: Judge) -> None:
        self.chars, self.judge = chars, judge
        #: The characters at which something was found.
        self.marked: set[int] = set()
        self._times: dict[tuple[str, int, Limit], list[tuple[Span, int]]] = defaultdict(list)

    def on(self, row: str, party: int) -> Case:
        """The case of a row. What the bench did, and a row that does not bind the party, go nowhere."""
        requirement = self.judge.requirements.get(f"PTP-{row}")
        if requirement and PARTY_NAMES[party] in requirement.parties and party not in self.chars.bench:
            return self.judge.on(requirement.id, PARTY_NAMES[party])
        return Case(Tally(requirement=row, party=""), self.judge.rule)

    def _mark(self, party: int, place: int) -> None:
        if self.judge.judges(PARTY_NAMES[party]) and self.chars.parties[place] == party:
            self.marked.add(place)

    def check(
        self,
        row: str,
        party: int,
        name: str,
        ok: bool,
        otherwise: str,
        place: int,
        basis: Basis = Basis.STANDARD,
    ) -> bool:
        """One case of a rule."""
        if not ok:
            self._mark(party, place)
        return self.on(row, party).check(name, ok, otherwise, at=self.chars.times[place], basis=basis)

    def fail(
        self, row: str, party: int, name: str, seen: str, place: int, basis: Basis = Basis.STANDARD
    ) -> None:
        """A broken rule, of a row that only a measured time can pass."""
        self.check(row, party, name, False, seen, place, basis)

    def doubt(self, row: str, party: int, reason: str, place: int) -> None:
        """What may be a fault, but cannot be decided."""
        self.on(row, party).inconclusive(reason, self.chars.times[place])

    def count(self, row: str, party: int, limit: Limit, value: int, place: int) -> None:
        """An exact number."""
        if not (limit.low or 0) <= value <= (limit.high or value):
            self._mark(party, place)
        self.on(row, party).measure(limit, value, 0, self.chars.times[place])

    def time(self, row: str, party: int, limit: Limit, span: Span, place: int, scale_ns: float = 0) -> None:
        """A time. A clock that is uncertain by over a third of the timer can fail it, but never pass it."""
        scale_ns = scale_ns or (limit.high or limit.low or 0) * SECOND
        if 3 * span.doubt <= scale_ns or _outside(limit, span):
            self._times[row, party, limit].append((span, place))
        elif limit.basis is not Basis.ADVISORY:
            known = span.doubt != float("inf")
            how = "are uncertain by over a third of" if known else "do not show the time, to judge against"
            self.on(row, party).unfit(f"{limit.name}: the time stamps {how} {duration(scale_ns)}")

    def gap(self, row: str, party: int, limit: Limit, pause: Span, place: int) -> None:
        """An idle time. The manual does not say from which bit it runs, so one character is in doubt."""
        bound_ns = (limit.high or limit.low or 0) * SECOND
        fit = 3 * pause.doubt <= bound_ns
        widened = Span(pause.value, pause.doubt + self.chars.character_ns)
        self.time(row, party, limit, widened, place, max(bound_ns, 3 * widened.doubt) if fit else bound_ns)

    def time_out(self, row: str, party: int, limits: TimeOut, span: Span, place: int) -> None:
        """When one of the party's own timers expired."""
        for limit in (limits.binding, limits.advisory):
            self.time(row, party, limit, span, place, limits.nominal_ns)

    def lives_on(self, party: int, place: int) -> bool:
        """Whether the party speaks again after a silence, and not just to say that it has restarted."""
        following = self.chars.next_from(party, place)
        return following is not None and not self.chars.is_a(following, NAK)

    def silence(
        self, row: str, party: int, name: str, seen: str, place: int, alive: bool | None = None
    ) -> None:
        """The party owed a character and sent none. That counts only if it was still there."""
        if self.lives_on(party, place) if alive is None else alive:
            self.fail(row, party, name, seen, place)
        elif not self.chars.is_a(self.chars.next_from(party, place), NAK):
            self.doubt(row, party, f"{seen}, but the {PARTY_NAMES[party]} may have been disconnected", place)

    def close(self) -> None:
        """Judge the times. A host may stamp any one of them late, so there a miss must be seen twice."""
        for (row, party, limit), found in self._times.items():
            misses = [entry for entry in found if _outside(limit, entry[0])]
            if len(misses) == 1 and self.chars.stream.host_timed:
                found.remove(misses[0])
                if limit.basis is not Basis.ADVISORY:
                    seen = f"{limit.name} was {duration(misses[0][0].value)}"
                    self.doubt(row, party, f"{seen} once only, by the host's clock", misses[0][1])
            for _, place in misses if len(misses) > 1 or not self.chars.stream.host_timed else []:
                self._mark(party, place)
            if found:
                spans, places = zip(*found, strict=True)
                values, doubts = zip(*spans, strict=True)
                self.on(row, party).measure_time(limit, values, doubts, [self.chars.times[p] for p in places])
        self._times.clear()
