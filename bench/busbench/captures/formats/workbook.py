"""A spreadsheet's own file. It is refused, since its cells no longer say what was logged."""

import zipfile
from pathlib import Path

from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture

_ODS = b"mimetypeapplication/vnd.oasis.opendocument.spreadsheet"


def _matches(head: bytes, path: Path) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return _ODS in head or not {"xl/workbook.xml", "xl/workbook.bin"}.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _read(path: Path, settings: Settings) -> Capture:
    raise InputError(
        f"{path} is a workbook, in which an octet such as 02 may have become a number.\n"
        "Save the log's rows as CSV with the header time,source,data and the octets as text in hex; "
        "a column 'sheet' keeps excerpts apart."
    )


# It bears the name of the format to save it in, since readers' names are listed as advice.
FORMATS = [Format("plain-trace", _matches, _read, order=50)]
