"""FSoE's part in `busbench init` and `busbench doctor`."""

import pytest

from busbench_conformance.fsoe.peer import IN_DATA, Peer
from busbench_conformance.setting_up import Parts


def parts(name: str, dut: str) -> Parts:
    """The bench is the EtherCAT master, on a network port of its own."""
    return Parts({"driver": "pysoem"}, settings={"address": 1, "watchdog": "100ms"})


def greet(request: pytest.FixtureRequest) -> str:
    """Start a connection. The bench sends only fail-safe data."""
    peer: Peer = request.getfixturevalue("peer")
    peer.enter(IN_DATA)
    return f"The DUT reaches state Data, with {peer.receives} safety octets from it and {peer.sends} to it."
