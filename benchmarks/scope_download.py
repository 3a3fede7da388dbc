"""The time to download 10 M points through PyVISA, as a ratio to a plain socket's read from the same server.

The served scope runs in its own process and has its record ready, so only the transfer is timed.
"""

import multiprocessing
import socket
import statistics
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

import numpy as np

from busbench.drivers.instruments import Acquisition, Probe
from busbench.drivers.timer import HostTimer
from busbench.drivers.visa import DRIVERS
from busbench.drivers.visa.scope import ScopeTable, VisaScope
from busbench.sim.analog import constant
from busbench.sim.clock import VirtualClock
from busbench.sim.served.host import Host
from busbench.sim.served.scopes import serve_scope
from busbench.units import MS, SECOND

POINTS = 10_000_000
ROUNDS = 21
MUST_REACH = 2.0
PAGE = 250_000
#: The least that each dialect needs for its record: one block, and pages.
REQUESTS = {
    "tektronix": [b"CURV?\n"],
    "rigol-mso5000": [
        b":WAV:STAR %d\n:WAV:STOP %d\n*WAI\n:WAV:DATA?\n" % (first + 1, first + PAGE)
        for first in range(0, POINTS, PAGE)
    ],
}


def serve(dialect: str, parent: Connection) -> None:
    with Host(VirtualClock()) as host:
        parent.send(serve_scope(host, {"cq": constant(12.0)}, dialect))
        parent.recv()


def plain_read(connection: socket.socket, requests: list[bytes]) -> memoryview:
    """What a hand-written client does: ask, take the header, and receive straight into one buffer."""
    record = np.empty(POINTS, np.uint8)
    view = record.data
    for request in requests:
        connection.sendall(request)
        count = int(connection.recv(11, socket.MSG_WAITALL)[2:])
        while count:
            received = connection.recv_into(view, count)
            view, count = view[received:], count - received
        connection.recv(1)
    return record.data


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measure(dialect: str, table: ScopeTable) -> float:
    scope = next(driver for driver in DRIVERS if driver.name == "visa-scope").open(table, HostTimer())
    assert isinstance(scope, VisaScope)
    scope.arm(Acquisition((Probe("cq", 11, 13),), 100 * MS, 10))
    scope.fetch(10 * SECOND)
    _, address, port, _ = table.resource.split("::")
    with socket.create_connection((address, int(port))) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(b"*OPC?\n")
        while not (b"\n" + connection.recv(100)).endswith(b"\n1\n"):  # Past what an earlier client left.
            pass
        assert scope.dialect.download(1).codes.tobytes() == bytes(plain_read(connection, REQUESTS[dialect]))
        pairs = [
            (
                seconds(lambda: scope.dialect.download(1)),
                seconds(lambda: plain_read(connection, REQUESTS[dialect])),
            )
            for _ in range(ROUNDS)
        ]
    scope.close()
    ours, plain = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(
        f"{dialect:14} PyVISA {ours * 1e3:6.1f} ms   socket {plain * 1e3:6.1f} ms   ratio {ours / plain:.2f}"
    )
    return ours / plain


def main() -> int:
    ratios = []
    for dialect in REQUESTS:
        ours, theirs = multiprocessing.Pipe()
        server = multiprocessing.Process(target=serve, args=(dialect, theirs), daemon=True)
        server.start()
        table = ours.recv()
        del table["driver"]
        ratios.append(measure(dialect, ScopeTable(**table)))
        ours.send("stop")
        server.join()
    print(f"worst ratio {max(ratios):.2f}; must reach {MUST_REACH:g}")
    return int(max(ratios) > MUST_REACH)


if __name__ == "__main__":
    sys.exit(main())
