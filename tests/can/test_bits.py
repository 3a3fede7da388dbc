import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.signal.can import crc15, decode_can, detect_can, wire_bits
from busbench.signal.edges import inverted
from busbench.traces.can import BROKEN, Mark, frame_error, frame_text
from tests.can.lines import IDLE, acknowledged, edges_of

FRAMES = st.one_of(
    st.tuples(st.integers(0, 0x7FF), st.binary(max_size=8), st.just(0), st.none()),
    st.tuples(st.integers(0, 2**29 - 1), st.binary(max_size=8), st.just(1), st.none()),
    st.tuples(st.integers(0, 0x7FF), st.just(b""), st.sampled_from([2, 3]), st.integers(1, 8)),
    st.tuples(st.sampled_from([0, 0x7FF]), st.sampled_from([bytes(8), b"\xff" * 8]), st.just(0), st.none()),
)


def read(bits, **options):
    frames = decode_can(edges_of(bits, **options), 500_000).frames.frames()
    return [(frame_text(frame), frame_error(frame)) for frame in frames]


def test_crc_check_value():
    assert crc15("".join(f"{octet:08b}" for octet in b"123456789")) == 0x059E


@pytest.mark.parametrize(
    ("identifier", "data", "wire"),
    [
        (0x412, "", "0100000110010000010000011100001101000"),
        (0x413, "00CB00", "01000001100110000011100000100011001011000001000011011001101011"),
        (0x414, "80C000", "0100000110100000100111000001001100000100000100000101011101001110"),
    ],
)
def test_wire_vectors(identifier, data, wire):
    assert wire_bits(identifier, bytes.fromhex(data)) == wire
    assert read(IDLE + wire + "10" + IDLE) == [(f"{identifier:03X}#{data}", None)]


@given(
    st.lists(FRAMES, min_size=1, max_size=6),
    st.integers(-300, 500),
    st.sampled_from([0.985, 1, 1.015]),
    st.integers(1, 99),
)
def test_frames_come_back_whatever_the_batch(frames, stretch_ns, speed, batch):
    edges = edges_of(
        IDLE + "".join(acknowledged(*frame) for frame in frames), 500_000 * speed, 50, stretch_ns
    )
    found = decode_can(edges, 500_000, batch=batch).frames.frames()
    assert [(frame.id, frame.data, frame.marks, frame.length) for frame in found] == frames


@given(st.lists(FRAMES, min_size=1, max_size=3), st.data())
def test_a_cut_frame_is_only_cut(frames, data):
    bits = IDLE + "".join(acknowledged(*frame) for frame in frames)
    first = data.draw(st.integers(0, len(bits) - 1))
    stop = data.draw(st.integers(first + 1, len(bits)))
    for frame in decode_can(edges_of(bits[first:stop]), 500_000).frames.frames():
        assert frame.marks & Mark.CUT or (frame.id, frame.data, frame.marks, frame.length) in frames


@given(st.lists(st.integers(1, 40_000), max_size=300), st.booleans())
def test_any_edges_give_a_result(widths, initial):
    edges = edges_of("1")
    times = np.cumsum(widths, dtype=np.int64)
    edges = type(edges)(**vars(edges) | {"times_ns": times, "initial": initial, "end_ns": sum(widths)})
    assert len(list(detect_can(edges).frames.frames())) <= len(widths) + 1


def test_no_single_wrong_bit_is_accepted():
    wire = wire_bits(0x417, bytes.fromhex("002F0032255100"))
    flipped = (wire[:n] + "10"[int(wire[n])] + wire[n + 1 :] + "10" + IDLE * 2 for n in range(1, len(wire)))
    marks = decode_can(edges_of(IDLE + "".join(flipped)), 500_000).frames.marks
    assert len(marks) >= len(wire) - 1
    assert (marks & (BROKEN | Mark.FD | Mark.ERROR | Mark.OVERLOAD)).all()


GOOD = wire_bits(0x413, b"\0\xcb\0")
FLAG = "0" * 6


@pytest.mark.parametrize(
    ("bits", "errors"),
    [
        (GOOD + "11" + IDLE, ["not acknowledged"]),
        (GOOD + "11" + FLAG + IDLE, ["not acknowledged", "error flag"]),
        (wire_bits(0x413, b"\0\xcb\0", Mark.BAD_CRC) + "101" + FLAG + IDLE, ["CRC error", "error flag"]),
        (GOOD[:30] + FLAG * 2 + IDLE, ["stuff error", "error flag"]),
        (GOOD + "10111" + FLAG + IDLE, ["form error", "error flag"]),
        (GOOD + "10" + "1" * 8 + FLAG + IDLE, [None, None]),
        (GOOD + "110" + IDLE, ["not acknowledged"]),
    ],
)
def test_damage_is_named_and_the_next_frame_is_read(bits, errors):
    *damaged, last = read(IDLE + bits + acknowledged(0x412))
    assert [error for _, error in damaged] == errors
    assert last == ("412#", None)


def test_a_late_ack_on_a_long_bus_is_seen():
    edges = edges_of(IDLE + acknowledged(0x414, bytes.fromhex("000E010103")))
    edges.times_ns[-2:] += 1400
    assert decode_can(edges, 500_000).frames.marks.tolist() == [0]


@pytest.mark.parametrize("rate", [125_000, 250_000, 500_000, 100_000, 400_000])
@pytest.mark.parametrize("invert", [False, True])
def test_rate_and_polarity_are_found(rate, invert):
    edges = edges_of(IDLE + acknowledged(0x413, b"\0\xcb\0") * 2, rate)
    bits = detect_can(inverted(edges) if invert else edges)
    assert (bits.frames.ids.tolist(), bits.invert) == ([0x413] * 2, invert)
    assert bits.frames.rate == pytest.approx(rate, rel=0.01)


def decoded(busbench, *arguments):
    ran = busbench("decode", *arguments, "--protocol", "can", "--format", "jsonl")
    return [json.loads(line) for line in ran.out.splitlines()], ran.err


def expected(path):
    """(sample, identifier, data, CRC, whether sigrok-cli's reading has a sound CRC)"""
    text = path.with_suffix(".expected.txt").read_text()
    rows = re.findall(r"^(\d+) (\w+)#([\dA-F]*) dlc=\d+ crc=(\w+) \w+ (\S+)", text, re.M)
    rate = int(re.search(r"(\d+) samples/s", text)[1])
    return [
        (round(int(n) / rate, 9), int(i, 16), bytes.fromhex(d), int(c, 16), ok == "crc-ok")
        for n, i, d, c, ok in rows
    ]


def sound(items):
    return [
        (i["time_s"], i["id"], bytes.fromhex(i["data"]), i["crc"], True) for i in items if i["error"] is None
    ]


def test_real_logic_captures(samples, busbench):
    paths = sorted((samples / "waveforms/can").glob("mcp*.sr"))
    assert len(paths) == 4
    for path in paths:
        items, _ = decoded(busbench, path)
        assert sound(items) == expected(path)
        assert len(items) == len(expected(path))


def test_the_undersampled_capture_has_no_errors_but_doubts(samples, busbench):
    path = samples / "waveforms/can/nmea2000_fuel_flow_gps_snippet.sr"
    items, summary = decoded(busbench, path)
    trusted = {row for row in expected(path) if row[-1]}
    assert len(trusted) == 73
    assert trusted <= set(sound(items))
    assert {item["error"] for item in items} == {None, "inconclusive: too few samples in a bit"}
    assert "undersampled" in summary


def test_the_can_fd_frame_is_named(samples, busbench):
    path = samples / "waveforms/can/can_fd_std_brs_8.sr"
    [item], _ = decoded(busbench, path)
    assert (item["time_s"], item["id"], bytes.fromhex(item["data"])) == expected(path)[0][:3]
    assert (item["kind"], item["error"]) == ("can-fd", "CAN FD frame, not classic CAN")


@pytest.mark.parametrize(
    ("number", "wires"), [(1, "hl"), (2, "lh"), (3, "h"), (5, "hl"), (7, "l"), (10, "hl")]
)
def test_real_analog_captures(samples, busbench, number, wires):
    folder = samples / "waveforms/can-analog"
    files = [folder / f"wfm{number}_can{wire}.f32.gz" for wire in wires]
    [item], _ = decoded(busbench, *files, "--merge", "--set", "sample_interval=4ns")
    pattern = r"sample (\d+): extended id (\w+), (?:remote frame|data ([\w ]+)), DLC (\d).*CRC (\w+)"
    sample, identifier, data, dlc, crc = re.search(
        pattern, (folder / f"wfm{number}.expected.txt").read_text()
    ).groups()
    assert (item["id"], item["dlc"], item["crc"], item["error"]) == (
        int(identifier, 16),
        int(dlc),
        int(crc, 16),
        None,
    )
    assert (item["data"].lower(), item["remote"]) == (data or "", data is None)
    assert item["time_s"] == pytest.approx(int(sample) * 4e-9, abs=30e-9)
