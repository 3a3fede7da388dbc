"""The logs of serial monitors. They stamp reads by the host, not characters on the wire."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from busbench.captures.logs import MAX_OCTETS, NO_TIMES, Log
from busbench.captures.reading import Format
from busbench.captures.stamps import DATE, Stamps
from busbench.captures.table import head_text, parse_hex
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.text import text_blocks, text_lines
from busbench.traces import Capture, Clock
from busbench.units import MS, SECOND

#: USB adapters hold received octets back for up to 16 ms, and the host adds its own delay.
HOST_DOUBT_NS = 20 * MS
_LONGEST_CHARACTER = 12

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d{1,12})?"
_MOMENT = rf"(?:{DATE}[T ])?{_CLOCK}(?: [AP]M)?"
_SOCAT = re.compile(rf"([<>]) ({DATE} {_CLOCK}) +length=(\d{{1,9}}) from=\d+ to=\d+", re.IGNORECASE)
_JPNEVULATOR = re.compile(rf"({DATE} {_CLOCK}):(?: (.*))?")
_SPY = re.compile(r"(\d{6,9}\.\d{3}) (\S+) *(.*)")
_SPY_ROW = re.compile(r"([0-9A-F]{4,8})  (.*)", re.IGNORECASE)
_HEX_ROW = re.compile(r"[0-9a-f]{2}(?: [0-9a-f]{2})*", re.IGNORECASE)
_HEX_LINE = re.compile(
    rf"(?:[\[(]?({_MOMENT}|\d+[.,]\d+)[\])]?[:,;]?\s+)?"
    r"(?:[\[(]?([<>]{1,3}|->|<-|(?![0-9a-fA-F]+h?\b|0x)[^\W\d][\w/.]{0,30})[\])]?\s*[-:]?\s*)?"
    r"(?!\d{4}-\d\d-)((?:0[xX])?[0-9a-fA-F]{2}[0-9a-fA-FxXhH ,:\t-]*?)(?: \(.\)| \(\[\w+\]\))?"
)
_REMARK = re.compile(r"#|//|;")


@dataclass
class _Chunk:
    """What one read or write carried."""

    line: int
    text: str
    stamp: str
    source: str
    data: bytearray = field(default_factory=bytearray)
    #: A part of it could not be read.
    broken: bool = False
    #: The stamp may be later than the octets by the whole time since the line before.
    after: str | None = None


class _Lines:
    """The lines that hold anything. A last one without a line end loses what may be a cut octet."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.settings = path, settings
        self.log = Log(path, settings)
        #: The line last given out is the end of the file, and has no line end.
        self.unfinished = False

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(text_lines(self.path, self.settings.encoding), 1):
            self.unfinished = not line.endswith("\n")
            if self.unfinished and (cut := re.search(r"(?<=\s)(?:0x)?[0-9a-fA-F]?\Z", line[-4:])) and cut[0]:
                line, self.log.cut_off = line[: -len(cut[0])], True
            if line := line.strip():
                yield number, line

    def skip(self, number: int, line: str) -> None:
        self.log.skipped.add(number, line)
        self.log.cut_off |= self.unfinished

    def extend(self, chunk: _Chunk, text: str) -> bool:
        """Add a row of hex to a chunk, if it is one."""
        if not _HEX_ROW.fullmatch(text):
            return False
        chunk.data += bytes.fromhex(text)
        if len(chunk.data) > MAX_OCTETS:
            raise InputError(f"{self.path} has over {MAX_OCTETS:,} octets. Split it.")
        return True


def _socat(lines: _Lines) -> Iterator[_Chunk]:
    # Some versions print microseconds with nine digits.
    true_nanoseconds = re.compile(r":\d\d\.(?!000)\d{9} +length=", re.IGNORECASE)
    padded = not any(true_nanoseconds.search(block) for block in text_blocks(lines.path))
    chunk, length = None, 0
    for number, line in lines:
        if header := _SOCAT.fullmatch(line):
            if chunk:
                chunk.broken = len(chunk.data) != length
                yield chunk
            stamp = re.sub(r"\.000(?=\d{6}$)", ".", header[2]) if padded else header[2]
            chunk, length = _Chunk(number, line, stamp, header[1]), int(header[3])
        elif line != "--" and not (chunk and lines.extend(chunk, re.split(r"  |\t", line)[0])):
            lines.skip(number, line)
    if chunk:
        chunk.broken = len(chunk.data) > length
        lines.log.cut_off |= len(chunk.data) < length
        yield chunk


def _jpnevulator(lines: _Lines) -> Iterator[_Chunk]:
    chunk = None
    for number, line in lines:
        if header := _JPNEVULATOR.fullmatch(line):
            if chunk:
                yield chunk
            chunk = _Chunk(number, line, header[1], header[2] or "")
        elif lines.unfinished and line.isdigit():  # The start of a stamp looks like hex.
            lines.skip(number, line)
        elif not (chunk and lines.extend(chunk, re.split(r"  |\t", line)[0].strip())):
            if chunk and _HEX_ROW.match(line) and not re.match(DATE, line) and not lines.unfinished:
                chunk.broken = True
            lines.skip(number, line)
    if chunk:
        yield chunk


def _spy(lines: _Lines) -> Iterator[_Chunk]:
    chunk, before = None, None
    for number, line in lines:
        found = _SPY.fullmatch(line)
        if found is None:
            lines.skip(number, line)
            continue
        stamp, label, rest = found.groups()
        if label.upper() in ("TX", "RX") and rest.lower() != "<empty>":
            row = _SPY_ROW.fullmatch(rest)
            if row is None and lines.unfinished:
                lines.skip(number, line)
                break
            if chunk is None or row is None or not int(row[1], 16):
                if chunk:
                    yield chunk
                # A read is stamped when it returns, which may be only at its time-out.
                chunk = _Chunk(
                    number, line, stamp, label.upper(), after=before if label.upper() == "RX" else None
                )
            follows = row is not None and int(row[1], 16) == len(chunk.data)
            chunk.broken |= not (row and follows and lines.extend(chunk, " ".join(row[2][:49].split())))
        before = stamp
    if chunk:
        yield chunk


def _hex_lines(lines: _Lines) -> Iterator[_Chunk]:
    stamped = False
    for number, line in lines:
        found = _HEX_LINE.fullmatch(line) if len(line) < 100_000 else None
        if found and lines.unfinished and stamped and not found[1]:  # The start of a stamp looks like hex.
            lines.skip(number, line)
        elif found and (data := parse_hex(found[3])):
            stamped = bool(found[1])
            yield _Chunk(number, line, found[1] or "", found[2] or "", bytearray(data))
        elif re.search(r"\b[0-9a-fA-F]{2} [0-9a-fA-F]{2}\b", line) and not _REMARK.match(line):
            yield _Chunk(number, line, "", "", broken=True)
        elif not _REMARK.match(line):
            lines.skip(number, line)


def _reader(chunks: Callable[[_Lines], Iterator[_Chunk]]) -> Callable[[Path, Settings], Capture]:
    def read(path: Path, settings: Settings) -> Capture:
        lines, stamps = _Lines(path, settings), Stamps(path)
        log, time_ns, untimed = lines.log, 0, 0
        # A read returns after its last character, and the row's time is that of its first.
        character_ns = _LONGEST_CHARACTER * SECOND / settings.rate if settings.rate else 0.0
        for chunk in chunks(lines):
            stamp_ns = stamps.parse(chunk.stamp) if chunk.stamp else time_ns
            if chunk.broken or stamp_ns is None:
                log.lose(chunk.line, chunk.text)
            elif chunk.data:
                time_ns, untimed = stamp_ns, untimed + (not chunk.stamp)
                waited_ns = time_ns - (stamps.parse(chunk.after) or 0) if chunk.after else 0
                spread_ns = max(waited_ns, len(chunk.data) * character_ns)
                log.add(time_ns, chunk.source, bytes(chunk.data), spread_ns=spread_ns)
        if not untimed:
            return log.capture(
                Clock("the host's time stamps", max(stamps.resolution_ns, HOST_DOUBT_NS), assumed=True)
            )
        if untimed < len(log):
            log.notes.append(f"{untimed} rows have no time, so no time is judged.")
        return log.capture(NO_TIMES)

    return read


def _head_lines(head: bytes) -> list[str]:
    return [line.strip()[:2000] for line in head_text(head).split("\n", 200)[:200] if line.strip()]


def _is_jpnevulator(head: bytes, path: Path) -> bool:
    lines = _head_lines(head)
    return any(
        _JPNEVULATOR.fullmatch(line) and _HEX_ROW.fullmatch(re.split(r"  |\t", following)[0].strip())
        for line, following in pairwise(lines)
    )


def _is_spy(head: bytes, path: Path) -> bool:
    rows = (found for line in _head_lines(head) if (found := _SPY.fullmatch(line)))
    return any(row[2].upper() in ("TX", "RX") and _SPY_ROW.fullmatch(row[3]) for row in rows)


def _is_hex_lines(head: bytes, path: Path) -> bool:
    lines = [line for line in _head_lines(head) if not _REMARK.match(line)]
    rows = [found for line in lines if (found := _HEX_LINE.fullmatch(line)) and parse_hex(found[3])]
    # Digits alone may as well be a table of numbers.
    telling = sum(
        bool(row[2] or re.search(r"[a-dfx]|\be|e\b|\b0\d\b", row[3], re.IGNORECASE)) for row in rows
    )
    if "\n" not in head_text(head) and not any(" " in row[3] for row in rows):
        return False  # The first few characters of any log.
    return len(rows) >= 0.6 * len(lines) and telling >= 0.5 * len(rows) > 0


FORMATS = [
    Format("socat", lambda head, path: bool(_SOCAT.search(head_text(head))), _reader(_socat), order=20),
    Format("pyserial-spy", _is_spy, _reader(_spy), order=20),
    Format("jpnevulator", _is_jpnevulator, _reader(_jpnevulator), order=20),
    Format("hex-lines", _is_hex_lines, _reader(_hex_lines), order=70),
]
