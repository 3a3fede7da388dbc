"""The device and master engines, joined to the wire and the virtual clock."""

from collections.abc import Callable
from functools import lru_cache, partial

from busbench.protocols.iolink.codec import FRAME_BITS, FRAMING
from busbench.protocols.iolink.device import Device, Mode
from busbench.protocols.iolink.isdu import IsduReply, IsduRequest
from busbench.protocols.iolink.master import Actions, MasterPort, Pulse, Transmit
from busbench.protocols.iolink.master_management import Job
from busbench.protocols.iolink.port import PortConfig, PortState
from busbench.sim.clock import Alarm, VirtualClock
from busbench.sim.iolink.wire import Wire
from busbench.sim.uart import Burst, Heard, burst, receive
from busbench.units import MS, SECOND, US

_BITS = [FRAMING.bits(value) for value in range(256)]


# Cyclic traffic repeats itself, so each shape of burst is drawn and read only once.
@lru_cache(maxsize=4096)
def _shape(rate: float, frames: tuple[tuple[int, ...], ...], gap_bits: float) -> Burst:
    return burst(0, rate, frames, gap_bits)


@lru_cache(maxsize=4096)
def _read(times_ns: tuple[int, ...], rate: float) -> list[Heard]:
    return receive(Burst(list(times_ns), 0), rate, FRAMING)


def _receive(sent: Burst, rate: float) -> list[Heard]:
    origin = sent.times_ns[0] if sent.times_ns else 0
    shape = tuple([time_ns - origin for time_ns in sent.times_ns])
    return [
        Heard(start + origin, at + origin, value, damage) for start, at, value, damage in _read(shape, rate)
    ]


class Transmitter:
    """A UART's sending side."""

    def __init__(self, gap_bits: float) -> None:
        self.gap_bits = gap_bits
        #: The true rate, as a part of the nominal one.
        self.speed = 1.0

    def frames(self, message: bytes) -> list[list[int]]:
        """The bits of each character."""
        return [_BITS[value].copy() for value in message]

    def burst(self, start_ns: float, rate: float, message: bytes) -> Burst:
        """A message as levels."""
        shape = _shape(rate * self.speed, tuple(map(tuple, self.frames(message))), self.gap_bits)
        origin = round(start_ns)
        return Burst([origin + time_ns for time_ns in shape.times_ns], origin + shape.end_ns)


class DeviceNode:
    """A device with its power, its switching output and its wake-up detector."""

    def __init__(self, clock: VirtualClock, wire: Wire, device: Device) -> None:
        self.clock, self.wire, self.device = clock, wire, device
        self.transmitter = Transmitter(gap_bits=0.4)
        #: Gets each burst that the device sends.
        self.listener: Callable[[Burst], None] = lambda sent: None
        self.connected = True
        self.powered = False
        #: When the power last went.
        self.off_ns = 0
        self.output_high = True
        self.boot_ns = 50 * MS
        #: t_A
        self.response_bits = 2.5
        #: From the start of a wake-up pulse until the output is off.
        self.release_ns = 200 * US
        self.wake_widths_ns = (40 * US, 200 * US)
        self._boot = Alarm(clock, self._start)
        self._alarm = Alarm(clock, self._time_out)

    def set_supply(self, volts: float) -> None:
        """Follow the supply."""
        if volts < 15 or not self.connected:
            self.powered, self.off_ns = False, self.clock.now_ns()
            self._boot.set(None)
            self.wire.device.stop(self.clock.now_ns())
        elif not self.powered:
            self._boot.set(self.clock.now_ns() + self.boot_ns)

    def hear(self, sent: Burst) -> None:
        """Take what the master's side sends."""
        if len(sent.times_ns) == 2:
            self.feel(*sent.times_ns, high=True)
            self.feel(sent.times_ns[1], sent.end_ns, high=False)
        for character in _receive(sent, self.device.rate):
            self.clock.at(character.at_ns, partial(self._take, character))

    def feel(self, start_ns: int, end_ns: int, *, high: bool) -> None:
        """Take a lone pulse. It is a wake-up if it opposes the line and is about as long as one."""
        low, longest = self.wake_widths_ns
        if low <= end_ns - start_ns <= longest and high != bool(self.wire.device.level(start_ns)):
            self.clock.at(end_ns, partial(self._wake, start_ns))

    def send(self, start_ns: float, reply: bytes) -> None:
        """Put a reply on the wire."""
        sent = self.transmitter.burst(start_ns, self.device.rate, reply)
        self.wire.device.send(sent)
        self.listener(sent)

    def _start(self) -> None:
        self.powered = True
        self.device.power_up()
        self.wire.device.drive(self.clock.now_ns(), self.output_high or None)

    def _wake(self, start_ns: int) -> None:
        if self.powered:
            if self.device.mode is Mode.SIO:
                self.wire.device.drive(start_ns + self.release_ns, None)
            self.device.wake(start_ns)
            self._alarm.set(self.device.deadline_ns)

    def _time_out(self) -> None:
        self.device.advance(self.clock.now_ns())
        if self.powered and self.device.mode is Mode.SIO:
            self.wire.device.drive(self.clock.now_ns(), self.output_high or None)

    def _take(self, character: Heard) -> None:
        if self.powered and (
            reply := self.device.receive(character.value, character.damage, character.start_ns)
        ):
            self.send(
                character.start_ns + (FRAME_BITS + self.response_bits) * SECOND / self.device.rate, reply
            )
            self._alarm.set(self.device.deadline_ns)


class MasterNode:
    """A master port, carrying out its engine's actions."""

    def __init__(self, clock: VirtualClock, wire: Wire, port: MasterPort, partner: DeviceNode) -> None:
        self.clock, self.wire, self.port, self.partner = clock, wire, port, partner
        self.transmitter = Transmitter(gap_bits=0.05)
        self.connected = True
        #: How long it waits for a reply to begin.
        self.patience_bits = 10.5
        self._heard: list[Burst] = []
        self._actions: Actions | None = None
        #: When the M-sequence that is under way will be over.
        self._free_ns = self._first_due_ns = 0
        partner.listener = self._heard.append

    def start(self) -> None:
        """Switch the port on, or start it anew."""
        self.port.management.ended(lost=False)
        if self.connected:
            self._actions = self.port.run(max(self.clock.now_ns(), self._free_ns) + 5 * MS)
            self._resume(self._actions, None)

    def configure(self, config: PortConfig) -> None:
        """What a host does to set the port up."""
        self.port.management.config = config
        if not config.data_storage:
            self.port.management.storage.stored = None
        self.start()

    def serve(self, request: IsduRequest) -> IsduReply | None:
        """What a host does to read or write: it waits for the result. `None` without a device."""
        if self.port.management.state is PortState.NO_DEVICE:
            return None
        job = Job(request)
        self.port.management.jobs.append(job)
        self.clock.run_until(self.clock.now_ns() + 30 * SECOND, lambda: job.reply)
        return job.reply

    def pulse_level(self, at_ns: int) -> bool:
        """The level of a wake-up pulse: the opposite of the line's."""
        return not self.wire.is_high(at_ns)

    def is_sound(self, character: Heard) -> bool:
        """Whether a character has its parity and its stop bit."""
        return not character.damage

    def pulse(self, at_ns: int, width_ns: int) -> None:
        """Drive a wake-up pulse."""
        level = self.pulse_level(at_ns)
        self.partner.feel(at_ns, at_ns + width_ns, high=level)
        self.wire.master.drive(at_ns, level)
        self.wire.master.drive(at_ns + width_ns, None)

    def _resume(self, actions: Actions, heard: bytes | None) -> None:
        """Schedule the engine's next action."""
        try:
            action = actions.send(heard)
        except StopIteration:
            return
        step = partial(self._pulse, action) if isinstance(action, Pulse) else partial(self._transmit, action)
        self._at(action.at_ns, step)

    def _at(self, time_ns: int, step: Callable[[Actions], None]) -> None:
        """Schedule a step, which is dropped if the port is started anew before it."""
        actions = self._actions
        self.clock.at(time_ns, lambda: step(actions) if actions and actions is self._actions else None)

    def _pulse(self, pulse: Pulse, actions: Actions) -> None:
        self.pulse(pulse.at_ns, pulse.width_ns)
        self._at(pulse.ready_ns, lambda _: self.wire.master.drive(self.clock.now_ns(), False))
        self._resume(actions, None)

    def _transmit(self, action: Transmit, actions: Actions) -> None:
        sent = self.transmitter.burst(self.clock.now_ns(), action.rate, action.message)
        self._heard.clear()
        self._free_ns = action.until_ns
        self.wire.master.send(sent)
        self.partner.hear(sent)
        # Without a first character the port need not wait for the whole reply.
        first_due_ns = self._first_due_ns = sent.end_ns + round(self.patience_bits * SECOND / action.rate)
        self._at(
            first_due_ns,
            lambda _: self._at(action.until_ns if self._heard else 0, partial(self._finish, action)),
        )

    def _finish(self, action: Transmit, actions: Actions) -> None:
        heard = [c for sent in self._heard for c in _receive(self._as_driven(sent), action.rate)]
        in_time = heard and heard[0].start_ns <= self._first_due_ns
        heard = [character for character in heard if in_time and character.at_ns <= action.until_ns]
        sound = all(map(self.is_sound, heard))
        self._resume(actions, bytes(character.value for character in heard) if sound else None)

    def _as_driven(self, sent: Burst) -> Burst:
        """A reply, as far as it got before the partner lost power."""
        if self.partner.powered:
            return sent
        off_ns = self.partner.off_ns
        times = [time_ns for time_ns in sent.times_ns if time_ns <= off_ns]
        return Burst(times + [off_ns] * (len(times) % 2), off_ns)
