"""The bench as the master of a device's predefined connection set."""

from dataclasses import dataclass

from busbench.errors import NotApplicableError, NotTestedError
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import (
    FIRST,
    INSTANCES,
    IO_CHOICES,
    LAST,
    ONLY,
    PRODUCING,
    Choice,
    Reply,
    choice_text,
)
from busbench.traces.can import Frame
from busbench.units import MS
from busbench_conformance.devicenet.client import Client, Link, told
from busbench_conformance.devicenet.dut import Dut

NO_SET = "the DUT has no predefined connection set"


@dataclass
class Io:
    """One I/O connection, as its master uses it."""

    master: "Master"
    choice: Choice
    instance: int
    produced: int
    consumed: int
    epr_ms: int = 0
    #: The last frame of the latest command.
    sent: Frame | None = None

    @property
    def response_id(self) -> int:
        """On which the device sends."""
        message = {2: ids.POLL_RESPONSE, 3: ids.STROBE_RESPONSE, 4: ids.PRODUCTION}[self.instance]
        return ids.identifier(1, message, self.master.dut.mac)

    @property
    def command_id(self) -> int:
        """On which the master sends."""
        dut = self.master.dut
        return (
            ids.identifier(2, ids.STROBE, dut.client.mac)
            if self.instance == 3
            else ids.identifier(2, ids.POLL, dut.mac)
        )

    def establish(self, epr_ms: int) -> int:
        """Set the expected packet rate, and return the one in force."""
        self.epr_ms = self.master.link.set_epr(self.instance, epr_ms)
        return self.epr_ms

    def frames(self, run: bool) -> list[bytes]:
        """A command: idle, or with all outputs zero."""
        if run:
            self.master.dut.rig.require_permission("outputs")
        return codec.io_frames(
            bytes((8 if self.instance == 3 else self.consumed) * run), self.consumed * (self.instance == 2)
        )

    def command(self, frames: list[bytes] | None = None) -> None:
        """Send a command, where the connection has any. It is idle unless outputs may be moved."""
        bus = self.master.dut.bus
        if self.instance != 4:
            bus.listen(0)
            for data in (
                self.frames("outputs" in self.master.dut.settings.allow) if frames is None else frames
            ):
                self.sent = bus.send(self.command_id, data)

    def begins(self, frame: Frame) -> bool:
        """Whether a frame of the device begins a message."""
        return frame.id == self.response_id and (
            self.produced <= 8 or not frame.data or frame.data[0] >> 6 == FIRST
        )

    def ends(self, frame: Frame) -> bool:
        """Whether a frame of the device ends a message."""
        last = not frame.data or frame.data[0] >> 6 == LAST or frame.data[0] == ONLY
        return frame.id == self.response_id and (self.produced <= 8 or last)

    def exchange(self, frames: list[bytes] | None = None) -> Frame | None:
        """Send a command, and return the first frame of the response or of the next production."""
        dut = self.master.dut
        self.command(frames)
        first = dut.bus.expect(self.response_id, dut.timeout_ns + 2 * self.epr_ms * MS * (self.instance == 4))
        if first and not self.ends(first):
            dut.bus.wait(self.ends, dut.timeout_ns / 4)
        return first


class Master:
    """What the `master` fixture gives. The set is free when a test begins, and is freed when it ends."""

    def __init__(self, dut: Dut, known: dict[Choice, bool]) -> None:
        self.dut = dut
        self.allocated = Choice(0)
        #: Whether change-of-state and cyclic messages are acknowledged.
        self.acknowledges = True
        self._known = known
        self._ports: dict[Client, Link] = {}
        self._link: Link | None = None
        self._producer: Io | None = None
        dut.bus.listeners.append(self._acknowledge)

    def _acknowledge(self, frame: Frame) -> None:
        if (
            self._producer
            and self.acknowledges
            and Choice.SUPPRESS not in self.allocated
            and self._producer.ends(frame)
        ):
            self.dut.bus.send(ids.identifier(2, ids.PRODUCTION_ACK, self.dut.mac))

    @property
    def link(self) -> Link:
        """The explicit connection of the set."""
        assert self._link is not None, "allocate it first"
        return self._link

    @property
    def slow_ms(self) -> int:
        """An expected packet rate that this adapter can time."""
        return max(100, 8 * self.dut.bus.port.latency_ns // MS)

    def port(self, client: Client | None = None) -> Link:
        """Where Allocate and Release go: over a UCMM connection, or to the group 2 only port."""
        dut, client = self.dut, client or self.dut.client
        if client not in self._ports:
            self._ports[client] = (
                dut.lasting(client.open((dut.groups or [3])[0])) if dut.has_ucmm else client.unconnected
            )
        return self._ports[client]

    def allocate(self, choice: int, client: Client | None = None) -> Reply | None:
        """One Allocate request."""
        client = client or self.dut.client
        reply = self.port(client).ask(cip.ALLOCATE, cip.DEVICENET, 1, bytes([choice, client.mac]))
        if reply and reply.ok:
            self.allocated |= Choice(choice)
            if choice & Choice.EXPLICIT:
                self._link = client.predefined(form=self._format(reply))
        return reply

    def _format(self, reply: Reply) -> int:
        return min(codec.number(reply.data[:1]) & 15, codec.PATH_FORMAT)

    def release(self, choice: int, client: Client | None = None) -> Reply | None:
        """One Release request."""
        reply = self.port(client).ask(cip.RELEASE, cip.DEVICENET, 1, bytes([choice]))
        if reply and reply.ok:
            self.allocated &= ~Choice(choice | Choice.SUPPRESS * bool(choice & PRODUCING))
            self._producer = None if choice & PRODUCING else self._producer
        return reply

    def take(self, choice: int = 0, lasting: bool = True) -> Link:
        """Allocate the explicit connection and others that the test needs."""
        reply = self.allocate(choice | Choice.EXPLICIT)
        if (
            reply
            and reply.error[:1] == (cip.Status.SERVICE_NOT_SUPPORTED,)
            and not self.dut.settings.predefined_set
        ):
            raise NotApplicableError(NO_SET)
        if reply is None or not reply.ok:
            raise NotTestedError(f"allocating {choice_text(choice | Choice.EXPLICIT)} gave {told(reply)}")
        return self.dut.lasting(self.link) if lasting else self.link

    def io(self, choice: Choice, instance: int | None = None) -> Io:
        """An allocated I/O connection, with the sizes that the device gives."""
        instance = instance or INSTANCES[choice]
        declared = self.dut.settings.sizes(choice) or (None, None)
        read = (self.link.number(cip.CONNECTION, instance, n) for n in (cip.PRODUCED_SIZE, cip.CONSUMED_SIZE))
        produced, consumed = (
            size if size is not None else stated for size, stated in zip(read, declared, strict=True)
        )
        if produced is None or consumed is None:
            raise NotTestedError(
                f"the DUT does not give the sizes of connection {instance}; give its EDS file"
            )
        found = Io(self, choice, instance, produced, consumed)
        self._producer = found if instance == 4 else self._producer
        return found

    def connect(self, choice: Choice, epr_ms: int | None = None) -> Io:
        """Allocate an I/O connection, and establish it if a rate is given."""
        self.take(choice)
        found = self.io(choice & ~Choice.SUPPRESS)
        if epr_ms is not None:
            found.establish(epr_ms)
        return found

    def supports(self, choice: Choice) -> bool:
        """As declared, or else as the device answers an Allocate. Ask before anything is allocated."""
        if (declared := self.dut.settings.connections) is not None:
            return choice in (IO_CHOICES[name] for name in declared)
        if choice not in self._known:
            self.take(lasting=False)
            reply = self.allocate(choice)
            self.free()
            if reply is None:
                raise NotTestedError(f"allocating {choice_text(choice)} gave no response")
            self._known[choice] = reply.ok
        return self._known[choice]

    def any_of(self, *choices: Choice) -> Choice:
        """The first of these that the device supports."""
        for choice in choices:
            if self.supports(choice):
                return choice
        raise NotApplicableError(f"the DUT has no {' or '.join(map(choice_text, choices))} connection")

    def free(self) -> None:
        """Release bit by bit, since a Release fails whole if one connection has gone by itself."""
        for bit in sorted(self.allocated & ~Choice.SUPPRESS, reverse=True):
            self.release(bit)
        self.allocated, self._producer = Choice(0), None
