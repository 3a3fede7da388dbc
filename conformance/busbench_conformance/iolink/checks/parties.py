"""The characters of a capture, by who sent them."""

import numpy as np

from busbench.model.requirements import MASTER
from busbench.protocols.iolink.decoder import LOGIC_HIGH, Traffic
from busbench.traces import Times


def characters_of(traffic: Traffic, party: str) -> dict[float, Times]:
    """The stream positions of a party's characters in whole messages, by rate."""
    found: dict[float, list[int]] = {}
    for sequence in traffic.sequences:
        span = (
            range(sequence.first, sequence.turn) if party == MASTER else range(sequence.turn, sequence.stop)
        )
        if span and (not sequence.cut or (party == MASTER and sequence.request)):
            found.setdefault(sequence.rate, []).extend(span)
    return {rate: np.array(positions, np.int64) for rate, positions in found.items()}


def is_cq(traffic: Traffic, invert: bool | None) -> bool:
    """Whether the capture has the volts of C/Q itself, and not those of a transceiver's logic side."""
    if traffic.waveform is None or traffic.levels is None or not traffic.waveform.volts_trusted:
        return False
    return invert is not False and not (traffic.idles_high and traffic.levels.high < LOGIC_HIGH)
