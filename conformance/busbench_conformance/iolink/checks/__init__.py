"""The passive checks. They see a decoded capture and nothing else."""

from busbench.model.judge import Judge
from busbench.protocols.iolink.decoder import Traffic
from busbench_conformance.iolink.checks import characters, eye, messages, retries, services, timing, wakeup
from busbench_conformance.iolink.settings import IoLinkSettings


def check(traffic: Traffic, settings: IoLinkSettings, judge: Judge) -> None:
    """Run all passive checks."""
    for module in (wakeup, characters, eye, messages, timing, retries, services):
        module.check(traffic, settings, judge)
