"""The bench's end of the line, character by character. Unlike an engine, it can do anything wrong."""

from collections import deque
from collections.abc import Callable, Iterable

from busbench.drivers.rs485 import Line, Received, Sent
from busbench.drivers.timer import Timer
from busbench.errors import NotTestedError
from busbench.protocols.siemens import block
from busbench.protocols.siemens.block import DLE, NAK, STX, BlockReader, character_name
from busbench.protocols.siemens.exchanges import Expected, overdue
from busbench.traces import Damage
from busbench.units import MS

#: What the bench does about one STX of the DUT's.
Step = Callable[[], object]
#: A DUT that talks on and on is given up after this many characters.
MOST_CHARACTERS = 8 * block.MAX_LENGTH
#: A pause of this many character times is a rest.
_REST = 20


class Wire:
    """Sends and takes characters, and waits."""

    def __init__(self, line: Line, timer: Timer) -> None:
        self.line, self.timer = line, timer
        self._unread: deque[Received] = deque()
        #: The characters taken since the line last rested, and when the last of them came.
        self._unbroken, self._heard_ns = 0, 0.0

    def put(self, data: bytes | int, damage: Damage = Damage.NONE, *, wrong: bool = False) -> Sent:
        """Queue characters. `wrong` says that they break the protocol on purpose."""
        self._unread += self.line.receive(0) if damage else []
        sent = self.line.write(bytes([data]) if isinstance(data, int) else data, damage, deliberate=wrong)
        if damage:
            # Meanwhile the adapter listened in the wrong format too.
            heard = self.line.receive(self.line.latency_ns + self.line.character_ns)
            self._unread += [character._replace(damage=Damage.NONE) for character in heard]
        return sent

    def get(self, timeout_ns: float) -> Received | None:
        """The next character."""
        if not self._unread:
            self._unread += self.line.receive(max(0, timeout_ns))
        if not self._unread:
            self._unbroken = 0
            return None
        character = self._unread.popleft()
        rested = character.earliest_ns - self._heard_ns > _REST * self.line.character_ns
        self._unbroken, self._heard_ns = 1 if rested else self._unbroken + 1, character.latest_ns
        self.require_rest()
        return character

    def require_rest(self) -> None:
        """Give up, for the whole run, on a DUT that never stops sending."""
        if self._unbroken > 2 * MOST_CHARACTERS:
            raise NotTestedError(
                f"the DUT sent over {2 * MOST_CHARACTERS} characters without a rest; check the bias"
            )

    def get_until(self, time_ns: float) -> Received | None:
        """The next character, if one comes by then."""
        return self.get(time_ns - self.timer.now_ns())

    def unget(self, character: Received) -> None:
        """Leave a character for the next `get`."""
        self._unread.appendleft(character)

    def listen(self, first_ns: float, quiet_ns: float) -> list[Received]:
        """All that comes, until the line has been quiet."""
        heard: list[Received] = []
        while len(heard) < MOST_CHARACTERS and (character := self.get(quiet_ns if heard else first_ns)):
            heard.append(character)
        return heard

    def sleep_until(self, time_ns: float) -> None:
        """Wait; what comes meanwhile stays unread."""
        self.timer.sleep(time_ns - self.timer.now_ns())

    def spoilable(self, data: bytes, damage: Damage) -> int:
        """The first place after the first at which the adapter can send this damage."""
        for place, value in enumerate(data):
            # A 00h without its stop bit is a break.
            plain = place and value and value not in block.CONTROL_NAMES
            if plain and self.line.can_damage(bytes([value]), damage):
                return place
        raise NotTestedError(f"the adapter cannot send a {damage.text()} error in {self.line.framing}")


def is_a(character: Received | None, value: int) -> bool:
    """Whether this is that character, undamaged."""
    return character is not None and character.value == value and not character.damage


class Partner(Wire):
    """The partner in 3964(R). It waits longer than it need, so that a late DUT is measured."""

    def __init__(self, line: Line, timer: Timer, expected: Expected) -> None:
        super().__init__(line, timer)
        self.expected = expected
        #: Blocks of the DUT's that were acknowledged while the bench wanted something else.
        self.unasked: list[bytes] = []
        #: The earliest time at which the last character of the last block can have begun.
        self.last_ns = 0

    @property
    def answer_ns(self) -> float:
        """How long an answer is awaited."""
        return overdue(self.expected.acknowledgement_delay_ns) + self.line.timeout_ns

    @property
    def quiet_ns(self) -> float:
        """After this, no NAK for an expired character delay is still to come."""
        return overdue(self.expected.character_delay_ns) + 2 * self.line.latency_ns + 50 * MS

    @property
    def repeat_ns(self) -> float:
        """After this, no repeat is still to come."""
        return self.expected.patience_ns + self.expected.block_wait_ns + self.line.timeout_ns

    def encode(self, data: bytes) -> bytes:
        """A block on the wire."""
        return block.encode(data, self.expected.bcc)

    def open(self, tries: int = 3) -> None:
        """STX, until the DUT says DLE."""
        seen = "nothing"
        for _ in range(tries):
            self.settle(0)
            self.put(STX)
            answer = self.get(self.answer_ns)
            if is_a(answer, STX) and not is_a(answer := self.get(self.quiet_ns), DLE):
                self._keep(self.accept())
            elif is_a(answer, DLE):
                return
            elif answer:
                seen = "a damaged character" if answer.damage else character_name(answer.value)
                self.settle()
        if seen == "nothing":
            self.line.check_echo()
        raise NotTestedError(f"the DUT answers STX with {seen}; check the wiring, `rate` and `framing`")

    def reply_to(self, sent: Sent) -> Received | None:
        """The DUT's answer to a block."""
        return self.get_until(sent.end_ns + self.answer_ns)

    def offer(self, data: bytes) -> bool:
        """One attempt at a good block. True if the DUT has acknowledged it."""
        self.open()
        return is_a(self.reply_to(self.put(self.encode(data))), DLE)

    def offer_twice(self, data: bytes) -> bool:
        """`offer`, and once more if that fails, so that a refusal is for this data and no chance."""
        return self.offer(data) or self.offer(data)

    def send(self, data: bytes) -> None:
        """A block that a test needs the DUT to take."""
        for _ in range(3):
            if self.offer(data):
                return
            self.settle()
        raise NotTestedError("the DUT does not acknowledge a good block; check `bcc`")

    def await_stx(self, timeout_ns: float, after_nak_ns: float | None = None) -> Received | None:
        """The DUT's next STX. A NAK ends a job, so after one the wait may be shorter."""
        deadline_ns = self.timer.now_ns() + timeout_ns
        for _ in range(MOST_CHARACTERS):
            character = self.get_until(deadline_ns)
            if character is None or is_a(character, STX):
                return character
            if is_a(character, NAK):
                deadline_ns = self.timer.now_ns() + (timeout_ns if after_nak_ns is None else after_nak_ns)
        return None

    def take(self) -> BlockReader:
        """Say DLE, and read the block as far as it goes. It is not answered."""
        self.put(DLE)
        reader = BlockReader(self.expected.bcc)
        for _ in range(MOST_CHARACTERS):
            character = self.get(self.quiet_ns)
            if character is None:
                break
            self.last_ns = character.earliest_ns
            if reader.feed(character.value):
                break
        return reader

    def accept(self) -> bytes | None:
        """Take a block whose STX has come, and answer it as a sound receiver does."""
        reader = self.take()
        self.put(DLE if reader.sound else NAK)
        return bytes(reader.data) if reader.sound else None

    def receive(self, timeout_ns: float) -> bytes | None:
        """The DUT's next good block."""
        if self.unasked:
            return self.unasked.pop(0)
        for _ in range(self.expected.transmission_attempts):
            if not self.await_stx(timeout_ns):
                break
            if (data := self.accept()) is not None:
                return data
            timeout_ns = self.repeat_ns
        return None

    def settle(self, quiet_ns: float | None = None) -> None:
        """Take whatever the DUT still has to say."""
        for _ in range(2 * self.expected.transmission_attempts + 2):
            if not self.await_stx(self.quiet_ns if quiet_ns is None else quiet_ns):
                break
            self._keep(self.accept())

    def obstruct(self, steps: Iterable[Step], first_ns: float, attempts: int) -> int:
        """Meet each STX with the next step, and return how many came. `attempts` are those that are due."""
        count = 0
        for step in steps:
            after_nak_ns = self.quiet_ns if count >= attempts else None
            if not self.await_stx(self.repeat_ns if count else first_ns, after_nak_ns):
                break
            count += 1
            step()
        if not count:
            raise NotTestedError("the DUT did not start to send")
        return count

    def cut_in(self, value: int) -> bool:
        """Say DLE, send a character into the block, and pass over the rest. False if it may have missed."""
        self.put(DLE)
        reader = BlockReader(self.expected.bcc)
        # Past an RK 512 header, whose bytes may look like STX.
        while reader.length < 12 and (character := self.get(self.quiet_ns)):
            if reader.feed(character.value):
                self.put(DLE)
                raise NotTestedError("the DUT's block is too short to send a character into it")
        sent = self.put(value, wrong=True)
        rest = self.listen(self.quiet_ns, 4 * self.line.character_ns + self.line.latency_ns)
        if rest and is_a(rest[-1], STX):
            self.unget(rest[-1])
        # A sender cannot tell what comes during its last characters from an answer.
        end = next((character for character in rest if reader.feed(character.value)), None)
        return end is None or end.earliest_ns > sent.end_ns + 4 * self.line.character_ns

    def _keep(self, data: bytes | None) -> None:
        if data is not None:
            self.unasked.append(data)
