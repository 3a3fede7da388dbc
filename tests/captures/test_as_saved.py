"""Text as people, Windows and spreadsheets save it gives what the clean file gives."""

import re

import pytest

from busbench.captures.table import parse_hex, plain_number
from busbench.errors import InputError
from busbench.text import decode_text, read_toml
from tests.captures import files
from tests.captures.files import essence, read

TEXTS = {
    name: (text, None) for name, text in (files.ANALOG_TEXT | files.LOGIC_TEXT | files.CHARACTERS).items()
}
TEXTS |= files.LOGS
TABLES = [name for name, (text, _) in TEXTS.items() if "," in text.split("\n")[-2] and name != "picoscope"]

ANY_TEXT = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "trailing blanks": lambda text: text.replace("\n", " \n"),
    "cp1251 title": lambda text: ("Запись со стенда\n" + text).encode("cp1251"),
    "cp1252 title": lambda text: ("Prüfstand für Geräte\n" + text).encode("cp1252"),
    "dos end": lambda text: text + "\x1a",
}
ANY_TABLE = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")),
    "tabs": lambda text: text.replace(",", "\t"),
    "stated delimiter": lambda text: "sep=|\n" + text.replace(",", "|"),
    "upper case": str.upper,
    "lower case": str.lower,
    "quotes": lambda text: re.sub(r'[^,\n"]+(?=[,\n])', r'"\g<0>"', text),
    "padding": lambda text: text.replace(",", ", "),
    "empty cells": lambda text: text.replace("\n", ",,\n") + ",,,\n",
}


def same(tmp_path, name, change):
    text, master = TEXTS[name]
    clean = essence(read(tmp_path, text, master_source=master))
    assert essence(read(tmp_path, change(text), master_source=master)) == clean, name


@pytest.mark.parametrize("variant", ANY_TEXT)
def test_any_text_format(tmp_path, variant):
    for name in TEXTS:
        same(tmp_path, name, ANY_TEXT[variant])


@pytest.mark.parametrize("variant", ANY_TABLE)
def test_any_table(tmp_path, variant):
    for name in TABLES:
        same(tmp_path, name, ANY_TABLE[variant])


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("Time [ms]", "0", "1500,25"),
        ("t_us", "0", "1 500 250"),
        ("Zeit (s)", "0", "1.50025E+00"),
        ("Время, мс", "0", "1.500,25"),
        ("time", "0 ms", "1500250 µs"),
        ("timestamp", "1766190000", "1766190001.50025"),
        ("time", "23:59:59", "00:00:00.50025"),
        ("time", "11:59:59 AM", "12:00:00,50025 PM"),
        ("time", "59:59.0", "00:00.50025"),
        ("time", "2026-02-28T23:59:59Z", "2026-03-01T02:00:00.50025+02:00"),
        ("time", "31.12.2025 23:59:59", "01.01.2026 00:00:00.50025"),
        ("time", "01/02/2026 23:59:59", "01/03/2026 00:00:00.50025"),
        ("time", "01/02/2026 23:59:59", "02/02/2026 00:00:00.50025"),
        ("time", "11-Aug-18 10:00:00", "11-Aug-18 10:00:01.50025"),
        ("time", "Feb 28, 2026 23:59:59", "1 March 2026 00:00:00.50025"),
        ("date;time", "2026-01-01;23:59:59", "2026-01-02;00:00:00.50025"),
    ],
)
def test_times(tmp_path, title, first, second):
    (log,) = read(tmp_path, f"{title};source;data\n{first};master;01\n{second};Slave;02\n").traces
    assert log.times_ns.tolist() == [0, 1_500_250_000]
    assert log.sources.tolist() == [1, 2]


def test_dates_in_doubt_are_refused(tmp_path):
    with pytest.raises(InputError, match="the day or the month may come first"):
        read(tmp_path, "time,source,data\n01/02/2026 10:00:00,master,01\n01/05/2026 10:00:00,master,01\n")


@pytest.mark.parametrize(
    "cell",
    [
        "A2 0E",
        "a20e",
        "0xA2 0x0E",
        "0XA20E",
        "0xa2,0xe",
        "A2:0E",
        "A2-0E",
        "A2h 0Eh",
        "\\xa2\\x0e",
        "$A2 $0E",
        '="A20E"',
    ],
)
def test_hex(cell):
    assert parse_hex(cell) == b"\xa2\x0e"


@pytest.mark.parametrize("cell", ["A20", "1.0E+03", "1,00E+03", "1E-05", "2.5", "-12", "OK", "0x", "A2 0G"])
def test_what_is_no_hex(cell):
    assert parse_hex(cell) is None


@pytest.mark.parametrize(
    ("cell", "number"),
    [("0,5", "0.5"), ("1,234.5", "1234.5"), ("1.234,5", "1234.5"), ("1'234", "1234"), ("1.234", "1.234")]
    + [(cell, None) for cell in ("nan", "1_0", "1,2,3", "٣", "")],
)
def test_numbers(cell, number):
    assert plain_number(cell) == number


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('name = "Прибор ТРМ201"', "cp1251"),
        ("t;U (В)", "cp1251"),
        ('name = "Größe, Füllstandsgerät"', "cp1252"),
        ('name = "déjà à côté, 20 °C, 5 µs"', "cp1252"),
        ('<?xml version="1.0" encoding="windows-1250"?><a>Příliš</a>', "cp1250"),
        ('<?xml version="1.0" encoding="UTF-8"?><a>Gerät</a>', "cp1252"),
        ("Журнал обмена с прибором, 12 строк", "utf-16-le"),
        ("a = 1", "utf-32"),
    ],
)
def test_the_encoding_is_found(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_the_encoding_can_be_set(tmp_path):
    content = files.ANALOG_TEXT["plain"].replace("CH1", "電圧").encode("cp932")
    assert read(tmp_path, content, encoding="cp932").traces[0].name == "電圧"
    with pytest.raises(InputError, match="no encoding 'klingon'"):
        read(tmp_path, content, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('name = "Ж 5"'.encode("cp1251"), "Save it as UTF-8"),
        ("name = “a”".encode(), "straight quotes"),
        (b'file = "C:\\Users\\lab"', "single quotes"),
        (b"probe = 0,5", "decimal point"),
        (b"invert = True", "lower case"),
        (b"a = 1\na = 2", "once"),
        (b"supply = 24V\n", "line 1"),
        (b"a = " + b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_toml_errors_name_the_mend(tmp_path, content, words):
    (tmp_path / "rig.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_toml(tmp_path / "rig.toml")


def test_a_doubtful_letter_in_a_comment_does_no_harm(tmp_path):
    (tmp_path / "rig.toml").write_bytes("a = 1  # à\r\n".encode("cp1252"))
    assert read_toml(tmp_path / "rig.toml") == {"a": 1}
