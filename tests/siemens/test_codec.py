"""The manual's example, blocks from real logs and from another driver, and computed RK 512 frames."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.protocols.siemens import block, rk512
from busbench.protocols.siemens.rk512 import Area, Header, Job

H = bytes.fromhex


@pytest.mark.parametrize(
    ("data", "wire"),
    [
        ("30 31 32", "30 31 32 10 03 20"),
        ("72 1A 10", "72 1A 10 10 10 03 7B"),
        ("43 10 01", "43 10 10 01 10 03 51"),
        ("88 2B 3E", "88 2B 3E 10 03 8E"),
        ("EE 00 00", "EE 00 00 10 03 FD"),
        ("10 03", "10 10 03 10 03 10"),
        ("", "10 03 13"),
        ("10", "10 10 10 03 13"),
        ("02 15 03", "02 15 03 10 03 07"),
        ("11", "11 10 03 02"),
        ("06", "06 10 03 15"),
    ],
)
def test_blocks(data, wire):
    assert block.encode(H(data)) == H(wire)
    assert block.encode(H(data), bcc=False) == H(wire)[:-1]
    reader = block.read(H(wire) + b"\x10\x02")
    assert (reader.sound, reader.data) == (True, H(data))


@pytest.mark.parametrize(
    ("job", "data", "wire"),
    [
        (
            Job(False, Area.DB, 10, 2, 4, cpu=1),
            "1234ABCD",
            "00 00 41 44 0A 01 00 02 FF 1F 12 34 AB CD 10 03 BF",
        ),
        (Job(True, Area.DB, 100, 200, 100, cpu=1), "", "00 00 45 44 64 64 00 32 FF 1F 10 03 C0"),
        (Job(False, Area.DB, 101, 0, 2, (100, 6), 1), "0001", "00 00 41 44 65 00 00 01 64 16 00 01 10 03 01"),
        (Job(False, Area.DB, 10, 2, 2, (0, 0), 1), "0001", "00 00 41 44 0A 01 00 01 00 10 10 00 01 10 03 1D"),
        (Job(True, Area.M, 0, 16, 3), "", "00 00 45 4D 00 10 10 00 03 FF FF 10 03 18"),
        (Job(True, Area.Z, 0, 5, 20), "", "00 00 45 5A 00 05 00 0A FF FF 10 03 03"),
    ],
)
def test_commands(job, data, wire):
    (command,) = Header.of(job).commands(H(data))
    assert block.encode(command) == H(wire)
    assert Header.parse(command) == Header.of(job)


def test_the_manuals_send_of_50_words():
    (command,) = Header.of(Job(False, Area.DB, 10, 2, 100, cpu=1)).commands(bytes(range(100)))
    wire = block.encode(command)
    assert (wire[:10], wire[-3:], len(wire)) == (H("00 00 41 44 0A 01 00 32 FF 1F"), H("10 03 DF"), 114)


def test_send_of_300_bytes():
    frames = Header.of(Job(False, Area.DB, 10, 0, 300)).commands(bytes(n % 256 for n in range(300)))
    assert [frames[0][:10], frames[1][:4], frames[2][:4]] == [
        H("0000 4144 0A00 0096 FFFF"),
        *[H("FF004144")] * 2,
    ]
    assert [(len(wire), wire[-1]) for wire in map(block.encode, frames)] == [
        (142, 0x9A),
        (135, 0xE9),
        (52, 0xF9),
    ]


@pytest.mark.parametrize(
    ("frame", "wire"),
    [
        (Header.of(Job(True)).continuation(), "FF 00 45 44 10 03 ED"),
        (rk512.response(b"\0"), "00 00 00 00 10 03 13"),
        (rk512.response(b"\0", 0, H("1234ABCD")), "00 00 00 00 12 34 AB CD 10 03 53"),
        (rk512.response(b"\xff"), "FF 00 00 00 10 03 EC"),
        (rk512.response(b"\0", 0x32), "00 00 00 32 10 03 21"),
        (rk512.response(b"\0", 0x10), "00 00 00 10 10 10 03 13"),
    ],
)
def test_continuations_and_responses(frame, wire):
    assert block.encode(frame) == H(wire)


@pytest.mark.parametrize(
    ("flag", "cpu", "octets"),
    [(None, 0, "FFFF"), (None, 1, "FF1F"), ((100, 6), 0, "6406"), ((100, 6), 1, "6416")],
)
def test_flag_and_cpu(flag, cpu, octets):
    header = Header.of(Job(True, flag=flag, cpu=cpu))
    assert (header.first()[8:], header.flag_valid, header.cpu_valid) == (H(octets), True, True)


def test_odd_offset_is_rounded_down_and_odd_length_padded():
    assert Header.of(Job(False, Area.DX, 3, 7, 3)).commands(b"ABC") == [
        H("0000 4F44 0303 0002 FFFF") + b"ABC\0"
    ]


@given(st.binary(max_size=300), st.booleans())
def test_any_data_comes_back_and_no_shorter_wire_is_complete(data, bcc):
    wire = block.encode(data, bcc)
    assert block.read(wire, bcc).data == data
    assert block.read(wire, bcc).sound
    assert not block.read(wire[:-1], bcc).complete


def test_a_block_without_end_is_counted_but_not_kept():
    reader = block.BlockReader(most=10)
    assert not any(reader.feed(0x41) for _ in range(1000))
    assert (len(reader.data), reader.length) == (10, 1000)
