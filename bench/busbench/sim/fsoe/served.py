"""Answers EtherCAT frames on one end of a veth pair. It never opens an interface that leads to a cable."""

import socket
import struct
import sys
from array import array
from collections.abc import Callable
from contextlib import suppress

from busbench.errors import InputError
from busbench.protocols.fsoe.ethercat import ETHERCAT
from busbench.sim.served.host import Host

_SIOCETHTOOL, _ETHTOOL_GDRVINFO, _DRVINFO_SIZE = 0x8946, 3, 196
_SIOCGIFFLAGS, _IFF_UP = 0x8913, 1
_LONGEST_NAME = 15


def serve_ethercat(host: Host, interface: str, peer: str, process: Callable[[bytes], bytes | None]) -> None:
    """Pass each EtherCAT frame that comes to `interface` through `process`, and send the result back."""
    if sys.platform != "linux":
        raise InputError("A served EtherCAT slave needs Linux, for its veth pair. Use a sim: rig here.")
    for name in (interface, peer):
        _require_veth(name)
    try:
        # Protocol 0 takes in nothing until the socket is bound to its one interface.
        port = host.cleanup.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        port.bind((interface, ETHERCAT))
    except OSError as error:
        raise InputError(
            f"Cannot open {interface}: {error.strerror}. It takes root or CAP_NET_RAW."
        ) from None
    port.settimeout(0.1)

    def answer() -> None:
        try:
            while not host.stopping.is_set():
                with suppress(TimeoutError):
                    frame = port.recv(2048)
                    with host.world():
                        reply = process(frame)
                    if reply:
                        port.send(reply)
        except OSError:
            # The pair was removed.
            host.stopping.set()

    host.spawn(answer)


def _require_veth(name: str) -> None:
    if sys.platform != "linux":
        return
    import fcntl

    info = array("B", struct.pack("I", _ETHTOOL_GDRVINFO).ljust(_DRVINFO_SIZE, b"\0"))
    request = struct.pack("16sP", name.encode(), info.buffer_info()[0]).ljust(40, b"\0")
    flags = 0
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as asker, suppress(OSError):
        fcntl.ioctl(asker, _SIOCETHTOOL, request)
        flags = struct.unpack_from("H", fcntl.ioctl(asker, _SIOCGIFFLAGS, request), 16)[0]
    if len(name.encode()) > _LONGEST_NAME or not info.tobytes().startswith(b"veth\0", 4):
        raise InputError(
            f"{name!r} is not an end of a veth pair, and the simulator serves on nothing else.\n"
            "Make one: ip link add sim0 type veth peer name bench0."
        )
    if not flags & _IFF_UP:
        raise InputError(f"{name} is down. Bring it up: ip link set {name} up.")
