"""Each PDU against its sender's state table."""

from collections import Counter

from busbench.protocols.fsoe.messages import PARTIES, Flaw, Match, Message
from busbench.protocols.fsoe.pdu import Command
from busbench.protocols.fsoe.tables import LOCAL
from busbench.traces import Source
from busbench_conformance.fsoe.checks.scope import Scope
from busbench_conformance.fsoe.rows import AS_REQUIRED, ROWS, WRONG, requirements_of, transitions_table

_IN_TURN = {Source.MASTER: "PDU-007", Source.DEVICE: "PDU-008"}
_ONLY_ANSWERS = "each new PDU answers a new PDU of the peer"
_AS_THE_TABLE = "the answer is the state table's"
_TAKES_RAISED = "a sequence number raised by the repeat rule is accepted"
_TAKES_WRAPPED = "the peer's sequence number may go from 65535 to 1"


def check(scope: Scope) -> None:
    """Count the transitions that were taken rightly, and judge the others."""
    for side, party in PARTIES.items():
        own = [message for message in scope.connection.messages if message.side is side]
        right = [m for m in own if m.match is Match.RIGHT and not m.flaw]
        counts = Counter(m.row.name for m in right if m.row)
        seen = dict.fromkeys(((name, AS_REQUIRED) for name in counts), None)
        for name, count in counts.items():
            for requirement in requirements_of(party, ROWS[party][name]):
                scope.held(requirement, side, _AS_THE_TABLE, count)
        accepted = [m.cause for m in right if m.cause and m.raw[0] != Command.RESET]
        scope.held(_IN_TURN[side], side, _ONLY_ANSWERS, len(accepted))
        scope.held("CRC-008", side, _TAKES_RAISED, sum(cause.raised for cause in accepted))
        scope.held("CRC-006", side, _TAKES_WRAPPED, sum(cause.wrapped for cause in accepted))
        for message in own:
            if message.flaw is Flaw.UNPROMPTED:
                scope.on(_IN_TURN[side], side).check(
                    _ONLY_ANSWERS, False, message.problem, at=message.time_ns
                )
            elif message.match in (Match.WRONG, Match.DOUBT) and not message.flaw:
                _amiss(scope, message)
            if message.row and message.match is Match.WRONG:
                seen[message.row.name, f"{WRONG}: {message.pdu.label}"] = None
            elif message.row and message.row.on == LOCAL and message is not own[0]:
                seen[message.row.name, "seen, not judged"] = None
        if seen:
            scope.judge.figure(transitions_table(party, [(ROWS[party][name], how) for name, how in seen]))


def _amiss(scope: Scope, message: Message) -> None:
    side, row, cause = message.side, message.row, message.cause
    if row is None or cause is None:
        scope.on(_IN_TURN[side], side).inconclusive(f"{message.problem}; the capture may have missed a PDU")
        return
    rules = dict.fromkeys(requirements_of(PARTIES[side], row), _AS_THE_TABLE)
    if not row.codes and (cause.raised or cause.wrapped):
        rules = {"CRC-008": _TAKES_RAISED} if cause.raised else {"CRC-006": _TAKES_WRAPPED}
    for requirement, rule in rules.items():
        if message.match is Match.WRONG:
            scope.on(requirement, side).check(rule, False, message.problem, at=message.time_ns)
        else:
            scope.on(requirement, side).inconclusive(message.problem)
