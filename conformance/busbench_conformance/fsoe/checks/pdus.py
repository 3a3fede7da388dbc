"""Each PDU in itself: its layout, its CRCs and its content."""

from collections import Counter

from busbench.model.limits import Basis
from busbench.protocols.fsoe.messages import Flaw, Match, Message
from busbench.protocols.fsoe.pdu import DATA_COMMANDS, Command, data_length, pdu_length
from busbench.traces import Source
from busbench_conformance.fsoe.checks.scope import Scope

_ALL = frozenset(map(int, Command))
_CHAINED = _ALL - {Command.RESET}
_START_UP = _CHAINED - DATA_COMMANDS
#: For each flaw: its requirement, the rule, and the commands of sound PDUs that are evidence of the rule.
RULES: dict[Flaw, tuple[str, str, frozenset[int]]] = {
    Flaw.ODD_DATA: ("PDU-001", "safety data are 1 octet or an even number", _ALL),
    Flaw.LAYOUT: ("PDU-002", "the PDU has the standard's layout", _ALL),
    Flaw.COMMAND: ("PDU-004", "the command is a defined one", _ALL),
    Flaw.PADDING: ("PDU-005", "start-up data stay within the shorter direction's length", _START_UP),
    Flaw.CRC: ("CRC-001", "CRC_0 is right", _CHAINED),
    Flaw.PADDED_CRC: ("CRC-002", "CRC_0 covers the one data octet alone", _CHAINED),
    Flaw.LATER_CRC: ("CRC-003", "every further CRC is right", _CHAINED),
    Flaw.INHERITED: ("CRC-004", "the CRCs inherit from the peer's last PDU", _CHAINED),
    Flaw.SEQUENCE: ("CRC-005", "the sequence number counts on", _CHAINED),
    Flaw.WRAP: ("CRC-006", "its sequence number goes from 65535 to 1", frozenset()),
    Flaw.REPEAT: ("CRC-007", "a CRC_0 that would repeat raises the sequence number", frozenset()),
    Flaw.RESET_FORM: ("RST-001", "Reset is the constant of its code", frozenset({Command.RESET})),
    Flaw.CODE: ("RST-002", "the error code is a defined one", frozenset({Command.RESET})),
    Flaw.SESSION_FORM: ("SES-001", "Session carries the session ID alone", frozenset({Command.SESSION})),
    Flaw.CONN_ID: ("CON-004", "the connection ID field holds the agreed ID", _CHAINED - {Command.SESSION}),
    Flaw.CONN_ECHO: ("CON-005", "connection data are echoed", frozenset({Command.CONNECTION})),
    Flaw.PARA_ECHO: ("PAR-004", "parameter data are echoed", frozenset({Command.PARAMETER})),
    Flaw.FAIL_SAFE: ("DAT-001", "fail-safe data are all 0", frozenset({Command.FAIL_SAFE_DATA})),
    Flaw.WATCHDOG_STATE: ("WDG-004", "the watchdog runs only in state Data", frozenset()),
}
_SLAVE_ONLY = (Flaw.CONN_ECHO, Flaw.PARA_ECHO)
_CHAIN = ("CRC-001", "CRC-004", "CRC-005")
#: So many PDUs of a side go unproven around a join, a gap or a damaged PDU. More may hide a fault.
_UNPROVEN_RUN = 8


def check(scope: Scope) -> None:
    """Judge the flaws, and count the PDUs without one."""
    for side in scope.connection.lengths:
        own = [message for message in scope.connection.messages if message.side is side]
        sound = [message for message in own if message.sequence and not message.flaw]
        for message in own:
            if message.flaw in RULES:
                requirement, rule, _ = RULES[message.flaw]
                scope.on(requirement, side).check(rule, False, message.problem, at=message.time_ns)
            elif message.match is Match.GAP:
                for requirement in _CHAIN:
                    at = message.time_ns if requirement == _CHAIN[0] else None
                    scope.on(requirement, side).inconclusive(message.problem, at)
        _unproven(scope, side, own)
        if sound:
            _count(scope, side, sound)
            _declared_length(scope, side)


def _count(scope: Scope, side: Source, sound: list[Message]) -> None:
    lengths = {each: data_length(length) or 1 for each, length in scope.connection.lengths.items()}
    octets = lengths[side]
    excluded = {
        Flaw.PADDED_CRC: "it sends more than one data octet" * (octets > 1),
        Flaw.LATER_CRC: "its PDU has only one CRC" * (octets <= 2),
        Flaw.PADDING: "its direction is not the longer one" * (octets == min(lengths.values())),
    }
    commands = Counter(message.raw[0] for message in sound)
    rare = {Flaw.WRAP: sum(m.wrapped for m in sound), Flaw.REPEAT: sum(m.raised for m in sound)}
    for flaw, (requirement, rule, shown_by) in RULES.items():
        if excluded.get(flaw):
            if len(lengths) == 2:
                scope.on(requirement, side).not_applicable(excluded[flaw])
        elif side is Source.DEVICE or flaw not in _SLAVE_ONLY:
            scope.held(requirement, side, rule, rare.get(flaw, sum(commands[c] for c in shown_by)))


def _unproven(scope: Scope, side: Source, own: list[Message]) -> None:
    run = longest = 0
    for message in own:
        unproven = not message.sequence and not message.flaw and any(message.raw)
        run = run + 1 if unproven else 0
        longest = max(longest, run)
    for requirement in _CHAIN if longest else ():
        case = scope.on(requirement, side)
        if longest > _UNPROVEN_RUN:
            case.inconclusive("a run of PDUs fits no chain of CRCs; the capture may miss many PDUs")
        elif any(message.raw[0] in _CHAINED for message in own if message.raw):
            case.unfit("too few PDUs in a row were seen to find their sequence numbers")


def _declared_length(scope: Scope, side: Source) -> None:
    if side is not Source.DEVICE:
        return
    case, settings, lengths = scope.on("PDU-003", side), scope.settings, scope.connection.lengths
    declared = {
        Source.MASTER: ("output", settings.safe_outputs),
        Source.DEVICE: ("input", settings.safe_inputs),
    }
    for each, (name, octets) in declared.items():
        if octets is None:
            case.skipped("needs safe_outputs and safe_inputs, from the slave's description")
        elif each in lengths:
            case.expect(f"Octets of the {name} PDU", lengths[each], pdu_length(octets), basis=Basis.DECLARED)
