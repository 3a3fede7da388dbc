"""`replay` of DeviceNet frames from a pcap with all checks, beside tshark's field output."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import BUSBENCH, MB, Cost, best, cost, report

from busbench.captures.formats.pcap import write_pcap
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import io_frames
from busbench.traces import Clock
from busbench.traces.can import CanFrames, Frame

FRAMES = 1_000_000
_FRAME_NS = 300_000
_FIELDS = ("frame.time_relative", "devicenet.can_id", "devicenet.src_mac_id", "devicenet.data")


def _exchange(mac: int, request: str, response: str, message: int = ids.REQUEST) -> list[tuple[int, bytes]]:
    numbers = (ids.identifier(2, each, mac) for each in (message, ids.RESPONSE))
    return [
        (number, bytes.fromhex("00" + body))
        for number, body in zip(numbers, (request, response), strict=True)
    ]


def network(devices: int) -> tuple[list[tuple[int, bytes]], list[tuple[int, bytes]]]:
    """The start-up, and a round of a scanner: polls, strobes, cyclic I/O and explicit reads."""
    start, cycle = [], []
    sizes = {mac: 20 if mac % 3 == 1 else 4 for mac in range(1, devices + 1)}
    for mac, size in sizes.items():
        others = {2: (0x04, 3), 3: (0x20, 4)}.get(mac % 4)
        start += _exchange(mac, f"4B0301{3 | (others[0] if others else 0):02X}00", "CB00", ids.UNCONNECTED)
        start += _exchange(mac, "0E050207", f"8E{size:02X}00") + _exchange(mac, "0E050208", f"8E{size:02X}00")
        for instance in (2, others[1]) if others else (2,):
            start += _exchange(mac, f"1005{instance:02X}09E803", "90E803")
    for scan in range(max(devices, 8)):
        for mac, size in sizes.items():
            for number in (ids.identifier(2, ids.POLL, mac), ids.identifier(1, ids.POLL_RESPONSE, mac)):
                cycle += [(number, data) for data in io_frames(bytes([scan]) * size, size)]
            if mac % 4 == 3:
                cycle += [(ids.identifier(1, ids.PRODUCTION, mac), b"\1\2"), (ids.identifier(2, 2, mac), b"")]
        strobed = [(ids.identifier(1, ids.STROBE_RESPONSE, mac), b"\1") for mac in sizes if mac % 4 == 2]
        cycle += [(ids.identifier(2, ids.STROBE, 0), bytes(8)), *strobed] if strobed else []
        cycle += _exchange(scan + 1, "0E010105", "8E0100") if scan < devices else []
    return start, cycle


def write_log(path: Path, count: int, devices: int) -> None:
    """A full bus at 500 kbit/s."""
    start, cycle = network(devices)
    once = CanFrames.from_frames("can0", Clock("", 0), [Frame(0, *frame) for frame in start + cycle])

    def piece(first: int) -> CanFrames:
        rows = np.arange(first, min(count, first + FRAMES))
        index = np.where(rows < len(start), rows, len(start) + (rows - len(start)) % len(cycle))
        columns = {name: getattr(once, name)[index] for name in ("ids", "marks", "lengths", "data")}
        times = 1_700_000_000 * 10**9 + rows * _FRAME_NS + rows * 7919 % 50 * 1000
        return CanFrames(name="can0", clock=once.clock, times_ns=times, end_ns=0, **columns)

    write_pcap(map(piece, range(0, count, FRAMES)), path)


def replay(log: Path, count: int, devices: int, repeats: int) -> Cost:
    """The log is written by another process, since a child starts with its parent's peak of memory."""
    subprocess.run([sys.executable, __file__, log, str(count), str(devices)], check=True)
    out, runs = log.with_name("out"), []
    for _ in range(repeats):
        runs.append(cost([BUSBENCH, "replay", log, "--protocol", "devicenet", "--out", out, "--no-pdf"]))
        results = json.loads((out / "record.json").read_text())["results"]
        polls = sum(c["count"] for r in results if r["requirement"] == "DNET-IO-004" for c in r["checks"])
        assert polls > count / 10 and {r["verdict"] for r in results} == {"pass", "not_tested"}, (
            "wrong verdicts"
        )
        shutil.rmtree(out)
    return min(runs, key=lambda run: run.seconds)


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        log = Path(name, "bus.pcap")
        ours = replay(log, FRAMES, 40, 3)
        tshark = ["tshark", "-r", log, "-d", "can.subdissector,devicenet", "--disable-protocol", "autosar-nm"]
        theirs = best([*tshark, "-T", "fields", *(word for field in _FIELDS for word in ("-e", field))], 1)
        long = replay(log, 10 * FRAMES, 40, 1)
        one_device, size = replay(log, 10 * FRAMES, 1, 1), log.stat().st_size
    print(f"1 M frames: busbench {ours}; tshark {theirs}")
    print(f"10 M frames in {size / MB:.0f} MB: of 40 devices {long}; of one {one_device}")
    print(
        f"By CPU time: {ours.cpu_seconds / theirs.cpu_seconds:.3g} times tshark's; "
        f"{long.cpu_seconds / ours.cpu_seconds:.3g} times for ten times the input"
    )
    peak = max(long.peak_bytes, one_device.peak_bytes)
    met = [
        report("DeviceNet replay", ours.seconds / theirs.seconds, "times tshark's time", at_most=1.5),
        report("DeviceNet, ten times the input", long.seconds / ours.seconds, "times the time", at_most=12),
        report("DeviceNet, 10 M frames", max(0, peak - size) / MB, "MB above the mapped file", at_most=500),
    ]
    return all(met)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_log(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
    else:
        sys.exit(not main())
