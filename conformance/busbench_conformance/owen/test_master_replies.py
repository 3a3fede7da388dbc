"""What a master makes of damaged, foreign, late and exceptional replies."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pytest

from busbench.drivers.owen_jobs import JOBS, Job
from busbench.drivers.rs485 import LINE, SENDS_DAMAGE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.judge import Case
from busbench.protocols.owen.codes import Code
from busbench.protocols.owen.formats import FLOATS, NUMBERS, encode_exception
from busbench.protocols.owen.frames import Frame, crc, wrap
from busbench.protocols.owen.parameters import N_ERR
from busbench.traces import Damage
from busbench_conformance.owen.line_device import LineDevice, Result, Script, Turn
from pytest_busbench.recorder import Recorder

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("master"), pytest.mark.needs(LINE, JOBS)]

Spoiler = Callable[[Frame], bytes]


def case(requirement: str, what: str, spoil: Spoiler) -> Any:
    return pytest.param(
        what, spoil, id=what.replace(" ", "-"), marks=pytest.mark.requirement(f"OWEN-{requirement}")
    )


def replying(master: LineDevice, spoil: Spoiler) -> Script:
    """Answer each attempt in the same wrong way."""
    return lambda turn: turn.reply and master.send(turn, spoil(turn.reply))


def heard_in_time(master: LineDevice, case: Case, job: Job, script: Script) -> Result | None:
    """Run a job until the master has surely heard the reply."""
    for _ in range(3):
        result = master.run(job, script)
        if master.was_in_time(result) or result.value is not None:
            return result
    case.inconclusive(
        "the reply may have come too late to be looked at; set master_timeout to the master's own"
    )
    return None


def must_reject(master: LineDevice, case: Case, what: str, job: Job, script: Script) -> None:
    if result := heard_in_time(master, case, job, script):
        taken = result.value is not None if job.action == "read" else result.report and result.report.ok
        case.check(f"{what} is not taken as the answer", not taken, f"after {what}, {result}")
        # Success without a number is neither a value nor an error.
        if result.report is None or (result.report.ok and not taken):
            case.inconclusive(f"after {what}, {result}")


def error_reply(code: int) -> Spoiler:
    return lambda reply: Frame(reply.field, False, N_ERR, bytes([code]) + reply.hash.to_bytes(2)).wire()


def with_data(change: Callable[[bytes], bytes]) -> Spoiler:
    return lambda reply: replace(reply, data=change(reply.data)).wire()


def holding(data: bytes) -> Spoiler:
    return with_data(lambda _: data)


@pytest.mark.parametrize(
    ("what", "spoil"),
    [
        case("FRM-014", "a wrong low CRC byte", lambda reply: wrap(reply.body(), crc(reply.body()) ^ 1)),
        case(
            "FRM-014", "a wrong high CRC byte", lambda reply: wrap(reply.body(), crc(reply.body()) ^ 0x8000)
        ),
        case(
            "FRM-014",
            "an illegal letter",
            lambda reply: reply.wire()[:-2] + bytes([reply.wire()[-2] + 16, 13]),
        ),
        case("FRM-014", "a byte too many", lambda reply: reply.wire()[:-1] + b"GG\r"),
        case("FRM-014", "a byte too few", lambda reply: wrap(reply.body()[:-1])),
        case("TXN-007", "another address", lambda reply: replace(reply, field=reply.field ^ 0x10).wire()),
        case(
            "TXN-007", "another high hash byte", lambda reply: replace(reply, hash=reply.hash ^ 0x100).wire()
        ),
        case("TXN-007", "another low hash byte", lambda reply: replace(reply, hash=reply.hash ^ 1).wire()),
        case("TXN-007", "a set request bit", lambda reply: replace(reply, ask=True).wire()),
        case("ERR-022", "error 0x28", error_reply(Code.EDESC)),
        case("ERR-022", "error 0x47", error_reply(Code.COMBINATION)),
    ],
)
def test_a_wrong_reply(master: LineDevice, record: Recorder, what: str, spoil: Spoiler) -> None:
    must_reject(master, record, what, master.poll(), replying(master, spoil))


@pytest.mark.needs(SENDS_DAMAGE)
@pytest.mark.requirement("OWEN-FRM-014")
def test_a_parity_error(master: LineDevice, record: Recorder) -> None:
    if master.line.framing.parity == "N":
        raise NotApplicableError("the line has no parity")

    def script(turn: Turn) -> None:
        wire = turn.reply.wire() if turn.reply else b""
        master.send(turn, wire[:-2])
        master.line.write(wire[-2:-1], Damage.PARITY)
        master.line.write(wire[-1:], deliberate=True)

    must_reject(master, record, "a parity error", master.poll(), script)


@pytest.mark.requirement("OWEN-TXN-007")
def test_another_index(master: LineDevice, record: Recorder) -> None:
    names = [
        name for name, each in master.settings.parameters.items() if each.indices and each.type in NUMBERS
    ]
    if not names:
        raise NotTestedError("a reply with another index needs a parameter with indices in the profile")
    job = master.job("read", names[0])
    if master.run(job).value is None:
        raise NotTestedError(f"the master gave no value for a right reply to {job.name}[{job.index}]")
    spoil = with_data(lambda data: data[:-1] + bytes([data[-1] ^ 1]))
    must_reject(master, record, "another index", job, replying(master, spoil))


@pytest.mark.requirement("OWEN-ADR-002")
def test_another_extension(master: LineDevice, record: Recorder) -> None:
    if master.settings.bits != 11:
        raise NotTestedError("needs the master set to 11-bit addresses, and address_bits = 11")
    spoil = replying(master, lambda reply: replace(reply, field=reply.field ^ 4).wire())
    must_reject(master, record, "another address extension", master.poll(), spoil)


@pytest.mark.requirement("OWEN-ERR-022")
def test_an_error_reply_to_a_write(master: LineDevice, record: Recorder) -> None:
    writes = [job for job in master.all_jobs() if job.action == "write"]
    if not writes:
        record.skipped("needs the master's `write` command, and a writable parameter in the profile")
        return
    must_reject(master, record, "error 0x06 for a write", writes[0], replying(master, error_reply(Code.ERNG)))


def operational_floats(master: LineDevice) -> list[Job]:
    """One without and one with a time stamp, as far as the profile has them."""
    chosen = {
        each.time: name
        for name, each in reversed(master.settings.parameters.items())
        if each.operational and each.type in FLOATS and each.exception is None
    }
    if not chosen:
        raise NotApplicableError("the profile has no operational float")
    return [master.job("read", chosen[time]) for time in sorted(chosen)]


def names_code(text: str, code: int) -> bool:
    """As the source or a manual would quote it, in hexadecimal or decimal."""
    forms = f"0x0*f?{code:x}|f{code:x}h?|{code}|{0xF0 + code}"
    return bool(re.search(rf"(?<![\w.])({forms})(?!\w|\.\d)", text, re.IGNORECASE))


@pytest.mark.requirement("OWEN-EXC-004")
def test_an_exception(master: LineDevice, record: Recorder) -> None:
    for job in operational_floats(master):
        stamps = (b"", b"\x12\x34") if master.settings.catalog[job.name].time else (b"", b"")
        for code, stamp in zip((0xD, 0xB), stamps, strict=True):
            data = encode_exception(code) + stamp
            if result := heard_in_time(master, record, job, replying(master, holding(data))):
                told = result.value is None and result.report and names_code(result.report.text, code)
                problem = f"after the exception {data.hex(' ').upper()} for {job.name}, {result}"
                record.check("an exception is reported with its code", bool(told), problem)


@pytest.mark.requirement("OWEN-EXC-005")
def test_data_that_is_neither_value_nor_exception(master: LineDevice, record: Recorder) -> None:
    job = operational_floats(master)[0]
    must_reject(master, record, "a float of one byte", job, replying(master, holding(b"\x41")))
    # 3.3e9
    beyond = with_data(lambda data: b"\x4f\x44" + data[2:])
    must_reject(master, record, "a value beyond the normal range", job, replying(master, beyond))


@pytest.mark.requirement("OWEN-CFG-005")
def test_an_unanswered_aply(master: LineDevice, record: Recorder) -> None:
    job = master.job("command", "APLY")
    answered = master.run(job).report
    if not (answered and answered.ok):
        raise NotTestedError("the master does not carry out APLY even when it is acknowledged")
    result = master.run(job, lambda turn: None)
    record.check(
        "silence after APLY is no failure",
        bool(result.report and result.report.ok),
        f"after silence, {result}",
    )
