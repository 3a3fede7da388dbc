"""The state tables of master (7.4) and slave (7.5), row for row.

The rows for Set Data are left out: in every state that event only stores the data command.
"""

from enum import Enum, auto
from typing import NamedTuple

from busbench.protocols.fsoe.pdu import COMMAND_NAMES, DATA_COMMANDS, DEVICE_CODES, Command, reset_label


class State(Enum):
    """Tables 29 and 34."""

    RESET = "Reset"
    SESSION = "Session"
    CONNECTION = "Connection"
    PARAMETER = "Parameter"
    DATA = "Data"


class Fact(Enum):
    """What a row asks of a PDU. `~fact` asks for the opposite."""

    #: All CRCs fit the running chain.
    CRC = auto()
    #: All CRCs fit inherited 0 and sequence number 1.
    START_CRC = auto()
    #: The connection ID field holds the agreed ID; for a slave in Session, any but 0.
    ID = auto()
    #: The ID inside the connection data is the adopted one.
    INNER_ID = auto()
    ECHO = auto()
    #: Octets of this state's data are still to be sent or received.
    MORE = auto()
    #: The master has sent its second Session PDU.
    SECOND = auto()
    ADDRESS = auto()
    #: The slave accepts the parameters.
    ACCEPTED = auto()

    def __invert__(self) -> "Not":
        return Not((self,))


class Not(NamedTuple):
    """At least one of these facts does not hold."""

    facts: tuple[Fact, ...]


class Send(Enum):
    """What a row sends."""

    NOTHING = auto()
    RESET = auto()
    #: The first chunk of a new session ID, on a cleared chain.
    NEW_SESSION = auto()
    SESSION = auto()
    CONNECTION = auto()
    PARAMETER = auto()
    #: ProcessData or FailSafeData, as the application chooses.
    DATA = auto()


class Row(NamedTuple):
    """One transition."""

    name: str
    state: State
    #: The commands, or the event, that it applies to.
    on: frozenset[int]
    when: tuple[Fact | Not, ...]
    send: Send
    next: State
    #: The codes that a Reset may carry; an engine sends the first.
    codes: tuple[int, ...] = ()


Table = dict[State, list[Row]]

RESET, SESSION, CONNECTION, PARAMETER, PROCESS, FAIL_SAFE = (frozenset({int(command)}) for command in Command)
DATA = DATA_COMMANDS
UNKNOWN = frozenset(range(256)).difference(COMMAND_NAMES)
#: The two events that are not PDUs.
EXPIRY, REQUEST = -1, -2
WATCHDOG, LOCAL = frozenset({EXPIRY}), frozenset({REQUEST})
PARAMETER_CODES = (8, 9, 10, 11, *DEVICE_CODES)
COMMANDS_OF = {
    Send.NOTHING: frozenset[int](),
    Send.RESET: RESET,
    Send.NEW_SESSION: SESSION,
    Send.SESSION: SESSION,
    Send.CONNECTION: CONNECTION,
    Send.PARAMETER: PARAMETER,
    Send.DATA: DATA,
}

CRC, START_CRC, ID, INNER_ID, ECHO, MORE, SECOND, ADDRESS, ACCEPTED = Fact
_NEXT = {
    Send.NOTHING: State.SESSION,
    Send.NEW_SESSION: State.SESSION,
    Send.SESSION: State.SESSION,
    Send.CONNECTION: State.CONNECTION,
    Send.PARAMETER: State.PARAMETER,
    Send.DATA: State.DATA,
}
#: Name, event, conditions, and the action: what is sent, or the codes of a Reset.
_Line = tuple[str, frozenset[int], list[Fact | Not], Send | int | tuple[int, ...]]


def _table(states: dict[State, list[_Line]]) -> Table:
    def row(state: State, line: _Line) -> Row:
        name, on, when, action = line
        if isinstance(action, Send):
            return Row(name, state, on, tuple(when), action, _NEXT[action])
        codes = action if isinstance(action, tuple) else (action,)
        return Row(name, state, on, tuple(when), Send.RESET, State.RESET, codes)

    return {state: [row(state, line) for line in lines] for state, lines in states.items()}


def named(table: Table) -> dict[str, Row]:
    """The rows by name."""
    return {row.name: row for rows in table.values() for row in rows}


MASTER_TABLE = _table(
    {
        State.RESET: [  # 7.4.2
            ("RESET_OK", RESET, [], Send.NEW_SESSION),
            ("RESET_STAY1", SESSION | CONNECTION | PARAMETER | DATA | UNKNOWN, [], 0),
            ("RESET_WD", WATCHDOG, [], Send.NEW_SESSION),
            ("RESET_START", LOCAL, [], 0),
        ],
        State.SESSION: [  # 7.4.3
            ("SESSION_OK", SESSION, [CRC, ~MORE], Send.CONNECTION),
            ("SESSION_STAY1", SESSION, [CRC, MORE], Send.SESSION),
            ("SESSION_STAY2", SESSION, [~CRC, ~SECOND], Send.NOTHING),
            ("SESSION_FAIL1", SESSION, [~CRC, SECOND], 4),
            ("SESSION_RESET1", RESET, [], Send.NEW_SESSION),
            ("SESSION_FAIL3", CONNECTION | PARAMETER | DATA, [], 1),
            ("SESSION_FAIL4", UNKNOWN, [], 2),
            ("SESSION_WD", WATCHDOG, [], 5),
            ("SESSION_RESET2", LOCAL, [], 0),
        ],
        State.CONNECTION: [  # 7.4.4
            ("CONN_OK", CONNECTION, [ID, ECHO, CRC, ~MORE], Send.PARAMETER),
            ("CONN_STAY1", CONNECTION, [ID, ECHO, CRC, MORE], Send.CONNECTION),
            ("CONN_FAIL3", CONNECTION, [~ID], 3),
            ("CONN_FAIL2", CONNECTION, [ID, ~ECHO], 7),
            ("CONN_FAIL1", CONNECTION, [ID, ECHO, ~CRC], 4),
            ("CONN_RESET1", RESET, [], Send.NEW_SESSION),
            ("CONN_FAIL4", SESSION | PARAMETER | DATA, [], 1),
            ("CONN_FAIL5", UNKNOWN, [], 2),
            ("CONN_WD", WATCHDOG, [], 5),
            ("CONN_RESET2", LOCAL, [], 0),
        ],
        State.PARAMETER: [  # 7.4.5
            ("PARA_OK", PARAMETER, [ID, ECHO, CRC, ~MORE], Send.DATA),
            ("PARA_STAY1", PARAMETER, [ID, ECHO, CRC, MORE], Send.PARAMETER),
            ("PARA_FAIL3", PARAMETER, [~ID], 3),
            ("PARA_FAIL2", PARAMETER, [ID, ~ECHO], 7),
            ("PARA_FAIL1", PARAMETER, [ID, ECHO, ~CRC], 4),
            ("PARA_RESET1", RESET, [], Send.NEW_SESSION),
            ("PARA_FAIL4", SESSION | CONNECTION | DATA, [], 1),
            ("PARA_FAIL5", UNKNOWN, [], 2),
            ("PARA_WD", WATCHDOG, [], 5),
            ("PARA_RESET2", LOCAL, [], 0),
        ],
        State.DATA: [  # 7.4.6
            ("DATA_OK1", PROCESS, [ID, CRC], Send.DATA),
            ("DATA_OK2", FAIL_SAFE, [ID, CRC], Send.DATA),
            ("DATA_FAIL2", DATA, [~ID], 3),
            ("DATA_FAIL1", DATA, [ID, ~CRC], 4),
            ("DATA_RESET1", RESET, [], Send.NEW_SESSION),
            ("DATA_FAIL3", SESSION | CONNECTION | PARAMETER, [], 1),
            ("DATA_FAIL4", UNKNOWN, [], 2),
            ("DATA_WD", WATCHDOG, [], 5),
            ("DATA_RESET2", LOCAL, [], 0),
        ],
    }
)

SLAVE_TABLE = _table(
    {
        State.RESET: [  # 7.5.2
            ("RESET_OK", SESSION, [START_CRC], Send.NEW_SESSION),
            ("RESET_FAIL1", SESSION, [~START_CRC], 4),
            ("RESET_STAY1", RESET, [], 0),
            ("RESET_FAIL2", CONNECTION | PARAMETER | DATA, [], 1),
            ("RESET_FAIL3", UNKNOWN, [], 2),
            ("RESET_START", LOCAL, [], 0),
        ],
        State.SESSION: [  # 7.5.3
            ("SESSION_OK", CONNECTION, [~MORE, ID, CRC], Send.CONNECTION),
            ("SESSION_FAIL3", CONNECTION, [MORE], 1),
            ("SESSION_FAIL2", CONNECTION, [~MORE, ~ID], 3),
            ("SESSION_FAIL1", CONNECTION, [~MORE, ID, ~CRC], 4),
            ("SESSION_STAY1", SESSION, [MORE, CRC], Send.SESSION),
            ("SESSION_STAY2", SESSION, [START_CRC], Send.NEW_SESSION),
            ("SESSION_FAIL4", SESSION, [~CRC, ~START_CRC], 4),
            # A footnote to 7.5.3.1 lets a slave merge this row with the last.
            ("SESSION_FAIL5", SESSION, [~MORE, CRC, ~START_CRC], (1, 4)),
            ("SESSION_RESET1", RESET, [START_CRC], 0),
            ("SESSION_FAIL6", RESET, [~START_CRC], 4),
            ("SESSION_FAIL7", PARAMETER | DATA, [], 1),
            ("SESSION_FAIL8", UNKNOWN, [], 2),
            ("SESSION_RESET2", LOCAL, [], 0),
        ],
        State.CONNECTION: [  # 7.5.4
            ("CONN_OK", PARAMETER, [~MORE, ID, INNER_ID, ADDRESS, CRC], Send.PARAMETER),
            ("CONN_FAIL4", PARAMETER, [MORE], 1),
            ("CONN_FAIL3", PARAMETER, [~MORE, Not((ID, INNER_ID))], 3),
            ("CONN_FAIL2", PARAMETER, [~MORE, ID, INNER_ID, ~ADDRESS], 6),
            ("CONN_FAIL1", PARAMETER, [~MORE, ID, INNER_ID, ADDRESS, ~CRC], 4),
            ("CONN_STAY1", CONNECTION, [MORE, ID, CRC], Send.CONNECTION),
            ("CONN_FAIL6", CONNECTION, [MORE, ~ID], 3),
            ("CONN_FAIL5", CONNECTION, [MORE, ID, ~CRC], 4),
            ("CONN_FAIL7", CONNECTION, [~MORE], 1),
            ("CONN_FAIL10", DATA, [], 1),
            ("CONN_RESET1", RESET, [START_CRC], 0),
            ("CONN_FAIL8", RESET, [~START_CRC], 4),
            ("CONN_RESET2", SESSION, [START_CRC], Send.NEW_SESSION),
            ("CONN_FAIL9", SESSION, [~START_CRC], 4),
            ("CONN_FAIL11", UNKNOWN, [], 2),
            ("CONN_RESET3", LOCAL, [], 0),
        ],
        State.PARAMETER: [  # 7.5.5
            ("PARA_OK1", PROCESS, [~MORE, ID, ACCEPTED, CRC], Send.DATA),
            ("PARA_OK2", FAIL_SAFE, [~MORE, ID, ACCEPTED, CRC], Send.DATA),
            ("PARA_FAIL4", DATA, [MORE], 1),
            ("PARA_FAIL3", DATA, [~MORE, ~ID], 3),
            ("PARA_FAIL2", DATA, [~MORE, ID, ~ACCEPTED], PARAMETER_CODES),
            ("PARA_FAIL1", DATA, [~MORE, ID, ACCEPTED, ~CRC], 4),
            ("PARA_STAY1", PARAMETER, [MORE, ID, CRC], Send.PARAMETER),
            ("PARA_FAIL6", PARAMETER, [MORE, ~ID], 3),
            ("PARA_FAIL5", PARAMETER, [MORE, ID, ~CRC], 4),
            ("PARA_FAIL7", PARAMETER, [~MORE], 1),
            ("PARA_FAIL10", CONNECTION, [], 1),
            ("PARA_RESET1", RESET, [START_CRC], 0),
            ("PARA_FAIL8", RESET, [~START_CRC], 4),
            ("PARA_RESET2", SESSION, [START_CRC], Send.NEW_SESSION),
            ("PARA_FAIL9", SESSION, [~START_CRC], 4),
            ("PARA_FAIL11", UNKNOWN, [], 2),
            ("PARA_RESET3", LOCAL, [], 0),
        ],
        State.DATA: [  # 7.5.6
            ("DATA_OK1", PROCESS, [ID, CRC], Send.DATA),
            ("DATA_OK2", FAIL_SAFE, [ID, CRC], Send.DATA),
            ("DATA_FAIL2", DATA, [~ID], 3),
            ("DATA_FAIL1", DATA, [ID, ~CRC], 4),
            ("DATA_FAIL5", CONNECTION | PARAMETER, [], 1),
            ("DATA_WD", WATCHDOG, [], 5),
            ("DATA_RESET1", RESET, [START_CRC], 0),
            ("DATA_FAIL3", RESET, [~START_CRC], 4),
            ("DATA_RESET2", SESSION, [START_CRC], Send.NEW_SESSION),
            ("DATA_FAIL4", SESSION, [~START_CRC], 4),
            ("DATA_FAIL6", UNKNOWN, [], 2),
            ("DATA_RESET3", LOCAL, [], 0),
        ],
    }
)


def due_text(row: Row) -> str:
    """What a row sends, in words."""
    if row.codes == PARAMETER_CODES:
        return "Reset 8 to 11 or 0x80 to 0xFF"
    names = [reset_label(code) for code in row.codes if code not in DEVICE_CODES]
    names += ["0x80 to 0xFF"] * (DEVICE_CODES[0] in row.codes)
    commands = [COMMAND_NAMES[command] for command in sorted(COMMANDS_OF[row.send], reverse=True)]
    return " or ".join(names or commands) or "nothing"
