"""Sound FSoE traffic from the two engines, and the files that users would bring it in."""

import random
import struct
from functools import partial

from busbench.judging import build_record, judge_capture
from busbench.model.record import Record
from busbench.protocols.fsoe.ends import Declared
from busbench.protocols.fsoe.engines import Master, Slave
from busbench.protocols.fsoe.pdu import Command
from busbench.protocols.fsoe.tables import State
from busbench.traces import Capture, Clock, Octets, Row, Source
from busbench.traces.packets import Packets
from busbench.units import MS
from busbench_conformance.fsoe.settings import FsoeSettings
from busbench_conformance.fsoe.suite import SUITE

M, S = Source.MASTER, Source.DEVICE
CLOCK = Clock("test", 1_000)


def pair(outputs=2, inputs=2, conn_id=7, address=3, application=b"\x11\x22", seed=1):
    sessions = partial(random.Random(seed).getrandbits, 16)
    declared = Declared(address, 100, application)
    return Master(outputs, inputs, sessions, conn_id, declared), Slave(inputs, outputs, sessions, declared)


def exchange(cycles, outputs=2, inputs=2, *, disturb=None, seed=1, **connection):
    """Rows from Reset on, a millisecond apart, with random data. `disturb(index, pdu)` is the channel."""
    master, slave = pair(outputs, inputs, seed=seed, **connection)
    data = random.Random(seed)
    rows, pdu, now = [], master.local_reset(0), 0
    sender, receiver = master, slave
    while len(rows) < 2 * cycles:
        pdu = disturb(len(rows), pdu) if disturb else pdu
        rows.append(Row(now, M if sender is master else S, pdu.encode()))
        now += MS
        if receiver.end.state is State.DATA:
            receiver.data_command, receiver.data = Command.PROCESS_DATA, data.randbytes(receiver.sends)
        pdu = receiver.receive(pdu, now)
        sender, receiver = receiver, sender
        if pdu is None:
            now, sender, receiver = master.deadline_ns, master, slave
            pdu = master.advance(now)
    return rows


def flipped(rows, index, bit):
    raw = bytearray(rows[index].data)
    raw[bit // 8] ^= 1 << bit % 8
    return [*rows[:index], rows[index]._replace(data=bytes(raw)), *rows[index + 1 :]]


def _ledger(traffic, settings):
    kind = Octets if traffic and isinstance(traffic[0], Row) else Packets
    return judge_capture(SUITE, Capture(traces=(kind.from_rows("bus", CLOCK, traffic),)), settings)


def judged(traffic, **settings):
    """The record of some rows, or of (time, frame) pairs."""
    given = FsoeSettings(**settings)
    return build_record(SUITE, given, _ledger(traffic, given))


def failures(seen, **settings):
    """Every failing finding of a record or of some traffic, as (requirement, party)."""
    results = (
        seen.results if isinstance(seen, Record) else _ledger(seen, FsoeSettings(**settings)).tallies.values()
    )
    return [
        (result.requirement.removeprefix("FSOE-"), result.party)
        for result in results
        for finding in result.findings
        if finding.verdict == "fail"
    ]


def write_trace(path, rows):
    names = {M: "master", S: "device"}
    lines = [f"{row.time_ns / 1e9:.6f},{names[row.source]},{row.data.hex(' ')}\n" for row in rows]
    path.write_text("time_s,source,data\n" + "".join(lines))
    return path


def frame(data, counter, address=0x1000, kind=12):
    datagram = struct.pack("<BBIHH", kind, 1, address, len(data), 0) + data + struct.pack("<H", counter)
    source = bytes([3 if counter else 1]) + b"\x01" * 5
    return b"\xff" * 6 + source + b"\x88\xa4" + struct.pack("<H", len(datagram) | 0x1000) + datagram


def shown(rows, side, at_ns):
    """What a side's place in the image holds at a time."""
    own = [row for row in rows if row.source is side]
    return next((row.data for row in reversed(own) if row.time_ns <= at_ns), bytes(len(own[0].data)))


def cyclic(end_ns, written, read, overlap=False):
    """A frame out and back every 250 us. `written(t)` and `read(t)` give the outputs and the inputs."""
    frames, stale = [], bytes(len(read(0)))
    for now in range(-MS, end_ns + MS, MS // 4):
        out, back = written(now), read(now)
        size = max(len(out), len(back))
        sent, returned = (
            (out.ljust(size, b"\0"), back.ljust(size, b"\0")) if overlap else (out + stale, out + back)
        )
        frames += [(now + 10 * MS, frame(sent, 0)), (now + 10 * MS + 20_000, frame(returned, 3))]
        stale = back
    return frames


def on_ethercat(rows, overlap=False):
    """One connection, between standard data that change in every frame."""
    noise = random.Random(5)
    return cyclic(
        rows[-1].time_ns,
        lambda t: noise.randbytes(3) + shown(rows, M, t),
        lambda t: noise.randbytes(3) + shown(rows, S, t) + b"\x08\x36\x2a\x00",
        overlap,
    )


def write_pcap(path, frames):
    records = (struct.pack("<IIII", *divmod(t, 10**9), len(data), len(data)) + data for t, data in frames)
    path.write_bytes(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    return path
