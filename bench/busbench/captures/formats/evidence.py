"""Our own evidence files: a zip of `evidence.json` and one `.npy` array for each column of each trace."""

import json
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from busbench.captures.reading import Format
from busbench.discovery import modules_of
from busbench.errors import InputError
from busbench.files import replacing
from busbench.settings import Settings
from busbench.traces import Capture, Clock, Trace

FORMAT = 1
SUFFIX = ".evidence"
_INDEX = "evidence.json"


def write_evidence(capture: Capture, path: Path) -> None:
    """Store a capture whole: reading it back gives the same traces, clocks and settings."""
    traces = []
    arrays: dict[str, Any] = {}
    for number, trace in enumerate(capture.traces):
        values = {field.name: getattr(trace, field.name) for field in fields(trace)}
        columns = [name for name, value in values.items() if isinstance(value, np.ndarray)]
        arrays |= {f"{number}/{name}.npy": values.pop(name) for name in columns}
        traces.append(
            {"kind": trace.kind, "arrays": columns, "values": values | {"clock": asdict(trace.clock)}}
        )
    index = {
        "format": FORMAT,
        "protocol": capture.protocol,
        "settings": dict(capture.settings),
        "simulated": capture.simulated,
        "notes": capture.notes,
        "traces": traces,
    }
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_INDEX, json.dumps(index, default=lambda scalar: scalar.item()))
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _matches(head: bytes, path: Path) -> bool:
    # The index is the first member, and a zip's first name stands at offset 30.
    return head.startswith(b"PK\x03\x04") and head[30:].startswith(_INDEX.encode())


def _read(path: Path, settings: Settings) -> Capture:
    list(modules_of("busbench.traces"))  # Importing a kind of trace registers it.
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["format"] > FORMAT:
                raise InputError(f"{path} has format {index['format']}, from a later busbench. Upgrade.")
            return Capture(
                traces=tuple(
                    _trace(archive, number, stored) for number, stored in enumerate(index["traces"])
                ),
                notes=tuple(index["notes"]),
                simulated=index["simulated"],
                protocol=index["protocol"],
                settings=index["settings"],
            )
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Copy it again from its run.") from error


def _trace(archive: zipfile.ZipFile, number: int, stored: dict[str, Any]) -> Trace:
    values = stored["values"] | {"clock": Clock(**stored["values"]["clock"])}
    for name in stored["arrays"]:
        with archive.open(f"{number}/{name}.npy") as member:
            values[name] = np.lib.format.read_array(member, allow_pickle=False)
    return Trace.kinds[stored["kind"]](**values)


FORMATS = [Format("evidence", _matches, _read)]
