"""STATUS, which never appears on the line: read from the test program's data block, or from the operator."""

import pytest

from busbench.drivers.operator import OPERATOR
from busbench.drivers.rs485 import LINE
from busbench.drivers.siemens import PLC
from busbench.errors import NotTestedError
from busbench.protocols.siemens.status import CLASSES, Status, status_text
from busbench_conformance.siemens import situations
from busbench_conformance.siemens.dialogue import Dialogue, LinkDialogue
from busbench_conformance.siemens.events import EVENTS, Event
from busbench_conformance.siemens.program import OperatorProgram
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("3964r", "rk512", "ascii"), pytest.mark.needs(LINE, (PLC, OPERATOR))]


def case(event: Event) -> object:
    marks = [
        pytest.mark.requirement(f"PTP-STAT-{event.number:03d}"),
        pytest.mark.protocol(*event.protocols),
        pytest.mark.needs(*event.needs),
    ]
    return pytest.param(
        event, id=f"{event.number:03d}-{event.codes[0]:04X}-{event.protocols[0]}", marks=marks
    )


@pytest.mark.parametrize("event", [case(event) for event in EVENTS])
def test_event_is_reported(dut: Dialogue, record: Recorder, event: Event) -> None:
    program = dut.program
    assert program is not None
    event.provoke(dut)
    if isinstance(program, OperatorProgram):
        program.key = f"PTP-STAT-{event.number:03d}"
    seen = program.reported(event.codes)
    if set(seen).isdisjoint(event.codes) and isinstance(program, OperatorProgram):
        seen = program.reported(event.others)
    dut.begin()
    if Status.SEND_STILL_RUNNING in seen and set(seen).isdisjoint(event.codes):
        raise NotTestedError("an earlier job of the DUT's had not ended")
    shown = ", ".join(map(status_text, dict.fromkeys(seen))) or "nothing"
    due = " or ".join(map(status_text, event.codes))
    if set(seen).isdisjoint(event.codes) and not set(seen).isdisjoint(event.others):
        record.unfit(f"STATUS showed {shown}, which the manual allows here too; {due} was not seen")
    else:
        record.check(
            f"STATUS shows {due}", not set(seen).isdisjoint(event.codes), f"STATUS showed {shown}, not {due}"
        )


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-STAT-001")
def test_status_holds_class_and_number(dut: Dialogue, record: Recorder) -> None:
    if isinstance(dut, LinkDialogue):
        situations.stray_character(dut)
    else:
        dut.offer(dut.text(dut.common.max_length + 1))
    codes = dut.plc.reported(range(1, 0x2000))
    if not codes:
        raise NotTestedError("the DUT reported no event")
    for code in codes:
        rule = "bits 12 to 8 hold an event class, and bits 7 to 0 a number"
        record.check(rule, code >> 8 in CLASSES and code & 0xFF > 0, f"STATUS is {status_text(code)}")
    record.check(
        "a receive error has class 8", any(code >> 8 == 8 for code in codes), "no code has that class"
    )
