import base64
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from busbench.errors import InputError
from busbench.model.record import Record
from busbench_reports.lab import REQUIRED, missing_fields, read_lab
from tests.reports.records import LAB, make, with_lab


def test_a_whole_lab_file_leaves_nothing_missing_and_is_stored_in_the_record(tmp_path):
    assert missing_fields(make()) == list(REQUIRED)
    with_lab(make(), tmp_path).save(tmp_path)
    record = Record.load(tmp_path)
    assert missing_fields(record) == []
    assert (record.item.serial, record.item.received) == ("0042", "2026-03-01")


def test_a_blank_field_is_missing(tmp_path):
    record = with_lab(make(), tmp_path, LAB.replace("Head of laboratory", "  "))
    assert missing_fields(record) == ["authoriser.name"]


def test_the_language_changes_only_if_the_file_names_one(tmp_path):
    assert with_lab(make(language="ru"), tmp_path).language == "ru"
    assert with_lab(make(), tmp_path, 'language = "RU"').language == "ru"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_a_file_from_notepad_is_read(tmp_path, encoding):
    (tmp_path / "lab.toml").write_bytes('[lab]\r\nname = "Испытательный центр"\r\n'.encode(encoding))
    assert read_lab(tmp_path / "lab.toml")["lab"].name == "Испытательный центр"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[lab]\nadress = "x"', r"\[lab\]: unknown key 'adress'. Did you mean 'address'"),
        ("", "is empty"),
        ("[authorizer]", "unknown key 'authorizer'. Did you mean 'authoriser'"),
        ("[item]\nfirmware = 1.10", "firmware: a bare number can lose digits"),
        ("[item]\nserial = true", "serial: input should be a valid string"),
        ('language = "de"', "no language 'de'. Known: en, ru"),
        ('[[waivers]]\nrequirement = "X"\nname = "QA"', "no. 1: the key 'reason' is missing"),
        ('[[waivers]]\nrequirement = "X"\nname = ""\nreason = "y"', "'name' is empty"),
        ('[[waivers]]\nrequirement = "X"\nname = "a"\nreason = "y"\nparty = "z"', "no party 'z'"),
        ('[lab]\nlogo = "absent.png"', "absent.png: No such file"),
        ('[lab]\nlogo = "lab.toml"', "not a whole PNG or JPEG image"),
        ('[lab]\nlogo = "a\\u0000.png"', "not a whole PNG or JPEG image"),
        ("#" * 1_000_001, "is over 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        with_lab(make(), tmp_path, text)


def test_a_print_shops_logo_is_embedded_as_a_small_png(tmp_path):
    (tmp_path / "art").mkdir()
    Image.new("CMYK", (3000, 500)).save(tmp_path / "art" / "logo.jpg")
    record = with_lab(make(), tmp_path, "[lab]\nlogo = 'art\\logo.jpg'")
    logo = Image.open(io.BytesIO(base64.b64decode(record.lab.logo)))
    assert (logo.format, logo.size) == ("PNG", (720, 120))


def test_a_huge_logo_is_refused_before_it_is_unpacked(tmp_path):
    Image.new("1", (7000, 7000)).save(tmp_path / "logo.png")
    with pytest.raises(InputError, match="over 40 million pixels"):
        with_lab(make(), tmp_path, "[lab]\nlogo = 'logo.png'")


@given(st.integers(0, len(LAB)), st.binary(max_size=12))
def test_any_damage_gives_fields_or_an_input_error(tmp_path, place, junk):
    (tmp_path / "lab.toml").write_bytes(LAB[:place].encode() + junk + LAB[place + len(junk) :].encode())
    try:
        fields = read_lab(tmp_path / "lab.toml")
    except InputError as error:
        assert "lab.toml" in str(error)
    else:
        assert set(fields) <= set(Record.model_fields)
