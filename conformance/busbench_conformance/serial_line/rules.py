"""The limits of TIA/EIA-422 and -485, and which of a protocol's requirements they serve.

The figures are from transceiver makers' summaries of the two standards. Those that no summary confirms, and
our own proposals, are advisory.
"""

from dataclasses import dataclass

from busbench.model.limits import Basis, Limit

#: What a receiver needs to tell the two states apart.
THRESHOLD_VOLTS = 0.2
#: Neither standard, nor any protocol of ours, gives one.
RATE_TOLERANCE = 0.02
#: An oscilloscope's vertical accuracy, which captures do not state.
GAIN_ERROR = 0.03

READINGS = {
    "TIA/EIA-485 and -422": (
        "The figures are from makers' summaries of these standards. Driver limits hold at the DUT's "
        "connector, into the test load. Edges are timed from 10 % to 90 %. Volts are taken as good to 3 %."
    ),
    "Eye and bit rate": (
        "No source gives a mask or a tolerance. The receiver threshold binds in the middle of each bit; "
        "over the middle half of the bit it is advisory, as is 2 % on the rate."
    ),
}


@dataclass(frozen=True)
class Electrical:
    """One of the two standards. `edge` is in bit times."""

    name: str
    load: str
    level: Limit
    open_level: Limit
    offset: Limit
    level_change: Limit
    offset_change: Limit
    edge: Limit
    ringing: Limit
    eye_centre: Limit
    eye: Limit


def _standard(
    name: str,
    load: str,
    level: tuple[float, float | None],
    open_level: tuple[float | None, float],
    offset: tuple[float, float],
    change: tuple[float, Basis],
    edge: float,
) -> Electrical:
    cited = Basis.REFERENCED
    return Electrical(
        name=name,
        load=load,
        level=Limit("differential output", "V", *level, name, cited, note=f"magnitude, into {load}"),
        open_level=Limit("open-circuit differential output", "V", *open_level, name, cited),
        offset=Limit("offset voltage", "V", *offset, name, cited, note="mean of the two wires"),
        level_change=Limit("change of magnitude between the states", "V", None, change[0], name, change[1]),
        offset_change=Limit("change of offset between the states", "V", None, change[0], name, change[1]),
        edge=Limit(
            "edge", "s", None, edge, name, cited, note=f"{edge} bit; the 10 % and 90 % are our reading"
        ),
        ringing=Limit("ringing", "%", None, 10, basis=Basis.ADVISORY, note="of the steady step"),
        eye_centre=Limit("level in the middle of a bit", "V", THRESHOLD_VOLTS, None, name, cited),
        eye=Limit("level over the middle half of a bit", "V", THRESHOLD_VOLTS, basis=Basis.ADVISORY),
    )


RS485 = _standard("TIA/EIA-485", "54 ohm", (1.5, 5.0), (1.5, 6.0), (-1.0, 3.0), (0.2, Basis.ADVISORY), 0.3)
RS422 = _standard(
    "TIA/EIA-422", "100 ohm", (2.0, None), (None, 10.0), (-3.0, 3.0), (0.4, Basis.REFERENCED), 0.1
)


@dataclass(frozen=True)
class LineRules:
    """The requirement that each quantity counts toward. One without an id is not judged."""

    standard: Electrical
    level: str | None = None
    open_level: str | None = None
    offset: str | None = None
    #: The change of magnitude and of offset between the two states.
    balance: str | None = None
    edges: str | None = None
    ringing: str | None = None
    eye: str | None = None
    polarity: str | None = None
    rate: str | None = None
    framing: str | None = None
    #: On two wires: from the end of the last stop bit until the driver is off.
    release: str | None = None
    release_limit: Limit | None = None
    #: The protocol's bit rates.
    rates: tuple[float, ...] = ()
