"""The device and master engines, joined to the wire and the virtual clock."""

from collections.abc import Callable
from functools import partial

from busbench.protocols.iolink.codec import FRAME_BITS, FRAMING
from busbench.protocols.iolink.device import Device, Mode
from busbench.protocols.iolink.master import Actions, MasterPort, Pulse, Transmit
from busbench.sim.clock import Alarm, VirtualClock
from busbench.sim.iolink.wire import Wire
from busbench.sim.uart import Burst, Heard, burst, receive
from busbench.units import MS, SECOND, US


class Transmitter:
    """A UART's sending side."""

    def __init__(self, gap_bits: float) -> None:
        self.gap_bits = gap_bits
        #: The true rate, as a part of the nominal one.
        self.speed = 1.0

    def frames(self, message: bytes) -> list[list[int]]:
        """The bits of each character."""
        return [FRAMING.bits(value) for value in message]

    def burst(self, start_ns: float, rate: float, message: bytes) -> Burst:
        """A message as levels."""
        return burst(start_ns, rate * self.speed, self.frames(message), self.gap_bits)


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
        for character in receive(sent, self.device.rate, FRAMING):
            self.clock.at(character.at_ns, partial(self._receive, character))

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

    def _receive(self, character: Heard) -> None:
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
        self._heard: list[Burst] = []
        self._actions: Actions
        partner.listener = self._heard.append

    def start(self) -> None:
        """Switch the port on."""
        self._actions = self.port.run(self.clock.now_ns() + 5 * MS)
        self._schedule(next(self._actions))

    def pulse_level(self, at_ns: int) -> bool:
        """The level of a wake-up pulse: the opposite of the line's."""
        return not self.wire.is_high(at_ns)

    def _schedule(self, action: Pulse | Transmit) -> None:
        self.clock.at(
            action.at_ns,
            partial(self._pulse, action) if isinstance(action, Pulse) else partial(self._transmit, action),
        )

    def _pulse(self, pulse: Pulse) -> None:
        level, end_ns = self.pulse_level(pulse.at_ns), pulse.at_ns + pulse.width_ns
        self.partner.feel(pulse.at_ns, end_ns, high=level)
        for time_ns, output in ((pulse.at_ns, level), (end_ns, None)):
            self.wire.master.drive(time_ns, output)
        self.clock.at(pulse.ready_ns, lambda: self.wire.master.drive(self.clock.now_ns(), False))
        self._schedule(next(self._actions))

    def _transmit(self, action: Transmit) -> None:
        sent = self.transmitter.burst(self.clock.now_ns(), action.rate, action.message)
        self._heard.clear()
        self.wire.master.send(sent)
        self.partner.hear(sent)
        # Without a first character the port need not wait for the whole reply.
        first_due_ns = sent.end_ns + round(10.5 * SECOND / action.rate)
        self.clock.at(
            first_due_ns,
            lambda: self.clock.at(action.until_ns if self._heard else 0, partial(self._finish, action)),
        )

    def _finish(self, action: Transmit) -> None:
        heard = [c for sent in self._heard for c in receive(self._as_driven(sent), action.rate, FRAMING)]
        heard = [character for character in heard if character.at_ns <= action.until_ns]
        sound = not any(character.damage for character in heard)
        self._schedule(self._actions.send(bytes(character.value for character in heard) if sound else None))

    def _as_driven(self, sent: Burst) -> Burst:
        """A reply, as far as it got before the partner lost power."""
        if self.partner.powered:
            return sent
        off_ns = self.partner.off_ns
        times = [time_ns for time_ns in sent.times_ns if time_ns <= off_ns]
        return Burst(times + [off_ns] * (len(times) % 2), off_ns)
