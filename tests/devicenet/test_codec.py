import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.errors import InputError
from busbench.protocols.devicenet import cip, codec
from busbench.protocols.devicenet import identifiers as ids
from busbench.protocols.devicenet.codec import Choice, Claim, Request
from busbench.protocols.devicenet.eds import read_eds
from busbench.protocols.devicenet.node import Node
from busbench.protocols.devicenet.product import Product
from busbench.protocols.devicenet.transport import Series
from busbench.units import MS, SECOND
from tests.devicenet.logs import frames_of


def test_identifiers():
    due = {0x342: (1, 0xD, 2), 0x400: (2, 0, 0), 0x417: (2, 7, 2), 0x742: (3, 5, 2), 0x7BF: (3, 6, 63)}
    assert {number: ids.split(number) for number in due} == due
    assert all(ids.identifier(*ids.split(number)) == number for number in range(0x7C0))
    assert [ids.split(number)[0] for number in (0x7C0, 0x7EF, 0x7F0)] == [4, 4, 0]
    assert ids.connection_ids(2, 0, 5, 0, 0x23) == (0x42A, 0x42B)
    assert ids.connection_ids(3, 0, 63, 4, 0x04) == (0x700, 0x73F)


@pytest.mark.parametrize(
    ("form", "body"),
    list(enumerate(["0E010101", "0E01010001", "0E0100010001", "0E01000101", "0E03200124013001"])),
)
def test_body_formats(form, body):
    request = Request(cip.GET, 1, 1, b"\1")
    assert request.encode(form).hex().upper() == body
    assert Request.parse(bytes.fromhex(body), form) == request
    assert codec.evident_format(bytes.fromhex(body)) == form


@given(
    st.integers(0, 0xFFFF), st.integers(0, 0xFFFF), st.binary(min_size=1, max_size=9), st.sampled_from([2, 4])
)
def test_wide_paths(class_id, instance, data, form):
    request = Request(cip.SET, class_id, instance, data)
    assert Request.parse(request.encode(form), form) == request


@given(st.binary(min_size=1, max_size=700))
def test_io_fragments_come_back_and_their_count_wraps(data):
    series = Series()
    assert [series.io_message(frame, 700) for frame in codec.io_frames(data, 700)][-1] == data


def test_every_status_has_a_name():
    assert "undefined" not in map(cip.status_name, range(0x2F))
    assert codec.error_text(0x0C, 1) == "error 0x0C/0x01 (object state conflict)"
    assert Claim.parse(bytes.fromhex("802F0032255100")) == Claim(47, 0x00512532, True)


def online(product, mac):
    node = Node(product, mac)
    sent = node.power(True, 0) + node.advance(SECOND) + node.advance(2 * SECOND)
    return node, sent


def answers(node, frames):
    return [sent for n, frame in enumerate(frames) for sent in node.receive(*frame, 2 * SECOND + n * MS)]


def real(samples, name):
    lines = (samples / "devicenet/logs" / name).read_text().splitlines()
    return [frame[1:3] for frame in frames_of(" ".join(line.split()[2] for line in lines)).frames()]


def test_the_engine_answers_as_the_real_omron_did(samples):
    node, sent = online(Product(vendor=47, serial=0x00512532, name="GRT1-DRT", ucmm={}), 2)
    start, read = real(samples, "omron_grt1_reset.log"), real(samples, "omron_grt1_fragmented_read.log")
    frames = start[:-2] + read + start[-2:]
    sent += answers(node, [frame for frame in frames if frame[0] in (0x414, 0x416)])
    assert sent == [frame for frame in frames if frame[0] in (0x413, 0x417)]


def test_the_engine_answers_as_the_real_iai_did(samples):
    product = Product(
        vendor=699, product_code=106, ucmm={3: (4,)}, formats=(2,), sizes={Choice.POLL: (32, 32)}
    )
    node, _ = online(product, 63)
    frames = real(samples, "iai_ucmm_poll.log")[:-5]
    sent = answers(node, [(0x780, bytes.fromhex("3F4B0234")), *(f for f in frames if f[0] in (0x700, 0x780))])
    assert sent == [(0x77F, bytes.fromhex("00CB02040A00")), *(f for f in frames if f[0] in (0x73F, 0x77F))]


OCTETS = st.lists(
    st.sampled_from([0, 0, 1, 2, 3, 4, 5, 9, 0x0E, 0x10, 0x30, 0x4B, 0x4C, 0x80, 0x81, 0xC0]), max_size=8
)


@given(
    st.booleans(),
    st.lists(
        st.tuples(st.sampled_from([0x414, 0x415, 0x416, 0x412, 0x400, 0x600, 0x780]), OCTETS), max_size=40
    ),
)
def test_any_frames_leave_the_engine_sending_legal_ones(ucmm, frames):
    node, _ = online(Product() if ucmm else Product(ucmm={}), 2)
    start = [frame[1:3] for frame in frames_of("416#004B03011700 780#024B0030 600#024B03011700").frames()]
    sent = answers(node, start + [(number, bytes(data)) for number, data in frames]) + node.advance(
        60 * SECOND
    )
    assert all(len(data) <= 8 and ids.split(number)[2] == 2 for number, data in sent)


EDS = """$ A comment with a " in it
[Device]
  VendCode = 0x2F; ProdType = 12; ProdCode = 007; MajRev = 1; MinRev = 2;
  ProdName = "A $5 \\"valve\\"; " "small";
[IO_Info]
  PollInfo = 0x000F, 1, ;  $ no output
  COSInfo = 0, 1, 1;
  Input1 = 3, 0, 0x000F, "In", 6, "20 04 24 01 30 03", "";
"""


def test_eds_syntax():
    assert read_eds(EDS, "x.eds") == {
        "vendor": 47,
        "device_type": 12,
        "product_code": 7,
        "revision": "1.2",
        "product_name": 'A $5 "valve"; small',
        "connections": ["poll"],
        "poll_sizes": [3, 0],
        "fixed_sizes": True,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[FileInfo]\nFileName=x.eds\n[DeviceInfo]\nVendorNumber=1\n", "CANopen"),
        (EDS + "[Device Classification]\nClass1 = EtherNetIP;", "for 'EtherNetIP'"),
        (EDS.replace("Input1", "Input2"), "Input1: a number is missing"),
        (EDS.replace("0x2F", "Omron"), "'Omron' is no number"),
        (EDS[:-3], 'line 8: a " is not closed'),
        (EDS[:-2], "cut off"),
    ],
)
def test_bad_eds_files_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_eds(text, "x.eds")


@given(st.integers(0, len(EDS)), st.text(max_size=6), st.integers(0, 9))
def test_any_eds_gives_settings_or_a_clear_error(at, text, replaced):
    try:
        assert read_eds(EDS[:at] + text + EDS[at + replaced :], "x.eds")["vendor"] >= 0
    except InputError as error:
        assert str(error).startswith("x.eds")
