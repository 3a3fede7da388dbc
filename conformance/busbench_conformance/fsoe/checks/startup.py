"""What a master sends as connection data and as parameters."""

from collections import Counter

from busbench.model.figures import TableFigure
from busbench.model.judge import Judge
from busbench.model.limits import Basis
from busbench.model.requirements import MASTER
from busbench.protocols.fsoe.ends import COMMUNICATION_OCTETS, SAFE_PARA_HEAD
from busbench.protocols.fsoe.messages import Connection, Sent
from busbench.protocols.fsoe.pdu import Command, data_length, word_at
from busbench.protocols.fsoe.settings import milliseconds
from busbench.traces import Source
from busbench.units import hex_text
from busbench_conformance.fsoe.checks.scope import Scope

_MASTER = Source.MASTER
_DECLARED = Basis.DECLARED
_SHOWN_OCTETS = 32


def check(scope: Scope) -> None:
    """Judge each start-up."""
    connection = scope.connection
    for message in connection.messages:
        first = message.row is not None and message.row.name == "SESSION_OK" and message.side is _MASTER
        if first and message.sequence and message.raw[0] == Command.CONNECTION:
            ok = message.pdu.conn_id != 0
            scope.on("CON-002", _MASTER).check(
                "the connection ID is not 0", ok, "it is 0", at=message.time_ns
            )
    for sent in connection.conn_data:
        _conn_data(scope, sent)
    for sent in connection.safe_para:
        _safe_para(scope, sent)
    # Under a bench master these would be the bench's own, falsified ones among them.
    if connection.conn_data and connection.safe_para and scope.settings.dut != "device":
        scope.judge.figure(_table(connection))


def _conn_data(scope: Scope, sent: Sent) -> None:
    conn_id, address, at = word_at(sent.data, 0), word_at(sent.data, 2), sent.last.time_ns
    scope.on("CON-003", _MASTER).check("the slave address is not 0", address != 0, "it is 0", at=at)
    case, settings = scope.on("CON-001", _MASTER), scope.settings
    if not case.expect("Connection ID in the connection data", conn_id, sent.last.pdu.conn_id, at=at):
        return
    if settings.connection_id is not None and conn_id:
        case.expect("Connection ID", conn_id, settings.connection_id, at=at, basis=_DECLARED)
    if settings.address is not None and address:
        case.expect("Slave address", address, settings.address, at=at, basis=_DECLARED)


def _safe_para(scope: Scope, sent: Sent) -> None:
    length, watchdog_ms, stated = (word_at(sent.data, offset) for offset in (0, 2, 4))
    application, padding = sent.data[SAFE_PARA_HEAD:][:stated], sent.data[SAFE_PARA_HEAD + stated :]
    case, settings, at = scope.on("PAR-001", _MASTER), scope.settings, sent.last.time_ns
    if not case.expect("Communication parameter length", length, COMMUNICATION_OCTETS, at=at):
        return
    if settings.application_parameters is not None:
        declared = bytes.fromhex(settings.application_parameters)
        case.expect("Application parameters", application, declared, at=at, basis=_DECLARED)
    if padding:
        scope.on("PAR-002", _MASTER).expect("Unused octets", padding, bytes(len(padding)), at=at)
    else:
        scope.on("PAR-002", _MASTER).not_applicable("the parameters fill their last PDU")
    case = scope.on("PAR-003", _MASTER)
    if not case.check("the watchdog time is not 0", watchdog_ms != 0, "it is 0", at=at):
        return
    if settings.watchdog is None:
        case.skipped("needs `watchdog`, the time that was configured")
    else:
        case.expect(
            "Watchdog time in ms", watchdog_ms, milliseconds(settings.watchdog), at=at, basis=_DECLARED
        )


def _table(connection: Connection) -> TableFigure:
    conn_data, safe_para = connection.conn_data[-1].data, connection.safe_para[-1].data
    application = safe_para[SAFE_PARA_HEAD:][: word_at(safe_para, 4)]
    octets = [str(data_length(connection.lengths.get(side, 0)) or "") for side in (_MASTER, Source.DEVICE)]
    row = [str(word_at(conn_data, 0)), str(word_at(conn_data, 2)), f"{word_at(safe_para, 2)} ms", *octets]
    shown = hex_text(application[:_SHOWN_OCTETS]) + " ..." * (len(application) > _SHOWN_OCTETS)
    return TableFigure(
        key="fsoe-connections",
        title="Connections, as the master set them up",
        columns=["Connection ID", "Address", "Watchdog", "Octets out", "Octets in", "Application parameters"],
        rows=[[*row, shown or "none"]],
    )


def check_uniqueness(connections: list[Connection], judge: Judge) -> None:
    """IDs and addresses differ among the connections. One connection alone is no evidence of that."""
    case = judge.on("FSOE-CON-006", MASTER)
    ids = [connection.conn_id for connection in connections if connection.conn_id]
    addresses = [
        word_at(connection.conn_data[-1].data, 2) for connection in connections if connection.conn_data
    ]
    for name, values in (("connection ID", ids), ("slave address", addresses)):
        if len(values) > 1:
            value, count = Counter(values).most_common(1)[0]
            case.check(f"each {name} is used once", count == 1, f"{count} connections use the {name} {value}")
        elif len(ids) > 1:
            case.skipped("addresses are sent only in a start-up, and too few were captured")
