"""The part of 3964(R), RK 512 and the ASCII driver in `busbench init` and `busbench doctor`."""

import pytest

from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.siemens.block import DLE, STX
from busbench_conformance.doctoring import Trip
from busbench_conformance.serial_line.doctor import CHANNELS, by_echo
from busbench_conformance.setting_up import Parts
from busbench_conformance.siemens.dialogue import Dialogue, LinkDialogue
from busbench_conformance.siemens.job_dialogue import JobDialogue
from busbench_conformance.siemens.partner import is_a


def parts(name: str, dut: str) -> Parts:
    """The defaults of the CPU 31xC."""
    settings = {"rate": 9600, "framing": "8E1", "supply": "24V"}
    return Parts({"driver": "rs485", "wires": 4}, CHANNELS, settings, max_amps="1A")


def greet(request: pytest.FixtureRequest) -> str:
    """As each test begins."""
    dut: Dialogue = request.getfixturevalue("dut")
    answers = (
        "takes a block" if isinstance(dut, LinkDialogue) else "takes a frame" if dut.has_plc else "sends"
    )
    return f"The station {answers}{', and its test program answers' * dut.has_plc}."


def round_trip(dut: Dialogue) -> Trip:
    """From STX to DLE. The block that must follow is the harmless one of the settings."""
    if trip := by_echo(dut.line, dut.timer):
        return trip
    if not isinstance(dut, LinkDialogue):
        raise NotApplicableError("the ASCII driver answers nothing, and this adapter has no echo")
    if not (dut.has_plc or isinstance(dut, JobDialogue)):
        raise NotApplicableError(
            "so many blocks would fill the station's buffer, and no test program empties it"
        )
    partner = dut.partner

    def make() -> float:
        began_ns = dut.timer.now_ns()
        partner.put(STX)
        opened = is_a(partner.get(partner.answer_ns), DLE)
        taken_ns = dut.timer.now_ns() - began_ns - 2 * dut.line.character_ns
        if not (opened and is_a(partner.reply_to(partner.put(partner.encode(dut.payload()))), DLE)):
            raise NotTestedError("the station stopped taking blocks; its buffer may be full")
        dut.digest()
        return taken_ns

    return Trip(dut.line, make, dut.line.latency_ns)
