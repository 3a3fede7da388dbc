"""The bench as a master: reads, writes, and frames that are wrong on purpose."""

import math
from collections.abc import Callable

from busbench.drivers.rs485 import Line, Sent
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.protocols.owen.device import Network
from busbench.protocols.owen.formats import Kind, Value, encode
from busbench.protocols.owen.frames import MOST_LETTERS, TIMEOUT_NS, Frame, name_hash, to_field
from busbench.protocols.owen.master import SILENCE, Answer, Outcome, interpret
from busbench.protocols.owen.parameters import DELAY_NAMES, index_bytes
from busbench.protocols.owen.profile import OwenSettings
from busbench.protocols.owen.receiver import Receiver
from busbench.traces import Source
from busbench.units import MS, SECOND
from busbench_conformance.owen.checks.scene import Span

#: Longer than any device may take to let go of the line, so that a slow one breaks only that rule.
_TURNAROUND_NS = 5 * MS


class LineMaster:
    """What the `device` fixture gives. Nothing is repeated unless a method says so."""

    def __init__(self, line: Line, timer: Timer, settings: OwenSettings) -> None:
        self.line, self.timer, self.settings, self.catalog = line, timer, settings, settings.catalog
        #: The settings of the rig file, and those that the bench is using.
        self.home = self.network = Network.of(settings)
        self.turnaround_ns = _TURNAROUND_NS
        #: The delay of the last reply, by the host's clock.
        self.delay = Span(-math.inf, math.inf, None)
        self.sign_of_life = "dev"
        self._delay_name: str | None = None
        self._found: bool | None = None
        self._heard_ns = 0
        self.tune(self.home)

    def tune(self, network: Network) -> None:
        """Use another address, rate or format."""
        self.network = network
        self.line.configure(network.rate, network.framing, Source.MASTER)

    def frame(self, name: str, ask: bool, data: bytes = b"", address: int | None = None) -> Frame:
        """A request, for the device's base address unless another is given."""
        field = to_field(self.network.address if address is None else address, self.network.bits)
        return Frame(field, ask, name_hash(name), data)

    def read(self, name: str, index: int | None = None, channel: int = 0) -> Answer:
        """Read a parameter. Of one that the profile does not describe, the answer has only the bytes."""
        return self.exchange(self.frame(name, True, index_bytes(index), self.network.address + channel))

    def write(self, name: str, value: Value, index: int | None = None) -> Answer:
        """Write a parameter of the profile."""
        return self.exchange(self.frame(name, False, self.catalog[name].pack(value, index)))

    def command(self, name: str, data: bytes = b"") -> Answer:
        """Send a command."""
        return self.exchange(self.frame(name, False, data))

    def exchange(self, request: Frame, *, expected: bool = True, deliberate: bool = False) -> Answer:
        """Send a sound frame. One that is `deliberate` may go unanswered without blame."""
        blameless = deliberate or not expected
        return self.provoke(request, lambda: self.line.write(request.wire(), deliberate=blameless), expected)

    def provoke(self, request: Frame, send: Callable[[], Sent], expected: bool = False) -> Answer:
        """Let `send` put any form of a request on the line, and take what comes as the reply to it."""
        self._await_quiet()
        sent = send()
        line, receiver, count = self.line, Receiver(math.inf), 0
        wait_ns = TIMEOUT_NS + line.character_ns + (line.timeout_ns if expected else line.latency_ns)
        deadline_ns = max(sent.end_ns, self.timer.now_ns()) + wait_ns
        # A device that babbles must not hold the bench for ever.
        last_ns = deadline_ns + (MOST_LETTERS + 2) * (TIMEOUT_NS + line.character_ns)
        while heard := line.receive(min(deadline_ns, last_ns) - self.timer.now_ns()):
            self._heard_ns = self.timer.now_ns()
            for each in heard:
                if not receiver.busy:
                    least, most = (
                        each.earliest_ns - sent.end_ns,
                        each.latest_ns - sent.earliest_ns - sent.length_ns,
                    )
                    self.delay = Span(max(0, least), max(0, most), None)
                count += 1
                if parsed := receiver.take(each.value, each.damage, each.latest_ns):
                    if request.ask and parsed.frame == request:
                        line.check_echo()
                    return interpret(request, parsed, self.catalog.get(request.hash))
            if self._heard_ns > last_ns:
                break
            deadline_ns = max(deadline_ns, self._heard_ns + TIMEOUT_NS + line.timeout_ns)
        # A driver that switches on or off may leave a stray character or two.
        return SILENCE if count < 4 else Answer(Outcome.FAULTY, detail="(no whole frame)", damaged=True)

    def probe(self, address: int | None = None) -> Frame:
        """A read that the device is known to answer."""
        return self.frame(
            self.sign_of_life, True, index_bytes(self.catalog[self.sign_of_life].first_index), address
        )

    def is_alive(self, *, expected: bool = True, deliberate: bool = False) -> bool:
        """Whether a read gets a sound reply, which an echo is not. An error reply will do."""
        answer = self.exchange(self.probe(), expected=expected, deliberate=deliberate)
        return answer.outcome not in (Outcome.SILENCE, Outcome.FAULTY)

    def connect(self) -> None:
        """Prove that the device is there. Older devices lack `dev`, so one of the profile's is tried too."""
        own = [name for name, each in self.settings.parameters.items() if each.type is not Kind.COMMAND]
        for name in [self.sign_of_life, "dev", *[name for name in own if name != "dev"][:1]]:
            self.sign_of_life = name
            # One that has never answered is not waited for in every test.
            if self._found is not False and self.is_alive():
                self._found = True
                return
        self.sign_of_life, self._found = "dev", bool(self._found)
        raise NotTestedError(f"no sound reply at {self.network}; check the wiring, and these settings")

    def await_restart(self) -> bool:
        """Ask until the device answers, for as long as it may take to start."""
        deadline_ns = self.timer.now_ns() + self.settings.restart_time * SECOND
        while True:
            last = self.timer.now_ns() > deadline_ns
            if (alive := self.is_alive(deliberate=True)) or last:
                return alive

    def held(self, name: str, index: int | None = None) -> bytes:
        """The bytes of a value, without modifiers. A test that cannot have them cannot go on."""
        answer = self.read(name, index)
        if answer.outcome is Outcome.SILENCE:
            answer = self.read(name, index)
        if answer.outcome is not Outcome.VALUE:
            raise NotTestedError(f"{name} cannot be read: {answer}")
        return self.catalog[name].unpack(answer.data).data

    def setting(self, name: str) -> int:
        """A mandatory number."""
        return int.from_bytes(self.held(name))

    def set_setting(self, name: str, value: int) -> Answer:
        """Write a mandatory number, in the width in which the device gives it."""
        size = max(len(self.held(name)), len(encode(Kind.UINT, value)))
        return self.exchange(self.frame(name, False, value.to_bytes(size)))

    def delay_name(self) -> str:
        """Which of the two names of the reply delay the device has; the first where it has neither."""
        if self._delay_name is None:
            # The profile's comes first, since a bad device may answer to any name.
            declared = set(map(name_hash, self.settings.parameters))
            names = sorted(DELAY_NAMES, key=lambda name: name_hash(name) not in declared)
            self._delay_name = next((name for name in names if self.read(name).ok), None)
        return self._delay_name or DELAY_NAMES[0]

    def apply(self, network: Network, *, deliberate: bool = False) -> bool:
        """Send APLY, follow the device to these settings, and say whether it answers there."""
        # At a new rate or format the acknowledgement may be unreadable, and that is no fault.
        self.exchange(self.frame("APLY", False), deliberate=deliberate or network != self.network)
        self.tune(network)
        return self.await_restart()

    def _await_quiet(self) -> None:
        """What is still coming belongs to an earlier request."""
        deadline_ns = self.timer.now_ns() + SECOND
        wait_ns = self._heard_ns + self.turnaround_ns - self.timer.now_ns()
        while self.line.receive(wait_ns) and self.timer.now_ns() < deadline_ns:
            wait_ns = self.turnaround_ns + 2 * self.line.character_ns + self.line.latency_ns
