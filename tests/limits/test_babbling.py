import subprocess
import sys
from pathlib import Path

import pytest

from busbench.model.record import Record


@pytest.mark.parametrize("protocol", ["iolink", "devicenet", "owen", "3964r", "rk512", "ascii"])
def test_a_dut_that_never_stops_sending_ends_the_run_under_a_cap_and_does_not_pass(protocol):
    pytest.importorskip("resource", reason="capping a process needs POSIX")
    command = [sys.executable, Path(__file__).with_name("babbling.py"), protocol]
    record = Record.model_validate_json(subprocess.run(command, capture_output=True, check=True).stdout)
    assert record.exit_status in (1, 3)
    assert [r.requirement for r in record.results if r.verdict == "pass" and r.needs == "active"] == []
