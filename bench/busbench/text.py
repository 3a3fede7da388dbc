"""The one place where a user's text file becomes a string."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from busbench.errors import InputError

#: Of a rig, profile or device description. Captures are read in blocks, and have their own limits.
MAX_SMALL_FILE = 32 << 20
MAX_LINE = 1 << 20
BLOCK = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w-]+)""")
# Russian words are runs of high bytes; a Western accent stands among plain letters.
_CYRILLIC = re.compile(rb"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{2,}+(?![A-Za-z])|[\d(][ ]?\xc2(?![A-Za-z])")
_WESTERN = re.compile(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]")
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """Decode a file as Windows, a spreadsheet or an instrument saved it, with LF line ends."""
    wide = _wide_encoding(data)
    text = data.decode(wide, errors="replace") if wide else _decode_narrow(data, encoding)
    return _tidy(text.replace("\r\n", "\n").replace("\r", "\n"))


def is_text(head: bytes) -> bool:
    """Whether a file that starts so is text."""
    text = decode_text(head).rstrip("\0")
    return len(_CONTROLS.findall(text)) <= 1 + len(text) // 200 and text.count("\ufffd") <= len(text) // 10


def read_text(path: Path) -> str:
    """Read a small text file: a rig, a profile or a device description."""
    return decode_text(_read_small(path))


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file; a syntax error names its line."""
    data = _read_small(path)
    _refuse_mixed_encodings(path, data)
    text = decode_text(data)
    try:
        table = tomllib.loads(text)
        in_doubt = not (_wide_encoding(data) or _is_utf8(data) or _code_page(data))
        if in_doubt and repr(table) != repr(tomllib.loads(decode_text(data, "cp1251"))):
            raise InputError(f"{path} may be in Windows-1251 or in Windows-1252. Save it as UTF-8.")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_toml_mend(text, str(error))}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is nested too deeply, or has an endless number. Check the file.") from error
    return table


def text_blocks(path: Path, encoding: str | None = None, *, ends: str = "\n") -> Iterator[str]:
    """A text file of any size in blocks, each of which stops after one of `ends`, or with the file."""
    with path.open("rb") as raw:
        wide = _wide_encoding(raw.read(4096))
    # Latin-1 keeps the bytes as they are, so the code page can be told from whole lines.
    with path.open(encoding=wide or "latin-1", errors="replace") as file:
        rest = ""
        while True:
            more = file.read(BLOCK)
            cut = max(more.rfind(end) for end in ends) + 1
            block, rest = (rest + more[:cut], more[cut:]) if cut or not more else ("", rest + more)
            if len(rest) > MAX_LINE:
                raise InputError(
                    f"{path} has a line of over {MAX_LINE} characters. Export the capture again."
                )
            if not (wide or block.isascii()):
                block = _decode_narrow(block.encode("latin-1"), encoding)
            if block := _tidy(block):
                yield block
            if not more:
                return


def text_lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The lines of a text file of any size, each with its LF. A last line without one may be cut off."""
    for block in text_blocks(path, encoding):
        *whole, last = block.split("\n")
        yield from (f"{line}\n" for line in whole)
        if last:
            yield last


def _read_small(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SMALL_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    if len(data) > MAX_SMALL_FILE:
        raise InputError(f"{path} is over {MAX_SMALL_FILE >> 20} MB, too large for its kind. Check the path.")
    return data


def _tidy(text: str) -> str:
    """Drop marks, which joined files have inside too, and the end mark of DOS."""
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _wide_encoding(data: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    even, odd = data[:4096:2], data[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        # The high bytes of Latin and of Cyrillic letters.
        if 0 in high and high.count(0) + high.count(4) > 0.8 * len(high) and low.count(0) < 0.1 * len(low):
            return name
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        # A file can be cut inside a character.
        return error.reason == "unexpected end of data" and not data[: error.start].isascii()
    return True


def _code_page(data: bytes) -> str | None:
    cyrillic, western = len(b"".join(_CYRILLIC.findall(data))), 2 * len(_WESTERN.findall(data))
    return None if cyrillic == western else "cp1251" if cyrillic > western else "cp1252"


def _refuse_mixed_encodings(path: Path, data: bytes) -> None:
    """One stray byte would have all the UTF-8 beside it read in a code page, and names garbled unseen."""
    lines = [(n, _is_utf8(line + b" ")) for n, line in enumerate(data.splitlines(), 1) if not line.isascii()]
    stray = [number for number, is_utf8 in lines if not is_utf8]
    if stray and len(stray) < len(lines) and not _wide_encoding(data):
        raise InputError(
            f"{path}: line {stray[0]} is not UTF-8, but others are. Retype it, and save as UTF-8."
        )


def _decode_narrow(data: bytes, encoding: str | None) -> str:
    if data.startswith(codecs.BOM_UTF8) or (encoding is None and _is_utf8(data)):
        return data.decode("utf-8", errors="replace")
    declared = match[1].decode() if (match := _DECLARED.match(data)) else ""
    # An editor that saves in a code page leaves a declaration of UTF-8 as it was.
    name = encoding or (declared if declared.lower().startswith(("windows", "iso", "cp", "koi")) else None)
    try:
        return data.decode(name or _code_page(data) or "cp1252", errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(f"There is no encoding '{name}'. Use one such as cp1251, cp1252 or utf-8.") from None


def _toml_mend(text: str, problem: str) -> str:
    at = re.search(r"line (\d+)", problem)
    line = text.split("\n")[int(at[1]) - 1 if at else -1]
    for sign, mend in (
        ("[“”„‘’«»]", "Use straight quotes."),
        ("[\xa0\u200b\u202f]", "Replace the no-break or zero-width space in that line."),
        (r'"[^"]*\\', "Put a Windows path in single quotes."),
        (r"=\s*-?\d+,\d", "Write a decimal point, or put the value in quotes."),
        (r"=\s*(True|TRUE|False|FALSE)", "Write true and false in lower case."),
    ):
        if re.search(sign, line[:1000]):
            return mend
    return (
        "Give each key and table once."
        if re.search("overwrite|twice", problem)
        else "Put text values in quotes."
    )
