"""An IODD file, or the vendor's zip of one, as the DUT's profile."""

import re
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from busbench.captures.binary import open_zip, small_member
from busbench.errors import InputError
from busbench.protocols.iolink.description import Description
from busbench.protocols.iolink.indices import LATER, SystemCommand
from busbench.protocols.iolink.iodd import IoddError, parse_iodd
from busbench.text import decode_text

_V113_PUBLISHED = "2019-06"
MOST_BYTES = 16 << 20
MOST_ZIP_BYTES = 256 << 20
_MAIN_FILE = re.compile(r"IODD1\.(1|0\.1)\.xml$", re.IGNORECASE)
_STAMP = re.compile(rb"""<Stamp\s+crc\s*=\s*["'](\d{1,10})""")


def read_profile(path: Path) -> Mapping[str, Any]:
    """The settings of an IODD. What was declared of another device no longer holds."""
    iodd = read_iodd(path)
    return {"iodd": iodd, "edition": edition_of(iodd), "refusals": (), "invalid_inputs": ()}


def edition_of(iodd: Description) -> str | None:
    """An IODD names no edition, but may use what only V1.1.3 and later have, or be older than those."""
    if SystemCommand.BACK_TO_BOX in iodd.commands or not iodd.by_index.keys().isdisjoint(LATER):
        return "1.1.3"
    return "1.1.2" if "2000" < iodd.released < _V113_PUBLISHED else None


def read_iodd(path: Path) -> Description:
    """Read an IODD. A wrong stamp is remarked on, and is no error."""
    name, data = _content(path)
    try:
        description = parse_iodd(decode_text(data), name)
    except IoddError as error:
        raise InputError(f"{path} {error}. Give the vendor's zip, or its file *-IODD1.1.xml.") from None
    if stamp_matches(data):
        return description
    remark = f"The stamp of {name} does not match: the file was changed after the IODD checker saw it."
    return description.model_copy(update={"remarks": (*description.remarks, remark)})


def stamp_matches(data: bytes) -> bool:
    """It is the CRC-32 of the file without its own digits. Version control may have changed line ends."""
    stamp = _STAMP.search(data)
    if stamp is None:
        return False
    rest = data[: stamp.start(1)] + data[stamp.end(1) :]
    unix = rest.replace(b"\r\n", b"\n")
    return int(stamp[1]) in map(zlib.crc32, (rest, unix, unix.replace(b"\n", b"\r\n")))


def _content(path: Path) -> tuple[str, bytes]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    packed = data.startswith(b"PK")
    limit = MOST_ZIP_BYTES if packed else MOST_BYTES
    if path.stat().st_size > limit:
        raise InputError(f"{path} is over {limit >> 20} MB, too large for an IODD. Check the path.")
    if not packed:
        return path.name, data
    with open_zip(path) as archive:
        files = {member: PurePosixPath(member.replace("\\", "/")).name for member in archive.namelist()}
        # An archive made on a Mac has a shadow `._NAME` of each file.
        mains = [member for member, name in files.items() if _MAIN_FILE.search(name) and name[0] != "."]
        mains = [member for member in mains if member.lower().endswith("1.1.xml")] or mains
        if not mains:
            raise InputError(
                f"{path} holds no *-IODD1.1.xml or *-IODD1.0.1.xml. If it holds zips, unpack it."
            )
        if len(mains) > 1:
            shown = ", ".join(files[member][:60] for member in mains[:3])
            raise InputError(f"{path} holds {len(mains)} IODDs ({shown}). Unpack it, and give the device's.")
        return files[mains[0]], small_member(archive, mains[0], MOST_BYTES)
