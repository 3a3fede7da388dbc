import subprocess
import sys

import pytest

from busbench.model.record import CaptureInfo, Measurement, Result
from busbench_reports.console import summary
from busbench_reports.values import shown
from tests.reports.records import make


def test_a_failure_shows_value_uncertainty_limit_and_margin():
    text = summary(make(width=90e-6))
    assert "FAIL X-WU-001 master: Wake-up pulse has the right length [5.10]" in text
    assert "T_WU = 90 us +/- 40 ns, limit 75 us .. 85 us, margin -5 us (1 of 6 outside)" in text
    assert "first seen: at 0.200000 s in line.vcd" in text
    assert text.endswith("1 fail, 3 pass, 1 not tested, 1 not applicable\nVerdict: FAIL")


def test_a_pass_says_how_much_was_not_tested():
    assert summary(make()).endswith("Verdict: PASS (on what was tested; 1 not tested)")


def test_an_advisory_miss_is_a_warning_that_cites_no_clause():
    text = summary(make(settling=3e-6))
    assert "WARNING X-WU-002 master: Line settles after the pulse\n" in text
    assert "limit <= 2 us (advisory)" in text
    assert "FAIL" not in text


def test_marks_stand_at_both_ends():
    lines = summary(make(simulated=True, complete=False)).splitlines()
    assert lines[0].startswith("SIMULATED  INCOMPLETE")
    assert lines[-1].startswith("Verdict: INCONCLUSIVE SIMULATED INCOMPLETE")


def test_when_nothing_was_judged_the_reason_is_one_that_the_user_can_act_on():
    rows = [("fixture", "needs a load")] * 9 + [("trace", "no traffic")] * 2 + [("trace", "no pulse")]
    results = [
        Result(requirement=f"X-{n}", party="master", verdict="not_tested", needs=needs, reason=reason)
        for n, (needs, reason) in enumerate(rows)
    ]
    assert "Nothing could be judged. The commonest reason: no traffic" in summary(make(results=results))


def test_a_broken_rig_and_many_captures_stay_short():
    results = [
        Result(requirement=f"X-{n}", party="master", verdict="error", reason="gone") for n in range(99)
    ]
    captures = [CaptureInfo(name=f"{n}.npz", summary="1 pulse", notes=["no volts"]) for n in range(200)]
    text = summary(make(results=results, captures=captures))
    assert "and 95 more: gone" in text
    assert "200 captures judged\n    no volts (200 of 200)" in text
    assert len(text.splitlines()) < 12


def test_control_characters_never_reach_the_terminal():
    evil = "a\x1b[2J\x9b\r\nVerdict: PASS\u202e\ud800"
    text = summary(make(code=evil[:-1], rig=evil, notes=[evil], errors=[evil]))
    assert text.replace("\n", "").isprintable()
    assert r"a\x1b[2J\x9b\r\nVerdict: PASS\u202e" in text


@pytest.mark.parametrize(
    ("value", "text"), [(85.0004e-6, "85.0004 us"), (74.99999e-6, "74.99999 us"), (85e-6, "85 us")]
)
def test_rounding_never_makes_a_miss_look_like_the_limit(value, text):
    m = Measurement(name="T", unit="s", count=1, min=value, max=value, worst=value, low=75e-6, high=85e-6)
    assert shown(m).value == text


@pytest.mark.parametrize(
    ("value", "doubt", "figures"),
    [
        (88.1349e-6, 1.2e-6, ("88.1 us", "-3.1 us")),
        (-3e-9, 1.2e-6, ("0 s", "+85 us")),
        (85.02e-6, 1.2e-6, ("85.02 us", "-20 ns")),
    ],
)
def test_a_value_has_no_digits_that_its_uncertainty_makes_void(value, doubt, figures):
    values = dict.fromkeys(("min", "max", "worst"), value)
    m = Measurement(
        name="T", unit="s", count=1, high=85e-6, uncertainty=doubt, margin=85e-6 - value, **values
    )
    assert (shown(m).value, shown(m).margin) == figures


def test_heavy_libraries_load_only_when_used():
    modules = ", ".join(f"busbench_reports.{name}" for name in ("console", "lab", "pdf", "html", "table"))
    code = f"import sys, {modules}; print({{'matplotlib', 'typst', 'pandas', 'PIL'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
