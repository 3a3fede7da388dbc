"""Against pycatalicism 2.0.2, an OWEN master that others wrote for a real regulator. Linux only."""

import os
import select
import subprocess
import sys
import threading
import tomllib
import tty
from contextlib import contextmanager
from pathlib import Path

import serial
import tomli_w

from busbench.model.record import Record
from busbench.protocols.owen.frames import Frame, name_hash
from tests.records import having, result
from tests.serving import BUSBENCH, serve

MASTER = [sys.executable, str(Path(__file__).with_name("pycatalicism_master.py"))]


def test_it_reads_and_writes_the_served_device(tmp_path):
    with serve(tmp_path, "owen") as (rig, _):
        port = tomllib.loads(rig.read_text())["line"]["port"]

        def ask(action, *words):
            done = subprocess.run(
                [*MASTER, port, action, "1", *words], capture_output=True, text=True, cwd=tmp_path
            )
            assert done.returncode == 0, done.stderr
            return done.stdout.splitlines()[-1:]

        # It takes Windows-1251 for Latin-1.
        assert ask("read", "dev") == [ascii("РЕГ-SIM".encode("cp1251").decode("latin-1"))]
        assert (ask("read", "pv"), ask("read", "sp")) == (["23.5"], ["25.0"])
        ask("write", "sp", "137")
        assert ask("read", "sp") == ["137.0"]
        ask("write", "r-S", "1")
        with serial.Serial(port, 9600, timeout=30) as line:
            line.write(Frame(8, True, name_hash("r-S")).wire())
            assert line.read_until(b"\r") == Frame(8, False, name_hash("r-S"), b"\1").wire()


@contextmanager
def null_modem():
    """Two pseudo-terminals, joined."""
    pairs = [os.openpty() for _ in range(2)]
    other = {pairs[0][0]: pairs[1][0], pairs[1][0]: pairs[0][0]}
    stop = threading.Event()

    def carry():
        while not stop.is_set():
            for end in select.select(list(other), [], [], 0.1)[0]:
                os.write(other[end], os.read(end, 4096))

    for _, end in pairs:
        tty.setraw(end)
    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield [os.ttyname(end) for _, end in pairs]
    finally:
        stop.set()
        thread.join()
        for end in (end for pair in pairs for end in pair):
            os.close(end)


def test_the_master_suite_finds_its_known_faults(tmp_path):
    with null_modem() as (bench_port, master_port):
        command = [*MASTER, master_port]
        rig = {
            "protocol": "owen",
            "dut": "master",
            "address": 1,
            "address_bits": 8,
            # It reopens its port between request and reply, and loses what comes meanwhile.
            "reply_delay": "30ms",
            "master_timeout": "1s",
            "parameters": {
                "PV": {"type": "float24", "operational": True, "value": 23.5},
                "SP": {"type": "float24", "writable": True, "value": 25},
            },
            "line": {"driver": "rs485", "port": bench_port, "echo": False},
            "master": {
                "driver": "owen-command",
                "read": [*command, "read", "{address}", "{name}"],
                "write": [*command, "write", "{address}", "{name}", "{value}"],
            },
        }
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig))
        ran = subprocess.run(
            [*BUSBENCH, "run", "rig.toml", "--out", "run"], capture_output=True, text=True, cwd=tmp_path
        )
    assert ran.returncode == 1, ran.stdout + ran.stderr
    record = Record.load(tmp_path / "run")

    def told(requirement):
        return " | ".join(finding.text for finding in result(record, f"OWEN-{requirement}").findings)

    assert "after error 0x28, the master reported success: 2.05" in told("ERR-022")
    assert "after the exception FD for PV, the master reported failure: struct.error" in told("EXC-004")
    for accepted in ("another address", "another high hash byte", "a set request bit"):
        assert f"after {accepted}, the master reported success" in told("TXN-007")
    assert "CRC" not in told("FRM-014")
    assert any("takes a reply that starts after 100 ms" in note for note in record.notes)
    attempts = {m.name: m.max for m in result(record, "OWEN-TIM-006").measurements if m.unit == ""}
    assert attempts == {"attempts without a reply": 3, "attempts with a wrong CRC": 3}
    assert having(record, "pass") >= {f"OWEN-{name}" for name in ("FRM-004", "FRM-007", "DAT-001", "TIM-007")}
