"""The two IO-Link rigs: a device on a line adapter, and a master with a device as its partner."""

from typing import Any

from busbench.drivers.equipment import Equipment
from busbench.drivers.iolink_line import WAKE_CHARACTERS, LineConfig, SerialLine
from busbench.framing import Framing
from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import COM2, FRAMING
from busbench.protocols.iolink.device import Device
from busbench.protocols.iolink.master import MasterPort
from busbench.protocols.iolink.parameters import Parameter, Parameters
from busbench.settings import Settings
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import SimScope, SimSupply
from busbench.sim.iolink.nodes import DeviceNode, MasterNode
from busbench.sim.iolink.wire import Wire
from busbench.sim.port import SimUart
from busbench.sim.served.host import Host
from busbench.sim.uart import Burst

SIGNAL = "C/Q"
#: MinCycleTime 4 ms; ISDU, 8 OD in PREOPERATE, TYPE_2_2; V1.1; SIO and 16 input bits; vendor 0xFFFF.
_PAGE = bytes.fromhex("00 00 28 21 11 50 00 FFFF 0B0B01 0000 00 00")


def example_device(rate: float) -> Device:
    """A small sensor."""
    parameters = {
        isdu.SYSTEM_COMMAND: Parameter(b"", range(1, 2), readable=False),
        isdu.DEVICE_ACCESS_LOCKS: Parameter(bytes(2), range(2, 3)),
        isdu.VENDOR_NAME: Parameter(b"busbench"),
        isdu.PRODUCT_NAME: Parameter(b"Simulated distance sensor"),
        isdu.SERIAL_NUMBER: Parameter(b"SIM-0001"),
        isdu.APPLICATION_TAG: Parameter(b"***", range(33)),
    }
    device = Device(rate, _PAGE, Parameters(parameters))
    device.inputs = b"\x12\x34"
    return device


class _World:
    """A device on a wire, with a switched supply and a scope."""

    def __init__(self, settings: Settings) -> None:
        self.clock = VirtualClock()
        self.wire = Wire(settings.supply or 24.0)
        self.device = example_device(settings.rate or COM2)
        self.device_node = DeviceNode(self.clock, self.wire, self.device)
        self.supply = SimSupply(lambda volts: self.device_node.set_supply(volts), lambda: 0.035)

    def _instruments(self) -> dict[str, Equipment]:
        return {"power": self.supply, "scope": SimScope(self.clock, {SIGNAL: self.wire.signal})}

    def _serve_instruments(self, host: Host) -> dict[str, Any]:
        from busbench.sim.served.power import serve_supply
        from busbench.sim.served.scopes import serve_scope

        scope = serve_scope(host, {SIGNAL: self.wire.signal}, host.scope_dialect)
        return {"power": serve_supply(host, self.supply), "scope": scope}


class DeviceWorld(_World):
    """`sim:iolink`."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.uart = SimUart(self.clock, self._transmit, echo=True)
        self.device_node.listener = self.uart.hear

    def disconnect(self) -> None:
        self.device_node.connected = False

    def equipment(self) -> dict[str, Equipment]:
        line = SerialLine(self.uart, LineConfig(port=self.uart.name, wake="both"), self.clock)
        return {**self._instruments(), "line": line}

    def serve(self, host: Host) -> dict[str, Any]:
        from busbench.sim.served.serial import serve_serial

        wake_rates = {rate for rate, _ in WAKE_CHARACTERS.values()}
        port = serve_serial(host, self.uart, lambda rate: Framing() if rate in wake_rates else FRAMING)
        # A busy host may hold up the server as no adapter would.
        line = {"driver": "iolink-serial", "port": port, "wake": "both", "timeout": "2s"}
        return {**self._serve_instruments(host), "line": line}

    def _transmit(self, sent: Burst) -> None:
        self.wire.master.send(sent)
        self.device_node.hear(sent)


class MasterWorld(_World):
    """`sim:iolink-master`. The supply feeds the partner, so that it can be switched away."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.master = MasterPort()
        self.master_node = MasterNode(self.clock, self.wire, self.master, self.device_node)
        self.connected = True

    def disconnect(self) -> None:
        self.connected = False

    def equipment(self) -> dict[str, Equipment]:
        self._start()
        return self._instruments()

    def serve(self, host: Host) -> dict[str, Any]:
        self._start()
        return self._serve_instruments(host)

    def _start(self) -> None:
        if self.connected:
            self.master_node.start()
