from contextlib import ExitStack, closing

import pytest

from tests.instruments.rigs import SteppedHost, open_driver


@pytest.fixture
def host():
    with SteppedHost() as host:
        yield host


@pytest.fixture
def connect(host):
    """Open a driver from its rig file table; it is closed before the host."""
    with ExitStack() as stack:
        yield lambda table, **changes: stack.enter_context(closing(open_driver(host, table, **changes)))
