"""The passive checks of OWEN."""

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
    for message in traffic.messages:
        source = message.source
        if message.frame:
            asked = message if source is Source.MASTER and not message.reply else None
        elif source is Source.UNKNOWN and asked and len(message.wire) > 4:
            # At another rate or format, a reply is no frame at all.
            source = Source.DEVICE if gap(stream, asked, message)[1] <= TIMEOUT_NS else source
        ours = source is Source.MASTER or traffic.is_ours(message if message.frame or not asked else asked)
        if source in sent and ours and not (message.echo or (message.noise and len(message.wire) < 3)):
            sent[source][message.places] = True
            ends[message.places[-1]] = message.wire.endswith(b"\r")
    for source, party in PARTIES.items():
        check_line(scene.judge, limits.LINE, stream, traffic.settings, party, sent[source], ends)
