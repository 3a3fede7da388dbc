"""The duplicate MAC ID check and the offline set, as an onlooker can judge them: DNET-MAC and DNET-OFF."""

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise

from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.model.judge import Case
from busbench.model.limits import Basis, Limit
from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.access import CHANGE_MAC, IDENTIFY
from busbench.protocols.devicenet.allocations import UNKNOWN
from busbench.protocols.devicenet.codec import MAC_MASK, Claim, Request
from busbench.protocols.devicenet.seen import Kind, Seen
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.checks.activity import Activity
from busbench_conformance.devicenet.checks.book import OWN, Book

#: A controller repeats an unacknowledged frame at once; a timer does not run out so soon.
_REPEAT_NS = 20 * MS
_LONGEST_NS = 1500 * MS
#: Two requests further apart, with nothing after them, are more likely two starts than a slow timer.
_TWO_STARTS_NS = 3 * SECOND
_TWICE = "the request is sent twice before the node goes on-line"
_SILENT = "nothing else is sent before the second request"
_QUICK_CONNECT_ON = Request(cip.SET, cip.DEVICENET, 1, bytes([cip.QUICK_CONNECT, 1]))


class Checks:
    """Gathers the duplicate MAC ID frames of each node; `close` judges its starts."""

    def __init__(self, book: Book) -> None:
        self.book, self.times = book, book.frames.times_ns
        self.claims: dict[int, list[tuple[int, Claim | None]]] = defaultdict(list)
        self.quick: set[int] = set(ids.MACS if book.settings.quick_connect else ())
        self._asking: dict[int, list[int]] = defaultdict(list)
        self._owner_known = False

    def add(self, seen: Seen) -> None:
        """Take any frame that the network followed."""
        if seen.kind is Kind.DUPLICATE:
            self._claimed(seen)
        elif seen.kind is Kind.OFFLINE:
            self._offline(seen)
        elif seen.asked and seen.link and seen.asked.request == _QUICK_CONNECT_ON:
            self.quick.add(seen.link.server)

    def _claimed(self, seen: Seen) -> None:
        book, frame, claims = self.book, seen.frame, self.claims[seen.sender]
        claim, ports = Claim.parse(frame.data), book.settings.ports
        if book.rule(
            "DNET-MAC-002", seen, "a duplicate MAC ID frame has 7 octets", len(frame.data) == 7
        ) and ports in (None, 1):
            basis = limits.DECLARED if ports else limits.ADVISORY
            book.rule("DNET-MAC-003", seen, "a product with one port reports port 0", claim.port == 0, basis)
        # A response, or the bench's frame, shows that two nodes contend: that is no undisturbed check.
        own = None if claim.is_response or frame.marks & OWN else claim
        if (
            claims
            and claims[-1][1] == own
            and (
                own is None
                or frame.time_ns - self.times[claims[-1][0]] < _REPEAT_NS - book.frames.clock.uncertainty_ns
            )
        ):
            claims.pop()
        claims.append((seen.row, own))

    def _offline(self, seen: Seen) -> None:
        book, data, number = self.book, seen.frame.data, seen.frame.id
        if number in (ids.OWNERSHIP_REQUEST, ids.OWNERSHIP_RESPONSE):
            service = 0x4B if number == ids.OWNERSHIP_REQUEST else 0xCB
            name = "an ownership message has 8 octets: a MAC ID, its service, vendor ID and serial number"
            book.rule(
                "DNET-OFF-001", seen, name, len(data) == 8 and data[0] in ids.MACS and data[1] == service
            )
            book.clients.add(seen.sender)
            if number == ids.OWNERSHIP_RESPONSE:
                self._asking.clear()
                self._owner_known = not seen.frame.marks & OWN
            elif not seen.frame.marks & OWN:
                self._asking[seen.sender] = [*self._asking[seen.sender][-1:], seen.row]
        elif number == ids.FAULTED_REQUEST:
            if len(data) == 8 and data[1] in (IDENTIFY, CHANGE_MAC):
                sound = data[0] == MAC_MASK if data[1] == IDENTIFY else data[0] in ids.MACS
                book.rule(
                    "DNET-OFF-005", seen, "octet 0 is 0x3F in Identify, and a MAC ID in Change MAC ID", sound
                )
            if len(self._asking) == 1 and not (self._owner_known or seen.frame.marks & OWN):
                self._check_ownership(*self._asking.popitem(), seen.row)

    def _check_ownership(self, mac: int, rows: list[int], first_use: int) -> None:
        self._owner_known, case = True, self.book.case("DNET-OFF-002", mac, True)
        if len(rows) == 2 or self._watched_before(rows[0], []):
            name = "two ownership requests come before the first request to faulted nodes"
            case.check(
                name, len(rows) == 2, "only one ownership request was sent", at=int(self.times[first_use])
            )
        for first, second in pairwise([*rows, first_use]):
            wait = int(self.times[second] - self.times[first]), float(self.book.doubt_ns(first, second))
            rule = "a client waits 1 s after each ownership request"
            limits.nominal(case, rule, Basis.STANDARD, limits.OWNERSHIP_WAIT, *wait, int(self.times[second]))

    def _measure(self, case: Case, limit: Limit, first: int, second: int) -> None:
        case.measure_time(
            limit,
            self.times[second] - self.times[first],
            self.book.doubt_ns(first, second),
            self.times[second],
        )

    def _watched_before(self, row: int, gaps: list[int]) -> bool:
        """Whether an earlier request of the same check would have been seen."""
        frames, gap = self.book.frames, bisect_right(gaps, row)
        since_ns = (
            self.times[gaps[gap - 1]]
            if gap
            else self.times[0]
            if frames.start_ns is None
            else frames.start_ns
        )
        return not self.book.lossy and bool(
            self.times[row] - since_ns > _LONGEST_NS + frames.clock.uncertainty_ns
        )

    def close(self, activity: Activity, gaps: list[int]) -> None:
        """Judge each start of each node."""
        for mac, claims in self.claims.items():
            if mac == UNKNOWN or not self.book.parties(mac, None):
                continue
            requests: list[int] = []
            earlier: int | None = None
            for (row, claim), (stop, following) in pairwise([*claims, (len(self.times), None)]):
                gap = bisect_right(gaps, row)
                cut = gap < len(gaps) and gaps[gap] <= stop
                stop = gaps[gap] if cut else stop
                requests = [*requests, row] if claim else []
                if not requests:
                    earlier = row
                    continue
                heard = activity.heard(mac, row, stop)
                pause_ns = math.inf if cut or stop == len(self.times) else self.times[stop] - self.times[row]
                contested = following is None and pause_ns < _LONGEST_NS
                if (
                    following == claim
                    and not cut
                    and (heard is None or (len(requests) == 1 and pause_ns <= _TWO_STARTS_NS))
                ):
                    continue
                if not contested:
                    # An earlier request of the same check may lie before a contention.
                    alone = earlier is None or self.times[requests[0]] - self.times[earlier] > _LONGEST_NS
                    self._check_start(
                        mac, requests, heard, activity, alone and self._watched_before(requests[0], gaps)
                    )
                requests = []

    def _check_start(
        self, mac: int, requests: list[int], heard: tuple[int, int] | None, activity: Activity, whole: bool
    ) -> None:
        """`requests` came with nothing but, at most, quick-connect traffic between them."""
        book, times = self.book, self.times
        twice, interval, silent = (book.case(f"DNET-MAC-{n:03}", mac, None) for n in (5, 6, 9))
        last, at = requests[-1], int(times[requests[-1]])
        if len(requests) == 1:
            if heard and whole and times[heard[1]] - at > _LONGEST_NS + book.doubt_ns(last, heard[1]):
                twice.check(_TWICE, False, "it sent one duplicate MAC ID request and went on-line", at=at)
            return
        first = requests[-2]
        early = activity.heard(mac, first, last)
        gap_ns = times[last] - times[first]
        # Traffic between two requests may also be a whole life between two starts, of which half was seen.
        if early and not whole and gap_ns > _LONGEST_NS:
            return
        if gap_ns > _TWO_STARTS_NS and (not heard or book.lossy):
            interval.inconclusive(
                f"MAC {mac} sent two lone requests far apart; it may have started twice", at
            )
            return
        self._measure(interval, limits.REQUEST_INTERVAL, first, last)
        if len(requests) % 2 and whole and times[first] - times[requests[-3]] <= _LONGEST_NS:
            twice.inconclusive(
                f"MAC {mac} sent {len(requests)} requests; it may have started again between them", at
            )
        else:
            twice.check(_TWICE, True)
        if mac in self.quick:
            silent.not_applicable("the node uses quick connect")
        elif (
            silent.check(
                _SILENT,
                not early,
                "it sent before its second request (if by quick connect, set quick_connect)",
                at=int(times[early[0]]) if early else None,
            )
            and heard
        ):
            self._measure(silent, limits.QUIET_AFTER_REQUEST, last, heard[0])
        self._draw(mac, first, last, heard[0] if heard else None)

    def _draw(self, mac: int, first: int, last: int, online: int | None) -> None:
        origin, limit = int(self.times[first]), limits.REQUEST_INTERVAL
        assert limit.low is not None and limit.high is not None
        if self.book.frames.clock.uncertainty_ns > SECOND:
            return
        shown = {"request 1": first, "request 2": last}
        if online is not None and self.times[online] - origin < 4 * SECOND:
            shown["first frame"] = online
        times = {label: (int(self.times[row]) - origin) / SECOND for label, row in shown.items()}
        margin = min(times["request 2"] - limit.low, limit.high - times["request 2"])
        for party in self.book.parties(mac, None):
            events = [
                TimelineEvent(
                    time_s=t, lane=f"MAC {mac}", label=label, bad=label == "request 2" and margin < 0
                )
                for label, t in times.items()
            ]
            self.book.judge.figure(
                TimelineFigure(
                    key=f"duplicate MAC ID check {party}",
                    title=f"Duplicate MAC ID check of MAC {mac}",
                    requirements=["DNET-MAC-005", "DNET-MAC-006", "DNET-MAC-009"],
                    party=party,
                    margin=margin,
                    origin_s=origin / SECOND,
                    events=events,
                    windows=[Band(label="second request: 0.9 to 1.5 s", low=limit.low, high=limit.high)],
                )
            )
