"""The IO-Link rigs: a device behind one of the adapters, and a master with a device as its partner."""

from typing import Any

from busbench.drivers.equipment import Equipment
from busbench.drivers.iolink_ifm import IfmConfig, IfmMaster
from busbench.drivers.iolink_line import LineConfig, SerialLine
from busbench.drivers.iolink_tmg import TmgConfig, TmgLine, TmgMaster, TransparentConfig, TransparentUart
from busbench.errors import InputError
from busbench.framing import Framing
from busbench.protocols.iolink.codec import FRAMING, RATES
from busbench.protocols.iolink.device import Device
from busbench.protocols.iolink.master import MasterPort
from busbench.protocols.iolink.port import PortConfig
from busbench.protocols.iolink.settings import LinkSettings
from busbench.settings import Settings
from busbench.sim.clock import VirtualClock
from busbench.sim.instruments import SimScope, SimSupply
from busbench.sim.iolink.analyser import SimAnalyser
from busbench.sim.iolink.example import EXAMPLE, build_device
from busbench.sim.iolink.iot_core import SimIotCore, serve_iot_core
from busbench.sim.iolink.nodes import DeviceNode, MasterNode
from busbench.sim.iolink.tmg import SimTmg
from busbench.sim.iolink.wire import Wire
from busbench.sim.port import SimUart
from busbench.sim.served.host import Host
from busbench.sim.uart import Burst
from busbench.units import MS

SIGNAL, SECOND_SIGNAL = "C/Q", "C/Q 2"


def example_device(rate: float) -> Device:
    """A small sensor."""
    return build_device(EXAMPLE, rate)


class _World:
    """The device of the settings' IODD, or the example, on a wire with a switched supply and instruments."""

    def __init__(self, settings: Settings) -> None:
        self.clock = VirtualClock()
        self.wire = Wire(settings.supply or 24.0)
        self.wires = {SIGNAL: self.wire}
        description = (settings.iodd if isinstance(settings, LinkSettings) else None) or EXAMPLE
        self.device = build_device(description, settings.rate)
        self.device_node = DeviceNode(self.clock, self.wire, self.device)
        self.device_node.output_high = description.sio
        self.supply = SimSupply(lambda volts: self.device_node.set_supply(volts), lambda: 0.035)

    def _instruments(self) -> dict[str, Equipment]:
        return {
            "power": self.supply,
            "analyser": SimAnalyser(self.clock, self.wires),
            "scope": SimScope(self.clock, {SIGNAL: self.wire.signal}),
        }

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

        port = serve_serial(host, self.uart, lambda rate: FRAMING if rate in RATES else Framing())
        # A busy host may hold up the server as no adapter would.
        line = {"driver": "iolink-serial", "port": port, "wake": "both", "timeout": "2s"}
        return {**self._serve_instruments(host), "line": line}

    def _transmit(self, sent: Burst) -> None:
        self.wire.master.send(sent)
        self.device_node.hear(sent)


class MasterWorld(_World):
    """`sim:iolink-master`. The supply feeds the partner, so that it can be switched away.

    In process its host interface is the TMG library; served, it is IoT Core.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.master = MasterPort()
        self.master_node = MasterNode(self.clock, self.wire, self.master, self.device_node)

    @property
    def connected(self) -> bool:
        """Whether the master is there."""
        return self.master_node.connected

    def disconnect(self) -> None:
        self.master_node.connected = False

    def equipment(self) -> dict[str, Equipment]:
        self._start()
        return {**self._instruments(), "master": self._adapter()}

    def serve(self, host: Host) -> dict[str, Any]:
        self._start()
        return {**self._serve_instruments(host), "master": serve_iot_core(host, SimIotCore(self.master_node))}

    def _start(self) -> None:
        self.master_node.start()

    def _adapter(self) -> Equipment:
        return TmgMaster(SimTmg(self.master_node).library, TmgConfig(), self.clock)


class IfmMasterWorld(MasterWorld):
    """A master under test whose host interface is IoT Core."""

    def _adapter(self) -> Equipment:
        return IfmMaster(SimIotCore(self.master_node).post, IfmConfig(address="simulated"), self.clock)


class TwoPortWorld(MasterWorld):
    """A master with a second port, and a slower device on that, in MessageSync."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        wire = self.wires[SECOND_SIGNAL] = Wire(self.wire.supply)
        partner = DeviceNode(
            self.clock, wire, build_device(EXAMPLE.model_copy(update={"min_cycle_us": 8_000}))
        )
        partner.set_supply(wire.supply)
        self.second = MasterPort()
        self.second.management.config = PortConfig(cycle_ns=8 * MS)
        self.second.timing.sync_ns = self.master.timing.sync_ns = 0
        self.master.least_cycle_ns = 8 * MS
        self._second_node = MasterNode(self.clock, wire, self.second, partner)

    def equipment(self) -> dict[str, Equipment]:
        self._second_node.start()
        return super().equipment()


class TmgWorld(MasterWorld):
    """`sim:iolink-tmg`: a device on a ready-made master, which also feeds it, and no instrument."""

    def disconnect(self) -> None:
        self.device_node.connected = False

    def equipment(self) -> dict[str, Equipment]:
        self.device_node.set_supply(self.wire.supply)
        return {"master": self._adapter()}

    def serve(self, host: Host) -> dict[str, Any]:
        raise InputError(
            "A TMG master is reached through its library, which cannot be served. Serve iolink-ifm."
        )


class TransparentWorld(TmgWorld):
    """`sim:iolink-tmg-transparent`."""

    def _adapter(self) -> Equipment:
        master, config = SimTmg(self.master_node), TransparentConfig()
        return TmgLine(
            TransparentUart(master.library, config, self.clock, master.open_port), config, self.clock
        )


class IfmWorld(TmgWorld, IfmMasterWorld):
    """`sim:iolink-ifm`."""

    def serve(self, host: Host) -> dict[str, Any]:
        self.device_node.set_supply(self.wire.supply)
        return {"master": serve_iot_core(host, SimIotCore(self.master_node))}
