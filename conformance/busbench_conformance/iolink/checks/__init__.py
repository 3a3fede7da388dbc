"""The passive checks. They see a decoded capture and nothing else."""

from busbench.model.judge import Judge
from busbench.protocols.iolink.decoder import Traffic
from busbench_conformance.iolink.checks import (
    characters,
    events,
    eye,
    messages,
    pages,
    process,
    retries,
    services,
    startup,
    timing,
    transfers,
    wakeup,
)
from busbench_conformance.iolink.settings import IoLinkSettings


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    """Run all passive checks."""
    on_the_wire = (wakeup, characters, eye, messages, timing, retries, startup, process, transfers)
    for module in (*(() if traffic.entries else on_the_wire), pages, services, events):
        module.check(traffic, settings, judge)
