"""How long a report of 60 pages takes, in a new process as a user would start it.

The record is a failing run with far more evidence than is usual: every failure has its own waveform and
decoded exchange, and there are 200 captures. Exits with 1 if the build takes 6 s of CPU or more, or if two
builds differ.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pypdf import PdfReader

from busbench.model.figures import Band, EyeFigure, Figure, MaskArea, WaveformFigure
from busbench.model.judge import Judge
from busbench.model.limits import Limit
from busbench.model.record import CaptureInfo, Line, Record
from busbench.model.requirements import Requirement
from busbench.model.verdicts import Rule

PAGES, GOAL_S, REPEATS = 60, 6.0, 3
REQUIREMENTS, JUDGED, FAILED, CAPTURES = 380, 320, 58, 200
PULSE = Limit("T_pulse", "s", 75e-6, 85e-6, "Table 9")
RANDOM = np.random.default_rng(1)


def waveform(width: float) -> WaveformFigure:
    """A noisy pulse of 1000 points."""
    times = np.linspace(-20e-6, 120e-6, 1000)
    volts = np.interp(times, [0, 1e-6, width, width + 1e-6], [0, 24, 24, 0]) + RANDOM.normal(0, 0.2, 1000)
    return WaveformFigure(
        key="pulse",
        title="Pulse",
        times_s=times.tolist(),
        values=volts.tolist(),
        time_bands=[Band(label="T_pulse", low=75e-6, high=85e-6)],
        level_bands=[Band(label="Threshold", low=10.5, high=13)],
    )


def eye() -> Figure:
    """Noise under a mask, which compresses worse than any real eye."""
    density = RANDOM.poisson(1, (120, 200)).tolist()
    mask = [MaskArea(x_from=0.35, x_to=0.78, y_from=8, y_to=13)]
    return EyeFigure(key="eye", title="Eye", x_range=(0, 1), y_range=(0, 24), density=density, mask=mask)


def long_record() -> Record:
    """A run that fills 60 pages."""
    text = "The pulse that opens an exchange lasts as long as the table allows, under every load"
    names = (f"BM-{number:03}" for number in range(REQUIREMENTS))
    table = {name: Requirement(name, text, f"5.{n}", ("master",)) for n, name in enumerate(names)}
    judge = Judge(table, "master", Rule.GUARDED)
    for number, name in enumerate(list(table)[:JUDGED]):
        widths = RANDOM.normal(90e-6 if number < FAILED else 80e-6, 0.5e-6, 500)
        judge.on(name).measure(PULSE, widths, 40e-9, at=np.arange(500) * 10**6)
        judge.on(name).expect("Checksum", 0x17, 0x17)
    results = [judge.ledger.tally(name, "master").result(table[name], "needs a load") for name in table]
    for result in results[:FAILED]:
        result.findings[0].waveform = waveform(90e-6)
        result.findings[0].exchange = [Line(time_s=n / 1e3, text="M A2 00  D 17 1B") for n in range(-4, 5)]
    captures = [CaptureInfo(name=f"evidence/{n}.npz", sha256=RANDOM.bytes(32).hex()) for n in range(CAPTURES)]
    return Record(id="benchmark", results=results, captures=captures, figures=[eye() for _ in range(4)])


def timed(*arguments: str) -> tuple[float, float]:
    """The wall and CPU seconds of a Python process. Windows does not tell the latter."""
    started, before = time.perf_counter(), os.times()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    wall, after = time.perf_counter() - started, os.times()
    return wall, sum(after[2:4]) - sum(before[2:4]) or wall


def main() -> int:
    """Print the figures, and return the exit status."""
    builds, imports, outputs = [], [], set()
    with tempfile.TemporaryDirectory() as folder:
        long_record().save(Path(folder))
        report = Path(folder, "report.pdf")
        for _ in range(REPEATS):
            imports.append(timed("-c", "import matplotlib.figure, pydantic, typst"))
            builds.append(timed("-m", "busbench_conformance.cli", "report", folder))
            outputs.add(report.read_bytes())
        pages = len(PdfReader(report).pages)
    wall, cpu = np.median(builds, axis=0)
    print(f"{pages} pages: {cpu:.1f} s of CPU, {wall:.1f} s by the clock (medians of {REPEATS})")
    print(f"{cpu / np.median(imports, axis=0)[1]:.1f} times the CPU time of importing the libraries alone")
    print("the same bytes each time" if len(outputs) == 1 else "THE BUILDS DIFFER")
    return 0 if pages >= PAGES and cpu < GOAL_S and len(outputs) == 1 else 1


if __name__ == "__main__":
    sys.exit(main())
