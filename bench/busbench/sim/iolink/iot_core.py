"""ifm's IoT Core in front of a simulated port: in process, or behind HTTP on loopback."""

import json
import socket
from http.server import BaseHTTPRequestHandler
from typing import Any

from busbench.protocols.iolink import pages
from busbench.protocols.iolink.isdu import IsduRequest
from busbench.protocols.iolink.pages import Address
from busbench.protocols.iolink.port import Inspection, PortConfig, PortMode, PortState
from busbench.sim.iolink.nodes import MasterNode
from busbench.sim.served.host import LOOPBACK, Host
from busbench.units import SECOND, US

_PORT = "/iolinkmaster/port[1]/"
_MODES = (PortMode.INACTIVE, PortMode.DI, PortMode.DO, PortMode.OPERATE)
_STATUS = {PortState.NO_DEVICE: 0, PortState.PREOPERATE: 1, PortState.OPERATE: 2, PortState.WRONG_DEVICE: 3}
_IDENTITY = {"productcode": "SIMULATED", "serialnumber": "0001", "swrevision": "1.0"}
_BAD_REQUEST, _NO_DEVICE, _DATA_INVALID, _REFUSED = 400, 503, 530, 531
_MOST_BYTES = 4096


class SimIotCore:
    """A master with one port."""

    def __init__(self, node: MasterNode) -> None:
        self.node = node
        self.settings = {
            "mode": 3,
            "mastercycletime_preset": 0,
            "validation_datastorage_mode": 0,
            "validation_vendorid": 0,
            "validation_deviceid": 0,
        }

    def post(self, body: bytes) -> bytes:
        """The answer to a request."""
        cid = -1
        try:
            request = json.loads(body)
            cid = int(request["cid"])
            answer = self._answer(request["adr"], request.get("data", {}))
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            answer = {"code": _BAD_REQUEST}
        return json.dumps({"cid": cid, "code": 200} | answer).encode()

    def _answer(self, address: str, data: dict[str, Any]) -> dict[str, Any]:
        point, _, service = address.removeprefix(_PORT).rpartition("/")
        if service == "setdata" and point in self.settings:
            self._set(point, int(data["newvalue"]))
            return {}
        if point == "iolinkdevice" and service in ("iolreadacyclic", "iolwriteacyclic"):
            written = bytes.fromhex(data["value"])[:232] if service == "iolwriteacyclic" else None
            reply = self.node.serve(
                IsduRequest(int(data["index"]) & 0xFFFF, int(data["subindex"]) & 0xFF, written)
            )
            if reply is None:
                return {"code": _NO_DEVICE}
            if reply.error is not None:
                return {"code": _REFUSED, "error": f"{reply.error:04X}"}
            return {"data": {"value": reply.data.hex().upper()}}
        port = self.node.port
        if point == "iolinkdevice/pdin" and port.management.state is not PortState.OPERATE:
            return {"code": _NO_DEVICE}
        if point == "iolinkdevice/pdin" and not port.inputs_valid:
            return {"code": _DATA_INVALID}
        values: dict[str, Any] = {f"/deviceinfo/{name}": value for name, value in _IDENTITY.items()}
        values |= self.settings | {
            "iolinkdevice/status": _STATUS[port.management.state],
            "iolinkdevice/vendorid": port.link.number(Address.VENDOR_ID, 2),
            "iolinkdevice/deviceid": port.link.number(Address.DEVICE_ID, 3),
            "iolinkdevice/pdin": port.inputs.hex().upper(),
        }
        return {"data": {"value": values[point]}} if service == "getdata" else {"code": _BAD_REQUEST}

    def _set(self, name: str, value: int) -> None:
        settings = self.settings | {name: value}
        validation = settings["validation_datastorage_mode"]
        config = PortConfig(
            _MODES[settings["mode"]],
            settings["mastercycletime_preset"] * US,
            {0: 0, 1: pages.REVISION_1_0}.get(validation, pages.REVISION_1_1),
            Inspection(bool(validation)),
            settings["validation_vendorid"] & 0xFFFF,
            settings["validation_deviceid"] & 0xFFFFFF,
            data_storage=validation >= 3,
        )
        if settings != self.settings:
            self.settings = settings
            self.node.configure(config)


def serve_iot_core(host: Host, core: SimIotCore) -> dict[str, Any]:
    """Serve the master, and return its table of a rig file."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length = self.headers.get("Content-Length", "")
            body = self.rfile.read(min(int(length), _MOST_BYTES) if length.isdecimal() else 0)
            with host.world():
                began_ns = host.clock.now_ns()
                answer = core.post(body)
                taken_ns = host.clock.now_ns() - began_ns
            # An ISDU ran the world ahead of the host's clock.
            host.stopping.wait(taken_ns / SECOND)
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

        def log_message(self, format: str, *arguments: Any) -> None:
            """Requests are not worth a line each."""

    def attend(connection: socket.socket) -> None:
        server: Any = None
        Handler(connection, (LOOPBACK, 0), server)

    return {"driver": "iolink-ifm", "address": f"http://{LOOPBACK}:{host.listen(attend)}", "timeout": "60s"}
