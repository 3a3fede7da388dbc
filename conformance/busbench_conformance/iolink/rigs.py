"""The simulated rigs. Those that are not general stage a kind of device, or a partner that misbehaves."""

from collections.abc import Callable
from itertools import count
from typing import Any

from busbench.protocols.iolink import isdu, pages
from busbench.protocols.iolink.codec import COM2
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.events import Event, EventCode, EventMode, EventType
from busbench.protocols.iolink.isdu import ErrorType, IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Phase
from busbench.sim.iolink import example, worlds
from busbench.sim.iolink.example import EXAMPLE
from busbench.sim.seeding import wrap
from busbench.suite import Simulation, World
from busbench.units import MS, SECOND
from busbench_conformance.iolink.settings import IoLinkSettings

DEVICE, MASTER = "iolink", "iolink-master"
TMG, ACTUATOR, LEGACY = "iolink-tmg", "iolink-actuator", "iolink-legacy"
LOSSY, SLOW, OLD_PARTNER, TWO_PORTS = (f"{MASTER}-{name}" for name in ("lossy", "slow", "legacy", "sync"))


def _in_mode(mode: int, error: ErrorType, **request: object) -> dict[str, object]:
    return {"error": error.value, "given": [{"index": example.MODE, "data": f"{mode:02X}"}], **request}


_TOO_HIGH = {"index": example.RESET_POINT, "data": "0FA0"}
_COMMON = {"supply": "24V", "edition": "1.1.2", "iodd": EXAMPLE}
#: What the example's vendor would declare.
_DEVICE = _COMMON | {
    "dut": "device",
    "allow": ["parameters", "reset", "factory-reset"],
    "invalid_inputs": [{"index": example.MODE, "data": f"{example.WARMING_UP:02X}"}],
    "refusals": [
        _in_mode(example.SERVICE, ErrorType.APP_DEV, index=example.OFFSET),
        _in_mode(example.SERVICE, ErrorType.SERV_NOTAVAIL, index=example.GAIN),
        _in_mode(example.SERVICE, ErrorType.FUNC_UNAVAILTEMP, index=2, data=f"{example.TEACH:02X}"),
        _in_mode(example.WARMING_UP, ErrorType.APP_DEVNOTRDY, index=example.GAIN),
        {"error": ErrorType.PAR_SETINVALID.value, **_TOO_HIGH},
        {
            "error": ErrorType.PAR_SETINCONSIST.value,
            "given": [{"index": 2, "data": "03"}, _TOO_HIGH],
            "index": 2,
            "data": "04",
        },
    ],
}
_MASTER = _COMMON | {"dut": "master", "allow": ["outputs", "data-storage"]}

#: V1.0, without ISDUs: interleave with odd lengths both ways, and no MinCycleTime.
_OLD = Description(
    name="a simulated V1.0 device",
    vendor_id=0xFFFF,
    device_id=0x0B0B03,
    revision=pages.REVISION_1_0,
    rate=COM2,
    pd_in_bits=24,
    pd_out_bits=8,
)
_ACTUATOR = EXAMPLE.model_copy(
    update={
        "name": "a simulated actuator",
        "sio": False,
        "data_storage": False,
        "pd_in_bits": 0,
        "pd_out_bits": 8,
    }
)


def remind(world: Any, every_ns: int, *events: Event) -> None:
    """Have the device raise some events again and again, while it communicates."""

    def ring() -> None:
        if world.device.link.phase is not Phase.STARTUP:
            for event in events:
                world.device.parameters.signal(event)
        world.clock.at(world.clock.now_ns() + every_ns, ring)

    world.clock.at(every_ns, ring)


REMINDER = Event.of(EventMode.SINGLE_SHOT, EventType.NOTIFICATION, EventCode.NO_MALFUNCTION)


def _actuator(settings: IoLinkSettings) -> World:
    world = worlds.DeviceWorld(settings)
    remind(world, 1_150 * MS, REMINDER)
    return world


def _lossy(settings: IoLinkSettings) -> World:
    """Every fourth reply is missing, or has a wrong checksum, parity or stop bit."""
    world, replies = worlds.MasterWorld(settings), count(1)

    def frames(original: Callable[[bytes], list[list[int]]], reply: bytes) -> list[list[int]]:
        turn = next(replies) % 16
        bits = original(reply[:-1] + bytes([reply[-1] ^ (turn == 8)]))
        bits[-1][-2] ^= turn == 12
        bits[-1][-1] ^= turn == 0
        return [] if turn == 4 else bits

    wrap("device_node.transmitter.frames", frames)(world)
    return world


def _slow(settings: IoLinkSettings) -> World:
    """It replies as late as it may, flags its inputs as invalid, and never has its VendorName ready."""
    world = worlds.MasterWorld(settings)
    world.device_node.response_bits, world.device_node.transmitter.gap_bits = 9.8, 2.8
    world.device.inputs_valid, usual_ns = False, world.device.isdu.busy_ns

    def serve(original: Callable[[IsduRequest], IsduReply], request: IsduRequest) -> IsduReply:
        world.device.isdu.busy_ns = 60 * SECOND if request.index == isdu.VENDOR_NAME else usual_ns
        return original(request)

    wrap("device.isdu.serve", serve)(world)
    return world


def _staged(
    name: str, build: Callable[[IoLinkSettings], World], settings: dict[str, Any]
) -> Simulation[IoLinkSettings]:
    return Simulation(name, build, settings, general=False)


_PLAIN: dict[str, Any] = {"refusals": [], "invalid_inputs": []}
SIMULATIONS: list[Simulation[IoLinkSettings]] = [
    Simulation(DEVICE, worlds.DeviceWorld, _DEVICE),
    Simulation(MASTER, worlds.MasterWorld, _MASTER),
    Simulation(TMG, worlds.TmgWorld, _DEVICE),
    _staged("iolink-ifm", worlds.IfmWorld, _DEVICE),
    _staged("iolink-tmg-transparent", worlds.TransparentWorld, _DEVICE),
    _staged(ACTUATOR, _actuator, _DEVICE | _PLAIN | {"iodd": _ACTUATOR, "edition": "1.1.5", "rate": "COM3"}),
    _staged(LEGACY, worlds.DeviceWorld, _DEVICE | _PLAIN | {"iodd": _OLD}),
    _staged(f"{MASTER}-ifm", worlds.IfmMasterWorld, _MASTER),
    _staged(LOSSY, _lossy, _MASTER),
    _staged(SLOW, _slow, _MASTER | {"iodd": EXAMPLE.model_copy(update={"min_cycle_us": 20_000})}),
    _staged(OLD_PARTNER, worlds.MasterWorld, _MASTER | {"iodd": _OLD}),
    _staged(TWO_PORTS, worlds.TwoPortWorld, _MASTER | {"sync_offset": "20us"}),
]
