import shutil
import struct
import subprocess
import zlib

import can
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.captures import pcap, read_capture
from busbench.captures.formats.evidence import write_evidence
from busbench.captures.formats.pcap import write_pcap
from busbench.errors import InputError
from busbench.traces import Clock
from busbench.traces.can import BUS_OFF, CanFrames, Frame, Mark, frame_error, frame_text
from busbench.traces.packets import Packets

FRAMES = [
    Frame(0, 0x417, bytes.fromhex("002F0032255100")),
    Frame(1_100_000, 0x412, b""),
    Frame(2_300_000, 0x18EA004A, b"\xec\xfe\0", int(Mark.EXTENDED)),
    Frame(3_700_000, 0x123, b"", int(Mark.REMOTE), length=2),
    *(Frame(5_000_000 + 1_300_000 * n, 0x3C2, bytes([n]) * (n % 9)) for n in range(60)),
]
SUFFIXES = [".log", ".asc", ".blf", ".trc", ".pcap", ".pcapng"]


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def option(code, value, order="<"):
    return struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)


def section(link_type, packets, order="<", options=b"", packet_options=b""):
    data = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)
    data += block(1, struct.pack(order + "HHI", link_type, 0, 0) + options, order)
    for ticks, packet in packets:
        head = struct.pack(order + "5I", 0, ticks >> 32, ticks & 0xFFFFFFFF, len(packet), len(packet))
        data += block(6, head + packet + bytes(-len(packet) % 4) + packet_options, order)
    return data


def socketcan(frame, order=">"):
    word = frame.id | (frame.marks & 1) << 31 | (frame.marks & 2) << 29
    return struct.pack(order + "IB3x8s", word, frame.length or len(frame.data), frame.data)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The same frames in each format; python-can writes the four that it knows."""
    folder = tmp_path_factory.mktemp("logs")
    for suffix in SUFFIXES[:4]:
        with can.Logger(
            folder / f"bus{suffix}", **{"max_container_size": 500} if suffix == ".blf" else {}
        ) as writer:
            for frame in FRAMES:
                message = can.Message(
                    1.7e9 + frame.time_ns / 1e9, frame.id, bool(frame.marks & 1), bool(frame.marks & 2)
                )
                message.data, message.dlc, message.channel = (
                    bytearray(frame.data),
                    frame.length or len(frame.data),
                    0,
                )
                # python-can keeps a remote frame with its length only in these two.
                if not frame.marks & 2 or suffix in (".asc", ".blf"):
                    writer(message)
    write_pcap([CanFrames.from_frames("", Clock("", 0), FRAMES)], folder / "bus.pcap")
    (folder / "bus.pcapng").write_bytes(section(227, [(f.time_ns // 1000, socketcan(f)) for f in FRAMES]))
    return folder


def read(tmp_path, content):
    path = tmp_path / "capture"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_capture(path)


def texts(capture, bus=0):
    return [frame_text(frame) for frame in capture.traces[bus].frames()]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_the_frames(written, suffix):
    capture = read_capture(written / f"bus{suffix}")
    due = [frame for frame in FRAMES if not frame.marks & 2 or suffix not in (".log", ".trc")]
    [log] = capture.traces
    assert [frame[1:] for frame in log.frames()] == [frame[1:] for frame in due]
    assert log.times_ns - log.times_ns[0] == pytest.approx([frame.time_ns for frame in due], abs=1500)
    assert (capture.cut_off, capture.notes, log.clock.assumed) == (False, (), True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(data=st.data())
def test_a_cut_file_gives_its_first_frames_and_says_so(written, suffix, data):
    whole = (written / f"bus{suffix}").read_bytes()
    kept = whole[: data.draw(st.integers(1, len(whole) - 5))]
    try:
        capture = read(written, kept)
    except InputError:
        return
    found = [frame[1:] for frame in capture.traces[0].frames() if not frame.marks & Mark.CUT]
    assert (
        found
        == [frame[1:] for frame in read_capture(written / f"bus{suffix}").traces[0].frames()][: len(found)]
    )
    # Three formats have no end mark, so a cut between two records cannot show.
    following = whole[len(kept) :].partition(b"\n")[0]
    between = {
        ".log": kept.endswith(b"\n") or following in (b"", b" R", b"R"),
        ".trc": kept.endswith(b"\n") or not following.strip() or not kept.rpartition(b"\n")[2].strip(),
        ".pcap": len(kept) % 32 == 24,
        ".pcapng": len(kept) % 48 == 0,
    }
    assert capture.cut_off or between.get(suffix)


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(
    st.lists(st.tuples(st.integers(4, 900), st.binary(max_size=6), st.integers(0, 6)), min_size=1, max_size=4)
)
def test_a_damaged_file_gives_frames_or_a_clear_error(written, suffix, edits):
    content = bytearray((written / f"bus{suffix}").read_bytes())
    for at, octets, replaced in edits:
        content[at : at + replaced] = octets
    try:
        capture = read(written, bytes(content))
    except InputError as error:
        assert "capture" in str(error)
        return
    for log in capture.of_kind(CanFrames):
        assert all(len(frame.data) <= 8 and frame.id < 1 << 29 for frame in log.frames())


def test_candump_keeps_its_error_records(tmp_path):
    capture = read(
        tmp_path,
        "(1.000000) can0 20000040#0000000000000000\n(1.100000) can0 20000004#0001000000000000\n"
        "(1.200000) can0 123##1000102030405060708090A0B\n(1.300000) can0 123#R3\n",
    )
    bus_off, overflow, fd, remote = capture.traces[0].frames()
    assert (bus_off.id, bus_off.marks, frame_error(bus_off)) == (BUS_OFF, Mark.ERROR, "bus-off")
    assert overflow.marks == Mark.ERROR | Mark.GAP
    assert (fd.marks, fd.length, frame_text(remote)) == (Mark.FD, 12, "123#R3")
    assert capture.traces[0].sees_errors


@pytest.mark.parametrize(
    ("stamps", "times_ms"),
    [
        (["(1700000000.100000)", "(1700000000.300000)", "(1700000000.350000)"], [0, 200, 250]),
        (
            ["(2024-03-01 23:59:59.900000)", "(2024-03-02 00:00:00.100000)", "(2024-03-02 00:00:00.150000)"],
            [0, 200, 250],
        ),
        (["(000.000000)", "(000.200000)", "(000.050000)"], [0, 200, 250]),
        ([""] * 3, [0, 0, 0]),
    ],
)
def test_candump_screen_output(tmp_path, stamps, times_ms):
    lines = ["can0  413   [3]  00 CB 00", "can0  RX - -  412   [0] ", "can0  3C2   [2]  41 42   'AB'"]
    capture = read(
        tmp_path, "".join(f" {stamp}  {line}\n" for stamp, line in zip(stamps, lines, strict=True))
    )
    [log] = capture.traces
    assert texts(capture) == ["413#00CB00", "412#", "3C2#4142"]
    assert ((log.times_ns - log.times_ns[0]) // 10**6).tolist() == times_ms
    assert np.isfinite(log.clock.uncertainty_ns) == any(times_ms)


def test_a_line_that_is_not_understood_is_named_and_leaves_a_gap(tmp_path):
    capture = read(
        tmp_path, "(1.0) can0 412#\nDROPCOUNT: dropped 3 CAN frames\n(1.2) can0 412#\n(0.2) can0 412#\n"
    )
    assert capture.traces[0].marks.tolist() == [0, Mark.GAP, Mark.GAP]
    assert "line 2 'DROPCOUNT" in capture.notes[0]
    assert "goes back 1 times" in capture.notes[1]


def test_a_last_line_without_its_end_is_judged_only_if_it_is_surely_whole(tmp_path):
    first = "(1.0) can0 413#00940C01\n"
    assert read(tmp_path, first + "(1.1) can0 413#00940C").traces[0].marks.tolist() == [0, Mark.CUT]
    assert not read(tmp_path, first + "(1.1) can0 413#00940C01").cut_off


def test_asc_in_decimal_with_relative_times_names_and_events(tmp_path):
    capture = read(
        tmp_path,
        "date Mo Mär 4 10:00:00 2024\nbase dec  timestamps relative\nBegin Triggerblock\n"
        "   0.000000 Start of measurement\n"
        "   0.100000 1  1043  Rx   d 3 0 203 0\n"
        "   0.100000 1  1044  TxRq d 1 0\n"
        "   0.100000 1  Poll  Tx   d 1 7  Length = 1 BitCount = 55 ID = 1045\n"
        "   0.100000 1  Statistic: D 0 R 0\n"
        "   0.100000 2  ErrorFrame\n"
        "   0.100000 CAN 2 Status:chip status busoff\n"
        "   0.100000 SV: 1 0 1 ::Bench::Step = 2\nEnd TriggerBlock\n",
    )
    assert texts(capture) == ["413#00CB00", "415#07"]
    assert capture.traces[0].times_ns.tolist() == [100_000_000, 300_000_000]
    assert [frame_error(frame) for frame in capture.traces[1].frames()] == ["error flag", "bus-off"]
    assert capture.notes == ("Left out: 1 x an event that is no CAN frame.",)


@pytest.mark.parametrize(
    ("heading", "lines"),
    [
        (
            ";####",
            ["1) 12 0413 2 00 85", "2) 13 FFFFFFFF 4 00 00 00 10 -- -- -- -- BUSOFF", "3) 14 0100 1 RTR"],
        ),
        (
            ";$FILEVERSION=1.1",
            [
                "1) 12.0 Rx 0413 2 00 85",
                "2) 13.0 Warng FFFFFFFF 4 00 00 00 10 BUSOFF",
                "3) 14.0 Tx 0100 1 RTR",
            ],
        ),
        (
            ";$FILEVERSION=1.3",
            [
                "1) 12.0 1 Rx 0413 - 2 00 85",
                "2) 13.0 1 Warng FFFFFFFF - 4 00 00 00 10",
                "3) 14.0 1 Tx 0100 - 1 RTR",
            ],
        ),
        (
            ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D",
            ["1 12.000 DT 0413 Rx 2 00 85", "2 13.000 ST Rx 00 00 00 10", "3 14.000 RR 0100 Rx 1"],
        ),
    ],
)
def test_trc_versions(tmp_path, heading, lines):
    capture = read(tmp_path, "\r\n".join([heading, *lines, ""]))
    assert texts(capture) == ["413#0085", "error frame", "100#R1"]
    assert (capture.traces[0].ids[1], capture.traces[0].times_ns[0]) == (BUS_OFF, 12_000_000)


def test_a_blf_container_that_expands_without_end_is_refused(tmp_path):
    packed = zlib.compress(bytes(40 << 20), 1)
    container = struct.pack("<4sHHIIH14x", b"LOBJ", 16, 1, 32 + len(packed), 10, 2) + packed
    with pytest.raises(InputError, match="expands"):
        read(tmp_path, b"LOGG" + struct.pack("<I", 144) + bytes(136) + container)


def test_a_pcap_record_that_declares_too_much_is_refused(written, tmp_path):
    content = bytearray((written / "bus.pcap").read_bytes())
    content[64:68] = b"\xff" * 4
    with pytest.raises(InputError, match="the record at byte 56 declares"):
        read(tmp_path, bytes(content))


def test_pcapng_sections_of_both_byte_orders_with_drops(tmp_path):
    packets = [(5_000_000_123 + n, socketcan(FRAMES[0])) for n in range(40)]
    first = section(227, packets, ">", option(9, b"\x09", ">") + option(2, b"vcan0", ">"))
    second = section(227, packets[:2], packet_options=option(2, bytes(4)) + option(4, struct.pack("<Q", 3)))
    capture = read(tmp_path, first + second)
    assert [(log.name, len(log), log.lossy) for log in capture.traces] == [
        ("vcan0", 40, False),
        ("can1", 2, True),
    ]
    assert capture.traces[0].times_ns[0] == 5_000_000_123
    assert capture.notes == ("The capturing program lost 6 packets.",)


def test_a_cooked_capture_shows_a_sent_frame_once(tmp_path):
    def cooked(way):
        return struct.pack(">HHH8xH", way, 280, 0, 0x0C) + socketcan(FRAMES[2], "<")

    assert texts(read(tmp_path, section(113, [(1, cooked(4)), (2, cooked(1))]))) == ["18EA004A#ECFE00"]


@given(
    st.lists(st.tuples(st.integers(0, 70), st.integers(1, 90)), min_size=1, max_size=6), st.integers(1, 200)
)
def test_runs_of_equal_packets_and_batches_change_nothing(written, runs, batch):
    packets = [(n, bytes([n % 256]) * size) for size, count in runs for n in range(count)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pcap, "BATCH", batch)
        [log] = read(written, section(1, packets)).traces
    assert list(log.rows()) == [(ticks * 1000, packet) for ticks, packet in packets]


def test_evidence_stores_frames_and_packets(written, tmp_path):
    frames = read_capture(written / "bus.pcap")
    packets = Packets.from_rows("eth0", Clock("test", 0), [(5, b"abc"), (6, b"de")])
    write_evidence(type(frames)(traces=(*frames.traces, packets)), tmp_path / "e")
    log, network = read_capture(tmp_path / "e").traces
    assert (list(log.frames()), list(network.rows())) == (FRAMES, [(5, b"abc"), (6, b"de")])


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_real_ethernet_captures_agree_with_tshark(samples):
    path = samples / "fsoe/replay-ek1914-no-complete-access.pcapng"
    command = ["tshark", "-r", path, "-T", "fields", "-e", "frame.time_epoch", "-e", "frame.cap_len"]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    [log] = read_capture(path).traces
    assert [f"{time // 10**9}.{time % 10**9:09}\t{len(packet)}" for time, packet in log.rows()] == rows


def test_decode_and_export(written, busbench):
    assert busbench("export", written / "bus.blf", "--out", "bus.pcap").out == "Wrote 64 frames to bus.pcap\n"
    assert busbench("export", written / "bus.blf", "--out", "bus.pcap").status == 2
    ran = busbench("decode", "bus.pcap", "--protocol", "can")
    assert [line.split()[1] for line in ran.out.splitlines()] == [frame_text(frame) for frame in FRAMES]
    assert "It has: can0" in busbench("decode", "bus.pcap", "--protocol", "can", "--set", "channel=x").err
