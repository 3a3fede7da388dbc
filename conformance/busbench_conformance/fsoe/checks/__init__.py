"""The passive checks. They see a decoded capture and nothing else."""

from busbench.model.judge import Judge
from busbench.protocols.fsoe.decoder import Traffic
from busbench_conformance.fsoe.checks import pdus, startup, transitions, watchdog
from busbench_conformance.fsoe.checks.scope import Scope
from busbench_conformance.fsoe.settings import FsoeSettings


def check(traffic: Traffic, settings: FsoeSettings, judge: Judge) -> None:
    """Run all passive checks."""
    several = len(traffic.connections) > 1
    for connection in traffic.connections:
        scope = Scope(judge, connection, settings, several)
        for module in (pdus, transitions, startup, watchdog):
            module.check(scope)
        for note in connection.notes:
            judge.note(note)
    startup.check_uniqueness(traffic.connections, judge)
    for note in traffic.notes:
        judge.note(note)
    if not traffic.connections:
        judge.note("A capture with no FSoE connection gives no verdict and no finding.")
    if several and not any(connection.described for connection in traffic.connections):
        judge.note(
            "The capture holds several connections; settings describe only the one with connection_id."
        )
