"""Files of format 1 open, whole, in every release. Never write those in format-1/ again."""

import json
import shutil
from pathlib import Path

import pytest

from busbench.captures import read_capture
from busbench.model.record import Record
from busbench_reports.lab import read_lab
from pytest_busbench.rigfile import load_rig
from tests.records import having

STORED = Path(__file__).with_name("format-1")


def holds(new, old):
    """Whether all that was stored is still there. A later release may add to it."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_the_record_opens_whole_and_makes_a_report(busbench, tmp_path):
    record = Record.load(STORED)
    assert holds(record.model_dump(mode="json"), json.loads((STORED / "record.json").read_bytes()))
    assert (record.verdict, record.simulated) == ("fail", True)
    shutil.copy(STORED / "record.json", tmp_path)
    assert busbench("report", tmp_path).status == 0
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("name", "lengths", "passed"),
    [
        ("3964r-octets", [31], "PTP-3964-003"),
        ("ascii-waveform", [14256, 14256], "PTP-PHY-002"),
        ("devicenet-can", [8], "DNET-CAN-002"),
        ("devicenet-waveform", [18962, 18962], "DNET-CAN-001"),
        ("fsoe-octets", [22], "FSOE-CRC-001"),
        ("iolink-edges", [37], "IOL-TIM-003"),
        ("iolink-octets", [2], "IOL-MSG-002"),
        ("iolink-service", [3], "IOL-ISDU-004"),
        ("iolink-waveform", [15000], "IOL-WU-008"),
        ("owen-octets", [114], "OWEN-FRM-001"),
        ("rk512-octets", [82], "PTP-3964-002"),
    ],
)
def test_evidence_replays(busbench, tmp_path, name, lengths, passed):
    path = STORED / "evidence" / f"{name}.evidence"
    assert [len(trace) for trace in read_capture(path).traces] == lengths
    assert busbench("replay", path, "--protocol", name.split("-")[0], "--out", "run", "--no-pdf").status == 0
    assert passed in having(tmp_path / "run", "pass")


@pytest.mark.parametrize("path", sorted((STORED / "rigs").iterdir()), ids=lambda path: path.stem)
def test_rig_files_load(path):
    spec = load_rig(str(path))
    assert spec.suite.name == path.stem.split("-")[0]
    assert len(spec.equipment) == path.read_text("utf-8").count("\ndriver =")


def test_a_profile_and_a_lab_file_load():
    spec = load_rig("sim:owen", profile=STORED / "regulator.toml")
    assert "PV" in spec.settings.model_dump_json()
    assert Record.model_validate(read_lab(STORED / "lab.toml")).lab.name == "Example Test Laboratory"
