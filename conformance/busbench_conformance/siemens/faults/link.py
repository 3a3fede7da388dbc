"""Faults of the procedure 3964(R). They serve the suite of RK 512 too."""

from collections.abc import Callable
from itertools import count
from typing import Any

from busbench.protocols.siemens import block
from busbench.protocols.siemens.block import CONTROL_NAMES, DLE, ETX, NAK, STX
from busbench.protocols.siemens.link import TABLE, Input, Link, State
from busbench.protocols.siemens.status import Delivered, Status
from busbench.sim.seeding import Seed, change, wrap
from busbench.suite import Fault
from busbench.traces import Damage
from busbench.units import MS, SECOND
from busbench_conformance.siemens.faults.seeds import fault, row, with_world

_END = bytes([DLE, ETX])


def _encodes(spoil: Callable[[bytes], bytes]) -> Seed:
    return change("engine.encode", spoil)


def _with_bcc(wire: bytes) -> bytes:
    return wire + bytes([block.checksum(wire)])


def _doubles_control_bcc(data: bytes) -> bytes:
    wire = block.encode(data)
    return wire + wire[-1:] * (wire[-1] == DLE)


def _pauses(when: Callable[[Link, bytes], bool], pause_ns: int) -> Seed:
    """Hold back some of what is transmitted."""
    return with_world(
        lambda world: wrap(
            "cpu.transmit",
            lambda transmit, data, usual_ns: transmit(
                data, pause_ns if when(world.engine, data) else usual_ns
            ),
        )
    )


def _starts_block(link: Link, data: bytes) -> bool:
    return link.state is State.SENDING and len(link.outbox) + len(data) == len(link.encode(link.job or b""))


def _judges(flaw: Callable[[Link, Status], Status]) -> Seed:
    """Change what the receiver finds wrong with a block."""
    return with_world(lambda world: wrap("engine.flaw", lambda original: flaw(world.engine, original())))


def _overlooks(*errors: Status) -> Seed:
    return _judges(lambda link, error: Status.OK if error in errors else error)


def _every_third(path: str, instead: Callable[[Link], object]) -> Seed:
    def seed(world: Any) -> None:
        calls = count(1)
        wrap(path, lambda original, *given: original(*given) if next(calls) % 3 else instead(world.engine))(
            world
        )

    return seed


def _sends_without_dle(link: Link) -> None:
    link.transmit(STX)
    link.send_block()


def _refuses_at_once(flawed: Callable[[Link], object]) -> Seed:
    def store(link: Link) -> None:
        link.store()
        if link.state is State.RECEIVING and flawed(link):
            link.reject(Status.CHARACTER_ERROR)

    return row(State.RECEIVING, Input.OTHER, store)


def _times_out(first: bool, wait_ns: int | None) -> Seed:
    """Another character delay before the first character, or after it."""

    def enter(link: Link, original: Callable[..., None], state: State, usual_ns: int | None = None) -> None:
        started = bool(link.reader.length or link.reader.due)
        original(state, wait_ns if state is State.RECEIVING and started != first else usual_ns)

    return with_world(lambda world: wrap("engine.enter", lambda *given: enter(world.engine, *given)))


def _waits(state: State, wait_ns: int | None) -> Seed:
    return wrap(
        "engine.enter", lambda enter, new, usual_ns=None: enter(new, wait_ns if new is state else usual_ns)
    )


def _nak_first(state: State, event: Input, last: Callable[[Link], bool]) -> Seed:
    def action(link: Link) -> None:
        link.transmit(*[NAK] * (not last(link)))
        TABLE[state, event](link)

    return row(state, event, action)


def _no_last_nak(status: Status) -> Seed:
    return with_world(
        lambda world: wrap(
            "engine.give_up",
            lambda give_up, why: world.engine.end_job(why) if why is status else give_up(why),
        )
    )


def _repeats_other_data(link: Link) -> None:
    link.job = (link.job or b"A")[:-1] + bytes([0x40 + link.transmissions])
    link.retry_block(Status.BLOCK_REFUSED)


def _delivers_refused(link: Link, reject: Callable[[Status], None], error: Status) -> None:
    if link.reader.complete:
        link.events.append(Delivered(bytes(link.reader.data)))
    reject(error)


def _forgets_job(link: Link) -> None:
    link.end_job(Status.STX_REFUSED)
    link.answer_stx()


def _misses_late_dle(world: Any) -> None:
    """It stops listening halfway through the acknowledgement delay."""
    link: Link = world.engine

    def hear(original: Callable[[Any], None], heard: Any) -> None:
        late = link.deadline_ns is not None and link.deadline_ns - heard.at_ns < SECOND
        if not (late and link.state is State.CONFIRM):
            original(heard)

    wrap("cpu.hear", hear)(world)


def faults(protocol: str) -> list[Fault]:
    """For `sim:PROTOCOL`, which has low priority, and its master, which has high priority."""
    low, high = protocol, f"{protocol}-master"
    timer = "engine.parameters."
    cases: list[tuple[str, str, Seed, str, str]] = [
        ("no-start-up-nak", low, change("engine.start", lambda now_ns: None), "001", ""),
        ("data-without-dle", high, row(State.IDLE, Input.JOB, _sends_without_dle), "002", "3964-007"),
        ("late-dle", low, _pauses(lambda link, data: link.state is State.RECEIVING, 2300 * MS), "003", ""),
        ("ignores-some-stx", low, _every_third("engine.answer_stx", lambda link: None), "003", ""),
        ("late-block", high, _pauses(_starts_block, 300 * MS), "004", ""),
        (
            "gap-in-block",
            high,
            _pauses(lambda link, data: link.state is State.SENDING and not link.outbox, 300 * MS),
            "005",
            "",
        ),
        (
            "dle-not-doubled",
            high,
            _encodes(lambda data: _with_bcc(data.replace(_END, b"\x10A") + _END)),
            "006",
            "",
        ),
        (
            "escapes-stx",
            high,
            _encodes(lambda data: block.encode(data.replace(b"\x02\x15", b"\x02\x02\x15"))),
            "006",
            "RK512-007",
        ),
        ("no-bcc", high, _encodes(lambda data: block.encode(data, bcc=False)), "007", ""),
        (
            "bcc-includes-stx",
            high,
            _encodes(lambda data: _with_bcc(b"\x02" + block.encode(data, False))[1:]),
            "008",
            "",
        ),
        ("doubles-bcc", high, _encodes(_doubles_control_bcc), "009", ""),
        (
            "refuses-control-bcc",
            low,
            _judges(lambda link, error: Status.WRONG_BCC if link.reader.bcc in CONTROL_NAMES else error),
            "009",
            "3964-011",
        ),
        (
            "undoubles-twice",
            low,
            wrap("engine.accept", lambda accept, data: accept(data.replace(b"\x10\x10", b"\x10"))),
            "010",
            "RK512-*",
        ),
        (
            "refuses-good-blocks",
            low,
            _every_third("engine.accept", lambda link: link.reject(Status.WRONG_BCC)),
            "011",
            "",
        ),
        (
            "overlong-block",
            high,
            _encodes(lambda data: block.encode(data.ljust(1030, b"A"))),
            "012",
            "RK512-014",
        ),
        ("misses-late-dle", high, _misses_late_dle, "014", "3964-020 RK512-016"),
        (
            "short-character-delay",
            low,
            change(timer + "character_delay_ns", 150 * MS),
            "015 028",
            "3964-03[12]",
        ),
        ("early-stx-repeat", high, _waits(State.CONNECT, 1900 * MS), "016", ""),
        ("late-stx-repeat", high, _waits(State.CONNECT, 2500 * MS), "016", ""),
        (
            "gives-up-on-nak",
            high,
            row(State.CONNECT, Input.NAK, lambda link: link.give_up(Status.NO_CONNECTION)),
            "017",
            "",
        ),
        ("five-connection-attempts", high, change(timer + "connection_attempts", 5), "018", ""),
        ("seven-connection-attempts", high, change(timer + "connection_attempts", 7), "018", ""),
        ("no-nak-after-last-stx", high, _no_last_nak(Status.NO_CONNECTION), "019", ""),
        (
            "nak-after-each-stx",
            high,
            _nak_first(State.CONNECT, Input.EXPIRED, lambda link: link.connections > 5),
            "019",
            "",
        ),
        ("repeats-other-data", high, row(State.CONFIRM, Input.OTHER, _repeats_other_data), "020", ""),
        ("early-block-repeat", high, _waits(State.CONFIRM, 550 * MS), "021", ""),
        ("three-transmission-attempts", high, change(timer + "transmission_attempts", 3), "022", ""),
        ("seven-transmission-attempts", high, change(timer + "transmission_attempts", 7), "022", ""),
        ("no-nak-after-last-block", high, _no_last_nak(Status.NO_TRANSMISSION), "023", ""),
        (
            "late-block-repeat",
            high,
            _pauses(lambda link, data: link.state is State.CONNECT and link.transmissions > 1, 4500 * MS),
            "024",
            "",
        ),
        ("nak-ends-the-job", high, row(State.SENDING, Input.NAK, lambda link: link.abort(0)), "025", ""),
        (
            "no-nak-after-disturbance",
            high,
            row(State.DISTURBED, Input.EXPIRED, lambda link: link.retry_block(Status.DISTURBED)),
            "026",
            "",
        ),
        ("no-wait-after-disturbance", high, _waits(State.DISTURBED, 20 * MS), "026", ""),
        (
            "early-dle-acknowledges",
            high,
            row(State.SENDING, Input.DLE, lambda link: link.end_job(Status.OK)),
            "027",
            "",
        ),
        ("ignores-stray-characters", low, row(State.IDLE, Input.OTHER, lambda link: None), "028", ""),
        ("answers-idle-nak", low, row(State.IDLE, Input.NAK, lambda link: link.refuse()), "029", ""),
        ("waits-for-first-character", low, _times_out(True, None), "031", ""),
        ("waits-inside-block", low, _times_out(False, None), "032", ""),
        ("accepts-wrong-bcc", low, _overlooks(Status.WRONG_BCC), "033", ""),
        ("accepts-parity-error", low, _overlooks(Status.PARITY_ERROR), "034", ""),
        (
            "refuses-damage-at-once",
            low,
            _refuses_at_once(lambda link: link.damage is not Damage.NONE),
            "034",
            "",
        ),
        ("accepts-lone-dle", low, _overlooks(Status.LONE_DLE), "035", ""),
        (
            "delivers-refused-block",
            low,
            with_world(
                lambda world: wrap("engine.reject", lambda *given: _delivers_refused(world.engine, *given))
            ),
            "036",
            "RK512-02[08]",
        ),
        ("short-block-wait", low, change(timer + "block_wait_ns", SECOND), "037", ""),
        ("awaits-too-few-repeats", low, change(timer + "transmission_attempts", 5), "038", ""),
        ("does-not-yield", low, change(timer + "high_priority", True), "040", ""),
        ("forgets-job-after-yielding", low, row(State.CONNECT, Input.STX, _forgets_job), "041", ""),
        ("yields", high, change(timer + "high_priority", False), "042", ""),
    ]
    return [
        fault(name, rig, seed, " ".join(f"3964-{number}" for number in numbers.split()), also)
        for name, rig, seed, numbers, also in cases
    ]


#: Of the rows that only plain 3964(R) has.
BUFFERED = [
    fault("short-blocks-only", "3964r", change("engine.parameters.max_length", 512), "3964-013", "3964-011"),
    fault("no-wait-for-a-buffer", "3964r", change("engine.parameters.buffer_wait_ns", 50 * MS), "3964-030"),
    fault(
        "refuses-with-a-free-buffer",
        "3964r",
        row(State.BUFFER, Input.ROOM, lambda link: link.refuse()),
        "3964-030",
    ),
]
