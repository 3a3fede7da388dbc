"""The TMG library in front of a simulated port. It reads the structures as bytes, by its own layouts."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

from busbench.drivers.tmg_library import NO_EVENT, Library
from busbench.protocols.iolink import pages
from busbench.protocols.iolink.codec import FRAMING
from busbench.protocols.iolink.events import EventCode
from busbench.protocols.iolink.isdu import IsduRequest
from busbench.protocols.iolink.pages import Command
from busbench.protocols.iolink.port import Counters, Inspection, PortConfig, PortMode, PortState
from busbench.sim.iolink.nodes import MasterNode
from busbench.sim.port import SimUart
from busbench.sim.uart import Burst
from busbench.units import MS, SECOND, US

_HANDLE, _NOT_AVAILABLE, _BAD_PARAMETER, _STATE_CONFLICT = 7, -2, -10, 1
_MODES = {0: "inactive", 1: "preoperate", 3: "di", 4: "do", 10: "preoperate", 11: "operate", 12: "operate"}
_STATUS = {
    PortState.NO_DEVICE: 0,
    PortState.OPERATE: 1,
    PortState.PREOPERATE: 2,
    PortState.WRONG_DEVICE: 0x10,
}
_COMMANDS = {5: Command.FALLBACK, 6: Command.OUTPUTS_VALID, 7: Command.DEVICE_OPERATE}
_PARAMETER = "<256sHBBBB"
_TICK_NS = 100 * US


def _get(place: Any, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, ctypes.string_at(place, struct.calcsize(layout)))


def _put(place: Any, layout: str, *values: Any) -> int:
    ctypes.memmove(place, struct.pack(layout, *values), struct.calcsize(layout))
    return 0


class SimTmg:
    """`library` is what the driver would load."""

    def __init__(self, node: MasterNode) -> None:
        self.node, self.port, self.management = node, node.port, node.port.management
        self.uart = SimUart(node.clock, self._transmit)
        self._return_pattern = b""
        self._back_ns: float = 0
        on_port: Library = {
            "SetPortConfig": self._configure,
            "GetSensorStatus": lambda status: _put(status, "<I", self._status()),
            "GetModeEx": self._mode,
            "SetCommand": self._command,
            "ReadReq": lambda parameter: self._request(parameter, write=False),
            "WriteReq": lambda parameter: self._request(parameter, write=True),
            "ReadInputs": self._inputs,
            "GetStatisticCounter": self._counters,
            "SetTransparentModeExt": self._go_transparent,
        }
        self.library: Library = {
            "GetUSBDevices": lambda found, capacity: _put(found, "8s", b"COM3") + 1,
            "Create": lambda name: _HANDLE if node.clock.now_ns() >= self._back_ns else _NOT_AVAILABLE,
            "Destroy": lambda handle: 0,
            "GetMasterInfo": lambda handle, info: _put(info, "13s6B", b"SIMULATED", 1, 0, 0, 1, 0, 0),
            "ReadEvent": self._read_event,
            **{name: _on_port(function) for name, function in on_port.items()},
        }

    def _configure(self, place: Any) -> int:
        cycle, mode, revision, storage, inspection, vendor, device, serial = _get(place, "<BBBB3xB2s3s16s2x")
        if mode not in _MODES:
            return _BAD_PARAMETER
        identity = int.from_bytes(vendor), int.from_bytes(device), serial.rstrip(b"\0")
        cycle_ns = pages.cycle_time_ns(cycle) or 0
        self.node.configure(
            PortConfig(
                PortMode(_MODES[mode]), cycle_ns, revision, Inspection(inspection), *identity, bool(storage)
            )
        )
        return 0

    def _status(self) -> int:
        valid = self.management.state is PortState.OPERATE and self.port.inputs_valid
        return 0x80 | _STATUS[self.management.state] | 0x08 * valid | 0x04 * bool(self.management.events)

    def _mode(self, info: Any, status_only: bool) -> int:
        page = bytes(self.port.link.page.get(address, 0) for address in range(16))
        return _put(info, "10s16s3B", b"COM3", page, 12, self._status(), 1)

    def _command(self, command: int) -> int:
        if self.management.state is PortState.NO_DEVICE:
            return _STATE_CONFLICT
        self.management.commands.append(_COMMANDS[command])
        return 0

    def _request(self, place: Any, write: bool) -> int:
        data, index, subindex, length, _, _ = _get(place, _PARAMETER)
        reply = self.node.serve(IsduRequest(index, subindex, data[:length] if write else None))
        if reply is None:
            return _STATE_CONFLICT
        return _put(
            place, _PARAMETER, reply.data, index, subindex, len(reply.data), *(reply.error or 0).to_bytes(2)
        )

    def _inputs(self, data: Any, length: Any, status: Any) -> int:
        _put(data, f"{len(self.port.inputs)}s", self.port.inputs)
        return _put(length, "<I", len(self.port.inputs)) + _put(status, "<I", self._status())

    def _read_event(self, handle: int, place: Any, status: Any) -> int:
        if not self.management.events:
            return NO_EVENT
        event = self.management.events.popleft()
        code = 16 if event.from_master and event.code == EventCode.DEV_COM_LOST else event.code
        parts = event.instance, event.mode << 6, event.type << 4, 0, event.from_master
        return _put(place, "<3H5B", 0, 0, code, *parts)

    def _counters(self, place: Any, reset: bool) -> int:
        counters = self.port.counters
        self.port.counters = Counters() if reset else counters
        return _put(place, "<3I", *counters)

    def _go_transparent(self, place: Any) -> int:
        _, recover, wakes, wait, flags, rate, length, least, _, end_length, _, start, end = _get(
            place, "<11I16s32s"
        )
        if flags != 0x1F:
            return _BAD_PARAMETER
        clock = self.node.clock
        self._return_pattern, self._back_ns = end[:end_length], float("inf")
        self.node.partner.listener = self.uart.hear
        self.uart.configure(rate, FRAMING)
        clock.sleep(recover * _TICK_NS)
        if wakes:
            self.node.pulse(clock.now_ns(), 80 * US)
        clock.sleep(wait * _TICK_NS)
        self.uart.write(start[:length])
        clock.sleep(least * _TICK_NS)
        return 0

    def open_port(self, name: str) -> "_Passage":
        """The COM port in transparent mode."""
        return _Passage(self)

    def write(self, data: bytes) -> None:
        """Pass octets on to the line, unless they end transparent mode."""
        now_ns = self.node.clock.now_ns()
        if data == self._return_pattern and now_ns - self.uart.idle_ns >= 100 * MS:
            self._back_ns = now_ns + SECOND
        else:
            self.uart.write(data)

    def _transmit(self, sent: Burst) -> None:
        self.node.wire.master.send(sent)
        self.node.partner.hear(sent)


class _Passage:
    name, has_framing = "COM3", False

    def __init__(self, master: SimTmg) -> None:
        self._master = master

    def configure(self, rate: float, framing: object) -> None:
        """The line keeps what was given on entry."""

    def write(self, data: bytes) -> None:
        self._master.write(data)

    def read(self, count: int, timeout_ns: float) -> bytes:
        return self._master.uart.read(count, timeout_ns)

    def close(self) -> None:
        self._master.uart.received.clear()


def _on_port(function: Callable[..., int]) -> Callable[..., int]:
    return lambda handle, port, *rest: function(*rest) if (handle, port) == (_HANDLE, 0) else _BAD_PARAMETER
