import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.drivers.iolink_line import draw_framing_error
from busbench.protocols.iolink import codec, dialogues, isdu, pages
from busbench.protocols.iolink.codec import COM2, FRAMING, TYPE_0, Channel, Layout, Reply, Request
from busbench.protocols.iolink.isdu import ErrorType, IsduReply, IsduRequest
from busbench.protocols.iolink.pages import Phase
from busbench.sim.iolink.worlds import example_device
from busbench.sim.uart import burst, receive
from busbench.traces import Damage

h = bytes.fromhex


@pytest.mark.parametrize(
    ("master", "device"),
    [
        ("A2 00", "49 06"),
        ("A3 11", "2B 1B"),
        ("A6 12", "86 36"),
        ("20 36 9A", "2D"),
        ("21 2E 17", "75"),
        ("F1 64", "00 00 2D"),
        ("F1 94", "00 12 34 3A"),
        ("F1 9B 55", "00 AA 8A"),
        ("20 B0 55 98", "AA 22"),
    ],
)
def test_checksum_vectors_and_every_single_bit_error(master, device):
    for message, ok in ((h(master), codec.master_checksum_ok), (h(device), codec.device_checksum_ok)):
        assert ok(message)
        number = int.from_bytes(message)
        assert not any(ok((number ^ 1 << bit).to_bytes(len(message))) for bit in range(8 * len(message)))


def test_layout_of_type_2_5():
    layout = pages.operate_layout(0x01, 0x08, 0x08)
    assert layout.encode_request(dialogues.command(0x98), b"\x55") == h("20 B0 55 98")
    assert layout.decode_reply(h("00 AA 8A"), True) == Reply(b"\0", b"\xaa", event=True)


@pytest.mark.parametrize(
    ("octets", "layout"),
    [
        ((0x00, 0, 0), TYPE_0),
        ((0x2B, 0x89, 0x86), Layout("TYPE_2_V", 2, 2, 10, 7)),
        ((0x21, 0x50, 0), Layout("TYPE_2_2", 2, 1, 2, 0)),
        ((0x0E, 0, 0), Layout("TYPE_1_V", 1, 32)),
        ((0x04, 0, 0), None),
        ((0x08, 0x08, 0), None),
    ],
)
def test_operate_layouts(octets, layout):
    assert pages.operate_layout(*octets) == layout


def test_cycle_times():
    octets = (0x04, 0x17, 0x40, 0x49, 0x7F, 0x80, 0xBF)
    assert [pages.cycle_time_ns(octet) / 1e6 for octet in octets] == [0.4, 2.3, 6.4, 10, 31.6, 32, 132.8]
    assert pages.cycle_time_ns(0xC0) is None
    assert pages.cycle_time_octet(9.9e6) == 0x49


@pytest.mark.parametrize(
    ("request_", "octets"),
    [
        (IsduRequest(0x10), "93 10 83"),
        (IsduRequest(3, 2), "A4 03 02 A5"),
        (IsduRequest(0x1234, 1), "B5 12 34 01 92"),
        (IsduRequest(2, 0, b"\x82"), "14 02 82 94"),
        (IsduRequest(45, 0, h("49 F8 23 41 C3")), "18 2D 49 F8 23 41 C3 25"),
    ],
)
def test_isdu_request_vectors(request_, octets):
    assert (isdu.encode_request(request_), isdu.decode_request(h(octets))) == (h(octets), request_)


@pytest.mark.parametrize(
    ("reply", "read", "octets"),
    [
        (IsduReply(), False, "52 52"),
        (IsduReply(b"\x12\x34"), True, "D4 12 34 F2"),
        (IsduReply(error=ErrorType.IDX_NOTAVAIL), True, "C4 80 11 55"),
        (IsduReply(error=ErrorType.ACCESS_DENIED), False, "44 80 23 E7"),
        (IsduReply(bytes(range(1, 14))), True, "DF 0102030405060708090A0B0C0D DE"),
        (IsduReply(bytes(range(1, 15))), True, "D1 11 0102030405060708090A0B0C0D0E CF"),
    ],
)
def test_isdu_reply_vectors(reply, read, octets):
    assert (isdu.encode_reply(reply, read), isdu.decode_reply(h(octets), read)) == (h(octets), reply)


@given(st.binary(max_size=20))
def test_any_octets_decode_to_an_isdu_or_to_none(octets):
    request = isdu.decode_request(octets)
    assert request is None or isdu.chkpdu(octets[: isdu.declared_length(octets)]) == 0


def test_the_device_gives_the_worked_type_0_read():
    device = example_device(COM2)
    device.parameters.values[0x10] = b"AB"
    device.wake(0)
    device.link.page[3], device.link.phase, device.inputs = 0x01, Phase.PREOPERATE, b""
    exchange = "70 09 93>2D,61 14 10>2D,62 28 83>2D,F0 2D>01 3C,"
    exchange += "F0 2D>D4 1B,E1 28>41 24,E2 18>42 14,E3 09>D7 2B,F1 3C>00 2D"
    for step, pair in enumerate(exchange.split(","), 1):
        master, reply = map(h, pair.split(">"))
        answers = [
            device.receive(value, Damage.NONE, step * 5_000_000 + n * 290_000)
            for n, value in enumerate(master)
        ]
        assert answers == [None] * (len(master) - 1) + [reply]


@pytest.mark.parametrize("request_", [Request(True, Channel.PAGE, a) for a in range(2, 14)])
def test_a_drawn_framing_error_is_the_message_with_one_bad_stop_bit(request_):
    message = TYPE_0.encode_request(request_)
    drawn = draw_framing_error(message)
    assert drawn or message != h("A3 11")
    if drawn:
        pen, octets = drawn
        heard = receive(burst(0, COM2, map(pen.bits, octets)), COM2, FRAMING)
        assert bytes(character.value for character in heard) == message
        assert sorted(character.damage for character in heard) == [Damage.NONE, Damage.FRAMING]
