"""The time column of a log: numbers in some unit, clock times, or dates with times."""

import re
from datetime import date
from decimal import Decimal
from pathlib import Path

from busbench.captures.table import TIME_UNITS, plain_number
from busbench.errors import InputError
from busbench.units import SECOND

#: Times stay this far inside 64 bits, so that their differences do too.
MAX_NS = 4 * 10**18
_DAY_NS = 86_400 * SECOND
#: A larger number of seconds is a date, counted from 1970.
_EPOCH_NS = 10**8 * SECOND

DATE = (
    r"(?:\d{1,4}[-./]\d{1,2}[-./]\d{1,4}"
    r"|\d{1,4}[-./ ][A-Za-z]{3,9}[-./ ]\d{1,4}|[A-Za-z]{3,9} \d{1,2},? \d{4})"
)
_MOMENT = re.compile(
    rf"(?:({DATE})(?:T|,? +))?(?:(\d{{1,2}}):)?(\d{{1,2}}):(\d\d)(?:[.,](\d{{1,12}}))?"
    r" ?([AP]M)? ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Stamps:
    """Reads one log's stamps in their order. Dates and clock times count from the first."""

    def __init__(self, path: Path, unit_ns: float = SECOND) -> None:
        #: The step of the finest stamp so far.
        self.resolution_ns = float("inf")
        self._path = path
        self._unit_ns = unit_ns
        self._numeric: bool | None = None
        self._origin_ns: int | None = None
        self._last_ns = 0
        self._carried_ns = 0
        self._date = ""
        self._days = 0
        #: The last date as a day number, under each order of day and month that still fits.
        self._readings: dict[str, int] = {}

    def parse(self, cell: str) -> int | None:
        """Nanoseconds; `None` for text that is no stamp of this log's kind."""
        numeric = ":" not in cell
        found = self._number(cell) if numeric else self._moment(cell)
        if found is None or self._numeric not in (None, numeric) or abs(found[0]) > MAX_NS:
            return None
        self._numeric = numeric
        self.resolution_ns = min(self.resolution_ns, found[1])
        if self._origin_ns is None:
            self._origin_ns = found[0] if not numeric or found[0] > _EPOCH_NS else 0
        return found[0] - self._origin_ns

    def _number(self, cell: str) -> tuple[int, float] | None:
        whole, _, fraction = cell.partition(".")
        if (digits := whole + fraction).isascii() and digits.isdigit() and len(digits) < 30:
            step_ns = self._unit_ns / 10 ** len(fraction)
            if step_ns.is_integer():  # Nearly every stamp, and much quicker than `Decimal`.
                return int(digits) * int(step_ns), step_ns
        unit_ns, number = self._unit_ns, plain_number(cell)
        if number is None and (match := re.fullmatch(r"(.{1,40}?) ?([^\W\d]+)", cell)):
            unit_ns, number = TIME_UNITS.get(match[2].lower(), 0), plain_number(match[1])
        if number is None or not unit_ns:
            return None
        value = Decimal(number)
        if abs(exponent := int(value.as_tuple().exponent)) > 40:
            return None
        return round(value * Decimal(str(unit_ns))), unit_ns * 10.0 ** min(exponent, 0 if not value else 40)

    def _moment(self, cell: str) -> tuple[int, float] | None:
        match = _MOMENT.fullmatch(cell)
        if not match:
            return None
        day, hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = match.groups("")
        step_ns = SECOND / 10 ** len(fraction)
        if not hours and not fraction:  # 15:49 is a time of day; 49:57.1 is minutes and seconds.
            hours, minutes, seconds, step_ns = minutes, seconds, "0", 60 * SECOND
        hour = int(hours or 0) if not half else int(hours or 0) % 12 + 12 * (half.upper() == "PM")
        if int(minutes) > 59 or int(seconds) > 60 or (day and not self._turn_to(day)):
            return None
        minute = 60 * hour + int(minutes)
        if sign:
            minute -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
        time_ns = (60 * minute + int(seconds)) * SECOND + int(fraction[:9].ljust(9, "0"))
        if day:
            return self._days * _DAY_NS + time_ns, step_ns
        turn_ns = _DAY_NS if hours else 3600 * SECOND
        if time_ns < self._last_ns - turn_ns // 2:  # Past midnight, or past the hour.
            self._carried_ns += turn_ns
        self._last_ns = time_ns
        return self._carried_ns + time_ns, step_ns

    def _turn_to(self, text: str) -> bool:
        """Follow the date. Only the days between dates matter, so 01/02 is in doubt only when it changes."""
        if text == self._date:
            return True
        readings = _readings(text)
        if self._readings:
            steps = {
                order: day - self._readings[order]
                for order, day in readings.items()
                if order in self._readings
            }
            if len(set(steps.values())) > 1:
                steps = {order: step for order, step in steps.items() if step in (0, 1)}
                if len(steps) != 1:
                    raise InputError(
                        f"{self._path}: from {self._date} to {text}, the day or the month may come first. "
                        "Save the dates like 2026-02-01."
                    )
            readings = {order: readings[order] for order in steps}
            self._days += next(iter(steps.values()), 0)
        if readings:
            self._date, self._readings = text, readings
        return bool(readings)


def _readings(text: str) -> dict[str, int]:
    first, second, third = re.split("[-./, ]+", text.lower())
    if first.isalpha():
        first, second = second, first
    second = second[:3]
    named = second in _MONTHS
    if not (named or second.isdigit()):
        return {}
    a, b, c = int(first), _MONTHS.index(second) + 1 if named else int(second), int(third)
    year = c if c > 99 else 2000 + c
    orders = {"ymd": (a, b, c)} if len(first) == 4 else {"dmy": (year, b, a)}
    if len(first) < 4 and not named and "." not in text:
        orders["mdy"] = (year, a, b)
    days = {}
    for order, parts in orders.items():
        try:
            days[order] = date(*parts).toordinal()
        except ValueError:
            continue
    return days
