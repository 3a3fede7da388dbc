import csv
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.model.record import Record
from busbench_reports.junit import write_junit
from busbench_reports.table import COLUMNS, to_dataframe, write_csv
from tests.reports.records import make, with_text_everywhere


def test_the_dataframe_has_a_row_for_each_value_in_si_units():
    frame = to_dataframe(make(width=90e-6, settling=3e-6, code="=1")).set_index("requirement")
    assert frame.verdict.tolist() == ["fail", "fail", "pass", "fail", "not_tested", "not_applicable"]
    row = frame.loc["X-WU-001"]
    assert (row["count"], row.failed, row.worst, row.high, row.source) == (6, 1, 90e-6, 85e-6, "Table 9")
    assert row.margin == pytest.approx(-5e-6)
    assert frame.loc["X-WU-002", ["advisory", "outcome", "source"]].tolist() == [True, "warning", ""]
    assert frame.loc["X-ERR-001"].observed == "=1"
    assert pd.isna(frame.loc["X-PHY-001"].margin)


def test_csv_keeps_numbers_whole_and_says_that_it_is_simulated(tmp_path):
    record = make(width=90.123456789e-6, simulated=True)
    write_csv(record, tmp_path / "r.csv")
    frame = pd.read_csv(tmp_path / "r.csv")
    assert frame.margin[0] == pytest.approx(-5.123456789e-6, rel=1e-12, abs=0)
    assert frame.simulated.all()


def test_an_empty_record_has_a_header(tmp_path):
    write_csv(Record(), tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text("utf-8-sig").strip() == ",".join(COLUMNS)


@given(st.text('=+-@;,"\t\r\n Ж', min_size=1, max_size=6))
def test_no_cell_starts_a_formula_with_either_delimiter(tmp_path, start):
    write_csv(make(code=f"{start}SUM(A1)", id=f"{start}SUM(A1)"), tmp_path / "r.csv")
    for delimiter in ",;":
        with (tmp_path / "r.csv").open(encoding="utf-8-sig", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row if "SUM" in cell]
        assert cells
        assert not [cell for cell in cells if cell.lstrip(" ")[0] in "=+-@\t\r"]


def junit(record, folder):
    write_junit(record, folder / "r.xml")
    return ElementTree.parse(folder / "r.xml").find("testsuite")


def test_junit_shows_only_a_pass_as_passed(tmp_path):
    suite = junit(make(width=84.99e-6, settling=3e-6, code="0x8011"), tmp_path)
    marks = {
        c.get("name"): [(e.tag, e.get("type")) for e in c if e.get("type")] for c in suite.iter("testcase")
    }
    assert marks == {
        "X-WU-001": [("skipped", "inconclusive")],
        "X-WU-002": [("skipped", "warning")],
        "X-TIM-001": [],
        "X-ERR-001": [("failure", "fail")],
        "X-PHY-001": [("skipped", "not_tested")],
        "X-OPT-001": [("skipped", "not_applicable")],
    }
    assert [suite.get(name) for name in ("tests", "failures", "errors", "skipped")] == ["6", "1", "0", "4"]


@pytest.mark.parametrize(
    "changes",
    [{}, {"width": 90e-6}, {"settling": 3e-6}, {"complete": False}, {"errors": ["gone"]}, {"results": []}],
)
def test_junit_is_red_exactly_when_the_run_is(tmp_path, changes):
    record = make(**changes)
    suite = junit(record, tmp_path)
    assert (suite.get("failures") == suite.get("errors") == "0") == (record.exit_status == 0)


def test_junit_stays_well_formed(tmp_path):
    suite = junit(with_text_everywhere("]]></a>&\x00\x1b\uffff"), tmp_path)
    assert r"]]></a>&\x00\x1b\uffff" in suite.find(".//failure").text
