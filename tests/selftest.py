"""Each protocol's tests run its trials through this, so that they spread over the workers."""

import pytest

from busbench_conformance.selftest import problems, trials


def selftest_of(*protocols):
    @pytest.mark.parametrize("trial", [trial for name in protocols for trial in trials(name)], ids=str)
    def test(trial):
        assert problems(trial) == []

    return test
