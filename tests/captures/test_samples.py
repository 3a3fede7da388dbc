"""Real files against the answers that come with them."""

import csv

import numpy as np
import pytest

from busbench.captures import read_capture, select_channel
from busbench.errors import InputError
from busbench.settings import Settings
from busbench.traces import Damage, Edges, Source


@pytest.fixture(scope="module")
def load(samples):
    return lambda name, **settings: read_capture(samples / name, Settings(**settings))


@pytest.fixture(scope="module")
def vendor(load):
    return lambda name: load(f"waveforms/formats/{name}")


def volts(trace):
    return trace.volts(slice(None))


#: Format, traces; then of the first trace: points, start, interval, first, least and most volts.
ANSWERS = {
    "rigol/DS1054Z-A.csv": ("rigol-csv", 4, 1200, -300e-9, 0.5e-9, None, 2.00, 4.08),
    "rigol/DS4024-A.csv": ("rigol-csv", 2, None, -1.4e-3 + 22 * 2e-6, 2e-6, 0.03125, None, None),
    "rigol/DS1102E-B.csv": ("scope-csv", 1, None, -6e-6, None, 4.4, None, None),
    "rigol/DHO824-ch1.bin": ("rigol-bin", 1, 10_000, -2e-3, 400e-9, 0.12755, None, 0.30287),
    "rigol/DHO824-ch1.wfm": ("rigol-dho-wfm", 1, 10_000, -2e-3, 400e-9, 0.12755, None, 0.30287),
    "rigol/MSO5000-A.bin": ("rigol-bin", 4, 1000, -2.5e-3, 5e-6, None, 0, 3.2552),
    "keysight/scope_27.bin": ("keysight-bin", 2, 100, -1e-3, 20e-6, -0.00024998, None, None),
    "keysight/scope_6.csv": ("keysight-csv", 2, 100, -1e-3, 20e-6, -0.00024998, None, None),
    "keysight/scope_7_1.csv": ("keysight-csv", 1, 100, -1e-3, 20e-6, -0.00024998, None, None),
    "keysight/agilent_2.bin": ("keysight-bin", 2, 20_000, -10e-6, 1e-9, None, None, None),
    "keysight/agilent_4.bin": ("keysight-bin", 1, 1953, None, 1.024e-6, None, None, None),
    "tektronix/tek0000CH1.isf": ("tektronix-isf", 1, 100_000, -403e-6, 20e-9, 4.96, None, None),
    "tektronix/RTC.csv.gz": ("tektronix-csv", 2, 100_000, -403e-6, 20e-9, 4.96, None, None),
    "tektronix/analog_waveform.wfm": ("tektronix-wfm", 1, 50_000, -1e-6, 40e-12, None, -0.152, 0.144),
    "tektronix/analog_waveform.csv.gz": (
        "tektronix-csv",
        1,
        50_000,
        -0.9999664e-6,
        40e-12,
        None,
        -0.152,
        0.144,
    ),
    "tektronix/F0000CH1.CSV": ("tektronix-csv", 1, 2500, 0, 4e-3, 1.84, None, None),
    "lecroy/lecroy_4.trc": ("lecroy-trc", 1, 502, -120.745e-9, 1e-9, None, -1.3359, 2.5039),
    "lecroy/lecroy_3.trc": ("lecroy-trc", 20, 502, None, None, None, None, None),
    "siglent/SDS00001.bin.gz": ("siglent-bin", 1, 2_800_000, None, 1e-9, None, -2.04, 2.04),
    "siglent/SDS00001.csv.gz": ("siglent-csv", 1, 140_000, 0, 2e-6, 1.16, None, None),
    "picoscope/Wellenform.csv": ("scope-csv", 1, None, -0.34927999e-3, None, -0.00045778, None, None),
    "picoscope/PicoScopeData.txt": ("scope-csv", 2, None, -52.95434967e-3, None, 2.986236, None, None),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_a_scopes_file_gives_its_stated_answer(vendor, name):
    capture = vendor(name)
    trace, (format_name, traces, points, start, interval, *levels) = capture.traces[0], ANSWERS[name]
    assert (capture.format, len(capture.traces)) == (format_name, traces)
    assert points in (None, len(trace))
    assert start is None or (trace.start_ns + trace.start_rest_ns) / 1e9 == pytest.approx(start, rel=1e-7)
    assert interval is None or trace.interval_ns / 1e9 == pytest.approx(interval, rel=1e-9, abs=0)
    for found, due in zip((volts(trace)[0], *trace.extremes()), levels, strict=True):
        assert due is None or found == pytest.approx(due, rel=5e-5)
    assert not capture.cut_off
    assert not any("understood" in note for note in capture.notes)


@pytest.mark.parametrize("name", ["rigol/MSO5074-A.bin", "lecroy/lecroy_1.trc"])
def test_an_inconsistent_file_is_refused(vendor, name):
    with pytest.raises(InputError, match=r"declares [\d,]+ bytes and has (2,336|357)\."):
        vendor(name)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("rigol/DHO824-ch1.bin", "rigol/DHO824-ch1.wfm"),
        ("keysight/scope_27.bin", "keysight/scope_6.csv"),
        ("keysight/scope_27.bin", "keysight/scope_7_1.csv"),
        ("tektronix/tek0000CH1.isf", "tektronix/RTC.csv.gz"),
        ("tektronix/analog_waveform.wfm", "tektronix/analog_waveform.csv.gz"),
    ],
)
def test_two_files_of_one_acquisition_agree(vendor, one, other):
    for first, second in zip(vendor(one).traces, vendor(other).traces, strict=False):
        assert np.abs(volts(first) - volts(second)).max() < 1e-5


def test_a_ds1000z_wfm_has_the_shape_of_its_csv_but_not_its_volts(load):
    name = "waveforms/uart-analog/DS1054Z-ch1SquareCH2Uart"
    text, binary = load(f"{name}.csv.gz"), load(f"{name}.wfm")
    assert [trace.extremes() for trace in text.traces] == [
        pytest.approx((0.02, 2.94)),
        pytest.approx((0.1, 3.14)),
    ]
    for rows, points in zip(text.traces, binary.traces, strict=True):
        assert (len(rows), rows.start_ns, rows.interval_ns) == (60_000, -1_200_000, 40)
        assert (points.name, len(points), points.interval_ns, points.volts_trusted) == (
            rows.name,
            60_256,
            40,
            False,
        )
        assert np.corrcoef(volts(rows), volts(points)[26:60_026])[0, 1] > 0.9999


def test_a_lecroy_sequence(vendor):
    segments = [part.traces[0] for part in vendor("lecroy/lecroy_3.trc").segments()]
    assert [len(trace) for trace in segments] == [502] * 20
    ends = np.array([trace.extremes() for trace in segments])
    assert (ends.min(), ends.max()) == pytest.approx((-1.4319, 2.5679), abs=1e-4)


def test_what_the_keysight_itself_measured(vendor):
    (sine,) = vendor("keysight/agilent_4.bin").traces
    assert np.ptp(volts(sine)) == pytest.approx(1.0, abs=0.03)
    assert np.abs(np.fft.rfft(volts(sine)))[1:].argmax() + 1 == round(
        1000 * len(sine) * sine.interval_ns / 1e9
    )
    assert isinstance(vendor("keysight/agilent_2.bin").traces[1], Edges)


def test_saleae_exports(vendor):
    (edges,) = vendor("saleae/digital_0.bin").traces
    assert (edges.initial, edges.start_ns, edges.end_ns) == (True, 0, 7_927_234_560)
    assert (len(edges), edges.times_ns[0]) == (11_158, 2_094_216_320)
    (edges,) = vendor("saleae/digital.csv").traces
    assert (edges.start_ns, edges.initial) == (1_470_471_113, False)


def test_sigrok_sessions(vendor):
    mixed = vendor("sigrok/100khz_clock_2logic_1analog.sr")
    assert np.diff(select_channel(mixed, "D0").times_ns[::2]) == pytest.approx(1e6, rel=1e-3)
    analog = select_channel(mixed, "A0")
    assert (len(analog), analog.interval_ns) == (100_000, pytest.approx(1e9 / 12e6))
    untimed = vendor("sigrok/no-samplerate.sr")
    assert [trace.clock.uncertainty_ns for trace in untimed.traces] == [float("inf")] * 2
    assert "sample_interval" in untimed.notes[0]


def test_a_simulators_vcd(vendor):
    capture = vendor("vcd/vectors-integers.vcd")
    assert [trace.name for trace in capture.traces] == ["bit_i", "clk_i", "rst_i"]
    assert capture.notes == ("Vector or real variables left out: 45.",)


def test_a_saved_saleae_capture_has_the_edges_of_its_vcd(load):
    (saved,), (dumped,) = (load(f"waveforms/iolink/io-link.{kind}").traces for kind in ("sal", "vcd"))
    assert np.array_equal(saved.times_ns, dumped.times_ns)
    assert (saved.initial, saved.interval_ns) == (dumped.initial, dumped.interval_ns) == (False, 20)
    assert saved.times_ns[2:4].tolist() == [31_078_140, 31_078_140 + 80_500]
    assert dumped.clock.uncertainty_ns == 40


def test_raw_floats_need_their_sample_interval(load):
    with pytest.raises(InputError, match="sample_interval"):
        load("waveforms/can-analog/wfm1_canh.f32.gz")
    (trace,) = load("waveforms/can-analog/wfm1_canh.f32.gz", sample_interval="4ns").traces
    assert (len(trace), trace.interval_ns) == (500_002, 4)


def test_an_analysers_log_without_a_header(load):
    (log,) = load("iolink/captures/com2-retry-events.csv").traces
    assert (len(log), set(log.rates), log.sees_damage) == (12_694, {38_400}, True)
    assert log.clock.uncertainty_ns <= 100
    rows = list(log.rows())
    assert (rows[0].data, rows[0].damage, rows[4].damage) == (b"\xfc", Damage.PARITY, Damage.FRAMING)
    assert rows[8].time_ns == 42_607_110


def test_a_log_without_times(load):
    (log,) = load("iolink/captures/ifm-ki5307-messages.csv").traces
    assert log.sources.tolist() == [Source.MASTER, Source.DEVICE] * 22
    assert log.clock.uncertainty_ns == float("inf")


@pytest.mark.parametrize(
    ("name", "master", "label", "doubt_ns"),
    [
        ("ecomatic4000-uart.csv", "controller", "sheet", 1e9),
        ("software-peer-pty.csv", "tester", "scenario", 1e6),
    ],
)
def test_logs_of_several_excerpts(load, samples, name, master, label, doubt_ns):
    with (samples / "siemens-ptp" / name).open() as file:
        rows = [row for row in csv.DictReader(file) if row["source"] != "app"]
    capture = load(f"siemens-ptp/{name}", master_source=master)
    found = [
        (log.name, row.source == Source.MASTER, row.data) for log in capture.traces for row in log.rows()
    ]
    assert found == [(row[label], row["source"] == master, bytes.fromhex(row["hex"])) for row in rows]
    assert capture.traces[0].clock.uncertainty_ns == doubt_ns


def test_lines_of_hex_with_a_direction(load):
    (log,) = load("fsoe/synapticon-startup-8out-12in.txt").traces
    assert log.sources[:4].tolist() == [Source.MASTER, Source.DEVICE] * 2
    assert (len(log), log.data[:5].tobytes()) == (15, bytes.fromhex("2A 00 00 C4 2D"))
