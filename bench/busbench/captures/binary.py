"""Binary files: mapped and never loaded, with every declared length held against the file's size."""

import atexit
import gzip
import math
import os
import re
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from busbench.errors import InputError
from busbench.traces import Waveform

#: What gzip or zip may expand to on disk: any file to the first figure, and a large one by the ratio.
FREE_EXPANSION = 1 << 30
MAX_RATIO = 200
MAX_EXPANDED = 16 << 30
MAX_RECORDS = 100_000
PIECE = 1 << 20

_ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    RuntimeError,
    ValueError,
    OSError,
)


class Binary:
    """A mapped file. Whatever lies past its end is an `InputError`."""

    def __init__(self, path: Path, order: str = "<") -> None:
        self.path, self.order = path, order
        self.bytes: NDArray[np.uint8] = np.memmap(path, np.uint8, "r").view(np.ndarray)

    def __len__(self) -> int:
        return len(self.bytes)

    def refuse(self, why: str) -> InputError:
        """The error for a file that contradicts itself."""
        return InputError(f"{self.path} is cut off or inconsistent: {why}. Save it again, or as CSV.")

    def array(self, offset: int, dtype: str, count: int) -> NDArray[Any]:
        """`count` items, still in the file."""
        item = np.dtype(self.order + dtype)
        end = offset + count * item.itemsize
        if not 0 <= offset <= end <= len(self):
            raise self.refuse(f"it declares {end:,} bytes and has {len(self):,}")
        return self.bytes[offset:end].view(item)

    def fields(self, offset: int, layout: str) -> tuple[Any, ...]:
        """As `struct.unpack_from`."""
        size = struct.calcsize(self.order + layout)
        return struct.unpack(self.order + layout, self.array(offset, "u1", size).tobytes())

    def text(self, offset: int, size: int) -> str:
        """A field of text that is padded with zeros."""
        text = self.array(offset, "u1", size).tobytes().partition(b"\0")[0].decode("latin-1")
        return "".join(filter(str.isprintable, text)).strip()

    def checked(self, trace: Waveform) -> Waveform:
        """The trace, unless it is too short or some of its samples are no numbers."""
        if len(trace) < 2:
            raise self.refuse(f"{trace.name} has {len(trace)} points")
        if trace.samples.dtype.kind == "f" and not all(abs(volts) < 1e9 for volts in trace.extremes()):
            raise self.refuse(f"{trace.name} has samples that are no voltages")
        return trace

    def check_scales(self, start_s: float, interval_s: float, gain: float = 1.0, offset: float = 0.0) -> None:
        """Refuse a header whose figures no scope could have written."""
        if not (abs(start_s) < 1e8 and 1e-14 < interval_s < 1e4 and interval_s * len(self) < 1e9):
            raise self.refuse(f"its samples start at {start_s:g} s and are {interval_s:g} s apart")
        if not (1e-15 < abs(gain) < 1e9 and abs(offset) < 1e9):
            raise self.refuse(f"it scales its samples by {gain:g} V and offsets them by {offset:g} V")


def pairs_refused(path: Path) -> InputError:
    """The error for a record of minima and maxima."""
    return InputError(f"{path} holds peak-detect pairs, not samples. Capture again in normal sampling mode.")


def single(value: float) -> float:
    """The decimal that a 32-bit float stands for: 4e-07, not 4.00000005e-07."""
    with np.errstate(over="ignore"):
        return float(str(np.float32(value))) if math.isfinite(value) and np.float32(value) == value else value


def is_gzip(head: bytes) -> bool:
    """Whether a file that starts so is gzipped."""
    return head.startswith(b"\x1f\x8b\x08")


def expansion_limit(path: Path) -> int:
    """How many bytes a packed file may put on disk."""
    return min(MAX_EXPANDED, max(FREE_EXPANSION, MAX_RATIO * path.stat().st_size))


@contextmanager
def spilled(pieces: Iterable[bytes], origin: Path, limit: int | None = None) -> Iterator[Path]:
    """A temporary file of these bytes. What is mapped from it stays valid afterwards."""
    limit = expansion_limit(origin) if limit is None else limit
    # Some formats keep a channel's number in the file's name.
    handle, name = tempfile.mkstemp(prefix="busbench-", suffix="-" + re.sub(r"\W", "_", origin.name)[-40:])
    try:
        with os.fdopen(handle, "wb") as file:
            for piece in pieces:
                if file.tell() + len(piece) > limit:
                    raise InputError(
                        f"{origin} expands to over {limit >> 20} MB. If it is sound, unpack it first."
                    )
                try:
                    file.write(piece)
                except OSError as error:
                    raise InputError(
                        f"Cannot unpack {origin} to {name}: {error.strerror}. Free space there."
                    ) from error
        yield Path(name)
    finally:
        try:
            os.unlink(name)
        except PermissionError:  # Windows keeps a file while it is mapped.
            atexit.register(_remove, name)


def _remove(name: str) -> None:
    with suppress(OSError):
        os.unlink(name)


@contextmanager
def unzipped(path: Path) -> Iterator[tuple[Path, bool]]:
    """The content of a gzip file, and whether it is cut off."""
    cut_off = False

    def pieces() -> Iterator[bytes]:
        nonlocal cut_off
        try:
            with gzip.open(path) as file:
                while piece := file.read1(PIECE):
                    yield piece
        except EOFError:
            cut_off = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error

    with spilled(pieces(), path) as inner:
        yield inner, cut_off


def zip_names(head: bytes, path: Path) -> list[str]:
    """The members of a zip; none for any other file."""
    if head.startswith(b"PK\x03\x04"):
        with suppress(*_ZIP_ERRORS), zipfile.ZipFile(path) as archive:
            return archive.namelist()
    return []


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip whose faults become `InputError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (*_ZIP_ERRORS, KeyError) as error:
        raise InputError(
            f"{path} is cut off or damaged ({str(error)[:80]}). Save or copy it again."
        ) from error


def member_pieces(archive: zipfile.ZipFile, names: Iterable[str]) -> Iterator[bytes]:
    """The bytes of some members, one after the other. A member never gives more than it declares."""
    for name in names:
        # Other methods unpack without a bound on memory.
        if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise NotImplementedError("it is not packed by deflate")
        with archive.open(name) as member:
            while piece := member.read(PIECE):
                yield piece


def small_member(archive: zipfile.ZipFile, name: str, limit: int = 16 << 20) -> bytes:
    """A member that holds settings."""
    if archive.getinfo(name).file_size > limit:
        raise ValueError(f"its {name} has over {limit >> 20} MB")
    return b"".join(member_pieces(archive, [name]))
