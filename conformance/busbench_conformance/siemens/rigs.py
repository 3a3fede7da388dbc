"""The simulated rigs. Each DUT follows its settings, so that `--set` changes both it and the checks."""

from typing import Any, Literal

from busbench.protocols.siemens.buffer import ReceiveBuffer
from busbench.protocols.siemens.rk512 import Area
from busbench.protocols.siemens.rk512_sides import Memory
from busbench.sim.clock import VirtualClock
from busbench.sim.rs485 import Bus
from busbench.sim.siemens.interfaces import AsciiInterface, Interface, LinkInterface, Rk512Interface
from busbench.sim.siemens.worlds import CpuWorld
from busbench.suite import Simulation
from busbench_conformance.siemens.settings import (
    AsciiSettings,
    LinkSettings,
    PtpSettings,
    Rk512Settings,
    nanoseconds,
)


def _bus(settings: PtpSettings, wires: Literal[2, 4] = 4) -> Bus:
    return Bus(VirtualClock(), wires, settings.line_rate, settings.line_framing, echo=wires == 2)


def _world(
    settings: PtpSettings, bus: Bus, interface: Interface, message: bytes = b"ST,GS,+012.50kg"
) -> CpuWorld:
    switched = settings.supply is not None
    world = CpuWorld(bus, interface, switched=switched, clears_at_start=settings.buffer_clears_at_start)
    if settings.sends_every:
        world.message, world.period_ns = message, nanoseconds(settings.sends_every)
    return world


def _buffer(settings: PtpSettings) -> ReceiveBuffer:
    return ReceiveBuffer(settings.buffer_frames, settings.buffer_overwrite)


def link_world(settings: LinkSettings) -> CpuWorld:
    """A CPU with 3964(R)."""
    return _world(settings, _bus(settings), LinkInterface(settings.expected, _buffer(settings)))


def rk512_world(settings: Rk512Settings) -> CpuWorld:
    """A CPU with RK 512. Its flags are clear, and its other areas hold text."""
    memory: Memory = {
        (region.area, region.block): bytearray(
            0 if region.area is Area.M else 0x30 + n % 64 for n in range(region.stop)
        )
        for region in settings.regions
    }
    return _world(settings, _bus(settings), Rk512Interface(settings.expected, memory, settings.response_ns))


def ascii_world(settings: AsciiSettings) -> CpuWorld:
    """A CPU with the ASCII driver."""
    bus = _bus(settings, settings.wires)
    interface = AsciiInterface(
        settings.parameters, _buffer(settings), bus.dut.character_ns, settings.stores_in_stop
    )
    return _world(settings, bus, interface)


_LINE: dict[str, Any] = {
    "rate": 9600,
    "framing": "8E1",
    "load": "test",
    "ready_time": "500ms",
    "allow": ["restart"],
}
_DEVICE, _MASTER = _LINE | {"dut": "device", "supply": "24V"}, _LINE | {"dut": "master"}
_OPEN = _DEVICE | {"load": "open"}
_MEMORY = {"areas": ["DB10:400", "DB11:20", "M:128", "E:16", "A:16", "Z:64", "T:64"]}
_SERVED = _MEMORY | {"writable": "DB10:20-319", "flag": "100.6", "missing_block": 99}
#: A host cannot make gaps of the default 4 ms.
_SLOW = {"character_delay": "50ms"}
_BY_END = _SLOW | {"end_criterion": "character", "end_characters": "0D 0A"}
_STAGED: dict[str, dict[str, Any]] = {
    "length": _SLOW | {"end_criterion": "length", "fixed_length": 16},
    "whole": _BY_END | {"send_mode": "b", "check_bytes": 2},
    "append": _BY_END | {"send_mode": "c"},
    "scale": _BY_END | {"send_mode": "c", "flow_control": True, "send_length": 17, "sends_every": "500ms"},
    "two-wire": _SLOW | {"wires": 2},
    "open": {"load": "open"},
    "two-wire-open": {"load": "open", "wires": 2},
}

LINK = [
    Simulation("3964r", link_world, _DEVICE | {"priority": "low", "buffer_frames": 4}),
    Simulation("3964r-master", link_world, _MASTER | {"priority": "high"}),
    Simulation("3964r-open", link_world, _OPEN, general=False),
]
RK512 = [
    Simulation("rk512", rk512_world, _DEVICE | _SERVED | {"priority": "low"}),
    Simulation("rk512-master", rk512_world, _MASTER | _SERVED | {"priority": "high"}),
    Simulation("rk512-open", rk512_world, _OPEN | _MEMORY, general=False),
]
ASCII = [
    Simulation("ascii", ascii_world, _DEVICE | _SLOW | {"buffer_frames": 4}),
    Simulation("ascii-master", ascii_world, _MASTER | _BY_END | {"flow_control": True, "buffer_frames": 4}),
    *(
        Simulation(f"ascii-{name}", ascii_world, _DEVICE | settings, general=False)
        for name, settings in _STAGED.items()
    ),
]
