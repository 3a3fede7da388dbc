"""The files and commands of docs/extending.md, as they stand."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.records import having

GUIDE = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
MODULES = {"pytest": "pytest", "busbench": "busbench_conformance.cli"}


def test_the_guide_s_examples_work(tmp_path):
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", GUIDE, re.S):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    # What installing the package would leave.
    groups = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]["entry-points"]
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    lines = [
        f"[{group}]\n{name} = {value}\n" for group, points in groups.items() for name, value in points.items()
    ]
    (info / "entry_points.txt").write_text("".join(lines))

    commands = "".join(re.findall(r"```sh\n(.*?)```", GUIDE, re.S)).splitlines()
    assert len(commands) == 5
    for program, *arguments in map(shlex.split, commands):
        command = [sys.executable, "-m", MODULES[program], *arguments]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
        }
        ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
    assert "relay board" in ran.stdout
    assert having(next(tmp_path.glob("busbench-runs/*-iolink")), "pass") >= {
        "IOL-ERR-008",
        "LAB-001",
        "LAB-002",
    }
    assert having(tmp_path / "run", "pass") == {"PING-001"}
