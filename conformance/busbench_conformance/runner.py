"""Runs a protocol's tests on a rig, through pytest."""

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import pytest

from busbench.errors import BenchError, InputError
from busbench.model.record import Record
from busbench.suite import Suite
from pytest_busbench.errands import Errand, Errands
from pytest_busbench.parallel import FLEET
from pytest_busbench.run import Run
from pytest_busbench.session import Session

#: Plugins that a run without a terminal has no use for. Some cost more than a short run does.
_UNUSED = ("terminal", "capture", "logging", "faulthandler", "unraisableexception", "threadexception")
_FOREIGN = ("hypothesispytest", "xdist", "xdist.looponfail")


def _options(root: Path) -> list[str]:
    return ["-c", str(Path(__file__).with_name("runner.ini")), f"--rootdir={root}", f"--confcutdir={root}"]


def run_side_by_side(suites: Iterable[Suite[Any, Any]], arguments: Sequence[str]) -> int:
    """Run the rigs that the arguments name, and return the exit status of `busbench`."""
    fleets = []

    class Watcher:
        def pytest_sessionstart(self, session: pytest.Session) -> None:
            fleets.append(session.config.pluginmanager.get_plugin(FLEET))

    folders = dict.fromkeys(str(suite.folder) for suite in suites)
    status = _pytest([*_options(Path(__file__).parent), *folders, *arguments], plugins=[Watcher()])
    if not (fleets and fleets[0]) or status == pytest.ExitCode.USAGE_ERROR:
        return InputError.exit_status
    return int(fleets[0].exit_status)


def run_tests(
    run: Run,
    arguments: Sequence[str] = (),
    *,
    quiet: bool = False,
    only: Collection[str] | None = None,
    files: Iterable[Path] | None = None,
) -> Record:
    """Run the suite, or just some files, and return the record. The rig is closed afterwards."""
    return _run(Session(run, only), arguments, quiet, files)


def run_errands(run: Run, *errands: Errand) -> Record:
    """Run functions in the place of the suite's tests, with its fixtures, evidence and undo journal."""
    return _run(Errands(run, errands), (), True, None)


def _run(session: Session, arguments: Sequence[str], quiet: bool, files: Iterable[Path] | None) -> Record:
    run = session.run
    folder = run.spec.suite.folder
    options = _options(folder.parent)
    if quiet:
        options += ["--assert=plain", *(f"-pno:{name}" for name in _UNUSED + _FOREIGN)]
    with run:
        status = _pytest([*options, *map(str, files or [folder]), *arguments], plugins=[session])
    if session.error:
        raise session.error
    if run.record is None and status == pytest.ExitCode.INTERRUPTED:
        raise BenchError("Interrupted.")
    if run.record is None:
        kind = InputError if status == pytest.ExitCode.USAGE_ERROR else BenchError
        raise kind("pytest ran no test. Check the arguments after `--`.")
    return run.record


def _pytest(arguments: list[str], plugins: Sequence[object] = ()) -> int:
    """pytest without the options that the environment holds for other projects: a `-k` would drop tests."""
    foreign = os.environ.pop("PYTEST_ADDOPTS", None)
    try:
        return pytest.main(arguments, plugins=list(plugins))
    finally:
        if foreign is not None:
            os.environ["PYTEST_ADDOPTS"] = foreign
