"""Masters that are wrong in their requests, or in what they make of replies."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from busbench.drivers.owen_jobs import Job
from busbench.protocols.owen.formats import Kind, decode
from busbench.protocols.owen.frames import Flaw, Frame, Parsed, feed, name_hash
from busbench.protocols.owen.master import SILENCE, Answer, Outcome
from busbench.protocols.owen.parameters import APLY, Parameter
from busbench.sim.owen.worlds import MasterWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.units import MS
from busbench_conformance.owen import limits
from busbench_conformance.owen.faults.common import (
    MASTER,
    MASTER_11,
    blind_to_damage,
    faults_of,
    form_faults,
    overlooking,
)
from busbench_conformance.serial_line import line_faults

fault, module_fault = faults_of(MASTER), faults_of(MASTER_11)


def _asking(edit: Callable[[Job, Frame], Frame]) -> Seed:
    """Change the frame of each job."""
    return wrap("jobs.request", lambda request, job: edit(job, request(job)))


def _writing(name: str, edit: Callable[[bytes], bytes]) -> Seed:
    return _asking(
        lambda job, frame: (
            replace(frame, data=edit(frame.data)) if (job.action, job.name) == ("write", name) else frame
        )
    )


def _mending(edit: Callable[[Frame, Frame], Frame]) -> Seed:
    """It does not look at some part of a reply, as if that were always right."""

    def interpret(original: Any, request: Frame, parsed: Parsed, parameter: Parameter | None) -> Any:
        return original(
            request, replace(parsed, frame=parsed.frame and edit(request, parsed.frame)), parameter
        )

    return wrap("master.interpret", interpret)


def _reading_anyway(*outcomes: Outcome) -> Seed:
    """It takes the data of these replies for a float."""

    def interpret(original: Any, request: Frame, parsed: Parsed, parameter: Parameter | None) -> Any:
        answer = original(request, parsed, parameter)
        if answer.outcome not in outcomes or not answer.data:
            return answer
        return Answer(Outcome.VALUE, detail=str(decode(Kind.FLOAT24, answer.data.ljust(3, b"\0")[:3])))

    return wrap("master.interpret", interpret)


def _exception_unnamed(original: Any, *arguments: Any) -> Any:
    answer = original(*arguments)
    return Answer(Outcome.FAULTY, detail="(bad length)") if answer.outcome is Outcome.EXCEPTION else answer


def _unpadded(job: Job, frame: Frame) -> Frame:
    # PV without its two spaces.
    return replace(frame, hash=feed(feed(0, 50, 7), 62, 7)) if frame.hash == name_hash("PV") else frame


def _hangs_after_noise(world: MasterWorld) -> None:
    def take(original: Any, value: int, *rest: Any) -> Any:
        if not value:
            change("master.receiver.take", lambda *heard: None)(world)
        return original(value, *rest)

    wrap("master.receiver.take", take)(world)


def _hasty(world: MasterWorld) -> None:
    world.master.timeout_ns, world.master.retry_pause_ns = 30 * MS, MS


def _short_time_out(world: MasterWorld) -> None:
    world.master.timeout_ns, world.master.retry_pause_ns = 30 * MS, 100 * MS


def _impatient(world: MasterWorld) -> None:
    world.master.receiver.patience_ns, world.master.retry_pause_ns = 15 * MS, 150 * MS


FAULTS = [
    *line_faults(MASTER, replace(limits.LINE, rate=None)),
    *form_faults(MASTER, "master"),
    fault("name-not-padded", _asking(_unpadded), "FRM-005"),
    fault(
        "write-with-request-bit",
        _asking(lambda job, frame: replace(frame, ask=True) if job.name == "SP" else frame),
        "FRM-007",
    ),
    fault("write-without-data", _writing("SP", lambda data: b""), "FRM-008"),
    fault("crc-unchecked", overlooking("master", Flaw.CRC), "FRM-014"),
    fault("letters-unchecked", overlooking("master", Flaw.LETTER), "FRM-014"),
    fault("hangs-after-noise", _hangs_after_noise, "FRM-013"),
    fault(
        "address-unchecked", _mending(lambda request, reply: replace(reply, field=request.field)), "TXN-007"
    ),
    fault(
        "hash-high-byte-unchecked",
        _mending(lambda request, reply: replace(reply, hash=request.hash & 0xFF00 | reply.hash & 0xFF)),
        "TXN-007",
    ),
    fault("request-bit-unchecked", _mending(lambda request, reply: replace(reply, ask=False)), "TXN-007"),
    fault(
        "index-unchecked",
        _mending(
            lambda request, reply: replace(
                reply, data=reply.data[: len(reply.data) - len(request.data)] + request.data
            )
        ),
        "TXN-007",
    ),
    fault("short-time-out", _short_time_out, "TIM-005"),
    fault("hasty-retry", _hasty, "TIM-006", "TIM-005"),
    fault(
        "silence-reads-0",
        change("master.unanswered", lambda request: Answer(Outcome.VALUE, detail="0")),
        "TIM-007",
    ),
    fault("impatient-receiver", _impatient, "TIM-009"),
    fault("double-float", _writing("SP", lambda data: bytes.fromhex("4039000000000000")), "DAT-001"),
    fault("wrong-fixed-point", _writing("HYS", lambda data: bytes.fromhex("2096")), "DAT-002"),
    fault(
        "index-left-out",
        _asking(lambda job, frame: replace(frame, data=b"") if frame.ask else frame),
        "DAT-008",
    ),
    fault(
        "channel-as-index",
        _asking(lambda job, frame: replace(frame, data=bytes(2)) if job.name == "PV" else frame),
        "DAT-010",
    ),
    fault(
        "aply-with-data",
        _asking(lambda job, frame: replace(frame, data=b"\1") if frame.hash == APLY else frame),
        "CFG-003",
    ),
    fault("aply-needs-reply", change("master.unanswered", lambda request: SILENCE), "CFG-005"),
    fault("error-read-as-value", _reading_anyway(Outcome.ERROR), "ERR-022"),
    fault("exception-read-as-value", _reading_anyway(Outcome.EXCEPTION), "EXC-004"),
    fault("exception-unnamed", wrap("master.interpret", _exception_unnamed), "EXC-004"),
    fault("any-data-is-a-value", _reading_anyway(Outcome.FAULTY), "EXC-005", "TXN-007"),
    module_fault(
        "extension-unchecked",
        _mending(lambda request, reply: replace(reply, field=reply.field & ~7 | request.field & 7)),
        "ADR-002",
    ),
    module_fault("parity-ignored", blind_to_damage("master"), "FRM-014"),
]
