"""A device's mandatory parameters, and those of its profile."""

import math
from decimal import Decimal
from typing import Any

import pytest

from busbench.drivers.rs485 import LINE
from busbench.errors import NotApplicableError, NotTestedError
from busbench.model.figures import TableFigure
from busbench.model.limits import Basis, Limit
from busbench.protocols.owen.codes import CODES, code_text
from busbench.protocols.owen.formats import INTEGERS, NUMBERS, Kind, LastError, encode
from busbench.protocols.owen.frames import name_hash
from busbench.protocols.owen.master import Answer, Outcome
from busbench.protocols.owen.parameters import DELAY_NAMES, MANDATORY, Catalog, Input
from busbench.units import MS, SECOND
from busbench_conformance.owen.line_master import LineMaster
from busbench_conformance.owen.writing import Target, safe_names, same_value
from pytest_busbench.recorder import Recorder
from pytest_busbench.rig import Rig

pytestmark = [pytest.mark.protocol("owen"), pytest.mark.dut("device"), pytest.mark.needs(LINE)]

#: The mandatory parameters by the number of their requirement.
NUMBERED = dict(enumerate(("dev", "ver", "bPS", "Len", "PrtY", "Sbit", "A.Len", "Addr", "n.Err"), 1))


def rows(first: int, last: int) -> list[Any]:
    return [
        pytest.param(NUMBERED[number], marks=pytest.mark.requirement(f"OWEN-PAR-{number:03}"))
        for number in range(first, last + 1)
    ]


def readable(device: LineMaster, record: Recorder, name: str) -> Answer | None:
    """Read it, twice if need be. A damaged reply is another rule's finding."""
    # The source's description counts here, whatever the profile says.
    catalog, device.catalog = device.catalog, Catalog({})
    try:
        answer = device.read(name)
        answer = answer if answer.ok else device.read(name)
    finally:
        device.catalog = catalog
    if answer.outcome is Outcome.FAULTY:
        raise NotTestedError(f"{name} got a {answer}")
    if answer.outcome is Outcome.SILENCE:
        device.connect()
    return (
        answer if record.check(f"{name} can be read", answer.ok, f"a read of {name} got: {answer}") else None
    )


def in_range(record: Recorder, name: str, answer: Answer) -> int:
    value = int.from_bytes(answer.data)
    record.measure(Limit(name, "", 0, MANDATORY[name].max, "6.1"), value, 0)
    return value


@pytest.mark.parametrize("name", rows(1, 2))
def test_name_and_version(device: LineMaster, record: Recorder, name: str) -> None:
    if answer := readable(device, record, name):
        record.measure(Limit(f"length of {name}", "", 1, 8, "6.1"), len(answer.data), 0)
        record.judge.identify("device", {"Name" if name == "dev" else "Firmware": str(answer.value).strip()})


@pytest.mark.parametrize("name", rows(3, 8))
def test_network_setting(device: LineMaster, record: Recorder, name: str) -> None:
    if answer := readable(device, record, name):
        # A read may give the stored value, which differs from the working one until APLY.
        basis = Basis.STANDARD if name in ("A.Len", "Addr") else Basis.ADVISORY
        record.expect(
            f"{name} in use", in_range(record, name, answer), device.home.codes()[name], basis=basis
        )


@pytest.mark.parametrize("name", rows(9, 9))
def test_last_error(device: LineMaster, record: Recorder, name: str) -> None:
    if (answer := readable(device, record, name)) and isinstance(answer.value, LastError):
        record.check("it is a code of the table", answer.value.code in CODES, code_text(answer.value.code))


@pytest.mark.requirement("OWEN-PAR-010")
def test_reply_delay_setting(device: LineMaster, record: Recorder) -> None:
    name = device.delay_name()
    if answer := readable(device, record, name):
        in_range(record, name, answer)
        record.judge.identify("device", {"Reply delay parameter": f"{name} (hash {name_hash(name):04X})"})


@pytest.mark.provokes("OWEN-FRM-00[1-6]", "OWEN-ADR-001", "OWEN-TXN-00[2-4]")
@pytest.mark.provokes("OWEN-DAT-00[1-68]", "OWEN-DAT-010", "OWEN-EXC-00[23]")
def test_each_parameter_of_the_profile(device: LineMaster, record: Recorder) -> None:
    table = []
    for name, parameter in device.settings.parameters.items():
        if parameter.type is not Kind.COMMAND:
            for index in dict.fromkeys((parameter.first_index, *parameter.index_set[-1:])):
                answer = device.read(name, index)
                shown = answer.detail if answer.outcome is Outcome.VALUE else str(answer)
                table.append([name if index is None else f"{name}[{index}]", parameter.type.value, shown])
    device.connect()
    if table:
        title = "Parameters, as read"
        record.figure(TableFigure(key=title, title=title, columns=["Parameter", "Type", "Value"], rows=table))


@pytest.mark.provokes("OWEN-DAT-007")
def test_time_stamps(rig: Rig, device: LineMaster) -> None:
    stamped = {
        name: each for name, each in device.settings.parameters.items() if each.time and not each.exception
    }
    if not stamped:
        raise NotApplicableError("the profile has no parameter with a time stamp")
    name = min(stamped, key=lambda name: stamped[name].period)
    device.read(name, stamped[name].first_index)
    rig.timer.sleep(
        min(4 * (stamped[name].period * SECOND + 100 * MS + 2 * device.line.latency_ns), 250 * SECOND)
    )
    device.read(name, stamped[name].first_index)


@pytest.mark.requirement("OWEN-TXN-006")
@pytest.mark.provokes("OWEN-TXN-005")
def test_a_write_replaces_the_value(rig: Rig, device: LineMaster, record: Recorder) -> None:
    for name in safe_names(device) or [device.delay_name()]:
        target = Target.claim(rig, device, name)
        other = target.other()
        answer = device.exchange(target.request(other))
        if not answer.ok:
            record.skipped(f"a write of {name} got: {answer}")
        elif target.holds(other) or name not in DELAY_NAMES:
            problem = f"{name} was acknowledged as {target.parameter.decode(other)}, and reads otherwise"
            record.check("an acknowledged write is read back", target.holds(other), problem)
        else:
            # It may read as its working value until APLY.
            record.not_tested("needs a parameter with safe = true in the profile")


@pytest.mark.requirement("OWEN-DAT-009")
def test_indices_of_a_tree(device: LineMaster, record: Recorder) -> None:
    nodes = {
        name: each for name, each in device.settings.parameters.items() if isinstance(each.indices, tuple)
    }
    if not nodes:
        raise NotApplicableError("the profile has no tree: no parameter has a list of indices")
    for name, parameter in nodes.items():
        for index in parameter.index_set[:: math.ceil(len(parameter.index_set) / 16)]:
            answer = device.read(name, index)
            if answer.outcome in (Outcome.VALUE, Outcome.ERROR):
                rule = "a node has the index of its leftmost leaf"
                record.check(rule, answer.ok, f"{name}[{index}]: {answer}", basis=Basis.DECLARED)
            else:
                record.inconclusive(f"{name}[{index}]: {answer}")


@pytest.mark.requirement("OWEN-EXC-001")
def test_a_value_that_cannot_be_given(device: LineMaster, record: Recorder) -> None:
    failing = {name: each for name, each in device.settings.parameters.items() if each.exception is not None}
    if not failing:
        raise NotTestedError("needs a sensor taken off, and its code as `exception` in the profile")
    for name, parameter in failing.items():
        answer = device.read(name)
        if answer.outcome is Outcome.SILENCE or answer.damaged:
            device.connect()
            answer = device.read(name)
        rule, ok = "it gives the declared exception", answer.exception == parameter.exception_code
        record.check(rule, ok, f"{name}: {answer}", basis=Basis.DECLARED)


def offer(device: LineMaster, source: Input, value: float | Decimal) -> bool:
    """Send a value as another device's, if its type can hold it."""
    try:
        data = encode(source.type, value)
    except ValueError:
        return False
    device.exchange(device.frame(source.name, False, data, source.address), expected=False)
    return True


@pytest.mark.requirement("OWEN-ADR-007")
def test_network_inputs(device: LineMaster, record: Recorder) -> None:
    inputs = [(name, each, each.source) for name, each in device.settings.parameters.items() if each.source]
    if not inputs:
        raise NotApplicableError("the profile has no network input")
    for name, parameter, source in inputs:
        if not parameter.safe or source.type not in NUMBERS:
            record.skipped(f"{name} needs safe = true, and a number as its source")
            continue
        before = device.read(name, parameter.first_index).value
        try:
            for value in (math.ceil(parameter.min or 0), math.floor(parameter.max or 0)):
                if not offer(device, source, value):
                    record.skipped(f"the source of {name} cannot hold {value}")
                    continue
                answer = device.read(name, parameter.first_index)
                if answer.outcome in (Outcome.SILENCE, Outcome.FAULTY):
                    record.inconclusive(f"{name}: {answer}")
                    continue
                got = parameter.unpack(answer.data).data
                ok = answer.ok and same_value(parameter, got, parameter.encode(value))
                record.check(
                    "it takes the value from the bus", ok, f"{value} was sent, and {name} gave: {answer}"
                )
        finally:
            if isinstance(before, int | float | Decimal) and math.isfinite(before):
                offer(device, source, round(before) if source.type in INTEGERS else before)
