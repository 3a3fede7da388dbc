"""The predefined connection sets of a network, as far as its explicit messages show them."""

from collections import defaultdict
from typing import Any, NamedTuple

from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet.cip import State
from busbench.protocols.devicenet.codec import INSTANCES, PRODUCING, Choice, Request
from busbench.protocols.devicenet.links import Asked

EXPLICIT, OUTPUT, STROBE, PRODUCER = 1, 2, 3, 4
UNKNOWN = -1
#: A log with more gaps counts as one that has lost frames anywhere.
MOST_GAPS = 200
_SIZES = {cip.PRODUCED_SIZE: "produced", cip.CONSUMED_SIZE: "consumed"}
_IO = (OUTPUT, STROBE, PRODUCER)


class Setup(NamedTuple):
    """What is known of one connection; `None` is unknown. A watchdog may have ended it unseen."""

    state: State | None = None
    choice: Choice | None = None
    suppressed: bool = False
    master: int = UNKNOWN
    epr_ms: int | None = None
    #: The row at which the EPR was set.
    since: int = 0
    produced: int | None = None
    consumed: int | None = None
    #: Of instance 1: the device was allocated on the group 2 only port.
    group_2_only: bool = False


class Span(NamedTuple):
    """The rows of a capture, from `first` up to `stop`, in which a connection's setup stays the same."""

    first: int
    stop: int
    setup: Setup


class Allocations:
    """Changes take effect at `row`."""

    def __init__(self) -> None:
        self.row = 0
        #: By device and instance: the row of each change, and the setup from then on.
        self.changes: dict[tuple[int, int], list[tuple[int, Setup]]] = defaultdict(list)
        #: The first rows before which frames are missing, and the latest.
        self.gaps: list[int] = []
        self.latest_gap = -1
        self._carriers: dict[int, object] = {}

    def lose(self) -> None:
        """Frames are missing before this row."""
        self.latest_gap = self.row
        if len(self.gaps) < MOST_GAPS:
            self.gaps.append(self.row)

    def setup(self, device: int, instance: int) -> Setup:
        """At present."""
        changes = self.changes.get((device, instance))
        return changes[-1][1] if changes and changes[-1][0] >= self.latest_gap else Setup()

    def spans(self, device: int, instance: int, rows: int) -> list[Span]:
        """The whole capture, for one connection."""
        changes = (
            {0: Setup()} | dict.fromkeys(self.gaps, Setup()) | dict(self.changes.get((device, instance), ()))
        )
        firsts = sorted(changes)
        return [
            Span(first, stop, changes[first]) for first, stop in zip(firsts, [*firsts[1:], rows], strict=True)
        ]

    def _put(self, device: int, instance: int, setup: Setup, anew: bool = False) -> None:
        if anew or setup != self.setup(device, instance):
            self.changes[device, instance].append((self.row, setup))

    def _change(self, device: int, instance: int, **values: Any) -> None:
        self._put(device, instance, self.setup(device, instance)._replace(**values))

    def restart(self, device: int, surely: bool) -> None:
        """The device has started again, or may have."""
        for instance in (EXPLICIT, *_IO):
            if len(changes := self.changes[device, instance]) and changes[-1][0] == self.row:
                changes.pop()
            self._put(device, instance, Setup(State.NON_EXISTENT if surely else None), anew=True)

    def requested(self, device: int, request: Request) -> None:
        """A request may take effect before its response is seen."""
        service, class_id, instance, data = request
        if service == cip.GET:
            return
        touched: list[int] = []
        if class_id == cip.CONNECTION and instance in _IO:
            starts = service != cip.SET or data[:1] == bytes([cip.EPR])
            touched = [instance] if starts else []
        elif (class_id, service) == (cip.DEVICENET, cip.RELEASE) and data:
            touched = self._instances(device, Choice(data[0]))
        elif (class_id, service) == (cip.IDENTITY, cip.RESET):
            touched = list(_IO)
        for each in touched:
            if self.setup(device, each).state is not State.NON_EXISTENT:
                self._put(device, each, self.setup(device, each)._replace(state=None), anew=True)

    def _instances(self, device: int, choice: Choice) -> list[int]:
        """The I/O instances of a choice. Instance 2 goes with a producer, unless it is polled."""
        found = [instance for bit, instance in INSTANCES.items() if bit in choice and instance != EXPLICIT]
        along = choice & PRODUCING and self.setup(device, OUTPUT).choice is not Choice.POLL
        return found + [OUTPUT] * bool(along and OUTPUT not in found)

    def succeeded(self, device: int, asked: Asked, data: bytes) -> None:
        """A request got a success response with this data."""
        assert asked.request is not None
        service, class_id, instance, given = asked.request
        if not given:
            return
        if (class_id, service) == (cip.DEVICENET, cip.ALLOCATE):
            self._allocated(
                device, Choice(given[0]), given[1] & 63 if len(given) > 1 else asked.client, asked
            )
        elif (class_id, service) == (cip.DEVICENET, cip.RELEASE):
            for each in self._instances(device, Choice(given[0])):
                sure = each != OUTPUT or (
                    self.setup(device, OUTPUT).choice is not None and self._alone(device, given[0])
                )
                self._put(device, each, Setup(State.NON_EXISTENT if sure else None))
        elif class_id == cip.CONNECTION and instance in _IO and given[0] == cip.EPR and service == cip.SET:
            in_force = data if len(data) == 2 else given[1:3]
            self._change(
                device, instance, state=State.ESTABLISHED, epr_ms=codec.number(in_force), since=self.row
            )
        elif class_id == cip.CONNECTION and instance in _IO and given[0] == cip.STATE and service == cip.GET:
            # A device that says that the connection has timed out owes no I/O on it.
            if data == bytes([State.TIMED_OUT]):
                self._change(device, instance, state=None)
        elif class_id == cip.CONNECTION and instance in _IO and given[0] in _SIZES and service == cip.GET:
            self._change(
                device, instance, **{_SIZES[given[0]]: codec.number(data) if len(data) == 2 else None}
            )
        elif service != cip.GET and (
            class_id != cip.CONNECTION or given[0] in (*_SIZES, 14, cip.CONSUMED_PATH)
        ):
            # Any parameter may select another assembly.
            for each in _IO:
                self._change(device, each, produced=None, consumed=None)

    def _alone(self, device: int, released: int) -> bool:
        """Whether no change-of-state connection is left that could keep instance 2."""
        return bool(released & PRODUCING) or self.setup(device, PRODUCER).state is State.NON_EXISTENT

    def _allocated(self, device: int, choice: Choice, master: int, asked: Asked) -> None:
        whole = self.setup(device, EXPLICIT)
        if (
            Choice.EXPLICIT in choice
            or master != whole.master
            or self._carriers.get(device) is not asked.link
        ):
            # The set may have been freed by its watchdogs since it was last seen.
            for instance in _IO:
                if self.setup(device, instance).state is not State.NON_EXISTENT:
                    self._put(device, instance, Setup())
        self._carriers[device] = asked.link
        self._change(device, EXPLICIT, master=master, group_2_only=whole.group_2_only or asked.link is None)
        suppressed = Choice.SUPPRESS in choice
        for bit, instance in INSTANCES.items():
            if bit in choice and instance != EXPLICIT:
                self._put(
                    device, instance, Setup(State.CONFIGURING, bit, suppressed and instance == PRODUCER), True
                )
        if choice & PRODUCING and self.setup(device, OUTPUT).state is State.NON_EXISTENT:
            self._put(device, OUTPUT, Setup(State.CONFIGURING, choice & PRODUCING, suppressed))
        for instance in _IO:
            self._change(device, instance, master=master)
