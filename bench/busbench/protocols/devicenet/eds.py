"""DeviceNet's electronic data sheets: the identity, and the I/O connections with their sizes."""

import re
from collections.abc import Iterator
from typing import Any

from busbench.errors import InputError

Sections = dict[str, dict[str, list[str]]]

_TOKEN = re.compile(
    r'\s+|\$[^\n]*|"(?P<text>(?:[^"\\\n]|\\.)*+)"|\[(?P<section>[^\]\[\n]*)\]|(?P<sign>[=,;])|(?P<word>[^\s$"\[=,;]+)|(?P<stray>.)'
)
_NUMBER = re.compile(r"0x[\da-f]{1,8}|0b[01]{1,32}|\d{1,10}", re.IGNORECASE | re.ASCII)
_CONNECTIONS = {"poll": "PollInfo", "strobe": "StrobeInfo", "cos": "COSInfo", "cyclic": "CyclicInfo"}
_IDENTITY = {"vendor": "VendCode", "device_type": "ProdType", "product_code": "ProdCode"}


def _tokens(text: str, where: str) -> Iterator[tuple[str, str]]:
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "stray":
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{where}, line {line}: a {token[0]} is not closed. Mend the EDS file.")
        if token.lastgroup:
            yield token.lastgroup, token[token.lastgroup]


def parse(text: str, where: str) -> Sections:
    """The fields of each entry of each section. Names are in lower case."""
    sections: Sections = {}
    entries: dict[str, list[str]] = {}
    key, fields = "", list[list[str]]()
    for kind, value in _tokens(text, where):
        if kind == "section" and (key or fields):
            break
        if kind == "section":
            entries = sections.setdefault(value.strip().lower(), {})
        elif (kind, value) == ("sign", ";"):
            entries[key.lower()], key, fields = ["".join(parts) for parts in fields], "", []
        elif kind == "sign":
            fields.append([])
        elif fields:
            fields[-1].append(re.sub(r'\\(["\\])', r"\1", value) if kind == "text" else value)
        else:
            key += value
    if "device" not in sections:
        hint = "It is CANopen's format of the same name." if "fileinfo" in sections else "Check the file."
        raise InputError(f"{where} is not a DeviceNet EDS file: it has no [Device] section. {hint}")
    if key or fields:
        raise InputError(
            f"{where}: the entry {key[:40]!r} has no ';' at its end. The file is cut off or damaged."
        )
    return sections


def read_eds(text: str, where: str) -> dict[str, Any]:
    """What an EDS file declares, as settings."""
    sections = parse(text, where)
    networks = [fields[0] for fields in sections.get("device classification", {}).values() if fields]
    if networks and "devicenet" not in map(str.lower, networks):
        raise InputError(f"{where} describes a device for {networks[0][:40]!r}. Give the DeviceNet EDS file.")

    def number(section: str, key: str, index: int = 0, default: int | None = None) -> int:
        fields = sections.get(section, {}).get(key.lower(), [])
        field = fields[index] if index < len(fields) else ""
        if not field and default is not None:
            return default
        if not _NUMBER.fullmatch(field):
            problem = f"{field[:40]!r} is no number" if field else "a number is missing"
            raise InputError(f"{where}: [{section}] {key}: {problem}. Mend the EDS file.")
        return int(field, 10 if field.isdigit() else 0)

    settings: dict[str, Any] = {name: number("device", key) for name, key in _IDENTITY.items()}
    settings["revision"] = f"{number('device', 'MajRev')}.{number('device', 'MinRev')}"
    if name := sections["device"].get("prodname"):
        settings["product_name"] = name[0]
    if (io := sections.get("io_info")) is None:
        return settings
    settings["connections"] = [name for name, key in _CONNECTIONS.items() if number("io_info", key, 0, 0)]
    for kind in settings["connections"]:
        chosen = (
            (side, number("io_info", _CONNECTIONS[kind], n, 0)) for n, side in ((1, "Input"), (2, "Output"))
        )
        sizes = [number("io_info", f"{side}{index}") if index else 0 for side, index in chosen]
        # A strobe response is one frame, whatever the file offers for it.
        if kind != "strobe" or sizes[0] <= 8:
            settings[f"{kind}_sizes"] = sizes
    offered = (sum(bool(re.fullmatch(rf"{side}\d+", key)) for key in io) for side in ("input", "output"))
    settings["fixed_sizes"] = max(offered) <= 1
    return settings
