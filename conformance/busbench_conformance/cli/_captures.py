"""The captures that a command line names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from busbench.captures import read_capture
from busbench.captures.formats.evidence import SUFFIX
from busbench.errors import InputError
from busbench.model.record import RECORD_FILE
from busbench.profiles import Layer, combine, read_profile
from busbench.settings import Settings, parse_assignments
from busbench.suite import Suite
from busbench.traces import Capture

#: What people keep beside their captures.
_DOCUMENTS = {
    ".md",
    ".pdf",
    ".png",
    ".jpg",
    ".jpeg",
    ".bmp",
    ".html",
    ".docx",
    ".toml",
    ".xml",
    ".eds",
    ".json",
}


def capture_files(names: Sequence[str]) -> list[Path]:
    """The files, each once, with each folder replaced by the captures in and under it."""
    files = []
    for path in map(Path, names):
        # The evidence of runs inside a folder of captures is not a part of those captures.
        held = (list(_held(path)) or sorted(path.rglob(f"*{SUFFIX}"))) if path.is_dir() else [path]
        if not held:
            raise InputError(f"The folder {path} holds no capture. Check the path.")
        files += held
    return list({file.resolve(): file for file in files}.values())


def _held(folder: Path) -> Iterator[Path]:
    if (folder / RECORD_FILE).exists():
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name.lower() in ("thumbs.db", "desktop.ini"):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _held(path)
        elif path.is_file() and path.suffix.lower() not in {*_DOCUMENTS, ".interrupted"}:
            yield path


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
