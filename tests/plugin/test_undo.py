import json

import pytest

from busbench.errors import InputError, NotTestedError
from busbench_conformance.runner import run_tests
from pytest_busbench import rig
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from pytest_busbench.undo import Journal, restorer
from tests.records import having


@restorer
def put(dut, name, value):
    if dut.get("locked"):
        raise NotTestedError("the DUT is locked")
    dut[name] = value


def journal_of(path, dut):
    return Journal(path, "none", {"dut": dut}.__getitem__)


def test_changes_are_put_back_newest_first(tmp_path):
    dut = {"a": 3}
    journal = journal_of(tmp_path / "undo.json", dut)
    journal.add(put, "a", name="a", value=1)
    journal.add(put, "a", name="a", value=2)
    journal.add(put, "b", name="b", value=0).cancel()
    journal.restore()
    assert (dut, journal.report(), list(tmp_path.iterdir())) == ({"a": 1}, [], [])


def test_what_cannot_be_put_back_is_reported_and_left_to_the_next_run(tmp_path):
    dut = {"locked": True}
    journal = journal_of(tmp_path / "undo.json", dut)
    with journal.add(put, "a", name="a", value=1):
        dut["a"] = 2
    assert journal.report()[0].startswith("NOT RESTORED: a (the DUT is locked). The next run tries again")
    dut["locked"] = False
    journal_of(tmp_path / "undo.json", dut).restore()
    assert dut["a"] == 1


def test_a_later_change_that_was_stuck_does_not_come_back(tmp_path):
    dut = {}
    journal = journal_of(tmp_path / "undo.json", dut)
    journal.add(put, "a", name="a", value="original")
    journal.add(put, "a", name="a", value="changed").problem = "refused"
    journal.restore()
    assert (dut, journal.pending) == ({"a": "original"}, [])


def test_nothing_is_changed_where_the_old_value_cannot_be_kept(tmp_path):
    journal = journal_of(tmp_path / "gone" / "undo.json", {})
    with pytest.raises(NotTestedError, match="a was left alone"):
        journal.add(put, "a", name="a", value=1)
    assert journal.pending == []


def test_a_journal_can_name_only_restorers(tmp_path):
    path = tmp_path / "undo.json"
    path.write_text(
        json.dumps([{"restorer": "os:mkdir", "what": "a", "values": {"path": str(tmp_path / "x")}}])
    )
    journal = journal_of(path, {})
    journal.restore()
    assert len(journal.pending) == 1 and not (tmp_path / "x").exists()
    path.write_text("[{")
    with pytest.raises(InputError, match="damaged"):
        journal_of(path, {})


WRITES = """
import pytest
from busbench.protocols.iolink.isdu import APPLICATION_TAG

@pytest.mark.requirement("LAB-1", text="The tag can be written")
def test_write(device, record):
    device.keep(APPLICATION_TAG)
    exchange, left = device.line.exchange, iter(range({messages}))

    def interrupted(*arguments, **options):
        reply = exchange(*arguments, **options)
        if next(left, None) is None:
            device.line.exchange = exchange
            raise KeyboardInterrupt
        return reply

    device.line.exchange = interrupted
    device.write(APPLICATION_TAG, b"a tag of several messages")
    raise KeyboardInterrupt
"""


def run_on_a_watched_device(path, source, monkeypatch):
    """The device's values must end as they began, with its supply off and nothing held against it."""
    worlds, build = [], rig.build_world
    monkeypatch.setattr(rig, "build_world", lambda spec: worlds.append(build(spec)) or worlds[-1])
    path.write_text(source)
    run = Run(load_rig("sim:iolink"), keep=False)
    values = dict(worlds[0].device.parameters.values)
    record = run_tests(run, quiet=True, files=[path])
    assert (worlds[0].device.parameters.values, worlds[0].supply.volts) == (values, 0)
    unrestored = [note for note in record.notes if "NOT RESTORED" in note]
    assert (unrestored, having(record, "fail")) == ([], set())
    return record


@pytest.mark.parametrize("messages", [0, 2, 4, 5])
def test_ctrl_c_after_any_message_of_a_write_leaves_the_old_value(tmp_path, monkeypatch, messages):
    source = WRITES.format(messages=messages)
    assert not run_on_a_watched_device(tmp_path / f"test_write_{messages}.py", source, monkeypatch).complete


IN_A_FIXTURE = """
import pytest
from busbench.errors import NotTestedError
from busbench.protocols.iolink.isdu import APPLICATION_TAG

@pytest.fixture
def tagged(device):
    device.write(APPLICATION_TAG, b"changed")
    raise {error}

@pytest.mark.requirement("LAB-1", text="Never reached")
def test_it(tagged):
    pass
"""


@pytest.mark.parametrize("error", ["KeyboardInterrupt", "NotTestedError"])
def test_what_a_fixture_changed_before_it_stopped_is_put_back(tmp_path, monkeypatch, error):
    record = run_on_a_watched_device(
        tmp_path / f"test_{error}.py", IN_A_FIXTURE.format(error=error), monkeypatch
    )
    assert (record.complete, record.errors) == (False, [])
    assert any("No test could run" in note for note in record.notes) == (error == "NotTestedError")
