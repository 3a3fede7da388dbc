"""Real logs, EDS files and waveforms."""

import json
import shutil
import subprocess

import pytest

from busbench.model.record import Record
from busbench_conformance.devicenet.settings import read_profile
from tests.devicenet.logs import having
from tests.records import result


def replayed(busbench, tmp_path, *arguments):
    ran = busbench("replay", *arguments, "--protocol", "devicenet", "--out", "out")
    return ran.status, Record.load(tmp_path / "out")


def listed(busbench, path):
    ran = busbench("decode", path, "--protocol", "devicenet", "--format", "jsonl")
    return [json.loads(line) for line in ran.out.splitlines()]


@pytest.mark.parametrize("suffix", ["log", "pcap"])
def test_omron_start(samples, busbench, tmp_path, suffix):
    path = samples / f"devicenet/logs/omron_grt1_reset.{suffix}"
    status, record = replayed(busbench, tmp_path, path, "--no-pdf")
    assert (status, having(record, "fail"), having(record, "inconclusive")) == (0, set(), set())
    assert result(record, "DNET-MAC-006", "device").measurements[0].min == pytest.approx(0.949, abs=1e-6)
    assert {"MAC-005 device", "MAC-009 device", "PMS-005 device", "PMS-004 master"} <= having(record, "pass")
    assert "IO-010 device" in having(record, "not_tested")
    assert record.identity == {"MAC ID": "2", "Vendor ID": "47", "Serial number": "0x00512532"}
    text = busbench("decode", path, "--protocol", "devicenet").out
    for words in ("Allocate explicit + cos", "allocated, format 8/8", "success 47", "Reset Identity 1"):
        assert words in text


def test_omron_fragmented_read(samples, busbench, tmp_path):
    path = samples / "devicenet/logs/omron_grt1_fragmented_read.log"
    status, record = replayed(busbench, tmp_path, path, "--no-pdf")
    assert (status, having(record, "fail"), having(record, "inconclusive")) == (0, set(), set())
    assert {"FRG-004 device", "FRG-008 device", "FRG-006 master"} <= having(record, "pass")
    assert bytes.fromhex(listed(busbench, path)[3]["message"]) == b"\x8e\x08GRT1-DRT"


@pytest.mark.parametrize("suffix", ["log", "pcap"])
def test_iai(samples, busbench, tmp_path, suffix):
    path = samples / f"devicenet/logs/iai_ucmm_poll.{suffix}"
    status, record = replayed(busbench, tmp_path, path, "--no-pdf")
    assert (status, having(record, "fail"), having(record, "inconclusive")) == (0, set(), set())
    assert record.identity == {"MAC ID": "63", "Vendor ID": "699", "Device type": "0", "Product code": "106"}
    assert {"CON-010 device", "PMS-006 device", "CON-003 master", "FRG-020 master"} <= having(record, "pass")
    assert record.captures[0].time_uncertainty > 0.015
    items = listed(busbench, path)
    assert [items[n]["message"] for n in (10, 12)] == ["10 05 00 02 00 09 4B 00", "90 4C 00"]
    assert items[-1]["message"].replace(" ", "") == "00800000" + "0" * 24 + "01001102" * 4


@pytest.mark.parametrize(
    ("name", "identity", "poll"),
    [
        ("vat_476297.eds", (404, 29, 650, "2.1", "VAT Adaptive Pressure Controller"), [3, 6]),
        ("hilscher_dns_v5_simple.eds", (283, 12, 34, "5.1", "DNS_V5_SIMPLE_CONFIG_DEMO"), [10, 6]),
    ],
)
def test_the_suite_passes_on_a_slave_from_each_eds(samples, busbench, tmp_path, name, identity, poll):
    path = samples / "devicenet/eds" / name
    profile = read_profile(path)
    assert (
        tuple(profile[key] for key in ("vendor", "device_type", "product_code", "revision", "product_name"))
        == identity
    )
    assert (profile["connections"], profile["poll_sizes"]) == (["poll", "strobe", "cos", "cyclic"], poll)
    assert busbench("run", "sim:devicenet", "--profile", path, "--out", "out", "--no-pdf").status == 0
    record = Record.load(tmp_path / "out")
    assert having(record, "fail") == having(record, "inconclusive") == set()
    assert len(having(record, "pass")) > 145
    assert record.identity["Product name"] == identity[-1]


def test_the_undersampled_capture_is_inconclusive(samples, busbench, tmp_path):
    status, record = replayed(
        busbench, tmp_path, samples / "waveforms/can/nmea2000_fuel_flow_gps_snippet.sr", "--no-pdf"
    )
    assert (status, having(record, "fail"), having(record, "pass")) == (3, set(), set())
    assert "undersampled" in result(record, "DNET-CAN-001").reason


def test_can_fd_is_not_accepted(samples, busbench, tmp_path):
    _, record = replayed(busbench, tmp_path, samples / "waveforms/can/can_fd_std_brs_8.sr", "--no-pdf")
    assert having(record, "fail") == {"CAN-001 device", "CAN-002 device"}
    assert "CAN FD" in result(record, "DNET-CAN-002", "device").reason


def test_levels_and_eye_of_a_real_analog_capture(samples, busbench, tmp_path):
    files = [samples / f"waveforms/can-analog/wfm1_can{wire}.f32.gz" for wire in "hl"]
    _, record = replayed(
        busbench, tmp_path, *files, "--merge", "--set", "sample_interval=4ns", "--set", "dut=device"
    )
    # It is CAN, with extended identifiers, and not DeviceNet.
    assert having(record, "fail") == {"CAN-002 device"}
    volts = [result(record, f"DNET-PHY-00{n}").measurements[0].min for n in range(1, 6)]
    assert volts == pytest.approx([2.21, 3.57, 1.35, 2.49, 2.48], abs=0.03)
    assert result(record, "DNET-PHY-006").verdict.value == "not_tested"
    [eye] = record.figures
    assert eye.margin > 0.3
    if shutil.which("pdftotext"):
        text = subprocess.run(
            ["pdftotext", "out/report.pdf", "-"], capture_output=True, text=True, check=True
        ).stdout
        assert "sender of 1658C976, 250 kbit/s" in text
