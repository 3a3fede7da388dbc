"""Choosing a reader for a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from busbench.discovery import listed
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture

HEAD = 8192


@dataclass(frozen=True)
class Format:
    """A reader. Other packages offer theirs in the entry-point group `busbench.formats`."""

    name: str
    #: Whether a file is of this format, from its first `HEAD` bytes and, if need be, the file itself.
    matches: Callable[[bytes, Path], bool]
    #: Raises `InputError` for a file that it cannot read.
    read: Callable[[Path, Settings], Capture]
    #: Lower is tried first: 0 for a magic number, more for looser signs.
    order: int = 0


@cache
def formats() -> list[Format]:
    """All readers, in the order in which they are tried."""
    found: list[Format] = listed("busbench.captures.formats", "FORMATS", "busbench.formats")
    return sorted(found, key=lambda reader: reader.order)


def read_capture(path: Path | str, settings: Settings | None = None) -> Capture:
    """Read a capture of any known format."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
        if not head:
            raise InputError(f"{path} is empty. Save the capture again.")
        for reader in formats():
            if reader.matches(head, path):
                capture = reader.read(path, settings or Settings())
                return replace(capture, name=str(path), format=capture.format or reader.name)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    names = ", ".join(reader.name for reader in formats())
    raise InputError(f"{path} is not a capture in a known format. Export it as one of: {names}.")
