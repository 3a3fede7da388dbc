import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.protocols.fsoe.pdu import (
    START,
    Chain,
    Pdu,
    crcs,
    data_length,
    following,
    is_coherent,
    pdu_length,
    plain_crc,
    reset,
    solve_sequence,
    word,
)
from busbench.protocols.fsoe.steering import chain_of, steer

words = st.integers(0, 0xFFFF)
safe_data = st.sampled_from([1, 2, 4, 6, 520]).flatmap(lambda n: st.binary(min_size=n, max_size=n))


def test_check_value():
    assert (plain_crc(b"123456789"), plain_crc(b"123456789\0\0\0")) == (0xDDE2, 0xFADB)


@pytest.mark.parametrize(
    ("code", "octets", "raw"),
    [
        (0, 1, "2A 00 86 F8 00 00"),
        (11, 1, "2A 0B C7 9A 00 00"),
        (4, 2, "2A 04 00 A6 34 00 00"),
        (5, 6, "2A 05 00 25 AE 00 00 B9 14 00 00 9C 02 00 00"),
    ],
)
def test_reset_constants(code, octets, raw):
    assert reset(code, octets).encode() == bytes.fromhex(raw)


def test_wrap():
    last, sequence = Chain(0x6143, 65535, 0).sign(0x08, b"\0", 7)
    assert last.encode() == bytes.fromhex("08 00 5B 20 07 00")
    assert Chain(0x09A9, following(sequence), 0).sign(0x08, b"\0", 7)[0].encode().hex() == "0800b33a0700"


@given(st.integers(0, 255), safe_data, words, words, words)
def test_table_form_equals_the_definition(command, data, conn_id, inherited, sequence):
    head = word(inherited) + word(conn_id) + word(sequence) + bytes([command])
    inputs = [head + (word(at // 2) if at else b"") + data[at : at + 2] for at in range(0, len(data), 2)]
    assert crcs(command, data, conn_id, inherited, sequence) == tuple(plain_crc(i + bytes(3)) for i in inputs)


@given(safe_data, words, words, st.integers(1, 0xFFFF))
def test_a_pdu_comes_back_with_its_sequence_number(data, conn_id, inherited, sequence):
    pdu, _ = Chain(inherited, sequence).sign(0x36, data, conn_id)
    assert Pdu.parse(pdu.encode()) == pdu
    assert len(pdu.encode()) == pdu_length(len(data)) and data_length(len(pdu.encode())) == len(data)
    assert solve_sequence(pdu, inherited) == sequence and is_coherent(pdu)


def test_valid_lengths():
    assert [length for length in range(24) if data_length(length)] == [6, 7, 11, 15, 19, 23]


def test_repeat_rule_raises_the_number_on_both_sides():
    plain, _ = Chain(5, 65535).sign(0x36, b"ab", 7)
    chain = Chain(5, 65535, plain.crcs[0])
    raised, sequence = chain.sign(0x36, b"ab", 7)
    assert (sequence, chain.check(raised), chain.check(plain), START.check(raised)) == (1, 1, 0, 0)


def test_steering_finds_a_value_that_repeats_a_crc():
    def foreseen(value):
        return chain_of([(0x64, word(value), value)] * 2 + [(0x52, b"\2\0", value)] * 20, 0x1234, 4)

    value, index = steer(foreseen, 16, lambda index: index % 2 == 1, 22)
    chain = list(foreseen(value))
    assert index % 2 == 1 and chain[index] == chain[index - 2]
