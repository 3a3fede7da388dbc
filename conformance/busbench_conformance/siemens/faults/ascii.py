"""Faults of the ASCII driver, and of the program above it."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.siemens.ascii import SendMode
from busbench.protocols.siemens.status import Status
from busbench.sim.seeding import Seed, change, wrap
from busbench.traces import Damage
from busbench.units import MS, SECOND
from busbench_conformance.siemens.faults.seeds import fault

DELAY, FLOW, LENGTH = "ascii", "ascii-master", "ascii-length"
_SET = "engine.parameters."


def _hears(spoil: Callable[[Any], Any]) -> Seed:
    return wrap("cpu.hear", lambda hear, heard: hear(spoil(heard)))


def _delivers_fragments(world: Any) -> None:
    change("engine.time_out", lambda: world.engine.end_frame(Status.OK))(world)


def _deaf_while_sending(world: Any) -> None:
    wrap("cpu.hear", lambda hear, heard: world.bus.dut.idle_ns > heard.start_ns or hear(heard))(world)


def _talks_over_partner(world: Any) -> None:
    def hear(original: Callable[[Any], None], heard: Any) -> None:
        original(heard)
        if len(world.engine.frame) == 28:
            world.engine.send(b"BUSY BUSY BUSY", world.clock.now_ns())
            world.cpu.work()

    wrap("cpu.hear", hear)(world)


def _no_first_xon(world: Any) -> None:
    wrap("engine.start", lambda start, now_ns: (start(now_ns), world.engine.flow.clear()))(world)


def _no_xon_again(world: Any) -> None:
    wrap("engine.wants_pause", lambda wants: wants() or world.engine.holding_off)(world)


def _loses_a_character(world: Any) -> None:
    wrap("engine.resume", lambda resume: (resume(), world.engine.outbox and world.engine.outbox.pop(0)))(
        world
    )


FAULTS = [
    fault(name, rig, seed, " ".join(row if "-" in row else f"ASCII-{row}" for row in rows.split()), also)
    for name, rig, seed, rows, also in [
        ("no-length-limit", DELAY, change("engine.on_wire", lambda data: data), "001", ""),
        (
            "gap-in-frame",
            FLOW,
            wrap("cpu.transmit", lambda send, data, ns: send(data, ns or 60 * MS)),
            "003",
            "",
        ),
        ("short-pause", DELAY, change("engine.pause_ns", 30 * MS), "004", ""),
        ("long-character-delay", DELAY, change(_SET + "character_delay_ns", 70 * MS), "005", ""),
        ("short-character-delay", DELAY, change(_SET + "character_delay_ns", 30 * MS), "005", ""),
        ("strips-bit-7", DELAY, _hears(lambda heard: heard._replace(value=heard.value & 0x7F)), "006", ""),
        ("ignores-parity", DELAY, _hears(lambda h: h._replace(damage=h.damage & ~Damage.PARITY)), "007", ""),
        ("one-character-more", LENGTH, change(_SET + "fixed_length", 17), "008", ""),
        ("delivers-short-frames", LENGTH, _delivers_fragments, "009", ""),
        ("short-monitoring", LENGTH, change(_SET + "character_delay_ns", 20 * MS), "010", ""),
        ("no-pause", LENGTH, change(_SET + "pause", False), "011", ""),
        (
            "sends-receive-length",
            LENGTH,
            change("engine.on_wire", lambda data: data[:16].ljust(16)),
            "012",
            "",
        ),
        ("ends-on-first-character", FLOW, change(_SET + "end", b"\r"), "013", ""),
        ("delivers-unended-data", FLOW, _delivers_fragments, "014", ""),
        ("drops-on-any-gap", FLOW, change(_SET + "character_delay_ns", 20 * MS), "015", ""),
        ("no-check-bytes", "ascii-whole", change(_SET + "check_bytes", 0), "016", ""),
        ("sends-past-the-end", FLOW, change(_SET + "send_mode", SendMode.WHOLE), "017", ""),
        ("stops-at-the-end", "ascii-whole", change(_SET + "send_mode", SendMode.UP_TO_END), "018", ""),
        ("appends-nothing", "ascii-append", change(_SET + "send_mode", SendMode.WHOLE), "019", ""),
        ("end-inside-data", "ascii-scale", change("message", b"ST,GS\r\n012.50kg"), "020", ""),
        ("no-first-xon", FLOW, _no_first_xon, "022", ""),
        ("no-xoff", FLOW, change("engine.wants_pause", lambda: False), "023", ""),
        ("no-xon-again", FLOW, _no_xon_again, "024", ""),
        ("ignores-xoff", FLOW, change("engine.suspend", lambda now_ns: None), "025", ""),
        ("loses-a-character-at-xon", FLOW, _loses_a_character, "025", ""),
        ("short-xon-wait", FLOW, change(_SET + "xon_wait_ns", 10 * SECOND), "026", ""),
        ("waits-for-ever", FLOW, change(_SET + "xon_wait_ns", 3600 * SECOND), "026", ""),
        ("xoff-inside-data", "ascii-scale", change("message", b"ST,GS,\x13012.50kg"), "027", ""),
        ("overflow-drops-oldest", FLOW, change("interface.buffer.overwrite", True), "028", ""),
        ("half-duplex", DELAY, _deaf_while_sending, "PHY-008", ""),
        ("talks-over-partner", "ascii-two-wire", _talks_over_partner, "PHY-010", ""),
        ("drops-frames-in-stop", DELAY, change("interface.stores_in_stop", False), "BUF-004", ""),
    ]
]
