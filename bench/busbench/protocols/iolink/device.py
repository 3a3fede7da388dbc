"""The device: wake-up and fallback (Table 43), and the message handler (Table 45)."""

from dataclasses import dataclass
from enum import Enum, auto

from busbench.protocols.iolink import codec, indices, pages
from busbench.protocols.iolink.codec import Channel, Layout, Reply, Request
from busbench.protocols.iolink.device_isdu import IsduHandler
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.protocols.iolink.parameters import Parameters
from busbench.traces import Damage
from busbench.units import MS, SECOND


class Mode(Enum):
    """What the device does with C/Q."""

    SIO = auto()
    #: Woken, and waiting for a first valid message.
    ESTABLISH = auto()
    COMMUNICATING = auto()


@dataclass
class DeviceTiming:
    """The device's timers."""

    #: T_DSIO
    sio_ns: int = 250 * MS
    #: T_FBD
    fallback_ns: int = 450 * MS
    #: From a device reset until the link drops.
    reset_ns: int = 300 * MS
    #: Start to start. A device must take 12, and may take a little more.
    frame_timeout_bits: float = 13.0


class Device:
    """Takes wake-ups and characters, and gives replies. `deadline_ns` says when to call `advance`."""

    def __init__(self, rate: float, page: bytes, parameters: Parameters) -> None:
        self.rate = rate
        self.native_page = page
        self.parameters = parameters
        self.timing = DeviceTiming()
        self.isdu = IsduHandler(lambda request: self.parameters.serve(request))
        self.inputs = b""
        self.inputs_valid = True
        self.outputs = b""
        parameters.live[indices.PD_INPUT] = lambda: self.inputs
        parameters.live[indices.PD_OUTPUT] = lambda: self.outputs
        parameters.on_reset = self._reset
        self.power_up()

    def power_up(self) -> None:
        """Start in SIO with the native page."""
        self.mode = Mode.SIO
        self.link = Link(page=dict(enumerate(self.native_page)))
        self.deadline_ns: int | None = None
        self.buffer = b""
        self.damage = Damage.NONE
        self._last_ns = 0
        self.parameters.standing.clear()
        self.enter(Phase.STARTUP)

    def wake(self, at_ns: int) -> None:
        """A wake-up pulse was detected. One that is communicating does not look for them."""
        if self.mode is not Mode.COMMUNICATING:
            self.mode, self.deadline_ns = Mode.ESTABLISH, at_ns + self.timing.sio_ns
            self.enter(Phase.STARTUP)

    def advance(self, to_ns: int) -> None:
        """Let T_DSIO or T_FBD run out."""
        if self.deadline_ns is not None and to_ns >= self.deadline_ns:
            self.mode, self.deadline_ns = Mode.SIO, None
            self.enter(Phase.STARTUP)

    def enter(self, phase: Phase) -> None:
        """Change the phase."""
        self.link.phase = phase
        if phase is Phase.STARTUP:
            self.isdu.reset()
            self.parameters.link_lost()

    def receive(self, value: int, damage: Damage, start_ns: int) -> bytes | None:
        """Take one character; give the reply once it completes a valid message."""
        if self.mode is Mode.SIO:
            return None
        if (start_ns - self._last_ns) * self.rate / SECOND > self.timing.frame_timeout_bits:
            self.on_frame_timeout()
        self.buffer = self.buffer[: codec.LONGEST_MESSAGE] + bytes([value])
        self.damage, self._last_ns = self.damage | damage, start_ns
        layout = self.layout_for(self.buffer) if len(self.buffer) >= 2 else None
        if layout is None or len(self.buffer) != layout.master_length(self.buffer[0] >= 0x80):
            return None
        if not self.is_sound(self.buffer, self.damage):
            return None
        message, self.buffer, self.damage = self.buffer, b"", Damage.NONE
        return self.answer(message, layout, start_ns)

    def layout_for(self, message: bytes) -> Layout | None:
        """The layout of a message that has begun; `None` if its type is not that of the phase."""
        layout = self.link.layout
        return layout if layout and layout.type == codec.message_type(message) else None

    def is_sound(self, message: bytes, damage: Damage) -> bool:
        """T7: anything else is dropped in silence."""
        return not damage and codec.master_checksum_ok(message)

    def on_wrong_type(self) -> None:
        """T8."""
        self.enter(Phase.STARTUP)

    def on_frame_timeout(self) -> None:
        """T9. The length of a wrong type is not known, so such a message is checked only here."""
        message, damage, self.buffer, self.damage = self.buffer, self.damage, b"", Damage.NONE
        if len(message) >= 2 and self.layout_for(message) is None and self.is_sound(message, damage):
            self.on_wrong_type()

    def answer(self, message: bytes, layout: Layout, at_ns: int) -> bytes | None:
        """Carry out a valid message."""
        if self.mode is Mode.ESTABLISH:
            self.mode, self.deadline_ns = Mode.COMMUNICATING, None
        request, outputs = layout.decode_request(message)
        self.outputs = outputs or self.outputs
        od = self.on_request(request, layout, at_ns)
        event = self.link.phase is not Phase.STARTUP and self.parameters.events.flag()
        return layout.encode_reply(Reply(od, self.inputs, event, self.inputs_valid), request.read)

    def on_request(self, request: Request, layout: Layout, at_ns: int) -> bytes:
        """The OD of the reply. What is not implemented reads as 0, and a write to it is ignored."""
        if request.channel is Channel.PAGE:
            if request.read:
                return bytes([self.read_page(request.address)])
            self.write_page(request.address, request.od[0], at_ns)
        elif self.link.phase is Phase.STARTUP:
            pass
        elif request.channel is Channel.ISDU and self.link.page[Address.CAPABILITY] & pages.ISDU_SUPPORTED:
            return self.isdu.handle(request, layout.od, at_ns)
        elif request.channel is Channel.DIAGNOSIS:
            if request.read:
                return self.parameters.events.read(request.address)
            if request.address == 0:
                self.parameters.events.confirm(request.od[0])
        elif request.channel is Channel.PROCESS and layout.interleaved:
            if request.read:
                return self.inputs[request.address : request.address + 2]
            self.outputs = self.outputs[: request.address] + request.od + self.outputs[request.address + 2 :]
        return b""

    def read_page(self, address: int) -> int:
        """One octet of the pages."""
        return self.link.page.get(address, 0)

    def write_page(self, address: int, value: int, at_ns: int) -> None:
        """A write to the pages. It emulates no other identity, so it keeps its own."""
        if address == Address.MASTER_CYCLE_TIME:
            self.link.page[address] = value
        elif address == Address.MASTER_COMMAND:
            self.command(value, at_ns)

    def command(self, value: int, at_ns: int) -> None:
        """A MasterCommand. V1.0 knows no PREOPERATE."""
        phase = self.link.phase or Phase.STARTUP
        if value == Command.FALLBACK and phase is not Phase.STARTUP:
            self.deadline_ns = self.deadline_ns or at_ns + self.timing.fallback_ns
        if not (self.link.is_legacy and value == Command.DEVICE_PREOPERATE):
            self.enter(pages.PHASE_AFTER.get((phase, value), phase))

    def _reset(self) -> None:
        self.deadline_ns = self._last_ns + self.timing.reset_ns
