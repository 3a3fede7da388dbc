"""The cells of an analyser's table of decoded characters."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from busbench.captures.table import parse_hex
from busbench.errors import InputError
from busbench.framing import Framing
from busbench.settings import Settings
from busbench.traces import Damage
from busbench.units import SECOND

_SOUND = {"", "0", "-", "ok", "no", "none", "null", "false", "nan", "n/a", "na"}
_NAMED = {"\\0": 0, "\\t": 9, "\\n": 10, "\\r": 13, "' '": 32, "COMMA": 44}
_RATES = (300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 57600, 76800, 115200, 230400, 460800)


def parse_damage(cells: Mapping[str, str]) -> Damage:
    """From an `error` cell that names the damage, or from a flag in `parity` or `framing`."""
    damage = Damage.NONE
    if not (cells.get("error") or cells.get("parity") or cells.get("framing")):
        return damage
    if (text := cells.get("error", "").lower()) not in _SOUND:
        for word, flag in (("parit", Damage.PARITY), ("fram", Damage.FRAMING), ("break", Damage.BREAK)):
            if word in text:
                damage |= flag
        if not damage or "other" in text:
            damage |= Damage.OTHER
    for role, flag in (("parity", Damage.PARITY), ("framing", Damage.FRAMING)):
        if cells.get(role, "").lower() not in _SOUND:
            damage |= flag
    return damage


def character_parser(values: list[str], path: Path) -> Callable[[str], bytes | None]:
    """Analysers export in the radix that is on their screen. Tell it from the first values."""

    def most(pattern: str) -> bool:
        return sum(re.fullmatch(pattern, value) is not None for value in values) >= 0.9 * len(values)

    if most(r"0[xX][0-9a-fA-F]*|.*\(0x\w+\)"):
        return lambda cell: _octet(re.search(r"0[xX]([0-9a-fA-F]{1,4})\)?$", cell), 16)
    if most(r"0b[01 ]+"):
        return lambda cell: _octet(re.fullmatch(r"0b([01]{5,9})", cell.replace(" ", "")), 2)
    if most(r"[0-9a-fA-F]{2}") and any(re.search("^0|[a-fA-F]", value) for value in values):
        return parse_hex
    if most(r"[0-9]{1,3}"):
        if most(r"[0-9]") and len(values) > 1:
            raise InputError(f"{path}: its values may be numbers or characters. Export them in hex.")
        return lambda cell: _octet(re.fullmatch(r"([0-9]{1,3})", cell), 10)
    return _character


def _octet(match: re.Match[str] | None, base: int) -> bytes | None:
    return bytes([int(match[1], base)]) if match and int(match[1], base) < 256 else None


def _character(cell: str) -> bytes | None:
    if cell in _NAMED:
        return bytes([_NAMED[cell]])
    if len(cell) == 1 and cell.isascii():
        return cell.encode()
    escaped = re.fullmatch(r"(?:\\x|0x)([0-9a-fA-F]{2})", cell)
    return _octet(escaped, 16) or _octet(re.fullmatch(r"'([0-9]{1,3})'", cell), 10)


def rate_of(duration_ns: float, settings: Settings) -> float:
    """The rate that the analyser was set to, from the length of its characters; 0 if it cannot be told."""
    if duration_ns <= 0:
        return 0.0
    stated = Framing.parse(settings.framing).first_stop if settings.framing else None
    # A character ends in the middle of its stop bit for some analysers, and after it for others.
    lengths = [first_stop + part for first_stop in ([stated] if stated else [9, 10]) for part in (0.5, 1.0)]
    rates = [settings.rate] if settings.rate else _RATES
    miss, rate = min(
        (abs(bits * SECOND / duration_ns / rate - 1), rate) for bits in lengths for rate in rates
    )
    return float(rate) if miss < 0.02 else 0.0
