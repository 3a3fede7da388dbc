"""Damaged frames, noise and pauses."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import pytest

from busbench.drivers.rs485 import LINE, SENDS_DAMAGE, Sent
from busbench.errors import NotTestedError
from busbench.model.limits import Basis, Limit
from busbench.protocols.owen.codes import Code, code_text
from busbench.protocols.owen.frames import TIMEOUT_NS, Frame, crc, wrap
from busbench.protocols.owen.master import Outcome
from busbench.traces import Damage
from busbench.units import MS
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.owen.writing import Target
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

Spoiler = Callable[[Frame], bytes]
_LENGTH_CODES = (Code.SBE, Code.OVB, Code.CRCE, Code.SZE)
PAUSE_TRIED = Limit("pause that was borne", "s")


def flipped_check(bit: int) -> Spoiler:
    return lambda frame: wrap(frame.body(), crc(frame.body()) ^ 1 << bit)


def alias(step: int) -> Spoiler:
    """A letter 16 or 32 further on, which a receiver that keeps only four bits takes for the right one."""
    return lambda frame: frame.wire()[:-2] + bytes([frame.wire()[-2] + step]) + b"\r"


def resized(change: int) -> Spoiler:
    """Another size nibble, under a right CRC."""
    return lambda frame: wrap(frame.body()[:1] + bytes([frame.body()[1] + change]) + frame.body()[2:])


def case(requirement: str, name: str, spoil: Spoiler, *codes: Code) -> Any:
    return pytest.param(spoil, codes, id=name, marks=pytest.mark.requirement(f"OWEN-{requirement}"))


def must_ignore(
    target: Target, record: Recorder, send: Callable[[Frame], Sent], codes: tuple[Code, ...]
) -> None:
    """Send a spoiled write. Silence and an error reply both conform."""
    device, other = target.device, target.other()
    request = target.request(other)
    answer = device.provoke(request, lambda: send(request))
    device.connect()
    record.check("it is not carried out", target.holds(target.old), f"a damaged write changed {target.name}")
    record.check(
        "it gets no normal reply", not answer.ok, f"a damaged write of {target.name} was acknowledged"
    )
    if answer.error is not None:
        record.check(
            "an error reply has a fitting code",
            answer.error in codes,
            code_text(answer.error),
            basis=Basis.ADVISORY,
        )


@pytest.mark.parametrize(
    ("spoil", "codes"),
    [
        case("FRM-009", "crc-low-byte", flipped_check(0), Code.CRCE),
        case("FRM-009", "crc-high-byte", flipped_check(15), Code.CRCE),
        case("FRM-010", "letter-beyond-V", alias(16), Code.ERS),
        case("FRM-010", "letter-below-G", alias(-16), Code.ERS),
        case("FRM-010", "small-letter", alias(32), Code.ERS),
        case("FRM-010", "space", lambda frame: frame.wire()[:9] + b" " + frame.wire()[9:], Code.ERS),
        case("FRM-012", "size-too-small", resized(-1), *_LENGTH_CODES),
        case("FRM-012", "size-too-large", resized(1), *_LENGTH_CODES),
        # Zero bytes after a right CRC leave the CRC over the whole frame at zero.
        case("FRM-012", "extra-byte", lambda frame: frame.wire()[:-1] + b"GG\r", *_LENGTH_CODES),
        case("FRM-012", "extra-letter", lambda frame: frame.wire()[:-1] + b"G\r", *_LENGTH_CODES),
        case("FRM-012", "too-long", lambda frame: frame.wire()[:-1] + b"G" * 60 + b"\r", *_LENGTH_CODES),
    ],
)
def test_a_damaged_frame(
    target: Callable[[], Target], record: Recorder, spoil: Spoiler, codes: tuple[Code, ...]
) -> None:
    found = target()
    must_ignore(found, record, lambda frame: found.device.line.write(spoil(frame), deliberate=True), codes)


@pytest.mark.needs(SENDS_DAMAGE)
@pytest.mark.requirement("OWEN-FRM-011")
def test_a_damaged_character(target: Callable[[], Target], record: Recorder) -> None:
    found = target()
    line = found.device.line
    for damage in (Damage.FRAMING, Damage.PARITY)[: 1 + (line.framing.parity != "N")]:
        wire = found.request(found.other()).wire()
        place = next((n for n in range(len(wire) - 2, 0, -1) if line.can_damage(wire[n : n + 1], damage)), 0)
        pauses: list[int] = []

        def send(
            frame: Frame, damage: Damage = damage, place: int = place, pauses: list[int] = pauses
        ) -> Sent:
            wire = frame.wire()
            parts = (
                (wire[:place], Damage.NONE),
                (wire[place : place + 1], damage),
                (wire[place + 1 :], Damage.NONE),
            )
            sent = [line.write(data, each, deliberate=True) for data, each in parts]
            pauses += [b.latest_ns - a.earliest_ns - a.length_ns for a, b in pairwise(sent)]
            return sent[-1]

        if not place:
            record.skipped(f"the adapter cannot send a {damage.text()} error in {line.framing}")
            continue
        must_ignore(found, record, send, (Code.AFE, Code.B8E, Code.B9E))
        found.restore()
        if max(pauses) > TIMEOUT_NS:
            record.inconclusive("the adapter may have paused so long that the frame was dropped for that")


@pytest.mark.requirement("OWEN-FRM-013")
@pytest.mark.parametrize("junk", [b"\x00\xff*z", b"#GH", b"#GHHGTMO", b"GHGH\r", b"#\r"], ids=repr)
def test_a_good_frame_after_noise(device: LineMaster, record: Recorder, junk: bytes) -> None:
    def answered() -> bool:
        request = device.probe()
        if junk.endswith(b"\r"):
            # That may get an error reply, which must not be run into.
            device.provoke(request, lambda: device.line.write(junk, deliberate=True))
        wire = (b"" if junk.endswith(b"\r") else junk) + request.wire()
        answer = device.provoke(request, lambda: device.line.write(wire, deliberate=True), expected=True)
        return answer.outcome not in (Outcome.SILENCE, Outcome.FAULTY) and answer.error not in range(
            0x21, 0x28
        )

    ok = answered()
    if not ok:
        device.connect()
    ok = ok or answered()
    if junk.startswith(b"#") and not junk.endswith(b"\r"):
        # By 3.1 a second # may be an illegal character, and cost the frame that it begins.
        record.check("a # starts a frame anew", ok, f"no sound reply after {junk!r}", basis=Basis.ADVISORY)
    else:
        record.check("the next good frame is answered", ok, f"no sound reply after {junk!r}")


@pytest.mark.requirement("OWEN-TIM-009")
def test_pauses_inside_a_frame(device: LineMaster, record: Recorder) -> None:
    request, line = device.probe(), device.line
    wire = request.wire()
    # Two pauses make the whole frame outlast the limit, which holds only between characters.
    parts = wire[:1], wire[1:-1], wire[-1:]

    def borne(pause_ns: int) -> tuple[bool, int, int]:
        sent: list[Sent] = []

        def send() -> Sent:
            for part in parts:
                if sent:
                    device.timer.sleep(
                        sent[-1].earliest_ns + sent[-1].length_ns + pause_ns - device.timer.now_ns()
                    )
                sent.append(line.write(part, deliberate=True))
            return sent[-1]

        answer = device.provoke(request, send, expected=True)
        ok = answer.outcome not in (Outcome.SILENCE, Outcome.FAULTY) and answer.error not in range(0x21, 0x28)
        longest = max(b.latest_ns - a.earliest_ns - a.length_ns for a, b in pairwise(sent))
        return ok, min(b.earliest_ns - a.end_ns for a, b in pairwise(sent)), longest

    misses = 0
    for pause_ns in (46 * MS,) * 3 + (35 * MS,) * 3:
        ok, least, most = borne(pause_ns)
        if ok and pause_ns > 40 * MS and least > 40 * MS:
            record.measure_time(PAUSE_TRIED, (least + most) / 2, (most - least) / 2)
            record.check("a frame with pauses is answered", True)
            return
        if ok:
            break
        device.connect()
        misses += most <= TIMEOUT_NS
        if misses == 2:
            record.check(
                "a frame with pauses is answered", False, f"no reply with pauses of {pause_ns // MS} ms"
            )
            return
    record.unfit("the adapter and the host cannot make a pause that is surely just under 50 ms")


@pytest.mark.requirement("OWEN-TIM-011")
def test_a_request_right_after_a_reply(device: LineMaster, record: Recorder) -> None:
    """A host cannot get within 1.1 ms, so this finds a device that is deaf for longer, and passes none."""
    usual, misses = device.turnaround_ns, 0
    for _ in range(3):
        device.connect()
        device.turnaround_ns = 2 * MS + device.line.character_ns
        try:
            misses += not device.is_alive(deliberate=True)
        finally:
            device.turnaround_ns = usual
    device.connect()
    if misses < 3:
        raise NotTestedError("no adapter on a host can send within 1.1 ms; replay a quick master's capture")
    record.check(
        "it hears a request that follows its reply", False, "three requests 2 ms after a reply were lost"
    )
