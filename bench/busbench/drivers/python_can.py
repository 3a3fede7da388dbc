"""Any CAN adapter that python-can drives."""

import math
import threading
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from busbench.drivers.can_port import CAN, CAN_ERRORS, CLOCK_TOLERANCE, MAX_FRAMES, LoggingPort
from busbench.drivers.equipment import Driver
from busbench.drivers.timer import Timer
from busbench.errors import RigError
from busbench.settings import Rate, Seconds, Table
from busbench.traces import Capture, Clock
from busbench.traces.can import BUS_OFF, CONTROLLER, Frame, Mark
from busbench.units import MS, SECOND, format_quantity

_POLL_S = 0.004
_SEND_TIMEOUT_S = 2.0
_LAG_NS, _MOST_POLLS = 50 * MS, 1_000
#: How fast an adapter's clock and the host's may drift apart.
_DRIFT = 300e-6


class Traits(NamedTuple):
    """What python-can 4.6 gets from an interface."""

    #: Who stamps a frame before Python sees it; empty if nobody does.
    stamps: str = ""
    error_frames: bool = False
    bus_off: bool = False


_ADAPTER, _VENDOR = "the adapter", "the vendor's driver"
TRAITS = {
    "socketcan": Traits("the host's kernel", True, True),
    "pcan": Traits(_VENDOR, True, True),
    "kvaser": Traits(_ADAPTER, True),
    "vector": Traits(_ADAPTER, True),
    "neovi": Traits(_ADAPTER, True),
    "ixxat": Traits(_ADAPTER, bus_off=True),
    "nican": Traits(_VENDOR, True),
    "nixnet": Traits(_VENDOR, True),
    "etas": Traits(_ADAPTER),
    "canalystii": Traits(_ADAPTER),
    "systec": Traits(_ADAPTER),
    "gs_usb": Traits(error_frames=True),
    "usb2can": Traits(error_frames=True),
    "socketcand": Traits(error_frames=True),
}


class CanConfig(Table):
    """The driver `python-can`. Nothing is read from python-can's own files or from the environment."""

    interface: str
    channel: int | str
    rate: Rate
    #: How long a frame may take between the bus and the host. An FTDI chip holds octets back for 16 ms.
    latency: Seconds | None = None
    #: Further arguments of `can.Bus`.
    options: dict[str, bool | int | float | str] = {}

    @model_validator(mode="after")
    def _without_echo(self) -> Self:
        if self.interface == "udp_multicast" or self.options.get("receive_own_messages"):
            raise ValueError(
                "the bench's own frames would come back as the DUT's; use an interface without echo"
            )
        return self


class Bracket:
    """Narrows the host's bracket of a frame by the stamp of a clock whose offset is not known."""

    def __init__(self) -> None:
        self._low, self._high, self._at_ns = -math.inf, math.inf, 0

    def narrowed(self, earliest_ns: int, latest_ns: int, stamp_ns: int) -> tuple[int, int]:
        """Each frame bounds the offset. Where the bounds contradict each other, a clock has jumped."""
        drift, self._at_ns = round(_DRIFT * (latest_ns - self._at_ns)), latest_ns
        low, high = earliest_ns - stamp_ns, latest_ns - stamp_ns
        joint = max(low, self._low - drift), min(high, self._high + drift)
        self._low, self._high = joint if joint[0] <= joint[1] else (low, high)
        return stamp_ns + int(self._low), stamp_ns + int(self._high)


class PythonCan(LoggingPort):
    """A thread stamps what comes, so that a test that sleeps does not delay the stamps."""

    def __init__(self, config: CanConfig, timer: Timer) -> None:
        import can

        self.traits = traits = TRAITS.get(config.interface, Traits())
        source = (
            f"the host's clock, refined by the stamps of {traits.stamps}"
            if traits.stamps
            else "the host's clock"
        )
        super().__init__(timer, Clock(source, 0.0, config.latency is None, CLOCK_TOLERANCE), config.rate)
        latency = (0.005 if traits.stamps else 0.02) if config.latency is None else config.latency
        self.latency_ns = round(latency * SECOND)
        self.abilities = frozenset({CAN, CAN_ERRORS} if traits.error_frames else {CAN})
        self.model = f"{config.interface} {config.channel}"
        self.notes = (
            f"Time stamps: {source}.",
            f"Latency: up to {format_quantity(latency, 's')}{' (assumed)' * self.clock.assumed}.",
            f"It {'reports' if traits.error_frames else 'cannot see'} error frames, and "
            f"{'reports' if traits.bus_off else 'cannot see'} its own bus-off.",
        )
        self._can, self._is_socketcan = can, config.interface == "socketcan"
        options: dict[str, Any] = {"bitrate": round(config.rate), **config.options}
        try:
            self._bus = can.Bus(config.channel, config.interface, ignore_config=True, **options)
        except Exception as error:
            known = config.interface in can.VALID_INTERFACES
            mend = (
                "Check the channel, and that the adapter's driver is installed."
                if known
                else f"Known: {', '.join(sorted(can.VALID_INTERFACES))}."
            )
            raise RigError(f"Cannot open the CAN adapter {self.model}: {error}\n{mend}") from error
        self._unread: deque[Frame] = deque(maxlen=MAX_FRAMES)
        self._changed = threading.Condition()
        self._failure = ""
        self._closing = False
        #: When the adapter was last known to hold no frame.
        self._empty_ns = timer.now_ns()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def send(self, identifier: int, data: bytes, marks: int = 0) -> Frame:
        extended, remote = bool(marks & Mark.EXTENDED), bool(marks & Mark.REMOTE)
        message = self._can.Message(
            arbitration_id=identifier, data=data, is_extended_id=extended, is_remote_frame=remote, check=True
        )
        # Holding the lock keeps a quick answer from being logged before its request.
        with self._changed:
            self._check()
            before_ns = self.timer.now_ns()
            try:
                self._bus.send(message, _SEND_TIMEOUT_S)
            except (self._can.CanError, OSError) as error:
                raise RigError(
                    f"The CAN adapter {self.model} cannot send: {error}\n"
                    "Check its cable, the terminators, the bit rate and the DUT's power."
                ) from error
            frame = _stamped(
                Frame(0, identifier, data, marks | Mark.OWN.value),
                before_ns,
                self.timer.now_ns() + self.latency_ns,
            )
            self.keep(frame._replace(time_ns=before_ns, spread_ns=2 * frame.spread_ns))
        return frame

    def receive(self, timeout_ns: float) -> Frame | None:
        deadline_ns = self.timer.now_ns() + timeout_ns
        with self._changed:
            self._changed.wait_for(lambda: self._unread or self._failure, max(0, timeout_ns) / SECOND)
            # A listener that a busy host has held up may yet have frames that came in time.
            for _ in range(_MOST_POLLS):
                if self._unread or self._failure or self._empty_ns > deadline_ns - _LAG_NS:
                    break
                self._changed.wait(_POLL_S)
            self._check()
            return self._unread.popleft() if self._unread else None

    def take_evidence(self) -> list[Capture]:
        with self._changed:
            return super().take_evidence()

    def close(self) -> None:
        self._closing = True
        self._listener.join(timeout=5)
        # An adapter that was unplugged has already been reported.
        with suppress(self._can.CanError, OSError):
            self._bus.shutdown()

    def _check(self) -> None:
        if self._failure:
            raise RigError(
                f"The CAN adapter {self.model} {self._failure}\nCheck the wiring and the bit rate."
            )

    def _listen(self) -> None:
        bracket, gap = Bracket(), 0
        quiet_ns = earliest_ns = self._empty_ns
        while not (self._closing or self._failure):
            asked_ns, frame, failure = self.timer.now_ns(), None, ""
            try:
                message = self._bus.recv(_POLL_S)
            except (ValueError, IndexError):
                # A garbled line of a serial adapter: a frame is lost, and the adapter still works.
                gap = int(Mark.GAP)
                continue
            except Exception as error:
                message, failure = None, f"failed: {error}"
            if message is None:
                # One call may run out of time on a line that is no frame; two show that nothing waited.
                self._empty_ns, quiet_ns = quiet_ns, asked_ns
            # Some adapters hand back what they sent. To SocketCAN, "sent" means by any program on this host.
            elif message.is_rx or self._is_socketcan:
                quiet_ns = self._empty_ns
                # An adapter in trouble may have held this frame ever since the one before.
                earliest_ns = earliest_ns if gap else self._empty_ns - self.latency_ns
                times = earliest_ns, self.timer.now_ns()
                if self.traits.stamps:
                    times = bracket.narrowed(*times, round(message.timestamp * SECOND))
                frame, gap = _stamped(self._frame(message, gap), *times), 0
                if frame.marks & Mark.ERROR and frame.id & BUS_OFF:
                    failure = "went bus-off."
            with self._changed:
                if frame:
                    self.keep(frame)
                    self._unread.append(frame)
                if frame or failure:
                    self._failure = failure
                    self._changed.notify_all()

    def _frame(self, message: Any, marks: int) -> Frame:
        data = bytes(message.data)
        if message.is_error_frame:
            # Only SocketCAN's error frames have a documented content.
            classes = message.arbitration_id if self._is_socketcan else 0
            overflow = classes & CONTROLLER and data[1:2] and data[1] & 3
            return Frame(
                0, classes, data if classes else b"", marks | int(Mark.ERROR | Mark.GAP * bool(overflow))
            )
        marks |= int(
            Mark.EXTENDED * message.is_extended_id
            | Mark.REMOTE * message.is_remote_frame
            | Mark.FD * message.is_fd
        )
        return Frame(
            0, message.arbitration_id, data, marks, length=message.dlc if message.is_remote_frame else None
        )


def _stamped(frame: Frame, earliest_ns: int, latest_ns: int) -> Frame:
    return frame._replace(time_ns=(earliest_ns + latest_ns) // 2, spread_ns=(latest_ns - earliest_ns) / 2)


DRIVERS = [Driver("python-can", CanConfig, PythonCan, frozenset({CAN, CAN_ERRORS}))]
