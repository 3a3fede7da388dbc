"""A retry sequence as a figure, against the windows that its limits allow."""

from typing import NamedTuple

from busbench.model.figures import Band, TimelineEvent, TimelineFigure
from busbench.protocols.siemens.block import character_name
from busbench.protocols.siemens.characters import PARTY_NAMES
from busbench.protocols.siemens.exchanges import Attempt
from busbench.units import SECOND
from busbench_conformance.siemens.checks.clerk import Clerk

_MOST_ATTEMPTS = 12


class Window(NamedTuple):
    """From `low_s` to `high_s` after the start of a character."""

    label: str
    start: int
    low_s: float
    high_s: float


class Sequence(NamedTuple):
    """The attempts of one job, and the rows that bear on them."""

    title: str
    rows: list[str]
    attempts: list[Attempt]
    windows: list[Window]


def draw(clerk: Clerk, sequence: Sequence, live: bool) -> None:
    """A report keeps one of each cause and length; of a run's sound ones, the longest of each cause."""
    title, rows, attempts, windows = sequence
    chars, shown = clerk.chars, attempts[:_MOST_ATTEMPTS]
    origin_ns, party = chars.times[shown[0].first], PARTY_NAMES[shown[0].party]
    if not clerk.judge.judges(party) or chars.stream.clock.uncertainty_ns == float("inf"):
        return

    def event(first: int, last: int, label: str, bad: bool) -> TimelineEvent:
        return TimelineEvent(
            time_s=(chars.times[first] - origin_ns) / SECOND,
            duration_s=(chars.times[last] - chars.times[first] + chars.character_ns) / SECOND,
            lane=PARTY_NAMES[chars.parties[first]],
            label=label,
            bad=bad,
        )

    events = []
    for attempt in shown:
        block = attempt.block
        for place in range(attempt.first, attempt.following):
            if not (block and block.first <= place <= block.last and chars.parties[place] == block.party):
                label = "damaged" if chars.damage[place] else character_name(chars.values[place])
                events.append(event(place, place, label, place in clerk.marked))
            elif place == block.first:
                bad = not clerk.marked.isdisjoint((block.first, block.last))
                events.append(event(block.first, block.last, "block", bad))
    faults = sum(each.bad for each in events)
    if len(attempts) == 1 and not faults:
        return
    end_s = max(each.time_s + each.duration_s for each in events)
    bands = []
    for window in windows:
        start_s = (chars.times[window.start] - origin_ns) / SECOND
        # A window of seconds would squeeze a sequence of milliseconds into one line.
        if start_s <= end_s and (window.low_s or window.high_s <= 2 * end_s):
            bands.append(Band(label=window.label, low=start_s + window.low_s, high=start_s + window.high_s))
        elif start_s <= end_s and not bands:
            label = f"{window.label}, until {start_s + window.high_s:.3g} s"
            bands.append(Band(label=label, low=start_s, high=end_s))
    clerk.judge.figure(
        TimelineFigure(
            key=title if live and not faults else f"{title}, {len(attempts)}",
            title=f"{title}: {len(attempts)} attempt{'s' * (len(attempts) > 1)}",
            requirements=[name for row in rows if (name := f"PTP-{row}") in clerk.judge.requirements],
            party=party,
            margin=-faults or -len(attempts) / 1000,
            origin_s=origin_ns / SECOND,
            events=events,
            windows=bands,
        )
    )
