"""A heating controller's real log, and the traffic of an independent driver."""

import json
from collections import Counter

import pytest

from busbench.captures import read_capture
from busbench.model.record import Record
from busbench_conformance.siemens.reading import read_link
from busbench_conformance.siemens.settings import LinkSettings
from tests.siemens.lines import found, judged


@pytest.fixture
def buderus(samples):
    return samples / "siemens-ptp" / "ecomatic4000-uart.csv"


def test_buderus_blocks(buderus):
    settings = LinkSettings(master_source="controller")
    segments = read_capture(buderus, settings).segments()
    traffic = [read_link(each, settings) for each in segments]
    blocks = [attempt.block for each in traffic for attempt in each.attempts if attempt.block]
    total = "2197 good blocks, 1 more joined from several rows, 1 bad, 2 without an end, 52 STX"
    assert traffic[0].summary_of(traffic).startswith(total)
    kinds = Counter((block.sound, block.reader.complete, block.rows) for block in blocks)
    # The logger broke three blocks after 0Ah. Of one, both halves are in the log.
    assert kinds == {(True, True, 1): 2197, (True, True, 2): 1, (False, True, 1): 1, (False, False, 1): 2}
    assert sum(block.sound and b"\x10" in block.data for block in blocks) == 24


def test_buderus_verdicts(busbench, buderus, tmp_path):
    options = ("--protocol", "3964r", "--set", "master_source=controller")
    assert busbench("replay", buderus, *options, "--out", "out", "--no-pdf").status == 1
    record = Record.load(tmp_path / "out")
    assert found(record) == {"3964-008 master"}
    timers = {f"3964-{row} {party}" for row in ("003", "004", "005", "011") for party in ("master", "device")}
    assert found(record, "inconclusive") >= timers
    items = map(json.loads, busbench("decode", buderus, *options, "--format", "jsonl").out.splitlines())
    assert [(item["data"], item["error"]) for item in items if item["kind"] == "block" and item["error"]] == [
        ("31 0B 01", "BCC is 2Bh, not 28h")
    ]


def test_workbook_is_refused_with_the_mend(busbench, samples):
    ran = busbench("replay", next((samples / "siemens-ptp").glob("*.xlsx")), "--protocol", "3964r")
    assert ran.status == 2
    assert "is a workbook" in ran.err
    assert "as CSV with the header time,source,data" in ran.err


#: What passes, what fails (`?` for a warning), what is inconclusive, and whether extra NAKs are noted.
SCENARIOS = {
    "rx_good": ("003 011", "", "", False),
    "rx_doubled_dle": ("003 010 011", "", "", False),
    "tx_good_bcc_is_dle": ("006 008 009", "", "", False),
    "conflict_low": ("040 041", "", "", False),
    "rx_bad_bcc": ("033", "", "", True),
    "rx_char_delay": ("032", "", "", True),
    "rx_lone_dle": ("", "035", "", False),
    "idle_stray_char": ("", "028", "", True),
    "idle_nak": ("", "029", "", False),
    "conflict_high": ("", "042?", "", False),
    "tx_no_answer": ("018", "016? 019", "", False),
    "tx_block_refused": ("020 022", "023", "024", False),
}


@pytest.mark.parametrize("settings", [{"rate": None}, {"time_uncertainty": "5ms"}], ids=["bare", "5ms"])
def test_independent_driver(samples, settings):
    capture = read_capture(
        samples / "siemens-ptp" / "software-peer-pty.csv", LinkSettings(master_source="tester")
    )
    segments = {each.traces[0].name: each for each in capture.segments()}
    assert segments.keys() == SCENARIOS.keys()
    for name, (passes, fails, undecided, warns) in SCENARIOS.items():
        record = judged(segments[name], dut="device", **settings)
        seen = {
            verdict: {each[5:].replace(" device", "") for each in found(record, verdict)}
            for verdict in ("pass", "fail", "inconclusive")
        }
        assert seen["pass"] >= set(passes.split()), name
        assert (seen["fail"], seen["inconclusive"]) == (set(fails.split()), set(undecided.split())), name
        assert any("NAK 3 times" in note for note in record.notes) == warns, name
