"""The IO-Link fixtures. The plugin loads them for any test that runs on an IO-Link rig."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE, SUPPLY, Acquisition, Probe, Scope, Trigger
from busbench.drivers.iolink_line import LINE
from busbench.errors import NotTestedError
from busbench.protocols.iolink.decoder import Traffic, decode
from busbench.protocols.iolink.pages import Phase
from busbench.traces import Capture
from busbench.units import MS
from busbench_conformance.iolink.line_master import LineMaster
from busbench_conformance.iolink.settings import IoLinkSettings
from pytest_busbench.rig import Rig

SIGNAL = "C/Q"
#: T_RDL, and a supply's own ramp.
_READY_NS = 400 * MS
#: Low enough for a signal that is too weak to be legal.
_TRIGGER_VOLTS = 5.0


@pytest.fixture(scope="session")
def settings(rig: Rig) -> IoLinkSettings:
    """The rig's settings."""
    return cast(IoLinkSettings, rig.settings)


@dataclass
class Power:
    """The device's supply. Without a programmable one, the device is taken to be powered."""

    rig: Rig
    settings: IoLinkSettings
    is_on: bool = False

    def on(self, wait: bool = True) -> None:
        """Switch on, and wait until a device must be ready."""
        if self.rig.has(SUPPLY) and not self.is_on:
            if self.settings.supply is None:
                raise NotTestedError('needs the voltage to set: add supply = "24V" to the rig file')
            self.rig.get(SUPPLY).set_output(self.settings.supply, self.settings.current_limit)
            self.is_on = True
            self.rig.timer.sleep(_READY_NS if wait else 0)

    def off(self) -> None:
        """Take the device away."""
        self.rig.get(SUPPLY).off()
        self.is_on = False


@pytest.fixture(scope="session")
def power(rig: Rig, settings: IoLinkSettings) -> Power:
    """Switches the device, be it the DUT or a master's partner."""
    return Power(rig, settings)


@pytest.fixture(scope="session")
def line_master(rig: Rig, settings: IoLinkSettings) -> LineMaster:
    """The bench's master, which remembers the device's rate."""
    return LineMaster(rig.get(LINE), rig.timer, settings.rate)


@pytest.fixture
def device(line_master: LineMaster, power: Power) -> Iterator[LineMaster]:
    """The device, awake, proven alive and in STARTUP. It is led back there after the test."""
    power.on()
    line_master.connect()
    yield line_master
    with suppress(NotTestedError):
        line_master.enter(Phase.STARTUP)


@dataclass
class Watch:
    """The scope or analyser on C/Q. Each shot goes through the passive checks."""

    scope: Scope
    settings: IoLinkSettings

    def arm(
        self, window_ns: float, resolution_ns: float, *, rising: bool | None = True, before_ns: float = MS
    ) -> None:
        """Wait for an edge of C/Q; with `rising=None`, record at once."""
        probe = Probe(SIGNAL, -6.0, (self.settings.supply or 30.0) + 7)
        trigger = None if rising is None else Trigger(SIGNAL, _TRIGGER_VOLTS, rising)
        self.scope.arm(Acquisition((probe,), round(window_ns), resolution_ns, trigger, round(before_ns)))

    def fetch(self, timeout_ns: int = 3_000 * MS) -> None:
        """Take the shot."""
        self._shot(timeout_ns)

    def decoded(self, timeout_ns: int = 3_000 * MS) -> Traffic:
        """Take the shot, and decode it for a test that must see what it caught."""
        return decode(self._shot(timeout_ns), self.settings)

    def _shot(self, timeout_ns: int) -> Capture:
        capture = self.scope.fetch(timeout_ns)
        if capture is None:
            raise NotTestedError("the scope saw no edge on C/Q; check the probe and the DUT's supply")
        return capture


@pytest.fixture
def watch(rig: Rig, settings: IoLinkSettings) -> Watch:
    """The scope, or else the logic analyser."""
    return Watch(rig.get(SCOPE if rig.has(SCOPE) else ANALYSER), settings)
