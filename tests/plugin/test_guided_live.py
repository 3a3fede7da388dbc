"""Tests in which the bench drives the DUT while an operator acts. A script plays the operator."""

import pytest

from busbench.drivers.operator import Operator
from busbench.protocols.iolink.isdu import APPLICATION_TAG, ErrorType
from busbench.traces.can import Frame
from busbench.units import SECOND
from busbench_conformance.runner import run_tests
from pytest_busbench import rig as rigs
from pytest_busbench.rigfile import load_rig
from pytest_busbench.run import Run
from tests.records import having, result


@pytest.fixture
def attended(monkeypatch):
    """`act(world, prompt)` does what the prompt asks, and returns what is typed, or nothing for yes."""
    worlds, build = [], rigs.build_world
    monkeypatch.setattr(rigs, "build_world", lambda spec: worlds.append(build(spec)) or worlds[-1])

    def run(rig, requirement, act, *settings):
        operator = Operator("x", ask=lambda prompt: act(worlds[-1], prompt) or "yes")
        run = Run(load_rig(rig, assignments=settings), keep=False, operator=operator)
        record = run_tests(run, ["-k", "test_guided"], quiet=True, only=[requirement])
        assert not record.errors and having(record, "fail") <= {requirement}
        return result(record, requirement, record.dut)

    return run


@pytest.mark.parametrize(
    ("code", "verdict"), [(ErrorType.SERV_NOTAVAIL_LOCCTRL, "pass"), (ErrorType.ACCESS_DENIED, "fail")]
)
def test_a_local_operation_of_an_io_link_device(attended, code, verdict):
    def act(world, prompt):
        if "Start the local" in prompt:
            world.device.parameters.refusal = lambda request: code if request.data else None
        if "End the local" in prompt:
            del world.device.parameters.refusal
        return str(APPLICATION_TAG) if "Index" in prompt else None

    found = attended("sim:iolink", "IOL-ERR-006", act)
    assert (found.verdict, found.checks[0].entered) == (verdict, True)


@pytest.mark.parametrize(
    ("rig", "row"),
    [
        ("sim:fsoe", "SSM-019"),
        ("sim:fsoe", "SSM-052"),
        ("sim:fsoe", "SSM-064"),
        ("sim:fsoe-master", "MSM-042"),
    ],
)
@pytest.mark.parametrize("works", [True, False])
def test_a_local_reset_of_an_fsoe_node(attended, rig, row, works):
    def act(world, prompt):
        if works and "Within" in prompt:
            world.clock.at(world.clock.now_ns() + 2 * SECOND, world.node.local_reset)

    assert attended(rig, f"FSOE-{row}", act).verdict == ("pass" if works else "fail")


@pytest.mark.parametrize(("rig", "row"), [("sim:fsoe", "DAT-004"), ("sim:fsoe-master", "DAT-005")])
@pytest.mark.parametrize(
    ("question", "verdict"), [("none", "pass"), ("off for all", "fail"), ("on at first", "not_tested")]
)
def test_the_operator_watches_fsoe_s_outputs(attended, rig, row, question, verdict):
    def act(world, prompt):
        return "no" if question in prompt else None

    assert (
        attended(rig, f"FSOE-{row}", act, "allow=process-data", "process_data=01 00 00 00").verdict == verdict
    )


@pytest.mark.parametrize("works", [True, False])
def test_a_change_of_state_of_a_devicenet_slave(attended, works):
    def act(world, prompt):
        if works and "change an input of" in prompt:
            world.clock.at(world.clock.now_ns() + 5 * SECOND, lambda: change(world))

    def change(world):
        world.node.slave.set_inputs(b"new")
        world.hear(Frame(0, 0x7F0, b""))

    assert attended("sim:devicenet", "DNET-IO-011", act).verdict == ("pass" if works else "fail")
