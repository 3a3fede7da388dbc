"""The simulated rigs: a device, a scanner, and other kinds of device for what only they can show."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

from busbench.errors import InputError
from busbench.protocols.devicenet.codec import Choice
from busbench.protocols.devicenet.identifiers import RATES
from busbench.protocols.devicenet.node import Node
from busbench.protocols.devicenet.product import Product
from busbench.protocols.devicenet.scanner import OfflineOwner, Scanner
from busbench.sim.devicenet.world import World
from busbench.suite import Simulation
from busbench_conformance.devicenet.settings import DeviceNetSettings

DEVICE, MASTER = "devicenet", "devicenet-master"
GROUP_2, SMALL, PEER, LAB = (f"devicenet-{name}" for name in ("group2", "small", "peer", "lab"))
SUPPRESSING = "devicenet-master-cyclic"
_SETTINGS = {
    "supply": "24V",
    "rate": 500_000,
    "load": "test",
    "allow": ["outputs", "reset", "settings", "mac"],
}


def _node(product: Product, settings: DeviceNetSettings, mac: int) -> Node:
    if settings.rate not in RATES:
        raise InputError("A simulated DeviceNet node has 125, 250 or 500 kbit/s. Set rate to one of them.")
    node = Node(product, mac if settings.mac is None else settings.mac, int(settings.rate))
    node.access.quick_connect = settings.quick_connect
    return node


def _device(settings: DeviceNetSettings) -> World:
    return World(_node(settings.product(), settings, 2))


def _small(settings: DeviceNetSettings) -> World:
    """A small controller: two connections in one group, the format 16/16, and poll alone."""
    world = _device(settings)
    product = world.node.product
    product.ucmm, product.most_connections, product.formats = {3: (4, 3)}, 2, (2,)
    product.sizes = {Choice.POLL: (6, 4)}
    return world


def _lab(settings: DeviceNetSettings) -> World:
    """Under interference that destroys one frame in forty, on a supply that is itself under test."""
    world = _device(settings)
    world.bus.disturbs = cycle([False] * 39 + [True]).__next__
    return world


class MasterWorld(World):
    """A scanner whose scan list has the bench's slave."""

    def __init__(self, settings: DeviceNetSettings) -> None:
        product = Product(
            device_type=12, product_code=2, serial=0x0B0B0002, name="busbench simulated scanner"
        )
        # Its client has message ID 0 of group 3.
        product.sizes, product.predefined, product.offline_set = {}, False, False
        product.ucmm = {1: (0, 1), 3: (1, 2, 3, 4)}
        super().__init__(_node(product, settings, 0))
        offered = settings.product().sizes
        choice = Choice(sum(offered)) & ~(Choice.CYCLIC if Choice.COS in offered else Choice(0))
        self.scanner = Scanner(self.node, settings.slave_mac, choice)
        self.owner = OfflineOwner(self.node, spare_mac=settings.bench_mac - 1)
        self.node.clients += [self.scanner, self.owner]


def _suppressing(settings: DeviceNetSettings) -> World:
    world = MasterWorld(settings)
    world.scanner.choice = Choice.CYCLIC | Choice.SUPPRESS
    return world


def _staged(
    name: str, build: Callable[[DeviceNetSettings], World], **settings: Any
) -> Simulation[DeviceNetSettings]:
    return Simulation(name, build, {"dut": "device", **_SETTINGS, **settings}, general=False)


SIMULATIONS = [
    Simulation(DEVICE, _device, {"dut": "device", **_SETTINGS}),
    Simulation(MASTER, MasterWorld, {"dut": "master", **_SETTINGS}),
    Simulation(GROUP_2, _device, {"dut": "device", **_SETTINGS, "ucmm": False, "ports": 1}),
    _staged(SMALL, _small),
    _staged(SUPPRESSING, _suppressing, dut="master"),
    _staged(PEER, _device, predefined_set=False),
    _staged(LAB, _lab, immunity_test=True, supply_test=True, silence=3),
]
