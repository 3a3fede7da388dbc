"""The operator works the device's own controls, and the bench asks it meanwhile."""

import pytest

from busbench.drivers.operator import OPERATOR
from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.iolink.indices import DATA_STORAGE
from busbench.protocols.iolink.isdu import ErrorType
from busbench_conformance.iolink.access import Device
from busbench_conformance.iolink.parameters import ANY_ADAPTER, require_unlocked
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("iolink"), ANY_ADAPTER, pytest.mark.needs(OPERATOR)]


@pytest.mark.requirement("IOL-ERR-006")
def test_a_local_operation_bars_access(rig: Rig, device: Device, record: Recorder) -> None:
    operator = rig.get(OPERATOR)
    operator.do("", "IOL-ERR-006: be ready to work the device's own controls.", live=True)
    if not operator.confirm(
        "", "Has it a local operation, such as a teach-in, that bars writing a parameter?"
    ):
        raise NotApplicableError("the operator knows of no local operation that bars access")
    index = round(operator.read("", "The Index of that parameter?", "")[0])
    require_unlocked(device)
    present = device.keep(index) if DATA_STORAGE < index <= 0xFFFF else None
    if present is None or device.write(index, present).error is not None:
        raise NotTestedError(f"Index {index} cannot be read and written even without a local operation")
    operator.do("", "Start the local operation, and keep it going.", live=True)
    try:
        error = device.write(index, present).error
        if not operator.confirm("", "Is the operation still going?"):
            raise NotTestedError("the local operation ended too soon")
        record.expect("ErrorType", error, ErrorType.SERV_NOTAVAIL_LOCCTRL)
    finally:
        operator.do("", "End the local operation.", live=True)
