"""The simulated devices: one that any IODD describes, and the example sensor that needs none."""

from collections.abc import Callable

from busbench.protocols.iolink import isdu
from busbench.protocols.iolink.codec import COM2
from busbench.protocols.iolink.datatypes import Access, DataType, Item, Kind
from busbench.protocols.iolink.description import Description, EventTrigger, TestValue, Variable
from busbench.protocols.iolink.device import Device
from busbench.protocols.iolink.events import EventCode, EventType
from busbench.protocols.iolink.indices import STANDARD_VARIABLES, Lock, unsigned
from busbench.protocols.iolink.isdu import ErrorType, IsduRequest
from busbench.protocols.iolink.parameters import Parameters

SWITCH_POINT, RESET_POINT, MODE, LASER, OFFSET, GAIN, WINDOW, TEST_EVENT, AVERAGING = *range(64, 72), 0x100
TEACH = 0xA0
#: The values of `MODE`. In the last two the sensor refuses some services.
MEASURING, SERVICE, WARMING_UP = 0, 1, 2


def _standard(name: str, default: bytes = b"") -> Variable:
    variable = STANDARD_VARIABLES[f"V_{name}"]
    return variable.model_copy(update={"default": default.hex().upper()})


def _own(index: int, name: str, type_: DataType, default: str, access: Access = "rw") -> Variable:
    return Variable(index=index, name=name, access=access, type=type_, default=default)


_BOOLEAN = DataType(kind=Kind.BOOLEAN, bits=1)
_WINDOW = (Item(subindex=1, offset=8, type=unsigned(6, (1, 50))), Item(subindex=2, offset=0, type=_BOOLEAN))

#: It talks at any rate. 8 OD in PREOPERATE, and TYPE_2_2 in OPERATE.
EXAMPLE = Description(
    name="the simulated distance sensor",
    vendor_id=0xFFFF,
    device_id=0x0B0B01,
    min_cycle_us=4_000,
    sio=True,
    capability=0x21,
    pd_in_bits=16,
    block_parameters=True,
    data_storage=True,
    locks=int(Lock.PARAMETERS | Lock.DATA_STORAGE),
    commands=(0x80, 0x81, 0x82, TEACH),
    variables=(
        *map(_standard, ("SystemCommand", "DeviceAccessLocks", "ErrorCount", "DeviceStatus")),
        *map(_standard, ("DetailedDeviceStatus", "ProcessDataInput", "OffsetTime")),
        _standard("VendorName", b"busbench"),
        _standard("ProductName", b"Simulated distance sensor"),
        _standard("FirmwareRevision", b"1.0"),
        _standard("SerialNumber", b"SIM-0001"),
        _standard("ApplicationSpecificTag", b"***"),
        _own(SWITCH_POINT, "Switch point", unsigned(16, (50, 4000)), "03E8"),
        _own(RESET_POINT, "Reset point", unsigned(16, (50, 4000)), "0384"),
        _own(MODE, "Mode", unsigned(8, (MEASURING, WARMING_UP), (5, 5)), "00"),
        _own(LASER, "Laser on", _BOOLEAN, "FF"),
        _own(OFFSET, "Offset", DataType(kind=Kind.INTEGER, bits=12), "FFF6", "ro"),
        _own(GAIN, "Gain", DataType(kind=Kind.FLOAT, bits=32), "3F800000", "ro"),
        _own(WINDOW, "Window", DataType(kind=Kind.RECORD, bits=16, items=_WINDOW), "0A01"),
        _own(AVERAGING, "Averaging", unsigned(8), "04"),
    ),
    events=((EventCode.TEMPERATURE_TOO_HIGH, EventType.WARNING), (0x8CA0, EventType.ERROR)),
    test_values=(
        TestValue(config=1, index=SWITCH_POINT, data="07D0"),
        TestValue(config=2, index=AVERAGING, data="08"),
        TestValue(config=3, index=isdu.APPLICATION_TAG, data=b"a tag of 20 octets..".hex()),
    ),
    triggers=(
        EventTrigger(index=TEST_EVENT, appear=1, disappear=2),
        EventTrigger(index=TEST_EVENT, appear=3, disappear=4),
    ),
)


class _Sensor(Parameters):
    """What no IODD can say: states in which services are refused, and a rule between two variables."""

    on_mode: Callable[[int], None]

    def refusal(self, request: IsduRequest) -> int | None:
        by_state = {
            (SERVICE, GAIN, None): ErrorType.SERV_NOTAVAIL,
            (SERVICE, isdu.SYSTEM_COMMAND, bytes([TEACH])): ErrorType.FUNC_UNAVAILTEMP,
            (SERVICE, OFFSET, None): ErrorType.APP_DEV,
            (WARMING_UP, GAIN, None): ErrorType.APP_DEVNOTRDY,
        }
        mode = int.from_bytes(self.values[MODE])
        return super().refusal(request) or by_state.get((mode, request.index, request.data))

    def is_consistent(self, values: dict[int, bytes]) -> bool:
        return values[RESET_POINT] <= values[SWITCH_POINT]

    def commit(self) -> bool:
        done = super().commit()
        self.on_mode(int.from_bytes(self.values[MODE]))
        return done


def build_device(description: Description, rate: float | None = None) -> Device:
    """A device that behaves as it is described, with its default values."""
    parameters = (_Sensor if description.variables == EXAMPLE.variables else Parameters)(description)
    declared = description.page()
    page = bytes(declared.get(address, 0) for address in range(16))
    device = Device(rate or description.rate or COM2, page, parameters)
    bits = description.pd_in_bits
    device.inputs = (int.from_bytes(b"\x12\x34" * 16) & (1 << bits) - 1).to_bytes(-(-bits // 8))
    device.outputs = bytes(-(-description.pd_out_bits // 8))
    if isinstance(parameters, _Sensor):
        parameters.on_mode = lambda mode: setattr(device, "inputs_valid", mode != WARMING_UP)
    return device
