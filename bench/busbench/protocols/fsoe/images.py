"""The process data of a packet capture: what each logical datagram held, whenever that changed."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from busbench.errors import InputError
from busbench.protocols.fsoe import mapping
from busbench.protocols.fsoe.ethercat import LOGICAL, Kind, datagrams, uploaded, without_probe
from busbench.traces import Clock, Times
from busbench.traces.packets import Packets

MAX_OCTETS = 1_000_000_000
MAX_DATAGRAMS = 2_000
#: What each stored change costs besides its octets.
_OVERHEAD = 200
_PROBE_CLOCK = Clock("the capture probe", 1_000.0, assumed=True)


@dataclass(slots=True)
class _Run:
    """Frames in a row with the same content."""

    data: bytes
    counter: int
    first_ns: int
    #: When the last of them set out; it cannot have read its data earlier.
    asked_ns: int
    count: int = 1


@dataclass(eq=False)
class Image:
    """One datagram on its way out, or back with a good working counter."""

    address: int
    returned: bool
    runs: list[_Run]

    @cached_property
    def octets(self) -> NDArray[np.uint8]:
        """A row for each change."""
        return np.frombuffer(b"".join(run.data for run in self.runs), np.uint8).reshape(len(self.runs), -1)

    @cached_property
    def seen_ns(self) -> Times:
        """When each row was first seen."""
        return np.array([run.first_ns for run in self.runs], np.int64)

    @cached_property
    def before_ns(self) -> Times:
        """The last time at which each row was known not to be there."""
        earlier = np.array([self.runs[0].first_ns, *(run.asked_ns for run in self.runs[:-1])], np.int64)
        return np.minimum(earlier, self.seen_ns)

    @cached_property
    def after_gap(self) -> NDArray[np.bool_]:
        """Whether frames seem to be missing before each row: it came half a cycle later than usual."""
        waits = self.seen_ns - self.before_ns
        return np.asarray(waits > 1.5 * np.median(waits[1:] if len(waits) > 1 else waits))


@dataclass
class ProcessData:
    """All that matters of one interface's packets."""

    clock: Clock
    frames: int = 0
    #: Datagrams with process data, counted out and back.
    logical: int = 0
    images: list[Image] = field(default_factory=list)
    #: The objects that were read from each station, by index and subindex.
    objects: dict[int, dict[tuple[int, int], int]] = field(default_factory=lambda: defaultdict(dict))

    def mapped_pdus(self) -> dict[int, list[list[mapping.Place]]]:
        """The safety PDUs in the outputs and inputs of each station whose whole mapping was read."""
        places = {station: _mapped(objects) for station, objects in self.objects.items()}
        return {station: both for station, both in places.items() if all(both)}


def _mapped(objects: dict[tuple[int, int], int]) -> list[list[mapping.Place]]:
    try:
        return [
            mapping.safety_places(
                mapping.assigned_entries(lambda index, sub: objects[index, sub], assignment)
            )
            for assignment in (mapping.OUTPUTS, mapping.INPUTS)
        ]
    except KeyError:
        return [[], []]


def process_data(packets: Packets) -> ProcessData:
    """Go through the packets once."""
    found = ProcessData(packets.clock)
    runs: dict[tuple[int, int, int, bool], list[_Run]] = defaultdict(list)
    asked: dict[tuple[int, int, int], int] = {}
    by_probe: bool | None = None
    stored = 0
    for time_ns, packet in packets.rows():
        frame, probe_ns = without_probe(packet)
        held = list(datagrams(frame, packets.link_type))
        if not held:
            continue
        by_probe = probe_ns is not None if by_probe is None else by_probe
        if by_probe:
            if probe_ns is None:
                continue
            time_ns = probe_ns
        found.frames += 1
        for kind, address, data, counter, _ in held:
            if kind == Kind.FPRD and counter and (answer := uploaded(data)):
                found.objects[address & 0xFFFF][answer[:2]] = answer[2]
            if kind not in LOGICAL or not data:
                continue
            found.logical += 1
            key = (kind, address, len(data))
            if not counter:
                asked[key] = time_ns
            if kind == Kind.LRD and not counter:
                continue
            series, asked_ns = runs[*key, counter > 0], asked.pop(key, time_ns) if counter else time_ns
            if series and series[-1].data == data and series[-1].counter == counter:
                series[-1].asked_ns, series[-1].count = asked_ns, series[-1].count + 1
                continue
            series.append(_Run(data, counter, time_ns, asked_ns))
            stored += len(data) + _OVERHEAD
            if stored > MAX_OCTETS or len(runs) > MAX_DATAGRAMS:
                raise InputError(
                    f"The capture has over {MAX_OCTETS:,} octets of changing process data, or over "
                    f"{MAX_DATAGRAMS:,} different datagrams. Split it, for example with editcap -c."
                )
    if by_probe and packets.clock.assumed:
        found.clock = _PROBE_CLOCK
    found.images = [Image(key[1], key[3], _well_counted(series)) for key, series in runs.items()]
    return found


def _well_counted(runs: list[_Run]) -> list[_Run]:
    """A working counter below the usual one means that some slave did not serve the datagram."""
    counts: Counter[int] = Counter()
    for run in runs:
        counts[run.counter] += run.count
    usual = counts.most_common(1)[0][0]
    return [run for run in runs if run.counter >= usual]
