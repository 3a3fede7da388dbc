"""Vector's binary logs (`.blf`): objects in containers that are packed by zlib."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from busbench.captures.binary import Binary, expansion_limit
from busbench.captures.can_log import CanLog
from busbench.captures.reading import Format
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Capture
from busbench.traces.can import Mark

#: Of a container or an object. Vector's containers hold 128 kB.
MAX_OBJECT = 32 << 20
_HEADER = struct.Struct("<4sHHII")
_STAMP = struct.Struct("<I4xQ")
_MESSAGE = struct.Struct("<HBBI8s")
_CONTAINER, _TEN_MICROSECONDS = 10, 1
_CLASSIC, _ERRORS, _FD, _FD_64, _FD_ERROR, _OVERRUN = (1, 86), (2, 73), 100, 101, 104, 91
#: Statistics, texts, markers and the restore points at a file's end.
_REMARKS = (4, 65, 96, 115)
_EXTENDED, _REMOTE, _IS_FD = int(Mark.EXTENDED), int(Mark.REMOTE), int(Mark.FD)


def _contents(file: Binary, log: CanLog) -> Iterator[bytes]:
    """The stream of objects, piece by piece. An object may go on in the next piece."""
    at, room = file.fields(4, "I")[0], expansion_limit(file.path)
    stated = file.fields(16, "Q")[0]
    # A logger that is killed leaves the sizes of an empty file in the header.
    log.cut_off = stated > len(file) or stated <= at
    while at + _HEADER.size <= len(file):
        magic, _, _, size, kind = file.fields(at, "4sHHII")
        if magic != b"LOBJ" or not (32 if kind == _CONTAINER else 16) <= size <= MAX_OBJECT:
            raise file.refuse(f"no object starts at byte {at:,}")
        content = file.bytes[at : at + size].tobytes()
        log.cut_off |= len(content) < size
        if kind == _CONTAINER:
            method, content = content[16:18], content[32:]
            if content and method != b"\0\0":
                try:
                    content = zlib.decompressobj().decompress(content, MAX_OBJECT + 1)
                except zlib.error as error:
                    raise file.refuse(f"the container at byte {at:,} cannot be unpacked") from error
        if len(content) > MAX_OBJECT or (room := room - len(content)) < 0:
            raise InputError(f"{file.path} expands beyond all measure. If it is sound, split it.")
        yield content
        at += size + size % 4
    log.cut_off |= at < len(file)


def _add(log: CanLog, kind: int, time_ns: int, body: bytes) -> None:
    if kind in _CLASSIC or kind == _FD:
        channel, flags, length, number, data = _MESSAGE.unpack_from(body)
        remote, fd = flags & 0x80, kind == _FD and body[13] & 1
        if kind == _FD:
            data, length = body[20:84], body[14] if fd else length
    elif kind == _FD_64:
        channel, code, length, number, flags = struct.unpack_from("<BBBxI4xI", body)
        remote, fd, data = flags & 0x10, flags & 0x1000, body[40:104].ljust(64, b"\0")
        length = code if remote else length
    else:
        if kind in _ERRORS or kind == _FD_ERROR:
            log.bus(f"CAN {body[0]}").report(time_ns)
        elif kind == _OVERRUN:
            log.skipped["a stretch that the logger lost"] += 1
            log.lose()
        elif kind not in _REMARKS:
            log.skipped[f"an object of type {kind}"] += 1
        return
    length = min(length, 64 if fd else 8)
    extended = number > 0x7FF
    marks = _EXTENDED * extended | _REMOTE * bool(remote) | _IS_FD * bool(fd)
    log.bus(f"CAN {channel}").add(
        time_ns, number & 0x1FFFFFFF, b"" if remote else data[:length], marks, length
    )


def _read(path: Path, settings: Settings) -> Capture:
    file, log, rest = Binary(path), CanLog(path), b""
    for content in _contents(file, log):
        data, at = rest + content, 0
        while at + 8 + _HEADER.size <= len(data):
            # Objects are padded, and not all kinds alike.
            start = data.find(b"LOBJ", at, at + 8)
            _, header, _, size, kind = _HEADER.unpack_from(data, max(start, 0))
            if start < 0 or not 32 <= header <= size <= MAX_OBJECT:
                raise file.refuse("an object is damaged")
            if start + size > len(data):
                break
            unit, ticks = _STAMP.unpack_from(data, start + 16)
            try:
                time_ns = ticks * 10_000 if unit == _TEN_MICROSECONDS else ticks
                if time_ns >> 62:
                    raise file.refuse("an object has an impossible time")
                _add(log, kind, time_ns, data[start + header : start + size])
            except (struct.error, IndexError) as error:
                raise file.refuse(f"an object of type {kind} is too short") from error
            at = start + size
        rest = data[at:]
    log.cut_off |= len(rest) > 3
    return log.capture("the logger")


FORMATS = [Format("vector-blf", lambda head, path: head.startswith(b"LOGG"), _read)]
