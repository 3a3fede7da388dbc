"""Frames and values against the source's examples and against real frames."""

import csv
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.protocols.owen import formats
from busbench.protocols.owen.formats import ClockValue, Kind, LastError, MalformedError
from busbench.protocols.owen.frames import Flaw, Frame, crc, feed, name_hash, parse, to_field
from busbench.protocols.owen.master import Outcome, interpret
from busbench.protocols.owen.parameters import Parameter
from busbench.protocols.owen.receiver import Receiver
from busbench.traces import Damage

HASHES = [
    "dev",
    "D681",
    "ver",
    "2D5B",
    "bPS",
    "B760",
    "Len",
    "523F",
    "PrtY",
    "E8C4",
    "Sbit",
    "B72E",
    "A.Len",
    "1ED2",
    "Addr",
    "9F62",
    "n.Err",
    "0233",
    "rS.dL",
    "CBF5",
    "rSdL",
    "1E25",
    "APLY",
    "8403",
    "Attr",
    "749F",
    "comp",
    "3406",
    "com.P",
    "A039",
    "Co.mp",
    "E1D6",
    "D.BND",
    "1DE6",
    "STP.D",
    "1DE6",
    "rEAd",
    "8784",
    "r.Cn",
    "2D26",
]
TYPES = {
    "u8": "uint",
    "float24": "float24",
    "string": "string",
    "bcd decimal": "decimal-bcd",
    "code+hash": "error",
}
frames = st.builds(Frame, st.integers(0, 2047), st.booleans(), st.integers(0, 0xFFFF), st.binary(max_size=15))


def test_check_values():
    assert crc(b"123456789") == 0xB581
    assert [crc(bytes.fromhex("0110D681")[:n]) for n in (1, 2, 3, 4)] == [0x8F57, 0x8444, 0x7B20, 0x1BD8]
    assert feed(0, 26, 7) == 0x6489
    assert [f"{name_hash(name):04X}" for name in HASHES[::2]] == HASHES[1::2]
    assert name_hash("pv  ") == name_hash("PV")


@pytest.mark.parametrize("name", ["", "toolong", ".a", "a..b", "a b", "ТРМ", "a+", "ß", "ab\n"])
def test_what_is_no_name(name):
    with pytest.raises(ValueError, match="no OWEN name"):
        name_hash(name)


@pytest.mark.parametrize(
    ("address", "bits", "ask", "name", "data", "wire"),
    [
        (1, 8, 1, "dev", "", "#GHHGTMOHHRTO"),
        (400, 11, 1, "SP", "0000", "#JIHIPHGNGGGGJHVJ"),
        (401, 11, 1, "dev", "", "#JIJGTMOHMSTL"),
        (1, 8, 0, "n.Err", "28B8DF", "#GHGJGIJJIOROTVVNNL"),
        (1, 8, 0, "PV", "FD", "#GHGHROTVVTKVTV"),
        (255, 8, 0, "APLY", "", "#VVGGOKGJMQPV"),
        (1, 8, 0, "Attr", "9107000001", "#GHGLNKPVPHGNGGGGGHVLRN"),
        (16, 8, 1, "rS.dL", "", "#HGHGSRVLLHNK"),
        (16, 8, 1, "rSdL", "", "#HGHGHUILGLRL"),
    ],
)
def test_worked_frames(address, bits, ask, name, data, wire):
    frame = Frame(to_field(address, bits), bool(ask), name_hash(name), bytes.fromhex(data))
    assert frame.wire() == wire.encode() + b"\r"


def test_every_real_frame_gets_its_stated_answer(samples):
    with (samples / "owen" / "frames.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 36
    for row in rows:
        parsed = parse(row["wire"].encode() + b"\r")
        frame = parsed.frame
        assert (parsed.flaw is None) == (row["valid"] == "yes"), row
        if not row["hash"]:
            assert parsed.flaw is Flaw.LETTER
            continue
        assert (frame.address(int(row["addr_bits"])), frame.ask) == (int(row["address"]), row["ask"] == "1")
        assert frame.hash == int(row["hash"], 16) == name_hash(row["name"])
        assert (frame.data.hex().upper(), parsed.check) == (row["data_hex"], int(row["crc"], 16))
        if parsed.flaw:
            assert (parsed.flaw, parsed.due) == (Flaw.CRC, 0x97C7)
            continue
        assert frame.wire() == row["wire"].encode() + b"\r"
        if not row["type"]:
            assert frame.data == (int(row["index"]).to_bytes(2) if row["index"] else b"")
            continue
        parameter = Parameter(type=TYPES[row["type"]], indices=1 if row["index"] else None)
        reading = parameter.unpack(frame.data)
        shown = (
            f"{reading.value.code:02X} {reading.value.hash:04X}"
            if row["name"] == "n.Err"
            else str(reading.value)
        )
        assert (shown, reading.index) == (row["value"], int(row["index"]) if row["index"] else None)
        if row["reply_to"]:
            request = parse(row["reply_to"].encode() + b"\r").frame
            outcome = interpret(request, parsed, parameter).outcome
            assert outcome is {"reply": Outcome.VALUE, "error": Outcome.ERROR}[row["kind"]], row


def test_the_real_reply_from_another_address_is_refused():
    answer = interpret(parse(b"#GHHGROTVJNPQ\r").frame, parse(b"#IJKJGIJJJHKOKNIJTO\r"), None)
    assert str(answer) == "faulty reply (another address)"


@pytest.mark.parametrize(
    ("kind", "data", "value"),
    [
        ("float32", "41C80000", 25.0),
        ("float24", "C347E6", -199.8984375),
        ("decimal", "A40E", Decimal("-10.38")),
        ("decimal", "1DAC", Decimal("350.0")),
        ("decimal", "101004", Decimal("410.0")),
        ("decimal", "10", Decimal("0.0")),
        ("decimal-bcd", "A01038", Decimal("-10.38")),
        ("decimal-bcd", "20000018", Decimal("0.18")),
        ("int", "FB2E", -1234),
        ("uint", "FB2E", 64302),
        ("incr", "00", 1),
        ("row", "04", 4),
        ("bcd", "A123", -123),
        ("bcd", "9123", 9123),
        ("string", "343030302E333056", "V03.0004"),
        ("clock", "0C1E0531", ClockValue((12, 30, 5), 1)),
        ("clock", "01000521", ClockValue((256, 5), 1)),
        ("clock-bcd", "00123456078940", ClockValue((1234, 56, 7, 89), 0)),
        ("error", "47B465", LastError(0x47, 0xB465)),
    ],
)
def test_values_both_ways(kind, data, value):
    data = bytes.fromhex(data)
    assert formats.decode(Kind(kind), data) == value
    assert formats.encode(Kind(kind), value, len(data)) == data


@pytest.mark.parametrize(
    ("kind", "value", "size"),
    [
        ("uint", -1, 1),
        ("uint", 256, 1),
        ("uint", 1.5, 1),
        ("float32", 1e39, None),
        ("float24", "nan", None),
        ("bcd", -100, 1),
        ("string", "水", None),
        ("string", "x" * 16, None),
        ("decimal", "1e999999", None),
        ("int", "x", 2),
    ],
)
def test_a_value_that_does_not_fit_is_refused(kind, value, size):
    with pytest.raises(ValueError, match="does not fit"):
        formats.encode(Kind(kind), value, size)


@pytest.mark.parametrize(
    ("keys", "data", "code"),
    [
        ({"type": "float24"}, "FE", 0xE),
        ({"type": "float24"}, "F00E", 0xE),
        ({"type": "float32"}, "F00000000000000E", 0xE),
        ({"type": "float32"}, "F000015E", 0x15E),
        ({"type": "float32", "time": True}, "FD", 0xD),
        ({"type": "float32", "time": True}, "FD1234", 0xD),
        ({"type": "uint", "time": True}, "F000015E1234", 0x15E),
        ({"type": "decimal"}, "FD", 0xD),
        ({"type": "int"}, "F000000E", None),
        ({"type": "int"}, "FFFE", None),
        ({"type": "float24"}, "C347E6", None),
    ],
)
def test_exceptions(keys, data, code):
    assert Parameter(operational=True, **keys).unpack(bytes.fromhex(data)).exception == code
    assert Parameter(**keys).unpack(bytes.fromhex(data)).exception is None


def test_exceptions_are_as_short_as_will_do():
    assert [formats.encode_exception(*given).hex() for given in [(0xE,), (0xE, 2), (0x15E, 4)]] == [
        "fe",
        "f00e",
        "f000015e",
    ]


def test_a_short_float_is_shown_with_the_digits_that_it_has():
    assert formats.show(22.2001953125, Kind.FLOAT24) == "22.2"
    assert formats.show(81.578125, Kind.FLOAT32) == "81.578125"


@pytest.mark.parametrize("time", [False, True])
@pytest.mark.parametrize("indices", [None, 9])
@pytest.mark.parametrize("kind", [kind for kind in Kind if kind not in (Kind.COMMAND, Kind.ERROR)])
def test_each_type_with_each_modifier(kind, time, indices):
    parameter = Parameter(type=kind, time=time, indices=indices)
    reading = parameter.unpack(parameter.pack("12", indices and 8, 0x1234))
    assert str(reading.value) in ("12", "12.0", "12 seconds")
    assert (reading.stamp, reading.index) == (0x1234 if time else None, indices and 8)


@given(st.sampled_from(Kind), st.binary(max_size=15))
def test_any_bytes_are_a_value_or_malformed(kind, data):
    try:
        assert formats.show(formats.decode(kind, data), kind)
    except MalformedError as error:
        assert str(error)


@given(frames, st.binary(max_size=30))
def test_a_frame_is_received_after_anything(frame, junk):
    receiver = Receiver()
    found = [receiver.take(value, Damage.NONE, 0) for value in junk + frame.wire()]
    assert (found[-1].frame, found[-1].flaw) == (frame, None)


@given(frames, st.data())
def test_any_changed_character_is_noticed(frame, data):
    wire = bytearray(frame.wire())
    wire[data.draw(st.integers(0, len(wire) - 1))] ^= data.draw(st.integers(1, 255))
    assert parse(bytes(wire)).flaw
