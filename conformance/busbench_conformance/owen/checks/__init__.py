"""The passive checks of OWEN."""

from itertools import zip_longest

import numpy as np

from busbench.model.judge import Judge
from busbench.protocols.owen.decoder import Traffic
from busbench.protocols.owen.frames import TIMEOUT_NS
from busbench.protocols.owen.messages import gap
from busbench.protocols.owen.profile import OwenSettings
from busbench.traces import Source
from busbench_conformance.owen import limits
from busbench_conformance.owen.checks.data import check_data
from busbench_conformance.owen.checks.exchanges import check_exchanges
from busbench_conformance.owen.checks.frames import check_frames
from busbench_conformance.owen.checks.scene import PARTIES, Scene
from busbench_conformance.owen.checks.timing import check_timing
from busbench_conformance.serial_line import check_line


def check(traffic: Traffic, settings: OwenSettings, judge: Judge) -> None:
    """Judge one capture."""
    scene = Scene(traffic, judge)
    check_frames(scene)
    check_exchanges(scene)
    check_data(scene)
    check_timing(scene)
    scene.hand_in()
    if traffic.stream.lanes:
        _check_signal(scene)


def _check_signal(scene: Scene) -> None:
    traffic, stream = scene.traffic, scene.traffic.stream
    sent = {source: np.zeros(len(stream), np.bool_) for source in PARTIES}
    ends = np.zeros(len(stream), np.bool_)
    asked = None
    for message, following in zip_longest(traffic.messages, traffic.messages[1:]):
        source = message.source
        if message.frame:
            asked = message if source is Source.MASTER and not message.reply else None
        elif source is Source.UNKNOWN and asked and len(message.wire) > 4:
            # At another rate or format, a reply is no frame at all.
            source = Source.DEVICE if gap(stream, asked, message)[1] <= TIMEOUT_NS else source
        ours = source is Source.MASTER or traffic.is_ours(message if message.frame or not asked else asked)
        if source in sent and ours and not (message.echo or (message.noise and len(message.wire) < 3)):
            sent[source][message.places] = True
            last = message.places[-1]
            # A sender that goes straight on with another frame has not sent its last byte.
            goes_on = (
                following is not None
                and not following.noise
                and following.source in (source, Source.UNKNOWN)
                and following.time_ns - stream.times_ns[last] < 1.2 * stream.lengths_ns[last]
            )
            ends[last] = message.wire.endswith(b"\r") and not goes_on
    for source, party in PARTIES.items():
        check_line(scene.judge, limits.LINE, stream, traffic.settings, party, sent[source], ends)
