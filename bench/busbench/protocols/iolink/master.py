"""A master port with its own timing: wake-up (Table 42), retries (Table 44) and start-up (Figure 80)."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

from busbench.protocols.iolink import codec, dialogues, isdu, pages
from busbench.protocols.iolink.codec import FRAME_BITS, TYPE_0, Layout, Reply, Request
from busbench.protocols.iolink.dialogues import Dialogue
from busbench.protocols.iolink.link import Link
from busbench.protocols.iolink.pages import Address, Command, Phase
from busbench.units import MS, SECOND, US

ISDU_TIMEOUT_NS = 5_500 * MS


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
        self.outputs = b""
        #: When the next action is due.
        self.next_ns = 0

    def run(self, at_ns: int) -> Actions:
        """Wake a device and talk to it, for ever."""
        self.next_ns = at_ns
        while True:
            yield from self.establish()
            if self.rate:
                yield from self.communicate()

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
        """Run the dialogue, repeating what fails, until communication is lost."""
        dialogue = self.dialogue()
        request: Request | None = next(dialogue)
        while request and (layout := self.layout()):
            message = self.encode(request, layout)
            reply: Reply | None = None
            for _ in range(self.timing.transmissions):
                at_ns = self.next_ns
                until_ns = at_ns + round(layout.longest_bits(request.read) * SECOND / self.rate)
                octets = yield Transmit(at_ns, self.rate, message, until_ns)
                good = octets is not None and self.accepts(octets, layout, request.read)
                self.next_ns = max(until_ns, at_ns + self.spacing_ns(repeat=not good))
                if octets and good:
                    reply = layout.decode_reply(octets, request.read)
                    break
            if reply is None:
                return
            self.link.follow(request, reply)
            try:
                request = dialogue.send(reply)
            except StopIteration:
                request = None

    def dialogue(self) -> Dialogue[None]:
        """From STARTUP into OPERATE, and then the cycles."""
        yield from dialogues.read_page(dialogues.COMMUNICATION_PARAMETERS)
        yield dialogues.command(Command.MASTER_IDENT)
        yield from dialogues.read_page(dialogues.IDENTITY)
        yield dialogues.command(Command.DEVICE_PREOPERATE)
        if self.link.page[Address.CAPABILITY] & pages.ISDU_SUPPORTED:
            request, due_ns = (
                isdu.encode_request(isdu.IsduRequest(isdu.SERIAL_NUMBER)),
                self.next_ns + ISDU_TIMEOUT_NS,
            )
            yield from dialogues.transfer(
                request, (self.layout() or TYPE_0).od, lambda: self.next_ns > due_ns
            )
        yield dialogues.page_write(Address.MASTER_CYCLE_TIME, self.cycle_time())
        yield dialogues.command(Command.DEVICE_OPERATE)
        while True:
            yield dialogues.IDLE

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
        """MasterCycleTime: the least that the device allows and that holds the longest M-sequence."""
        layout = self.link.layout_in(Phase.OPERATE) or TYPE_0
        longest_ns = max(map(layout.longest_bits, (True, False))) * SECOND / self.rate
        least_ns = pages.cycle_time_ns(self.link.page[Address.MIN_CYCLE_TIME]) or 0
        return pages.cycle_time_octet(max(longest_ns, least_ns))

    def spacing_ns(self, repeat: bool) -> int:
        """From the start of this message to the next, or to its repeat. Both limits are lower ones."""
        if (bits := self.link.recovery_bits) is not None:
            return round(1.1 * bits * SECOND / self.rate)
        return round(1.03 * (self.link.cycle_ns or 10 * MS))
