"""Guided steps: every one can pass and can fail, and nobody is waited for."""

import os
import sys
import tomllib
from importlib.util import find_spec

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader

from busbench.drivers.operator import Operator, parse_reading
from busbench.errors import NotTestedError
from busbench.model.judge import Judge
from busbench.model.record import Record
from busbench.model.verdicts import Rule
from busbench.suite import load_suite, protocol_names
from busbench_conformance.coverage import coverage
from pytest_busbench.answer_sheet import answer_sheet
from pytest_busbench.steps import conduct, steps_of
from tests.records import result


@pytest.mark.parametrize("protocol", protocol_names())
def test_every_fixture_and_manual_row_is_automated_or_guided(protocol):
    rows = [row for row in coverage(load_suite(protocol)) if row.requirement.needs in ("fixture", "manual")]
    assert rows and [row.requirement.id for row in rows if not (row.automated or row.guided)] == []


def answers_for(step, dut, pick, spoil=None):
    """Answers inside the limits, but for `spoil`. Each choice falls on its option number `pick`."""
    answers, chosen, read, judged = {"applies": "yes"}, {"dut": dut}, {}, []
    for key, question in step.ask.items():
        if any(chosen.get(name) not in options for name, options in question.when.items()):
            continue
        if question.options:
            answers[key] = chosen[key] = question.options[pick % len(question.options)]
            continue
        low, high = (
            read[b] if isinstance(b, str) else b[chosen[question.by]] if isinstance(b, dict) else b
            for b in (question.low, question.high)
        )
        if question.unit is None or (low, high) != (None, None):
            judged.append(key)
        if question.unit is None:
            answers[key] = key != spoil
            continue
        if key == spoil:
            value = high * 2 if high else low - abs(low) / 2 - 1e-3
        else:
            value = (
                1
                if (low, high) == (None, None)
                else high / 2
                if low is None
                else (low + (high or 2 * low + 1)) / 2
            )
        read[key] = value
        answers[key] = f"{value:.9g} {question.unit}" + f" +- 1e-15 {question.unit}" * bool(question.unit)
    return answers, judged


@pytest.mark.parametrize("protocol", protocol_names())
def test_each_step_passes_good_answers_and_fails_each_bad_one(protocol):
    suite = load_suite(protocol)

    def verdict(name, step, dut, answers):
        judge = Judge(suite.requirements, dut, Rule.GUARDED)
        operator = Operator("x", {f"{name}.{key}": value for key, value in answers.items()})
        conduct(name, step, "", dut, operator, judge.on(name))
        return judge.ledger.tally(name, dut).verdict()[0]

    for name, step in steps_of(suite).items():
        for dut in suite.requirements[name].parties:
            for pick in range(8 if any(question.options for question in step.ask.values()) else 1):
                good, judged = answers_for(step, dut, pick)
                assert judged and verdict(name, step, dut, good) == "pass", name
                for key in judged:
                    assert verdict(name, step, dut, answers_for(step, dut, pick, key)[0]) == "fail", (
                        name,
                        key,
                    )
    assert set(tomllib.loads(answer_sheet(suite, "device"))) <= {"operator", *suite.requirements}


@pytest.mark.parametrize(
    ("text", "unit", "reading"),
    [
        ("24.1 V +- 50 mV", "V", (24.1, 0.05)),
        ("24,1V ± 1 %", "V", (24.1, 0.241)),
        ("25 kΩ +/- 100 Ohm", "ohm", (25e3, 100)),
        ("10 mA", "A", (0.01, 0.0008)),
        ("20 m", "m", (20, 1.1)),
        ("0.2 % +- 0.01 %", "%", (0.2, 0.01)),
        (3, "", (3, 0)),
    ],
)
def test_readings(text, unit, reading):
    assert parse_reading(text, unit) == pytest.approx(reading)


@pytest.mark.parametrize("text", [35, "35", "35 V", "35 mA +- 0 A", "nan A", "1 A +- 1 A +- 1 A", True, "A"])
def test_a_reading_that_could_be_misread_is_refused(text):
    with pytest.raises(ValueError):
        parse_reading(text, "A")


@given(st.text("0123456789.,eE+-± %mkVA/", max_size=14), st.sampled_from(["V", "%", "m", ""]))
def test_any_text_is_a_reading_or_refused(text, unit):
    try:
        assert parse_reading(text, unit)[1] >= 0
    except ValueError as error:
        assert str(error)


def test_at_the_terminal_a_slip_is_asked_again_and_the_end_of_input_skips_the_rest():
    typed = ["twelve", "12 V +- 0.1 V"]

    def ask(prompt):
        if not typed:
            raise EOFError
        return typed.pop(0)

    operator = Operator("x", ask=ask)
    assert operator.read("a", "?", "V") == (12, 0.1)
    with pytest.raises(NotTestedError, match="skipped"):
        operator.confirm("b", "?")
    assert operator.ask is None


ANSWERS = """
operator = "Bench 2"
[IOL-PHY-001]
VTHH = "13.5 V +- 0.1 V"
[IOL-PHY-002]
VTHL = "11.45 V +- 0.1 V"
[IOL-PHY-017]
VRQH_D = "1.2 V"
[IOL-PHY-018]
applies = false
[IOL-MEC-001]
pins = "yes"
[IOL-NONE]
x = 1
"""


def test_a_run_with_a_file_of_answers(busbench, tmp_path):
    (tmp_path / "a.toml").write_text(ANSWERS)
    ran = busbench(
        "run", "sim:iolink", "--answers", "a.toml", "--out", "run", "--", "-k", "guided or side_leaves"
    )
    record = Record.load(tmp_path / "run")
    names = ("PHY-001", "PHY-002", "PHY-017", "PHY-018", "MEC-001", "PHY-003")
    found = [result(record, f"IOL-{name}", "device") for name in names]
    assert [each.verdict for each in found] == [
        "fail",
        "inconclusive",
        "pass",
        "not_applicable",
        "inconclusive",
        "not_tested",
    ]
    assert (ran.status, record.operator, found[2].reason) == (1, "Bench 2", "")
    assert found[0].measurements[0].entered and found[4].checks[0].entered
    assert "No test asked for the answers IOL-NONE.x." in record.notes
    assert "operator" in " ".join(
        page.extract_text() for page in PdfReader(tmp_path / "run/report.pdf").pages
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('operator = "x"\n[IOL-PHY-001]\nVTH = "1 V"', "IOL-PHY-001 asks for no 'VTH'"),
        ('operator = "x"\n[IOL-PHY-001]\nVTHH = 12', "lacks its unit"),
        ('[IOL-PHY-001]\nVTHH = "12 V"', "does not say who answered"),
    ],
)
def test_a_wrong_answer_costs_no_run(busbench, tmp_path, text, said):
    (tmp_path / "a.toml").write_text(text)
    ran = busbench("run", "sim:iolink", "--answers", "a.toml")
    assert (ran.status, said in ran.err, (tmp_path / "busbench-runs").exists()) == (2, True, False)


def test_an_unattended_run_never_waits(busbench, tmp_path):
    busbench(
        "run", "sim:iolink", "--operator", "x", "--out", "run", "--no-pdf", "--", "-k", "guided or high_side"
    )
    assert result(Record.load(tmp_path / "run"), "IOL-PHY-001").reason.startswith(
        "a guided step: needs an operator"
    )


@pytest.mark.skipif(not find_spec("termios"), reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    "command",
    [
        ["busbench_conformance.cli", "run", "sim:iolink"],
        ["pytest", "--pyargs", "busbench_conformance", "--rig=sim:iolink"],
    ],
)
def test_an_operator_at_a_real_terminal(tmp_path, command):
    import subprocess

    keyboard, terminal = os.openpty()
    os.write(keyboard, b"12 V +- 0.1 V\n")
    options = ["--operator=x", "--out=run", "--no-pdf", *["--"] * ("run" in command), "-k", "IOL-PHY-001"]
    ran = subprocess.run(
        [sys.executable, "-m", *command, *options],
        cwd=tmp_path,
        stdin=terminal,
        capture_output=True,
        text=True,
        timeout=200,
    )
    os.close(keyboard)
    os.close(terminal)
    assert "Raise the source slowly" in ran.stdout
    assert (ran.returncode, result(Record.load(tmp_path / "run"), "IOL-PHY-001").verdict) == (0, "pass")
