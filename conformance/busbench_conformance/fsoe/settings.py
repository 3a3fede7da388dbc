"""The settings of FSoE."""

from typing import Annotated

from pydantic import Field

from busbench.protocols.fsoe.settings import Hex
from busbench.settings import Seconds
from busbench.sim.fsoe.worlds import ServedSettings

#: The words for `allow`. Without the first, the bench sends only fail-safe data.
PROCESS_DATA = "process-data"
STANDARD_DATA = "standard-data"


class FsoeSettings(ServedSettings):
    """What the tests need, besides the description of the connection."""

    #: By how much the DUT may miss its watchdog time, as its maker states it.
    watchdog_tolerance: Annotated[Seconds, Field(gt=0)] | None = None
    #: Application parameters of the right length that the slave must refuse.
    invalid_application_parameters: Hex | None = None
    #: The safety data of the bench's ProcessData PDUs; zeros if not given.
    process_data: Hex | None = None
    #: A harmless value for all of the DUT's standard outputs.
    standard_data: Hex | None = None
    #: Whether to run the 65536 cycles that reach the wrap of the sequence number.
    wrap_test: bool = True
