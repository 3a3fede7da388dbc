"""Choosing a reader for a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from busbench.captures.binary import is_gzip, unzipped
from busbench.discovery import listed
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.text import decode_text, is_text
from busbench.traces import Capture

HEAD = 32768


@dataclass(frozen=True)
class Format:
    """A reader. Other packages offer theirs in the entry-point group `busbench.formats`."""

    name: str
    #: Whether a file is of this format, from its first `HEAD` bytes and, if need be, the file itself.
    matches: Callable[[bytes, Path], bool]
    #: Raises `InputError` for a file that it cannot read.
    read: Callable[[Path, Settings], Capture]
    #: Lower is tried first: 0 for a magic number, more for looser signs. The general tables have 60 to 90.
    order: int = 0


@cache
def formats() -> list[Format]:
    """All readers, in the order in which they are tried."""
    found: list[Format] = listed("busbench.captures.formats", "FORMATS", "busbench.formats")
    return sorted(found, key=lambda reader: reader.order)


def read_capture(path: Path | str, settings: Settings | None = None) -> Capture:
    """Read a capture of any known format, with or without gzip around it."""
    path, settings = Path(path), settings or Settings()
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path} is a pipe or a device. Save the capture to a file first.")
        capture = _read_zipped(path, settings) if is_gzip(_head(path)) else _read(path, settings)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from error
    return replace(capture, name=str(path))


def read_head(path: Path, settings: Settings) -> str:
    """The text that `matches` saw, in the encoding that the user gave."""
    return decode_text(_head(path), settings.encoding)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD)


def _read_zipped(path: Path, settings: Settings) -> Capture:
    with unzipped(path) as (inner, cut_off):
        try:
            if is_gzip(_head(inner)):
                raise InputError(f"{path} has gzip inside gzip. Unpack it once.")
            capture = _read(inner, settings)
        except InputError as error:
            error.args = (str(error).replace(str(inner), str(path)),)
            raise
    notes = (*capture.notes, "The gzip file is cut off.") if cut_off else capture.notes
    return replace(capture, cut_off=capture.cut_off or cut_off, notes=notes)


def _read(path: Path, settings: Settings) -> Capture:
    head = _head(path)
    if not head:
        raise InputError(f"{path} is empty. Save the capture again.")
    for reader in formats():
        if reader.matches(head, path):
            capture = reader.read(path, settings)
            return replace(capture, format=capture.format or reader.name)
    if is_text(head):
        raise InputError(
            f"{path} is not a capture in a known format.\nA table needs a header such as time_s,source,data "
            "for octets in hex, or time_s,CH1 for volts, and rows below it."
        )
    names = ", ".join(dict.fromkeys(reader.name for reader in formats()))
    raise InputError(f"{path} is not a capture in a known format.\nExport it as one of: {names}.")
