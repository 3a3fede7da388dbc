"""The ctypes binding, against a C stand-in with the documented structures."""

import ctypes
import shutil
import struct
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from busbench.drivers import tmg_library
from busbench.drivers.equipment import drivers
from busbench.drivers.iolink_tmg import TmgConfig, TransparentUart
from busbench.errors import NotTestedError, RigError
from busbench.protocols.iolink.events import Event
from busbench.protocols.iolink.isdu import ErrorType, IsduRequest
from busbench.protocols.iolink.pages import Command
from busbench.protocols.iolink.port import Inspection, PortConfig, PortState
from busbench.sim.clock import VirtualClock


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    library = tmp_path_factory.mktemp("tmg") / "stand_in.so"
    source = Path(__file__).with_name("tmg_stand_in.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
    return library


class StandIn:
    """A copy of its own, and so a state of its own, for each test."""

    def __init__(self, path):
        self.path, self.module = str(path), ctypes.CDLL(str(path))

    def number(self, name):
        return ctypes.c_int32.in_dll(self.module, name)

    def octets(self, name, size):
        return bytes((ctypes.c_uint8 * size).in_dll(self.module, name))

    def open(self, **keys):
        return drivers()["iolink-tmg"].open(TmgConfig(library=self.path, **keys), VirtualClock())


@pytest.fixture
def tmg(built, tmp_path):
    return StandIn(shutil.copy(built, tmp_path))


def test_the_structures_have_the_documented_sizes():
    sizes = {"DeviceIdentification": 124, "MasterInfo": 19, "PortConfiguration": 31, "InfoEx": 29}
    sizes |= {"Parameter": 262, "Event": 11, "Counters": 12, "Transparent": 92}
    assert {name: ctypes.sizeof(getattr(tmg_library, name)) for name in sizes} == sizes


def test_a_port_is_configured_and_left_off(tmg):
    master = tmg.open()
    assert (master.model, master.state()) == (
        "TMG USB IO-Link Master V2.3.1, firmware 2.4.6",
        PortState.NO_DEVICE,
    )
    config = PortConfig(
        cycle_ns=2_300_000, inspection=Inspection.IDENTICAL, vendor_id=310, device_id=722, serial=b"42"
    )
    assert master.configure(config)
    assert tmg.octets("configuration", 31) == bytes.fromhex(
        f"17 0C 11 00 00 0000 02 0136 0002D2 3432{'00' * 14} 20 20"
    )
    assert master.state() is PortState.OPERATE
    master.configure(PortConfig(inspection=Inspection.TYPE_COMP, vendor_id=1))
    assert master.state() is PortState.WRONG_DEVICE
    master.close()
    master.close()
    assert (tmg.octets("configuration", 31), tmg.number("open_handles").value) == (bytes(31), 0)


def test_parameters_and_refusals(tmg):
    master, longest = tmg.open(), bytes(range(232))
    assert master.request(IsduRequest(0x1234, 7, longest)).error is None
    assert master.request(IsduRequest(0x1234, 7)).data == longest
    assert [master.request(IsduRequest(index)).error for index in (0xFF, 0x3412)] == [
        ErrorType.IDX_NOTAVAIL
    ] * 2
    with pytest.raises(NotTestedError, match="not supported"):
        master.request(IsduRequest(0))
    # It refuses Index 0, so the page is the one that it kept.
    assert bytes(master.page().values()) == bytes.fromhex("17 21 11 50 00 0136 0002D2")


def test_inputs_events_counters_and_commands(tmg):
    master = tmg.open()
    assert master.inputs() == (b"\xab\xcd", True)
    # The second event is another port's, and the third the master's own "device lost".
    assert master.events() == [Event(0xF4, 0x8CA0), Event(0xFA, 0xFF22)]
    assert master.counters() == (100_000, 3, 1)
    master.command(Command.FALLBACK)
    assert tmg.number("last_command").value == 5


def test_what_goes_wrong_is_named(tmg, tmp_path):
    with pytest.raises(RigError, match="Cannot open the TMG master on COM1"):
        tmg.open(port="COM1")
    with pytest.raises(NotTestedError, match="bad parameter"):
        tmg.open(channel=2).state()
    master = tmg.open()
    tmg.number("unplugged").value = 1
    with pytest.raises(RigError, match="unplugged"):
        master.state()
    for count, text in ((0, "No TMG USB master"), (2, "COM7, COM9")):
        tmg.number("masters").value = count
        with pytest.raises(RigError, match=text):
            tmg.open()
    with pytest.raises(RigError, match="Cannot load the TMG library"):
        tmg_library.load(str(tmp_path / "none.dll"))


def test_transparent_mode_is_entered_and_left(tmg):
    written, opened = [], []
    port = SimpleNamespace(write=written.append, close=opened.pop)
    uart = TransparentUart(
        tmg_library.load(tmg.path), TmgConfig(), VirtualClock(), lambda name: opened.append(name) or port
    )
    uart.enter(38400.0)
    *numbers, start, end = struct.unpack("<11I16s32s", tmg.octets("transparent", 92))
    assert numbers == [0, 4000, 1, 7, 0x1F, 38400, 2, 250, 1000, 32, 0]
    assert (start[:2], opened) == (b"\xa2\x00", ["COM7"])
    uart.close()
    assert (written, opened) == ([end], [])
    tmg.number("has_transparent_mode").value = 0
    with pytest.raises(RigError, match="refused transparent mode"):
        uart.enter(38400.0)
    assert tmg.number("open_handles").value == 0
