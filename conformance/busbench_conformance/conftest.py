"""Without a rig the suites have nothing to judge, and must not look green."""

import pytest

from pytest_busbench.plugin import NO_RIG, SESSION


def pytest_runtest_setup(item: pytest.Item) -> None:
    if not item.config.pluginmanager.has_plugin(SESSION):
        pytest.exit(NO_RIG, pytest.ExitCode.USAGE_ERROR)
