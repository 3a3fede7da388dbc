"""A master port as its host sees it (11.2): what can be configured, and what it reports."""

from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum, auto
from typing import NamedTuple

from busbench.protocols.iolink.pages import REVISION_1_1


class PortMode(StrEnum):
    """`PREOPERATE` is IO-Link that stops in that phase."""

    INACTIVE = "inactive"
    DI = "di"
    DO = "do"
    PREOPERATE = "preoperate"
    OPERATE = "operate"


class Inspection(IntEnum):
    """Table 78."""

    NO_CHECK = 0
    TYPE_COMP = 1
    IDENTICAL = 2


class PortState(Enum):
    """`WRONG_DEVICE` stands for any fault of revision, identity, cycle time or Data Storage."""

    NO_DEVICE = auto()
    PREOPERATE = auto()
    OPERATE = auto()
    WRONG_DEVICE = auto()


@dataclass(frozen=True)
class PortConfig:
    """Data Storage is off unless it is asked for: with it a master may rewrite the device's parameters."""

    mode: PortMode = PortMode.OPERATE
    #: 0 for the shortest that the device allows.
    cycle_ns: int = 0
    revision: int = REVISION_1_1
    inspection: Inspection = Inspection.NO_CHECK
    vendor_id: int = 0
    device_id: int = 0
    serial: bytes = b""
    data_storage: bool = False
    #: The host may command a Fallback.
    may_fall_back: bool = False


class Counters(NamedTuple):
    """M-sequences, their repeats, and losses of communication."""

    cycles: int = 0
    retries: int = 0
    aborts: int = 0
