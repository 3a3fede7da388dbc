"""CAN decoding of a 100 M-sample sigrok session, beside sigrok-cli."""

import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from harness import BUSBENCH, best, report

from busbench.signal.can import wire_bits

SAMPLES, SAMPLE_RATE, RATE = 100_000_000, 4_000_000, 250_000
_CHUNK = 4_000_000
#: The CRC delimiter, the ACK, the end of frame, and idle time for a bus load of about 70 %.
_TAIL = "10" + "1" * 45


def write_session(path: Path, samples: int) -> list[int]:
    """Random frames of 0 to 8 octets; returns their identifiers."""
    random, room = np.random.default_rng(1), samples * RATE // SAMPLE_RATE
    pool = [(int(random.integers(0x7F0)), random.bytes(int(random.integers(9)))) for _ in range(2_000)]
    wires = [wire_bits(*frame) + _TAIL for frame in pool]
    chosen = random.integers(len(pool), size=room // 60)
    chosen = chosen[np.cumsum(np.array([len(wire) for wire in wires])[chosen]) < room - 20].tolist()
    bits = (
        np.frombuffer(("1" * 20 + "".join(wires[n] for n in chosen)).ljust(room, "1").encode(), np.uint8) & 1
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("version", "2")
        device = f"capturefile=logic-1\ntotal probes=1\nsamplerate={SAMPLE_RATE} Hz\nprobe1=RX\nunitsize=1\n"
        archive.writestr("metadata", "[global]\nsigrok version=0.5.2\n\n[device 1]\n" + device)
        for number, first in enumerate(range(0, samples, _CHUNK), 1):
            index = np.arange(first, min(samples, first + _CHUNK)) * RATE // SAMPLE_RATE
            archive.writestr(f"logic-1-{number}", bits[index].tobytes())
    return [pool[n][0] for n in chosen]


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        session, output = Path(name, "can.sr"), Path(name, "out.txt")
        command = [BUSBENCH, "decode", session, "--protocol", "can", "--set", f"rate={RATE}"]
        write_session(session, SAMPLES // 10)
        tenth = best(command, output=output)
        sent = write_session(session, SAMPLES)
        ours = best(command, output=output)
        read = [int(line.split()[1][:3], 16) for line in output.read_text().splitlines()]
        assert read == sent and "[" not in output.read_text(), "busbench read other frames"
        sigrok = [
            "sigrok-cli",
            "-i",
            session,
            "-P",
            f"can:can_rx=RX:nominal_bitrate={RATE}",
            "-A",
            "can=id:data",
        ]
        theirs = best(sigrok, 1, output)
        read = [int(line.split()[2]) for line in output.read_text().splitlines() if "Identifier" in line]
        assert read == sent, "sigrok-cli read other frames"
    print(f"{len(sent)} frames: busbench {ours}; sigrok-cli {theirs}; a tenth of the input {tenth}")
    print(f"By CPU time: {theirs.cpu_seconds / ours.cpu_seconds:.3g} times sigrok-cli's speed")
    quick = report("CAN decoding", theirs.seconds / ours.seconds, "times sigrok-cli's speed", at_least=10)
    linear = report("CAN, ten times the input", ours.seconds / tenth.seconds, "times the time", at_most=12)
    return quick and linear


if __name__ == "__main__":
    sys.exit(not main())
