from busbench.model.record import Record
from tests.records import verdicts


def test_a_folder_is_judged_alike_by_any_number_of_jobs(busbench, tmp_path):
    assert busbench("run", "sim:iolink", "--out", "in/run", "--no-pdf", "--", "-k", "read_only").status == 0
    evidence = sorted(tmp_path.glob("in/run/evidence/*"))[0].read_bytes()
    (tmp_path / "in/day 2").mkdir()
    for name in ("a.evidence", "day 2/b.evidence", "day 2/c.evidence"):
        (tmp_path / "in" / name).write_bytes(evidence)
    (tmp_path / "in/README.md").write_text("Taken at the customer's")
    for jobs in (1, 2):
        ran = busbench(
            "replay",
            "in",
            "in/a.evidence",
            "--protocol",
            "iolink",
            "--jobs",
            jobs,
            "--out",
            f"out{jobs}",
            "--no-pdf",
        )
        assert ran.status == 0, ran.err
    one, two = (Record.load(tmp_path / name) for name in ("out1", "out2"))
    assert (len(one.captures), one.captures, one.results) == (3, two.captures, two.results)

    (tmp_path / "in/broken.csv").write_text("no capture")
    ran = busbench("replay", "in", "--protocol", "iolink", "--out", "out3", "--no-pdf")
    assert (ran.status, "Not judged" in ran.out, "broken.csv" in ran.out) == (3, True, True)
    assert verdicts(tmp_path / "out3") == verdicts(one)
    assert busbench("replay", "in/a.evidence", "in/broken.csv", "--protocol", "iolink").status == 2
