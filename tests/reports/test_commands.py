import pytest

from busbench.model.record import Result
from busbench_reports.diff import compare
from tests.reports.records import LAB, make


@pytest.fixture
def saved(tmp_path):
    def save(name, **changes):
        (tmp_path / name).mkdir()
        make(**changes).save(tmp_path / name)
        return tmp_path / name

    return save


def test_report_writes_each_format_and_leaves_the_record_alone(busbench, saved, tmp_path):
    run = saved("run", width=90e-6, complete=False)
    before = (run / "record.json").read_bytes()
    (tmp_path / "lab.toml").write_text(LAB + '[[waivers]]\nrequirement = "X-9"\nname = "QA"\nreason = "old"')
    formats = [word for name in ("pdf", "html", "csv", "junit") for word in ("--format", name)]
    ran = busbench("report", run, *formats, "--lab", "lab.toml", "--language", "ru")
    assert ran.status == 0
    assert {path.name for path in run.glob("report.*")} == {
        f"report.{e}" for e in ("pdf", "html", "csv", "xml")
    }
    assert "Протокол № TR-7 · НЕ ЗАВЕРШЕНО" in (run / "report.html").read_text("utf-8")
    assert "INCOMPLETE" in ran.out
    assert "The waiver of X-9 matches no result" in ran.out
    assert (run / "record.json").read_bytes() == before


def test_a_draft_is_replaced_but_an_issued_report_is_kept(busbench, saved, tmp_path):
    run = saved("run")
    (tmp_path / "lab.toml").write_text(LAB)
    assert "DRAFT until a lab file (--lab) gives lab.name" in busbench("report", run).out
    for _ in range(2):
        busbench("report", run, "--lab", "lab.toml")
    issued = (run / "report.pdf").read_bytes()
    assert len(list(run.glob("*.pdf"))) == 1
    assert "Kept the earlier report" in busbench("report", run).out
    assert (run / "report.1.pdf").read_bytes() == issued != (run / "report.pdf").read_bytes()


def test_report_goes_elsewhere_on_request(busbench, saved, tmp_path):
    assert busbench("report", saved("run") / "record.json", "--format", "junit", "--out", "a/b").status == 0
    assert (tmp_path / "a" / "b" / "report.xml").is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["report", "absent"], "absent: No such file"),
        (["report", "run", "--lab", "absent.toml"], "absent.toml: No such file"),
        (["report", "run", "--out", "run/record.json"], "Cannot make the folder"),
        (["diff", "run", "."], "record.json: No such file"),
        (["diff", "run", "other"], "different protocols, example and owen"),
    ],
)
def test_bad_input(busbench, saved, arguments, message):
    saved("run"), saved("other", protocol="owen")
    ran = busbench(*arguments)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_diff_lists_verdicts_first_and_then_the_greatest_loss_of_margin(busbench, saved):
    ran = busbench("diff", saved("a"), saved("b", code="0x8011", width=81e-6, cycle=1.1e-3))
    assert ran.status == 1
    assert ran.out.splitlines() == [
        "Changed verdicts",
        "  REGRESSION X-ERR-001 master: pass -> fail (ErrorType: 0x8011, expected 0x8023)",
        "",
        "Shrinking margins",
        "  X-TIM-001 master: T_cycle margin +1 ms -> +100 us (value 2 ms -> 1.1 ms, limit >= 1 ms)",
        "  X-WU-001 master: T_WU margin +5 us -> +4 us (value 80 us -> 81 us, limit 75 us .. 85 us)",
        "",
        "Regressions: 1. Changed verdicts: 1. Shrinking margins: 2.",
    ]


def test_a_mend_or_a_smaller_margin_is_no_regression(busbench, saved):
    ran = busbench("diff", saved("a", code="0x8011"), saved("b", width=84e-6, simulated=True))
    assert ran.status == 0
    assert "X-ERR-001 master: fail -> pass" in ran.out
    assert "The second run is SIMULATED." in ran.out


def test_a_change_within_the_uncertainty_is_no_shrinkage():
    assert compare(make(), make(width=80.05e-6)).margins == []
    assert len(compare(make(), make(width=80.06e-6)).margins) == 1


@pytest.mark.parametrize(
    ("before", "after", "regression"),
    [
        *(
            ("pass", lost, True)
            for lost in ("inconclusive", "not_tested", "not_applicable", "error", "absent")
        ),
        *((earlier, "fail", True) for earlier in ("warning", "inconclusive", "not_tested", "absent")),
        ("warning", "not_tested", True),
        ("pass", "warning", False),
        ("fail", "not_tested", False),
        ("not_tested", "inconclusive", False),
        ("absent", "pass", False),
    ],
)
def test_what_counts_as_a_regression(before, after, regression):
    def run(status):
        if status == "absent":
            return make(results=[])
        verdict = status.replace("warning", "fail")
        return make(
            results=[Result(requirement="X", party="master", verdict=verdict, advisory=verdict != status)]
        )

    assert [change.regression for change in compare(run(before), run(after)).changes] == [regression]
