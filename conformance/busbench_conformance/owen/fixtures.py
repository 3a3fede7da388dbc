"""The OWEN fixtures. The plugin loads them for any test that runs on an OWEN rig."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import cast

import pytest

from busbench.drivers.instruments import SUPPLY
from busbench.drivers.owen_jobs import JOBS
from busbench.drivers.rs485 import LINE
from busbench.errors import NotTestedError
from busbench.protocols.owen.profile import OwenSettings
from busbench_conformance.owen.line_device import LineDevice
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.owen.writing import Target, safe_names
from busbench_conformance.serial_line import LineWatch
from pytest_busbench.rig import Rig


@pytest.fixture(scope="session")
def settings(rig: Rig) -> OwenSettings:
    """The rig's settings."""
    return cast(OwenSettings, rig.settings)


@pytest.fixture(scope="session")
def line_master(rig: Rig, settings: OwenSettings) -> LineMaster:
    """The bench's master. A device on a programmable supply is switched on."""
    master = LineMaster(rig.get(LINE), rig.timer, settings)
    if rig.has(SUPPLY) and settings.supply:
        rig.get(SUPPLY).set_output(settings.supply, settings.current_limit)
        master.await_restart()
    return master


@pytest.fixture
def device(line_master: LineMaster) -> LineMaster:
    """The device, proven alive."""
    line_master.connect()
    return line_master


@pytest.fixture(scope="session")
def shows_writes() -> dict[str, bool]:
    """By name, whether a parameter has shown a write when it was read back."""
    return {}


@pytest.fixture
def target(rig: Rig, device: LineMaster, shows_writes: dict[str, bool]) -> Callable[..., Target]:
    """`target()` gives a parameter to write: one that is `safe`, or else the stored reply delay.

    A good write is first seen to change it; without that, "nothing changed" would prove nothing.
    """

    def claim(name: str | None = None) -> Target:
        name = name or next(iter(safe_names(device)), None) or device.delay_name()
        found = Target.claim(rig, device, name)
        if name not in shows_writes:
            other = found.other()
            shows_writes[name] = device.exchange(found.request(other)).ok and found.holds(other)
            found.restore()
        if not shows_writes[name]:
            raise NotTestedError(f"a good write does not change {name}; mark another parameter as safe")
        return found

    return claim


@pytest.fixture
def announce(request: pytest.FixtureRequest) -> Callable[[str], None]:
    """Prints at once, past pytest's capturing."""

    def show(text: str) -> None:
        plugins = request.config.pluginmanager
        terminal, capture = plugins.get_plugin("terminalreporter"), plugins.get_plugin("capturemanager")
        if terminal:
            with capture.global_and_fixture_disabled() if capture else nullcontext():
                terminal.write(f"\n{text}\n", flush=True, yellow=True)

    return show


@pytest.fixture
def watch(rig: Rig) -> LineWatch:
    """The scope, or else the logic analyser."""
    return LineWatch(rig)


@pytest.fixture(scope="session")
def line_device(rig: Rig, settings: OwenSettings) -> LineDevice:
    """The device that the bench plays for a master."""
    return LineDevice(rig.get(LINE), rig.timer, settings, rig.get(JOBS) if rig.has(JOBS) else None)


@pytest.fixture(scope="session")
def master(line_device: LineDevice) -> LineDevice:
    """The same, once the master has shown that it reads a right reply and gives its value."""
    job = line_device.poll()
    place = 0 if line_device.settings.catalog[job.name].operational else job.index
    for _ in range(3):
        result = line_device.run(job)
        if line_device.gave(result, line_device.device.store.get(job.name, place)):
            return line_device
    heard = "" if result.turns else ", and no request of its was heard"
    raise NotTestedError(f"with a right reply to {job.name}, {result}{heard}")
