"""Logs that socat and pyserial write here and now."""

import os
import shutil
import subprocess

import pytest
import serial

from busbench.captures import read_capture
from busbench.settings import Settings
from busbench.traces import Source

#: Every value, line ends included, and text that looks like hex.
DATA = bytes(range(256)) + b" ab cd 01\n"


def sent(path, master):
    capture = read_capture(path, Settings(master_source=master))
    (log,) = capture.traces
    assert not any("understood" in note for note in capture.notes)
    return [
        b"".join(row.data for row in log.rows() if row.source is who)
        for who in (Source.MASTER, Source.DEVICE)
    ]


@pytest.mark.skipif(not shutil.which("socat"), reason="socat is not installed")
@pytest.mark.parametrize("options", [["-x"], ["-x", "-v"]], ids=" ".join)
def test_socat(tmp_path, options):
    ran = subprocess.run(["socat", "-t", "60", *options, "-", "EXEC:cat"], input=DATA, capture_output=True)
    (tmp_path / "log").write_bytes(ran.stderr)
    assert sent(tmp_path / "log", ">") == [DATA, DATA]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_pyserial_spy(tmp_path):
    ours, theirs = os.openpty()
    with serial.serial_for_url(f"spy://{os.ttyname(theirs)}?file={tmp_path / 'log'}", timeout=60) as port:
        port.write(DATA)
        os.write(ours, DATA[::-1])
        port.read(len(DATA))
        port.formatter.output.close()
    os.close(ours)
    os.close(theirs)
    assert sent(tmp_path / "log", "TX") == [DATA, DATA[::-1]]
