"""Follows both ends of a connection through their state tables, from nothing but their PDUs.

A party's new PDU is explained by the oldest unanswered PDU of its peer that leads to it, by its watchdog, or
by a local reset. After anything else its state is unknown, until a Reset, a new session or `resync.lock`.
"""

from collections import Counter
from copy import copy

from busbench.protocols.fsoe import diagnosis
from busbench.protocols.fsoe.diagnosis import Finding
from busbench.protocols.fsoe.ends import Declared, MasterEnd, SlaveEnd
from busbench.protocols.fsoe.messages import OTHER, Connection, Flaw, Match, Message, Sent, Wait
from busbench.protocols.fsoe.party import Party
from busbench.protocols.fsoe.pdu import (
    COMMAND_NAMES,
    DATA_COMMANDS,
    START,
    Chain,
    Code,
    Command,
    Pdu,
    crcs,
    data_length,
    following,
    is_coherent,
    word_at,
)
from busbench.protocols.fsoe.resync import are_missing, lock
from busbench.protocols.fsoe.tables import COMMANDS_OF, EXPIRY, REQUEST, Row, Send, State, due_text, named
from busbench.traces import Source
from busbench.units import MS

_MOST_PENDING = 6
_LOOK_AHEAD = 6
_NEAR = 2
#: From this share of T_WD on, a PDU may be the watchdog's doing.
_EXPIRY_SHARE = 0.8


def follow(connection: Connection, declared: Declared) -> None:
    """Fill in what the messages of a connection mean."""
    _Monitor(connection, declared).run()


class _Monitor:
    def __init__(self, connection: Connection, declared: Declared) -> None:
        self.connection, self.messages, self.declared = connection, connection.messages, declared
        counts = Counter((m.side, len(m.raw)) for m in self.messages)
        connection.lengths = dict(key for key, _ in reversed(counts.most_common()))
        chunk = min((data_length(length) or 1 for length in connection.lengths.values()), default=1)
        self.master = Party(MasterEnd(chunk), declared.watchdog_ms)
        self.slave = Party(SlaveEnd(chunk, declared), declared.watchdog_ms)
        self.parties = {Source.MASTER: (self.master, self.slave), Source.DEVICE: (self.slave, self.master)}
        self.rows = {side: named(me.end.table) for side, (me, _) in self.parties.items()}

    def run(self) -> None:
        for index, message in enumerate(self.messages):
            message.index = index
        for message in self.messages:
            me, peer = self.parties[message.side]
            raw, usual = message.raw, self.connection.lengths[message.side]
            # Before its first valid command, a party's octets are whatever its memory held.
            started = bool(raw) and any(raw) and (me.first is not None or raw[0] in COMMAND_NAMES)
            if len(raw) != usual or not data_length(usual):
                if started:
                    message.flaw, message.problem = diagnosis.length_flaw(len(raw), usual)
                me.known = peer.known = False
                continue
            if not started:
                me.known = False
            elif not self._goes_on(message, me, peer):
                self._read(message, message.pdu, me, peer)
            if started:
                me.first, me.last = me.first or message, message
            self._deliver(message, peer)
        for side, until_ns in self.connection.watched_ns.items():
            me = self.parties[side][0]
            if me.known and me.end.state is State.DATA:
                self._time(me, Message(until_ns, OTHER[side], b""), expired=False)

    def _deliver(self, message: Message, to: Party) -> None:
        idle = to.end.state is State.RESET and to.known and not to.pending
        if idle and to.last and to.last.raw[1] in to.end.possible(message.pdu)[0].codes:
            # An answer that equals the PDU on show cannot be seen.
            return
        to.pending.append(message)
        del to.pending[:-_MOST_PENDING]

    def _goes_on(self, message: Message, me: Party, peer: Party) -> bool:
        """The quick way for a plain cycle in Data, which is nearly all of a long capture."""
        end = me.end
        if end.state is not State.DATA or not me.known or len(me.pending) != 1:
            return False
        cause, (command, data, conn_id, seen) = me.pending[0], message.pdu
        plain = command == Command.PROCESS_DATA or (command == Command.FAIL_SAFE_DATA and not any(data))
        if not plain or conn_id != end.conn_id or seen[0] == end.own_crc or end.sequence == 1:
            return False
        if cause.match is not Match.RIGHT or cause.flaw or cause.sequence != end.peer_sequence:
            return False
        if cause.cause is not me.last or cause.raw[0] not in DATA_COMMANDS or cause is not peer.last:
            return False
        if crcs(command, data, conn_id, peer.end.own_crc, end.sequence) != seen:
            return False
        self._time(me, cause, expired=False)
        name = "DATA_OK1" if cause.raw[0] == Command.PROCESS_DATA else "DATA_OK2"
        message.row, message.cause, message.match = self.rows[message.side][name], cause, Match.RIGHT
        message.sequence = end.sequence
        end.own_crc, end.sequence = seen[0], following(end.sequence)
        end.peer_crc, end.peer_sequence = peer.end.own_crc, following(cause.sequence)
        me.pending.clear()
        return True

    def _read(self, message: Message, pdu: Pdu, me: Party, peer: Party) -> None:
        if pdu.command == Command.RESET:
            self._reset(message, pdu, me)
        elif pdu.command not in COMMAND_NAMES:
            self._damaged(message, (Flaw.COMMAND, f"0x{pdu.command:02X} is no defined command"), me, peer)
        elif not me.known:
            self._join(message, pdu, me, peer)
        elif not self._explained(message, pdu, me):
            self._unexplained(message, pdu, me, peer)

    def _explained(self, message: Message, pdu: Pdu, me: Party) -> bool:
        for cause in me.pending:
            for row in me.end.possible(cause.pdu):
                if pdu.command in COMMANDS_OF[row.send] and me.end.outgoing(row, cause.pdu).check(pdu):
                    if row.state is row.next is State.DATA:
                        self._time(me, cause, expired=False)
                    message.match = Match.RIGHT if me.is_fresh(cause) else Match.OPEN
                    if me is self.master and row.state is State.RESET:
                        self._answer_or_expiry(message, cause)
                    self._take(message, row, cause, me)
                    return True
        waits = me is self.master and me.end.state is State.RESET
        if waits and pdu.command == Command.SESSION and START.check(pdu):
            # Its watchdog; or the slave's Reset, which the capture may have missed.
            self._take(message, self.rows[message.side]["RESET_WD"], None, me)
            return True
        return False

    def _answer_or_expiry(self, message: Message, cause: Message) -> None:
        """RESET_OK and RESET_WD send the same PDU, so only its time shows that a master heeded the Reset."""
        own, limit_ns = self.master.last, (self.master.watchdog_ms or 0) * MS
        if own is None or not limit_ns:
            return
        waited_ns, spread_ns = message.time_ns - own.time_ns, message.spread_ns + own.spread_ns
        if waited_ns + spread_ns < _EXPIRY_SHARE * limit_ns:
            return
        idle_ns = message.time_ns - message.spread_ns - cause.time_ns - cause.spread_ns
        if idle_ns > limit_ns / 2 and message.match is Match.RIGHT and cause is not self.slave.first:
            message.match = Match.DOUBT
            message.problem = f"after {cause.text}, Session came only when the watchdog would send it anyway"
        else:
            message.match = Match.OPEN

    def _take(self, message: Message, row: Row, cause: Message | None, me: Party) -> None:
        end, pdu, caused = me.end, message.pdu, cause.pdu if cause else None
        chain = end.outgoing(row, caused)
        message.row, message.cause, message.sequence = row, cause, chain.check(pdu)
        message.raised = message.sequence != chain.sequence
        message.wrapped = row.state is row.next is State.DATA and message.sequence == 1
        end.take(row, caused, pdu, message.sequence)
        me.known = True
        if cause in me.pending:
            del me.pending[: me.pending.index(cause) + 1]
        if found := diagnosis.content_flaw(pdu, caused, end):
            message.flaw, message.problem = found
        if row.state is State.PARAMETER and row.next is State.DATA and me is self.slave:
            me.watchdog_ms = word_at(end.safe_para, 2)
        if me is self.master and row.next is State.CONNECTION and end.octets_left() <= 0:
            self.connection.conn_data.append(Sent(end.conn_data, message))
        if me is self.master and row.next is State.PARAMETER and end.octets_left() <= 0:
            self.connection.safe_para.append(Sent(end.safe_para, message))
            me.watchdog_ms = self.declared.watchdog_ms or word_at(end.safe_para, 2)

    def _time(self, me: Party, until: Message, expired: bool) -> None:
        since, limit_ms = me.last, me.watchdog_ms
        if since is None or since is me.first:
            return
        if expired or (limit_ms and until.time_ns - since.time_ns > limit_ms * MS):
            self.connection.waits.append(Wait(since, until, limit_ms, expired))

    def _reset(self, message: Message, pdu: Pdu, me: Party) -> None:
        if found := diagnosis.reset_flaw(pdu):
            message.flaw, message.problem = found
        else:
            message.sequence = 1
            if me.known:
                self._explain_reset(message, pdu.data[0], me)
        me.end.clear()
        me.known = True

    def _explain_reset(self, message: Message, code: int, me: Party) -> None:
        end, prompt = me.end, me.prompt
        for index, cause in enumerate(me.pending):
            rows = end.possible(cause.pdu)
            if row := next((row for row in rows if code in row.codes), None):
                message.row, message.cause = row, cause
                message.match = Match.RIGHT if len(rows) == 1 and me.is_fresh(cause) else Match.OPEN
                del me.pending[: index + 1]
                return
        due = end.possible(prompt.pdu) if prompt else []
        watchdog = end.row_on(EXPIRY)
        if code == Code.WD_EXPIRED and watchdog and watchdog.codes:
            message.row, message.match = watchdog, Match.RIGHT
            if not me.may_have_stayed:
                self._time(me, message, expired=True)
        elif (
            code == Code.WD_EXPIRED and me is self.slave and not prompt and not self._is_unsure(message, None)
        ):
            message.flaw = Flaw.WATCHDOG_STATE
            message.problem = f"the watchdog expired in state {end.state.value}"
        elif code == Code.NONE:
            message.row = end.row_on(REQUEST)
            if prompt and len(due) == 1 and (due[0].codes or due[0].send is Send.NEW_SESSION):
                self._blame(message, due[0], prompt, Match.DOUBT, "; a local reset looks the same")
        elif not prompt:
            message.match, message.problem = Match.DOUBT, f"nothing that was seen calls for {message.text}"
        elif not me.may_have_stayed and not self._overtaken(message, code, me, prompt):
            if me is self.slave and self._if_set_otherwise(code, prompt):
                self._blame(message, due[0], prompt, Match.DOUBT, "; the settings may not match the slave")
            else:
                self._blame(message, due[0], prompt, Match.WRONG)

    def _if_set_otherwise(self, code: int, prompt: Message) -> bool:
        """Whether a slave with another address or other parameters than declared would answer so."""
        unknown = copy(self.slave.end)
        assert isinstance(unknown, SlaveEnd)
        unknown.declared = Declared()
        return any(code in row.codes for row in unknown.possible(prompt.pdu))

    def _overtaken(self, message: Message, code: int, me: Party, prompt: Message) -> bool:
        """Whether this is a slave's answer from state Reset, which replaced an earlier Reset unseen."""
        answer = SlaveEnd(me.end.chunk, self.declared).possible(prompt.pdu)[0]
        if me is not self.slave or me.last is None or code not in answer.codes:
            return False
        waited_ns = message.time_ns + message.spread_ns - me.last.time_ns + me.last.spread_ns
        timed_out = me.end.state is State.DATA and waited_ns > (me.watchdog_ms or 1) * MS / 2
        return timed_out or len(me.pending) > 1

    def _blame(self, message: Message, row: Row, cause: Message, match: Match, remark: str = "") -> None:
        if match is Match.WRONG and self._is_unsure(message, cause):
            match, remark = Match.DOUBT, "; the capture may have missed a PDU"
        message.row, message.cause, message.match = row, cause, match
        flawed = f" ({cause.problem})" if cause.flaw else ""
        message.problem = (
            f"in state {row.state.value}, {cause.text}{flawed} was answered with {message.pdu.label}, "
            f"not {due_text(row)}{remark}"
        )

    def _near(self, message: Message) -> list[Message]:
        return self.messages[max(0, message.index - _NEAR) : message.index + _NEAR + 1]

    def _is_unsure(self, message: Message, cause: Message | None) -> bool:
        """Whether there are signs that the sender has seen a PDU which the capture lacks."""
        strange = cause is not None and not cause.sequence and not cause.flaw
        return not self.connection.complete and (
            strange or any(each.after_gap for each in self._near(message))
        )

    def _unexplained(self, message: Message, pdu: Pdu, me: Party, peer: Party) -> None:
        end, prompt = me.end, me.prompt
        due = end.possible(prompt.pdu)[0] if prompt else None
        again = Chain(end.peer_crc, end.sequence, end.own_crc)
        answers = Chain(prompt.pdu.crcs[0], end.sequence, end.own_crc) if prompt else again
        stayed = me.may_have_stayed
        self._join_session(message, pdu, me, peer)
        if stayed:
            me.known = bool(message.sequence)
        elif message.sequence:
            # It has begun a new session. The capture may have missed the Reset that a master answers so.
            if due and prompt and (me is self.slave or due.codes):
                self._blame(message, due, prompt, Match.WRONG if me is self.slave else Match.DOUBT)
            else:
                message.match, message.problem = Match.DOUBT, "nothing that was seen calls for a new session"
        elif sequence := answers.check(pdu):
            message.sequence, me.known = sequence, False
            if due and prompt:
                self._blame(message, due, prompt, Match.WRONG)
            else:
                message.flaw, message.problem = (
                    Flaw.UNPROMPTED,
                    f"{pdu.label} came without a new PDU to answer",
                )
        else:
            goes_on = due and prompt and pdu.command in COMMANDS_OF[due.send]
            chain = end.outgoing(due, prompt.pdu) if due and prompt and goes_on else answers
            self._broken_chain(message, pdu, chain, me, peer)

    def _broken_chain(self, message: Message, pdu: Pdu, chain: Chain, me: Party, peer: Party) -> None:
        """The CRCs do not fit. That is the sender's fault only if the capture has missed nothing."""
        end = me.end
        found = diagnosis.explain_crc(pdu, chain, (0, end.own_crc, end.peer_crc))
        if end.state is State.DATA and pdu.command in DATA_COMMANDS and pdu.conn_id != end.conn_id:
            found = Flaw.CONN_ID, f"{pdu.label} has connection ID {pdu.conn_id}, not {end.conn_id}"
        answer = self._answer(message)
        # A master in Session leaves a wrong CRC to its watchdog.
        codes = (3, 4, 5) if pdu.command == Command.SESSION else (3, 4)
        refused = answer is not None and answer.raw[0] == Command.RESET and answer.raw[1] in codes
        # In a packet capture, one damaged frame stands among sound copies of the same PDU.
        is_copy = any(diagnosis.differ_by_a_bit(message.raw, each.raw) for each in self._near(message))
        missing: bool | None = False
        if not (is_copy or self.connection.complete or not is_coherent(pdu)):
            if end.state is State.DATA and not refused:
                due = {message.side: end.sequence, OTHER[message.side]: peer.end.sequence}
                missing = are_missing(self.messages, message.index, due)
            else:
                missing = None
            if missing is None:
                missing = self._is_unsure(message, me.prompt) or not (refused or (found and me.prompt))
        if missing:
            message.match = Match.GAP
            message.problem = "the chain of CRCs breaks; the capture seems to have missed a PDU"
            # A peer that shows Reset before and after has no chain to lose.
            rests = peer.end.state is State.RESET and answer is not None and answer.raw[0] == Command.RESET
            me.known, peer.known = False, peer.known and rests
        else:
            self._damaged(message, found or diagnosis.wrong_crc(pdu, chain), me, peer)

    def _answer(self, message: Message) -> Message | None:
        later = self.messages[message.index + 1 : message.index + _LOOK_AHEAD]
        return next((m for m in later if m.side is not message.side and data_length(len(m.raw))), None)

    def _damaged(self, message: Message, found: Finding, me: Party, peer: Party) -> None:
        message.flaw, message.problem = found
        me.known = False
        answer = self._answer(message)
        if answer and peer.known and not message.deliberate and answer.raw[0] != Command.RESET:
            due = peer.end.possible(message.pdu)[0]
            if due.codes and answer.raw[0] != Command.SESSION:
                self._blame(answer, due, message, Match.DOUBT, "; the damage may be in the capture only")
            peer.known = False

    def _join(self, message: Message, pdu: Pdu, me: Party, peer: Party) -> None:
        """Take up a party whose state is unknown."""
        self._join_session(message, pdu, me, peer)
        if pdu.command in DATA_COMMANDS and (numbers := lock(self.messages, message.index)):
            own_crc, peer_crc = pdu.crcs[0], self.messages[message.index - 1].pdu.crcs[0]
            message.sequence = numbers[0]
            me.end.own_crc, me.end.peer_crc = own_crc, peer_crc
            me.end.sequence, me.end.peer_sequence = following(numbers[0]), numbers[1]
            peer.end.own_crc, peer.end.peer_crc = peer_crc, -1
            peer.end.sequence, peer.end.peer_sequence = numbers[1], numbers[0]
            for party in (me, peer):
                party.end.state, party.end.conn_id, party.known = State.DATA, pdu.conn_id, True
                party.pending.clear()
            if found := diagnosis.content_flaw(pdu, None, me.end):
                message.flaw, message.problem = found

    def _join_session(self, message: Message, pdu: Pdu, me: Party, peer: Party) -> None:
        """The first Session PDU of either side can be proven whatever came before."""
        row = self.rows[message.side]["RESET_OK"]
        cause = peer.last if me is self.slave else None
        if pdu.command != Command.SESSION or (cause and cause.raw[0] != Command.SESSION):
            return
        if (cause or me is self.master) and me.end.outgoing(row, cause.pdu if cause else None).check(pdu):
            self._take(message, row, cause, me)
            message.row = message.cause = None
