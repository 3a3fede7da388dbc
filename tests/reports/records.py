"""Records for the tests of reports, made by the real judge."""

import numpy as np

from busbench.model.figures import (
    Band,
    EyeFigure,
    MaskArea,
    TableFigure,
    TimelineEvent,
    TimelineFigure,
    WaveformFigure,
)
from busbench.model.judge import Judge
from busbench.model.limits import Basis, Limit
from busbench.model.paperwork import Item, Lab, Waiver
from busbench.model.record import CaptureInfo, EquipmentInfo, Line, Record, Standard
from busbench.model.requirements import Requirement
from busbench.model.verdicts import Rule
from busbench_reports.lab import read_lab

WAKE_UP = Limit("T_WU", "s", 75e-6, 85e-6, "Table 9")
SETTLING = Limit("T_settle", "s", high=2e-6, clause="Table 77", basis=Basis.ADVISORY)
CYCLE = Limit("T_cycle", "s", low=1e-3, clause="Table 88", basis=Basis.DECLARED)
REQUIREMENTS = {
    name: Requirement(name, text, clause, ("master",), needs)
    for name, text, clause, needs in [
        ("X-WU-001", "Wake-up pulse has the right length", "5.10", "trace"),
        ("X-WU-002", "Line settles after the pulse", "5.9", "waveform"),
        ("X-TIM-001", "Cycle is no shorter than declared", "A.3", "trace"),
        ("X-ERR-001", "Write to a read-only index is refused", "C.2", "active"),
        ("X-PHY-001", "Supply stays in range", "5.3", "fixture"),
        ("X-OPT-001", "Optional feature works", "9.1", "active"),
    ]
}
LAB = """
[lab]
name = "Example Test Laboratory"
address = "1 Example Road"
location = "Bench 2"
[customer]
name = "Example Sensors"
contact = "quality@example.com"
[item]
description = "Four-port master"
serial = "0042"
received = 2026-03-01
[report]
number = "TR-7"
issued = 2026-03-05
[authoriser]
name = "Head of laboratory"
"""


def pulse(width=80e-6, points=400):
    times = np.linspace(-20e-6, 120e-6, points)
    volts = np.interp(times, [0, 1e-6, width, width + 1e-6], [0.4, 23, 23, 0.4])
    return WaveformFigure(
        key="pulse",
        title="Wake-up pulse",
        requirements=["X-WU-001"],
        party="master",
        times_s=times.tolist(),
        values=(volts + np.random.default_rng(1).normal(0, 0.1, points)).tolist(),
        time_bands=[Band(label="T_WU 75 .. 85 us", low=75e-6, high=85e-6)],
        level_bands=[Band(label="VTHH", low=10.5, high=13), Band(label="VTHL", low=8, high=11.5)],
    )


def figures():
    random = np.random.default_rng(2)
    x = random.uniform(0, 1, 20_000)
    rising = 24 * (1 - np.exp(-x / 0.08))
    volts = np.where(random.random(x.size) < 0.5, rising, 24 - rising) + random.normal(0, 0.3, x.size)
    density = np.histogram2d(volts, x, (80, 120), ((-3, 27), (0, 1)))[0].astype(int).tolist()
    mask = [MaskArea(x_from=0.35, x_to=1, y_from=8, y_to=13)]
    events = [TimelineEvent(time_s=0.04 * n, lane="master", label=f"try {n}", bad=n == 2) for n in range(3)]
    return [
        pulse(),
        EyeFigure(
            key="eye",
            title="Bit eye",
            x_range=(0, 1),
            y_range=(-3, 27),
            density=density,
            mask=mask,
            worst=(0.35, 1),
        ),
        TimelineFigure(
            key="retry", title="Retries", events=events, windows=[Band(label="T_DWU", low=0.03, high=0.05)]
        ),
        TableFigure(
            key="codes", title="Codes seen", columns=["Request", "Code"], rows=[["write 16", "0x8023"]]
        ),
    ]


def make(width=80e-6, settling=1e-6, cycle=2e-3, code="0x8023", rule=Rule.GUARDED, plots=False, **fields):
    """With the defaults, four requirements pass, one is not tested and one does not apply."""
    judge = Judge(REQUIREMENTS, "master", rule)
    judge.on("X-WU-001").measure(WAKE_UP, [80e-6] * 5 + [width], 40e-9, at=np.arange(6) * 40_000_000)
    judge.on("X-WU-002").measure(SETTLING, settling, 40e-9, at=0)
    judge.on("X-TIM-001").measure(CYCLE, cycle, 1e-6, at=0)
    judge.on("X-ERR-001").expect("ErrorType", code, "0x8023", at=5_000_000)
    judge.on("X-OPT-001").not_applicable("the profile does not declare it")
    results = [judge.ledger.tally(r.id, "master").result(r, "needs a load") for r in REQUIREMENTS.values()]
    for finding in (finding for result in results for finding in result.findings):
        finding.capture = "line.vcd"
        finding.exchange = [
            Line(time_s=finding.time_s, text="M A2 00"),
            Line(time_s=1, text="D 17", error="parity"),
        ]
        finding.waveform = pulse(width) if plots else None
    defaults = {
        "id": "20260304-abcdef",
        "version": "0.1.0",
        "started": "2026-03-04T10:00:00+01:00",
        "finished": "2026-03-04T10:02:00+01:00",
        "protocol": "example",
        "standard": Standard(
            name="Example bus",
            designation="IEC 61131-9",
            edition="2013",
            gost="GOST R IEC 61131-9-2017",
            notices=["This does not replace the consortium's test."],
        ),
        "rig": "bench.toml",
        "dut": "master",
        "decision_rule": rule,
        "readings": {"Start of the mask": "0.35 bit times"},
        "equipment": [
            EquipmentInfo(name="scope", driver="rigol", serial="DS1ZA0001", calibrated="2025-11-30")
        ],
        "captures": [CaptureInfo(name="line.vcd", sha256="ab" * 32, summary="6 pulses", notes=["no volts"])],
        "results": results,
        "figures": figures() if plots else [],
    }
    return Record(**defaults | fields)


def with_lab(record, folder, text=LAB):
    (folder / "lab.toml").write_text(text, "utf-8")
    return record.model_copy(update=read_lab(folder / "lab.toml"))


def with_text_everywhere(text):
    """A failing record with the text in each place that a user, a file or a DUT can fill."""
    record = make(width=90e-6, code=text, plots=True, id=text, rig=text, notes=[text], errors=[text])
    record.identity, record.settings, record.readings = {text: text}, {text: text}, {text: text}
    record.lab, record.item = Lab(name=text, address=text), Item(description=text)
    record.waivers = [Waiver(requirement="X-WU-001", name=text, reason=text)]
    record.captures[0].name = record.equipment[0].serial = record.standard.name = text
    waveform, eye, timeline, table = record.figures
    waveform.time_bands[0].label = waveform.level_bands[0].label = eye.title = table.rows[0][0] = text
    timeline.events[0].label = timeline.events[0].lane = text
    result = record.results[0]
    result.text = result.measurements[0].name = result.findings[0].exchange[0].text = text
    record.results[3].requirement = text
    return record
