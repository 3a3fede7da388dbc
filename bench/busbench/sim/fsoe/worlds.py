"""The two FSoE rigs: a safety slave, and a logic terminal with a safety master. Both are EtherCAT slaves."""

import random
from dataclasses import replace
from functools import partial
from typing import Any

from busbench.drivers.equipment import Equipment
from busbench.errors import InputError
from busbench.protocols.fsoe.engines import Engine, Master, Slave
from busbench.protocols.fsoe.settings import ConnectionSettings
from busbench.sim.clock import VirtualClock
from busbench.sim.fsoe.node import Node, SimChannel
from busbench.sim.served.host import Host


class ServedSettings(ConnectionSettings):
    """What `busbench sim serve` needs besides."""

    #: The two ends of a veth pair: the simulated slave's, then the bench's, such as `sim0,bench0`.
    veth: str | None = None


class World:
    """The DUT is a slave, or with `dut = "master"` a logic terminal."""

    def __init__(self, settings: ServedSettings) -> None:
        self.clock = VirtualClock()
        self.settings = settings
        self.random = random.Random(61784)
        self.connected = True
        self.engine = self._engine(settings)
        self.engine.data = bytes(0x11 * (index % 15 + 1) for index in range(self.engine.sends))
        self.node = Node(self.clock, self.engine)

    def _engine(self, settings: ServedSettings) -> Engine:
        outputs, inputs, declared = settings.safe_outputs or 1, settings.safe_inputs or 1, settings.declared()
        new_session = partial(self.random.getrandbits, 16)
        if settings.dut == "master":
            return Master(outputs, inputs, new_session, settings.connection_id or 1, declared)
        supported = declared.supported_ms or range(1, 0x10000)
        return Slave(inputs, outputs, new_session, replace(declared, supported_ms=supported))

    def disconnect(self) -> None:
        self.connected = self.node.powered = False

    def equipment(self) -> dict[str, Equipment]:
        channel = SimChannel(self.clock, self.node)
        self.node.start()
        return {"ethercat": channel}

    def serve(self, host: Host) -> dict[str, Any]:
        from busbench.sim.fsoe.controller import Controller
        from busbench.sim.fsoe.served import serve_ethercat

        ends = [name.strip() for name in (self.settings.veth or "").split(",")]
        if len(ends) != 2 or not all(ends) or ends[0] == ends[1]:
            raise InputError(
                "A served EtherCAT slave needs a veth pair: --set veth=sim0,bench0 (its own end first).\n"
                "On Linux, as root: ip link add sim0 type veth peer name bench0; then bring both ends up."
            )
        controller = Controller(self.node)
        serve_ethercat(host, ends[0], ends[1], controller.process if self.connected else lambda frame: None)
        self.node.start()
        # A busy host may hold up the server as no slave controller would.
        return {"ethercat": {"driver": "pysoem", "interface": ends[1], "timeout": "3s"}}
