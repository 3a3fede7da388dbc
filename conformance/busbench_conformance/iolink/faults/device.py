"""Faults of a device's link layer and of its ErrorTypes."""

from collections.abc import Callable
from itertools import count
from typing import Any

from busbench.protocols.iolink import codec
from busbench.protocols.iolink.codec import TYPE_1_2, Layout
from busbench.protocols.iolink.isdu import ErrorType
from busbench.protocols.iolink.pages import Phase
from busbench.sim.iolink.worlds import DeviceWorld
from busbench.sim.seeding import Seed, change, wrap
from busbench.suite import Fault
from busbench.traces import Damage
from busbench.units import US

RIG = "iolink"


def every_seventh_reply(spoil: Callable[[bytes], bytes | None], path: str = "device.answer") -> Seed:
    """Spoil some replies, so that communication goes on."""

    def seed(world: Any) -> None:
        replies = count(1)
        wrap(
            path, lambda answer, *given: spoil(answer(*given)) if next(replies) % 7 == 0 else answer(*given)
        )(world)

    return seed


def wrong_parity(frames: Callable[[bytes], list[list[int]]], message: bytes) -> list[list[int]]:
    """Send the last character of each long message with odd parity."""
    bits = frames(message)
    if len(bits) > 3:
        bits[-1][-2] ^= 1
    return bits


def _overlooks(ignored: Damage) -> Seed:
    return wrap("device.is_sound", lambda is_sound, message, damage: is_sound(message, damage & ~ignored))


def _acts_before_checking(world: DeviceWorld) -> None:
    def is_sound(original: Callable[[bytes, Damage], bool], message: bytes, damage: Damage) -> bool:
        if not original(message, damage) and (layout := world.device.layout_for(message)):
            world.device.answer(message, layout, 0)
        return original(message, damage)

    wrap("device.is_sound", is_sound)(world)


def _answers_any_type_in_startup(world: DeviceWorld) -> None:
    def layout_for(original: Callable[[bytes], Layout | None], message: bytes) -> Layout | None:
        lax = world.device.link.phase is Phase.STARTUP and codec.message_type(message) == 1
        return TYPE_1_2 if lax else original(message)

    wrap("device.layout_for", layout_for)(world)


def _keeps_partial_message(world: DeviceWorld) -> None:
    def on_frame_timeout(original: Callable[[], None]) -> None:
        if world.device.buffer != b"\xa2":
            original()

    wrap("device.on_frame_timeout", on_frame_timeout)(world)


def refuses_with(right: ErrorType, wrong: int | None) -> Seed:
    """Give another ErrorType in the place of one; with `None`, carry the request out."""
    return wrap(
        "device.parameters.refusal",
        lambda refusal, request: wrong if refusal(request) == right else refusal(request),
    )


FAULTS = [
    Fault("late-release", RIG, change("device_node.release_ns", 560 * US), ("IOL-WU-008",)),
    Fault("wrong-parity", RIG, wrap("device_node.transmitter.frames", wrong_parity), ("IOL-PHY-029",)),
    Fault(
        "bad-checksum",
        RIG,
        every_seventh_reply(lambda reply: reply[:-1] + bytes([reply[-1] ^ 1])),
        ("IOL-MSG-002",),
    ),
    Fault(
        "long-reply",
        RIG,
        every_seventh_reply(lambda reply: codec.sealed(b"\0" + reply, -1)),
        ("IOL-MSG-008",),
    ),
    Fault("missed-replies", RIG, every_seventh_reply(lambda reply: None), ("IOL-MSG-011",)),
    Fault("long-gaps", RIG, change("device_node.transmitter.gap_bits", 3.5), ("IOL-TIM-002",)),
    Fault("late-reply", RIG, change("device_node.response_bits", 12), ("IOL-TIM-003",)),
    Fault("early-reply", RIG, change("device_node.response_bits", 0.5), ("IOL-TIM-003",)),
    Fault("ignores-parity", RIG, _overlooks(Damage.PARITY), ("IOL-RTY-001",)),
    Fault("ignores-framing", RIG, _overlooks(Damage.FRAMING), ("IOL-RTY-002",)),
    Fault(
        "ignores-checksum",
        RIG,
        change("device.is_sound", lambda message, damage: not damage),
        ("IOL-RTY-003",),
    ),
    Fault("acts-before-checking", RIG, _acts_before_checking, ("IOL-RTY-003",)),
    Fault("keeps-partial-message", RIG, _keeps_partial_message, ("IOL-RTY-004",), ("IOL-MSG-011",)),
    Fault("stays-after-wrong-type", RIG, change("device.on_wrong_type", lambda: None), ("IOL-RTY-005",)),
    Fault("any-type-in-startup", RIG, _answers_any_type_in_startup, ("IOL-RTY-006",)),
    Fault(
        "undefined-error", RIG, refuses_with(ErrorType.IDX_NOTAVAIL, 0x8055), ("IOL-ERR-001", "IOL-ERR-003")
    ),
    Fault(
        "wrong-index-error", RIG, refuses_with(ErrorType.IDX_NOTAVAIL, ErrorType.APP_DEV), ("IOL-ERR-003",)
    ),
    Fault("ignores-subindex", RIG, refuses_with(ErrorType.SUBIDX_NOTAVAIL, None), ("IOL-ERR-004",)),
    Fault("writable-vendor-name", RIG, refuses_with(ErrorType.ACCESS_DENIED, None), ("IOL-ERR-008",)),
    Fault(
        "takes-long-write", RIG, refuses_with(ErrorType.VAL_LENOVRRUN, None), ("IOL-ERR-012",), ("IOL-TYP-*",)
    ),
    Fault(
        "takes-short-write",
        RIG,
        refuses_with(ErrorType.VAL_LENUNDRUN, None),
        ("IOL-ERR-013",),
        ("IOL-TYP-*",),
    ),
    Fault("takes-any-command", RIG, refuses_with(ErrorType.FUNC_NOTAVAIL, None), ("IOL-ERR-014",)),
]
