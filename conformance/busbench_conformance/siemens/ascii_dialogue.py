"""The ASCII driver's partner."""

from collections.abc import Callable
from itertools import pairwise

from busbench.drivers.rs485 import Received, Sent
from busbench.errors import NotTestedError
from busbench.protocols.siemens.ascii import Criterion, SendMode
from busbench.protocols.siemens.status import Status
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.power import Power
from busbench_conformance.siemens.checks.clerk import duration
from busbench_conformance.siemens.dialogue import Dialogue
from busbench_conformance.siemens.partner import Wire
from busbench_conformance.siemens.settings import AsciiSettings
from pytest_busbench.rig import Rig


class AsciiDialogue(Dialogue):
    """Frames that fit the DUT's end criterion."""

    def __init__(self, rig: Rig, settings: AsciiSettings, power: Power) -> None:
        super().__init__(rig, settings, power)
        self.settings, self.parameters = settings, settings.parameters
        self.wire = Wire(self.line, self.timer)
        self.flow_codes = bytes([settings.xon, settings.xoff]) * settings.flow_control
        self.by_end = settings.end_criterion is Criterion.CHARACTER

    @property
    def reserved(self) -> bytes:
        return self.flow_codes + self.parameters.end * self.by_end

    @property
    def above_ns(self) -> float:
        """A pause that has surely let the character delay expire."""
        return 1.1 * self.parameters.character_delay_ns + 2 * self.line.character_ns + MS

    @property
    def below_ns(self) -> float:
        """The longest gap that the host can keep within the character delay; 0 if that is not near it."""
        delay_ns = self.parameters.character_delay_ns
        gap_ns = 0.9 * delay_ns - 2 * self.line.character_ns - self.line.latency_ns
        return gap_ns if gap_ns >= delay_ns / 2 else 0

    @property
    def quiet_ns(self) -> float:
        """After this the DUT has finished sending."""
        return 3 * self.above_ns + 2 * self.line.latency_ns + 100 * MS

    def frame(self, length: int, seed: int = 0) -> bytes:
        if self.parameters.criterion is Criterion.LENGTH:
            return self.text(self.parameters.fixed_length, seed)
        tail = self.parameters.end + self.text(self.parameters.check_bytes, 3) if self.by_end else b""
        return self.text(max(1, min(length, self.settings.max_length) - len(tail)), seed) + tail

    def job_data(self, length: int) -> bytes:
        """Whose length on the line is `send_length`, where that is declared."""
        length = self.settings.send_length or length
        if not self.by_end:
            return self.text(length)
        if self.parameters.send_mode is SendMode.APPEND:
            return self.text(max(1, length - len(self.parameters.end)))
        checks = self.parameters.check_bytes if self.parameters.send_mode is SendMode.WHOLE else 0
        return (
            self.text(max(0, length - len(self.parameters.end) - checks))
            + self.parameters.end
            + self.text(checks)
        )

    def damaged_frame(self, damage: Damage) -> list[tuple[bytes, Damage]]:
        """A frame in parts, of which one character is to be damaged."""
        value = self.text(62)[self.wire.spoilable(self.text(62), damage) :][:1]
        frame = self.frame(8)
        if self.parameters.criterion is Criterion.DELAY and not self.below_ns:
            # The pauses around a damaged character would end the frame.
            frame = value
        parts = [(frame[:1], Damage.NONE), (value, damage), (frame[2:], Damage.NONE)]
        return [part for part in parts[len(frame) == 1 :] if part[0]]

    def require_any_length(self) -> None:
        """For a test whose jobs have lengths of their own."""
        if self.settings.send_length:
            raise NotTestedError("needs jobs of other lengths than `send_length`")

    def require_voice(self) -> None:
        """Prove that the bench hears the DUT, before a missing character is held against it."""
        self.provoke()
        if not self.take():
            raise NotTestedError("the DUT sent nothing; check the wiring of its transmit pair")

    def suspended_job(self) -> int:
        """Send XOFF, and have a job started. Returns the earliest time at which its wait can have begun."""
        xoff = self.wire.put(self.settings.xoff)
        self.wire.sleep_until(xoff.end_ns + self.line.latency_ns)
        self.provoke()
        if self.hear(min(self.quiet_ns, self.parameters.xon_wait_ns / 4)):
            self.wire.put(self.settings.xon)
            raise NotTestedError("the DUT sends in spite of XOFF")
        return xoff.earliest_ns

    def settle(self) -> None:
        if not self.settings.sends_every:
            self.wire.listen(self.quiet_ns, self.quiet_ns)
        if self.settings.flow_control:
            self.wire.put(self.settings.xon)

    def ping(self) -> None:
        if not self.has_plc:
            self.provoke()
            if not self.take():
                self.line.check_echo()
                raise NotTestedError("the DUT sent nothing; check the wiring, `rate` and `framing`")
            return
        self.plc.forget()
        self.offer(self.frame(4))
        # A DUT that ends frames wrongly has still heard sound characters.
        frames = self.plc.frames(1)
        self.delivers = frames == [self.frame(4)]
        if not frames and Status.CHARACTER_DELAY not in self.plc.codes():
            raise NotTestedError("the DUT delivers no frame; check the wiring, `rate` and `framing`")

    def offer(self, frame: bytes, meanwhile: Callable[[Sent], object] | None = None) -> bool:
        sent = self.wire.put(frame)
        if meanwhile:
            meanwhile(sent)
        self.wire.sleep_until(sent.end_ns + self.above_ns)
        return True

    def store(self, frame: bytes) -> None:
        self.offer(frame)
        self.timer.sleep(self.above_ns)

    def overfill(self, frame: bytes) -> None:
        # A DUT that is slow to end it would find room, once the program fetches again.
        self.store(frame)

    def offer_parts(self, parts: list[tuple[bytes, Damage]], gap_ns: float = 0) -> bool:
        """Send parts with a gap between them. True if each gap was surely within the character delay."""
        sent: list[Sent] = []
        for data, damage in parts:
            if sent and gap_ns:
                self.wire.sleep_until(sent[-1].earliest_ns + sent[-1].length_ns + gap_ns)
            sent.append(self.wire.put(data, damage))
        self.wire.sleep_until(sent[-1].end_ns + self.above_ns)
        gaps = [after.latest_ns - before.earliest_ns - before.length_ns for before, after in pairwise(sent)]
        return max(gaps, default=0) + self.line.character_ns < self.parameters.character_delay_ns

    def delivered_of(self, parts: list[tuple[bytes, Damage]], gap_ns: float, due: int) -> list[bytes]:
        """What the DUT delivers of parts whose gaps are within the character delay."""
        self.require_delivery()
        for _ in range(3):
            self.plc.forget()
            in_time = self.offer_parts(parts, gap_ns)
            frames = self.plc.frames(due * in_time)
            if in_time:
                return frames
        delay = duration(self.parameters.character_delay_ns)
        raise NotTestedError(
            f"this rig cannot keep a gap within {delay}; set the DUT to a longer character delay"
        )

    def hear(self, first_ns: float | None = None) -> list[Received]:
        """What the DUT sends, without its XON and XOFF."""
        deadline_ns = self.timer.now_ns() + (self.first_ns if first_ns is None else first_ns)
        quiet_ns = self.quiet_ns
        if self.settings.sends_every and not self.has_plc:
            quiet_ns = self.above_ns + self.line.latency_ns
        while heard := self.wire.listen(deadline_ns - self.timer.now_ns(), quiet_ns):
            if data := [each for each in heard if each.damage or each.value not in self.flow_codes]:
                return data
            if self.timer.now_ns() > deadline_ns:
                break
        return []

    def first_character(self) -> Received:
        """Of the frame that the DUT has been asked for."""
        for _ in range(100):
            character = self.wire.get(self.first_ns)
            if character is None:
                break
            if character.value not in self.flow_codes:
                return character
        raise NotTestedError("the DUT did not start to send")

    def take(self) -> bytes | None:
        return bytes(each.value for each in self.hear()) or None

    def await_code(self, code: int, timeout_ns: float) -> bool:
        """Whether the DUT sends this XON or XOFF in time."""
        deadline_ns = self.timer.now_ns() + timeout_ns
        while character := self.wire.get_until(deadline_ns):
            if character.value == code and not character.damage:
                return True
        return False
