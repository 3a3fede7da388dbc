"""Faults of fragmentation, explicit and I/O."""

from collections.abc import Callable
from typing import Any

from busbench.protocols.devicenet import codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.connections import Connection
from busbench.protocols.devicenet.node import Node
from busbench.protocols.devicenet.transport import Series, Transport
from busbench.sim.seeding import Seed, change, wrap
from busbench.traces.can import Frame
from busbench_conformance.devicenet.faults.seeds import (
    explicit,
    fault,
    hears,
    longer,
    nothing,
    octet,
    on,
    sends,
    with_node,
)
from busbench_conformance.devicenet.rigs import DEVICE

_POLLED = on(1, ids.POLL_RESPONSE)


def _data_fragment(frame: Frame) -> bool:
    return explicit(fragment=True)(frame) and frame.data[1] < 0xC0


def _later(frame: Frame) -> bool:
    return _data_fragment(frame) and frame.data[1] >= 0x40


class _Truncates(Transport):
    def send(self, xid: int, body: bytes) -> None:
        super().send(xid, body[:7])


class _DoesNotWait(Transport):
    def transmit(self, attempt: int) -> None:
        for data in self.unsent:
            self.port.send(self.identifier, data)
        self.stop()


class _RetriesTwice(Transport):
    tries = 3


class _RetriesChanged(Transport):
    def transmit(self, attempt: int) -> None:
        if attempt == 2:
            self.unsent[0] = self.unsent[0][:2] + bytes(6)
        super().transmit(attempt)


class _TakesAnyAcknowledge(Transport):
    def acknowledged(self, count: int, status: int) -> None:
        super().acknowledged(self.unsent[0][1] & 63 if self.unsent else count, status)


class _AcknowledgesAll(Transport):
    def fragment(self, data: bytes) -> bytes | None:
        if self.series.count is None and data[1] >= 0x40:
            self.acknowledge(data, 0)
        return super().fragment(data)


class _AnyFirstCount(Series):
    def add(self, fragment: bytes) -> bool:
        if fragment[0] < 0x3F:
            self.data, self.count = fragment[1:], fragment[0]
            return True
        return super().add(fragment)


class _IgnoresCounts(Series):
    def add(self, fragment: bytes) -> bool:
        if self.count is not None:
            self.count = (fragment[0] - 1) % 64
        return super().add(fragment)


class _KeepsOldData(Series):
    def add(self, fragment: bytes) -> bool:
        old = self.data if self.count is not None and fragment[0] == 0 else b""
        taken = super().add(fragment)
        self.data = old + self.data
        return taken


class _AddsRepeats(Transport):
    def fragment(self, data: bytes) -> bytes | None:
        if data[1] >> 6 == codec.MIDDLE and self.series.count == data[1] & 63:
            self.series.data += data[2:]
        return super().fragment(data)


def _reassembles(series: type[Series]) -> Seed:
    def transport(*arguments: Any) -> Transport:
        made = Transport(*arguments)
        made.series = series()
        return made

    return change("node.transport", transport)


def _io_ignores_counts(add: Callable[[Connection], Connection], connection: Connection) -> Connection:
    connection.series = _IgnoresCounts()
    return add(connection)


def _acknowledges_io(node: Node) -> Seed:
    def acknowledge(frame: Frame) -> Frame:
        if frame.data[0] < 0x80 and node.connections.is_established(2):
            node.port.send(
                ids.identifier(1, ids.POLL_RESPONSE, node.mac), bytes([0xC0 | frame.data[0] & 63, 0])
            )
        return frame

    return hears(lambda frame: on(2, ids.POLL)(frame) and len(frame.data) == 8, acknowledge)


FAULTS = [
    fault("truncates", DEVICE, change("node.transport", _Truncates), "FRG-001", "OBJ-001"),
    fault(
        "no-last-fragment",
        DEVICE,
        sends(_later, octet(1, lambda kind: kind & 63 | 0x40)),
        "FRG-002",
        "OBJ-001",
    ),
    fault(
        "io-first-count-1",
        DEVICE,
        sends(lambda f: _POLLED(f) and len(f.data) > 0, octet(0, lambda first: first + 1)),
        "FRG-003",
    ),
    fault(
        "io-count-stays",
        DEVICE,
        sends(lambda f: _POLLED(f) and f.data[:1] == b"\x81", octet(0, 0x80)),
        "FRG-004",
    ),
    fault(
        "xid-only-in-first-fragment",
        DEVICE,
        sends(_later, octet(0, lambda header: header ^ codec.XID)),
        "FRG-005",
    ),
    fault("last-fragment-unacknowledged", DEVICE, sends(explicit(0xC2, fragment=True), nothing), "FRG-006"),
    fault("acknowledge-status-2", DEVICE, sends(explicit(0xC2, fragment=True), octet(2, 2)), "FRG-007"),
    fault("does-not-wait", DEVICE, change("node.transport", _DoesNotWait), "FRG-008"),
    fault("retry-differs", DEVICE, change("node.transport", _RetriesChanged), "FRG-009"),
    fault("no-retry", DEVICE, change("node.product.fragment_timeout_ms", 1e9), "FRG-009"),
    fault("two-retries", DEVICE, change("node.transport", _RetriesTwice), "FRG-009 FRG-010"),
    fault("any-acknowledge", DEVICE, change("node.transport", _TakesAnyAcknowledge), "FRG-011", "FRG-008"),
    fault("acknowledges-strays", DEVICE, change("node.transport", _AcknowledgesAll), "FRG-012"),
    fault("any-first-count", DEVICE, _reassembles(_AnyFirstCount), "FRG-013"),
    fault("ignores-counts", DEVICE, _reassembles(_IgnoresCounts), "FRG-014"),
    fault("adds-repeats", DEVICE, change("node.transport", _AddsRepeats), "FRG-015"),
    fault("keeps-old-fragments", DEVICE, _reassembles(_KeepsOldData), "FRG-016", "EXP-009"),
    fault(
        "never-too-much",
        DEVICE,
        sends(lambda f: explicit(fragment=True)(f) and not _data_fragment(f), octet(2, 0)),
        "FRG-017",
    ),
    fault(
        "small-io-fragmented",
        DEVICE,
        sends(on(1, ids.STROBE_RESPONSE), lambda f: b"\x3f" + f.data),
        "FRG-018",
    ),
    fault(
        "large-io-unfragmented",
        DEVICE,
        sends(
            lambda f: _POLLED(f) and len(f.data) > 0, lambda f: f.data[1:] + b"\0" if f.data[0] == 0 else None
        ),
        "FRG-018",
    ),
    fault("acknowledges-io", DEVICE, with_node(_acknowledges_io), "FRG-019"),
    fault("io-too-long", DEVICE, sends(lambda f: _POLLED(f) and f.data[:1] == b"\x81", longer), "FRG-020"),
    fault("io-ignores-counts", DEVICE, wrap("node.connections.add", _io_ignores_counts), "FRG-021"),
    fault(
        "no-only-fragment",
        DEVICE,
        hears(lambda f: on(2, ids.POLL)(f) and f.data[:1] == b"\x3f", nothing),
        "FRG-022",
        "IO-004",
    ),
]
