"""The TMG USB IO-Link Master V2 and its rebrands: as a service adapter, and in transparent mode as a line."""

from collections.abc import Callable
from contextlib import suppress
from ctypes import c_uint8, c_uint32, pointer
from typing import Annotated, Any

from pydantic import Field

from busbench.drivers import tmg_library as tmg
from busbench.drivers.equipment import Driver, Equipment
from busbench.drivers.iolink_line import LINE, LineConfig, SerialLine
from busbench.drivers.iolink_service import SERVICE, SERVICE_CONTROL, SERVICE_EVENTS, ServiceAdapter
from busbench.drivers.timer import Timer
from busbench.drivers.uart import SerialUart, Uart
from busbench.errors import NotTestedError, RigError
from busbench.framing import Framing
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import COM2, FRAMING, TEST_MESSAGE
from busbench.protocols.iolink.events import Event, EventCode
from busbench.protocols.iolink.isdu import LONGEST_DATA, IsduReply, IsduRequest, error_type
from busbench.protocols.iolink.pages import Address, Command
from busbench.protocols.iolink.port import Counters, PortConfig, PortMode, PortState
from busbench.settings import Seconds, Table
from busbench.traces.iolink import Action
from busbench.units import MS, SECOND, US

#: The target mode, and that in which a Fallback is allowed.
_MODES = {
    PortMode.INACTIVE: (0, 0),
    PortMode.DI: (3, 3),
    PortMode.DO: (4, 4),
    PortMode.PREOPERATE: (1, 10),
    PortMode.OPERATE: (12, 11),
}
_COMMANDS = {Command.FALLBACK: 5, Command.OUTPUTS_VALID: 6, Command.DEVICE_OPERATE: 7}
_WRONG_DEVICE, _INPUTS_VALID = 0x10, 0x08
#: Among the master's own event codes, which are not the standard's.
_DEVICE_LOST = 16
_MOST_EVENTS = 64


class TmgConfig(Table):
    """The keys of the driver `iolink-tmg`."""

    library: str = tmg.USUAL_NAME
    #: Such as `COM3`; needed only where several masters are plugged in.
    port: str | None = None
    #: The master's IO-Link port, counted from 1.
    channel: Annotated[int, Field(ge=1, le=16)] = 1


class TmgMaster(ServiceAdapter):
    """One port of the master. It is off until it is configured, and again once it is closed."""

    def __init__(self, library: tmg.Library, config: TmgConfig, timer: Timer) -> None:
        super().__init__(timer)
        self.abilities = frozenset({SERVICE, SERVICE_EVENTS})
        if "GetStatisticCounter" in library:
            self.abilities |= {SERVICE_CONTROL}
        self._library, self._port = library, config.channel - 1
        self._name = config.port or tmg.find_master(library)
        self._handle = tmg.create(library, self._name)
        info = tmg.MasterInfo()
        library["GetMasterInfo"](self._handle, pointer(info))
        version = info.version.decode("latin-1").strip()
        self.model = f"TMG USB IO-Link Master {version}, firmware {'.'.join(map(str, info.firmware))}"

    def configure(self, config: PortConfig) -> bool:
        wanted = tmg.PortConfiguration(target_mode=_MODES[config.mode][config.may_fall_back])
        if config.mode in (PortMode.OPERATE, PortMode.PREOPERATE):
            wanted.mode_details = pages.cycle_time_octet(config.cycle_ns) if config.cycle_ns else 0
            wanted.revision, wanted.inspection = config.revision, config.inspection
            wanted.data_storage = 0x81 if config.data_storage else 0
            wanted.vendor_id[:], wanted.device_id[:] = (
                config.vendor_id.to_bytes(2),
                config.device_id.to_bytes(3),
            )
            wanted.serial[:] = config.serial[:16].ljust(16, b"\0")
            wanted.input_length = wanted.output_length = 32
        return self._try("SetPortConfig", pointer(wanted)) == 0

    def state(self) -> PortState:
        status = c_uint32()
        self._call("GetSensorStatus", pointer(status))
        if status.value & _WRONG_DEVICE:
            return PortState.WRONG_DEVICE
        return {1: PortState.OPERATE, 2: PortState.PREOPERATE}.get(status.value & 3, PortState.NO_DEVICE)

    def inputs(self) -> tuple[bytes, bool]:
        data, length, status = (c_uint8 * 32)(), c_uint32(32), c_uint32()
        self._call("ReadInputs", data, pointer(length), pointer(status))
        return bytes(data)[: length.value], bool(status.value & _INPUTS_VALID)

    def events(self) -> list[Event]:
        found = []
        for _ in range(_MOST_EVENTS):
            raw = tmg.Event()
            result = self._library["ReadEvent"](self._handle, pointer(raw), pointer(c_uint32()))
            if self._checked("ReadEvent", result):
                break
            if raw.port != self._port:
                continue
            code = EventCode.DEV_COM_LOST if raw.local and raw.code == _DEVICE_LOST else raw.code
            found.append(
                Event(raw.mode & 0xC0 | raw.type & 0x30 | bool(raw.local) << 3 | raw.instance & 7, code)
            )
            if not raw.local:
                self._log(Action.EVENT, bytes(found[-1]))
        return found

    def command(self, command: Command) -> None:
        self._call("SetCommand", _COMMANDS[command])

    def counters(self) -> Counters:
        raw = tmg.Counters()
        self._call("GetStatisticCounter", pointer(raw), True)
        return Counters(raw.cycles, raw.retries, raw.aborts)

    def close(self) -> None:
        if self._handle:
            self._library["SetPortConfig"](self._handle, self._port, pointer(tmg.PortConfiguration()))
            self._library["Destroy"](self._handle)
            self._handle = 0

    def _request(self, request: IsduRequest) -> IsduReply:
        data = request.data or b""
        if len(data) > LONGEST_DATA:
            raise NotTestedError(f"a master writes at most {LONGEST_DATA} octets")
        raw = tmg.Parameter(index=request.index, subindex=request.subindex, length=len(data))
        raw.data[: len(data)] = data
        name = "ReadReq" if request.data is None else "WriteReq"
        result = self._try(name, pointer(raw))
        # What a refusal returns is not documented, so its code is looked for whatever the result.
        if raw.error_code:
            return IsduReply(error=error_type(raw.error_code << 8 | raw.additional_code))
        if result:
            raise NotTestedError(f"the master did not serve Index {request.index}: {tmg.explain(result)}")
        return IsduReply(bytes(raw.data)[: raw.length] if request.data is None else b"")

    def _known_page(self) -> tuple[int, bytes]:
        info = tmg.InfoEx()
        self._call("GetModeEx", pointer(info), False)
        return Address.MIN_CYCLE_TIME, bytes(info.page)[Address.MIN_CYCLE_TIME : Address.FUNCTION_ID]

    def _call(self, name: str, *arguments: Any) -> None:
        if result := self._try(name, *arguments):
            raise NotTestedError(f"the master refused IOL_{name}: {tmg.explain(result)}")

    def _try(self, name: str, *arguments: Any) -> int:
        return self._checked(name, self._library[name](self._handle, self._port, *arguments))

    def _checked(self, name: str, result: int) -> int:
        if result in tmg.FATAL:
            raise RigError(f"IOL_{name} failed on {self._name}: {tmg.explain(result)}. Check the USB cable.")
        return result


class TransparentConfig(TmgConfig):
    """The keys of the driver `iolink-tmg-transparent`; the last two are those of `iolink-serial`."""

    latency: Seconds = 0.04
    timeout: Seconds = 0.5


#: Eight bits, even parity, LSB first; the return pattern is kept off the line.
_FLAGS = 0x1F
_RETURN_PATTERN = b"busbench: leave transparent mode"
_TICK_NS = 100 * US
_SILENCE_NS = 100 * MS
_REBOOT_NS = 20 * SECOND


class TransparentUart:
    """The master as a UART. Its rate is fixed on entry, and each entry sends a pulse and a test message."""

    has_framing = False

    def __init__(
        self, library: tmg.Library, config: TmgConfig, timer: Timer, open_port: Callable[[str], Uart]
    ) -> None:
        if "SetTransparentModeExt" not in library:
            raise RigError(f"{config.library} has no transparent mode. Use the driver iolink-tmg.")
        self.name = config.port or tmg.find_master(library)
        self._library, self._channel, self._timer, self._open_port = (
            library,
            config.channel - 1,
            timer,
            open_port,
        )
        self._uart: Uart | None = None
        library["Destroy"](tmg.create(library, self.name))

    def enter(self, rate: float) -> None:
        """Wake the device at this rate."""
        self.close()
        handle = self._patiently(lambda: tmg.create(self._library, self.name))
        wanted = tmg.Transparent(do_wakeup=1, flags=_FLAGS, bit_rate=round(rate))
        # T_RDL, since the reboot may have cut L+; T_REN; and time for the reply at COM1.
        wanted.recover_1, wanted.wakeup_wait, wanted.min_wait = (
            t // _TICK_NS for t in (400 * MS, 700 * US, 25 * MS)
        )
        wanted.wait_return = _SILENCE_NS // _TICK_NS
        wanted.start_length, wanted.return_length = len(TEST_MESSAGE), len(_RETURN_PATTERN)
        wanted.start_pattern[: len(TEST_MESSAGE)], wanted.return_pattern[:] = TEST_MESSAGE, _RETURN_PATTERN
        if result := self._library["SetTransparentModeExt"](handle, self._channel, pointer(wanted)):
            self._library["Destroy"](handle)
            raise RigError(
                f"The master on {self.name} refused transparent mode: {tmg.explain(result)}.\n"
                "Most rebranded masters lack it: use the driver iolink-tmg."
            )
        self._uart = self._patiently(lambda: self._open_port(self.name))

    def configure(self, rate: float, framing: Framing) -> None:
        """The line keeps what was given on entry."""

    def write(self, data: bytes) -> None:
        if self._uart:
            self._uart.write(data)

    def read(self, count: int, timeout_ns: float) -> bytes:
        return self._uart.read(count, timeout_ns) if self._uart else b""

    def close(self) -> None:
        uart, self._uart = self._uart, None
        if uart:
            self._timer.sleep(1.5 * _SILENCE_NS)
            # The port vanishes as the master reboots.
            with suppress(RigError):
                uart.write(_RETURN_PATTERN)
            self._timer.sleep(_SILENCE_NS)
            uart.close()

    def _patiently(self, attempt: Callable[[], Any]) -> Any:
        deadline_ns = self._timer.now_ns() + _REBOOT_NS
        while self._timer.now_ns() < deadline_ns:
            with suppress(RigError):
                return attempt()
            self._timer.sleep(250 * MS)
        return attempt()


class TmgLine(SerialLine):
    """A `Line` without a choice of parity, gaps or pulse width."""

    model = "TMG USB IO-Link Master in transparent mode"

    def __init__(self, uart: TransparentUart, config: TransparentConfig, timer: Timer) -> None:
        line = LineConfig(
            port=uart.name, echo=False, wake="none", latency=config.latency, timeout=config.timeout
        )
        super().__init__(uart, line, timer)
        self._transparent = uart

    def wake_up(self, rate: float, width_ns: float | None = None) -> None:
        self._collect_unasked()
        self._transparent.enter(rate)
        self._uart.read(len(TEST_MESSAGE), self._latency_ns)
        super().wake_up(rate)


def _open_master(config: TmgConfig, timer: Timer) -> Equipment:
    return TmgMaster(tmg.load(config.library), config, timer)


def _open_line(config: TransparentConfig, timer: Timer) -> Equipment:
    uart = TransparentUart(
        tmg.load(config.library), config, timer, lambda name: SerialUart(name, COM2, FRAMING, timer)
    )
    return TmgLine(uart, config, timer)


DRIVERS = [
    Driver("iolink-tmg", TmgConfig, _open_master, frozenset({SERVICE, SERVICE_EVENTS, SERVICE_CONTROL})),
    Driver("iolink-tmg-transparent", TransparentConfig, _open_line, frozenset({LINE})),
]
