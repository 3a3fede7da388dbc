"""What a node is and offers."""

from dataclasses import dataclass, field

from busbench.protocols.devicenet.codec import Choice


def _sizes() -> dict[Choice, tuple[int, int]]:
    return {Choice.POLL: (10, 16), Choice.STROBE: (2, 8), Choice.COS: (4, 2), Choice.CYCLIC: (4, 2)}


@dataclass
class Product:
    """The defaults are those of the bench's own slave, whose vendor ID no maker has."""

    vendor: int = 0xFFFF
    device_type: int = 0
    product_code: int = 1
    revision: tuple[int, int] = (1, 1)
    serial: int = 0x0B0B0001
    name: str = "busbench simulated node"
    #: The octets that each I/O connection of the predefined set produces and consumes.
    sizes: dict[Choice, tuple[int, int]] = field(default_factory=_sizes)
    predefined: bool = True
    #: The message IDs that UCMM can give out in each group. Without any, it is a group 2 only server.
    ucmm: dict[int, tuple[int, ...]] = field(default_factory=lambda: {1: (0, 1), 2: (1, 2), 3: (0, 1, 2, 3)})
    most_connections: int = 4
    #: Body formats; the first is the default.
    formats: tuple[int, ...] = (0, 1, 2, 3, 4)
    #: The longest explicit message that it takes.
    explicit_size: int = 64
    fragment_timeout_ms: float = 1200
    #: An expected packet rate is rounded up to a multiple of this.
    resolution_ms: int = 4
    offline_set: bool = True
