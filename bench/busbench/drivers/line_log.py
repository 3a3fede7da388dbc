"""What a serial adapter sent and received, as evidence. A host knows each time only within a bracket."""

from dataclasses import dataclass
from itertools import pairwise

from busbench.traces import Damage, Row, Source


@dataclass(slots=True)
class Entry:
    """A character that began between two times."""

    earliest_ns: int
    latest_ns: int
    source: Source
    value: int
    damage: Damage
    rate: float
    #: The bench sent it.
    own: bool = False
    deliberate: bool = False


def to_rows(entries: list[Entry], half_duplex: bool) -> list[Row]:
    """A row for each character. What may have come after something that the bench sent is put after it."""
    ordered = sorted(entries, key=lambda entry: entry.earliest_ns if entry.own else entry.latest_ns)
    # On one pair characters follow one another, so each bracket narrows those of its neighbours.
    pairs = [ordered] if half_duplex else [[e for e in ordered if e.own is own] for own in (False, True)]
    for pair in pairs:
        for before, entry in pairwise(pair):
            entry.earliest_ns = max(entry.earliest_ns, before.earliest_ns)
        for after, entry in pairwise(reversed(pair)):
            entry.latest_ns = min(entry.latest_ns, after.latest_ns)
    rows: list[Row] = []
    for entry in ordered:
        time_ns = (entry.earliest_ns + entry.latest_ns) // 2
        time_ns = max(time_ns, rows[-1].time_ns) if rows else time_ns
        spread_ns = max(time_ns - entry.earliest_ns, entry.latest_ns - time_ns)
        data = bytes([entry.value])
        rows.append(Row(time_ns, entry.source, data, entry.damage, entry.rate, spread_ns, entry.deliberate))
    return rows
