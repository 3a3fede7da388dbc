"""A lab's own tests, run as a user runs them: in a process of their own, which a test can stop."""

import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager

from busbench.drivers.timer import HostTimer
from busbench.drivers.visa.link import Link, VisaTable

HEAD = """
import os, pathlib, time
import pytest
from busbench.errors import NotTestedError
from busbench.protocols.iolink.isdu import APPLICATION_TAG, VENDOR_NAME
from pytest_busbench.undo import restorer

def halt():
    '''Where the file `halt` exists, tell the outer test that this point is reached, and wait for it.'''
    if os.path.exists("halt"):
        pathlib.Path("reached").touch()
        while os.path.exists("halt"):
            time.sleep(0.02)
"""
PYTEST = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", "--no-pdf"]


def pytest_in(folder, *options):
    (folder / "halt").unlink(missing_ok=True)
    return subprocess.run(
        [*PYTEST, *map(str, options)], cwd=folder, capture_output=True, text=True, timeout=300
    )


@contextmanager
def halted(folder, *options):
    """Yields pytest's process once a test has called `halt`."""
    (folder / "halt").touch()
    (folder / "reached").unlink(missing_ok=True)
    command = [*PYTEST, *map(str, options)]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as run:
        try:
            while not (folder / "reached").exists():
                assert run.poll() is None, run.stdout.read()
                time.sleep(0.02)
            yield run
        finally:
            run.kill()


def supply_is_on(rig_file):
    """Asks the served instrument itself; closing a driver would switch it off."""
    link = Link(VisaTable(resource=tomllib.loads(rig_file.read_text())["power"]["resource"]), HostTimer())
    try:
        return link.query(":OUTP?") == "ON"
    finally:
        link.close()
