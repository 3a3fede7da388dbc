"""OWEN's part in `busbench init` and `busbench doctor`."""

import pytest

from busbench.drivers.owen_jobs import JOBS
from busbench.drivers.rs485 import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.owen.frames import MOST_LETTERS, STOP
from busbench.units import MS, SECOND
from busbench_conformance.doctoring import Trip
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.serial_line.doctor import CHANNELS, by_echo
from busbench_conformance.setting_up import Parts
from pytest_busbench.rig import Rig


def parts(name: str, dut: str) -> Parts:
    """The factory settings of most devices."""
    settings = {"address": 16, "rate": 9600, "framing": "8N1"}
    return Parts(
        {"driver": "rs485", "wires": 2}, CHANNELS, settings | ({"supply": "24V"} if dut == "device" else {})
    )


def greet(rig: Rig, request: pytest.FixtureRequest) -> str:
    """Read the device's name, or hear the master."""
    if rig.settings.dut == "device":
        device: LineMaster = request.getfixturevalue("device")
        names = [str(answer.value) for answer in map(device.read, ("dev", "ver")) if answer.ok]
        return f"The device answers at {device.network}{': ' * bool(names)}{', '.join(names)}"
    if rig.has(JOBS):
        request.getfixturevalue("master")
        return "The master reads a value from the bench, and reports it."
    request.getfixturevalue("line_device")
    if STOP not in rig.get(LINE).read(2 * MOST_LETTERS, 10 * SECOND):
        raise NotTestedError("no request in 10 s; make the master poll, and check `rate` and `framing`")
    return "The master sends requests."


def round_trip(rig: Rig, request: pytest.FixtureRequest) -> Trip:
    """Without an echo, the device's reply delay is a part of each trip."""
    line, timer = rig.get(LINE), rig.timer
    if rig.settings.dut != "device":
        raise NotApplicableError("a master answers nothing; measure the adapter on a rig with a device")
    if trip := by_echo(line, timer):
        return trip
    asked = request.getfixturevalue("device").frame("dev", True).wire()

    def make() -> float:
        timer.sleep(5 * MS)
        began_ns, heard = timer.now_ns(), b""
        line.write(asked)
        while not heard.endswith(STOP):
            more = line.receive(SECOND + line.timeout_ns)
            if not more or len(heard) > 2 * MOST_LETTERS:
                raise NotTestedError("the device does not answer a read of dev")
            heard += bytes(each.value for each in more)
        return timer.now_ns() - began_ns - (len(asked) + len(heard)) * line.character_ns

    return Trip(line, make, line.latency_ns)
