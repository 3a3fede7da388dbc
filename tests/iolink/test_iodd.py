import json
import re
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.errors import InputError
from busbench.judging import stated
from busbench.protocols.iolink import datatypes, pages
from busbench.protocols.iolink.codec import rate_name
from busbench.protocols.iolink.datatypes import DataType, Item, Kind
from busbench.protocols.iolink.indices import STANDARD_BY_INDEX, text, unsigned
from busbench.protocols.iolink.iodd import IoddError, parse_iodd
from busbench.protocols.iolink.isdu import ErrorType
from busbench.sim.iolink.example import build_device
from busbench_conformance.iolink.profile import read_iodd, read_profile
from busbench_conformance.iolink.settings import IoLinkSettings

h = bytes.fromhex
BOOLEAN = DataType(kind=Kind.BOOLEAN, bits=1)
SMALL = """<?xml version="1.0" encoding="utf-8"?>
<IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<DocumentInfo releaseDate="2016-01-02"/><ProfileBody>
<DeviceIdentity vendorId="65535" deviceId="7"/><DeviceFunction>
<DatatypeCollection><Datatype id="D" xsi:type="IntegerT" bitLength="12">
<ValueRange lowerValue="-5" upperValue="9"/>
</Datatype></DatatypeCollection><VariableCollection><StdVariableRef id="V_VendorName" defaultValue="Müller"/>
<Variable id="V_A" index="64" accessRights="rw" defaultValue="-2">
<DatatypeRef datatypeId="D"/><Name textId="T"/></Variable>
<Variable id="V_B" index="65" accessRights="ro"><Datatype xsi:type="RecordT" bitLength="16">
<RecordItem subindex="1" bitOffset="4"><DatatypeRef datatypeId="D"/></RecordItem></Datatype>
<RecordItemInfo subindex="1" defaultValue="3"/></Variable>
<Variable id="V_C" index="66" accessRights="rw" defaultValue="0.5"><Datatype xsi:type="Float32T">
<ValueRange lowerValue="0.1" upperValue="INF"/></Datatype></Variable></VariableCollection>
<ProcessDataCollection><ProcessData><ProcessDataIn bitLength="24"/></ProcessData></ProcessDataCollection>
</DeviceFunction></ProfileBody><CommNetworkProfile iolinkRevision="V1.1"><TransportLayers>
<PhysicalLayer bitrate="COM3" minCycleTime="2300" sioSupported="true" mSequenceCapability="9"/>
</TransportLayers>
<Test><Config1 index="64" testValue="0x00,0x01"/></Test></CommNetworkProfile>
<ExternalTextCollection><PrimaryLanguage><Text id="T" value="Größe"/></PrimaryLanguage>
</ExternalTextCollection>
</IODevice>"""


def test_all_sample_files_have_their_expected_values(samples):
    folder = samples / "iolink/iodd"
    expected = json.loads((folder / "expected.json").read_text())
    assert len(expected) == 9
    for name, due in expected.items():
        iodd, xml = read_iodd(folder / name), (folder / name).read_text("utf-8")
        own = [each for each in iodd.variables if each.index not in STANDARD_BY_INDEX]
        tests = {f"Config{each.config}": each.index for each in iodd.test_values}
        assert {
            "vendor_id": iodd.vendor_id,
            "device_id": iodd.device_id,
            "revision": f"V{iodd.revision >> 4}.{iodd.revision & 15}",
            "bitrate": rate_name(iodd.rate),
            "min_cycle_time_us": iodd.min_cycle_us,
            "sio_supported": iodd.sio,
            "m_sequence_capability": iodd.capability,
            "pd_in_bits": iodd.pd_in_bits,
            "pd_out_bits": iodd.pd_out_bits,
            "vendor_variables": len(own),
            # The pages are no variables here.
            "std_variable_refs": len(iodd.variables)
            - len(own)
            + len(re.findall('Ref id ?= ?"V_DirectPar', xml)),
            "events": len(iodd.events),
            "test_indices": tests | ({"Config7": iodd.triggers[0].index} if iodd.triggers else {}),
        } == {key: value for key, value in due.items() if not key.startswith("stamp")} | {
            key: max(due[key], default=0) for key in ("pd_in_bits", "pd_out_bits")
        }, name
        assert iodd.remarks == (), "the stamp matches"
        settings = IoLinkSettings(**read_profile(folder / name))
        assert (
            IoLinkSettings(**json.loads(json.dumps(stated(settings)))).iodd.model_dump() == iodd.model_dump()
        )
        for index, value in build_device(iodd).parameters.values.items():
            if type_ := iodd.type_at(index, 0):
                assert not datatypes.miscoding(type_, value), (name, index)


def test_default_values_of_each_simple_type(samples):
    (path,) = samples.glob("iolink/iodd/IO-Link-09*")
    values = {
        i: datatypes.decode(v.type, h(v.default)) for i, v in read_iodd(path).by_index.items() if i >= 64
    }
    assert values == {
        64: False,
        65: 0,
        66: 255,
        67: 500,
        68: -500000,
        69: -500000.0,
        70: h("55AA") * 4,
        71: datetime(2021, 2, 1, 12, 13, 14, 567000, UTC),
        72: -timedelta(seconds=7765.001),
    }
    assert read_profile(path)["edition"] == "1.1.3"


def record(bits, *items):
    members = (Item(subindex=n, offset=offset, type=type_) for n, (offset, type_) in enumerate(items, 1))
    return DataType(kind=Kind.RECORD, bits=bits, items=tuple(members))


@pytest.mark.parametrize(
    ("type_", "values", "octets"),
    [
        (
            DataType(
                kind=Kind.ARRAY, bits=15, count=5, items=(Item(subindex=1, offset=0, type=unsigned(3)),)
            ),
            [2, 6, 4, 7, 5],
            "2D 3D",
        ),
        (
            record(104, (88, unsigned(16)), (32, text(7)), (0, unsigned(32))),
            [0x2345, "HELLO", 0x56122234],
            "2345 48454C4C4F0000 56122234",
        ),
        (record(16, (2, unsigned(14)), (1, BOOLEAN), (0, BOOLEAN)), [0x32F1, False, True], "CB C5"),
    ],
)
def test_the_packing_examples_of_annex_e(type_, values, octets):
    whole = bytes(type_.size)
    for item, value in zip(type_.members.values(), values, strict=True):
        whole = datatypes.insert(whole, item, datatypes.encode(item.type, value))
    assert whole == h(octets)
    assert list(datatypes.decode(type_, whole).values()) == values


def test_a_time_after_2036_wraps():
    type_, moment = DataType(kind=Kind.TIME, bits=64), datetime(2036, 2, 7, 6, 28, 17, tzinfo=UTC)
    assert datatypes.encode(type_, moment) == h("00000001 00000000")
    assert datatypes.decode(type_, h("00000001 00000000")) == moment
    assert datatypes.decode(type_, h("9DFF4400 00000000")) == datetime(1984, 1, 1, tzinfo=UTC)


@given(
    st.integers(2, 64),
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9)), min_size=1, max_size=4),
)
def test_each_forbidden_value_earns_its_error(bits, signed, spans):
    most = (1 << bits - signed) - 1
    ranges = tuple((min(low, most), min(low + width, most)) for low, width in spans)
    type_ = DataType(kind=Kind.INTEGER if signed else Kind.UINTEGER, bits=bits, ranges=ranges)
    assert datatypes.objection(type_, datatypes.encode(type_, ranges[0][0])) is None
    for error, value in datatypes.forbidden_values(type_).items():
        data = datatypes.encode(type_, value)
        assert (datatypes.objection(type_, data), datatypes.miscoding(type_, data)) == (error, "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_as_it_is_saved_or_zipped(tmp_path, encoding, packed):
    path, data = tmp_path / "download", SMALL.replace("\n", "\r\n").encode(encoding)
    path.write_bytes(data)
    if packed:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for other in (
                "x/a-IODD1.1-de.xml",
                "x/a-IODD1.0.1.xml",
                "__MACOSX/x/._a-IODD1.1.xml",
                "x/logo.png",
            ):
                archive.writestr(other, "not this")
            archive.writestr("x/a-IODD1.1.xml", data)
    profile = read_profile(path)
    iodd = profile["iodd"]
    assert [(v.name, v.default) for v in iodd.variables] == [
        ("VendorName", "Müller".encode().hex().upper()),
        ("Größe", "FFFE"),
        ("V_B", "0030"),
        ("V_C", "3F000000"),
    ]
    assert bytes(iodd.page().values()) == h("17 09 11 C2 00 FFFF 000007")
    assert pages.operate_layout(0x09, 0xC2, 0).pd_in == 3
    assert list(datatypes.forbidden_values(iodd.type_at(66, 0))) == [ErrorType.PAR_VALLTLIM]
    assert profile["edition"] == "1.1.2"
    assert "stamp" in iodd.remarks[0]


LAUGHS = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><IODevice>&b;</IODevice>'


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ("", "not well-formed"),
        (SMALL[:900], "not well-formed"),
        (LAUGHS, "entities"),
        ("<ExternalTextDocument/>", "a translation"),
        ("<IODevice/>", "no <DeviceIdentity>"),
        ("<a/>" * 1_000_001, "over 500,000 elements"),
        (SMALL.replace('vendorId="65535"', 'vendorId="65536"'), "65536 as vendor_id"),
        (SMALL.replace('index="65"', 'index="x"'), "index='x'"),
        (SMALL.replace('bitOffset="4"', 'bitOffset="5"'), "outside its 16 bits"),
        (SMALL.replace('defaultValue="-2"', 'defaultValue="99999"'), "does not fit"),
        (SMALL.replace('id="D" xsi:type="IntegerT"', 'id="E" xsi:type="IntegerT"'), "no data type"),
        (SMALL.replace("COM3", "COM4"), "COM4"),
        (SMALL.replace("<Test>", "<Test>" + '<Config1 index="9" testValue="0x00"/>' * 17), "test_values"),
    ],
    ids=range(13),
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, xml, cause):
    (tmp_path / "a.xml").write_text(xml, "utf-8")
    with pytest.raises(InputError, match=re.escape(cause)):
        read_iodd(tmp_path / "a.xml")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"readme.txt": "x"}, "holds no"),
        ({"a-IODD1.1.xml": SMALL, "b-IODD1.1.xml": SMALL}, "holds 2 IODDs"),
        ({"a-IODD1.1.xml": " " * (17 << 20)}, "over 16 MB"),
    ],
)
def test_a_wrong_zip_is_refused(tmp_path, members, cause):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match=cause):
        read_iodd(tmp_path / "a.zip")


VALUES = [match.span(1) for match in re.finditer(r'="([^"]*)"', SMALL)]
ODD = [
    "",
    "0",
    "-1",
    "1",
    "255",
    "99999999999",
    "NaN",
    "-INF",
    "1e99",
    "ArrayT",
    "RecordT",
    "TimeT",
    "TimeSpanT",
    "StringT",
    "é",
]


def test_any_value_of_any_attribute_gives_a_device_or_a_plain_error():
    for start, end in VALUES:
        for odd in ODD:
            try:
                iodd = parse_iodd(SMALL[:start] + odd + SMALL[end:], "x")
            except IoddError as error:
                assert "\n" not in str(error)
            else:
                assert len(build_device(iodd).native_page) == 16
                for variable in iodd.variables:
                    for value in datatypes.forbidden_values(variable.type).values():
                        assert datatypes.encode(variable.type, value)


@given(st.binary(max_size=200), st.sampled_from([b"", b"PK\x03\x04", SMALL.encode()[:400]]))
def test_any_bytes_give_a_plain_error(tmp_path_factory, tail, head):
    path = tmp_path_factory.getbasetemp() / "any.xml"
    path.write_bytes(head + tail)
    with pytest.raises(InputError):
        read_iodd(path)
