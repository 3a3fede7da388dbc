"""Quantities as people write and read them. Inside the bench, time is integer nanoseconds."""

import math
import re

US = 1_000
MS = 1_000_000
SECOND = 1_000_000_000

_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_SHOWN = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_SCALED_UNITS = {"s", "V", "A", "Hz", "F", "ohm", "W", "S/s"}
_SPELLINGS = {"bit/s": ("bit/s", "baud", "bps", "bd"), "s": ("sec", "s"), "S/s": ("sa/s", "s/s", "hz")}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")


def parse_quantity(given: object, unit: str) -> float:
    """Read `50us`, `24 V`, `0,5 s` or a bare number, and return it in the base unit."""
    if isinstance(given, int | float) and not isinstance(given, bool) and math.isfinite(given):
        return float(given)
    if match := _QUANTITY.fullmatch(str(given).strip()):
        number, prefix = match.groups()
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
            raise ValueError(f"'{given}' is ambiguous: write it without the comma, or with a decimal point")
        for spelling in _SPELLINGS.get(unit, (unit.lower(),)):
            if spelling and prefix.lower().endswith(spelling):
                prefix = prefix[: -len(spelling)]
                break
        if prefix in _PREFIXES:
            # Going through text keeps 50us equal to 50e-6 to the last bit.
            value = float(f"{float(number.replace(',', '.')) * 10.0 ** _PREFIXES[prefix]:.15g}")
            if math.isfinite(value):
                return value
    raise ValueError(f"'{given}' is not a value in {unit}; write it like 24{unit} or 50m{unit}")


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Show a value with an SI prefix, such as `80.5 us`."""
    if not math.isfinite(value):
        return "unknown"
    if unit == "s" and abs(value) >= 1000:
        # Nobody reads kiloseconds.
        return f"{value:.{max(0, digits - 4)}f} s"
    if unit not in _SCALED_UNITS or value == 0:
        number = f"{value:.0f}" if value == int(value) or abs(value) >= 10**digits else f"{value:.{digits}g}"
        return f"{number} {unit}".rstrip()
    rounded = float(f"{value:.{digits}g}")
    exponent = min(9, max(-12, 3 * math.floor(math.log10(abs(rounded)) / 3)))
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g} {_SHOWN[exponent]}{unit}"


def format_range(low: float | None, high: float | None, unit: str) -> str:
    """Show a pair of inclusive limits, either of which may be missing."""
    ends = [format_quantity(end, unit) for end in (low, high) if end is not None]
    if len(ends) == 2:
        return ends[0] if low == high else f"{ends[0]} .. {ends[1]}"
    if not ends:
        return "no limit"
    return f"{'<=' if low is None else '>='} {ends[0]}"


def hex_text(data: bytes) -> str:
    """Octets as the standards print them: `A2 00`."""
    return data.hex(" ").upper()
