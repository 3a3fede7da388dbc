"""A network namespace of the test's own, with a veth pair in it. It ends with the process that holds it."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.serving import BUSBENCH

# A run locks its interface by name, whatever the namespace, and test processes run side by side.
SLAVE_END, BENCH_END = "sim0", f"bench{os.getpid()}"


@contextmanager
def namespace():
    """Yields the words that run a command inside."""
    for tool in ("unshare", "nsenter", "ip"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed, so no network namespace can be made")
    setup = (
        f"ip link add {SLAVE_END} type veth peer name {BENCH_END} && ip link set {SLAVE_END} up && "
        f"ip link set {BENCH_END} up && echo ready && exec cat"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["unshare", "--net", "sh", "-c", setup], text=True, **pipes) as holder:
        said = holder.stdout.readline().strip()
        if said != "ready":
            pytest.skip(f"a network namespace with a veth pair is not permitted here: {said}")
        yield ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]


@contextmanager
def running(command, ready):
    """A process in the background, from when `ready()` holds."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            for _ in range(2400):
                if ready():
                    break
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            yield process
        finally:
            process.terminate()
            process.wait(timeout=60)


@contextmanager
def serve(inside, folder, rig, *options, command=BUSBENCH):
    """Yields the rig file of a served EtherCAT slave, and the server's process."""
    rig_file = folder / "served.toml"
    veth = ["--set", f"veth={SLAVE_END},{BENCH_END}"]
    words = [*inside, *command, "sim", "serve", rig, "--write-rig", str(rig_file), *veth, *options]
    with running(words, rig_file.exists) as server:
        yield rig_file, server


def busbench_in(inside, *arguments):
    command = [*inside, *BUSBENCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500)
