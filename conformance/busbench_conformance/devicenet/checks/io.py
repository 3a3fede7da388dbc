"""The I/O of the predefined set: DNET-IO, DNET-CON-003 and 011, DNET-PMS-001 and 002."""

from bisect import bisect_right
from functools import partial

import numpy as np

from busbench.model.judge import Case
from busbench.model.limits import Basis, Limit
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.allocations import (
    EXPLICIT,
    OUTPUT,
    PRODUCER,
    STROBE,
    UNKNOWN,
    Allocations,
    Span,
)
from busbench.protocols.devicenet.cip import State
from busbench.protocols.devicenet.codec import FIRST_WATCHDOG_MS, WATCHDOG_RATES, Choice
from busbench.units import MS, SECOND
from busbench_conformance.devicenet import limits
from busbench_conformance.devicenet.checks.activity import Activity, Rows, between
from busbench_conformance.devicenet.checks.book import Book
from busbench_conformance.devicenet.checks.exchanges import Exchange, Excuse, intervals, measure_intervals
from busbench_conformance.devicenet.checks.io_fragments import Messages, read_messages

_ASSIGNED = "the I/O of the predefined set uses the identifiers of its connections"
_SUPPRESSED = "with acknowledge suppression nothing is acknowledged"
_EPR_FIRST = "the master sets the EPR before it uses an I/O connection"
_NO_ROWS = np.zeros(0, np.int32)


def check(book: Book, activity: Activity, allocations: Allocations) -> None:
    """Judge the I/O of every device."""
    strobers = [mac for mac in ids.MACS if len(activity.io(2, ids.STROBE, mac))]
    streams = [
        (1, ids.PRODUCTION),
        (1, ids.STROBE_RESPONSE),
        (1, ids.POLL_RESPONSE),
        (2, ids.POLL),
        (2, ids.PRODUCTION_ACK),
    ]
    devices = {mac for mac in ids.MACS if any(len(activity.io(*stream, mac)) for stream in streams)}
    book.masters.update(strobers)
    book.slaves |= devices
    for mac in strobers:
        rows = activity.io(2, ids.STROBE, mac)
        book.each(
            book.case("DNET-IO-001", mac, True),
            "a bit-strobe command has 8 octets, or none",
            book.frames.lengths[rows] % 8 == 0,
            rows,
        )
    for mac in sorted(devices | {device for device, _ in allocations.changes}):
        spans = {n: allocations.spans(mac, n, len(book.frames)) for n in (EXPLICIT, OUTPUT, STROBE, PRODUCER)}
        for instance, each in spans.items():
            for span in each:
                connection = _Connection(book, activity, mac, span, spans)
                if instance == STROBE:
                    connection.check_strobe(strobers)
                else:
                    {
                        EXPLICIT: connection.check_group_2_only,
                        OUTPUT: connection.check_output,
                        PRODUCER: connection.check_producer,
                    }[instance]()


class _Connection:
    """One connection of one device, for a span in which its setup stays the same."""

    def __init__(
        self, book: Book, activity: Activity, device: int, span: Span, spans: dict[int, list[Span]]
    ) -> None:
        self.book, self.activity, self.device, self.span, self.spans = book, activity, device, span, spans
        self.setup, self.master, self.times = span.setup, span.setup.master, book.frames.times_ns
        self.established = span.setup.state is State.ESTABLISHED
        self.epr_ns = (span.setup.epr_ms or 0) * MS * self.established
        #: The soonest that a watchdog runs out.
        self.watchdog_ns = (limits.WATCHDOG.low or 0) * self.epr_ns

    @property
    def end_ns(self) -> int:
        frames = self.book.frames
        return frames.end_ns if self.span.stop == len(frames) else int(self.times[self.span.stop - 1])

    def rows(self, group: int, message: int, mac: int | None = None) -> Rows:
        return between(
            self.activity.io(group, message, self.device if mac is None else mac),
            self.span.first,
            self.span.stop,
        )

    def other(self, instance: int, row: int) -> Span:
        spans = self.spans[instance]
        return spans[bisect_right(spans, row, key=lambda span: span.first) - 1]

    def last_heard(self, mac: int) -> int | None:
        # The request that ends the span shows that its sender was there.
        heard = self.activity.heard(mac, self.span.first, self.span.stop + 1)
        return heard[1] if heard else None

    def messages(self, rows: Rows, consumed: bool) -> Messages | None:
        """The size is the one that the device told, or else the declared one."""
        if not len(rows):
            return Messages(rows, rows)
        settings, basis = self.book.settings, Basis.STANDARD
        size = self.setup.consumed if consumed else self.setup.produced
        described = settings.dut != "master" and (
            settings.mac == self.device or (settings.mac is None and len(self.book.slaves) == 1)
        )
        declared = settings.sizes(self.setup.choice) if settings.fixed_sizes and described else None
        if (
            size is None
            and declared
            and (
                consumed
                or self.setup.choice is Choice.POLL
                or ids.split(int(self.book.frames.ids[rows[0]]))[1] != ids.POLL_RESPONSE
            )
        ):
            size, basis = declared[consumed], Basis.DECLARED
        return read_messages(self.book, rows, self.master if consumed else self.device, consumed, size, basis)

    def lapsed(self, exchange: Exchange, commands: Rows) -> bool:
        """Whether the watchdog may have run out between the last answer and the first message without one."""
        if not self.epr_ns or exchange.unanswered_from == len(exchange.messages):
            return False
        last, since, watchdog_ns = exchange.unanswered_from, self.setup.since, self.watchdog_ns
        rows = between(
            commands, int(exchange.messages[last - 1]) if last else since, int(exchange.messages[last]) + 1
        )
        waited_ns = self.times[rows[0]] - self.times[since] + self.book.doubt_ns(since, rows[0])
        if not last and waited_ns > max(watchdog_ns, (limits.FIRST_WATCHDOG.low or 0) * SECOND):
            return True
        return any((gaps + doubts > watchdog_ns).any() for _, gaps, doubts in intervals(self.book, rows))

    def exchange(
        self, requirement: str, name: str, commands: Rows, messages: Rows, answers: Rows
    ) -> Exchange:
        """The master's messages, which the device must answer. `commands` are all on their identifier."""
        exchange = Exchange(self.book, messages, answers, self.end_ns)
        if len(messages) and self.setup.state in (None, State.ESTABLISHED):
            heard, case = self.last_heard(self.device), self.book.case(requirement, self.device, False)
            alive_ns = None if heard is None else int(self.times[heard])
            lapsed = self.lapsed(exchange, commands)
            silent = exchange.check(
                case, name, established=self.established, lapsed=lapsed, alive_ns=alive_ns
            )
            if self.established:
                self.check_assigned(answers, messages if silent and not len(answers) else _NO_ROWS)
        return exchange

    def check_assigned(self, answers: Rows, unanswered: Rows) -> None:
        """A device that never answers on its identifier, and as often on another, has the wrong one."""
        case = self.book.case("DNET-PMS-001", self.device, False)
        self.book.each(case, _ASSIGNED, np.ones(len(answers), np.bool_), answers)
        for rows in self.activity.dynamic(self.device) if len(unanswered) else ():
            if len(rows := between(rows, int(unanswered[0]), self.span.stop)) >= len(unanswered):
                self.book.sequence(case, _ASSIGNED, np.zeros(len(rows), np.bool_), rows)

    def check_kept_alive(self, exchange: Exchange) -> None:
        """A master may rightly stop when its device does, so only the time after an answer counts."""
        if not (self.epr_ns and self.master != UNKNOWN and len(exchange.messages)):
            return
        case, limit = (
            self.book.case("DNET-CON-011", self.master, True),
            limits.KEEP_ALIVE.scaled(self.epr_ns / SECOND),
        )
        excuse = partial(exchange.starved, self.watchdog_ns)
        measure_intervals(self.book, case, limit, exchange.messages, exchange.answered, excuse)
        if exchange.answered[-1]:
            self.check_overdue(case, limit, int(exchange.messages[-1]), self.last_heard(self.master), excuse)

    def check_overdue(
        self, case: Case, limit: Limit, last: int, heard: int | None, excuse: Excuse | None = None
    ) -> None:
        """No further message came, though its sender was still there when it was due."""
        if heard is not None and self.times[heard] - self.times[last] > (
            limit.high or 0
        ) * SECOND + self.book.doubt_ns(last, heard):
            measure_intervals(
                self.book, case, limit, np.array([last, heard], np.int32), np.ones(1, np.bool_), excuse
            )

    def check_unallocated(self, rows: Rows) -> None:
        """The master's frames for a connection that it has not allocated, once any under way have passed."""
        rows = rows[
            self.times[rows] > self.times[self.span.first] + SECOND + self.book.frames.clock.uncertainty_ns
        ]
        if self.master != UNKNOWN:
            self.book.sequence(
                self.book.case("DNET-PMS-001", self.master, True),
                _ASSIGNED,
                np.zeros(len(rows), np.bool_),
                rows,
            )

    def check_output(self) -> None:
        """Instance 2: poll, or the master's change-of-state or cyclic messages."""
        book, setup = self.book, self.setup
        sent, replied = self.rows(2, ids.POLL), self.rows(1, ids.POLL_RESPONSE)
        if not (len(sent) or len(replied)):
            return
        if setup.state is State.NON_EXISTENT:
            self.check_unallocated(sent)
            return
        if setup.choice is Choice.POLL and setup.state is not None:
            book.sequence(
                book.case("DNET-CON-003", self.master, True),
                _EPR_FIRST,
                np.full(len(sent), self.established),
                sent,
            )
        commands, responses = self.messages(sent, True), self.messages(replied, False)
        if commands is None or responses is None:
            book.case("DNET-IO-004", self.device, False).unfit(
                f"the I/O sizes of MAC {self.device} are not known; give its EDS file"
            )
            return
        producer = self.other(PRODUCER, int(sent[0] if len(sent) else replied[0])).setup
        produces = producer.choice is not None or len(self.rows(1, ids.PRODUCTION))
        polled = setup.choice is Choice.POLL or (
            setup.choice is None and (not produces or book.frames.lengths[replied].any())
        )
        if not polled and producer.suppressed:
            if self.established:
                self.check_suppressed(self.device, False, sent, replied)
            return
        # A device may take a broken series for a command, and so answer more often than it must.
        answers, polls = responses.starts, self.activity.io(2, ids.POLL, self.device)
        if len(commands.ends) < len(commands.starts):
            begun = np.searchsorted(commands.starts, answers) - 1
            sound = np.isin(begun, np.searchsorted(commands.starts, commands.ends, side="right") - 1)
            answers = answers[sound | (begun < 0)]
        if polled:
            self.check_kept_alive(
                self.exchange(
                    "DNET-IO-004", "each poll command gets one response", polls, commands.ends, answers
                )
            )
        elif producer.choice is not None or len(answers):
            self.exchange(
                "DNET-IO-013",
                "each message of the master is acknowledged once",
                polls,
                commands.ends,
                answers,
            )
        if self.established:
            book.each(
                book.case("DNET-PMS-001", self.master, True), _ASSIGNED, np.ones(len(sent), np.bool_), sent
            )

    def check_strobe(self, strobers: list[int]) -> None:
        """Instance 3."""
        master = strobers[0] if self.master == UNKNOWN and len(strobers) == 1 else self.master
        replied = self.rows(1, ids.STROBE_RESPONSE)
        if master == UNKNOWN or not (len(replied) or self.established):
            return
        sent = self.rows(2, ids.STROBE, master)
        if (self.book.frames.lengths[sent] % 8 == 0).all():
            self.check_kept_alive(
                self.exchange(
                    "DNET-IO-002",
                    "each bit-strobe command gets one frame",
                    self.activity.io(2, ids.STROBE, master),
                    sent,
                    replied,
                )
            )
        if self.setup.produced is not None and self.setup.produced <= 8:
            self.messages(replied, False)

    def check_producer(self) -> None:
        """Instance 4: the device's change-of-state or cyclic messages."""
        book, setup = self.book, self.setup
        sent, acks = self.rows(1, ids.PRODUCTION), self.rows(2, ids.PRODUCTION_ACK)
        if setup.state is State.NON_EXISTENT:
            self.check_unallocated(acks)
        if setup.state not in (None, State.ESTABLISHED) or not (len(sent) or self.established):
            return
        if (messages := self.messages(sent, False)) is None:
            return
        exchange = Exchange(book, messages.ends, acks, self.end_ns)
        if setup.suppressed:
            self.check_suppressed(self.master, True, sent, acks)
        elif len(messages.ends):
            heard = self.last_heard(self.master)
            exchange.check(
                book.case("DNET-IO-012", self.master, True),
                "each change-of-state or cyclic message is acknowledged once",
                established=self.established and setup.choice is not None,
                lapsed=False,
                alive_ns=None if heard is None else int(self.times[heard]),
            )
        if self.epr_ns:
            self.check_assigned(sent, _NO_ROWS)
            self.check_period(exchange)

    def check_period(self, exchange: Exchange) -> None:
        """A producer that gets no acknowledge may time out, so only the time after one counts."""
        book, case = self.book, self.book.case("DNET-IO-010", self.device, False)
        rows, fed = exchange.messages, exchange.answered | self.setup.suppressed
        excuse = None if self.setup.suppressed else partial(exchange.starved, self.watchdog_ns)
        binding = limits.PRODUCTION_GAP.scaled(self.epr_ns / SECOND)
        for limit in (binding, limits.PRODUCTION_PERIOD.scaled(self.epr_ns / SECOND)):
            measure_intervals(book, case, limit, rows, fed, excuse)
        heard = self.last_heard(self.device)
        if len(rows) and fed[-1]:
            self.check_overdue(case, binding, int(rows[-1]), heard, excuse)
        elif (
            not len(self.rows(1, ids.PRODUCTION))
            and self.setup.choice is not None
            and WATCHDOG_RATES * self.epr_ns < FIRST_WATCHDOG_MS * MS
        ):
            self.check_overdue(case, binding, self.span.first, heard)
        if self.setup.suppressed and self.setup.choice is Choice.CYCLIC:
            for part, gaps, doubts in intervals(book, rows):
                name = "with acknowledge suppression nothing is sent again"
                sure = (gaps + doubts < self.epr_ns / 4) | (gaps - doubts > self.epr_ns / 4)
                book.each(
                    book.case("DNET-IO-014", self.device, False),
                    name,
                    (gaps > self.epr_ns / 4)[sure],
                    rows[1:][part][sure],
                )

    def check_suppressed(self, mac: int, as_client: bool, messages: Rows, acks: Rows) -> None:
        """Only a node that was heard after a message can be said to have left it unacknowledged."""
        case, heard = self.book.case("DNET-IO-014", mac, as_client), self.last_heard(mac)
        passed = _NO_ROWS if heard is None or len(acks) else between(messages, 0, heard)
        self.book.each(case, _SUPPRESSED, np.ones(len(passed), np.bool_), passed)
        self.book.each(case, _SUPPRESSED, np.zeros(len(acks), np.bool_), acks)

    def check_group_2_only(self) -> None:
        """Instance 1 stands for the whole set."""
        if self.setup.group_2_only:
            case = self.book.case("DNET-PMS-002", self.device, False)
            for rows in self.activity.dynamic(self.device):
                rows = between(rows, self.span.first, self.span.stop)
                name = "a group 2 only server sends only identifiers of the predefined set"
                self.book.sequence(case, name, np.zeros(len(rows), np.bool_), rows)
