"""What the ASCII driver puts on the line."""

import pytest

from busbench.drivers.instruments import ANALYSER
from busbench.drivers.rs485 import HALF_DUPLEX, HOST, LINE, Received
from busbench.drivers.siemens import PLC
from busbench.errors import NotTestedError
from busbench.protocols.siemens.block import MAX_LENGTH
from busbench.traces import Capture, Clock, Octets, Row
from busbench_conformance.serial_line import LineWatch
from busbench_conformance.siemens.ascii_dialogue import AsciiDialogue
from busbench_conformance.siemens.checks.clerk import Clerk
from busbench_conformance.siemens.checks.frames import ONE_SENDER, check_frames
from busbench_conformance.siemens.program import SCAN_NS
from busbench_conformance.siemens.reading import lone_sender, read_ascii
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("ascii"), pytest.mark.needs(LINE)]


def as_capture(dut: AsciiDialogue, heard: list[Received]) -> Capture:
    """What the adapter has received."""
    source, rate = lone_sender(dut.settings), dut.line.rate
    rows = [
        Row((first + last) // 2, source, bytes([value]), damage, rate, (last - first) / 2)
        for value, damage, first, last in heard
    ]
    return Capture(traces=(Octets.from_rows("line", Clock(HOST, 0.0), rows),))


def sent_by(dut: AsciiDialogue, data: bytes) -> bytes:
    """What one job puts on the line."""
    dut.require_any_length()
    dut.send_job(data)
    sent = dut.take()
    if sent is None:
        raise NotTestedError("the DUT sent nothing; check the wiring of its transmit pair")
    return sent


@pytest.mark.provokes("PTP-ASCII-001", "PTP-ASCII-003", "PTP-ASCII-020", "PTP-ASCII-027")
def test_frames(dut: AsciiDialogue) -> None:
    for _ in range(3):
        dut.provoke()
        dut.take()


@pytest.mark.needs(PLC)
@pytest.mark.provokes("PTP-ASCII-001")
def test_longest_job(dut: AsciiDialogue) -> None:
    dut.require_any_length()
    sent_by(dut, dut.job_data(dut.settings.max_length))
    dut.send_job(dut.job_data(MAX_LENGTH + 1))
    dut.hear(dut.quiet_ns + SCAN_NS)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-003", "PTP-ASCII-004", "PTP-ASCII-011")
def test_gaps_and_pauses(dut: AsciiDialogue, record: Recorder) -> None:
    """Only the test knows where its frames end, so it hands that to the passive checks."""
    data = dut.job_data(8)
    length = len(dut.parameters.on_wire(data) or data)
    heard: list[Received] = []

    def talk() -> None:
        dut.send_job(data, repeats=3)
        heard[:] = dut.hear()
        while 0 < len(heard) < 4 * length and (more := dut.hear()):
            heard.extend(more)

    if dut.rig.has(ANALYSER):
        window_ns = 4 * length * dut.line.character_ns + 8 * dut.above_ns
        capture = LineWatch(dut.rig).record(window_ns, dut.line.rate, talk, logic=True)
    else:
        talk()
        capture = as_capture(dut, heard)
    if len(heard) != 4 * length:
        raise NotTestedError(f"four jobs of {length} characters put {len(heard)} on the line")
    traffic = read_ascii(capture, dut.settings, length)
    clerk = Clerk(traffic.chars, record.judge)
    check_frames(traffic, clerk, user_data=False)
    clerk.close()


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-012")
def test_job_length_is_sent(dut: AsciiDialogue, record: Recorder) -> None:
    fixed = dut.parameters.fixed_length
    for length in (fixed - 1, fixed + 3):
        if 1 <= length <= dut.settings.max_length:
            record.expect(f"characters of a job of {length}", len(sent_by(dut, dut.text(length))), length)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-017")
def test_sending_stops_after_the_end_sequence(dut: AsciiDialogue, record: Recorder) -> None:
    frame = dut.text(4) + dut.parameters.end
    record.expect("on the line", sent_by(dut, frame + dut.text(3) + dut.parameters.end), frame)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-018")
def test_whole_job_is_sent(dut: AsciiDialogue, record: Recorder) -> None:
    data = dut.job_data(6) + dut.job_data(8)
    record.expect("on the line", sent_by(dut, data), data)


@pytest.mark.needs(PLC)
@pytest.mark.requirement("PTP-ASCII-019")
def test_end_sequence_is_appended(dut: AsciiDialogue, record: Recorder) -> None:
    record.expect("on the line", sent_by(dut, dut.text(5)), dut.text(5) + dut.parameters.end)


@pytest.mark.needs(HALF_DUPLEX)
@pytest.mark.requirement("PTP-PHY-010")
def test_silence_while_the_partner_sends(dut: AsciiDialogue, record: Recorder) -> None:
    """A collision may instead spoil the echo, where the passive checks find it."""
    if not getattr(dut.line, "echo", False):
        raise NotTestedError("needs an adapter with local echo, since any other is deaf while it sends")
    if dut.settings.sends_every:
        raise NotTestedError("the DUT sends by itself, so the bench cannot know when the line is free")
    sent = dut.wire.put(bytes.fromhex(dut.settings.request) if dut.settings.request else dut.frame(32))
    heard = dut.hear(sent.length_ns + dut.quiet_ns)
    dut.ping()
    last_ns = sent.earliest_ns + sent.length_ns - dut.line.character_ns
    early = [character for character in heard if character.latest_ns < last_ns]
    record.check(ONE_SENDER, not early, f"{len(early)} characters came while the bench was sending")
