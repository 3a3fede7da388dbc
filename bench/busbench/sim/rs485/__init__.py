"""A simulated RS-485 or RS-422 line, with the bench's adapter at one end and a DUT at the other."""

from busbench.sim.rs485.bus import Bus, Station
from busbench.sim.rs485.node import Engine, Node
from busbench.sim.rs485.stage import Stage

__all__ = ["Bus", "Engine", "Node", "Stage", "Station"]
