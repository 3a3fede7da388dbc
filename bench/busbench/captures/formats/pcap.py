"""Wireshark's and tcpdump's files: SocketCAN becomes CAN frames, and Ethernet becomes packets."""

import struct
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from busbench.captures.can_log import CanLog
from busbench.captures.pcap import BATCH, Batch, Container, is_pcap
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.files import replacing
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Trace
from busbench.traces.can import BROKEN, CanFrames, Mark
from busbench.traces.packets import ETHERNET, LINUX_COOKED, LINUX_COOKED_2, Packets
from busbench.units import MS, SECOND

SOCKETCAN = 227
#: The size of a cooked header, and where its protocol and its packet type lie.
_COOKED = {LINUX_COOKED: (16, 14, 1), LINUX_COOKED_2: (20, 0, 10)}
_CAN, _CAN_FD, _OUTGOING = 0x0C, 0x0D, 4
#: A host stamps a packet when its network driver hands it over.
_HOST_DOUBT_NS = MS
_FLAG_BITS = {Mark.EXTENDED: 31, Mark.REMOTE: 30, Mark.ERROR: 29}
_SOURCE = "the capturing host"


def _rows(batch: Batch, rows: np.ndarray) -> Batch:
    return batch if rows.all() else Batch(batch.interface, *(column[rows] for column in batch[1:]))


def _name(container: Container, index: int, stem: str) -> str:
    return container.interfaces[index].name or f"{stem}{index}"


def _add_can(container: Container, batch: Batch, log: CanLog, name: str, order: str) -> None:
    """`struct can_frame`: the identifier with its flags, the length, three more octets, the data."""
    bus, octets = log.bus(name), container.file.bytes
    sizes = octets[np.minimum(batch.offsets + 4, len(octets) - 1)]
    words = container.numbers(np.minimum(batch.offsets, len(octets) - 4), order + "u4")
    stored = np.where(words & 1 << 30, 0, np.minimum(sizes, 8))
    sound = (batch.lengths >= 8 + stored) & (sizes <= 64)
    if not sound.all():
        log.skipped["a packet that is no whole CAN or CAN FD frame"] += int(np.count_nonzero(~sound))
        bus.lossy, batch, sizes, words = True, _rows(batch, sound), sizes[sound], words[sound]
    error = words & 1 << 29 != 0
    # Older kernels leave the flags of a classic frame unset or dirty, so only the size tells.
    fd = (batch.wire_lengths > 16) | (sizes > 8)
    marks = (words >> 31) * int(Mark.EXTENDED) | (words >> 30 & 1) * int(Mark.REMOTE) | fd * int(Mark.FD)
    ids = words & np.where((words >> 31 != 0) | error, 0x1FFFFFFF, 0x7FF)
    # The last record of a file may end before eight octets of data do.
    at = np.minimum(batch.offsets + 8, len(octets) - 8)
    data = container.numbers(at, "<u8") >> (8 * (batch.offsets + 8 - at)).astype(np.uint64)
    bus.extend(batch.times_ns, ids, np.where(error, int(Mark.ERROR), marks), sizes, data)


def _split_cooked(container: Container, batch: Batch) -> tuple[Batch, Batch]:
    """The CAN frames of a Linux cooked capture without their headers, and its other packets."""
    header, protocol_at, type_at = _COOKED[container.interfaces[batch.interface].link_type]
    batch = _rows(batch, batch.lengths >= header)
    is_can = np.isin(container.numbers(batch.offsets + protocol_at, ">u2"), (_CAN, _CAN_FD))
    # Linux shows a sent frame twice: going out, and looped back once it has been on the bus.
    can = _rows(batch, is_can & (container.file.bytes[batch.offsets + type_at] != _OUTGOING))
    bare = can._replace(
        offsets=can.offsets + header,
        lengths=can.lengths - header,
        wire_lengths=np.maximum(can.wire_lengths, header) - header,
    )
    return bare, _rows(batch, ~is_can)


def _packets(container: Container, index: int, batches: list[Batch]) -> Packets:
    interface = container.interfaces[index]
    times, offsets, lengths, wire = (np.concatenate([batch[n] for batch in batches]) for n in range(1, 5))
    return Packets(
        name=_name(container, index, "if"),
        clock=Clock(_SOURCE, _HOST_DOUBT_NS + interface.resolution_ns, assumed=True, tolerance=100e-6),
        times_ns=times,
        offsets=offsets,
        lengths=lengths,
        data=container.file.bytes,
        link_type=interface.link_type,
        dropped=interface.dropped,
        shortened=int(np.count_nonzero(lengths < wire)),
    )


def _read(path: Path, settings: Settings) -> Capture:
    container, log = Container(path), CanLog(path)
    network: dict[int, list[Batch]] = defaultdict(list)
    for batch in container.batches():
        interface, name = container.interfaces[batch.interface], _name(container, batch.interface, "can")
        if interface.link_type == SOCKETCAN:
            _add_can(container, batch, log, name, ">")
        elif interface.link_type in _COOKED:
            frames, others = _split_cooked(container, batch)
            _add_can(container, frames, log, name, interface.order)
            network[batch.interface].append(others)
        elif interface.link_type == ETHERNET:
            network[batch.interface].append(batch)
        else:
            log.skipped[f"a packet of link type {interface.link_type}"] += len(batch.offsets)
    if container.untimed:
        log.skipped["a packet without a time"] += container.untimed
    for index, interface in enumerate(container.interfaces):
        if interface.dropped:
            log.notes.append(f"The capturing program lost {interface.dropped:,} packets.")
        if (interface.dropped or container.untimed) and (
            bus := log.buses.get(_name(container, index, "can"))
        ):
            bus.lossy = True
    resolution_ns = max((interface.resolution_ns for interface in container.interfaces), default=0)
    traces: list[Trace] = [*log.traces(_SOURCE, resolution_ns)]
    traces += [found for found in (_packets(container, *each) for each in network.items()) if len(found)]
    notes = tuple(log.notes)
    if not traces:
        why = " ".join([*["It is cut off."] * container.cut_off, *notes])
        raise InputError(f"{path} holds no CAN frames and no Ethernet packets. {why}".strip())
    return Capture(traces=tuple(traces), notes=notes, cut_off=container.cut_off)


def write_pcap(logs: Iterable[CanFrames], path: Path) -> int:
    """Store classic frames and error frames for Wireshark, and return their number."""
    layout = np.dtype([("header", "<u4", 4), ("id", ">u4"), ("length", "<u4"), ("data", "u1", 8)])
    count = 0
    with replacing(path) as file:
        file.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 0xFFFF, SOCKETCAN))
        for log in logs:
            # A scope's time starts at its trigger, and a pcap has no times below zero.
            origin_ns = min(0, int(log.times_ns.min(initial=0)))
            for first in range(0, len(log), BATCH):
                whole = log.marks[first : first + BATCH] & (BROKEN | int(Mark.FD | Mark.OVERLOAD)) == 0
                rows = first + np.flatnonzero(whole)
                records = np.zeros(len(rows), layout)
                records["header"][:, :2] = np.column_stack(np.divmod(log.times_ns[rows] - origin_ns, SECOND))
                records["header"][:, 2:] = 16
                flags = ((log.marks[rows] & int(mark) != 0) << bit for mark, bit in _FLAG_BITS.items())
                records["id"] = log.ids[rows] + sum(flags)
                records["length"], records["data"] = log.lengths[rows], log.data[rows]
                file.write(records.tobytes())
                count += len(rows)
    return count


FORMATS = [Format("pcap", lambda head, path: is_pcap(head), _read)]
