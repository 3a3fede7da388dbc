"""UART decoding of a 100 M-sample sigrok session, beside sigrok-cli."""

import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from harness import BUSBENCH, best, report

SAMPLES, SAMPLE_RATE, RATE = 100_000_000, 4_000_000, 115_200
_CHUNK = 4_000_000


def write_session(path: Path, samples: int) -> bytes:
    """Random 8N1 characters with two idle bits between them; returns those that were sent."""
    count = samples * RATE // SAMPLE_RATE // 12 - 1
    values = np.random.default_rng(1).integers(0, 256, count, np.uint8)
    frames = np.ones((count + 2, 12), np.uint8)
    frames[:count, 2] = 0
    frames[:count, 3:11] = np.unpackbits(values[:, None], axis=1, bitorder="little")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("version", "2")
        device = f"capturefile=logic-1\ntotal probes=1\nsamplerate={SAMPLE_RATE} Hz\nprobe1=RX\nunitsize=1\n"
        archive.writestr("metadata", "[global]\nsigrok version=0.5.2\n\n[device 1]\n" + device)
        for number, first in enumerate(range(0, samples, _CHUNK), 1):
            bits = np.arange(first, min(samples, first + _CHUNK)) * RATE // SAMPLE_RATE
            archive.writestr(f"logic-1-{number}", frames.ravel()[bits].tobytes())
    return values.tobytes()


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        session, output = Path(name, "uart.sr"), Path(name, "out.txt")
        command = [BUSBENCH, "decode", session, "--protocol", "uart", "--set", f"rate={RATE}"]

        def written() -> bytes:
            return bytes.fromhex("".join(line.split()[-1] for line in output.read_text().splitlines()))

        write_session(session, SAMPLES // 10)
        tenth = best(command, output=output)
        sent = write_session(session, SAMPLES)
        ours = best(command, output=output)
        assert written() == sent, "busbench read other characters"
        sigrok = ["sigrok-cli", "-i", session, "-P", f"uart:rx=RX:baudrate={RATE}", "-A", "uart=rx-data"]
        theirs = best(sigrok, 1, output)
        assert written() == sent, "sigrok-cli read other characters"
    print(f"{len(sent)} characters: busbench {ours}; sigrok-cli {theirs}; a tenth of the input {tenth}")
    quick = report("UART decoding", theirs.seconds / ours.seconds, "times sigrok-cli's speed", at_least=10)
    return (
        report("UART, ten times the input", ours.seconds / tenth.seconds, "times the time", at_most=12)
        and quick
    )


if __name__ == "__main__":
    sys.exit(not main())
