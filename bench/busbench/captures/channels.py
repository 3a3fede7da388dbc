"""Picking the signal to decode from the channels of a capture."""

from busbench.errors import InputError
from busbench.traces import Capture, Edges, Waveform


def sampled(capture: Capture) -> list[Waveform | Edges]:
    """The capture's scope and analyser channels."""
    return [trace for trace in capture.traces if isinstance(trace, Waveform | Edges)]


def select_channel(capture: Capture, channel: str | None) -> Waveform | Edges:
    """The channel that the `channel` setting names, or else the only one that carries a signal."""
    channels = sampled(capture)
    names = ", ".join(trace.name for trace in channels)
    if channel is None:
        active = [trace for trace in channels if len(trace)] or channels[:1]
        if len(active) == 1:
            return active[0]
        raise InputError(f"{capture.name} has several channels: {names}. Choose one with --set channel=NAME.")
    for trace in channels:
        if trace.name.casefold() == channel.casefold():
            return trace
    raise InputError(f"{capture.name} has no channel '{channel}'. It has: {names}.")
