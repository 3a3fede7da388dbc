"""The FSoE fixtures. The plugin loads them for any test that runs on an FSoE rig."""

from collections.abc import Iterator
from typing import cast

import pytest

from busbench.drivers.fsoe_channel import CHANNEL
from busbench.errors import InputError
from busbench_conformance.fsoe.peer import BenchMaster, BenchSlave, Peer
from busbench_conformance.fsoe.settings import FsoeSettings
from pytest_busbench.rig import Rig


@pytest.fixture(scope="session")
def settings(rig: Rig) -> FsoeSettings:
    """The rig's settings."""
    return cast(FsoeSettings, rig.settings)


@pytest.fixture(scope="session")
def lasting_peer(rig: Rig, settings: FsoeSettings) -> Peer:
    """The bench's end, which remembers what both sides show from test to test."""
    peer = (BenchSlave if settings.dut == "master" else BenchMaster)(rig.get(CHANNEL), settings)
    if len(bytes.fromhex(settings.process_data or "")) not in (0, peer.sends):
        raise InputError(f"process_data must be the {peer.sends} octets that the bench's PDU carries.")
    return peer


@pytest.fixture
def peer(lasting_peer: Peer) -> Iterator[Peer]:
    """The bench's master for a slave under test, and its slave for a master. Begin with `enter`."""
    yield lasting_peer
    lasting_peer.make_safe()
