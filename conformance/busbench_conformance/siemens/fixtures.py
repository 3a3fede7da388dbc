"""The fixtures of all three suites. The plugin loads them for any test that runs on such a rig."""

from typing import cast

import pytest

from busbench.drivers.rs485 import LINE
from busbench.traces import Source
from busbench.units import SECOND
from busbench_conformance.power import Power
from busbench_conformance.siemens import rows
from busbench_conformance.siemens.ascii_dialogue import AsciiDialogue
from busbench_conformance.siemens.dialogue import Dialogue, LinkDialogue
from busbench_conformance.siemens.job_dialogue import JobDialogue
from busbench_conformance.siemens.settings import AsciiSettings, LinkSettings, PtpSettings, Rk512Settings
from pytest_busbench.plugin import SESSION
from pytest_busbench.rig import Rig
from pytest_busbench.session import MARKS, Session


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Leave out the tests of which the DUT's settings exclude every row."""
    session = cast(Session, config.pluginmanager.get_plugin(SESSION))
    excluded = rows.excluded(cast(PtpSettings, session.run.spec.settings)).keys()
    idle = [item for item in items if (own := item.stash[MARKS].requirements) and excluded >= set(own)]
    config.hook.pytest_deselected(items=idle)
    items[:] = [item for item in items if item not in idle]


@pytest.fixture(scope="session")
def settings(rig: Rig) -> PtpSettings:
    """The rig's settings."""
    return cast(PtpSettings, rig.settings)


@pytest.fixture(scope="session")
def power(rig: Rig, settings: PtpSettings) -> Power:
    """Switches the DUT."""
    return Power(rig, settings.current_limit, ready_ns=settings.ready_time * SECOND)


@pytest.fixture(scope="session")
def dialogue(rig: Rig, settings: PtpSettings, power: Power) -> Dialogue:
    """The bench's end of the line, in the DUT's format. Nothing has been said yet."""
    bench = Source.DEVICE if settings.dut == "master" else Source.MASTER
    rig.get(LINE).configure(settings.line_rate, settings.line_framing, bench)
    if isinstance(settings, Rk512Settings):
        return JobDialogue(rig, settings, power)
    if isinstance(settings, LinkSettings):
        return LinkDialogue(rig, settings, power)
    return AsciiDialogue(rig, cast(AsciiSettings, settings), power)


@pytest.fixture
def dut(dialogue: Dialogue) -> Dialogue:
    """The DUT, at rest and proven alive."""
    dialogue.begin()
    return dialogue
