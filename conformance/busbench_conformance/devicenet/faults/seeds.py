"""Ways to make a simulated node wrong: filters on what it sends and on what it hears."""

from collections.abc import Callable
from itertools import count
from typing import Any

from busbench.protocols.devicenet import cip
from busbench.protocols.devicenet import identifiers as ids
from busbench.sim.seeding import Seed, wrap
from busbench.suite import Fault
from busbench.traces.can import Frame

Match = Callable[[Frame], bool]
#: New data, another frame, several of either, or nothing.
Edit = Callable[[Frame], Any]


def fault(name: str, rig: str, seed: Seed, fails: str, also: str = "") -> Fault:
    """Requirements are given without their prefix, with blanks between them."""
    return Fault(name, rig, seed, *(tuple(f"DNET-{row}" for row in rows.split()) for rows in (fails, also)))


def on(group: int, *messages: int, service: int | None = None) -> Match:
    """Frames with these message IDs and, if given, this second octet."""

    def match(frame: Frame) -> bool:
        found, message, _ = ids.split(frame.id)
        return (
            found == group
            and message in messages
            and (service is None or frame.data[1:2] == bytes([service]))
        )

    return match


def explicit(*start: int, fragment: bool = False) -> Match:
    """Explicit frames of groups 2 and 3 whose octets after the header start so."""

    def match(frame: Frame) -> bool:
        group, message, _ = ids.split(frame.id)
        carries = group == 3 or (group == 2 and message in (ids.RESPONSE, ids.REQUEST, ids.UNCONNECTED))
        return (
            carries
            and len(frame.data) > 1
            and (frame.data[0] >= 0x80) == fragment
            and frame.data[1:].startswith(bytes(start))
        )

    return match


def _filter(path: str, match: Match, edit: Edit) -> Seed:
    def through(original: Callable[[Frame], None], frame: Frame) -> None:
        made = edit(frame) if match(frame) else frame
        for each in made if isinstance(made, list) else [] if made is None else [made]:
            original(frame._replace(data=each) if isinstance(each, bytes) else each)

    return wrap(path, through)


def sends(match: Match, edit: Edit) -> Seed:
    """Change some frames on their way to the bus."""
    return _filter("transmit", match, edit)


def hears(match: Match, edit: Edit) -> Seed:
    """Change some frames on their way to the node, as a parser that is wrong would."""
    return _filter("hear", match, edit)


def nothing(frame: Frame) -> None:
    """Drop the frame."""


def octet(index: int, value: int | Callable[[int], int]) -> Edit:
    """Replace one octet."""

    def edit(frame: Frame) -> bytes:
        data = bytearray(frame.data)
        data[index] = value if isinstance(value, int) else value(data[index])
        return bytes(data)

    return edit


def moved(group: int, message: int) -> Edit:
    """Send it with another message ID."""
    return lambda frame: frame._replace(id=ids.identifier(group, message, ids.split(frame.id)[2]))


def longer(frame: Frame) -> bytes:
    """Add an octet."""
    return frame.data + b"\0"


def shorter(frame: Frame) -> bytes:
    """Leave out the last octet."""
    return frame.data[:-1]


def recode(old: tuple[int, int], new: tuple[int, int]) -> Seed:
    """Report one error with other codes."""
    return sends(explicit(cip.ERROR_REPLY, *old), lambda frame: frame.data[:2] + bytes(new))


def every(period: int, match: Match, edit: Edit) -> Seed:
    """Change one in `period` of some frames that are sent."""

    def seed(world: Any) -> None:
        turns = count(1)
        sends(match, lambda frame: frame if next(turns) % period else edit(frame))(world)

    return seed


def delayed(match: Match, delay_ns: int) -> Seed:
    """Send some frames late."""

    def seed(world: Any) -> None:
        def through(original: Callable[[Frame], None], frame: Frame) -> None:
            world.clock.at(world.clock.now_ns() + delay_ns * match(frame), lambda: original(frame))

        wrap("transmit", through)(world)

    return seed


def with_node(make: Callable[[Any], Seed]) -> Seed:
    """A seed that needs the node, to look at its state or to act on it."""
    return lambda world: make(world.node)(world)
