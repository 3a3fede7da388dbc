"""Faults of RK 512."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from busbench.protocols.siemens import block, rk512
from busbench.protocols.siemens.rk512 import FETCH, HEADER, ErrorNumber, Header, Job
from busbench.protocols.siemens.rk512_sides import Refusal
from busbench.protocols.siemens.status import Status
from busbench.sim.seeding import Seed, change, together, wrap
from busbench.units import SECOND
from busbench_conformance.siemens.faults.seeds import fault, with_world

DEVICE, MASTER = "rk512", "rk512-master"


def _header(changes: Callable[[Job, Header], dict[str, int]]) -> Seed:
    """Change the first command's header, and nothing else."""

    def commands(original: Callable[[Job, bytes], list[bytes]], job: Job, data: bytes) -> list[bytes]:
        first, *rest = original(job, data)
        return [replace(Header.of(job), **changes(job, Header.of(job))).first(first[HEADER:]), *rest]

    return wrap("interface.active.commands", commands)


def _commands(spoil: Callable[[bytes], bytes]) -> Seed:
    return wrap(
        "interface.active.commands", lambda original, *given: [spoil(each) for each in original(*given)]
    )


def _responses(spoil: Callable[[bytes, bytes], bytes]) -> Seed:
    """`spoil` gets the command and its response."""
    return wrap("interface.passive.answer", lambda answer, frame, now_ns: spoil(frame, answer(frame, now_ns)))


def _refusals(instead: Callable[[Refusal], Refusal | None], *statuses: Status) -> Seed:
    def check(original: Callable[..., Refusal | None], *given: object) -> Refusal | None:
        refusal = original(*given)
        return instead(refusal) if refusal and refusal[1] in statuses else refusal

    return together(*(wrap(f"interface.passive.check_{name}", check) for name in ("frame", "job", "data")))


def _serves(*statuses: Status) -> Seed:
    return _refusals(lambda refusal: None, *statuses)


def _wrong_number(*statuses: Status) -> Seed:
    return _refusals(lambda refusal: (ErrorNumber.JOB_TYPE, refusal[1]), *statuses)


def _overlooks(*statuses: Status) -> Seed:
    return wrap(
        "interface.active.flaw", lambda flaw, *given: Status.OK if flaw(*given) in statuses else flaw(*given)
    )


def _all_at_once(world: Any) -> None:
    """It does not wait for responses."""
    active = world.interface.active
    wrap("interface.active.acknowledged", lambda original, *given: (original(*given), active.proceed()))(
        world
    )


def _in_one_frame(original: Callable[[Job, bytes], list[bytes]], job: Job, data: bytes) -> list[bytes]:
    return original(job, data) if job.fetch else [Header.of(job).first(data)]


def _responds(times: Callable[[Any], int]) -> Seed:
    def deliver(world: Any, original: Callable[[bytes, int], None], frame: bytes, now_ns: int) -> None:
        original(frame, now_ns)
        if not rk512.is_response(frame):
            world.interface.responses += [world.interface.responses.pop()] * times(world)

    return with_world(lambda world: wrap("interface.deliver", lambda *given: deliver(world, *given)))


def _responds_to_refused(world: Any) -> None:
    def reject(original: Callable[[Status], None], error: Status) -> None:
        original(error)
        world.interface.responses.append(rk512.response(b"\0", ErrorNumber.LENGTH))
        world.engine.no_repeat()

    wrap("engine.reject", reject)(world)


def _responds_late(world: Any) -> None:
    def serve(deliver: Callable[[bytes, int], None], frame: bytes) -> None:
        deliver(frame, world.clock.now_ns())
        world.cpu.work()

    def put_off(deliver: Callable[[bytes, int], None], frame: bytes, now_ns: int) -> None:
        world.clock.at(now_ns + 21 * SECOND, lambda: serve(deliver, frame))

    wrap("interface.deliver", put_off)(world)


def _stores_from_the_start(
    move: Callable[..., bytes], job: Header, moved: int, count: int, data: bytes
) -> bytes:
    return move(job, moved if job.job == FETCH else 0, count, data)


def _keeps_whole_words(world: Any) -> None:
    active = world.interface.active

    def end(original: Callable[[Status], None], status: Status) -> None:
        active.job = active.job and replace(active.job, length=Header.of(active.job).length)
        original(status)

    wrap("interface.active.end", end)(world)


def _header_outside_bcc(data: bytes) -> bytes:
    return block.encode(data)[:-1] + block.encode(data[HEADER:])[-1:]


def _is_fetch(command: bytes) -> bool:
    return command[2] == FETCH


FAULTS = [
    fault(name, rig, seed, " ".join(f"RK512-{number}" for number in numbers.split()), also)
    for name, rig, seed, numbers, also in [
        ("header-outside-bcc", MASTER, change("engine.encode", _header_outside_bcc), "002", "3964-008"),
        ("byte-2-set", MASTER, _commands(lambda frame: frame[:1] + b"\x01" + frame[2:]), "003", ""),
        (
            "lower-case-job",
            MASTER,
            _header(lambda job, header: {"job": header.job | 0x20}),
            "004",
            "RK512-006",
        ),
        (
            "send-to-flags",
            MASTER,
            _header(lambda job, header: {} if job.fetch else {"area": ord("M")}),
            "005",
            "",
        ),
        ("offset-in-bytes", MASTER, _header(lambda job, header: {"address": job.offset & 0xFF}), "006", ""),
        ("length-in-bytes", MASTER, _header(lambda job, header: {"count": job.length}), "007", ""),
        ("no-length-limit", MASTER, change("interface.active.check", lambda job: Status.OK), "008", ""),
        (
            "flag-bit-0-for-none",
            MASTER,
            _header(lambda job, header: {"flag_bit": header.flag_bit % 15}),
            "009",
            "",
        ),
        ("cpu-0-for-none", MASTER, _header(lambda job, header: {"cpu": header.cpu % 15}), "010", ""),
        ("no-pad-byte", MASTER, _commands(lambda frame: frame.replace(b"ABC\0", b"ABC")), "011", ""),
        ("stores-whole-words", MASTER, _keeps_whole_words, "012", ""),
        ("fetch-with-data", MASTER, _commands(lambda frame: frame + b"AB" * _is_fetch(frame)), "013", ""),
        ("no-continuation", MASTER, wrap("interface.active.commands", _in_one_frame), "014", "RK512-007"),
        (
            "continuation-without-type",
            MASTER,
            _commands(lambda frame: frame[:3] + b"\0" + frame[4:] if frame[0] else frame),
            "015",
            "RK512-007",
        ),
        ("does-not-await-response", MASTER, _all_at_once, "016", ""),
        ("short-monitoring", MASTER, change("interface.active.monitoring_ns", 5 * SECOND), "017", ""),
        ("no-monitoring", MASTER, change("interface.active.monitoring_ns", 3600 * SECOND), "017", ""),
        ("ignores-lock", MASTER, _overlooks(Status.PARTNER_LOCKED), "018", ""),
        ("takes-any-response", MASTER, _overlooks(Status.RESPONSE_BYTE_1, Status.RESPONSE_LENGTH), "019", ""),
        ("busy-while-active", MASTER, _responds(lambda world: world.interface.active.job is None), "043", ""),
        ("late-response", DEVICE, _responds_late, "020", ""),
        ("two-responses", DEVICE, _responds(lambda world: 2), "020", "RK512-02[13]"),
        ("byte-1-always-00", DEVICE, _responses(lambda command, response: b"\0" + response[1:]), "021", ""),
        (
            "data-after-send",
            DEVICE,
            _responses(lambda command, reply: reply + b"AB" * (not _is_fetch(command))),
            "022",
            "",
        ),
        ("short-fetch", DEVICE, _responses(lambda command, response: response[:68]), "023", ""),
        (
            "error-with-data",
            DEVICE,
            _responses(lambda command, reply: reply + b"AB" * bool(reply[3])),
            "024",
            "",
        ),
        (
            "own-error-number",
            DEVICE,
            _responses(lambda command, response: response[:3] + b"\x99" if response[3] else response),
            "025",
            "",
        ),
        (
            "continuation-stored-at-start",
            DEVICE,
            wrap("interface.passive.move", _stores_from_the_start),
            "026",
            "",
        ),
        ("no-timers", DEVICE, lambda world: world.interface.memory.pop((ord("T"), 0)), "027", ""),
        ("responds-to-refused-block", DEVICE, _responds_to_refused, "028", ""),
        (
            "one-number-for-headers",
            DEVICE,
            _wrong_number(*map(Status, range(0x0601, 0x0605))),
            "029 030 031 032",
            "",
        ),
        (
            "any-flag-or-cpu",
            DEVICE,
            together(_serves(Status.COMMAND_CPU), _wrong_number(Status.COMMAND_FLAG)),
            "033 034",
            "",
        ),
        ("reads-past-the-end", DEVICE, _serves(Status.BAD_AREA), "035 036", "RK512-023"),
        ("any-length", DEVICE, _serves(Status.COMMAND_DATA), "037", ""),
        ("any-sequence", DEVICE, _wrong_number(Status.COMMAND_SEQUENCE), "038", ""),
        ("serves-in-stop", DEVICE, change("interface.stop", lambda now_ns: None), "039", ""),
        ("ignores-flag", DEVICE, _serves(Status.COMMAND_LOCKED), "040", ""),
        ("never-sets-flag", DEVICE, change("interface.passive.set_flag", lambda job: None), "041", ""),
        ("waits-for-ever", DEVICE, change("interface.passive.monitoring_ns", 3600 * SECOND), "042", ""),
    ]
]
