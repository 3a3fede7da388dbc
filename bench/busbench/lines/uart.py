"""`busbench decode --protocol uart`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from busbench.captures.channels import sampled, select_channel
from busbench.decoding import Item, Listing
from busbench.errors import InputError
from busbench.framing import Framing
from busbench.settings import Settings
from busbench.signal.edges import to_edges
from busbench.signal.uart import Characters, detect_uart
from busbench.traces import Capture, Damage, Octets, Source
from busbench.units import hex_text

_BATCH = 1 << 16


@dataclass(frozen=True)
class _Line:
    characters: Characters

    @property
    def summary(self) -> str:
        found = self.characters
        return (
            f"{len(found)} characters at {found.rate:.0f} bit/s, {found.framing}, "
            f"idle {'low' if found.invert else 'high'}; {np.count_nonzero(found.damage)} damaged"
            f"{'; the capture ends inside one more' if found.cut_off else ''}"
        )

    def items(self) -> Iterator[Item]:
        fields = [{"data": f"{value:02X}"} for value in range(256)]
        errors = [Damage(flags).text() or None for flags in range(16)]
        found = self.characters
        for first in range(0, len(found), _BATCH):
            times, values, damage = (
                c[first : first + _BATCH].tolist() for c in (found.start_ns, found.values, found.damage)
            )
            for time_ns, value, flags in zip(times, values, damage, strict=True):
                yield Item(time_ns, "uart", fields[value]["data"], errors[flags], fields[value])


@dataclass(frozen=True)
class _Log:
    logs: list[Octets]

    @property
    def summary(self) -> str:
        return f"{sum(len(log.data) for log in self.logs)} octets in {sum(map(len, self.logs))} rows"

    def items(self) -> Iterator[Item]:
        for row in sorted((row for log in self.logs for row in log.rows()), key=lambda row: row.time_ns):
            source = "" if row.source is Source.UNKNOWN else row.source.name.lower()
            fields = {"source": source, "data": hex_text(row.data)}
            yield Item(
                row.time_ns, "uart", " ".join(fields.values()).strip(), row.damage.text() or None, fields
            )


def decode(capture: Capture, settings: Settings) -> Listing:
    """Characters from a sampled channel, or the rows of a log as they stand."""
    if sampled(capture):
        framing = Framing.parse(settings.framing) if settings.framing else None
        edges = to_edges(select_channel(capture, settings.channel))
        return _Line(detect_uart(edges, settings.rate, framing, settings.invert))
    if logs := capture.of_kind(Octets):
        return _Log(logs)
    raise InputError(f"{capture.name} holds no serial line. Check --protocol.")


DECODERS = [("uart", decode)]
