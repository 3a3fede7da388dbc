"""A node on a CAN bus, with a switched network supply and a scope."""

from typing import Any

from busbench.drivers.equipment import Equipment
from busbench.protocols.devicenet.node import Node
from busbench.sim.analog import Signal, Step
from busbench.sim.can import CanBus, SimAdapter
from busbench.sim.clock import Alarm, VirtualClock
from busbench.sim.instruments import SimScope, SimSupply
from busbench.sim.served.host import Host
from busbench.traces.can import Frame
from busbench.units import MS, SECOND, US

POWER = "V+"


class NetworkPower:
    """The volts on V+: a ramp after switching on, and a ripple of 100 Hz."""

    def __init__(self) -> None:
        self.rise_ns, self.ripple, self.overshoot = 40 * MS, 0.03, 0.0
        self.signal = Signal(self._steps, 0.002)
        self.changes = [(-SECOND, 0.0)]

    def _steps(self, from_ns: int, to_ns: int) -> list[Step]:
        steps = [Step(-2 * SECOND, 0.0, 1.0)]
        for (start_ns, volts), (end_ns, _) in zip(
            self.changes, [*self.changes[1:], (to_ns, 0.0)], strict=True
        ):
            steps.append(
                Step(start_ns, volts, self.rise_ns if volts else MS, self.overshoot * bool(volts), 20 * MS)
            )
            first = max(start_ns + self.rise_ns + 60 * MS, from_ns - 20 * MS) // (5 * MS) + 1
            for turn in range(first, min(end_ns, to_ns) // (5 * MS)) if volts else ():
                steps.append(Step(turn * 5 * MS, volts + self.ripple * (turn % 2 - 0.5), 5 * MS))
        return steps


class World:
    """`sim:devicenet` and its kin. The node is the DUT; the bench plays all others."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.clock = VirtualClock()
        self.bus = CanBus(self.clock, node.rate)
        self.bus.dut.listener = self._hear
        self.power = NetworkPower()
        self.supply = SimSupply(lambda volts: self.set_supply(volts), lambda: self.amps)
        self.amps, self.least_volts = 0.045, 9.5
        self.boot_ns, self.reaction_ns = 120 * MS, 300 * US
        self.connected = True
        self._alarm = Alarm(self.clock, lambda: self._run(node.advance(self.clock.now_ns())))
        self._boot = Alarm(self.clock, lambda: self.boot())

    def disconnect(self) -> None:
        self.connected = False

    def set_supply(self, volts: float) -> None:
        """The network supply has changed."""
        now_ns, station = self.clock.now_ns(), self.bus.dut
        if self.connected and volts != self.power.changes[-1][1]:
            self.power.changes = [*self.power.changes[-8:], (now_ns, volts)]
        if (on := self.connected and volts >= self.least_volts) != station.active:
            station.active = on
            station.queue.clear()
            self._boot.set(now_ns + self.boot_ns if on else None)
            self._run(self.node.power(False, now_ns))

    def boot(self) -> None:
        """The node has started up."""
        self._run(self.node.power(True, self.clock.now_ns()))

    def transmit(self, frame: Frame) -> None:
        """Put a frame of the node on the bus."""
        if self.bus.dut.active:
            self.bus.send(self.bus.dut, frame)

    def hear(self, frame: Frame) -> None:
        """Hand a frame of the bus to the node."""
        self._run(self.node.receive(frame.id, frame.data, self.clock.now_ns()))

    def _hear(self, frame: Frame) -> None:
        if not frame.marks:
            self.clock.at(self.clock.now_ns() + self.reaction_ns, lambda: self.hear(frame))

    def _run(self, frames: list[tuple[int, bytes]]) -> None:
        for identifier, data in frames:
            self.transmit(Frame(0, identifier, data))
        self._alarm.set(self.node.deadline_ns)

    @property
    def signals(self) -> dict[str, Signal]:
        """What the scope's probes touch."""
        return {**self.bus.signals, POWER: self.power.signal}

    def equipment(self) -> dict[str, Equipment]:
        return {
            "power": self.supply,
            "scope": SimScope(self.clock, self.signals),
            "can": SimAdapter(self.bus),
        }

    def serve(self, host: Host) -> dict[str, Any]:
        from busbench.sim.served.power import serve_supply
        from busbench.sim.served.scopes import serve_scope
        from busbench.sim.served.slcan import serve_slcan

        scope = serve_scope(host, self.signals, host.scope_dialect)
        return {"power": serve_supply(host, self.supply), "scope": scope, "can": serve_slcan(host, self.bus)}
