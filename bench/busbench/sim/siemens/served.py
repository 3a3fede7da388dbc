"""The CPU's data block behind python-snap7's own server, on loopback."""

from typing import Any

from busbench.errors import RigError
from busbench.sim.served.host import LOOPBACK, Host
from busbench.sim.siemens.cpu import Cpu

BLOCK = 900
_SCAN_S = 0.01


def serve_plc(host: Host, cpu: Cpu) -> dict[str, Any] | None:
    """The table of a rig file for it; `None` without python-snap7."""
    try:
        from snap7.server import Server
        from snap7.type import SrvArea
    except ImportError:
        return None
    if not hasattr(Server, "_server_loop"):
        # Before release 3 the server is a C library, which cannot say which free port it took.
        return None
    server: Any = Server(log=False)
    server.register_area(SrvArea.DB, BLOCK, cpu.program.block)
    # Its plain `start` would listen on every interface.
    server.start_to(LOOPBACK, 0)
    host.cleanup.callback(server.stop)
    address, port = server.server_socket.getsockname()
    if address != LOOPBACK:
        raise RigError(f"The server of python-snap7 listens on {address}, not on {LOOPBACK}. Upgrade it.")

    def scan() -> None:
        mode = server.cpu_state.name
        while not host.stopping.wait(_SCAN_S):
            with host.world():
                if server.cpu_state.name != mode:
                    mode = server.cpu_state.name
                    cpu.restart() if mode == "RUN" else cpu.stop()
                cpu.work()

    host.spawn(scan)
    return {"driver": "snap7", "host": LOOPBACK, "port": port, "block": BLOCK}
