"""Logs to judge: typed ones, and those of a sound engine with a partner that does anything."""

import random

from busbench.judging import build_record, judge_capture
from busbench.protocols.siemens import block
from busbench.protocols.siemens.buffer import ReceiveBuffer
from busbench.protocols.siemens.link import LinkParameters
from busbench.protocols.siemens.rk512 import Job
from busbench.settings import validate
from busbench.sim.clock import VirtualClock
from busbench.sim.rs485 import Bus
from busbench.sim.siemens.cpu import Cpu
from busbench.sim.siemens.interfaces import LinkInterface
from busbench.suite import load_suite
from busbench.traces import Capture, Clock, Damage, Octets, Row, Source
from busbench.units import MS, SECOND
from busbench_conformance.siemens.settings import DEFAULT_FRAMING

SOURCES = {"m": Source.MASTER, "d": Source.DEVICE, "?": Source.UNKNOWN}
CHARACTER_NS = 11 * SECOND / 9600
#: A whole exchange, after which both ends are known to be idle.
HELLO = "0 m 02; 5 d 10; 10 m 30 31 32 10 03 20; 25 d 10;"


def typed(text):
    """Rows such as `10 m 30 31`: milliseconds, the sender and the octets. A `!` damages the row."""
    rows = []
    for line in filter(None, map(str.strip, text.split(";"))):
        time, source, data = line.split(None, 2)
        damage = Damage.PARITY if "!" in data else Damage.NONE
        rows.append(Row(round(float(time) * MS), SOURCES[source], bytes.fromhex(data.strip("!")), damage))
    return rows


def capture_of(rows, uncertainty_ns=10_000, end_ns=None, clock="test"):
    return Capture(traces=(Octets.from_rows("log", Clock(clock, uncertainty_ns), rows, end_ns=end_ns),))


def judged(capture, protocol="3964r", **settings):
    """The record of a replay."""
    capture = capture_of(typed(capture)) if isinstance(capture, str) else capture
    suite = load_suite(protocol)
    values = validate(suite.settings, {"rate": 9600} | settings, "test")
    return build_record(suite, values, judge_capture(suite, capture, values))


def found(record, verdict="fail", party=None):
    """Such as `{"3964-008 master"}`; a warning has a `?` after it."""
    return {
        f"{r.requirement[4:]} {r.party}{'?' * r.advisory}"
        for r in record.results
        if r.verdict.value == verdict and party in (None, r.party)
    }


def exchange(time_ms, sender, data):
    """One good block with its handshake; it takes under 200 ms."""
    receiver, wire = "d" if sender == "m" else "m", block.encode(bytes.fromhex(data))
    done = time_ms + 12 + len(wire) * CHARACTER_NS / MS
    opening = f"{time_ms} {sender} 02; {time_ms + 4} {receiver} 10;"
    return f"{opening} {time_ms + 8} {sender} {wire.hex()}; {done} {receiver} 10;"


def with_unruly_partner(seed, high, steps=40):
    """A row for each character: the device is the sound engine, and the master mostly follows the rules."""
    rng, clock, rows = random.Random(seed), VirtualClock(), []
    bus = Bus(clock, 4, 9600, DEFAULT_FRAMING)
    interface = LinkInterface(LinkParameters(high_priority=high), ReceiveBuffer(overwrite=True))
    cpu, uart = Cpu(bus.dut, interface, False), bus.uart
    uart.configure(9600, DEFAULT_FRAMING)

    def log(source, start_ns, data):
        rows.extend(Row(round(start_ns + n * CHARACTER_NS), source, bytes([v])) for n, v in enumerate(data))

    def transmit(data, pause_ns):
        log(Source.DEVICE, max(clock.now_ns(), bus.dut.idle_ns) + pause_ns, data)
        bus.dut.send(data, pause_ns=pause_ns)

    def say(data):
        log(Source.MASTER, max(clock.now_ns(), uart.idle_ns), data)
        uart.write(data)
        clock.run_until(uart.idle_ns)

    def data():
        return bytes(rng.choice(b"\x02\x03\x10\x15ABCDEFGHIJKL") for _ in range(rng.choice((1, 3, 8, 30))))

    cpu.transmit = transmit
    cpu.restart()
    for _ in range(steps):
        clock.sleep(rng.choice((3, 3, 3, 12, 50, 50, 150, 300, 700, 2500, 9000)) * MS + rng.randrange(MS))
        state, unruly = interface.link.state.name, rng.random() < 0.25
        if unruly:
            wire = block.encode(data())
            say(
                rng.choice(
                    (
                        b"\x02",
                        b"\x10",
                        b"\x15",
                        b"\x15",
                        b"U",
                        b"",
                        wire,
                        wire[:-1],
                        wire[:-1] + b"U",
                        b"\x10U" + wire,
                    )
                )
            )
        elif state in ("CONNECT", "CONFIRM"):
            say(b"\x10")
        elif state == "RECEIVING":
            say(block.encode(data()))
        elif interface.link.job is None and rng.random() < 0.5:
            interface.start_job(Job(False), data(), clock.now_ns())
            cpu.work()
        elif state != "SENDING":
            say(b"\x02")
    clock.sleep(60 * SECOND)
    return sorted(rows, key=lambda row: row.time_ns), clock.now_ns()
