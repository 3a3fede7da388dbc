"""The captures that a command line names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from busbench.captures import read_capture
from busbench.captures.formats.evidence import SUFFIX
from busbench.errors import InputError
from busbench.profiles import Layer, combine, read_profile
from busbench.settings import Settings, parse_assignments
from busbench.suite import Suite
from busbench.traces import Capture


def capture_files(names: Sequence[str]) -> list[Path]:
    """The files, with each folder replaced by what it holds; for a run's folder, by its evidence."""
    files = []
    for path in map(Path, names):
        if not path.is_dir():
            files.append(path)
            continue
        held = sorted(path.rglob(f"*{SUFFIX}")) or sorted(
            file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")
        )
        if not held:
            raise InputError(f"The folder {path} holds no capture. Check the path.")
        files += held
    return files


def given_settings(suite: Suite[Any, Any], profile: str | None, assignments: Sequence[str]) -> list[Layer]:
    """What the command line sets."""
    described = [read_profile(suite, Path(profile))] if profile else []
    return [*described, ("--set", parse_assignments(assignments))]


def read_all(
    files: Sequence[Path], settings: Settings, merge: bool
) -> Iterator[tuple[Capture, Sequence[Path]]]:
    """Each capture with the files that it came from, one at a time."""
    if merge:
        from busbench.captures.channels import merge_captures

        yield merge_captures([read_capture(path, settings) for path in files]), files
    else:
        yield from ((read_capture(path, settings), [path]) for path in files)


def settings_for(suite: Suite[Any, Any], capture: Capture, given: list[Layer]) -> Settings:
    """The settings that evidence remembers, under those of the command line."""
    if capture.protocol not in ("", suite.name):
        raise InputError(
            f"{capture.name} is evidence of another protocol. Use --protocol {capture.protocol}."
        )
    settings: Settings = combine(suite, (capture.name, capture.settings), *given)
    return settings
