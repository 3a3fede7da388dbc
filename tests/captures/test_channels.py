import json

import numpy as np
import pytest

from busbench.captures import merge_captures, select_channel
from busbench.errors import InputError
from busbench.traces import Capture, Waveform
from tests.captures import files
from tests.captures.files import LEVELS, read

NOISE = np.random.default_rng(0).normal(0, 0.05, 6400)
SQUARE = np.repeat(LEVELS, 100).astype(float)


def scope(start_s=0.0, name="scope.csv", **channels):
    traces = (
        Waveform.from_scope(key, "test", v, start_s=start_s, interval_s=1e-8) for key, v in channels.items()
    )
    return Capture(traces=tuple(traces), name=name)


def test_the_only_channel_with_a_signal_is_picked():
    capture = scope(supply=24 + NOISE, line=5 * SQUARE + NOISE, crosstalk=0.2 * SQUARE, unused=0 * SQUARE)
    assert select_channel(capture, None).name == "line"


def test_of_several_signals_the_user_must_choose():
    with pytest.raises(InputError, match=r"a signal: A, B\.\nChoose one with --set channel=NAME"):
        select_channel(scope(A=SQUARE, B=-SQUARE, C=0 * SQUARE), None)


@pytest.mark.parametrize("name", ["Channel 2", "channel 2", " CH2", "2", "c2"])
def test_a_name_is_matched_in_any_case(name):
    assert select_channel(scope(**{"Channel 1": SQUARE, "Channel 2": SQUARE}), name).name == "Channel 2"


def test_an_unknown_name_lists_what_there_is():
    with pytest.raises(InputError, match=r"no channel 'A-C'\. It has: A, B\."):
        select_channel(scope(A=SQUARE, B=SQUARE), "A-C")


def test_a_differential_pair():
    capture = scope(**{"CAN-H": 2.5 + SQUARE + NOISE, "CAN-L": 2.5 - SQUARE + NOISE})
    assert select_channel(capture, "can-h").name == "CAN-H"
    assert np.allclose(select_channel(capture, "can-h - can-l").volts(slice(None)), 2 * SQUARE, atol=1e-6)


def test_a_pair_with_a_clipped_side_gives_no_volts():
    assert select_channel(scope(A=(SQUARE * 200 + 5).astype("u1"), B=SQUARE), "A-B").volts_trusted
    assert not select_channel(scope(A=(SQUARE * 250 + 5).astype("u1"), B=SQUARE), "A-B").volts_trusted


def test_a_pair_must_come_from_one_shot():
    merged = merge_captures([scope(A=SQUARE), scope(1e-6, B=SQUARE)])
    with pytest.raises(InputError, match="not sampled at the same times"):
        select_channel(merged, "A-B")
    with pytest.raises(InputError, match="no time in common"):
        merge_captures([scope(A=SQUARE), scope(1.0, B=SQUARE)])


def test_merged_channels_of_one_name_are_named_after_their_files():
    merged = merge_captures([scope(name="a/high.f32.gz", CH1=SQUARE), scope(name="a/low.bin", CH1=-SQUARE)])
    assert select_channel(merged, "high-low").extremes() == (0, 2)


def test_a_log_has_no_channel_and_cannot_be_merged(tmp_path):
    log = read(tmp_path, files.LOGS["plain-trace"][0])
    with pytest.raises(InputError, match="no sampled channel"):
        select_channel(log, None)
    with pytest.raises(InputError, match="is a log"):
        merge_captures([scope(A=SQUARE), log])


def test_info_as_json(busbench, tmp_path):
    (tmp_path / "a.isf").write_bytes(files.isf())
    (tmp_path / "digital_3.bin").write_bytes(files.saleae_digital(1))
    ran = busbench("info", "a.isf", "digital_3.bin", "--merge", "--format", "json")
    found = json.loads(ran.out)
    assert (ran.status, found["format"]) == (0, "tektronix-isf + saleae-bin")
    keys = ("name", "points", "start_s", "interval_s", "min", "max")
    assert [[channel[key] for key in keys] for channel in found["channels"]] == [
        ["CH2", 64, -2e-5, 1e-6, 0.25, 23.75],
        ["Channel 3", 65, 0, 1e-6, 0, 1],
    ]


def test_info_shows_a_log_before_its_master_is_named(busbench, tmp_path):
    (tmp_path / "log").write_text(files.LOGS["jpnevulator"][0].replace("PLC", "P\x1bLC") + "bye\n")
    ran = busbench("info", "log")
    assert ran.status == 0
    for words in (
        "jpnevulator",
        "4 rows, 8 octets",
        "within 20 ms (assumed",
        "line 9 'bye'",
        "master_source",
    ):
        assert words in ran.out
    assert "\x1b" not in ran.out


def test_info_refuses_with_status_2(busbench):
    ran = busbench("info", "none.csv")
    assert (ran.status, ran.out) == (2, "")
    assert "none.csv" in ran.err
