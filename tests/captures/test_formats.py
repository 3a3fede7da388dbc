"""One contract for all formats, then what is particular to each."""

import gzip
import re

import numpy as np
import pytest

from busbench.captures import read_capture, write_plain_trace
from busbench.errors import InputError
from busbench.traces import Clock, Damage, Octets, Row, Source
from tests.captures import files
from tests.captures.files import EDGES_NS, TRAFFIC, VOLTS, essence, read

ANALOG = files.ANALOG_TEXT | files.ANALOG_BINARY
LOGIC = files.LOGIC_TEXT | files.LOGIC_BINARY
VCD = "$timescale {} $end $var wire 1 ! a $end $enddefinitions $end\n"


@pytest.mark.parametrize("name", ANALOG)
def test_every_analog_format_gives_the_same_volts_and_times(tmp_path, name):
    capture = read(tmp_path, ANALOG[name])
    assert essence(capture) == [(0, -20_000, 1000.0, VOLTS.tolist())]
    assert not capture.cut_off
    assert not any("understood" in note for note in capture.notes)


@pytest.mark.parametrize("name", LOGIC)
def test_every_logic_format_gives_the_same_edges(tmp_path, name):
    assert essence(read(tmp_path, LOGIC[name])) == [(0, 0, False, EDGES_NS)]


@pytest.mark.parametrize("name", files.LOGS)
def test_every_log_gives_the_same_traffic(tmp_path, name):
    text, master = files.LOGS[name]
    capture = read(tmp_path, text, master_source=master)
    (log,) = capture.traces
    assert name.startswith(capture.format)
    origin = log.times_ns[0] - 500_000_000
    assert [((row.time_ns - origin) / 1e9, row.source, row.data) for row in log.rows()] == TRAFFIC
    assert log.clock.assumed
    assert log.clock.uncertainty_ns == (20e6 if master else 1e6)
    assert log.sees_damage == (name == "plain-trace-errors")


@pytest.mark.parametrize("name", files.CHARACTERS)
def test_every_analyser_export_gives_the_same_characters(tmp_path, name):
    capture = read(tmp_path, files.CHARACTERS[name])
    (log,) = capture.traces
    assert capture.format == name
    assert log.data.tobytes() == b"\xa2 ,"
    assert np.diff(log.times_ns).tolist() == [290_000, 290_000]
    assert log.damage.tolist() == [Damage.NONE, Damage.PARITY, Damage.FRAMING]
    assert log.sees_damage
    assert not log.sources.any()
    assert log.rates.tolist() == [0 if name == "saleae-serial" else 38400] * 3


@pytest.mark.parametrize("name", [name for name in files.ALL if name != "gzip"])
def test_gzip_and_the_file_name_change_nothing(tmp_path, name):
    data, settings = files.ALL[name]
    packed = read(tmp_path, gzip.compress(data), "misleading.vcd", **settings)
    assert essence(packed) == essence(read(tmp_path, data, **settings))
    assert packed.name == str(tmp_path / "misleading.vcd")


@pytest.mark.parametrize(
    "content",
    [
        files.keysight_bin(segments=(1, 2, 3)),
        files.tektronix_wfm(frames=3),
        files.lecroy(segments=3),
        files.ANALOG_TEXT["plain"] + 2 * files.ANALOG_TEXT["bare"],
    ],
    ids=["keysight", "fastframe", "sequence", "csv"],
)
def test_segments_stay_separate(tmp_path, content):
    capture = read(tmp_path, content)
    assert essence(capture) == [(n, -20_000, 1000.0, VOLTS.tolist()) for n in range(3)]
    assert len(capture.segments()) == 3


def test_the_chunks_of_a_saleae_export_stay_separate(tmp_path):
    assert [trace.segment for trace in read(tmp_path, files.saleae_digital(1, parts=2)).traces] == [0, 1]


@pytest.mark.parametrize(
    "content",
    [
        files.ds1000z_wfm(),
        files.dho_wfm(),
        files.siglent_bin(3),
        files.isf(unit="A"),
        files.keysight_bin(kind=3),
        files.ANALOG_TEXT["keysight"].replace("Volt", "Ampere"),
    ],
    ids=["ds1000z", "dho", "siglent", "amps", "average", "csv-amps"],
)
def test_doubtful_volts_serve_for_timing_only_and_say_so(tmp_path, content):
    capture = read(tmp_path, content)
    assert not capture.traces[0].volts_trusted
    assert "only its times are judged" in capture.notes[0]


@pytest.mark.parametrize("name", files.ANALOG_BINARY)
def test_binary_samples_are_mapped_and_not_loaded(tmp_path, name):
    base = read(tmp_path, files.ANALOG_BINARY[name]).traces[0].samples
    while isinstance(base, np.ndarray) and not isinstance(base, np.memmap):
        base = base.base
    assert isinstance(base, np.memmap)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"Dear colleague,\nthe capture follows tomorrow.\n", "time_s,source,data"),
        (bytes(range(256)), "not a capture in a known format"),
        (files.ALL["raw"][0], "sample_interval"),
        (files.keysight_bin(kind=2), "peak-detect"),
        (files.isf(point_format="ENV"), "peak-detect"),
        (files.keysight_bin(volts=np.append(VOLTS, np.nan)), "no voltages"),
        (files.tektronix_wfm().replace(b"#003", b"#001"), "only WFM#003"),
        (files.sal(files.sal_channel(version=3)), "export the raw data"),
        (files.sigrok()[:-30], "cut off or damaged"),
        (files.zipped({"version": "2", "metadata": files.SIGROK_METADATA, "logic-1-2": "ab"}), "is missing"),
        (gzip.compress(gzip.compress(b"a")), "gzip inside gzip"),
        (VCD.format("1 fortnight") + "#0 0!\n", "time scale"),
        (VCD.format("1ns") + "#5 0! #4 1!\n", "#4 cannot follow #5"),
        ("time_s,source,data\n0.2,master,01\n0.1,device,02\n", "line 3: the time goes back"),
        ("time_s,source,data\n0.2,master,hello\n", "line 2 '0.2,master,hello'"),
        ("time_s,source,data\n0.2,PLC,01\n0.3,CP,02\n", "master_source=PLC"),
        ("CH1\n" + "1.5\n2.5\n" * 9, "sample_interval"),
        ("time,CH1\n" + "".join(f"{n},1.5\n" for n in range(9)), "time_us"),
        ("time_s,CH1\n" + "".join(f"{1.3**n},1.5\n" for n in range(40)), "evenly spaced"),
        ("Frequency,Level\n(kHz),(dBu)\n0.5,-3.5\n1.5,-4.5\n2.5,-1.5\n", "not a time"),
        ("time_s,CH1\n" + "".join(f"0,00{n},23,5\n" for n in range(9)), "semicolon"),
        ('t_us,source,data\n"1,250",master,01\n"2,500",device,02\n', "group thousands"),
        ("Time [s],Value,Parity Error,Framing Error\n0.1,1,,\n0.2,7,,\n", "in hex"),
        ("> 2026/12/20 00:36:53.000412842  length=5 from=0 to=4\nAB.CD", "in hex"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 and "\n" not in value else "",
)
def test_a_refusal_names_the_file_the_cause_and_the_mend(tmp_path, content, words):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, content, "mine.dat")
    assert words in str(refusal.value)
    assert str(tmp_path / "mine.dat") in str(refusal.value)
    assert str(refusal.value).count("\n") <= 1


def test_a_refusal_inside_gzip_names_the_users_file(tmp_path):
    with pytest.raises(InputError, match=r"mine\.gz is cut off or inconsistent: it declares"):
        read(tmp_path, gzip.compress(files.lecroy()[:-9]), "mine.gz")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="Check the path"):
            read_capture(path)


def vcd_of(times, scale="1 ns"):
    return VCD.format(scale) + "#0 0!\n" + "".join(f"#{t} {(n + 1) % 2}!\n" for n, t in enumerate(times))


@pytest.mark.parametrize(
    ("times", "period_ns"),
    [
        ([7 + 20 * n * n for n in range(1, 50)], 20),
        ([5000 * n * n for n in range(1, 50)], 5000),
        ([1_000_000, 1_080_000], 1000),  # Round numbers, not a slow analyser.
        ([round(n * n * 1000 / 24) for n in range(1, 50)], 1000 / 24),
    ],
)
def test_the_sample_period_of_a_vcd_is_inferred_from_its_edges(tmp_path, times, period_ns):
    (edges,) = read(tmp_path, vcd_of(times)).traces
    assert edges.interval_ns == pytest.approx(period_ns)
    assert edges.clock.uncertainty_ns == pytest.approx(2 * period_ns)
    assert edges.clock.assumed


def test_vcd_says_what_it_left_out(tmp_path):
    header = "$timescale 100 ps $end $var wire 1 $ a $end $var wire 8 # bus $end $enddefinitions $end\n"
    capture = read(tmp_path, header + "#0 x$ b1010 # #10 1$ #20 z$ $comment 0$ $end #30 0$ 1$ what #40 0$\n")
    assert essence(capture) == [(0, 1, True, [4])]
    assert capture.notes == (
        "Vector or real variables left out: 1.",
        "Values x or z read as the level before them: 1.",
        "Words not understood, from 'what' at #30 on: 1.",
    )


def test_over_range_cells_count_as_clipped(tmp_path):
    (trace,) = read(tmp_path, "Time,A\n(ms),(V)\n\n0,1.0\n1,∞\n2,Infinity\n3,-∞\n4,5.0\n").traces
    assert trace.clipped() == 3
    assert np.isfinite(trace.samples).all()


def test_a_row_that_cannot_be_read_is_shown_and_no_interval_spans_it(tmp_path):
    rows = files.ANALOG_TEXT["plain"].split("\n")
    rows[21] = "0.000000,#VALUE!"
    capture = read(tmp_path, "\n".join(rows))
    assert essence(capture) == [(0, -20_000, 1000, VOLTS[:20].tolist()), (1, 1000, 1000, VOLTS[21:].tolist())]
    assert "1 row was not understood: line 22 '0.000000,#VALUE!'." in capture.notes

    capture = read(tmp_path, files.LOGS["plain-trace"][0].replace("49 06", "49 O6"))
    assert [trace.data.tobytes().hex() for trace in capture.traces] == ["a200", "20369a2d"]
    assert "line 3 '0.750,device,49 O6'" in capture.notes[0]


@pytest.mark.parametrize("name", ["plain", "bare", "keysight", "tektronix", "tektronix-tbs", "saleae"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "(0.00002)", ""])
def test_a_damaged_first_row_is_not_taken_for_the_header(tmp_path, name, cell):
    text = re.sub(r"-(0\.000020*|2(\.0+)?[eE]-05),", f"{cell},", files.ANALOG_TEXT[name], count=1)
    capture = read(tmp_path, text)
    assert essence(capture) == [(0, -19_000, 1000, VOLTS[1:].tolist())]
    assert "1 row was not understood" in capture.notes[-1]


def test_coarsely_printed_times_widen_the_clock(tmp_path):
    text = "time_s,CH1\n" + "".join(f"{0.1 + n * 4e-7:.6f},{n % 7}.5\n" for n in range(500))
    (trace,) = read(tmp_path, text).traces
    assert trace.interval_ns == pytest.approx(400, rel=0.01)
    assert trace.clock.uncertainty_ns > 1000


def test_channels_of_different_rates_keep_their_own(tmp_path):
    rows = "".join(f"{n / 1e6:.6f},{n}.5,{'' if n % 4 else 2.5}\n" for n in range(40))
    fast, slow = read(tmp_path, "Time [s],fast,slow\n" + rows).traces
    assert (len(fast), fast.interval_ns, len(slow), slow.interval_ns) == (40, 1000, 10, 4000)


@pytest.mark.parametrize(("fraction", "time_ns"), [("000412842", 412_842_000), ("412842000", 412_842_000)])
def test_nine_digits_from_socat_are_microseconds_only_if_all_start_with_zeros(tmp_path, fraction, time_ns):
    text = "> 2026/12/20 00:36:53.{}  length=1 from=0 to=0\n 41\n"
    (log,) = read(tmp_path, text.format("0" * 9) + text.format(fraction), master_source=">").traces
    assert log.times_ns.tolist() == [0, time_ns]


def test_a_read_in_a_spy_log_may_be_stamped_late(tmp_path):
    (log,) = read(tmp_path, files.LOGS["pyserial-spy"][0], master_source="TX").traces
    assert log.spreads_ns.tolist() == [0, 250e6, 0, 250e6]


def test_a_misspelt_master_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no source 'PCL'; its sources are 'PLC', 'CP'"):
        read(tmp_path, files.LOGS["jpnevulator"][0], master_source="PCL")


def test_characters_on_the_analysers_screen_are_read_too(tmp_path):
    rows = ['"A"', '" "', '","', '"\n"', "\\r", "'162'", '""""']
    text = "name,type,start_time,duration,data\n" + "".join(
        f"s,data,0.{n},0.001,{v}\n" for n, v in enumerate(rows)
    )
    assert read(tmp_path, text).traces[0].data.tobytes() == b'A ,\n\r\xa2"'


@pytest.mark.parametrize("sees_damage", [False, True])
def test_a_written_plain_trace_reads_back(tmp_path, sees_damage):
    damage = Damage.PARITY | Damage.FRAMING if sees_damage else Damage.NONE
    rows = [Row(-5, Source.MASTER, b"\x00\x10"), Row(1_000_000_001, Source.UNKNOWN, b"\xe1", damage)]
    write_plain_trace(
        Octets.from_rows("a", Clock("test", 1), rows, sees_damage=sees_damage), tmp_path / "a.csv"
    )
    (log,) = read_capture(tmp_path / "a.csv").traces
    assert list(log.rows()) == rows
    assert log.sees_damage == sees_damage


@pytest.mark.parametrize(
    ("time", "doubt_ns"), [("2", 1e9), ("0.5", 1e8), ("0.000001", 1e6), ("12:00:01", 1e9)]
)
def test_the_clock_of_a_plain_trace_is_no_finer_than_its_print(tmp_path, time, doubt_ns):
    (log,) = read(tmp_path, f"time_s,source,data\n{time},master,01\n").traces
    assert log.clock.uncertainty_ns == pytest.approx(doubt_ns)
