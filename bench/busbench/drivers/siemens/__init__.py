"""The driver `snap7`: one data block of an S7 CPU, over Ethernet."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Protocol, TypeVar

from pydantic import Field

from busbench.drivers.equipment import Ability, Driver, Equipment
from busbench.errors import RigError
from busbench.settings import Integer, Table

T = TypeVar("T")


class Plc(Protocol):
    """The data block of the DUT's test program, and the CPU's mode."""

    def read(self, start: int, size: int) -> bytes:
        """Bytes of the data block."""

    def write(self, start: int, data: bytes) -> None:
        """Change bytes of the data block."""

    def stop(self) -> None:
        """Put the CPU in STOP."""

    def start(self) -> None:
        """Restart the CPU."""


PLC = Ability[Plc]("plc", "the data block of the DUT's test program (driver snap7)")


class PlcConfig(Table):
    """The keys of the driver `snap7`."""

    host: str
    #: The number of the data block.
    block: Annotated[Integer, Field(ge=1, le=65535)]
    rack: Annotated[Integer, Field(ge=0, le=7)] = 0
    slot: Annotated[Integer, Field(ge=0, le=31)] = 2
    port: Annotated[Integer, Field(ge=1, le=65535)] = 102


class Snap7Plc(Equipment):
    """It connects on first use, because the rig's supply may not have switched the CPU on before."""

    abilities = frozenset({PLC})
    model = "S7 CPU, through python-snap7"

    def __init__(self, config: PlcConfig) -> None:
        try:
            from snap7.client import Client
        except ImportError:
            raise RigError("The driver snap7 needs python-snap7. Run: pip install python-snap7") from None
        self._config = config
        self._new_client = Client
        self._client: Any = None
        self.notes = (f"Jobs, delivered frames and STATUS go through DB{config.block}.",)

    def read(self, start: int, size: int) -> bytes:
        data = bytes(self._call("read", lambda client: client.db_read(self._config.block, start, size)))
        if len(data) != size:
            raise RigError(f"DB{self._config.block} has no {size} bytes at {start}. Make it longer.")
        return data

    def write(self, start: int, data: bytes) -> None:
        self._call("write", lambda client: client.db_write(self._config.block, start, bytearray(data)))

    def stop(self) -> None:
        self._call("stop the CPU of", lambda client: client.plc_stop())

    def start(self) -> None:
        self._call("start the CPU of", lambda client: client.plc_hot_start())

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):
                client.disconnect()

    def _call(self, verb: str, action: Callable[[Any], T]) -> T:
        if self._client is not None:
            # A power cycle drops the connection, so one failure earns a new one.
            with suppress(Exception):
                return action(self._client)
            self.close()
        config = self._config
        where = f"{config.host}:{config.port}"
        try:
            client = self._new_client()
            client.connect(config.host, config.rack, config.slot, config.port)
        except Exception as error:
            raise RigError(
                f"Cannot reach the PLC at {where}: {_cause(error)}.\n"
                "Check that it is on, and the keys host, rack and slot."
            ) from error
        self._client = client
        try:
            return action(client)
        except Exception as error:
            raise RigError(
                f"Cannot {verb} DB{config.block} at {where}: {_cause(error)}.\n"
                "Check that the block exists and is long enough, and that the CPU permits PUT and GET."
            ) from error


def _cause(error: Exception) -> str:
    return (str(error) or type(error).__name__).splitlines()[0].rstrip(".")


DRIVERS = [Driver("snap7", PlcConfig, lambda config, timer: Snap7Plc(config), frozenset({PLC}))]
