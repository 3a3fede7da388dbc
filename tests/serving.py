"""`busbench sim serve` in a process of its own, as a user starts it."""

import subprocess
import sys
import time
from contextlib import contextmanager

BUSBENCH = [sys.executable, "-m", "busbench_conformance.cli"]


@contextmanager
def serve(folder, rig, *options):
    """Yields the rig file and the server's process."""
    rig_file = folder / "served.toml"
    command = [*BUSBENCH, "sim", "serve", rig, "--write-rig", str(rig_file), *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as server:
        try:
            for _ in range(2400):
                if rig_file.exists():
                    break
                assert server.poll() is None, server.stderr.read()
                time.sleep(0.05)
            yield rig_file, server
        finally:
            server.terminate()
            server.wait(timeout=60)
            rig_file.unlink(missing_ok=True)
