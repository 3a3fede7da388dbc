"""Writing results so that nothing is lost."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import BinaryIO

from busbench.errors import BenchError, InputError

RUNS = Path("busbench-runs")


class WriteError(BenchError):
    """A result could not be written, as on a full disk."""

    def __init__(self, path: Path, error: OSError) -> None:
        super().__init__(f"Cannot write {path}: {error.strerror}. Free space, or close what holds it.")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise WriteError(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Write a file whole or not at all. `durable` waits for the disk, to outlast a loss of power too."""
    with replacing(path) as file:
        file.write(data)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write_new(path: Path, text: str) -> None:
    """Write a file for the user to edit. One that exists may have been edited, and is left alone."""
    if path.exists():
        raise InputError(f"{path} exists, and is never overwritten. Give another name, or delete it.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}. Give a file's name in a folder that exists.")
    write_atomically(path, text.encode())


def sha256(path: Path) -> str:
    """A file's digest, in hex."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def refuse_earlier_run(folder: Path) -> None:
    """Raise `InputError` if the folder holds results."""
    if any((folder / name).exists() for name in ("record.json", "report.pdf", "evidence")):
        raise InputError(f"{folder} holds an earlier run, which is never overwritten. Give another --out.")


def new_run_folder(given: Path | None, label: str) -> Path:
    """The folder for a run's results. An earlier run is never overwritten."""
    try:
        if given is None:
            stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
            for number in count(1):
                given = RUNS / (stem if number == 1 else f"{stem}-{number}")
                try:
                    given.mkdir(parents=True)
                except FileExistsError:
                    continue
                break
        assert given is not None
        refuse_earlier_run(given)
        given.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {given}: {error.strerror}. Give another --out.") from error
    return given
