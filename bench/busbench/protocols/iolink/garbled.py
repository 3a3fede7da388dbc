"""A wake-up as a UART that is fixed at one rate logs it.

The pulse and the test messages at the other two rates come out as octets that nobody sent. Every attempt has
one true `A2 00`, so they are found around that.
"""

from bisect import bisect_left
from itertools import compress

from busbench.protocols.iolink.codec import COM1, COM2, COM3, FRAME_BITS, TEST_MESSAGE
from busbench.protocols.iolink.stream import Stream, WakeUp
from busbench.traces import Source
from busbench.units import MS, SECOND, US

#: How long before its test message a pulse can lie, and the octet that it reads as; at COM1 it is too short.
_RUN_UP = {COM3: (1_200 * US, 0x00), COM2: (2_500 * US, 0xFC), COM1: (11 * MS, None)}
_MOST_RUN_UP_OCTETS = 4
_ATTEMPT_NS = 17 * MS


def set_aside_garbled(stream: Stream) -> None:
    """Move such octets to `garbled`, and add the pulses that they show to `wakes`."""
    garbled: set[int] = set()
    place = -1
    while (place := stream.data.find(TEST_MESSAGE, place + 1)) >= 0:
        if run_up := _run_up(stream, place):
            garbled.update(run_up, _tail(stream, place, stream.times_ns[run_up[0]]))
            start_ns = stream.times_ns[run_up[0]]
            if stream.data[run_up[0]] == _RUN_UP[stream.rates[place]][1]:
                stream.wakes.append(WakeUp(start_ns, None))
            else:
                stream.noise.append((start_ns, stream.times_ns[place]))
    if not garbled:
        return
    stream.wakes.sort(key=lambda wake: wake.start_ns)
    stream.garbled = [(stream.times_ns[index], stream.data[index]) for index in sorted(garbled)]
    kept = [index not in garbled for index in range(len(stream))]
    for name in ("times_ns", "data", "damage", "rates", "sources", "stamped", "spreads_ns"):
        column = getattr(stream, name)
        column[:] = compress(column[:], kept)


def _is_apart(stream: Stream, index: int) -> bool:
    """Whether a character comes too late to belong to the M-sequence before it."""
    pitch_ns = stream.times_ns[index] - stream.times_ns[index - 1]
    return index == 0 or pitch_ns * stream.rates[index] / SECOND > 2 * FRAME_BITS


def _run_up(stream: Stream, probe: int) -> range:
    """The octets between the start of an attempt and its true test message."""
    rate, times = stream.rates[probe], stream.times_ns
    if rate not in _RUN_UP or stream.sources[probe] != Source.UNKNOWN or not _is_apart(stream, probe):
        return range(0)
    span_ns, pulse = _RUN_UP[rate]
    first = bisect_left(times, times[probe] - span_ns)
    if not 0 < probe - first <= _MOST_RUN_UP_OCTETS or not _is_apart(stream, first):
        return range(0)
    lone = _is_apart(stream, first + 1)
    unsound = lone and (stream.damage[first] or stream.data[first] == pulse)
    # At COM1 no whole M-sequence fits so closely before another.
    return range(first, probe) if unsound or rate == COM1 else range(0)


def _tail(stream: Stream, probe: int, start_ns: int) -> range:
    """The test messages at slower rates, if this one got no reply."""
    first, stop = probe + len(TEST_MESSAGE), bisect_left(stream.times_ns, start_ns + _ATTEMPT_NS)
    if first >= stop or not _is_apart(stream, first) or TEST_MESSAGE in stream.data[first:stop]:
        return range(0)
    return range(first, stop)
