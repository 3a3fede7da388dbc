"""Switching a DUT, or its partner, through the rig's programmable supply."""

from dataclasses import dataclass

from busbench.drivers.instruments import SUPPLY
from busbench.errors import NotTestedError
from pytest_busbench.rig import Rig


@dataclass
class Power:
    """Without a programmable supply, whatever it would feed is taken to be powered."""

    rig: Rig
    limit_amps: float
    #: From switching on until the load must be ready, and from switching off until it has stopped.
    ready_ns: float = 0
    discharge_ns: float = 0
    is_on: bool = False

    def on(self, wait: bool = True) -> bool:
        """Switch on, and say whether that changed anything."""
        if self.is_on or not self.rig.has(SUPPLY):
            return False
        if self.rig.settings.supply is None:
            raise NotTestedError('needs the voltage to set: add supply = "24V" to the rig file')
        self.rig.get(SUPPLY).set_output(self.rig.settings.supply, self.limit_amps)
        self.is_on = True
        self.rig.timer.sleep(self.ready_ns if wait else 0)
        return True

    def off(self) -> None:
        """Switch off."""
        self.rig.get(SUPPLY).off()
        self.is_on = False
        self.rig.timer.sleep(self.discharge_ns)
