import io
import math
import os
import re
import subprocess
import sys

import matplotlib
import pytest
from PIL import Image
from pypdf import PdfReader

from busbench.errors import BenchError
from busbench.model.figures import TableFigure
from busbench.model.paperwork import Lab, ReportInfo, Waiver
from busbench.model.record import CaptureInfo, Record, Result
from busbench.model.verdicts import Rule
from busbench_reports.console import summary
from busbench_reports.pdf import is_draft, render_pdf, write_pdf
from busbench_reports.table import to_dataframe
from tests.reports.records import LAB, make, with_lab, with_text_everywhere


def pages(pdf):
    reader = PdfReader(io.BytesIO(pdf if isinstance(pdf, bytes) else render_pdf(pdf)))
    return [" ".join(page.extract_text().replace("\u200b", "").split()) for page in reader.pages]


def text(record):
    return " ".join(pages(record))


@pytest.fixture(scope="module")
def failing():
    record = make(width=90e-6, settling=3e-6, code="0x8011", plots=True, simulated=True, complete=False)
    pdf = render_pdf(record)
    return record, pdf, pages(pdf)


def test_the_first_page_answers_the_question(failing):
    first = failing[2][0]
    assert "IEC 61131-9 (GOST R IEC 61131-9-2017)" in first
    assert "Edition 2013" in first
    assert re.search("Overall verdict ✗ ?FAIL", first)
    assert "T_WU = 90 µs ± 40 ns, limit 75 … 85 µs, margin −5 µs" in first
    assert "ErrorType: 0x8011, expected 0x8023" in first
    assert "This does not replace the consortium's test." in first


def test_every_page_has_the_marks_the_id_and_its_number(failing):
    every = failing[2]
    for number, page in enumerate(every, 1):
        assert re.search("DRAFT ?SIMULATED ?INCOMPLETE", page)
        assert "Report 20260304-abcdef" in page
        assert f"Page {number} of {len(every)}" in page
    assert "End of report" in every[-1]


def test_the_body_shows_all_of_the_record(failing):
    record, _, every = failing
    whole = " ".join(every)
    wanted = ["DS1ZA0001", "2025-11-30", "ab" * 32, "0.35 bit times", "needs a load", "M A2 00", "parity"]
    wanted += ["T_WU 75 … 85 µs", "worst point: 0.35 bit times", "try 2", "write 16", "T_WU (µs)"]
    assert [part for part in wanted + [r.requirement for r in record.results] if part not in whole] == []
    assert "certif" not in whole.lower()


def test_results_go_by_clause(failing):
    clauses = re.findall(r"master, clause (\S+)", " ".join(failing[2]))
    assert clauses == ["5.9", "5.10", "A.3", "C.2"]


def test_only_a_limit_of_the_standard_is_attributed_to_it(failing):
    whole = " ".join(failing[2])
    assert "standard Table 9" in whole
    assert "Table 77" not in whole
    assert "Table 88" not in whole
    assert "Not met: X-WU-001 (5.10); X-ERR-001 (C.2)." in whole
    declared = text(make(cycle=0.5e-3))
    assert "misses limits that were declared for it" in declared
    assert "does not conform" not in declared


def test_it_is_pdf_a_3_with_bookmarks_and_the_record(failing):
    record, pdf, _ = failing
    reader = PdfReader(io.BytesIO(pdf))
    assert (reader.xmp_metadata.pdfaid_part, reader.xmp_metadata.pdfaid_conformance) == ("3", "B")
    assert Record.model_validate_json(reader.attachments["record.json"][0]) == record
    assert "4. Results by clause" in [entry.title for entry in reader.outline if not isinstance(entry, list)]


def test_another_process_in_another_time_zone_makes_the_same_bytes(failing, tmp_path):
    failing[0].save(tmp_path)
    command = [sys.executable, "-m", "busbench_conformance.cli", "report", tmp_path]
    subprocess.run(command, check=True, env=os.environ | {"TZ": "Asia/Tokyo", "PYTHONHASHSEED": "7"})
    assert (tmp_path / "report.pdf").read_bytes() == failing[1]


def test_a_users_plot_style_changes_nothing_and_is_left_alone(failing):
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        assert render_pdf(failing[0]) == failing[1]
        assert matplotlib.rcParams["axes.facecolor"] == "black"


def test_a_pass_with_a_lab_file_is_no_draft_and_says_what_it_leaves_out(tmp_path):
    Image.new("RGB", (90, 30), "navy").save(tmp_path / "logo.png")
    pdf = render_pdf(with_lab(make(), tmp_path, LAB.replace("[lab]", '[lab]\nlogo = "logo.png"')))
    first, whole = pages(pdf)[0], " ".join(pages(pdf))
    assert "1 of the 5 applicable requirements were not tested" in first
    assert "Report TR-7" in first
    assert len(PdfReader(io.BytesIO(pdf)).pages[0].images) == 1
    assert "Of these, judged against advisory limits only: 1" in whole
    assert "Authorised by Head of laboratory Date of issue 2026-03-05" in whole
    assert not re.search("DRAFT|SIMULATED|INCOMPLETE|missing", whole)
    assert not is_draft(pdf)
    assert is_draft(render_pdf(make(language="ru")))


def test_a_waiver_stands_beside_the_unchanged_verdict():
    waiver = Waiver(requirement="X-WU-001", name="Product owner", reason="mended in revision B")
    first = pages(make(width=90e-6, waivers=[waiver]))[0]
    assert re.search("Overall verdict ✗ ?FAIL", first)
    assert re.search("Waived by Product owner: mended in revision B ?✗ ?FAIL", first)


@pytest.mark.parametrize(
    ("rule", "verdict", "words"),
    [
        (Rule.GUARDED, "INCONCLUSIVE", "4.2.3.* at most 2.5 %.* "),
        (Rule.SIMPLE, "PASS", "Simple acceptance.* up to 50 %"),
        (Rule.GUARD_BAND, "FAIL", "Binary with guard band.* at most 2.5 %"),
    ],
)
def test_each_decision_rule_is_stated_with_its_risk(rule, verdict, words):
    whole = text(make(width=84.99e-6, rule=rule))
    assert re.search(f"Overall verdict . ?{verdict}", whole)
    assert re.search(words, whole)
    assert ("The item meets" in whole) == (verdict == "PASS")


def test_an_incomplete_or_empty_run_claims_no_conformity():
    assert "No statement of conformity" in text(make(complete=False))
    assert "Nothing could be judged" in pages(Record())[0]


def test_russian():
    whole = text(make(width=90e-6, language="ru", simulated=True))
    assert "Объект испытаний не соответствует IEC 61131-9 (GOST R IEC 61131-9-2017)" in whole
    assert re.search("ПРОЕКТ ?ИМИТАЦИЯ", whole)
    assert "Wake-up pulse has the right length" in whole
    assert not re.search("FAIL|PASS|Page|Results", whole)


def test_text_stays_text():
    markup = '#panic("x") *b* $x^$ <a> @r'
    whole = text(with_text_everywhere(f"{markup} \x00\x1b\u202e漢\U0001f9ea\ue000"))
    assert whole.count(markup) > 20
    assert r"\x00\x1b\u202e\u6f22\U0001f9ea\ue000" in whole


def test_the_first_page_holds_however_much_failed():
    results = [
        Result(requirement=f"X-{n:03}", party="master", verdict="fail", text="long " * 60, reason="why " * 99)
        for n in range(40)
    ]
    first = pages(make(results=results, simulated=True, complete=False))[0]
    assert "Also failed: X-0" in first
    assert "This does not replace" in first


def test_two_hundred_captures_take_three_pages_and_keep_their_digests():
    captures = [CaptureInfo(name=f"evidence/test_{n}.npz", sha256=f"{n:064x}") for n in range(200)]
    every = pages(make(captures=captures))
    assert all(capture.sha256 in " ".join(every) for capture in captures)
    assert len(every) <= len(pages(make())) + 3


def test_a_damaged_logo_is_an_error_that_leaves_the_old_report(tmp_path):
    (tmp_path / "report.pdf").write_bytes(b"old")
    with pytest.raises(BenchError, match="Cannot build the PDF"):
        write_pdf(make(lab=Lab(logo="AAAA")), tmp_path / "report.pdf")
    assert (tmp_path / "report.pdf").read_bytes() == b"old"


def test_what_the_operator_entered_is_marked():
    record = make(width=90e-6, code="0x8011", operator="Night shift")
    record.results[0].measurements[0].entered = record.results[3].checks[0].entered = True
    for shown in (text(record), summary(record)):
        assert shown.count("entered by the operator") >= 2
        assert "Night shift" in shown
    assert to_dataframe(record).entered.tolist() == [True, False, False, True, False, False]


def test_a_foreign_file_name_or_a_gap_in_a_waveform_loses_no_record(tmp_path):
    record = make(width=90e-6, plots=True, captures=[CaptureInfo(name="\udcef\udcf0.vcd")])
    record.figures[0].values[3] = math.nan
    loaded = Record.load(record.save(tmp_path))
    assert math.isnan(loaded.figures[0].values[3])
    assert loaded.captures[0].name == r"\udcef\udcf0.vcd"
    assert loaded.captures[0].name in text(record)


def test_a_field_of_many_lines_goes_on_over_the_page():
    record = make(report=ReportInfo(deviations="\n".join(f"d{n}" for n in range(120))))
    every = pages(record)
    assert not [page for page in every if "d0 " in page and "d119" in page]
    assert "d119" in " ".join(every)


def test_a_device_description_among_the_settings_is_only_named():
    settings = {"iodd": {"name": "sensor.xml", "variables": ["V_Hidden"]}, "indices": list(range(999))}
    whole = text(make(settings=settings))
    assert "iodd = sensor.xml; indices = (entries in the run record: 999)" in whole
    assert not re.search("V_Hidden|998", whole)


def test_a_pass_that_was_tested_in_part_is_not_claimed_whole():
    record = make()
    record.results[0].reason = "tested in part; the rest: needs a load"
    assert "Tested in part only: 1." in pages(record)[0]
    assert "Of these, tested in part only: X-WU-001." in text(record)
    assert "1 of the passes tested in part only" in summary(record)


def test_a_table_of_requirements_is_sorted_by_them():
    rows = [["early", "X-002"], ["late", "X-001"]]
    table = TableFigure(key="k", title="Transitions", columns=["Test", "Requirement"], rows=rows)
    assert "Table 1. Transitions Test Requirement late X-001 early X-002" in text(make(figures=[table]))
