"""The DUT's signal, under any of the three protocols."""

import pytest

from busbench.drivers.instruments import ANALYSER, SCOPE
from busbench.drivers.rs485 import LINE
from busbench.errors import NotTestedError
from busbench_conformance.serial_line import LineWatch
from busbench_conformance.siemens.dialogue import Dialogue
from busbench_conformance.siemens.settings import nanoseconds

pytestmark = [pytest.mark.protocol("3964r", "rk512", "ascii"), pytest.mark.needs(LINE)]


def shoot(dut: Dialogue, characters: int, *, fine: bool = False, logic: bool = False) -> None:
    """Record what the DUT sends. One that cannot be understood has still shown its signal."""

    def talk() -> None:
        try:
            # On two wires, the rest after a frame shows which level is idle, so a short shot needs one.
            dut.provoke(length=2 if fine else 24)
            dut.take()
        except NotTestedError:
            dut.ping()

    dut.power.on()
    dut.settle()
    if dut.has_plc:
        dut.plc.reset()
    # A whole exchange takes the adapter's latency several times.
    window_ns = characters * dut.line.character_ns + (
        0 if fine else min(2 * dut.line.latency_ns, nanoseconds(0.05))
    )
    LineWatch(dut.rig).record(window_ns, dut.line.rate, talk, fine=fine, logic=logic)


@pytest.mark.needs(ANALYSER)
@pytest.mark.provokes("PTP-PHY-001", "PTP-PHY-002")
def test_rate_and_format(dialogue: Dialogue) -> None:
    shoot(dialogue, 60, logic=True)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("PTP-PHY-005", "PTP-PHY-019", "PTP-PHY-02[0-3]", "PTP-PHY-039")
def test_levels_edges_and_eye(dialogue: Dialogue) -> None:
    shoot(dialogue, 45)


@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("PTP-PHY-038")
def test_ringing(dialogue: Dialogue) -> None:
    shoot(dialogue, 4, fine=True)


@pytest.mark.protocol("ascii")
@pytest.mark.needs(SCOPE)
@pytest.mark.provokes("PTP-PHY-006", "PTP-PHY-03[0-4]")
def test_two_wire_driver(dialogue: Dialogue) -> None:
    shoot(dialogue, 45)
