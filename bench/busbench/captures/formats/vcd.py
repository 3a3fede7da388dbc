"""Value change dumps (IEEE 1364, clause 18), as analysers and simulators write them."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from busbench.captures.logic import changes, check_edge_count, first_level, infer_period, inferred_clock
from busbench.captures.reading import Format
from busbench.captures.stamps import MAX_NS
from busbench.captures.table import head_text, plain_number
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.text import text_blocks
from busbench.traces import Capture, Clock, Edges, Times
from busbench.units import SECOND

MAX_VARIABLES = 10_000
MAX_NESTING = 100
_UNITS = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "ns": 1.0, "ps": 1e-3, "fs": 1e-6}
_LEVELS = {"0": 0, "1": 1, "l": 0, "L": 0, "h": 1, "H": 1}
_KEYWORD = re.compile(r"^\s*\$(date|version|comment|timescale|scope|var)\s", re.MULTILINE | re.IGNORECASE)


@dataclass
class _Header:
    tick_ns: float = 0.0
    #: From the comment that sigrok writes.
    period_ns: float = 0.0
    #: The scopes and name of each one-bit variable, by its identifier.
    wires: dict[str, list[str]] = field(default_factory=dict)
    others: set[str] = field(default_factory=set)


@dataclass
class _Body:
    #: For each wire, twice the time in ticks plus the level.
    values: dict[str, "array[int]"]
    end: int = 0
    unknown_levels: int = 0
    strange: int = 0
    first_strange: str = ""


class _Tokens:
    """The words of the file. A last word with nothing after it may be cut, and is kept apart."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.unfinished = ""
        self.words = self._words(path, encoding)

    def _words(self, path: Path, encoding: str | None) -> Iterator[str]:
        for block in text_blocks(path, encoding, ends="\n \t"):
            words = block.split()
            if words and not block[-1].isspace():
                self.unfinished = words.pop()
            yield from words

    def section(self) -> list[str]:
        return list(islice(takewhile(lambda word: word.lower() != "$end", self.words), 100_000))


def _read_header(tokens: _Tokens, path: Path) -> _Header:
    header, scopes = _Header(), list[str]()
    for word in tokens.words:
        if not word.startswith("$"):
            continue
        keyword, words = word.lower(), tokens.section()
        if keyword == "$enddefinitions":
            return header
        if keyword == "$timescale" and (match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)(\w+)", "".join(words))):
            header.tick_ns = float(match[1]) * _UNITS.get(match[2].lower(), 0.0)
        elif keyword == "$comment" and (match := re.search(r"channels at (\S+) ([kMG]?)Hz", " ".join(words))):
            rate = float(plain_number(match[1]) or 0) * 1000 ** " kMG".index(match[2] or " ")
            header.period_ns = SECOND / rate if 1 <= rate <= 1e12 else 0.0
        elif keyword == "$scope":
            scopes.append(" ".join(words[1:]))
        elif keyword == "$upscope":
            scopes = scopes[:-1]
        elif keyword == "$var" and len(words) >= 4:
            if words[1] == "1" and words[0].lower() not in ("real", "event", "string"):
                header.wires.setdefault(words[2], [*scopes, " ".join(words[3:]).replace(" [", "[")])
            else:
                header.others.add(words[2])
        if len(header.wires) + len(header.others) > MAX_VARIABLES or len(scopes) > MAX_NESTING:
            raise InputError(
                f"{path} has over {MAX_VARIABLES} variables or {MAX_NESTING} nested scopes. Dump fewer."
            )
    raise InputError(f"{path} is cut off inside its VCD header. Save the capture again.")


def _read_body(tokens: _Tokens, header: _Header, path: Path) -> _Body:
    body = _Body({identifier: array("q") for identifier in header.wires})
    values, now, count = body.values, 0, 0
    for word in tokens.words:
        kind, rest = word[0], word[1:]
        if kind == "#" and rest.isascii() and rest.isdigit() and len(rest) < 30:
            if int(rest) < now or max(int(rest), int(rest) * header.tick_ns) > MAX_NS:
                raise InputError(f"{path}: the time {word} cannot follow #{now}. Save the capture again.")
            now = int(rest)
            continue
        if kind in "bBrRsS":
            kind, rest = word[-1], next(tokens.words, "")
            if rest not in values and (rest in header.others or not rest):
                continue
        if rest in values and kind in _LEVELS:
            values[rest].append(2 * now + _LEVELS[kind])
            count += 1
            if not count & 0xFFFF:
                check_edge_count(count, path)
        elif rest in values and kind in "xXzZuUwW-":
            body.unknown_levels += bool(values[rest])
        elif word.lower() == "$comment":
            tokens.section()
        elif kind != "$" and rest not in header.others:
            body.strange += 1
            body.first_strange = body.first_strange or f"{word[:40]!r} at #{now}"
    body.end = now
    return body


def _finish(body: _Body, word: str, tick_ns: float) -> bool:
    """Take a last word that has no line end, if it is whole. Returns whether the file is cut off."""
    if re.fullmatch(r"#[0-9]{1,18}", word) and body.end <= int(word[1:]) <= MAX_NS / tick_ns:
        body.end = int(word[1:])  # Were it cut, the true end would only be later.
        return False
    longer = any(other != word[1:] and other.startswith(word[1:]) for other in body.values)
    if word[:1] in _LEVELS and word[1:] in body.values and not longer:
        body.values[word[1:]].append(2 * body.end + _LEVELS[word[0]])
        return False
    return word.lower() not in ("", "$end")


def _names(header: _Header) -> dict[str, str]:
    """The bare name where it is the only one, or else the name with its scopes."""
    bare = Counter(parts[-1] for parts in header.wires.values())
    return {
        key: parts[-1] if bare[parts[-1]] == 1 else ".".join(parts) for key, parts in header.wires.items()
    }


def _read(path: Path, settings: Settings) -> Capture:
    tokens = _Tokens(path, settings.encoding)
    header = _read_header(tokens, path)
    if not header.tick_ns:
        raise InputError(f"{path} states no usable time scale. Add a line such as '$timescale 1 ns $end'.")
    body = _read_body(tokens, header, path)
    cut_off = _finish(body, tokens.unfinished, header.tick_ns)

    def nanoseconds(ticks: Times) -> Times:
        whole = header.tick_ns.is_integer()
        return ticks * int(header.tick_ns) if whole else np.rint(ticks * header.tick_ns).astype(np.int64)

    wires = {}
    for identifier, name in _names(header).items():
        if len(values := np.array(body.values.pop(identifier), np.int64)):
            times, levels = nanoseconds(values >> 1), (values & 1).astype(bool)
            wires[name, identifier] = int(times[0]), first_level(times, levels), changes(times, levels)
    if not wires:
        raise InputError(f"{path} holds no values of a one-bit signal. Export the bus line as a wire.")
    if header.period_ns:
        interval_ns = header.period_ns
        clock = Clock("analyser sample clock", interval_ns + max(header.tick_ns, 1.0))
    else:
        period_ns = infer_period([times for _, _, times in wires.values()], header.tick_ns)
        clock, interval_ns = inferred_clock("VCD time stamps", period_ns, settings)
    end_ns = int(nanoseconds(np.array([body.end]))[0])
    traces = tuple(
        Edges(
            name=name,
            clock=clock,
            times_ns=times,
            initial=initial,
            start_ns=start_ns,
            end_ns=end_ns,
            interval_ns=interval_ns,
        )
        for (name, _), (start_ns, initial, times) in wires.items()
    )
    notes = (
        (len(header.others), "Vector or real variables left out"),
        (body.unknown_levels, "Values x or z read as the level before them"),
        (body.strange, f"Words not understood, from {body.first_strange} on"),
    )
    return Capture(traces=traces, cut_off=cut_off, notes=tuple(f"{text}: {n}." for n, text in notes if n))


FORMATS = [Format("vcd", lambda head, path: bool(_KEYWORD.search(head_text(head)[:2000])), _read, order=10)]
