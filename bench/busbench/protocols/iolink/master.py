"""A master port with its own timing: wake-up (Table 42), retries (Table 44) and the cycle."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

from busbench.protocols.iolink import codec, dialogues, pages
from busbench.protocols.iolink.codec import FRAME_BITS, TYPE_0, Layout, Reply, Request
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.master_management import ISDU_TIMEOUT_NS as ISDU_TIMEOUT_NS
from busbench.protocols.iolink.master_management import Management
from busbench.protocols.iolink.pages import Address, Phase
from busbench.protocols.iolink.port import Counters, PortMode
from busbench.units import MS, SECOND, US


@dataclass
class MasterTiming:
    """The master's timers and counts, in the middle of what the standard allows."""

    #: T_WU
    pulse_ns: int = 80 * US
    #: T_REN
    ready_ns: int = 500 * US
    #: T_DMT before the test message at COM3, COM2 and COM1.
    probe_delay_bits: tuple[float, float, float] = (32, 32, 32)
    #: T_DWU
    retry_ns: int = 40 * MS
    pulses: int = 3
    #: T_SD
    pause_ns: int = 600 * MS
    #: A message and its MaxRetry repeats.
    transmissions: int = 3
    #: For MessageSync: cycles begin this long after a whole number of cycle times.
    sync_ns: int | None = None


class Pulse(NamedTuple):
    """Drive a wake-up pulse against the line's level, then hold the line low from `ready_ns`."""

    at_ns: int
    width_ns: int
    ready_ns: int


class Transmit(NamedTuple):
    """Send a message. At `until_ns` the engine is sent what came back; `None` if that was damaged."""

    at_ns: int
    rate: float
    message: bytes
    until_ns: int


Actions = Generator[Pulse | Transmit, bytes | None, None]


class MasterPort:
    """`run` yields what to put on the line, and when."""

    def __init__(self) -> None:
        self.timing = MasterTiming()
        self.rates = codec.RATES
        self.test_message = codec.TEST_MESSAGE
        self.link = Link()
        self.rate = 0.0
        self.management = Management(self)
        self.inputs = self.outputs = b""
        self.inputs_valid = self.event_flag = False
        self.counters = Counters()
        #: In MessageSync, the largest MinCycleTime of the other ports.
        self.least_cycle_ns = 0
        #: When the next action is due.
        self.next_ns = 0

    def run(self, at_ns: int) -> Actions:
        """Wake a device and talk to it, for as long as the port's mode says so."""
        self.next_ns = at_ns
        while self.is_active():
            yield from self.establish()
            if self.rate:
                yield from self.communicate()

    def is_active(self) -> bool:
        """Whether the port's mode is one of IO-Link."""
        return self.management.config.mode in (PortMode.OPERATE, PortMode.PREOPERATE)

    def establish(self) -> Actions:
        """One wake-up sequence. It sets `rate` if a device answers."""
        self.rate, self.link, first_ns = 0.0, Link(), self.next_ns
        for attempt in range(self.timing.pulses):
            pulse_ns = first_ns + attempt * self.timing.retry_ns
            yield Pulse(pulse_ns, self.timing.pulse_ns, pulse_ns + self.timing.ready_ns)
            quiet_ns = pulse_ns + self.timing.ready_ns
            for rate, delay_bits in zip(self.rates, self.timing.probe_delay_bits, strict=False):
                bit_ns = SECOND / rate
                at_ns = round(quiet_ns + delay_bits * bit_ns)
                until_ns = round(at_ns + TYPE_0.longest_bits(True) * bit_ns)
                reply = yield Transmit(at_ns, rate, self.test_message, until_ns)
                if self.accepts(reply, TYPE_0, True):
                    self.rate = rate
                    self.next_ns = at_ns + self.spacing_ns(repeat=False)
                    return
                quiet_ns = round(at_ns + len(self.test_message) * FRAME_BITS * bit_ns)
        self.next_ns = first_ns + self.timing.pause_ns

    def communicate(self) -> Actions:
        """Run the dialogue until it ends or communication is lost."""
        self.inputs, self.inputs_valid, self.event_flag = b"", False, False
        dialogue, process = self.management.dialogue(), list[Request]()
        request = next(dialogue)
        while layout := self.layout():
            if layout.interleaved:
                process = process or self.process_cycle(layout.interleaved)
                step = process.pop(0)
                if not (part := (yield from self.exchange(step, layout))):
                    break
                if step.read:
                    joined = self.inputs[: step.address] + part.od + self.inputs[step.address + 2 :]
                    self.inputs = joined[: layout.interleaved[0]]
            if not (reply := (yield from self.exchange(request, layout))):
                break
            try:
                request = dialogue.send(reply)
            except StopIteration:
                self.management.ended(lost=False)
                return
        self.counters = self.counters._replace(aborts=self.counters.aborts + 1)
        self.management.ended(lost=True)

    def process_cycle(self, lengths: tuple[int, int]) -> list[Request]:
        """The messages of an interleaved cycle."""
        return dialogues.process_cycle(lengths, self.outputs)

    def exchange(self, request: Request, layout: Layout) -> Generator[Transmit, bytes | None, Reply | None]:
        """One M-sequence with its repeats; `None` if they all fail."""
        message = self.encode(request, layout)
        for attempt in range(self.timing.transmissions):
            at_ns = self.next_ns
            if self.timing.sync_ns is not None and self.link.phase is Phase.OPERATE:
                at_ns += (self.timing.sync_ns - at_ns) % self.spacing_ns(repeat=False)
            until_ns = at_ns + round(layout.longest_bits(request.read) * SECOND / self.rate)
            octets = yield Transmit(at_ns, self.rate, message, until_ns)
            good = self.accepts(octets, layout, request.read)
            self.next_ns = max(until_ns, at_ns + self.spacing_ns(repeat=not good))
            cycles, retries, aborts = self.counters
            self.counters = Counters(cycles + 1, retries + bool(attempt), aborts)
            if good:
                reply = layout.decode_reply(octets or bytes(layout.device_length(request.read)), request.read)
                self.take(request, reply)
                return reply
        return None

    def take(self, request: Request, reply: Reply) -> None:
        """Keep what a valid reply says."""
        self.link.follow(request, reply)
        self.inputs = reply.pd or self.inputs
        self.inputs_valid, self.event_flag = reply.pd_valid, reply.event

    def layout(self) -> Layout | None:
        """The layout of the next message."""
        return self.link.layout

    def encode(self, request: Request, layout: Layout) -> bytes:
        """The octets of a message."""
        return layout.encode_request(request, self.outputs)

    def accepts(self, reply: bytes | None, layout: Layout, read: bool) -> bool:
        """Whether a reply is valid."""
        return (
            reply is not None and len(reply) == layout.device_length(read) and codec.device_checksum_ok(reply)
        )

    def cycle_time(self) -> int:
        """MasterCycleTime: as configured, or else the device's least; it holds the longest M-sequence."""
        layout = self.link.layout_in(Phase.OPERATE) or TYPE_0
        longest_ns = max(map(layout.longest_bits, (True, False))) * SECOND / self.rate
        least_ns = pages.cycle_time_ns(self.link.page.get(Address.MIN_CYCLE_TIME, 0)) or 0
        return pages.cycle_time_octet(
            max(longest_ns, self.least_cycle_ns, self.management.config.cycle_ns or least_ns)
        )

    def spacing_ns(self, repeat: bool) -> int:
        """From the start of this message to the next, or to its repeat. Both limits are lower ones."""
        if (bits := self.link.recovery_bits) is not None:
            return round(1.1 * bits * SECOND / self.rate)
        return round(1.03 * (self.link.cycle_ns or 10 * MS))
