"""IO-Link replay of 100 M analog samples, with eyes and the PDF, beside a numpy pass for the edges."""

import json
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import BUSBENCH, MB, Cost, best, cost, report

SAMPLES, INTERVAL_NS = 100_000_000, 20
_CHUNK = 2_000_000
_HEADER = 12 + 140 + 12
NUMPY_PASS = f"""
import sys, numpy as np
volts, edges = np.memmap(sys.argv[1], np.float32, "r", {_HEADER}), []
for first in range(0, len(volts) - 1, 1 << 20):
    high = volts[first : first + (1 << 20) + 1] > 12
    edges.append(np.flatnonzero(high[1:] != high[:-1]) + first)
print(len(np.concatenate(edges)))
"""


def write_capture(path: str, samples: int) -> None:
    """A Keysight .bin of a start-up at COM3 and then the shortest cycle there is, 0.4 ms."""
    from busbench.sim.iolink.worlds import MasterWorld
    from busbench_conformance.iolink.settings import IoLinkSettings

    world = MasterWorld(IoLinkSettings(rate="COM3"))
    page = world.device.native_page
    world.device.native_page = page[:2] + b"\x04" + page[3:]
    world.device_node.output_high, world.device_node.boot_ns = False, 0
    world.supply.set_output(24, 0.2)
    world.equipment()
    with open(path, "wb") as file:
        header = bytearray(140)
        struct.pack_into("<IIII", header, 0, 140, 1, 1, samples)
        struct.pack_into("<dd", header, 32, INTERVAL_NS * 1e-9, 0)
        header[112:114] = b"CQ"
        file.write(b"AG10" + struct.pack("<II", _HEADER + 4 * samples, 1) + header)
        file.write(struct.pack("<IHHI", 12, 1, 4, 4 * samples))
        for first in range(0, samples, _CHUNK):
            world.clock.run_until((first + _CHUNK) * INTERVAL_NS)
            file.write(world.wire.signal.render(first * INTERVAL_NS, INTERVAL_NS, _CHUNK, first).tobytes())


def replay(capture: Path, samples: int) -> Cost:
    # In a process of its own: a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, __file__, str(capture), str(samples)], check=True)
    out, runs = capture.with_name("run"), []
    for _ in range(3):
        shutil.rmtree(out, ignore_errors=True)
        runs.append(
            cost([BUSBENCH, "replay", capture, "--protocol", "iolink", "--set", "supply=24V", "--out", out])
        )
    record = json.loads((out / "record.json").read_text())
    assert [r["verdict"] for r in record["results"] if r["requirement"] == "IOL-EYE-010"] == ["pass", "pass"]
    print(record["captures"][0]["summary"])
    return min(runs, key=lambda run: run.seconds)


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        capture = Path(name, "cq.bin")
        tenth, ours = replay(capture, SAMPLES // 10), replay(capture, SAMPLES)
        theirs, size = best([sys.executable, "-c", NUMPY_PASS, capture]), capture.stat().st_size
    print(f"busbench {ours}; the numpy pass {theirs}; a tenth of the input {tenth}")
    return all(
        [
            report(
                "IO-Link replay",
                ours.seconds / theirs.seconds,
                "times the time of the numpy pass",
                at_most=25,
            ),
            report(
                "IO-Link replay, memory",
                (ours.peak_bytes - size) / MB,
                "MB above the mapped file",
                at_most=500,
            ),
            report(
                "IO-Link, ten times the input", ours.seconds / tenth.seconds, "times the time", at_most=12
            ),
        ]
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_capture(sys.argv[1], int(sys.argv[2]))
    else:
        sys.exit(not main())
